"""A smooth, rising response for each channel, fitted to matched codes.

The unknown is the logarithm of the local exponent, d log(radiance) / d log(signal), at a row of knots.
Whatever its values the curve rises, and a constant is a plain gamma. One exposure ratio leaves a
periodic ripple undecided, so a Gaussian prior asks for the smoothest curve, alike in every channel.
"""

from functools import cache

import numpy as np

from hdrvideo.calibration.comparagram import Matches
from hdrvideo.calibration.curve import GRID, LOG_GRID, Curve, locate, spread_out

MID_TONES = np.array([0.3, 0.8])  # the signals between which "the exponent" is measured
USUAL_EXPONENT = 2.2  # that of sRGB and of most video
_KNOTS = 24  # about ten codes apart in the mid-tones, and closer at the toe and the shoulder
# Every point has full weight in the first rounds, or a camera far from the start would be all outliers.
_PLAIN_ROUNDS, _MAX_ROUNDS = 5, 40
_STEP_PRIOR_STOPS = 4.0  # a standard deviation so wide that it only holds steps which no pixel measures
_CONSTRAINT_WEIGHT = 1e8  # an inverse variance far above that of any match
_MAX_MOVE, _CONVERGED = 0.7, 3e-3  # changes of a log exponent in one round: a doubling, and 0.3%
_MIN_STEP_STOPS = 0.5  # an error is taken relative to its step, or to this if the step is smaller
_OUTLIER_SIGMAS = 2.5  # a point this far off has half its weight
_SIGMA_PER_MEDIAN = 1.5  # of absolute errors, in a normal distribution
# The prior's standard deviations, for the log exponents and for their first and second differences.
_SPREADS = ((0, 3.0), (1, 0.3), (2, 0.05))
_UNSEEN_SPREAD = 0.002  # the same for first differences above the brightest match: next to nothing
# How far one channel may differ, as cameras use one curve for all: in log exponent, and as a share of those.
_OWN_LEVEL, _OWN_SHAPE = 0.02, 0.03


def mid_exponent(curve: Curve) -> float:
    """The exponent of the plain gamma with the same mid-tone contrast, averaged over the channels."""
    return float(
        np.diff(curve.stops(MID_TONES, np.arange(3)[:, None])).mean() / np.diff(np.log2(MID_TONES))[0]
    )


def fit_spline(matches: Matches, steps: np.ndarray, exponent: float | None = None) -> Curve:
    """The response, given the stops between each pair of exposures and, if it is assumed, the exponent."""
    return _fit(matches, steps, _CONSTRAINT_WEIGHT, exponent)[0]


def fit_spline_and_steps(matches: Matches, guess: np.ndarray, exponent: float) -> tuple[Curve, np.ndarray]:
    """The response and the steps. Pixels give only their product, so the mid-tone exponent is held."""
    return _fit(matches, guess, _STEP_PRIOR_STOPS**-2, exponent)


def _fit(
    matches: Matches, guess: np.ndarray, guess_weight: float, exponent: float | None
) -> tuple[Curve, np.ndarray]:
    """Gauss-Newton, weighting the points afresh in each round."""
    size = 3 * _KNOTS
    start = np.concatenate([np.full(size, np.log(exponent or USUAL_EXPONENT)), guess])
    prior = np.diag(np.full(len(start), guess_weight))
    prior[:size, :size] = _precision() + _plain_gamma_above(matches.long.max(initial=0))
    ends, mid_ends = (locate(matches.short), locate(matches.long)), [locate(np.full(3, x)) for x in MID_TONES]
    unknowns, blocks = start.copy(), _blocks(matches)
    for done in range(_MAX_ROUNDS):
        curve, derivative = _curve(unknowns[:size])
        step = unknowns[size:][matches.pair]
        errors = matches.gaps(curve) - step
        uncertainty = matches.uncertainty(curve)
        weights = uncertainty**-2 if done < _PLAIN_ROUNDS else _robust_weights(errors, uncertainty)
        # Errors count in proportion to their step, or flattening the curve would look like a better fit.
        by_step = -np.clip(1 + errors * step / np.maximum(step**2, _MIN_STEP_STOPS**2), 0.5, 1.5)
        jacobian = np.column_stack([_across(derivative, matches.channel, *ends), by_step])
        normal, gradient = prior.copy(), prior @ (unknowns - start)
        for rows, columns in blocks:
            weighted = jacobian[rows].T * weights[rows]
            normal[np.ix_(columns, columns)] += weighted @ jacobian[rows]
            gradient[columns] += weighted @ errors[rows]
        if exponent:
            row = _across(derivative, np.arange(3), *mid_ends).ravel() / (3 * np.diff(np.log2(MID_TONES)))
            normal[:size, :size] += _CONSTRAINT_WEIGHT * np.outer(row, row)
            gradient[:size] += _CONSTRAINT_WEIGHT * row * (mid_exponent(curve) - exponent)
        move = np.linalg.solve(normal, -gradient)
        reach = np.abs(move[:size]).max()
        unknowns += move * min(1, _MAX_MOVE / max(reach, 1e-9)) * (1 if done < _MAX_ROUNDS // 2 else 0.5)
        if done >= _PLAIN_ROUNDS and np.abs(move).max() < _CONVERGED:
            break
    return _curve(unknowns[:size])[0], unknowns[size:]


def _plain_gamma_above(top: float) -> np.ndarray:
    """A prior for dark scenes, whose matches end at `top`: the toe's bend stops there."""
    unseen = np.linspace(0, 1, _KNOTS)[1:] > (spread_out(np.array(top)) if top < MID_TONES[1] else 1)
    changes = np.diff(np.eye(_KNOTS), axis=0)[unseen] / _UNSEEN_SPREAD
    return np.kron(np.eye(3), changes.T @ changes)


def _blocks(matches: Matches) -> list[tuple[np.ndarray, np.ndarray]]:
    """The points of each pair and channel, and the unknowns that they touch.

    Products of this size stay on one BLAS thread; one large product stalls when the cores are busy.
    """
    labels = 3 * matches.pair + matches.channel
    return [
        (
            np.flatnonzero(labels == label),
            np.append(label % 3 * _KNOTS + np.arange(_KNOTS), 3 * _KNOTS + label // 3),
        )
        for label in np.unique(labels)
    ]


def _robust_weights(errors: np.ndarray, uncertainty: np.ndarray) -> np.ndarray:
    """Cauchy weights, eased when the footage as a whole is less consistent than its error bars say."""
    uncertainty = uncertainty * max(1.0, _SIGMA_PER_MEDIAN * float(np.median(np.abs(errors) / uncertainty)))
    return 1 / (uncertainty**2 + (errors / _OUTLIER_SIGMAS) ** 2)


def _curve(log_exponents: np.ndarray) -> tuple[Curve, np.ndarray]:
    """The curve, and the derivative of its table by each knot: RGB x grid x knots."""
    rises = np.exp(log_exponents.reshape(3, -1) @ _basis().T) * np.diff(LOG_GRID) / np.log(2)
    table = np.pad(np.cumsum(rises, axis=1), ((0, 0), (1, 0)))
    return Curve(table), np.pad(np.cumsum(rises[..., None] * _basis(), axis=1), ((0, 0), (1, 0), (0, 0)))


def _across(derivative: np.ndarray, channel: np.ndarray, *ends: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """The derivative, by its channel's knots, of the stops from one located signal to another."""
    low, high = (
        (1 - along[:, None]) * derivative[channel, index] + along[:, None] * derivative[channel, index + 1]
        for index, along in ends
    )
    return high - low


@cache
def _basis() -> np.ndarray:
    """The share of each knot in each interval of the grid."""
    position = (_KNOTS - 1) * spread_out(np.sqrt(GRID[1:] * GRID[:-1]))
    return np.maximum(1 - np.abs(position[:, None] - np.arange(_KNOTS)), 0)


@cache
def _precision() -> np.ndarray:
    """The prior's inverse covariance: a shape that the channels share, plus a little of their own."""
    same = np.eye(_KNOTS)
    shared = np.linalg.inv(
        sum(
            np.diff(same, order, axis=0).T @ np.diff(same, order, axis=0) / spread**2
            for order, spread in _SPREADS
        )
    )
    return np.linalg.inv(
        np.kron(np.ones((3, 3)), shared) + np.kron(np.eye(3), _OWN_LEVEL**2 + _OWN_SHAPE**2 * shared)
    )
