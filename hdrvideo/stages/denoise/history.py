"""A recursive accumulator: a Kalman filter at each pixel, carried from frame to frame along the flow.

The history holds the square root of radiance, in which photon noise is even and 15 bits are enough. Its
fourth channel holds the variance as a *count*: how many merges' worth of information the pixel has.

Successive merges share frames. So each is weighted only by what its current frame adds, and it is that frame
alone, which no flow can have displaced, that the history is tested against.
"""

import math
import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.colour.primaries import brightest
from hdrvideo.compute import (
    Deferred,
    Kernel,
    Pixel,
    Queue,
    Value,
    channels,
    clip,
    join,
    maximum,
    minimum,
    mix,
    position,
    sqrt,
    where,
)
from hdrvideo.compute.maths import branch, rough_reciprocal
from hdrvideo.compute.pixel import blurred, detail, nearest
from hdrvideo.compute.queue import Picture
from hdrvideo.frame import Frame
from hdrvideo.stages.denoise.sensor import Exposure, debiased, exposures_of
from hdrvideo.stages.motion.warp import is_out_of_view, nearby, warped

# Each cycle then replaces a fifth of the history, and a still scene keeps a third of one merge's noise.
_LONGEST_COUNT = 4.0
SETTLING_CYCLES = 24  # after which half a percent is left
_LEAST_COUNT = 1e-4  # keeps the gain defined where neither side has any information
_LEAST_GAIN = 0.008  # a merge that would count for less is not looked up
_FRESH_COUNT = 0.9
_BORDER_COUNT = 0.01  # of the count: beyond the edge, the history only repeats its last pixel
_LEAST_NOISE_STEPS = 8  # of a 15-bit history, in one standard deviation; with fewer it is kept in floats

# Errors are squared differences over the current frame's variance. Noise alone gives 0.2 on average.
_PIXEL_WEIGHT = 0.1  # of a pixel's own error, beside that of the 3 x 3 around it, which has 1/7 of the noise
_ERROR_THRESHOLD = 0.4
_LEAST_TRUST = 0.1  # below this the history counts for nothing: a little of a bright sky is still a ghost
_MERGE_THRESHOLD = 3.0  # for a single pixel of a merge against the history, where noise gives 1
_LEAST_TOLERANCE = 0.015  # a share of the radiance: what interpolation and the fitted response get wrong
_LATER_TOLERANCE = 0.03  # the same, between two pictures that have both been warped
_BELOW_CLIP = 0.7  # of the clip level: under this mean, few of 3 x 3 pixels can be clipped
_CLEAR_OF_BLACK = 4 / 255  # code values
_OVERSHOOT = 0.4  # of a rise to the clip level: a guess at how far it goes on beyond
_UNCOVERED = (0.5, 0.3)  # of the clip level: a history this dark hid what is now clipped, maybe and surely

_DETAIL_SIGMAS = 2.4  # the spatial filter halves detail of this size, and leaves what is well above it
_FINISHING_BLUR = 0.7  # how far the last pass smooths what is within the noise that remains


class Evidence(NamedTuple):
    """What the flow's small pictures say about a frame.

    Attributes:
        flow: To the frame before, from `dense_flow`. None if nothing is taken to move.
        change: Two channels from 0 to 1: how far the history needs testing, and where the light has changed.
            The first is no less than the second.
        mismatch: The share by which exposures disagree even where nothing has changed.
        highlights: The likely radiance of what this frame clips.
    """

    flow: Any
    change: Any
    mismatch: Any
    highlights: Any


class History:
    """Each result is radiance, valid until the next `advance`."""

    def __init__(self, kernel: Kernel, profile: Profile, ev: Sequence[float], size: tuple[int, int]) -> None:
        self._kernel, self._exposures = kernel, exposures_of(profile, ev)
        read, shot = min(self._exposures, key=lambda exposure: exposure.ceiling).noise
        self._offset = read / shot  # Anscombe's: with it, read noise is even too
        dtype = np.uint16 if 32767 * math.sqrt(shot) / 2 > _LEAST_NOISE_STEPS else np.float32
        self._present, self._spare = (kernel._buffer(size, 4, dtype) for _ in range(2))
        self._is_empty = True

    def reset(self) -> None:
        self._is_empty = True

    def advance(self, frame: Frame, merged: Picture, evidence: Evidence) -> Deferred:
        """`merged` is this frame with earlier ones, or with those of the other cameras."""
        constants = self._exposures[frame.slot], self._offset
        if self._is_empty:
            picture = _started(merged, None if frame.others else frame.codes, *constants)
        elif frame.others:
            picture = _updated_by_cameras(self._present, merged, evidence, *constants)
        else:
            picture = _updated(self._present, merged, frame.codes, evidence, *constants)
        updated = self._kernel.run(picture, self._spare)
        self._present, self._spare, self._is_empty = updated, self._present, False
        return _radiance(updated, self._offset)

    def with_later(self, frame: Frame, merged: Picture, flow: Picture | None, relit: Picture) -> Deferred:
        """After `advance`, add the merge of this frame with later ones. The history itself is unchanged."""
        picture = _with_later(
            self._present, merged, frame.codes, flow, relit, self._exposures[frame.slot], self._offset
        )
        return _radiance(self._kernel.run(picture, self._spare), self._offset)


@Queue
def _started(merged: Value, codes: Value | None, exposure_fields: tuple[Any, ...], offset: Value) -> Value:
    """Without `codes`, every exposure of the merge is new."""
    exposure = Exposure(*exposure_fields)
    radiance = debiased(merged, merged, exposure.black_variance)
    if codes is None:
        return _packed(radiance, 1, offset)
    level = where(exposure.is_unclipped(codes), merged, 1)
    return _packed(radiance, _mean(exposure.by_level(level, exposure.shares)) + _LEAST_COUNT, offset)


@Queue
def _updated(
    history: Pixel,
    merged: Value,
    codes: Pixel,
    evidence_fields: tuple[Any, ...],
    exposure_fields: tuple[Any, ...],
    offset: Value,
) -> Value:
    evidence, exposure = Evidence(*evidence_fields), Exposure(*exposure_fields)
    change, (stored, count) = channels(evidence.change)[0], _carried(history, evidence.flow)
    old = _unpacked(stored, offset)
    old_mean = _unpacked(stored - detail(history, *nearby(evidence.flow)), offset)
    alone, rejected = _tested(codes, old, old_mean, exposure, evidence)
    # For a cycle after a rejection, the merge may still hold a frame from before the change.
    stale = change * maximum(1 - count * (1 - rejected) / _FRESH_COUNT, 0)
    rejected, stale, is_suspect = (branch(change, each, 0) for each in (rejected, stale, rejected + stale))
    to_alone = branch(is_suspect, alone - old, 0)

    kept, fresh, estimate = 1 - rejected, 1 - stale, old + rejected * to_alone
    count, level = count * kept, where(exposure.is_unclipped(codes), estimate, 1)
    share = exposure.by_level(level, [share + _LEAST_COUNT for share in exposure.shares])
    gain = share * rough_reciprocal(share + count)
    is_needed = reduce(maximum, channels(share)) * (kept * fresh) > _LEAST_GAIN * count
    to_merged = branch(is_needed, (debiased(merged, old, exposure.black_variance) - old) * (kept * fresh), 0)
    return _packed(estimate + gain * (to_merged + to_alone * (kept * stale)), count + _mean(share), offset)


@Queue
def _updated_by_cameras(
    history: Pixel,
    merged: Value,
    evidence_fields: tuple[Any, ...],
    exposure_fields: tuple[Any, ...],
    offset: Value,
) -> Value:
    """Every exposure of the merge is new."""
    evidence, exposure = Evidence(*evidence_fields), Exposure(*exposure_fields)
    stored, count = _carried(history, evidence.flow)
    old = _unpacked(stored, offset)
    agreement = _agreement(merged, old, count, exposure)
    count = count * agreement
    estimate = mix(old, debiased(merged, old, exposure.black_variance), rough_reciprocal(1 + count))
    return _packed(mix(merged, estimate, agreement), count + 1, offset)


def _carried(history: Pixel, flow: Value | None) -> tuple[Value, Value]:
    """The history where the flow leads, and its count."""
    if flow is None:
        return history, channels(history)[3] * _LONGEST_COUNT
    scale = where(is_out_of_view(flow, history), _BORDER_COUNT * _LONGEST_COUNT, _LONGEST_COUNT)
    return warped(history, flow, "cubic"), channels(nearest(history, *nearby(flow)))[3] * scale


def _tested(
    codes: Pixel, old: Value, old_mean: Value, exposure: Exposure, evidence: Evidence
) -> tuple[Value, Value]:
    """What the current frame shows alone, and then how far it contradicts the history, from 0 to 1."""
    mean_codes, is_unclipped = blurred(codes, *position()), exposure.is_unclipped(codes)
    is_black = mean_codes < (black := join(*exposure.black))
    new = exposure.radiance(where(is_black, black, codes))
    new_mean = exposure.radiance(maximum(mean_codes, black))
    level, tolerance = maximum(maximum(old_mean, new_mean), 0), _LEAST_TOLERANCE**2 + evidence.mismatch**2
    if exposure.crosstalk is not None:
        tolerance = (
            tolerance + exposure.crosstalk**2 * minimum(brightest(new_mean) / exposure.ceiling, 1) ** 2
        )
    variance = exposure.noise[0] + level * (exposure.noise[1] + abs(minimum(old_mean, new_mean)) * tolerance)
    # A clipped reading contradicts only a history that is darker, and a black one only one that is brighter.
    pixel, area = new - old, new_mean - old_mean
    pixel = where(is_unclipped, pixel, maximum(pixel, 0))
    area = where(old_mean < _BELOW_CLIP * exposure.ceiling, area, maximum(area, 0))
    pixel, area = (where(is_black, minimum(difference, 0), difference) for difference in (pixel, area))
    error = (
        _mean((_PIXEL_WEIGHT * pixel**2 + area**2) * rough_reciprocal(variance))
        * channels(evidence.change)[0]
    )
    excess = clip(error - _ERROR_THRESHOLD, 0, 1 / _LEAST_TRUST)
    rejected = minimum(excess * rough_reciprocal(1 + excess) / (1 - _LEAST_TRUST), 1)
    rejected = maximum(rejected, channels(evidence.change)[1])
    # Lee's filter: the mean of the 3 x 3, unless the pixel stands out from the noise.
    contrast = _mean((codes - mean_codes) ** 2) * (1 / (_DETAIL_SIGMAS * exposure.code_noise)) ** 2
    smoothing = rough_reciprocal(1 + contrast**2)
    alone = debiased(mix(new, new_mean, smoothing), new_mean, exposure.noise[0])
    if exposure.crushed is None:
        alone = where(is_black, minimum(old, new), alone)
    else:
        alone = _near_black(alone, old, mix(codes, mean_codes, smoothing) - black, join(*exposure.crushed))
    bound = maximum(old, new + _OVERSHOOT * (new - old))
    before = brightest(maximum(old, old_mean)) * (1 / exposure.ceiling)
    uncovered = clip((before - _UNCOVERED[0]) * (1 / (_UNCOVERED[1] - _UNCOVERED[0])), 0, 1)
    bound = where(exposure.is_unclipped(mean_codes), bound, mix(bound, evidence.highlights, uncovered))
    return where(is_unclipped, alone, bound), rejected


def _near_black(reading: Value, old: Value, codes_above: Value, crushed: Value) -> Value:
    """For a camera whose first codes already stand for much light, so that coding errors would outline edges.

    Such errors are mostly in colour, so a reading counts only as far as the mean of the channels is above
    black. A channel that is still black is taken to have risen with the others.
    """
    is_read = codes_above > 0
    rise = maximum(brightest(where(is_read, reading - old, 0)), 0)
    seen = clip(_mean(codes_above) * (1 / _CLEAR_OF_BLACK), 0, 1)
    bound = minimum(old, where(is_read, reading, crushed))
    return mix(bound, where(is_read, reading, minimum(old + rise, crushed)), seen)


@Queue
def _with_later(
    history: Pixel,
    merged: Value,
    codes: Value,
    flow: Value | None,
    relit: Value,
    exposure_fields: tuple[Any, ...],
    offset: Value,
) -> Value:
    """Where the current frame is clipped, it can only reject a merge that is below the clip level."""
    exposure = Exposure(*exposure_fields)
    old, count = maximum(_unpacked(history, offset), 0), channels(history)[3] * _LONGEST_COUNT
    weight = exposure.by_level(old, [1 - share for share in exposure.shares]) * (1 - relit)
    if flow is not None:
        weight = where(is_out_of_view(flow, history), 0, weight)
    is_needed = reduce(maximum, channels(weight)) > _LEAST_GAIN * count
    later, is_unclipped = debiased(merged, old, exposure.black_variance), exposure.is_unclipped(codes)
    weight = weight * _agreement(where(is_unclipped, later, old), old, count, exposure)
    weight = where(is_unclipped | (merged > minimum(old, exposure.ceiling)), weight, 0)
    gain = weight * rough_reciprocal(weight + count + _LEAST_COUNT)
    mean = _unpacked(blurred(history, *position()), offset)
    contrast = _mean((old - mean) ** 2 * rough_reciprocal(exposure.merge_variance(old))) * count
    smooth = mix(old, mean, _FINISHING_BLUR * rough_reciprocal(1 + contrast**2))
    return _packed(branch(is_needed, mix(smooth, later, gain), smooth), count, offset)


def _agreement(merged: Value, old: Value, count: Value, exposure: Exposure) -> Value:
    """1 while noise explains the difference between a merge and the history, and then falling to 0."""
    level = maximum(old, 0)
    variance = exposure.merge_variance(level) * (1 + rough_reciprocal(count + _BORDER_COUNT))
    error = _mean((merged - old) ** 2 * rough_reciprocal(variance + (_LATER_TOLERANCE * level) ** 2))
    return rough_reciprocal(1 + maximum(minimum(error / _MERGE_THRESHOLD, 1e9) - 1, 0) ** 2)


@Queue
def _radiance(stored: Value, offset: Value) -> Value:
    return maximum(_unpacked(stored, offset), 0)


def _unpacked(stored: Value, offset: Value) -> Value:
    return join(*channels(stored)[:3]) ** 2 * (1 + offset) - offset


def _packed(radiance: Value, count: Value | float, offset: Value) -> Value:
    roots = sqrt(maximum(radiance, 0) * (1 / (1 + offset)) + offset / (1 + offset))
    return clip(join(roots, count / _LONGEST_COUNT), 0, 1)


def _mean(value: Value) -> Value:
    first, *others = channels(value)
    return reduce(operator.add, others, first) / (1 + len(others))
