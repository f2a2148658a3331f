"""What `convert`, `tonemap`, `expand` and `play` have in common: a source, and a way to radiance."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from fractions import Fraction

from hdrvideo.colour.signals import SDR8, PixelFormat
from hdrvideo.compute import Kernel
from hdrvideo.compute.queue import Picture
from hdrvideo.frame import Frame
from hdrvideo.media.source import Source, exact, time_range
from hdrvideo.stages.finish import Finisher
from hdrvideo.stages.tone.meter import CUT_SETTLING_S
from hdrvideo.stages.tone.operators import ToneMap

log = logging.getLogger(__name__)

READ_AHEAD = 4  # frames

# Time constants, after which a first impression that was several stops out has faded to under one code.
_SETTLING_8_BITS, _SETTLING_16_BITS = 8, 12

Moments = Generator[tuple[Frame, Picture], None, None]


@dataclass(frozen=True, kw_only=True)
class Recipe(ABC):
    """Everything is decided, calibration included. So any stretch of the source comes out the same
    wherever it is rendered, and a recipe can be pickled and sent to another process.
    """

    source: Source
    others: tuple[Source, ...] = ()  # further cameras, on the same clock
    tone: ToneMap
    backend: str = "auto"

    @property
    def context_frames(self) -> int:
        """How many frames on either side a frame's radiance depends on."""
        return 0

    @abstractmethod
    def radiance(self, kernel: Kernel, start: Fraction | None, end: Fraction | None) -> Moments:
        """Each source frame with its radiance, which is valid until the next is asked for."""

    @abstractmethod
    def finisher(self, kernel: Kernel, peak_nits: float) -> Finisher: ...

    def frames(
        self, form: PixelFormat, peak_nits: float, start: Fraction | None = None, end: Fraction | None = None
    ) -> Generator[Frame, None, None]:
        """Finished frames with `start <= time < end`, in one of `signals.FORMS`."""
        with Kernel(self.backend) as kernel:
            log.info("Back end: %s", kernel)
            finisher = self.finisher(kernel, peak_nits)
            first, last = time_range(start, end)
            # With context, reading goes on past the end for as long as it takes to get that many frames.
            stretch = self._lead_in(first, form, finisher.meters(form)), None if self.context_frames else end
            with closing(self.radiance(kernel, *stretch)) as moments:
                for frame, radiance in moments:
                    time_s = None if self.source.is_still else float(frame.time)
                    if frame.time >= last:
                        return
                    if frame.time >= first:
                        yield Frame(finisher.finish(radiance, form, time_s), frame.time, frame.duration)
                    elif finisher.meters(form):
                        finisher.see(radiance, time_s)

    def _lead_in(self, start: Fraction, form: PixelFormat, is_metered: bool) -> Fraction:
        """Where to begin, so that by `start` nothing remembers where that was."""
        frames = 2 * self.context_frames  # twice, in case some have been dropped
        if is_metered and self.tone.adaptation:
            settling = _SETTLING_8_BITS if form == SDR8 else _SETTLING_16_BITS
            start -= exact(settling * max(self.tone.adaptation, CUT_SETTLING_S))
            frames += 1  # the meter takes the first frame that it sees for a cut
        return min(source.time_before(start, frames) for source in (self.source, *self.others))
