"""Small fields made on the host, such as flow, read at full size as cheaply as the CPU engine can.

Rows are stretched beforehand, and the planes put one below another. Each then costs a pixel two loads.
"""

import math

import numpy as np
from numpy import float32, uint64

from hdrvideo.compute import Array, Deferred, Pixel, Queue, Value, clip, floor, join, minimum, mix, position
from hdrvideo.compute.array import aligned
from hdrvideo.compute.jit import kernel
from hdrvideo.compute.pixel import fixed

_LANES = 16


def full_size(
    planes: np.ndarray, size: tuple[int, int], cell: float | None = None, like: Array | None = None
) -> Deferred:
    """Planes x rows x columns, as channels.

    `cell` is in pixels, for cells that overhang the picture. With `like`, the values are from 0 to 1, and are
    read as `fixed` gives them.
    """
    (height, width), (count, rows, columns) = size, planes.shape
    narrow = np.ascontiguousarray(planes, float32).reshape(-1, columns)
    is_fixed = like is not None and like.dtype == np.int16
    wide = aligned(np.empty, len(narrow) * width, np.uint16 if is_fixed else float32).reshape(-1, width)
    _stretch(narrow * 65535 + 0.5 if is_fixed else narrow, float(cell or width / columns), wide)
    return _read(Array(wide), [None] * count, 1 / cell if cell else rows / height, like).sized(size)


@kernel
def _stretch(rows: np.ndarray, cell: float, wide: np.ndarray) -> None:
    """Linearly. `cv2.resize` would start threads, which then spin on the cores that the next pass needs.

    Each line runs from the middle of one cell past that of the next, so that it fills whole vectors.
    """
    columns, width = rows.shape[1], uint64(wide.shape[1])
    starts, firsts = np.empty(columns, uint64), np.empty(columns, float32)
    for i in range(columns):
        starts[i] = min(math.ceil((i + 0.5) * cell - 0.5), wide.shape[1])
        firsts[i] = (starts[i] + 0.5) / cell - 0.5 - i
    steps = np.empty(_LANES * math.ceil(cell / _LANES), float32)
    for k in range(len(steps)):
        steps[k] = k / cell
    for j in range(len(rows)):
        row, out = rows[j], wide[j]
        for x in range(starts[0]):
            out[x] = row[0]
        for i in range(columns - 1):
            start, rise = starts[i], row[i + 1] - row[i]
            first = row[i] + rise * firsts[i]
            for x in range(min(uint64(len(steps)), width - start)):
                out[start + x] = first + rise * steps[x]
        for x in range(starts[-1], width):
            out[x] = row[-1]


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
