"""The frame that cameras, files and stages pass to each other, with what is known about it."""

from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.colour.signals import SRGB, ColourSpace
from hdrvideo.compute.array import Array, move_host

_THUMBNAIL_SIDE = 64  # pixels; enough for statistics of the whole picture


@dataclass(frozen=True)
class Bracket:
    """The exposures that a camera cycles through.

    Attributes:
        ev: Stops above the shortest exposure, as measured from the pixels or stated by the user.
        exposures_s: The exposure times, if the camera reports any: the longest as it was asked for, since
            it is rounded least, and the others from `ev`.
    """

    profile: Profile
    ev: tuple[float, ...]
    exposures_s: tuple[float, ...] = ()

    def label(self, slot: int) -> str:
        return f"{time_label(self.exposures_s[slot])} s" if self.exposures_s else f"{self.ev[slot]:+.1f} EV"

    def __str__(self) -> str:
        times, stops = map(time_label, self.exposures_s), (f"{stop:g}" for stop in self.ev)
        return f"{', '.join(times)} s ({', '.join(stops)} EV)"


@dataclass(eq=False)
class Frame:
    """Whoever is given a frame may keep it, so its maker never reuses or changes the pixels.

    Attributes:
        pixels: Height x width x RGB, C-contiguous and upright. The dtype is the bit depth: uint8 or uint16
            full-scale code values, or float32 linear radiance, finite and not negative.
        time: In seconds: from a file's first frame, or by `time.monotonic` for a camera.
        colour: What the pixels stand for, unless the bracket's profile says.
        peak_nits: The brightest light in a source whose scale is absolute, with SDR white at 1.0.
        alpha: Height x width, full scale where opaque, and not multiplied into the pixels.
        hdr: For a gain map: the HDR rendition of SDR pixels, linear, with SDR white at 1.0.
        bracket: The exposures that the frame is one of or, for radiance, that it was merged from.
        slot: Its exposure, as an index into the bracket's `ev`.
        others: The other exposures of the same instant, from synchronised cameras.
        scene: Goes up by one at each scene cut.
        gain: What the radiance at this frame's time is multiplied by, to restore a fade.
        bracketing_failed: A camera's frame has no bracket because none can be shot, not because one is
            being set up.
    """

    pixels: np.ndarray
    time: Fraction = Fraction(0)
    duration: Fraction | None = None
    _: KW_ONLY
    colour: ColourSpace = SRGB
    peak_nits: float | None = None
    alpha: np.ndarray | None = None
    hdr: np.ndarray | None = None
    bracket: Bracket | None = None
    slot: int = 0
    others: tuple["Frame", ...] = ()
    scene: int = 0
    gain: float = 1.0
    bracketing_failed: bool = False

    @property
    def time_s(self) -> float:
        return float(self.time)

    @property
    def eight_bit(self) -> bool:
        return self.pixels.dtype == np.uint8

    @cached_property
    def codes(self) -> Array:
        """The pixels as one Array for all uses, so that the frame goes to the GPU once."""
        return Array(self.pixels)

    def move_to(self, copy: np.ndarray) -> None:
        """Carry on with a copy of pixels that were only lent."""
        self.pixels = copy
        move_host(self.codes, copy)


def sparse_grid(pixels: np.ndarray) -> np.ndarray:
    """A view of some thousands of evenly spaced pixels."""
    rows, columns = (max(side // _THUMBNAIL_SIDE, 1) for side in pixels.shape[:2])
    return pixels[rows // 2 :: rows, columns // 2 :: columns]


def thumbnail(pixels: np.ndarray) -> np.ndarray:
    """A `sparse_grid` of code values from 0 to 1."""
    return sparse_grid(pixels) / np.float32(np.iinfo(pixels.dtype).max)


def time_label(time_s: float) -> str:
    return f"1/{1 / time_s:.0f}" if time_s < 0.1 else f"{time_s:.2g}"
