"""What bracketed footage was shot with: its exposures and its camera, from a bounded sample."""

import logging
import math
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from typing import NamedTuple

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.plan import MAX_EXPOSURES, checked_ev
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.media.source import Source
from hdrvideo.stages.cadence import find_cycles
from hdrvideo.stages.resample import reduction

log = logging.getLogger(__name__)

_PLACES, _CLOSER_PLACES = 4, 8  # in a long clip, which may open on black or on a title
_BURST = 2 * MAX_EXPOSURES + 4
_SAMPLE_PIXELS = 600_000
_CYCLES_A_PLACE, _MEASURED_STACKS = 6, 3
_NOTICEABLE_STOPS, _CONTRADICTING_STOPS = 0.4, 1.0

Stretch = tuple[Fraction | None, Fraction | None]  # start and end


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
    sources: Sequence[Source], profile: Profile | None, ev: tuple[float, ...] | None, stretch: Stretch
) -> Survey:
    """Find whichever of the two is not given, check the rest against the pixels, and report.

    One source alternates its exposure. Several are synchronised cameras, at one exposure each.
    """
    from hdrvideo.calibration.exposures import listed, measure_ev

    sample = sample_footage(sources, ev, enough=1 if profile and ev else None, stretch=stretch)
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
    stretch: Stretch = (None, None),
) -> Sample:
    """Stop after `enough` places in the clip have shown the bracket, or else look at them all.

    If none does, look more closely at `stretch`, the part that is wanted.
    """
    for source in sources:
        _check_ordinary(source)
    sample = _from_cameras(sources, ev) if len(sources) > 1 else _from_cycles(sources[0], ev, enough, stretch)
    return Sample(sample.stacks, np.argsort(np.argsort(ev)).tolist()) if ev else sample


def _from_cycles(
    source: Source, ev: tuple[float, ...] | None, enough: int | None, stretch: Stretch
) -> Sample:
    def cycles_at(starts: Iterable[Fraction], length: int) -> list[tuple[list[np.ndarray], list[int]]]:
        bursts = (_burst(source, start, length, like=source) for start in starts)
        places = ((frames, find_cycles(frames, len(ev) if ev else None)) for frames in bursts)
        return [
            (frames, cycle)
            for frames, cycles in islice((place for place in places if place[1]), enough)
            for cycle in cycles[:: math.ceil(len(cycles) / _CYCLES_A_PLACE)]
        ]

    length = 4 * len(ev) + 2 if ev and enough else _BURST
    first, last = (
        stretch[0] or Fraction(0),
        min(filter(None, (stretch[1], source.duration)), default=Fraction(0)),
    )
    closer = (
        first + (last - first) * place / _CLOSER_PLACES for place in range(_CLOSER_PLACES if last else 1)
    )
    if not (found := cycles_at(_starts(source, length), length) or cycles_at(closer, _BURST)):
        too_short = not ev and (source.count or _BURST) < _BURST
        raise HdrVideoError(
            f"the exposure of {source.path} does not alternate, and several exposures are needed. "
            + "If it holds less than two cycles, give --ev. " * too_short
            + "For ordinary video use `hdrvideo expand`."
        )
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


def _from_cameras(sources: Sequence[Source], ev: tuple[float, ...] | None) -> Sample:
    if len(sources) > MAX_EXPOSURES:
        raise HdrVideoError(
            f"{len(sources)} videos are more than the {MAX_EXPOSURES} exposures that can be merged"
        )
    if ev and len(ev) != len(sources):
        raise SettingError("ev", f"lists {len(ev)} exposures for {len(sources)} videos")
    starts = _starts(min(sources, key=lambda source: source.duration or 0), 1)
    moments = [[_burst(source, start, 1, like=sources[0]) for source in sources] for start in starts]
    stacks = [[frames[0] for frames in moment] for moment in moments if all(moment)]
    order = np.argsort(np.mean([[frame.mean() for frame in stack] for stack in stacks], axis=0))
    if ev and not np.array_equal(order, np.argsort(ev)):
        raise SettingError(
            "ev", f"must follow the order of the videos, and {sources[order[0]].path} is the darkest"
        )
    return Sample([[stack[i] for i in order] for stack in stacks], np.argsort(order).tolist())


def _starts(source: Source, length: int) -> list[Fraction]:
    duration = source.duration or Fraction(0)
    places = min(max(int(duration * source.rate) // length, 1), _PLACES)
    return [duration * place / places for place in range(places)]


def _burst(source: Source, start: Fraction, length: int, like: Source) -> list[np.ndarray]:
    """Reduced by leaving pixels out: averaging would hide noise and clipping from the calibration."""
    step = reduction((like.height, like.width), _SAMPLE_PIXELS)
    with closing(source.frames(start)) as frames:
        return [sized_like(frame.pixels, like, step) for frame in islice(frames, length)]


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
            f"{source.path} is one exposure; use `hdrvideo merge` on a stack, or `hdrvideo expand`"
        )
