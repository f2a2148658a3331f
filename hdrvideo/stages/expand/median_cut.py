"""Debevec's median cut: a picture of power becomes a few point lights."""

import cv2
import numpy as np

from hdrvideo.compute.jit import kernel


def median_cut(power: np.ndarray, widest: int) -> tuple[np.ndarray, np.ndarray]:
    """Halve the power along each region's longer side, until no side is over `widest`.

    The paper stops at a fixed count, which leaves a small lamp without a light of its own whenever a
    large sky is in view.

    Args:
        power: Height x width x bands, uint8 or uint16.

    Returns:
        Each region's centroid (n x 2: x, y) and summed power (n x bands). Dark regions are left out.
    """
    total = np.einsum("yxb->yx", power, dtype=np.float64)
    rows, columns = np.indices(total.shape, sparse=True)
    regions = _regions(summed_areas(total), widest)
    moments = [box_sums(summed_areas(total * axis), *regions.T) for axis in (columns, rows)]
    powers = box_sums(summed_areas(power), *regions.T)
    return np.stack(moments, axis=1) / powers.sum(axis=1, keepdims=True), powers


def summed_areas(values: np.ndarray) -> np.ndarray:
    """Crow's table, with a leading row and column of zeros. Sums of whole numbers are exact."""
    return cv2.integral(values, sdepth=cv2.CV_64F)


def box_sums(
    table: np.ndarray, left: np.ndarray, top: np.ndarray, right: np.ndarray, bottom: np.ndarray
) -> np.ndarray:
    """`right` and `bottom` are just outside each box."""
    return table[bottom, right] - table[bottom, left] - table[top, right] + table[top, left]


@kernel
def _regions(table: np.ndarray, widest: int) -> np.ndarray:
    """Rows of left, top, right, bottom."""
    height, width = table.shape[0] - 1, table.shape[1] - 1
    regions, count = np.empty((height * width, 4), np.int64), 0
    pending = [(0, 0, width, height)]
    while pending:
        left, top, right, bottom = pending.pop()
        if table[bottom, right] - table[bottom, left] == table[top, right] - table[top, left]:
            continue
        if max(right - left, bottom - top) <= widest:
            regions[count] = left, top, right, bottom
            count += 1
        elif right - left >= bottom - top:
            x = _median(table[top], table[bottom], left, right)
            pending.append((left, top, x, bottom))
            pending.append((x, top, right, bottom))
        else:
            y = _median(table[:, left], table[:, right], top, bottom)
            pending.append((left, top, right, y))
            pending.append((left, y, right, bottom))
    return regions[:count]


@kernel
def _median(near: np.ndarray, far: np.ndarray, start: int, stop: int) -> int:
    """Where to cut the strip between two lines of the table, strictly between `start` and `stop`."""
    half = (far[start] - near[start] + far[stop] - near[stop]) / 2
    low, high = start + 1, stop - 1
    while low < high:
        middle = (low + high) // 2
        if far[middle] - near[middle] < half:
            low = middle + 1
        else:
            high = middle
    return low
