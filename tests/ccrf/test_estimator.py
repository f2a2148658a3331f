import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrvideo import Profile
from hdrvideo.ccrf.estimator import estimate, merge_directly
from tests.scenes import shoot, stops_off, texture

TONES = np.linspace(0, 1, 256)
PROFILES = {
    "srgb": Profile.srgb(),
    "linear": Profile.linear(),
    "shoulder": Profile((0.2 * TONES / (1.2 - TONES)) ** 1.3),
    "crushed": Profile(np.where(TONES > 0, 0.02 + TONES**2.5, 0)),
}


def brute_force_costs(profile, readings, ev, candidates):
    """The estimator's objective, integrated afresh on a linear grid."""
    grid = np.concatenate([[0], np.geomspace(1e-9, 2 ** max(ev), 40_000)])
    sigma = np.interp(grid, profile.response[0], profile.noise[0]) * np.sqrt(np.maximum(grid, 1))
    integral = np.concatenate([[0], np.cumsum(np.diff(grid) * (1 / sigma[1:] + 1 / sigma[:-1]) / 2)])
    total = 0
    for reading, stops in zip(readings, ev, strict=True):
        residual = np.interp(candidates * 2**stops, grid, integral) - np.interp(reading, grid, integral)
        total = total + (np.minimum(residual, 0) if reading >= 1 else residual) ** 2
    return total


@pytest.mark.parametrize("name", PROFILES)
@pytest.mark.parametrize("stops", [0.5, 3, 8])
def test_no_search_finds_a_better_estimate_in_any_kind_of_cell(name, stops):
    profile, candidates = PROFILES[name], np.concatenate([[0], np.geomspace(1e-8, 1, 6000)])
    light = profile.light(np.array([0, 1, 3, 20, 60, 128, 200, 254, 255])[:, None] / 255)[:, 0]
    pairs = np.stack(np.meshgrid(light, light), axis=-1).reshape(-1, 2)
    for pair, found in zip(pairs, estimate(profile, 0, pairs, (0, stops)), strict=True):
        costs = brute_force_costs(profile, pair, (0, stops), np.append(candidates, found))
        assert costs[-1] <= costs.min() * 1.005 + 1e-3, pair


@given(st.floats(-20, 0), st.lists(st.floats(0.1, 4), min_size=1, max_size=7))
def test_readings_that_agree_are_returned(stops, steps):
    ev = np.cumsum([0, *steps])
    readings = np.minimum(2 ** (stops + ev), 1)
    assert estimate(PROFILES["srgb"], 0, readings[None], ev)[0] == pytest.approx(2**stops, rel=1e-4)


def test_a_clipped_code_is_a_bound():
    found = estimate(PROFILES["srgb"], 0, np.array([[0.5, 1], [0.01, 1], [1, 1], [0, 0]]), (0, 3))
    assert found[[0, 2, 3]] == pytest.approx([0.5, 1, 0], rel=1e-5)
    assert 0.08 < found[1] < 1 / 8


def test_the_direct_solve_is_unbiased_and_cleaner_than_any_one_frame():
    light, ev, rng = texture(stops=10), (0, 3, 6), np.random.default_rng(0)
    frames = [shoot(light, stops, rng) for stops in ev]
    found = merge_directly(PROFILES["srgb"], frames, ev)
    assert np.mean(found / light) == pytest.approx(1, abs=0.004)
    alone = [
        stops_off(PROFILES["srgb"].light(f) / 2**s, light).mean() for f, s in zip(frames, ev, strict=True)
    ]
    assert stops_off(found, light).mean() < 0.6 * min(alone)
