import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrvideo import Profile
from hdrvideo.stages.stack.debevec import WeightedMerger


def merged(codes, extremes="discard", ev=(0, 2, 4)):
    merger = WeightedMerger(Profile.linear(), ev, np.dtype(np.uint8), extremes)
    return merger.radiance([np.full((1, 1, 3), code, np.uint8) for code in codes])[0, 0, 0]


@given(st.tuples(*[st.integers(1, 254)] * 3))
def test_it_is_the_published_mean(codes):
    z = np.array(codes)
    expected = np.exp(np.average(np.log(z / 255 / (1, 4, 16)), weights=np.minimum(z, 255 - z)))
    assert merged(codes) == pytest.approx(expected, rel=1e-5)


def test_extremes_are_discarded_or_clamped():
    assert merged((128, 255, 255)) == pytest.approx(128 / 255, rel=1e-5)
    assert merged((128, 255, 255), "clamp") == pytest.approx(merged((128, 254, 254)), rel=1e-5)
    assert merged((0, 0, 9), "clamp") == pytest.approx(merged((1, 1, 9)), rel=1e-5)


@pytest.mark.parametrize("extremes", ["discard", "clamp"])
def test_pixels_with_no_reading_take_their_bound(extremes):
    assert [merged(codes, extremes) for codes in ((255, 255, 255), (0, 0, 0), (0, 255, 255))] == [1, 0, 0.25]
