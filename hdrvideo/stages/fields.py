"""Small fields made on the host, such as flow, read at full size as cheaply as the CPU engine can.

Rows are stretched beforehand, and the planes put one below another. Each then costs a pixel two loads.
"""

import math

import numpy as np

from hdrvideo.compute import Array, Deferred, Pixel, Queue, Value, clip, floor, join, minimum, mix, position
from hdrvideo.compute.jit import kernel
from hdrvideo.compute.pixel import fixed


def full_size(
    planes: np.ndarray, size: tuple[int, int], cell: float | None = None, like: Array | None = None
) -> Deferred:
    """Planes x rows x columns, as channels.

    `cell` is in pixels, for cells that overhang the picture. With `like`, the values are from 0 to 1, and are
    read as `fixed` gives them.
    """
    (height, width), (count, rows, columns) = size, planes.shape
    narrow = np.ascontiguousarray(planes, np.float32).reshape(-1, columns)
    is_fixed = like is not None and like.dtype == np.int16
    wide = np.empty((len(narrow), width), np.uint16 if is_fixed else np.float32)
    _stretch(narrow * 65535 + 0.5 if is_fixed else narrow, float(cell or width / columns), wide)
    return _read(Array(wide), [None] * count, 1 / cell if cell else rows / height, like).sized(size)


@kernel
def _stretch(rows: np.ndarray, cell: float, wide: np.ndarray) -> None:
    """Linearly. `cv2.resize` would start threads, which then spin on the cores that the next pass needs."""
    columns, width = rows.shape[1], wide.shape[1]
    places = (np.arange(width).astype(np.float32) + np.float32(0.5)) / np.float32(cell) - np.float32(0.5)
    for j in range(len(rows)):
        row, out, start = rows[j], wide[j], np.uint64(0)
        for i in range(-1, columns):  # from the middle of this cell to the middle of the next
            stop = np.uint64(width if i == columns - 1 else min(math.ceil((i + 1.5) * cell - 0.5), width))
            left, rise = row[max(i, 0)], row[min(i + 1, columns - 1)] - row[max(i, 0)]
            for x in range(start, stop):
                out[x] = left + rise * (places[x] - np.float32(i))
            start = stop


@Queue
def _read(stack: Pixel, planes: tuple[None, ...], scale: Value, like: Pixel | None) -> Value:
    """Only the number of `planes` matters: a number would not be known while the queue is recorded."""
    rows = floor(stack.height / len(planes) + 0.5)
    place = clip((position()[1] + 0.5) * scale - 0.5, 0, rows - 1)
    above, below = floor(place), minimum(floor(place) + 1, rows - 1)
    starts = [n * rows for n in range(len(planes))]
    first, second = (join(*(stack.in_row(start + row) for start in starts)) for row in (above, below))
    if like is not None:
        first, second = fixed(first, like), fixed(second, like)
    return mix(first, second, place - above)
