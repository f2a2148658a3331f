"""Merging for a camera whose colour matrix comes after its sensor has clipped."""

import json
from pathlib import Path

import numpy as np
import pytest

from hdrvideo import Pipeline, Profile, Tables
from hdrvideo.calibration.profile import with_changes
from tests.calibration.cameras import develop, walls
from tests.scenes import shoot, stops_off, texture

SRGB = Profile.srgb()
MIXING = with_changes(SRGB, crosstalk=0.3)
FORMATS = Path(__file__).parents[1] / "formats"


def merged(frames, ev, profile=MIXING, backend="cpu", motion="off", graph="tree", last=-1):
    tables = Tables.build(profile, ev, graph=graph, size=256)
    with Pipeline(profile, ev, backend=backend, motion=motion, tables=tables) as pipeline:
        for slot in np.roll(range(len(ev)), -1 - last).tolist():
            pipeline.push(frames[slot], slot)
        return pipeline.radiance()


def tint_error(found, true):
    """The largest error in stops of one channel against another."""
    return np.ptp(np.log2(found / true), axis=-1).max()


@pytest.mark.parametrize(
    ("ev", "dtype", "graph"),
    [
        ((0, 3), np.uint8, "tree"),
        ((0, 3), np.uint16, "tree"),
        ((0, 2, 4), np.uint8, "tree"),
        ((0, 2, 4), np.uint8, "lattice"),
        (tuple(range(16)), np.uint8, "tree"),
    ],
)
def test_a_wall_keeps_its_colour_where_an_exposure_starts_to_clip(backend, ev, dtype, graph):
    true = walls(0.1 / 2 ** max(ev))
    frames = develop(true, ev, dtype)
    rounding = 0.07 if dtype == np.uint8 else 0.01
    assert tint_error(merged(frames, ev, MIXING, backend, graph=graph), true) < rounding
    assert tint_error(merged(frames, ev, SRGB, backend, graph=graph), true) > 0.2


@pytest.mark.parametrize("last", [0, 1])
def test_it_does_so_whichever_frame_of_a_video_is_trusted(last):
    true = walls(0.01)
    assert tint_error(merged(develop(true, (0, 3)), (0, 3), motion="reject", last=last), true) < 0.07


@pytest.mark.parametrize("behind", [(0.01, 0.01, 0.02), (0.5, 0.3, 0.6)])
def test_a_bright_thing_that_moved_into_the_long_frame_stays_solid(behind):
    thing = np.full((2, 2, 3), (0.7, 0.5, 0.3)) / 8
    frames = [shoot(np.full((2, 2, 3), behind)), shoot(thing, 3)]
    assert merged(frames, (0, 3), motion="reject") == pytest.approx(thing, rel=0.02)


def test_channels_that_the_short_exposure_cannot_see_come_from_the_long_one():
    true = np.full((2, 2, 3), (2.5, 0.5, 0.3)) / 128
    signals = np.linspace(0, 1, 1021)
    response = 0.01 * np.minimum(255 * signals, 1) + signals**2.2  # all below 0.01 reads black
    camera = with_changes(Profile(response, np.hypot(0.001, 0.005 * (signals < 0.01))), crosstalk=0.3)
    frames = [np.uint8(255 * camera.codes(true * gain) + 0.5) for gain in (1, 128)]
    assert not frames[0][..., 1:].any()
    assert merged(frames, (0, 7), camera) == pytest.approx(true, rel=0.05)


def test_pixels_far_from_clipping_are_merged_as_for_any_camera():
    rng, true = np.random.default_rng(0), texture(stops=4) / 20
    frames = [shoot(true, stops, rng) for stops in (0, 3)]
    assert np.array_equal(merged(frames, (0, 3)), merged(frames, (0, 3), SRGB))


def test_limited_range_codes_are_faded_by_their_own_clip_level():
    true, camera = walls(0.01), with_changes(MIXING, black=16 / 255, clip=235 / 255)
    frames = [np.uint8(16.5 + 219 / 65535 * frame) for frame in develop(true, (0, 3), np.uint16)]
    assert tint_error(merged(frames, (0, 3), camera), true) < 0.08


def test_only_a_profile_with_crosstalk_needs_version_2(tmp_path):
    for profile, version in ((SRGB, 1), (MIXING, 2)):
        profile.save(tmp_path / "p.json")
        Tables.build(profile, (0, 3), size=16).save(tmp_path / "t.npz")
        with np.load(tmp_path / "t.npz") as archive:
            records = json.loads((tmp_path / "p.json").read_text()), json.loads(archive["header"].tobytes())
        assert [record["version"] for record in records] == [version, version]
        assert Profile.load(tmp_path / "p.json") == Tables.load(tmp_path / "t.npz").profile == profile
    assert MIXING != SRGB


def test_version_2_opens_and_merges():
    profile, tables = Profile.load(FORMATS / "profile-v2.json"), Tables.load(FORMATS / "tables-v2.npz")
    assert (tables.profile, tables.ev, profile.name) == (profile, (0, 3), "version 2")
    frames = [np.full((2, 2, 3), codes, np.uint8) for codes in ((120, 90, 70), (255, 250, 240))]
    with Pipeline(profile, tables.ev, backend="cpu", motion="off", tables=tables) as pipeline:
        for slot, frame in enumerate(frames):
            pipeline.push(frame, slot)
        assert stops_off(pipeline.radiance(), profile.light(frames[0])).max() < 0.01
