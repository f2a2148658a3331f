"""The viewer's keys, geometry, views and player, which need no window."""

from contextlib import closing
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrvideo.calibration.profile import Profile
from hdrvideo.colour.signals import RADIANCE
from hdrvideo.compute import Kernel
from hdrvideo.jobs.recipes.convert import Convert
from hdrvideo.media.source import open_source
from hdrvideo.media.stills.radiance import write_radiance
from hdrvideo.stages.composite import Compositing
from hdrvideo.stages.expand.settings import Expansion
from hdrvideo.stages.tone.operators import ToneMap
from hdrvideo.viewer import overlay
from hdrvideo.viewer.keys import ACTION_OF_KEY, BINDINGS, help_rows
from hdrvideo.viewer.placement import Placement
from hdrvideo.viewer.playback import choose_recipe
from hdrvideo.viewer.player import Player
from hdrvideo.viewer.views import Views, warm_up_steps
from tests.jobs.footage import bracketed
from tests.media.clips import greys, make_clip, number_of, uneven

EVERY_ROW = help_rows([row.action for row in BINDINGS])


def markdown_table():
    """As it stands in docs/viewer.md."""
    rows = [(" ".join(f"`{key}`" for key in row.keys), row.meaning, row.commands) for row in BINDINGS]
    return "\n".join(["| key | action | in |", "|---|---|---|", *(f"| {' | '.join(row)} |" for row in rows)])


def test_the_manual_has_the_table_of_keys():
    assert markdown_table() in (Path(__file__).parents[2] / "docs" / "viewer.md").read_text(encoding="utf-8")


def test_no_key_has_two_meanings():
    assert len(ACTION_OF_KEY) == sum(len(row.keys) for row in BINDINGS)


@pytest.mark.parametrize(("density", "room"), [(1, (480, 270)), (1, (1280, 720)), (2, (2560, 900))])
def test_the_help_fits_the_window(density, room):
    height, width = overlay.key_help(EVERY_ROW, density, room).size
    assert width <= room[0] and height <= room[1]
    assert height > room[1] / 2


def test_panels_grow_with_the_density():
    usual, dense = (overlay.information([("Range", "9 stops")], np.arange(96), density) for density in (1, 2))
    assert np.allclose(dense.size, 2 * np.array(usual.size), atol=1)


@given(st.integers(0, 799), st.integers(0, 599), st.floats(2, 60))
def test_zooming_keeps_the_pixel_under_the_cursor(x, y, zoom):
    placement, cursor = Placement(), np.array([x, y])
    placement.resize(np.array([800, 600]), np.array([400, 300]))
    before = placement.pixel_at(cursor)
    placement.set_zoom(zoom, cursor)
    assert np.abs(np.subtract(placement.pixel_at(cursor), before)).max() <= 1


def test_the_picture_fits_with_its_aspect_and_cannot_be_dragged_away():
    placement = Placement(pixel_aspect=2)
    placement.resize(np.array([800, 600]), np.array([200, 100]))
    assert (placement.scale.tolist(), placement.corner.tolist()) == ([4, 2], [0, 200])
    assert placement.pixel_at(np.array([400, 100])) is None
    placement.set_zoom(10)
    placement.pan(np.array([1e6, 1e6]))
    assert placement.corner.tolist() == [0, 0]


def recipe_of(path, expansion=None, profile=None, ev=None):
    source = open_source(path)
    return choose_recipe(
        source,
        expansion=expansion,
        profile=profile,
        ev=ev,
        compositing=Compositing(),
    )


class Watched:
    """A Player on a clock that the test moves."""

    def __init__(self, recipe):
        self.now_s = 0.0
        self.player = Player(Kernel("cpu"), recipe, lambda: self.now_s)
        self.rendered, self.close = self.player.advance(), self.player.close

    def at(self, now_s):
        self.now_s = now_s
        self.rendered = self.player.advance() or self.rendered
        return number_of(self.rendered.shown.numpy())

    def do(self, action, number=1):
        self.player.actions()[action](number)
        return self.at(self.now_s)


@pytest.fixture
def counting(tmp_path):
    """Five frames a second for 12 seconds, each showing its number."""
    clip = make_clip(tmp_path / "in.mp4", greys(60), [Fraction(number, 5) for number in range(60)])
    with closing(Watched(recipe_of(clip))) as watched:
        yield watched


def test_a_file_plays_at_its_own_pace_and_catches_up(counting):
    assert [counting.at(now_s) for now_s in (0.1, 0.21, 0.39, 0.41, 1.05)] == [0, 1, 1, 2, 5]
    counting.do("speed", 1)
    assert [counting.at(now_s) for now_s in (1.15, 1.2)] == [5, 6]


def test_pause_step_and_seek(counting):
    assert (counting.do("pause"), counting.at(100)) == (0, 0)
    assert [counting.do("step", step) for step in (-1, 1, 1, -1)] == [0, 1, 2, 1]
    assert [counting.do("seek", step) for step in (1, 1, -1, -1, -1)] == [26, 51, 26, 1, 0]
    assert (counting.do("pause"), counting.at(100.21)) == (0, 1)


def test_it_stops_on_the_last_frame_and_starts_again(counting):
    assert [counting.do("seek") for _ in range(3)] == [25, 50, 59]
    assert (counting.at(50), counting.player.badge) == (59, "End")
    assert (counting.do("pause"), counting.at(50.21)) == (0, 1)


def test_steps_visit_every_frame_at_a_variable_rate(tmp_path):
    with closing(Watched(recipe_of(make_clip(tmp_path / "in.mp4", greys(12), uneven(12))))) as watched:
        assert [watched.do("step", 1) for _ in range(12)] == [*range(1, 12), 11]
        assert [watched.do("step", -1) for _ in range(11)] == [*range(10, -1, -1)]


def test_a_bracket_is_recognised_and_a_step_back_gives_the_same_merge(tmp_path):
    recipe = recipe_of(bracketed(tmp_path / "in.mp4", 40), profile=Profile.srgb())
    assert isinstance(recipe, Convert)
    with closing(Watched(recipe)) as watched:
        for _ in range(21):
            watched.do("step")
        played = watched.rendered.radiance.numpy().copy()
        watched.do("step")
        watched.do("step", -1)
        assert np.array_equal(watched.rendered.radiance.numpy(), played)
        shorter, longer = (frame.pixels.mean() for frame in watched.rendered.exposures)
        assert shorter < longer


def test_radiance_is_measured_as_it_is_in_the_file(tmp_path):
    ramp = np.tile(2 ** np.linspace(-5, 5, 101, dtype=np.float32)[:, None], (20, 1, 3))
    write_radiance(tmp_path / "ramp.pfm", ramp)
    recipe = recipe_of(tmp_path / "ramp.pfm")
    with closing(Watched(recipe)) as watched:
        views = Views(watched.player.processor.kernel, watched.player.processor.output)
        assert views.value_at(watched.rendered, 70, 3) == ("+2.0 EV", "4  4  4")
        counts, stops = views.histogram()
        assert stops == pytest.approx(10, abs=0.2)
        assert np.flatnonzero(counts)[[0, -1]] / len(counts) * 16 - 8 == pytest.approx([-5, 5], abs=0.2)


def test_expansion_gains_only_in_the_lamp_and_follows_the_peak(tmp_path):
    y, x = np.indices((96, 128))
    lamp = np.where(np.hypot(x - 96, y - 32) < 10, 255, 60).astype(np.uint8)[..., None].repeat(3, axis=2)
    clip = make_clip(tmp_path / "in.mp4", [lamp] * 8)
    with closing(Watched(recipe_of(clip))) as watched:
        assert watched.rendered.radiance is None
    with closing(Watched(recipe_of(clip, Expansion()))) as watched:
        views = Views(watched.player.processor.kernel, watched.player.processor.output)
        views.view = "split"
        original, result = (side.picture.numpy().astype(int) for side in views.pictures(watched.rendered))
        assert np.abs(result - original)[60:, :40].max() <= 1
        assert (result - original)[32, 96].min() > 20
        usual = watched.rendered.radiance.numpy().max()
        watched.do("peak", -1)
        assert watched.rendered.radiance.numpy().max() < min(usual, 600.1 / 203)


def test_warming_up_gets_to_its_end():
    assert all(step is not None for step in warm_up_steps(Kernel("cpu"), ToneMap()))


def test_play_merges_as_convert_does_when_the_stated_exposures_are_wrong(tmp_path):
    recipe = recipe_of(bracketed(tmp_path / "in.mp4", 40), profile=Profile.srgb(), ev=(0, 6))
    assert recipe.settings.measured_ev
    with closing(Watched(recipe)) as watched:
        for frame in recipe.frames(RADIANCE, 1000):
            assert np.array_equal(watched.rendered.radiance.numpy(), frame.pixels)
            watched.do("step")
