"""For each frame, picks a frame of every other exposure, aligns it if asked, and merges them."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from hdrvideo.ccrf.tables import Tables
from hdrvideo.compute import Array, Deferred, Kernel
from hdrvideo.compute.queue import Picture
from hdrvideo.errors import check_choice
from hdrvideo.frame import Frame
from hdrvideo.stages.merge import Merger, blended, reexposure, scaled, through_curve

if TYPE_CHECKING:
    from hdrvideo.stages.motion.aligner import Aligner

MOTIONS = ("off", "reject", "flow")


class Compositor:
    """Each result is a Deferred, to be run before the next frame is given.

    Attributes:
        motion: One of `MOTIONS`. It may be changed between frames.
    """

    def __init__(
        self,
        kernel: Kernel,
        tables: Tables,
        motion: str,
        *,
        thorough: bool = False,
        seen_ev: Sequence[float] | None = None,
    ) -> None:
        """`thorough` spends several times longer on flow and warping: for files, not for a preview.

        `seen_ev` is for footage that the tables do not fit. Flow goes by it, and nothing is rejected,
        because every pixel would be.
        """
        check_choice("motion", motion, MOTIONS)
        self.tables, self.motion = tables, motion
        self._kernel, self._thorough, self._seen_ev = kernel, thorough, seen_ev
        self.reset()

    def reset(self) -> None:
        """Forget all frames."""
        self._merger, self._plain_merger = (
            Merger(self._kernel, self.tables),
            Merger(self._kernel, self.tables),
        )
        self._past: list[deque[Frame]] = [deque(maxlen=2) for _ in self.tables.ev]
        self._in_merger: dict[int, Picture] = {}
        self._buffers: dict[int, Array] = {}
        self._aligner: Aligner | None = None
        self._layout: tuple[object, ...] = ()

    def push(self, current: Frame, later: Sequence[Frame] = ()) -> Deferred:
        """The radiance at the moment of `current`. `later` are frames still to come, if any are known."""
        self._expect(current)
        neighbours = {
            slot: shots
            for slot, past in enumerate(self._past)
            if (shots := _nearest(current, past, [shot for shot in later if shot.slot == slot]))
        }
        self._past[current.slot].append(current)
        radiance = self._merged(current, neighbours)
        return radiance if current.gain == 1 else scaled(radiance, current.gain)

    def together(self, reference: Frame, others: Iterable[Frame]) -> Deferred:
        """The radiance from a whole bracket taken at once, as `reference` sees it."""
        self._expect(reference)
        return self._merged(reference, {shot.slot: [shot] for shot in others})

    def stream(self, shots: Iterable[Frame]) -> Iterator[tuple[Frame, Deferred]]:
        """`push` for footage that can be read ahead: two cycles, in case frames have been dropped."""
        waiting: deque[Frame] = deque()
        for shot in shots:
            waiting.append(shot)
            if len(waiting) > 2 * len(self._past):
                current = waiting.popleft()
                yield current, self.push(current, waiting)
        while waiting:
            current = waiting.popleft()
            yield current, self.push(current, waiting)

    def _expect(self, shot: Frame) -> None:
        if (layout := (shot.pixels.shape, shot.pixels.dtype)) != self._layout:
            self.reset()
            self._layout = layout

    def _merged(self, current: Frame, neighbours: dict[int, list[Frame]]) -> Deferred:
        trusted = None if self.motion == "off" or self._seen_ev else current.slot
        if self.motion != "flow":
            nearest = {slot: shots[0].codes for slot, shots in neighbours.items()}
            self._fill({**nearest, current.slot: current.codes}, current)
            return self._merger.radiance(trusted)
        from hdrvideo.stages.motion.aligner import Aligner  # OpenCV is slow to import

        self._aligner = self._aligner or Aligner(
            self._kernel,
            self.tables.profile,
            self._seen_ev or self.tables.ev,
            current.codes.size,
            self._thorough,
        )
        aligned = self._aligner.align(current, neighbours)
        self._fill(aligned.codes, current)
        merged = self._merger.radiance(trusted)
        if trusted is None or aligned.unrest is None:
            return merged
        return blended(self._plain_merger.radiance(), merged, aligned.unrest)

    def _fill(self, known: Mapping[int, Picture], current: Frame) -> None:
        """Give the mergers what is new. An exposure not seen yet is what the nearest one implies."""
        ev = self.tables.ev
        for slot in sorted(range(len(ev)), key=lambda slot: slot not in known):
            if (codes := known.get(slot)) is None:
                source = min(known, key=lambda other: abs(ev[other] - ev[slot]))
                codes = through_curve(
                    self._in_merger[source], reexposure(self.tables.profile, ev[slot] - ev[source])
                )
            if codes is self._in_merger.get(slot):
                continue
            if isinstance(codes, Deferred) and (self._thorough or slot not in known):  # read more than once
                codes = self._buffers[slot] = self._kernel.run(
                    codes, self._buffers.get(slot), dtype=current.pixels.dtype
                )
            self._in_merger[slot] = codes
            self._merger.put(slot, codes, eight_bit=current.eight_bit)
            self._plain_merger.put(slot, codes, eight_bit=current.eight_bit)


def _nearest(current: Frame, earlier: Sequence[Frame], later: Sequence[Frame]) -> list[Frame]:
    """Up to two frames of a slot in the same scene: one from each side if possible."""
    before, after = (
        [shot for shot in side if shot.scene == current.scene] for side in (reversed(earlier), later)
    )
    return [before[0], after[0]] if before and after else (before or after)[:2]
