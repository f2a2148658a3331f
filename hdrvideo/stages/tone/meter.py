"""How bright a picture is, and temporal adaptation to it."""

import math
from bisect import bisect, bisect_left
from typing import NamedTuple

import numpy as np

from hdrvideo.colour.primaries import REC709, luminance
from hdrvideo.compute import Kernel, Queue, Value, join, log2, mix, where
from hdrvideo.compute.gl.functions import in_glsl
from hdrvideo.compute.kernel import every_nth
from hdrvideo.compute.queue import Picture
from hdrvideo.compute.readback import Readback
from hdrvideo.frame import Frame
from hdrvideo.stages.resample import reduction
from hdrvideo.stages.stage import Stateful

NO_LIGHT = -125  # in stops, like the next seven. The logarithm of 0 is just below.
_UNLIT_BELOW_HIGH = 24  # beyond what float32 or any camera holds beside the highlights
_BLACK_BELOW_MEDIAN = 8  # darker than this is a crushed shadow or a blank border, not part of the scene
_LETTERBOX_BELOW_LINES = 11  # a letterbox line, beside the brightest points of the picture's brighter lines
_GLINT_ABOVE_HIGH = 2  # so far above the 99th percentile, a highlight must not even shift the ranks
_MAX_PEAK_ABOVE_HIGH = 8  # beyond this is the sun, or a broken pixel
_CLEAR_OF_NOISE = 2  # steps between darker points than this are mostly noise
_MAX_STEP = 3  # a screen shows a larger step as little more
_RUNS, _RUN = 32, 16  # noise is measured in about 32 x 32 runs of 16 pixels
_CUT_SETTLING_S = 0.1  # adaptation is quick for this long after a cut, while a merge still lacks exposures
_SAMPLES = 5000  # pixels, which give the log average to a few hundredths of a stop
# By bit depth: the time constants after which an error of several stops has faded to under one code value.
_SETTLING = {8: 8, 16: 12}


class Levels(NamedTuple):
    """Luminance in stops (log2).

    Attributes:
        average: The log average.
        low, shadows, high, peak: The 1st, 5th, 99th and 99.9th percentiles.
        noise: Its standard deviation in the shadows. Only measured in radiance with no camera to tell it.
        contrast: The mean step between points about 1% of the picture apart. Measured with `noise`.
        short_lag, long_lag: After the bracket has moved, how far adaptation still is from the new clip
            levels of its shortest and longest exposures.
    """

    average: float = 0.0
    low: float = 0.0
    high: float = 0.0
    shadows: float = 0.0
    peak: float = 0.0
    noise: float = NO_LIGHT
    contrast: float = 0.0
    short_lag: float = 0.0
    long_lag: float = 0.0


class _Measure(NamedTuple):
    """In stops. Nothing under `black` counts."""

    levels: Levels
    black: float


class Meter(Stateful):
    """Measures each frame, and follows the measures with the time constant `adaptation_s`.

    It runs with cold caches, where each call of numpy costs as much as a few rows of the frame itself.
    So single numbers are Python's own.

    Attributes:
        sample: The luminance that was last measured, in stops, on a sparse grid.
    """

    def __init__(self, kernel: Kernel) -> None:
        self._kernel, self._readback = kernel, Readback(kernel)
        self.sample = np.empty((0, 0), np.float32)
        self._adapted: Levels | None = None
        self._scene, self._time_s, self._unsettled = 0, 0.0, 0.0
        self._bracket_stops = 0.0

    def reset(self) -> None:
        self._adapted = None

    def rescale(self, factor: float) -> None:
        if self._adapted:
            moved = Levels(*(stops + math.log2(factor) for stops in self._adapted))
            self._adapted = moved._replace(contrast=self._adapted.contrast)

    def still(self, radiance: Picture, frame: Frame | None = None) -> Levels:
        """Reinhard's log average, over every pixel that is not black."""
        if not (measured := _measure(self._sampled(radiance, late=False), frame)):
            return Levels()
        total, count = self._kernel.sum(_terms(_stops(radiance), measured.black)).tolist()
        return measured.levels._replace(average=total / count) if count else measured.levels

    def advance(self, radiance: Picture, frame: Frame, adaptation_s: float, *, late: bool = False) -> Levels:
        """From a sample, without any letterbox, and with highlights held down. A black frame resets it.

        With `late`, the sample may be that of the frame before.
        """
        sample = self._sampled(radiance, late and self._adapted is not None)
        if not (measured := _measure(_without_letterbox(sample), frame)):
            self.reset()
            return Levels()
        levels, elapsed_s = measured.levels, abs(frame.time_s - self._time_s)
        bracket_stops = max(frame.bracket.ev) if frame.bracket else 0.0
        if self._adapted is None or adaptation_s == 0 or frame.scene != self._scene:
            self._adapted, self._unsettled = levels, 1.0
        else:
            self._unsettled *= math.exp(-elapsed_s / _CUT_SETTLING_S)
            kept = math.exp(-elapsed_s / adaptation_s) * (1 - self._unsettled)
            last = self._adapted._replace(
                long_lag=self._adapted.long_lag + bracket_stops - self._bracket_stops
            )
            self._adapted = Levels(*(mix(*pair, kept) for pair in zip(levels, last, strict=True)))
        self._scene, self._time_s, self._bracket_stops = frame.scene, frame.time_s, bracket_stops
        return self._adapted

    def _sampled(self, radiance: Picture, late: bool) -> np.ndarray:
        step = reduction(radiance.size, _SAMPLES) | 1  # odd, to miss the period of a dither
        self._readback.advance(late=late)
        self.sample = self._readback.read(every_nth(_stops(radiance), step))
        return self.sample


def settling_s(adaptation_s: float, bits: int) -> float:
    """How long until output of this depth no longer shows where the meter started."""
    return adaptation_s and _SETTLING[min(bits, 16)] * max(adaptation_s, _CUT_SETTLING_S)


def _measure(stops: np.ndarray, frame: Frame | None) -> _Measure | None:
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
    peak = min(quantile(0.999, lit), high + _MAX_PEAK_ABOVE_HIGH)
    levels = Levels(average, low, high, quantile(0.05, *scene), peak)
    if frame and not frame.bracket and frame.pixels.dtype == np.float32:
        noise = _shadow_noise(frame.pixels, black)
        levels = levels._replace(
            noise=noise, contrast=_contrast(stops.clip(max(low, noise + _CLEAR_OF_NOISE), None))
        )
    return _Measure(levels, black)


def _contrast(stops: np.ndarray) -> float:
    steps = np.concatenate([np.diff(stops, axis=axis).ravel() for axis in (0, 1)])
    return float(np.minimum(np.abs(steps), _MAX_STEP).sum()) / max(steps.size, 1)


def _shadow_noise(pixels: np.ndarray, black: float) -> float:
    """From second differences along short runs of pixels: the smoother of the darker runs hold only noise."""
    height, width = pixels.shape[:2]
    if width < _RUN:
        return NO_LIGHT
    runs = pixels[:: max(height // _RUNS, 1), : width - width % _RUN]
    runs = runs.reshape(len(runs), -1, _RUN, 3)[:, :: max(width // _RUN // _RUNS, 1)]
    light = luminance(runs.astype(np.float64), REC709).reshape(-1, _RUN)
    means = light.mean(axis=1)
    lit = np.argsort(means)[np.count_nonzero(means < 2**black) :]
    if not len(dark := light[lit[: len(lit) // 4]]):
        return NO_LIGHT
    # Two pixels apart, because demosaicing makes neighbours alike.
    deviations = np.sqrt(((dark[:, 4:] - 2 * dark[:, 2:-2] + dark[:, :-4]) ** 2).mean(axis=1) / 6)
    return max(float(log2(np.sort(deviations)[len(deviations) // 4])), NO_LIGHT)


def _without_letterbox(stops: np.ndarray) -> np.ndarray:
    """What is left without the dark rows and columns at the edges."""
    rows, columns = stops.max(axis=1).tolist(), stops.max(axis=0).tolist()
    dark = min(sorted(lines)[-1 - len(lines) // 4] for lines in (rows, columns)) - _LETTERBOX_BELOW_LINES

    def without_ends(lines: list[float]) -> slice:
        first, last = (next(i for i, top in enumerate(way) if top >= dark) for way in (lines, lines[::-1]))
        return slice(first, len(lines) - last)

    return stops[without_ends(rows), without_ends(columns)]


@Queue
@in_glsl("log_average.glsl", "log_luminance")
def _stops(rgb: Value) -> Value:
    return log2(luminance(rgb, REC709))


@Queue
@in_glsl("log_average.glsl", "log_average_term")
def _terms(stops: Value, black: Value) -> Value:
    """To sum, and to count."""
    return where(stops >= black, join(stops, 1), 0)
