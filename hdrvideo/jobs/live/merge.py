"""Merging a camera's shots as they come, while all slow work is done in another thread."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.tables import DEFAULT_SIZE, Tables
from hdrvideo.compute import Array, Deferred, Kernel
from hdrvideo.compute.threads import serial
from hdrvideo.errors import check_choice
from hdrvideo.frame import Bracket, Frame, time_label
from hdrvideo.stages.composite import MOTIONS, Compositor
from hdrvideo.stages.merge import scaled

_STOPGAP_SIZE = 128  # of tables that are solved in a few frames, to serve until the full ones are


class _Setup(NamedTuple):
    profile: Profile
    ev: tuple[float, ...]
    motion: str
    size: int


class LiveMerger:
    """Radiance keeps one scale: 1.0 clips the shortest exposure of the first bracket that was merged.

    Args:
        rehearse: Called in the other thread with a sample of radiance, to compile whatever comes next.

    Attributes:
        motion: May be changed at any time, and takes effect once it is ready.
        gain: What the merge of the present bracket is multiplied by, to keep the scale.
    """

    def __init__(self, kernel: Kernel, motion: str, rehearse: Callable[[Array], object]) -> None:
        check_choice("motion", motion, MOTIONS)
        self.motion, self.gain = motion, 1.0
        self._kernel, self._rehearse = kernel, rehearse
        self._worker = ThreadPoolExecutor(1, "hdrvideo-tables")
        self._coming: Future[Compositor] | None = None
        self._compositor: Compositor | None = None
        self._latest: dict[int, Frame] = {}  # by slot, the newest last
        self._unit_s = 0.0
        self._radiance: Array | None = None

    def push(self, shot: Frame, bracket: Bracket) -> Array | None:
        """The radiance, in a buffer that is reused. None until this bracket is complete and has tables."""
        self._latest.pop(shot.slot, None)
        self._latest[shot.slot] = current = shot
        if sum(seen.bracket == bracket for seen in self._latest.values()) < len(bracket.ev):
            if self._compositor and _suits(self._compositor, bracket):
                self._compositor.push(current)
            return None
        self._adopt(bracket)
        self._order(bracket)
        if not (self._compositor and _suits(self._compositor, bracket)):
            return None
        self._unit_s = self._unit_s or bracket.exposures_s[0]
        self.gain = self._unit_s / bracket.exposures_s[0]
        self._radiance = self._radiance or Array.zeros(current.codes.size, 3)
        return self._scaled(self._compositor.push(current), self._radiance)

    def exposures(self, bracket: Bracket) -> dict[str, Array]:
        """For `Moment.exposures`."""
        times_s = enumerate(bracket.exposures_s)
        return {f"{time_label(time_s)} s": self._latest[slot].codes for slot, time_s in times_s}

    def close(self) -> None:
        self._worker.shutdown()

    def _adopt(self, bracket: Bracket) -> None:
        if self._coming and self._coming.done():
            compositor, self._coming = self._coming.result(), None
            if _suits(compositor, bracket):
                self._compositor = compositor
                for missed in list(self._latest.values())[:-1]:
                    compositor.push(missed)

    def _order(self, bracket: Bracket) -> None:
        """Start on what is wanted next, if anything is and the worker is free."""
        present = self._compositor
        if present and not _suits(present, bracket):
            size = _STOPGAP_SIZE
        elif not present or (present.motion, present.tables.size) != (self.motion, DEFAULT_SIZE):
            size = DEFAULT_SIZE
        else:
            return
        if not self._coming:
            setup = _Setup(bracket.profile, bracket.ev, self.motion, size)
            self._coming = self._worker.submit(self._prepare, setup, list(self._latest.values()))

    def _prepare(self, setup: _Setup, shots: list[Frame]) -> Compositor:
        """Two cycles compile the kernels of a run in full swing, and bake each slot's tables."""
        with serial():
            tables = Tables.build(setup.profile, setup.ev, size=setup.size)
            compositor = Compositor(self._kernel, tables, setup.motion)
            radiance = Array.zeros(shots[0].codes.size, 3)
            earlier = [replace(shot, time=shot.time - 1) for shot in shots]
            for index, shot in enumerate(earlier + shots):
                self._scaled(compositor.push(shot, earlier[index + 1 :]), radiance)
            self._rehearse(radiance)
        return compositor

    def _scaled(self, merged: Deferred, out: Array) -> Array:
        return self._kernel.run(scaled(merged, self.gain), out)


def _suits(compositor: Compositor, bracket: Bracket) -> bool:
    return (compositor.tables.profile, compositor.tables.ev) == (bracket.profile, bracket.ev)
