"""Each exposure's own velocity, and from those the flow between two exposures.

A *velocity* is four planes of cells: the flow's x and y in guide pixels, the evidence for it, and how much
changes without any flow, from 0 to 1.
"""

import numpy as np
from numpy import float32

from hdrvideo.compute.jit import kernel
from hdrvideo.stages.motion.matching import CELL, level_of, match, patch_errors
from hdrvideo.stages.motion.planes import box_mean, dilated, resampled, rising

GUIDE_VARIANCE = 0.14  # what the guides' blur leaves of a variance of 1
CHANGE = (3, 6)  # patch errors, over the variance of noise: noise stays under the first

_LEAST_CHANGE = 0.5  # summed over a picture: among thousands of patches, noise takes a few just past that
_LEAST_OVERHANG = 0.25  # guide pixels: noise gives a still scene less flow than this
_AT_REST_SAVING = -0.1  # of the variance of noise: a flow that matches this much worse than none is wrong


@kernel
def velocity(here: np.ndarray, there: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """Between the pyramids of two frames of one exposure."""
    ours, theirs = level_of(here, shapes, 0), level_of(there, shapes, 0)
    rows, columns = -(-ours.shape[0] // CELL), -(-ours.shape[1] // CELL)
    planes = np.zeros((4, rows, columns), float32)
    at_rest = patch_errors(ours, theirs, planes[:2])
    changed = rising(at_rest[1], CHANGE[0] * GUIDE_VARIANCE, CHANGE[1] * GUIDE_VARIANCE)
    total = 0.0
    for value in changed.reshape(-1):  # loading a kernel that calls `sum` would import scipy
        total += value
    if total < _LEAST_CHANGE:
        planes[2].fill(1)
        return planes
    flow, evidence = match(here, there, shapes, planes[:2])
    # Something large that moves carries the faint texture around it along, at the coarse levels.
    before, after = box_mean(at_rest[0]), box_mean(patch_errors(ours, theirs, flow)[0])
    near, (height, width) = dilated(changed), changed.shape
    evidence = box_mean(evidence[0]).reshape(1, height, width)
    evidence = resampled(evidence, rows, columns, height / rows, width / columns, 1.0)
    for j in range(rows):
        for i in range(columns):
            y, x = j // 2, i // 2
            if changed[y, x] > 0 or before[y, x] - after[y, x] > _AT_REST_SAVING * GUIDE_VARIANCE:
                planes[0, j, i], planes[1, j, i] = flow[0, j, i], flow[1, j, i]
            planes[2, j, i], planes[3, j, i] = evidence[0, j, i] + 1, near[y, x]
    return planes


@kernel
def fetched(field: np.ndarray, flow: np.ndarray, cell: int) -> np.ndarray:
    """The field at the cell that each cell's flow leads to. `cell` is in the flow's units."""
    result, (rows, columns), scale = np.empty_like(field), field.shape[1:], float32(1 / cell)
    places, right, bottom = np.empty(columns, np.uint32), float32(columns - 1), float32(rows - 1)
    for j in range(rows):
        us, vs = flow[0, j], flow[1, j]
        for i in range(columns):
            x = min(max(np.rint(us[i] * scale + float32(np.int32(i))), float32(0)), right)
            y = min(max(np.rint(vs[i] * scale + float32(j)), float32(0)), bottom)
            places[i] = np.int32(y) * np.int32(columns) + np.int32(x)
        for plane in range(len(field)):
            values, out = field[plane].reshape(-1), result[plane, j]
            for i in range(columns):
                out[i] = values[places[i]]
    return result


@kernel
def combined(own: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Each exposure's flow where it has the evidence.

    They were measured a frame apart, so the camera's change of speed is taken out first.
    """
    flow, (ours, theirs) = np.empty_like(own[:2]), (own.reshape(4, -1), others.reshape(4, -1))
    for plane in range(2):
        out, total, weight = flow[plane].reshape(-1), 0.0, 0.0
        for n in range(len(out)):
            shared = min(ours[2, n], theirs[2, n])
            total, weight = total + (theirs[plane, n] - ours[plane, n]) * shared, weight + shared
        shake = float32(total / weight)
        for n in range(len(out)):
            difference = theirs[plane, n] - ours[plane, n] - shake
            out[n] = ours[plane, n] + difference * (theirs[2, n] / (ours[2, n] + theirs[2, n]))
    return flow


@kernel
def may_move(own: np.ndarray, others: np.ndarray, slowest: float) -> np.ndarray:
    """False where neither exposure changes, and the one with more evidence moves less than `slowest`."""
    result, (ours, theirs) = np.empty(own.shape[1:], np.bool_), (own.reshape(4, -1), others.reshape(4, -1))
    out = result.reshape(-1)
    for n in range(len(out)):
        speeds = abs(ours[0, n]) + abs(ours[1, n]), abs(theirs[0, n]) + abs(theirs[1, n])
        speed = speeds[0] if ours[2, n] > theirs[2, n] else speeds[1]
        out[n] = (ours[3, n] > 0) | (theirs[3, n] > 0) | (speed >= slowest)
    return result


@kernel
def spread(flow: np.ndarray) -> np.ndarray:
    """For each 2 x 2 cells: the range of x plus the range of y, over those cells and their neighbours."""
    rows, columns = flow.shape[1:]
    result = np.zeros(((rows + 1) // 2, (columns + 1) // 2), float32)
    highs, lows = np.empty(columns + 4, float32), np.empty(columns + 4, float32)
    for plane in flow:
        for j in range(len(result)):
            a, b, c = plane[max(2 * j - 2, 0)], plane[max(2 * j - 1, 0)], plane[2 * j]
            d, e = plane[min(2 * j + 1, rows - 1)], plane[min(2 * j + 2, rows - 1)]
            for i in range(columns):
                highs[i + 2] = max(a[i], b[i], c[i], d[i], e[i])
                lows[i + 2] = min(a[i], b[i], c[i], d[i], e[i])
            for line in (highs, lows):
                line[0], line[1], line[-2], line[-1] = line[2], line[2], line[-3], line[-3]
            for i in range(result.shape[1]):
                x = 2 * i
                high = max(highs[x], highs[x + 1], highs[x + 2], highs[x + 3], highs[x + 4])
                result[j, i] += high - min(lows[x], lows[x + 1], lows[x + 2], lows[x + 3], lows[x + 4])
    return result


@kernel
def out_of_view(flow: np.ndarray) -> np.ndarray:
    """For each 2 x 2 cells: whether the flow takes any part of them past an edge."""
    rows, columns = (flow.shape[1] + 1) // 2, (flow.shape[2] + 1) // 2
    result = np.empty((rows, columns), np.bool_)
    for j in range(rows):
        for i in range(columns):
            x, y = i + flow[0, 2 * j, 2 * i] / (2 * CELL), j + flow[1, 2 * j, 2 * i] / (2 * CELL)
            result[j, i] = min(x, y, columns - 1 - x, rows - 1 - y) < -_LEAST_OVERHANG / (2 * CELL)
    return result
