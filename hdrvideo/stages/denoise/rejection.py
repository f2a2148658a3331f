"""Testing a history against the current frame alone, which no flow can have displaced.

Levels are roots, as in `roots`, and may be in fixed point.
"""

import math
import operator
from collections.abc import Callable
from functools import reduce

from hdrvideo.colour.primaries import brightest
from hdrvideo.compute import Pixel, Value, channels, clip, join, maximum, minimum, mix, position, where
from hdrvideo.compute.maths import rough_reciprocal
from hdrvideo.compute.pixel import blurred, floating
from hdrvideo.stages.denoise.roots import Exposure, debiased

# Errors are squared differences over the current frame's variance. Noise alone gives 0.2 on average.
_PIXEL_WEIGHT = 0.1  # of a pixel's own error, beside that of the 3 x 3 around it, which has 1/7 of the noise
_ERROR_THRESHOLD = 0.4
_LEAST_TRUST = 0.1  # below this the history counts for nothing: a little of a bright sky is still a ghost
_LEAST_TOLERANCE = 0.015  # a share of the radiance: what interpolation and the fitted response get wrong
_MOST_TOLERANCE = 0.25  # to allow more would let ghosts through
_BELOW_CLIP = math.sqrt(0.7)  # of the clip level: under this mean, few of 3 x 3 pixels can be clipped
_CLEAR_OF_BLACK = 4 / 255  # code values
_OVERSHOOT = 0.22  # of a rise to the clip level: a guess at how far it goes on beyond
_UNCOVERED = (0.7, 0.55)  # of the clip level: a history this dark hid what is now clipped, maybe and surely
_DETAIL_SIGMAS = 2.25  # the spatial filter halves detail of this size, and leaves what is well above it


class Comparison:
    """`old_mean` is of the 3 x 3 around `old`. `narrowed` takes a value to the history's precision."""

    def __init__(
        self,
        codes: Pixel,
        old: Value,
        old_mean: Value,
        exposure: Exposure,
        narrowed: Callable[[Value], Value],
    ) -> None:
        self._old, self._old_mean, self._exposure, self._narrowed = old, old_mean, exposure, narrowed
        self._codes, self._mean_codes = narrowed(codes), narrowed(blurred(codes, *position()))
        self._is_unclipped = exposure.is_unclipped(self._codes)
        self._is_black = self._mean_codes < (black := join(*exposure.black))
        self._new = exposure.level(where(self._is_black, black, self._codes))
        self._new_mean = exposure.level(maximum(self._mean_codes, black))

    def rejected(self, weight: Value, mismatch: Value) -> Value:
        """How far the frame contradicts the history, from 0 to 1.

        `weight` scales the error. `mismatch` is the share of the radiance that is put down to the profile.
        """
        exposure, old_mean, new_mean = self._exposure, self._old_mean, self._new_mean
        # A clipped reading contradicts only a darker history, and a black one only a brighter.
        pixel, area = self._new - self._old, new_mean - old_mean
        pixel = where(self._is_unclipped, pixel, maximum(pixel, 0))
        area = maximum(area, area * exposure.below(old_mean, _BELOW_CLIP * exposure.ceiling))
        pixel, area = (where(self._is_black, minimum(each, 0), each) for each in (pixel, area))

        tolerance = _LEAST_TOLERANCE**2 + minimum(mismatch, _MOST_TOLERANCE) ** 2
        if exposure.crosstalk is not None:
            highest = floating(minimum(brightest(new_mean), exposure.ceiling)) * (1 / exposure.ceiling)
            tolerance += exposure.crosstalk**2 * highest**4
        tolerance /= 4  # a root is off by half as large a share
        squared, (read, shot) = floating(maximum(old_mean, new_mean)) ** 2, exposure.noise
        variance = read + squared * (shot + squared * tolerance)  # times `squared`
        squares = floating(pixel * math.sqrt(_PIXEL_WEIGHT)) ** 2 + floating(area) ** 2
        error = reduce(operator.add, channels(squares * squared * rough_reciprocal(variance))) / 3
        excess = clip(error * floating(weight) - _ERROR_THRESHOLD, 0, 1 / _LEAST_TRUST)
        return minimum(self._narrowed(excess * rough_reciprocal(1 + excess) / (1 - _LEAST_TRUST)), 1)

    def alone(self, highlights: Value) -> Value:
        """What the frame shows by itself. `highlights` is the likely level of what it clips."""
        exposure, old, new, new_mean = self._exposure, self._old, self._new, self._new_mean
        # Lee's filter: the mean of the 3 x 3, unless the pixel stands out from the noise.
        detail = floating(mean_of(abs(self._codes - self._mean_codes)))
        smoothing = self._narrowed(flatness(detail * (1 / (_DETAIL_SIGMAS * exposure.code_noise))))
        reading = debiased(mix(new, new_mean, smoothing), new_mean, exposure.bias)
        if exposure.crushed is None:
            reading = where(self._is_black, minimum(old, new), reading)
        else:
            codes_above = mix(self._codes, self._mean_codes, smoothing) - join(*exposure.black)
            reading = _near_black(reading, old, codes_above, join(*exposure.crushed))

        # A channel that is still clipped is taken to have fallen with the others, or it would tint the pixel.
        fall = maximum(brightest(where(self._is_unclipped, old - reading, 0)), 0)
        bound, (maybe, surely) = maximum(old - fall, new + _OVERSHOOT * maximum(new - old, 0)), _UNCOVERED
        before = floating(brightest(maximum(old, self._old_mean))) * (1 / exposure.ceiling)
        uncovered = self._narrowed(clip((before - maybe) * (1 / (surely - maybe)), 0, 1))
        # While any channel is unclipped, the others are not far above their clip level.
        is_coloured = brightest(exposure.is_unclipped(self._mean_codes))
        return where(self._is_unclipped, reading, mix(bound, highlights, where(is_coloured, 0, uncovered)))


def flatness(detail: Value) -> Value:
    """1 where there is no detail, a half at 1, and then soon 0."""
    return rough_reciprocal(1 + detail**4)


def mean_of(value: Value) -> Value:
    """Of three channels, or one. Each is divided first, to keep within the range of fixed point."""
    return reduce(operator.add, channels(value * (1 / 3))) if len(channels(value)) == 3 else value


def _near_black(reading: Value, old: Value, codes_above: Value, crushed: Value) -> Value:
    """For a camera whose first codes already stand for much light, so that coding errors would outline edges.

    Such errors are mostly in colour, so a reading counts only as far as the mean of the channels is above
    black. A channel that is still black is taken to have risen with the others.
    """
    is_read = codes_above > 0
    rise = maximum(brightest(where(is_read, reading - old, 0)), 0)
    seen = clip(mean_of(codes_above) * (1 / _CLEAR_OF_BLACK), 0, 1)
    bound = minimum(old, where(is_read, reading, crushed))
    return mix(bound, where(is_read, reading, minimum(old + rise, crushed)), seen)
