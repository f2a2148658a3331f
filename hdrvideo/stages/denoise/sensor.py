"""A profile as a few coefficients, which cost far less at each pixel than looking its curves up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hdrvideo.calibration.profile import NEAR_CLIP, Profile
from hdrvideo.ccrf.noise import CODING_ERROR
from hdrvideo.colour.primaries import brightest
from hdrvideo.compute import join, maximum, sqrt, where
from hdrvideo.compute.maths import Number, polynomial

_FITTED_SIGNALS = np.linspace(2 / 255, NEAR_CLIP[1], 240)  # cameras and codecs crush what is darker
_DEGREES = (3, 5, 7)
_FIT_SIGMAS = 0.5  # standard deviations: a smaller error in the response is lost in the noise
_LEAST_READ_NOISE = 1e-3  # of the noise near the clip level; it keeps black's variance above zero
_CRUSHING_RATIO = 1.5  # of the light at twice a dark code to that at the code: usually 2 or more
_HALF_NORMAL_MEAN = 0.4  # standard deviations: what noise around zero averages once it is clipped at zero
_BIAS_REACH = 1.6  # standard deviations: brighter than this, next to no noise is clipped


class Exposure(NamedTuple):
    """One exposure of a bracket, in the units of merged radiance. A queue sees its numbers as Values.

    Attributes:
        black: For each channel, the code value below which a reading is only an upper bound.
        clip: Likewise, the code value from which it is only a lower bound.
        crushed: The radiance at `black`, if the camera hides most of that in its lowest code.
        ceiling: The radiance at which it clips.
        response: For each power of the code value, lowest first, its RGB coefficients.
        noise: A reading's variance is the first, plus the second times the radiance.
        code_noise: The typical standard deviation of a code value.
        crosstalk: The share by which clipping in one channel makes the others wrong, if it does.
        limits: The radiance at which each exposure but the shortest leaves the merge, lowest first.
        shares: How much of a merge's information this exposure gives below each limit, and above the last.
        merge_noise: Likewise, the second term of a merge's variance.
        black_variance: The first term of a merge's variance.
    """

    black: Sequence[Number]
    clip: Sequence[Number]
    crushed: Sequence[Number] | None
    ceiling: Number
    response: Sequence[Sequence[Number]]
    noise: Sequence[Number]
    code_noise: Number
    crosstalk: Number | None
    limits: Sequence[Number]
    shares: Sequence[Number]
    merge_noise: Sequence[Number]
    black_variance: Number

    def radiance(self, codes: Number) -> Number:
        return polynomial(codes, [join(*term) for term in self.response])

    def is_unclipped(self, codes: Number) -> Number:
        return codes < join(*self.clip)

    def by_level(self, radiance: Number, values: Sequence[Number]) -> Number:
        """Of values that go with `shares`, the one for this radiance."""
        level, chosen = radiance if self.crosstalk is None else brightest(radiance), values[-1]
        for limit, value in reversed([*zip(self.limits, values, strict=False)]):
            chosen = where(level < limit, value, chosen)
        return chosen

    def merge_variance(self, radiance: Number) -> Number:
        return self.black_variance + radiance * self.by_level(radiance, self.merge_noise)


def exposures_of(profile: Profile, ev: Sequence[float]) -> list[Exposure]:
    """One for each slot."""
    codes = profile.black + _FITTED_SIGNALS[:, None] * (profile.clip - profile.black)
    radiance = profile.light(codes).T
    sigma = np.array(
        [np.interp(*rows) for rows in zip(radiance, profile.response, profile.noise, strict=True)]
    )
    response, (read, shot) = _response(codes.T, radiance, sigma), _noise(radiance, sigma)
    code_noise = float(np.median(sigma * np.gradient(codes.T, axis=1) / np.gradient(radiance, axis=1)))
    black = codes[0] + CODING_ERROR
    darkest = profile.light(black)
    is_crushing = profile.light(2 * black - profile.black).sum() < _CRUSHING_RATIO * darkest.sum()
    gains = [2.0**stops for stops in ev]
    merges = [sorted(gains)[:count] for count in range(len(ev), 0, -1)]
    return [
        Exposure(
            black=black.tolist(),
            clip=codes[-1].tolist(),
            crushed=(darkest / gain).tolist() if is_crushing else None,
            ceiling=1 / gain,
            response=(response / gain).tolist(),
            noise=(read / gain**2, shot / gain),
            code_noise=code_noise,
            crosstalk=2**profile._crosstalk - 1 or None,
            limits=[NEAR_CLIP[0] / merge[-1] for merge in merges[:-1]],
            shares=[gain / sum(merge) * (gain <= merge[-1]) for merge in merges],
            merge_noise=[shot / sum(merge) for merge in merges],
            black_variance=read / max(gains) ** 2,
        )
        for gain in gains
    ]


def debiased(reading: Number, radiance: Number, black_variance: Number) -> Number:
    """Near black, a reading of this radiance is too bright on average, because its noise is clipped."""
    sigma = sqrt(black_variance)
    root = sqrt(_HALF_NORMAL_MEAN * sigma)
    return reading - maximum(root - radiance * (root / (_BIAS_REACH * sigma)), 0) ** 2


def _response(codes: np.ndarray, radiance: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """The polynomial of the lowest degree that is close enough."""
    for degree in _DEGREES:
        terms = codes[..., None] ** np.arange(degree + 1)
        fits = np.array([_fit(*channel) for channel in zip(terms, radiance, 1 / sigma, strict=True)])
        if (np.abs(np.einsum("cnp,cp->cn", terms, fits) - radiance) < _FIT_SIGMAS * sigma).all():
            break
    return fits.T


def _noise(radiance: np.ndarray, sigma: np.ndarray) -> tuple[float, float]:
    """Read and photon noise."""
    is_usual = NEAR_CLIP[0] > _FITTED_SIGNALS
    levels, variance = radiance[:, is_usual].ravel(), sigma[:, is_usual].ravel() ** 2
    read, shot = _fit(levels[:, None] ** np.arange(2), variance, 1 / variance)
    read = max(read, _LEAST_READ_NOISE**2 * variance.max())
    return read, max(shot, read)


def _fit(terms: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(terms * weights[:, None], values * weights, rcond=None)[0]
