"""Every way in runs the same chain, and its stages keep their contract."""

from contextlib import closing
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from hdrvideo import Pipeline, Profile, Tables, ToneMap, tonemap
from hdrvideo.colour.signals import RADIANCE, SDR8
from hdrvideo.compute import Kernel, Queue
from hdrvideo.frame import Bracket, Frame
from hdrvideo.jobs import demo
from hdrvideo.jobs.live.merge import LiveMerger
from hdrvideo.jobs.recipes.convert import Convert
from hdrvideo.media.source import open_source
from hdrvideo.media.stills.pictures import write_picture
from hdrvideo.stages.composite import Compositing, Compositor
from hdrvideo.stages.cuts import CutDetector
from hdrvideo.stages.processor import Processor
from hdrvideo.stages.stage import PassThrough
from hdrvideo.stages.tone.operators import MERGE_OPERATOR
from hdrvideo.viewer.player import Player
from tests.jobs.footage import wait_until
from tests.scenes import code_gap, shoot, srgb, texture

CPU, SRGB, EV = Kernel("cpu"), Profile.srgb(), (0.0, 3.0)
BRACKET = Bracket(SRGB, EV, (0.001, 0.008))
ROOM, STREET = texture(48, 64), texture(48, 64, stops=5, seed=4) / 4
SETTINGS, TONE = Compositing(motion="flow", denoise=True), ToneMap(operator=MERGE_OPERATOR)
CUT_AT = 8


def footage(count=18, bracket=BRACKET, start=0):
    """A pan, with a cut in it."""
    rng = np.random.default_rng(0)
    lights = (np.roll(ROOM if index < CUT_AT else STREET, index // 2, axis=1) for index in range(count))
    return [
        Frame(shoot(light, EV[i % 2], rng), Fraction(start + i, 30), bracket=bracket, slot=i % 2)
        for i, light in enumerate(lights)
    ]


def merging(settings=SETTINGS, tone=TONE):
    return Processor(CPU, Compositor(CPU, Tables.build(SRGB, EV), settings), tone)


def by_pipeline(_):
    with Pipeline(SRGB, EV, backend="cpu", motion="flow", denoise=True, tone=TONE) as pipeline:
        return [pipeline.push(frame.pixels, frame.slot, frame.time_s) for frame in footage()]


def recipe_for(folder):
    for index, frame in enumerate(footage()):
        write_picture(folder / f"{index}.png", frame.pixels)
    tables = Tables.build(SRGB, EV)
    return Convert(source=open_source(folder), tables=tables, settings=SETTINGS, tone=TONE, backend="cpu")


def by_convert(folder):
    return [frame.pixels for frame in recipe_for(folder).frames(SDR8, 1000)]


def by_play(folder):
    with closing(Player(CPU, recipe_for(folder))) as player:
        shown = []
        for _ in footage():
            shown.append(player.advance().shown.numpy())
            player.actions()["step"](1)
        return shown


def by_demo(folder):
    running = demo.Demo(CPU, SETTINGS, TONE, footage(), BRACKET)
    return [running.step().shown.numpy() for _ in footage()]


def by_live(_):
    processor = Processor(CPU, PassThrough(), TONE, store_radiance=True)
    with closing(LiveMerger(processor, SETTINGS, lambda *_: None)) as merger:
        earlier = iter(footage(2, start=-2) * 10_000)
        wait_until(lambda: merger.push(replace(next(earlier)), BRACKET))
        processor.reset()
        return [processor.shown(merger.push(frame, BRACKET)).shown.numpy() for frame in footage()]


@pytest.mark.parametrize("path", [by_convert, by_play, by_demo, by_live])
def test_the_same_frames_give_the_same_pictures_by_every_path(path, tmp_path):
    expected, found = np.array(by_pipeline(tmp_path)), np.array(path(tmp_path))
    assert found.shape == expected.shape and expected.std() > 20
    assert code_gap(found, expected) <= 1  # stored radiance is rounded where a fused pass is not


@pytest.mark.parametrize("ev", [(0, 3, 6), (0, 2, 4, 6), (0, 1, 2, 3, 4, 5)])
@pytest.mark.parametrize("ahead", [False, True])
def test_a_long_bracket_has_a_cut_only_where_the_scene_changes(ev, ahead):
    """With a wrong profile, some steps of every cycle are as large as a cut."""

    def scenes(profile, seeds):
        bracket, detector, count = Bracket(profile, ev), CutDetector(), len(ev)
        lights = [texture(stops=6, seed=seed) / 20 for seed in seeds for _ in range(5 * count - 1)]
        shots = [shoot(light, ev[i % count]) for i, light in enumerate(lights)]
        frames = [Frame(shot, bracket=bracket, slot=i % count) for i, shot in enumerate(shots)]
        list(detector.stream(frames) if ahead else map(detector.advance, frames))
        return [set(part) for part in np.split(np.array([frame.scene for frame in frames]), len(seeds))]

    assert scenes(Profile.gamma(1.6), [0]) == [{0}]
    assert scenes(Profile.srgb(), [0, 1]) == [{0}, {1}]


def test_a_cut_is_marked_as_frames_arrive():
    detector, frames = CutDetector(), footage()
    for frame in frames:
        detector.advance(frame)
    assert [frame.scene for frame in frames] == [0] * CUT_AT + [1] * (len(frames) - CUT_AT)


def test_results_that_are_dropped_unrun_change_nothing_later():
    watched, skipping, frames = merging(), merging(), footage(CUT_AT)
    for frame in frames[:-1]:
        watched.finished(watched.push(replace(frame)))
        skipping.skip(replace(frame))
    first, second = (p.finished(p.push(replace(frames[-1])), RADIANCE).pixels for p in (watched, skipping))
    assert np.array_equal(first, second)


def test_after_a_reset_it_is_as_new():
    used, new = merging(), merging()
    for frame in footage()[CUT_AT:]:
        used.push(frame)
    used.reset()
    for frame in footage(4):
        first, second = (p.finished(p.push(replace(frame))).pixels for p in (used, new))
        assert np.array_equal(first, second)


def test_the_picture_and_the_radiance_stay_level_when_the_bracket_moves():
    processor, dim, results = merging(Compositing(), ToneMap(adaptation=5)), ROOM / 4, []
    for index in range(12):
        stops = int(index >= 6)
        bracket = Bracket(SRGB, EV, (0.001 * 2**stops, 0.008 * 2**stops))
        frame = Frame(shoot(dim, EV[index % 2] + stops), Fraction(index, 30), bracket=bracket, slot=index % 2)
        rendered = processor.push(frame)
        results.append([np.median(processor.finished(rendered, f).pixels) for f in (SDR8, RADIANCE)])
    assert results[11] == pytest.approx(results[5], rel=0.03)


def test_an_operator_of_the_users_own(backend):
    tone = ToneMap(operator=Queue(lambda rgb: rgb / (rgb + 1)), dither=False)
    grey = np.geomspace(0.01, 1, 64)[None, :, None] * np.ones((8, 1, 3))
    scaled = 0.18 * grey / 0.1
    assert (
        code_gap(tonemap(grey, tone=tone, backend=backend), np.rint(255 * srgb(scaled / (scaled + 1)))) <= 1
    )
    with Pipeline(
        SRGB, EV, backend=backend, tone=replace(tone, operator=Queue(lambda rgb: 0 * rgb + 1))
    ) as made:
        assert (made.push(footage(1)[0].pixels, 0) == 255).all()
