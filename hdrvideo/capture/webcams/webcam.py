"""Pictures from a real camera, through OpenCV."""

import math
import time
from contextlib import ExitStack
from fractions import Fraction

import cv2

from hdrvideo.capture.camera import CaptureSettings, Device, ExposureControl, Mode
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.frame import Frame

_FOURCC = {"yuyv": ("YUYV", "YUY2"), "mjpeg": ("MJPG",)}  # uncompressed first, so that it wins a tie
_FAILURES_ALLOWED, _SILENCE_ALLOWED_S = 10, 5.0


class FixedExposure:
    """`camera.ExposureControl` where the system offers no control."""

    def nearest_s(self, time_s: float) -> float:
        return time_s

    def lock(self) -> None:
        pass

    def write(self, time_s: float) -> None:
        pass

    def restore(self) -> None:
        pass


class Webcam:
    """A `camera.Camera`. It takes over `resources`, which hold `capture` open."""

    def __init__(
        self,
        capture: cv2.VideoCapture,
        device: Device,
        exposure: ExposureControl,
        mode: Mode,
        resources: ExitStack,
    ) -> None:
        self.device, self.exposure, self.mode = device, exposure, mode
        self._capture, self._resources = capture, resources.pop_all()
        self._resources.callback(exposure.restore)
        self._has_sent = False

    def read(self) -> Frame:
        give_up_s = time.monotonic() + _SILENCE_ALLOWED_S
        for _ in range(_FAILURES_ALLOWED):
            if frame := self._try_read():
                self._has_sent = True
                return frame
            if time.monotonic() > give_up_s:
                break
        if self._has_sent:
            raise HdrVideoError(f"the camera {self.device} stopped sending pictures. Check its cable.")
        raise HdrVideoError(
            f"the camera {self.device} sends no pictures. Close any program that is using it, "
            "or try a smaller size or another USB port."
        )

    def _try_read(self) -> Frame | None:
        """None also for a damaged frame, which USB cameras send now and then."""
        try:
            if not self._capture.grab():
                return None
            arrived = Fraction(time.monotonic())  # before decoding
            decoded, bgr = self._capture.retrieve()
            return Frame(cv2.cvtColor(bgr, cv2.COLOR_BGR2RGB), arrived) if decoded else None
        except cv2.error:
            return None

    def close(self) -> None:
        self._resources.close()


def negotiate(capture: cv2.VideoCapture, device: Device, settings: CaptureSettings) -> Mode:
    """Put the camera in the format that comes nearest to the wanted size and rate."""

    def shortfall(name: str) -> float:
        mode = offers[name]
        size = abs(math.log2(max(mode.width * mode.height, 1) / (settings.width * settings.height)))
        return size + 2 * max(math.log2(settings.wanted_fps / mode.fps), 0)

    offers = {
        name: _request(capture, name, settings) for name in _FOURCC if settings.format in (name, "auto")
    }
    if granted := [name for name, mode in offers.items() if mode.format in _FOURCC[name]]:
        return _request(capture, min(granted, key=shortfall), settings)
    if settings.format != "auto":
        raise SettingError("format", f"{settings.format} is not offered by {device}: use auto")
    return offers["mjpeg"]  # the camera kept a format of its own, which OpenCV converts


def _request(capture: cv2.VideoCapture, name: str, settings: CaptureSettings) -> Mode:
    # V4L2 fits the size to the current format, while DirectShow forgets the format with each new size.
    def set_format() -> None:
        any(capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*code)) for code in _FOURCC[name])

    def format_now() -> str:
        code = (int(capture.get(cv2.CAP_PROP_FOURCC)) & 0xFFFFFFFF).to_bytes(4, "little")
        return code.decode() if code.isalnum() else "video"

    set_format()
    capture.set(cv2.CAP_PROP_FRAME_WIDTH, settings.width)
    capture.set(cv2.CAP_PROP_FRAME_HEIGHT, settings.height)
    capture.set(cv2.CAP_PROP_FPS, settings.wanted_fps)
    if format_now() not in _FOURCC[name]:
        set_format()
    width, height = int(capture.get(cv2.CAP_PROP_FRAME_WIDTH)), int(capture.get(cv2.CAP_PROP_FRAME_HEIGHT))
    fps = capture.get(cv2.CAP_PROP_FPS)
    return Mode(width, height, fps if fps > 0 else settings.wanted_fps, format_now())
