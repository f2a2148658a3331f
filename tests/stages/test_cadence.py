import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrvideo import Profile
from hdrvideo.frame import Bracket, Frame
from hdrvideo.stages.cadence import find_cycles, labelled
from hdrvideo.stages.cuts import CutDetector
from tests.scenes import shoot, texture

LIGHT, OTHER = texture(36, 64), texture(36, 64, stops=5, seed=4)
SRGB = Profile.srgb()


def footage(stops, lights=None):
    lights = lights or [LIGHT] * len(stops)
    return [
        shoot(np.roll(light, i // 2, axis=1), s)
        for i, (light, s) in enumerate(zip(lights, stops, strict=True))
    ]


def shots(frames, ev):
    frames = (Frame(pixels, i / 30) for i, pixels in enumerate(frames))
    return list(CutDetector().stream(labelled(frames, Bracket(SRGB, ev))))


@pytest.mark.parametrize(
    "cycle",
    [
        (0, 3),
        (3, 0),
        (0, 0.5),
        (4, 2, 0),
        (0, 3, 6, 9),
        (0, 0, 3, 3),
        (0, 2, 0, 4),
        tuple(np.arange(16) / 2 - 3),
    ],
)
def test_the_bracket_is_found_in_spite_of_a_dropped_frame(cycle):
    stops = (list(cycle) * 20)[:41]
    del stops[7]
    cycles = find_cycles(footage(stops))
    assert cycles and all([stops[i] for i in found] == sorted(set(cycle)) for found in cycles)


@pytest.mark.parametrize(
    "stops",
    [
        [2] * 36,
        np.linspace(-3, 3, 36),
        [0] * 18 + [3] * 18,
        np.random.default_rng(0).normal(2, 0.04, 36),
        [0],
    ],
    ids=["steady", "fade", "cut", "jitter", "one frame"],
)
def test_ordinary_video_has_no_bracket(stops):
    assert find_cycles(footage(stops)) == []


def test_one_cycle_is_enough_when_its_length_is_stated():
    assert find_cycles(footage([3, 0, 6]), 3) == [[1, 0, 2]]


@given(
    st.sampled_from([(0, 3), (0, 2, 4), (4, 0, 2, 6)]),
    st.lists(st.sampled_from([1, 1, 1, 1, 0, 2]), min_size=30, max_size=30),
)
def test_dropped_and_repeated_frames_are_labelled_rightly(ev, steps):
    slots = [*range(len(ev)), *(np.cumsum(steps) % len(ev))]
    assert [shot.slot for shot in shots(footage([ev[slot] for slot in slots]), ev)] == slots


@pytest.mark.parametrize("cut_at", [10, 11])
@pytest.mark.parametrize("phase", [0, 1])
@pytest.mark.parametrize("gain", [1 / 8, 1, 8])
def test_a_cut_to_any_brightness_and_phase_misleads_no_frame(cut_at, phase, gain):
    slots = [(i + phase * (i >= cut_at)) % 2 for i in range(22)]
    found = shots(
        footage([3 * s for s in slots], [LIGHT] * cut_at + [OTHER * gain / 4] * (22 - cut_at)), (0, 3)
    )
    assert [shot.slot for shot in found] == slots
    assert [shot.scene for shot in found] == [0] * cut_at + [1] * (22 - cut_at)


def test_a_fade_through_black_keeps_the_labels():
    gains, slots = np.abs(np.linspace(-1, 1, 41)) ** 3, [i % 3 for i in range(41)]
    found = shots(footage([2 * s for s in slots], [LIGHT * gain for gain in gains]), (0, 2, 4))
    assert [shot.slot for shot in found] == slots


@pytest.mark.parametrize("cut_at", [1, 11])
def test_a_cut_is_found_even_one_frame_from_either_end(cut_at):
    found = shots(footage([0, 3] * 6, [LIGHT] * cut_at + [OTHER] * (12 - cut_at)), (0, 3))
    assert [shot.scene for shot in found] == [0] * cut_at + [1] * (12 - cut_at)


def test_a_black_frame_is_a_scene_of_its_own():
    found = shots(footage([0, 3] * 6, [LIGHT] * 6 + [0 * LIGHT] + [LIGHT] * 5), (0, 3))
    assert [shot.scene for shot in found] == [0] * 6 + [1] + [2] * 5


def test_a_fast_pan_is_one_scene_and_no_fade():
    found = shots(footage([0, 3] * 8, [np.roll(LIGHT, 7 * i, axis=1) for i in range(16)]), (0, 3))
    assert {(shot.scene, shot.gain) for shot in found} == {(0, 1)}


def test_an_editors_fade_is_undone_so_that_what_was_clipped_is_clipped():
    fades = np.clip(np.linspace(1.2, 0.3, 20), 0, 1)
    plain = footage([0, 3] * 10, [OTHER] * 20)
    found = shots([np.uint8(frame * fade + 0.5) for frame, fade in zip(plain, fades, strict=True)], (0, 3))
    assert (
        max(np.abs(shot.pixels - frame.astype(int)).mean() for shot, frame in zip(found, plain, strict=True))
        < 3
    )
    assert [shot.gain for shot in found] == pytest.approx(SRGB.light(fades[:, None])[:, 0], rel=0.1)


def test_a_badly_stated_ratio_still_tells_dark_from_bright():
    assert [shot.slot for shot in shots(footage([7, 0] * 6), (0, 3))] == [1, 0] * 6
