import logging
from collections import deque
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from hdrvideo.capture.camera import CaptureSettings
from hdrvideo.capture.control.cycling import CyclingController
from hdrvideo.capture.simulated.camera import SimulatedCamera
from hdrvideo.errors import SettingError
from hdrvideo.frame import Frame
from tests.capture.cameras import (
    AUTOMATIC,
    FIXED,
    Deaf,
    camera,
    labelled,
    lit,
    record,
    room,
    slots,
    worst_error_stops,
)


def all_slots_recur(takes, share=0.15):
    return np.bincount(slots(takes), minlength=3).min() > share * len(takes)


def brackets(takes):
    return [bracket for bracket, _ in groupby(take.frame.bracket for take in labelled(takes))]


@pytest.mark.parametrize("delay", range(7))
def test_the_exposure_changes_on_every_frame_whatever_the_delay(delay, caplog):
    caplog.set_level(logging.INFO)
    takes = record(camera(delay_frames=delay), 100)
    assert f"{delay} frames late" in caplog.text
    assert len(slots(takes[-30:])) == 30
    assert (np.diff(slots(takes[-30:])) % 3 == 1).all()
    assert worst_error_stops(takes) < 0.01


@pytest.mark.parametrize("delay", range(7))
def test_jitter_and_skipped_writes_mislabel_nothing(delay):
    takes = record(camera(delay_frames=delay, jitter_frames=2, skipped_share=0.2, seed=delay), 250)
    assert len(labelled(takes)) > 100
    assert all_slots_recur(labelled(takes))
    assert worst_error_stops(takes) < 0.01


@pytest.mark.parametrize("times", [(0.001, 0.002), (0.0004, 0.0256), (0.0002, 0.0008, 0.0032, 0.0128, 0.03)])
def test_other_brackets(times):
    takes = record(camera(), 120, replace(FIXED, times=times))
    assert set(slots(takes[-10:])) == set(range(len(times)))
    assert worst_error_stops(takes) < 0.07


def test_silent_rounding_is_measured():
    takes = record(camera(whole_stops=True), 80, replace(FIXED, times=(0.001, 0.003, 0.02)))
    assert [bracket.ev for bracket in brackets(takes)] == [(0, 1, 4)]


def test_exposures_that_round_to_one_give_the_plain_picture(caplog):
    takes = record(camera(whole_stops=True), 200, replace(FIXED, times=(0.002, 0.0038)))
    assert not labelled(takes)
    assert caplog.text.count("further apart") == 1


@pytest.mark.parametrize("times", [(0.001, 0.2), (0.00001, 0.01), (0.001, 0.0011)])
def test_impossible_times_are_refused(times):
    with pytest.raises(SettingError, match="times must"):
        CyclingController(camera(), CaptureSettings(times=times))


def test_a_camera_that_ignores_writes_is_handed_back(caplog):
    deaf = camera(kind=Deaf)
    assert not labelled(record(deaf, 300))
    assert caplog.text.count("does not change with its exposure") == 1
    assert "manual exposure" in caplog.text
    assert not deaf.locked


@pytest.mark.parametrize("frames", [5, 20, 100])
def test_a_camera_that_ignores_its_first_writes(frames):
    deaf = camera(kind=Deaf)
    deaf.deaf_frames = frames
    takes = record(deaf, 260)
    assert all_slots_recur(takes[-30:], 0.3)
    assert worst_error_stops(takes) < 0.01


class Restarting(SimulatedCamera):
    """Each write cancels one that has not shown yet."""

    def write(self, time_s):
        self._pending.clear()
        super().write(time_s)


def test_a_slow_camera_has_its_exposures_held(caplog):
    caplog.set_level(logging.INFO)
    takes = record(camera(kind=Restarting, delay_frames=2), 220)
    assert "for 3 frames" in caplog.text
    assert {len(list(run)) for _, run in groupby(slots(takes[-40:]))} <= {1, 2, 3}
    assert all_slots_recur(takes[-36:], 0.3)
    assert worst_error_stops(takes) < 0.01


class Caught(SimulatedCamera):
    """The first frame after a change is part old and part new. Its true exposure is NaN."""

    def read(self):
        old_s = self.true_exposure_s = getattr(self, "settled_s", self.true_exposure_s)
        frame = super().read()
        self.settled_s = self.true_exposure_s
        if old_s != self.settled_s:
            self.spoil(frame.pixels, old_s)
            self.true_exposure_s = np.nan
        return frame


class Tearing(Caught):
    def spoil(self, pixels, old_s):
        row = self._rng.integers(1, len(pixels))
        pixels[:row] = self._sensor.shoot(room(), old_s)[:row]


class Blending(Caught):
    def spoil(self, pixels, old_s):
        pixels[:] = self._sensor.shoot(room(), (old_s + self.settled_s) / 2)


@pytest.mark.parametrize("kind", [Tearing, Blending])
def test_frames_between_two_exposures_are_dropped(kind):
    takes = record(camera(kind=kind), 300)
    assert all(abs(take.error_stops) < 0.01 for take in labelled(takes))
    assert all_slots_recur(takes[-60:], 0.15)


class ReadLate(SimulatedCamera):
    """The reader stalls now and then: four frames wait in the driver's queue, and the rest are lost."""

    queued = ()

    def read(self):
        if not self.queued:
            made = deque()
            for _ in range(self._rng.integers(2, 10) if self._rng.random() < 0.2 else 1):
                self.true_exposure_s = getattr(self, "sensor_s", self.true_exposure_s)
                made.append((super().read().pixels, self.true_exposure_s))
                self.sensor_s = self.true_exposure_s
            self.queued = list(made)[:4]
        pixels, self.true_exposure_s = self.queued.pop(0)
        return Frame(pixels, self.frame_number / self.mode.fps)


@pytest.mark.parametrize("seed", range(3))
def test_a_late_reader_mislabels_nothing(seed):
    takes = record(camera(kind=ReadLate, seed=seed), 250)
    assert all_slots_recur(takes[100:], 0.2)
    assert worst_error_stops(takes) < 0.01


def test_panning_past_a_dark_object_keeps_the_bracket():
    def radiance(time_s):
        picture = np.roll(room(), int(time_s * 60), axis=1)
        picture[10:, int(time_s * 30) % 96 :][:, :20] = 3
        return picture

    takes = record(camera(radiance), 250)[50:]
    assert len(labelled(takes)) > 0.9 * len(takes)
    assert worst_error_stops(takes) < 0.01


@pytest.mark.parametrize("stops", [-3, -1.5, 1, 3])
def test_a_light_switch_costs_a_few_cycles(stops):
    takes = record(camera(lit(lambda time_s: stops * (time_s >= 2))), 120)[60 + 12 :]
    assert len(labelled(takes)) == len(takes)
    assert worst_error_stops(takes) < 0.01


def test_a_covered_lens_gives_the_plain_picture_and_no_lasting_harm():
    takes = record(camera(lit(lambda time_s: -30 * (2 <= time_s < 5))), 330)
    assert not labelled(takes[90:150])
    assert (np.diff(slots(takes[-30:])) % 3 == 1).all()
    assert all_slots_recur(takes[-30:], 0.3)


@pytest.mark.parametrize("mains_hz", [50, 60])
@pytest.mark.parametrize("stops", [-4, 0, 2])
def test_the_automatic_bracket_suits_the_scene_and_stays_put(stops, mains_hz):
    takes = record(camera(lit(lambda _: stops)), 150, replace(AUTOMATIC, mains_hz=mains_hz))
    assert len(brackets(takes)) == 1
    assert worst_error_stops(takes) < 0.1
    darkest, *_, brightest = sorted(takes[-3:], key=lambda take: take.true_s)
    assert (darkest.frame.pixels == 255).mean() < 0.01
    periods = brightest.true_s * 2 * mains_hz
    assert 1 / 120 * 0.99 < brightest.true_s <= 1 / 30
    assert periods == pytest.approx(round(periods), abs=0.02)


class FineSteps(SimulatedCamera):
    def nearest_s(self, time_s):
        return time_s


@pytest.mark.parametrize("whole_stops", [False, True])
@pytest.mark.parametrize("direction", [1, -1])
def test_the_bracket_follows_the_light_and_keeps_the_scale(direction, whole_stops):
    soft = np.sqrt(room()) * 20

    def radiance(time_s):
        return soft * np.float32(2.0 ** (direction * np.clip(time_s - 5.5, -2, 2)))

    sim = camera(radiance, FineSteps, whole_stops=whole_stops, delay_frames=4, skipped_share=0.05)
    takes = record(sim, 300, AUTOMATIC)[100:]
    first, *_, last = brackets(takes)
    assert direction * np.log2(first.exposures_s[0] / last.exposures_s[0]) > 1.9
    assert len(labelled(takes)) > 0.97 * len(takes)
    assert np.ptp([take.error_stops for take in labelled(takes)]) < 0.15
    assert {bracket.ev for bracket in brackets(takes)} == {first.ev}


class Floored(SimulatedCamera):
    def write(self, time_s):
        super().write(max(time_s, 0.0006))


def test_a_move_that_the_camera_only_half_makes_changes_the_ratios():
    takes = record(camera(lit(lambda time_s: np.clip(time_s - 4, -1.5, 0)), Floored), 220, AUTOMATIC)
    assert [bracket.ev for bracket in brackets(takes)[-2:]] == [(0, 3, 6), (0, 2, 5)]
    assert all_slots_recur(takes[-30:], 0.3)
    assert worst_error_stops(takes[-30:]) < 0.1
