"""The real window, under Xvfb."""

import subprocess

import numpy as np
import pytest

from hdrvideo.media.stills.pictures import read_picture
from hdrvideo.media.stills.radiance import read_radiance, write_radiance
from hdrvideo.stages.tone.operators import FALSE_COLOURS
from tests.jobs.footage import hdrvideo, wait_until
from tests.media.clips import decoded, greys, make_clip, number_of
from tests.viewer.desktop import opened, virtual_display

WIDTH, HEIGHT = 480, 270
CLEAR = np.s_[:180, 310:]  # of the overlay, notices and captions


@pytest.fixture(scope="module")
def display():
    with virtual_display(800, 600) as name:
        yield name


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def like(expected, part=CLEAR):
    return lambda seen: seen.shape == expected.shape and np.abs(seen - expected)[part].max() <= 2


def toned(*flags):
    assert hdrvideo("tonemap", "ramp.pfm", "--backend", "cpu", "--overwrite", "-o", "ramp.png", *flags) == 0
    return read_picture("ramp.png").astype(int)


@pytest.fixture
def ramp():
    """Twelve stops from left to right, and redder towards the top."""
    radiance = np.tile(2 ** np.linspace(-6, 6, WIDTH, dtype=np.float32)[:, None], (HEIGHT, 1, 3))
    radiance[..., 0] *= np.linspace(2, 1, HEIGHT, dtype=np.float32)[:, None]
    write_radiance("ramp.pfm", radiance)
    return radiance


@pytest.mark.parametrize("backend", ["cpu", "gl"])
def test_the_window_shows_what_tonemap_writes(display, ramp, tmp_path, backend):
    with opened(display, "play", "ramp.pfm", "--backend", backend) as desktop:
        usual = toned()
        assert not like(usual, np.s_[:100, :200])(desktop.sees(like(usual)))  # the overlay
        desktop.press("i")
        desktop.sees(like(usual, np.s_[:]))
        desktop.press("e", "e", "e", "E", "t", "g")
        changed = toned("--exposure", 1, "--operator", "global", "--gamma", 1.1)
        desktop.sees(like(changed, np.s_[:180]))
        desktop.press("ctrl+s", "r")
        desktop.sees(like(usual))
        assert f"Back end: {backend}" in desktop.quit()
    (png,), (exr,) = (list(tmp_path.glob(f"hdrvideo-*{ending}")) for ending in (".png", ".exr"))
    assert like(changed, np.s_[:])(read_picture(png))
    assert np.allclose(read_radiance(exr), ramp, rtol=1e-3)


def test_views_help_zoom_and_size(display, ramp):
    with opened(display, "play", "ramp.pfm", "--backend", "gl") as desktop:
        usual = toned()
        desktop.sees(like(usual))
        desktop.press("i", "3", "3")
        brightest = desktop.sees(lambda seen: seen[100, 235].min() == 255 and seen[50, 50].max() > 0)
        desktop.press("2")
        desktop.sees(lambda seen: like(brightest, np.s_[:180, :235])(seen) and like(usual)(seen))
        desktop.do("mousemove", 240, 100, "mousedown", 3, "mousemove", 100, 100, "mouseup", 3)
        desktop.sees(like(usual, np.s_[:180, 105:]))
        desktop.press("4")
        desktop.sees(lambda seen: np.abs(seen[100] - FALSE_COLOURS[2]).max(axis=1).min() < 12)
        desktop.do("key", "1", "keydown", "c")
        desktop.sees(like(brightest))
        desktop.do("keyup", "c")
        desktop.sees(like(usual))
        desktop.press("question")
        desktop.sees(lambda seen: np.median(seen[100:170, 300:400]) < 50)
        desktop.do("key", "Escape", "mousemove", 1, 1, "key", *["plus"] * 4)
        doubled = usual.repeat(2, axis=0).repeat(2, axis=1)[1:, 1:]
        desktop.sees(like(doubled[:HEIGHT, :WIDTH]))
        desktop.do("mousemove", 300, 100, "mousedown", 1, "mousemove", 100, 100, "mouseup", 1)
        desktop.sees(like(doubled[:HEIGHT, 200 : 200 + WIDTH]))
        desktop.do("key", "ctrl+9", "windowsize", desktop.window, WIDTH, HEIGHT + 100)
        desktop.sees(lambda seen: like(usual)(seen[50:-50]) and seen[:50].max() < 30)
        desktop.press("f")
        desktop.sees(lambda seen: seen.shape == (600, 800, 3) and seen[300, -1].min() > 200)
        desktop.press("Escape")
        desktop.sees(lambda seen: seen.shape == (HEIGHT + 100, WIDTH, 3))
        desktop.quit()


def test_playing_stepping_and_seeking(display, tmp_path):
    def frame(number):
        return lambda seen: seen.shape[1] >= WIDTH and number_of(np.uint8(seen[100:170, 310:400])) == number

    make_clip(tmp_path / "in.mp4", greys(20))
    with opened(display, "play", "in.mp4", "--backend", "gl") as desktop:
        desktop.sees(frame(19))
        desktop.press("comma", "comma")
        desktop.sees(frame(17))
        desktop.press("Left", "period", "period")
        desktop.sees(frame(2))
        desktop.press("space")
        desktop.sees(frame(19))
        desktop.quit()


@pytest.mark.parametrize("backend", ["cpu", "gl"])
def test_live_merges_and_records_on_a_key(display, tmp_path, backend):
    camera = ["--camera", "sim", "--resolution", "160x90", "--times", "1/2000,1/250", "--profile", "srgb"]
    with opened(display, "live", *camera, "--backend", backend) as desktop:
        desktop.sees(lambda seen: np.abs(seen[:90, :300] - FALSE_COLOURS[6]).max(axis=2).min() < 20)  # legend
        desktop.press("m", "m", "v")
        desktop.sees(lambda seen: np.abs(seen[:45, -90:] - (255, 70, 60)).max(axis=2).min() < 5)  # red dot
        wait_until(lambda: list(tmp_path.glob("hdrvideo-*.mp4")))
        said = desktop.quit()
    (recording,) = tmp_path.iterdir()
    assert f"Wrote {recording.name}: {len(decoded(recording))} frame" in said


def test_the_window_says_that_it_is_starting(display):
    with opened(
        display, "live", "--camera", "-", "--resolution", "480x270", stdin=subprocess.PIPE
    ) as desktop:
        desktop.sees(lambda seen: seen[125:145].max() > 200 and seen[:100].max() < 30)


def test_the_demo_writes_all_its_video_though_the_window_is_closed(display):
    with opened(display, "demo", "--frames", "12", "--motion", "off") as desktop:
        desktop.press("q")
        said = desktop.process.communicate(timeout=120)[1]
    assert "Wrote hdrvideo-demo.mp4" in said and "frames a second" in said
    assert len(decoded("hdrvideo-demo.mp4")) == 12
