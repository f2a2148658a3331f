"""A frame of bracketed footage, with what is known about it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hdrvideo.compute import Array


@dataclass(frozen=True, eq=False)
class Shot:
    """`pixels` are uint8 or uint16 RGB, and must not change. `scene` goes up by one at each cut."""

    pixels: np.ndarray
    slot: int
    time_s: float
    scene: int = 0

    @cached_property
    def codes(self) -> Array:
        """One Array for all uses, so that the frame goes to the GPU once."""
        return Array(self.pixels)

    @property
    def eight_bit(self) -> bool:
        return self.pixels.dtype == np.uint8
