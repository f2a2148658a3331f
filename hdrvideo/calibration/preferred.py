"""Mann's preferred response model, f(q) = (e^b q^a / (e^b q^a + 1))^c, fitted by Levenberg-Marquardt."""

import numpy as np

from hdrvideo.calibration.comparagram import Matches
from hdrvideo.calibration.curve import GRID, Curve

_REACH = 255 / 256  # the model takes infinite radiance to reach 1, so full scale stops short of it
_LOG_LIMIT = 4.0  # on log a and log c: a plain gamma would send them towards infinity
_CHANNEL_SPREAD = 0.02  # on the same: channels differ only where the pixels insist, or greys would be tinted


def fit_preferred(matches: Matches, steps: np.ndarray) -> Curve:
    """Fit a and c for each channel. b cancels between two exposures and is left at 0."""
    from scipy.optimize import least_squares

    short, long, step = _REACH * matches.short, _REACH * matches.long, steps[matches.pair]
    error = np.hypot(matches.long_error, matches.short_error * long / short)
    start = np.log(np.repeat([1.0, 0.5], 3))

    def residuals(logs: np.ndarray) -> np.ndarray:
        a, c = _parameters(logs)[:, matches.channel]
        predicted = np.exp(-c * np.logaddexp(0, -a * np.log(2) * (_stops(short, a, c) + step)))
        apart = logs - np.repeat(logs.reshape(2, 3).mean(axis=1), 3)
        robust = np.arcsinh((predicted - long) / error)  # outliers count for less
        return np.concatenate([robust, apart / _CHANNEL_SPREAD, logs - start])

    logs = least_squares(residuals, start, method="lm", xtol=1e-4, ftol=1e-5, max_nfev=200).x
    return Curve(_stops(_REACH * GRID, *_parameters(logs)[..., None]))


def _parameters(logs: np.ndarray) -> np.ndarray:
    """Rows a and c, with a column for each channel."""
    return np.exp(np.clip(logs, -_LOG_LIMIT, _LOG_LIMIT)).reshape(2, 3)


def _stops(signal: np.ndarray, a: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The model's inverse: log2 q."""
    log_root = np.log(signal) / c
    return (log_root - np.log(-np.expm1(log_root))) / (a * np.log(2))
