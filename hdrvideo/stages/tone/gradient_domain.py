"""Fits a small picture of any range into a screen's, and changes its gradients as little as it can.

As in Fattal, Lischinski and Werman 2002, large gradients are attenuated and the picture is solved for.
Here the least squares are weighted: an error costs much where the picture is flat and little at a strong
edge. So range is given up at edges, where it does not show, and not in a halo beside them.

Pictures are float32 code values, where 1 is white. Lengths are in pixels of a picture of about `PIXELS`.
"""

import numpy as np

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


def compressed(
    guide: np.ndarray, target: np.ndarray, low: np.ndarray, high: np.ndarray, contrast: float, wraps: bool
) -> np.ndarray:
    """Has the gradients of `guide` times `contrast`, and keeps near `target` and between `low` and `high`.

    If the picture `wraps`, its right edge joins its left.
    """
    padded = _padded(guide, wraps)
    # One for each pair of neighbours, with the pairs that cross the border.
    across, down = padded[1:-1, 1:] - padded[1:-1, :-1], padded[1:, 1:-1] - padded[:-1, 1:-1]
    across2, down2 = (np.minimum(gradient * gradient, _TEXTURE**2) for gradient in (across, down))
    texture = _padded(smoothed(across2[:, 1:] + across2[:, :-1] + down2[1:] + down2[:-1], wraps) / 8, wraps)
    weights, flows = [], []
    for gradient, step, around in (
        (across, _steps(across.T).T, texture[1:-1, 1:] + texture[1:-1, :-1]),
        (down, _steps(down), texture[1:, 1:-1] + texture[:-1, 1:-1]),
    ):
        weights.append(_FLAT**2 / (_FLAT**2 + around + _EDGE_WEAKNESS * np.abs(gradient) * step))
        flows.append(weights[-1] * gradient / np.sqrt(contrast**-2 + (step / _MAX_STEP) ** 2))
    weights[1][[0, -1]] = 0
    if not wraps:
        weights[0][:, [0, -1]] = 0

    planes = np.zeros((8, *padded.shape), np.float32)
    left, above, source, step, *rest = planes
    left[1:-1, 1:], above[1:, 1:-1] = weights
    source[1:-1, 1:-1] = _TARGET_WEIGHT * target - np.diff(flows[0], axis=1) - np.diff(flows[1], axis=0)
    diagonal = weights[0][:, 1:] + weights[0][:, :-1] + weights[1][1:] + weights[1][:-1]
    step[1:-1, 1:-1] = _STEP / (diagonal + (_TARGET_WEIGHT + _BOUND_WEIGHT / 2))
    for plane, values in zip(rest, (low, high, target, target), strict=True):
        plane[1:-1, 1:-1] = values
    result = _relaxed(planes.reshape(8, -1), padded.shape[1], float(target.sum()), _MEAN_WEIGHT / target.size)
    return result.reshape(padded.shape)[1:-1, 1:-1]


def _steps(gradients: np.ndarray) -> np.ndarray:
    """The height of the edge that each is part of, so that it does not matter where the grid cuts an edge."""
    own = np.abs(gradients)
    steps = own.copy(order="K")
    steps[1:] += own[:-1]
    steps[:-1] += own[1:]
    return steps


def smoothed(pictures: np.ndarray, wraps: bool) -> np.ndarray:
    """By a 3 x 3 binomial filter, over the last two axes."""
    padded = _padded(pictures, wraps)
    padded = padded[..., 1:, :] + padded[..., :-1, :]
    padded = padded[..., 1:, :] + padded[..., :-1, :]
    padded = padded[..., 1:] + padded[..., :-1]
    return (padded[..., 1:] + padded[..., :-1]) * (1 / 16)


def _padded(pictures: np.ndarray, wraps: bool) -> np.ndarray:
    """By one pixel. `np.pad` takes several times as long."""
    first, last = pictures[..., :1], pictures[..., -1:]
    wide = np.concatenate((last, pictures, first) if wraps else (first, pictures, last), axis=-1)
    return np.concatenate((wide[..., :1, :], wide, wide[..., -1:, :]), axis=-2)


@kernel
def _relaxed(planes: np.ndarray, width: int, total: float, total_weight: float) -> np.ndarray:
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
        lift = np.float32(total_weight * shortfall)
        for start in range(0, size, width):  # these have no weight unless the picture wraps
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
                - np.float32(_TARGET_WEIGHT) * value
                + np.float32(_BOUND_WEIGHT) * (min(max(value, low[i]), high[i]) - value)
            )
            out[i] = value + np.float32(_MOMENTUM) * (value - out[i]) + step[i] * pull
        now, before = before, now
    return now
