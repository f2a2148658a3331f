"""The grid of square cells on which lights are found and splatted."""

import math
from collections.abc import Callable

import cv2
import numpy as np

from hdrvideo.compute import Array, Deferred, Pixel, Queue, Value, floor, mix, position
from hdrvideo.compute.jit import kernel

Interpolation = Callable[[Value, Value, Value], Value]  # like `mix`

_CELLS = 160 * 90  # in a frame of any size, so that the look does not depend on resolution
_MOST_PIXELS = 600_000  # 1080p is searched at half size, where the strokes of subtitles still show


def working_size(pixels: np.ndarray) -> tuple[np.ndarray, int, int]:
    """A frame halved until it is quick to search, by how much it shrank, and a cell's side in the result."""
    factor = 1
    while math.prod(pixels.shape[:2]) > _MOST_PIXELS and min(pixels.shape[:2]) > 1:
        pixels, factor = cv2.resize(pixels, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA), factor * 2
    height, width = pixels.shape[:2]
    return pixels, factor, max(round(math.sqrt(height * width / _CELLS)), 1)


def cell_means(pixels: np.ndarray, cell: int) -> np.ndarray:
    """In the pixels' own integer type. The last row and column of cells may be narrower than the rest."""
    height, width, channels = pixels.shape
    means = np.empty((math.ceil(height / cell), math.ceil(width / cell), channels), pixels.dtype)
    rows = np.ascontiguousarray(pixels).reshape(height, -1)
    rows.flags.writeable = False  # one numba signature, whoever owns the memory
    _average(rows, cell, means)
    return means


def stretched(cells: Array, cell_px: int, width: int, interpolate: Interpolation = mix) -> Deferred:
    """A row for each row of cells, `width` pixels wide: the first half of bilinear upsampling.

    Look-ups are most of the cost at full size, and `between_rows` then needs only two, both in order.
    """
    return _between_columns(cells, cell_px, interpolate).sized((cells.size[0], width))


def between_rows(rows: Pixel, cell_px: Value, interpolate: Interpolation = mix) -> Value:
    """In a queue: this pixel's value, from `stretched` cells."""
    row, share = _between_cells(position()[1], cell_px)
    return interpolate(rows.in_row(row), rows.in_row(row + 1), share)


@Queue
def _between_columns(cells: Pixel, cell_px: Value, interpolate: Interpolation) -> Value:
    x, y = position()
    column, share = _between_cells(x, cell_px)
    return interpolate(cells.at(column, y), cells.at(column + 1, y), share)


def _between_cells(pixel: Value, cell_px: Value) -> tuple[Value, Value]:
    """The cell whose centre comes before a pixel, and how far the pixel is towards the next."""
    place = (pixel + 0.5) / cell_px - 0.5
    return floor(place), place - floor(place)


@kernel
def _average(rows: np.ndarray, cell: int, means: np.ndarray) -> None:
    """Both directions are summed in vectors. OpenCV's INTER_AREA is that quick only when it halves."""
    height, width, channels = means.shape
    length = rows.shape[1]
    down, across = np.empty(length, np.uint32), np.empty(length, np.uint32)
    for y in range(height):
        strip = rows[y * cell : (y + 1) * cell]
        down[:], across[:] = 0, 0
        for row in range(len(strip)):
            _add(down, strip[row])
        for shift in range(cell):
            _add(across, down[shift * channels :])
        for x in range(width):
            start = x * cell * channels
            scale = channels / (len(strip) * min(cell * channels, length - start))
            for channel in range(channels):
                means[y, x, channel] = across[start + channel] * scale + 0.5


@kernel
def _add(totals: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(values)):
        totals[i] += values[i]
