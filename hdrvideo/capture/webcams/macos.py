"""Cameras on macOS, and on any other system where OpenCV gives pictures but no control of exposure."""

from collections.abc import Iterator
from contextlib import ExitStack

import cv2

from hdrvideo.capture.camera import Camera, CaptureSettings, Device, FixedExposure
from hdrvideo.capture.webcams.webcam import Webcam, camera_number, cannot_open, negotiate, release

_MOST_CAMERAS = 8  # they can be listed only by opening each in turn


def devices() -> Iterator[Device]:
    for number in range(_MOST_CAMERAS):
        capture = cv2.VideoCapture(number, cv2.CAP_ANY)
        is_there = capture.isOpened()
        release(capture)
        if not is_there:
            return
        yield _device(number)


def open_camera(address: str | None, settings: CaptureSettings) -> Camera:
    number = camera_number(address)
    with ExitStack() as resources:
        capture, device = cv2.VideoCapture(number, cv2.CAP_ANY), _device(number)
        resources.callback(release, capture)
        if not capture.isOpened():
            raise cannot_open(number)
        return Webcam(capture, device, FixedExposure(), negotiate(capture, device, settings), resources)


def _device(number: int) -> Device:
    return Device(str(number), f"camera {number}")
