"""Mann's preferred response model, f(q) = (e^b q^a / (e^b q^a + 1))^c, fitted by Levenberg-Marquardt."""

from collections.abc import Callable

import numpy as np

from hdrvideo.calibration.comparagram import Matches
from hdrvideo.calibration.curve import GRID, Curve

_REACH = 255 / 256  # the model takes infinite radiance to reach 1, so full scale stops short of it
_LOG_LIMIT = 4.0  # on log a and log c: a plain gamma would send them towards infinity
_CHANNEL_SPREAD = 0.02  # on the same: channels differ only where the pixels insist, or greys would be tinted
_MOST_STEPS, _LEAST_GAIN, _DIFFERENCE = 60, 1e-6, 1e-6  # the last two of the cost, and of a parameter


def fit_preferred(matches: Matches, steps: np.ndarray) -> Curve:
    """Fit a and c for each channel. b cancels between two exposures and is left at 0."""
    short, long, step = _REACH * matches.short, _REACH * matches.long, steps[matches.pair]
    error = np.hypot(matches.long_error, matches.short_error * long / short)
    start = np.log(np.repeat([1.0, 0.5], 3))

    def residuals(logs: np.ndarray) -> np.ndarray:
        a, c = _parameters(logs)[:, matches.channel]
        predicted = np.exp(-c * np.logaddexp(0, -a * np.log(2) * (_stops(short, a, c) + step)))
        apart = logs - np.repeat(logs.reshape(2, 3).mean(axis=1), 3)
        robust = np.arcsinh((predicted - long) / error)  # outliers count for less
        return np.concatenate([robust, apart / _CHANNEL_SPREAD, logs - start])

    logs = _least_squares(residuals, start)
    return Curve(_stops(_REACH * GRID, *_parameters(logs)[..., None]))


def _least_squares(residuals: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    """Importing scipy's would take most of a calibration's time."""
    errors, damping, jacobian = residuals(x), 1e-3, None
    for _ in range(_MOST_STEPS):
        if jacobian is None:
            jacobian = (
                np.array([residuals(x + step) - errors for step in _DIFFERENCE * np.eye(len(x))])
                / _DIFFERENCE
            )
        normal = jacobian @ jacobian.T
        trial = x - np.linalg.solve(normal + damping * np.diag(np.diag(normal)), jacobian @ errors)
        found = residuals(trial)
        gain = 1 - (found @ found) / max(errors @ errors, np.finfo(float).tiny)
        if gain > 0:
            x, errors, damping, jacobian = trial, found, damping / 10, None
        else:
            damping *= 10
        if abs(gain) < _LEAST_GAIN:
            break
    return x


def _parameters(logs: np.ndarray) -> np.ndarray:
    """Rows a and c, with a column for each channel."""
    return np.exp(np.clip(logs, -_LOG_LIMIT, _LOG_LIMIT)).reshape(2, 3)


def _stops(signal: np.ndarray, a: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The model's inverse: log2 q."""
    log_root = np.log(signal) / c
    return (log_root - np.log(-np.expm1(log_root))) / (a * np.log(2))
