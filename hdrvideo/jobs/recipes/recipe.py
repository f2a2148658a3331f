"""What `convert`, `tonemap`, `expand` and `play` have in common: a source, and a stage to radiance."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from fractions import Fraction

from hdrvideo.colour.signals import PixelFormat
from hdrvideo.compute import Kernel
from hdrvideo.frame import Frame
from hdrvideo.media.overlap import ahead
from hdrvideo.media.source import Source, exact, time_range
from hdrvideo.stages.output import Output
from hdrvideo.stages.processor import Processor
from hdrvideo.stages.stage import RadianceStage, Rendered
from hdrvideo.stages.tone.operators import ToneMap

log = logging.getLogger(__name__)

READ_AHEAD = 4  # frames


@dataclass(frozen=True, kw_only=True)
class Recipe(ABC):
    """Everything is decided, calibration included. So any stretch of the source comes out the same
    wherever it is rendered, and a recipe can be pickled and sent to another process.
    """

    source: Source
    others: tuple[Source, ...] = ()  # further cameras, on the same clock
    tone: ToneMap
    backend: str = "auto"

    @abstractmethod
    def stage(self, kernel: Kernel) -> RadianceStage: ...

    @property
    def reading_frames(self) -> int:
        """How many earlier frames `reading` needs, to give a frame as an unbroken run would."""
        return 0

    def reading(self, stage: RadianceStage, start: Fraction) -> AbstractContextManager[Iterator[Frame]]:
        """The frames from `start` on, ready for the processor. Decoding runs ahead in another thread."""
        return ahead(self.source.frames(start), READ_AHEAD)

    def frames(
        self,
        pixel_format: PixelFormat,
        peak_nits: float,
        start: Fraction | None = None,
        end: Fraction | None = None,
    ) -> Generator[Frame, None, None]:
        """Finished frames with `start <= time < end`."""
        first, last = time_range(start, end)
        with Kernel(self.backend) as kernel:
            log.info("Back end: %s", kernel)
            output = Output(pixel_format, peak_nits, self.source.is_still)
            processor = Processor(kernel, self.stage(kernel), self.tone, output)
            settled = processor.stage.last_restart(first - exact(processor.output.settling_s))
            with self.reading(processor.stage, self.lead_in(processor, settled)) as frames:
                for frame, later in processor.windows(frames):
                    if frame.time >= last:
                        return
                    rendered = processor.advance(frame, later)
                    if frame.time >= first:
                        yield self.finished(processor, rendered)

    def finished(self, processor: Processor, rendered: Rendered) -> Frame:
        return processor.finished(rendered)

    def lead_in(self, processor: Processor, start: Fraction) -> Fraction:
        """Where to begin, so that by `start` no stage remembers where that was."""
        frames = 2 * self.reading_frames + processor.settling_frames  # twice, in case some were dropped
        return min(source.time_before(start, frames) for source in (self.source, *self.others))
