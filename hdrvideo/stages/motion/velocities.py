"""From each exposure's own velocity to the flow between two exposures.

A *velocity* is four planes of cells: the flow's x and y in guide pixels, the evidence for it, and how much
changes without any flow, from 0 to 1.
"""

import numpy as np
from numpy import float32

from hdrvideo.compute.jit import kernel


@kernel
def fetched(field: np.ndarray, flow: np.ndarray, cell: int) -> np.ndarray:
    """The field at the cell that each cell's flow leads to. `cell` is in the flow's units."""
    result, (rows, columns), scale = np.empty_like(field), field.shape[1:], float32(1 / cell)
    for j in range(rows):
        for i in range(columns):
            x = min(max(int(np.rint(flow[0, j, i] * scale + float32(i))), 0), columns - 1)
            y = min(max(int(np.rint(flow[1, j, i] * scale + float32(j))), 0), rows - 1)
            for plane in range(len(field)):
                result[plane, j, i] = field[plane, y, x]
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
