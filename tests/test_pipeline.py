import numpy as np
import pytest

from hdrvideo import HdrVideoError, Pipeline, Profile, Tables, ToneMap
from hdrvideo.ccrf.estimator import merge_directly
from hdrvideo.compute import Kernel
from hdrvideo.compute.threads import serial
from hdrvideo.stages.composite import MOTIONS
from tests.scenes import code_gap, linear, shoot, stops_off, texture

SRGB = Profile.srgb()


def merged(frames, ev, backend="cpu", profile=SRGB, motion="off", **table):
    """The radiance and the picture after one cycle."""
    tables = Tables.build(profile, ev, **table)
    with Pipeline(profile, ev, backend=backend, motion=motion, tables=tables) as pipeline:
        shown = [pipeline.push(frame, slot) for slot, frame in enumerate(frames)]
        return pipeline.radiance(), shown[-1]


def flat(*codes):
    return [np.full((2, 3, 3), code, np.uint8) for code in codes]


@pytest.mark.parametrize(
    ("ev", "graph", "slack"),
    [
        ((0, 3), "tree", 1.02),
        ((0, 3, 6, 9), "tree", 1.02),
        ((0, 3, 6, 9), "lattice", 1.06),
        ((4.5, 0, 1), "tree", 1.02),
        ((0, 1, 4.5), "lattice", 1.2),
        (tuple(range(16)), "tree", 1.03),
    ],
)
def test_tables_are_as_good_as_the_direct_solve(ev, graph, slack):
    light, rng = texture(stops=max(ev) + 4), np.random.default_rng(0)
    frames = [shoot(light, stops, rng) for stops in ev]
    results = merged(frames, ev, graph=graph)[0], merge_directly(SRGB, frames, ev)
    by_table, direct = (np.sqrt(np.mean(stops_off(result, light) ** 2)) for result in results)
    assert by_table < slack * direct


@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize(("ev", "dtype"), [((0, 3), np.uint8), ((0, 3, 6, 9), np.uint8), ((0, 3), np.uint16)])
def test_the_back_ends_agree_within_one_code(gl_kernel, ev, dtype, motion):
    light, rng = texture(67, 101, stops=12), np.random.default_rng(0)
    with (
        Pipeline(SRGB, ev, backend="cpu", motion=motion) as cpu,
        Pipeline(SRGB, ev, backend="gl", motion=motion) as gl,
    ):
        for index in range(len(ev) + 2):
            slot = index % len(ev)
            frame = shoot(np.roll(light, index, axis=1), ev[slot], rng, dtype)
            gaps = np.abs(cpu.push(frame, slot).astype(int) - gl.push(frame, slot))
            # A warped frame is rounded to codes, and a tie may go either way.
            assert gaps.max() <= 1 or (motion == "flow" and (gaps > 1).mean() < 1e-3)


@pytest.mark.parametrize("motion", ["off", "reject"])
@pytest.mark.parametrize("camera", ["linear", "crushed"])
def test_a_wide_bracket_keeps_shadows_far_below_a_frames_first_code(camera, motion):
    tones, ev = np.linspace(0, 1, 1021), tuple(range(0, 16, 2))
    profile, dtype = {
        "linear": (Profile(tones, np.sqrt(tones * 2e4 + 9) / 2e4), np.uint16),
        "crushed": (Profile(0.005 * np.minimum(255 * tones, 1) + tones**2.2), np.uint8),
    }[camera]
    light = np.geomspace(2**-20, 0.9, 2000)[None, :, None] * np.ones(3)
    frames = [np.rint(profile.codes(light * 2**stops) * np.iinfo(dtype).max).astype(dtype) for stops in ev]
    found = merged(frames[::-1], ev[::-1], profile=profile, motion=motion, size=512)[0]
    assert stops_off(found, merge_directly(profile, frames, ev)).max() < 0.05


def test_a_new_frame_recomputes_only_what_depends_on_it(monkeypatch):
    ev, passes, real = tuple(range(8)), [], Kernel.run
    frames = [shoot(texture(stops=12, seed=seed), ev[seed % 8]) for seed in range(11)]
    with Pipeline(SRGB, ev, backend="cpu", motion="off") as pipeline:
        for index, frame in enumerate(frames[:-1]):
            pipeline.push(frame, index % 8)
        monkeypatch.setattr(Kernel, "run", lambda *a, **k: passes.append(real(*a, **k)) or passes[-1])
        pipeline.push(frames[-1], 2)
        partial_merges = [out for out in passes if out.dtype == np.uint16 and out.size == frames[0].shape[:2]]
        assert len(partial_merges) == 2  # of six; the last look-up fuses with the tone curve
        assert np.array_equal(pipeline.radiance(), merged(frames[8:] + frames[3:8], ev)[0])


@pytest.mark.parametrize("slot", range(3))
def test_the_first_frame_already_gives_a_picture_on_the_right_scale(slot):
    light, ev = texture(stops=3) / 20, (0, 2, 4)
    with Pipeline(SRGB, ev, backend="cpu") as pipeline:
        assert 80 < pipeline.push(shoot(light, ev[slot]), slot).mean() < 140
        assert stops_off(pipeline.radiance(), light).mean() < 0.03


@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize("shape", [(1, 1, 3), (5, 40, 3)])
def test_black_white_and_constant_stacks_are_finite(backend, shape, motion):
    for code, low, high in ((0, 0, 0), (255, 1, 1), (100, 0.001, 0.2)):
        radiance, shown = merged([np.full(shape, code, np.uint8)] * 3, (0, 3, 6), backend, motion=motion)
        assert low <= radiance.min() <= radiance.max() <= high
        assert shown.shape == shape and np.ptp(shown) <= 1 and (shown.max() == 0) == (code == 0)


@pytest.mark.parametrize("long", [255, 252])
def test_a_clipped_long_exposure_leaves_the_short_one_alone(backend, long):
    assert merged(flat(128, long), (0, 3), backend)[0] == pytest.approx(
        float(linear(np.array(128 / 255))), rel=0.01
    )


@pytest.mark.parametrize("graph", ["tree", "lattice"])
def test_a_ramp_runs_from_black_to_a_neutral_sun_without_turning_back(graph):
    ev, light = (0, 3, 6, 9), np.concatenate([[0], np.geomspace(1e-7, 4, 3000)])[None, :, None] * np.ones(3)
    radiance, shown = merged([shoot(light, stops) for stops in ev], ev, graph=graph)
    assert (radiance[0, 0] == 0).all() and (radiance[0, -1] == 1).all()
    assert (np.diff(radiance[0, :, 0]) >= -1e-3 * radiance[0, 1:, 0]).all()
    assert shown[0, 0].max() == 0 and np.ptp(shown[0, -1]) == 0 and shown[0, -1, 0] >= shown.max() - 1


def test_a_lamp_stays_neutral_when_one_channel_clips_first(backend):
    clip = np.array([255, 235, 255]) / 255
    profile = Profile(linear(np.linspace(0, clip, 1021).T), clip=clip)
    light = np.geomspace(0.01, 3, 200)[None, :, None] * np.ones(3)
    frames = [np.minimum(shoot(light, stops), np.uint8([255, 235, 255])) for stops in (0, 3)]
    radiance, _ = merged(frames, (0, 3), backend, profile, size=256)
    assert (radiance.max(axis=-1) / radiance.min(axis=-1)).max() < 1.03 and (radiance[0, -1] == 1).all()


def test_sixteen_bits_keep_more_than_256_levels(backend):
    light = np.linspace(0.001, 1, 4000)[None, :, None] * np.ones(3)
    radiance, _ = merged([shoot(light, stops, dtype=np.uint16) for stops in (0, 3)], (0, 3), backend)
    assert len(np.unique(radiance)) > 3900 and radiance == pytest.approx(light, rel=4e-3)


def test_any_layout_gives_the_same_and_the_callers_arrays_are_left_alone(backend):
    frames = [shoot(texture(), stops) for stops in (0, 3)]
    expected = merged(frames, (0, 3), backend)[1]
    strided = [np.repeat(frame[..., ::-1], 2, axis=1)[:, ::2, ::-1] for frame in frames]
    for frame in strided:
        frame.flags.writeable = False
    assert np.array_equal(merged(strided, (0, 3), backend)[1], expected) and np.array_equal(strided, frames)
    with Pipeline(SRGB, (0, 3), backend=backend, motion="off") as pipeline:
        reused = frames[0].copy()
        first = pipeline.push(reused, 0)
        kept, reused[:] = first.copy(), frames[1]
        assert np.array_equal(pipeline.push(reused, 1), expected) and np.array_equal(first, kept)


def test_spare_cores_change_nothing_though_the_caller_reuses_its_frame():
    light = texture(200, 320)
    frames = [shoot(np.roll(light, 3 * i, axis=1), 3 * (i % 2)) for i in range(8)]
    with serial(), Pipeline(SRGB, (0, 3), backend="cpu", motion="flow", denoise=True) as pipeline:
        expected = [pipeline.push(frame, i % 2) for i, frame in enumerate(frames)]
    with Pipeline(SRGB, (0, 3), backend="cpu", motion="flow", denoise=True) as pipeline:
        for i, frame in enumerate(frames):
            assert np.array_equal(pipeline.push(frame, i % 2), expected[i])
            frame.fill(0)


def test_a_still_scene_stays_as_it_is_and_a_new_size_starts_afresh():
    frames = [shoot(texture(), stops) for stops in (0, 3)]
    with Pipeline(SRGB, (0, 3), backend="cpu") as pipeline:
        shown = [pipeline.push(frames[index % 2], index % 2) for index in range(101)]
        assert code_gap(shown[1], shown[100]) <= 1
        pipeline.tone = ToneMap(saturation=0)
        assert np.ptp(pipeline.push(frames[0][:9, :7], 0), axis=-1).max() == 0


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda p: p.push(flat(1)[0], 2), "slot must be one of 0, 1"),
        (lambda p: p.push(np.ones((2, 2, 3)), 0), "frame must be.*float64"),
        (lambda p: p.push(np.ones((2, 2), np.uint8), 0), "frame must be"),
        (lambda p: p.push(flat(1)[0], 0, time=np.nan), "time must be"),
        (lambda p: Pipeline("srgb", (0, 3)), "profile must be a Profile"),
        (lambda p: Pipeline(SRGB, (0, 3), tone="local"), "tone must be a ToneMap"),
        (lambda p: p.radiance(), "until a frame"),
        (lambda p: Pipeline(SRGB, (0, 3), motion="on"), "motion must be one of"),
        (lambda p: Pipeline(SRGB, (0, 3), tables=Tables.build(SRGB, (0, 2), size=16)), "other exposures"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with Pipeline(SRGB, (0, 3), backend="cpu") as pipeline, pytest.raises(HdrVideoError, match=message):
        mistake(pipeline)
