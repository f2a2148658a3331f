"""Density estimation (the paper's equation 2) by splatting: each light adds a copy of the kernel."""

import math
from functools import cache

import numpy as np

from hdrvideo.compute import Array, Kernel, jit
from hdrvideo.compute.threads import in_parallel
from hdrvideo.stages.expand.settings import KERNELS

RADIUS = 6  # cells: the Gaussian's sigma is a third of it, and lights are at most two sigma apart
REACH = 5  # frames either side, as in the paper (3.2.1)
TEXELS_PER_CELL = 8  # bilinear reading of the kernel is then within 1% of its formula
# The density at which a band is 63% lit; a white surface has 1. It is absolute, so a dim scene stays
# dim, and low, so the map is level across a light instead of sagging towards its rim.
LIT_DENSITY = 0.006

_ROWS_WORTH_A_THREAD = 32  # of cells: every thread walks the whole list of lights


def frame_weights(shape: str, offsets: np.ndarray) -> np.ndarray:
    """The kernel along time. The farthest frames still count."""
    return KERNELS[shape](np.abs(offsets) / (REACH + 1))


@cache
def kernel_texture(shape: str) -> np.ndarray:
    """Time x height x width. Each slice integrates, over cells, to its frame's weight.

    The slices differ only in scale, so that a clip of one picture comes out as that picture does alone.
    """
    across = np.linspace(-1, 1, 2 * RADIUS * TEXELS_PER_CELL + 1)
    disc = KERNELS[shape](np.hypot(across, across[:, None]))
    disc *= TEXELS_PER_CELL**2 / disc.sum()
    return np.multiply.outer(frame_weights(shape, np.arange(-REACH, REACH + 1)), disc).astype(np.float32)


def splat(kernel: Kernel, points: np.ndarray, shape: str, size: tuple[int, int]) -> Array:
    """Power for each cell, in three bands.

    Args:
        points: float32 rows of x, y, the frame's offset from this one, and three powers.
    """
    density = Array.zeros(size, 3)
    if kernel.backend == "gl":
        from hdrvideo.stages.expand.gl_splat import draw_lights

        draw_lights(kernel, points, {name: kernel_texture(name) for name in KERNELS}, shape, RADIUS, density)
    else:
        texture, cells = kernel_texture(shape), density.numpy()
        in_parallel(
            lambda start, stop: _splat_rows(points, texture, cells, start, stop),
            size[0],
            _ROWS_WORTH_A_THREAD,
        )
    return density


@jit.kernel
def _splat_rows(points: np.ndarray, texture: np.ndarray, density: np.ndarray, start: int, stop: int) -> None:
    """A cell is a whole number of texels, so one set of bilinear weights serves all of a light's cells."""
    for x, y, offset, low, middle, high in points:
        left, top = math.ceil(x) - RADIUS, math.ceil(y) - RADIUS
        u, v = (math.ceil(x) - x) * TEXELS_PER_CELL, (math.ceil(y) - y) * TEXELS_PER_CELL
        first_u, first_v = min(int(u), TEXELS_PER_CELL - 1), min(int(v), TEXELS_PER_CELL - 1)
        across, down = np.float32(u - first_u), np.float32(v - first_v)
        first, end = max(left, 0), min(left + 2 * RADIUS, density.shape[1])
        disc, i = texture[int(offset) + REACH], first_u + (first - left) * TEXELS_PER_CELL
        for row in range(max(top, start), min(top + 2 * RADIUS, stop)):
            j = first_v + (row - top) * TEXELS_PER_CELL
            above, below, cells = disc[j, i:], disc[j + 1, i:], density[row, first:end]
            for n in range(len(cells)):
                texel = n * TEXELS_PER_CELL
                upper = above[texel] + across * (above[texel + 1] - above[texel])
                lower = below[texel] + across * (below[texel + 1] - below[texel])
                weight = upper + down * (lower - upper)
                cells[n, 0] += weight * low
                cells[n, 1] += weight * middle
                cells[n, 2] += weight * high
