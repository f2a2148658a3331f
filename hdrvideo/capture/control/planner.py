"""Choosing a bracket for the scene: the highlights place the shortest exposure, the shadows the longest."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from hdrvideo.capture.camera import LEAST_RATIO, Camera, usable_range_s
from hdrvideo.capture.control.histogram import CEILING, Histogram, HistogramSampler
from hdrvideo.capture.control.sweep import Sweep
from hdrvideo.capture.control.task import BracketingFailed
from hdrvideo.errors import SettingError
from hdrvideo.frame import time_label

_HIGHLIGHT, _SHADOW = 0.995, 0.1  # quantiles of the picture
_NOISY, _CLEAN = -5.5, -4.0  # stops from clipping; the gap keeps the bracket from hunting
_SPARE_STOPS = 0.5  # headroom that must be left after a move, for the same reason
_NARROWEST, _USUAL, _WIDEST = 2, 3, 4  # stops between neighbouring exposures
_CYCLES_TO_AGREE = 5  # half a second, so that a passing hand moves nothing
_GAIN_TOO_DARK, _GAIN_TOO_BRIGHT = -5.5, -1.0  # median stops from clipping; gain aims at about -2.5


class Planner:
    """Takes the exposures from the camera's ladder of whole stops.

    Args:
        count: How many exposures, unless `ev` gives them and their spacing.
    """

    def __init__(self, camera: Camera, sweep: Sweep, count: int, ev: Sequence[float] | None) -> None:
        self._camera, self._sweep, self._rungs_s, self._ev = camera, sweep, sweep.ladder_s, ev
        span = len(self._rungs_s) - 1
        shortest, longest = time_label(self._rungs_s[0]), time_label(self._rungs_s[-1])
        limits = f"{camera.device} exposes only from {shortest} to {longest} s"
        if ev:
            self._gaps, self._step = 1, math.ceil(round(ev[-1], 1))
            if self._step > span:
                raise SettingError("ev", f"spans {ev[-1]:g} stops, but {limits}; give at most {span}")
        else:
            self._gaps, self._step = count - 1, min(_USUAL, span // (count - 1))
            if self._step < 1:
                raise BracketingFailed(f"{limits}. Give two --times within that, or a lower --rate.")
        self._low = span - self._gaps * self._step
        self._wish, self._wished = (self._low, self._step), 0

    @property
    def times_s(self) -> tuple[float, ...]:
        times_s = self._rungs_s[self._low :: self._step][: self._gaps + 1]
        if not self._ev:
            return tuple(times_s)
        return tuple(
            self._camera.exposure.nearest_s(times_s[-1] * 2 ** (stop - self._ev[-1])) for stop in self._ev
        )

    def choose(self, sampler: HistogramSampler) -> None:
        """Go straight to the bracket for the scene in the sweep, unless automatic gain hid its level."""
        steps = self._sweep.steps
        histograms, times_s = [sampler.sample(step.frames[1]) for step in steps], [s.time_s for s in steps]
        for _ in range(0 if self._sweep.has_automatic_gain else 2 * len(self._rungs_s)):
            self._low, self._step = self._better(histograms, times_s)

    def follow(self, histograms: Sequence[Histogram]) -> bool:
        """Take in one cycle at `times_s`. True if they have moved, which is by one notch at a time."""
        is_automatic = self._sweep.has_automatic_gain
        wish = self._within_gain(histograms) if is_automatic else self._better(histograms, self.times_s)
        self._wish, self._wished = wish, self._wished + 1 if wish == self._wish else 1
        if wish == (self._low, self._step) or self._wished < _CYCLES_TO_AGREE:
            return False
        self._low, self._step = wish
        return True

    def _within_gain(self, histograms: Sequence[Histogram]) -> tuple[int, int]:
        """Automatic gain would undo any move until it is at an end of its range, so move only then."""
        middle = float(np.median([histogram.levels for histogram in histograms]))
        is_at_top = self._low + self._gaps * self._step == len(self._rungs_s) - 1
        move = (middle < _GAIN_TOO_DARK and not is_at_top) - (middle > _GAIN_TOO_BRIGHT and self._low > 0)
        return self._low + move, self._step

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
        if self._ev:
            return low, step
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
    if any(longer < LEAST_RATIO * shorter for shorter, longer in pairwise(nearest)):
        raise SettingError(
            "times", "must each be at least 1.5 times the one before, once the camera rounds them"
        )
    return nearest
