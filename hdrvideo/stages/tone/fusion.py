"""Exposure fusion from radiance, in the gradient domain.

Mertens, Kautz and Van Reeth blend a few exposures so that each region comes from the one that shows it
best. Radiance can be shot again at any exposure, so here each pixel goes through the camera's curve at its
own best one. That gives its colour. Adding back the stops that it was turned down by gives the guide: a
grey picture with the best exposure's contrast everywhere, and too much range for a screen.

A small copy of the guide is fitted into the screen's range. A guided filter (He, Sun and Tang 2010) states
the result as slope x guide + offset, and one pass applies that at full size.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32

from hdrvideo.compute import Deferred, jit, mix
from hdrvideo.compute.queue import Picture
from hdrvideo.compute.readback import Readback
from hdrvideo.frame import Bracket
from hdrvideo.stages.fields import full_size
from hdrvideo.stages.tone.camera_curve import camera_curve
from hdrvideo.stages.tone.fusion_pixels import Exposing, applied, sampled_guide
from hdrvideo.stages.tone.gradient_domain import PIXELS, compressed, smoothed
from hdrvideo.stages.tone.meter import Levels
from hdrvideo.stages.tone.virtual_bracket import virtual_bracket

# Code values, from 0 to 1.
_WELL_EXPOSED = 0.48  # where cameras have about their most contrast and colour
_TARGET_RANGE = 0.3  # the most that large regions are meant to differ from the average by
_HIGHEST = 0.92  # for a region, which leaves room for its detail
_TEXTURE = 0.05  # a neighbourhood that varies less than this keeps the guide's own contrast
# Ratios.
_LOWEST = 0.4  # of its well-exposed code value: the least for a region
_VIVID_ROOM = 0.4  # `_HIGHEST` falls by this much of what a region's brightest channel has over its luma
_MIN_SLOPE = 0.1  # above 0, so that no edge is reversed
_CONTRAST, _SATURATION = 0.03, 0.08  # added at a strength of 1, to make up for the compression
_SEAM_RATIO = 2  # the step between the edges of a full panorama, over that between neighbouring columns
_GAMMA = 2.2  # of a screen
_STILL_SAMPLES, _VIDEO_SAMPLES = 12, 4  # each way, in a pixel of the small copy. With 3, edges shimmer.


class Adjustments(NamedTuple):
    """What the user asked for.

    Attributes:
        exposure: In stops.
        white: The radiance that burns out, in stops, or None to choose it.
        matching: Regions get their brightness from one curve, so that overlapping pictures match.
    """

    strength: float
    exposure: float
    saturation: float
    white: float | None
    matching: bool


def fused(
    readback: Readback,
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
    exposing = Exposing(curve.coefficients, 2**virtual.longest, 2**middle, 2**stops, slope, not still)

    light = levels.average + virtual.longest
    turned_down = min(max(light - middle, 0), stops)
    average = float(curve.code(light - turned_down)) + slope * turned_down
    guide, vividness = _small_guide(readback, radiance, exposing, _STILL_SAMPLES if still else _VIDEO_SAMPLES)
    wraps, span = _wraps(radiance.size, guide, still), slope * stops
    extra = virtual.fused * max(asked.strength, 1) ** 2
    contrast = float(mix(1, virtual.contrast, virtual.fused) + _CONTRAST * extra)
    aims = _aims(guide, vividness, *map(float32, (span, average, virtual.average_code, virtual.fused)))
    shown = aims[2] if asked.matching else compressed(guide, aims, contrast, wraps)
    lines = _lines(guide, shown, float32(contrast), wraps)
    return applied(
        radiance,
        full_size(lines, radiance.size),
        exposing,
        span,
        min(stops, 1),
        asked.saturation * (1 + _SATURATION * extra),
        2 ** (asked.exposure / _GAMMA) if asked.exposure else None,
    )


def _small_guide(readback: Readback, radiance: Picture, exposing: Exposing, samples: int) -> np.ndarray:
    """The two planes of `sampled_guide`, each pixel the mean of up to `samples` x `samples` points."""
    cell = max(math.sqrt(math.prod(radiance.size) / PIXELS), 1)
    height, width = (max(round(side / cell), 1) for side in radiance.size)
    count = min(samples, math.ceil(cell))
    steps = radiance.size[1] / (width * count), radiance.size[0] / (height * count)
    sampled = sampled_guide(radiance, steps, count, exposing).sized((height * count, width * count))
    return _cell_means(readback.read(sampled), count)


@jit.kernel
def _cell_means(points: np.ndarray, count: int) -> np.ndarray:
    """Each channel as a plane."""
    rows, (height, width) = points.reshape(len(points), -1), (len(points) // count, points.shape[1] // count)
    means, sums = np.empty((2, height, width), float32), np.empty(rows.shape[1], float32)
    for j in range(height):
        for k in range(count):
            row = rows[j * count + k]
            for x in range(len(sums)):
                sums[x] = sums[x] + row[x] if k else row[x]
        for i in range(width):
            first = second = float32(0)
            for x in range(i * count, (i + 1) * count):
                first, second = first + sums[2 * x], second + sums[2 * x + 1]
            means[0, j, i], means[1, j, i] = first / float32(count**2), second / float32(count**2)
    return means


def _wraps(size: tuple[int, int], guide: np.ndarray, still: bool) -> bool:
    """Whether this may be a 360-degree picture. Video goes by its shape alone, which cannot flicker."""
    height, width = size
    if abs(width - 2 * height) <= 1:
        return True
    if not still or guide.shape[1] < 4:
        return False
    left, seam, right = np.abs(np.diff(guide[:, [-2, -1, 0, 1]], axis=1)).mean(axis=0)
    return bool(seam < _SEAM_RATIO * (left + right) / 2)


@jit.kernel
def _aims(
    guide: np.ndarray, vividness: np.ndarray, span: float32, average: float32, shown: float32, share: float32
) -> np.ndarray:
    """For `compressed`. The target is a `share` of an S-curve, which takes the `average` to `shown`."""
    aims = np.empty((3, *guide.shape), float32)
    for j in range(len(guide)):
        values, vivid, lows, tops, targets = guide[j], vividness[j], aims[0, j], aims[1, j], aims[2, j]
        for i in range(len(values)):
            value, above = values[i], values[i] - average
            low = max(float32(_LOWEST) * min(value, float32(_WELL_EXPOSED)), value - span)
            top = max(min(value, float32(_HIGHEST) - float32(_VIVID_ROOM) * vivid[i]), low)
            curved = shown + above / (float32(1) + abs(above) / float32(_TARGET_RANGE))
            lows[i], tops[i], targets[i] = low, top, min(max(value + (curved - value) * share, low), top)
    return aims


@jit.kernel
def _lines(guide: np.ndarray, shown: np.ndarray, contrast: float32, wraps: bool) -> np.ndarray:
    """Slope and offset. Each line passes through its own pixel, so that nothing is blurred."""
    lines, texture = np.empty((2, *guide.shape), float32), float32(_TEXTURE**2)
    xs, ys, slopes, offsets = guide.reshape(-1), shown.reshape(-1), lines[0].reshape(-1), lines[1].reshape(-1)
    for n in range(len(xs)):
        slopes[n], offsets[n] = xs[n] * xs[n], xs[n] * ys[n]
    x, y = smoothed(guide, wraps).reshape(-1), smoothed(shown, wraps).reshape(-1)
    xx, xy = smoothed(lines[0], wraps).reshape(-1), smoothed(lines[1], wraps).reshape(-1)
    for n in range(len(xs)):
        slope = (xy[n] - x[n] * y[n] + contrast * texture) / (xx[n] - x[n] * x[n] + texture)
        slopes[n] = max(slope, float32(_MIN_SLOPE))
        offsets[n] = ys[n] - slopes[n] * xs[n]
    for row in lines.reshape(-1, guide.shape[1])[: lines.size * wraps]:  # enlarging repeats the edges
        row[0] = row[-1] = (row[0] + row[-1]) / 2
    return lines
