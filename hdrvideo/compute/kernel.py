"""The Kernel: it picks an engine, runs queues on it, and does the work that is not point-wise."""

import logging
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from hdrvideo.compute import self_test
from hdrvideo.compute.array import DTYPES, Array, WriteMask
from hdrvideo.compute.maths import log2, maximum
from hdrvideo.compute.pixel import Pixel, position
from hdrvideo.compute.queue import Launch, Picture, Queue
from hdrvideo.compute.tape import Program, Value
from hdrvideo.errors import HdrVideoError, check_choice

if TYPE_CHECKING:
    from hdrvideo.compute.gl.engine import GlEngine

log = logging.getLogger(__name__)

BACKENDS = ("auto", "cpu", "gl")
MAX_TAPS = 129  # as in shaders/taps.glsl

Reduction = Literal["sum", "min", "max"]


class Engine(Protocol):
    name: str
    description: str

    def run(
        self, program: Program, arrays: Sequence[Array], parameters: Sequence[float], outputs: Sequence[Array]
    ) -> None: ...
    def reduce(self, array: Array, reduction: Reduction) -> np.ndarray: ...
    def convolve(self, array: Array, taps: np.ndarray, out: Array) -> None: ...
    def close(self) -> None: ...


class Kernel:
    """Does the work, on one back end. Use it from one thread at a time, and close it.

    Args:
        backend: "cpu", "gl", or "auto", which is "gl" on a hardware renderer that passes a self-test, and
            "cpu" otherwise.

    Raises:
        HdrVideoError: "gl" was asked for, and there is no OpenGL 3.3.
    """

    def __init__(self, backend: str = "auto") -> None:
        check_choice("backend", backend, BACKENDS)
        self._engine = _choose_engine(backend)

    @classmethod
    def _on(cls, engine: Engine) -> Self:
        kernel = cls.__new__(cls)
        kernel._engine = engine
        return kernel

    @property
    def backend(self) -> str:
        """The back end in use: "cpu" or "gl"."""
        return self._engine.name

    def __str__(self) -> str:
        return f"{self._engine.name} ({self._engine.description})"

    def run(
        self,
        picture: Picture,
        out: Array | None = None,
        *,
        dtype: DTypeLike = np.float32,
        mask: WriteMask | None = None,
    ) -> Array:
        """Compute a picture in one pass, into `out` or a new Array of `dtype`.

        `out` may also be one of the inputs. Pixels already in `mask` are left alone, and those
        written are added to it.
        """
        deferred = _copy(picture) if isinstance(picture, Array) else picture
        if not out:
            check_choice("dtype", np.dtype(dtype), DTYPES)
        launch = Launch(is_for_gl=self.backend == "gl")
        program = launch.program(deferred, out._format.dtype if out else DTYPES[np.dtype(dtype)], out, mask)
        outputs = [out or Array._allocate(picture.size, program.outputs[0][0]), *([mask] if mask else [])]
        for array in (*outputs, *(launch.arrays[index] for index in program.loaded)):
            if array.size != picture.size:
                raise ValueError(f"an Array of size {array.size} is used in a queue of size {picture.size}")
        if any(launch.arrays[index].size[1] != picture.size[1] for index in program.read_by_row):
            raise ValueError("in_row needs a picture as wide as the output")
        if any(min(launch.arrays[index].size) < 256 for index in program.picked):
            raise ValueError("by_codes needs a table of at least 256 x 256")
        self._engine.run(program, launch.arrays, launch.parameters, outputs)
        return outputs[0]

    def sum(self, picture: Picture) -> np.ndarray:
        """One number for each channel, as with `minimum`, `maximum` and `log_average`."""
        return self._engine.reduce(self._floats(picture), "sum")

    def minimum(self, picture: Picture) -> np.ndarray:
        return self._engine.reduce(self._floats(picture), "min")

    def maximum(self, picture: Picture) -> np.ndarray:
        return self._engine.reduce(self._floats(picture), "max")

    def log_average(self, picture: Picture, delta: float = 1e-5) -> np.ndarray:
        """exp(mean(log(delta + x))), with NaN and negative numbers counted as 0."""
        return np.exp2(self.sum(_logarithm(picture, delta)) / math.prod(picture.size))

    def convolve(self, picture: Picture, taps: ArrayLike, out: Array | None = None) -> Array:
        """Convolve rows and columns with an odd number of taps. Edges mirror, without repeating."""
        weights = np.asarray(taps, np.float32)
        if weights.ndim != 1 or len(weights) % 2 == 0 or len(weights) > MAX_TAPS:
            raise ValueError(f"taps must be an odd count of numbers, {MAX_TAPS} at most")
        source = self._floats(picture)
        if out and (out is source or out.size != source.size or out._format != source._format):
            raise ValueError("`out` must be another float32 Array of the picture's shape")
        out = out or Array._allocate(source.size, source._format)
        self._engine.convolve(source, weights[::-1].copy(), out)
        return out

    def blur(self, picture: Picture, sigma: float, out: Array | None = None) -> Array:
        """Gaussian blur, cut off at three sigma. `sigma` is in pixels, above 0 and up to 21."""
        if not 0 < sigma <= MAX_TAPS // 6:
            raise ValueError(
                f"sigma must be above 0 and at most {MAX_TAPS // 6}; blur a pyramid level for more"
            )
        radius = math.ceil(3 * sigma)
        taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
        return self.convolve(picture, taps / taps.sum(), out)

    def pyramid(self, picture: Picture, levels: int) -> list[Array]:
        """Burt and Adelson's Gaussian pyramid: the picture, then each level half the size of the last."""
        stack = [self._floats(picture)]
        while len(stack) < levels:
            smooth = self.convolve(stack[-1], np.array([1, 4, 6, 4, 1]) / 16)
            stack.append(self.run(every_nth(smooth, 2)))
        return stack

    def close(self) -> None:
        """Free the GPU's memory. Arrays that were only there come back to the host."""
        self._engine.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _buffer(self, size: tuple[int, int], channels: int, dtype: DTypeLike) -> Array:
        """Zeros, in the form that this back end filters fastest. It is only for this kernel's `run`.

        Of uint16, the CPU keeps 15 bits.
        """
        if self.backend != "cpu":
            return Array.zeros(size, channels, dtype)
        return Array._planar(size, channels, np.int16 if dtype == np.uint16 else dtype)

    def _floats(self, picture: Picture) -> Array:
        return picture if isinstance(picture, Array) and picture.dtype == np.float32 else self.run(picture)


def every_nth(picture: Picture, step: int) -> Picture:
    """Every `step`th pixel of every `step`th row. Only those pixels of a Deferred are computed."""
    if step == 1:
        return picture
    return _spaced(picture, step).sized(tuple(math.ceil(side / step) for side in picture.size))


@Queue
def _spaced(picture: Pixel, step: Value) -> Value:
    x, y = position()
    return picture.at(x * step, y * step)


@Queue
def _copy(value: Value) -> Value:
    return value


@Queue
def _logarithm(value: Value, delta: Value) -> Value:
    return log2(maximum(value, 0) + delta)


def passes_self_test(engine: "GlEngine") -> bool:
    """A driver is tested the first time that it is met. A warning is logged if it fails."""
    if (fault := self_test.kept_verdict(engine.driver)) is None:
        fault = self_test.first_fault(self_test.basic_trials, Kernel._on(engine), Kernel("cpu"))
        self_test.keep_verdict(engine.driver, fault)
    if fault:
        log.warning(
            "The graphics driver (%s) gives wrong results, so the CPU does the work. "
            "Update the driver; `hdrvideo doctor` tests it again.",
            engine.context.renderer,
        )
        log.debug("Self-test: %s", fault)
    return not fault


def _choose_engine(backend: str) -> Engine:
    why_not_gl = ""
    if backend == "auto" and not _may_have_gpu():
        why_not_gl = "no GPU found"
    elif backend != "cpu":
        from hdrvideo.compute.gl.context import open_context

        try:
            context = open_context()
        except HdrVideoError:
            if backend == "gl":
                raise
            why_not_gl = "no OpenGL 3.3"
        else:
            if backend == "gl" or not context.is_software:
                from hdrvideo.compute.gl.engine import GlEngine

                engine = GlEngine(context)
                if backend == "gl" or passes_self_test(engine):
                    return engine
                engine.close()
                why_not_gl = "OpenGL here fails the self-test"
            else:
                context.close()
                why_not_gl = "OpenGL here is software"
    from hdrvideo.compute.cpu.engine import CpuEngine

    return CpuEngine(why_not_gl)


def _may_have_gpu() -> bool:
    """On Linux the device files tell, which saves loading a software renderer just to turn it down."""
    devices = ("/dev/dri", "/dev/nvidiactl", "/dev/dxg")
    return sys.platform != "linux" or any(Path(device).exists() for device in devices)
