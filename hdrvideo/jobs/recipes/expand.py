"""Ordinary video and pictures, through inverse tone mapping, to radiance."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction

from hdrvideo.calibration.profile import Profile
from hdrvideo.colour.signals import SDR8
from hdrvideo.compute import Kernel
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.frame import Frame
from hdrvideo.jobs.recipes.recipe import READ_AHEAD, Recipe
from hdrvideo.media.overlap import ahead
from hdrvideo.stages.expand.expander import Expander
from hdrvideo.stages.expand.linearise import Linearisation
from hdrvideo.stages.expand.settings import Expansion
from hdrvideo.stages.processor import Processor
from hdrvideo.stages.stage import RadianceStage, Rendered


@dataclass(frozen=True, kw_only=True)
class Expand(Recipe):
    """`curve` is a profile or a polynomial, in place of the source's own transfer tag."""

    settings: Expansion
    curve: Profile | tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if self.source.is_hdr:
            raise HdrVideoError(f"{self.source.path} is HDR already; use `hdrvideo tonemap` to convert it")
        self._linearisation()  # refuses a bad curve before any work

    def stage(self, kernel: Kernel) -> RadianceStage:
        return Expander(kernel, self.settings, self._linearisation())

    @contextmanager
    def reading(self, stage: RadianceStage, start: Fraction) -> Iterator[Iterator[Frame]]:
        """One thread decodes, and another samples lights, both ahead of the caller (Banterle's figure 2)."""
        assert isinstance(stage, Expander)
        with (
            super().reading(stage, start) as frames,
            ahead(map(stage.sampled, frames), READ_AHEAD) as sampled,
        ):
            yield sampled

    def _linearisation(self) -> Linearisation:
        return Linearisation(self.curve or self.source.transfer, self.source.primaries)


@dataclass(frozen=True, kw_only=True)
class ExpandMap(Expand):
    """The expand map and its lights, in place of the result."""

    def finished(self, processor: Processor, rendered: Rendered) -> Frame:
        if processor.output.target.format != SDR8:
            raise SettingError("map", "writes 8-bit SDR; use .png, .jpg or .mp4, with no --bits or --codec")
        assert rendered.expanded
        return Frame(
            rendered.expanded.inspection(processor.kernel), rendered.source.time, rendered.source.duration
        )
