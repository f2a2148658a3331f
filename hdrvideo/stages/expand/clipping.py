"""How far a clipped region rose above white, estimated from the light around it.

The shoulder is the light just under clipping. Where light climbs steeply, as into a lamp, it is a thin
line, and around a sky that just clips it is a broad area. Continued inwards at the same slope, the light
rises by the shoulder's height in stops for each of the shoulder's widths. That ratio of width to depth is
estimated from how much shoulder lies near a cell, at three scales, so no region has to be traced.

The weights were chosen against the true radiance of 25 scenes. A larger fine weight is more accurate, but
shades a white sky around trees and roofs.
"""

from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np

from hdrvideo.colour.primaries import REC709, luminance
from hdrvideo.compute import Value, channels, clip, exp2, join, log2, maximum, minimum, mix, smoothstep

_SHOULDER = (0.72, 0.86)  # linear, over which it begins: a pale wall, up to sRGB code 220, is no shoulder
_CLIPPED = (0.9, 0.97)  # linear: codes 243 to 252, because noise and compression take white below 255
_SHOULDER_STOPS = 0.27  # its height, from the middle of one of those ranges to the middle of the other
_MOST_STOPS = 5  # with no shoulder at all; `_LAMP_STOPS` takes it on to a higher peak

# Pyramid levels, which blur with a sigma of 1.4, 6.5, 13 and 26 cells.
_FINE, _MEDIUM, _SURROUND, _COARSE = 1, 3, 4, 5
# Width over depth is a sum of these terms: a level, a weight, and a power of the shoulder's cover there.
_TERMS = (
    (_FINE, 100, 3),  # a broad shoulder meets its white without a step; cubed, a thin outline casts no shadow
    (_MEDIUM, 24, 2),  # a cloud or a lit wall
    (_COARSE, 24, 2),  # a whole sky
    (_COARSE, 0.6, 1),  # many thin outlines, as of sky through leaves
)

# Glare gives the sun a broad shoulder, so a small, solid white spot counts as a light whatever its slope.
_SPOT_COVER = (0.45, 0.95)  # white, at the fine level: from a radius of 1.5 cells to 3.5
_SPOT_SURROUND = (0.12, 0.4)  # white and shoulder around it: above this it is part of a cloud or a wall
_SURROUND_SHOULDER = 2  # against white there, because a cloud has more shoulder than the sun has
_SPOT_STOPS = 2.5  # just over `_LAMP_STOPS`
_LAMP_STOPS = (1.3, 2.3)  # light that climbs this far is a lamp, and goes on to any peak; 2.3 is 1000 nits

_TWO_CHANNELS = 0.43  # of the stops, while the third is unclipped: a yellow lamp still nears 1000 nits
_MOVED_COVER = 0.05  # a change of white cover beyond this is motion and not noise


class Rise(NamedTuple):
    """One frame's estimate, for each cell.

    Attributes:
        stops: How far above white a clipped pixel there was.
        white_cover: The share of the pixels around it that clip in all three channels.
    """

    stops: np.ndarray
    white_cover: np.ndarray


def shoulder_and_white(rgb: Value) -> Value:
    """In a queue: the share of luminance in channels just under clipping, and whether all three clip."""
    clipped = _ramp(rgb, *_CLIPPED)
    red, green, blue = channels(clipped)
    return join(luminance(_ramp(rgb, *_SHOULDER) - clipped, REC709), minimum(minimum(red, green), blue))


def estimate_rise(shoulder: np.ndarray, white: np.ndarray) -> Rise:
    """From each cell's means of `shoulder_and_white`, as float32."""
    cover = {level: _blurred(shoulder, level) for level in (_FINE, _MEDIUM, _COARSE)}
    width_over_depth = sum(weight * cover[level] ** power for level, weight, power in _TERMS)
    extrapolated = _SHOULDER_STOPS / (width_over_depth + _SHOULDER_STOPS / _MOST_STOPS)
    core, surround = _blurred(white, _FINE), _blurred(white + _SURROUND_SHOULDER * shoulder, _SURROUND)
    spot = smoothstep(*_SPOT_COVER, core) * (1 - smoothstep(*_SPOT_SURROUND, surround))
    return Rise(np.maximum(extrapolated, _SPOT_STOPS * spot), core)


def steady_stops(own: Rise, window: Iterable[Rise], frame_weights: Iterable[float]) -> np.ndarray:
    """A temporal bilateral filter: other frames count where the white has not moved, so a pan has no lag."""
    total, weights = np.zeros_like(own.stops), np.zeros_like(own.stops)
    for other, frame_weight in zip(window, frame_weights, strict=True):
        weight = float(frame_weight) / (1 + ((other.white_cover - own.white_cover) / _MOVED_COVER) ** 2)
        total += weight * other.stops
        weights += weight
    return total / weights


def supported_gain(rgb: Value, stops: Value, peak: Value) -> Value:
    """In a queue: the gain that the evidence supports. It is 1 until two channels are close to clipping.

    `peak` is in units of SDR white. A higher one lifts lamps further, and leaves a sky where it is.
    """
    red, green, blue = channels(_ramp(rgb, _SHOULDER[0], _CLIPPED[1]))
    low, high = minimum(red, green), maximum(red, green)
    two, three = clip(blue, low, high), minimum(low, blue)
    stops = stops + maximum(log2(peak) - _LAMP_STOPS[1], 0) * smoothstep(*_LAMP_STOPS, stops)
    return exp2(stops * mix(three**3, two**3, _TWO_CHANNELS))


def _blurred(cells: np.ndarray, level: int) -> np.ndarray:
    """Down a Gaussian pyramid to `level`, and up again."""
    return cv2.pyrUp(_blurred(cv2.pyrDown(cells), level - 1), dstsize=cells.shape[::-1]) if level else cells


def _ramp(rgb: Value, start: float, end: float) -> Value:
    return clip((rgb - start) * (1 / (end - start)), 0, 1)
