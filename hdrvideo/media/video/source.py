"""Reading video: choosing the track, seeking exactly, keeping time, and carrying on past damage."""

import logging
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import chain, pairwise
from pathlib import Path

import av
from av import VideoFrame, VideoStream
from av.container import InputContainer
from av.stream import Discard, Disposition

from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Frame
from hdrvideo.media.base import DEFAULT_RATE, Seconds, Source, exact, time_range
from hdrvideo.media.frames import SIZE_LIMIT, Orientation, check_size
from hdrvideo.media.video import pixels
from hdrvideo.media.video.ffmpeg import DECODER_OPTIONS, open_input

log = logging.getLogger(__name__)

_SEEK_MARGINS_S = (0, 1, 4, 16)  # files without an index land late, and open GOPs lose their first frames
_CLOCK_RESET_S = 1  # a longer step back is a new recording joined on; a shorter one is a glitch
_LEAST_STEP_S = Fraction(1, 1000)
_WARNING_GAP_S = 5
_SHORTFALL_S = Fraction(1, 2)  # how far before its stated end a sound file's last frame may end


@dataclass(frozen=True, kw_only=True)
class VideoSource(Source):
    track: int
    orientation: Orientation
    matrix: int
    deep: bool
    centred_chroma: bool
    seekable: bool  # bare streams and MPEG program streams do not give every frame a time

    def frames(
        self, start: Seconds | None = None, end: Seconds | None = None
    ) -> Generator[Frame, None, None]:
        start, end = time_range(start, end)
        width, height = self.orientation.size(self.width, self.height)
        with closing(self._decoded_from(start)) as decoded:
            for frame, time, duration in _deinterlaced(decoded):
                if time >= end:
                    return
                if time >= start:
                    rgb = pixels.rgb_from_frame(
                        frame,
                        width,
                        height,
                        matrix=self.matrix,
                        deep=self.deep,
                        centred_chroma=self.centred_chroma,
                    )
                    yield Frame(self.orientation.upright(rgb), time, duration, colour=self.colour)

    def _decoded_from(self, start: Fraction) -> Generator["_Timed", None, None]:
        """Frames from `start` or earlier; strictly earlier if interlaced, which needs the frame before."""
        targets = [start - margin for margin in _SEEK_MARGINS_S if margin < start]
        for target in targets if targets and self.seekable and not self._clock_restarts else ():
            with closing(self._decoded(target)) as frames:
                first = next(frames, None)
                if first and (first[1] < start or (first[1] == start and not first[0].interlaced_frame)):
                    yield from chain([first], frames)
                    return
        yield from self._decoded(None)

    @cached_property
    def _clock_restarts(self) -> bool:
        """Transport streams can be joined end to end, and then a time no longer names one place."""
        with open_input(self.path) as container, suppress(av.FFmpegError):
            if container.format.name == "mpegts":
                stamps = (p.dts for p in container.demux(container.streams[self.track]) if p.dts is not None)
                return any(later < earlier for earlier, later in pairwise(stamps))
        return False

    def _decoded(self, target: Fraction | None) -> Generator["_Timed", None, None]:
        with open_input(self.path) as container:
            stream = container.streams[self.track]
            assert isinstance(stream, VideoStream)
            stream.codec_context.thread_type = "AUTO"
            if target is not None:
                try:
                    container.seek(int((self.origin + target) / self.time_base), stream=stream)
                except av.FFmpegError:
                    return
            yield from self._timed(container, stream, sought=target is not None)

    def _timed(self, container: InputContainer, stream: VideoStream, *, sought: bool) -> Iterator["_Timed"]:
        """Give each frame a time later than the last one's, and report damage by that time."""
        origin, last, expected, quiet_until = self.origin, None, Fraction(0), Fraction(0)
        for frame in _decode(container, stream):
            if sought and last is None and (frame is None or _stamp(container, frame) is None):
                continue  # what follows a seek need not be whole
            if frame is not None:
                stamp = _stamp(container, frame)
                time = expected if stamp is None else stamp * self.time_base - origin
                if last is not None and time < last - _CLOCK_RESET_S:
                    origin, time = origin + time - expected, expected
                elif last is not None and time <= last:
                    time = last + _LEAST_STEP_S
                duration = frame.duration * self.time_base
                if stamp is None or duration <= 0:
                    duration = 1 / self.rate
                last, expected = time, time + duration
                yield frame, time, duration
            if (frame is None or frame.is_corrupt) and expected >= quiet_until:
                log.warning("%s is damaged near %.2f s; using what can be decoded.", self.path, last or 0)
                quiet_until = expected + _WARNING_GAP_S
        stated = _stated_end(stream)
        if last is not None and stated and self.origin + expected < stated - max(_SHORTFALL_S, 2 / self.rate):
            log.warning("%s is cut short at %.2f s of %.2f s.", self.path, expected, stated - self.origin)


_Timed = tuple[VideoFrame, Fraction, Fraction]


def open_video(path: Path, rate: Fraction | None) -> VideoSource:
    """Decodes one frame, because rotation and colour tags are reported with frames."""
    with open_input(path) as container:
        stream = _main_track(path, container)
        if stream.width or stream.height:
            check_size(path, stream.width, stream.height)
        first = next(filter(None, _decode(container, stream)), None)
        if first is None:
            raise HdrVideoError(f"cannot read {path}: no frame decodes; it is damaged, or past {SIZE_LIMIT}")
        check_size(path, first.width, first.height)
        if (matrix := pixels.matrix_of(first)) is None:
            raise HdrVideoError(f"cannot read {path}: convert its colour matrix to BT.709 or BT.2020 first")
        stamp, time_base = _stamp(container, first), stream.time_base or 1 / DEFAULT_RATE
        if stamp is None:  # a bare stream, whose average rate is only FFmpeg's default
            rate = rate or stream.codec_context.framerate
        elif own_rate := _average_rate(stream, first.duration * time_base):
            if rate and rate != own_rate:
                log.warning("Ignoring --rate: the frames of %s have times of their own.", path)
            rate = own_rate
        origin, orientation = (stamp or 0) * time_base, pixels.orientation_of(first)
        width, height = orientation.size(first.width, first.height)
        aspect = stream.sample_aspect_ratio or Fraction(1)
        end = _stated_end(stream) or _file_end(container)
        is_still = container.format.name == "image2" or container.format.name.endswith("_pipe")
        return VideoSource(
            path=path,
            files=(path,),
            width=width,
            height=height,
            rate=exact(rate or DEFAULT_RATE),
            count=1 if is_still else _count(container, stream),
            duration=end - origin if end else None,
            transfer="srgb" if is_still else pixels.transfer_of(first),
            primaries=pixels.primaries_of(first),
            is_still=is_still,
            pixel_aspect=1 / aspect if orientation.transpose else aspect,
            time_base=time_base,
            origin=origin,
            track=stream.index,
            orientation=orientation,
            matrix=matrix,
            deep=pixels.is_deep(first.format),
            centred_chroma=stream.codec_context.name in ("mjpeg", "mpeg1video"),
            seekable=stamp is not None and container.format.name != "mpeg",
        )


def _main_track(path: Path, container: InputContainer) -> VideoStream:
    """The first default track that moves: phones add stills as further tracks, and players cover art."""
    extras = Disposition.attached_pic | Disposition.timed_thumbnails
    tracks = [stream for stream in container.streams.video if not stream.disposition & extras]
    if not tracks:
        raise HdrVideoError(f"cannot read {path}: it has no video track")
    if not (tracks := [stream for stream in tracks if stream.codec_context is not None]):
        raise HdrVideoError(f"cannot read {path}: its video codec is not known; convert it to H.264 first")
    return max(
        tracks, key=lambda stream: (stream.frames != 1, bool(stream.disposition & Disposition.default))
    )


def _decode(container: InputContainer, stream: VideoStream) -> Iterator[VideoFrame | None]:
    """Every frame that can be had, and None wherever something could not."""
    for other in container.streams:
        other.discard = Discard.default if other is stream else Discard.all
    decoder = stream.codec_context
    decoder.options = dict(DECODER_OPTIONS)
    try:
        for packet in container.demux(stream):
            if packet.is_corrupt and container.format.name != "mpegts":
                yield None  # the file ends inside it, and an error now would lose the frames still in hand
                continue
            try:
                frames = decoder.decode(packet) if packet.size else []
            except av.FFmpegError:
                yield None
            else:
                yield from frames
    except av.FFmpegError:
        yield None
    try:
        yield from decoder.decode(None)
    except av.FFmpegError:
        yield None


def _deinterlaced(frames: Iterator[_Timed]) -> Iterator[_Timed]:
    """One whole frame for each that comes in. Progressive video never meets the filter."""
    for first in frames:
        if first[0].interlaced_frame:
            break
        yield first
    else:
        return
    graph = av.filter.Graph()
    shape = first[0].width, first[0].height, first[0].format.name
    graph.link_nodes(
        graph.add_buffer(width=shape[0], height=shape[1], format=first[0].format, time_base=_LEAST_STEP_S),
        graph.add("bwdif", "mode=send_frame:deint=interlaced"),
        graph.add("buffersink"),
    ).configure()
    waiting: list[_Timed] = []
    for timed in chain([first], frames, [None]):
        waiting += [timed] if timed else []
        graph.vpush(timed[0].reformat(*shape) if timed else None)
        with suppress(BlockingIOError, EOFError):
            while True:
                yield graph.vpull(), *waiting.pop(0)[1:]


def _stamp(container: InputContainer, frame: VideoFrame) -> int | None:
    """AVI stores no presentation times, and FFmpeg's guesses at them are out of order with B-frames."""
    return frame.dts if container.format.name == "avi" else frame.pts


def _average_rate(stream: VideoStream, first_duration: Fraction) -> Fraction | None:
    """Some formats, DV among them, report the rate of their clock instead."""
    rate = stream.average_rate or stream.guessed_rate
    return 1 / first_duration if rate and rate > 1000 and rate * first_duration > 100 else rate


def _count(container: InputContainer, stream: VideoStream) -> int | None:
    if "mov" in container.format.name and stream.frames:  # an edit list can hide some of those stored
        return sum(not entry.is_discard for entry in stream.index_entries) or None
    return stream.frames or None


def _stated_end(stream: VideoStream) -> Fraction | None:
    """When the header says that the track ends, on the file's clock. Matroska says so in a tag."""
    with suppress(ValueError, ZeroDivisionError):
        hours, minutes, seconds = stream.metadata.get("DURATION", "").split(":")
        return 3600 * int(hours) + 60 * int(minutes) + exact(float(seconds))
    if stream.duration and stream.time_base:
        return ((stream.start_time or 0) + stream.duration) * stream.time_base
    return None


def _file_end(container: InputContainer) -> Fraction | None:
    return Fraction(container.duration, av.time_base) if container.duration else None
