"""Mann's preferred response model, f(q) = (e^b q^a / (e^b q^a + 1))^c, fitted by Levenberg-Marquardt."""

import numpy as np

from hdrvideo.calibration.comparagram import Matches
from hdrvideo.calibration.curve import GRID, Curve

_REACH = 255 / 256  # the model takes infinite light to reach 1, so full scale stops short of it
_LOG_LIMIT = 4.0  # on log a and log c: a plain gamma would send them towards infinity


def fit_preferred(matches: Matches, steps: np.ndarray) -> Curve:
    """Fit a and c for each channel. b cancels between two exposures and is left at 0."""
    return Curve(np.stack([_fit_channel(matches, steps, channel) for channel in range(3)]))


def _fit_channel(matches: Matches, steps: np.ndarray, channel: int) -> np.ndarray:
    from scipy.optimize import least_squares

    own = matches.channel == channel
    short, long, step = _REACH * matches.short[own], _REACH * matches.long[own], steps[matches.pair[own]]
    error = np.hypot(matches.long_error[own], matches.short_error[own] * long / short)
    start = np.log([1.0, 0.5])

    def residuals(logs: np.ndarray) -> np.ndarray:
        a, c = np.exp(np.clip(logs, -_LOG_LIMIT, _LOG_LIMIT))
        predicted = np.exp(-c * np.logaddexp(0, -a * np.log(2) * (_stops(short, a, c) + step)))
        return np.concatenate(
            [np.arcsinh((predicted - long) / error), logs - start]
        )  # arcsinh tames outliers

    logs = least_squares(residuals, start, method="lm", xtol=1e-4, ftol=1e-5, max_nfev=150).x
    return _stops(_REACH * GRID, *np.exp(np.clip(logs, -_LOG_LIMIT, _LOG_LIMIT)))


def _stops(signal: np.ndarray, a: float, c: float) -> np.ndarray:
    """The model's inverse: log2 q."""
    log_root = np.log(signal) / c
    return (log_root - np.log(-np.expm1(log_root))) / (a * np.log(2))
