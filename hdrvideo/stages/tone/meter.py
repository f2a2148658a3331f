"""How bright a picture is, and temporal adaptation to it."""

import math
from bisect import bisect, bisect_left
from typing import NamedTuple

import numpy as np

from hdrvideo.colour.primaries import REC709, luminance
from hdrvideo.compute import Kernel, Queue, join, log2, mix, where
from hdrvideo.compute.kernel import every_nth
from hdrvideo.compute.queue import Picture
from hdrvideo.frame import Frame
from hdrvideo.stages.resample import reduction
from hdrvideo.stages.stage import Stateful

NO_LIGHT = -125  # in stops, like the next four. The logarithm of 0 is just below.
_UNLIT_BELOW_HIGH = 24  # beyond what float32 or any camera holds beside the highlights
_BLACK_BELOW_MEDIAN = 8  # darker than this is a crushed shadow or a blank border, not part of the scene
_LETTERBOX_BELOW_LINES = 11  # a letterbox line, beside the brightest points of the picture's brighter lines
_GLINT_ABOVE_HIGH = 2  # so far above the 99th percentile, a highlight must not even shift the ranks
_CUT_SETTLING_S = 0.1  # adaptation is quick for this long after a cut, while a merge still lacks exposures
_SAMPLES = 5000  # pixels, which give the log average to a few hundredths of a stop
# By bit depth: the time constants after which an error of several stops has faded to under one code value.
_SETTLING = {8: 8, 16: 12}


class Levels(NamedTuple):
    """Luminance in stops (log2): the log average, and the 1st and 99th percentiles."""

    average: float = 0.0
    low: float = 0.0
    high: float = 0.0


class _Measure(NamedTuple):
    """In stops. Nothing under `black` counts."""

    levels: Levels
    black: float


class Meter(Stateful):
    """Measures each frame, and follows the measures with the time constant `adaptation_s`.

    It runs with cold caches, where each call of numpy costs as much as a few rows of the frame itself.
    So single numbers are Python's own.
    """

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self._adapted: Levels | None = None
        self._scene, self._time_s, self._unsettled = 0, 0.0, 0.0

    def reset(self) -> None:
        self._adapted = None

    def rescale(self, factor: float) -> None:
        if self._adapted:
            self._adapted = Levels(*(stops + math.log2(factor) for stops in self._adapted))

    def still(self, radiance: Picture) -> Levels:
        """Reinhard's log average, over every pixel that is not black."""
        if not (measured := _measure(self.sample(radiance))):
            return Levels()
        total, count = self._kernel.sum(_terms(_stops(radiance), measured.black)).tolist()
        return measured.levels._replace(average=total / count) if count else measured.levels

    def advance(self, radiance: Picture, frame: Frame, adaptation_s: float) -> Levels:
        """From a sample, without any letterbox, and with highlights held down. A black frame resets it."""
        if not (measured := _measure(_without_letterbox(self.sample(radiance)))):
            self.reset()
            return Levels()
        levels, elapsed_s = measured.levels, abs(frame.time_s - self._time_s)
        if self._adapted is None or adaptation_s == 0 or frame.scene != self._scene:
            self._adapted, self._unsettled = levels, 1.0
        else:
            self._unsettled *= math.exp(-elapsed_s / _CUT_SETTLING_S)
            kept = math.exp(-elapsed_s / adaptation_s) * (1 - self._unsettled)
            self._adapted = Levels(*(mix(*pair, kept) for pair in zip(levels, self._adapted, strict=True)))
        self._scene, self._time_s = frame.scene, frame.time_s
        return self._adapted

    def sample(self, radiance: Picture) -> np.ndarray:
        """Luminance in stops, on a sparse grid."""
        step = reduction(radiance.size, _SAMPLES) | 1  # odd, to miss the period of a dither
        return self._kernel.run(every_nth(_stops(radiance), step)).numpy()


def settling_s(adaptation_s: float, bits: int) -> float:
    """How long until output of this depth no longer shows where the meter started."""
    return adaptation_s and _SETTLING[min(bits, 16)] * max(adaptation_s, _CUT_SETTLING_S)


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
    return _Measure(Levels(average, low, high), black)


def _without_letterbox(stops: np.ndarray) -> np.ndarray:
    """What is left without the dark rows and columns at the edges."""
    rows, columns = stops.max(axis=1).tolist(), stops.max(axis=0).tolist()
    dark = min(sorted(lines)[-1 - len(lines) // 4] for lines in (rows, columns)) - _LETTERBOX_BELOW_LINES

    def without_ends(lines: list[float]) -> slice:
        first, last = (next(i for i, top in enumerate(way) if top >= dark) for way in (lines, lines[::-1]))
        return slice(first, len(lines) - last)

    return stops[without_ends(rows), without_ends(columns)]


_stops = Queue(lambda rgb: log2(luminance(rgb, REC709)))
_terms = Queue(lambda stops, black: where(stops >= black, join(stops, 1), 0))  # to sum, and to count
