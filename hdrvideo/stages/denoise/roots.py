"""An exposure in the units of the history: the square root of radiance, in which photon noise is even."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from hdrvideo.calibration.profile import NEAR_CLIP, Profile
from hdrvideo.compute import channels, join, maximum, minimum, mix, sqrt
from hdrvideo.compute.maths import Number, polynomial
from hdrvideo.stages.denoise.sensor import Sensor

_DEGREES = (3, 4, 5, 6, 7)
_FIT_SIGMAS = 0.5  # standard deviations: a smaller error in the response is lost in the noise
_LEAST_NOISE_STEPS = 8  # of 15 bits, in one standard deviation
_RAMP, _RAMP_SHARE = (
    1 / 256,
    1 / 8,
)  # its width in fixed point, which needs a constant; and of a limit, at most
_HALF_NORMAL_MEAN = 0.4  # standard deviations: what noise around zero averages once it is clipped at zero
_BIAS_REACH = 1.1  # standard deviations: the bias is taken to fall in a line, to nothing here


def root_of(radiance: Number, offset: Number) -> Number:
    """Anscombe's transform, from 0 to 1. With the offset, read noise is even too."""
    return sqrt(radiance * (1 / (1 + offset)) + offset / (1 + offset))


def radiance_of(root: Number, offset: Number) -> Number:
    return root**2 * (1 + offset) - offset


class Exposure(NamedTuple):
    """One exposure of a bracket. Levels are roots, unless they are said to be code values.

    A queue sees its numbers as Values.

    Attributes:
        offset: For `root_of`.
        black: For each channel, the code value below which a reading is only an upper bound.
        clip: Likewise, the code value from which it is only a lower bound.
        overlap: Likewise, the code value up to which a longer exposure records the same light.
        crushed: The level at `black`, if the camera hides most of that in its lowest code.
        ceiling: The level at which it clips.
        response: For `level`: RGB coefficients for each power, lowest first.
        noise: A reading's variance is the first over its level squared, plus the second.
        code_noise: The typical standard deviation of a code value.
        crosstalk: The share by which clipping in one channel makes the others' radiance wrong, if it does.
        limits: The level at which each exposure but the shortest leaves the merge, lowest first.
        shares: How much of a merge's information this exposure gives below each limit, and above the last.
        merge_noise: Likewise, the standard deviation of a merge.
        bias, merge_bias: For `debiased`, of a reading and of a merge.
        fits_15_bits: Whether the whole bracket can be computed in fixed point.
    """

    offset: Number
    black: Sequence[Number]
    clip: Sequence[Number]
    overlap: Sequence[Number]
    crushed: Sequence[Number] | None
    ceiling: Number
    response: Sequence[Sequence[Number]]
    noise: Sequence[Number]
    code_noise: Number
    crosstalk: Number | None
    limits: Sequence[Number]
    shares: Sequence[Number]
    merge_noise: Sequence[Number]
    bias: Sequence[Number]
    merge_bias: Sequence[Number]
    fits_15_bits: bool = False

    def level(self, codes: Number) -> Number:
        """The polynomial is centred and halved, to keep its terms within the range of fixed point."""
        return polynomial((codes - 0.5) * 2, [join(*term) for term in self.response]) * 2

    def doubted(self, share: float) -> "Exposure":
        """With `black` raised this far to `overlap`, so that it does not contradict a longer exposure."""
        black = mix(np.array(self.black), np.array(self.overlap), share)
        return self._replace(black=black.tolist(), crushed=self.crushed and self.level(black).tolist())

    def is_unclipped(self, codes: Number) -> Number:
        return codes < join(*self.clip)

    def below(self, level: Number, limit: Number) -> Number:
        """1 under the limit, and 0 from it on. A step would amplify the rounding by which two runs differ."""
        slope = 1 / _RAMP if self.fits_15_bits else 1 / (_RAMP_SHARE * limit)
        return minimum(maximum(limit - level, 0) * slope, 1)

    def by_level(self, level: Number, values: Sequence[Number]) -> Number:
        """Of values that go with `shares`, the one for this level."""
        level, chosen = level if self.crosstalk is None else reduce(maximum, channels(level)), values[-1]
        for limit, value in reversed([*zip(self.limits, values, strict=False)]):
            chosen = mix(chosen, value, self.below(level, limit))
        return chosen


def debiased(reading: Number, level: Number, bias: Sequence[Number]) -> Number:
    """Near black, a reading of this level is too bright on average, because its noise is clipped."""
    reach, slope = bias
    return reading - maximum(reach - level, 0) * slope


def exposures_of(profile: Profile, ev: Sequence[float]) -> list[Exposure]:
    """One for each slot."""
    sensor, gains = Sensor(profile), [2.0**stops for stops in ev]
    merges = [sorted(gains)[:count] for count in range(len(ev), 0, -1)]
    offset = float(sensor.read / sensor.shot / max(gains))
    scale = 1 / (4 * (1 + offset))  # from the variance of radiance, over that radiance, to that of its root

    def bias(gain: float) -> tuple[float, float]:
        sigma = math.sqrt(sensor.read) / gain
        black, mean, reach = root_of(np.array([0, _HALF_NORMAL_MEAN, _BIAS_REACH]) * sigma, offset).tolist()
        return reach, (mean - black) / (reach - black)

    def exposure(gain: float, response: np.ndarray) -> Exposure:
        read, shot = sensor.read / gain**2, sensor.shot / gain
        longer = min((other for other in gains if other > gain), default=math.inf)
        return Exposure(
            offset=offset,
            black=sensor.black.tolist(),
            clip=sensor.codes[:, -1].tolist(),
            overlap=np.maximum(profile.codes(np.full(3, gain / longer)), sensor.black).tolist(),
            crushed=root_of(sensor.darkest / gain, offset).tolist() if sensor.is_crushing else None,
            ceiling=float(root_of(1 / gain, offset)),
            response=response.tolist(),
            noise=(max(read - shot * offset, 0) * scale / (1 + offset), shot * scale),
            code_noise=sensor.code_noise,
            crosstalk=2**profile._crosstalk - 1 or None,
            limits=[float(root_of(NEAR_CLIP[0] / merge[-1], offset)) for merge in merges[:-1]],
            shares=[gain / sum(merge) * (gain <= merge[-1]) for merge in merges],
            merge_noise=[math.sqrt(sensor.shot / sum(merge) * scale) for merge in merges],
            bias=bias(gain),
            merge_bias=bias(max(gains)),
        )

    exposures = [*map(exposure, gains, _responses(sensor, gains, offset))]
    fits = _fit_in_15_bits(exposures)
    return [each._replace(fits_15_bits=fits) for each in exposures]


def _fit_in_15_bits(exposures: Sequence[Exposure]) -> bool:
    """Noise must be well above the rounding, limits above the ramp, and `Exposure.level` within range."""
    x = np.linspace(-1, 1, 65)[:, None]
    responses = [[*np.array(each.response)] for each in exposures]
    terms = [response[start:] for response in responses for start in range(len(response))]
    is_in_range = all(max(abs(polynomial(x, rest)).max(), abs(rest[0]).max()) < 1 for rest in terms)
    steps = 2**15 * math.sqrt(min(each.noise[1] for each in exposures))
    return bool(is_in_range and steps > _LEAST_NOISE_STEPS and _RAMP_SHARE * exposures[0].limits[0] > _RAMP)


def _responses(sensor: Sensor, gains: Sequence[float], offset: float) -> np.ndarray:
    """Exposures x powers x RGB, of the lowest degree that is close enough. One degree makes one program."""
    places, scales = 2 * sensor.codes - 1, np.array(gains)[:, None, None]
    levels = root_of(sensor.radiance / scales, offset)
    sigma = sensor.sigma / scales / (2 * (1 + offset) * levels)
    for degree in _DEGREES:
        terms = places[..., None] ** np.arange(degree + 1) / sigma[..., None]
        fits = np.linalg.pinv(terms) @ (levels / sigma)[..., None]
        if np.abs((terms @ fits)[..., 0] - levels / sigma).max() < _FIT_SIGMAS:
            break
    return fits[..., 0].transpose(0, 2, 1) / 2
