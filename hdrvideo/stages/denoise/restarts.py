"""Fixed times at which a new history takes over, so that a job's frames do not depend on where it began.

Two histories that began on different frames never become equal. They keep rounding differently, and the tests
for change amplify that at a few pixels. So each period of the clip has a history of its own, which begins on
the same frame in every run, early enough to have settled when its turn comes.
"""

from dataclasses import dataclass
from fractions import Fraction

_OVERLAP_CYCLES = 12  # of the bracket: a history is then as clean as it gets, and close to an older one
_PERIOD_CYCLES = 120  # a shorter period needs less lead-in, but more frames go into two histories


@dataclass(frozen=True)
class Restarts:
    """Times are in seconds from the clip's first frame. `cycle` is how long the bracket takes, on average."""

    cycle: Fraction

    def running(self, time: Fraction) -> range:
        """The numbers of the histories that take a frame. The first gives the result."""
        cycles = time / self.cycle
        return range(cycles // _PERIOD_CYCLES, (cycles + _OVERLAP_CYCLES) // _PERIOD_CYCLES + 1)

    def start_of(self, number: int) -> Fraction:
        return (number * _PERIOD_CYCLES - _OVERLAP_CYCLES) * self.cycle
