"""Where live pictures go besides the window: a recording, and a webcam for other programs."""

import logging
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from hdrvideo.capture.camera import Mode
from hdrvideo.colour.signals import SDR8
from hdrvideo.errors import SettingError
from hdrvideo.frame import Bracket, Frame
from hdrvideo.media import names
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.overlap import behind
from hdrvideo.media.sink import open_sink

log = logging.getLogger(__name__)

_BACKLOG_FRAMES = 16  # half a second, which rides out a key frame or a slow write


class Recorder:
    """Encodes in another thread, and leaves frames out sooner than keep the caller waiting.

    The file is on disk as it grows, so it survives any end. A single picture gets the last frame.

    Attributes:
        taken: The frames that there was room for.
        reader_left: The output is a pipe, and its other end has been closed.
    """

    def __init__(self, path: Path, encoding: Encoding, fps: float, overwrite: bool = False) -> None:
        self.path, self.reader_left = path, False
        self.taken = self.count = self.left_out = 0
        self._guard, self._is_closed = threading.Lock(), False  # frames may come from a camera's thread
        self._interval = 1 / Fraction(fps).limit_denominator(1001)
        self._sink = open_sink(path, encoding, rate=1 / self._interval, overwrite=overwrite, live=True)
        self.format = self._sink.format
        self._is_single = names.ending(path) in names.STILL_ENDINGS and not names.is_pattern(path)
        self._room = threading.Semaphore(_BACKLOG_FRAMES)
        self._open = ExitStack()
        self._submit: Callable[[Frame], None] | None = None
        self._first_s = 0.0
        self._last: Frame | None = None

    @property
    def length_s(self) -> float:
        return float(self._last.time) if self._last else 0.0

    def offer(self, pixels: np.ndarray, arrived_s: float) -> bool:
        """False if there is no room for it. `pixels` must not change afterwards."""
        with self._guard:
            if self._is_closed or self.reader_left:
                return False
            if not (self._is_single or self._room.acquire(blocking=False)):
                self.left_out += 1
                return False
            self._last = Frame(pixels, self._time(arrived_s), self._interval)
            self.taken += 1
            if not self._is_single:
                self._send(self._last)
            return True

    def close(self) -> None:
        """Write what is waiting, and complete the file."""
        with self._guard:
            self._is_closed = True
        name = "standard output" if names.is_stream(self.path) else self.path
        if self._last is None:
            log.warning("%s was not written: there was no picture to record yet.", name)
            return
        with self._noting_reader(), self._open:
            if self._is_single:
                self._send(self._last)
        if self.reader_left:
            return
        log.info("Wrote %s: %d frame%s", name, self.count, "s" * (self.count != 1))
        if self.left_out:
            log.warning("Writing fell behind, and %d frames were left out.", self.left_out)

    def close_in_background(self) -> Future[None]:
        """In a daemon thread, since a pipe whose reader has stalled may never take the rest."""
        closed: Future[None] = Future()

        def close() -> None:
            try:
                self.close()
                closed.set_result(None)
            except Exception as error:
                closed.set_exception(error)

        threading.Thread(target=close, name="hdrvideo-recording", daemon=True).start()
        return closed

    @contextmanager
    def _noting_reader(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            self.reader_left = True

    def _send(self, frame: Frame) -> None:
        if self._submit is None:
            self._open.enter_context(self._sink)
            self._submit = self._open.enter_context(behind(self._write, _BACKLOG_FRAMES))
        with self._noting_reader():
            self._submit(frame)
        self.count += 1

    def _write(self, frame: Frame) -> None:
        try:
            self._sink.write(frame)
        finally:  # after a failure too, so that the next frame gets as far as hearing of it
            self._room.release()

    def _time(self, arrived_s: float) -> Fraction:
        """Whole frame intervals, without the jitter of arrival, but never over one ahead of the clock."""
        if self._last is None:
            self._first_s = arrived_s
            return Fraction(0)
        clock = Fraction(round(1000 * (arrived_s - self._first_s)), 1000)
        steps = max(round((clock - self._last.time) / self._interval), 1)
        return min(self._last.time + steps * self._interval, clock + self._interval)


class RawRecorder(Recorder):
    """Takes the camera's own frames in the camera's thread, so a slow merge costs the recording none.

    Attributes:
        limit: The most frames that it takes.
        bracket: That of the latest frame.
    """

    limit: int | None = None
    bracket: Bracket | None = None

    def take(self, frame: Frame) -> None:
        if self.taken == self.limit:
            return
        if not self.taken and self.format == SDR8 and not frame.eight_bit:
            log.warning("%s keeps only 8 bits of each value. --codec prores keeps 10.", self.path)
        self.bracket = frame.bracket
        self.offer(at_depth(frame.pixels, self.format.dtype), frame.time_s)


def at_depth(pixels: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """Code values as uint8 or uint16."""
    if pixels.dtype == dtype:
        return pixels
    return pixels * np.uint16(257) if pixels.dtype == np.uint8 else (pixels >> 8).astype(np.uint8)


@contextmanager
def virtual_camera(mode: Mode) -> Iterator[Callable[[np.ndarray], None]]:
    """Gives a function that takes uint8 RGB."""
    try:
        import pyvirtualcam
    except ImportError:
        raise SettingError("virtual_camera", "needs pyvirtualcam: pip install pyvirtualcam") from None
    try:
        camera = pyvirtualcam.Camera(mode.width, mode.height, mode.fps)
    except RuntimeError as error:
        cure = "Load v4l2loopback (sudo modprobe v4l2loopback)" if sys.platform == "linux" else "Install OBS"
        cause = " ".join(str(error).split())
        raise SettingError("virtual_camera", f"found no device to send to ({cause}). {cure}.") from error
    with camera:
        log.info("Other programs can now choose the camera %s", camera.device)
        yield camera.send
