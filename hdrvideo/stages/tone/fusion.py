"""Exposure fusion from radiance, in the gradient domain.

Mertens, Kautz and Van Reeth blend a few exposures so that each region comes from the one that shows it
best. Radiance can be shot again at any exposure, so here each pixel goes through the camera's curve at its
own best one. That gives its colour. Adding back the stops that it was turned down by gives the guide: a
grey picture with the best exposure's contrast everywhere, and too much range for a screen.

A small copy of the guide is fitted into the screen's range. A guided filter (He, Sun and Tang 2010) states
the result as slope x guide + offset, and one pass applies that at full size.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from hdrvideo.colour.primaries import brightest
from hdrvideo.compute import (
    Array,
    Deferred,
    Kernel,
    Pixel,
    Queue,
    Value,
    channels,
    clip,
    floor,
    join,
    log2,
    maximum,
    minimum,
    mix,
    position,
    sqrt,
)
from hdrvideo.compute.maths import Number, rough_reciprocal
from hdrvideo.compute.queue import Picture
from hdrvideo.frame import Bracket
from hdrvideo.stages.resample import enlarged
from hdrvideo.stages.tone.camera_curve import Coefficients, camera_curve, codes_from_light, luma
from hdrvideo.stages.tone.gradient_domain import PIXELS, compressed, smoothed
from hdrvideo.stages.tone.meter import Levels
from hdrvideo.stages.tone.virtual_bracket import VirtualBracket, virtual_bracket

# Code values, from 0 to 1.
_WELL_EXPOSED = 0.48  # where cameras have about their most contrast and colour
_TARGET_RANGE = 0.4  # the most that large regions are meant to differ from the average by
_HIGHEST = 0.94  # for a region, which leaves room for its detail
_KNEE = 0.05  # the width of the roll-off to white
_OVERSHOOT = 0.01  # the roll-off tends to this far above white, so that it gets there
_TEXTURE = 0.05  # a neighbourhood that varies less than this keeps the guide's own contrast
_BRIGHTER = 0.2  # a pixel shown this much brighter than it was shot loses colour, as in a camera
_DARK = 1e-3  # keeps ratios finite at black
# Ratios.
# A vivid colour's brightest channel stands above its luma. These shares of the difference make room for it:
_VIVID_ROOM, _VIVID_KNEE = 0.4, 0.5  # by darkening its region, and by a wider roll-off
_LOWEST = 0.4  # of its well-exposed code value: the least for a region
_TOE = (0.5, 0.1)  # of the same: where a pixel begins to roll off towards black, and its limit
_MIN_SLOPE = 0.1  # above 0, so that no edge is reversed
_CONTRAST, _SATURATION = 0.03, 0.08  # added for each unit of strength, to make up for the compression
_DARK_CHROMA = 1.5  # the most that darkening a pixel raises its saturation by
_FADING = 1.7  # the share of its colour that it loses for each further unit of code value
_SEAM_RATIO = 2  # the step between the edges of a full panorama, over that between neighbouring columns
_STILL_SAMPLES, _VIDEO_SAMPLES = 12, 4  # each way, in a pixel of the small copy


class Adjustments(NamedTuple):
    """What the user asked for. `exposure` is in stops, and `white` is a radiance in stops."""

    strength: float
    exposure: float
    saturation: float
    white: float | None
    matching: bool


class _Exposing(NamedTuple):
    """Attributes:
    gain: That of the longest exposure.
    well_exposed: The light, after that gain, above which a pixel takes a shorter exposure.
    ratio: Of the longest exposure to the shortest.
    slope: Code values for a stop, at that light.
    quick: Whether 8 bits of accuracy are enough.
    """

    coefficients: Coefficients
    gain: float
    well_exposed: float
    ratio: float
    slope: float
    quick: bool


def fused(
    kernel: Kernel,
    radiance: Picture,
    levels: Levels,
    bracket: Bracket | None,
    asked: Adjustments,
    still: bool,
) -> Deferred:
    """sRGB code values. They may pass 0 and 1, to be clipped."""
    curve = camera_curve(bracket.profile if bracket else None)
    virtual = virtual_bracket(curve, levels, bracket, asked.strength, asked.white)
    middle, stops = curve.stops(_WELL_EXPOSED), virtual.longest - virtual.shortest
    slope = float(curve.code(middle + 0.5) - curve.code(middle - 0.5))
    exposing = _Exposing(curve.coefficients, 2**virtual.longest, 2**middle, 2**stops, slope, not still)

    light = levels.average + virtual.longest
    turned_down = min(max(light - middle, 0), stops)
    average = float(curve.code(light - turned_down)) + slope * turned_down
    guide, vividness = _small_guide(kernel, radiance, exposing, _STILL_SAMPLES if still else _VIDEO_SAMPLES)
    wraps, span = _wraps(radiance.size, guide, still), slope * stops
    extra = virtual.fused * max(asked.strength, 1) ** 2
    contrast = mix(1, virtual.contrast, virtual.fused) + _CONTRAST * extra
    low = maximum(_LOWEST * minimum(guide, _WELL_EXPOSED), guide - span)
    top = maximum(minimum(guide, _HIGHEST - _VIVID_ROOM * vividness), low)
    target = clip(_target(guide, average, virtual), low, top)
    shown = target if asked.matching else compressed(guide, target, low, top, contrast, wraps)
    lines = _lines(guide, shown, contrast, wraps)
    return _shown(
        radiance,
        enlarged(kernel, Array(lines), radiance.size),
        exposing,
        span,
        min(stops, 1),
        asked.saturation * (1 + _SATURATION * extra),
        2 ** (asked.exposure / 2.2) if asked.exposure else None,
    )


def _small_guide(kernel: Kernel, radiance: Picture, exposing: _Exposing, samples: int) -> np.ndarray:
    """Each pixel is the mean of up to `samples` x `samples`, and only those are computed."""
    cell = max(math.sqrt(math.prod(radiance.size) / PIXELS), 1)
    height, width = (max(round(side / cell), 1) for side in radiance.size)
    count = min(samples, math.ceil(cell))
    steps = radiance.size[1] / (width * count), radiance.size[0] / (height * count)
    points = kernel.run(
        _sampled(radiance, steps, count, exposing).sized((height * count, width * count))
    ).numpy()
    columns = reduce(np.add, (points[row::count] for row in range(count))).transpose(2, 0, 1)
    return reduce(np.add, (np.ascontiguousarray(columns[..., x::count]) for x in range(count))) / count**2


def _wraps(size: tuple[int, int], guide: np.ndarray, still: bool) -> bool:
    """Whether this may be a 360-degree picture. Video goes by its shape alone, which cannot flicker."""
    height, width = size
    if abs(width - 2 * height) <= 1:
        return True
    if not still or guide.shape[1] < 4:
        return False
    left, seam, right = np.abs(np.diff(guide[:, [-2, -1, 0, 1]], axis=1)).mean(axis=0)
    return bool(seam < _SEAM_RATIO * (left + right) / 2)


def _target(guide: np.ndarray, average: float, virtual: VirtualBracket) -> np.ndarray:
    """A global S-curve, for the brightness of large regions. `average` is the guide's."""
    above = guide - average
    return mix(guide, virtual.average_code + above / (1 + np.abs(above) / _TARGET_RANGE), virtual.fused)


def _lines(guide: np.ndarray, shown: np.ndarray, contrast: float, wraps: bool) -> np.ndarray:
    """Slope and offset. Each line passes through its own pixel, so that nothing is blurred."""
    mean, mean_shown, square, product = smoothed(
        np.stack([guide, shown, guide * guide, guide * shown]), wraps
    )
    slope = (product - mean * mean_shown + contrast * _TEXTURE**2) / (square - mean * mean + _TEXTURE**2)
    slope = maximum(slope, _MIN_SLOPE)
    lines = np.stack([slope, shown - slope * guide], axis=-1)
    if wraps:  # enlarging repeats the edges
        lines[:, 0] = lines[:, -1] = (lines[:, 0] + lines[:, -1]) / 2
    return lines


def _reciprocal(x: Number, quick: bool) -> Number:
    return rough_reciprocal(x) if quick else 1 / x


def _best_exposed(rgb: Value, exposing: _Exposing) -> tuple[Value, Value, Value]:
    """A pixel's code values at its own best exposure, their luma, and the guide."""
    coefficients, gain, well_exposed, ratio, slope, quick = exposing
    excess = clip(luma(rgb) * (gain / well_exposed), 1, ratio)
    codes = codes_from_light(rgb * (gain * _reciprocal(excess, quick)), coefficients, quick)
    grey = luma(codes)
    return codes, grey, grey + slope * log2(excess)


@Queue
def _sampled(radiance: Pixel, steps: tuple[Value, Value], count: Value, exposing: _Exposing) -> Value:
    """The grid is sheared, so that each sample of a cell has a row and a column to itself.

    Otherwise the mean would jump as a level or upright edge moved across it.
    """
    x, y = position()
    across, down = ((place + 0.5) / count for place in (x, y))
    x, y = (x + down - floor(down)) * steps[0], (y + 1 - across + floor(across)) * steps[1]
    codes, grey, guide = _best_exposed(radiance.at(x, y), exposing)
    return join(guide, brightest(codes) - grey)


@Queue
def _shown(
    rgb: Value,
    line: Value,
    exposing: _Exposing,
    span: Value,
    bent: Value,
    saturation: Value,
    gain: Value | None,
) -> Value:
    """`span` is how far the guide passes white. Where `bent` is 0, so is that, and this is one exposure."""
    (codes, grey, guide), (slope, offset), quick = _best_exposed(rgb, exposing), channels(line), exposing[-1]
    shortest = guide - span
    shortest += 1.5 * bent * maximum(shortest - (1 - 2 * _KNEE), 0)  # what it clips gets past the roll-off
    shown = maximum(minimum(slope * guide + offset, guide), shortest)
    under = maximum(_TOE[0] * grey - shown, 0)
    shown += under * under * _reciprocal(under + (_TOE[0] - _TOE[1]) * grey + _DARK, quick)

    ratio = (shown + _DARK) * _reciprocal(grey + _DARK, quick)
    fading = 1 + _FADING * (_BRIGHTER + grey - shown)
    chroma = maximum(minimum(minimum(_DARK_CHROMA * ratio, (1 + ratio) / 2), fading), 0)
    if gain is not None:  # through Reinhard's curve, with light as the code value squared, so as not to clip
        easing = 1 / sqrt(1 + maximum(gain * gain - 1, 0) * shown * shown)
        shown, chroma = shown * gain * easing, chroma * gain * easing**3
    codes = shown + (codes - grey) * (chroma * saturation)

    knee = (_KNEE + _VIVID_KNEE * (brightest(codes) - shown)) * bent
    over = maximum(codes + knee - (1 + _OVERSHOOT * bent), 0)
    return codes - over * over * _reciprocal(over + (knee + 1e-9), quick)
