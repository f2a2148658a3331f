"""For each frame, picks a frame of every other exposure, aligns it if asked, and merges them."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from hdrvideo.ccrf.tables import Tables
from hdrvideo.compute import Array, Deferred, Kernel
from hdrvideo.errors import check_choice
from hdrvideo.stages.merge import Merger, reexposure, through_curve
from hdrvideo.stages.shot import Shot

if TYPE_CHECKING:
    from hdrvideo.stages.motion.flow import FlowFinder

MOTIONS = ("off", "reject", "flow")


class Compositor:
    """Each result is a Deferred, to be run before the next frame is given.

    Attributes:
        motion: One of `MOTIONS`. It may be changed between frames.
    """

    def __init__(self, kernel: Kernel, tables: Tables, motion: str, *, thorough: bool = False) -> None:
        """`thorough` spends several times longer on flow and warping: for files, not for a preview."""
        check_choice("motion", motion, MOTIONS)
        self.tables, self.motion = tables, motion
        self._kernel, self._thorough = kernel, thorough
        self.reset()

    def reset(self) -> None:
        """Forget all frames."""
        self._merger = Merger(self._kernel, self.tables)
        self._past: list[deque[Shot]] = [deque(maxlen=2) for _ in self.tables.ev]
        self._in_merger: dict[int, Shot | None] = {}
        self._buffers: dict[int, Array] = {}
        self._finder: FlowFinder | None = None
        self._layout: tuple[object, ...] = ()

    def push(self, current: Shot, later: Sequence[Shot] = ()) -> Deferred:
        """The radiance at the moment of `current`. `later` are frames still to come, if any are known."""
        if (layout := (current.pixels.shape, current.pixels.dtype)) != self._layout:
            self.reset()
            self._layout = layout
        self._past[current.slot].append(current)
        slots = range(len(self._past))
        known = [_nearest(current, self._past[slot], [s for s in later if s.slot == slot]) for slot in slots]
        for slot in slots:
            if slot == current.slot or (known[slot] and self.motion != "flow"):
                self._put(known[slot][0])
            elif known[slot]:
                self._put_aligned(current, known[slot])
        for slot in slots:
            if not known[slot]:
                self._predict(slot, [shots[0] for shots in known if shots])
        return self._merger.radiance(None if self.motion == "off" else current.slot)

    def together(self, reference: Shot, others: Iterable[Shot]) -> Deferred:
        """The radiance from a whole bracket taken at once, as `reference` sees it."""
        for shot in others:
            self._past[shot.slot].append(shot)
        radiance = self.push(reference)
        for shots in self._past:
            shots.clear()
        return radiance

    def stream(self, shots: Iterable[Shot]) -> Iterator[tuple[Shot, Deferred]]:
        """`push` for footage that can be read ahead: two cycles, in case frames have been dropped."""
        waiting: deque[Shot] = deque()
        for shot in shots:
            waiting.append(shot)
            if len(waiting) > 2 * len(self._past):
                current = waiting.popleft()
                yield current, self.push(current, waiting)
        while waiting:
            current = waiting.popleft()
            yield current, self.push(current, waiting)

    def _put(self, shot: Shot) -> None:
        if self._in_merger.get(shot.slot) is not shot:
            self._in_merger[shot.slot] = shot
            self._merger.put(shot.slot, shot.codes, eight_bit=shot.eight_bit)

    def _put_aligned(self, current: Shot, shots: list[Shot]) -> None:
        from hdrvideo.stages.motion.flow import QUICK, THOROUGH, FlowFinder
        from hdrvideo.stages.motion.warp import aligned

        effort = THOROUGH if self._thorough else QUICK
        self._finder = self._finder or FlowFinder(
            self.tables.profile, self.tables.ev, current.codes.size, effort
        )
        both_sides = shots[0].time_s < current.time_s < shots[-1].time_s
        targets = shots if both_sides else shots[:1]
        motions = self._finder.motions(current, targets, shots)
        self._put_made(shots[0].slot, aligned(targets, motions, sharp=self._thorough), current.pixels.dtype)

    def _predict(self, slot: int, shots: list[Shot]) -> None:
        """Stand in for an exposure not seen yet, with what the nearest one implies."""
        ev = self.tables.ev
        source = min(shots, key=lambda shot: abs(ev[shot.slot] - ev[slot]))
        curve = reexposure(self.tables.profile, ev[slot] - ev[source.slot])
        self._put_made(slot, through_curve(source.codes, curve), source.pixels.dtype)

    def _put_made(self, slot: int, codes: Deferred, dtype: np.dtype) -> None:
        self._buffers[slot] = self._kernel.run(codes, self._buffers.get(slot), dtype=dtype)
        self._in_merger[slot] = None
        self._merger.put(slot, self._buffers[slot], eight_bit=dtype == np.uint8)


def _nearest(current: Shot, earlier: Sequence[Shot], later: Sequence[Shot]) -> list[Shot]:
    """Up to two frames of a slot: one from each side if possible, and from the same scene if possible."""
    before, after = list(reversed(earlier)), list(later)
    if any(shot.scene == current.scene for shot in before + after):
        before, after = ([shot for shot in side if shot.scene == current.scene] for side in (before, after))
    return [before[0], after[0]] if before and after else (before or after)[:2]
