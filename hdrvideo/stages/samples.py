"""A frame's radiance on a coarse grid, for measurements that need no detail."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from hdrvideo.calibration.profile import NEAR_CLIP, Profile
from hdrvideo.compute.jit import kernel
from hdrvideo.frame import Frame
from hdrvideo.stages.denoise.sensor import Sensor

_ROWS, _COLUMNS = 96, 32  # eight rows to a band of flicker, at the slowest readout
PIXELS = 8  # in each sample, spread along one row


class Samples(NamedTuple):
    """`radiance` is RGB x rows x columns, and NaN where clipped. `codes` are means over the channels."""

    radiance: np.ndarray
    codes: np.ndarray
    noise: tuple[float, float]  # a sample's variance is the first, plus the second times the radiance
    crushed: float = 0.0  # darker radiance may read as black


@lru_cache(maxsize=4)
def sampler_for(profile: Profile, ev: tuple[float, ...]) -> "Sampler":
    """One for all stages, so that a frame is sampled once."""
    return Sampler(profile, ev)


class Sampler:
    def __init__(self, profile: Profile, ev: Sequence[float]) -> None:
        self._profile, self._ev, self._sensor = profile, ev, Sensor(profile)
        self._curves: dict[np.dtype, np.ndarray] = {}
        self._known: WeakKeyDictionary[Frame, Samples] = WeakKeyDictionary()

    def __call__(self, frame: Frame) -> Samples:
        if (samples := self._known.get(frame)) is None:
            samples = self._known[frame] = self._sampled(frame)
        return samples

    def _sampled(self, frame: Frame) -> Samples:
        pixels, sensor, ceiling = frame.pixels.view(), self._sensor, 2.0 ** -self._ev[frame.slot]
        pixels.flags.writeable = False  # one numba signature, whoever owns the memory
        full_scale = np.iinfo(pixels.dtype).max
        if pixels.dtype not in self._curves:
            profile, codes = self._profile, np.arange(full_scale + 1)[:, None] / full_scale
            is_clipped = codes >= profile.black + NEAR_CLIP[1] * (profile.clip - profile.black)
            self._curves[pixels.dtype] = np.where(is_clipped, np.nan, profile.light(codes)).astype(np.float32)
        sums = np.empty((4, min(_ROWS, pixels.shape[0]), min(_COLUMNS, pixels.shape[1])), np.float32)
        _add_up(pixels, self._curves[pixels.dtype], sums)
        read, shot = sensor.read * ceiling**2 / PIXELS, sensor.shot * ceiling / PIXELS
        radiance, codes = sums[:3] * (ceiling / PIXELS), sums[3] / (3 * PIXELS * full_scale)
        return Samples(radiance, codes, (read, shot), float(sensor.darkest.max()) * ceiling)


@kernel
def _add_up(pixels: np.ndarray, curves: np.ndarray, sums: np.ndarray) -> None:
    rows, columns = sums.shape[1:]
    step = pixels.shape[1] / (columns * PIXELS)
    for j in range(rows):
        row = pixels[(2 * j + 1) * len(pixels) // (2 * rows)]
        for i in range(columns):
            red = green = blue = codes = 0.0
            for k in range(i * PIXELS, (i + 1) * PIXELS):
                x = int((k + 0.5) * step)
                red += curves[row[x, 0], 0]
                green += curves[row[x, 1], 1]
                blue += curves[row[x, 2], 2]
                codes += row[x, 0] + row[x, 1] + row[x, 2]
            sums[0, j, i], sums[1, j, i], sums[2, j, i], sums[3, j, i] = red, green, blue, codes
