import numpy as np
import pytest

from hdrvideo.compute.threads import serial
from hdrvideo.media.stills.demosaic import SMALLEST_SIDE, Mosaic, demosaiced

BALANCE = np.array([2.1, 1, 1.4])


def mosaic_of(rgb, shift=(0, 0)):
    colours, (y, x) = np.roll([[0, 1], [1, 2]], shift, (0, 1)), np.indices(rgb.shape[:2])
    return Mosaic(rgb[y, x, colours[y % 2, x % 2]].astype(np.uint16), colours, np.zeros((2, 2)))


@pytest.mark.parametrize("seed", range(12))
def test_a_plain_colour_is_exact_up_to_the_edges(seed):
    rng = np.random.default_rng(seed)
    rgb = np.tile(rng.integers(0, 60_000, 3), (*rng.integers(SMALLEST_SIDE, 40, 2), 1))
    assert np.array_equal(demosaiced(mosaic_of(rgb, rng.integers(0, 2, 2)), 65535, BALANCE, 0.99), rgb)


@pytest.mark.parametrize("shift", [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_each_photosite_keeps_its_reading_however_the_rows_are_shared_out(shift):
    mosaic = mosaic_of(np.random.default_rng(0).integers(0, 60_000, (301, 37, 3)), shift)
    rgb = demosaiced(mosaic, 65535, BALANCE, 0.99)
    assert np.array_equal(mosaic_of(rgb, shift).photosites, mosaic.photosites)
    with serial():
        assert np.array_equal(demosaiced(mosaic, 65535, BALANCE, 0.99), rgb)


@pytest.mark.parametrize("axis", [0, 1])
def test_a_lamps_straight_edge_has_no_outline(axis):
    grey = np.where(np.indices((30, 30))[axis] < 13, 200, 60_000)
    rgb = np.rint(grey[..., None] / BALANCE)
    assert np.abs(demosaiced(mosaic_of(rgb), 65535, BALANCE, 0.99) - rgb).max() <= 2
