"""Fits a small picture of any range into a screen's, and changes its gradients as little as it can.

As in Fattal, Lischinski and Werman 2002, large gradients are attenuated and the picture is solved for.
Here the least squares are weighted: an error costs much where the picture is flat and little at a strong
edge. So range is given up at edges, where it does not show, and not in a halo beside them.

Pictures are float32 code values, where 1 is white. Lengths are in pixels of a picture of about `PIXELS`.
"""

import numpy as np
from numpy import float32

from hdrvideo.compute.array import aligned_zeros
from hdrvideo.compute.jit import kernel

PIXELS = 9000  # a finer grid costs more and measures no better

_MAX_STEP = 1.1  # code values: edges level off at this height, as an exposure clips one side of them
_EDGE_WEAKNESS = 0.25  # more gives less glow round bright things, and less contrast at their edges
_FLAT = 0.05  # code values a pixel: errors show in a neighbourhood with less contrast than this
_TEXTURE = 0.15  # code values a pixel: a larger gradient is an edge, and hides no error beside it
_TARGET_WEIGHT = 3e-4  # against 1 for a flat region's gradients: it pulls over half of the picture's width
_MEAN_WEIGHT = 1e-3  # on the mean alone, so that one region that meets a bound does not move all the others
_BOUND_WEIGHT = 0.02  # about that of a strong edge, so that a bright region's edges yield before it clips
_ITERATIONS, _MOMENTUM, _STEP = 160, 0.94, 1.8  # enough to cross the picture; stable for a step under 1.94


def compressed(guide: np.ndarray, aims: np.ndarray, contrast: float, wraps: bool) -> np.ndarray:
    """Has the gradients of `guide` times `contrast`. `aims` are its lower and upper bounds, and its target.

    If the picture `wraps`, its right edge joins its left.
    """
    rows, width = guide.shape[0] + 2, guide.shape[1] + 2
    planes = aligned_zeros(8 * rows * width, float32).reshape(8, rows, width)
    planes[4:7, 1:-1, 1:-1] = aims
    total = _fill_equations(guide, contrast, wraps, planes)
    result = _relaxed(planes.reshape(8, -1), width, total, _MEAN_WEIGHT / guide.size, wraps)
    return result.reshape(rows, width)[1:-1, 1:-1].copy()


@kernel
def smoothed(picture: np.ndarray, wraps: bool) -> np.ndarray:
    """By a 3 x 3 binomial filter."""
    padded, result, line = (
        _padded(picture, wraps),
        np.empty_like(picture),
        np.empty(picture.shape[1] + 2, float32),
    )
    for j in range(len(picture)):
        above, here, below, out = padded[j], padded[j + 1], padded[j + 2], result[j]
        for x in range(len(line)):
            line[x] = (above[x] + here[x]) + (here[x] + below[x])
        for x in range(len(out)):
            out[x] = ((line[x] + line[x + 1]) + (line[x + 1] + line[x + 2])) * float32(1 / 16)
    return result


@kernel
def _padded(picture: np.ndarray, wraps: bool) -> np.ndarray:
    """By one pixel."""
    rows, columns = picture.shape
    padded = np.empty((rows + 2, columns + 2), float32)
    for j in range(rows + 2):
        row, out = picture[min(max(j - 1, 0), rows - 1)], padded[j]
        for x in range(columns):
            out[x + 1] = row[x]
        out[0], out[-1] = (row[-1], row[0]) if wraps else (row[0], row[-1])
    return padded


@kernel
def _fill_equations(guide: np.ndarray, contrast: float, wraps: bool, planes: np.ndarray) -> float:
    """The first four planes: each pixel's weight to the left and above, its source term, and its step.

    The last becomes a copy of the target, whose sum is returned.
    """
    (rows, columns), padded, energy = guide.shape, _padded(guide, wraps), np.empty_like(guide)
    for j in range(rows):
        above, here, below, out = padded[j], padded[j + 1], padded[j + 2], energy[j]
        for x in range(columns):
            middle = here[x + 1]
            across = _texture(here[x] - middle) + _texture(here[x + 2] - middle)
            out[x] = (across + _texture(above[x + 1] - middle) + _texture(below[x + 1] - middle)) / float32(8)
    texture, flows = _padded(smoothed(energy, wraps), wraps), np.zeros_like(planes[:2])
    line = np.empty(columns + 4, float32)  # a row, with its ends once more
    for j in range(1, rows + 1):
        for x in range(columns + 4):
            line[x] = padded[j, min(max(x - 1, 0), columns + 1)]
        sideways = line, line[1:], line[2:], line[3:], texture[j], texture[j, 1:]
        _fill_pairs(*sideways, contrast, planes[0, j, 1:], flows[0, j, 1:])
        if not wraps:
            planes[0, j, 1] = planes[0, j, -1] = 0
        if j > 1:
            down = padded[j - 2], padded[j - 1], padded[j], padded[j + 1], texture[j - 1], texture[j]
            _fill_pairs(*down, contrast, planes[1, j], flows[1, j])
    total = 0.0
    for j in range(1, rows + 1):
        for x in range(1, columns + 1):
            total, planes[7, j, x] = total + planes[6, j, x], planes[6, j, x]
        for x in range(1, columns + 1):
            outflow = flows[0, j, x + 1] - flows[0, j, x] + flows[1, j + 1, x] - flows[1, j, x]
            weight = planes[0, j, x] + planes[0, j, x + 1] + planes[1, j, x] + planes[1, j + 1, x]
            planes[2, j, x] = float32(_TARGET_WEIGHT) * planes[6, j, x] - outflow
            planes[3, j, x] = float32(_STEP) / (weight + float32(_TARGET_WEIGHT + _BOUND_WEIGHT / 2))
    return total


@kernel
def _texture(gradient: float32) -> float32:
    return min(gradient * gradient, float32(_TEXTURE**2))


@kernel
def _fill_pairs(
    before: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    after: np.ndarray,
    first_texture: np.ndarray,
    second_texture: np.ndarray,
    contrast: float,
    weights: np.ndarray,
    flows: np.ndarray,
) -> None:
    """For pairs of neighbours: the weight, and that times the gradient that is wanted between them."""
    for x in range(len(weights)):
        gradient, around = second[x] - first[x], first_texture[x] + second_texture[x]
        # The height of the whole edge, so that it does not matter where the grid cuts it.
        step = abs(first[x] - before[x]) + abs(gradient) + abs(after[x] - second[x])
        weights[x] = float32(_FLAT**2) / (
            float32(_FLAT**2) + around + float32(_EDGE_WEAKNESS) * abs(gradient) * step
        )
        flows[x] = (
            weights[x] * gradient / np.sqrt(float32(1 / contrast**2) + (step / float32(_MAX_STEP)) ** 2)
        )


@kernel
def _relaxed(planes: np.ndarray, width: int, total: float, total_weight: float, wraps: bool) -> np.ndarray:
    """Jacobi's iteration with momentum, on padded pictures whose rows lie end to end.

    The count is fixed, so the result is a continuous function of the input and cannot jump in video.
    """
    now, before, size = planes[6], planes[7], planes.shape[1]
    to_left, to_right = planes[0, width:], planes[0, width + 1 :]
    to_above, to_below = planes[1, width:], planes[1, 2 * width :]
    source, step, low, high = planes[2, width:], planes[3, width:], planes[4, width:], planes[5, width:]
    columns = planes[0, :width]  # a spare row, to sum in
    for _ in range(_ITERATIONS):
        for start in range(width, size - width, width):
            row = now[start:]
            for x in range(width):
                columns[x] += row[x]
        shortfall = total
        for x in range(1, width - 1):
            shortfall -= columns[x]
            columns[x] = 0
        lift = float32(total_weight * shortfall)
        for start in range(0, size if wraps else 0, width):
            now[start], now[start + width - 1] = now[start + width - 2], now[start + 1]
        here, left, right, below = now[width:], now[width - 1 :], now[width + 1 :], now[2 * width :]
        out = before[width:]
        for i in range(size - 2 * width):
            value = here[i]
            pull = (
                source[i]
                + lift
                + to_left[i] * (left[i] - value)
                + to_right[i] * (right[i] - value)
                + to_above[i] * (now[i] - value)
                + to_below[i] * (below[i] - value)
                - float32(_TARGET_WEIGHT) * value
                + float32(_BOUND_WEIGHT) * (min(max(value, low[i]), high[i]) - value)
            )
            out[i] = value + float32(_MOMENTUM) * (value - out[i]) + step[i] * pull
        now, before = before, now
    return now
