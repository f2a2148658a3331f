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
    floor,
    join,
    mix,
    position,
    where,
)
from hdrvideo.stages.expand.density import LIT_DENSITY
from hdrvideo.stages.expand.lights import BAND_SHARES, Lights, bands

_SIGMA_CELLS = 1.5  # the spatial sigma: enough to even out the ripple between lights
_LEAST_WEIGHT = 0.01  # of a cell in the band: where there is none, the band's slice is a plain blur
_DEBAND_CELLS = 3  # the debanding filter's radius, and two of its sigma: spans a sky's 8-bit contours
_EDGE = 0.04  # of brightness, between cells: a gradient this steep shows no bands
_CONTOUR = 0.016  # a step of brightness that may be quantisation: about two 8-bit codes


def filtered_grid(kernel: Kernel, density: Array, lights: Lights, width: int) -> Array:
    """How lit each band is, and a debanded brightness: a row for each row of cells, `width` pixels wide.

    Look-ups are most of the cost at full size. With the rows already stretched, and two 16-bit channels
    to a look-up, a pixel needs four instead of sixteen.
    """
    levels = Array(lights.levels)
    weights = kernel.run(_weights(levels))
    lit = kernel.blur(_weighted(density, weights), _SIGMA_CELLS)
    smooth = kernel.run(_debanded(kernel.run(_debanded(levels, 1, 0)), 0, 1))
    grid = kernel.run(_grid(lit, kernel.blur(weights, _SIGMA_CELLS), smooth), dtype=np.uint16)
    return kernel.run(_stretched(grid, lights.cell_px).sized((grid.size[0], width)), dtype=np.uint16)


def sliced(grid: Pixel, cell_px: Value, level: Value) -> tuple[Value, Value]:
    """In a queue: the map at this pixel, and its brightness with the contours of 8 bits smoothed away.

    Gain rises steeply with brightness. Taken from the pixel itself, it would multiply every step of a
    gradient into a visible band.
    """
    row, share = _between_cells(position()[1], cell_px)
    *lit, smooth = channels(_interpolated(grid.in_row(row), grid.in_row(row + 1), share))
    level = level + (smooth - level) * _range_weight(smooth, level)
    low, middle, high = channels(join(*lit) * bands(level))
    return BAND_SHARES[0] * low + BAND_SHARES[1] * middle + BAND_SHARES[2] * high, level


def _between_cells(pixel: Value, cell_px: Value) -> tuple[Value, Value]:
    """The cell whose centre comes before a pixel, and how far the pixel is towards the next."""
    place = (pixel + 0.5) / cell_px - 0.5
    return floor(place), place - floor(place)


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


@Queue
def _stretched(grid: Pixel, cell_px: Value) -> Value:
    x, y = position()
    column, share = _between_cells(x, cell_px)
    return _interpolated(grid.at(column, y), grid.at(column + 1, y), share)
