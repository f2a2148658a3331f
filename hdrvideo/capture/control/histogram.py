"""How bright a frame is, in a form that can be compared across exposures while things move.

Sorted samples are compared, not pixels: moving the camera or its subject changes where the levels are far
more than how many of each there are.
"""

from dataclasses import dataclass

import numpy as np

from hdrvideo.calibration.profile import Profile

# In stops from clipping. A level outside these says only "darker" or "brighter".
FLOOR, CEILING = -9.0, -0.375
_PRECISE_FLOOR = -6.5  # below this, noise and the black level bend ratios
_ROWS, _COLUMNS = 32, 48  # the pixels sampled: few enough for a camera's thread
_LEVELS = 256  # quantiles kept
_ENOUGH_LEVELS = 4  # quantiles that two frames must share for a median to mean anything


@dataclass(frozen=True, eq=False)
class Histogram:
    """A cumulative histogram of all three channels."""

    levels: np.ndarray  # evenly spaced quantiles of log2 radiance, rising, held to FLOOR and CEILING
    samples: np.ndarray  # the same before sorting: rows x columns x RGB

    @property
    def edges(self) -> np.ndarray:
        """The samples along the top and the bottom row."""
        return self.samples[[0, -1]].reshape(2, -1)

    def stops_above(self, other: "Histogram") -> float:
        """If too little is well exposed in both, the least that it can be."""
        difference = self.levels - other.levels
        for chosen in (self._shared(other, FLOOR), difference != 0):
            if np.count_nonzero(chosen) >= _ENOUGH_LEVELS:
                return _median(difference[chosen])
        return 0.0

    def drift_stops(self, earlier: "Histogram") -> float:
        """A small change of the whole picture, as from gain or light, between two frames of one exposure.

        A subject that moves changes the histogram but not most pixels, and a pan the reverse. So this is the
        lesser of the two changes.
        """
        shared = (np.minimum(self.samples, earlier.samples) > FLOOR) & (
            np.maximum(self.samples, earlier.samples) < CEILING
        )
        by_pixel = _central_mean((self.samples - earlier.samples)[shared])
        by_level = _central_mean((self.levels - earlier.levels)[self._shared(earlier, FLOOR)])
        return sorted((by_pixel, 0.0, by_level))[1]

    def ratios_stops(self, other: "Histogram") -> np.ndarray | None:
        """The exposure ratio to `other` at each level that measures it well, or None if too few do."""
        difference = (self.levels - other.levels)[self._shared(other, _PRECISE_FLOOR)]
        return difference if len(difference) >= 2 * _ENOUGH_LEVELS else None

    def ratio_stops(self, other: "Histogram") -> float | None:
        return None if (ratios := self.ratios_stops(other)) is None else _median(ratios)

    @property
    def can_darken(self) -> bool:
        """Whether enough is well exposed for a shorter exposure to be sure to show."""
        return self.ratios_stops(self) is not None

    def change_stops(self, earlier: "Histogram") -> float:
        """How much the well-exposed part of the scene has changed between two frames of one exposure."""
        change = np.abs(self.levels - earlier.levels)[self._shared(earlier, _PRECISE_FLOOR)]
        return float(change.mean()) if len(change) else 0.0

    def edges_after(self, shift_stops: float) -> np.ndarray:
        """The edges to expect once the exposure has changed. What was out of range is taken to stay so."""
        inside = (self.edges > FLOOR) & (self.edges < CEILING)
        return (self.edges + shift_stops * inside).clip(FLOOR, CEILING)

    def _shared(self, other: "Histogram", floor: float) -> np.ndarray:
        return (np.minimum(self.levels, other.levels) > floor) & (
            np.maximum(self.levels, other.levels) < CEILING
        )


def _median(values: np.ndarray) -> float:
    """Several times quicker than numpy's on so few, which counts in a camera's thread."""
    return float(np.sort(values)[len(values) // 2])


def _central_mean(values: np.ndarray) -> float:
    """Of the middle fifth: nearly as robust as the median, but not rounded to whole code values."""
    if len(values) < _ENOUGH_LEVELS:
        return 0.0
    outer = 2 * len(values) // 5
    return float(np.sort(values)[outer:-outer].mean())


class HistogramSampler:
    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._stops: dict[np.dtype, np.ndarray] = {}  # of each code value, for each bit depth

    def sample(self, pixels: np.ndarray) -> Histogram:
        if pixels.dtype not in self._stops:
            codes = np.arange(np.iinfo(pixels.dtype).max + 1).astype(pixels.dtype)
            light = self._profile.light(codes[:, None].repeat(3, axis=1))
            self._stops[pixels.dtype] = np.log2(light + 1e-9).clip(FLOOR, CEILING).astype(np.float32)
        rows = np.linspace(0, pixels.shape[0] - 1, _ROWS).astype(int)
        columns = np.linspace(0, pixels.shape[1] - 1, _COLUMNS).astype(int)
        stops = self._stops[pixels.dtype][pixels[rows[:, None], columns], np.arange(3)]
        stride = stops.size // _LEVELS
        return Histogram(np.sort(stops, axis=None)[stride // 2 :: stride], stops)
