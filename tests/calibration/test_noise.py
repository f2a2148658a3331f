import numpy as np
import pytest
from scipy.optimize import nnls

from hdrvideo.calibration.noise import _non_negative_fit


@pytest.mark.parametrize("seed", range(20))
def test_the_fit_of_the_noise_sources_is_scipys(seed):
    rng = np.random.default_rng(seed)
    equations, values = rng.normal(size=(9, 3)) * 10.0 ** rng.integers(-5, 6, 3), rng.normal(size=9)
    assert _non_negative_fit(equations, values) == pytest.approx(
        nnls(equations, values)[0], rel=1e-6, abs=1e-12
    )
