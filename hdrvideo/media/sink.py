"""Any output as something to write frames to. It appears under its name only when it is complete."""

import logging
from abc import ABC, abstractmethod
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path
from typing import Self

from hdrvideo.colour.signals import PixelFormat
from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Frame
from hdrvideo.media import names
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.source import Seconds, Source, exact

log = logging.getLogger(__name__)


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


def open_sink(
    path: Path | str,
    encoding: Encoding,
    *,
    rate: Fraction,
    source: Source | None = None,
    overwrite: bool = False,
    start: Seconds | None = None,
    end: Seconds | None = None,
    live: bool = False,
    segment: bool = False,
) -> Sink:
    """Check the output and make ready to write it. Its ending picks the format.

    A video takes its sound, subtitles and pixel aspect from `source`, whose clock the frames' times are on.
    Give the `start` and `end` that the frames were read with, and the sound is cut to match.
    A `segment` is for `join.join_videos`: it has no sound, and remembers its place on that clock.
    """
    path = Path(path)
    names.check_output(path, inputs=source.files if source else (), overwrite=overwrite)
    encoding.check_suits(path)
    if names.ending(path) in names.VIDEO_ENDINGS:
        from hdrvideo.media.video.sink import VideoSink

        return VideoSink(
            path, encoding, exact(rate), source, start=start, end=end, live=live, segment=segment
        )
    from hdrvideo.media.stills.sink import StillSink

    return StillSink(path, encoding, live=live)
