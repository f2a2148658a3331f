"""One frame's radiance over another's, sample by sample and row by row.

The frames are not aligned, because optical flow would follow the bands. So samples count for less where the
picture has contrast that movement could shift into them, and outliers count for next to nothing.
"""

from typing import NamedTuple

import numpy as np

from hdrvideo.compute.jit import kernel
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
    read, shot = (a + b for a, b in zip(frame.noise, other.noise, strict=True))
    floor = 3 * max(_DARKEST_SIGMAS * (PIXELS * read) ** 0.5, frame.crushed, other.crushed)
    first, second = map(np.ascontiguousarray, (frame.radiance, other.radiance))
    planes = _compared(first, second, floor, read, shot)
    change, level = np.log(planes[:2], out=planes[:2])
    weight = _without_movement(change, level, planes[2], planes[3], *map(float, shift))
    return Ratios(np.exp(change), weight, level)


def down_the_rows(frame: Samples) -> Ratios:
    """Each row over the one above. Only contrast along the rows weighs them, since bands add none to it."""
    above = np.maximum(np.arange(frame.codes.shape[0]) - 1, 0)
    return ratios(frame, frame._replace(radiance=frame.radiance[:, above]), (0, 1))


def robust(weight: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Cauchy's weights."""
    return weight / (1 + weight * error**2 / _OUTLIER_SIGMAS**2)


_robust = kernel(robust)


def by_row(samples: Ratios) -> Ratios:
    """Each row's robust mean."""
    return Ratios(*_robust_row_means(*samples))


@kernel
def _compared(first: np.ndarray, second: np.ndarray, floor: float, read: float, shot: float) -> np.ndarray:
    """Four planes: one over the other, the other, the variance of that ratio, and 1 where it is usable."""
    planes = np.empty((4, *first.shape[1:]), np.float32)
    for j in range(first.shape[1]):
        for i in range(first.shape[2]):
            ours = theirs = 0.0
            for channel in range(3):
                if np.isfinite(first[channel, j, i] + second[channel, j, i]):
                    ours, theirs = ours + first[channel, j, i], theirs + second[channel, j, i]
            planes[3, j, i], theirs = theirs > floor, max(theirs, floor)
            planes[0, j, i], planes[1, j, i] = max(ours, floor / PIXELS) / theirs, theirs
            planes[2, j, i] = (3 * read + shot * theirs) / theirs**2 + _LEAST_ERROR**2
    return planes


@kernel
def _without_movement(
    change: np.ndarray,
    level: np.ndarray,
    variance: np.ndarray,
    usable: np.ndarray,
    down: float,
    across: float,
) -> np.ndarray:
    """Take the camera's movement out of `change`, by a step of Lucas and Kanade's, and return the weights.

    Only what differs within a row is fitted, because bands have no part in that.
    """
    rows, columns = change.shape
    (by_y, by_x, contrast), weight = _slopes(level, down, across), np.empty_like(change)
    means, yy, xy, xx, right_y, right_x = np.empty((rows, 3)), 1.0, 0.0, 1.0, 0.0, 0.0
    for j in range(rows):
        for i in range(columns):
            weight[j, i] = usable[j, i] / (variance[j, i] + contrast[j, i])
        for n, values in enumerate((change[j], by_y[j], by_x[j])):
            means[j, n] = _mean(values, weight[j])
        for i in range(columns):
            rest, y, x = change[j, i] - means[j, 0], by_y[j, i] - means[j, 1], by_x[j, i] - means[j, 2]
            w = _robust(weight[j, i], rest)
            yy, xy, xx = yy + w * y * y, xy + w * x * y, xx + w * x * x
            right_y, right_x = right_y + w * y * rest, right_x + w * x * rest
    moved_y = (xx * right_y - xy * right_x) / (xx * yy - xy * xy)
    moved_x = (yy * right_x - xy * right_y) / (xx * yy - xy * xy)
    scatter, count = 0.0, 1.0
    for j in range(rows):
        mean = means[j, 0] - moved_y * means[j, 1] - moved_x * means[j, 2]
        for i in range(columns):
            change[j, i] -= moved_y * by_y[j, i] + moved_x * by_x[j, i]
            scatter, count = scatter + min((change[j, i] - mean) ** 2 * weight[j, i], 1), count + usable[j, i]
    movement = min((_OVER_TRIMMED * scatter / count) ** 2, 1)
    for j in range(rows):
        for i in range(columns):
            weight[j, i] = usable[j, i] / (variance[j, i] + contrast[j, i] * movement)
    return weight


@kernel
def _slopes(level: np.ndarray, down: float, across: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What a usual movement down and across adds to the level; and the variance that it adds."""
    rows, columns = level.shape
    by_y, by_x, variance = np.empty_like(level), np.empty_like(level), np.empty_like(level)
    for j in range(rows):
        for i in range(columns):
            here = level[j, i]
            above, below = here - level[max(j - 1, 0), i], level[min(j + 1, rows - 1), i] - here
            left, right = here - level[j, max(i - 1, 0)], level[j, min(i + 1, columns - 1)] - here
            by_y[j, i] = min(max((above + below) * down / 2, -_STEEPEST), _STEEPEST)
            by_x[j, i] = min(max((left + right) * across / 2, -_STEEPEST), _STEEPEST)
            variance[j, i] = ((above**2 + below**2) * down**2 + (left**2 + right**2) * across**2) / 2
    return by_y, by_x, variance


@kernel
def _robust_row_means(ratio: np.ndarray, weight: np.ndarray, level: np.ndarray) -> np.ndarray:
    means, row, used = np.empty((3, len(ratio))), np.empty_like(weight[0]), 0
    for j in range(len(ratio)):
        mean = _mean(ratio[j], weight[j])
        for _ in range(2):
            total = 0.0
            for i in range(len(row)):
                row[i] = _robust(weight[j, i], ratio[j, i] - mean)
                total += row[i]
            mean = _mean(ratio[j], row)
        for value in row:
            used += value > 0
        means[0, j], means[1, j], means[2, j] = (
            mean,
            total / (1 + total * _LEAST_ERROR**2),
            _mean(level[j], row),
        )
    for j in range(len(ratio) if used < _LEAST_COVERAGE * weight.size else 0):
        means[1, j] = 0
    return means


@kernel
def _mean(values: np.ndarray, weights: np.ndarray) -> float:
    total, weight = 0.0, 1e-9
    for i in range(len(values)):
        total, weight = total + values[i] * weights[i], weight + weights[i]
    return total / weight
