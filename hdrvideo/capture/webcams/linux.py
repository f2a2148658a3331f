"""Finding, choosing and opening cameras on Linux."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import cv2

from hdrvideo.capture.camera import Camera, CaptureSettings, Device
from hdrvideo.capture.webcams import v4l2
from hdrvideo.capture.webcams.webcam import Webcam, negotiate, release
from hdrvideo.errors import HdrVideoError

log = logging.getLogger(__name__)

DEVICE_FOLDER = Path("/dev")


def devices() -> Iterator[Device]:
    """A problem that many nodes share, such as the dozens of an Intel IPU6, is listed once."""
    problems = set()
    for path in sorted(map(str, DEVICE_FOLDER.glob("video[0-9]*")), key=lambda path: (len(path), path)):
        try:
            with closing(v4l2.DeviceFile(path)) as node:
                device = v4l2.describe(node)
        except HdrVideoError as error:
            device = Device(path, "unknown", problem=str(error))
        if device and not (device.problem and device.problem in problems):
            problems.add(device.problem)
            yield device


def open_camera(address: str | None, settings: CaptureSettings) -> Camera:
    if address is not None:
        return _open(str(DEVICE_FOLDER / f"video{address}") if address.isdecimal() else address, settings)
    failures: list[HdrVideoError] = []
    for device in _candidates():
        try:
            with ExitStack() as failed:
                camera = failed.enter_context(closing(_open(device.address, settings)))
                camera.read()
                failed.pop_all()
        except HdrVideoError as error:
            failures.append(error)
        else:
            for failure in failures:
                log.warning("Using %s, because %s", device, failure)
            return camera
    raise failures[0]


def _candidates() -> list[Device]:
    """Those with an exposure control first. A mono camera beside a colour one is for infrared face login."""
    if not (found := list(devices())):
        raise HdrVideoError("no camera was found. Plug one in, or try --camera sim.")
    usable = [device for device in found if not device.problem] or found
    colour = [device for device in usable if not device.is_mono] or usable
    return sorted(colour, key=lambda device: device.exposure_range_s is None)


def _open(path: str, settings: CaptureSettings) -> Camera:
    with ExitStack() as resources:
        node = resources.enter_context(closing(v4l2.DeviceFile(path)))
        if (device := v4l2.describe(node)) is None:
            raise HdrVideoError(f"{path} is not a camera. `hdrvideo doctor` lists the cameras.")
        if device.problem:
            raise HdrVideoError(device.problem)
        v4l2.check_free(node)
        capture = cv2.VideoCapture(path, cv2.CAP_V4L2)
        resources.callback(release, capture)
        if not capture.isOpened():
            raise HdrVideoError(f"the camera {device} offers no format that can be read. Try another camera.")
        mode = negotiate(capture, device, settings)
        return Webcam(capture, device, v4l2.V4l2Exposure(node), mode, resources)
