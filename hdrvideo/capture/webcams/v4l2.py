"""Video4Linux controls, by ioctl. Layouts and numbers are those of linux/videodev2.h.

Controls go by id, as their names changed in Linux 5.16. OpenCV reaches too few of them.
"""

import errno
import os
import struct
import sys
import threading
from contextlib import suppress
from pathlib import Path

from hdrvideo.capture.camera import Device
from hdrvideo.errors import HdrVideoError

EXPOSURE_MODE, EXPOSURE_TIME, DYNAMIC_FRAME_RATE = 0x009A0901, 0x009A0902, 0x009A0903
AUTO_WHITE_BALANCE, AUTO_GAIN, MAINS_FREQUENCY = 0x0098090C, 0x00980912, 0x00980918
GAIN, AUTO_FOCUS = 0x00980913, 0x009A090C
_MANUAL_MODES = (1, 2)  # manual, and manual time with an automatic iris
_UNIT_S = 1e-4
_RESTORE_TRIES = 3  # a busy USB camera stalls a request now and then
_MONO_FORMATS = (b"GREY", b"Y8I", b"Y0", b"Y1", b"Z16")  # how their FourCCs begin; the last is depth
_RAW_NODE = (
    "the built-in camera gives only raw sensor data, which needs libcamera. Plug in a USB camera, "
    "or pipe video from libcamera to --camera -."
)

# Each request is its number and the layout of its argument.
QUERYCAP = (0x80685600, "=16s32s32sIII12x")
ENUM_FMT = (0xC0405602, "=III32x4s16x")
REQBUFS = (0xC0145608, "=III8x")
G_CTRL = (0xC008561B, "=Ii")
S_CTRL = (0xC008561C, "=Ii")
QUERYCTRL = (0xC0445624, "=II32siiiiI8x")
QUERYMENU = (0xC02C5625, "=II36x")
_VIDEO_CAPTURE, _MEMORY_MAPPED, _DISABLED_OR_READ_ONLY = 1, 1, 0x5
_MEDIA_CONTROLLER = 0x20000000  # V4L2_CAP_IO_MC: the node is one end of a pipeline that a program must set up


class DeviceFile:
    """An open /dev/video file."""

    def __init__(self, path: str) -> None:
        self.path = path
        try:
            self._file = os.open(path, os.O_RDWR | os.O_NONBLOCK)
        except OSError as error:
            raise refusal(path, error) from error

    def ask(self, request: tuple[int, str], *leading: int) -> tuple:
        """Make a request whose argument starts with the given 32-bit fields. Raises OSError."""
        assert sys.platform != "win32"
        import fcntl

        number, layout = request
        argument = bytearray(struct.pack(f"={len(leading)}i", *leading).ljust(struct.calcsize(layout), b"\0"))
        fcntl.ioctl(self._file, number, argument)
        return struct.unpack(layout, argument)

    def close(self) -> None:
        os.close(self._file)


def refusal(path: str, error: OSError) -> HdrVideoError:
    if error.errno in (errno.EACCES, errno.EPERM):
        return HdrVideoError(
            f"no permission to use the camera {path}. Join the video group "
            "(sudo usermod -aG video $USER) and log in again."
        )
    if error.errno == errno.EBUSY:
        return HdrVideoError(f"the camera {path} is busy. Close the program that is using it.")
    reason = "" if error.errno in (errno.ENOENT, errno.ENOTTY) else f" ({error.strerror})"
    return HdrVideoError(
        f"there is no camera at {path}{reason}. `hdrvideo doctor` lists the cameras; --camera sim needs none."
    )


def check_free(node: DeviceFile) -> None:
    """Refuse a camera that is streaming to another program, before any of its controls is touched."""
    try:
        node.ask(REQBUFS, 0, _VIDEO_CAPTURE, _MEMORY_MAPPED)
    except OSError as error:
        if error.errno == errno.EBUSY:
            raise refusal(node.path, error) from error


def describe(node: DeviceFile) -> Device | None:
    """None for a node that gives no pictures, such as the metadata node that each webcam has."""
    try:
        _, card, _, _, whole_device, this_node = node.ask(QUERYCAP)
    except OSError:
        return None
    if not (this_node or whole_device) & _VIDEO_CAPTURE:
        return None
    name = card.split(b"\0")[0].decode(errors="replace")
    product, _, function = name.partition(": ")  # uvcvideo often says the same twice
    if (this_node or whole_device) & _MEDIA_CONTROLLER:
        return Device(node.path, name, problem=_RAW_NODE)
    limits, formats = _limits(node, EXPOSURE_TIME), _formats(node)
    return Device(
        address=node.path,
        name=product if product.startswith(function) else name,
        exposure_range_s=(max(limits[0], 1) * _UNIT_S, limits[1] * _UNIT_S) if limits else None,
        serial=_usb_identity(node.path),
        mains_hz={1: 50, 2: 60}.get(_value(node, MAINS_FREQUENCY) or 0),
        is_mono=bool(formats) and all(code.startswith(_MONO_FORMATS) for code in formats),
        is_focusing=bool(_value(node, AUTO_FOCUS)),
    )


class V4l2Exposure:
    """`camera.ExposureControl` on Linux."""

    def __init__(self, node: DeviceFile) -> None:
        self._node = node
        self._low, self._high, self._step = _limits(node, EXPOSURE_TIME) or (1, 1, 1)
        self._found: dict[int, int] = {}
        self._guard = threading.Lock()

    def nearest_s(self, time_s: float) -> float:
        units = self._low + round((time_s / _UNIT_S - self._low) / self._step) * self._step
        return min(max(units, self._low, 1), self._high) * _UNIT_S

    def lock(self) -> None:
        """uvcvideo has no automatic gain control, so the gain itself is written, at the value that it has."""
        wanted = dict.fromkeys((DYNAMIC_FRAME_RATE, AUTO_WHITE_BALANCE, AUTO_GAIN, AUTO_FOCUS), 0)
        if modes := [mode for mode in _MANUAL_MODES if self._offers(EXPOSURE_MODE, mode)]:
            wanted[EXPOSURE_MODE] = modes[0]
        with self._guard:
            for control in (*wanted, GAIN, EXPOSURE_TIME):
                if (value := _value(self._node, control)) is not None:
                    self._found.setdefault(control, value)
            for control, value in {**wanted, GAIN: self._found.get(GAIN, 0)}.items():
                self._set(control, value)

    def write(self, time_s: float) -> bool:
        with self._guard:
            return self._set(EXPOSURE_TIME, round(self.nearest_s(time_s) / _UNIT_S))

    def restore(self) -> None:
        """In reverse order, since the time can be written only while the mode is manual."""
        with self._guard:
            for control, value in reversed(self._found.items()):
                any(self._set(control, value) for _ in range(_RESTORE_TRIES))
            self._found.clear()

    def _set(self, control: int, value: int) -> bool:
        """Only a control that can be put back is changed."""
        with suppress(OSError):
            return control in self._found and bool(self._node.ask(S_CTRL, control, value))
        return False

    def _offers(self, menu: int, item: int) -> bool:
        with suppress(OSError):
            return bool(self._node.ask(QUERYMENU, menu, item))
        return False


def _limits(node: DeviceFile, control: int) -> tuple[int, int, int] | None:
    """The least value, greatest value and step of a control that can be written."""
    try:
        _, _, _, low, high, step, _, flags = node.ask(QUERYCTRL, control)
    except OSError:
        return None
    return None if flags & _DISABLED_OR_READ_ONLY or high <= low else (low, high, max(step, 1))


def _formats(node: DeviceFile) -> list[bytes]:
    formats: list[bytes] = []
    with suppress(OSError):  # which is how the list ends
        while True:
            formats.append(node.ask(ENUM_FMT, len(formats), _VIDEO_CAPTURE)[3])
    return formats


def _value(node: DeviceFile, control: int) -> int | None:
    with suppress(OSError):
        return node.ask(G_CTRL, control)[1]
    return None


def _usb_identity(path: str) -> str:
    usb = Path("/sys/class/video4linux", Path(path).resolve().name, "device", "..")
    parts = []
    for field in ("idVendor", "idProduct", "serial"):
        with suppress(OSError):
            parts.append((usb / field).read_text(errors="replace").strip())
    return "-".join(parts)
