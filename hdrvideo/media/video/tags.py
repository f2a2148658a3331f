"""What a video says about itself: date, place, device, title, chapters, timecode, cover art and layout."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple, Self

from av import Packet, VideoFrame, VideoStream
from av.container import InputContainer
from av.stream import Disposition

from hdrvideo.media.base import Seconds
from hdrvideo.media.timecode import TIMECODE, timecode_after
from hdrvideo.media.video.spatial import Spatial, spatial_of

# These describe the old file's encoding, and would be untrue of the new one.
_TECHNICAL = re.compile(
    r"(major_brand|minor_version|compatible_brands|encoder|duration|timecode|itunsmpb|bps|number_of_\w+"
    r"|_statistics_\w+)(-[a-z]{3})?",
    re.IGNORECASE,
)
# Makers have no end of names for a date, a place or a device, so stripping lists what may stay.
_DESCRIPTIVE = re.compile(
    r"(com\.apple\.quicktime\.)?(title|displayname|artist|author|album|album_artist|composer|director|producer"
    r"|comment|description|synopsis|genre|keywords|copyright|show|episode_id|track)(-[a-z]{3})?"
)
_COVER_TYPES = {"mjpeg": "jpeg"}  # media types, where they are not FFmpeg's name for the codec


class Chapter(NamedTuple):
    start: Fraction  # seconds from the first frame
    end: Fraction
    tags: dict[str, str]


class Cover(NamedTuple):
    data: bytes
    kind: str  # as in image/jpeg
    name: str


@dataclass(frozen=True)
class Tags:
    file: dict[str, str] = field(default_factory=dict)
    track: dict[str, str] = field(default_factory=dict)  # of the video track
    chapters: tuple[Chapter, ...] = ()
    timecode: str | None = None  # of the first frame
    covers: tuple[Cover, ...] = ()
    spatial: Spatial = field(default_factory=Spatial)
    has_second_view: bool = False  # MV-HEVC: the other eye is a layer that is not decoded

    def stripped(self) -> Self:
        """Without date, place or device."""
        return replace(
            self, file={key: text for key, text in self.file.items() if _DESCRIPTIVE.fullmatch(key)}
        )

    def cut(self, start: Fraction, end: Seconds, rate: Fraction) -> Self:
        """For an output that runs from `start`, which is negative if sound comes first, to `end`."""
        chapters = tuple(
            Chapter(max(first, start) - start, Fraction(min(last, end)) - start, tags)
            for first, last, tags in self.chapters
            if first < end and (last > start or first >= start)
        )
        timecode = self.timecode and timecode_after(self.timecode, round(start * rate), rate)
        return replace(self, chapters=chapters, timecode=timecode)


def read_tags(
    container: InputContainer,
    stream: VideoStream,
    first: VideoFrame,
    passed: Iterable[Packet],
    origin: Fraction,
) -> Tags:
    """FFmpeg sends cover art before any other packet, so it has `passed` before the first frame."""
    holders = stream.metadata, container.metadata, *(track.metadata for track in container.streams.data)
    timecodes = (_cleaned(tags).get("timecode", "") for tags in holders)
    return Tags(
        file={
            key: text for key, text in _cleaned(container.metadata).items() if not _TECHNICAL.fullmatch(key)
        },
        track=track_tags(stream.metadata),
        chapters=tuple(
            Chapter(start - origin, max(start, chapter["end"] * tick) - origin, _cleaned(chapter["metadata"]))
            for chapter in container.chapters()
            if (tick := chapter["time_base"])
            for start in [chapter["start"] * tick]
        ),
        timecode=next(filter(TIMECODE.fullmatch, timecodes), None),
        covers=tuple(_cover(packet) for packet in passed if _is_cover(packet)),
        spatial=spatial_of(first),
        has_second_view=bool(stream.disposition & Disposition.multilayer),
    )


def track_tags(metadata: Mapping[str, str]) -> dict[str, str]:
    """Those that stay true of a track when it is cut or encoded again. MP4 calls a title `name`."""
    tags = _cleaned(metadata)
    kept = {"language": tags.get("language"), "title": tags.get("title") or tags.get("name")}
    return {key: text for key, text in kept.items() if text}


def _cleaned(metadata: Mapping[str, str]) -> dict[str, str]:
    """Valid UTF-8, without Matroska's capitals or the copy that FFmpeg adds under a tag's language."""
    tags = {}
    for key, text in metadata.items():
        name = key.lower().replace("iso6709", "ISO6709") if key.partition("-")[0].isupper() else key
        tags[name.encode(errors="replace").decode()] = text.encode(errors="replace").decode()
    return {key: text for key, text in tags.items() if tags.get(key.rpartition("-")[0]) != text and text}


def _is_cover(packet: Packet) -> bool:
    return bool(packet.stream.disposition & Disposition.attached_pic and packet.stream.codec_context)


def _cover(packet: Packet) -> Cover:
    codec = packet.stream.codec_context.codec.canonical_name
    kind = _COVER_TYPES.get(codec, codec)
    name = _cleaned(packet.stream.metadata).get("filename") or f"cover.{kind.replace('jpeg', 'jpg')}"
    return Cover(bytes(packet), kind, name)
