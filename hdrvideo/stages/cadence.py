"""Which exposure each frame has, told from its pixels and never from its position."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.plan import MAX_EXPOSURES
from hdrvideo.frame import Frame, thumbnail
from hdrvideo.stages import edits

_QUANTILES = (np.arange(16) + 0.5) / 16
_DISTINCT = 0.06  # in level, which is near log2 of the mean code: about an eighth of a stop
_MATCH = 0.05  # how far histograms of one scene differ from frame to frame, relative to their room
_SURPRISE = 1.0  # the cost of a frame that does not have the next exposure in the list


def find_cycles(frames: Sequence[np.ndarray], count: int | None = None) -> list[list[int]]:
    """Clean cycles of the bracket in consecutive frames: one index for each exposure, shortest first.

    The list is empty if the exposure does not alternate. `count` is the number of exposures that the user
    stated. It is leant on only when the frames are too few or too irregular to show a period.
    """
    means = np.array([thumbnail(frame).mean() for frame in frames])
    levels = np.log2(means + 1 / 255) - np.log2(1.02 - means) / 3  # steps still show as most pixels clip
    period = _period(levels)
    if period is None:
        if count is None:
            return []
        windows = (_distinct(levels, start, count) for start in range(len(levels) - count + 1))
        return [cycle for cycle in windows if len(cycle) == count]
    drift = np.abs(levels[period:] - levels[:-period])
    steady = np.flatnonzero(drift <= max(2 * np.median(drift), _DISTINCT / 5))  # no drop or cut within
    if period == count:  # the ends of a wide bracket may look alike
        return [(start + np.argsort(levels[start : start + period])).tolist() for start in steady]
    cycles = [_distinct(levels, int(start), period) for start in steady]
    usual = Counter(map(len, cycles)).most_common(1)[0][0]
    return [cycle for cycle in cycles if len(cycle) == usual > 1]


def _period(levels: np.ndarray) -> int | None:
    """The first lag at which brightness repeats far better than it does half-way round."""
    lags = range(1, min(MAX_EXPOSURES, len(levels) // 2) + 1)
    unlike = [0.0, *(float(np.median(np.abs(levels[lag:] - levels[:-lag]))) for lag in lags)]
    for lag in lags[1:]:
        swing = max(unlike[1:lag])
        if swing > _DISTINCT and unlike[lag] < min(0.3 * swing, 3 * min(unlike[2:]) + _DISTINCT / 2):
            return lag
    return None


def _distinct(levels: np.ndarray, start: int, length: int) -> list[int]:
    order = start + np.argsort(levels[start : start + length])
    return order[np.diff(levels[order], prepend=-np.inf) > _DISTINCT].tolist()


@dataclass
class _Undecided:
    pixels: np.ndarray
    time_s: float
    came_from: np.ndarray  # for each slot this frame might have, the best slot for the frame before


def labelled(
    frames: Iterable[tuple[np.ndarray, float]], profile: Profile, ev: Sequence[float]
) -> Iterator[Frame]:
    """Each of (pixels, seconds) with its slot and scene, `label_delay` frames after it arrives."""
    return edits.with_edits(_with_slots(frames, profile, ev), profile, ev)


def label_delay(exposures: int) -> int:
    return _slot_delay(exposures) + edits.reach(exposures)


def _with_slots(
    frames: Iterable[tuple[np.ndarray, float]], profile: Profile, ev: Sequence[float]
) -> Iterator[Frame]:
    """Only the step in brightness from one frame to the next is evidence, so fades and cuts do not mislead.
    The Viterbi algorithm finds the sequence of slots that best explains all the steps.
    """
    count = len(ev)
    steps = np.subtract.outer(ev, ev).T  # [from, to]
    surprise = _SURPRISE * (1 - np.roll(np.eye(count), 1, axis=1))
    waiting: deque[_Undecided] = deque()
    costs, before = np.zeros(count), None

    def oldest() -> Frame:
        slot = int(costs.argmin())
        first = waiting.popleft()
        for frame in reversed(waiting):
            slot = int(frame.came_from[slot])
        return Frame(first.pixels, Fraction(first.time_s), slot=slot)

    for pixels, time_s in frames:
        flat = np.sort(thumbnail(pixels).reshape(-1, 3), axis=0)
        histogram = flat[(_QUANTILES * len(flat)).astype(int)]
        paths = costs[:, None] + (
            0 * steps if before is None else surprise + _misfit(before, histogram, steps, profile)
        )
        costs, before = paths.min(axis=0) - paths.min(), histogram
        waiting.append(_Undecided(pixels, time_s, paths.argmin(axis=0)))
        if len(waiting) > _slot_delay(count):
            yield oldest()
    while waiting:
        yield oldest()


def _slot_delay(exposures: int) -> int:
    return 2 * exposures + 2


def _misfit(before: np.ndarray, after: np.ndarray, steps: np.ndarray, profile: Profile) -> np.ndarray:
    """How badly each step in stops explains two histograms. It grows slowly, so a cut cannot outvote much."""
    rising = (steps >= 0)[..., None, None]
    darker, brighter = np.where(rising, before, after), np.where(rising, after, before)
    predicted = profile.codes(profile.light(darker) * 2 ** np.abs(steps)[..., None, None])
    error = np.abs(predicted - np.clip(brighter, profile.black, profile.clip)).mean(axis=(2, 3))
    level = max(before.mean(), after.mean())
    return np.log1p((error / (_MATCH * (level * (1 - level) + 0.02))) ** 2)
