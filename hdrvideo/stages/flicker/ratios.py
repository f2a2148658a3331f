"""One frame's radiance over another's, sample by sample and row by row.

The frames are not aligned, because optical flow would follow the bands. So samples count for less where the
picture has contrast that movement could shift into them, and outliers count for next to nothing.
"""

from typing import NamedTuple

import numpy as np

from hdrvideo.stages.samples import PIXELS, Samples

_SHIFT = (1.0, 0.3)  # rows and columns of the grid: how far things usually move between frames
_LEAST_ERROR = 0.01  # a share of the radiance: what no sample is trusted beyond
_DARKEST_SIGMAS = 1.5  # of a pixel's noise: darker samples are biased, because black clips that noise
_LEAST_COVERAGE = 0.05  # of the picture: less may be one thing that has moved
_STEEPEST = 0.5  # in the logarithm: a larger step is an edge, where a slope means nothing
_OVER_TRIMMED = 2  # a squared standard normal, cut off at 1, averages a half
_OUTLIER_SIGMAS = 2.0  # standard deviations at which a sample's weight is halved


class Ratios(NamedTuple):
    """For each sample: one frame over another, its weight, and the logarithm of the other's radiance."""

    ratio: np.ndarray
    weight: np.ndarray
    level: np.ndarray


def ratios(frame: Samples, other: Samples, shift: tuple[float, float] = _SHIFT) -> Ratios:
    """From the channels that neither frame clips. The less the samples scatter, the less has moved."""
    is_shared = np.isfinite(frame.radiance + other.radiance)
    ours, theirs = (np.where(is_shared, side.radiance, 0).sum(axis=0) for side in (frame, other))
    read, shot = (a + b for a, b in zip(frame.noise, other.noise, strict=True))
    floor = 3 * max(_DARKEST_SIGMAS * (PIXELS * read) ** 0.5, frame.crushed, other.crushed)
    is_usable, theirs = theirs > floor, np.maximum(theirs, floor)
    change, level = np.log(np.maximum(ours, floor / PIXELS) / theirs), np.log(theirs)
    slopes, contrast = _slopes(level, shift)
    variance = (3 * read + shot * theirs) / theirs**2 + _LEAST_ERROR**2
    weight = is_usable / (variance + contrast)
    # A step of Lucas and Kanade's takes out the camera's movement. Bands have no part in it within a row.
    rest, terms = (values - _row_means(values, weight)[..., None] for values in (change, slopes))
    weighted = (terms * robust(weight, rest)).reshape(2, -1)
    moved = np.linalg.solve(weighted @ terms.reshape(2, -1).T + np.eye(2), weighted @ rest.ravel())
    rest = rest - np.float32(moved[0]) * terms[0] - np.float32(moved[1]) * terms[1]
    change = change - np.float32(moved[0]) * slopes[0] - np.float32(moved[1]) * slopes[1]
    movement = _OVER_TRIMMED * np.minimum(rest**2 * weight, 1).sum() / (np.count_nonzero(is_usable) + 1)
    return Ratios(np.exp(change), is_usable / (variance + contrast * min(float(movement) ** 2, 1)), level)


def down_the_rows(frame: Samples) -> Ratios:
    """Each row over the one above. Only contrast along the rows weighs them, since bands add none to it."""
    above = np.maximum(np.arange(frame.codes.shape[0]) - 1, 0)
    return ratios(frame, frame._replace(radiance=frame.radiance[:, above]), (0, 1))


def robust(weight: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Cauchy's weights."""
    return weight / (1 + weight * error**2 / _OUTLIER_SIGMAS**2)


def by_row(samples: Ratios) -> Ratios:
    """Each row's robust mean."""
    weight = samples.weight
    for _ in range(2):
        weight = robust(samples.weight, samples.ratio - _row_means(samples.ratio, weight)[:, None])
    total = weight.sum(axis=1) * (np.count_nonzero(weight) >= _LEAST_COVERAGE * weight.size)
    ratio, level = (_row_means(values, weight) for values in (samples.ratio, samples.level))
    return Ratios(ratio, total / (1 + total * _LEAST_ERROR**2), level)


def _row_means(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return np.einsum("...ij,ij->...i", values, weight) / (weight.sum(axis=1) + np.float32(1e-9))


def _slopes(level: np.ndarray, shift: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """What a usual movement down and across adds to the level; and the variance that it adds."""
    slopes, variance = np.zeros((2, *level.shape), np.float32), np.zeros_like(level)
    down, across = (level[1:] - level[:-1]) * (shift[0] / 2), (level[:, 1:] - level[:, :-1]) * (shift[1] / 2)
    for side in (np.s_[1:], np.s_[:-1]):
        slopes[0, side] += down
        slopes[1, :, side] += across
        variance[side] += 2 * down**2
        variance[:, side] += 2 * across**2
    return slopes.clip(-_STEEPEST, _STEEPEST), variance
