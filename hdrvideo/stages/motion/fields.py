"""Small fields made on the host, such as flow, read at full size as cheaply as the CPU engine can.

Rows are stretched beforehand, and the planes put one below another. Each then costs a pixel two loads.
"""

import cv2
import numpy as np

from hdrvideo.compute import Array, Deferred, Pixel, Queue, Value, clip, floor, join, minimum, mix, position


def full_size(planes: np.ndarray, size: tuple[int, int], cell: float | None = None) -> Deferred:
    """Planes x rows x columns, as channels. `cell` is in pixels, for cells that overhang the picture."""
    return from_rows(stretched(planes, size[1], cell), size, cell)


def stretched(planes: np.ndarray, width: int, cell: float | None = None) -> np.ndarray:
    rows = planes.reshape(-1, planes.shape[2]).astype(np.float32, copy=False)
    wide = cv2.resize(rows, (round(rows.shape[1] * cell) if cell else width, len(rows)))
    if wide.shape[1] < width:
        wide = np.pad(wide, ((0, 0), (0, width - wide.shape[1])), mode="edge")
    return wide[:, :width].reshape(*planes.shape[:2], width)


def from_rows(planes: np.ndarray, size: tuple[int, int], cell: float | None = None) -> Deferred:
    """`full_size`, for planes that are `stretched` already."""
    scale = 1 / cell if cell else planes.shape[1] / size[0]
    return _read(Array(planes.reshape(-1, size[1])), [None] * len(planes), scale).sized(size)


@Queue
def _read(stack: Pixel, planes: tuple[None, ...], scale: Value) -> Value:
    """Only the number of `planes` matters: a number would not be known while the queue is recorded."""
    rows = floor(stack.height / len(planes) + 0.5)
    place = clip((position()[1] + 0.5) * scale - 0.5, 0, rows - 1)
    above, below = floor(place), minimum(floor(place) + 1, rows - 1)
    starts = (n * rows for n in range(len(planes)))
    return join(*(mix(stack.in_row(top + above), stack.in_row(top + below), place - above) for top in starts))
