"""The remux that completes a video: it joins parts, and adds sound and tags, without re-encoding."""

import math
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from itertools import chain
from pathlib import Path

import av
from av import Packet, VideoStream

from hdrvideo.errors import HdrVideoError
from hdrvideo.media import names
from hdrvideo.media.base import Seconds, Source
from hdrvideo.media.video import decoding, ffmpeg, hdr10
from hdrvideo.media.video.hdr10 import LightLevels
from hdrvideo.media.video.muxer import MUXERS, Carried, VideoTrack, carried_from, open_muxer
from hdrvideo.media.video.tags import Tags
from hdrvideo.paths import writing, written_whole

_SEGMENT_TAG = "hdrvideo segment from "


@dataclass(frozen=True)
class Part:
    """A file whose first track is encoded video."""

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
    strip: bool = False,
) -> None:
    """Join what sinks opened with `segment=True` wrote, as one sink with these arguments would have."""
    inputs = [*parts, *(source.files if source else ())]
    names.check_output(path, inputs=inputs, overwrite=overwrite, endings=names.VIDEO_ENDINGS)
    if not parts:
        raise HdrVideoError(f"nothing to write to {path}: there are no segments to join")
    in_order = sorted(map(_read_part, parts), key=lambda part: part.time)
    remux(in_order, path, source=source, start=start, end=end, strip=strip)


def remux(
    parts: Sequence[Part],
    path: Path,
    *,
    source: Source | None = None,
    start: Seconds | None = None,
    end: Seconds | None = None,
    strip: bool = False,
) -> None:
    """`path` may be a part or the source: both are closed before it is replaced, as Windows requires."""
    with (
        writing(path, av.FFmpegError),
        written_whole(path) as draft,
        carried_from(source, parts[0].time, start, end, strip=strip) as carried,
    ):
        _write(parts, draft, MUXERS[names.ending(path)], carried)


def remux_segment(part: Part, path: Path, muxer: str) -> None:
    """A file that remembers its place on the source's clock, and its light levels."""
    with writing(path, av.FFmpegError), written_whole(path) as draft:
        _write([part], draft, muxer, Carried(part.time, Tags({"comment": f"{_SEGMENT_TAG}{part.time}"})))


def _write(parts: Sequence[Part], path: Path, muxer: str, carried: Carried) -> None:
    measured = [part.levels for part in parts if part.levels]
    levels = reduce(LightLevels.including, measured) if measured else None
    with closing(_video_packets(parts, carried.zero)) as packets:
        first = next(packets)
        # MP4's edit lists count in milliseconds unless told otherwise, which would shift or drop frames.
        options = {"movflags": "+faststart+write_colr", "movie_timescale": str(first.time_base.denominator)}
        video = VideoTrack(first, parts[0].rate, parts[0].pixel_aspect, levels)
        with open_muxer(path, muxer, {} if muxer == "matroska" else options, video, carried) as write:
            for packet in chain([first], packets):
                write(packet)


def _read_part(path: Path) -> Part:
    with ffmpeg.open_input(path) as container:
        comment = container.metadata.get("comment", "")
        try:
            time = Fraction(comment.partition(_SEGMENT_TAG)[2])
            stream = container.streams.video[0]
            levels = hdr10.light_levels_of(next(container.decode(stream)))
        except (ValueError, IndexError, StopIteration, av.FFmpegError) as error:
            raise HdrVideoError(f"{path} is not a whole segment; delete it and render it again") from error
        rate = ffmpeg.fraction(stream.codec_context.framerate or stream.average_rate) or Fraction(1)
        return Part(path, time, levels, rate, ffmpeg.fraction(stream.sample_aspect_ratio) or Fraction(1))


def _video_packets(parts: Sequence[Part], zero: Fraction) -> Generator[Packet, None, None]:
    """With times on a clock that starts at `zero`."""
    signature, last_dts, latest = None, None, -math.inf
    for part in parts:
        with ffmpeg.open_input(part.path) as container:
            track = container.streams.video[0]
            signature = signature or _signature(track)
            if _signature(track) != signature:
                raise HdrVideoError(f"{part.path} is not encoded like {parts[0].path}; render them again")
            begins = round((part.time - zero) / (track.time_base or 1))
            if begins <= latest:
                raise HdrVideoError(f"{part.path} overlaps the segment before it; render them again")
            decoding.read_only(container, [track.index])
            shift = None
            for packet in container.demux(track):
                if packet.pts is None:
                    continue
                shift = begins - packet.pts if shift is None else shift  # the first is the earliest to show
                pts, dts = packet.pts + shift, (packet.pts if packet.dts is None else packet.dts) + shift
                latest = max(latest, pts)
                # A part guesses at the times before its first frame, which can overlap the part before.
                last_dts = dts if last_dts is None else max(dts, last_dts + 1)
                packet.pts, packet.dts = pts, last_dts
                yield packet


def _signature(stream: VideoStream) -> tuple[object, ...]:
    context = stream.codec_context
    return context.codec.id, context.width, context.height, stream.time_base, context.extradata
