"""Debevec and Malik's response recovery, with Heade's automatic sampling (his section 3.4.3)."""

from collections.abc import Sequence

import numpy as np

from hdrvideo.calibration.curve import GRID, Curve
from hdrvideo.calibration.levels import CodeLevels
from hdrvideo.calibration.samples import Samples

_BANDS, _PER_BAND = 32, 24  # bands of brightness, and points in each: three for every 8-bit code
_MIN_EXPONENT = 0.05  # nothing in the equations makes the curve rise, so its slope is held above this
_SMOOTHNESS = 30.0  # lambda, for each equation that an average code has
_NODES = np.arange(256) / 255
_HAT = np.minimum(_NODES, 1 - _NODES)


def fit_debevec(
    brackets: Sequence[Samples], ev: Sequence[np.ndarray], levels: CodeLevels, moving: bool
) -> Curve:
    """Solve for the log radiance of each of 256 codes, one channel at a time."""
    rows = []
    for channel in range(3):
        normal, target = np.zeros((256, 256)), np.zeros(256)
        for samples, stops in zip(brackets, ev, strict=True):
            codes = _choose(samples, channel, moving)
            nodes = np.rint(255 * np.clip(levels.signal(codes, channel), 0, 1)).astype(int)
            weights = np.where(codes < levels.clip[channel] - samples.code_step / 2, _HAT[nodes], 0) ** 2
            _add_equations(normal, target, nodes, weights, stops)
        rows.append(_solve(normal, target))
    return Curve(np.stack(rows))


def _choose(samples: Samples, channel: int, moving: bool) -> np.ndarray:
    """Frames x points: the flattest patches of the middle exposure, across all of its codes.

    Heade spreads his points over two bands of brightness; more bands leave no code without one.
    """
    codes = samples.median[:, channel]
    if moving:  # places do not correspond, but ranks do
        codes, order = np.sort(codes), np.random.default_rng(0).permutation(codes.shape[1])
    else:
        order = np.argsort(samples.roughness[:, channel].sum(axis=0), kind="stable")
    bands = (codes[len(codes) // 2, order] * (_BANDS - 1e-3)).astype(int)
    return codes[:, np.concatenate([order[bands == band][:_PER_BAND] for band in range(_BANDS)])]


def _add_equations(
    normal: np.ndarray, target: np.ndarray, nodes: np.ndarray, weights: np.ndarray, ev: np.ndarray
) -> None:
    """Add g(code) - log E = ev. Each point's best log E is a weighted mean, so it is eliminated."""
    total = np.maximum(weights.sum(axis=0), 1e-12)
    np.add.at(normal, (nodes, nodes), weights)
    np.add.at(normal, (nodes[:, None], nodes[None]), -weights[:, None] * weights[None] / total)
    np.add.at(target, nodes, weights * (ev[:, None] - ev @ weights / total))


def _solve(normal: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The row of a `Curve`. Smoothness is judged against log code, so that a plain gamma costs nothing."""
    normal, target, log_nodes = normal[1:, 1:], target[1:], np.log2(_NODES[1:])
    slopes = np.diff(np.eye(255), axis=0) / np.diff(log_nodes)[:, None]
    bends = np.diff(slopes, axis=0)
    normal = normal + (_SMOOTHNESS * np.trace(normal) / 255 + 1e-6) * 0.01 * bends.T @ bends
    normal[127, 127] += 1  # fixes the free offset
    stops = np.linalg.solve(normal + 1e-9 * slopes.T @ slopes, target)
    exponents = np.maximum(slopes @ stops, _MIN_EXPONENT)
    at_grid = np.interp(np.log2(GRID[1:]), (log_nodes[1:] + log_nodes[:-1]) / 2, exponents)
    return np.concatenate([[0], np.cumsum(at_grid * np.diff(np.log2(GRID)))])
