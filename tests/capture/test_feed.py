import signal
import threading
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from hdrvideo.calibration.calibrate import calibrate
from hdrvideo.calibration.profile import Profile
from hdrvideo.capture.camera import CaptureSettings
from hdrvideo.capture.control.profiles import profile_path
from hdrvideo.capture.feed import open_feed, shoot_stacks
from hdrvideo.capture.simulated.camera import SimulatedCamera
from hdrvideo.capture.simulated.scene import Scene
from hdrvideo.errors import HdrVideoError, SettingError
from tests.capture.cameras import FIXED, SRGB, Deaf, camera

UNCALIBRATED = replace(FIXED, profile=None)


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("HDRVIDEO_CACHE", str(tmp_path / "cache"))


@pytest.fixture(scope="module")
def detailed():
    radiance = Scene(240, 135).radiance(0)
    return lambda _: radiance


def first_complete(feed):
    slots = defaultdict(set)
    for frame in iter(feed.get, None):
        slots[frame.bracket].add(frame.slot)
        if frame.bracket and len(slots[frame.bracket]) == len(frame.bracket.ev):
            return frame
    return None


def response_error_stops(profile):
    codes = np.arange(30, 240, dtype=np.uint8)[:, None].repeat(3, axis=1)
    return np.log2(profile.light(codes) / SRGB.light(codes)).std()


def test_the_simulated_camera_by_name():
    with open_feed(["sim"], replace(FIXED, width=64, height=36, rate=30)) as feed:
        frame = first_complete(feed)
        feed.stop()
        assert len(list(iter(feed.get, None))) <= 4
    assert (frame.pixels.shape, frame.pixels.dtype, frame.bracket.ev) == ((36, 64, 3), np.uint8, (0, 3, 6))
    assert not [thread for thread in threading.enumerate() if thread.name == "hdrvideo-camera"]


def test_several_cameras():
    cameras = [camera(), camera()]
    with open_feed(cameras, replace(FIXED, times=(0.008, 0.001))) as feed:
        assert first_complete(feed).bracket.ev == (0, 3)
    assert not any(camera.locked for camera in cameras)


@pytest.mark.parametrize(
    ("leave", "seen"),
    [
        (lambda: 1 / 0, ZeroDivisionError),
        (lambda: signal.default_int_handler(signal.SIGINT, None), KeyboardInterrupt),
        (lambda: signal.raise_signal(signal.SIGTERM), SystemExit),
    ],
)
def test_controls_are_restored_on_any_exit(leave, seen):
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # a command run by an earlier test leaves its own
    sim = camera()
    with pytest.raises(seen), open_feed([sim], FIXED) as feed:
        first_complete(feed)
        assert sim.locked
        leave()
    assert not sim.locked
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


class Unplugged(SimulatedCamera):
    def read(self):
        if self.frame_number > 60:
            raise HdrVideoError("check its cable")
        return super().read()


def test_a_camera_error_reaches_the_consumer():
    sim = camera(kind=Unplugged)
    with pytest.raises(HdrVideoError, match="cable"), open_feed([sim], FIXED) as feed:
        list(iter(feed.get, None))
    assert not sim.locked


def test_a_camera_without_exposure_control_gives_the_plain_picture(caplog):
    sim = camera()
    sim.device = replace(sim.device, exposure_range_s=None)
    with open_feed([sim], FIXED) as feed:
        assert next(frame for frame in iter(feed.get, None) if frame.bracketing_failed).bracket is None
    assert "cannot be set" in caplog.text


def test_a_camera_is_calibrated_once_and_again_if_the_file_is_damaged(detailed):
    def profile_used():
        with open_feed([camera(detailed, whole_stops=True)], UNCALIBRATED) as feed:
            return first_complete(feed).bracket.profile

    path = profile_path(camera())
    path.parent.mkdir(parents=True)
    path.write_text("{")
    found = profile_used()
    assert found == Profile.load(path) != SRGB
    assert response_error_stops(found) < 0.06
    SRGB.save(path)
    assert profile_used() == Profile.load(path) == SRGB


@pytest.mark.parametrize("stale", [Profile.gamma(1.8), Profile.rec709()])
def test_a_remembered_profile_that_no_longer_fits_is_replaced(detailed, stale):
    stale.save(path := profile_path(camera()))
    with open_feed([camera(detailed)], UNCALIBRATED) as feed:
        assert first_complete(feed).bracket.profile == Profile.load(path)
    assert response_error_stops(Profile.load(path)) < 0.06


@pytest.mark.parametrize("speed", [0.003, 0.03, 0.3])
def test_a_curve_measured_under_automatic_gain_is_not_remembered(detailed, speed):
    def dim():
        return camera(lambda _: detailed(0) / 4, gain_speed=speed)

    with open_feed([dim()], UNCALIBRATED) as feed:
        assert response_error_stops(first_complete(feed).bracket.profile) < 0.25
    assert not profile_path(dim()).exists()
    with pytest.raises(HdrVideoError, match=r"cannot calibrate.*gain"):
        shoot_stacks(dim())


def test_a_failed_calibration_falls_back_and_is_not_remembered(caplog):
    blank = camera(lambda _: np.full((54, 96, 3), 20, np.float32))
    with open_feed([blank], UNCALIBRATED) as feed:
        assert first_complete(feed).bracket.profile == SRGB
    assert "sRGB for now" in caplog.text
    assert not profile_path(blank).exists()


def test_stacks_for_calibration(detailed):
    sim = camera(detailed, delay_frames=5, whole_stops=True, skipped_share=0.2)
    stacks, ev = shoot_stacks(sim)
    assert not sim.locked
    assert ev == pytest.approx(range(6), abs=0.07)
    assert response_error_stops(calibrate(stacks, ev, moving=True).profile) < 0.06
    with pytest.raises(HdrVideoError, match="cannot calibrate"):
        shoot_stacks(camera(kind=Deaf))


@pytest.mark.parametrize(
    "bad",
    [
        {"times": (0.01,)},
        {"times": (0, 0.01)},
        {"times": (np.nan, 1)},
        {"ev": (0, 0.3)},
        {"ev": (0, 3), "times": (0.001, 0.008)},
        {"rate": 0},
        {"format": "h264"},
        {"mains_hz": 55},
    ],
)
def test_bad_settings_are_named(bad):
    with pytest.raises(SettingError, match=next(iter(bad))):
        CaptureSettings(**bad)
