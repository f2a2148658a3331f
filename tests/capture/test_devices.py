"""The platforms' cameras, against fakes of the kernel and of OpenCV."""

import errno
import os
import struct
import sys
from contextlib import closing
from typing import ClassVar

import cv2
import numpy as np
import pytest

from hdrvideo.capture.camera import CaptureSettings, Mode
from hdrvideo.capture.webcams import devices, v4l2
from hdrvideo.errors import HdrVideoError

SETTINGS = CaptureSettings()


class FakeCapture:
    """Like most USB 2 cameras, it is slow at 720p unless it compresses."""

    backends: ClassVar = (cv2.CAP_V4L2, cv2.CAP_DSHOW, cv2.CAP_MSMF, cv2.CAP_ANY)
    formats: ClassVar = (b"YUYV", b"MJPG")

    def __init__(self, address, backend):
        self.backend, self.opened, self.plugged = backend, backend in self.backends and address != 1, True
        self.values = {cv2.CAP_PROP_EXPOSURE: -6, cv2.CAP_PROP_AUTO_EXPOSURE: 1, cv2.CAP_PROP_AUTO_WB: 1}
        self.values[cv2.CAP_PROP_FOURCC] = int.from_bytes(self.formats[0], "little")
        type(self).latest = self

    def isOpened(self):
        return self.opened

    def set(self, name, value):
        if name == cv2.CAP_PROP_FOURCC and value.to_bytes(4, "little") not in self.formats:
            return False
        if self.backend == cv2.CAP_MSMF and name == cv2.CAP_PROP_EXPOSURE:
            self.values[cv2.CAP_PROP_AUTO_EXPOSURE] = 0
        self.values[name] = value
        return True

    def get(self, name):
        raw = self.values[cv2.CAP_PROP_FOURCC] == int.from_bytes(b"YUYV", "little")
        if name == cv2.CAP_PROP_FPS and raw and self.values[cv2.CAP_PROP_FRAME_WIDTH] > 640:
            return 10
        return self.values[name]

    def grab(self):
        return self.plugged

    def retrieve(self):
        return True, np.full((2, 2, 3), (1, 2, 3), np.uint8)

    def release(self):
        self.opened = False


class FakeDriver:
    def __init__(self):
        self.modes, self.busy = (1, 3), False
        self.values = {
            v4l2.EXPOSURE_MODE: 3,
            v4l2.EXPOSURE_TIME: 156,
            v4l2.DYNAMIC_FRAME_RATE: 1,
            v4l2.AUTO_WHITE_BALANCE: 1,
            v4l2.MAINS_FREQUENCY: 2,
        }

    def ioctl(self, file, number, argument):
        assert len(argument) == number >> 16 & 0x3FFF  # the size is part of a request's number
        control, value = struct.unpack_from("=Ii", argument)
        if number == v4l2.QUERYCAP[0]:
            kind = 0x800000 if os.fstat(file).st_size else 1
            argument[:] = struct.pack(v4l2.QUERYCAP[1], b"uvc", b"Fake", b"usb", 0, 0x800001, kind)
        elif number == v4l2.REQBUFS[0]:
            self.require(not self.busy, errno.EBUSY)
        elif number == v4l2.QUERYMENU[0]:
            self.require(value in self.modes, errno.EINVAL)
        else:
            self.require(control in self.values, errno.EINVAL)
            if number == v4l2.QUERYCTRL[0]:
                argument[:] = struct.pack(v4l2.QUERYCTRL[1], control, 1, b"", 3, 2047, 1, 156, 0)
            elif number == v4l2.G_CTRL[0]:
                struct.pack_into("=i", argument, 4, self.values[control])
            else:
                manual = self.values[v4l2.EXPOSURE_MODE] in (1, 2)
                self.require(control != v4l2.EXPOSURE_TIME or manual, errno.EACCES)
                self.values[control] = value

    def require(self, condition, code):
        if not condition:
            raise OSError(code, os.strerror(code))


@pytest.fixture(autouse=True)
def fake_opencv(monkeypatch):
    monkeypatch.setattr(cv2, "VideoCapture", FakeCapture)


@pytest.fixture
def driver(monkeypatch, tmp_path):
    fake = FakeDriver()
    monkeypatch.setattr(pytest.importorskip("fcntl"), "ioctl", fake.ioctl)
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setattr(devices, "_DEVICE_FOLDER", tmp_path)
    (tmp_path / "video1").write_text("metadata")
    (tmp_path / "video2").touch()
    (tmp_path / "video10").touch()
    return fake


def test_linux_cameras_are_listed_in_order_with_their_ranges(driver, tmp_path):
    first, second = devices.list_cameras()
    assert (first.address, second.address) == (str(tmp_path / "video2"), str(tmp_path / "video10"))
    assert (first.name, first.mains_hz) == ("Fake", 60)
    assert first.exposure_range_s == pytest.approx((0.0003, 0.2047))


@pytest.mark.parametrize(("modes", "manual", "automatic"), [((1, 3), 1, 3), ((0, 2), 2, 0)])
def test_linux_controls_are_locked_and_put_back(driver, modes, manual, automatic):
    driver.modes, driver.values[v4l2.EXPOSURE_MODE] = modes, automatic
    before = dict(driver.values)
    with closing(devices.open_camera(None, SETTINGS)) as camera:
        for _ in range(2):
            camera.exposure.lock()
            camera.exposure.write(1 / 125)
        assert list(driver.values.values()) == [manual, 80, 0, 0, 2]
    camera.exposure.write(0.001)
    assert driver.values == before
    assert not FakeCapture.latest.opened


@pytest.mark.parametrize(("address", "message"), [("7", "no camera at .*video7"), ("1", "not a camera")])
def test_a_wrong_address(driver, address, message):
    with pytest.raises(HdrVideoError, match=message):
        devices.open_camera(address, SETTINGS)


def test_no_camera(driver, monkeypatch, tmp_path):
    monkeypatch.setattr(devices, "_DEVICE_FOLDER", tmp_path / "empty")
    with pytest.raises(HdrVideoError, match=r"no camera was found.*--camera sim"):
        devices.open_camera(None, SETTINGS)


def test_a_busy_camera(driver):
    driver.busy = True
    with pytest.raises(HdrVideoError, match=r"video2 is busy\. Close"):
        devices.open_camera("2", SETTINGS)


def test_no_permission(driver, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(os, "open", lambda *_: driver.require(False, errno.EACCES))
        assert "video group" in devices.list_cameras()[0].problem
        with pytest.raises(HdrVideoError, match="no permission"):
            devices.open_camera(None, SETTINGS)


def test_frames_are_rgb_until_the_cable_is_pulled(driver):
    with closing(devices.open_camera("2", SETTINGS)) as camera:
        assert camera.read().pixels[0, 0].tolist() == [3, 2, 1]
        FakeCapture.latest.plugged = False
        with pytest.raises(HdrVideoError, match="cable"):
            camera.read()


@pytest.mark.parametrize(
    ("settings", "mode"),
    [
        (SETTINGS, Mode(1280, 720, 30, "MJPG")),
        (CaptureSettings(width=640, height=480), Mode(640, 480, 30, "YUYV")),
        (CaptureSettings(format="yuyv"), Mode(1280, 720, 10, "YUYV")),
        (CaptureSettings(times=(0.01, 1 / 8), format="mjpeg"), Mode(1280, 720, 8, "MJPG")),
    ],
)
def test_negotiation(driver, settings, mode):
    with closing(devices.open_camera("2", settings)) as camera:
        assert camera.mode == mode


def test_a_format_that_is_not_offered(driver, monkeypatch):
    monkeypatch.setattr(FakeCapture, "formats", (b"NV12",))
    with closing(devices.open_camera("2", SETTINGS)) as camera:
        assert camera.mode.format == "NV12"
    with pytest.raises(HdrVideoError, match="format mjpeg is not offered"):
        devices.open_camera("2", CaptureSettings(format="mjpeg"))
    assert not FakeCapture.latest.opened


@pytest.mark.parametrize("backend", [cv2.CAP_DSHOW, cv2.CAP_MSMF])
def test_windows_counts_in_stops(monkeypatch, backend):
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(FakeCapture, "backends", (backend,))
    with closing(devices.open_camera(None, SETTINGS)) as camera:
        values = FakeCapture.latest.values
        before = dict(values)
        camera.exposure.lock()
        assert values[cv2.CAP_PROP_AUTO_EXPOSURE] == (backend == cv2.CAP_MSMF)
        camera.exposure.write(1 / 1000)
        assert (values[cv2.CAP_PROP_EXPOSURE], values[cv2.CAP_PROP_AUTO_EXPOSURE]) == (-10, 0)
        assert values[cv2.CAP_PROP_AUTO_WB] == 0
    assert values == before


def test_macos_has_no_exposure_control(monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    assert [(device.address, device.exposure_range_s) for device in devices.list_cameras()] == [("0", None)]
    with pytest.raises(HdrVideoError, match="privacy settings"):
        devices.open_camera("1", SETTINGS)
    with pytest.raises(HdrVideoError, match="camera must be a number"):
        devices.open_camera("/dev/video0", SETTINGS)
