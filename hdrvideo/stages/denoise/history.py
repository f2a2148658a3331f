"""A recursive accumulator: a Kalman filter at each pixel, carried from frame to frame along the flow.

The history holds roots of radiance (see `roots`), for which 15 bits are usually enough. The CPU then works on
them in fixed point. Its fourth channel holds the variance as a *count*: how many merges' worth of information
the pixel has, as a share of the most that it may have.

Successive merges share frames. So each is weighted only by what its current frame adds.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.compute import (
    Deferred,
    Kernel,
    Pixel,
    Queue,
    Value,
    channels,
    join,
    maximum,
    minimum,
    mix,
    smoothstep,
    sqrt,
    where,
)
from hdrvideo.compute.maths import branch, rough_reciprocal
from hdrvideo.compute.pixel import blurred, fixed, floating, nearest
from hdrvideo.compute.queue import Picture
from hdrvideo.frame import Frame
from hdrvideo.stages.denoise.rejection import Comparison, flatness, mean_of
from hdrvideo.stages.denoise.roots import (
    Exposure,
    debiased,
    exposures_of,
    fit_in_15_bits,
    radiance_of,
    root_of,
)
from hdrvideo.stages.fields import full_size
from hdrvideo.stages.motion.warp import is_out_of_view, nearby, warped

# In merges. Each cycle then replaces a fifth of the history, and a still scene keeps a third of their noise.
_LONGEST_COUNT = 4.0
SETTLING_CYCLES = 24  # after which half a percent is left
_ONE_MERGE = 1 / _LONGEST_COUNT
_LEAST_COUNT = 1e-4 * _ONE_MERGE  # keeps the gain defined where neither side has any information
_FRESH_COUNT = 0.9 * _ONE_MERGE
_BORDER_COUNT = 0.01  # of the count: beyond the edge, the history only repeats its last pixel
_LEAST_GAIN = 0.008  # a merge that would count for less is not looked up
# Of `Evidence.mismatch`: about a stop. From there, only the longer exposure is believed where both see.
_CONTRADICTION = (1.25, 2.5)

_MERGE_THRESHOLD = 3.0  # for a single pixel of a merge against the history, where noise gives 1
_LATER_TOLERANCE = 0.03  # a share of the radiance, between two pictures that have both been warped
_FINISHING_BLUR = 0.7  # how far the last pass smooths what is within the noise that remains
_FINISHING_SIGMAS = 0.9  # of that noise: it smooths detail of this size half as far

Narrowing = Callable[[Value], Value]


class Evidence(NamedTuple):
    """What the flow's small pictures say about a frame.

    Attributes:
        flow: To the frame before, from `dense_flow`. None if nothing is taken to move.
        change: Two channels from 0 to 1: how far the history needs testing, and where the light has changed.
            The first is no less than the second.
        mismatch: The share by which exposures disagree even where nothing has changed.
        highlights: The likely `History.levels` of what this frame clips.
    """

    flow: Any
    change: Any
    mismatch: Any
    highlights: Any


class History:
    """Each result is radiance, valid until the next `advance`."""

    def __init__(self, kernel: Kernel, profile: Profile, ev: Sequence[float], size: tuple[int, int]) -> None:
        self._kernel, self._exposures = kernel, exposures_of(profile, ev)
        self._offset = self._exposures[0].offset
        dtype = np.uint16 if fit_in_15_bits(self._exposures) else np.float32
        self._present, self._spare = (kernel._buffer(size, 4, dtype) for _ in range(2))
        self._is_empty = True

    def reset(self) -> None:
        self._is_empty = True

    def field(self, planes: np.ndarray, cell: float | None = None) -> Deferred:
        """`full_size`, for values from 0 to 1."""
        return full_size(planes, self._present.size, cell, like=self._present)

    def levels(self, radiance: np.ndarray) -> Deferred:
        """A `field` of roots."""
        return self.field(root_of(np.minimum(radiance, 1), self._offset))

    def advance(self, frame: Frame, merged: Picture, evidence: Evidence) -> Deferred:
        """`merged` is this frame with earlier ones, or with those of the other cameras."""
        exposure = self._exposures[frame.slot]
        if evidence.mismatch > _CONTRADICTION[0]:
            exposure = exposure.doubted(smoothstep(*_CONTRADICTION, evidence.mismatch))
        if self._is_empty:
            picture = _started(merged, None if frame.others else frame.codes, exposure)
        elif frame.others:
            picture = _updated_by_cameras(self._present, merged, evidence.flow, exposure)
        else:
            picture = _updated(self._present, merged, frame.codes, evidence, exposure)
        updated = self._kernel.run(picture, self._spare)
        self._present, self._spare, self._is_empty = updated, self._present, False
        return _radiance(updated, self._offset)

    def with_later(self, frame: Frame, merged: Picture, flow: Picture | None, relit: Picture) -> Deferred:
        """After `advance`, add the merge of this frame with later ones. The history itself is unchanged."""
        picture = _with_later(self._present, merged, frame.codes, flow, relit, self._exposures[frame.slot])
        return _radiance(self._kernel.run(picture, self._spare), self._offset)


@Queue
def _started(merged: Value, codes: Value | None, exposure_fields: tuple[Any, ...]) -> Value:
    """Without `codes`, every exposure of the merge is new."""
    exposure = Exposure(*exposure_fields)
    new = root_of(merged, exposure.offset)
    level = debiased(new, new, exposure.merge_bias)
    if codes is None:
        return _stored(level, _ONE_MERGE, exposure)
    share = mean_of(exposure.by_level(where(exposure.is_unclipped(codes), new, 1), exposure.shares))
    return _stored(level, share * _ONE_MERGE + _LEAST_COUNT, exposure)


@Queue
def _updated(
    history: Pixel,
    merged: Value,
    codes: Pixel,
    evidence_fields: tuple[Any, ...],
    exposure_fields: tuple[Any, ...],
) -> Value:
    evidence, exposure = Evidence(*evidence_fields), Exposure(*exposure_fields)
    narrowed, (change, relit) = partial(fixed, like=history), channels(evidence.change)
    old, count = _carried(history, evidence.flow)
    comparison = Comparison(codes, old, old - _detail(history, evidence.flow), exposure, narrowed)
    rejected = maximum(comparison.rejected(change, evidence.mismatch), relit)
    # For a cycle after a rejection, the merge may still hold a frame from before the change.
    stale = change * (maximum(_FRESH_COUNT - (count - count * rejected), 0) * (1 / _FRESH_COUNT))
    rejected, stale, is_suspect = (
        branch(change, each, 0) for each in (rejected, stale, maximum(rejected, stale))
    )
    to_alone = branch(is_suspect, comparison.alone(evidence.highlights) - old, 0)

    count, estimate = count - count * rejected, old + rejected * to_alone
    shares = [share * _ONE_MERGE + _LEAST_COUNT for share in exposure.shares]
    gains = [narrowed(share * rough_reciprocal(share + floating(count))) * (1 - rejected) for share in shares]
    level = where(exposure.is_unclipped(narrowed(codes)), estimate, 1)
    gain, share = exposure.by_level(level, gains), exposure.by_level(level, [*map(narrowed, shares)])
    is_needed = _largest(gain) * (1 - stale) > _LEAST_GAIN
    to_merged = branch(is_needed, _reading(merged, old, exposure, narrowed) - old, 0)
    return _stored(estimate + gain * mix(to_merged, to_alone, stale), count + mean_of(share), exposure)


@Queue
def _updated_by_cameras(
    history: Pixel, merged: Value, flow: Value | None, exposure_fields: tuple[Any, ...]
) -> Value:
    """Every exposure of the merge is new."""
    exposure, narrowed = Exposure(*exposure_fields), partial(fixed, like=history)
    old, count = _carried(history, flow)
    new = _reading(merged, old, exposure, narrowed)
    agreement = _agreement(new - old, old, count, exposure, narrowed)
    count = floating(count) * agreement
    kept = agreement * count * rough_reciprocal(_ONE_MERGE + count)
    return _stored(mix(new, old, narrowed(kept)), count + _ONE_MERGE, exposure)


@Queue
def _with_later(
    history: Pixel,
    merged: Value,
    codes: Value,
    flow: Value | None,
    relit: Value,
    exposure_fields: tuple[Any, ...],
) -> Value:
    """Where the current frame is clipped, it can only reject a merge that is below the clip level."""
    exposure, narrowed = Exposure(*exposure_fields), partial(fixed, like=history)
    old, count = _carried(history, None)
    detail, least_noise = _detail(history, None), exposure.merge_noise[0]
    contrast = floating(mean_of(abs(detail) * _noise_ratio(old, exposure, narrowed)))
    contrast = contrast * sqrt(floating(count)) * (1 / (_FINISHING_SIGMAS * _ONE_MERGE**0.5 * least_noise))
    smooth = old - detail * narrowed(_FINISHING_BLUR * flatness(contrast))

    is_usable = 1 - relit if flow is None else where(is_out_of_view(flow, history), 0, 1 - relit)
    shares = [(1 - share) * _ONE_MERGE for share in exposure.shares]
    most = _largest(exposure.by_level(old, [*map(narrowed, shares)])) * is_usable
    later, is_unclipped = _reading(merged, old, exposure, narrowed), exposure.is_unclipped(narrowed(codes))
    agreement = _agreement(where(is_unclipped, later - old, 0), old, count, exposure, narrowed)
    weights, floor = (
        [share * (agreement * floating(is_usable)) for share in shares],
        floating(count) + _LEAST_COUNT,
    )
    gain = exposure.by_level(old, [narrowed(weight * rough_reciprocal(weight + floor)) for weight in weights])
    gain = where(is_unclipped | (later > minimum(old, exposure.ceiling)), gain, 0)
    return join(smooth + branch(most > _LEAST_GAIN * count, gain * (later - smooth), 0), count)


def _largest(value: Value) -> Value:
    return reduce(maximum, channels(value))


def _carried(history: Pixel, flow: Value | None) -> tuple[Value, Value]:
    """The history's levels where the flow leads, and its count."""
    if flow is None:
        stored = channels(fixed(history, history))
        return join(*stored[:3]), stored[3]
    count = channels(fixed(nearest(history, *nearby(flow)), history))[3]
    levels = channels(fixed(warped(history, flow, "cubic"), history))[:3]
    return join(*levels), where(is_out_of_view(flow, history), count * _BORDER_COUNT, count)


def _detail(history: Pixel, flow: Value | None) -> Value:
    """What a pixel next to where the flow leads has over the mean of its 3 x 3."""
    pixel, mean = (fixed(read(history, *nearby(flow)), history) for read in (nearest, blurred))
    return join(*channels(pixel - mean)[:3])


def _reading(merged: Value, old: Value, exposure: Exposure, narrowed: Narrowing) -> Value:
    return debiased(narrowed(root_of(merged, exposure.offset)), old, exposure.merge_bias)


def _noise_ratio(level: Value, exposure: Exposure, narrowed: Narrowing) -> Value:
    """The least noise that a merge has, over its noise at this level."""
    return exposure.by_level(
        level, [narrowed(exposure.merge_noise[0] / each) for each in exposure.merge_noise]
    )


def _agreement(difference: Value, old: Value, count: Value, exposure: Exposure, narrowed: Narrowing) -> Value:
    """1 while noise explains the difference between a merge and the history. Then it falls to 0."""
    excess = maximum(abs(difference) - old * (_LATER_TOLERANCE / 2), 0) * _noise_ratio(
        old, exposure, narrowed
    )
    count = floating(count) + _BORDER_COUNT * _ONE_MERGE
    error = mean_of(floating(excess) ** 2) * (count * rough_reciprocal(count + _ONE_MERGE))
    error = error * (1 / (_MERGE_THRESHOLD * exposure.merge_noise[0] ** 2))
    return rough_reciprocal(1 + maximum(minimum(error, 1e9) - 1, 0) ** 2)


def _stored(level: Value, count: Value | float, exposure: Exposure) -> Value:
    return minimum(join(maximum(level, root_of(0, exposure.offset)), count), 1)


@Queue
def _radiance(stored: Value, offset: Value) -> Value:
    return maximum(radiance_of(join(*channels(stored)[:3]), offset), 0)
