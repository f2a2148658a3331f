"""The way in: labelled frames from one or more cameras, or stacks to calibrate from."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager

import numpy as np

from hdrvideo.capture.camera import Camera, CaptureSettings, Mode
from hdrvideo.capture.control.alternating import AlternatingSource
from hdrvideo.capture.control.cycling import CyclingController
from hdrvideo.capture.control.multi_camera import MultiCameraController
from hdrvideo.capture.control.stepper import ExposureStepper
from hdrvideo.capture.control.sweep import automatic_gain_problem, sweep
from hdrvideo.capture.control.task import BracketingFailed, CaptureTask, finished, retried
from hdrvideo.capture.devices import open_camera
from hdrvideo.capture.frame_queue import FrameQueue
from hdrvideo.ccrf.plan import MAX_EXPOSURES
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.frame import Frame
from hdrvideo.interrupts import terminable

log = logging.getLogger(__name__)

CameraChoice = str | Camera | None  # an address, a camera that is already open, or the first camera
_JOIN_S = 3.0  # for a camera's thread; one that takes longer is stuck in the driver


class Feed:
    """Frames in order of time. `get` raises what a camera's thread raised.

    Attributes:
        in_lockstep: Read on only when the last labelled frame has been taken. A stream can wait so.
        tap: Is given every labelled frame, in its camera's thread, even those that `get` leaves out.
    """

    def __init__(self, cameras: Sequence[Camera]) -> None:
        self._first, self.device = cameras[0], cameras[0].device
        self.in_lockstep = False
        self.tap: Callable[[Frame], object] | None = None
        self._queue = FrameQueue()
        self._stopping, self._taken = threading.Event(), threading.Event()
        self._announced_ev: tuple[float, ...] = ()

    def get(self, timeout_s: float | None = None) -> Frame | None:
        """The next frame, or None if the time runs out or the feed has stopped."""
        if frame := self._queue.get(timeout_s):
            self._taken.set()
        if frame and frame.bracket and frame.bracket.ev != self._announced_ev:
            stops = ", ".join(f"{stop:g}" for stop in frame.bracket.ev)
            log.info("Bracketing %s", frame.bracket if frame.bracket.exposures_s else f"{stops} EV")
            self._announced_ev = frame.bracket.ev
        return frame

    @property
    def mode(self) -> Mode:
        return self._first.mode

    @property
    def dropped(self) -> int:
        """How many frames were left out, because the consumer lagged or their exposure was unclear."""
        return self._queue.dropped

    @property
    def ended(self) -> bool:
        """Whether the stream is over or the feed was stopped, and every frame has been taken."""
        return self._queue.ended

    def stop(self) -> None:
        """May be called from any thread."""
        self._stopping.set()
        self._taken.set()
        self._queue.close()

    def pump(self, frames: CaptureTask[None], resources: ExitStack, leads: bool) -> None:
        """A camera's thread. It closes the camera, since no signal or read can be under way there."""
        try:
            with resources, closing(frames):
                for frame in frames:
                    if self._stopping.is_set():
                        break
                    if frame and frame.bracket and (tap := self.tap):
                        tap(frame)
                    if frame is None or frame.bracket or leads:
                        self._put(frame)
        except Exception as error:
            self._queue.close(None if isinstance(error, EOFError) else error)
            self._stopping.set()

    def _put(self, frame: Frame | None) -> None:
        self._taken.clear()
        self._queue.put(frame)
        if self.in_lockstep and frame and frame.bracket and not self._stopping.is_set():
            self._taken.wait()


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
    if "-" in cameras and len(cameras) > 1:
        raise SettingError("camera", "- reads one source that alternates by itself; give no other camera")
    with terminable(), ExitStack() as cleanup:
        owners = [cleanup.enter_context(ExitStack()) for _ in cameras or [None]]
        opened = [
            owner.enter_context(_opened(source, settings))
            for owner, source in zip(owners, cameras or [None], strict=True)
        ]
        feed = Feed(opened)
        for index, frames in enumerate(_controllers(opened, settings)):
            arguments = (frames, owners[index].pop_all(), index == 0)
            thread = threading.Thread(target=feed.pump, args=arguments, name="hdrvideo-camera", daemon=True)
            thread.start()
            cleanup.callback(thread.join, _JOIN_S)
            cleanup.callback(opened[index].stop)
            cleanup.callback(feed.stop)
        yield feed


def shoot_stacks(
    camera: CameraChoice = None, settings: CaptureSettings | None = None
) -> tuple[list[list[np.ndarray]], tuple[float, ...]]:
    """Stacks across a camera's range and their stops, for `calibrate(stacks, ev, moving=True)`."""
    settings = settings or CaptureSettings()
    with terminable(), _opened(camera, settings) as opened:
        try:
            _check_control(opened)
            stepper = ExposureStepper(opened, settings.mains_hz)
            finished(stepper.lock())
            if (found := finished(sweep(stepper))).has_automatic_gain:
                raise BracketingFailed(automatic_gain_problem(opened))
            if not (found.is_repeatable or (found := finished(sweep(stepper))).is_repeatable):
                raise BracketingFailed(
                    f"the picture from {opened.device} drifts at a fixed exposure. Keep the scene and the "
                    "light steady, and turn off automatic gain in the camera's own settings."
                )
        except BracketingFailed as failure:
            raise HdrVideoError(f"cannot calibrate: {failure}") from None
        return found.stacks_and_ev()


def bracketed(camera: Camera, settings: CaptureSettings) -> CaptureTask[None]:
    """One camera's frames, without end: as it alternates by itself, as it is made to, or else plain."""
    source = AlternatingSource(camera, settings)
    controller = CyclingController(camera, settings) if camera.device.exposure_range_s else None

    def attempt() -> CaptureTask[None]:
        yield from source.frames()
        _check_control(camera)
        yield from controller.frames() if controller else ()

    return retried(camera, attempt)


@contextmanager
def _opened(source: CameraChoice, settings: CaptureSettings) -> Iterator[Camera]:
    with closing(
        open_camera(source, settings) if source is None or isinstance(source, str) else source
    ) as camera:
        log.info("%s: %s", camera.device, camera.mode)
        yield camera


def _controllers(cameras: Sequence[Camera], settings: CaptureSettings) -> list[CaptureTask[None]]:
    if len(cameras) == 1:
        return [bracketed(cameras[0], settings)]
    if fixed := [camera for camera in cameras if camera.device.exposure_range_s is None]:
        raise SettingError(
            "camera", f"{fixed[0].device} has no exposure control, so it cannot be one of several"
        )
    controller = MultiCameraController(cameras, settings)
    return [controller.frames(slot) for slot in range(len(cameras))]


def _check_control(camera: Camera) -> None:
    if camera.device.is_stream:
        raise BracketingFailed(
            f"the exposure of {camera.device} does not alternate. For ordinary video use `hdrvideo expand`."
        )
    if camera.device.exposure_range_s is None:
        raise BracketingFailed(
            f"the exposure of {camera.device} cannot be set on this system. HDR needs a camera with manual "
            "exposure, under Linux or Windows, or one that alternates its exposure by itself."
        )
