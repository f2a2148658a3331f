import cv2
import numpy as np
import pytest

from hdrvideo import Profile, Tables
from hdrvideo.compute import Kernel
from hdrvideo.frame import Frame
from hdrvideo.stages.composite import Compositing, Compositor
from hdrvideo.stages.stage import with_later
from tests.scenes import shoot, stops_off, texture

CPU, SRGB = Kernel("cpu"), Profile.srgb()
WIDE = texture(200, 320, stops=11)
INSIDE = np.s_[12:-12, 12:-12]
EITHER_WAY = pytest.mark.parametrize("denoise", [False, True])


def panned(light, x, y=0.0):
    return cv2.warpAffine(
        light, np.float64([[1, 0, -40 - x], [0, 1, -30 - y]]), (224, 128), flags=cv2.INTER_CUBIC
    ).clip(1e-6)


def filmed(truth, ev, scenes=None):
    rng = np.random.default_rng(0)
    return [
        Frame(shoot(light, ev[i % len(ev)], rng), i / 30, slot=i % len(ev), scene=scenes[i] if scenes else 0)
        for i, light in enumerate(truth)
    ]


def composed(truth, ev=(0, 3), motion="flow", ahead=True, kernel=CPU, scenes=None, denoise=False):
    return merged(filmed(truth, ev, scenes), ev, motion, ahead, kernel, denoise)


def merged(frames, ev, motion, ahead, kernel=CPU, denoise=False):
    quality = "final" if ahead else "preview"
    settings = Compositing(motion=motion, denoise=denoise, quality=quality, look_ahead=ahead)
    compositor = Compositor(kernel, Tables.build(SRGB, ev), settings)
    windows = with_later(frames, lambda: compositor.look_ahead)
    return [kernel.run(compositor.advance(*window).radiance).numpy() for window in windows]


def errors(found, truth, skip=3):
    return np.array(
        [stops_off(a, b)[INSIDE].clip(max=2).mean() for a, b in zip(found, truth, strict=True)][skip:-1]
    )


@pytest.mark.parametrize(("motion", "ahead"), [("reject", False), ("flow", False), ("flow", True)])
@pytest.mark.parametrize("square", [0.008, 0.1])
@EITHER_WAY
def test_a_moving_square_has_one_outline(kernel, motion, ahead, square, denoise):
    truth = [np.full((96, 160, 3), 0.025) for _ in range(8)]
    for index, light in enumerate(truth):
        light[30:62, 20 + 8 * index : 52 + 8 * index] = square
    wrong = [
        (stops_off(a, b) > 1).mean()
        for a, b in zip(composed(truth, (0, 3), motion, ahead, kernel, denoise=denoise), truth, strict=True)
    ]
    ghosts = [
        (stops_off(a, b) > 1).mean() for a, b in zip(composed(truth, (0, 3), "off"), truth, strict=True)
    ]
    assert max(wrong) < 0.002 and max(ghosts) > 0.02


@pytest.mark.parametrize("ev", [(0, 3), (0, 2, 4)])
@pytest.mark.parametrize("ahead", [False, True])
def test_flow_makes_a_pan_nearly_as_clean_as_a_still_scene(ev, ahead):
    moving, still = [panned(WIDE, 3.3 * i, 1.4 * i) for i in range(9)], [panned(WIDE, 12, 5)] * 9
    best = errors(composed(still, ev, "off"), still).mean()
    assert errors(composed(moving, ev, ahead=ahead), moving).mean() < 1.25 * best
    assert errors(composed(moving, ev, "reject"), moving).mean() > 1.8 * best


@EITHER_WAY
def test_what_the_current_frame_cannot_see_follows_the_cameras_shake(denoise):
    """Seven stops apart, each exposure is blind wherever the other sees."""
    window = cv2.GaussianBlur(np.float64(texture(200, 320, seed=3)[..., :1] > 0.03), (0, 0), 0.6)[..., None]
    light = texture(200, 320, stops=3, seed=1) * (window + (1 - window) / 150)
    truth = [panned(light, 2 * i + (2.5 if i % 2 else 0), 1.5 * (i % 2)) for i in range(8)]
    flow, reject = (
        errors(composed(truth, (0, 7), motion, denoise=denoise and motion == "flow"), truth).mean()
        for motion in ("flow", "reject")
    )
    assert flow < 0.5 * reject


@EITHER_WAY
def test_something_seen_in_one_frame_only_is_shown_in_that_frame_only(denoise):
    truth = [np.full((96, 160, 3), 0.02) for _ in range(9)]
    truth[4][40:46, 70:76] = truth[5][60:66, 20:26] = 0.1
    assert (
        max(
            stops_off(a, b).mean(axis=-1).max()
            for a, b in zip(composed(truth, denoise=denoise), truth, strict=True)
        )
        < 0.7
    )


@EITHER_WAY
def test_half_clipped_detail_does_not_flicker(denoise):
    """As in footage that was scaled down: the long exposure reads too dark, in every frame."""
    rng = np.random.default_rng(0)
    leaves = np.where(rng.random((256, 256, 1)) < 0.5, 0.6, 0.01) * np.ones(3)
    frames = [cv2.resize(shoot(leaves, stops), (64, 64), interpolation=cv2.INTER_AREA) for stops in (0, 3)]
    results = merged(
        [Frame(frames[i % 2], i / 30, slot=i % 2) for i in range(8)], (0, 3), "flow", True, CPU, denoise
    )
    means = [radiance.mean() for radiance in results]
    assert max(means) < 1.03 * min(means)


@pytest.mark.parametrize("motion", ["off", "flow"])
def test_nothing_crosses_a_cut(motion):
    truth = [panned(WIDE, 0)] * 5 + [panned(WIDE[::-1, ::-1].copy(), 0)] * 5
    found = errors(composed(truth, motion=motion, scenes=[0] * 5 + [1] * 5), truth, skip=0)
    assert found.max() < 2 * found.min()  # a scene's first and last frames have neighbours on one side only


@pytest.mark.parametrize("ahead", [False, True])
def test_a_still_view_does_not_slide_along_its_window_bars(ahead):
    from hdrvideo.capture.simulated.scene import Scene

    light = Scene(640, 360).radiance(0) / 2400
    flow, still = (composed([light] * 9, (0, 3, 6), motion, ahead)[-1] for motion in ("flow", "off"))
    view = np.s_[40:180, 270:440]
    assert (stops_off(flow, np.maximum(still, 1e-9))[view] > 0.5).mean() < 0.02  # the bars' own edges
