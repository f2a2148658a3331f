"""Pictures that live on the host or the GPU, and cross over only when the other side needs them."""

from collections.abc import Callable
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from hdrvideo.compute.pixel import RUN
from hdrvideo.compute.tape import Format

DTYPES = {np.dtype(name): name for name in ("uint8", "uint16", "float32")}  # numpy is slow to name them
MAX_BYTES = 2**31 - 1  # the CPU engine addresses arrays with 32-bit offsets
_CACHE_LINE_BYTES = 64


class DeviceCopy(Protocol):
    def start_download(self) -> None: ...
    def download(self, into: np.ndarray) -> None: ...


class Array:
    """Height x width, with 1 to 4 channels, of uint8, uint16 or float32.

    A queue sees integers as fractions of full scale, and what it writes to them is clipped and rounded.
    `pixels` is used without a copy when its layout allows: leave it unchanged, and use `assign` instead.
    Other floating-point types become float32.
    """

    def __init__(self, pixels: ArrayLike) -> None:
        pixels = np.asarray(pixels)
        if pixels.dtype.kind == "f":
            pixels = pixels.astype(np.float32, copy=False)
        if pixels.dtype not in DTYPES:
            raise ValueError(f"an Array holds {', '.join(DTYPES.values())}, not {pixels.dtype}")
        if pixels.ndim < 2 or pixels.shape[2:] not in ((), (1,), (2,), (3,), (4,)) or not pixels.size:
            raise ValueError(f"an Array is height x width with 1 to 4 channels, not {pixels.shape}")
        if pixels.nbytes > MAX_BYTES:
            raise ValueError(f"an Array holds under 2 GB, not {pixels.shape} of {pixels.dtype}")
        self._host = np.ascontiguousarray(pixels)
        self._borrowed = self._host is pixels
        self._format = Format(DTYPES[pixels.dtype], pixels.shape[2] if pixels.ndim == 3 else 1)
        # The engines keep these three.
        self._device: DeviceCopy | None = None
        self._host_is_current, self._device_is_current = True, False

    @classmethod
    def zeros(cls, size: tuple[int, int], channels: int = 1, dtype: DTypeLike = np.float32) -> Self:
        """`size` is height, width."""
        return cls._allocate(size, Format(np.dtype(dtype).name, channels), zeroed=True)

    @classmethod
    def _allocate(cls, size: tuple[int, int], form: Format, zeroed: bool = False) -> Self:
        shape = size if form.channels == 1 else (*size, form.channels)
        array = cls.__new__(cls)
        Array.__init__(array, (np.zeros if zeroed else np.empty)(shape, form.dtype))
        array._borrowed = False
        return array

    @classmethod
    def _planar(cls, size: tuple[int, int], channels: int, dtype: DTypeLike) -> Self:
        """Zeros, laid out so that the CPU engine need not take the channels apart. gl cannot use it."""
        (height, width), item_bytes = size, np.dtype(dtype).itemsize
        # An odd number of cache lines, so that the lines which a filter reads do not evict each other.
        line_bytes = ((max(width, RUN) * item_bytes // _CACHE_LINE_BYTES + 1) | 1) * _CACHE_LINE_BYTES
        if (total := height * channels * line_bytes) > MAX_BYTES:
            raise ValueError(f"an Array holds under 2 GB, not {(*size, channels)} of {np.dtype(dtype)}")
        array, lines = cls.zeros((1, 1)), aligned(np.zeros, total // item_bytes, dtype)
        array._host = lines.reshape(height, channels, -1)[..., :width].transpose(0, 2, 1)
        array._format = Format(np.dtype(dtype).name, channels, is_planar=True)
        return array

    @property
    def size(self) -> tuple[int, int]:
        """Height, width."""
        return self._host.shape[:2]

    @property
    def channels(self) -> int:
        return self._format.channels

    @property
    def dtype(self) -> np.dtype:
        return self._host.dtype

    def numpy(self) -> np.ndarray:
        """The pixels on the host. Not a copy: it changes when the Array is next written."""
        if not self._host_is_current:
            assert self._device is not None
            self._device.download(self._writable())
            self._host_is_current = True
        return self._host

    def assign(self, pixels: ArrayLike) -> None:
        """Copy in new pixels of the same shape and kind, or one such number for them all."""
        new = np.broadcast_to(pixels, self._host.shape).astype(self.dtype, casting="same_kind", copy=False)
        np.copyto(self._for_overwriting(), new)

    def _for_overwriting(self) -> np.ndarray:
        """Host memory that the caller will fill completely."""
        self._host_is_current, self._device_is_current = True, False
        return self._writable()

    def _writable(self) -> np.ndarray:
        if self._borrowed:  # the memory is the caller's
            self._host, self._borrowed = np.empty_like(self._host), False
        return self._host


class WriteMask(Array):
    """Remembers which pixels have been written, so that later passes leave them alone."""

    def __init__(self, size: tuple[int, int]) -> None:
        super().__init__(np.zeros(size, np.uint8))

    def clear(self) -> None:
        self.assign(np.uint8(0))


def aligned(allocate: Callable[..., np.ndarray], count: int, dtype: DTypeLike) -> np.ndarray:
    """Elements from `np.zeros` or `np.empty` that start a cache line. Another line follows them."""
    memory = allocate(count + 2 * _CACHE_LINE_BYTES, dtype)
    start = -memory.ctypes.data % _CACHE_LINE_BYTES // memory.itemsize
    return memory[start : start + count]


def move_host(array: Array, copy: np.ndarray) -> None:
    """Point the Array at an exact copy of its pixels. What is on the GPU stays valid."""
    array._host = copy


def prefetch(array: Array) -> Array:
    """Start bringing it to the host. Once the GPU has got that far, `numpy` does not have to wait."""
    if not array._host_is_current:
        assert array._device is not None
        array._device.start_download()
    return array
