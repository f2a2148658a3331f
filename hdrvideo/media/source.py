"""Any input as a stream of frames: a video, a folder of frames, a numbered pattern or one picture."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from hdrvideo.colour.primaries import REC709, Primaries
from hdrvideo.colour.signals import HDR_TRANSFERS, ColourSpace
from hdrvideo.errors import HdrVideoError, check_range
from hdrvideo.frame import Frame
from hdrvideo.media import names
from hdrvideo.media.stills.pictures import picture_size, read_picture
from hdrvideo.media.stills.radiance import radiance_size, read_radiance

log = logging.getLogger(__name__)

DEFAULT_RATE = Fraction(30)
Seconds = Fraction | float


@dataclass(frozen=True, kw_only=True)
class Source(ABC):
    """What an input's headers say. It holds no file open, and can be pickled and shared between threads."""

    path: Path
    files: tuple[Path, ...]
    width: int  # upright, like height and pixel_aspect
    height: int
    rate: Fraction  # frames a second; the average, if it varies
    count: int | None  # as the header has it: a damaged file yields fewer
    duration: Fraction | None  # seconds
    transfer: str  # srgb, bt709, gamma22, gamma28, linear, pq or hlg
    primaries: Primaries = REC709
    is_still: bool = False
    pixel_aspect: Fraction = Fraction(1)  # a pixel's width over its height
    time_base: Fraction  # frames' times are multiples of this many seconds
    origin: Fraction = Fraction(0)  # the first frame's time on the file's own clock, which its sound shares

    @property
    def colour(self) -> ColourSpace:
        return ColourSpace(self.transfer, self.primaries)

    @property
    def is_hdr(self) -> bool:
        return self.transfer in HDR_TRANSFERS or names.ending(self.files[0]) in names.RADIANCE_ENDINGS

    @abstractmethod
    def frames(
        self, start: Seconds | None = None, end: Seconds | None = None
    ) -> Generator[Frame, None, None]:
        """The frames with `start <= time < end`, in seconds from the first. Each call reads on its own."""

    def time_before(self, time: Fraction, count: int) -> Fraction:
        """A time with at least `count` frames between it and `time`, or else 0. The rate may vary."""
        step = (count + 1) / self.rate
        while count > 0 and time > 0:
            count -= sum(1 for _ in self.frames(time - step, time))
            time, step = time - step, 2 * step
        return max(time, Fraction(0))


def open_source(path: Path | str, *, rate: Fraction | None = None) -> Source:
    """Read the headers of an input. `rate` is for frames that have no times of their own."""
    path = Path(path)
    if rate is not None:
        check_range("rate", float(rate), 0.001, 100_000)
    files = names.files_of(path)
    if not files:
        problem = "no file matches it" if names.is_pattern(path) else "it holds no pictures"
        raise HdrVideoError(f"cannot read {path}: {problem}; frames end in {' '.join(names.STILL_ENDINGS)}")
    if names.ending(files[0]) in names.STILL_ENDINGS:
        return _open_stills(path, files, exact(rate or DEFAULT_RATE))
    from hdrvideo.media.video.source import open_video

    return open_video(path, rate)


def exact(number: Seconds) -> Fraction:
    """The fraction that a float stands for: 0.1 is a tenth, so a frame at that time is not missed."""
    return number if isinstance(number, Fraction) else Fraction(number).limit_denominator(10**6)


def time_range(start: Seconds | None, end: Seconds | None) -> tuple[Fraction, Seconds]:
    """Both ends as numbers to compare frames' times with."""
    return exact(max(start or 0, 0)), math.inf if end is None or end == math.inf else exact(end)


@dataclass(frozen=True, kw_only=True)
class _Stills(Source):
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


def _open_stills(path: Path, files: list[Path], rate: Fraction) -> Source:
    is_radiance = names.ending(files[0]) in names.RADIANCE_ENDINGS
    width, height = radiance_size(files[0]) if is_radiance else picture_size(files[0])
    if path.is_dir() and (others := len(names.stills_in(path)) - len(files)):
        log.warning(
            "Reading the %s files in %s; passing over %d of other kinds.", files[0].suffix, path, others
        )
    return _Stills(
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
