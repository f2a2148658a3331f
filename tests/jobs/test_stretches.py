"""Any stretch of a recipe is the same as that stretch of the whole."""

from fractions import Fraction

import numpy as np
import pytest

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.tables import Tables
from hdrvideo.colour.signals import PQ, RADIANCE, SDR8, SDR16
from hdrvideo.jobs.recipes.convert import Convert
from hdrvideo.jobs.recipes.tonemap import Tonemap
from hdrvideo.media.source import open_source
from hdrvideo.media.stills.radiance import write_radiance
from hdrvideo.stages.composite import Compositing
from hdrvideo.stages.tone.operators import ToneMap
from tests.jobs.footage import bracketed, halting, shots
from tests.media.clips import make_clip, steady
from tests.stages import test_flicker


def convert(path, *others, ev=(0, 3), motion="reject", denoise=False, adaptation=0.15, backend="cpu"):
    return Convert(
        source=open_source(path),
        others=tuple(map(open_source, others)),
        tables=Tables.build(Profile.srgb(), ev, size=64),
        settings=Compositing(motion=motion, denoise=denoise, quality="final", look_ahead=True),
        tone=ToneMap(adaptation=adaptation),
        backend=backend,
    )


def assert_stretches_match(recipe, form, firsts, length=3):
    whole = list(recipe.frames(form, 1000))
    for first in firsts:
        end = whole[first + length].time if first + length < len(whole) else None
        stretch, expected = list(recipe.frames(form, 1000, whole[first].time, end)), whole[first:][:length]
        assert [(f.time, f.duration) for f in stretch] == [(f.time, f.duration) for f in expected]
        difference = np.array([f.pixels for f in stretch], float) - [f.pixels for f in expected]
        assert np.abs(difference).max() <= (0 if form == RADIANCE else 1), f"from frame {first}"


@pytest.mark.parametrize("form", [RADIANCE, SDR8, PQ])
def test_across_cuts_and_dropped_frames(tmp_path, form):
    clip = bracketed(tmp_path / "a.mkv", 130, cuts=(45, 100), dropped=(30, 71, 73, 104))
    assert_stretches_match(convert(clip), form, [0, 1, 44, 69, 88, 97, 101, 128])


def test_at_the_default_adaptation_after_a_change_of_light(tmp_path):
    clip = bracketed(tmp_path / "a.mkv", 220)
    assert_stretches_match(convert(clip, adaptation=ToneMap.adaptation), SDR16, [185, 200, 216])


@pytest.mark.parametrize("adaptation", [0, 0.02])
def test_with_quick_adaptation(tmp_path, adaptation):
    for number, frame in enumerate(shots(50, ev=(0,))):
        write_radiance(tmp_path / f"{number}.pfm", Profile.srgb().light(frame))
    recipe = Tonemap(source=open_source(tmp_path), tone=ToneMap(adaptation=adaptation), backend="cpu")
    assert_stretches_match(recipe, SDR16, [20, 41])


@pytest.mark.parametrize("form", [RADIANCE, SDR16])
def test_with_a_frame_rate_that_varies_widely(tmp_path, form):
    clip = bracketed(tmp_path / "a.mkv", times=halting(120))
    assert_stretches_match(convert(clip), form, [58, 62, 87, 88, 91, 92, 95])


def test_with_optical_flow_and_three_exposures(tmp_path):
    clip = bracketed(tmp_path / "a.mp4", 60, ev=(0, 2, 4), dropped=(41,))
    assert_stretches_match(convert(clip, ev=(0, 2, 4), motion="flow"), RADIANCE, [38, 41, 45])


@pytest.mark.parametrize("form", [RADIANCE, SDR16])
def test_with_denoising_on_both_sides_of_a_restart(tmp_path, form):
    recipe = convert(bracketed(tmp_path / "a.mkv", 520), motion="flow", denoise=True)
    assert_stretches_match(recipe, form, [150, 215, 238, 241, 300, 460, 479, 515])


@pytest.mark.parametrize(
    "clip",
    [
        {"count": 400, "cuts": (225, 300), "dropped": (216, 217, 241)},
        {"count": 400, "ev": (0, 2, 4)},
        {"times": halting(400)},
    ],
    ids=["cuts", "three exposures", "uneven times"],
)
def test_with_denoising_of_irregular_footage(tmp_path, clip):
    path, ev = bracketed(tmp_path / "a.mkv", size=(48, 256), **clip), clip.get("ev", (0, 3))
    assert_stretches_match(convert(path, ev=ev, motion="flow", denoise=True), RADIANCE, [238, 290, 358, 395])


def test_with_denoising_on_gl(tmp_path, gl_kernel):
    recipe = convert(bracketed(tmp_path / "a.mkv", 330), denoise=True, backend="gl")
    assert_stretches_match(recipe, RADIANCE, [239, 325])


def test_with_denoising_of_two_cameras(tmp_path):
    clips = [bracketed(tmp_path / f"{stops}.mkv", 300, ev=(stops,)) for stops in (0, 3)]
    assert_stretches_match(convert(*clips, motion="flow", denoise=True), RADIANCE, [200, 239, 295])


@pytest.mark.parametrize("lamp", [{"periods": 1}, {"periods": 0.6}, {"readout_s": 0}], ids=str)
def test_with_denoising_under_a_flickering_lamp(tmp_path, lamp):
    frames = test_flicker.filmed([test_flicker.room(abs(n % 40 - 20), 2) for n in range(340)], **lamp)
    clip = make_clip(tmp_path / "a.mkv", [frame.pixels for frame in frames], options={"crf": "10"})
    assert_stretches_match(convert(clip, motion="flow", denoise=True), RADIANCE, [250, 335])


@pytest.mark.parametrize(
    "times", [steady(12), [Fraction(number, 2) for number in range(5)]], ids=["short", "slow"]
)
def test_with_a_second_camera_that_is_out_of_step(tmp_path, times):
    first, second = (
        bracketed(tmp_path / "a.mkv", ev=(0,)),
        bracketed(tmp_path / "b.mkv", times=times, ev=(3,)),
    )
    assert_stretches_match(convert(first, second), RADIANCE, [5, 18, 31, 43, 57])


def test_with_recordings_joined_end_to_end(tmp_path):
    parts = [make_clip(tmp_path / f"{n}.ts", shots(80)[20 * n :][:60]) for n in range(2)]
    (tmp_path / "both.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    assert_stretches_match(convert(tmp_path / "both.ts"), RADIANCE, [40, 58, 85, 110])


def test_ends_of_the_range(tmp_path):
    recipe = convert(bracketed(tmp_path / "a.mp4", 20), motion="off")

    def numbers(start, end):
        return [frame.time * 25 for frame in recipe.frames(SDR8, 1000, start, end)]

    assert numbers(0, None) == numbers(None, 99) == list(range(20))
    assert numbers(0, 0) == numbers(50, None) == numbers(0.8, 1) == []
    assert numbers(0.04, 0.28) == [1, 2, 3, 4, 5, 6]  # as floats, both lie just past their frames
