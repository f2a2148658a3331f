import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from hdrvideo.calibration.calibrate import calibrate
from hdrvideo.calibration.plot import draw, save_plot
from hdrvideo.errors import HdrVideoError
from tests.calibration.cameras import CURVES, merge, noise_of, response_error, scene, shoot

SRGB, EV = CURVES["srgb"], (0, 3, 6, 9)


def pan(ev, curve=SRGB, cycles=6):
    """Cycles of a bracket in which the view moves by 5 pixels a frame."""
    light = scene(height=120, width=200).clip(max=1)
    views = (np.roll(light, 5 * i, axis=(0, 1)) for i in range(cycles * len(ev)))
    frames = [shoot(view, [ev[i % len(ev)]], curve, seed=i)[0] for i, view in enumerate(views)]
    return [frames[i : i + len(ev)] for i in range(0, len(frames), len(ev))]


def noise_ratio(profile):
    """Measured noise over the sensor's own, in the shadows, mid-tones and highlights."""
    light = np.array([0.01, 0.1, 0.5])
    return np.interp(light, profile.response[1], profile.noise[1]) / noise_of(light)


@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
def test_an_unknown_camera_merges_at_the_noise_limit(curve, caplog):
    light = scene(14)
    frames = shoot(light, EV, curve)
    found = calibrate([frames], EV)
    usable = (light.min(axis=-1) > 0.02 / 512) & (light.max(axis=-1) < 0.9)
    error = np.log2(merge(frames, found.ev, found.profile)[usable] / light[usable])
    seen = light[usable] * 2.0 ** np.reshape(EV, (-1, 1, 1))
    limit = np.sqrt(np.mean(1 / ((seen < 1) * (seen / noise_of(seen)) ** 2).sum(axis=0))) / np.log(2)
    assert np.sqrt(error.var(axis=0).mean()) < 1.1 * limit  # the limit leaves out rounding to 8 bits
    assert (found.ev, found.quality, caplog.text) == (EV, "good", "")
    assert found.errors_codes.keys() == {"preferred", "spline"}


def test_debevec_recovers_the_curve_from_stills_and_footage():
    for stacks, moving in (([shoot(scene(), (0, 2, 4, 6))], False), (pan((0, 2, 4, 6), cycles=3), True)):
        found = calibrate(stacks, (0, 2, 4, 6), method="debevec", moving=moving)
        assert found.method == "debevec"
        assert response_error(found.profile, SRGB) < 0.06


def test_the_preferred_model_recovers_a_camera_of_its_own_kind():
    def curve(light):
        return (300 * light / (300 * light + 1)) ** 0.6

    frames = [np.uint8(255 * curve(scene(16) * 2**stops) + 0.5) for stops in (0, 2, 4)]
    found = calibrate([frames], (0, 2, 4), method="preferred")
    assert found.method == "preferred"
    assert response_error(found.profile, curve, 1e-4, 0.02) < 0.03


@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
def test_moving_footage_with_one_ratio_gives_a_smooth_true_curve(curve):
    assert response_error(calibrate(pan((0, 3), curve), (0, 3), moving=True).profile, curve) < 0.05


def test_noise_is_measured_and_motion_does_not_inflate_it():
    assert noise_ratio(calibrate([shoot(scene(), EV)], EV).profile) == pytest.approx(1, abs=0.15)
    assert noise_ratio(calibrate(pan((0, 3)), (0, 3), moving=True).profile) == pytest.approx(1.1, abs=0.3)


def test_equal_codes_stay_neutral_in_a_coloured_scene():
    profile = calibrate([shoot(scene() * [1, 0.5, 0.2], EV)], EV).profile
    greys = profile.light(np.uint8([[20], [60], [128], [240]]))
    assert (greys.max(axis=1) / greys.min(axis=1)).max() < 1.03


def test_lifted_blacks_and_early_clipping_are_measured_for_each_channel():
    def curve(light):
        return np.minimum(16 + 219 * SRGB(light), [235, 235, 215]) / 255

    profile = calibrate([shoot(scene(14), (0, 2, 4), curve)], (0, 2, 4)).profile
    assert 255 * profile.black == pytest.approx(16, abs=1.5)
    assert 255 * profile.clip == pytest.approx([235, 235, 215], abs=1)
    assert response_error(profile, curve, 0.01, 0.7) < 0.04
    assert np.ptp(profile.light(np.uint8([200] * 3))) < 0.02


def test_clipped_pixels_that_a_codec_scattered_do_not_darken_the_highlights():
    light, rng = scene(), np.random.default_rng(2)
    frames = [
        np.uint8(np.rint(frame + rng.normal(0, 3, frame.shape) * (frame > 240)).clip(0, 255))
        for frame in shoot(light, (0, 3))
    ]
    found = calibrate([frames], (0, 3))
    bright = (light > 0.15) & (light < 0.5)
    ratio = merge(frames, found.ev, found.profile)[bright] / light[bright]
    assert 245 < 255 * found.profile.clip.max() < 252
    assert np.quantile(ratio, 0.005) > 0.8 * np.median(ratio)


def test_crushed_blacks_jump_to_their_true_light_and_are_distrusted():
    def curve(light):
        return np.maximum(SRGB(light) - 0.15, 0) / 0.85

    profile = calibrate(pan((0, 4), curve), (0, 4), moving=True).profile
    assert response_error(profile, curve, darkest=0.025) < 0.05
    assert (3 * profile.noise[:, 0] > 0.02).all()  # all the light that a black code can hide


def test_a_dark_frame_gives_black_and_takes_its_pattern_out_of_the_noise():
    light = scene(8)
    dark = np.random.default_rng(1).integers(500, 3500, light.shape).astype(np.uint16)
    frames = [
        np.minimum(frame + dark.astype(int), 60_000).astype(np.uint16)
        for frame in shoot(light, (0, 2, 4), lambda light: light, np.uint16)
    ]
    profile = calibrate([frames], (0, 2, 4), dark=dark).profile
    assert 65535 * profile.black == pytest.approx(2000, abs=40)
    assert noise_ratio(profile) == pytest.approx(1, abs=0.25)
    assert response_error(profile, lambda light: light + 2000 / 65535, 0.01, 0.8) < 0.03


@pytest.mark.parametrize("top", [65535, 4095])
def test_linear_sixteen_bit_frames(top):
    def curve(light):
        return light * top / 65535

    found = calibrate([shoot(scene(), (0, 3, 6), curve, np.uint16)], exponent=1)
    assert found.ev == pytest.approx((0, 3, 6), abs=0.05)
    assert response_error(found.profile, curve) < 0.03


@pytest.mark.parametrize("code", [0, 16, 90])
def test_borders_do_not_bend_the_curve(code):
    frames = shoot(scene(), (0, 2, 4))
    for frame in frames:
        frame[:20] = code
    assert response_error(calibrate([frames], (0, 2, 4)).profile, SRGB) < 0.03


def test_stacks_may_have_their_own_exposures():
    ev = [(0, 2), (0, 1, 4)]
    stacks = [shoot(scene(), row) for row in ev]
    assert calibrate(stacks, ev).stack_ev == tuple(ev)
    assert np.concatenate(calibrate(stacks).stack_ev) == pytest.approx([0, 2, 0, 1, 4], rel=0.04)


def test_the_result_repeats_and_the_frames_are_left_alone():
    frames = [frame[:, ::-1] for frame in shoot(scene(), (0, 3))]
    for frame in frames:
        frame.flags.writeable = False
    assert calibrate([frames], (0, 3)).profile == calibrate([[f.copy() for f in frames]], (0, 3)).profile


def test_a_huge_frame_is_only_sampled():
    rows = shoot(scene(height=1, width=4000), (0, 3))
    found = calibrate([[np.broadcast_to(row, (1_000_000, 4000, 3)) for row in rows]], (0, 3))
    assert found.comparagrams[3].sum() < 3 * 100_000


@pytest.mark.parametrize(
    ("light", "ev", "advice"),
    [
        (scene(), (2, 2), "same exposure"),
        (scene(), (3, 0), "shortest exposure first"),
        (scene(), (20, 23), "shorter exposures"),
        (scene(), (-30, -27), "exposure"),
        (scene(3), (0, 8), "exposures closer"),
        (np.full((64, 64, 3), 0.05), (0, 3), "too flat to compare its exposures"),
        (np.full((1, 1, 3), 0.05), (0, 3), "too flat to compare its exposures"),
        (scene(), (0,), "at least two exposures"),
    ],
)
@pytest.mark.parametrize("stated", [False, True])
def test_footage_that_cannot_support_a_fit_is_refused_with_advice(light, ev, advice, stated):
    with pytest.raises(HdrVideoError, match=advice):
        calibrate([shoot(light, ev)], (0, 3) if stated else None)


@pytest.mark.parametrize(
    "settings",
    [
        {"ev": (0, 1, 2)},
        {"ev": (0, np.nan)},
        {"ev": (3, 0)},
        {"method": "robertson"},
        {"exponent": 0},
        {"dark": np.zeros((2, 2, 3), np.uint8)},
    ],
)
def test_a_bad_argument_is_named(settings):
    with pytest.raises(HdrVideoError, match=f"^{next(iter(settings))} must"):
        calibrate([shoot(scene(), (0, 3))], **settings)


@settings(max_examples=60)
@given(
    seed=st.integers(0, 1000),
    side=st.sampled_from([1, 2, 5, 24]),
    tops=st.lists(st.sampled_from([1, 3, 30, 100, 256, 600]), min_size=2, max_size=4).map(sorted),
    method=st.sampled_from(["auto", "preferred", "debevec"]),
    stated=st.booleans(),
    moving=st.booleans(),
)
@pytest.mark.filterwarnings("error")
def test_any_frames_give_a_profile_or_advice(seed, side, tops, method, stated, moving):
    rng = np.random.default_rng(seed)
    frames = [rng.integers(0, top, (side, side, 3)).clip(max=255).astype(np.uint8) for top in tops]
    try:
        found = calibrate([frames], range(len(tops)) if stated else None, method=method, moving=moving)
    except HdrVideoError as error:
        assert str(error).startswith("cannot calibrate")
    else:
        assert np.isfinite([*found.ev, found.error_codes, found.exponent]).all()
        assert min(found.ev) == 0


def test_the_plot_shows_each_step_and_the_profile(tmp_path):
    found = calibrate([shoot(scene(), (0, 2, 4, 7))], (0, 2, 4, 7))
    assert [axes.get_title() for axes in draw(found).axes[::3]] == [
        "red, 2.00 stops apart",
        "red, 3.00 stops apart",
        "response",
    ]
    save_plot(found, tmp_path / "fit.png")
    assert np.std(Image.open(tmp_path / "fit.png")) > 10


def test_real_footage_with_crushed_blacks_joins_up(shared_data):
    paths = sorted(shared_data.glob("alternating/bride*/*.jpg"))[:4]
    frames = [np.asarray(Image.open(path)) for path in paths]
    found = calibrate([frames[:2]], moving=True)
    short, long = (found.profile.light(frame[::4, ::4]).reshape(-1, 3) for frame in frames[2:])
    overlap = np.mean(frames[2][::4, ::4] < 3, axis=(0, 1))  # the rank of a dim code that both can see
    for channel, rank in enumerate(overlap):
        ratio = np.quantile(long[:, channel], rank) / np.quantile(short[:, channel], rank)
        assert np.log2(ratio) == pytest.approx(found.ev[1], abs=0.4)
