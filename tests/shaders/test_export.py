"""What `lut --shaders` writes is valid GLSL, and gives `Pipeline`'s picture in real hosts."""

import json
import math
import subprocess
from pathlib import Path

import numpy as np
import pytest

from hdrvideo import Pipeline, Profile, Tables, ToneMap
from hdrvideo.jobs.shaders.folder import shader_paths, write_shaders
from hdrvideo.media.stills.pictures import write_picture
from tests.scenes import shoot, texture
from tests.shaders.hosts import browser, program, run_in_opengl, shown_by_mpv
from tests.viewer.desktop import virtual_display

LIGHT = texture(120, 160, stops=11)
WITH_CROSSTALK = Profile.load(Path(__file__).parents[1] / "formats" / "profile-v2.json")
BRACKETS = {
    "two": (Profile.srgb(), (0, 3), "tree"),
    "three, longest first": (Profile.srgb(), (5, 0, 2), "tree"),
    "four, with crosstalk": (WITH_CROSSTALK, (0, 2, 4, 6), "tree"),
    "two, with crosstalk": (WITH_CROSSTALK, (0, 3), "tree"),
    "lattice": (Profile.srgb(), (0, 2, 4, 6), "lattice"),
    "sixteen": (Profile.srgb(), tuple(step / 2 for step in range(16)), "tree"),
}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    made = {}

    def export(name):
        if name not in made:
            profile, ev, graph = BRACKETS[name]
            made[name] = Tables.build(profile, ev, graph=graph), tmp_path_factory.mktemp("shaders")
            write_shaders(*made[name])
        return made[name]

    return export


def frames_for(tables, dtype=np.uint8, light=LIGHT, moving=False):
    rng = np.random.default_rng(1)
    lights = (np.roll(light, 6 * slot * moving, axis=1) for slot in range(len(tables.ev)))
    return [shoot(scene, stops, rng, dtype) for scene, stops in zip(lights, tables.ev, strict=True)]


def from_pipeline(tables, frames, newest=None, exposure=0.0):
    options = {"motion": "off" if newest is None else "reject", "tables": tables, "backend": "cpu"}
    with Pipeline(
        tables.profile, tables.ev, tone=ToneMap(exposure=exposure, adaptation=0), **options
    ) as line:
        slots = [(step + 1 + (newest or 0)) % len(frames) for step in range(2 * len(frames))]
        return [line.push(frames[slot], slot) for slot in slots][-1]


def codes_apart(found, wanted):
    assert wanted.std() > 5
    return np.abs(found[..., :3].astype(int) - wanted)


@pytest.mark.parametrize("count", range(2, 17))
def test_every_shader_is_valid_for_the_desktop_and_for_es(tmp_path, count):
    graph = "lattice" if count in (5, 16) else "tree"
    write_shaders(Tables.build(Profile.srgb(), range(count), graph=graph, size=16), tmp_path)
    assert sorted(path for path in tmp_path.rglob("*") if path.is_file()) == sorted(shader_paths(tmp_path))
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    for folder, version in manifest["glsl"].items():
        paths = [tmp_path / folder / step["fragment"] for step in manifest["passes"]]
        paths.append(tmp_path / folder / manifest["vertex"])
        assert all(path.read_text().startswith(f"#version {version}\n") for path in paths)
        checked = subprocess.run([program("glslangValidator"), *paths], capture_output=True, text=True)
        assert checked.returncode == 0, checked.stdout


def test_the_manifest_lists_the_uniforms_that_the_shaders_declare(exported):
    _, folder = exported("two")
    for step in json.loads((folder / "manifest.json").read_text())["passes"]:
        lines = (folder / "330" / step["fragment"]).read_text().splitlines()
        declared = {line.split()[2].rstrip(";"): line.split()[1] for line in lines if line[:8] == "uniform "}
        assert [name for name, kind in declared.items() if "sampler" in kind] == step["samplers"]
        assert {name: kind for name, kind in declared.items() if "sampler" not in kind} == step["uniforms"]


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("name", BRACKETS)
def test_desktop_opengl_matches_the_pipeline(exported, gl_kernel, name, dtype):
    tables, folder = exported(name)
    frames = frames_for(tables, dtype)
    found = run_in_opengl(gl_kernel, folder, frames, deep_frames=dtype is np.uint16)["picture"].numpy()
    assert codes_apart(found, from_pipeline(tables, frames)).max() <= 2


@pytest.mark.parametrize("name", ["two", "three, longest first", "four, with crosstalk", "lattice"])
def test_ghosts_are_rejected_as_in_the_pipeline(exported, gl_kernel, name):
    tables, folder = exported(name)
    frames = frames_for(tables, moving=True)
    for newest in range(len(frames)):
        found = run_in_opengl(gl_kernel, folder, frames, reject_ghosts=True, newest=newest)["picture"].numpy()
        assert codes_apart(found, from_pipeline(tables, frames, newest)).max() <= 2
        assert codes_apart(found, from_pipeline(tables, frames)).max() > 20


@pytest.mark.parametrize("scene", ["night", "border", "glint", "flat"])
def test_metering_follows_the_pipeline(exported, gl_kernel, scene):
    tables, folder = exported("three, longest first")
    light = {"night": LIGHT / 600, "flat": LIGHT**0.15 / 20, "glint": LIGHT / 200}.get(scene, LIGHT).copy()
    if scene == "glint":
        light[50:58, 50:58] = 1
    frames = frames_for(tables, light=light)
    for frame in frames * (scene == "border"):
        frame[:30] = 0
    found = run_in_opengl(gl_kernel, folder, frames)["picture"].numpy()
    assert codes_apart(found, from_pipeline(tables, frames)).max() <= 2


def test_levels_adapt_from_the_frame_before(exported, gl_kernel):
    tables, folder = exported("two")
    bright, dim = (frames_for(tables, light=LIGHT * gain) for gain in (1, 0.25))
    before, after = (run_in_opengl(gl_kernel, folder, frames)["levels"] for frames in (bright, dim))
    kept = math.exp(-1 / 30 / 0.5)
    found = run_in_opengl(gl_kernel, folder, dim, before, kept=kept)["levels"].numpy()
    assert found == pytest.approx(kept * before.numpy() + (1 - kept) * after.numpy(), abs=1e-6)
    assert 48 * (after.numpy() - before.numpy())[0, 0, :2] == pytest.approx([2, 2], abs=0.15)


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with browser(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def saved(frames, folder):
    paths = [folder / f"shot{slot}.png" for slot in range(len(frames))]
    for path, frame in zip(paths, frames, strict=True):
        write_picture(path, frame)
    return paths


@pytest.mark.parametrize("name", ["two", "three, longest first", "four, with crosstalk"])
def test_the_web_page_matches_the_pipeline(exported, tab, tmp_path, name):
    tables, folder = exported(name)
    frames = frames_for(tables, moving=True)
    assert tab.open(folder / "index.html").startswith(f"Pick or drop {len(frames)} pictures")
    assert tab.pick(saved(frames, tmp_path)[::-1]).startswith("Merged")
    assert codes_apart(tab.picture(), from_pipeline(tables, frames)).max() <= 2
    tab.set("exposure", 1.5, "input")
    assert codes_apart(tab.picture(), from_pipeline(tables, frames, exposure=1.5)).max() <= 2
    tab.set("follow", 1, "change")
    assert codes_apart(tab.picture(), from_pipeline(tables, frames, 1, 1.5)).max() <= 2
    assert tab.evaluate("performance.getEntriesByType('resource').length") == 0


def test_the_web_page_says_what_is_wrong_with_the_pictures(exported, tab, tmp_path):
    tables, folder = exported("two")
    short, long = frames_for(tables)
    first, second, cropped = saved([short, long, long[:50]], tmp_path)
    (text := tmp_path / "notes.png").write_text("no picture")
    tab.open(folder / "index.html")
    assert tab.pick([first, second]) == "Merged shot0.png as 0 EV, shot1.png as 3 EV."
    assert "merge 2 pictures, not 1" in tab.pick([first])
    assert "shot2.png is 160\u00d750" in tab.pick([first, cropped])
    assert "notes.png is not a picture" in tab.pick([first, text])
    assert tab.evaluate("document.getElementById('picture').hidden")


@pytest.mark.parametrize("name", ["two", "three, longest first", "four, with crosstalk"])
def test_mpv_matches_the_pipeline(exported, tmp_path, name):
    tables, folder = exported(name)
    frames = frames_for(tables)
    write_picture(tmp_path / "packed.png", np.hstack(frames))
    with virtual_display(640, 480) as display:
        found = shown_by_mpv(display, folder / "mpv.glsl", tmp_path / "packed.png", LIGHT.shape[:2], tmp_path)
    assert codes_apart(found, from_pipeline(tables, frames)).max() <= 2
