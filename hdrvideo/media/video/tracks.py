"""Carrying a source's sound and subtitles to an output: copied where it can hold them, else converted."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av import AudioFrame, AudioStream, Packet
from av.container import InputContainer, OutputContainer
from av.stream import Stream
from av.subtitles.stream import SubtitleStream

from hdrvideo.media.video.decoding import read_only
from hdrvideo.media.video.tags import track_tags

log = logging.getLogger(__name__)

# What players expect in each container, which is less than FFmpeg will put there. Matroska takes the rest.
_COMMON = {"aac", "ac3", "alac", "eac3", "mp3", "mov_text"}
_PCM = {"pcm_u8", *(f"pcm_{kind}{order}" for kind in ("s16", "s24", "s32", "f32") for order in ("le", "be"))}
_COPIED = {"mp4": _COMMON | {"flac", "opus"}, "mov": _COMMON | _PCM}
_AAC_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000, 64000, 88200, 96000)
_AAC_BITS_PER_CHANNEL_SAMPLE = 2  # 192 kbit/s for stereo at 48 kHz, where AAC is taken to be transparent
_AAC_MAX_CHANNELS = 8
_SKIP_BEFORE_S = 1  # sound that ends earlier than this before the cut is not even decoded
_DRIFT_S = 0.02  # a gap or overlap longer than this, about one packet, is filled or dropped
_PRIMING_S = Fraction(1, 10)  # the most that a sound decoder needs to hear before the first sample counts


@dataclass(frozen=True)
class Cut:
    zero: Fraction  # where the output starts, on the source file's clock
    length: Fraction | float  # seconds; may be infinite
    is_late: bool  # whether the source's beginning is left out
    is_streamed: bool  # whether the output's header is final before the first packet


def sound_lead(original: InputContainer, first_frame: Fraction) -> Fraction:
    """How long the sound runs before the first frame, unless that is only an encoder's priming."""
    starts = [
        s.start_time * s.time_base for s in original.streams.audio if s.start_time is not None and s.time_base
    ]
    lead = first_frame - min(starts, default=first_frame)
    return lead if lead > _PRIMING_S else Fraction(0)


@dataclass(frozen=True)
class OtherTracks:
    """A source's sound and subtitles. `read` gives their next packet, or None if none is to be had now."""

    path: Path
    container: InputContainer
    read: Callable[[], Packet | None]


def read_other_tracks(path: Path, container: InputContainer) -> OtherTracks:
    wanted = [stream for stream in container.streams if stream.type in ("audio", "subtitle")]
    read_only(container, [stream.index for stream in wanted])
    packets = (packet for packet in container.demux(wanted) if packet.size) if wanted else iter(())
    return OtherTracks(path, container, lambda: next(packets, None))


class TrackCopier:
    """Adds the tracks to `output` at once, and gives their packets as the video catches up with them."""

    def __init__(self, original: OtherTracks, cut: Cut, output: OutputContainer) -> None:
        self._original, self._cut = original, cut
        self._tracks: dict[int, _Copy] = {}
        self._next: Packet | None = None
        self._seconds: Fraction | float = -math.inf  # of the latest packet, on the output's clock
        self._damaged_at: float | None = None
        streams = [s for s in original.container.streams if not _holds_tags(s, original.container)]
        for stream in streams:
            if stream.type in ("audio", "subtitle") and (
                track := _track_for(original.path, stream, output, cut)
            ):
                track.stream.metadata.update(track_tags(stream.metadata))
                track.stream.disposition = stream.disposition
                self._tracks[stream.index] = track
        for stream in streams:
            if stream.type == "attachment" and output.format.name == "matroska":  # the subtitles' fonts
                output.add_stream_from_template(stream)
        if any(stream.type == "data" for stream in streams):
            log.info("Leaving out the data tracks of %s, such as a camera's sensor readings.", original.path)

    def until(self, seconds: Fraction | float) -> Iterator[Packet]:
        while self._tracks and (packet := self._peek()) is not None and self._seconds <= seconds:
            self._next = None
            if track := self._tracks.get(packet.stream.index):
                with self._noting_damage():
                    yield from track.convert(packet)

    def flush(self) -> Iterator[Packet]:
        for track in self._tracks.values():
            yield from track.flush()
        if self._damaged_at is not None:
            log.warning(
                "The sound or subtitles of %s are damaged near %.2f s; keeping the rest.",
                self._original.path,
                self._damaged_at,
            )

    def _peek(self) -> Packet | None:
        if self._next is None:
            with self._noting_damage():
                self._next = packet = self._original.read()
                if packet is not None and packet.pts is not None and packet.stream.index in self._tracks:
                    self._seconds = packet.pts * packet.time_base - self._cut.zero
        return self._next

    @contextmanager
    def _noting_damage(self) -> Iterator[None]:
        try:
            yield
        except av.FFmpegError:
            self._damaged_at = self._damaged_at or max(float(self._seconds), 0)


def _holds_tags(stream: Stream, container: InputContainer) -> bool:
    """MP4 and QuickTime keep the timecode and the chapters' titles in tracks. `Tags` carries both."""
    is_text = stream.type == "data" or (stream.type == "subtitle" and not stream.disposition)
    if not (is_text and "mov" in container.format.name):
        return False
    is_chapter_kind = stream.codec_context is None or stream.codec_context.codec_tag == "text"
    return "timecode" in stream.metadata or (
        is_chapter_kind and 0 < stream.frames == len(container.chapters())
    )


def _track_for(path: Path, stream: Stream, output: OutputContainer, cut: Cut) -> "_Copy | None":
    if stream.codec_context is not None and (
        not isinstance(stream, AudioStream) or stream.codec_context.sample_rate
    ):
        codec = stream.codec_context.codec
        name = codec.canonical_name
        # A transport stream's AAC has no header of its own, and muxers make one from the first packet.
        lacks_header = cut.is_streamed and name == "aac" and not stream.codec_context.extradata
        if name in _COPIED.get(output.format.name, {name} - {"mov_text"}) and not lacks_header:
            with suppress(ValueError):  # the container has no place for it after all
                if (
                    isinstance(stream, AudioStream)
                    and name in _PCM
                    and (cut.is_late or cut.length < math.inf)
                ):
                    return _Sound(stream, output, cut, name)  # its packets can be a second long
                return _Copy(_add_copy(output, stream), cut)
        if isinstance(stream, AudioStream):
            return _Sound(stream, output, cut, "aac")
        if isinstance(stream, SubtitleStream) and codec.text_sub:
            return _Text(stream, output, cut)
    log.warning(
        "Leaving out %s track %d of %s, which this format cannot hold.", stream.type, stream.index, path
    )
    return None


def _add_copy(output: OutputContainer, original: Stream) -> Stream:
    """FFmpeg 9 counts all that an edit list hides as priming. Those packets are dropped, so it must not."""
    stream = output.add_stream_from_template(original)
    context: Any = stream.codec_context
    if isinstance(stream, AudioStream) and getattr(context, "initial_padding", 0) > _PRIMING_S * context.rate:
        context.initial_padding = 0
    return stream


class _Copy:
    """Moves packets to the output's clock, and drops those outside the cut."""

    def __init__(self, stream: Stream, cut: Cut) -> None:
        self.stream, self.cut = stream, cut
        self._last_pts: int | None = None
        self._next_pts = 0

    def convert(self, packet: Packet) -> Iterator[Packet]:
        tick, duration = packet.time_base, packet.duration or 0
        pts = self._next_pts if packet.pts is None else packet.pts - round(self.cut.zero / tick)
        self._next_pts = pts + duration
        if self.stream.type == "subtitle":  # one that is showing at either end is shortened
            pts, last = max(pts, 0), min(pts + duration, self.cut.length / tick)
            if self._next_pts < 0 or (duration and last <= pts):
                return
            packet.duration = max(round(last) - pts, 0)
        elif not self._is_needed(packet, pts * tick):
            return
        if pts * tick >= self.cut.length:
            return
        if self._last_pts is not None and pts <= self._last_pts:  # muxers refuse times that do not advance
            if self.stream.type == "audio":
                return
            pts = self._last_pts + (self.stream.container.format.name != "matroska")
        packet.stream = self.stream
        packet.pts = packet.dts = self._last_pts = pts
        yield packet

    def flush(self) -> Iterator[Packet]:
        return iter(())

    def _is_needed(self, packet: Packet, seconds: Fraction) -> bool:
        """MP4 hides sound before 0 with an edit list. Matroska cannot, and would delay the video instead."""
        if self.stream.container.format.name == "matroska" and (self.cut.is_late or packet.is_discard):
            return seconds >= 0
        return seconds >= -_PRIMING_S


class _Sound(_Copy):
    """Decodes, trims to the sample, and encodes."""

    def __init__(self, original: AudioStream, output: OutputContainer, cut: Cut, codec: str) -> None:
        rate, channels = original.codec_context.sample_rate, original.codec_context.channels
        if codec == "aac":
            rate, channels = (
                rate if rate in _AAC_RATES else 48000,
                channels if channels <= _AAC_MAX_CHANNELS else 2,
            )
        stream = output.add_stream(codec, rate, layout=f"{channels}c", time_base=Fraction(1, rate))
        assert isinstance(stream, AudioStream)
        stream.codec_context.bit_rate = _AAC_BITS_PER_CHANNEL_SAMPLE * rate * channels
        super().__init__(stream, cut)
        self._decoder, self._encoder = original.codec_context, stream
        self._graph: av.filter.Graph | None = None
        self._shape: tuple[object, ...] = ()

    def convert(self, packet: Packet) -> Iterator[Packet]:
        if packet.pts is not None:
            seconds = packet.pts * packet.time_base - self.cut.zero
            if not -_SKIP_BEFORE_S - (packet.duration or 0) * packet.time_base < seconds < self.cut.length:
                return
        for frame in self._decoder.decode(packet):
            if (shape := (frame.format.name, frame.layout.name, frame.sample_rate)) != self._shape:
                yield from self._filtered(None)  # broadcasts change between stereo and surround
                self._graph, self._shape = self._trimmer(frame), shape
            if frame.pts is not None:
                self._next_pts = round((frame.pts * packet.time_base - self.cut.zero) * frame.sample_rate)
            frame.pts, frame.time_base = self._next_pts, Fraction(1, frame.sample_rate)
            self._next_pts += frame.samples
            yield from self._filtered(frame)

    def flush(self) -> Iterator[Packet]:
        yield from self._filtered(None)
        yield from self._encoder.encode(None)

    def _trimmer(self, frame: AudioFrame) -> av.filter.Graph:
        """`async` fills gaps with silence and drops overlaps, so that the sound cannot drift."""
        graph, encoder = av.filter.Graph(), self._encoder.codec_context
        tick = Fraction(1, frame.sample_rate)
        end = f":end={float(self.cut.length):.6f}" if self.cut.length < math.inf else ""
        graph.link_nodes(
            graph.add_abuffer(None, frame.sample_rate, frame.format, frame.layout.name, time_base=tick),
            graph.add("aresample", f"async=1:min_hard_comp={_DRIFT_S}"),
            graph.add("aformat", f"f={encoder.format.name}:r={encoder.sample_rate}:cl={encoder.layout.name}"),
            graph.add("atrim", f"start=0{end}"),
            graph.add("abuffersink"),
        ).configure()
        return graph

    def _filtered(self, frame: AudioFrame | None) -> Iterator[Packet]:
        if self._graph is None:
            return
        with suppress(BlockingIOError, EOFError):
            self._graph.push(frame)
            while isinstance(trimmed := self._graph.pull(), AudioFrame):
                for packet in self._encoder.encode(trimmed):
                    if self._last_pts is None or (packet.pts or 0) > self._last_pts:
                        self._last_pts = packet.pts
                        yield packet


class _Text(_Copy):
    """Converts text subtitles to the container's own kind."""

    def __init__(self, original: SubtitleStream, output: OutputContainer, cut: Cut) -> None:
        stream = output.add_stream("subrip" if output.format.name == "matroska" else "mov_text")
        super().__init__(stream, cut)
        self._decoder, self._encoder = original.codec_context, stream.codec_context
        self._decoder.open()
        self._encoder.subtitle_header = self._decoder.subtitle_header
        self._encoder.time_base = stream.time_base = Fraction(1, 1000)

    def convert(self, packet: Packet) -> Iterator[Packet]:
        if subtitles := self._decoder.decode2(packet):
            text = self._encoder.encode_subtitle(subtitles)
            text.time_base, text.pts, text.duration = packet.time_base, packet.pts, packet.duration
            yield from super().convert(text)
