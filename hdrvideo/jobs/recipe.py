"""What `convert`, `tonemap`, `expand` and `play` have in common: a source, and a way to radiance."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from fractions import Fraction

from hdrvideo.compute import Kernel
from hdrvideo.compute.queue import Picture
from hdrvideo.media.frames import Frame
from hdrvideo.media.source import Source, exact
from hdrvideo.stages.finish import Finisher
from hdrvideo.stages.tonemap import ToneMap

log = logging.getLogger(__name__)

READ_AHEAD = 4  # frames

_SETTLING = 8  # time constants, after which adaptation has forgotten where it began

Moments = Generator[tuple[Frame, Picture], None, None]


@dataclass(frozen=True, kw_only=True)
class Recipe(ABC):
    """Everything is decided, calibration included. So any stretch of the source comes out the same
    wherever it is rendered, and a recipe can be pickled and sent to another process.
    """

    source: Source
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
        self, form: str, peak_nits: float, start: Fraction | None = None, end: Fraction | None = None
    ) -> Generator[Frame, None, None]:
        """Finished frames with `start <= time < end`, in one of `finish.FORMS`."""
        with Kernel(self.backend) as kernel:
            log.info("Back end: %s", kernel)
            finisher = self.finisher(kernel, peak_nits)
            # Twice the frames at the average rate, in case the rate varies.
            context = 2 * self.context_frames / self.source.rate
            lead_in = context + (exact(_SETTLING * self.tone.adaptation) if finisher.meters(form) else 0)
            with closing(self.radiance(kernel, start and start - lead_in, end and end + context)) as moments:
                yield from self._finished(moments, finisher, form, start, end)

    def _finished(
        self, moments: Moments, finisher: Finisher, form: str, start: Fraction | None, end: Fraction | None
    ) -> Iterator[Frame]:
        for frame, radiance in moments:
            time_s = None if self.source.is_still else float(frame.time)
            if end is not None and frame.time >= end:
                return
            if start is None or frame.time >= start:
                yield Frame(finisher.finish(radiance, form, time_s), frame.time, frame.duration)
            elif finisher.meters(form):
                finisher.see(radiance, time_s)
