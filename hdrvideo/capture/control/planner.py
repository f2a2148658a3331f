"""Choosing a bracket for the scene: the highlights place the shortest exposure, the shadows the longest."""

import math
from collections.abc import Sequence
from itertools import pairwise

from hdrvideo.capture.camera import Camera, CaptureSettings, usable_range_s
from hdrvideo.capture.control.histogram import CEILING, Histogram
from hdrvideo.errors import SettingError
from hdrvideo.frame import time_label

_HIGHLIGHT, _SHADOW = 0.995, 0.1  # quantiles of the picture
_NOISY, _CLEAN = -5.5, -4.0  # stops from clipping; the gap keeps the bracket from hunting
_SPARE_STOPS = 0.5  # headroom that must be left after a move, for the same reason
_NARROWEST, _WIDEST = 2, 4  # stops between neighbouring exposures
_CYCLES_TO_AGREE = 5


class Planner:
    """Exposures come from a ladder of whole stops through the period of mains flicker.

    So every exposure that is long enough spans whole periods, and a move along the ladder keeps the ratios
    even on a camera that rounds to stops.
    """

    def __init__(self, camera: Camera, settings: CaptureSettings, count: int) -> None:
        flicker_s = 0.5 / (settings.mains_hz or camera.device.mains_hz or 50)
        self._rungs_s = ladder_s(camera, [flicker_s * 2**stop for stop in range(-8, 8)])
        self._gaps = count - 1
        self._step = min(3, (len(self._rungs_s) - 1) // self._gaps)
        if self._step < 1:
            raise SettingError("times", f"is needed: {camera.device} has too narrow a range to choose from")
        self._low = len(self._rungs_s) - 1 - self._gaps * self._step
        self._wish, self._wished = (self._low, self._step), 0

    @property
    def times_s(self) -> tuple[float, ...]:
        return tuple(self._rungs_s[self._low :: self._step][: self._gaps + 1])

    def choose(self, histograms: Sequence[Histogram], times_s: Sequence[float]) -> None:
        """Go straight to the bracket for a scene that was read at the given times."""
        for _ in range(2 * len(self._rungs_s)):
            self._low, self._step = self._better(histograms, times_s)

    def follow(self, histograms: Sequence[Histogram]) -> bool:
        """Take in one cycle at `times_s`. True if they have moved, which is by one notch at a time."""
        wish = self._better(histograms, self.times_s)
        self._wish, self._wished = wish, self._wished + 1 if wish == self._wish else 1
        if wish == (self._low, self._step) or self._wished < _CYCLES_TO_AGREE:
            return False
        self._low, self._step = wish
        return True

    def _better(self, histograms: Sequence[Histogram], times_s: Sequence[float]) -> tuple[int, int]:
        low, step, gaps = self._low, self._step, self._gaps
        headroom = CEILING - _scene_stops(histograms, times_s, _HIGHLIGHT) - math.log2(self.times_s[0])
        shadows = _scene_stops(histograms, times_s, _SHADOW) + math.log2(self.times_s[-1])
        rungs_above = len(self._rungs_s) - 1 - low - gaps * step
        widened_low = low - max(gaps - rungs_above, 0)
        if headroom < 0 and low > 0:
            return low - 1, step
        if headroom > 1 + _SPARE_STOPS and rungs_above:
            return low + 1, step
        if shadows < _NOISY and rungs_above and step < _WIDEST and widened_low >= 0:
            return widened_low, step + 1
        if step > _NARROWEST and headroom > gaps + _SPARE_STOPS:
            return low + gaps, step - 1
        if step > _NARROWEST and shadows > _CLEAN + gaps:
            return low, step - 1
        return low, step


def _scene_stops(histograms: Sequence[Histogram], times_s: Sequence[float], quantile: float) -> float:
    """log2 of the light a second at a quantile, from the longest exposure that does not clip it."""
    for histogram, time_s in zip(reversed(histograms), reversed(times_s), strict=True):
        level = histogram.levels[int(quantile * len(histogram.levels))]
        if level < CEILING:
            return float(level) - math.log2(time_s)
    return CEILING + 1 - math.log2(times_s[0])


def ladder_s(camera: Camera, wanted_s: Sequence[float]) -> list[float]:
    """The distinct exposures, within the frame interval, that the control has near the wanted ones."""
    shortest, longest = usable_range_s(camera)
    nearest = {camera.exposure.nearest_s(time) for time in wanted_s if 0.9 * shortest <= time <= longest}
    return sorted(time for time in nearest if time <= longest)


def checked_times_s(camera: Camera, times_s: Sequence[float]) -> tuple[float, ...]:
    """The user's exposures as the control will take them."""
    shortest, longest = usable_range_s(camera)
    if times_s[0] < 0.9 * shortest or times_s[-1] > 1.02 * longest:
        raise SettingError(
            "times",
            f"must be from {time_label(shortest)} to {time_label(longest)} s for {camera.device} "
            f"at {camera.mode.fps:.3g} frames a second",
        )
    nearest = tuple(map(camera.exposure.nearest_s, times_s))
    if any(longer < 1.49 * shorter for shorter, longer in pairwise(nearest)):
        raise SettingError(
            "times", "must each be at least 1.5 times the one before, once the camera rounds them"
        )
    return nearest
