"""RGB colour spaces, the matrices between them, and luminance."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hdrvideo.compute.maths import Number, channels, join, maximum, minimum

Chromaticity = tuple[float, float]


class Primaries(NamedTuple):
    """CIE 1931 x and y."""

    red: Chromaticity
    green: Chromaticity
    blue: Chromaticity
    white: Chromaticity


D65 = (0.3127, 0.3290)
REC709 = Primaries((0.640, 0.330), (0.300, 0.600), (0.150, 0.060), D65)
REC2020 = Primaries((0.708, 0.292), (0.170, 0.797), (0.131, 0.046), D65)
XYZ = Primaries((1.0, 0.0), (0.0, 1.0), (0.0, 0.0), (1 / 3, 1 / 3))

_BRADFORD = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])


def xyz_from_rgb(space: Primaries) -> np.ndarray:
    """SMPTE RP 177: the matrix that takes (1, 1, 1) to the white point with Y = 1."""
    corners = np.array([(x, y, 1 - x - y) for x, y in space[:3]]).T
    return corners * np.linalg.solve(corners, _tristimulus(space.white))


def conversion(source: Primaries, target: Primaries) -> np.ndarray:
    """The matrix from one space's linear RGB to another's.

    White stays white, by Bradford's adaptation. XYZ has no white of its own, so is not adapted.
    """
    adaptation = np.eye(3)
    if not any(np.allclose(space, XYZ, atol=1e-4) for space in (source, target)):
        gains = (_BRADFORD @ _tristimulus(target.white)) / (_BRADFORD @ _tristimulus(source.white))
        adaptation = np.linalg.solve(_BRADFORD, gains[:, None] * _BRADFORD)
    return np.linalg.solve(xyz_from_rgb(target), adaptation @ xyz_from_rgb(source))


def convert(rgb: Number, source: Primaries, target: Primaries) -> Number:
    return rgb if source == target else join(*(_dot(row, rgb) for row in conversion(source, target)))


def luminance(rgb: Number, space: Primaries) -> Number:
    """One channel: a numpy array keeps its last axis."""
    return _dot(xyz_from_rgb(space)[1], rgb)


def brightest(rgb: Number) -> Number:
    red, green, blue = channels(rgb)
    return maximum(maximum(red, green), blue)


def dimmest(rgb: Number) -> Number:
    red, green, blue = channels(rgb)
    return minimum(minimum(red, green), blue)


def _dot(weights: Iterable[float], rgb: Number) -> Number:
    red, green, blue = (float(w) * channel for w, channel in zip(weights, channels(rgb), strict=True))
    return red + green + blue


def _tristimulus(white: Chromaticity) -> np.ndarray:
    x, y = white
    return np.array([x, y, 1 - x - y]) / y
