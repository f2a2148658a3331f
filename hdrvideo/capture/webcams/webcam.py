"""Pictures from a real camera, through OpenCV."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from fractions import Fraction
from typing import Any, Protocol

import cv2
import numpy as np

from hdrvideo.capture.camera import CaptureSettings, Device, ExposureControl, Mode
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.frame import Frame
from hdrvideo.media.frames import opencv_silenced

_FOURCC = {"yuyv": ("YUYV", "YUY2"), "mjpeg": ("MJPG",)}  # uncompressed first, so that it wins a tie
_DEEP_MONO_BITS = {"Y10": 10, "Y12": 12, "Y16": 16}  # which OpenCV's own conversion would cut to 8
_FAILURES_ALLOWED = 10  # in a row: USB cameras send a damaged frame now and then
_SILENCE_ALLOWED_S = 5.0  # the slowest take 2 or 3 s over their first frame
_RATE_WEIGHT = 2  # half the frame rate is as bad as a quarter of the pixels


class Capture(Protocol):
    """The part of `cv2.VideoCapture` that is used once it is open."""

    def get(self, name: int, /) -> float: ...
    def set(self, name: int, value: float, /) -> bool: ...
    def grab(self) -> bool: ...
    def retrieve(self) -> tuple[bool, Any]: ...


class Webcam:
    """A `camera.Camera`. It takes over `resources`, which hold `capture` open."""

    def __init__(
        self, capture: Capture, device: Device, exposure: ExposureControl, mode: Mode, resources: ExitStack
    ) -> None:
        self.device, self.exposure, self.mode = device, exposure, mode
        self._capture, self._resources = capture, resources.pop_all()
        self._resources.callback(exposure.restore)
        self._has_sent = False
        if mode.format in _DEEP_MONO_BITS:
            capture.set(cv2.CAP_PROP_CONVERT_RGB, 0)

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

    def stop(self) -> None:
        self.exposure.restore()

    def close(self) -> None:
        self._resources.close()

    def _try_read(self) -> Frame | None:
        try:
            if not self._capture.grab():
                return None
            arrived = Fraction(time.monotonic())  # before decoding
            decoded, picture = self._capture.retrieve()
            return Frame(self._rgb(picture), arrived) if decoded else None
        except cv2.error:
            return None

    def _rgb(self, picture: np.ndarray) -> np.ndarray:
        if picture.ndim == 3:
            return cv2.cvtColor(picture, cv2.COLOR_BGR2RGB)
        if bits := _DEEP_MONO_BITS.get(self.mode.format):  # some releases give the buffer as a row of bytes
            picture = picture.view(np.uint16).reshape(self.mode.height, -1)[:, : self.mode.width]
            picture = picture << (16 - bits) | picture >> (2 * bits - 16)
        return cv2.cvtColor(picture, cv2.COLOR_GRAY2RGB)


def release(capture: cv2.VideoCapture) -> None:
    with opencv_silenced():
        capture.release()


def camera_number(address: str | None) -> int:
    """For systems whose cameras have no paths. OpenCV would read the hundreds as a back end."""
    if address is not None and not (address.isdecimal() and len(address) <= 2):
        raise SettingError("camera", f"must be a number from 0 to 99, sim or -, not {address!r}")
    return int(address or 0)


def cannot_open(number: int) -> HdrVideoError:
    return HdrVideoError(
        f"cannot open camera {number}. Check that it is plugged in, that no other program is using "
        "it, and that the privacy settings allow this one to. --camera sim needs no camera."
    )


def reported_fps(capture: Capture) -> float:
    return capture.get(cv2.CAP_PROP_FPS)


def negotiate(
    capture: Capture,
    device: Device,
    settings: CaptureSettings,
    fps_of: Callable[[Capture], float] = reported_fps,
) -> Mode:
    """Put the camera in the format that comes nearest to the wanted size and rate.

    A slow uncompressed format loses a tie: dim light may be slowing both, but only it is bound by USB.
    """

    def shortfall(name: str) -> tuple[float, bool]:
        mode = offers[name]
        size = abs(math.log2(max(mode.width * mode.height, 1) / (settings.width * settings.height)))
        slowness = max(math.log2(settings.wanted_fps / mode.fps), 0)
        return size + _RATE_WEIGHT * slowness, slowness > 0 and name == "yuyv"

    offers: dict[str, Mode] = {}
    for name in _FOURCC:
        if settings.format in (name, "auto"):
            mode = _request(capture, name, settings, fps_of)
            if mode.format in _FOURCC[name]:
                offers[name] = mode
                if shortfall(name)[0] == 0:
                    break
    if not offers and settings.format != "auto":
        raise SettingError("format", f"{settings.format} is not offered by {device}: use auto")
    if not offers or offers[best := min(offers, key=shortfall)] == mode:
        return mode  # with no offer, the camera kept a format of its own
    return _request(capture, best, settings, fps_of)


def _request(
    capture: Capture, name: str, settings: CaptureSettings, fps_of: Callable[[Capture], float]
) -> Mode:
    """V4L2 fits the size to the current format. DirectShow forgets the format with each new size or rate,
    and reports success for one that the camera lacks.
    """

    def set_format() -> None:
        for code in _FOURCC[name]:
            if format_now() not in _FOURCC[name]:
                capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*code))

    def format_now() -> str:
        code = (int(capture.get(cv2.CAP_PROP_FOURCC)) & 0xFFFFFFFF).to_bytes(4, "little").strip()
        return code.decode() if code.isalnum() else "video"

    set_format()
    capture.set(cv2.CAP_PROP_FRAME_WIDTH, settings.width)
    capture.set(cv2.CAP_PROP_FRAME_HEIGHT, settings.height)
    capture.set(cv2.CAP_PROP_FPS, settings.wanted_fps)
    set_format()
    width, height = int(capture.get(cv2.CAP_PROP_FRAME_WIDTH)), int(capture.get(cv2.CAP_PROP_FRAME_HEIGHT))
    fps = fps_of(capture)
    return Mode(width, height, fps if fps > 0 else settings.wanted_fps, format_now())
