"""From a container to progressive frames: choosing the track, carrying on past damage, deinterlacing."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import av
from av import Packet, VideoFrame, VideoStream
from av.container import InputContainer
from av.stream import Discard, Disposition

from hdrvideo.errors import HdrVideoError
from hdrvideo.media.video.ffmpeg import DECODER_OPTIONS


class Timed(NamedTuple):
    frame: VideoFrame
    time: Fraction  # seconds from the first frame
    duration: Fraction


def main_track(name: Path | str, container: InputContainer) -> VideoStream:
    """The first default track that moves: phones add stills as further tracks, and players cover art."""
    extras = Disposition.attached_pic | Disposition.timed_thumbnails
    tracks = [stream for stream in container.streams.video if not stream.disposition & extras]
    if not tracks:
        raise HdrVideoError(f"cannot read {name}: it has no video track")
    if not (tracks := [stream for stream in tracks if stream.codec_context is not None]):
        raise HdrVideoError(f"cannot read {name}: its video codec is not known; convert it to H.264 first")
    return max(
        tracks, key=lambda stream: (stream.frames != 1, bool(stream.disposition & Disposition.default))
    )


def decode(
    container: InputContainer, stream: VideoStream, others: Callable[[Packet], object] | None = None
) -> Iterator[VideoFrame | None]:
    """Every frame that can be had, and None wherever something could not.

    `others` is given the packets of the other tracks as they pass.
    """
    if others is None:
        read_only(container, [stream.index])
    decoder = stream.codec_context
    decoder.options = dict(DECODER_OPTIONS)
    try:
        for packet in container.demux():
            if not packet.size:
                continue
            if packet.stream.index != stream.index:
                if others:
                    others(packet)
            elif packet.is_corrupt and container.format.name != "mpegts":
                yield None  # the file ends inside it, and an error now would lose the frames still in hand
            else:
                yield from _decoded(stream, packet)
    except av.FFmpegError:
        yield None
    yield from _decoded(stream, None)


def _decoded(stream: VideoStream, packet: Packet | None) -> list[VideoFrame | None]:
    try:
        return list(stream.codec_context.decode(packet))
    except av.FFmpegError:
        return [None]


def read_only(container: InputContainer, indices: list[int]) -> None:
    """Let the demuxer skip the data of every other track."""
    for stream in container.streams:
        stream.discard = Discard.default if stream.index in indices else Discard.all


def timestamp(container: InputContainer, frame: VideoFrame) -> int | None:
    """None where FFmpeg makes it up. AVI has only decoding times: the guesses are out of order."""
    if holds_pictures(container):
        return None
    return frame.dts if container.format.name == "avi" else frame.pts


def holds_pictures(container: InputContainer) -> bool:
    """Whether it is only still pictures, one after another."""
    return container.format.name == "image2" or container.format.name.endswith("_pipe")


def deinterlaced(frames: Iterator[Timed]) -> Iterator[Timed]:
    """One whole frame for each that comes in. Progressive video never meets the filter."""
    for first in frames:
        if first.frame.interlaced_frame:
            break
        yield first
    else:
        return
    graph, model = av.filter.Graph(), first.frame
    any_clock = Fraction(1, 1000)  # times do not pass through the filter
    graph.link_nodes(
        graph.add_buffer(width=model.width, height=model.height, format=model.format, time_base=any_clock),
        graph.add("bwdif", "mode=send_frame:deint=interlaced"),
        graph.add("buffersink"),
    ).configure()
    waiting: list[Timed] = []
    for timed in chain([first], frames, [None]):
        waiting += [timed] if timed else []
        graph.vpush(timed.frame.reformat(model.width, model.height, model.format.name) if timed else None)
        with suppress(BlockingIOError, EOFError):
            while True:
                frame = graph.vpull()
                yield waiting.pop(0)._replace(frame=frame)
