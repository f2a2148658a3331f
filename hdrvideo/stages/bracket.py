"""The frames of a bracket, as the merge is given them from one moment to the next."""

from collections.abc import Mapping, Sequence

from hdrvideo.ccrf.lookups import Encoding
from hdrvideo.ccrf.tables import Tables
from hdrvideo.compute import Array, Deferred, Kernel
from hdrvideo.compute.queue import Picture
from hdrvideo.frame import Frame
from hdrvideo.stages.merge import Merger, reexposure, through_curve


class BracketMerger:
    """It passes on only what is new, and makes up for exposures that are missing."""

    def __init__(self, kernel: Kernel, tables: Tables) -> None:
        self._kernel, self._tables = kernel, tables
        # With rejection and without, since each keeps its own partial merges.
        self._mergers = [Merger(kernel, tables) for _ in range(2)]
        self._codes: dict[int, Picture] = {}
        self._buffers: dict[int, Array] = {}

    def put(self, current: Frame, others: Mapping[int, Picture], store: bool = False) -> None:
        """An exposure not seen yet is what the nearest one implies. `store` is for codes read twice."""
        ev, known = self._tables.ev, {**others, current.slot: current.codes}
        for slot in sorted(range(len(ev)), key=lambda slot: slot not in known):
            if (codes := known.get(slot)) is None:
                source = min(known, key=lambda other: abs(ev[other] - ev[slot]))
                curve = reexposure(self._tables.profile, ev[slot] - ev[source])
                codes = through_curve(self._codes[source], curve)
            if codes is self._codes.get(slot):
                continue
            if isinstance(codes, Deferred) and (store or len(known) < len(ev)):
                codes = self._buffers[slot] = self._kernel.run(
                    codes, self._buffers.get(slot), dtype=current.pixels.dtype
                )
            self._codes[slot] = codes
            for merger in self._mergers:
                merger.put(slot, codes, eight_bit=current.eight_bit)

    def radiance(self, trusted: int | None = None, encoding: Encoding | None = None) -> Deferred:
        """Where frames contradict each other, the one in the slot `trusted` prevails."""
        return self._mergers[trusted is None].radiance(trusted, encoding)


def nearest_of_each(current: Frame, path: Sequence[Frame]) -> dict[int, Frame]:
    """The first frame of each other slot, nearest first. Synchronised cameras come before the path."""
    found: dict[int, Frame] = {}
    for frame in (*current.others, *path):
        if frame.slot != current.slot:
            found.setdefault(frame.slot, frame)
    return found
