"""Putting encoded pictures in a container, with the source's sound and tags and the HDR10 metadata."""

import io
import logging
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import chain
from pathlib import Path

import av
from av import Packet, VideoStream
from av.container import OutputContainer

from hdrvideo.media.base import Seconds, Source, time_range
from hdrvideo.media.encoding import CODECS
from hdrvideo.media.video import boxes, ffmpeg, hdr10
from hdrvideo.media.video.boxes import Box
from hdrvideo.media.video.hdr10 import LightLevels
from hdrvideo.media.video.source import VideoSource
from hdrvideo.media.video.tagging import Tagger
from hdrvideo.media.video.tags import Tags
from hdrvideo.media.video.tracks import Cut, OtherTracks, TrackCopier, sound_lead

log = logging.getLogger(__name__)

MUXERS = {".mp4": "mp4", ".mov": "mov", ".mkv": "matroska"}


@dataclass(frozen=True)
class VideoTrack:
    first: Packet  # of a stream that says how the pictures are encoded
    rate: Fraction
    pixel_aspect: Fraction
    levels: LightLevels | None = None


@dataclass(frozen=True)
class Carried:
    """What an output takes over from its source, besides the pictures."""

    zero: Fraction  # where the output starts, in seconds from the source's first frame
    tags: Tags = field(default_factory=Tags)  # on the output's clock
    tracks: tuple[OtherTracks, Cut] | None = None


@contextmanager
def carried_from(
    source: Source | None,
    first_time: Fraction,
    start: Seconds | None,
    end: Seconds | None,
    *,
    strip: bool,
    is_streamed: bool = False,
) -> Iterator[Carried]:
    """For the frames from `start` to `end`, of which the first is at `first_time`."""
    if not isinstance(source, VideoSource):
        yield Carried(first_time)
        return
    with source.other_tracks() as tracks:
        zero = first_time - (0 if start else sound_lead(tracks.container, source.origin + first_time))
        last = time_range(start, end)[1]
        tags = source.tags.cut(zero, last, source.rate)
        cut = Cut(source.origin + zero, last - zero, bool(start), is_streamed)
        yield Carried(zero, tags.stripped() if strip else tags, (tracks, cut))


@contextmanager
def open_muxer(
    target: Path | object, muxer: str, options: dict[str, str], video: VideoTrack, carried: Carried
) -> Iterator[Callable[[Packet], None]]:
    """Gives a function that takes the video's packets, with times on the output's clock."""
    with ExitStack() as stack:
        output = stack.enter_context(ffmpeg.open_output(target, muxer, options))
        described = hdr10.boxes(video.levels) if video.levels else []
        if muxer == "matroska" and (projection := carried.tags.spatial.projection_box()):
            described.append(projection)
        stream = _add_video(output, video, stack.enter_context(_template(video.first, described)))
        copier = TrackCopier(*carried.tracks, output) if carried.tracks else None
        tagger = Tagger(carried.tags, output, stream, video.rate)
        codec, refused_at = stream.codec_context.codec.canonical_name, []

        def mux_others(packets: Iterable[Packet]) -> None:
            for packet in packets:
                try:
                    output.mux(packet)
                except (av.InvalidDataError, av.PatchWelcomeError):  # it must not cost the whole render
                    refused_at.append(_seconds(packet))

        def write(packet: Packet) -> None:
            mux_others(copier.until(_seconds(packet)) if copier else ())
            if video.levels and packet.is_keyframe and codec in hdr10.STAMPED_CODECS:
                is_annex_b = (stream.codec_context.extradata or b"").startswith(b"\0")  # as encoders give it
                packet = _refilled(
                    packet, hdr10.stamp_keyframe(codec, bytes(packet), video.levels, is_annex_b)
                )
            packet.stream = stream
            output.mux(packet)

        yield write
        mux_others(chain(copier.until(math.inf), copier.flush()) if copier else ())
        if refused_at:
            log.warning("The sound is damaged near %.2f s; keeping the rest.", refused_at[0])
    if isinstance(target, Path):
        tagger.complete(target)


def _seconds(packet: Packet) -> Fraction:
    return (packet.dts or 0) * packet.time_base


def _add_video(output: OutputContainer, video: VideoTrack, template: VideoStream) -> VideoStream:
    stream, original = _add_copy(output, template), video.first.stream.codec_context
    stream.codec_context.extradata = original.extradata  # it says how the packets are framed
    stream.codec_context.framerate = video.rate
    stream.codec_context.sample_aspect_ratio = video.pixel_aspect
    codec = original.codec.canonical_name
    if output.format.name == "matroska" and video.pixel_aspect != 1 and codec not in ("h264", "hevc"):
        log.warning("Matroska loses the pixel aspect of %s video; write .mov or .mp4 to keep it.", codec)
    return stream


def _add_copy(output: OutputContainer, template: VideoStream) -> VideoStream:
    stream = output.add_stream_from_template(template, opaque=True)
    codec = template.codec_context.codec.canonical_name
    if codec == "hevc" and output.format.name != "matroska":
        stream.codec_context.codec_tag = "hvc1"  # Apple's players refuse the default, hev1
    elif codec == "prores":
        stream.codec_context.codec_tag = template.codec_context.codec_tag  # it names the profile
    return stream


@contextmanager
def _template(first: Packet, described: list[Box]) -> Iterator[VideoStream]:
    """The packet's stream; or a one-frame copy of it, with `described` in its sample entry.

    PyAV cannot set a stream's side data, but it does copy a template's, to any container.
    """
    original, memory = first.stream, io.BytesIO()
    if not described:
        yield original
        return
    muxer = CODECS[original.codec_context.codec.canonical_name].draft_muxer
    with ffmpeg.open_output(memory, muxer, {}) as copy:
        packet = _refilled(first, bytes(first))
        packet.stream, packet.pts, packet.dts = _add_copy(copy, original), 0, 0
        copy.mux(packet)
    movie = boxes.parse(memory.getvalue())
    boxes.describe_video(movie[-1], described)  # the index comes last, so it may grow
    with av.open(io.BytesIO(b"".join(map(bytes, movie))), "r") as container:
        yield container.streams.video[0]


def _refilled(keyframe: Packet, data: bytes) -> Packet:
    packet = Packet(len(data))
    packet.update(data)
    packet.time_base, packet.duration, packet.is_keyframe = keyframe.time_base, keyframe.duration, True
    packet.pts, packet.dts = keyframe.pts, keyframe.dts
    return packet
