"""From a bracket's frames to radiance: flicker removal, alignment, the merge and temporal denoising."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Literal

import numpy as np

from hdrvideo.ccrf.tables import Tables
from hdrvideo.compute import Deferred, Kernel
from hdrvideo.errors import check_choice
from hdrvideo.frame import Frame
from hdrvideo.stages.bracket import BracketMerger, nearest_of_each
from hdrvideo.stages.denoise.restarts import Restarts
from hdrvideo.stages.merge import scaled
from hdrvideo.stages.stage import RadianceStage, Rendered

if TYPE_CHECKING:  # these load OpenCV and numba, which `--help` and the plain merge do without
    from hdrvideo.stages.denoise.history import History
    from hdrvideo.stages.flicker.removal import FlickerRemover
    from hdrvideo.stages.motion.compensation import Compensator

Quality = Literal["draft", "preview", "final"]
QUALITIES: tuple[Quality, ...] = ("draft", "preview", "final")  # cheapest first
MOTIONS = ("off", "reject", "flow")

_REACH_CYCLES = 3  # to either side: flow needs two, and frames may have been dropped


@dataclass(frozen=True, kw_only=True)
class Compositing:
    """How a bracket's frames are merged.

    Attributes:
        motion: One of `MOTIONS`.
        denoise: Accumulate radiance over time.
        deflicker: Divide out the flicker of lamps, if there is any.
        quality: One of `QUALITIES`: how fine the flow is. "final" also interpolates the other exposures.
        look_ahead: Use later frames too, where they are known.
        measured_ev: For footage that the tables do not fit. Flow goes by it. Nothing is rejected or
            accumulated, because every pixel would disagree.
    """

    motion: str = "reject"
    denoise: bool = False
    deflicker: bool = True
    quality: Quality = "preview"
    look_ahead: bool = False
    measured_ev: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        check_choice("motion", self.motion, MOTIONS)

    @property
    def has_history(self) -> bool:
        return self.denoise and not self.measured_ev


class Compositor(RadianceStage):
    """Radiance of 1.0 clips the shortest exposure.

    Args:
        restarts: Without them, one history lasts for a whole scene.

    Attributes:
        settings: May be replaced between frames.
    """

    def __init__(
        self, kernel: Kernel, tables: Tables, settings: Compositing, restarts: Restarts | None = None
    ) -> None:
        self.tables, self.settings, self._kernel, self._restarts = tables, settings, kernel, restarts
        self.reset()

    @property
    def look_ahead(self) -> int:
        return _REACH_CYCLES * len(self.tables.ev) if self.settings.look_ahead else 0

    @property
    def settling_frames(self) -> int:
        from hdrvideo.stages.denoise import history
        from hdrvideo.stages.flicker import removal

        cycles = removal.SETTLING_CYCLES * self.settings.deflicker
        if self.settings.has_history and not self._restarts:  # with them, `last_restart` covers it
            cycles += history.SETTLING_CYCLES
        return (_REACH_CYCLES + cycles) * len(self.tables.ev)

    def last_restart(self, time: Fraction) -> Fraction:
        restarts = self._restarts if self.settings.has_history else None
        return restarts.start_of(restarts.running(time)[0]) if restarts else time

    def reset(self) -> None:
        self._past: deque[Frame] = deque(maxlen=_REACH_CYCLES * len(self.tables.ev))  # newest first
        self._latest: dict[int, Frame] = {}  # by slot, as they came
        self._steady: dict[Frame, Frame] = {}  # the current and later frames, without their flicker
        self._layout: tuple[object, ...] = ()
        self._merger = BracketMerger(self._kernel, self.tables)
        self._compensators: dict[tuple[object, ...], Compensator] = {}
        self._history: History | None = None
        self._flicker: FlickerRemover | None = None

    def rescale(self, factor: float) -> None:
        """Its frames are code values at the old exposures, so it starts afresh."""
        self.reset()

    def use(self, tables: Tables) -> None:
        """Go on with other tables. Earlier frames are kept if the camera and exposures are the same."""
        is_same_bracket = (tables.profile, tables.ev) == (self.tables.profile, self.tables.ev)
        self.tables, self._merger = tables, BracketMerger(self._kernel, tables)
        if not is_same_bracket:
            self.reset()

    def warm_up(self, frame: Frame) -> None:
        """Compile the division by flicker, which otherwise waits until a lamp is found."""
        self._flicker_remover().divided(frame, np.zeros((1, 1)), np.ones((1, 1, 4)))

    def prepare(self, frame: Frame) -> None:
        """Not after a frame that flickered, because flow would then be found in another."""
        is_steady = all(given is steady for given, steady in self._steady.items())
        if self._compensators and is_steady and _layout(frame) == self._layout:
            next(iter(self._compensators.values())).prepare(frame)

    def remember(self, frame: Frame) -> None:
        (steady,) = self._received(frame, ())  # which may reset
        self._past.appendleft(steady)
        if self._history:
            self._history.reset()

    def advance(self, frame: Frame, later: Sequence[Frame] = ()) -> Rendered:
        current, *ahead = self._received(frame, later)
        radiance = self._radiance(current, [*self._past], ahead)
        self._past.appendleft(current)
        return Rendered(
            frame,
            radiance if frame.gain == 1 else scaled(radiance, frame.gain),
            frame.colour.primaries,
            exposures=[*(self._latest[slot] for slot in sorted(self._latest)), *frame.others],
        )

    def _received(self, frame: Frame, later: Sequence[Frame]) -> list[Frame]:
        """This frame and the later ones of its scene, without their flicker."""
        if (layout := _layout(frame)) != self._layout:
            self.reset()
            self._layout = layout
        if self._past and self._past[0].scene != frame.scene:
            self._past.clear()
            if self._history:
                self._history.reset()
        self._latest[frame.slot] = frame
        if frame.others:
            return [frame]
        frames = [
            frame,
            *(other for other in later if (other.scene, _layout(other)) == (frame.scene, layout)),
        ]
        if not self.settings.deflicker:
            return frames
        self._steady = {each: self._steady.get(each) or self._flicker_remover()(each) for each in frames}
        return [*self._steady.values()]

    def _radiance(self, current: Frame, past: Sequence[Frame], later: Sequence[Frame]) -> Deferred:
        settings, tables = self.settings, self.tables
        if settings.has_history:
            from hdrvideo.stages.denoise.history import History

            self._history = self._history or History(
                self._kernel, tables.profile, tables.ev, current.codes.size, self._restarts
            )
            return self._compensator(current).accumulated(self._merger, self._history, current, past, later)
        self._history = None
        trusted = None if settings.motion == "off" or settings.measured_ev else current.slot
        if settings.motion == "flow":
            return self._compensator(current).merged(self._merger, current, (past, later), trusted)
        self._compensators = {}  # or `prepare` would go on making guides for it
        nearest = nearest_of_each(current, [*past, *later])
        self._merger.put(current, {slot: frame.codes for slot, frame in nearest.items()})
        return self._merger.radiance(trusted)

    def _compensator(self, current: Frame) -> "Compensator":
        from hdrvideo.stages.motion.compensation import Compensator

        settings = self.settings
        key = (
            settings.measured_ev or self.tables.ev,
            current.codes.size,
            settings.quality,
            settings.motion == "flow",
        )
        if key not in self._compensators:
            self._compensators = {key: Compensator(self._kernel, self.tables.profile, *key)}
        return self._compensators[key]

    def _flicker_remover(self) -> "FlickerRemover":
        if not self._flicker:
            from hdrvideo.stages.flicker.removal import FlickerRemover

            ev = self.settings.measured_ev or self.tables.ev
            self._flicker = FlickerRemover(self.tables.profile, ev)
        return self._flicker


def _layout(frame: Frame) -> tuple[object, ...]:
    return frame.pixels.shape, frame.pixels.dtype
