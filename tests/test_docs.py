"""The examples in the README and the manual are run, and their links followed."""

import re
import shlex
import signal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from hdrvideo import Profile, Tables, write_radiance
from hdrvideo.cli import main
from hdrvideo.compute import Array
from hdrvideo.frame import Frame
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.sink import open_sink
from hdrvideo.media.stills.pictures import write_picture
from tests.scenes import shoot, srgb, texture

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LIGHT = texture(96, 128, stops=9)
# These need a camera, a window, a cluster, a long clip or a long time. Only their flags are checked.
NOT_RUN = re.compile(r"hdrvideo (live|play|demo|bench)|/dev/video|--scheduler|--workers|--resume|--start")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def commands(page):
    return [
        line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("hdrvideo ")
    ]


def write_clip(name, stops, transfer="sdr"):
    rng, dtype = np.random.default_rng(0), np.uint8 if transfer == "sdr" else np.uint16
    with open_sink(name, Encoding(transfer), rate=Fraction(30)) as sink:
        for index, ev in enumerate(stops):
            sink.write(Frame(shoot(LIGHT, ev, rng, dtype), Fraction(index, 30)))


def make_inputs(line):
    """What the examples' file names stand for."""
    makers = {
        "bracketed.mp4": lambda name: write_clip(name, [0, 3] * 4),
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
    for before, word in zip(["", *line], line, strict=False):
        if word in makers and before != "-o":
            makers[word](word)


@pytest.mark.parametrize(
    "line", sorted({line.partition(" #")[0].strip() for p in PAGES for line in commands(p)})
)
def test_commands(line, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    words = shlex.split(line)[1:]
    make_inputs(words)
    with pytest.raises(SystemExit) as stop:
        main([words[0], "--help"] if NOT_RUN.search(line) else words)
    output, said = capsys.readouterr()
    assert stop.value.code == 0, said
    if NOT_RUN.search(line):
        assert {word for word in words if word.startswith("-")} <= set(re.findall(r"--?[a-z-]+", output))
    elif "-o" in words:
        assert any(tmp_path.glob(re.sub(r"%\d*d|\{name\}", "*", words[words.index("-o") + 1])))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), names := {})
    assert any(isinstance(value, np.ndarray) and value.std() > 0 for value in names.values())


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
        {blocks(ROOT / "docs" / "tables.md", "glsl")[0]}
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
