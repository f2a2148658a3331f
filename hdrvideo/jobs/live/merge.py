"""A camera's frames to the processor, while another thread solves tables and compiles kernels."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from fractions import Fraction
from itertools import product

from hdrvideo.ccrf.tables import DEFAULT_SIZE, Tables
from hdrvideo.compute.threads import serial
from hdrvideo.frame import Bracket, Frame
from hdrvideo.stages.composite import Compositing, Compositor
from hdrvideo.stages.processor import Processor
from hdrvideo.stages.stage import Rendered

_STOPGAP_SIZE = 128  # of tables that are solved in a few frames, to serve until the full ones are
_WARM_UP_CYCLES = 3  # by then every slot has been merged with two earlier frames of each exposure


class LiveMerger:
    """It puts a compositor in the processor once there are tables for the camera's bracket.

    Args:
        warm_up: Called in the other thread with a spare processor and its result, to compile what comes next.

    Attributes:
        settings: May be replaced at any time, and take effect once they are ready.
        compositor: The one in use.
    """

    def __init__(
        self, processor: Processor, settings: Compositing, warm_up: Callable[[Processor, Rendered], object]
    ) -> None:
        self.settings = settings
        self.compositor: Compositor | None = None
        self._processor, self._warm_up = processor, warm_up
        self._worker = ThreadPoolExecutor(1, "hdrvideo-tables")
        self._coming: Future[tuple[Tables, Compositing]] | None = None
        self._latest: dict[int, Frame] = {}  # by slot, the newest last, all of one bracket
        self._compiled: set[tuple[str, bool]] = set()  # motion and denoise, for the tables in use
        self._warmed: set[tuple[str, bool, int]] = (
            set()
        )  # likewise and the count of exposures, for any tables
        self._is_closed = False
        self._is_merging = False  # whether the processor has had them all

    @property
    def is_preparing(self) -> bool:
        return bool(self._coming and not self._coming.done())

    @property
    def is_starting(self) -> bool:
        """Whether it is preparing its first merge."""
        return self.is_preparing and not self.compositor

    def push(self, frame: Frame, bracket: Bracket) -> Rendered | None:
        """None until every exposure of this bracket has come, and it has tables."""
        if any(other.bracket != bracket for other in self._latest.values()):
            self._latest, self._is_merging = {}, False
        self._latest.pop(frame.slot, None)
        self._latest[frame.slot] = frame
        if len(self._latest) < len(bracket.ev):
            return None
        self._adopt(bracket)
        self._order(bracket)
        if not (self.compositor and _suit(self.compositor.tables, bracket)):
            return None
        if not self._is_merging:
            for earlier in list(self._latest.values())[:-1]:
                self._processor.remember(earlier)
        self._is_merging = True
        self._processor.stage.prepare(frame)
        return self._processor.push(frame)

    def close(self) -> None:
        self._is_closed = True
        self._worker.shutdown()

    def _adopt(self, bracket: Bracket) -> None:
        if not (self._coming and self._coming.done()):
            return
        (tables, settings), self._coming = self._coming.result(), None
        if not _suit(tables, bracket):
            return
        if not (self.compositor and _suit(self.compositor.tables, bracket)):
            self._compiled.clear()
        self._compiled.add((settings.motion, settings.denoise))
        if self.compositor:
            self.compositor.settings = settings
            self.compositor.use(tables)
        else:
            self.compositor = self._processor.stage = Compositor(self._processor.kernel, tables, settings)

    def _order(self, bracket: Bracket) -> None:
        """Start on what is wanted next, if anything is and the worker is free."""
        present = self.compositor
        if present and (self.settings.motion, self.settings.denoise) in self._compiled:
            present.settings = self.settings
        if present and not _suit(present.tables, bracket):
            size = _STOPGAP_SIZE
        elif not present or (present.settings, present.tables.size) != (self.settings, DEFAULT_SIZE):
            size = DEFAULT_SIZE
        else:
            return
        if not self._coming:
            frames = list(self._latest.values())
            self._coming = self._worker.submit(self._prepare, bracket, self.settings, size, frames)

    def _prepare(
        self, bracket: Bracket, settings: Compositing, size: int, frames: list[Frame]
    ) -> tuple[Tables, Compositing]:
        """A spare processor bakes each slot's tables, and compiles the kernels of a run in full swing."""
        kernel, output = self._processor.kernel, self._processor.output
        with serial():
            tables = Tables.build(bracket.profile, bracket.ev, size=size)
            stage = Compositor(kernel, tables, settings)
            is_stored = self._processor.store_radiance
            spare = Processor(kernel, stage, output.tone, output.target, store_radiance=is_stored)
            kernels, count = (settings.motion, settings.denoise, len(frames)), len(frames)
            # A run may begin with any exposure, after remembering the others. A scene begins with none.
            starts = [(0, 0)] if kernels in self._warmed else product(range(count), (count - 1, 0))
            for first, remembered in starts:
                spare.reset()
                for index in range(_WARM_UP_CYCLES * count):
                    if self._is_closed:  # a first run can compile for a minute
                        return tables, settings
                    frame = replace(frames[(first + index) % count], time=Fraction(index, 30))
                    if index < remembered:
                        spare.remember(frame)
                    else:
                        rendered = spare.push(frame)
            self._warmed.add(kernels)
            self._warm_up(spare, rendered)
        return tables, settings


def _suit(tables: Tables, bracket: Bracket) -> bool:
    return (tables.profile, tables.ev) == (bracket.profile, bracket.ev)
