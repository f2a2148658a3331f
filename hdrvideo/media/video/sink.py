"""Writing video: to a draft that a remux completes, to a recording that is always playable, or to a pipe."""

import errno
import os
import sys
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import av
import numpy as np
from av import Packet

from hdrvideo.colour.signals import HDR_FORMATS, SDR8, SDR16, PixelFormat
from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Frame
from hdrvideo.media import names
from hdrvideo.media.base import Seconds, Sink, Source
from hdrvideo.media.encoding import CODECS, Encoding
from hdrvideo.media.video import hdr10
from hdrvideo.media.video.encoder import Encoder, layout_of
from hdrvideo.media.video.join import Part, remux, remux_segment
from hdrvideo.media.video.muxer import MUXERS, Carried, VideoTrack, carried_from, open_muxer
from hdrvideo.media.video.pixels import frame_from_rgb
from hdrvideo.media.video.source import open_video
from hdrvideo.media.video.tags import Tags
from hdrvideo.paths import draft_beside, writing

# Times are in microseconds, but for the cluster's. A recording reaches the disk in half-second pieces, and
# a pipe is sent each frame. Neither waits longer than that for a sparse track, such as subtitles.
_PROMPT = {"flush_packets": "1", "max_interleave_delta": "500000"}
_FRAGMENTED = _PROMPT | {"movflags": "delay_moov+default_base_moof", "frag_duration": "500000"}
_CLUSTERED = _PROMPT | {"cluster_time_limit": "500"}
_PIPED = _PROMPT | {"cluster_size_limit": "0"}


def open_video_sink(
    path: Path,
    encoding: Encoding,
    rate: Fraction,
    source: Source | None,
    *,
    start: Seconds | None,
    end: Seconds | None,
    live: bool,
    segment: bool,
) -> Sink:
    """What comes from a pipe cannot be read again, so it is kept as a live recording is."""
    is_recording = live or bool(source and source.is_stream)
    if names.is_stream(path):
        return _Pipe(Path("standard output"), encoding, rate, source, start, end, live=is_recording)
    kind = _Recording if is_recording else _Segment if segment else _File
    return kind(path, encoding, rate, source, start, end, live=is_recording)


class VideoSink(Sink):
    """Encodes frames. Subclasses say where the packets go, and what is left to do after the last."""

    _reorders = True

    def __init__(
        self,
        path: Path,
        encoding: Encoding,
        rate: Fraction,
        source: Source | None,
        start: Seconds | None,
        end: Seconds | None,
        *,
        live: bool,
    ) -> None:
        super().__init__(path, _pixel_format(encoding), live=live)
        self._encoding, self._rate, self._source, self._start, self._end = encoding, rate, source, start, end
        self._aspect = source.pixel_aspect if source else Fraction(1)
        self._levels = hdr10.LightLevels(encoding.peak_nits) if encoding.transfer == "pq" else None
        self._output = ExitStack()
        self._write_packet: Callable[[Packet], None] | None = None

    def _write(self, frame: Frame) -> None:
        with writing(self.path, av.FFmpegError):
            if not self.count:
                self._begin(frame)
            picture = frame_from_rgb(frame.pixels, self._encoder.layout, self._encoder.matrix)
            self._measure(frame)
            self._mux(self._encoder.encode(picture, frame.time - self._carried.zero, frame.duration))

    def _finish(self) -> None:
        with writing(self.path, av.FFmpegError), self._output:
            self._mux(self._encoder.flush())

    def _begin(self, frame: Frame) -> None:
        self._encoder = Encoder(
            self.path,
            self._encoding,
            (frame.pixels.shape[1], frame.pixels.shape[0]),
            self._rate,
            time_base=self._source.time_base if self._source else 1 / self._rate,
            pixel_aspect=self._aspect,
            low_latency=self.live and self._source is None,  # a camera
            reorders=self._reorders,
        )
        self._cleanup.callback(self._encoder.close)
        self._cleanup.push(self._output)
        self._carried = self._carry(Fraction(frame.time))

    def _measure(self, frame: Frame) -> None:
        if self._levels:
            self._levels = self._levels.including(hdr10.measure(frame.pixels))

    def _mux(self, packets: list[Packet]) -> None:
        for packet in packets:
            if self._write_packet is None:
                self._write_packet = self._open(VideoTrack(packet, self._rate, self._aspect))
            self._write_packet(packet)

    def _carry(self, first_time: Fraction) -> Carried:
        strip = self._encoding.strip_metadata
        return self._output.enter_context(
            carried_from(self._source, first_time, self._start, self._end, strip=strip, is_streamed=True)
        )

    @abstractmethod
    def _open(self, video: VideoTrack) -> Callable[[Packet], None]: ...


class _File(VideoSink):
    """The pictures alone go to a draft, since the HDR10 metadata is known only after the last."""

    def _carry(self, first_time: Fraction) -> Carried:
        return Carried(first_time)

    def _open(self, video: VideoTrack) -> Callable[[Packet], None]:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._draft = draft_beside(self.path)
        self._cleanup.callback(self._draft.unlink, missing_ok=True)
        self._cleanup.push(self._output)  # again, to come first: Windows cannot delete an open file
        muxer = CODECS[self._encoding.codec_name].draft_muxer
        return self._output.enter_context(open_muxer(self._draft, muxer, {}, video, self._carried))

    def _finish(self) -> None:
        super()._finish()
        self._complete(Part(self._draft, self._carried.zero, self._levels, self._rate, self._aspect))

    def _complete(self, part: Part) -> None:
        strip = self._encoding.strip_metadata
        remux([part], self.path, source=self._source, start=self._start, end=self._end, strip=strip)


class _Segment(_File):
    def _complete(self, part: Part) -> None:
        remux_segment(part, self.path, CODECS[self._encoding.codec_name].draft_muxer)


class _Recording(VideoSink):
    """Written under its own name, in pieces that each reach the disk as they end, and indexed afterwards."""

    _reorders = False  # pieces do not keep the times of B-frames well enough to be joined again

    def __exit__(self, failure: type[BaseException] | None, error: BaseException | None, *_: object) -> None:
        self._stopped = error is not None  # then the sound has been read further than the picture
        super().__exit__(failure, error)

    def _write(self, frame: Frame) -> None:
        super()._write(frame)
        self._length = frame.time + (frame.duration or 1 / self._rate) - self._carried.zero
        if not self.count:
            self._first_time = frame.time - self._carried.zero

    def _open(self, video: VideoTrack) -> Callable[[Packet], None]:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self.path.unlink(missing_ok=True)  # only now that the encoder works is an older file given up
        muxer = MUXERS[names.ending(self.path)]
        options = _CLUSTERED if muxer == "matroska" else _FRAGMENTED
        untagged = replace(self._carried, tags=Tags())
        write = self._output.enter_context(open_muxer(self.path, muxer, options, video, untagged))
        return self._output.enter_context(_without_gaps(write))

    def _finish(self) -> None:
        super()._finish()
        tags = self._carried.tags.cut(self._first_time, self._length, self._rate)
        recorded = replace(open_video(self.path, None), tags=tags, rate=self._rate)
        part = Part(self.path, Fraction(0), self._levels, self._rate, self._aspect)
        remux(
            [part], self.path, source=recorded, end=self._length - self._first_time if self._stopped else None
        )


class _Pipe(VideoSink):
    """Matroska on standard output. Raises BrokenPipeError once the reader has gone.

    The muxer writes to memory, because FFmpeg would swallow a Ctrl-C while it waited for the reader.
    """

    def _write(self, frame: Frame) -> None:
        super()._write(frame)
        self._send()

    def _finish(self) -> None:
        super()._finish()
        self._send()

    def _begin(self, frame: Frame) -> None:
        self._unsent: list[bytes] = []
        super()._begin(frame)

    def _measure(self, frame: Frame) -> None:
        """The header has gone before the frames are seen, so MaxCLL and MaxFALL stay unknown."""

    def _open(self, video: VideoTrack) -> Callable[[Packet], None]:
        memory, video = SimpleNamespace(write=self._unsent.append), replace(video, levels=self._levels)
        return self._output.enter_context(open_muxer(memory, "matroska", _PIPED, video, self._carried))

    def _send(self) -> None:
        data = memoryview(b"".join(self._unsent))
        self._unsent.clear()
        try:
            while data:
                data = data[os.write(sys.stdout.fileno(), data) :]
        except OSError as error:
            if isinstance(error, ConnectionError) or (
                sys.platform == "win32" and error.errno == errno.EINVAL
            ):
                raise BrokenPipeError(errno.EPIPE, "standard output was closed") from error
            raise HdrVideoError(f"cannot write {self.path}: {error.strerror}") from error


@contextmanager
def _without_gaps(write: Callable[[Packet], None]) -> Iterator[Callable[[Packet], None]]:
    """Make each packet last until the next. MP4 starts a piece where the one before ends, early or not."""
    held: list[Packet] = []

    def hold(packet: Packet) -> None:
        if held:
            held[0].duration = (packet.pts or 0) - (held[0].pts or 0)
            write(held.pop())
        held.append(packet)

    yield hold
    write(held.pop())


def warm_up(encoding: Encoding) -> None:
    """Compile what a sink will need, which would otherwise hold up its first frame for seconds."""
    pixels = np.zeros((16, 16, 3), _pixel_format(encoding).dtype)
    frame_from_rgb(pixels, layout_of(encoding, "420"), matrix=1)
    if encoding.transfer == "pq":
        hdr10.measure(pixels)


def _pixel_format(encoding: Encoding) -> PixelFormat:
    return HDR_FORMATS.get(encoding.transfer, SDR16 if encoding.codec == "prores" else SDR8)
