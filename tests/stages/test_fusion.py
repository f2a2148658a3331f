import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from hdrvideo import Profile, ToneMap
from hdrvideo.colour.signals import LINEAR, SDR16
from hdrvideo.compute import Kernel
from hdrvideo.frame import Bracket, Frame
from hdrvideo.stages.output import Output, OutputTransform
from hdrvideo.stages.stage import Rendered
from hdrvideo.stages.tone.camera_curve import camera_curve, codes_from_light
from tests.scenes import LUMA, srgb, texture

CAMERA = Bracket(Profile.srgb(), (0, 3, 6))
SIZE = (180, 300)
Y, X = (place[..., None] * np.ones(3) for place in np.indices(SIZE))
DETAIL = texture(*SIZE, stops=3)
ROOM = DETAIL * np.where(X > 200, 1, 2**-6)  # with a window at the right
either = pytest.mark.parametrize("bracket", [CAMERA, None], ids=["camera", "no camera"])


def transform(still=True, backend="cpu", **settings):
    tone = ToneMap(operator="fusion", **settings)
    return OutputTransform(Kernel(backend), tone, Output(SDR16, is_still=still))


def through(output, light, bracket=CAMERA, index=0):
    """In 8-bit code values, unrounded."""
    frame = Frame(
        np.ascontiguousarray(light, np.float32), Fraction(index, 30), colour=LINEAR, bracket=bracket
    )
    rendered = Rendered(frame, frame.codes)
    output.advance(rendered)
    return output.render(rendered, SDR16).numpy() / 257


def shown(light, bracket=CAMERA, **settings):
    return through(transform(**settings), light, bracket)


def detail(codes):
    grey = codes @ LUMA
    return (grey - gaussian_filter(grey, 3))[10:-10, 10:-10].std()


def colourfulness(codes):
    return np.ptp(codes, axis=-1).mean()


def test_each_region_has_the_detail_and_colour_of_a_shot_exposed_for_it():
    found = shown(ROOM)
    for region, stops in ((np.s_[:, :200], 5), (np.s_[:, 201:], 0)):
        best = 255 * srgb(ROOM[region] * 2**stops)
        for measure in (detail, colourfulness):
            assert measure(found[region]) == pytest.approx(measure(best), rel=0.2)


def test_the_back_ends_agree_and_video_looks_like_a_still(gl_kernel):
    assert np.abs(shown(ROOM, still=False, backend="gl") - shown(ROOM, still=False)).max() < 1
    assert np.abs(shown(ROOM, still=False) - shown(ROOM)).max() < 1.5


@pytest.mark.parametrize("profile", [Profile.srgb(), Profile.rec709(), Profile.gamma(2.6)])
def test_a_scene_that_one_exposure_holds_comes_out_as_that_exposure(profile):
    light = DETAIL / 8
    assert np.abs(shown(light, Bracket(profile, CAMERA.ev)) - 255 * profile.codes(light * 8)).max() < 4


def test_a_small_lamp_in_such_a_scene_keeps_its_detail():
    light = DETAIL / 8
    light[40:56, 40:56] = np.where(X[40:56, 40:56] % 4 < 2, 0.25, 0.4)
    assert np.ptp(shown(light)[48, 44:52, 1]) > 8


def test_night_is_no_brighter_than_its_longest_exposure_but_for_a_little_lift():
    night = DETAIL * 2**-11
    ratio = shown(night) @ LUMA / (255 * srgb(night * 2**6) @ LUMA)
    assert 0.9 < ratio.mean() < 1.15


def test_a_noisy_cameras_shadows_are_lifted_less():
    light = DETAIL * np.where(X < 60, 2**-9, 2**-2)
    noisy = Bracket(Profile(CAMERA.profile.response, 20 * CAMERA.profile.noise), CAMERA.ev)
    assert shown(light, noisy)[:, :60].mean() < 0.8 * shown(light)[:, :60].mean()


def test_with_no_camera_the_noise_is_measured():
    clean = DETAIL * np.where(X > 100, 1, 2**-8)
    noisy = np.abs(clean + np.random.default_rng(0).normal(0, 2**-11, (*SIZE, 1)))
    assert shown(noisy, None)[:, :100].mean() < 0.6 * shown(clean, None)[:, :100].mean()


@either
@pytest.mark.parametrize("edge", [150, 151])  # the small copy's grid cuts them differently
def test_a_strong_edge_has_no_halo(bracket, edge):
    row = shown(np.where(edge > X, 0.004, 0.4), bracket)[90, :, 1]
    assert (step := row[edge] - row[edge - 1]) > 120
    assert max(np.ptp(row[edge - 20 : edge]), np.ptp(row[edge : edge + 20])) < 0.04 * step


@either
@pytest.mark.parametrize("stops", [4, 11, 20])
def test_a_ramp_never_turns_back(bracket, stops):
    row = shown(2 ** (stops * (X / SIZE[1] - 1)), bracket)[90, :, 1]
    assert (np.maximum.accumulate(row) - row).max() < 0.5 and np.ptp(row) > 100


@pytest.mark.parametrize(("width", "still"), [(240, False), (500, True)])
def test_a_full_panorama_has_no_seam(width, still):
    turn = np.linspace(0, 2 * np.pi, width, endpoint=False)[:, None] * np.ones((120, 1, 3))
    light = 2 ** (np.sin(9 * turn) / 2 - 5) * np.where(np.abs(turn - 0.5) < 0.4, 16, 1 / 4)
    found = shown(light, still=still)
    turned = np.roll(shown(np.roll(light, width // 2, axis=1), still=still), -width // 2, axis=1)
    assert np.abs((found - turned)[:, -1] - (found - turned)[:, 0]).max() < 1.5


def test_pictures_with_shared_levels_match_where_they_overlap():
    output = transform()
    through(output, ROOM)
    output.fixed_levels = output.levels
    left, right = through(output, ROOM[:, :190]), through(output, ROOM[:, 110:])
    assert np.abs(left[:, 120:180] - right[:, 10:70]).mean() < 0.5


def test_black_stays_black_and_clipped_light_is_white():
    light = ROOM.copy()
    light[:20], light[100:130, 230:260] = 0, 1
    found = shown(light)
    assert found[:20].max() < 0.5 and found[100:130, 230:260].min() > 253


@either
@pytest.mark.parametrize("size", [(1, 1), (1, 700), (700, 1), (2, 4), (30, 17)])
def test_flat_and_tiny_pictures(bracket, size):
    black, grey = (shown(np.full((*size, 3), light), bracket) for light in (0, 0.02))
    assert black.max() < 0.5 and np.ptp(grey) < 0.5 and 80 < grey.mean() < 170


@either
def test_the_flags_work(bracket):
    usual = shown(ROOM, bracket)
    for flag, values in (("exposure", (1, -1)), ("key", (0.36, 0.09)), ("gamma", (1.3, 0.7))):
        more, less = (shown(ROOM, bracket, **{flag: value}).mean() for value in values)
        assert less + 12 < usual.mean() < more - 12
    assert shown(ROOM, bracket, exposure=30).min() > 250 and shown(ROOM, bracket, exposure=-30).max() < 1
    assert colourfulness(shown(ROOM, bracket, saturation=0)) == 0
    assert colourfulness(shown(ROOM, bracket, saturation=1.5)) > 1.3 * colourfulness(usual)
    assert shown(ROOM, bracket, white=0.5)[:, 201:].mean() > 250
    assert shown(ROOM * 4, bracket, white=math.inf)[:, 201:].mean() < 235


@either
def test_strength_goes_from_one_exposure_to_open_shadows(bracket):
    light = ROOM * np.where(X < 60, 1 / 8, 1)
    none, half, full, more = (shown(light, bracket, strength=strength) for strength in (0, 0.5, 1, 2))
    assert none[:, 201:].mean() > half[:, 201:].mean() > full[:, 201:].mean()
    assert detail(none[:, :60]) < detail(full[:, :60]) < detail(more[:, :60])
    grey = np.sort(light[..., 1], axis=None).reshape(*SIZE, 1)[:, ::-1] * np.ones(3)
    single = shown(grey, bracket, strength=0)[:, ::-1, 1].ravel()
    assert np.diff(single).min() > -0.01  # one curve for every pixel


@either
def test_a_tiny_blinking_highlight_changes_the_rest_by_under_one_percent(bracket):
    lit = ROOM.copy()
    lit[:4, :4] = 1
    output = transform(still=False)
    frames = np.array([through(output, light, bracket, i) for i, light in enumerate([ROOM, lit] * 4)])
    change = 2.2 * (np.ptp(frames, axis=0) / frames[0]).mean(axis=-1)  # in light
    assert change[20:, 20:].mean() < 0.005 and change[:, 150:].max() < 0.01


def test_a_pan_is_steady():
    wide, output = texture(180, 330, stops=10), transform(still=False)
    frames = [through(output, wide[:, i : i + 300], index=i)[:, 30 - i : 280 - i] for i in range(10)]
    assert np.abs(np.diff(frames, axis=0)).mean() < 0.4


def test_the_picture_does_not_jump_when_the_bracket_moves():
    output, light = transform(still=False), ROOM / 8
    before = [through(output, light, index=i) for i in range(20)][-1]
    output.rescale(2)
    moved = Bracket(CAMERA.profile, (0, 3.5, 7))
    assert np.abs(through(output, light * 2, moved, 20) - before).mean() < 2
    settled = through(output, light * 2, moved, 300)
    assert np.abs(settled - shown(light * 2, moved, still=False)).max() < 0.5
    assert np.abs(settled - before).mean() > 10


@pytest.mark.parametrize("seed", range(8))
def test_the_curve_of_any_response_rises_from_black_to_white(seed):
    steps = np.random.default_rng(seed).lognormal(0, 2, (3, 12)) * np.geomspace(1, 100, 12)
    profile = Profile(np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0))))
    light = np.linspace(0, 1, 500)[:, None] ** 3 * profile.response[:, -1]
    codes = codes_from_light(light, camera_curve(profile).coefficients, quick=False)
    assert np.diff(codes, axis=0).min() > -1e-9
    assert codes[0] == pytest.approx(0, abs=1e-9) and codes[-1] == pytest.approx(1)


@pytest.mark.parametrize("profile", [Profile.srgb(), Profile.rec709(), Profile.gamma(2.2)])
def test_the_curve_of_a_standard_response_is_that_response(profile):
    codes = np.linspace(0.2, 1, 100)[:, None].repeat(3, axis=1)
    found = codes_from_light(profile.light(codes), camera_curve(profile).coefficients, quick=False)
    assert np.abs(found - codes).max() < 2 / 255


def test_a_linear_camera_gets_the_built_in_curve():
    assert camera_curve(Profile.linear()).coefficients == camera_curve(None).coefficients


def test_unequal_black_levels_do_not_tint_the_shadows():
    response = [np.linspace(black, 1, 256) ** 2.2 - black**2.2 for black in (0.01, 0, 0.04)]
    profile, shot = Profile(response, black=(0.01, 0, 0.04)), DETAIL[..., 1:2] * np.ones(3) / 6 + 0.1
    found = shown(profile.light(shot) / 2**6, Bracket(profile, CAMERA.ev))
    assert np.ptp(found.mean(axis=(0, 1))) < 2.5
