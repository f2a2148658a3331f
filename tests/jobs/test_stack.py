import struct

import cv2
import numpy as np
import pytest
from PIL import ImageCms

from hdrvideo import Profile
from hdrvideo.colour.transfer import srgb_from_linear
from hdrvideo.compute import Kernel
from hdrvideo.errors import HdrVideoError
from hdrvideo.jobs.stack import merge
from hdrvideo.jobs.stack.settings import Merging
from hdrvideo.jobs.stack.shots import read_stack, stack_files
from hdrvideo.media.stills.pictures import write_picture
from tests.calibration.cameras import CURVES, scene, shoot
from tests.conftest import unavailable
from tests.jobs.stacks import EV, exif, moved, save, stops_off, textured

LIGHT = textured()
SHOTS = shoot(LIGHT, EV)
SRGB = Profile.srgb()


def merged(paths, ev=EV, profile=SRGB, **settings):
    with Kernel("cpu") as kernel:
        return merge.merge_stack(kernel, paths, Merging(**settings), ev and [2.0**e for e in ev], profile)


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
        found = merge.merge_stack(kernel, paths, Merging(), [2.0**e for e in EV], SRGB).radiance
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


@pytest.mark.parametrize("times", [(1, 1, 1), (4, 2, 1), (1, 2, 16), (1, 4, None)])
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
    assert stops_off(merged(paths).radiance, LIGHT).mean() < 0.05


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


def with_square(left, level):
    return cv2.rectangle(LIGHT.copy(), (left, 40), (left + 24, 70), (level, level / 2, level / 3), -1)


@pytest.mark.parametrize("motion", ["reject", "flow"])
@pytest.mark.parametrize("level", [0.004, 0.2])
def test_a_moving_square_appears_once_where_the_reference_has_it(tmp_path, motion, level):
    lights = [with_square(left, level) for left in (60, 76, 92)]
    paths = save(tmp_path, [shoot(light, [e])[0] for light, e in zip(lights, EV, strict=True)])
    ghosts, left = (
        np.mean(
            stops_off(merged(paths, motion=way, reference=paths[1]).radiance, lights[1])[35:75, 55:120] > 0.7
        )
        for way in ("off", motion)
    )
    assert left < 0.02 and ghosts > 0.15


def test_a_ghost_on_a_clipped_reference_is_filled_from_a_shorter_shot(tmp_path):
    light = np.full_like(LIGHT, 0.2) * (1, 0.8, 0.6)
    passing = cv2.rectangle(light.copy(), (60, 40), (90, 70), (0.01,) * 3, -1)
    paths = save(tmp_path, [shoot(seen, [e])[0] for seen, e in zip((light, passing, light), EV, strict=True)])
    assert stops_off(merged(paths, reference=paths[2]).radiance, light)[45:65, 65:85].mean() < 0.1


def test_deghosting_leaves_a_still_stack_exactly_alone(tmp_path):
    paths = save(tmp_path, SHOTS)
    assert np.array_equal(merged(paths).radiance, merged(paths, motion="off", align="off").radiance)
