import cv2
import numpy as np
import pytest

from hdrvideo.stages.stack import align
from hdrvideo.stages.stack.align import (
    find_motions,
    largest_shift,
    relative_to,
    rescaled,
    uncovered,
    undone,
    usual_framing,
)
from hdrvideo.stages.stack.perspective import undo_motions
from tests.calibration.cameras import shoot
from tests.jobs.stacks import EV, moved, textured

LIGHT = textured(240, 320)


def motions_from(shots, reference, method):
    return relative_to(reference, find_motions(shots, method), shots[0].shape)


def shaken(shakes, light=LIGHT, dtype=np.uint8):
    return [
        shoot(moved(light, *shake), [ev], dtype=dtype, seed=ev)[0]
        for shake, ev in zip(shakes, EV, strict=True)
    ]


def error_pixels(motion, across, down, degrees=0):
    true = np.vstack([cv2.getRotationMatrix2D((160, 120), degrees, 1), (0, 0, 1)])
    true[:2, 2] += across, down
    return largest_shift(motion @ np.linalg.inv(true), LIGHT.shape)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("reduction", [1, 2])
def test_shift_and_rotation_are_found_to_a_fraction_of_a_pixel(dtype, reduction, monkeypatch):
    monkeypatch.setattr(align, "_WORKING_PIXELS", 240 * 320 // reduction**2)
    shakes = [(5.3, -2.6, 1.5), (0, 0, 0), (-7.4, 3.5, -0.8)]
    motions = motions_from(shaken(shakes, dtype=dtype), 1, "auto")
    at_corners = [error_pixels(motion, *shake) for motion, shake in zip(motions, shakes, strict=True)]
    assert max(at_corners) < 0.6 * reduction


def test_bitmaps_find_whole_pixels():
    light = LIGHT / cv2.blur(LIGHT, (61, 61)) * 0.03
    shakes = [(0, 0), (4, -3), (-6, 2)]
    motions = motions_from(shaken(shakes, light), 0, "mtb")
    assert [tuple(motion[:2, 2]) for motion in motions] == shakes


def test_a_moving_thing_does_not_take_the_camera_with_it():
    shots = shaken([(0, 0)] * 3)
    shots[2][60:180, 100:200] = shots[2][60:180, 105:205].copy()
    assert all(np.array_equal(motion, np.eye(3)) for motion in motions_from(shots, 1, "auto"))


@pytest.mark.parametrize("method", ["auto", "mtb"])
@pytest.mark.parametrize("name", ["scene", "disc", "black"])
def test_a_tripod_stack_is_left_alone(method, name):
    disc = cv2.GaussianBlur(cv2.circle(np.zeros_like(LIGHT), (200, 90), 14, (1, 1, 1), -1), (0, 0), 2)
    shots = shoot({"scene": LIGHT, "disc": disc + 1e-5, "black": 0 * LIGHT}[name], EV)
    motions = motions_from(shots, 1, method)
    assert all(undone(shot, motion) is shot for shot, motion in zip(shots, motions, strict=True))


def test_the_uncovered_edge_is_known():
    outside = uncovered(
        np.ones((20, 40), bool), rescaled(np.array([[1.0, 0, 8], [0, 1, 0], [0, 0, 1]]), (40, 80), (20, 40))
    )
    assert outside[:, 36:].all() and not outside[:, :36].any()


@pytest.mark.parametrize(("nudge", "framing"), [(3, 2), (30, 1)])
def test_a_nudged_tripod_is_framed_like_most_shots(nudge, framing):
    motions = [np.array([[1.0, 0, across], [0, 1, 0], [0, 0, 1]]) for across in (-1, nudge, 0, 0, 0)]
    assert usual_framing(1, motions, (400, 600)) == framing


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("seed", range(4))
def test_whole_shots_are_resampled_as_opencv_would(dtype, seed):
    rng, top = np.random.default_rng(seed), np.iinfo(dtype).max
    shot = rng.integers(0, top, (*rng.integers(5, 90, 2), 3), dtype)
    motion = np.eye(3) + rng.normal(0, [[0.02, 0.02, 4], [0.02, 0.02, 4], [1e-4, 1e-4, 0.1]])
    shots = [shot.copy(), shot.copy()]
    undo_motions(shots, [np.eye(3), motion])
    assert np.array_equal(shots[0], shot)
    assert np.abs(shots[1].astype(int) - undone(shot, motion)).mean() < 0.01 * top  # OpenCV 4 rounds to 1/32
