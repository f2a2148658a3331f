"""What real cameras add to a plain response: crosstalk between channels, and a noise floor at night."""

import cv2
import numpy as np
import pytest

from hdrvideo.calibration.calibrate import calibrate
from hdrvideo.calibration.exposures import measure_ev
from tests.calibration.cameras import CURVES, develop, noise_of, response_error, scene, shoot, walls

EV = (0, 2, 4)
ROOM = np.vstack([scene(9, 48, 400), walls(0.004, rows=12)])
WHITE_BALANCE = np.array([1.7, 1, 2.4])


def cycles(moving):
    """One stack, or three cycles of footage in which the view moves by 5 pixels a frame."""
    if not moving:
        return [develop(ROOM, EV, seed=0)]
    frames = [develop(np.roll(ROOM, 5 * i, axis=(0, 1)), [EV[i % 3]], seed=i)[0] for i in range(9)]
    return [frames[i : i + 3] for i in (0, 3, 6)]


@pytest.mark.parametrize("moving", [False, True])
def test_crosstalk_is_measured_and_does_not_bend_the_response(moving):
    stacks = cycles(moving)
    profile = calibrate(stacks, EV, moving=moving).profile
    assert 0.08 < profile._crosstalk < 0.8
    assert response_error(profile, CURVES["srgb"], darkest=0.01) < 0.025
    assert measure_ev(stacks[0], profile) == pytest.approx(EV, abs=0.05)


@pytest.mark.parametrize("moving", [False, True], ids=["stack", "footage from a tripod"])
@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
def test_a_camera_whose_channels_are_independent_has_none(curve, moving):
    assert calibrate([shoot(ROOM, EV, curve)], EV, moving=moving).profile._crosstalk == 0


def test_footage_in_which_nothing_clips_is_taken_to_have_some():
    stack = shoot(scene(6) / 12, (0, 3))
    assert calibrate([stack], (0, 3), moving=True).profile._crosstalk > 0
    assert calibrate([stack], (0, 3)).profile._crosstalk == 0


def test_a_stack_of_thirty_is_calibrated():
    ev = np.arange(30) / 3
    found = calibrate([develop(ROOM[::2, ::2] / 8, ev, seed=0)])
    assert found.ev == pytest.approx(ev, abs=0.3) and found.profile._crosstalk > 0


def night(ev, crushed, read_noise):
    """A grey street with many small lamps, from a noisy sensor, scaled down after its response."""
    rng, frames = np.random.default_rng(0), []
    street = 0.003 * 2 ** (1.3 * cv2.resize(rng.normal(size=(12, 20)), (480, 240)))
    for y, x, side in rng.integers((0, 0, 1), (240, 480, 5), (200, 3)):
        street[y : y + side, x : x + side] = 2 ** rng.uniform(-3, 3)
    for index in range(2 * len(ev)):
        sensed = np.roll(street, 7 * index, axis=1)[..., None] * 2 ** ev[index % len(ev)] / WHITE_BALANCE
        sensed = rng.normal(sensed, np.hypot(noise_of(sensed), read_noise)) * WHITE_BALANCE
        codes = cv2.resize(CURVES["srgb"](sensed.clip(0, 1)), (160, 80), interpolation=cv2.INTER_AREA)
        frames.append(np.uint8(255 * np.maximum(codes - crushed, 0) / (1 - crushed) + 0.5))
    return [frames[: len(ev)], frames[len(ev) :]]


@pytest.mark.parametrize(
    ("ev", "crushed", "read_noise"), [((0, 3), 0, 0.004), ((0, 3), 0.03, 0), ((0, 2, 4), 0, 0.004)]
)
def test_night_footage_gives_its_true_steps_and_neutral_greys(ev, crushed, read_noise):
    found = calibrate(night(ev, crushed, read_noise), moving=True)
    assert found.ev == pytest.approx(ev, rel=0.1)
    greys = np.log2(found.profile.light(np.uint8([[40], [64], [128], [200]])))
    assert np.ptp(greys, axis=1).max() < 0.1


def test_black_offsets_that_differ_between_channels_are_not_taken_for_a_noise_floor():
    black = np.array([8, 14, 22]) / 255

    def curve(light):
        return black + (1 - black) * CURVES["srgb"](light)

    profile = calibrate([shoot(scene(14), EV, curve)], EV).profile
    assert profile.black == pytest.approx(black, abs=1.5 / 255)
    assert response_error(profile, curve, darkest=0.01) < 0.04
