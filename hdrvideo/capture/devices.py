"""The kinds of camera, and which of them an address selects."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from hdrvideo.capture.camera import Camera, CaptureSettings, Device
from hdrvideo.capture.webcams import linux, macos, windows
from hdrvideo.media.frames import opencv_silenced


@dataclass(frozen=True)
class CameraKind:
    """`accepts` and `open` are given the address, or None for the default camera."""

    accepts: Callable[[str | None], bool]
    open: Callable[[str | None, CaptureSettings], Camera]
    devices: Callable[[], Iterable[Device]] = tuple


def _open_simulated(_: str | None, settings: CaptureSettings) -> Camera:
    from hdrvideo.capture.simulated.camera import demo_camera  # brings in numba

    return demo_camera(settings)


def _open_stream(*_: object) -> Camera:
    from hdrvideo.capture.stream import StreamCamera  # brings in PyAV

    return StreamCamera()


KINDS = (  # the first that accepts an address opens it
    CameraKind(lambda address: address == "sim", _open_simulated),
    CameraKind(lambda address: address == "-", _open_stream),
    CameraKind(lambda _: sys.platform == "linux", linux.open_camera, linux.devices),
    CameraKind(lambda _: sys.platform == "win32", windows.open_camera, windows.devices),
    CameraKind(lambda _: True, macos.open_camera, macos.devices),
)


def list_cameras() -> list[Device]:
    """The real cameras, including any that cannot be used. No control is changed."""
    with opencv_silenced():
        return list(_kind(None).devices())


def open_camera(address: str | None, settings: CaptureSettings) -> Camera:
    with opencv_silenced():
        return _kind(address).open(address, settings)


def _kind(address: str | None) -> CameraKind:
    return next(kind for kind in KINDS if kind.accepts(address))
