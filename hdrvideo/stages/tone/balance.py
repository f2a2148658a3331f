"""Dodging and burning of whole regions, such as a window and its room, ahead of Reinhard's curve.

Reinhard's local operator looks at most 43 pixels wide, so a large bright area still ends on the curve's flat
shoulder. Here log luminance is split into regions and their detail by a guided filter (He, Sun and Tang
2010) on a small copy. Regions are drawn together if they span more than a screen can show. In stills, detail
gains the contrast that the curve is about to take from it.
"""

import math
from typing import NamedTuple

from hdrvideo.colour.primaries import REC709, brightest, luminance
from hdrvideo.compute import (
    Deferred,
    Kernel,
    Queue,
    Value,
    channels,
    clip,
    exp2,
    join,
    log2,
    maximum,
    mix,
    smoothstep,
)
from hdrvideo.compute.kernel import every_nth
from hdrvideo.compute.queue import Picture
from hdrvideo.stages.resample import enlarged, reduction
from hdrvideo.stages.tone.meter import Levels

_SMALL_PIXELS = 16000
_REGION_SIGMA = 0.05  # of the picture's side
_EDGE_STOPS = 1.5  # a neighbourhood that varies much more than this holds an edge between regions
_SHOWN_STOPS = (4.5, 3.2)  # below and above the average: what Reinhard's curve shows with good contrast
_PULL = 0.7  # 1 would bring every scene to just that range


class Look(NamedTuple):
    """The most contrast that regions get, that of detail, and a gain on top of the key."""

    region_contrast: float
    detail_contrast: float
    gain: float


STILL = Look(1.3, 1.5, 1.2)
VIDEO = Look(1.0, 1.0, 1.0)  # any more would raise noise and flicker by as much


def balanced(kernel: Kernel, radiance: Picture, levels: Levels, look: Look) -> tuple[Deferred, Levels]:
    """Radiance over its log average, and the levels of that."""
    bounds, contrasts = (levels.average, levels.low - 1, levels.high + 1), _region_contrasts(levels, look)
    small = _moments(every_nth(radiance, reduction(radiance.size, _SMALL_PIXELS)), bounds)
    sigma = _REGION_SIGMA * math.sqrt(math.prod(small.size))
    lines = enlarged(kernel, kernel.blur(_fitted_line(kernel.blur(small, sigma)), sigma), radiance.size)
    ends = ((end - levels.average) * contrast for end, contrast in zip(levels[1:3], contrasts, strict=True))
    return _regraded(radiance, lines, bounds, contrasts, look.detail_contrast), Levels(0, *ends)


def _region_contrasts(levels: Levels, look: Look) -> tuple[float, float]:
    """What a region's distance from the average, in stops, is multiplied by: below it, and above it."""
    below, above = (
        min((shown / max(stops, 0.5)) ** _PULL, look.region_contrast)
        for shown, stops in zip(
            _SHOWN_STOPS, (levels.average - levels.low, levels.high - levels.average), strict=True
        )
    )
    return below, above


def _stops(rgb: Value, bounds: tuple[Value, ...]) -> Value:
    """From the average, and bounded so that a letterbox and glints cast no halo.

    The brightest channel counts for half, because a vivid colour leaves the screen's range early.
    """
    average, low, high = bounds
    return clip(log2(mix(luminance(rgb, REC709), brightest(rgb), 0.5)), low, high) - average


@Queue
def _moments(rgb: Value, bounds: tuple[Value, ...]) -> Value:
    stops = _stops(rgb, bounds)
    return join(stops, stops * stops)


@Queue
def _fitted_line(moments: Value) -> Value:
    """A region's level as slope x stops + offset: its mean where it is even, the pixel's own at an edge."""
    mean, square = channels(moments)
    variance = maximum(square - mean * mean, 0)
    slope = variance / (variance + _EDGE_STOPS**2)
    return join(slope, mean * (1 - slope))


@Queue
def _regraded(
    rgb: Value, line: Value, bounds: tuple[Value, ...], contrasts: tuple[Value, Value], detail: Value
) -> Value:
    stops, (slope, offset) = _stops(rgb, bounds), channels(line)
    region = slope * stops + offset
    contrast = mix(*contrasts, smoothstep(-1, 1, region))
    return rgb * exp2((contrast - 1) * region + (detail - 1) * (stops - region) - bounds[0])
