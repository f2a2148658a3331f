import cv2
import numpy as np
import pytest

from hdrvideo import Profile
from hdrvideo.frame import Frame
from hdrvideo.stages.flicker.removal import FlickerRemover
from tests.scenes import linear, shoot, texture
from tests.stages.test_motion import SRGB, merged

HEIGHT, WIDTH = 192, 256
ROOM = texture(HEIGHT + 60, WIDTH + 80, stops=4) / 3


def lamp(start_s, exposure_s, hz, readout_s, square=False):
    """What each row gathers of a lamp whose light swings by 30% at twice the mains frequency."""
    times = start_s + np.linspace(0, readout_s, HEIGHT)[:, None] + (np.arange(64) + 0.5) / 64 * exposure_s
    wave = np.cos(4 * np.pi * hz * times)
    return 1 + 0.3 * (np.sign(wave) if square else wave).mean(axis=1)[:, None, None]


def room(index, speed=0):
    return ROOM[speed * index // 2 :, speed * index :][:HEIGHT, :WIDTH]


def filmed(scenes, ev=(0, 3), hz=50, readout_s=1 / 35, rate=29.5, periods=1, lit=1, dtype=np.uint8, **wave):
    """The longest exposure lasts `periods` of the flicker. Timestamps are not the true ones."""
    rng, frames = np.random.default_rng(0), []
    for index, light in enumerate(scenes):
        stops = ev[index % len(ev)]
        gain = lamp(index / rate, periods / (2 * hz) * 2 ** (stops - max(ev)), hz, readout_s, **wave)
        pixels = shoot(light * (1 + lit * (gain - 1)), stops, rng, dtype)
        frames.append(Frame(pixels, index / 30, slot=index % len(ev)))
    return frames


def removed(frames, ev=(0, 3)):
    return [*map(FlickerRemover(SRGB, ev), frames)]


def stripes(frames, scenes, ev=(0, 3), slot=0, part=np.s_[:, :]):
    """In stops: the root mean square error of the rows, in the last three frames of a slot."""
    rows = []
    for frame, light in [pair for pair in zip(frames, scenes, strict=True) if pair[0].slot == slot][-3:]:
        found, true = (
            linear(frame.pixels / np.iinfo(frame.pixels.dtype).max)[part],
            light[part] * 2 ** ev[slot],
        )
        rows.append(np.log2((found * (true < 0.7)).sum(axis=(1, 2)) / (true * (true < 0.7)).sum(axis=(1, 2))))
    return np.sqrt(np.mean(np.square(rows)))


@pytest.mark.parametrize(
    "how",
    [
        {"hz": 50},
        {"hz": 60, "rate": 30},  # the bands stand still
        {"hz": 60, "readout_s": 1 / 15},
        {"hz": 50, "readout_s": 1 / 120},  # under one band
        {"hz": 50, "readout_s": 0},  # a global shutter
        {"hz": 50, "square": True, "periods": 2},
        {"hz": 60, "dtype": np.uint16},
    ],
    ids=str,
)
@pytest.mark.parametrize("speed", [0, 3])
def test_flicker_is_divided_out(how, speed):
    scenes = [room(index, speed) for index in range(16)]
    frames = filmed(scenes, **how)
    assert stripes(removed(frames), scenes) < 0.06 < stripes(frames, scenes) / 3


def test_every_exposure_is_corrected_when_the_longest_is_not_a_whole_period():
    scenes, ev = [room(0) / 4] * 27, (0, 2, 4)
    frames = filmed(scenes, ev, periods=1.5, rate=28.7)
    steady = removed(frames, ev)
    for slot in range(3):
        assert stripes(steady, scenes, ev, slot) < 0.03 < stripes(frames, scenes, ev, slot) / 2


@pytest.mark.parametrize("how", [{}, {"hz": 60, "rate": 30}, {"readout_s": 0}], ids=str)
def test_a_window_is_not_given_the_rooms_flicker(how):
    window, wall = np.s_[20:150, 30:110], np.s_[:, 116:]
    light, lit = room(0) / 3, np.ones((HEIGHT, WIDTH, 1))
    light[window], lit[window] = cv2.GaussianBlur(texture(130, 80, stops=0.5), (0, 0), 5) * 0.6, 0
    scenes = [light] * 16
    steady = removed(filmed(scenes, lit=lit, **how))
    assert stripes(steady, scenes, part=window) < 0.06 and stripes(steady, scenes, part=wall) < 0.05


def blinds(index):
    slats = 1 + 0.6 * np.sin((np.arange(HEIGHT) + 2.5 * index) / 7)
    return np.full((HEIGHT, WIDTH, 3), 0.05) * slats[:, None, None]


@pytest.mark.parametrize(
    "scene",
    [
        lambda index: room(index, 3),
        lambda index: room(0) * (0.3 if index > 10 else 1),
        lambda index: room(0) * 0.93**index,
        lambda index: room(0) * (2 if index == 12 else 1),
        lambda index: room(0) * 0,
        blinds,
    ],
    ids=["pan", "switched", "dimmed", "flash", "black", "blinds"],
)
@pytest.mark.parametrize("stated", [3, 3.3])
def test_footage_without_flicker_is_passed_on_as_it_is(scene, stated):
    frames = filmed([scene(index) for index in range(20)], lit=0)
    assert removed(frames, (0, stated)) == frames


def test_slats_that_the_short_exposure_crushes_are_not_bands():
    codes = np.linspace(0, 1, 256)
    profile = Profile(np.where(codes > 0, 0.004 + codes**2.2, 0), 0.0003 + 0.01 * codes**1.1)
    slats = 1 + 0.6 * np.sin(np.arange(HEIGHT) * 2 * np.pi * 6 / HEIGHT)[:, None, None]
    light = 0.003 * slats * (room(0) / room(0).mean()) ** 0.15
    shots = [np.uint8(profile.codes(light * 128**slot) * 255) for slot in range(2)]
    frames = [Frame(shots[index % 2], index / 30, slot=index % 2) for index in range(16)]
    assert [*map(FlickerRemover(profile, (0, 7)), frames)] == frames


@pytest.mark.parametrize("readout_s", [1 / 35, 0])
def test_a_flickering_lamp_that_is_switched_off_goes_dark_at_once(readout_s):
    scenes = [room(0)] * 14 + [room(0) / 8] * 4
    frames = filmed(scenes[:14], readout_s=readout_s) + filmed(scenes[14:], lit=0)
    steady = removed(frames)
    assert max(stripes(steady[i : i + 1], scenes[i : i + 1]) for i in (14, 16)) < 0.08


@pytest.mark.parametrize("ahead", [False, True])
def test_the_merge_has_no_bands(ahead):
    scenes = [room(index, 2) for index in range(10)]
    found = merged(filmed(scenes), (0, 3), "flow", ahead, denoise=True)
    rows = [np.log2(a.sum(axis=(1, 2)) / b.sum(axis=(1, 2))) for a, b in zip(found, scenes, strict=True)]
    assert np.std(rows[4:]) < 0.015
