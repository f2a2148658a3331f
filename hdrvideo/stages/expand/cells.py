"""The grid of square cells on which lights are found and splatted."""

import math

import cv2
import numpy as np

from hdrvideo.compute.jit import kernel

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
