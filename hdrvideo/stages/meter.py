"""How bright a picture is, and how an eye watching a video would have adapted to it."""

import math
from dataclasses import dataclass

import numpy as np

from hdrvideo.colour.primaries import luminance
from hdrvideo.compute import Kernel, Queue, Value, join, log2, minimum, mix, smoothstep, where
from hdrvideo.compute.kernel import every_nth
from hdrvideo.compute.queue import Picture

_SAMPLES = 16000
_BLACK_BELOW_MEDIAN = 2.0**-8  # darker than this is a black bar or a crushed shadow, not part of the scene
_HIGHLIGHT_QUANTILE = 0.995
_SHAPE_QUANTILES = np.linspace(0.1, 0.9, 9)
_CUT_STOPS = (0.35, 1.0)  # a change of the histogram between two frames: where a cut begins, and is certain
_CUT_SETTLING_S = 0.1  # after a cut, a merge still holds older frames


@dataclass(frozen=True)
class Levels:
    """Luminance in stops (log2): the log average, the 1st and 99th percentiles, and the highlights."""

    average: float
    low: float
    high: float
    peak: float


class Meter:
    """Measures each frame, and follows the measures with the time constant `adaptation_s`."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self._adapted: np.ndarray | None = None
        self._shape = np.zeros(len(_SHAPE_QUANTILES))
        self._time_s = self._unsettled = 0.0

    def still(self, radiance: Picture) -> Levels:
        """Reinhard's log average, over every pixel that is not black."""
        measured = self._measure(radiance, exact=True)
        return Levels(*measured[0]) if measured else Levels(0, 0, 0, 0)

    def follow(self, radiance: Picture, time_s: float, adaptation_s: float) -> Levels:
        """From a sample of the pixels, with tiny highlights held down. A black frame counts as a cut."""
        if measured := self._measure(radiance, exact=False):
            levels, shape = measured
            elapsed_s = abs(time_s - self._time_s)
            if self._adapted is None or adaptation_s == 0:
                self._adapted, self._unsettled = levels, 1.0
            else:
                cut = float(smoothstep(*_CUT_STOPS, np.abs(shape - self._shape).mean()))
                self._unsettled = max(cut, self._unsettled * math.exp(-elapsed_s / _CUT_SETTLING_S))
                kept = math.exp(-elapsed_s / adaptation_s) * (1 - self._unsettled)
                self._adapted = mix(levels, self._adapted, kept)
            self._shape, self._time_s = shape, time_s
        else:
            self._adapted = None
        return Levels(0, 0, 0, 0) if self._adapted is None else Levels(*self._adapted)

    def rescale(self, stops: float) -> None:
        """The same scene will arrive with this much more radiance, as when a camera's bracket moves."""
        self._shape = self._shape + stops
        if self._adapted is not None:
            self._adapted = self._adapted + stops

    def _measure(self, radiance: Picture, exact: bool) -> tuple[np.ndarray, np.ndarray] | None:
        everywhere = _luminance(radiance)
        step = math.ceil(math.sqrt(math.prod(radiance.size) / _SAMPLES))
        sample = self._kernel.run(every_nth(everywhere, step | 1))  # odd, to miss the period of a dither
        ordered = np.sort(sample.numpy(), axis=None)
        if not ordered[-1] > 0:
            return None
        lit = ordered[np.searchsorted(ordered, _quantile(ordered, 0.99) * 2**-24, "right") :]
        black = float(_quantile(lit if len(lit) else ordered[-1:], 0.5)) * _BLACK_BELOW_MEDIAN
        scene = ordered[np.searchsorted(ordered, black) :]
        low, high, peak, *shape = np.log2(
            _quantile(scene, (0.01, 0.99, _HIGHLIGHT_QUANTILE, *_SHAPE_QUANTILES))
        )
        terms = _log_terms(everywhere, black, math.inf) if exact else _log_terms(sample, black, 2.0**peak)
        total, count = self._kernel.sum(terms)
        return np.array([total / max(count, 1), low, high, peak]), np.array(shape)


def _quantile(ordered: np.ndarray, fractions: float | tuple[float, ...]) -> np.ndarray:
    return ordered[(np.array(fractions) * (len(ordered) - 1) + 0.5).astype(int)].astype(np.float64)


_luminance = Queue(lambda rgb: luminance(rgb))


@Queue
def _log_terms(light: Value, black: Value, most: Value) -> Value:
    """The logarithm and a count, for each pixel that counts."""
    return where(light >= black, join(log2(minimum(light, most)), 1), 0)
