"""The joint maximum-likelihood estimate of radiance, by Levenberg-Marquardt (Ali & Mann, section 3.1).

The paper minimises the sum over exposures of ((f_i - f(k_i q)) / sigma_i)^2, with each sigma fixed by the
reading. That favours readings that noise happened to darken. Here a residual is the integral of
d(radiance) / sigma from the reading to the model, which is the same wherever sigma is constant and has
unit variance where it is not. A clipped reading has no residual once the model has clipped too.
"""

import math
from collections.abc import Sequence

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.noise import noise
from hdrvideo.compute.jit import kernel
from hdrvideo.compute.threads import in_parallel

# The search is over log2 of radiance, and the integrals are tabulated there: the ends in stops, which hold
# the widest bracket with room for its shadows, and the samples in each stop.
_LOWEST, _HIGHEST, _PER_STOP = -56, 36, 64
_TOLERANCE_STOPS = 2e-5  # finer than a 16-bit code
_MAX_ITERATIONS = 100  # only a guard: cells converge long before
_SURVEY_POINTS, _SURVEY_STOPS = 10, 12  # a coarse search for other minima, over the range of one exposure
_AGREEMENT_COST = 4.0  # squared standard deviations: below two, no other minimum is worth looking for


def estimate(
    profile: Profile,
    channel: int,
    readings: np.ndarray,
    ev: Sequence[float],
    members: Sequence[Sequence[float]] | None = None,
) -> np.ndarray:
    """The most likely radiance at ev 0. `readings` has the radiance of each exposure on its last axis.

    `members` is for inputs that are merges themselves, as in `noise`.
    """
    grid = np.exp2(np.arange(_LOWEST * _PER_STOP, _HIGHEST * _PER_STOP + 1) / _PER_STOP)
    steps = np.diff(grid, prepend=0)
    middles = grid - steps / 2
    curves = np.array(
        [np.cumsum(steps / noise(profile, channel, middles, m)) for m in members or [(0,)] * len(ev)]
    )
    flat = np.array(readings, np.float32, order="C").reshape(-1, len(ev))
    radiance, ceiling = np.empty(len(flat), np.float32), np.float32(profile.response[channel, -1])
    stops = np.array(ev, np.float64)
    in_parallel(
        lambda a, b: _solve_all(curves, stops, ceiling, flat[a:b], radiance[a:b]), len(flat), grain=4096
    )
    return radiance.reshape(readings.shape[:-1])


def merge_directly(profile: Profile, frames: Sequence[np.ndarray], ev: Sequence[float]) -> np.ndarray:
    """The paper's "direct calculation": solve every pixel from all its exposures at once. Slow and exact."""
    readings = np.stack([profile.light(frame) for frame in frames], axis=-1)
    solved = [estimate(profile, channel, readings[..., channel, :], ev) for channel in range(3)]
    return np.minimum(np.stack(solved, axis=-1), 1)


@kernel
def _solve_all(
    curves: np.ndarray, stops: np.ndarray, ceiling: np.float32, readings: np.ndarray, out: np.ndarray
) -> None:
    count = len(stops)
    targets, alone, clipped = np.empty(count), np.empty(count), np.empty(count, np.bool_)
    for cell in range(len(out)):
        low, high, start, steepest = math.inf, -math.inf, 0, -1.0
        for i in range(count):
            reading = readings[cell, i]
            position = math.log2(reading) if reading > 2.0**_LOWEST else float(_LOWEST)
            targets[i], slope = _on_curve(curves, i, position)
            alone[i] = position - stops[i] if position > _LOWEST else _LOWEST
            clipped[i] = reading >= ceiling
            low, high = min(low, alone[i]), max(high, alone[i])
            if slope > steepest and not clipped[i]:
                start, steepest = i, slope
        # Every minimum lies between the estimates of the exposures taken alone. Where they are all
        # bounds, the highest bound is the least radiance that fits.
        best = high
        if steepest >= 0:
            best = alone[start]
            least = _fit(curves, stops, targets, clipped, best)[0]
            # Readings that contradict each other can leave several minima, so search coarsely first.
            for turn in range(_SURVEY_POINTS if least > _AGREEMENT_COST else 0):
                x = high - min(high - low, _SURVEY_STOPS) * turn / (_SURVEY_POINTS - 1)
                cost = _fit(curves, stops, targets, clipped, x)[0]
                if cost < least:
                    best, least = x, cost
            best = _descend(curves, stops, targets, clipped, best, low, high)
        out[cell] = 2.0**best if best > _LOWEST else 0.0


@kernel
def _descend(
    curves: np.ndarray,
    stops: np.ndarray,
    targets: np.ndarray,
    clipped: np.ndarray,
    x: float,
    low: float,
    high: float,
) -> float:
    """Levenberg-Marquardt in one variable."""
    cost, gradient, curvature = _fit(curves, stops, targets, clipped, x)
    damping = 1e-3
    for _ in range(_MAX_ITERATIONS):
        trial = min(max(x - gradient / (curvature * (1 + damping) + 1e-300), low), high)
        if abs(trial - x) < _TOLERANCE_STOPS:
            break
        trial_cost, trial_gradient, trial_curvature = _fit(curves, stops, targets, clipped, trial)
        if trial_cost < cost:
            x, cost, gradient, curvature = trial, trial_cost, trial_gradient, trial_curvature
            damping *= 0.1
        else:  # go at most half as far, however far the step had overshot its bounds
            damping = max(damping, 2 * abs(gradient / (curvature * (trial - x) + 1e-300)) - 1)
    return x


@kernel
def _fit(
    curves: np.ndarray, stops: np.ndarray, targets: np.ndarray, clipped: np.ndarray, x: float
) -> tuple[float, float, float]:
    """r.r, J.r and J.J."""
    cost = gradient = curvature = 0.0
    for i in range(len(stops)):
        value, slope = _on_curve(curves, i, x + stops[i])
        residual = value - targets[i]
        if residual < 0 or not clipped[i]:
            cost += residual * residual
            gradient += slope * residual
            curvature += slope * slope
    return cost, gradient, curvature


@kernel
def _on_curve(curves: np.ndarray, which: int, x: float) -> tuple[float, float]:
    """The value and the slope."""
    place = (x - _LOWEST) * _PER_STOP
    index = min(max(int(place), 0), curves.shape[1] - 2)
    rise = curves[which, index + 1] - curves[which, index]
    return curves[which, index] + (place - index) * rise, rise * _PER_STOP
