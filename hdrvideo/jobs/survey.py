"""What bracketed footage was shot with: its exposures and its camera, from a bounded sample."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.plan import MAX_EXPOSURES, checked_ev
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.frame import Frame
from hdrvideo.media.source import Source
from hdrvideo.stages.cadence import find_cycles
from hdrvideo.stages.resample import reduction

log = logging.getLogger(__name__)

_PLACES, _CLOSER_PLACES = 4, 8  # that are sampled in a long clip, which may open on black or on a title
_FEWEST_PLACES, _SAMPLED_SHARE = 2, 0.25  # in a short clip: more would be a large part of the whole job
_STREAM_PLACES = 2  # runs of frames that show the bracket; each keeps a pipe's reader waiting for a second
_BURST = 2 * MAX_EXPOSURES + 4  # frames: two cycles of the longest bracket, and some to spare
_SHORT_BURST, _SHORT_CYCLE = 16, 4  # frames
_SAMPLE_PIXELS = 600_000  # of a frame, which bounds the memory; calibration gains nothing from more
_CYCLES_A_PLACE = 6  # neighbouring cycles add little but time
_MEASURED_STACKS = 3  # the fewest whose median outvotes one with motion
_NOTICEABLE_STOPS = 0.4  # an error in a step of exposure that shows as flicker
_CONTRADICTING_STOPS = 1.0  # and one at which every pixel would be rejected as moving

TimeRange = tuple[Fraction | None, Fraction | None]  # start and end


@dataclass(frozen=True)
class Sample:
    """Whole brackets, each shortest exposure first, and the rank of each slot among them."""

    stacks: list[list[np.ndarray]]
    ranks: list[int]

    def by_slot(self, rising: Sequence[float]) -> tuple[float, ...]:
        return checked_ev(rising[rank] for rank in self.ranks)


class Survey(NamedTuple):
    """`seen_ev` is what the pixels show, if they flatly contradict the profile and `ev`."""

    profile: Profile
    ev: tuple[float, ...]
    seen_ev: tuple[float, ...] | None = None


def survey(
    sources: Sequence[Source], profile: Profile | None, ev: tuple[float, ...] | None, time_range: TimeRange
) -> Survey:
    """Find whichever of the two is not given, check the rest against the pixels, and report.

    One source alternates its exposure. Several are synchronised cameras, at one exposure each.
    """
    from hdrvideo.calibration.exposures import listed, measure_ev

    if profile is None and sources[0].transfer == "linear":  # raw frames, whose response is known
        profile = Profile.linear()
    sample = sample_footage(sources, ev, enough=1 if profile and ev else None, time_range=time_range)
    if profile is None:
        from hdrvideo.calibration.calibrate import calibrate

        found = calibrate(sample.stacks, ev and sorted(ev), moving=True, name=sources[0].path.stem)
        log.info("%s", found.summary())
        return Survey(found.profile, sample.by_slot(found.ev))
    try:
        measured = np.median(
            [measure_ev(stack, profile) for stack in sample.stacks[:_MEASURED_STACKS]], axis=0
        )
    except HdrVideoError:
        if ev is None:
            raise
        return Survey(profile, ev)  # there is nothing to check it against
    if ev is None:
        log.info("Exposures: %s stops (measured)", listed(measured))
        return Survey(profile, sample.by_slot(np.round(measured, 2).tolist()))
    error = np.abs(np.diff(measured) - np.diff(sorted(ev))).max()
    if error > _NOTICEABLE_STOPS:
        harm = "moving things may leave ghosts" if error > _CONTRADICTING_STOPS else "the result may flicker"
        log.warning(
            "With this profile the exposures look like %s stops, so %s. Try without --ev or --profile.",
            listed(measured),
            harm,
        )
    seen = tuple(measured[sample.ranks].tolist()) if error > _CONTRADICTING_STOPS else None
    return Survey(profile, ev, seen)


def sample_footage(
    sources: Sequence[Source],
    ev: tuple[float, ...] | None,
    enough: int | None = None,
    time_range: TimeRange = (None, None),
) -> Sample:
    """Stop after `enough` places in the clip have shown the bracket, or else look at them all.

    If none does, look more closely at `time_range`, the part that is wanted.
    """
    for source in sources:
        _check_ordinary(source)
    sample = (
        _from_cameras(sources, ev) if len(sources) > 1 else _from_cycles(sources[0], ev, enough, time_range)
    )
    return Sample(sample.stacks, np.argsort(np.argsort(ev)).tolist()) if ev else sample


def _from_cycles(
    source: Source, ev: tuple[float, ...] | None, enough: int | None, time_range: TimeRange
) -> Sample:
    def cycles_in(bursts: Iterable[Iterable[np.ndarray]]) -> list[tuple[list[np.ndarray], list[int]]]:
        places = (_with_cycles(iter(burst), len(ev) if ev else None) for burst in bursts)
        wanted = enough or (_STREAM_PLACES if source.is_stream else None)
        return [
            (frames, cycle)
            for frames, cycles in islice((place for place in places if place[1]), wanted)
            for cycle in cycles[:: math.ceil(len(cycles) / _CYCLES_A_PLACE)]
        ]

    def cycles_at(starts: list[Fraction], length: int) -> list[tuple[list[np.ndarray], list[int]]]:
        with closing(source.bursts(starts, length)) as bursts:
            return cycles_in(_reduced(burst, source) for burst in bursts)

    length = 4 * len(ev) + 2 if ev and enough else _BURST
    if source.is_stream:
        found = cycles_in(_opening_bursts(source, length))
    else:
        found = cycles_at(_starts(source, length), length) or cycles_at(_within(source, time_range), _BURST)
    if not found:
        raise HdrVideoError(_no_alternation(source, ev))
    counts = {len(cycle) for _, cycle in found}
    count = len(ev) if ev else max(counts)  # in the dark or in glare, two exposures can look alike
    if count < min(counts):
        raise SettingError("ev", f"lists {count} exposures, but {source.path} cycles through {min(counts)}")
    if count not in counts:
        raise SettingError("ev", f"lists {count} exposures, but {source.path} shows only {max(counts)}")
    found = [(frames, cycle) for frames, cycle in found if len(cycle) == count]
    in_time = np.argsort(found[0][1])
    return Sample(
        [[frames[i] for i in cycle] for frames, cycle in found], np.roll(in_time, -in_time.argmin()).tolist()
    )


def _with_cycles(burst: Iterator[np.ndarray], count: int | None) -> tuple[list[np.ndarray], list[list[int]]]:
    """The rest of a burst is not decoded if its start shows a short cycle many times over."""
    frames = [*islice(burst, _SHORT_BURST)]
    cycles = find_cycles(frames, count) if len(frames) == _SHORT_BURST else []
    if len(cycles) < _CYCLES_A_PLACE or any(max(cycle) - min(cycle) >= _SHORT_CYCLE for cycle in cycles):
        frames += burst
        cycles = find_cycles(frames, count) if frames else []
    return frames, cycles


def _no_alternation(source: Source, ev: tuple[float, ...] | None) -> str:
    is_short = not ev and (source.count or _BURST) < _BURST
    when = (
        f" in its first {float(source.opening_frames / source.rate):.0f} s" if source.opening_frames else ""
    )
    return (
        f"the exposure of {source.path} does not alternate{when}, and several exposures are needed. "
        + "For a bracket of photographs use `hdrvideo merge`. " * (len(source.files) > 1)
        + "If it holds less than two cycles, give --ev. " * is_short
        + "For ordinary video use `hdrvideo expand`."
    )


def _from_cameras(sources: Sequence[Source], ev: tuple[float, ...] | None) -> Sample:
    from hdrvideo.jobs.synchronised import check_pair, check_steady, not_cameras  # OpenCV is slow to import

    if len(sources) > MAX_EXPOSURES:
        raise not_cameras(f"{len(sources)} videos are more than the {MAX_EXPOSURES} exposures of a bracket")
    for source in sources:
        check_steady(source.path, _burst(source, Fraction(0), _BURST, like=source))
    if ev and len(ev) != len(sources):
        raise SettingError("ev", f"lists {len(ev)} exposures for {len(sources)} videos")
    starts = _starts(min(sources, key=lambda source: source.duration or 0), 1)
    moments = [[_burst(source, start, 1, like=sources[0]) for source in sources] for start in starts]
    stacks = [[frames[0] for frames in moment] for moment in moments if all(moment)]
    order = np.argsort(np.mean([[frame.mean() for frame in stack] for stack in stacks], axis=0))
    for darker, brighter in pairwise(order):
        pairs = [(stack[darker], stack[brighter]) for stack in stacks]
        check_pair(sources[darker].path, sources[brighter].path, pairs)
    if ev and not np.array_equal(order, np.argsort(ev)):
        raise SettingError(
            "ev", f"must follow the order of the videos, and {sources[order[0]].path} is the darkest"
        )
    return Sample([[stack[i] for i in order] for stack in stacks], np.argsort(order).tolist())


def _within(source: Source, time_range: TimeRange) -> list[Fraction]:
    first = time_range[0] or Fraction(0)
    last = min(filter(None, (time_range[1], source.duration)), default=Fraction(0))
    return [first + (last - first) * place / _CLOSER_PLACES for place in range(_CLOSER_PLACES if last else 1)]


def _starts(source: Source, length: int) -> list[Fraction]:
    """One in each equal part of the clip, at a key frame if it has one: that saves decoding up to it."""
    duration, burst = source.duration or Fraction(0), length / source.rate
    room = int(duration / burst)
    count = min(max(int(room * _SAMPLED_SHARE), _FEWEST_PLACES), _PLACES, max(room, 1))
    parts = pairwise(duration * index / count for index in range(1, count + 1))
    return [Fraction(0), *(max(source.key_frame_before(end - burst), start) for start, end in parts)]


def _burst(source: Source, start: Fraction, length: int, like: Source) -> list[np.ndarray]:
    with closing(source.frames(start)) as frames:
        return [*_reduced(islice(frames, length), like)]


def _opening_bursts(source: Source, length: int) -> Iterator[list[np.ndarray]]:
    """One after another, from the frames that a stream can give again."""
    with closing(source.frames()) as frames:
        opening = islice(frames, source.opening_frames)
        while burst := [*_reduced(islice(opening, length), source)]:
            yield burst


def _reduced(frames: Iterable[Frame], like: Source) -> Iterator[np.ndarray]:
    """By leaving pixels out: averaging would hide noise and clipping from the calibration."""
    step = reduction((like.height, like.width), _SAMPLE_PIXELS)
    return (sized_like(frame.pixels, like, step) for frame in frames)


def sized_like(pixels: np.ndarray, source: Source, step: int = 1) -> np.ndarray:
    size = (math.ceil(source.width / step), math.ceil(source.height / step))
    if pixels.shape[1::-1] == size:
        return pixels
    import cv2

    return cv2.resize(pixels, size, interpolation=cv2.INTER_NEAREST if step > 1 else cv2.INTER_CUBIC)


def _check_ordinary(source: Source) -> None:
    if source.is_hdr:
        raise HdrVideoError(
            f"{source.path} is HDR already, not alternating exposures; use `hdrvideo tonemap`"
        )
    if source.is_still:
        raise HdrVideoError(
            f"{source.path} is one photograph; use `hdrvideo merge` on a bracket, or `hdrvideo expand`"
        )
