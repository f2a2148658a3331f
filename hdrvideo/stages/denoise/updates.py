"""What each frame does to a pixel of the history: a Kalman filter, carried along the flow.

A pixel holds roots of radiance (see `roots`), on which the CPU works in fixed point where 15 bits are enough.
Its fourth channel holds the variance as a *count*: how many merges' worth of information it has, as a share
of the most that it may have.

Merges come as roots too. Successive ones share frames, so each counts only for what its current frame adds.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

from hdrvideo.compute import (
    Pixel,
    Queue,
    Value,
    channels,
    join,
    maximum,
    minimum,
    mix,
    sqrt,
    where,
)
from hdrvideo.compute.maths import branch, rough_reciprocal
from hdrvideo.compute.pixel import blurred, fixed, floating, nearest
from hdrvideo.stages.denoise.rejection import Comparison, flatness, mean_of
from hdrvideo.stages.denoise.roots import (
    Exposure,
    debiased,
    radiance_of,
    root_of,
)
from hdrvideo.stages.motion.warp import is_out_of_view, nearby, warped, warped_linearly

# In merges. Each cycle then replaces a fifth of the history, and a still scene keeps a third of their noise.
_LONGEST_COUNT = 4.0
_ONE_MERGE = 1 / _LONGEST_COUNT
_LEAST_COUNT = 1e-4 * _ONE_MERGE  # keeps the gain defined where neither side has any information
_FRESH_COUNT = 0.9 * _ONE_MERGE
_BORDER_COUNT = 0.3  # of the count: beyond the edge, the history's last pixel is only a fair guess
_FAINT_COUNT = 0.01 * _ONE_MERGE  # added in `_agreement`, so that even an empty history can disagree
_LEAST_GAIN = 0.008  # a merge that would count for less is not looked up
_PIXEL_THRESHOLD = 2.0  # for a single pixel against the history, where noise gives 1
_LATER_TOLERANCE = 0.03  # a share of the radiance, between two pictures that have both been warped
_PLAUSIBLE = 0.95  # of the root of a clip level: a later frame that is darker shows something else
_FINISHING_SIGMAS = 0.9  # of the noise that remains: the last pass halves detail of this size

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


@Queue
def started(merged: Value, codes: Value | None, exposure_fields: tuple[Any, ...]) -> Value:
    """With `codes`, the merge lacks some exposures, and counts only for what they add."""
    exposure = Exposure(*exposure_fields)
    level = debiased(merged, merged, exposure.merge_bias)
    if codes is None:
        return _stored(level, _ONE_MERGE, exposure)
    share = mean_of(exposure.by_level(where(exposure.is_unclipped(codes), merged, 1), exposure.shares))
    return _stored(level, share * _ONE_MERGE + _LEAST_COUNT, exposure)


@Queue
def updated(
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
def updated_by_cameras(
    history: Pixel, merged: Value, flow: Value | None, exposure_fields: tuple[Any, ...]
) -> Value:
    """Every exposure of the merge is new."""
    exposure, narrowed = Exposure(*exposure_fields), partial(fixed, like=history)
    old, count = _carried(history, flow)
    new = _reading(merged, old, exposure, narrowed)
    agreement = _agreement(
        new - old, old, count, exposure.merge_noise[0] ** 2, _noise_ratio(old, exposure, narrowed)
    )
    count = floating(count) * agreement
    kept = agreement * count * rough_reciprocal(_ONE_MERGE + count)
    return _stored(mix(new, old, narrowed(kept)), count + _ONE_MERGE, exposure)


@Queue
def with_later_frames(
    history: Pixel, codes: Value, exposure_fields: tuple[Any, ...], later: Sequence[Any], relit: Value
) -> Value:
    """Each of `later` is a frame's codes, its flow and its exposure.

    Where the current frame is clipped, it can only reject a reading that is below the clip level.
    It does so for all channels or none, so as not to tint the pixel.
    """
    current, narrowed = Exposure(*exposure_fields), partial(fixed, like=history)
    (old, count), is_unclipped = _carried(history, None), current.is_unclipped(narrowed(codes))
    level = _smoothed(old, _detail(history, None), count, current, narrowed)
    known = floating(count) + _LEAST_COUNT
    for other_codes, flow, other_fields in later:
        other, seen = Exposure(*other_fields), warped_linearly(other_codes, flow, narrowed)
        reading = debiased(other.level(seen), old, other.bias)
        # A clipped channel is a bound. To leave it out while the others rise would tint the pixel.
        is_read = other.is_unclipped(seen) | (reading > level)
        if other.crushed is not None:
            is_read &= seen > join(*other.black)
        is_usable = 1 - relit if flow is None else where(is_out_of_view(flow, history), 0, 1 - relit)
        relevance = other.by_level(old, [narrowed(sqrt(share)) for share in other.shares])
        difference = where(is_unclipped, reading - old, 0)
        trust = floating(is_usable) * _agreement(difference, old, count, other.noise[1], relevance)
        shares = [share * _ONE_MERGE for share in other.shares]
        gains = [narrowed(share * trust * rough_reciprocal(share * trust + known)) for share in shares]
        least = where(is_unclipped, 0, minimum(old, current.ceiling))
        is_plausible = reduce(minimum, channels(reading >= least * _PLAUSIBLE))
        gain = where(is_read & is_plausible, other.by_level(old, gains), 0)
        share = other.by_level(old, [*map(narrowed, shares)])
        level += branch(
            _largest(share) * is_usable > _LEAST_GAIN * count, gain * (maximum(reading, least) - level), 0
        )
        known += floating(mean_of(share) * is_usable)
    return join(level, count)


def _smoothed(old: Value, detail: Value, count: Value, exposure: Exposure, narrowed: Narrowing) -> Value:
    """Lee's filter, for what is within the noise that remains."""
    contrast = floating(mean_of(abs(detail) * _noise_ratio(old, exposure, narrowed))) * sqrt(floating(count))
    half_way = _FINISHING_SIGMAS * _ONE_MERGE**0.5 * exposure.merge_noise[0]
    return old - detail * narrowed(flatness(contrast * (1 / half_way)))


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
    return debiased(narrowed(merged), old, exposure.merge_bias)


def _noise_ratio(level: Value, exposure: Exposure, narrowed: Narrowing) -> Value:
    """The least noise that a merge has, over its noise at this level."""
    return exposure.by_level(
        level, [narrowed(exposure.merge_noise[0] / each) for each in exposure.merge_noise]
    )


def _agreement(difference: Value, old: Value, count: Value, variance: Value, ratio: Value) -> Value:
    """1 while noise explains a difference from the history. Then it falls to 0.

    Each channel of the difference is multiplied by `ratio`, and then compared with `variance`.
    """
    excess = maximum(abs(difference) - old * (_LATER_TOLERANCE / 2), 0)
    count = floating(count) + _FAINT_COUNT
    error = sum(channels(floating(excess * ratio) ** 2)) * (count * rough_reciprocal(count + _ONE_MERGE))
    error = error * (1 / (3 * _PIXEL_THRESHOLD * variance))
    return rough_reciprocal(1 + maximum(minimum(error, 1e9) - 1, 0) ** 2)


def _stored(level: Value, count: Value | float, exposure: Exposure) -> Value:
    return minimum(join(maximum(level, root_of(0, exposure.offset)), count), 1)


@Queue
def stored_radiance(stored: Value, offset: Value) -> Value:
    return maximum(radiance_of(join(*channels(stored)[:3]), offset), 0)
