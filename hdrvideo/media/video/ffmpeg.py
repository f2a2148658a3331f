"""Opening files with FFmpeg, so that a name is only ever a local path, alike in PyAV 18 and 19."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer, OutputContainer
from av.stream import Stream

from hdrvideo.errors import HdrVideoError
from hdrvideo.media import names
from hdrvideo.media.frames import MAX_PIXELS

DECODER_OPTIONS = {"max_pixels": str(MAX_PIXELS)}
_NOT_VIDEOS = {"concat", "dash", "hls", "imf", "tty"}  # lists of other files, and text drawn as pictures
# PyAV 18 must be told to accept tags that are not UTF-8. Later versions always do, and take no such argument.
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__.startswith("18.") else {}
# Later versions also warn of an option that is meant for another kind of file than this turns out to be.
warnings.filterwarnings("ignore", "The demuxer did not use", module=__name__)


@contextmanager
def open_input(path: Path) -> Iterator[InputContainer]:
    with names.reading(path):
        container = open_demuxer(_url(path), path, {"protocol_whitelist": "file", "pattern_type": "none"})
    with container:
        yield container


def open_demuxer(file: str | io.FileIO, name: Path | str, options: dict[str, str]) -> InputContainer:
    """`name` is for messages."""
    try:
        container = av.open(file, "r", options=DECODER_OPTIONS, container_options=options, **_ANY_TAGS)
    except PermissionError:
        raise
    except av.FFmpegError as error:
        raise HdrVideoError(
            f"cannot read {name}: it is not a video, or its header is damaged ({error.strerror})"
        ) from error
    if container.format.name in _NOT_VIDEOS:
        container.close()
        raise HdrVideoError(f"cannot read {name}: it is a playlist or text; name the video itself")
    return container


@contextmanager
def open_output(target: Path | object, muxer: str, options: dict[str, str]) -> Iterator[OutputContainer]:
    """`target` is a path, or anything with a `write` method."""
    file = _url(target) if isinstance(target, Path) else target
    container = av.open(file, "w", format=muxer, container_options=options)
    try:
        yield container
    except BaseException:
        with suppress(av.FFmpegError):  # the first error is the one to report
            container.close()
        raise
    container.close()


def fraction(rational: Any) -> Fraction | None:
    """None if it is unset. PyAV 18 gives a Fraction or None, and 19 a type of its own."""
    return Fraction(rational.numerator, rational.denominator) if rational else None


def matroska_header(stream: Stream) -> bytes:
    """The track as Matroska would describe it, or nothing if Matroska cannot hold it.

    PyAV 18 shows neither a track's chroma siting nor its side data, but it copies both to a muxer.
    """
    memory = io.BytesIO()
    with suppress(ValueError, av.FFmpegError), open_output(memory, "matroska", {}) as copy:
        copy.add_stream_from_template(stream, opaque=True)
        copy.start_encoding()
    return memory.getvalue()


def _url(path: Path) -> str:
    return f"file:{path.absolute()}"
