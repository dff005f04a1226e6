"""Runs in a process of its own, and calls the user's function for each request on standard input.

It imports nothing of relcli. Each reply is a list with, for each point, its outputs or the reason why it has none.
"""

import importlib.util
import inspect
import math
import os
import pickle
import sys
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any


def load(path: Path, name: str) -> Any:
    sys.path.insert(0, str(path.parent))
    spec = importlib.util.spec_from_file_location(path.stem, path)
    assert spec is not None
    assert spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(path.stem, module)
    spec.loader.exec_module(module)
    return getattr(module, name)


def by_output(returned: Any, outputs: list[str]) -> list[Any]:
    if not isinstance(returned, Mapping):
        if len(outputs) == 1 and returned is not None:
            return [returned]
        raise TypeError(f"the function must return a mapping of {', '.join(outputs)}, not {type(returned).__name__}")
    for name in outputs:
        if name not in returned:
            raise KeyError(f"the function returned {list(returned)}, without the output {name!r}")
    return [returned[name] for name in outputs]


def real(value: Any) -> float:
    """NumPy would drop an imaginary part without a word."""
    return math.nan if getattr(value, "imag", 0) else float(getattr(value, "real", value))


def call(function: Callable[..., Any], job: dict[str, Any], points: list[list[float]]) -> list[Any]:
    try:
        if job["vectorized"]:
            import numpy as np

            columns = dict(zip(job["keywords"], np.array(points).T.copy(), strict=True))
            # A constant stays a number, as it is in the file.
            arguments = {
                k: float(v[0]) if k in job["constants"] else v for k, v in columns.items() if k in job["taken"]
            }
            arrays = [np.asarray(each, dtype=complex) for each in by_output(function(**arguments), job["outputs"])]
            arrays = [np.where(array.imag == 0, array.real, np.nan) for array in arrays]
            if any(array.size != len(points) for array in arrays):
                raise ValueError(f"a vectorized function must return {len(points)} values for {len(points)} points")
            rows = np.array([array.ravel() for array in arrays]).T.tolist()
        else:
            arguments = {k: v for k, v in zip(job["keywords"], points[0], strict=True) if k in job["taken"]}
            rows = [[real(each) for each in by_output(function(**arguments), job["outputs"])]]
    except (Exception, SystemExit) as error:
        if len(points) > 1:  # only the points that cause it are lost
            return call(function, job, points[: len(points) // 2]) + call(function, job, points[len(points) // 2 :])
        return [describe(error)]
    return [
        tuple(row) if all(map(math.isfinite, row)) else "it returned a value that is not a finite, real number"
        for row in rows
    ]


def describe(error: BaseException) -> str:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename != __file__]
    place = f" at {Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else ""
    return f"it raised {type(error).__name__}{place}: {error}"


def main() -> None:
    # The pipes move aside, so that nothing which the function prints or reads can touch them.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    job = pickle.load(requests)
    failure = None
    try:
        function = load(Path(job["path"]), job["name"])
        parameters = inspect.signature(function).parameters
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
        job["taken"] = {keyword for keyword in job["keywords"] if takes_any or keyword in parameters}
    except (Exception, SystemExit) as error:
        failure = describe(error)
    reply: Any = failure
    try:
        while True:
            pickle.dump(reply, replies)
            replies.flush()
            reply = call(function, job, pickle.load(requests))
    except (EOFError, BrokenPipeError):
        pass


if __name__ == "__main__":
    main()
