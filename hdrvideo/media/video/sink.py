"""Writing video: frames are encoded to a draft, which a remux completes with sound and HDR metadata."""

import logging
import math
import os
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from av import Packet, VideoStream
from av.container import OutputContainer
from av.video.reformatter import ColorRange

from hdrvideo.colour.signals import HDR_FORMATS, SDR8, SDR16, PixelFormat
from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Frame
from hdrvideo.media import names
from hdrvideo.media.base import Seconds, Sink, Source
from hdrvideo.media.encoding import CODECS, Encoding
from hdrvideo.media.video import ffmpeg, hdr10
from hdrvideo.media.video.join import MUXERS, Part, remux
from hdrvideo.media.video.pixels import frame_from_rgb
from hdrvideo.paths import draft_beside, writing

log = logging.getLogger(__name__)

_TAGS = {"sdr": (1, 1, 1), "pq": (9, 16, 9), "hlg": (9, 18, 9)}  # ITU-T H.273 primaries, transfer, matrix
_LIVE_KEYFRAME_S = 2
_FRAGMENTED = {"movflags": "empty_moov+default_base_moof", "frag_duration": "500000", "flush_packets": "1"}
_CLUSTERED = {"cluster_time_limit": "500", "flush_packets": "1"}


class VideoSink(Sink):
    """A live recording's draft is the output itself, in pieces that each reach the disk as they end."""

    def __init__(
        self,
        path: Path,
        encoding: Encoding,
        rate: Fraction,
        source: Source | None,
        *,
        start: Seconds | None,
        end: Seconds | None,
        live: bool,
        segment: bool,
    ) -> None:
        self._codec = CODECS[encoding.codec_name]
        super().__init__(path, _pixel_format(encoding), live=live)
        self._encoding, self._rate, self._source = encoding, rate, source
        self._start, self._end, self._segment = start, end, segment
        self._aspect = source.pixel_aspect if source else Fraction(1)
        self._tick = _tick(source.time_base if source else 1 / rate)
        self._levels = hdr10.LightLevels(encoding.peak_nits) if encoding.transfer == "pq" else None
        self._durations: dict[int, int] = {}  # by time, of the frames that the encoder holds
        self._last_pts = -1
        self._open_draft = ExitStack()

    def _write(self, frame: Frame) -> None:
        with writing(self.path, av.FFmpegError):
            if not self.count:
                self._begin(frame)
            tags = _TAGS[self._encoding.transfer]
            picture = frame_from_rgb(frame.pixels, self._stream.format.name, matrix=tags[2])
            picture.color_primaries, picture.color_trc, picture.colorspace = tags
            picture.color_range, picture.time_base = ColorRange.MPEG, self._tick
            pts = max(round((frame.time - self._first_time) / self._tick), self._last_pts + 1)
            picture.pts = self._last_pts = pts
            self._durations[pts] = max(round((frame.duration or 1 / self._rate) / self._tick), 1)
            if self._levels:
                self._levels = self._levels.including(hdr10.measure(frame.pixels))
            self._mux(self._stream.encode(picture))

    def _finish(self) -> None:
        with writing(self.path, av.FFmpegError), self._open_draft:
            packets = self._stream.encode(None)
            if self.count <= 2:  # too few to reorder, and x265 leaves their decoding times unset
                for packet in packets:
                    packet.dts = packet.pts
            self._mux(packets)
        part = Part(self._draft, self._first_time, self._levels, self._rate, self._aspect)
        if self._segment:
            remux([part], self.path, muxer=self._codec.draft_muxer, as_segment=True)
        else:
            remux([part], self.path, source=self._source, start=self._start, end=self._end)

    def _mux(self, packets: list[Packet]) -> None:
        for packet in packets:
            packet.duration = self._durations.pop(packet.pts or 0, 0)
            self._container.mux(packet)

    def _begin(self, frame: Frame) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._draft, self._first_time = draft_beside(self.path), Fraction(frame.time)
        self._cleanup.callback(self._draft.unlink, missing_ok=True)
        self._cleanup.push(self._open_draft)
        muxer = MUXERS[names.ending(self.path)] if self.live else self._codec.draft_muxer
        options = {} if not self.live else _CLUSTERED if muxer == "matroska" else _FRAGMENTED
        self._container = self._open_draft.enter_context(ffmpeg.open_output(self._draft, muxer, options))
        self._stream = self._add_stream(self._container, frame.pixels.shape[1], frame.pixels.shape[0])
        if self.live:  # only now that the encoder has started is an older file given up
            self._container.start_encoding()
            self._draft = self._draft.replace(self.path)

    def _add_stream(self, container: OutputContainer, width: int, height: int) -> VideoStream:
        codec, encoding = self._codec, self._encoding
        os.environ.setdefault("SVT_LOG", "0")  # SVT-AV1 has no other way to be told to keep quiet
        is_odd = width % 2 or height % 2
        name = (codec.odd_encoder or codec.encoder) if is_odd else codec.encoder
        stream = container.add_stream(name, self._rate, self._options(), time_base=self._tick)
        assert isinstance(stream, VideoStream)
        chroma = codec.odd_chroma if is_odd else codec.chroma
        if chroma != codec.chroma:
            log.info(
                "Writing 4:4:4 colour to keep the odd size %dx%d; not every player shows it.", width, height
            )
        encoder = stream.codec_context
        encoder.width, encoder.height, encoder.pix_fmt = width, height, _layout(encoding, chroma)
        encoder.color_primaries, encoder.color_trc, encoder.colorspace = _TAGS[encoding.transfer]
        encoder.color_range, encoder.sample_aspect_ratio = ColorRange.MPEG, self._aspect
        encoder.thread_type = "SLICE" if self.live else "AUTO"
        if encoding.codec_name == "hevc" and container.format.name != "matroska":
            encoder.codec_tag = "hvc1"
        try:
            encoder.open()
        except av.FFmpegError as error:
            raise HdrVideoError(
                f"cannot write {self.path}: {encoding.codec_name} does not take {width}x{height} frames at "
                f"{float(self._rate):g} a second ({error.strerror}); try another --codec"
            ) from error
        return stream

    def _options(self) -> dict[str, str]:
        codec, encoding = self._codec, self._encoding
        options = {"chroma_sample_location": "left"} | codec.options
        if codec.preset is not None:
            options["preset"] = codec.presets[encoding.preset or codec.preset]
            quality = codec.quality if encoding.quality is None else encoding.quality
            options["crf"] = f"{quality:.0f}" if encoding.codec == "av1" else f"{quality:g}"
        if self.live:
            options = {"g": str(math.ceil(_LIVE_KEYFRAME_S * self._rate))} | options | codec.live_options
        return options


def warm_up(encoding: Encoding) -> None:
    """Compile what a sink will need, which would otherwise hold up its first frame for seconds."""
    pixels = np.zeros((16, 16, 3), _pixel_format(encoding).dtype)
    frame_from_rgb(pixels, _layout(encoding, "420"), matrix=1)
    if encoding.transfer == "pq":
        hdr10.measure(pixels)


def _layout(encoding: Encoding, chroma: str) -> str:
    is_deep = encoding.transfer != "sdr" or CODECS[encoding.codec_name].sdr_bits > 8
    return f"yuv{chroma}p{'10le' * is_deep}"


def _pixel_format(encoding: Encoding) -> PixelFormat:
    return HDR_FORMATS.get(encoding.transfer, SDR16 if encoding.codec == "prores" else SDR8)


def _tick(time_base: Fraction) -> Fraction:
    """A clock that holds multiples of `time_base` exactly, and any other time to 1/60000 s or better."""
    per_second = time_base.denominator
    return Fraction(1, per_second * math.ceil(60_000 / per_second) if per_second <= 10**7 else 90_000)
