"""The cross-bilateral filter, as a bilateral grid (Chen, Paris and Durand 2007) with a slice for each band.

The grid is filtered at the size of the cells. Each pixel then reads it at its own brightness, which
gives the map the picture's edges at full size.
"""

import math

import numpy as np

from hdrvideo.compute import (
    Array,
    Kernel,
    Pixel,
    Queue,
    Value,
    channels,
    exp,
    join,
    mix,
    position,
    where,
)
from hdrvideo.stages.expand.cells import between_rows, stretched
from hdrvideo.stages.expand.density import LIT_DENSITY
from hdrvideo.stages.expand.lights import BAND_SHARES, Lights, bands

_SIGMA_CELLS = 1.5  # the spatial sigma: enough to even out the ripple between lights
_LEAST_WEIGHT = 0.01  # of a cell in the band: where there is none, the band's slice is a plain blur
_DEBAND_CELLS = 3  # the debanding filter's radius, and two of its sigma: spans a sky's 8-bit contours
_EDGE = 0.04  # of brightness, between cells: a gradient this steep shows no bands
_CONTOUR = 0.016  # a step of brightness that may be quantisation: about two 8-bit codes


def filtered_grid(kernel: Kernel, density: Array, lights: Lights, width: int) -> Array:
    """How lit each band is, and a debanded brightness: a row for each row of cells, `width` pixels wide.

    It is 16-bit, so that one look-up fetches two channels.
    """
    levels = Array(lights.levels)
    weights = kernel.run(_weights(levels))
    lit = kernel.blur(_weighted(density, weights), _SIGMA_CELLS)
    smooth = kernel.run(_debanded(kernel.run(_debanded(levels, 1, 0)), 0, 1))
    grid = kernel.run(_grid(lit, kernel.blur(weights, _SIGMA_CELLS), smooth), dtype=np.uint16)
    return kernel.run(stretched(grid, lights.cell_px, width, _interpolated), dtype=np.uint16)


def sliced(grid: Pixel, cell_px: Value, level: Value) -> tuple[Value, Value]:
    """In a queue: the map at this pixel, and its brightness with the contours of 8 bits smoothed away.

    Gain rises steeply with brightness. Taken from the pixel itself, it would multiply every step of a
    gradient into a visible band.
    """
    *lit, smooth = channels(between_rows(grid, cell_px, _interpolated))
    level = level + (smooth - level) * _range_weight(smooth, level)
    low, middle, high = channels(join(*lit) * bands(level))
    return BAND_SHARES[0] * low + BAND_SHARES[1] * middle + BAND_SHARES[2] * high, level


def _interpolated(first: Value, second: Value, share: Value) -> Value:
    """Across an edge the debanded brightness is black, which no bright pixel is drawn towards."""
    *lit, smooth = channels(mix(first, second, share))
    return join(*lit, where(abs(channels(second - first)[-1]) < _EDGE, smooth, 0))


def _range_weight(a: Value, b: Value) -> Value:
    return 1 / (1 + ((a - b) / _CONTOUR) ** 2)


@Queue
def _weights(level: Value) -> Value:
    return bands(level) + _LEAST_WEIGHT


@Queue
def _weighted(density: Value, weights: Value) -> Value:
    return (1 - exp(density / -LIT_DENSITY)) * weights


@Queue
def _debanded(levels: Pixel, step_x: Value, step_y: Value) -> Value:
    """One direction of a bilateral filter that sees only contours as smooth."""
    x, y = position()
    total: Value = levels
    weights: Value | float = 1.0
    for i in (*range(-_DEBAND_CELLS, 0), *range(1, _DEBAND_CELLS + 1)):
        other = levels.at(x + i * step_x, y + i * step_y)
        weight = math.exp(-2 * (i / _DEBAND_CELLS) ** 2) * _range_weight(other, levels) ** 2
        total, weights = total + weight * other, weights + weight
    return total / weights


@Queue
def _grid(weighted: Value, weights: Value, smooth: Value) -> Value:
    return join(weighted / weights, smooth)
