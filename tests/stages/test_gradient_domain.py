"""The solver that fits a small picture into a screen's range."""

import numpy as np
import pytest

from hdrvideo.stages.tone.gradient_domain import compressed

SIZES = pytest.mark.parametrize("size", [(1, 1), (1, 10), (8, 1), (40, 65), (41, 60), (71, 126)])


def blocks(size, seed):
    """Flat regions, with edges of up to twice the screen's range between them."""
    levels = 2 * np.random.default_rng(seed).random((size[0] // 12 + 1, size[1] // 12 + 1), np.float32)
    return levels.repeat(12, axis=0).repeat(12, axis=1)[: size[0], : size[1]].copy()


def aims(target, low, high):
    return np.array([np.full_like(target, low), np.full_like(target, high), target])


@SIZES
@pytest.mark.parametrize("wraps", [False, True])
def test_a_flat_picture_becomes_the_mean_of_its_target(size, wraps):
    target = np.float32(0.5 + 0.1 * np.random.default_rng(0).normal(size=size))
    found = compressed(np.full(size, 3, np.float32), aims(target, 0, 1), 1.0, wraps)
    assert np.abs(found - target.mean()).max() < 0.015


@SIZES
def test_a_picture_that_wraps_has_no_special_column(size):
    def solved(shift):
        guide = np.roll(blocks(size, 1), shift, axis=1)
        return np.roll(compressed(guide, aims(0.3 + guide / 5, 0.1, 0.9), 1.0, True), -shift, axis=1)

    assert np.abs(solved(0) - solved(5)).mean() < 1 / 255


@pytest.mark.parametrize("seed", range(4))
def test_strong_edges_yield_to_the_bounds(seed):
    guide = blocks((71, 126), seed)
    found = compressed(guide, aims(0.3 + guide / 5, 0.1, 0.9), 1.0, False)
    assert np.ptp(guide) > 1.8 and np.percentile(found, (2, 98)) == pytest.approx((0.1, 0.9), abs=0.1)
