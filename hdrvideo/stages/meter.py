"""How bright a picture is, and how an eye watching a video would have adapted to it."""

import math
from dataclasses import dataclass

import numpy as np

from hdrvideo.colour.primaries import luminance
from hdrvideo.compute import Kernel, Queue, Value, join, log2, minimum, mix, position, smoothstep, where
from hdrvideo.compute.kernel import every_nth
from hdrvideo.compute.queue import Picture

_SAMPLES = 9000
_BLACK_BELOW_MEDIAN = 2.0**-8  # darker than this is a crushed shadow or a blank border, not part of the scene
_BAR_BELOW_LINES = 2.0**-11  # a line of a bar, beside the brightest points of the picture's brighter lines
_GLINT_ABOVE_HIGH = 4.0  # so far above the 99th percentile, a highlight must not even shift the ranks
_SHAPE_QUANTILES = np.linspace(0.1, 0.9, 9)
_CUT_STOPS = (0.35, 1.0)  # a change of the histogram between two frames: where a cut begins, and is certain
_FADING_STOPS = (0.3, 1.0)  # how far the light had already fallen below the adapted level
CUT_SETTLING_S = 0.1  # after a cut, a merge still holds older frames


@dataclass(frozen=True)
class Levels:
    """Luminance in stops (log2): the log average, and the 1st and 99th percentiles."""

    average: float = 0.0
    low: float = 0.0
    high: float = 0.0


class Meter:
    """Measures each frame, and follows the measures with the time constant `adaptation_s`."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self._adapted: np.ndarray | None = None
        self._shape = np.zeros(len(_SHAPE_QUANTILES))
        self._time_s = self._unsettled = self._lag = 0.0

    def still(self, radiance: Picture) -> Levels:
        """Reinhard's log average, over every pixel that is not black."""
        measured = self._measure(radiance, exact=True)
        return Levels(*measured[0]) if measured else Levels()

    def follow(self, radiance: Picture, time_s: float, adaptation_s: float) -> Levels:
        """From a sample, without black bars, and with highlights held down. A black frame is a cut."""
        if measured := self._measure(radiance, exact=False):
            levels, shape = measured
            elapsed_s = abs(time_s - self._time_s)
            if self._adapted is None or adaptation_s == 0:
                self._adapted, self._unsettled = levels, 1.0
            else:
                cut = self._cut(levels[0], shape)
                self._unsettled = max(cut, self._unsettled * math.exp(-elapsed_s / CUT_SETTLING_S))
                kept = math.exp(-elapsed_s / adaptation_s) * (1 - self._unsettled)
                self._adapted = mix(levels, self._adapted, kept)
            self._shape, self._time_s, self._lag = shape, time_s, self._adapted[0] - levels[0]
        else:
            self._adapted = None
        return Levels() if self._adapted is None else Levels(*self._adapted)

    def _cut(self, average: float, shape: np.ndarray) -> float:
        """From 0 to 1. The last steps of a fade to black are as large as a cut's, but they follow a fall."""
        cut = smoothstep(*_CUT_STOPS, np.abs(shape - self._shape).mean())
        still_darker = self._adapted is not None and average < self._adapted[0]
        return float(cut * (1 - still_darker * smoothstep(*_FADING_STOPS, self._lag)))

    def _measure(self, radiance: Picture, exact: bool) -> tuple[np.ndarray, np.ndarray] | None:
        """The fields of `Levels`, and the shape of the histogram; or None for a black picture."""
        everywhere = _luminance(radiance)
        step = math.ceil(math.sqrt(math.prod(radiance.size) / _SAMPLES))
        sample = self._kernel.run(every_nth(everywhere, step | 1))  # odd, to miss the period of a dither
        top, bottom, left, right = box = _within_bars(sample.numpy())
        ordered = np.sort(sample.numpy() if exact else sample.numpy()[top:bottom, left:right], axis=None)
        lit = ordered[ordered.searchsorted(np.float32(_quantile(ordered, 0.99) * 2**-24), "right") :]
        if not len(lit):
            return None
        black, glint = _quantile(lit, (0.5, 0.99)) * (_BLACK_BELOW_MEDIAN, _GLINT_ABOVE_HIGH)
        scene = lit[slice(*lit.searchsorted(np.array([black, glint], np.float32)))]
        low, high, *shape = np.log2(_quantile(scene if len(scene) else lit, (0.01, 0.99, *_SHAPE_QUANTILES)))
        terms = _log_terms(everywhere, black) if exact else _video_log_terms(sample, black, 2**high, box)
        total, count = self._kernel.sum(terms)
        return np.array([total / max(count, 1), low, high]), np.array(shape)


def _within_bars(light: np.ndarray) -> tuple[int, int, int, int]:
    """Top, bottom, left and right of what is left without the dark rows and columns at the edges."""
    rows, columns = light.max(axis=1), light.max(axis=0)
    dark = (
        min(np.sort(rows)[-1 - len(rows) // 4], np.sort(columns)[-1 - len(columns) // 4]) * _BAR_BELOW_LINES
    )
    kept_rows, kept_columns = np.flatnonzero(rows >= dark), np.flatnonzero(columns >= dark)
    return int(kept_rows[0]), int(kept_rows[-1]) + 1, int(kept_columns[0]), int(kept_columns[-1]) + 1


def _quantile(ordered: np.ndarray, fractions: float | tuple[float, ...]) -> np.ndarray:
    return ordered[(np.array(fractions) * (len(ordered) - 1) + 0.5).astype(int)].astype(np.float64)


_luminance = Queue(lambda rgb: luminance(rgb))


@Queue
def _log_terms(light: Value, black: Value) -> Value:
    """The logarithm and a count, for each pixel that counts."""
    return where(light >= black, join(log2(light), 1), 0)


@Queue
def _video_log_terms(light: Value, black: Value, most: Value, box: tuple[Value, ...]) -> Value:
    (x, y), (top, bottom, left, right) = position(), box
    return where(
        (y >= top) & (y < bottom) & (x >= left) & (x < right), _log_terms(minimum(light, most), black), 0
    )
