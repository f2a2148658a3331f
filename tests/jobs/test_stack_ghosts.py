"""No ghosts, and none imagined."""

import cv2
import numpy as np
import pytest

from hdrvideo.colour.transfer import srgb_from_linear
from tests.calibration.cameras import shoot
from tests.jobs.stacks import EV, merged, save, stops_off, textured, with_square

LIGHT = textured()
SHOTS = shoot(LIGHT, EV)


def shots_of(lights, ev=EV):
    return [shoot(light, [e])[0] for light, e in zip(lights, ev, strict=True)]


@pytest.mark.parametrize("motion", ["reject", "flow"])
@pytest.mark.parametrize("level", [0.004, 0.2])
def test_a_moving_square_appears_once_where_the_reference_has_it(tmp_path, motion, level):
    lights = [with_square(left, level) for left in (60, 76, 92)]
    paths = save(tmp_path, [shoot(light, [e])[0] for light, e in zip(lights, EV, strict=True)])
    ghosts, left = (
        np.mean(
            stops_off(merged(paths, motion=way, reference=paths[1]).radiance, lights[1])[35:75, 55:120] > 0.7
        )
        for way in ("off", motion)
    )
    allowed = 0.025 if motion == "flow" else 0.02  # flow may leave an edge one pixel out, which is no ghost
    assert left < allowed and ghosts > 0.15


def test_a_ghost_on_a_clipped_reference_is_filled_from_a_shorter_shot(tmp_path):
    light = np.full_like(LIGHT, 0.2) * (1, 0.8, 0.6)
    passing = cv2.rectangle(light.copy(), (60, 40), (90, 70), (0.01,) * 3, -1)
    paths = save(tmp_path, [shoot(seen, [e])[0] for seen, e in zip((light, passing, light), EV, strict=True)])
    assert stops_off(merged(paths, reference=paths[2]).radiance, light)[45:65, 65:85].mean() < 0.1


def test_deghosting_leaves_a_still_stack_exactly_alone(tmp_path):
    paths = save(tmp_path, SHOTS)
    assert np.array_equal(merged(paths).radiance, merged(paths, motion="off", align="off").radiance)


def test_a_highlight_that_only_a_ghost_covers_is_interpolated(tmp_path):
    light = LIGHT.copy()
    light[20:100, 20:140] = 0.7
    passing = cv2.rectangle(light.copy(), (60, 40), (90, 70), (0.01,) * 3, -1)
    paths = save(tmp_path, shots_of((passing, light, light)))
    assert stops_off(merged(paths, reference=paths[1]).radiance, light)[30:80, 50:100].max() < 0.25


@pytest.mark.parametrize(("level", "best"), [(0.006, "c.png"), (0.6, "a.png")])
def test_the_reference_is_the_shot_that_exposes_what_moves(tmp_path, level, best):
    ground = LIGHT.copy()
    ground[30:80, 40:140] = level / 4
    lights = [
        cv2.rectangle(ground.copy(), (left, 40), (left + 24, 70), (level,) * 3, -1) for left in (45, 75, 105)
    ]
    assert merged(save(tmp_path, shots_of(lights))).reference.name == best


def test_drifting_white_balance_and_passing_cloud_are_not_movement(tmp_path):
    y, x = np.mgrid[:120, :160]
    cloud = 1 + 0.5 * np.exp(-((x - 90) ** 2 + (y - 60) ** 2) / 1200)[..., None]
    assert merged(save(tmp_path, shots_of((LIGHT * (1.4, 1, 0.7), LIGHT, LIGHT * cloud)))).left_out == 0


def test_channels_that_mix_after_clipping_are_not_movement(tmp_path):
    mixing = np.array([[1.7, -0.6, -0.1], [-0.25, 1.5, -0.25], [0, -0.6, 1.6]])
    sensed = (LIGHT * (2, 1.2, 0.3)) @ np.linalg.inv(mixing).T
    shots = shoot(sensed, EV, lambda light: srgb_from_linear(np.clip(light @ mixing.T, 0, 1)))
    assert merged(save(tmp_path, shots)).left_out == 0


def test_a_replacement_meets_its_surroundings_without_a_seam(tmp_path):
    wall = LIGHT.copy()
    wall[10:110, 20:140] = 0.02
    passing = cv2.rectangle(wall * (1.25, 1, 0.8), (65, 45), (95, 75), (0.002,) * 3, -1)
    paths = save(tmp_path, shots_of((wall, wall, passing)))
    radiance = merged(paths, reference=paths[1]).radiance
    assert radiance[50:70, 70:90].mean(axis=(0, 1)) == pytest.approx(
        radiance[50:70, 28:48].mean(axis=(0, 1)), rel=0.04
    )


def test_a_passer_by_in_one_shot_of_many_is_left_out(tmp_path):
    ev = range(6)
    paths = save(tmp_path, shots_of([LIGHT] * 6, ev))
    usual = merged(paths, ev).reference
    paths = save(
        tmp_path, shots_of([with_square(60, 0.003) if path == usual else LIGHT for path in paths], ev)
    )
    assert stops_off(merged(paths, ev).radiance, LIGHT)[45:65, 65:80].mean() < 0.1
