import numpy as np
import pytest

from hdrvideo.compute import Kernel
from hdrvideo.stages.fields import full_size


@pytest.mark.parametrize("seed", range(24))
def test_a_field_is_interpolated_between_the_middles_of_its_cells(seed):
    rng = np.random.default_rng(seed)
    size, cell = rng.integers(1, (40, 300)), (None, 1, 4, 16, 17, 40)[seed % 6]
    cells = -(-size // cell) if cell else rng.integers(1, 50, 2)
    planes = rng.random((2, *cells))
    expected = planes
    for axis, (pixels, count) in enumerate(zip(size, cells, strict=True), 1):
        places = (np.arange(pixels) + 0.5) / (cell or pixels / count) - 0.5
        weights = np.array([np.interp(places, np.arange(count), one) for one in np.eye(count)])
        expected = np.moveaxis(np.tensordot(expected, weights, (axis, 0)), -1, axis)
    found = Kernel("cpu").run(full_size(planes, tuple(size.tolist()), cell)).numpy()
    assert found == pytest.approx(expected.transpose(1, 2, 0), abs=1e-4)
