from dataclasses import replace

import numpy as np
import pytest

from hdrvideo.capture.control.multi_camera import MultiCameraController
from hdrvideo.errors import SettingError
from tests.capture.cameras import (
    AUTOMATIC,
    FIXED,
    Deaf,
    Taken,
    camera,
    labelled,
    room,
    slots,
    worst_error_stops,
)

PAIR = replace(FIXED, times=(0.001, 0.008))


def record_all(cameras, frames, settings):
    controller = MultiCameraController(cameras, settings)
    members = [(controller.frames(slot), camera) for slot, camera in enumerate(cameras)]
    return [Taken(next(frames), camera.true_exposure_s) for _ in range(frames) for frames, camera in members]


def test_each_camera_keeps_one_exposure():
    takes = record_all([camera(delay_frames=delay, skipped_share=0.2) for delay in (0, 5, 2)], 260, FIXED)
    assert slots(takes[-30:]) == [0, 1, 2] * 10
    assert worst_error_stops(takes) < 0.01


def test_a_less_sensitive_camera_is_measured():
    takes = record_all([camera(), camera(lambda _: room() / 2)], 140, PAIR)
    assert {take.frame.bracket.ev for take in labelled(takes)} == {(0, 2)}


def test_the_cameras_follow_the_light():
    def radiance(time_s):
        return np.sqrt(room()) * np.float32(6 * 2 ** np.clip(time_s - 5, 0, 3))

    takes = labelled(record_all([camera(radiance), camera(radiance, delay_frames=4)], 300, AUTOMATIC))
    assert takes[0].frame.bracket.exposures_s[0] > 3.9 * takes[-1].frame.bracket.exposures_s[0]
    assert worst_error_stops(takes) < 0.1


def test_one_deaf_camera_leaves_the_first_on_automatic(caplog):
    first = camera()
    assert not labelled(record_all([first, camera(kind=Deaf)], 160, PAIR))
    assert not first.locked
    assert "does not change" in caplog.text


def test_automatic_gain_on_one_camera_is_named(caplog):
    assert not labelled(record_all([camera(), camera(lambda _: room() / 4, gain_speed=0.05)], 220, PAIR))
    assert "changes its gain by itself" in caplog.text


def test_cameras_that_do_not_fit_together_are_refused():
    with pytest.raises(SettingError, match="each of the 2 cameras"):
        MultiCameraController([camera(), camera()], FIXED)
    with pytest.raises(SettingError, match="size"):
        MultiCameraController([camera(), camera(lambda _: room()[:20])], PAIR)
