"""The exposure ratios that a camera really gives."""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.capture.control.histogram import Histogram
from hdrvideo.frame import Bracket

_TOLERANCE_STOPS = 0.1  # a new ratio needs new tables, which a smaller error is not worth
_SCATTER_STOPS = 0.6  # what motion or flicker can do to a single measurement
_WHOLE_STOP_TOLERANCE = 0.07  # stops; about what 8-bit code values can resolve
_CYCLES_TO_SETTLE = 3  # the fewest whose median outvotes one bad frame
_CYCLES_KEPT = 30  # a few seconds' worth


class Ratios:
    """Keeps `bracket` true to the pixels, since cameras round exposures without saying so."""

    def __init__(self, profile: Profile, times_s: Sequence[float] | np.ndarray) -> None:
        self._profile, self.times_s = profile, tuple(times_s)
        self._steps = _rounded(np.diff(np.log2(times_s)))
        self._measured: list[deque[float]] = [deque(maxlen=_CYCLES_KEPT) for _ in self._steps]
        self._cycles = 0
        self._earlier: Sequence[Histogram] = ()

    @property
    def settled(self) -> bool:
        """Whether enough has been seen for tables to be worth building."""
        return self._cycles >= _CYCLES_TO_SETTLE

    @property
    def bracket(self) -> Bracket:
        ev = tuple(round(sum(self._steps[:slot], 0.0), 2) for slot in range(len(self.times_s)))
        return Bracket(self._profile, ev, tuple(self.times_s[-1] * 2 ** (stop - ev[-1]) for stop in ev))

    def move(self, times_s: Sequence[float]) -> None:
        """Take the camera to round the new times as it did the old, until the pixels say otherwise."""
        changes = np.diff(np.log2(times_s) - np.log2(self.times_s))
        self._steps = _rounded(self._steps + np.where(np.abs(changes) > _TOLERANCE_STOPS, changes, 0))
        self.times_s = tuple(times_s)
        self.forget()

    def forget(self) -> None:
        self._earlier = ()
        for measured in self._measured:
            measured.clear()

    def observe(self, histograms: Sequence[Histogram]) -> None:
        """Take in one cycle. The more cycles agree on an error, the smaller the error that is put right."""
        self._cycles += 1
        earlier, self._earlier = self._earlier or histograms, tuple(histograms)
        drift = max(now.change_stops(then) for now, then in zip(histograms, earlier, strict=True))
        for index, (shorter, longer) in enumerate(pairwise(histograms)):
            measured, expected = self._measured[index], self._steps[index]
            if (step := longer.ratio_stops(shorter)) is not None and step > 2 * _TOLERANCE_STOPS:
                # An error that the changing scene could have caused is no evidence of rounding.
                measured.append(step if abs(step - expected) > 2 * drift else expected)
            if measured and self.settled:
                uncertainty = float(np.std(measured))  # as when a lamp beats slowly against the frame rate
                if self._cycles > _CYCLES_TO_SETTLE:
                    uncertainty += _SCATTER_STOPS / len(measured)
                if abs(median(measured) - expected) > _TOLERANCE_STOPS + uncertainty:
                    self._steps[index] = _rounded([median(measured)])[0]


def _rounded(steps: Sequence[float] | np.ndarray) -> list[float]:
    """Whole stops where that is near enough, so that tables built before are found again."""
    return [float(round(step, 0 if abs(step - round(step)) < _WHOLE_STOP_TOLERANCE else 2)) for step in steps]
