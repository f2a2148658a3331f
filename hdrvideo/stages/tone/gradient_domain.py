"""Fits a small picture of any range into a screen's, and changes its gradients as little as it can.

As in Fattal, Lischinski and Werman 2002, large gradients are attenuated and the picture is solved for.
Here the least squares are weighted: an error costs much where the picture is flat and little at a strong
edge. So range is given up at edges, where it does not show, and not in a halo beside them.

Pictures are float32 code values, where 1 is white. Lengths are in pixels of a picture of about `PIXELS`.
"""

import numpy as np
from numpy import float32

from hdrvideo.compute.cpu.patches import PATCH_SIDE, patch_at, total
from hdrvideo.compute.jit import kernel

PIXELS = 9000  # a finer grid costs more and measures no better

_MAX_STEP = 1.1  # code values: edges level off at this height, as an exposure clips one side of them
_EDGE_WEAKNESS = 0.25  # more gives less glow round bright things, and less contrast at their edges
_FLAT = 0.05  # code values a pixel: errors show in a neighbourhood with less contrast than this
_TEXTURE = 0.15  # code values a pixel: a larger gradient is an edge, and hides no error beside it
_TARGET_WEIGHT = 3e-4  # against 1 for a flat region's gradients: it pulls over half of the picture's width
_MEAN_WEIGHT = 1e-3  # on the mean alone, so that one region that meets a bound does not move all the others
_BOUND_WEIGHT = 0.02  # about that of a strong edge, so that a bright region's edges yield before it clips
_ITERATIONS, _OVER_RELAXATION = 80, 1.96  # enough to cross the picture; stable under 2
_PATCH = PATCH_SIDE**2


def compressed(guide: np.ndarray, aims: np.ndarray, contrast: float, wraps: bool) -> np.ndarray:
    """Has the gradients of `guide` times `contrast`. `aims` are its lower and upper bounds, and its target.

    If the picture `wraps`, its right edge joins its left.
    """
    rows, columns = guide.shape
    planes, inside = np.zeros((7, rows + 2, (columns + 2) | 1), float32), np.s_[1 : rows + 1, 1 : columns + 1]
    planes[4:, *inside] = aims
    _fill_equations(guide, contrast, wraps, planes)
    _relax(planes, columns, wraps)
    return planes[6, *inside].copy()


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
def _fill_equations(guide: np.ndarray, contrast: float, wraps: bool, planes: np.ndarray) -> None:
    """The first four planes: each pixel's weight to the left and above, its source term, and its step."""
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
        _fill_pairs(*sideways, contrast, planes[0, j, 1 : columns + 2], flows[0, j, 1:])
        if not wraps:
            planes[0, j, 1] = planes[0, j, columns + 1] = 0
        if j > 1:
            down = padded[j - 2], padded[j - 1], padded[j], padded[j + 1], texture[j - 1], texture[j]
            _fill_pairs(*down, contrast, planes[1, j, : columns + 1], flows[1, j])
    for j in range(1, rows + 1):
        for x in range(1, columns + 1):
            outflow = flows[0, j, x + 1] - flows[0, j, x] + flows[1, j + 1, x] - flows[1, j, x]
            weight = planes[0, j, x] + planes[0, j, x + 1] + planes[1, j, x] + planes[1, j + 1, x]
            planes[2, j, x] = float32(_TARGET_WEIGHT) * planes[6, j, x] - outflow
            planes[3, j, x] = float32(_OVER_RELAXATION) / (weight + float32(_TARGET_WEIGHT + _BOUND_WEIGHT))
        for x in (1, columns):  # across the seam, both may move at once
            planes[3, j, x] /= 1 + planes[3, j, x] * planes[0, j, 1] * (columns % 2 / _OVER_RELAXATION)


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
def _relax(planes: np.ndarray, columns: int, wraps: bool) -> None:
    """Red-black successive over-relaxation, from the target, which the result replaces.

    The padded rows lie end to end and have an odd length, so the two colours alternate throughout.
    The count is fixed, so the result is a continuous function of the input and cannot jump in video.
    """
    (rows, width), flat = planes.shape[1:], planes.reshape(len(planes), -1)
    colours = np.zeros((len(planes), 2, (rows * width // (2 * _PATCH) + 1) * _PATCH), float32)
    for plane in range(len(planes)):
        pixels, red, black = flat[plane], colours[plane, 0], colours[plane, 1]
        for n in range(len(pixels) // 2):
            red[n], black[n] = pixels[2 * n], pixels[2 * n + 1]
    now = colours[6]
    wanted, weight = _total(now), _MEAN_WEIGHT / ((rows - 2) * columns)
    for iteration in range(_ITERATIONS):
        lift = float32(weight * (wanted - _total(now)))
        for colour in range(2):
            # If the first sweep overshot too, fine detail would set the whole picture swinging.
            share = float32(1 if iteration or colour else 1 / _OVER_RELAXATION)
            _set_margins(now, rows * wraps, width, columns, 1)
            _sweep(colours, width + 1 + colour, (rows - 2) * width // 2, width, lift, share)
        _set_margins(now, rows * wraps, width, columns, 0)
    for n in range(rows * width):
        flat[6, n] = now[n & 1, n >> 1]


@kernel
def _total(values: np.ndarray) -> float32:
    rows = values.reshape(-1, PATCH_SIDE)
    sums = patch_at(rows, 0, 0)
    for top in range(PATCH_SIDE, len(rows), PATCH_SIDE):
        sums = sums + patch_at(rows, top, 0)
    return total(sums)


@kernel
def _set_margins(now: np.ndarray, rows: int, width: int, columns: int, gain: int) -> None:
    """To `gain` times the other end of the row."""
    for start in range(0, rows * width, width):
        for to, source in ((start, start + columns), (start + columns + 1, start + 1)):
            now[to & 1, to >> 1] = gain * now[source & 1, source >> 1]


@kernel
def _sweep(colours: np.ndarray, start: int, count: int, width: int, lift: float32, share: float32) -> None:
    """Over every other pixel from `start`, by a `share` of its step."""

    def at(plane: int, offset: int) -> np.ndarray:
        return colours[plane, (start + offset) & 1, (start + offset) >> 1 :]

    to_left, to_right, to_above, to_below = at(0, 0), at(0, 1), at(1, 0), at(1, width)
    source, step, low, high = at(2, 0), at(3, 0), at(4, 0), at(5, 0)
    here, left, right, above, below = at(6, 0), at(6, -1), at(6, 1), at(6, -width), at(6, width)
    for i in range(count):
        value = here[i]
        sideways = to_left[i] * (left[i] - value) + to_right[i] * (right[i] - value)
        upright = to_above[i] * (above[i] - value) + to_below[i] * (below[i] - value)
        bound = float32(_BOUND_WEIGHT) * (min(max(value, low[i]), high[i]) - value)
        own = source[i] + lift - float32(_TARGET_WEIGHT) * value + bound
        here[i] = value + share * step[i] * (own + sideways + upright)
