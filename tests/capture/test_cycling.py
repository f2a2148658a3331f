import logging
from collections import deque
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np
import pytest

from hdrvideo.capture.camera import CaptureSettings
from hdrvideo.capture.control.cycling import CyclingController
from hdrvideo.capture.control.stepper import ExposureStepper
from hdrvideo.capture.control.sweep import sweep
from hdrvideo.capture.control.task import finished
from hdrvideo.capture.simulated.camera import Lamp, SimulatedCamera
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


def warnings(caplog):
    return [record for record in caplog.records if record.levelno >= logging.WARNING]


def brackets(takes):
    return [bracket for bracket, _ in groupby(take.frame.bracket for take in labelled(takes))]


@pytest.mark.parametrize("delay", range(7))
def test_the_exposure_changes_on_every_frame_whatever_the_delay(delay, caplog):
    caplog.set_level(logging.INFO)
    takes = record(camera(delay_frames=delay), 120)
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
        return super().write(time_s)


def test_a_slow_camera_has_its_exposures_held(caplog):
    caplog.set_level(logging.INFO)
    takes = record(camera(kind=Restarting, delay_frames=2), 320)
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
    takes = record(camera(lit(lambda time_s: stops * (time_s >= 3))), 150)[90 + 12 :]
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
        return soft * np.float32(2.0 ** (direction * np.clip(time_s - 8.5, -2, 2)))

    sim = camera(radiance, FineSteps, whole_stops=whole_stops, delay_frames=4, skipped_share=0.05)
    takes = record(sim, 390, AUTOMATIC)[190:]
    first, *_, last = brackets(takes)
    assert direction * np.log2(first.exposures_s[0] / last.exposures_s[0]) > 1.9
    assert len(labelled(takes)) > 0.97 * len(takes)
    assert np.ptp([take.error_stops for take in labelled(takes)]) < 0.15
    assert {bracket.ev for bracket in brackets(takes)} == {first.ev}


@pytest.mark.parametrize("below_shortest", ["clamped", "refused", "ignored"])
def test_the_bracket_stays_within_a_range_that_is_narrower_than_declared(below_shortest, caplog):
    sun = lit(lambda time_s: np.clip(time_s - 6, 0, 2))
    takes = record(camera(sun, shortest_s=1 / 1024, below_shortest=below_shortest), 330, AUTOMATIC)[170:]
    assert len(labelled(takes)) == len(takes)
    assert {round(take.true_s, 4) for take in takes} == {0.0012, 0.005, 0.02}
    assert not warnings(caplog)


def test_the_sweep_goes_on_through_exposures_that_sunlight_makes_white():
    takes = labelled(record(camera(lambda _: np.sqrt(room()) * 150), 200, AUTOMATIC))
    assert len(brackets(takes)) == 1
    assert (min(takes, key=lambda take: take.true_s).frame.pixels == 255).mean() < 0.01


def test_a_longest_exposure_that_is_shorter_than_declared_is_learnt():
    class Capped(SimulatedCamera):
        def write(self, time_s):
            return super().write(min(time_s, 0.01))

    assert worst_error_stops(record(camera(lit(lambda _: -3), Capped), 150, AUTOMATIC)) < 0.07


def test_times_beyond_the_true_range_are_named(caplog):
    with pytest.raises(SettingError, match=r"asks for 1/2500 s.*takes 1/833 to 1/50 s"):
        record(camera(shortest_s=1 / 1024, below_shortest="refused"), 100)
    record(camera(shortest_s=0.005), 300)
    assert "stops at 1/200 s. Set longer --times" in caplog.text


def test_stated_stops_follow_the_light():
    settings = replace(AUTOMATIC, ev=(2.5, -1))
    dim, bright = (brackets(record(camera(lit(lambda _, s=stops: s)), 150, settings)) for stops in (-4, 0))
    assert [bracket.ev for bracket in dim + bright] == [pytest.approx((0, 3.5), abs=0.25)] * 2
    assert dim[0].exposures_s[1] > 3 * bright[0].exposures_s[1]
    with pytest.raises(SettingError, match=r"spans 12 stops.*at most 7"):
        record(camera(), 150, replace(AUTOMATIC, ev=(0, 6, 12)))


def test_a_bracket_can_be_kept_whatever_the_light():
    dusk = lit(lambda time_s: -np.clip(time_s - 4, 0, 3))
    assert len(brackets(record(camera(dusk), 250, replace(AUTOMATIC, follow_light=False)))) == 1


def worst_jump_stops(takes):
    """Of the merged scale from one frame to the next. A slow drift is the gain's, and does no harm."""
    pairs = (pair for pair in pairwise(takes) if len(labelled(pair)) == 2)
    return max(abs(later.error_stops - earlier.error_stops) for earlier, later in pairs)


@pytest.mark.parametrize("speed", [0.01, 0.03, 0.3, 1])
def test_automatic_gain_is_found_and_bracketed_anyway(speed, caplog):
    takes = record(camera(lit(lambda _: -2), gain_speed=speed, skipped_share=0.02), 400, AUTOMATIC)
    assert caplog.text.count("automatic gain") == 1
    assert all_slots_recur(takes[-120:], 0.25)
    assert worst_jump_stops(takes) < 0.3


def test_gain_that_cannot_be_followed_is_named_within_seconds(caplog):
    takes = record(camera(lit(lambda _: -2), gain_speed=1.5), 450, AUTOMATIC)
    assert not labelled(takes)
    assert "changes its gain by itself" in caplog.text
    assert "Uncover" not in caplog.text
    assert takes[-1].frame.bracketing_failed


def test_exposures_that_never_repeat_end_in_a_message(caplog):
    rng = np.random.default_rng(0)
    takes = record(camera(lit(lambda time_s: rng.normal(0, 2) * (time_s > 3))), 540)
    assert "plain picture" in caplog.text
    assert any(take.frame and take.frame.bracketing_failed for take in takes)


def test_gain_is_brought_back_within_its_range():
    takes = record(camera(lit(lambda time_s: np.clip(time_s - 9, -2, 5)), gain_speed=0.05), 500, AUTOMATIC)
    assert brackets(takes)[-1].exposures_s[-1] < brackets(takes)[0].exposures_s[-1]


@pytest.mark.parametrize("direction", [1, -1])
def test_changing_light_is_not_taken_for_gain(direction, caplog):
    assert labelled(record(camera(lit(lambda time_s: direction * 0.5 * (time_s - 3) - 2)), 250, AUTOMATIC))
    assert not warnings(caplog)


@pytest.mark.parametrize("phase", range(6))
def test_someone_moving_about_is_not_taken_for_gain(phase):
    def radiance(time_s):
        picture = room().copy()
        picture[10:, 30 : int(50 + 12 * np.sin(3 * time_s + phase))] = 4 + 2 * np.sin(2 * time_s)
        return picture

    stepper = ExposureStepper(camera(radiance), None)
    finished(stepper.lock())
    assert not finished(sweep(stepper)).has_automatic_gain


@pytest.mark.parametrize("lamp", [Lamp(50.2), Lamp(60.3), Lamp(50.2, readout_s=0), Lamp(59.7, readout_s=0)])
def test_mains_flicker_does_not_stop_the_bracket(lamp, caplog):
    takes = record(camera(lamp=lamp), 330, AUTOMATIC)[200:]
    assert all_slots_recur(takes, 0.3)
    assert not warnings(caplog)


@pytest.mark.parametrize("seed", range(12))
def test_any_mix_of_quirks_is_bracketed_truly_or_explained(seed, caplog):
    rng = np.random.default_rng(seed)
    stops, gain_speed = rng.uniform(-4, 1), rng.choice([0, 0, 0.01, 0.1, 0.5])
    sim = camera(
        lit(lambda _: stops),
        seed=seed,
        lamp=rng.choice([None, Lamp(50.2)]),
        delay_frames=rng.integers(6),
        jitter_frames=rng.integers(2),
        skipped_share=rng.choice([0, 0.1]),
        whole_stops=rng.random() < 0.5,
        shortest_s=rng.choice([0, 1 / 1024]),
        below_shortest=rng.choice(["clamped", "refused", "ignored"]),
        gain_speed=gain_speed,
    )
    takes = record(sim, 600, AUTOMATIC)
    if "plain picture" in caplog.text:
        assert gain_speed >= 0.1 and "gain by itself" in caplog.text
    else:
        assert all_slots_recur(takes[-150:], 0.1)
        assert worst_jump_stops(takes) < 0.45
