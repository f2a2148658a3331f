"""Which exposure a frame has, judged from its pixels alone."""

from collections.abc import Sequence
from itertools import combinations, islice, pairwise

import numpy as np

from hdrvideo.capture.control.histogram import Histogram

SAME_STOPS = 0.5  # how far the light may drift in a cycle; a frame further off is between two exposures
DISTINCT_STOPS = 0.35  # the least by which two exposures can be told apart
_RIVAL_MARGIN = 2  # times the best slot's error, which the next best must exceed for the label to be sure
_TORN_MARGIN = 3  # times nearer to another slot's edge than to its own, for a frame to count as torn
_MOST_GROUPINGS = 200  # tried in one frame, to bound the time taken from the camera's thread


class Labeller:
    """Matches each frame against the latest frame of each slot, and so follows slow changes of light."""

    def __init__(
        self, histograms: Sequence[Histogram], tolerance_stops: float, shifts: Sequence[float] = ()
    ) -> None:
        """`shifts` says how many stops above each histogram that slot's next frame is expected."""
        self.histograms, self._tolerance_stops = list(histograms), tolerance_stops
        self._shifts = list(shifts or [0.0] * len(histograms))

    def match(self, histogram: Histogram) -> tuple[int | None, float]:
        """The frame's slot and its error in stops. No slot for a frame that fits none, or two alike."""
        errors = np.abs([histogram.stops_above(known) for known in self.histograms] - np.array(self._shifts))
        slot, rival = np.argsort(errors)[:2]
        clear = errors[slot] < self._tolerance_stops and errors[rival] > max(
            _RIVAL_MARGIN * errors[slot], DISTINCT_STOPS / 2
        )
        if not clear or self._is_torn(histogram, slot):
            return None, np.inf
        return int(slot), float(errors[slot])

    def learn(self, slot: int, histogram: Histogram) -> None:
        self.histograms[slot], self._shifts[slot] = histogram, 0.0

    def is_beyond(self, histogram: Histogram) -> bool:
        """Whether a frame is darker or brighter than every slot, which only a change of light can cause."""
        darker, brighter = (
            self.histograms[0].stops_above(histogram),
            histogram.stops_above(self.histograms[-1]),
        )
        return max(darker, brighter) > SAME_STOPS

    def _is_torn(self, histogram: Histogram, slot: int) -> bool:
        """A rolling shutter that changes exposure part way down leaves one edge like another slot's."""
        expected = (
            known.edges_after(shift) for known, shift in zip(self.histograms, self._shifts, strict=True)
        )
        distances = np.array([np.abs(histogram.edges - edges).mean(axis=1) for edges in expected])
        return bool(
            (
                (distances[slot] > DISTINCT_STOPS) & (distances.min(axis=0) < distances[slot] / _TORN_MARGIN)
            ).any()
        )


def are_distinct(histograms: Sequence[Histogram]) -> bool:
    return all(longer.stops_above(shorter) > DISTINCT_STOPS for shorter, longer in pairwise(histograms))


def regroup(
    recent: Sequence[Histogram], ev: Sequence[float], tolerance_stops: float
) -> list[Histogram] | None:
    """Find the slots afresh, after the light has jumped: the levels that recur, spaced most like `ev`."""
    groups: list[list[Histogram]] = []
    for histogram in sorted(recent, key=lambda histogram: histogram.levels.sum()):
        if not groups or histogram.stops_above(groups[-1][-1]) > DISTINCT_STOPS:
            groups.append([])
        groups[-1].append(histogram)

    def error(histograms: Sequence[Histogram]) -> float:
        steps = [longer.stops_above(shorter) for shorter, longer in pairwise(histograms)]
        return float(np.abs(steps - np.diff(ev)).max())

    recurring = [group[len(group) // 2] for group in groups if len(group) > 1]
    best = min(islice(combinations(recurring, len(ev)), _MOST_GROUPINGS), key=error, default=None)
    return list(best) if best and error(best) < tolerance_stops else None
