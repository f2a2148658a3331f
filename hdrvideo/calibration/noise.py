"""Noise from the width of the comparagrams (Ali and Mann, section 3.1).

A comparagram's inter-quartile range mixes the noise of two exposures. Fitting read, photon and coding
noise to it both separates the two and smooths the estimate.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.calibration.samples import CODE, Samples

_IQR_PER_SIGMA = 1.349  # in a normal distribution
_BANDS, _MIN_PATCHES = 12, 40  # bands of brightness, and the fewest patches that give a band's quartiles
_TOP_SIGNAL = 0.97  # the bands end here, because clipping cuts off the noise above
_FLAT_SHARE = 0.4  # of a band's patches are used: in the rest, texture and misalignment pass for noise
# A weight against coding variance. On a straight toe it looks like read noise, which is the likelier.
_CODING_PENALTY = 0.2 / CODE**2
_NEAR_CLIP_NOISE = 0.15  # of the radiance: enough for the next shorter exposure to outweigh it
_HIDDEN_CODING_NOISE = 1.5 * CODE  # what a codec may add without making neighbouring pixels differ


def measure_noise(
    brackets: Sequence[Samples], ev: Sequence[np.ndarray], profile: Profile, scatter: float
) -> np.ndarray:
    """The `noise` for a profile with the right response and levels. `scatter` is as in `CodeLevels`."""
    code_step = max(samples.code_step for samples in brackets)
    codes = np.linspace(profile.black, profile.clip, profile.response.shape[1], axis=1)
    sources = [  # how read, photon and coding noise grow with the signal
        np.stack([np.ones_like(radiance), radiance, _slope(radiance, codes[channel], code_step) ** 2])
        for channel, radiance in enumerate(profile.response)
    ]
    widths = [
        width
        for samples, stops in zip(brackets, ev, strict=True)
        for frame, ratio in enumerate(2 ** np.diff(stops))
        for channel in range(3)
        if ratio >= 1
        for width in _widths(samples, frame, channel, ratio, codes[channel], sources[channel])
    ]
    # One fit for all channels weights the exposures alike in each, so that ghosts have no colour.
    variance = _source_variances(np.reshape(widths, (-1, 4)), code_step**2 / 12) @ np.array(sources)
    if scatter > code_step / 2:  # a reading just short of the clip level may be a clipped one, scattered
        near_clip = np.maximum(1 - (codes[:, -1:] - codes) / (3 * scatter), 0)
        variance += (_NEAR_CLIP_NOISE * near_clip * profile.response) ** 2
    # A reading of black may be any radiance up to the first code's, which is a lot when blacks are crushed.
    first_code_radiance = profile.light(profile.black + code_step)[:, None]
    fade = np.clip(2 - (codes - codes[:, :1]) / code_step, 0, 1)
    return np.maximum(np.sqrt(variance), first_code_radiance * fade / 2)


def _slope(radiance: np.ndarray, codes: np.ndarray, code_step: float) -> np.ndarray:
    """Radiance for each unit of code, over a code to either side."""
    reach = max(code_step, codes[1] - codes[0])
    low, high = np.maximum(codes - reach, codes[0]), np.minimum(codes + reach, codes[-1])
    return (np.interp(high, codes, radiance) - np.interp(low, codes, radiance)) / (high - low)


def _widths(
    samples: Samples,
    frame: int,
    channel: int,
    ratio: float,
    codes: np.ndarray,
    sources: np.ndarray,
) -> Iterator[np.ndarray]:
    """For each band of the longer exposure: what each source adds to the variance, then the variance."""
    radiance, pair = sources[1], (slice(frame, frame + 2), channel)
    centre, median, detail = samples.centre[pair], samples.median[pair], samples.detail[pair]
    roughness = samples.roughness[pair].sum(axis=0)
    bands = np.floor(_BANDS * (median[1] - codes[0]) / (_TOP_SIGNAL * (codes[-1] - codes[0]))).astype(
        np.int16
    )
    for band in range(_BANDS):
        members = np.flatnonzero(bands == band)
        if len(members) < _MIN_PATCHES:
            continue
        flat = members[roughness[members] <= _quantiles(roughness[members], _FLAT_SHARE)]
        long = np.interp(_quantiles(median[1, flat], 0.5), codes, radiance)
        if long / ratio < np.interp(codes[0] + samples.code_step, codes, radiance):
            continue  # the shorter exposure reads black, which has no width
        at_short, at_long = (
            np.array([np.interp(x, radiance, row) for row in sources]) for x in (long / ratio, long)
        )
        shares = at_short + at_long / ratio**2
        readings = np.interp(centre[:, flat], codes, radiance)
        # Motion widens a comparagram, but hardly touches the differences between neighbouring pixels.
        grain = at_short[2] ** 0.5 * detail[0, flat] - at_long[2] ** 0.5 * detail[1, flat] / ratio
        limit = _variance(grain) + shares[2] * _HIDDEN_CODING_NOISE**2
        yield np.append(shares, min(_variance(readings[0] - readings[1] / ratio), limit))


def _source_variances(widths: np.ndarray, rounding: float) -> np.ndarray:
    """The variance of each source, by least relative error. Coding noise is at least that of rounding."""
    floor = np.array([0, 0, rounding])
    if not len(widths):
        return floor + np.array([0, 0, CODE**2])
    shares, variance = widths[:, :3], np.maximum(widths[:, 3], widths[:, 2] * rounding)
    variances, expected = floor, variance
    for _ in range(4):
        scale = np.maximum(expected, np.sqrt(expected * variance))  # a band full of ghosts counts for less
        equations = np.vstack([shares / scale[:, None], [0, 0, _CODING_PENALTY]])
        variances = floor + _non_negative_fit(equations, np.append((variance - shares @ floor) / scale, 0))
        expected = shares @ variances
    return variances


def _non_negative_fit(equations: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Least squares on each subset of the few unknowns. Importing scipy's `nnls` would take half a second."""
    norms = np.maximum(np.linalg.norm(equations, axis=0), np.finfo(float).tiny)
    fits = [
        np.linalg.lstsq(equations / norms * is_free, values, rcond=None)[0].clip(0) * is_free / norms
        for is_free in product((0, 1), repeat=len(norms))
    ]
    return min(fits, key=lambda fit: float(np.linalg.norm(equations @ fit - values)))


def _variance(values: np.ndarray) -> float:
    low, high = _quantiles(values, np.array([0.25, 0.75]))
    return float(((high - low) / _IQR_PER_SIGMA) ** 2)


def _quantiles(values: np.ndarray, ranks: np.ndarray | float) -> np.ndarray:
    """Like `np.quantile`, whose overhead would be most of the time spent here."""
    return np.sort(values)[np.asarray(ranks * len(values), np.intp)]
