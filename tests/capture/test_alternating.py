"""Sources that change their exposure by themselves."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from hdrvideo.capture.camera import CaptureSettings
from hdrvideo.capture.feed import bracketed
from hdrvideo.capture.simulated.camera import Lamp, SimulatedCamera
from hdrvideo.capture.simulated.scene import Scene
from hdrvideo.errors import SettingError
from tests.capture.cameras import AUTOMATIC, camera, lit, room

PAIR, OUT_OF_ORDER = (0.001, 0.008), (0.008, 0.002, 0.0005)


class Untouchable(SimulatedCamera):
    def lock(self):
        raise AssertionError("its controls were touched")


class DeepMono(Untouchable):
    def read(self):
        frame = super().read()
        return replace(frame, pixels=frame.pixels[..., 1:2].repeat(3, axis=2) * np.uint16(257))


@cache
def detailed():
    return Scene(240, 135).radiance(0)


def labels(source, settings, count):
    """Each labelled frame, with its true exposure. Calibration takes as many frames as it takes."""
    found = (
        (frame, source.true_exposure_s) for frame in bracketed(source, settings) if frame and frame.bracket
    )
    return [next(found) for _ in range(count)]


def scale_spread_stops(taken):
    return np.ptp([frame.bracket.ev[frame.slot] - np.log2(true_s) for frame, true_s in taken])


@pytest.mark.parametrize("kind", [Untouchable, DeepMono])
@pytest.mark.parametrize("sequence_s", [PAIR, OUT_OF_ORDER, (0.001, 0.001, 0.008, 0.008)])
def test_it_is_labelled_without_touching_the_controls(kind, sequence_s):
    taken = labels(camera(kind=kind, sequence_s=sequence_s), AUTOMATIC, 30)
    assert len(taken[0][0].bracket.ev) == len(set(sequence_s))
    assert scale_spread_stops(taken) < 0.1


@pytest.mark.parametrize(("ev", "tolerance_stops"), [(None, 0.4), ((0, 3), 0.01)])
def test_it_is_calibrated_from_its_own_frames(ev, tolerance_stops):
    source = camera(lambda _: detailed(), DeepMono, sequence_s=PAIR)
    assert scale_spread_stops(labels(source, CaptureSettings(ev=ev), 20)) < tolerance_stops


def test_a_wrong_count_of_stops_is_refused():
    with pytest.raises(SettingError, match=r"lists 3 exposures.*cycles through 2"):
        labels(camera(sequence_s=PAIR), replace(AUTOMATIC, ev=(0, 2, 4)), 1)


def test_a_light_as_bright_as_a_step_of_the_bracket_costs_one_label_at_most():
    source = camera(None, Untouchable, sequence_s=PAIR)
    frames = bracketed(source, replace(AUTOMATIC, ev=(0, 3)))
    next(frame for frame in frames if frame and frame.bracket)
    source._radiance = lit(lambda _: -3)
    assert sum(PAIR[next(frames).slot] != source.true_exposure_s for _ in range(20)) <= 1


def test_a_capture_card_is_merged_whenever_the_camera_behind_it_alternates(caplog):
    card = camera(kind=Untouchable)
    card.device = replace(card.device, exposure_range_s=None)
    frames = filter(None, bracketed(card, AUTOMATIC))
    for ev in (3, 2):
        next(frame for frame in frames if frame.bracketing_failed)
        card._quirks = replace(card._quirks, sequence_s=(0.001, 0.001 * 2**ev))
        assert next(frame for frame in frames if frame.bracket).bracket.ev == (0, ev)
        card._quirks = replace(card._quirks, sequence_s=())
    assert "cannot be set" in caplog.text


def test_ratios_that_the_source_changes_are_followed():
    source = camera(sequence_s=PAIR)
    frames = filter(None, bracketed(source, AUTOMATIC))
    next(frame for frame in frames if frame.bracket)
    source._quirks = replace(source._quirks, sequence_s=(0.002, 0.008))
    assert [next(frames) for _ in range(60)][-1].bracket.ev == (0, 2)


def test_a_lamp_that_beats_with_a_global_shutter_is_not_a_bracket():
    source = camera(lambda _: room() / 4, lamp=Lamp(50, 0.9, readout_s=0))
    assert labels(source, AUTOMATIC, 1)[0][0].bracket.exposures_s


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_the_lamp_bands_only_exposures_that_are_not_whole_periods(mains_hz):
    rolling, whole = Lamp(mains_hz), Lamp(mains_hz, readout_s=0)
    assert np.ptp(rolling.gain(200, 0.1, 1e-4)) == pytest.approx(0.6, abs=0.01)
    assert rolling.gain(200, 0.1, 1 / mains_hz) == pytest.approx(1)
    assert np.ptp(whole.gain(200, 0.1, 1e-4)) == 0
    assert whole.gain(1, 0, 1e-4) - whole.gain(1, 0.25 / mains_hz, 1e-4) == pytest.approx(0.6, abs=0.01)
