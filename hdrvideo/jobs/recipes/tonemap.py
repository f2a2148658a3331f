"""HDR pictures and video, as they are, to a screen or another format."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice

from hdrvideo.colour.signals import PixelFormat
from hdrvideo.compute import Kernel
from hdrvideo.errors import SettingError, check_range
from hdrvideo.frame import Frame
from hdrvideo.jobs.recipes.recipe import Recipe
from hdrvideo.stages.decode import Decoder
from hdrvideo.stages.output import Output
from hdrvideo.stages.processor import Processor
from hdrvideo.stages.stage import RadianceStage

_MAX_TILES = 64
_TILE_WIDTH = 640


@dataclass(frozen=True, kw_only=True)
class Tonemap(Recipe):
    """`source_peak_nits` is for a source with an absolute scale. Display mapping rolls off from it."""

    source_peak_nits: float | None = None

    def stage(self, kernel: Kernel) -> RadianceStage:
        return Decoder(self.source.colour, self.source_peak_nits)


@dataclass(frozen=True, kw_only=True)
class ContactSheet(Tonemap):
    """The first frame, at each of `stops` above the usual exposure."""

    stops: tuple[float, ...]

    def __post_init__(self) -> None:
        if len(self.stops) > _MAX_TILES:
            raise SettingError("sweep", f"must list at most {_MAX_TILES} exposures")
        for stops in self.stops:
            check_range("sweep", stops + self.tone.exposure, -30, 30)

    def frames(
        self,
        pixel_format: PixelFormat,
        peak_nits: float,
        start: Fraction | None = None,
        end: Fraction | None = None,
    ) -> Generator[Frame, None, None]:
        from hdrvideo.jobs.captions import captioned, grid, shrunk  # OpenCV is slow to import

        if not pixel_format.is_sdr:
            raise SettingError("sweep", "writes an ordinary picture; use .png, .jpg or .tif")
        with Kernel(self.backend) as kernel, closing(self.source.frames(start, end)) as frames:
            processor = Processor(kernel, self.stage(kernel), self.tone, Output(pixel_format, is_still=True))
            for frame in islice(frames, 1):
                rendered, tiles = processor.advance(frame), []
                for stops in self.stops:
                    tone = replace(self.tone, exposure=self.tone.exposure + stops)
                    tile = processor.output.render(rendered, pixel_format, tone).numpy()
                    tiles.append(
                        captioned(shrunk(tile, min(_TILE_WIDTH, self.source.width)), f"{stops:+g} EV")
                    )
                yield Frame(grid(tiles), frame.time)
