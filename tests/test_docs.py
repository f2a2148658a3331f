"""The examples in the README and the manual are run, and their links followed.

Cameras are replaced by the simulated one, a cluster by a local one, and long runs are cut to a few frames.
"""

import io
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import av
import cv2
import numpy as np
import pytest
from scipy.stats import spearmanr

from hdrvideo import Profile, Tables, write_radiance
from hdrvideo.capture.simulated.scene import Scene
from hdrvideo.cli import main
from hdrvideo.compute import Array
from hdrvideo.frame import Frame
from hdrvideo.media import names
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.sink import open_sink
from hdrvideo.media.source import open_source
from hdrvideo.media.stills.pictures import write_picture
from tests.conftest import unavailable
from tests.scenes import shoot, srgb, texture
from tests.viewer.desktop import opened, virtual_display

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "luts" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LIGHT = texture(96, 128, stops=9)
SHORT = {
    "live": "--no-window --frames 3 --resolution 320x180",
    "demo": "--no-window --frames 3",
    "bench": "--resolution 64x48 --rounds 1 --backend cpu",
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def examples():
    lines = {line for page in PAGES for block in blocks(page, "sh(?:ell)?") for line in block.splitlines()}
    return sorted({line.partition(" #")[0].strip() for line in lines if re.search(r"(^|\| )hdrvideo ", line)})


def write_clip(name, stops, transfer="sdr", rate=30):
    rng, dtype = np.random.default_rng(0), np.uint8 if transfer == "sdr" else np.uint16
    with open_sink(name, Encoding(transfer), rate=Fraction(rate)) as sink:
        for index, ev in enumerate(stops):
            sink.write(Frame(shoot(LIGHT, ev, rng, dtype), index / Fraction(rate)))


def make_inputs(words):
    """What the examples' file names stand for."""
    rate = "1/10" if "--start" in words and "0.1" not in words else 30
    makers = {
        "bracketed.mp4": lambda name: write_clip(name, [0, 3] * 8, rate=rate),
        "frames/": lambda name: write_clip(name + "%d.png", [0, 3] * 4),
        "dark.mp4": lambda name: write_clip(name, [0] * 2),
        "bright.mp4": lambda name: write_clip(name, [3] * 2),
        "holiday.mp4": lambda name: write_clip(name, [3] * 2),
        "hdr.mp4": lambda name: write_clip(name, [0] * 2, "pq"),
        "shots/": lambda name: write_clip(name + "%d.png", [0, 2, 4]),
        "scene.exr": lambda name: write_radiance(name, LIGHT),
        "other.exr": lambda name: write_radiance(name, LIGHT),
        "photo.jpg": lambda name: write_picture(Path(name), shoot(LIGHT, 3)),
        "camera.json": Profile.srgb().save,
        "tables.npz": lambda name: Tables.build(Profile.srgb(), (0, 3)).save(name),
    }
    for index, name in enumerate(("a.tif", "b.tif", "c.tif")):
        makers[name] = lambda name, stops=3 * index: write_picture(Path(name), shoot(LIGHT, stops))
    for before, word in zip(["", *words], words, strict=False):
        if word in makers and before != "-o" and not Path(word).exists():
            makers[word](word)


def shortened(command):
    """The words of one `hdrvideo` command."""
    words = shlex.split(
        command.replace("/data/", "").replace("/dev/video0", "sim").replace("--workers 4", "--workers 1")
    )[1:]
    camera = ["--camera", "sim"] * (words[0] == "live" and "--camera" not in words)
    parts = ["whole"] * (words == ["bench"])
    return [*words, *parts, *camera, *SHORT.get(words[0], "").split()]


def likeness(picture, light):
    """The rank correlation of their brightness."""
    small = (
        cv2.resize(np.float32(x).mean(axis=2), (32, 24), interpolation=cv2.INTER_AREA)
        for x in (picture, light)
    )
    return spearmanr(*(x.ravel() for x in small)).statistic


def assert_shows_the_scene(picture, words):
    is_simulated = words[0] == "demo" or "sim" in words
    if words[0] == "demo" and "--raw" not in words:
        picture = picture[:, -1280:]
    if "--sweep" in words:
        picture = picture[-len(LIGHT) :, : LIGHT.shape[1]]
    least = (
        0.5 if {"--map", "--sweep"} & set(words) else 0.8
    )  # a map is mostly flat, and a tile has a caption
    assert likeness(picture, Scene(320, 180).radiance(0) if is_simulated else LIGHT) > least


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "line", [e for e in examples() if " | " not in e and not e.startswith("hdrvideo play")]
)
def test_commands(line, tmp_path, monkeypatch, capsys):
    from tests.jobs.test_live import FakeVirtualCamera

    monkeypatch.setattr(signal, "signal", lambda *_: None)
    words = shortened(line)
    make_inputs(words)
    with ExitStack() as stack:
        if "--virtual-camera" in words:
            monkeypatch.setitem(sys.modules, "pyvirtualcam", SimpleNamespace(Camera=FakeVirtualCamera))
        if "--scheduler" in words:
            words[words.index("--scheduler") + 1] = stack.enter_context(local_cluster()).scheduler_address
        stop = stack.enter_context(pytest.raises(SystemExit))
        main(words)
    output, said = capsys.readouterr()
    assert stop.value.code == 0, said
    if "-o" not in words:
        assert output or re.search("Wrote|Made", said)
        return
    written = sorted(tmp_path.glob(re.sub(r"%\d*d|\{name\}", "*", words[words.index("-o") + 1])))
    assert written
    if names.ending(written[0]) in names.OUTPUT_ENDINGS:
        assert_shows_the_scene(list(open_source(written[0]).frames())[-1].pixels, words)


def local_cluster():
    from distributed import LocalCluster

    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", scheduler_kwargs=options)


@pytest.mark.parametrize("line", [example for example in examples() if " | " in example])
def test_pipes(line):
    """A clip stands for a network camera, and the end of the pipe is read here in place of a player."""
    if not shutil.which("ffmpeg"):
        unavailable("ffmpeg is not installed")
    stages, words = [], []
    for command in re.sub(r"-i \w+://\S+", "-re -stream_loop -1 -i bracketed.mp4", line).split(" | "):
        make_inputs(shlex.split(command))
        if command.startswith("hdrvideo"):
            words = shortened(command)
            words += ["-o", "-"] * ("-o" not in words)
            stages.append(shlex.join([sys.executable, "-m", "hdrvideo", *words]))
        elif not stages:
            stages.append(command)
    done = subprocess.run(
        " | ".join(stages), shell=True, capture_output=True, stdin=subprocess.DEVNULL, timeout=300
    )
    assert done.returncode == 0, done.stderr.decode()
    output = words[words.index("-o") + 1]
    with av.open(io.BytesIO(done.stdout) if output == "-" else output) as video:
        assert_shows_the_scene(list(video.decode(video=0))[-1].to_ndarray(format="rgb24"), words)


@pytest.mark.parametrize("line", [example for example in examples() if example.startswith("hdrvideo play")])
def test_play(line):
    words = shlex.split(line)[1:]
    make_inputs(words)
    with virtual_display(800, 600) as display, opened(display, *words) as desktop:
        desktop.press("i")
        desktop.sees(lambda seen: seen.std() > 10 and likeness(seen, LIGHT) > 0.8)
        desktop.quit()


def run_python(page):
    exec("\n".join(blocks(ROOT / "docs" / page, "python")), found := {})
    return SimpleNamespace(**found)


def test_the_pages_with_python_are_those_below():
    assert [page.name for page in PAGES if blocks(page, "python")] == ["api.md", "compute.md"]


def test_the_python_api():
    make_inputs(["bracketed.mp4", "shots/"])
    made = run_python("api.md")
    assert made.radiance == pytest.approx(made.scene, rel=0.1, abs=1e-4)
    for picture in (made.shown, made.picture, made.brighter):
        assert spearmanr(picture[90, :, 1], made.scene[90, :, 1]).statistic > 0.99
    assert made.frame_count == 16 and made.mine.light(np.array([[0.5]])) == pytest.approx(0.214, abs=0.03)
    for path in ("merged.mp4", *made.written):
        assert likeness(next(open_source(path).frames()).pixels, LIGHT) > 0.8


def test_the_compute_library():
    made = run_python("compute.md")
    light = made.light.numpy()
    assert made.picture == pytest.approx(255 * np.log1p(25 * light) / np.log(51), abs=0.51)
    assert np.array_equal(made.zones.numpy(), (4 - np.floor(4 * light[..., 1])) % 4)


def test_the_shader_for_exported_textures(gl_kernel, tmp_path):
    from hdrvideo import read_radiance
    from hdrvideo.compute.gl.engine import GL, Shader
    from hdrvideo.compute.gl.glsl import shader_file
    from hdrvideo.jobs.export import write_textures

    write_textures(Tables.build(Profile.srgb(), (0, 3, 6, 9), size=256), tmp_path)
    inputs = {
        name: Array(read_radiance(tmp_path / f"{name}.exr")) for name in ("response", "table0", "table1")
    }
    inputs |= {f"frame{i}": Array(srgb(LIGHT * 8**i)) for i in range(4)}
    source = f"""#version 330 core
        uniform sampler2D {", ".join(inputs)};
        out vec3 result;
        {blocks(ROOT / "docs" / "shaders.md", "glsl")[0]}
        #define TONE(frame) texelFetch(frame, ivec2(gl_FragCoord.xy), 0).rgb
        void main() {{
            vec3 a = merge(table0, TONE(frame0), TONE(frame1)), b = merge(table0, TONE(frame2), TONE(frame3));
            result = radiance(response, merge(table1, sqrt(sqrt(a)), sqrt(sqrt(b))));
        }}"""
    engine, out = gl_kernel._engine, Array.zeros(LIGHT.shape[:2], 3)
    with engine.context:
        for array in inputs.values():
            GL.glBindTexture(GL.GL_TEXTURE_2D, engine.textures.for_reading(array).name)
            for setting in (GL.GL_TEXTURE_MIN_FILTER, GL.GL_TEXTURE_MAG_FILTER):
                GL.glTexParameteri(GL.GL_TEXTURE_2D, setting, GL.GL_LINEAR)
        engine.draw(Shader(shader_file("cover.vert"), source), [out], **inputs)
    assert out.numpy() == pytest.approx(LIGHT, rel=0.02)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, _, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)(#([^)]*))?\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
