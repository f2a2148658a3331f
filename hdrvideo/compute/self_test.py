"""Whether an OpenGL driver computes what the CPU does. The verdict on each driver is kept in the cache."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hdrvideo.compute.array import Array, prefetch
from hdrvideo.compute.maths import channels, join, log2, sqrt, where
from hdrvideo.compute.pixel import Pixel
from hdrvideo.compute.queue import Queue
from hdrvideo.compute.tape import Value
from hdrvideo.errors import HdrVideoError
from hdrvideo.paths import cache_folder, written_whole

_SIZE = (37, 53)  # odd, so that rows are not aligned and blocks not whole
# Of values near 1. OpenGL allows errors ten times smaller, and half-precision arithmetic makes larger ones.
_TOLERANCE = 1e-4


class Trial(NamedTuple):
    name: str
    result: np.ndarray
    tolerance: float


Trials = Callable[[Any], Iterator[Trial]]  # given a Kernel, whose module imports this one


def basic_trials(kernel: Any) -> Iterator[Trial]:
    """Each kind of pass and transfer that the gl engine makes."""
    noise = np.random.default_rng(0).random((*_SIZE, 3), np.float32)
    light, codes = Array(noise), Array((255 * noise).astype(np.uint8))
    picture = _arithmetic(light, codes)
    yield Trial("arithmetic", kernel.run(picture).numpy(), _TOLERANCE)
    yield Trial("8-bit pictures", prefetch(kernel.run(picture, dtype=np.uint8)).numpy(), 1)
    yield Trial("16-bit pictures", kernel.run(picture, dtype=np.uint16).numpy(), 65535 * _TOLERANCE)
    yield Trial("sums", kernel.sum(light) / np.prod(_SIZE), _TOLERANCE)
    for source in (light, Array(noise[..., 0])):
        yield Trial("blurs", kernel.blur(source, 1.5).numpy(), _TOLERANCE)


def first_fault(trials: Trials, gl: Any, cpu: Any) -> str:
    """What `gl` gets wrong, in words, or "" if nothing."""
    expected = list(trials(cpu))
    try:
        for found, wanted in zip(trials(gl), expected, strict=True):
            error = np.abs(found.result.astype(np.float64) - wanted.result).max()
            if not error <= wanted.tolerance:
                return f"{found.name} off by {error:.2g}"
    except Exception as error:  # whatever a faulty driver makes PyOpenGL or the compiler raise
        return " ".join(str(error).split())[:200] or type(error).__name__
    return ""


def kept_verdict(driver: str) -> str | None:
    """The fault that was found, "" if there was none, or None if this driver has not been tested."""
    with suppress(OSError, ValueError):
        return _verdict_path(driver).read_text(encoding="utf-8")
    return None


def keep_verdict(driver: str, fault: str) -> None:
    with suppress(HdrVideoError), written_whole(_verdict_path(driver)) as draft:
        draft.write_text(fault, encoding="utf-8")


def _verdict_path(driver: str) -> Path:
    digest = hashlib.sha256(f"{driver} {version('hdrvideo')}".encode()).hexdigest()
    return cache_folder() / "drivers" / f"{digest[:16]}.txt"


@Queue
def _arithmetic(light: Pixel, codes: Value) -> Value:
    red, green, blue = channels(light)
    looked_up = channels(light.sample(red * (light.width - 1), green * (light.height - 1)))[0]
    curve = where(red < green, blue**0.45, sqrt(blue) / (1 + red))
    return (join(looked_up, curve, log2(1 + green)) + codes) / 2
