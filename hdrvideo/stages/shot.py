"""A frame of bracketed footage, with what is known about it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hdrvideo.compute import Array

_THUMBNAIL_SIDE = 64


@dataclass(eq=False)
class Shot:
    """`pixels` are uint8 or uint16 RGB, and must not change.

    `scene` goes up by one at each cut. The merge at this shot's moment is multiplied by `gain`.
    """

    pixels: np.ndarray
    slot: int
    time_s: float
    scene: int = 0
    gain: float = 1.0

    @cached_property
    def codes(self) -> Array:
        """One Array for all uses, so that the frame goes to the GPU once."""
        return Array(self.pixels)

    def move_to(self, copy: np.ndarray) -> None:
        """Carry on with a copy of the pixels, so that the original is free to change."""
        self.pixels = self.codes._host = copy

    @property
    def eight_bit(self) -> bool:
        return self.pixels.dtype == np.uint8


def thumbnail(pixels: np.ndarray) -> np.ndarray:
    """A sparse grid of codes from 0 to 1."""
    rows, columns = (max(side // _THUMBNAIL_SIDE, 1) for side in pixels.shape[:2])
    return pixels[rows // 2 :: rows, columns // 2 :: columns] / np.float32(np.iinfo(pixels.dtype).max)
