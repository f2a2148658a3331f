"""Writing tags: through FFmpeg where it can, and otherwise into the index of the finished MP4 or QuickTime.

FFmpeg writes either the common tags and cover art or freely named tags, never both, and it puts the named
ones where Apple's and Google's programs do not look. So it is asked to leave room, and the rest is added.
"""

import logging
import struct
from fractions import Fraction
from pathlib import Path

from av import VideoStream
from av.container import OutputContainer
from av.stream import Disposition

from hdrvideo.media.video import boxes
from hdrvideo.media.video.boxes import Box
from hdrvideo.media.video.tags import Tags

log = logging.getLogger(__name__)

# Tags that have a place of their own, which FFmpeg writes. The rest go by name.
_COMMON = {
    "album",
    "artist",
    "comment",
    "copyright",
    "creation_time",
    "date",
    "genre",
    "keywords",
    "location",
    "title",
}
_STANDARD = {
    "mov": _COMMON | {"make", "model"},
    "mp4": _COMMON | {"album_artist", "composer", "description", "episode_id", "lyrics", "show", "synopsis"},
}
_UTF8, _COVER_CODES = 1, {"jpeg": 13, "png": 14, "bmp": 27}  # QuickTime's well-known data types
_ENGLISH = 0x15C7  # "eng", as QuickTime packs it
_ENABLED = 1  # a flag of `tkhd`
_MAX_TIMECODE_FPS = 255  # a timecode track holds its rate in one byte
_MILLISECOND = Fraction(1, 1000)
_HANDLER_FIELD_BYTES = 24  # of a track's `hdlr`, before its name
_PADDED, _HIDDEN = b"VideoHandler ", b"OptionalSubtitles"  # such names; the video's is padded, to keep room
_SPARE_BYTES = 64  # of that room, for a track reference and a `free` box


class Tagger:
    """Made when every track has been added, before the header is written."""

    def __init__(self, tags: Tags, output: OutputContainer, video: VideoStream, rate: Fraction) -> None:
        self._tags, self._muxer = tags, output.format.name
        self._lost = ["the second eye's picture"] * tags.has_second_view
        self._in_entry: list[Box] = []
        self._in_user_data: list[Box] = []
        self._in_index: list[Box] = []
        self._covers: list[Box] = []
        self._edits_index = False
        standard = _STANDARD.get(self._muxer, tags.file)
        output.metadata.update({key: text for key, text in tags.file.items() if key in standard})
        video.metadata.update(tags.track)
        video.disposition = Disposition.default
        output.set_chapters(
            [
                {
                    "id": number,
                    "start": round(start / _MILLISECOND),
                    "end": round(end / _MILLISECOND),
                    "time_base": _MILLISECOND,
                    "metadata": names,
                }
                for number, (start, end, names) in enumerate(tags.chapters, 1)
            ]
        )
        if tags.timecode and (self._muxer == "matroska" or 1 <= round(rate) <= _MAX_TIMECODE_FPS):
            video.metadata["timecode"] = tags.timecode
        elif tags.timecode:
            self._lost.append(f"the timecode at {float(rate):g} frames a second")
        if tags.spatial.projection and not tags.spatial.projection_box():
            self._lost.append("the fisheye projection")
        if self._muxer == "matroska":
            self._for_matroska(output, video)
        else:
            self._for_movie(output, video)
        if self._lost:
            log.warning("Leaving out %s, which this output cannot hold.", " and ".join(self._lost))

    def complete(self, path: Path) -> None:
        """Once the file is closed."""
        if not self._edits_index:
            return
        with boxes.editing_index(path) as moov:
            self._mend_tracks(moov.all(b"trak"))
            boxes.describe_video(moov, self._in_entry)
            moov.find(b"udta").opened().extend(self._in_user_data)
            if self._covers and self._muxer == "mp4":
                moov.find(b"udta", b"meta", b"ilst").opened().extend(self._covers)
            moov.children += self._in_index

    def _mend_tracks(self, tracks: list[Box]) -> None:
        chapter_track = b""
        for track in tracks:
            header, handler = track.find(b"tkhd"), track.find(b"mdia", b"hdlr")
            if handler.fields[8:12] == b"text":  # the chapters' titles are the last of this kind
                chapter_track = header.fields[20:24] if header.fields[0] else header.fields[12:16]
            if _HIDDEN in handler.fields:
                header.fields = header.fields[:3] + bytes([header.fields[3] & ~_ENABLED]) + header.fields[4:]
            if _PADDED in handler.fields:  # a timecode track borrows the video's name
                name = _PADDED.strip()
                named = bytes([len(name)]) + name if self._muxer == "mov" else name + b"\0"
                handler.fields = handler.fields[:_HANDLER_FIELD_BYTES] + named
        if self._tags.chapters and (references := tracks[0].find(b"tref")) and not references.all(b"chap"):
            references.children.append(Box(b"chap", chapter_track))  # FFmpeg put the timecode's in its place

    def _for_matroska(self, output: OutputContainer, video: VideoStream) -> None:
        """The projection comes with the track's template."""
        if mode := self._tags.spatial.stereo_mode:
            video.metadata["stereo_mode"] = mode
        for cover in self._tags.covers:
            output.add_attachment(cover.name, f"image/{cover.kind}", cover.data)

    def _for_movie(self, output: OutputContainer, video: VideoStream) -> None:
        tags, spatial = self._tags, self._tags.spatial
        self._in_entry = [box for box in (spatial.stereo_box(), spatial.projection_box()) if box]
        if spatial.stereo_mode and not spatial.stereo_box():
            self._lost.append(f"the stereo layout {spatial.stereo_mode}")
        if named := {key: text for key, text in tags.file.items() if key not in _STANDARD[self._muxer]}:
            self._in_index.append(_named_tags(named))
        if (
            place := tags.file.get("location", "").encode()[:0xFFFF]
        ) and self._muxer == "mp4":  # as Android has it
            self._in_user_data.append(Box(b"\xa9xyz", struct.pack(">2H", len(place), _ENGLISH) + place))
        self._lost += [f"the {cover.kind} cover" for cover in tags.covers if cover.kind not in _COVER_CODES]
        pictures = [_data(_COVER_CODES[c.kind], c.data) for c in tags.covers if c.kind in _COVER_CODES]
        self._covers = [Box(b"covr", b"", picture) for picture in pictures]
        if self._covers and self._muxer == "mov":  # which has no list of iTunes tags yet
            listed = Box(b"ilst", b"", *self._covers)
            self._in_user_data.append(Box(b"meta", bytes(4), _handler(b"mdir"), listed))
        hidden = [s for s in output.streams.subtitles if not s.disposition & Disposition.default]
        for stream in hidden:  # FFmpeg turns one subtitle track on, even if none was
            stream.metadata["handler_name"] = _HIDDEN.decode()
        added = self._in_entry + self._in_user_data + self._in_index + self._covers
        if added or hidden or (tags.chapters and tags.timecode):
            room = sum(len(bytes(box)) for box in added) + _SPARE_BYTES
            video.metadata["handler_name"], self._edits_index = _PADDED.decode() + " " * room, True


def _named_tags(tags: dict[str, str]) -> Box:
    """QuickTime's metadata atom, as phones write it: a list of names, and values that refer to them."""
    names = (Box(b"mdta", key.encode()) for key in tags)
    values = (Box(n.to_bytes(4), b"", _data(_UTF8, text.encode())) for n, text in enumerate(tags.values(), 1))
    keys = Box(b"keys", struct.pack(">2I", 0, len(tags)), *names)
    return Box(b"meta", b"", _handler(b"mdta"), keys, Box(b"ilst", b"", *values))


def _handler(kind: bytes) -> Box:
    return Box(b"hdlr", bytes(8) + kind + bytes(13))


def _data(code: int, value: bytes) -> Box:
    return Box(b"data", struct.pack(">2I", code, 0) + value)
