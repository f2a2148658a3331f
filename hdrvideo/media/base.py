"""What every input and output has in common, whatever its format."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import Self

from hdrvideo.colour.primaries import REC709, Primaries
from hdrvideo.colour.signals import HDR_TRANSFERS, ColourSpace, PixelFormat
from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Frame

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
    peak_nits: float | None = None  # the brightest light, if the file states it
    is_still: bool = False
    pixel_aspect: Fraction = Fraction(1)  # a pixel's width over its height
    time_base: Fraction  # frames' times are multiples of this many seconds
    origin: Fraction = Fraction(0)  # the first frame's time on the file's own clock, which its sound shares
    opening_frames: int | None = None  # of standard input: how many can be read more than once

    @property
    def colour(self) -> ColourSpace:
        return ColourSpace(self.transfer, self.primaries)

    @property
    def is_hdr(self) -> bool:
        return self.transfer in HDR_TRANSFERS

    @property
    def is_stream(self) -> bool:
        return self.opening_frames is not None

    @abstractmethod
    def frames(
        self, start: Seconds | None = None, end: Seconds | None = None
    ) -> Generator[Frame, None, None]:
        """The frames with `start <= time < end`, in seconds from the first. Each call reads on its own."""

    def bursts(self, starts: Iterable[Fraction], length: int) -> Generator[Iterator[Frame], None, None]:
        """Up to `length` frames from each of `starts`. Asking for a burst ends the one before."""
        for start in starts:
            with closing(self.frames(start)) as frames:
                yield islice(frames, length)

    def key_frame_before(self, time: Fraction) -> Fraction:
        """The last key frame up to this time. 0 if it is unknown, or if every frame is as quick to reach."""
        return Fraction(0)

    def count_before(self, time: Fraction) -> int:
        return sum(1 for _ in self.frames(None, time))

    def time_before(self, time: Fraction, count: int) -> Fraction:
        """A time with at least `count` frames between it and `time`, or else 0. The rate may vary."""
        step = (count + 1) / self.rate
        while count > 0 and time > 0:
            count -= sum(1 for _ in self.frames(time - step, time))
            time, step = time - step, 2 * step
        return max(time, Fraction(0))


class Sink(ABC):
    """A context manager. Leaving it completes the output; leaving by an exception leaves no trace.

    `format` is what `write` takes.
    A `live` sink writes under the final name from the first frame, and keeps what it has after an error.
    """

    def __init__(self, path: Path, format: PixelFormat, *, live: bool) -> None:
        self.path, self.format, self.live = path, format, live
        self.count = 0
        self._shape: tuple[int, ...] = ()
        self._cleanup = ExitStack()

    def write(self, frame: Frame) -> None:
        """The frame's pixels are not needed once this returns."""
        pixels = frame.pixels
        self._shape = self._shape or (*pixels.shape[:2], 3)
        if pixels.dtype != self.format.dtype or pixels.shape != self._shape:
            raise ValueError(
                f"{self.path} takes {self.format} {self._shape}, not {pixels.dtype} {pixels.shape}"
            )
        self._write(frame)
        self.count += 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, error: BaseException | None, *_: object) -> None:
        with self._cleanup:
            if error is None and not self.count:
                raise HdrVideoError(f"nothing to write to {self.path}: there were no frames; check the times")
            if error is None:
                self._finish()
                return
            if self.live and self.count:
                try:
                    self._finish()
                except HdrVideoError as second:  # the first error is the one to raise
                    log.warning("The recording is kept as it stands: %s", second)
            self._cleanup.__exit__(failure, error, None)  # told of it, a muxer does not raise one of its own

    @abstractmethod
    def _write(self, frame: Frame) -> None: ...

    @abstractmethod
    def _finish(self) -> None: ...


def exact(number: Seconds) -> Fraction:
    """The fraction that a float stands for: 0.1 is a tenth, so a frame at that time is not missed."""
    return number if isinstance(number, Fraction) else Fraction(number).limit_denominator(10**6)


def time_range(start: Seconds | None, end: Seconds | None) -> tuple[Fraction, Seconds]:
    """Both ends as numbers to compare frames' times with."""
    return exact(max(start or 0, 0)), math.inf if end is None or end == math.inf else exact(end)
