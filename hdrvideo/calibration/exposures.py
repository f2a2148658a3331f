"""The stops between exposures: measured from the pixels, and checked against what was stated."""

import logging
from collections.abc import Sequence

import numpy as np

from hdrvideo.calibration.comparagram import Matches, match
from hdrvideo.calibration.curve import GRID, Curve
from hdrvideo.calibration.levels import CodeLevels
from hdrvideo.calibration.profile import NEAR_CLIP, Profile
from hdrvideo.calibration.samples import CODE, check_stack, sample
from hdrvideo.calibration.spline import fit_spline, fit_spline_and_steps, mid_exponent
from hdrvideo.errors import HdrVideoError

log = logging.getLogger(__name__)

_MIN_MATCHES = 6  # for a step to count as measured: two in each channel
_WARNING_STOPS = 0.25  # shutters and their rounded labels are off by less
_PLAUSIBLE_EXPONENTS = (0.8, 3.6)  # cameras have 1 to 3
_REPEAT_STOPS = 0.1  # a smaller step is a repeated exposure, which says nothing about scale
_RELIABLE_TOLERANCE = 3  # times that of the best-measured step: these steps set the common scale


def measure_ev(frames: Sequence[np.ndarray], profile: Profile) -> tuple[float, ...]:
    """Each frame's stops above the darkest, for a known camera. Frames may move, and come in any order."""
    check_stack(frames)
    order = np.argsort(sample([frames], 2_000).median.mean(axis=(1, 2)), kind="stable")
    levels = CodeLevels(profile.black, profile.clip)
    matches = match(
        [sample([[frames[i] for i in order]], 20_000)],
        levels,
        True,
        "unclipped" if profile._crosstalk else "all",
    )
    radiance = profile.light(profile.black + GRID[:, None] * (profile.clip.max() - profile.black))
    steps = _typical_gaps(matches, Curve(np.log2(radiance.T)), len(frames) - 1, below=NEAR_CLIP[0])
    if np.isnan(steps).any():
        raise HdrVideoError(
            "cannot measure the exposures: nothing is well exposed in two neighbouring frames. "
            "State the exposures, or bring them closer together."
        )
    return tuple(ev_from_steps(steps)[np.argsort(order)].tolist())


def ev_from_steps(steps: np.ndarray) -> np.ndarray:
    """Stops above the shortest exposure. That is the first, unless a step shows frames to be out of order."""
    ev = np.concatenate([[0.0], np.cumsum(steps)])
    return ev - ev.min()


def fit_unknown_steps(matches: Matches, pairs: int, exponent: float) -> tuple[Curve, np.ndarray]:
    """The response and the steps, if the mid-tones follow `exponent`. A pair with no matches gets 0."""
    guess = _typical_gaps(matches, Curve(np.tile(exponent * np.log2(GRID), (3, 1))), pairs)
    return fit_spline_and_steps(matches, np.nan_to_num(guess), exponent)


def estimate_steps(matches: Matches, pairs: int, exponent: float) -> np.ndarray:
    """The steps to merge with when none are stated."""
    steps = fit_unknown_steps(matches, pairs, exponent)[1]
    if (unknown := np.bincount(matches.pair, minlength=pairs) == 0).any():
        steps[unknown] = np.median(steps[~unknown])
        log.warning(
            "%d of the exposure steps cannot be measured, and are taken to be like the rest. "
            "State the exposures if you know them.",
            unknown.sum(),
        )
    return steps


def check_steps(matches: Matches, stated: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The steps to merge with, and the measured ones.

    Pixels tell how steps compare with each other, not their common scale, so the typical stated step
    is taken as true. A step is replaced only when the pixels clearly contradict it.
    """
    curve = fit_spline(matches, stated)
    exponent, gaps = mid_exponent(curve), _typical_gaps(matches, curve, len(stated))
    curve, measured = fit_spline_and_steps(matches, np.where(np.isnan(gaps), stated, gaps), exponent)
    tolerance = _tolerances(matches, curve, len(stated))
    reliable = (
        (tolerance <= _RELIABLE_TOLERANCE * tolerance.min())
        & np.isfinite(tolerance)
        & (np.minimum(stated, measured) > _REPEAT_STOPS)
    )
    scale = float(np.median(stated[reliable] / measured[reliable])) if reliable.any() else 1.0
    measured = np.where(np.isfinite(tolerance), measured * scale, stated)
    steps = np.where(np.abs(measured - stated) > tolerance, measured, stated)
    if np.abs(steps - stated).max() > _WARNING_STOPS:
        log.warning(
            "The stated exposures are %s stops apart, but the pixels say %s. Using those.",
            listed(stated),
            listed(steps),
        )
    if not _PLAUSIBLE_EXPONENTS[0] < exponent * scale < _PLAUSIBLE_EXPONENTS[1]:
        log.warning(
            "The stated exposures imply a response exponent of %.1f, and cameras have 1 to 3. "
            "Check them, or leave them out to have them measured.",
            exponent * scale,
        )
    return steps, measured


def listed(stops: Sequence[float] | np.ndarray) -> str:
    return ", ".join(f"{round(float(value), 2):g}" for value in stops)


def _tolerances(matches: Matches, curve: Curve, pairs: int) -> np.ndarray:
    """How far each measured step may be from the truth: twice the error of its best few matches.

    Their errors do not average out, and include a code of flare or drift in the black level.
    """
    errors = np.hypot(matches.uncertainty(curve), CODE * curve.slope(matches.short, matches.channel))
    ranked = (np.sort(errors[matches.pair == pair]) for pair in range(pairs))
    return np.array([2 * own[_MIN_MATCHES - 1] if len(own) >= _MIN_MATCHES else np.inf for own in ranked])


def _typical_gaps(matches: Matches, curve: Curve, pairs: int, below: float = np.inf) -> np.ndarray:
    """The weighted median of each pair's gaps, or NaN for a pair with no matches.

    Matches whose longer signal is not `below` count only where a pair has no others.
    """
    gaps, weights = matches.gaps(curve), matches.uncertainty(curve) ** -2
    steps = np.full(pairs, np.nan)
    for pair in np.unique(matches.pair):
        own = matches.pair == pair
        if (sure := own & (matches.long < below)).any():
            own = sure
        steps[pair] = np.quantile(gaps[own], 0.5, weights=weights[own], method="inverted_cdf")
    return steps
