import os


def f(A):
    return {"y": float(os.environ["WHEN_RECORDED"]) - A}
