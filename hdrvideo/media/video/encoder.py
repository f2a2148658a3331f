"""A video encoder, set up from an `Encoding`. It belongs to no file, so a refusal leaves none touched."""

import logging
import math
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import av
from av import Packet, VideoFrame, VideoStream
from av.codec.context import Flags
from av.video.reformatter import ColorRange

from hdrvideo.errors import HdrVideoError
from hdrvideo.media.encoding import CODECS, Encoding

log = logging.getLogger(__name__)

_COLOUR_TAGS = {"sdr": (1, 1, 1), "pq": (9, 16, 9), "hlg": (9, 18, 9)}  # H.273 primaries, transfer, matrix
_LIVE_KEYFRAME_S = 2  # the longest that a viewer who joins late waits for a picture
_NICENESS = 5  # a third of the usual share of a busy core
_LEAST_CLOCK_HZ = 60_000  # holds the usual frame rates exactly, 30000/1001 among them
_MAX_CLOCK_HZ, _MPEG_CLOCK_HZ = 10**7, 90_000  # a faster clock than the first overflows MP4's durations


class Encoder:
    """`name` is for messages. With `low_latency` it holds back as few frames as it can."""

    def __init__(
        self,
        name: Path | str,
        encoding: Encoding,
        size: tuple[int, int],
        rate: Fraction,
        *,
        time_base: Fraction,
        pixel_aspect: Fraction,
        low_latency: bool,
        reorders: bool,
    ) -> None:
        codec, (width, height) = CODECS[encoding.codec_name], size
        is_odd = width % 2 or height % 2
        chroma = codec.odd_chroma if is_odd else codec.chroma
        if chroma != codec.chroma:
            log.info("Writing 4:4:4 colour to keep the odd size %dx%d; not every player shows it.", *size)
        self.layout, self.matrix = layout_of(encoding, chroma), _COLOUR_TAGS[encoding.transfer][2]
        self._colour_tags, self._rate, self._tick = _COLOUR_TAGS[encoding.transfer], rate, _tick(time_base)
        self._durations: dict[int, int] = {}  # by time, of the frames that the encoder holds
        self._count, self._last_pts = 0, -1
        os.environ.setdefault("SVT_LOG", "0")  # SVT-AV1 has no other way to be told to keep quiet
        # A muxer that writes nothing, because only a stream can be the template for another.
        self._nowhere = av.open(os.devnull, "w", format="null")
        library = (codec.odd_encoder or codec.encoder) if is_odd else codec.encoder
        stream = self._nowhere.add_stream(
            library, rate, _options(encoding, rate, low_latency), time_base=self._tick
        )
        assert isinstance(stream, VideoStream)
        self._stream, context = stream, stream.codec_context
        context.width, context.height, context.pix_fmt = width, height, self.layout
        context.color_primaries, context.color_trc, context.colorspace = self._colour_tags
        context.color_range, context.sample_aspect_ratio = ColorRange.MPEG, pixel_aspect
        context.thread_type = "SLICE" if low_latency else "AUTO"
        if not reorders:
            context.max_b_frames = 0
        context.flags |= Flags.global_header
        try:
            if low_latency:
                self._nowhere.start_encoding()
            else:
                _with_low_priority(self._nowhere.start_encoding)
        except av.FFmpegError as error:
            raise HdrVideoError(
                f"cannot write {name}: {encoding.codec_name} does not take {width}x{height} frames at "
                f"{float(rate):g} a second ({error.strerror}); try another --codec"
            ) from error

    def encode(self, picture: VideoFrame, time: Fraction, duration: Fraction | None) -> list[Packet]:
        picture.color_primaries, picture.color_trc, picture.colorspace = self._colour_tags
        picture.color_range, picture.time_base = ColorRange.MPEG, self._tick
        picture.pts = self._last_pts = max(round(time / self._tick), self._last_pts + 1)
        self._durations[self._last_pts] = max(round((duration or 1 / self._rate) / self._tick), 1)
        self._count += 1
        return self._with_durations(self._stream.encode(picture))

    def flush(self) -> list[Packet]:
        packets = self._stream.encode(None)
        if self._count <= 2:  # too few to reorder, and x265 leaves their decoding times unset
            for packet in packets:
                packet.dts = packet.pts
        return self._with_durations(packets)

    def close(self) -> None:
        self._nowhere.close()

    def _with_durations(self, packets: list[Packet]) -> list[Packet]:
        for packet in packets:
            packet.duration = self._durations.pop(packet.pts or 0, 0)
        return packets


def layout_of(encoding: Encoding, chroma: str) -> str:
    is_deep = encoding.transfer != "sdr" or CODECS[encoding.codec_name].sdr_bits > 8
    return f"yuv{chroma}p{'10le' * is_deep}"


def _with_low_priority(start: Callable[[], object]) -> None:
    """For an encoder's threads, which would take the cores from the thread that feeds them, and run dry.

    Only Linux has a priority for each thread, which new threads inherit and which cannot be raised again.
    """

    def lowered() -> None:
        if sys.platform == "linux":
            with suppress(OSError):
                os.nice(_NICENESS)
        start()

    with ThreadPoolExecutor(1) as thread:
        thread.submit(lowered).result()


def _options(encoding: Encoding, rate: Fraction, low_latency: bool) -> dict[str, str]:
    codec = CODECS[encoding.codec_name]
    options = {"chroma_sample_location": "left"} | codec.options
    if codec.preset is not None:
        options["preset"] = codec.presets[encoding.preset or codec.preset]
        quality = codec.quality if encoding.quality is None else encoding.quality
        options["crf"] = f"{quality:.0f}" if encoding.codec == "av1" else f"{quality:g}"
    if low_latency:
        options = {"g": str(math.ceil(_LIVE_KEYFRAME_S * rate))} | options | codec.live_options
    return options


def _tick(time_base: Fraction) -> Fraction:
    """A clock that holds multiples of `time_base` exactly, and any other time to 1/60000 s or better."""
    hertz = time_base.denominator
    return Fraction(
        1, hertz * math.ceil(_LEAST_CLOCK_HZ / hertz) if hertz <= _MAX_CLOCK_HZ else _MPEG_CLOCK_HZ
    )
