"""The remux that completes a video: it joins parts, and adds sound and HDR metadata, without re-encoding."""

import heapq
import io
import logging
import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from pathlib import Path

import av
from av import Packet, VideoStream
from av.container import InputContainer, OutputContainer

from hdrvideo.errors import HdrVideoError
from hdrvideo.media import names
from hdrvideo.media.base import Seconds, Source, time_range
from hdrvideo.media.encoding import CODECS
from hdrvideo.media.video import ffmpeg, hdr10
from hdrvideo.media.video.hdr10 import LightLevels
from hdrvideo.media.video.source import VideoSource
from hdrvideo.media.video.tracks import Cut, copy_tracks, sound_lead
from hdrvideo.paths import writing, written_whole

log = logging.getLogger(__name__)

MUXERS = {".mp4": "mp4", ".mov": "mov", ".mkv": "matroska"}
_SEGMENT_TAG = "hdrvideo segment from "


@dataclass(frozen=True)
class Part:
    """A file with one video track that starts at 0."""

    path: Path
    time: Fraction  # of its first frame, on the source's clock
    levels: LightLevels | None
    rate: Fraction
    pixel_aspect: Fraction


def join_videos(
    parts: Sequence[Path],
    path: Path,
    *,
    source: Source | None = None,
    overwrite: bool = False,
    start: Seconds | None = None,
    end: Seconds | None = None,
) -> None:
    """Join what sinks opened with `segment=True` wrote, as one sink with these arguments would have."""
    inputs = [*parts, *(source.files if source else ())]
    names.check_output(path, inputs=inputs, overwrite=overwrite, endings=names.VIDEO_ENDINGS)
    if not parts:
        raise HdrVideoError(f"nothing to write to {path}: there are no segments to join")
    remux(
        sorted(map(_read_part, parts), key=lambda part: part.time), path, source=source, start=start, end=end
    )


def remux(
    parts: Sequence[Part],
    path: Path,
    *,
    source: Source | None = None,
    start: Seconds | None = None,
    end: Seconds | None = None,
    muxer: str | None = None,
    as_segment: bool = False,
) -> None:
    muxer = muxer or MUXERS[names.ending(path)]
    measured = [part.levels for part in parts if part.levels]
    levels = reduce(LightLevels.including, measured) if measured else None
    with writing(path, av.FFmpegError), written_whole(path) as draft, ExitStack() as stack:
        original = (
            stack.enter_context(ffmpeg.open_input(source.path)) if isinstance(source, VideoSource) else None
        )
        first = stack.enter_context(ffmpeg.open_input(parts[0].path))
        template = stack.enter_context(_with_levels(first, levels)) if levels else first
        output = stack.enter_context(ffmpeg.open_output(draft, muxer, _muxer_options(muxer, template)))
        stream = _add_video(output, template.streams.video[0], parts[0])
        if as_segment:
            output.metadata["comment"] = f"{_SEGMENT_TAG}{parts[0].time}"
        zero = parts[0].time
        others: Iterator[Packet] = iter(())
        if source and original:
            if not start:
                zero -= sound_lead(original, source.origin + zero)
            cut = Cut(source.origin + zero, time_range(start, end)[1] - zero, is_late=bool(start))
            others = copy_tracks(source.path, original, output, cut)
        pictures = stack.enter_context(closing(_video_packets(parts, stream, zero, levels)))
        _interleave(output, pictures, others)


def _interleave(output: OutputContainer, pictures: Iterator[Packet], others: Iterator[Packet]) -> None:
    """Muxers parse copied sound, and a damaged packet of it must not cost the whole render."""
    refused_at = []
    for packet in heapq.merge(pictures, others, key=_seconds):
        try:
            output.mux(packet)
        except (av.InvalidDataError, av.PatchWelcomeError):
            if packet.stream.type == "video":
                raise
            refused_at.append(_seconds(packet))
    if refused_at:
        log.warning("The sound is damaged near %.2f s; keeping the rest.", refused_at[0])


def _seconds(packet: Packet) -> Fraction:
    return (packet.dts or 0) * packet.time_base


def _read_part(path: Path) -> Part:
    with ffmpeg.open_input(path) as container:
        comment = container.metadata.get("comment", "")
        try:
            time = Fraction(comment.partition(_SEGMENT_TAG)[2])
            stream = container.streams.video[0]
            levels = hdr10.light_levels_of(next(container.decode(stream)))
        except (ValueError, IndexError, StopIteration, av.FFmpegError) as error:
            raise HdrVideoError(f"{path} is not a whole segment; delete it and render it again") from error
        rate = stream.codec_context.framerate or stream.average_rate or Fraction(1)
        return Part(path, time, levels, rate, stream.sample_aspect_ratio or Fraction(1))


def _muxer_options(muxer: str, template: InputContainer) -> dict[str, str]:
    """MP4's edit lists count in milliseconds unless told otherwise, which would shift or drop frames."""
    if muxer == "matroska":
        return {}
    tick = template.streams.video[0].time_base or Fraction(1, 1000)
    return {"movflags": "+faststart+write_colr", "movie_timescale": str(tick.denominator)}


def _add_video(output: OutputContainer, template: VideoStream, part: Part) -> VideoStream:
    stream, codec = _add_copy(output, template), template.codec.canonical_name
    stream.codec_context.framerate = part.rate
    stream.codec_context.sample_aspect_ratio = part.pixel_aspect
    if output.format.name == "matroska" and part.pixel_aspect != 1 and codec not in ("h264", "hevc"):
        log.warning("Matroska loses the pixel aspect of %s video; write .mov or .mp4 to keep it.", codec)
    return stream


def _add_copy(output: OutputContainer, template: VideoStream) -> VideoStream:
    stream, codec = output.add_stream_from_template(template, opaque=True), template.codec.canonical_name
    if codec == "hevc" and output.format.name != "matroska":
        stream.codec_context.codec_tag = "hvc1"  # Apple's players refuse the default, hev1
    elif codec == "prores":
        stream.codec_context.codec_tag = template.codec_context.codec_tag  # it names the profile
    return stream


def _with_levels(part: InputContainer, levels: LightLevels) -> InputContainer:
    """A one-frame copy of `part`, with `levels` in its header.

    PyAV cannot set a stream's side data, but it does copy a template's, to any container.
    """
    original, memory = part.streams.video[0], io.BytesIO()
    with av.open(memory, "w", format=CODECS[original.codec.canonical_name].draft_muxer) as copy:
        packet = next(part.demux(original))
        packet.stream = _add_copy(copy, original)
        copy.mux(packet)
    return av.open(io.BytesIO(hdr10.stamp_movie(memory.getvalue(), levels)), "r")


def _video_packets(
    parts: Sequence[Part], stream: VideoStream, zero: Fraction, levels: LightLevels | None
) -> Generator[Packet, None, None]:
    codec, signature = stream.codec_context.codec.canonical_name, None
    last_dts, latest = None, -math.inf
    for part in parts:
        with ffmpeg.open_input(part.path) as container:
            track = container.streams.video[0]
            signature = signature or _signature(track)
            if _signature(track) != signature:
                raise HdrVideoError(f"{part.path} is not encoded like {parts[0].path}; render them again")
            shift = round((part.time - zero) / (track.time_base or 1))
            if shift <= latest:
                raise HdrVideoError(f"{part.path} overlaps the segment before it; render them again")
            for packet in container.demux(track):
                if packet.pts is None:
                    continue
                pts, dts = packet.pts + shift, (packet.pts if packet.dts is None else packet.dts) + shift
                latest = max(latest, pts)
                if levels and packet.is_keyframe and codec in hdr10.STAMPED_CODECS:
                    packet = _refilled(packet, hdr10.stamp_keyframe(codec, bytes(packet), levels))
                # A part guesses at the times before its first frame, which can overlap the part before.
                last_dts = dts if last_dts is None else max(dts, last_dts + 1)
                packet.stream, packet.pts, packet.dts = stream, pts, last_dts
                yield packet


def _signature(stream: VideoStream) -> tuple[object, ...]:
    context = stream.codec_context
    return context.codec.id, stream.width, stream.height, stream.time_base, context.extradata


def _refilled(keyframe: Packet, data: bytes) -> Packet:
    packet = Packet(len(data))
    packet.update(data)
    packet.time_base, packet.duration, packet.is_keyframe = keyframe.time_base, keyframe.duration, True
    return packet
