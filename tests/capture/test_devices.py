"""The platforms' cameras, against fakes of the kernel and of OpenCV."""

import errno
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from hdrvideo.capture.camera import CaptureSettings, Mode
from hdrvideo.capture.control.profiles import profile_path
from hdrvideo.capture.devices import list_cameras, open_camera
from hdrvideo.capture.webcams import linux, v4l2, windows
from hdrvideo.errors import HdrVideoError
from tests.capture.fakes import AUTO, MANUAL, DirectShow, Node, Nodes, require

SETTINGS = CaptureSettings()
METADATA, RAW_SENSOR = 0x800000, 0x20000001


@pytest.fixture
def nodes(monkeypatch, tmp_path):
    fakes = Nodes(tmp_path)
    monkeypatch.setattr(pytest.importorskip("fcntl"), "ioctl", fakes.ioctl)
    monkeypatch.setattr(cv2, "VideoCapture", fakes.capture)
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setattr(linux, "DEVICE_FOLDER", tmp_path)
    return fakes


@pytest.fixture
def node(nodes):
    nodes[1], nodes[2] = Node(METADATA), Node()
    return nodes[2]


def default_number():
    with closing(open_camera(None, SETTINGS)) as camera:
        return int(camera.device.address.rpartition("video")[2])


def test_linux_cameras_are_listed_in_order_with_their_ranges(nodes, node, tmp_path):
    nodes[10] = Node()
    first, second = list_cameras()
    assert (first.address, second.address) == (str(tmp_path / "video2"), str(tmp_path / "video10"))
    assert (first.name, first.mains_hz, first.is_focusing) == ("Fake", 60, True)
    assert first.exposure_range_s == pytest.approx((0.0003, 0.2047))


@pytest.mark.parametrize(("modes", "manual", "automatic"), [((1, 3), 1, 3), ((0, 2), 2, 0)])
def test_linux_controls_are_locked_and_put_back(node, modes, manual, automatic):
    node.modes, node.values[v4l2.EXPOSURE_MODE], node.shortest_accepted = modes, automatic, 10
    before = dict(node.values)
    with closing(open_camera(None, SETTINGS)) as camera:
        for _ in range(2):
            camera.exposure.lock()
            assert camera.exposure.write(1 / 125)
            assert not camera.exposure.write(1 / 2000)
        assert list(node.values.values()) == [manual, 80, 0, 0, 2, 0, 40]
        assert node.written.index(v4l2.GAIN) > node.written.index(v4l2.EXPOSURE_MODE)
    assert not camera.exposure.write(0.001)
    assert node.values == before
    assert not node.is_open


def test_the_default_is_a_colour_camera_with_an_exposure_control(nodes):
    for number in range(3):
        nodes[number] = Node(RAW_SENSOR)
    assert len(list_cameras()) == 1
    with pytest.raises(HdrVideoError, match="raw sensor data"):
        default_number()
    for number, better in enumerate([Node(formats=(b"GREY",)), Node(values={}), Node()], start=3):
        nodes[number] = better
        assert default_number() == number


@pytest.mark.parametrize("fault", [{"sends": False}, {"busy": True}])
def test_the_default_goes_on_to_the_next_camera_but_not_to_an_infrared_one(nodes, caplog, fault):
    nodes[0], nodes[1] = Node(**fault), Node(formats=(b"GREY",))
    with pytest.raises(HdrVideoError, match=r"video0.*(no pictures|is busy)"):
        default_number()
    nodes[2] = Node()
    assert default_number() == 2
    assert "video2), because" in caplog.text
    assert not nodes[0].is_open


@pytest.mark.parametrize(("address", "message"), [("7", "no camera at .*video7"), ("1", "not a camera")])
def test_a_wrong_address(node, address, message):
    with pytest.raises(HdrVideoError, match=message):
        open_camera(address, SETTINGS)


def test_no_camera(nodes):
    with pytest.raises(HdrVideoError, match=r"no camera was found.*--camera sim"):
        open_camera(None, SETTINGS)


def test_no_permission(node, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(os, "open", lambda *_: require(False, errno.EACCES))
        assert "video group" in list_cameras()[0].problem
        with pytest.raises(HdrVideoError, match="no permission"):
            open_camera(None, SETTINGS)


def test_frames_are_rgb_until_the_cable_is_pulled(node):
    with closing(open_camera("2", SETTINGS)) as camera:
        assert camera.read().pixels[0, 0].tolist() == [3, 2, 1]
        node.sends = False
        with pytest.raises(HdrVideoError, match="cable"):
            camera.read()


@pytest.mark.parametrize("code", [b"Y10 ", b"Y12 ", b"Y16 "])
def test_deep_mono_frames_keep_their_bits_at_full_scale(node, code):
    node.formats = (code,)
    with closing(open_camera("2", CaptureSettings(width=32, height=16))) as camera:
        assert np.array_equal(camera.read().pixels, np.full((16, 32, 3), 65535))


@pytest.mark.parametrize(
    ("settings", "mode"),
    [
        (SETTINGS, Mode(1280, 720, 30, "MJPG")),
        (CaptureSettings(width=640, height=480), Mode(640, 480, 30, "YUYV")),
        (CaptureSettings(format="yuyv"), Mode(1280, 720, 10, "YUYV")),
        (CaptureSettings(times=(0.01, 1 / 8), format="mjpeg"), Mode(1280, 720, 8, "MJPG")),
    ],
)
def test_negotiation(node, settings, mode):
    with closing(open_camera("2", settings)) as camera:
        assert camera.mode == mode


def test_a_format_that_is_not_offered(node):
    node.formats = (b"NV12",)
    with closing(open_camera("2", SETTINGS)) as camera:
        assert camera.mode.format == "NV12"
    with pytest.raises(HdrVideoError, match="format mjpeg is not offered"):
        open_camera("2", CaptureSettings(format="mjpeg"))
    assert not node.is_open


@pytest.fixture
def directshow(monkeypatch):
    fake = DirectShow()
    fake.listed = [SimpleNamespace(index=0, name="Webcam", path=r"\\?\usb#vid_0001&pid_0002#a")]
    module = SimpleNamespace(enumerate_cameras=lambda backend: fake.listed * (backend == cv2.CAP_DSHOW))
    monkeypatch.setitem(sys.modules, "cv2_enumerate_cameras", module)
    monkeypatch.setattr(cv2, "VideoCapture", fake.open)
    monkeypatch.setattr(windows, "time", fake)
    monkeypatch.setattr(sys, "platform", "win32")
    return fake


@pytest.mark.parametrize("white_balance", [AUTO, MANUAL])
def test_windows_controls_are_held_from_any_thread_and_put_back(directshow, white_balance):
    controls = directshow.controls
    controls[cv2.CAP_PROP_WHITE_BALANCE_BLUE_U] = (5200, white_balance)
    with closing(open_camera(None, SETTINGS)) as camera, ThreadPoolExecutor(1) as other:
        for _ in range(2):
            other.submit(camera.exposure.lock).result()
        assert other.submit(camera.exposure.write, 1 / 1000).result()
        assert not camera.exposure.write(1 / 8000)
        assert list(controls.values()) == [(-10, MANUAL), (5200, MANUAL), (30, MANUAL), (12, MANUAL)]
    assert [flags for _, flags in controls.values()] == [AUTO, white_balance, AUTO, MANUAL]
    assert white_balance == AUTO or controls[cv2.CAP_PROP_WHITE_BALANCE_BLUE_U][0] == 5200
    assert not directshow.is_open


@pytest.mark.parametrize(
    ("settings", "mode"),
    [
        (SETTINGS, Mode(1280, 720, 30, "MJPG")),
        (CaptureSettings(width=640, height=480), Mode(640, 480, 30, "YUY2")),
        (CaptureSettings(format="yuyv"), Mode(1280, 720, 10, "YUY2")),
    ],
)
def test_windows_measures_the_rate(directshow, settings, mode):
    with closing(open_camera(None, settings)) as camera:
        assert (camera.mode, directshow.format.decode()) == (mode, mode.format)


def test_windows_is_not_misled_by_a_rate_that_dim_light_has_lowered(directshow):
    directshow.is_dim = True
    with closing(open_camera(None, SETTINGS)) as camera:
        camera.exposure.lock()
        for _ in range(10):
            camera.read()
        assert camera.mode == Mode(1280, 720, 30, "MJPG")


def test_windows_remembers_a_profile_by_camera_and_not_by_number(directshow):
    def path(address):
        with closing(open_camera(address, SETTINGS)) as camera:
            return profile_path(camera)

    first, directshow.listed[0].index = path("0"), 1
    directshow.listed.insert(0, SimpleNamespace(index=0, name="Webcam", path=r"\\?\usb#vid_0003&pid_0004#b"))
    assert path("0") != first == path("1")


def test_a_mono_windows_camera_without_controls(directshow):
    directshow.formats = (b"Y800",)
    del directshow.controls[cv2.CAP_PROP_EXPOSURE]
    with closing(open_camera(None, SETTINGS)) as camera:
        assert (camera.device.exposure_range_s, camera.read().pixels.shape) == (None, (2, 2, 3))


def test_a_windows_driver_that_hangs_is_not_waited_for(directshow, monkeypatch):
    camera = open_camera(None, SETTINGS)
    monkeypatch.setattr(windows, "_CALL_TIMEOUT_S", 0.05)
    directshow.answering.clear()
    with pytest.raises(HdrVideoError, match="does not answer"), closing(camera):
        camera.read()
    directshow.answering.set()


def test_macos_has_no_exposure_control(monkeypatch):
    def capture(number, _):
        return SimpleNamespace(isOpened=lambda: number == 0, release=lambda: None)

    monkeypatch.setattr(cv2, "VideoCapture", capture)
    monkeypatch.setattr(sys, "platform", "darwin")
    assert [(device.address, device.exposure_range_s) for device in list_cameras()] == [("0", None)]
    with pytest.raises(HdrVideoError, match="privacy settings"):
        open_camera("1", SETTINGS)
    with pytest.raises(HdrVideoError, match="camera must be a number"):
        open_camera("/dev/video0", SETTINGS)
