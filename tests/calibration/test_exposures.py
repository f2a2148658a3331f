import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hdrvideo.calibration.calibrate import calibrate
from hdrvideo.calibration.exposures import measure_ev
from hdrvideo.calibration.profile import Profile
from hdrvideo.errors import HdrVideoError
from tests.calibration.cameras import CURVES, response_error, scene, shoot


@pytest.mark.parametrize("exponent", [1.8, 2.2])
def test_unknown_exposures_follow_from_the_assumed_exponent(exponent):
    found = calibrate([shoot(scene(), (0, 1.5, 4), lambda light: light ** (1 / 2.2))], exponent=exponent)
    assert found.ev == pytest.approx(np.array([0, 1.5, 4]) * exponent / 2.2, abs=0.04)
    assert f"exponent {exponent:.2f} (assumed)" in found.details() and "measured" in found.summary()


@pytest.mark.parametrize(
    ("true", "warned"), [((0, 2, 4.12, 6.12), False), ((0, 2, 5, 7), True), ((2, 0, 4, 6, 8, 10), True)]
)
def test_stated_exposures_give_way_to_the_pixels(true, warned, caplog):
    found = calibrate([shoot(scene(), true)], 2 * np.arange(len(true)))
    assert found.ev == pytest.approx(true, abs=0.04)
    assert found.measured_ev == pytest.approx(true, abs=0.04)
    assert response_error(found.profile, CURVES["srgb"]) < 0.03
    assert "corrected from 0, 2, 4, 6" in found.summary()
    assert ("the pixels say" in caplog.text) == warned


def test_equal_stated_exposures_are_measured_instead(caplog):
    assert calibrate([shoot(scene(), (0, 2))], (0, 0)).ev == pytest.approx((0, 2), abs=0.1)
    assert "all equal" in caplog.text


def test_a_ratio_given_as_stops_is_questioned(caplog):
    assert calibrate([shoot(scene(), (0, 3))], (0, 8)).ev == (0, 8)
    assert "exponent" in caplog.text


def test_a_frame_with_nothing_to_compare_takes_the_usual_step(caplog):
    frames = shoot(scene(), (0, 2, 4))
    assert calibrate([[0 * frames[0], *frames]]).ev == pytest.approx((0, 2, 4, 6), rel=0.05)
    assert "cannot be measured" in caplog.text


def test_a_repeated_exposure_stays_one():
    assert calibrate([shoot(scene(), (0, 2, 2, 4))], (0, 2, 2, 4)).ev == (0, 2, 2, 4)


@settings(max_examples=15)
@given(st.lists(st.floats(0, 5), min_size=2, max_size=4))
def test_a_known_camera_measures_frames_in_any_order(ev):
    measured = measure_ev(shoot(scene(), ev), Profile.srgb())
    assert measured == pytest.approx(np.subtract(ev, min(ev)), abs=0.04)


def test_a_known_camera_needs_no_contrast_but_does_need_an_overlap():
    grey = [np.full((8, 8, 3), code, np.uint8) for code in (50, 100, 255)]
    assert measure_ev(grey[:2], Profile.gamma(2)) == pytest.approx((0, 2), abs=0.01)
    with pytest.raises(HdrVideoError, match="State the exposures"):
        measure_ev(grey, Profile.gamma(2))
