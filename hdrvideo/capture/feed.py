"""The way in: labelled frames from one or more cameras, or stacks to calibrate from."""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

import numpy as np

from hdrvideo.capture.camera import Camera, CaptureSettings
from hdrvideo.capture.control.cycling import CyclingController
from hdrvideo.capture.control.multi_camera import MultiCameraController
from hdrvideo.capture.control.startup import no_control, stacks_and_ev
from hdrvideo.capture.control.stepper import CaptureTask, ExposureStepper, Result
from hdrvideo.capture.frame_queue import FrameQueue
from hdrvideo.capture.webcams.devices import open_camera
from hdrvideo.ccrf.plan import MAX_EXPOSURES
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.frame import Frame
from hdrvideo.interrupts import terminable

log = logging.getLogger(__name__)

CameraChoice = str | Camera | None  # an address, a camera that is already open, or the first camera
_JOIN_S = 3.0


class Feed:
    """Shots in order of time. `get` raises what a camera's thread raised."""

    def __init__(self, cameras: Sequence[Camera]) -> None:
        self.mode = cameras[0].mode
        self._queue = FrameQueue()
        self._stopping = threading.Event()
        self._announced_ev: tuple[float, ...] = ()

    def get(self, timeout_s: float | None = None) -> Frame | None:
        """The next frame, or None if the time runs out or the feed has stopped."""
        frame = self._queue.get(timeout_s)
        if frame and frame.bracket and frame.bracket.ev != self._announced_ev:
            log.info("Bracketing %s", frame.bracket)
            self._announced_ev = frame.bracket.ev
        return frame

    @property
    def dropped(self) -> int:
        """How many frames were left out, because the consumer lagged or their exposure was unclear."""
        return self._queue.dropped

    def stop(self) -> None:
        """May be called from any thread."""
        self._stopping.set()
        self._queue.close()

    def _pump(self, frames: CaptureTask[None], resources: ExitStack, leads: bool) -> None:
        """The thread closes its own camera: no signal can interrupt it there, and no read is under way."""
        try:
            with resources, closing(frames):
                for frame in frames:
                    if self._stopping.is_set():
                        break
                    if frame is None or frame.bracket or leads:
                        self._queue.put(frame)
        except Exception as error:
            self._queue.close(error)
            self._stopping.set()


@contextmanager
def open_feed(
    cameras: Sequence[CameraChoice] = (), settings: CaptureSettings | None = None
) -> Iterator[Feed]:
    """Start the cameras, by default the first, and put their controls back however the block ends.

    One camera cycles through the exposures; several take one each, the first the shortest.
    """
    settings = settings or CaptureSettings()
    if len(cameras) > MAX_EXPOSURES:
        raise SettingError("camera", f"may be given at most {MAX_EXPOSURES} times")
    with terminable(), ExitStack() as cleanup:
        owners = [cleanup.enter_context(ExitStack()) for _ in cameras or [None]]
        opened = [
            owner.enter_context(_opened(source, settings))
            for owner, source in zip(owners, cameras or [None], strict=True)
        ]
        feed = Feed(opened)
        for index, frames in enumerate(_controllers(opened, settings)):
            arguments = (frames, owners[index].pop_all(), index == 0)
            thread = threading.Thread(target=feed._pump, args=arguments, name="hdrvideo-camera", daemon=True)
            cleanup.callback(opened[index].exposure.restore)  # in case the thread is stuck in the driver
            thread.start()
            cleanup.callback(thread.join, _JOIN_S)
            cleanup.callback(feed.stop)
        yield feed


def shoot_stacks(
    camera: CameraChoice = None, settings: CaptureSettings | None = None
) -> tuple[list[list[np.ndarray]], tuple[float, ...]]:
    """Stacks across a camera's range and their stops, for `calibrate(stacks, ev, moving=True)`."""
    with terminable(), _opened(camera, settings or CaptureSettings()) as opened:
        stepper = ExposureStepper(opened)
        obeys = opened.device.exposure_range_s and _finished(stepper.take_control())
        if not obeys or len(steps := _finished(stepper.sweep())) < 2:
            raise HdrVideoError(f"cannot calibrate: {no_control(opened)}")
        return stacks_and_ev(steps)


@contextmanager
def _opened(source: CameraChoice, settings: CaptureSettings) -> Iterator[Camera]:
    with closing(
        open_camera(source, settings) if source is None or isinstance(source, str) else source
    ) as camera:
        log.info("%s: %s", camera.device, camera.mode)
        yield camera


def _controllers(cameras: Sequence[Camera], settings: CaptureSettings) -> list[CaptureTask[None]]:
    if fixed := [camera for camera in cameras if camera.device.exposure_range_s is None]:
        log.warning("Showing the plain picture: %s", no_control(fixed[0]))
        return [_plain(cameras[0])]
    if len(cameras) == 1:
        return [CyclingController(cameras[0], settings).frames()]
    controller = MultiCameraController(cameras, settings)
    return [controller.frames(slot) for slot in range(len(cameras))]


def _plain(camera: Camera) -> CaptureTask[None]:
    while True:
        yield replace(camera.read(), bracketing_failed=True)


def _finished(work: CaptureTask[Result]) -> Result:
    try:
        while True:
            next(work)
    except StopIteration as end:
        return end.value
