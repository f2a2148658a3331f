"""How much of the flicker each part of the picture shows: all of it under the lamp, and none in a window.

A window's outline is sharp, but it is also far brighter than the wall beside it. So the share is kept on a
coarse grid for each of four brightnesses, and a pixel takes the one for its own.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from hdrvideo.stages.flicker.ratios import robust

LEVELS = 4  # evenly spaced in code value
_GRID = (12, 16)
_BLURS = (12, 2.5, 0.7)  # cells: each estimate is drawn towards the wider one before it
_PRIOR = 300  # one over the variance of the share about the wider estimate, allowing for correlated samples
_GAMMA = 2.2  # near enough any camera's, for choosing a level
_LARGEST = 1.5  # the wave was fitted to an average of lit and unlit samples


def evidence_of(codes: np.ndarray, tests: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> np.ndarray:
    """The two sums of a regression, in each cell and level.

    Each test has, for each sample, what was seen, what the whole flicker would give, and a weight.
    """
    rows, columns = (np.arange(side) * cells // side for side, cells in zip(codes.shape, _GRID, strict=True))
    cells, sums = (rows[:, None] * _GRID[1] + columns) * LEVELS, np.zeros((2, np.prod(_GRID) * LEVELS))
    for seen, whole, weight in tests:
        # An outlier is far from both lit and unlit. A narrower range would draw them towards each other.
        weight = robust(weight, np.maximum(np.abs(seen - whole / 2) - 1.5 * np.abs(whole), 0)) * whole
        # Half-way between the two frames, or an error in this one would also choose its level.
        places = (cells + _levels(codes * np.exp((whole - seen) / (2 * _GAMMA)))).ravel()
        sums += [np.bincount(places, (weight * x).ravel(), sums.shape[1]) for x in (seen, whole)]
    return sums.reshape(2, *_GRID, LEVELS)


def lit_share(evidence: np.ndarray) -> np.ndarray:
    """Rows x columns x `LEVELS`. It is 1 where nothing says otherwise."""
    share = np.ones(evidence.shape[1:])
    for sigma in _BLURS:
        down, across = (np.exp(-0.5 * (np.subtract.outer(*[np.arange(n)] * 2) / sigma) ** 2) for n in _GRID)
        seen, whole = across @ (down @ evidence.reshape(2, _GRID[0], -1)).reshape(evidence.shape)
        share = (seen + _PRIOR * share) / (whole + _PRIOR)
    return share.clip(0, _LARGEST)


def at_samples(share: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return np.take_along_axis(cv2.resize(share, codes.shape[::-1]), _levels(codes)[..., None], axis=2)[..., 0]


def _levels(codes: np.ndarray) -> np.ndarray:
    return np.minimum(codes * LEVELS, LEVELS - 1).astype(np.intp)
