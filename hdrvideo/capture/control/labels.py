"""Which exposure a frame has, judged from its pixels alone."""

from collections.abc import Sequence
from itertools import combinations, islice, pairwise

import numpy as np

from hdrvideo.capture.control.gauge import Reading

SAME_STOPS = 0.5  # how far the light may drift in a cycle; a frame further off is between two exposures
DISTINCT_STOPS = 0.35  # the least by which two exposures can be told apart
_MOST_GROUPINGS = 200


class Labeller:
    """Matches each frame against the latest frame of each slot, and so follows slow changes of light."""

    def __init__(self, readings: Sequence[Reading], shifts: Sequence[float] | None = None) -> None:
        """`shifts` says how many stops above each reading that slot's next frame is expected."""
        self.readings = list(readings)
        self._shifts = list(shifts or [0.0] * len(readings))

    def match(self, reading: Reading) -> tuple[int | None, float]:
        """The frame's slot and its misfit in stops. No slot for a frame that fits none, or two alike."""
        misfits = np.abs([reading.stops_above(known) for known in self.readings] - np.array(self._shifts))
        slot, rival = np.argsort(misfits)[:2]
        clear = misfits[slot] < SAME_STOPS and misfits[rival] > max(2 * misfits[slot], DISTINCT_STOPS / 2)
        if not clear or self._is_torn(reading, slot):
            return None, np.inf
        return int(slot), float(misfits[slot])

    def learn(self, slot: int, reading: Reading) -> None:
        self.readings[slot], self._shifts[slot] = reading, 0.0

    def is_beyond(self, reading: Reading) -> bool:
        """Whether a frame is darker or brighter than every slot, which only a change of light can cause."""
        darker, brighter = self.readings[0].stops_above(reading), reading.stops_above(self.readings[-1])
        return max(darker, brighter) > SAME_STOPS

    def _is_torn(self, reading: Reading, slot: int) -> bool:
        """A rolling shutter that changes exposure part way down leaves one edge like another slot's."""
        expected = (
            known.edges_after(shift) for known, shift in zip(self.readings, self._shifts, strict=True)
        )
        distances = np.array([np.abs(reading.edges - edges).mean(axis=1) for edges in expected])
        return bool(
            ((distances[slot] > DISTINCT_STOPS) & (distances.min(axis=0) < distances[slot] / 3)).any()
        )


def are_distinct(readings: Sequence[Reading]) -> bool:
    return all(longer.stops_above(shorter) > DISTINCT_STOPS for shorter, longer in pairwise(readings))


def regroup(recent: Sequence[Reading], ev: Sequence[float], tolerance_stops: float) -> list[Reading] | None:
    """Find the slots afresh, after the light has jumped: the levels that recur, spaced most like `ev`."""
    groups: list[list[Reading]] = []
    for reading in sorted(recent, key=lambda reading: reading.levels.sum()):
        if not groups or reading.stops_above(groups[-1][-1]) > DISTINCT_STOPS:
            groups.append([])
        groups[-1].append(reading)

    def misfit(readings: Sequence[Reading]) -> float:
        steps = [longer.stops_above(shorter) for shorter, longer in pairwise(readings)]
        return float(np.abs(steps - np.diff(ev)).max())

    recurring = [group[len(group) // 2] for group in groups if len(group) > 1]
    best = min(islice(combinations(recurring, len(ev)), _MOST_GROUPINGS), key=misfit, default=None)
    return list(best) if best and misfit(best) < tolerance_stops else None
