import numpy as np
import pytest

from hdrvideo.capture.simulated.camera import CLIP_NIT_SECONDS, EXPOSURES_S, Sensor
from hdrvideo.capture.simulated.scene import Scene
from hdrvideo.colour.transfer import linear_from_srgb


@pytest.fixture(scope="module")
def scene():
    return Scene(320, 180)


def test_the_scene_spans_fourteen_stops(scene):
    darkest, brightest = np.percentile(scene.radiance(0).mean(axis=2), [0.1, 99.9])
    assert 0 < darkest < brightest / 2**14


def test_only_the_whole_bracket_shows_everything(scene):
    peaks = np.array([Sensor().shoot(scene.radiance(0), time).max(axis=2) for time in EXPOSURES_S])
    shown = (peaks > 30) & (peaks < 255)
    assert shown.mean(axis=(1, 2)).max() < 0.85
    assert shown.any(axis=0).mean() > 0.93


def test_only_the_pendulum_moves(scene):
    moved = (scene.radiance(0) != scene.radiance(0.4)).any(axis=2)
    assert 0 < moved.mean() < 0.02


@pytest.mark.parametrize(("width", "height"), [(1, 1), (7, 33), (65, 9)])
def test_any_size_renders(width, height):
    radiance = Scene(width, height).radiance(0.3)
    assert (radiance.shape, radiance.dtype) == ((height, width, 3), np.float32)
    assert np.isfinite(radiance).all()


@pytest.mark.parametrize("level", [0.005, 0.05, 0.5])
def test_the_sensor_is_srgb_with_shot_noise(level):
    radiance = np.full((100, 100, 3), level * CLIP_NIT_SECONDS / 0.01, np.float32)
    light = linear_from_srgb(Sensor().shoot(radiance, 0.01) / 255)
    assert light.mean() == pytest.approx(level, rel=0.01)
    assert light.std() == pytest.approx(np.sqrt(4000 * level + 9) / 4000, rel=0.1)


def test_noise_is_new_in_each_frame_and_fixed_by_the_seed(scene):
    sensor, radiance = Sensor(3), scene.radiance(0)
    first, second = sensor.shoot(radiance, 0.01), sensor.shoot(radiance, 0.01)
    assert (first != second).mean() > 0.3
    assert (first == Sensor(3).shoot(radiance, 0.01)).all()
