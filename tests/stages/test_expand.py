"""How expanded pictures look."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import cv2
import numpy as np
import pytest
from matplotlib import get_data_path
from PIL import Image, ImageDraw, ImageFont

from hdrvideo import ToneMap
from hdrvideo.colour.signals import RADIANCE
from hdrvideo.colour.transfer import linear_from_srgb
from hdrvideo.compute import Kernel
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.frame import Frame
from hdrvideo.stages.expand.expander import Expander
from hdrvideo.stages.expand.linearise import Linearisation
from hdrvideo.stages.expand.settings import Expansion
from hdrvideo.stages.output import Output
from hdrvideo.stages.processor import Processor
from tests.conftest import unavailable

WHITE = 1000 / 203
CPU = Kernel("cpu")


@pytest.fixture(scope="module", params=["cpu", "gl"])
def kernel(request):
    try:
        opened = Kernel(request.param)
    except HdrVideoError as error:
        unavailable(str(error))
    with opened:
        yield opened


def expander(kernel=CPU, /, **settings):
    return Expander(kernel, Expansion(**settings), Linearisation())


def still(made, pixels):
    return made.advance(Frame(pixels)).expanded


def radiances(frames, kernel=CPU, /, **settings):
    results = Processor(kernel, expander(kernel, **settings), ToneMap(), Output(RADIANCE)).stream(
        map(Frame, frames)
    )
    return np.array([kernel.run(result.radiance).numpy() for result in results])


def gains(frames, **settings):
    plain = linear_from_srgb(np.array(frames, np.float32).max(axis=-1) / 255)
    return radiances(frames, **settings).max(axis=-1) / np.maximum(plain, 1e-9)


def gain(frame, **settings):
    return gains([frame], **settings)[0]


def wall(colour, height=360):
    return np.full((height, height * 16 // 9, 3), colour, np.uint8)


def with_lamp(frame, x=320, y=180, radius=12, colour=(255, 255, 255)):
    return cv2.circle(frame.copy(), (round(16 * x), round(16 * y)), 16 * radius, colour, -1, cv2.LINE_AA, 4)


@cache
def room():
    """A textured wall, a window with a graded sky, and lamps of several sizes."""
    texture = np.random.default_rng(0).integers(20, 150, (18, 50, 3), np.uint8)
    frame = cv2.resize(texture, (1000, 360), interpolation=cv2.INTER_CUBIC)
    frame[40:140, 200:330] = np.linspace((150, 190, 240), 255, 100)[:, None]
    for x, radius in ((400, 3), (480, 6), (560, 14)):
        frame = with_lamp(frame, x, 240, radius)
    return frame


def view(left):
    return room()[:, left : left + 640]


@pytest.mark.parametrize("colour", [(5, 5, 5), (60, 50, 40), (118, 118, 118), (141, 85, 36), (230, 185, 160)])
@pytest.mark.parametrize("boost", [0, 1])
def test_shadows_greys_and_skin_stay_even_beside_a_lamp(colour, boost):
    assert gain(with_lamp(wall(colour)), boost=boost)[:, :305] == pytest.approx(1, abs=1e-3)


def test_boosted_pale_skin_gains_far_less_than_a_sky_of_its_luminance():
    frame = wall(60)
    frame[:80, :200], frame[200:280, 400:480] = (195, 225, 255), (245, 215, 195)
    found = gain(frame, boost=1)
    assert found[240, 440] < 1.3
    assert found[40, 100] > 2.5


@pytest.mark.parametrize("shape", ["gaussian", "cone"])
@pytest.mark.parametrize("colour", [(255, 255, 255), (255, 255, 200)])
@pytest.mark.parametrize("radius", [2, 5, 12, 40])
def test_lamps_come_close_to_the_peak(shape, colour, radius):
    found = gain(with_lamp(wall(40), radius=radius, colour=colour), kernel=shape)
    assert 0.85 * WHITE < found[180, 320] <= WHITE * 1.0001


def test_a_boosted_blue_sky_gains_and_keeps_its_hue():
    frame = wall(80)
    frame[:130] = (170, 205, 250)
    ratio = radiances([frame], boost=1)[0, 60, 300] / linear_from_srgb(frame[60, 300] / 255)
    assert ratio.min() > 1.7
    assert np.ptp(ratio) < 1e-3


def test_a_dim_scene_is_left_alone():
    assert gain(np.uint8(view(0) * 0.6), boost=1) == pytest.approx(1, abs=1e-3)


def test_a_hot_pixel_is_clamped():
    frame = wall(40, 540)
    frame[200, 300] = 255
    lights = still(expander(), frame).lights
    assert len(lights.kept) == 1
    assert lights.kept[0] < 0.05
    assert gain(frame).max() < 1.05


@pytest.mark.parametrize("height", [480, 1080])
@pytest.mark.parametrize("face", ["Sans", "Sans-Bold", "Serif-Italic"])
@pytest.mark.parametrize(
    ("ground", "colour"), [((30, 30, 30), "white"), ((120, 140, 110), "yellow"), ((255, 130, 40), "white")]
)
def test_subtitles_stay_while_a_lamp_gains(height, face, ground, colour):
    picture = Image.fromarray(with_lamp(wall(ground, height), 200, 100, 20))
    font = ImageFont.truetype(Path(get_data_path(), f"fonts/ttf/DejaVu{face}.ttf"), height // 19)
    ImageDraw.Draw(picture).text((height / 3, height * 0.85), "I know... Where is Tom?", colour, font)
    found = gain(np.array(picture))
    assert found[height // 2 :].max() < 1.1
    assert found[100, 200] > 4


def test_subtitles_on_a_pale_ground_gain_no_more_than_its_band_allows():
    frame = wall(200)
    cv2.putText(frame, "Where is Tom?", (200, 320), cv2.FONT_HERSHEY_SIMPLEX, 0.7, (255, 255, 255), 2)
    assert gain(frame, boost=1).max() < 1.8


def test_a_row_of_street_lamps_is_not_taken_for_text():
    frame = wall(40)
    for x in range(100, 500, 10):
        frame = with_lamp(with_lamp(frame, x, 180, 4, (255, 140, 60)), x, 180, 1, (255, 255, 230))
    assert gain(frame)[180, 100:500:10].min() > 3


@pytest.mark.parametrize(("share", "most_nits"), [(0.5, 410), (1, 265)])
def test_large_white_areas_do_not_glare(share, most_nits):
    frame = wall(60)
    frame[:, : int(640 * share)] = 255
    assert 203 < 203 * gain(frame).max() < most_nits


@pytest.mark.parametrize("boost", [0, 1])
def test_a_fade_to_white_never_turns_back(boost):
    means = [radiances([wall(code, 18)], boost=boost).mean() for code in range(160, 256, 5)]
    assert (np.diff(means) > 0).all()


@pytest.mark.parametrize("vertical", [False, True])
@pytest.mark.parametrize("peak", [1000, 4000])
def test_a_boosted_gradient_does_not_band(vertical, peak):
    frame = wall(40)
    ramp = np.rint(np.linspace(225, 255, 300))
    strip = frame[30:330, 300:340].transpose(1, 0, 2) if vertical else frame[160:200, 100:400]
    strip[:] = ramp[:, None]
    found = radiances([frame], peak=peak, boost=1)[0, ..., 1]
    line = found[30:330, 320] if vertical else found[180, 100:400]
    steps, before = (np.diff(np.log(values))[15:-15] for values in (line, linear_from_srgb(ramp / 255)))
    assert line[-15] > 2 * line[15]
    assert steps.min() > -1e-3
    assert steps.max() < (1.2 if peak == 1000 else 2.2) * before.max()


@pytest.mark.parametrize("boost", [0, 1])
def test_noise_in_a_highlight_is_not_multiplied(boost):
    frame = wall(40)
    frame[100:200, 200:300] = np.random.default_rng(1).integers(244, 247, (100, 100, 1))
    found, plain = radiances([frame], boost=boost)[0], linear_from_srgb(frame / 255)
    after, before = (np.log(picture[120:180, 220:280]).std() for picture in (found, plain))
    assert after < 1.5 * before


@pytest.mark.parametrize("ground", [60, 195, 220])
@pytest.mark.parametrize("boost", [0, 1])
def test_a_window_has_no_halo_and_no_dark_rim(ground, boost):
    frame = wall(ground)
    frame[101:183, 202:305] = 255
    found, inside = gain(frame, boost=boost), frame[..., 0] == 255
    assert found[inside].min() > 0.97 * found[inside].max() > 2
    assert found[~inside].min() > 0.97 * found[~inside].max()


@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize("boost", [0, 1])
def test_nothing_pumps_as_the_camera_pans(step, boost):
    lefts = range(0, 14 * step, step)
    found = gains([view(left) for left in lefts], boost=boost)
    followed = np.array([frame[:, 150 - left : 600 - left] for frame, left in zip(found, lefts, strict=True)])
    assert followed.max() > 4.5
    assert np.abs(np.diff(np.log(followed), axis=0)).max() < 0.04


@pytest.mark.parametrize("length", [12, 20, 28, 36, 44])
def test_a_strip_light_that_might_be_a_word_does_not_blink_in_a_slow_pan(length):
    found = []
    for shift in range(4):
        frame = wall(40)
        frame[100 + shift : 104 + shift, 300 + shift : 300 + shift + length] = 255
        found.append(gain(frame).max())
    assert max(found) < 1.25 * min(found)


def test_a_lamp_dims_gently_as_a_white_wall_comes_into_view():
    frames = [with_lamp(wall(60), 100, 100) for _ in range(30)]
    for index, frame in enumerate(frames):
        frame[:, 640 - 6 * index :] = 255
    steps = np.diff(np.log(gains(frames)[:, 100, 100]))
    assert -0.03 < steps.min() <= steps.max() < 1e-4


def test_a_still_scene_gives_the_same_picture_in_every_frame():
    found = radiances([view(0)] * 8)
    assert np.abs(found - radiances([view(0)])).max() < 1e-3


def test_segments_rendered_apart_agree():
    frames = [view(5 * index) for index in range(16)]
    assert np.array_equal(radiances(frames)[7:9], radiances(frames[2:14])[5:7])


def test_the_window_stops_at_a_cut():
    first, second = [view(0)] * 3, [wall(225)] * 3
    assert np.array_equal(radiances(first + second), np.concatenate([radiances(first), radiances(second)]))


def test_the_peak_changes_between_frames_and_on_a_finished_one(kernel):
    stage, frame = expander(kernel), with_lamp(wall(40))
    first = still(stage, frame)
    stage.settings = Expansion(peak=600)
    for result, nits in ((first, 1000), (still(stage, frame), 600), (replace(first, peak=203), 203)):
        assert 203 * kernel.maximum(result.radiance) == pytest.approx([nits] * 3, rel=0.01)


@pytest.mark.parametrize("size", [(1, 1), (1, 7), (9, 1), (2, 3), (121, 161), (3, 9001), (803, 751)])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_any_size_and_depth_stays_between_the_original_and_the_peak(kernel, size, dtype):
    top = np.iinfo(dtype).max
    noise = np.random.default_rng(2).integers(top // 2, top + 1, (*size, 3), dtype)
    for pixels in (noise[::-1], np.zeros_like(noise), np.full_like(noise, top)):
        pixels.flags.writeable = False
        result = still(expander(kernel), pixels)
        found, original = (kernel.run(picture).numpy() for picture in (result.radiance, result.original))
        assert found.shape == result.inspection(kernel).shape == pixels.shape
        assert ((found >= original * 0.9999) & (found <= np.float32(WHITE))).all()


def test_back_ends_and_depths_agree(kernel):
    frames = [view(4 * index) for index in range(3)]
    found = radiances([frame * np.uint16(257) for frame in frames], kernel)
    np.testing.assert_allclose(found, radiances(frames), rtol=0.02)  # cell means are rounded to each depth


def test_the_inspection_picture_shows_the_map_and_its_lights(kernel):
    frame = with_lamp(wall(40, 540), radius=30)
    frame[400, 800] = 255
    picture = still(expander(kernel), frame).inspection(kernel)
    colours = {tuple(colour) for colour in picture[160:200, 300:340].reshape(-1, 3).tolist()}
    assert {(255, 255, 255), (0, 200, 0)} <= colours
    assert (picture[395:405, 795:805] == (255, 40, 40)).all(axis=-1).any()
    assert not picture[:100].any()


def test_an_empty_clip_gives_nothing():
    assert len(radiances([])) == 0


@pytest.mark.parametrize(
    "settings", [{"peak": 100}, {"peak": 20000}, {"peak": np.nan}, {"kernel": "box"}, {"boost": 1.5}]
)
def test_bad_settings_are_named(settings):
    with pytest.raises(SettingError, match=next(iter(settings))):
        Expansion(**settings)


@pytest.mark.parametrize("pixels", [np.zeros((4, 4, 3)), wall(0)[..., 0], wall(0)[:0], wall(0)[..., :2]])
def test_bad_pixels_are_refused(pixels):
    with pytest.raises(SettingError, match="uint8 or uint16"):
        still(expander(), pixels)
