"""Which exposure each frame has, told from its pixels and never from its position."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.plan import MAX_EXPOSURES
from hdrvideo.frame import Bracket, Frame, thumbnail
from hdrvideo.stages import fades
from hdrvideo.stages.stage import with_later

# A frame's level is near log2 of its mean code value, so a unit of level is about 2.2 stops.
_BLACK_OFFSET, _WHITE_OFFSET = 1 / 255, 0.02  # in code values; they keep black and white frames finite
_CLIPPING_WEIGHT = 1 / 3  # of the distance from white, so that steps still show when most pixels clip
_DISTINCT_LEVEL = 0.06  # an eighth of a stop: above a camera's jitter, and below any useful bracket
_JITTER_LEVEL = _DISTINCT_LEVEL / 5  # what noise alone moves a level by
_STEADY_DRIFT = 2  # times the median drift over a period: more means a dropped frame or a cut
_PERIOD_OVER_SWING = 0.3  # a period's residual, at most, beside the swing within it
_PERIOD_OVER_BEST = 3  # and beside the best lag's residual, so that a fraction of the true period fails

_QUANTILES = (np.arange(16) + 0.5) / 16  # which stand for a frame's histogram
_HISTOGRAM_TOLERANCE = 0.05  # how far one scene's histograms differ between frames, over their room to move
_LEAST_ROOM = 0.02  # in code values, for a frame that is nearly black or white
_OUT_OF_ORDER_COST = 1.0  # of a frame that lacks the next exposure in the list: one mild histogram error


def find_cycles(frames: Sequence[np.ndarray], count: int | None = None) -> list[list[int]]:
    """Clean cycles of the bracket in consecutive frames: one index for each exposure, shortest first.

    The list is empty if the exposure does not alternate. `count` is the number of exposures that the user
    stated. It is leant on only when the frames are too few or too irregular to show a period.
    """
    means = np.array([thumbnail(frame).mean() for frame in frames])
    levels = np.log2(means + _BLACK_OFFSET) - _CLIPPING_WEIGHT * np.log2(1 + _WHITE_OFFSET - means)
    period = _period(levels)
    if period is None:
        if count is None:
            return []
        windows = (_distinct(levels, start, count) for start in range(len(levels) - count + 1))
        return [cycle for cycle in windows if len(cycle) == count]
    drift = np.abs(levels[period:] - levels[:-period])
    steady = np.flatnonzero(drift <= max(_STEADY_DRIFT * np.median(drift), _JITTER_LEVEL))
    if period == count:  # the ends of a wide bracket may look alike
        return [(start + np.argsort(levels[start : start + period])).tolist() for start in steady]
    cycles = [_distinct(levels, int(start), period) for start in steady]
    usual = Counter(map(len, cycles)).most_common(1)[0][0]
    return [cycle for cycle in cycles if len(cycle) == usual > 1]


def _period(levels: np.ndarray) -> int | None:
    """The first lag at which brightness repeats far better than it does half-way round."""
    lags = range(1, min(MAX_EXPOSURES, len(levels) // 2) + 1)
    residuals = [0.0, *(float(np.median(np.abs(levels[lag:] - levels[:-lag]))) for lag in lags)]
    for lag in lags[1:]:
        swing = max(residuals[1:lag])
        near_best = _PERIOD_OVER_BEST * min(residuals[2:]) + _DISTINCT_LEVEL / 2
        if swing > _DISTINCT_LEVEL and residuals[lag] < min(_PERIOD_OVER_SWING * swing, near_best):
            return lag
    return None


def _distinct(levels: np.ndarray, start: int, length: int) -> list[int]:
    order = start + np.argsort(levels[start : start + length])
    return order[np.diff(levels[order], prepend=-np.inf) > _DISTINCT_LEVEL].tolist()


def labelled(frames: Iterable[Frame], bracket: Bracket) -> Iterator[Frame]:
    """Each frame with its bracket and slot, and any fade undone, `label_delay` frames after it arrives."""
    return fades.unfaded(_with_slots(frames, bracket), bracket)


def label_delay(exposures: int) -> int:
    return _slot_delay(exposures) + fades.reach(exposures)


class SlotTracker:
    """Only the step in brightness from one frame to the next is evidence, so fades and cuts do not mislead.
    The Viterbi algorithm finds the sequence of slots that best explains all the steps.

    Attributes:
        came_from: For each slot that the newest frame might have, the best slot for the frame before.
    """

    def __init__(self, bracket: Bracket) -> None:
        count = len(bracket.ev)
        self._profile, self._steps = (
            bracket.profile,
            np.subtract.outer(bracket.ev, bracket.ev).T,
        )  # [from, to]
        self._order_costs = _OUT_OF_ORDER_COST * (1 - np.roll(np.eye(count), 1, axis=1))
        self._costs, self.came_from = np.zeros(count), np.zeros(count, int)
        self._histogram: np.ndarray | None = None

    def update(self, pixels: np.ndarray) -> int:
        """The likeliest slot of this frame, given those before it."""
        flat = np.sort(thumbnail(pixels).reshape(-1, 3), axis=0)
        before, self._histogram = self._histogram, flat[(_QUANTILES * len(flat)).astype(int)]
        if before is not None:
            step_costs = _histogram_cost(before, self._histogram, self._steps, self._profile)
            totals = self._costs[:, None] + self._order_costs + step_costs
            self._costs, self.came_from = totals.min(axis=0) - totals.min(), totals.argmin(axis=0)
        return int(self._costs.argmin())


def _with_slots(frames: Iterable[Frame], bracket: Bracket) -> Iterator[Frame]:
    """Each frame's slot is traced back from the likeliest slot of a later frame."""
    tracker = SlotTracker(bracket)
    tracked = ((frame, tracker.update(frame.pixels), tracker.came_from) for frame in frames)
    for now, later in with_later(tracked, lambda: _slot_delay(len(bracket.ev))):
        slot = (now, *later)[-1][1]
        for _, _, came_from in reversed(later):
            slot = int(came_from[slot])
        yield replace(now[0], bracket=bracket, slot=slot)


def _slot_delay(exposures: int) -> int:
    return 2 * exposures + 2


def _histogram_cost(before: np.ndarray, after: np.ndarray, steps: np.ndarray, profile: Profile) -> np.ndarray:
    """How badly each step in stops explains two histograms. It grows slowly, so a cut cannot outvote much."""
    rising = (steps >= 0)[..., None, None]
    darker, brighter = np.where(rising, before, after), np.where(rising, after, before)
    predicted = profile.codes(profile.light(darker) * 2 ** np.abs(steps)[..., None, None])
    error = np.abs(predicted - np.clip(brighter, profile.black, profile.clip)).mean(axis=(2, 3))
    level = max(before.mean(), after.mean())
    return np.log1p((error / (_HISTOGRAM_TOLERANCE * (level * (1 - level) + _LEAST_ROOM))) ** 2)
