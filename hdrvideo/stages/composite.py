"""For each frame, picks a frame of every other exposure, aligns it if asked, and merges them."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from hdrvideo.ccrf.tables import Tables
from hdrvideo.compute import Array, Deferred, Kernel
from hdrvideo.compute.queue import Picture
from hdrvideo.errors import check_choice
from hdrvideo.frame import Frame
from hdrvideo.stages.merge import Merger, blended, reexposure, scaled, through_curve
from hdrvideo.stages.stage import RadianceStage, Rendered

if TYPE_CHECKING:
    from hdrvideo.stages.motion.aligner import Aligner

MOTIONS = ("off", "reject", "flow")


@dataclass(frozen=True, kw_only=True)
class Compositing:
    """How a bracket's frames are merged.

    Attributes:
        motion: One of `MOTIONS`.
        denoise: Accumulate radiance over time.
        quality: "final" spends several times longer on flow and warping than "preview".
        look_ahead: Use later frames too, where they are known.
        measured_ev: For footage that the tables do not fit. Flow goes by it, and nothing is rejected,
            because every pixel would be.
    """

    motion: str = "reject"
    denoise: bool = False
    quality: Literal["preview", "final"] = "preview"
    look_ahead: bool = False
    measured_ev: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        check_choice("motion", self.motion, MOTIONS)


class Compositor(RadianceStage):
    """Radiance of 1.0 clips the shortest exposure.

    Attributes:
        settings: May be replaced between frames.
    """

    def __init__(self, kernel: Kernel, tables: Tables, settings: Compositing) -> None:
        self.tables, self.settings, self._kernel = tables, settings, kernel
        self.reset()

    @property
    def look_ahead(self) -> int:
        return self.settling_frames if self.settings.look_ahead else 0

    @property
    def settling_frames(self) -> int:
        """Two cycles, in case frames have been dropped."""
        return 2 * len(self.tables.ev)

    def reset(self) -> None:
        self._past: list[deque[Frame]] = [deque(maxlen=2) for _ in self.tables.ev]
        self._buffers: dict[int, Array] = {}
        self._aligner: Aligner | None = None
        self._layout: tuple[object, ...] = ()
        self._start_mergers()

    def rescale(self, factor: float) -> None:
        """Its frames are code values at the old exposures, so they are of no more use."""
        for past in self._past:
            past.clear()

    def use(self, tables: Tables) -> None:
        """Go on with other tables. Earlier frames are kept if the camera and exposures are the same."""
        is_same_bracket = (tables.profile, tables.ev) == (self.tables.profile, self.tables.ev)
        self.tables = tables
        self._start_mergers() if is_same_bracket else self.reset()

    def remember(self, frame: Frame) -> None:
        self._expect(frame)
        self._past[frame.slot].append(frame)

    def advance(self, frame: Frame, later: Sequence[Frame] = ()) -> Rendered:
        self._expect(frame)
        neighbours = {other.slot: [other] for other in frame.others} or {
            slot: frames
            for slot, past in enumerate(self._past)
            if (frames := _nearest(frame, past, [other for other in later if other.slot == slot]))
        }
        self._past[frame.slot].append(frame)
        radiance = self._merged(frame, neighbours)
        exposures = [*(past[-1] for past in self._past if past), *frame.others]
        return Rendered(
            frame, radiance if frame.gain == 1 else scaled(radiance, frame.gain), exposures=exposures
        )

    def _expect(self, frame: Frame) -> None:
        if (layout := (frame.pixels.shape, frame.pixels.dtype)) != self._layout:
            self.reset()
            self._layout = layout

    def _start_mergers(self) -> None:
        self._merger, self._plain_merger = (Merger(self._kernel, self.tables) for _ in range(2))
        self._in_merger: dict[int, Picture] = {}

    def _merged(self, current: Frame, neighbours: dict[int, list[Frame]]) -> Deferred:
        settings = self.settings
        trusted = None if settings.motion == "off" or settings.measured_ev else current.slot
        if settings.motion != "flow":
            nearest = {slot: frames[0].codes for slot, frames in neighbours.items()}
            self._fill({**nearest, current.slot: current.codes}, current)
            return self._merger.radiance(trusted)
        from hdrvideo.stages.motion.aligner import Aligner  # OpenCV is slow to import

        self._aligner = self._aligner or Aligner(
            self._kernel,
            self.tables.profile,
            settings.measured_ev or self.tables.ev,
            current.codes.size,
            settings.quality == "final",
        )
        aligned = self._aligner.align(current, neighbours)
        self._fill(aligned.codes, current)
        merged = self._merger.radiance(trusted)
        if trusted is None or aligned.unrest is None:
            return merged
        return blended(self._plain_merger.radiance(), merged, aligned.unrest)

    def _fill(self, known: Mapping[int, Picture], current: Frame) -> None:
        """Give the mergers what is new. An exposure not seen yet is what the nearest one implies."""
        ev, is_final = self.tables.ev, self.settings.quality == "final"
        for slot in sorted(range(len(ev)), key=lambda slot: slot not in known):
            if (codes := known.get(slot)) is None:
                source = min(known, key=lambda other: abs(ev[other] - ev[slot]))
                codes = through_curve(
                    self._in_merger[source], reexposure(self.tables.profile, ev[slot] - ev[source])
                )
            if codes is self._in_merger.get(slot):
                continue
            if isinstance(codes, Deferred) and (is_final or slot not in known):  # read more than once
                codes = self._buffers[slot] = self._kernel.run(
                    codes, self._buffers.get(slot), dtype=current.pixels.dtype
                )
            self._in_merger[slot] = codes
            self._merger.put(slot, codes, eight_bit=current.eight_bit)
            self._plain_merger.put(slot, codes, eight_bit=current.eight_bit)


def _nearest(current: Frame, earlier: Sequence[Frame], later: Sequence[Frame]) -> list[Frame]:
    """Up to two frames of a slot in the same scene: one from each side if possible."""
    before, after = (
        [frame for frame in side if frame.scene == current.scene] for side in (reversed(earlier), later)
    )
    return [before[0], after[0]] if before and after else (before or after)[:2]
