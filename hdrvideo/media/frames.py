"""What the readers of all formats share: size limits, orientation, and a quiet OpenCV."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hdrvideo.errors import HdrVideoError

MAX_SIDE = 65_535
MAX_PIXELS = 178_000_000  # as float32 RGB, just under the 2 GB that a compute.Array holds
SIZE_LIMIT = f"{MAX_SIDE} pixels a side and {MAX_PIXELS // 10**6} megapixels"


class Orientation(NamedTuple):
    """What turns stored pixels upright: first the transposition, then the flips."""

    transpose: bool = False
    flip_x: bool = False
    flip_y: bool = False

    def size(self, width: int, height: int) -> tuple[int, int]:
        return (height, width) if self.transpose else (width, height)

    def upright(self, pixels: np.ndarray) -> np.ndarray:
        if not any(self):
            return np.ascontiguousarray(pixels)
        import cv2  # several times faster than NumPy at moving three-channel pixels

        if self.transpose:
            pixels = cv2.transpose(pixels)
        if self.flip_x or self.flip_y:
            pixels = cv2.flip(pixels, -1 if self.flip_x and self.flip_y else int(self.flip_x))
        return pixels


def check_size(path: Path, width: int, height: int) -> None:
    """Refuse a size that a header claims, before any memory is set aside for it."""
    if min(width, height) < 1:
        raise HdrVideoError(f"{path} is damaged: its header gives a size of {width}x{height}")
    if max(width, height) > MAX_SIDE or width * height > MAX_PIXELS:
        raise HdrVideoError(f"{path} is {width}x{height}, past the limit of {SIZE_LIMIT}; scale it down")


@contextmanager
def opencv_silenced() -> Iterator[None]:
    """It would print a warning for each unknown TIFF tag, and each camera that is missing or gone."""
    import cv2

    logger = getattr(cv2.utils, "logging", cv2)  # where these two functions are depends on the release
    level = logger.getLogLevel()
    logger.setLogLevel(0)
    try:
        yield
    finally:
        logger.setLogLevel(level)
