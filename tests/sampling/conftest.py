import pytest

X86_FEATURES = {"sse2": "+sse2", "avx2": "+avx,+avx2,+fma", "avx512": "+avx,+avx2,+fma,+avx512f,+avx512dq"}


@pytest.fixture(params=["host", "avx2", "sse2"])
def target(request):
    from relcli.sampling.compiled.target import Processor, host

    if request.param == "host":
        return host()
    features = X86_FEATURES[request.param]
    if not set(features.split(",")) <= set(host().features.split(",")):
        pytest.skip(f"this processor has no {request.param}")
    return Processor(host().triple, "x86-64", features)
