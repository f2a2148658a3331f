"""Finding and opening cameras."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import cv2

from hdrvideo.capture.camera import Camera, CaptureSettings, Device
from hdrvideo.capture.webcams import v4l2
from hdrvideo.capture.webcams.webcam import FixedExposure, Webcam, negotiate
from hdrvideo.capture.webcams.windows import ASSUMED_RANGE_S, WindowsExposure
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.media.frames import opencv_silenced

_DEVICE_FOLDER = Path("/dev")
_MOST_NUMBERED = 8


@dataclass(frozen=True)
class CameraKind:
    """`open` is given the address, or None for the default camera."""

    accepts: Callable[[str | None], bool]
    open: Callable[[str | None, CaptureSettings], Camera]
    devices: Callable[[], Iterable[Device]] = tuple


def list_cameras() -> list[Device]:
    """The real cameras, including any that cannot be used. No control is changed."""
    return list(_kind(None).devices())


def open_camera(address: str | None, settings: CaptureSettings) -> Camera:
    """Open "sim", a camera's number, its path on Linux, or with None the first camera."""
    with opencv_silenced():
        return _kind(address).open(address, settings)


def _kind(address: str | None) -> CameraKind:
    return next(kind for kind in KINDS if kind.accepts(address))


def _open_simulated(_: str | None, settings: CaptureSettings) -> Camera:
    from hdrvideo.capture.simulated.camera import demo_camera  # brings in numba

    return demo_camera(settings)


def _linux_devices() -> Iterator[Device]:
    for path in sorted(map(str, _DEVICE_FOLDER.glob("video[0-9]*")), key=lambda path: (len(path), path)):
        try:
            with closing(v4l2.DeviceFile(path)) as node:
                device = v4l2.describe(node)
        except HdrVideoError as error:
            device = Device(path, "unknown", problem=str(error))
        if device:
            yield device


def _first_linux_address() -> str:
    if devices := list(_linux_devices()):
        return min(devices, key=lambda device: device.problem is not None).address
    raise HdrVideoError("no camera was found. Plug one in, or try --camera sim.")


def _open_linux(address: str | None, settings: CaptureSettings) -> Camera:
    address = _first_linux_address() if address is None else address
    path = str(_DEVICE_FOLDER / f"video{address}") if address.isdecimal() else address
    with ExitStack() as resources:
        node = resources.enter_context(closing(v4l2.DeviceFile(path)))
        if (device := v4l2.describe(node)) is None:
            raise HdrVideoError(f"{path} is not a camera. `hdrvideo doctor` lists the cameras.")
        v4l2.check_free(node)
        capture = cv2.VideoCapture(path, cv2.CAP_V4L2)
        resources.callback(_release, capture)
        if not capture.isOpened():
            raise HdrVideoError(f"the camera {device} offers no format that can be read. Try another camera.")
        return Webcam(
            capture, device, v4l2.V4l2Exposure(node), negotiate(capture, device, settings), resources
        )


def _numbered_devices() -> Iterator[Device]:
    for number in range(_MOST_NUMBERED):
        with opencv_silenced(), ExitStack() as resources:
            if not _numbered_capture(number, resources):
                return
        yield _numbered_device(number)


def _numbered_device(number: int) -> Device:
    return Device(str(number), f"camera {number}", ASSUMED_RANGE_S if sys.platform == "win32" else None)


def _numbered_capture(number: int, resources: ExitStack) -> tuple[cv2.VideoCapture, int] | None:
    for backend in (cv2.CAP_DSHOW, cv2.CAP_MSMF) if sys.platform == "win32" else (cv2.CAP_ANY,):
        capture = cv2.VideoCapture(number, backend)
        resources.callback(_release, capture)
        if capture.isOpened():
            return capture, backend
    return None


def _open_numbered(address: str | None, settings: CaptureSettings) -> Camera:
    address = "0" if address is None else address
    if not address.isdecimal() or len(address) > 2:  # OpenCV reads the hundreds as a back end
        raise SettingError("camera", f"must be a number from 0 to 99, or sim, not {address!r}")
    with ExitStack() as resources:
        if not (opened := _numbered_capture(int(address), resources)):
            raise HdrVideoError(
                f"cannot open camera {address}. Check that it is plugged in, that no other program is using "
                "it, and that the privacy settings allow this one to. --camera sim needs no camera."
            )
        (capture, backend), device = opened, _numbered_device(int(address))
        exposure = WindowsExposure(capture, backend) if device.exposure_range_s else FixedExposure()
        return Webcam(capture, device, exposure, negotiate(capture, device, settings), resources)


def _release(capture: cv2.VideoCapture) -> None:
    with opencv_silenced():
        capture.release()


KINDS = (  # the first that accepts an address opens it
    CameraKind(lambda address: address == "sim", _open_simulated),
    CameraKind(lambda _: sys.platform == "linux", _open_linux, _linux_devices),
    CameraKind(lambda _: True, _open_numbered, _numbered_devices),
)
