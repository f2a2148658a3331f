import colorsys
import math

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from hdrvideo import HdrVideoError, ToneMap, tonemap
from hdrvideo.colour.signals import PQ, SDR16
from hdrvideo.colour.transfer import nits_from_pq
from hdrvideo.compute import Kernel
from hdrvideo.frame import Frame
from hdrvideo.stages.decode import Decoder
from hdrvideo.stages.output import Output
from hdrvideo.stages.processor import Processor
from hdrvideo.stages.tone.operators import FALSE_COLOURS, OPERATORS
from tests.scenes import LUMA, code_gap, linear, srgb, texture

LIGHT = texture(90, 160)
GREY = np.ones(3)


def photographic(
    light, operator="global", key=0.18, white=math.inf, exposure=0, saturation=1, gamma=1, phi=8, epsilon=0.05
):
    world = light @ LUMA
    adapted = scaled = key * 2**exposure * world / np.exp(np.log(world).mean())
    if operator == "local":
        blurs = [gaussian_filter(scaled, 1.6**i / 4, mode="mirror") for i in range(9)]
        adapted, searching = scaled.copy(), np.ones(world.shape, bool)
        for i in range(8):
            searching &= (
                np.abs((blurs[i] - blurs[i + 1]) / (2**phi * key / 1.6 ** (2 * i) + blurs[i])) < epsilon
            )
            adapted[searching] = blurs[i][searching]
    shown = scaled * (1 + scaled / white**2) / (1 + adapted)
    return ((light / world[..., None]) ** saturation * shown[..., None]) ** (1 / gamma)


def watched(frames, interval_s=1 / 30, **settings):
    processor = Processor(Kernel("cpu"), Decoder(), ToneMap(dither=False, **settings), Output(SDR16))
    frames = (Frame(np.float32(light), i * interval_s) for i, light in enumerate(frames))
    return [processor.finished(rendered).pixels / 65535 for rendered in processor.stream(frames)]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"key": 0.36, "white": 3, "exposure": -0.5, "saturation": 0.6, "gamma": 1.2},
        {"operator": "local"},
        {"operator": "local", "phi": 4, "epsilon": 0.1, "white": 5},
    ],
)
def test_reinhards_formulas(backend, settings):
    expected = photographic(LIGHT, **settings)
    found = tonemap(
        LIGHT, backend=backend, **{"operator": "global", "white": math.inf, "dither": False} | settings
    )
    error = np.abs(found - 255 * srgb(expected))[expected.max(axis=-1) < 1]
    # The local operator's threshold can fall either way, since the blurs are cut off differently.
    assert np.quantile(error, 0.99 if "operator" in settings else 1) < 0.7


@pytest.mark.parametrize("operator", OPERATORS)
def test_the_scale_of_the_radiance_and_the_back_end_make_no_difference(gl_kernel, operator):
    shown = tonemap(LIGHT, operator=operator, backend="cpu")
    for other in (
        tonemap(LIGHT * 2**-20, operator=operator, backend="cpu"),
        tonemap(LIGHT, operator=operator, backend="gl"),
    ):
        assert (np.abs(shown.astype(int) - other) > 1).mean() <= (1e-4 if operator == "local" else 0)


@pytest.mark.parametrize("operator", OPERATORS)
def test_a_bad_pixel_affects_only_itself(backend, operator):
    hurt = LIGHT.copy()
    hurt[10, 10], hurt[40, 90, 1], hurt[70, 30] = np.nan, np.inf, -5
    gaps = np.abs(
        tonemap(hurt, operator=operator, backend=backend).astype(int) - tonemap(LIGHT, operator=operator)
    )
    assert (gaps.max(axis=-1) > 2).sum() <= (
        150 if operator == "local" else 3
    )  # local dodges round any speck


def test_the_automatic_key_follows_where_the_average_lies_in_the_range():
    mostly_dark, mostly_bright = (
        np.where(np.arange(100) < n, 1.0, 256)[None, :, None] * GREY for n in (90, 10)
    )
    for light, key in ((mostly_dark, 0.18 * 4**-0.8), (mostly_bright, 0.18 * 4**0.8)):
        assert code_gap(tonemap(light, key="auto"), tonemap(light, key=key)) <= 1


def test_the_automatic_white_point_uses_more_of_the_screen_without_burning_out():
    assert tonemap(LIGHT).max() > tonemap(LIGHT, white=math.inf).max()
    assert (tonemap(LIGHT).min(axis=-1) == 255).mean() < 0.002


def test_over_bright_colours_keep_their_hue():
    light = np.geomspace(0.01, 10, 200)[None, :, None] * [1, 0.35, 0.08]
    shown = tonemap(light, operator="exposure", exposure=1, dither=False)[0] / 255
    hues = [360 * colorsys.rgb_to_hsv(*rgb)[0] for rgb in shown if np.ptp(rgb) > 0.2]
    assert np.ptp(hues) < 3 and (np.diff(shown @ LUMA) >= 0).all() and (shown[-1] == 1).all()


def test_dither_turns_bands_into_the_true_gradient(backend):
    light = np.linspace(0.95, 1.05, 512)[None, :, None] * np.ones((64, 1, 3))
    true = 255 * srgb(photographic(light))[0, :, 0]
    rough, smooth = (
        tonemap(light, operator="global", white=math.inf, dither=d, backend=backend)[..., 0]
        for d in (False, True)
    )
    assert np.abs(rough.mean(axis=0) - true).max() > 0.4
    assert np.abs(smooth.mean(axis=0) - true).max() < 0.15  # AVX2's estimates of roots are worth 0.11 here


def test_the_linear_and_false_colour_views():
    light = 4.0 ** np.arange(-2, 3)[None, :, None] * GREY
    assert code_gap(tonemap(light, operator="exposure", dither=False), np.rint(255 * srgb(0.18 * light))) == 0
    assert (
        code_gap(tonemap(light, operator="false-colour", dither=False)[0], np.array(FALSE_COLOURS[2:7])) == 0
    )


def test_hdr_output_puts_the_average_at_18_percent_of_sdr_white():
    light = np.geomspace(1 / 64, 64, 301)[None, :, None] * GREY
    processor = Processor(Kernel("cpu"), Decoder(), ToneMap(), Output(PQ, is_still=True))
    nits = nits_from_pq(processor.finished(processor.advance(Frame(np.float32(light)))).pixels / 65535)
    assert nits[0, :230] == pytest.approx(0.18 * 203 * light[0, :230], rel=0.003) and nits.max() < 1000


def test_a_letterbox_does_not_count():
    barred = np.pad(LIGHT, ((30, 30), (40, 40), (0, 0)), constant_values=1e-6)
    assert np.abs(watched([barred])[0][30:-30, 40:-40] - watched([LIGHT])[0]).mean() < 1 / 255


@pytest.mark.parametrize("settings", [{}, {"key": "auto"}, {"adaptation": 0}])
def test_a_tiny_blinking_highlight_changes_the_rest_by_under_one_percent(settings):
    lit = LIGHT.copy()
    lit[:3, :3] = 1e5
    shown = np.array([linear(frame[20:, 20:]) for frame in watched([LIGHT, lit] * 4, **settings)])
    assert (np.ptp(shown, axis=0) / shown[0]).max() < 0.01


def test_adaptation_goes_by_the_clock_and_not_by_frames():
    def remaining(rate):
        shown = watched([LIGHT] * rate + [LIGHT * 1.2] * (rate // 2), 1 / rate, operator="exposure")
        return np.median(np.log(linear(shown[-1]) / linear(shown[0]))) / np.log(1.2)

    assert remaining(10) == pytest.approx(1 / math.e, abs=0.01) and remaining(60) == pytest.approx(
        remaining(10), abs=0.01
    )


def test_a_fade_to_black_never_turns_back():
    shown = watched([LIGHT] * 15 + [LIGHT * fade**2.2 for fade in np.linspace(1, 0, 20)])
    assert (np.diff([frame.mean() for frame in shown]) < 1e-6).all()


def test_a_cut_settles_at_once():
    other = texture(90, 160, seed=1) * 20
    assert watched([LIGHT] * 5 + [other])[-1] == pytest.approx(watched([other])[0], abs=1e-3)


@pytest.mark.parametrize(
    "bad", [{"key": 0}, {"key": "dim"}, {"white": math.nan}, {"operator": "drago"}, {"gamma": -1}]
)
def test_bad_settings_are_named(bad):
    with pytest.raises(HdrVideoError, match=f"^{next(iter(bad))} must be"):
        ToneMap(**bad)


def test_balanced_leaves_video_of_a_modest_range_as_global_shows_it():
    light = (LIGHT @ LUMA)[..., None] ** 0.3 * GREY
    (balanced,), (plain,) = (watched([light], operator=operator) for operator in ("balanced", "global"))
    assert np.abs(balanced - plain).max() < 1 / 255
    assert tonemap(light, operator="balanced").std() > 1.2 * tonemap(light).std()


def test_balanced_keeps_a_bright_sunset_vivid():
    light = np.ones((90, 160, 3))
    light[:30] = np.array([400, 100, 12]) * np.linspace(0.5, 1, 160)[:, None]
    balanced, plain = (watched([light], operator=operator)[0][10] for operator in ("balanced", "global"))
    assert np.ptp(balanced, axis=1).mean() > 1.2 * np.ptp(plain, axis=1).mean()
    assert np.ptp(balanced @ LUMA) > np.ptp(plain @ LUMA)


@pytest.mark.parametrize("operator", ["global", "local", "balanced", "exposure"])
def test_light_that_overflows_is_white_and_scale_does_not_matter(operator):
    light = np.full((40, 50, 3), 0.01, np.float32)
    assert code_gap(*(tonemap(light * scale, operator=operator) for scale in (1, 1e35))) <= 1
    light[7, 7] = 3e38
    assert (tonemap(light, operator=operator)[7, 7] == 255).all()
