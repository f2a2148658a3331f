"""Cameras on Windows, through OpenCV's DirectShow back end, whose behaviour is that of cap_dshow.cpp.

Media Foundation is not used: the headless OpenCV wheels lack it.
"""

import math
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from fractions import Fraction
from queue import SimpleQueue
from typing import Any

import cv2
import numpy as np

from hdrvideo.capture.camera import Camera, CaptureSettings, Device, FixedExposure
from hdrvideo.capture.webcams.webcam import (
    Capture,
    Webcam,
    camera_number,
    cannot_open,
    negotiate,
    release,
    reported_fps,
)
from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Frame

_WIDEST_RANGE_S = (2.0**-13, 2.0**-2)  # OpenCV cannot ask for the range, so the sweep narrows this
_ABSENT = -1  # what a control that cannot be read gives; no video camera exposes for 2**-1 s
_AUTOMATIC_FLAG = 1  # CameraControl_Flags_Auto
_CALL_TIMEOUT_S = 15.0  # a change of format restarts the camera, which takes a few seconds at most
_TIMED_FRAMES = 7  # enough for a median interval that ignores the irregular first ones
_USUAL_FPS = (5, 7.5, 10, 15, 20, 25, 30, 50, 60)
_RATE_TOLERANCE = 0.12  # of a measured rate: Windows' clock may tick only every 16 ms


def devices() -> Iterator[Device]:
    """OpenCV knows only numbers, which change as cameras come and go. These are in the same order."""
    assert sys.platform == "win32"
    from cv2_enumerate_cameras import enumerate_cameras

    for found in enumerate_cameras(cv2.CAP_DSHOW):
        yield Device(str(found.index), found.name, _WIDEST_RANGE_S, serial=found.path or "")


def open_camera(address: str | None, settings: CaptureSettings) -> Camera:
    number = camera_number(address)
    device = next((device for device in devices() if device.address == str(number)), None)
    if device is None:
        raise cannot_open(number)
    with ExitStack() as resources:
        capture = resources.enter_context(closing(_ComThread(device)))
        if not capture.open(number):
            raise cannot_open(number)
        mode = negotiate(capture, device, settings, _measured_fps)
        device = replace(device, is_focusing=_is_focusing(capture))
        if capture.get(cv2.CAP_PROP_EXPOSURE) == _ABSENT:
            return _Camera(capture, replace(device, exposure_range_s=None), FixedExposure(), mode, resources)
        return _Camera(capture, device, _Exposure(capture), mode, resources)


class _ComThread:
    """A `Capture` that any thread may use. Its controls need COM, which OpenCV starts only on the thread that
    creates the capture, so one thread creates it, makes every call and releases it.
    """

    def __init__(self, device: Device) -> None:
        self._device = device
        self._capture: cv2.VideoCapture
        self._calls: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        self._is_stuck = False
        threading.Thread(target=self._serve, name="hdrvideo-directshow", daemon=True).start()

    def open(self, number: int) -> bool:
        self._capture = self._call(lambda: cv2.VideoCapture(number, cv2.CAP_DSHOW))
        return self._call(self._capture.isOpened)

    def get(self, name: int) -> float:
        return self._call(lambda: self._capture.get(name))

    def set(self, name: int, value: float) -> bool:
        return self._call(lambda: self._capture.set(name, value))

    def grab(self) -> bool:
        return self._call(self._capture.grab)

    def retrieve(self) -> tuple[bool, Any]:
        return self._call(self._capture.retrieve)

    def close(self) -> None:
        with suppress(HdrVideoError):
            self._call(lambda: release(self._capture))
        self._calls.put(None)

    def _call(self, function: Callable[[], Any]) -> Any:
        if not self._is_stuck:
            result: Future[Any] = Future()
            self._calls.put((function, result))
            with suppress(TimeoutError):
                return result.result(_CALL_TIMEOUT_S)
        self._is_stuck = True
        raise HdrVideoError(f"the camera {self._device} does not answer. Unplug it, and plug it in again.")

    def _serve(self) -> None:
        while call := self._calls.get():
            function, result = call
            try:
                result.set_result(function())
            except Exception as error:
                result.set_exception(error)


class _Camera(Webcam):
    """Automatic exposure lowers the rate in dim light, so `mode` is raised if frames come faster later."""

    def __init__(self, capture: Capture, *others: Any) -> None:
        super().__init__(capture, *others)
        self._asked_fps = reported_fps(capture)
        self._arrivals_s: deque[float] = deque(maxlen=_TIMED_FRAMES)

    def read(self) -> Frame:
        pixels = super().read().pixels
        self._arrivals_s.append(time.monotonic())  # it is `retrieve` that waits, not `grab`
        if self.mode.fps < self._asked_fps and len(self._arrivals_s) == _TIMED_FRAMES:
            self.mode = replace(self.mode, fps=max(_fps(self._arrivals_s, self._asked_fps), self.mode.fps))
        return Frame(pixels, Fraction(self._arrivals_s[-1]))


def _measured_fps(capture: Capture) -> float:
    """CAP_PROP_FPS only echoes the request. USB 2 carries about 10 frames a second of 720p YUYV."""
    arrivals_s = [time.monotonic() for _ in range(_TIMED_FRAMES) if capture.grab() and capture.retrieve()[0]]
    return _fps(arrivals_s, reported_fps(capture)) if len(arrivals_s) > 1 else 0.0


def _fps(arrivals_s: Sequence[float], asked_fps: float) -> float:
    measured = 1 / max(float(np.median(np.diff(arrivals_s))), 1e-6)
    if measured > asked_fps * (1 - _RATE_TOLERANCE) > 0:
        return asked_fps
    return min(_USUAL_FPS, key=lambda fps: abs(math.log(fps / measured)))


def _is_focusing(capture: Capture) -> bool:
    """The getter gives DirectShow's flags, where 2 is manual."""
    flags = int(capture.get(cv2.CAP_PROP_AUTOFOCUS))
    return flags != _ABSENT and bool(flags & _AUTOMATIC_FLAG)


class _Exposure:
    """`camera.ExposureControl` in whole stops. The mode cannot be read, and is put back to automatic."""

    def __init__(self, capture: Capture) -> None:
        self._capture = capture
        self._undo: list[tuple[int, float]] = []
        self._guard = threading.Lock()

    def nearest_s(self, time_s: float) -> float:
        return min(max(2.0 ** round(math.log2(time_s)), _WIDEST_RANGE_S[0]), _WIDEST_RANGE_S[1])

    def lock(self) -> None:
        capture = self._capture
        with self._guard:
            if not self._undo:
                self._undo = [(cv2.CAP_PROP_EXPOSURE, capture.get(cv2.CAP_PROP_EXPOSURE))]
                self._hold_the_rest()
                self._undo.append((cv2.CAP_PROP_AUTO_EXPOSURE, 1))
            capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, 0)

    def write(self, time_s: float) -> bool:
        with self._guard:
            stops = math.log2(self.nearest_s(time_s))
            return bool(self._undo) and self._capture.set(cv2.CAP_PROP_EXPOSURE, stops)

    def restore(self) -> None:
        with self._guard, suppress(HdrVideoError):  # a camera that is stuck has been reported already
            undo, self._undo = self._undo, []
            for control, value in undo:
                self._capture.set(control, value)

    def _hold_the_rest(self) -> None:
        """Any write to AUTO_WB also sets the default temperature. Writing the temperature makes it manual."""
        capture = self._capture
        if capture.get(cv2.CAP_PROP_AUTO_WB) == 1:
            capture.set(cv2.CAP_PROP_WHITE_BALANCE_BLUE_U, capture.get(cv2.CAP_PROP_WHITE_BALANCE_BLUE_U))
            self._undo.append((cv2.CAP_PROP_AUTO_WB, 1))
        if _is_focusing(capture):
            capture.set(cv2.CAP_PROP_AUTOFOCUS, 0)
            self._undo.append((cv2.CAP_PROP_AUTOFOCUS, 1))
        if (gain := capture.get(cv2.CAP_PROP_GAIN)) != _ABSENT:
            capture.set(cv2.CAP_PROP_GAIN, gain)
