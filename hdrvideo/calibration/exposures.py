"""The stops between exposures: measured from the pixels, and checked against what was stated."""

import logging
from collections.abc import Sequence

import numpy as np

from hdrvideo.calibration.comparagram import Matches, match
from hdrvideo.calibration.curve import GRID, Curve
from hdrvideo.calibration.levels import Levels
from hdrvideo.calibration.profile import Profile
from hdrvideo.calibration.samples import check_stack, sample
from hdrvideo.calibration.spline import fit_spline, fit_spline_and_steps, mid_exponent
from hdrvideo.errors import HdrVideoError

log = logging.getLogger(__name__)

_MIN_MATCHES = 4  # for a step to count as measured
_STILL_TOLERANCE_STOPS, _MOVING_TOLERANCE_STOPS = 0.04, 0.1  # well above the error of the measurement
_WARNING_STOPS = 0.25  # shutters and their rounded labels are off by less
_PLAUSIBLE_EXPONENTS = (0.8, 3.6)


def measure_ev(frames: Sequence[np.ndarray], profile: Profile) -> tuple[float, ...]:
    """Each frame's stops above the darkest, for a known camera. Frames may move, and come in any order."""
    check_stack(frames)
    order = np.argsort(sample([frames], 2_000).median.mean(axis=(1, 2)), kind="stable")
    levels = Levels(profile.black, profile.clip)
    matches = match([sample([[frames[i] for i in order]], 20_000)], levels, moving=True)
    light = profile.light(profile.black + GRID[:, None] * (profile.clip.max() - profile.black))
    steps = _typical_gaps(matches, Curve(np.log2(light.T)), len(frames) - 1)
    if np.isnan(steps).any():
        raise HdrVideoError(
            "cannot measure the exposures: nothing is well exposed in two neighbouring frames. "
            "State the exposures, or bring them closer together."
        )
    return tuple(ev_from_steps(np.maximum(steps, 0))[np.argsort(order)].tolist())


def ev_from_steps(steps: np.ndarray) -> np.ndarray:
    return np.concatenate([[0.0], np.cumsum(steps)])


def estimate_steps(matches: Matches, pairs: int, exponent: float) -> np.ndarray:
    """The steps, if the camera's mid-tones follow `exponent`."""
    guess = _typical_gaps(matches, Curve(np.tile(exponent * np.log2(GRID), (3, 1))), pairs)
    steps = fit_spline_and_steps(matches, np.nan_to_num(guess), exponent)[1]
    if (unknown := np.isnan(guess)).any():
        steps[unknown] = np.median(steps[~unknown])
        log.warning(
            "%d of the exposure steps cannot be measured, and are taken to be like the rest. "
            "State the exposures if you know them.",
            unknown.sum(),
        )
    return np.maximum(steps, 0)


def check_steps(matches: Matches, stated: np.ndarray, moving: bool) -> tuple[np.ndarray, np.ndarray]:
    """The steps to merge with, and the measured ones.

    Pixels tell how steps compare with each other, not their common scale, so the typical stated step
    is taken as true. A step is replaced only when the pixels clearly contradict it.
    """
    exponent = mid_exponent(fit_spline(matches, stated))
    measured = fit_spline_and_steps(matches, stated, exponent)[1]
    known = np.bincount(matches.pair, minlength=len(stated)) >= _MIN_MATCHES
    scales = [a / b for a, b in zip(stated[known], measured[known], strict=True) if min(a, b) > 0.1]
    scale = float(np.median(scales)) if scales else 1.0
    measured = np.where(known, np.maximum(measured * scale, 0), stated)
    off = np.abs(measured - stated)
    if off.max() > _WARNING_STOPS:
        log.warning(
            "The stated exposures are %s stops apart, but the pixels say %s. Using the pixels' figures.",
            listed(stated),
            listed(measured),
        )
    if not _PLAUSIBLE_EXPONENTS[0] < exponent * scale < _PLAUSIBLE_EXPONENTS[1]:
        log.warning(
            "The stated exposures imply a response exponent of %.1f, and cameras have 1 to 3. "
            "Check them, or leave them out to have them measured.",
            exponent * scale,
        )
    tolerance = _MOVING_TOLERANCE_STOPS if moving else _STILL_TOLERANCE_STOPS
    return measured if off.max() > tolerance else stated, measured


def listed(stops: Sequence[float] | np.ndarray) -> str:
    return ", ".join(f"{round(float(value), 2):g}" for value in stops)


def _typical_gaps(matches: Matches, curve: Curve, pairs: int) -> np.ndarray:
    """The weighted median of each pair's gaps, or NaN for a pair with no matches."""
    gaps, weights = matches.gaps(curve), matches.uncertainty(curve) ** -2
    steps = np.full(pairs, np.nan)
    for pair in np.unique(matches.pair):
        own = matches.pair == pair
        steps[pair] = np.quantile(gaps[own], 0.5, weights=weights[own], method="inverted_cdf")
    return steps
