import numpy as np
import pytest

from hdrvideo.stages.flicker.periodogram import periodogram


@pytest.mark.parametrize("seed", range(8))
def test_each_frequency_explains_what_a_direct_fit_does(seed):
    rng = np.random.default_rng(seed)
    count, prior, frequencies = rng.integers(16, 100), 4.0, rng.uniform(0.25, 8, 20)
    others = np.vstack([np.ones(count), rng.normal(size=(2, count)) * (seed % 2)])
    data, weights = rng.normal(size=count), rng.uniform(0, 100, count) * (rng.random(count) > 0.2)

    def left_by(terms, priors):
        rows = np.vstack([(terms * weights**0.5).T, np.diag(np.sqrt(priors))])
        wanted = np.pad(data * weights**0.5, (0, len(terms)))
        return np.square(rows @ np.linalg.lstsq(rows, wanted, rcond=None)[0] - wanted).sum()

    phases = 2 * np.pi * np.outer(frequencies, np.arange(count) / count)
    left = [left_by(np.vstack([others, np.cos(x), np.sin(x)]), [0, 0, 0, prior, prior]) for x in phases]
    explained, whole = periodogram(np.vstack([others, data]), weights, frequencies, prior)
    assert whole == pytest.approx(left_by(others, [0, 0, 0]))
    assert whole - explained == pytest.approx(left)
