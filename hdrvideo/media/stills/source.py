"""One picture, or a sequence of them, as a stream of frames."""

import logging
import math
from collections.abc import Generator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Frame
from hdrvideo.media import names
from hdrvideo.media.base import Seconds, Source, time_range
from hdrvideo.media.stills.pictures import picture_size, read_picture
from hdrvideo.media.stills.radiance import radiance_size, read_radiance

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class StillSource(Source):
    @property
    def is_hdr(self) -> bool:
        return self.transfer == "linear"

    def frames(
        self, start: Seconds | None = None, end: Seconds | None = None
    ) -> Generator[Frame, None, None]:
        start, end = time_range(start, end)
        for index in range(math.ceil(start * self.rate), len(self.files)):
            if (time := index / self.rate) >= end:
                return
            if (pixels := self._read(self.files[index], time)) is not None:
                yield Frame(pixels, time, 1 / self.rate, colour=self.colour)

    def _read(self, file: Path, time: Fraction) -> np.ndarray | None:
        try:
            pixels = read_radiance(file) if self.transfer == "linear" else read_picture(file)
        except HdrVideoError as error:
            if time == 0:
                raise
            log.warning("Leaving out the frame at %.2f s: %s", time, error)
            return None
        if pixels.shape[:2] != (self.height, self.width):
            raise HdrVideoError(
                f"{file} is {pixels.shape[1]}x{pixels.shape[0]}, but the frames before it are "
                f"{self.width}x{self.height}; move it elsewhere"
            )
        return pixels


def open_stills(path: Path, files: list[Path], rate: Fraction) -> Source:
    is_radiance = names.ending(files[0]) in names.RADIANCE_ENDINGS
    width, height = radiance_size(files[0]) if is_radiance else picture_size(files[0])
    if path.is_dir() and (others := len(names.stills_in(path)) - len(files)):
        log.warning(
            "Reading the %s files in %s; passing over %d of other kinds.", files[0].suffix, path, others
        )
    return StillSource(
        path=path,
        files=tuple(files),
        width=width,
        height=height,
        rate=rate,
        count=len(files),
        duration=len(files) / rate,
        transfer="linear" if is_radiance else "srgb",
        is_still=files == [path],
        time_base=1 / rate,
    )
