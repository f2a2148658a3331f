import cv2
import numpy as np
import pytest

from hdrvideo import Profile
from hdrvideo.frame import Frame
from hdrvideo.stages.motion.flow import FlowFinder
from hdrvideo.stages.motion.guides import Guides
from hdrvideo.stages.motion.planes import box_mean, dilated
from hdrvideo.stages.motion.velocities import spread
from tests.scenes import shoot, texture
from tests.stages.test_motion import filmed, panned


@pytest.mark.parametrize("factor", range(1, 8))
def test_a_guide_depends_on_the_sum_of_each_block_alone(factor):
    rng = np.random.default_rng(factor)
    blocks = rng.integers(40, 200, (20, 24, 3))
    even = blocks.repeat(factor, axis=0).repeat(factor, axis=1)
    noise = rng.integers(-15, 15, (20, factor, 24, factor, 3))
    uneven = even + (noise - np.roll(noise, 1, axis=(1, 3))).reshape(even.shape)
    guides = Guides(Profile.srgb(), factor)
    first, second, small = (guides.of(Frame(np.uint8(x))).finest for x in (even, uneven, even // 2))
    assert first.shape == (20, 24) and np.array_equal(first, second) and (small < first).all()
    grey = cv2.blur(blocks.mean(axis=2), (3, 3))
    assert np.corrcoef(first.ravel(), grey.ravel())[0, 1] > 0.8


def test_the_flow_to_a_later_frame_is_the_inverse_of_that_frames_own():
    frames = filmed([panned(texture(200, 320), 3 * i, -i) for i in range(6)], (0, 3))
    finder = FlowFinder(Profile.srgb(), (0, 3), (128, 224), 130_000)
    finder.window = frames
    motion = finder.forwards(frames[4], frames[5], frames[4::-1])
    assert np.median(motion.flow * motion.cell, axis=(1, 2)) == pytest.approx((-3, 1), abs=0.1)


@pytest.mark.parametrize("size", [(1, 1), (2, 3), (7, 10), (8, 9)])
def test_the_filters_for_planes_are_opencvs(size):
    flow = np.random.default_rng(0).random((2, *size), np.float32)
    np.testing.assert_allclose(box_mean(flow[0]), cv2.blur(flow[0], (3, 3)), atol=1e-6)
    np.testing.assert_array_equal(dilated(flow[0]), cv2.dilate(flow[0], np.ones((3, 3))))
    ranges = sum(cv2.morphologyEx(plane, cv2.MORPH_GRADIENT, np.ones((5, 5))) for plane in flow)
    np.testing.assert_allclose(spread(flow), ranges[::2, ::2], atol=1e-6)


def test_a_response_that_is_wrong_near_the_clip_level_does_not_bend_a_still_sky():
    """The long exposure has a shoulder that the profile lacks, so its clouds end in other places."""
    sky = cv2.GaussianBlur(texture(128, 224, stops=1.5), (0, 0), 3)
    sky *= 0.23 / np.median(sky)
    shouldered = np.minimum(4 * sky, 0.77 + 0.4 * (4 * sky - 0.77)).clip(max=0.88)
    rng = np.random.default_rng(0)
    frames = [Frame(shoot((sky, shouldered)[i % 2], 0, rng), i / 30, slot=i % 2) for i in range(4)]
    finder = FlowFinder(Profile.srgb(), (0, 2), (128, 224), 130_000)
    flow = finder._corrected(frames[3], frames[2], np.zeros((2, 32, 56), np.float32), 2)
    assert np.percentile(np.abs(flow), 99) < 0.5
