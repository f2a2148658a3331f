"""Clipped pictures of scenes whose true light is known, expanded as far as the evidence supports."""

import numpy as np
import pytest

import hdrvideo
from hdrvideo.colour.primaries import REC709, REC2020, convert
from hdrvideo.colour.transfer import linear_from_srgb, srgb_from_linear
from hdrvideo.frame import Frame
from hdrvideo.stages.expand.expander import Expander
from hdrvideo.stages.expand.linearise import Linearisation
from hdrvideo.stages.expand.settings import Expansion
from tests.stages.test_expand import CPU, WHITE, expander, gain, radiances, still, view, wall, with_lamp

Y, X = np.mgrid[:360, :640]
SKY = np.where(Y < 150, 1.15 - Y / 400, 0.1)  # the top 60 rows just clip


def distance(x=320):
    return np.hypot(X - x, Y - 150) + 0.01


def sun(x=320):
    return 0.4 + (15 / distance(x)) ** 2


def shot(light, seed=0):
    """Grey light through an sRGB camera with 2% of noise."""
    noisy = light[..., None] * np.random.default_rng(seed).normal(1, 0.02, (*light.shape, 3))
    return np.uint8(255 * srgb_from_linear(np.clip(noisy, 0, 1)) + 0.5)


def green(light, **settings):
    return radiances([shot(light)], **settings)[0, ..., 1]


@pytest.mark.parametrize("peak", [1000, 4000])
@pytest.mark.parametrize("light", [SKY, 0.2 + np.exp(-((distance() / 140) ** 2))], ids=["sky", "haze"])
def test_a_sky_that_just_clips_stays_near_its_true_light(light, peak):
    assert np.abs(np.log2(green(light, peak=peak) / light)).max() < 0.25
    assert green(light, peak=peak, boost=1).max() > 2 * light.max()


@pytest.mark.parametrize("peak", [600, 1000, 4000])
@pytest.mark.parametrize("light", [sun(), 0.05 + 50 * np.exp(-((distance() / 8) ** 2))], ids=["sun", "lamp"])
def test_the_sun_and_a_lamp_reach_any_peak(light, peak):
    assert 203 * green(light, peak=peak)[150, 320] == pytest.approx(peak, rel=0.02)


def test_steeper_light_rises_further():
    tops = [green(np.maximum(1 + slope * (60 - distance()), 0.1))[150, 320] for slope in (0.002, 0.01, 0.05)]
    assert tops[0] < 1.3 < tops[1] < 0.8 * tops[2]


def test_more_clipped_channels_rise_further():
    colours = [(170, 205, 250), (170, 205, 255), (205, 255, 255), (255, 255, 255)]
    none, one, two, three = (
        gain(with_lamp(wall(40), colour=colour), peak=4000)[180, 320] for colour in colours
    )
    assert (none, one) == pytest.approx((1, 1))
    assert 2 < two < 0.8 * three


def test_a_gradient_enters_the_white_without_a_step():
    light = np.where(Y < 150, 2 ** ((100 - X) / 200), 0.1)
    steps = np.diff(
        np.log2(
            radiances([np.uint8(255 * srgb_from_linear(np.minimum(light, 1)) + 0.5)[..., None].repeat(3, 2)])[
                0, 70, :, 1
            ]
        )
    )
    assert -0.03 < steps.min() <= steps.max() < 0.005


def test_a_branch_casts_no_shadow_on_a_white_sky():
    light = np.where(Y < 100, 8.0, 0.1)
    light[:100, 319:324] = (0.8, 0.1, 0.1, 0.1, 0.8)
    row = green(light)[50]
    assert row[325:].min() > 0.9 * row.max() > 2


@pytest.mark.parametrize("step", [0, 1, 7])
def test_a_noisy_sun_and_sky_are_steady_in_a_pan(step):
    places = 300 + step * np.arange(12)
    found = radiances([shot(np.where(Y < 80, SKY, sun(x)), seed) for seed, x in enumerate(places)])[..., 1]
    suns = np.array([frame[135:165, x - 15 : x + 15].mean() for frame, x in zip(found, places, strict=True)])
    for means in (suns, found[:, :60].mean(axis=(1, 2))):
        assert np.abs(np.diff(np.log(means))).max() < 0.03


def test_boost_goes_evenly_from_one_look_to_the_other():
    least, half, most = (radiances([view(0)], boost=boost) for boost in (0, 0.5, 1))
    assert np.abs(most - least).max() > 1
    assert half == pytest.approx((least + most) / 2, abs=0.02)


def test_the_map_is_the_share_of_the_curve_that_is_applied():
    pixels = shot(SKY)
    share, white = CPU.run(still(expander(), pixels).map).numpy(), (pixels == 255).all(axis=-1)
    assert 0 < share[white].max() < 0.1
    assert gain(pixels)[white] == pytest.approx(1 + share[white] * (WHITE - 1), abs=0.02)


def test_the_library_boosts_unless_told_not_to():
    assert np.array_equal(hdrvideo.expand(view(0), backend="cpu"), radiances([view(0)], boost=1)[0])
    assert np.array_equal(hdrvideo.expand(view(0), backend="cpu", boost=0), radiances([view(0)])[0])


def test_wide_gamut_keeps_its_primaries_and_skin_is_still_told_from_sky():
    skin = convert(linear_from_srgb(np.array([230, 185, 160]) / 255), REC709, REC2020)
    frame = with_lamp(wall(np.rint(255 * srgb_from_linear(skin))))
    frame[:50] = (0, 150, 0)
    rendered = Expander(CPU, Expansion(boost=1), Linearisation("srgb", REC2020)).advance(Frame(frame))
    found = CPU.run(rendered.radiance).numpy()
    assert rendered.primaries == REC2020
    assert found[:, :305] == pytest.approx(linear_from_srgb(frame[:, :305] / 255), abs=1e-3)
    assert found[180, 320] == pytest.approx([WHITE] * 3, rel=0.1)
