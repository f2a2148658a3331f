from weakref import WeakKeyDictionary

import pytest

from hdrvideo.compute import Kernel
from hdrvideo.compute.cpu import engine, source


@pytest.fixture(params=["this processor", "AVX-512", "no x86 instructions"])
def processor(request, monkeypatch):
    """A CPU kernel with the code for each kind. LLVM fits vectors of any width to the real processor."""
    if request.param != "this processor":
        wide = {"avx512bw"} if request.param == "AVX-512" else set()
        digest = engine._generator_digest() + request.param.encode()
        monkeypatch.setattr(engine, "_generator_digest", lambda: digest)
        monkeypatch.setattr(engine, "_kernels", WeakKeyDictionary())
        monkeypatch.setattr(
            engine,
            "llvm_source",
            lambda program, features: source.llvm_source(program, wide and wide | {*features}),
        )
    return Kernel("cpu")
