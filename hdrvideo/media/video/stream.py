"""Reading video from standard input, which passes once and whose length is not known."""

import io
import sys
import threading
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain, count
from pathlib import Path

from av import Packet
from av.container import InputContainer

from hdrvideo.errors import HdrVideoError
from hdrvideo.media.overlap import ahead
from hdrvideo.media.video import decoding
from hdrvideo.media.video.decoding import Timed
from hdrvideo.media.video.ffmpeg import open_demuxer
from hdrvideo.media.video.source import VideoSource, checked_track, describe
from hdrvideo.media.video.tracks import OtherTracks

_NAME = Path("standard input")  # for messages
_ADVICE = "send a format that can be streamed, as in ffmpeg -i IN -c copy -f matroska -"

# The opening frames are kept, so that they can be calibrated from and then converted.
_OPENING_S = 10  # long enough for a fade from black or a title to pass
_OPENING_BYTES = 512 << 20  # nearly 6 s of 8-bit 1080p at 30 frames a second
_LEAST_OPENING_FRAMES = 12  # three cycles of four exposures, however large the frames
# Sound waits for its picture to be rendered. The oldest goes if nothing takes it, as before a late start.
_SOUND_BYTES = 32 << 20  # half a minute of uncompressed 7.1, and far more of anything else
_PACKET_OVERHEAD_BYTES = 512
_LIVE_PROBE = {"analyzeduration": "100000", "fpsprobesize": "0"}  # microseconds; FFmpeg's own limit is 5 s


@dataclass(frozen=True, kw_only=True)
class StreamSource(VideoSource):
    """Unlike other sources, it cannot be pickled, has one reader at a time, and must be closed.

    `frames` starts from the beginning again as long as no call has gone past the first `opening_frames`.
    """

    reader: "_Reader"

    def stop_keeping(self) -> None:
        """Say that the next call of `frames` is the last, so that it can free each frame as it passes."""
        self.reader.capacity = 0

    def close(self) -> None:
        """Any thread may call this, and it ends `frames` even while the stream is stalled."""
        self.reader.close()

    def time_before(self, time: Fraction, count: int) -> Fraction:
        """Frames cannot be counted without using them up, so allow for half the stated rate."""
        return max(time - 2 * count / self.rate, Fraction(0))

    @contextmanager
    def other_tracks(self) -> Iterator[OtherTracks]:
        yield OtherTracks(self.path, self.reader.container, self.reader.next_packet)

    def _decoded_from(self, start: Fraction) -> Generator[Timed, None, None]:
        return self.reader.frames()


def open_stream(rate: Fraction | None = None, *, live: bool = False) -> StreamSource:
    """Waits for the first frame. A `live` stream is decoded with the least delay, and read only once."""
    if sys.stdin is None or sys.stdin.isatty():
        raise HdrVideoError(f"cannot read {_NAME}: nothing is piped to it; {_ADVICE}")
    # Not sys.stdin itself: a thread that waits on it holds a lock, which makes Python abort at exit.
    reader = _Reader(io.FileIO(sys.stdin.fileno(), closefd=False), rate, live)
    return StreamSource(**vars(reader.described), reader=reader)


class _Reader:
    """All waiting for the pipe is done in a thread, because FFmpeg would swallow a Ctrl-C in this one."""

    container: InputContainer
    described: VideoSource

    def __init__(self, file: io.FileIO, rate: Fraction | None, live: bool) -> None:
        self._packets: deque[Packet] = deque()
        self._packet_bytes = 0
        self._packet_lock, self._frame_lock = threading.Lock(), threading.Lock()
        with ExitStack() as stack:
            self._upcoming = stack.enter_context(ahead(self._read(file, rate, live), 1))
            first = next(self._upcoming)
            self.close = stack.pop_all().close
        self._kept = {0: first}  # by number
        self._frames_read = 1
        frame_bytes = sum(plane.buffer_size for plane in first.frame.planes)
        fitting = min(int(_OPENING_S * self.described.rate), _OPENING_BYTES // frame_bytes)
        opening = 0 if live else max(fitting, _LEAST_OPENING_FRAMES)
        self.capacity = opening and opening + 1  # deinterlacing reads a frame ahead
        self.described = replace(self.described, opening_frames=opening)

    def frames(self) -> Generator[Timed, None, None]:
        for number in count():
            with self._frame_lock:
                if number == self._frames_read:
                    if (timed := next(self._upcoming, None)) is None:
                        return
                    self._kept[number] = timed
                    self._frames_read += 1
                if (timed := self._kept.get(number)) is None:
                    raise HdrVideoError(f"cannot read {_NAME} twice; save it to a file first")
                if not self.capacity:
                    del self._kept[number]
                elif number >= self.capacity:
                    self._kept.clear()
            yield timed

    def next_packet(self) -> Packet | None:
        """Of the other tracks. None if no more has come yet."""
        with self._packet_lock:
            return self._take_packet() if self._packets else None

    def _keep_packet(self, packet: Packet) -> None:
        with self._packet_lock:
            self._packets.append(packet)
            self._packet_bytes += packet.size + _PACKET_OVERHEAD_BYTES
            while self._packet_bytes > _SOUND_BYTES:
                self._take_packet()

    def _take_packet(self) -> Packet:
        packet = self._packets.popleft()
        self._packet_bytes -= packet.size + _PACKET_OVERHEAD_BYTES
        return packet

    def _read(self, file: io.FileIO, rate: Fraction | None, live: bool) -> Iterator[Timed]:
        """The container stays open after its last frame, for the sake of the sound that is still queued."""
        options = {"protocol_whitelist": "none"} | (_LIVE_PROBE if live else {})  # it may name no other file
        try:
            container = self.container = open_demuxer(file, _NAME, options)
            stream = checked_track(_NAME, container)
            stream.codec_context.thread_type = "SLICE" if live else "AUTO"
            frames = decoding.decode(container, stream, None if live else self._keep_packet)
            if (first := next(filter(None, frames), None)) is None:
                raise HdrVideoError(f"cannot read {_NAME}: no frame decodes; {_ADVICE}")
            described = describe(_NAME, container, stream, first, self._packets, rate)
            self.described = replace(described, files=(), count=None, duration=None, is_still=False)
            yield from self.described.timed(container, chain([first], frames))
        except OSError as error:
            raise HdrVideoError(f"cannot read {_NAME}: {error.strerror or error}") from error
