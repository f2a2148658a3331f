import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrvideo.media.video.ycbcr import LUMA_WEIGHTS, Coding, fill_planes, rgb_from_planes


def planes_of(rgb, coding):
    height, width, _ = rgb.shape
    chroma = -(-height // (1 + coding.half_height)), -(-width // (1 + coding.half_width))
    planes = [
        np.zeros(shape, np.uint8 if coding.bits == 8 else np.uint16)
        for shape in ((height, width), chroma, chroma)
    ]
    fill_planes(planes, rgb, coding)
    return planes


@pytest.mark.parametrize(("matrix", "red"), [(1, [63, 102, 240]), (6, [81, 90, 240]), (9, [74, 97, 240])])
def test_published_codes_for_red_black_and_white(matrix, red):
    rgb = np.array([[[255, 0, 0], [0, 0, 0], [255, 255, 255]]], np.uint8)
    codes = np.dstack(planes_of(rgb, Coding(LUMA_WEIGHTS[matrix], 8, False, False)))
    assert codes.tolist() == [[red, [16, 128, 128], [235, 128, 128]]]


@pytest.mark.parametrize(("dtype", "bits"), [(np.uint8, 8), (np.uint16, 10)])
def test_a_round_trip_has_no_bias(dtype, bits):
    white, coding = np.iinfo(dtype).max, Coding(LUMA_WEIGHTS[1], bits, False, False)
    rgb = np.random.default_rng(0).integers(0, white + 1, (200, 200, 3), dtype)
    steps = (rgb_from_planes(planes_of(rgb, coding), 200, coding) - rgb.astype(float)) * (2**bits - 1) / white
    assert np.abs(steps).max() <= 2 and np.abs(steps.mean(axis=(0, 1))).max() < 0.02


def test_subsampled_chroma_does_not_move():
    x, y = np.meshgrid(np.arange(32), np.arange(32))
    rgb, coding = (
        np.dstack([2000 * x, 0 * x + 30000, 2000 * y]).astype(np.uint16),
        Coding(LUMA_WEIGHTS[9], 16, True, True),
    )
    error = rgb_from_planes(planes_of(rgb, coding), 32, coding) - rgb.astype(float)
    assert np.abs(error[2:-2, 2:-2]).max() <= 2


@given(
    st.integers(1, 20), st.integers(1, 9), st.tuples(*[st.integers(0, 255)] * 3), st.booleans(), st.booleans()
)
def test_a_flat_colour_stays_flat_to_the_edges(width, height, colour, half_width, half_height):
    rgb, coding = (
        np.full((height, width, 3), colour, np.uint8),
        Coding(LUMA_WEIGHTS[1], 8, half_width, half_height),
    )
    back = rgb_from_planes(planes_of(rgb, coding), width, coding)
    assert (back == back[0, 0]).all() and np.abs(back[0, 0] - np.array(colour)).max() <= 2
