"""Video on standard input, as a camera that has no controls."""

import logging
import threading
import time
from dataclasses import replace
from fractions import Fraction

from hdrvideo.capture.camera import Device, FixedExposure, Mode
from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Frame
from hdrvideo.media.video.stream import open_stream

log = logging.getLogger(__name__)

_CATCH_UP = 1.25  # times the stream's own speed, at which a backlog is played until it is cleared
_START_UP_S = 1.0  # the backlog that a live source may have built up while this program started
_CLOCK_TOLERANCE = 1.001  # how much faster than this computer's a live source's clock may run
_LONGEST_GAP_FRAMES = 30  # a longer jump in the timestamps is a break in the stream, not a wait


class StreamCamera:
    """A `camera.Camera`. Frames keep the stream's times and are paced by them, since pipes come in bursts."""

    def __init__(self) -> None:
        log.info("Waiting for video on standard input.")
        self._source = source = open_stream(live=True)
        if source.is_hdr:
            source.close()
            raise HdrVideoError(
                "standard input is HDR already, not alternating exposures; use `hdrvideo tonemap -`"
            )
        self.device, self.exposure = Device("-", "standard input", is_stream=True), FixedExposure()
        self.mode = Mode(source.width, source.height, float(source.rate), "video")
        self._frames = source.frames()
        self._stopped = threading.Event()
        self._time = self._stream_time = Fraction(0)
        self._due_s, self._started_s = 0.0, time.monotonic() - _START_UP_S

    def read(self) -> Frame:
        if (frame := next(self._frames, None)) is None:
            raise EOFError
        interval, gap = 1 / self._source.rate, frame.time - self._stream_time
        if not 0 < gap <= _LONGEST_GAP_FRAMES * interval:
            gap = interval
        self._time, self._stream_time = self._time + gap, frame.time
        now_s = time.monotonic()
        on_time_s = self._started_s + float(self._time) / _CLOCK_TOLERANCE
        self._due_s = max(self._due_s + float(gap) / _CATCH_UP, on_time_s, now_s)
        self._stopped.wait(self._due_s - now_s)
        return replace(frame, time=self._time)

    def stop(self) -> None:
        self._stopped.set()
        self._source.close()

    close = stop
