"""Filters for small float32 planes of cells. As kernels they can be called without the GIL."""

import numpy as np
from numpy import float32

from hdrvideo.compute.jit import kernel


@kernel
def box_mean(plane: np.ndarray) -> np.ndarray:
    """Of 3 x 3 cells. Edges mirror."""
    (rows, columns), result = plane.shape, np.empty_like(plane)
    line = np.empty(columns + 2, float32)
    for j in range(rows):
        above, here, below = plane[mirrored(j - 1, rows)], plane[j], plane[mirrored(j + 1, rows)]
        for i in range(columns):
            line[i + 1] = above[i] + here[i] + below[i]
        line[0], line[-1] = line[1 + mirrored(-1, columns)], line[1 + mirrored(columns, columns)]
        out = result[j]
        for i in range(columns):
            out[i] = (line[i] + line[i + 1] + line[i + 2]) * float32(1 / 9)
    return result


@kernel
def dilated(plane: np.ndarray) -> np.ndarray:
    """The largest of 3 x 3 cells."""
    (rows, columns), result = plane.shape, np.empty_like(plane)
    line = np.empty(columns + 2, float32)
    for j in range(rows):
        above, here, below = plane[max(j - 1, 0)], plane[j], plane[min(j + 1, rows - 1)]
        for i in range(columns):
            line[i + 1] = max(above[i], here[i], below[i])
        line[0], line[-1], out = line[1], line[-2], result[j]
        for i in range(columns):
            out[i] = max(line[i], line[i + 1], line[i + 2])
    return result


@kernel
def rising(plane: np.ndarray, low: float, high: float) -> np.ndarray:
    """`smoothstep`."""
    result, start, scale = np.empty_like(plane), float32(low), float32(1 / (high - low))
    values, out = plane.reshape(-1), result.reshape(-1)
    for n in range(len(out)):
        t = min(max((values[n] - start) * scale, float32(0)), float32(1))
        out[n] = t * t * (float32(3) - t - t)
    return result


@kernel
def resampled(
    planes: np.ndarray, rows: int, columns: int, down: float, across: float, gain: float
) -> np.ndarray:
    """Bilinear. `down` and `across` are the size of a new cell, in old ones."""
    result, line = np.empty((len(planes), rows, columns), float32), np.empty(planes.shape[2] + 1, float32)
    for j in range(rows):
        y = max((j + 0.5) * down - 0.5, 0)
        for plane in range(len(planes)):
            above, below = planes[plane, int(y)], planes[plane, min(int(y) + 1, planes.shape[1] - 1)]
            for x in range(len(above)):
                line[x] = (above[x] + (below[x] - above[x]) * float32(y - int(y))) * float32(gain)
            line[-1], out = line[-2], result[plane, j]
            for i in range(columns):
                place = max(float32(i + 0.5) * float32(across) - float32(0.5), float32(0))
                left = np.uint32(place)
                out[i] = line[left] + (line[left + np.uint32(1)] - line[left]) * (place - float32(left))
    return result


@kernel
def mirrored(index: int, length: int) -> int:
    return max(min(abs(index), 2 * (length - 1) - index, length - 1), 0)
