import struct
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from PIL import ImageCms

from hdrvideo import Profile
from hdrvideo.colour.primaries import REC709, conversion
from hdrvideo.colour.transfer import srgb_from_linear
from hdrvideo.compute import Kernel
from hdrvideo.errors import HdrVideoError
from hdrvideo.jobs.calibrate import Calibrating, calibrate_files
from hdrvideo.jobs.stack import merge
from hdrvideo.jobs.stack.settings import Merging
from hdrvideo.jobs.stack.shots import read_stack, stack_files
from hdrvideo.media.stills.pictures import write_picture
from hdrvideo.stages.stack.likeness import look_different
from tests.calibration.cameras import CURVES, scene, shoot
from tests.conftest import unavailable
from tests.jobs.stacks import EV, exif, merged, moved, save, stops_off, textured, with_square
from tests.media.photos import NEUTRAL, write_dng

LIGHT = textured()
SHOTS = shoot(LIGHT, EV)
SRGB = Profile.srgb()


@pytest.mark.parametrize("estimator", ["ccrf", "debevec"])
def test_an_unknown_camera_gives_the_scenes_light(tmp_path, estimator):
    paths = save(tmp_path, shoot(LIGHT, EV, CURVES["shoulder"]))
    assert stops_off(merged(paths, profile=None, estimator=estimator).radiance, LIGHT).mean() < 0.06


def test_linear_16_bit_shadows_survive(tmp_path):
    light, ev = np.minimum(scene(18), 0.9), (0, 4, 8, 12)
    paths = save(tmp_path, [np.rint(65535 * np.minimum(light * 2**e, 1)).astype(np.uint16) for e in ev])
    assert stops_off(merged(paths, ev, Profile.linear()).radiance, light).max() < 0.02


def test_crushed_blacks_do_not_band_a_long_stack(tmp_path):
    camera = Profile(np.r_[0, np.linspace(0.08, 1, 1020) ** 2.2])
    light, ev = np.minimum(scene(14), 0.9), range(0, 14, 2)
    paths = save(tmp_path, [np.rint(255 * camera.codes(light * 2**e)).astype(np.uint8) for e in ev])
    assert np.quantile(stops_off(merged(paths, ev, camera, motion="off").radiance, light), 0.99) < 0.05


def test_both_back_ends_agree(tmp_path):
    lights = [with_square(left, 0.2) for left in (60, 76, 92)]
    shots = [shoot(light, [e], dtype=np.uint16)[0] for light, e in zip(lights, EV, strict=True)]
    paths = save(tmp_path, shots)
    try:
        kernel = Kernel("gl")
    except HdrVideoError as error:
        unavailable(str(error))
    with kernel:
        found = merge.merge_stack(kernel, paths, Merging(ev=EV, profile=SRGB)).radiance
    assert found == pytest.approx(merged(paths).radiance, rel=0.01, abs=1e-5)


def test_strips_and_mixed_depths_change_nothing(tmp_path, monkeypatch):
    whole = merged(paths := save(tmp_path, SHOTS)).radiance
    monkeypatch.setattr(merge, "_STRIP_PIXELS", 160 * 50)
    assert np.array_equal(merged(paths).radiance, whole)
    deeper = merged(save(tmp_path, [SHOTS[0] * np.uint16(257), *SHOTS[1:]])).radiance
    assert stops_off(deeper, whole).mean() < 0.005


def test_names_and_order_do_not_matter(tmp_path):
    expected = merged(save(tmp_path / "sorted", SHOTS), ev=None).radiance
    paths = save(tmp_path / "odd", SHOTS, names=["9", "100", "10"])
    assert np.array_equal(merged(stack_files([tmp_path / "odd"]), ev=None).radiance, expected)
    stated = merged(paths).radiance
    assert np.array_equal(merged(paths[::-1], ev=EV[::-1]).radiance, stated)
    assert np.array_equal(merged(paths[::-1], ev=EV).radiance, stated)


@pytest.mark.parametrize(
    "tags",
    [
        [(1 / 400,), (1 / 100,), (1 / 25,)],
        [(1 / 100, 8, 100), (1 / 100, 4, 100), (1 / 100, 4, 400)],
        [(1 / 400, 4, None), (1 / 100, None, 200), (1 / 25, 4, 200)],
    ],
)
def test_exif_time_aperture_and_speed_count_together(tmp_path, tags):
    assert read_stack(save(tmp_path, SHOTS, [exif(*own) for own in tags])).stated.ev == pytest.approx(EV)


@pytest.mark.parametrize("times", [(1, 1, 1), (1, 1, 4), (4, 2, 1), (1, 2, 16), (1, 4, None)])
@pytest.mark.parametrize("profile", [None, SRGB])
def test_wrong_exif_is_measured_with_a_warning(tmp_path, caplog, times, profile):
    paths = save(tmp_path, SHOTS, [exif(time) for time in times])
    assert merged(paths, ev=None, profile=profile).ev == pytest.approx(EV, abs=0.25)
    assert "WARNING" in caplog.text


def test_times_come_before_a_list_and_a_list_before_exif(tmp_path):
    paths = save(tmp_path, SHOTS, [exif(time) for time in (1, 2, 4)])
    (tmp_path / "list.txt").write_text("c.png 1\na.png 64\nb.png 8\n")  # reciprocals
    assert read_stack(paths).stated.ev == (0, 3, 6)
    assert merged(paths).ev == EV


@pytest.mark.parametrize(("tag", "turns"), [(6, 1), (6, 0), (3, 2), (3, 0)])
def test_one_shot_with_another_orientation_tag_merges(tmp_path, tag, turns):
    shots = [SHOTS[0], np.rot90(SHOTS[1], turns), SHOTS[2]]
    assert np.array_equal(read_stack(save(tmp_path, shots, [b"", exif(orientation=tag), b""])).shots, SHOTS)


def test_a_shot_of_another_size_is_named(tmp_path):
    with pytest.raises(HdrVideoError, match=r"a\.png is 160x100, but the other shots are 160x120"):
        read_stack(save(tmp_path, [SHOTS[0][:100], *SHOTS[1:]]))


def test_jpeg_shots_are_read_whole_or_refused(tmp_path):
    paths = [tmp_path / f"{name}.jpg" for name in "abc"]
    for path, shot in zip(paths, SHOTS, strict=True):
        write_picture(path, shot)
    assert np.abs(np.array(read_stack(paths).shots, int) - SHOTS).mean() < 2
    paths[1].write_bytes(paths[1].read_bytes()[:2000])
    with pytest.raises(HdrVideoError, match=r"b\.jpg: it is damaged"):
        read_stack(paths)


def test_other_files_are_passed_over(tmp_path):
    paths = save(tmp_path, SHOTS)
    for name in ("notes.txt", "empty.txt", "result.exr", "preview.jpg", "._a.png", "a.xmp"):
        (tmp_path / name).write_text("" if "empty" in name else "other")
    assert read_stack(stack_files([tmp_path])).paths == paths


def test_shots_merge_in_their_own_primaries(tmp_path):
    to_srgb = np.array([[1.4, -0.4, 0], [0, 1, 0], [0, 0, 1]])  # much as Adobe RGB is
    profile = bytearray(ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes())
    places = [
        struct.unpack_from(">I", profile, profile.index(tag) + 4)[0] + 8
        for tag in (b"rXYZ", b"gXYZ", b"bXYZ")
    ]
    colorants = np.array([struct.unpack_from(">3i", profile, place) for place in places]).T @ to_srgb
    for place, column in zip(places, colorants.T, strict=True):
        struct.pack_into(">3i", profile, place, *column.astype(int))
    paths = save(tmp_path, shoot(LIGHT @ np.linalg.inv(to_srgb).T, EV), icc_profile=bytes(profile))
    frame = merged(paths).frame
    assert stops_off(frame.pixels @ conversion(frame.colour.primaries, REC709).T, LIGHT).mean() < 0.05


@pytest.mark.parametrize("estimator", ["ccrf", "debevec"])
@pytest.mark.parametrize("size", [1, 64])
@pytest.mark.parametrize("code", [0, 128, 255])
def test_stacks_with_nothing_to_calibrate_from_still_merge(tmp_path, caplog, code, size, estimator):
    paths = save(tmp_path, [np.full((size, size, 3), code, np.uint8)] * 3)
    radiance = merged(paths, profile=None, estimator=estimator).radiance
    assert np.isfinite(radiance).all() and (radiance > 0).all() == (code > 0)
    assert "Taking the camera to be srgb" in caplog.text


@pytest.mark.parametrize("estimator", ["ccrf", "debevec"])
def test_a_sun_is_brightest_and_neutral_though_a_channel_clips_early(tmp_path, estimator):
    light = LIGHT.copy()
    light[20:50, 20:50] = 50
    shots = shoot(light, EV, lambda seen: np.minimum(srgb_from_linear(seen), (1, 235 / 255, 1)))
    radiance = merged(save(tmp_path, shots), profile=None, estimator=estimator).radiance
    assert radiance[22:48, 22:48] == pytest.approx(radiance.max(), rel=0.01)


def test_a_hand_held_stack_is_sharp_to_its_edges(tmp_path):
    shakes = [(4.4, -2.5, 1), (0, 0, 0), (-3.3, 5.5, -1)]
    paths = save(tmp_path, [shoot(moved(LIGHT, *s), [e])[0] for s, e in zip(shakes, EV, strict=True)])
    aligned, plain = (
        stops_off(merged(paths, align=align, motion="off", reference=paths[1]).radiance, LIGHT)
        for align in ("auto", "off")
    )
    assert aligned.mean() < 0.06 < plain.mean() / 3
    assert aligned[-3:].mean() < 0.1


def test_thirty_shots_merge(tmp_path):
    light, ev = 0.9 * scene(12), np.arange(30) / 3
    found = merged(save(tmp_path, shoot(light, ev), names=range(30)), ev.tolist())
    assert len(found.shots) == 30 and stops_off(found.radiance, light).mean() < 0.03


def test_shots_of_different_scenes_are_refused_unless_counted(tmp_path):
    paths = save(tmp_path, [*SHOTS[:2], shoot(textured(seed=2), [4])[0]])
    with pytest.raises(
        HdrVideoError, match=r"b\.png and .*c\.png show different scenes.*\{name\}.*--count 3"
    ):
        merged(paths, ev=None)
    assert merged(paths, ev=None, count=3).radiance.shape == merged(paths).radiance.shape


@pytest.mark.parametrize("seed", range(3))
def test_no_exposure_makes_a_scene_look_like_another(seed):
    shots = shoot(textured(stops=3 + 3 * seed, seed=seed), range(-12, 15, 3))
    assert not any(look_different(a, b) for a, b in combinations(shots, 2))


def test_progress_counts_up_to_its_total(tmp_path):
    calls = []
    with Kernel("cpu") as kernel:
        merge.merge_stack(
            kernel, save(tmp_path, SHOTS), Merging(profile=SRGB), lambda *call: calls.append(call)
        )
    assert calls == [(done, 5) for done in range(1, 6)]
    calibrate_files([tmp_path], Calibrating(), "camera", lambda *call: calls.append(call))
    assert calls[5:] == [(1, 2), (2, 2)]


@pytest.mark.parametrize("reference", "abc")
@pytest.mark.parametrize("hidden", [0, 255])
def test_transparent_pixels_carry_no_weight(tmp_path, reference, hidden):
    shots = [np.dstack([shot, np.full(shot.shape[:2], 255, np.uint8)]) for shot in SHOTS]
    for shot, border in zip(shots, (np.s_[:20], np.s_[:, :30], np.s_[-20:]), strict=True):
        shot[border] = shot[:8, :8] = (hidden, hidden, hidden, 0)
    found = merged(save(tmp_path, shots), profile=None, motion="off", reference=Path(f"{reference}.png"))
    assert np.array_equal(found.frame.alpha == 0, np.all([shot[..., 3] == 0 for shot in shots], axis=0))
    errors = stops_off(found.radiance, LIGHT)
    assert found.radiance[found.frame.alpha > 0].max(axis=1).min() > 0
    assert abs(np.log2((found.radiance / LIGHT)[-20:-17, 40:]).mean()) < 0.04  # no line along the border
    assert (
        max(errors[part].mean() for part in (np.s_[10:20, 40:110], np.s_[20:100, :30], np.s_[-20:, 40:]))
        < 0.15
    )


@pytest.mark.parametrize(
    ("clip", "profile"), [(4095, None), *((clip, Profile.linear()) for clip in (1023, 15900, 60000))]
)
def test_values_that_end_short_of_16_bits_find_their_clip_level(tmp_path, clip, profile):
    grey = LIGHT[..., [1, 1, 1]]
    paths = save(tmp_path, [np.rint(clip * np.minimum(grey * 2**e, 1)).astype(np.uint16) for e in EV])
    found = merged(paths, profile=profile)
    assert found.radiance == pytest.approx(grey, rel=0.05)
    assert found.profile.clip == pytest.approx(clip / 65535, rel=0.02)
    assert merged(paths, profile=found.profile).radiance == pytest.approx(found.radiance, rel=0.02)


def test_a_dim_or_even_16_bit_stack_is_not_taken_to_clip(tmp_path):
    light = np.minimum(LIGHT, 0.05) / 32
    paths = save(tmp_path, [np.rint(65535 * srgb_from_linear(light * 2**e)).astype(np.uint16) for e in EV])
    assert merged(paths).radiance == pytest.approx(light, rel=0.02)


def raw_stack(folder, light, neutrals=(NEUTRAL,) * 3):
    times_s = (1 / 250, 1 / 60, 1 / 15)  # as cameras label 1/256, 1/64 and 1/16
    shots = zip("abc", EV, times_s, neutrals, strict=True)
    paths = [write_dng(folder / f"{name}.dng", light * 2**e, t, neutral=own) for name, e, t, own in shots]
    found = merged(paths, ev=None, profile=None, reference=paths[1])
    return found, found.radiance @ conversion(found.frame.colour.primaries, REC709).T


def test_raw_shots_give_the_scenes_light_and_its_scale(tmp_path):
    light = 0.8 * scene(9)
    found, radiance = raw_stack(tmp_path, light)
    assert found.ev == pytest.approx(EV, abs=0.021)
    assert np.quantile(np.abs(np.log2(radiance / light))[4:-4, 4:-4], 0.99) < 0.06
    assert found.tags.white_nits == pytest.approx(120 * 8**2 * 250 / 100, rel=0.05)


def test_raw_shots_take_the_references_white_balance(tmp_path):
    light = 0.8 * scene(9)
    drifting = raw_stack(tmp_path, light, (NEUTRAL * (1.3, 1, 0.7), NEUTRAL, NEUTRAL * (0.8, 1, 1.2)))[1]
    assert np.quantile(np.abs(np.log2(drifting / light))[4:-4, 4:-4], 0.99) < 0.06


def test_raw_highlights_are_neutral_and_vivid_colours_keep_their_hue(tmp_path):
    light = 0.1 * scene(6)
    light[10:40, 10:40], light[50:80, 10:40] = 50, (0.9, 0.08, 0.04)
    radiance = raw_stack(tmp_path, light)[1]
    assert radiance[16:34, 16:34] == pytest.approx(radiance[25, 25, 1], rel=0.01) and radiance[25, 25, 1] >= 1
    assert radiance[56:74, 16:34] == pytest.approx(light[56:74, 16:34], rel=0.05)


def test_raw_and_developed_shots_do_not_mix(tmp_path):
    with pytest.raises(HdrVideoError, match="is a raw file; merge one kind"):
        read_stack([*save(tmp_path, SHOTS), write_dng(tmp_path / "d.dng", LIGHT)])


def test_several_shots_of_each_exposure_merge_with_less_noise(tmp_path):
    ev = sorted(EV * 3)
    found = merged(paths := save(tmp_path, shoot(LIGHT, ev)), ev, profile=None)
    assert found.ev == pytest.approx(ev, abs=0.1)
    once = merged(paths[::3], profile=found.profile)
    assert stops_off(found.radiance, LIGHT).mean() < 0.8 * stops_off(once.radiance, LIGHT).mean()
