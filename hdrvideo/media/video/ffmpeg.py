"""Opening files with FFmpeg, so that a name is only ever a local path."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import av
from av.container import InputContainer, OutputContainer

from hdrvideo.errors import HdrVideoError
from hdrvideo.media import names
from hdrvideo.media.frames import MAX_PIXELS

DECODER_OPTIONS = {"max_pixels": str(MAX_PIXELS)}
_NOT_VIDEOS = {"concat", "dash", "hls", "imf", "tty"}  # lists of other files, and text drawn as pictures


@contextmanager
def open_input(path: Path) -> Iterator[InputContainer]:
    local_only = {"protocol_whitelist": "file", "pattern_type": "none"}
    with names.reading(path):
        try:
            container = av.open(
                _url(path), options=DECODER_OPTIONS, container_options=local_only, metadata_errors="replace"
            )
        except PermissionError:
            raise
        except av.FFmpegError as error:
            raise HdrVideoError(
                f"cannot read {path}: it is not a video, or its header is damaged ({error.strerror})"
            ) from error
    with container:
        if container.format.name in _NOT_VIDEOS:
            raise HdrVideoError(f"cannot read {path}: it is a playlist or text; name the video itself")
        yield container


@contextmanager
def open_output(path: Path, muxer: str, options: dict[str, str]) -> Iterator[OutputContainer]:
    container = av.open(_url(path), "w", format=muxer, container_options=options)
    try:
        yield container
    except BaseException:
        with suppress(av.FFmpegError):  # the first error is the one to report
            container.close()
        raise
    container.close()


def _url(path: Path) -> str:
    return f"file:{path.absolute()}"
