"""How bright a picture is, and how an eye watching a video would have adapted to it."""

import math
from bisect import bisect, bisect_left
from typing import NamedTuple

import numpy as np

from hdrvideo.colour.primaries import luminance
from hdrvideo.compute import Kernel, Queue, join, log2, mix, smoothstep, where
from hdrvideo.compute.kernel import every_nth
from hdrvideo.compute.queue import Picture
from hdrvideo.stages.resample import reduction

NO_LIGHT = -125  # in stops, like all that follows. The logarithm of 0 is just below.
_UNLIT_BELOW_HIGH = 24
_BLACK_BELOW_MEDIAN = 8  # darker than this is a crushed shadow or a blank border, not part of the scene
_BAR_BELOW_LINES = 11  # a line of a bar, beside the brightest points of the picture's brighter lines
_GLINT_ABOVE_HIGH = 2  # so far above the 99th percentile, a highlight must not even shift the ranks
_CUT_STOPS = (0.35, 1.0)  # a change of the histogram between two frames: where a cut begins, and is certain
_FADING_STOPS = (0.3, 1.0)  # how far the light had already fallen below the adapted level
CUT_SETTLING_S = 0.1  # after a cut, a merge still holds older frames
_SAMPLES = 5000


class Levels(NamedTuple):
    """Luminance in stops (log2): the log average, and the 1st and 99th percentiles."""

    average: float = 0.0
    low: float = 0.0
    high: float = 0.0


class _Measure(NamedTuple):
    """In stops. Nothing under `black` counts."""

    levels: Levels
    deciles: list[float]
    black: float


class Meter:
    """Measures each frame, and follows the measures with the time constant `adaptation_s`.

    It runs with cold caches, where each call of numpy costs as much as a few rows of the frame itself.
    So single numbers are Python's own.
    """

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self._adapted: Levels | None = None
        self._deciles: list[float] = []
        self._time_s = self._unsettled = self._lag = 0.0

    def still(self, radiance: Picture) -> Levels:
        """Reinhard's log average, over every pixel that is not black."""
        if not (measured := _measure(self.sample(radiance))):
            return Levels()
        total, count = self._kernel.sum(_terms(_stops(radiance), measured.black)).tolist()
        return measured.levels._replace(average=total / count) if count else measured.levels

    def follow(self, radiance: Picture, time_s: float, adaptation_s: float) -> Levels:
        """From a sample, without black bars, and with highlights held down. A black frame is a cut."""
        if not (measured := _measure(_within_bars(self.sample(radiance)))):
            self._adapted = None
            return Levels()
        levels, elapsed_s = measured.levels, abs(time_s - self._time_s)
        if self._adapted is None or adaptation_s == 0:
            self._adapted, self._unsettled = levels, 1.0
        else:
            cut = self._cut(measured.deciles, still_darker=levels.average < self._adapted.average)
            self._unsettled = max(cut, self._unsettled * math.exp(-elapsed_s / CUT_SETTLING_S))
            kept = math.exp(-elapsed_s / adaptation_s) * (1 - self._unsettled)
            self._adapted = Levels(*(mix(*pair, kept) for pair in zip(levels, self._adapted, strict=True)))
        self._deciles, self._time_s = measured.deciles, time_s
        self._lag = self._adapted.average - levels.average
        return self._adapted

    def sample(self, radiance: Picture) -> np.ndarray:
        """Luminance in stops, on a sparse grid."""
        step = reduction(radiance.size, _SAMPLES) | 1  # odd, to miss the period of a dither
        return self._kernel.run(every_nth(_stops(radiance), step)).numpy()

    def _cut(self, deciles: list[float], still_darker: bool) -> float:
        """From 0 to 1. The last steps of a fade to black are as large as a cut's, but they follow a fall."""
        change = sum(abs(now - then) for now, then in zip(deciles, self._deciles, strict=True)) / len(deciles)
        if change <= _CUT_STOPS[0]:
            return 0.0
        fading = still_darker * smoothstep(*_FADING_STOPS, self._lag)
        return float(smoothstep(*_CUT_STOPS, change) * (1 - fading))


def _measure(stops: np.ndarray) -> _Measure | None:
    """None for a black picture."""
    ordered = stops.flatten()
    ordered.sort()
    values = ordered.data

    def quantile(share: float, start: int = 0, stop: int = len(ordered)) -> float:
        return values[start + int(share * (stop - start - 1) + 0.5)]

    if (lit := bisect(values, max(quantile(0.99) - _UNLIT_BELOW_HIGH, NO_LIGHT))) == len(ordered):
        return None
    black = quantile(0.5, lit) - _BLACK_BELOW_MEDIAN
    scene = bisect_left(values, black, lit), bisect(values, quantile(0.99, lit) + _GLINT_ABOVE_HIGH)
    low, high = quantile(0.01, *scene), quantile(0.99, *scene)
    held = bisect(values, high)
    average = (float(ordered[scene[0] : held].sum()) + high * (len(ordered) - held)) / (
        len(ordered) - scene[0]
    )
    return _Measure(Levels(average, low, high), [quantile(i / 10, *scene) for i in range(1, 10)], black)


def _within_bars(stops: np.ndarray) -> np.ndarray:
    """What is left without the dark rows and columns at the edges."""
    rows, columns = stops.max(axis=1).tolist(), stops.max(axis=0).tolist()
    dark = min(sorted(lines)[-1 - len(lines) // 4] for lines in (rows, columns)) - _BAR_BELOW_LINES

    def without_ends(lines: list[float]) -> slice:
        first, last = (next(i for i, top in enumerate(way) if top >= dark) for way in (lines, lines[::-1]))
        return slice(first, len(lines) - last)

    return stops[without_ends(rows), without_ends(columns)]


_stops = Queue(lambda rgb: log2(luminance(rgb)))
_terms = Queue(lambda stops, black: where(stops >= black, join(stops, 1), 0))  # to sum, and to count
