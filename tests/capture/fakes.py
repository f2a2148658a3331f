"""Stand-ins for uvcvideo and for OpenCV's back ends, as their sources behave, faults included."""

import errno
import os
import struct
import threading
from dataclasses import dataclass, field
from pathlib import Path

import cv2
import numpy as np

from hdrvideo.capture.webcams import v4l2

AUTO, MANUAL = 1, 2  # DirectShow's flags


def require(condition, code):
    if not condition:
        raise OSError(code, os.strerror(code))


def usb_controls():
    """uvc_ctrl.c maps no automatic gain control."""
    return {
        v4l2.EXPOSURE_MODE: 3,
        v4l2.EXPOSURE_TIME: 156,
        v4l2.DYNAMIC_FRAME_RATE: 1,
        v4l2.AUTO_WHITE_BALANCE: 1,
        v4l2.MAINS_FREQUENCY: 2,
        v4l2.AUTO_FOCUS: 1,
        v4l2.GAIN: 40,
    }


@dataclass
class Node:
    """One /dev/video file. Like most USB 2 cameras, it is slow at 720p unless it compresses."""

    capabilities: int = 0x1
    formats: tuple = (b"YUYV", b"MJPG")
    values: dict = field(default_factory=usb_controls)
    modes: tuple = (1, 3)
    shortest_accepted: int = 3
    busy: bool = False
    sends: bool = True
    is_open: bool = False
    written: list = field(default_factory=list)

    def ioctl(self, number, argument):
        assert len(argument) == number >> 16 & 0x3FFF  # the size is part of a request's number
        control, value = struct.unpack_from("=Ii", argument)
        if number == v4l2.QUERYCAP[0]:
            argument[:] = struct.pack(
                v4l2.QUERYCAP[1], b"uvc", b"Fake", b"usb", 0, 0x800001, self.capabilities
            )
        elif number == v4l2.ENUM_FMT[0]:
            require(control < len(self.formats), errno.EINVAL)
            argument[44:48] = self.formats[control]
        elif number == v4l2.REQBUFS[0]:
            require(not self.busy, errno.EBUSY)
        elif number == v4l2.QUERYMENU[0]:
            require(value in self.modes, errno.EINVAL)
        else:
            require(control in self.values, errno.EINVAL)
            if number == v4l2.QUERYCTRL[0]:
                argument[:] = struct.pack(v4l2.QUERYCTRL[1], control, 1, b"", 3, 2047, 1, 156, 0)
            elif number == v4l2.G_CTRL[0]:
                struct.pack_into("=i", argument, 4, self.values[control])
            else:
                if control == v4l2.EXPOSURE_TIME:
                    require(self.values[v4l2.EXPOSURE_MODE] in (1, 2), errno.EACCES)
                    require(value >= self.shortest_accepted, errno.ERANGE)
                self.values[control] = value
                self.written.append(control)


class Nodes(dict):
    """By number. Each is a file in `folder` that holds that number."""

    def __init__(self, folder):
        self.folder = folder

    def __setitem__(self, number, node):
        (self.folder / f"video{number}").write_text(str(number))
        super().__setitem__(number, node)

    def ioctl(self, file, number, argument):
        self[int(os.pread(file, 9, 0))].ioctl(number, argument)

    def capture(self, path, backend):
        assert backend == cv2.CAP_V4L2
        return V4l2Capture(self[int(Path(path).read_text())])


class V4l2Capture:
    """cap_v4l.cpp"""

    def __init__(self, node):
        self.node, node.is_open = node, True
        self.values = {
            cv2.CAP_PROP_FOURCC: int.from_bytes(node.formats[0], "little"),
            cv2.CAP_PROP_CONVERT_RGB: 1,
        }

    @property
    def format(self):
        return self.values[cv2.CAP_PROP_FOURCC].to_bytes(4, "little")

    def isOpened(self):
        return self.node.is_open

    def set(self, name, value):
        if name == cv2.CAP_PROP_FOURCC and value.to_bytes(4, "little") not in self.node.formats:
            return False
        self.values[name] = value
        return True

    def get(self, name):
        if (
            name == cv2.CAP_PROP_FPS
            and self.format == b"YUYV"
            and self.values[cv2.CAP_PROP_FRAME_WIDTH] > 640
        ):
            return 10
        return self.values[name]

    def grab(self):
        return self.node.sends

    def retrieve(self):
        if self.values[cv2.CAP_PROP_CONVERT_RGB]:
            return True, np.full((2, 2, 3), (1, 2, 3), np.uint8)
        size = self.values[cv2.CAP_PROP_FRAME_HEIGHT], self.values[cv2.CAP_PROP_FRAME_WIDTH]
        return True, np.full(size, 2 ** int(self.format[1:3]) - 1, np.uint16)

    def release(self):
        self.node.is_open = False


class DirectShow:
    """cap_dshow.cpp, and one camera behind it. It keeps the clock, which moves as frames are waited for."""

    def __init__(self):
        self.formats, self.exposure_range = (b"YUY2", b"MJPG"), (-11, -2)
        self.controls = {  # the value and the flags
            cv2.CAP_PROP_EXPOSURE: (-6, AUTO),
            cv2.CAP_PROP_WHITE_BALANCE_BLUE_U: (5200, AUTO),
            cv2.CAP_PROP_FOCUS: (30, AUTO),
            cv2.CAP_PROP_GAIN: (12, MANUAL),
        }
        self.is_dim, self.now_s, self.com_threads = False, 0.0, set()
        self.answering = threading.Event()
        self.answering.set()

    def open(self, number, backend):
        """The headless wheels have no Media Foundation. COM is started on this thread alone."""
        self.is_open = backend == cv2.CAP_DSHOW
        self.com_threads.add(threading.current_thread())
        self.size, self.wanted_size, self.fps, self.format = (640, 480), {}, 0, self.formats[0]
        return self

    def monotonic(self):
        return self.now_s // (1 / 64) / 64  # the tick of Windows' clock

    def isOpened(self):
        return self.is_open

    def release(self):
        self._needs_com()
        self.is_open = False

    def grab(self):
        return True

    def retrieve(self):
        self.answering.wait()
        is_slowed = self.is_dim and self.controls[cv2.CAP_PROP_EXPOSURE][1] == AUTO
        self.now_s += 1 / (
            10 if is_slowed or (self.format == b"YUY2" and self.size[0] > 640) else self.fps or 30
        )
        return True, np.zeros((2, 2) if self.format == b"Y800" else (2, 2, 3), np.uint8)

    def get(self, name):
        stream = {
            cv2.CAP_PROP_FRAME_WIDTH: self.size[0],
            cv2.CAP_PROP_FRAME_HEIGHT: self.size[1],
            cv2.CAP_PROP_FPS: self.fps,  # only the request
            cv2.CAP_PROP_FOURCC: int.from_bytes(self.format, "little"),
        }
        if name in stream:
            return stream[name]
        self._needs_com()
        if name == cv2.CAP_PROP_AUTOFOCUS:
            return self.controls.get(cv2.CAP_PROP_FOCUS, (0, -1))[1]
        if name == cv2.CAP_PROP_AUTO_WB:
            return float(self.controls[cv2.CAP_PROP_WHITE_BALANCE_BLUE_U][1] == AUTO)
        return self.controls.get(name, (-1,))[0]  # AUTO_EXPOSURE has no getter

    def set(self, name, value):
        self._needs_com()
        if name in (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT):
            self.wanted_size[name] = value
            if len(self.wanted_size) == 2:
                self.size = tuple(self.wanted_size.pop(side) for side in sorted(self.wanted_size))
                self.format = self.formats[0]
        elif name == cv2.CAP_PROP_FPS:
            self.fps, self.format = value, self.format if value == self.fps else self.formats[0]
        elif name == cv2.CAP_PROP_FOURCC:  # succeeds for a format that the camera lacks, too
            code = value.to_bytes(4, "little")
            self.format = code if code in self.formats else self.formats[0]
        else:
            return self._set_control(name, value)
        return True

    def _set_control(self, name, value):
        switches = {  # what each sets, and that control's default
            cv2.CAP_PROP_AUTO_EXPOSURE: (cv2.CAP_PROP_EXPOSURE, -6),
            cv2.CAP_PROP_AUTOFOCUS: (cv2.CAP_PROP_FOCUS, 0),
            cv2.CAP_PROP_AUTO_WB: (cv2.CAP_PROP_WHITE_BALANCE_BLUE_U, 4000),
        }
        control, default = switches.get(name, (name, None))
        if control not in self.controls:
            return False
        now, flags = self.controls[control]
        if name in switches:
            resets = value == 1 or name == cv2.CAP_PROP_AUTO_WB
            self.controls[control] = default if resets else now, AUTO if value == 1 else MANUAL
        elif name == cv2.CAP_PROP_EXPOSURE and not self.exposure_range[0] <= value <= self.exposure_range[1]:
            return False
        else:
            self.controls[control] = value, MANUAL if name == cv2.CAP_PROP_WHITE_BALANCE_BLUE_U else flags
        return True

    def _needs_com(self):
        assert threading.current_thread() in self.com_threads, "COM has not been started on this thread"
