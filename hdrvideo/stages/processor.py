"""The one chain that `Pipeline` and every command run: scene cuts, radiance, and the output transform."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from hdrvideo.colour.signals import RADIANCE, SDR8, PixelFormat
from hdrvideo.compute import Array, Kernel
from hdrvideo.frame import Bracket, Frame
from hdrvideo.stages.cuts import CutDetector
from hdrvideo.stages.output import Output, OutputTransform
from hdrvideo.stages.stage import RadianceStage, Rendered, Stateful, with_later
from hdrvideo.stages.tone.operators import ToneMap

Window = tuple[Frame, Sequence[Frame]]  # a frame, and those after it that the stage can use


class Processor(Stateful):
    """Use `push` for frames as they arrive, or `stream` for frames that can be read ahead.

    Args:
        store_radiance: Compute each frame's radiance into a buffer, for a caller that looks at it in several
            ways. Otherwise it fuses with the output transform and is never stored.

    Attributes:
        stage: May be replaced between frames by one whose radiance has the same meaning.
    """

    def __init__(
        self,
        kernel: Kernel,
        stage: RadianceStage,
        tone: ToneMap,
        output: Output | None = None,
        *,
        store_radiance: bool = False,
    ) -> None:
        self.kernel, self.stage = kernel, stage
        self.output = OutputTransform(kernel, tone, output or Output(), absolute=stage.absolute)
        self._cuts = CutDetector()
        self.store_radiance = store_radiance
        self._stored: Array | None = None
        self._bracket: Bracket | None = None

    @property
    def settling_frames(self) -> int:
        return self._cuts.settling_frames + self.stage.settling_frames + self.output.settling_frames

    def reset(self) -> None:
        for stage in (self._cuts, self.stage, self.output):
            stage.reset()

    def rescale(self, factor: float) -> None:
        for stage in (self._cuts, self.stage, self.output):
            stage.rescale(factor)

    def push(self, frame: Frame, before_metering: Callable[[], None] | None = None) -> Rendered:
        """It never waits for a later frame."""
        self._label(frame)
        return self.advance(frame, (), before_metering)

    def remember(self, frame: Frame) -> None:
        """`push` for a frame that is not shown, because its bracket is incomplete."""
        self._label(frame)
        self.stage.remember(frame)

    def stream(self, frames: Iterable[Frame]) -> Iterator[Rendered]:
        return (self.advance(*window) for window in self.windows(frames))

    def windows(self, frames: Iterable[Frame]) -> Iterator[Window]:
        """The arguments for `advance`. Reading these ahead leaves the last `Rendered` valid."""
        return with_later(self._cuts.stream(frames), lambda: self.stage.look_ahead)

    def advance(
        self, frame: Frame, later: Sequence[Frame] = (), before_metering: Callable[[], None] | None = None
    ) -> Rendered:
        """Metering takes one core, so `before_metering` can start work on the others."""
        rendered = self.stage.advance(frame, later)
        if self.store_radiance and (radiance := rendered.radiance):
            if not (self._stored and self._stored.size == radiance.size):
                self._stored = Array.zeros(radiance.size, 3)  # a pass that made it would be another program
            rendered = replace(rendered, radiance=self.kernel.run(radiance, self._stored))
        if before_metering:
            before_metering()
        self.output.advance(rendered)
        return rendered

    def skip(self, frame: Frame, later: Sequence[Frame] = ()) -> None:
        """`advance` for a frame that is not shown. The stage still sees it, but the meter does not."""
        self.stage.advance(frame, later)

    def shown(self, rendered: Rendered) -> Rendered:
        """With its picture for a screen."""
        return replace(rendered, shown=self.output.render(rendered, SDR8))

    def finished(self, rendered: Rendered, pixel_format: PixelFormat | None = None) -> Frame:
        """A frame for a sink, by default in the output's own format. Its pixels are the caller's to keep."""
        pixel_format, source = pixel_format or self.output.target.format, rendered.source
        pixels = self.output.render(rendered, pixel_format)
        frame = Frame(
            pixels.numpy(), source.time, source.duration, colour=pixel_format.colour, alpha=source.alpha
        )
        if pixel_format == RADIANCE:
            frame.colour = frame.colour._replace(primaries=rendered.primaries)
            frame.bracket, frame.peak_nits = source.bracket, rendered.peak_nits
        elif pixel_format.gain_map and rendered.radiance:
            frame.hdr = self.output.hdr_rendition(rendered, pixels).numpy()
        return frame

    def _label(self, frame: Frame) -> None:
        before, self._bracket = self._bracket, frame.bracket
        if before and frame.bracket and before is not frame.bracket and before != frame.bracket:
            times_s = before.exposures_s, frame.bracket.exposures_s
            self.rescale(times_s[1][0] / times_s[0][0] if all(times_s) else 1.0)
        self._cuts.advance(frame)
