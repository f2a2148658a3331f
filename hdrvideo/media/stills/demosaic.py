"""RGB from a Bayer mosaic, by Hamilton and Adams's interpolation of colour differences.

Green is estimated along rows and along columns, and the two are blended by how smooth the 3 x 3 around is in
each direction. Red and blue then follow green. All of it is one sweep, whose last few rows stay in the cache.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from hdrvideo.compute.jit import kernel
from hdrvideo.compute.threads import in_parallel

SMALLEST_SIDE = 5  # the margin mirrors the picture once
_MARGIN = 4  # how far a photosite reaches: 2 for roughness, 1 for its sum, and 1 for red and blue
_RING = 8  # rows that are kept
_LEAST_ROWS = 64  # for one thread, which also has to work through the margins
_FLAT = float32(1e-4)  # of full scale: roughness below this chooses no direction
_GREEN = 1


class Mosaic(NamedTuple):
    """Attributes:
    photosites: uint16.
    colours: Of the first 2 x 2 photosites: 0, 1 or 2 for red, green or blue.
    black: Likewise, their black levels.
    """

    photosites: np.ndarray
    colours: np.ndarray
    black: np.ndarray


def demosaiced(mosaic: Mosaic, span: float, balance: np.ndarray, clip: float) -> np.ndarray:
    """uint16 RGB, with full scale at `span` above black. Whatever reaches the share `clip` is raised to that.

    The white `balance` is applied for interpolation, which relies on it, and then taken out again.
    """
    height, width = mosaic.photosites.shape
    columns, rgb = np.arange(width) % 2, np.empty((height, width, 3), np.uint16)
    levels = np.array([mosaic.black, balance[mosaic.colours] / span], float32)[..., columns].copy()
    back, rows = (65535 / balance).astype(float32), rgb.reshape(height, -1)
    arguments = mosaic.photosites, mosaic.colours.astype(np.int64), levels, back, float32(65535 * clip), rows
    in_parallel(lambda start, stop: _sweep(*arguments, start, stop), height, _LEAST_ROWS)
    return rgb


@kernel
def _sweep(
    photosites: np.ndarray,
    colours: np.ndarray,
    levels: np.ndarray,
    back: np.ndarray,
    clip: float32,
    rgb: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Each step lags the one before by the rows that it needs, and is narrower by as much on each side."""
    height, width = photosites.shape
    rings, planes = np.zeros((5, _RING, width + 2 * _MARGIN), float32), np.empty((3, width), float32)
    light, across, down, green, over = rings[0], rings[1], rings[2], rings[3], rings[4]
    for y in range(start - _MARGIN, stop + _MARGIN):
        row = photosites[min(abs(y), 2 * (height - 1) - y)]
        _balance(row, levels[0, y % 2], levels[1, y % 2], light[y % _RING])
        _roughness(light, y - 2, across[(y - 2) % _RING], down[(y - 2) % _RING])
        _green(light, across, down, y - 3, colours[(y - 3) % 2, 0] == _GREEN, green, over)
        done = y - _MARGIN
        if done >= start:
            first, second = colours[done % 2, 0], colours[done % 2, 1]
            own = first + second - _GREEN
            _red_and_blue(green, over, done, first == _GREEN, planes[own], planes[2 - own])
            _interleave(planes[0], green[done % _RING, 1:], planes[2], back, clip, rgb[done])


@kernel
def _balance(photosites: np.ndarray, black: np.ndarray, gains: np.ndarray, light: np.ndarray) -> None:
    width, inner = len(photosites), light[_MARGIN:]
    for x in range(width):
        inner[x] = max(float32(photosites[x]) - black[x], float32(0)) * gains[x]
    for x in range(1, _MARGIN + 1):
        light[_MARGIN - x], inner[width - 1 + x] = inner[x], inner[width - 1 - x]


@kernel
def _roughness(light: np.ndarray, y: int, across: np.ndarray, down: np.ndarray) -> None:
    a, b, c, d, e = _five_rows(light, y)
    for x in range(len(c) - 4):
        twice = c[x + 2] + c[x + 2]
        across[x] = abs(c[x + 1] - c[x + 3]) + abs(twice - c[x] - c[x + 4])
        down[x] = abs(b[x + 2] - d[x + 2]) + abs(twice - a[x + 2] - e[x + 2])


@kernel
def _green(
    light: np.ndarray,
    across: np.ndarray,
    down: np.ndarray,
    y: int,
    starts_green: bool,
    green: np.ndarray,
    over: np.ndarray,
) -> None:
    """`over` is what each photosite reads above its green."""
    a, b, c, d, e = _five_rows(light, y)
    horizontal, vertical = _sums(across, y), _sums(down, y)
    greens, overs = green[y % _RING], over[y % _RING]
    for x in range(len(c) - 6):
        here = c[x + 3]
        along_row = _between(c[x + 1], c[x + 2], here, c[x + 4], c[x + 5])
        along_column = _between(a[x + 3], b[x + 3], here, d[x + 3], e[x + 3])
        estimate = _smoother(along_row, horizontal[x] ** 2, along_column, vertical[x] ** 2)
        greens[x] = here if (x & 1) == starts_green else estimate
    for x in range(len(c) - 6):
        overs[x] = c[x + 3] - greens[x]


@kernel
def _red_and_blue(
    green: np.ndarray, over: np.ndarray, y: int, starts_green: bool, own: np.ndarray, other: np.ndarray
) -> None:
    """`own` is the one of the two that this row has photosites of."""
    (_, a, b, c, _), (_, above, here, below, _) = _five_rows(green, y), _five_rows(over, y)
    for x in range(len(own)):
        beside, middle = (here[x] + here[x + 2]) * float32(0.5), here[x + 1]
        own[x] = b[x + 1] + (middle if (x & 1) == starts_green else beside)
    for x in range(len(own)):
        middle, upright = b[x + 1], (above[x + 1] + below[x + 1]) * float32(0.5)
        falling = abs(above[x] - below[x + 2]) + abs(a[x] - middle) + abs(c[x + 2] - middle) + _FLAT
        rising = abs(above[x + 2] - below[x]) + abs(a[x + 2] - middle) + abs(c[x] - middle) + _FLAT
        diagonal = _smoother(above[x] + below[x + 2], falling, above[x + 2] + below[x], rising) * float32(0.5)
        other[x] = middle + (diagonal if (x & 1) == starts_green else upright)


@kernel
def _interleave(
    red: np.ndarray, green: np.ndarray, blue: np.ndarray, back: np.ndarray, clip: float32, row: np.ndarray
) -> None:
    red_gain, green_gain, blue_gain = back[0], back[1], back[2]
    for x in range(len(red)):
        row[3 * x] = _code(red[x] * red_gain, clip)
        row[3 * x + 1] = _code(green[x] * green_gain, clip)
        row[3 * x + 2] = _code(blue[x] * blue_gain, clip)


@kernel
def _code(value: float32, clip: float32) -> np.int32:
    return np.int32(max(value, float32(0)) + float32(0.5) if value < clip else float32(65535))


@kernel
def _five_rows(ring: np.ndarray, y: int) -> tuple[np.ndarray, ...]:
    return (
        ring[(y - 2) % _RING],
        ring[(y - 1) % _RING],
        ring[y % _RING],
        ring[(y + 1) % _RING],
        ring[(y + 2) % _RING],
    )


@kernel
def _sums(ring: np.ndarray, y: int) -> np.ndarray:
    """Of 3 x 3."""
    (_, a, b, c, _), sums = _five_rows(ring, y), np.empty(ring.shape[1] - 2, float32)
    for x in range(len(sums)):
        sums[x] = a[x] + a[x + 1] + a[x + 2] + b[x] + b[x + 1] + b[x + 2] + c[x] + c[x + 1] + c[x + 2] + _FLAT
    return sums


@kernel
def _between(a: float32, before: float32, here: float32, after: float32, e: float32) -> float32:
    """It stays between the two greens, or a lamp would have a black outline."""
    estimate = (before + here + after) * float32(0.5) - (a + e) * float32(0.25)
    return min(max(estimate, min(before, after)), max(before, after))


@kernel
def _smoother(
    first: float32, first_roughness: float32, second: float32, second_roughness: float32
) -> float32:
    """A blend, with weights that fall with the square of the roughness."""
    return first + (second - first) / (float32(1) + (second_roughness / first_roughness) ** 2)
