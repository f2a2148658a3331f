"""Reading a video file: what its headers say, seeking exactly, and keeping time."""

import logging
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import chain, islice, pairwise, takewhile
from pathlib import Path

import av
from av import Packet, VideoFrame, VideoStream
from av.container import InputContainer
from av.stream import Stream

from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Frame
from hdrvideo.media.base import DEFAULT_RATE, Seconds, Source, exact, time_range
from hdrvideo.media.frames import SIZE_LIMIT, Orientation, check_size
from hdrvideo.media.video import decoding, hdr10, pixels
from hdrvideo.media.video.decoding import Timed, timestamp
from hdrvideo.media.video.ffmpeg import fraction, matroska_header, open_input
from hdrvideo.media.video.tags import Tags, read_tags
from hdrvideo.media.video.tracks import OtherTracks, read_other_tracks
from hdrvideo.media.video.ycbcr import Siting

log = logging.getLogger(__name__)

_SEEK_MARGINS_S = (0, 1, 4, 16)  # files without an index land late, and open GOPs lose their first frames
_CLOCK_RESET_S = 1  # a longer step back is a new recording joined on; a shorter one is a glitch
_LEAST_STEP_S = Fraction(1, 1000)  # between frames: Matroska's clock cannot tell closer ones apart
_WARNING_GAP_S = 5  # one damaged packet spoils frames until the next keyframe, which needs one warning
_SHORTFALL_S = Fraction(1, 2)  # how far before its stated end an intact file's last frame may end
_CLOCK_RATE_HZ = 1000  # a stated frame rate above this may be the rate of the file's clock
_CLOCK_TICKS_A_FRAME = 100  # and it is, if the first frame lasts for more of its periods than this


@dataclass(frozen=True, kw_only=True)
class VideoSource(Source):
    track: int
    orientation: Orientation
    matrix: int
    deep: bool  # more than 8 bits
    siting: Siting
    seekable: bool  # bare streams and MPEG program streams do not give every frame a time
    tags: Tags

    def frames(
        self, start: Seconds | None = None, end: Seconds | None = None
    ) -> Generator[Frame, None, None]:
        start, end = time_range(start, end)
        with closing(self._decoded_from(start)) as decoded:
            for timed in takewhile(lambda timed: timed.time < end, decoding.deinterlaced(decoded)):
                if timed.time >= start:
                    yield self._in_rgb(timed)

    def bursts(self, starts: Iterable[Fraction], length: int) -> Generator[Iterator[Frame], None, None]:
        """Decoding goes on from one to the next, unless a key frame lets it skip."""
        with ExitStack() as stack:
            reached = None
            for start in starts:
                if reached is None or start < reached or self.key_frame_before(start) > reached:
                    stack.close()
                    decoded = decoding.deinterlaced(stack.enter_context(closing(self._decoded_from(start))))
                yield map(self._in_rgb, islice((timed for timed in decoded if timed.time >= start), length))
                reached = start + length / self.rate

    def count_before(self, time: Fraction) -> int:
        """By decoding, since an index also lists frames that are hidden or damaged."""
        with closing(self._decoded(None)) as frames:
            return sum(1 for _ in takewhile(lambda timed: timed.time < time, frames))

    @contextmanager
    def other_tracks(self) -> Iterator[OtherTracks]:
        with open_input(self.path) as container:
            yield read_other_tracks(self.path, container)

    def timed(
        self, container: InputContainer, frames: Iterable[VideoFrame | None], *, sought: bool = False
    ) -> Iterator[Timed]:
        """Give each frame a time later than the last one's, and report damage by that time."""
        origin, last, expected, quiet_until = self.origin, None, Fraction(0), Fraction(0)
        for frame in frames:
            if sought and last is None and (frame is None or timestamp(container, frame) is None):
                continue  # what follows a seek need not be whole
            if frame is not None:
                stamp = timestamp(container, frame)
                time = expected if stamp is None else stamp * self.time_base - origin
                if last is not None and time < last - _CLOCK_RESET_S:
                    origin, time = origin + time - expected, expected
                elif last is not None and time <= last:
                    time = last + _LEAST_STEP_S
                duration = frame.duration * self.time_base
                if stamp is None or duration <= 0:
                    duration = 1 / self.rate
                last, expected = time, time + duration
                yield Timed(frame, time, duration)
            if (frame is None or frame.is_corrupt) and expected >= quiet_until:
                log.warning("%s is damaged near %.2f s; using what can be decoded.", self.path, last or 0)
                quiet_until = expected + _WARNING_GAP_S
        stated = self.duration and _stated_end(container.streams[self.track])
        if last is not None and stated and self.origin + expected < stated - max(_SHORTFALL_S, 2 / self.rate):
            log.warning("%s is cut short at %.2f s of %.2f s.", self.path, expected, stated - self.origin)

    def _in_rgb(self, timed: Timed) -> Frame:
        width, height = self.orientation.size(self.width, self.height)
        rgb = pixels.rgb_from_frame(
            timed.frame, width, height, matrix=self.matrix, deep=self.deep, siting=self.siting
        )
        return Frame(self.orientation.upright(rgb), timed.time, timed.duration, colour=self.colour)

    def key_frame_before(self, time: Fraction) -> Fraction:
        with open_input(self.path) as container, suppress(av.FFmpegError):
            if self.seekable:
                stream = container.streams[self.track]
                container.seek(int((self.origin + time) / self.time_base), stream=stream)
                if (stamp := next(container.demux(stream)).pts) is not None:
                    return stamp * self.time_base - self.origin
        return Fraction(0)

    def _decoded_from(self, start: Fraction) -> Generator[Timed, None, None]:
        """Frames from `start` or earlier; strictly earlier if interlaced, which needs the frame before."""
        targets = [start - margin for margin in _SEEK_MARGINS_S if margin < start]
        for target in targets if targets and self.seekable and not self._clock_restarts else ():
            with closing(self._decoded(target)) as frames:
                first = next(frames, None)
                if first and (
                    first.time < start or (first.time == start and not first.frame.interlaced_frame)
                ):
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

    def _decoded(self, target: Fraction | None) -> Generator[Timed, None, None]:
        with open_input(self.path) as container:
            stream = container.streams[self.track]
            assert isinstance(stream, VideoStream)
            stream.codec_context.thread_type = "AUTO"
            if target is not None:
                try:
                    container.seek(int((self.origin + target) / self.time_base), stream=stream)
                except av.FFmpegError:
                    return
            yield from self.timed(container, decoding.decode(container, stream), sought=target is not None)


def open_video(path: Path, rate: Fraction | None) -> VideoSource:
    """Decodes one frame, because rotation and colour tags are reported with frames."""
    with open_input(path) as container:
        stream, passed = checked_track(path, container), list[Packet]()
        first = next(filter(None, decoding.decode(container, stream, passed.append)), None)
        if first is None:
            raise HdrVideoError(f"cannot read {path}: no frame decodes; it is damaged, or past {SIZE_LIMIT}")
        return describe(path, container, stream, first, passed, rate)


def checked_track(path: Path, container: InputContainer) -> VideoStream:
    stream = decoding.main_track(path, container)
    if (decoder := stream.codec_context).width or decoder.height:
        check_size(path, decoder.width, decoder.height)
    return stream


def describe(
    path: Path,
    container: InputContainer,
    stream: VideoStream,
    first: VideoFrame,
    passed: Iterable[Packet],
    rate: Fraction | None,
) -> VideoSource:
    """`passed` are the other tracks' packets that came before the `first` frame, cover art among them."""
    check_size(path, first.width, first.height)
    header = matroska_header(stream)
    if problem := pixels.unsupported_colour(first, header):
        raise HdrVideoError(f"cannot read {path}: {problem}")
    stamp, time_base = timestamp(container, first), fraction(stream.time_base) or 1 / DEFAULT_RATE
    is_still = decoding.holds_pictures(container)
    if is_still:
        rate = rate or DEFAULT_RATE
        time_base = 1 / exact(rate)
    elif stamp is None:  # a bare stream, whose average rate is only FFmpeg's default
        rate = rate or fraction(stream.codec_context.framerate)
    elif own_rate := _average_rate(stream, first.duration * time_base):
        if rate and rate != own_rate:
            log.warning("Ignoring --rate: the frames of %s have times of their own.", path)
        rate = own_rate
    origin, orientation = (stamp or 0) * time_base, pixels.orientation_of(first)
    width, height = orientation.size(first.width, first.height)
    aspect = fraction(stream.sample_aspect_ratio) or Fraction(1)
    end = _stated_end(stream) or _file_end(container)
    transfer = "srgb" if is_still else pixels.transfer_of(first)
    levels = hdr10.light_levels_of(first) if transfer == "pq" else None
    return VideoSource(
        path=path,
        files=(path,),
        width=width,
        height=height,
        rate=exact(rate or DEFAULT_RATE),
        count=1 if is_still else _count(container, stream),
        duration=end - origin if end else None,
        transfer=transfer,
        primaries=pixels.primaries_of(first),
        peak_nits=levels.peak_nits if levels else None,
        is_still=is_still,
        pixel_aspect=1 / aspect if orientation.transpose else aspect,
        time_base=time_base,
        origin=origin,
        track=stream.index,
        orientation=orientation,
        matrix=pixels.matrix_of(first),
        deep=pixels.is_deep(first.format),
        siting=pixels.siting_of(header, stream.codec_context.name),
        seekable=stamp is not None and container.format.name != "mpeg",
        tags=read_tags(container, stream, first, passed, origin),
    )


def _average_rate(stream: VideoStream, first_duration: Fraction) -> Fraction | None:
    """Some formats, DV among them, report the rate of their clock instead."""
    rate = fraction(stream.average_rate or stream.guessed_rate)
    is_clock = rate and rate > _CLOCK_RATE_HZ and rate * first_duration > _CLOCK_TICKS_A_FRAME
    return 1 / first_duration if is_clock else rate


def _count(container: InputContainer, stream: VideoStream) -> int | None:
    if "mov" in container.format.name and stream.frames:  # an edit list can hide some of those stored
        return sum(not entry.is_discard for entry in stream.index_entries) or None
    return stream.frames or None


def _stated_end(stream: Stream) -> Fraction | None:
    """When the header says that the track ends, on the file's clock. Matroska says so in a tag."""
    with suppress(ValueError, ZeroDivisionError):
        hours, minutes, seconds = stream.metadata.get("DURATION", "").split(":")
        return 3600 * int(hours) + 60 * int(minutes) + exact(float(seconds))
    if stream.duration and stream.time_base:
        return ((stream.start_time or 0) + stream.duration) * stream.time_base
    return None


def _file_end(container: InputContainer) -> Fraction | None:
    return Fraction(container.duration, av.time_base) if container.duration else None
