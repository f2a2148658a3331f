import gc
import weakref
from dataclasses import replace
from fractions import Fraction

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrvideo import Profile, Tables
from hdrvideo.frame import Frame
from hdrvideo.stages.composite import Compositing, Compositor
from hdrvideo.stages.denoise.restarts import Restarts
from hdrvideo.stages.denoise.roots import exposures_of, radiance_of
from hdrvideo.stages.motion import compensation
from hdrvideo.stages.stage import with_later
from tests.scenes import shoot, srgb, stops_off, texture
from tests.stages.test_motion import CPU, INSIDE, SRGB, WIDE, composed, errors, filmed, merged, panned

STILL = panned(texture(200, 320, stops=6), 0)
BOTH_WAYS = pytest.mark.parametrize("ahead", [False, True])


def compositor(ev=(0, 3), **settings):
    return Compositor(
        CPU, Tables.build(SRGB, ev), Compositing(**{"motion": "flow", "denoise": True} | settings)
    )


def grainy(size, sigma, stops):
    fine = cv2.GaussianBlur(np.random.default_rng(1).normal(size=size), (0, 0), sigma)[..., None]
    return 0.05 * 2 ** (stops * fine / fine.std()) * np.ones(3)


def radiance(stage, frames):
    return [CPU.run(stage.advance(frame).radiance).numpy() for frame in frames]


@pytest.mark.parametrize(("ev", "motion"), [((0, 3), "flow"), ((0, 3), "reject"), ((0, 2, 4), "flow")])
def test_a_still_scene_has_under_half_the_noise_of_one_bracket(ev, motion):
    truth = [STILL] * 12 * len(ev)
    one, many = (errors(composed(truth, ev, motion, False, denoise=on), truth) for on in (False, True))
    assert many[-3:].max() < 0.45 * one.mean()


@BOTH_WAYS
@pytest.mark.parametrize("speed", [0.15, 0.5, 3.3])
def test_a_pan_is_cleaner_than_a_still_bracket_and_keeps_its_texture(speed, ahead):
    light = grainy((200, 320), 1.0, 0.15)
    truth = [panned(light, speed * (i - 8), 0.3 * speed * i) for i in range(20)]
    found, last = composed(truth, ahead=ahead, denoise=True), truth[-3]
    still = composed([last] * 2, motion="off")[-1]
    assert errors(found, truth)[-4:].max() < 0.75 * stops_off(still, last).mean()
    detail = [(x - cv2.GaussianBlur(x, (0, 0), 1.5))[INSIDE].ravel() for x in (found[-3], last)]
    assert 0.88 < detail[0] @ detail[1] / (detail[1] @ detail[1]) < 1.08


@BOTH_WAYS
@pytest.mark.parametrize("way", [(1, 0), (-1, 0), (0, 1), (0, -1)])
def test_what_comes_into_view_is_not_smeared_from_the_edge(way, ahead):
    light = grainy((320, 400), 1.5, 0.4)
    truth = [np.roll(light, (-5 * i * way[0], -5 * i * way[1]), (0, 1))[:160, :240] for i in range(12)]
    strip = tuple({0: slice(None), 1: slice(-5, None), -1: slice(5)}[each] for each in way)
    found = composed(truth, ahead=ahead, denoise=True)
    off = [stops_off(a[strip], b[strip]).mean() for a, b in zip(found, truth, strict=True)]
    assert max(off[1:]) < 0.08


def test_what_came_into_view_leaves_no_trail_when_the_ratio_is_wrong():
    light = grainy((320, 240), 1.5, 0.15)
    truth = [light[5 * i :][:160] for i in range(12)]
    error = np.log2(radiance(compositor(), filmed(truth, (0, 2.7)))[-1] / truth[-1])
    assert np.abs(error - np.median(error))[-30:].mean() < 0.035


def test_noise_does_not_pulse_with_the_bracket():
    truth = [panned(texture(200, 320, stops=4) / 10, 2.3 * i, 0.6 * i) for i in range(16)]
    found = errors(composed(truth, denoise=True), truth, skip=8)
    assert found.max() < 1.25 * found.min()


@BOTH_WAYS
@pytest.mark.parametrize("first", [9, 10])
@pytest.mark.parametrize("factor", [0.5, 1.3])
@pytest.mark.parametrize("ev", [(0, 3), (0, 2, 4)])
def test_a_lamp_is_switched_without_lag(ev, first, factor, ahead):
    truth = [STILL / 12 * (factor if i >= first else 1) for i in range(16)]
    found = composed(truth, ev, ahead=ahead, denoise=True)
    off = [abs(np.log2(a.mean() / b.mean())) for a, b in zip(found, truth, strict=True)]
    assert max(off[first - 2 :]) < 0.2 * abs(np.log2(factor))


@pytest.mark.parametrize("ev", [(0, 3), (0, 2, 4), (0, 2, 4, 6)])
def test_a_scene_is_sharp_from_its_first_frames_whichever_exposure_comes_first(ev):
    light, rng = texture(96, 128, stops=ev[-1] + 3), np.random.default_rng(0)
    for first in range(len(ev)):
        slots = [(first - i) % len(ev) for i in range(3 * len(ev))]
        frames = [Frame(shoot(light, ev[slot], rng), i / 30, slot=slot) for i, slot in enumerate(slots)]
        plain, found = (
            stops_off(np.array(merged(frames, ev, "flow", True, denoise=on)), light) for on in (0, 1)
        )
        assert found.mean(axis=(1, 2)).max() < 1.2 * plain.mean()


@pytest.mark.parametrize("ev", [(0, 3), (0, 2, 4)])
def test_a_scenes_first_frame_has_no_ghost_of_what_comes_later(kernel, ev):
    truth = [STILL / 16 + 0.02 for _ in range(7)]
    for light in truth[1:]:
        light[40:80, 60:100] = 0.002
    first = composed(truth, ev, kernel=kernel, denoise=True)[0]
    assert (stops_off(first, truth[0]) > 1).mean() < 1e-3


@BOTH_WAYS
def test_nothing_crosses_a_cut(ahead):
    """The second scene is only a little brighter, so no test of the history would reject it."""
    frames = filmed([STILL] * 8 + [STILL * 1.04] * 6, (0, 3), [0] * 8 + [1] * 6)
    whole, alone = (merged(part, (0, 3), "flow", ahead, denoise=True) for part in (frames, frames[8:]))
    np.testing.assert_allclose(whole[8:], alone, rtol=2e-3, atol=1e-6)


@BOTH_WAYS
def test_what_is_uncovered_against_a_clipped_sky_is_sky(ahead):
    sky = texture(96, 224, stops=0.7).mean(axis=-1, keepdims=True) * (0.5, 0.7, 1.1)
    truth = [sky.copy() for _ in range(12)]
    for index, light in enumerate(truth):
        left = 10 + 14 * index + 9 * (index % 4 == 1)
        light[30:66, left : left + 20] = 0.02
    fringe = [
        np.mean([(stops_off(a, b) > 1).mean() for a, b in zip(found[5:-1], truth[5:], strict=False)])
        for found in (composed(truth, motion=m, ahead=ahead, denoise=m == "flow") for m in ("flow", "reject"))
    ]
    assert fringe[0] < 0.1 * fringe[1]


def test_a_surface_that_clips_in_red_alone_is_not_taken_for_the_sky():
    truth = [np.full((96, 128, 3), 0.001) for _ in range(8)]
    for light in truth:
        light[:24] = 0.6
    truth[7][50:70, 40:80] = 0.02, 0.008, 0.004
    found = composed(truth, (0, 6), ahead=False, denoise=True)[7]
    assert stops_off(found, truth[7])[54:66, 44:76].max() < 0.5


@pytest.mark.parametrize("channel", range(3))
def test_a_surface_that_clips_in_one_channel_keeps_none_of_the_sky_that_it_covers(channel):
    truth = [np.full((96, 128, 3), 0.6) for _ in range(8)]
    truth[7][50:70, 40:80] = np.roll((0.018, 0.008, 0.004), channel)
    found = composed(truth, (0, 6), ahead=False, denoise=True)[7]
    assert stops_off(found, truth[7])[54:66, 44:76].max() < 0.5


def sky_with_a_patch_from_frame_8(sky, patch):
    truth = [STILL / 20 for _ in range(12)]
    for index, light in enumerate(truth):
        light[:60] = sky
        light[24:32, 60:68] = patch if index > 7 else sky
    return truth


@pytest.mark.parametrize("channel", range(3))
def test_a_later_frame_that_clips_in_one_channel_does_not_tint_a_sky(channel):
    truth = sky_with_a_patch_from_frame_8(0.2, np.roll((1.05, 0.85, 0.85), channel))
    found = composed(truth, denoise=True)[7][26:30, 62:66]
    assert np.ptp(np.log2(found), axis=-1).max() < 0.3


@pytest.mark.parametrize("channel", range(3))
def test_a_coloured_thing_in_a_later_frame_does_not_tint_the_sky_that_it_is_about_to_cover(channel):
    truth = sky_with_a_patch_from_frame_8(0.6, np.roll((0.16, 0.05, 0.05), channel))
    assert stops_off(composed(truth, denoise=True)[7], truth[7])[26:30, 62:66].max() < 0.2


@pytest.mark.parametrize("speed", [0, 1.5])
def test_a_wrong_exposure_ratio_does_not_make_the_picture_pulse(speed):
    frames = filmed([panned(texture(200, 320, stops=4) / 9, speed * i) for i in range(16)], (0, 2.7))
    means = np.array([found[INSIDE].mean() for found in radiance(compositor(), frames)][8:])
    assert abs(np.diff(means, 2)).mean() / 4 < 0.01 * means.mean()


def test_blacks_that_the_profile_does_not_know_are_crushed_keep_their_texture():
    """The surface shimmers, so no flow explains it. The short exposure should show it, but reads black."""
    truth = [texture(96, 128, stops=1.5, seed=seed) / 150 for seed in range(10)]
    frames = filmed([(4 * truth[0] + light) / 5 for light in truth], (0, 6))
    for frame in frames[::2]:
        frame.pixels[:] = 0
    found = radiance(compositor((0, 6)), frames)
    assert abs(np.log2(found[8].mean() / found[7].mean())) < 0.2


def test_a_profile_that_is_stops_off_does_not_blotch_what_lies_beside_a_changing_sky():
    """The short exposure reads next to nothing where the long one sees a bright wall."""
    frames = []
    for i in range(10):
        light = texture(96, 128, stops=0.5) / 250
        for top in range(0, 96, 24):
            light[top : top + 8] = texture(8, 128, stops=1, seed=i + top) / 4
        frames.append(Frame(shoot(np.maximum(light * 128 ** (i % 2) - 0.005, 0), 0), i / 30, slot=i % 2))
    short, long = (found[36:44] for found in radiance(compositor((0, 7)), frames)[8:])
    assert stops_off(short, long).mean() < 0.1


def test_crushed_blacks_are_a_bound_and_not_a_reading():
    """The short exposure reads 0 up to its first code, or a quarter of the long one's range."""
    codes = np.linspace(0, 1, 256)
    profile = Profile(np.where(codes > 0, 0.004 + codes**2.2, 0), 0.0008 + 0.015 * codes**1.1)
    truth = [panned(texture(200, 320, stops=2) / 400, 4 * i + 3 * (i % 3)) for i in range(8)]
    for index, light in enumerate(truth):
        light[40:80, 9 * index : 9 * index + 30] = 0.3
    shots = [np.uint8(profile.codes(light * 64 ** (i % 2)) * 255 + 0.5) for i, light in enumerate(truth)]
    stage = Compositor(CPU, Tables.build(profile, (0, 6), size=128), Compositing(motion="flow", denoise=True))
    found = radiance(stage, [Frame(shot, i / 30, slot=i % 2) for i, shot in enumerate(shots)])
    assert (found[6] > 2.5 * truth[6]).mean() < 0.02


@BOTH_WAYS
def test_colour_that_compression_spreads_into_crushed_blacks_is_no_outline(ahead):
    codes = np.linspace(0, 1, 256)
    profile = Profile(np.where(codes > 0, 0.005 + codes**2.2, 0), 0.0008 + 0.015 * codes**1.1)
    frames = []
    for i in range(10):
        light = texture(96, 128, stops=1, seed=i).mean(axis=2, keepdims=True) * np.full(3, 1 / 500)
        light[:, : 40 + 3 * i] = 0.3, 0.12, 0.03
        shot = np.uint8(profile.codes(light * 128 ** (i % 2)) * 255 + 0.5)
        shot[:, 40 + 3 * i : 42 + 3 * i, 0] += np.uint8(0 if i % 2 else 8)
        frames.append(Frame(shot, i / 30, slot=i % 2))
    settings = Compositing(motion="flow", denoise=True, look_ahead=ahead)
    stage = Compositor(CPU, Tables.build(profile, (0, 7), size=128), settings)
    windows = with_later(frames, lambda: stage.look_ahead)
    found = [CPU.run(stage.advance(*window).radiance).numpy() for window in windows][6]
    red, green, _ = found[8:-8, 59].mean(axis=0)
    assert red < 1.5 * green


@BOTH_WAYS
def test_texture_that_one_exposure_clips_and_the_other_crushes_stays_steady(ahead):
    """There is a bright sky beside it, which a guess at what is clipped could be taken from."""
    codes = np.linspace(0, 1, 256)
    profile = Profile(np.where(codes > 0, 0.0075 + codes**2.2, 0), 0.0008 + 0.015 * codes**1.1)
    truth = [texture(96, 128, stops=1.2, seed=seed) / 75 for seed in range(10)]  # it changes, as water does
    for light in truth:
        light[:24] = 0.3
    shots = [np.uint8(profile.codes(light * 128 ** (i % 2)) * 255 + 0.5) for i, light in enumerate(truth)]
    settings = Compositing(motion="flow", denoise=True, look_ahead=ahead)
    stage = Compositor(CPU, Tables.build(profile, (0, 7), size=128), settings)
    frames = (Frame(shot, i / 30, slot=i % 2) for i, shot in enumerate(shots))
    windows = with_later(frames, lambda: stage.look_ahead)
    found = np.array([CPU.run(stage.advance(*window).radiance).numpy() for window in windows])
    assert (stops_off(found, np.array(truth))[4:, 32:] > 1.5).mean() < 1e-3


def test_a_late_start_is_forgotten_within_the_settling_frames():
    stage = compositor(deflicker=False)
    count = stage.settling_frames + 8
    frames = filmed(
        [panned(WIDE, 9 * np.sin(i / 5), 5 * np.cos(i / 7))[:64, :96] for i in range(count)], (0, 3)
    )
    whole, late = (radiance(compositor(deflicker=False), part)[-1] for part in (frames, frames[7:]))
    assert abs(srgb(whole * 8) - srgb(late * 8)).max() < 1 / 1023


@pytest.mark.parametrize("ev", [(0, 3), (0, 2, 4)])
def test_a_new_history_takes_over_without_more_noise_or_a_jump(ev):
    restarts, first, count = Restarts(Fraction(len(ev), 30)), 90 * len(ev), 34 * len(ev)
    light = STILL[:64, :96]
    frames = filmed([light] * count, ev)
    frames = [replace(frame, time=Fraction(first + n, 30)) for n, frame in enumerate(frames)]
    endless = compositor(ev)
    restarting = Compositor(CPU, endless.tables, endless.settings, restarts)
    expected, found = (np.array(radiance(stage, frames)) for stage in (endless, restarting))
    turn = 30 * len(ev)
    assert (found == expected).all(axis=(1, 2, 3)).tolist() == [n < turn for n in range(count)]
    assert stops_off(found[turn:], light).mean() < 1.03 * stops_off(expected[turn:], light).mean()
    steps = stops_off(found[1:], found[:-1]).mean(axis=(1, 2, 3))
    assert steps[turn - 1] < steps[turn - 1 - len(ev) : turn - 1].max()


@given(st.fractions(Fraction(1, 1000), 10), st.fractions(0, 10**4))
def test_a_history_runs_from_its_start_and_has_settled_when_it_gives_the_result(cycle, time):
    restarts = Restarts(cycle)
    running = restarts.running(time)
    assert len(running) <= 2
    assert restarts.start_of(running[-1]) <= time < restarts.start_of(running[-1] + 1)
    assert time - restarts.start_of(running[0]) >= 12 * cycle


def test_the_history_advances_though_no_result_is_run_and_holds_few_frames():
    stage, frames = compositor(), filmed([STILL] * 12, (0, 3))
    expected, first = radiance(compositor(), frames)[-1], weakref.ref(frames[0])
    while frames:
        result = stage.advance(frames.pop(0))
    np.testing.assert_array_equal(CPU.run(result.radiance).numpy(), expected)
    gc.collect()
    assert first() is None


def test_the_history_outlasts_a_change_of_quality_or_motion():
    stage, frames = compositor(), filmed([STILL] * 18, (0, 3))
    settled = stops_off(radiance(stage, frames[:14])[-1], STILL).mean()
    for change, pair in (({"quality": "draft"}, frames[14:16]), ({"motion": "reject"}, frames[16:])):
        stage.settings = replace(stage.settings, **change)
        assert stops_off(radiance(stage, pair)[0], STILL).mean() < 1.1 * settled


def test_synchronised_cameras_accumulate_and_leave_no_trail():
    rng, truth = np.random.default_rng(0), [STILL / 4 for _ in range(10)]
    truth[8][40:60, 40:60] /= 2
    frames = [
        Frame(shoot(light, 0, rng), i / 30, others=(Frame(shoot(light, 3, rng), i / 30, slot=1),))
        for i, light in enumerate(truth)
    ]
    off = [stops_off(a, b) for a, b in zip(radiance(compositor(motion="reject"), frames), truth, strict=True)]
    assert off[7].mean() < 0.5 * off[0].mean()
    assert max(each[40:60, 40:60].mean() for each in off[8:]) < 0.2


@BOTH_WAYS
def test_both_back_ends_agree(gl_kernel, ahead):
    truth = [panned(WIDE, 2.3 * i, 0.6 * i) for i in range(6)]
    cpu, gl = (composed(truth, ahead=ahead, kernel=kernel, denoise=True)[-2] for kernel in (CPU, gl_kernel))
    assert np.percentile(abs(srgb(cpu * 8) - srgb(gl * 8)), 99.9) < 1 / 255


def test_a_long_bracket_looks_ahead_on_both_back_ends(gl_kernel):
    ev = tuple(range(8))
    cpu, gl = (composed([STILL] * 18, ev, kernel=kernel, denoise=True)[9] for kernel in (CPU, gl_kernel))
    assert stops_off(cpu, STILL).mean() < 0.03 and stops_off(gl, cpu).mean() < 0.005


@BOTH_WAYS
def test_a_pan_is_as_clean_where_each_run_of_pixels_shares_its_flow(monkeypatch, ahead):
    truth = [panned(WIDE, 1.3 * i, 0.4 * i) for i in range(16)]
    exact = errors(composed(truth, ahead=ahead, denoise=True), truth)
    monkeypatch.setattr(compensation, "_COARSE_CELL", 0)
    shared = errors(composed(truth, ahead=ahead, denoise=True), truth)
    assert (shared != exact).any() and shared.mean() < 1.03 * exact.mean()


@pytest.mark.parametrize(
    ("size", "dtype", "ev"), [((1, 1), np.uint8, (0, 3)), ((19, 45), np.uint16, (0, 7, 14))]
)
@pytest.mark.parametrize("level", [0, 1e-5, 0.02, 5])
def test_constant_frames_of_any_size_keep_their_radiance(size, dtype, ev, level):
    shots = [shoot(np.full((*size, 3), level), stops, dtype=dtype) for stops in ev]
    frames = [Frame(shots[i % len(ev)], 0, slot=i % len(ev)) for i in range(8)]
    plain, found = (radiance(compositor(ev, denoise=on), frames)[-1] for on in (False, True))
    np.testing.assert_allclose(found, plain, rtol=0.02, atol=1e-3 / 2 ** max(ev))


@pytest.mark.parametrize("profile", [SRGB, Profile.rec709(), Profile.gamma(2.6), Profile.linear()], ids=repr)
def test_the_fitted_response_and_noise_follow_the_profile(profile):
    exposure, codes = exposures_of(profile, (0, 2))[1], np.linspace(0.05, 0.85, 50)[:, None].repeat(3, axis=1)
    true, sigma = (
        profile.light(codes) / 4,
        np.interp(codes, np.linspace(0, 1, profile.noise.shape[1]), profile.noise[0]) / 4,
    )
    level, (read, shot) = exposure.level(codes), exposure.noise
    assert (abs(radiance_of(level, exposure.offset) - true) < 0.5 * sigma).all()
    np.testing.assert_allclose(2 * level * np.sqrt(read / level**2 + shot), sigma, rtol=0.15)


def test_only_a_history_whose_noise_is_above_15_bits_is_kept_in_them():
    assert [exposures_of(SRGB, ev)[0].fits_15_bits for ev in ((0, 7), (0, 7, 14))] == [True, False]


@pytest.mark.parametrize("ev", [(0, 3), (0, 9), (0, 7, 14)])
def test_exposures_hand_over_without_a_step(ev):
    """At a step, a resumed job's pixel could fall on the other side from an unbroken run's."""
    longest = exposures_of(SRGB, ev)[-1]
    shares = longest.by_level(np.linspace(0.8, 1.1, 300) * longest.limits[0], longest.shares)
    assert shares[0] == longest.shares[0] and shares[-1] == 0 and np.abs(np.diff(shares)).max() < 0.1
