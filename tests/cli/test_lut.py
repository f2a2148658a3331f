"""`lut`: from a camera's pictures to its tables and shaders, and 3D tables from HDR to SDR."""

import json
import subprocess
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from hdrvideo import Profile, Tables
from hdrvideo.colour.primaries import REC2020
from hdrvideo.colour.signals import hdr_signal
from hdrvideo.frame import Frame
from hdrvideo.jobs.export import plot_tables
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.sink import open_sink
from hdrvideo.media.stills.pictures import read_picture, write_picture
from tests.jobs.footage import hdrvideo
from tests.scenes import shoot, texture
from tests.shaders.hosts import program

LIGHT = texture(96, 128, stops=10)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shots(folder, stops):
    rng = np.random.default_rng(0)
    for number, ev in enumerate(stops):
        write_picture(f"{folder}/{number:02}.png", shoot(LIGHT, ev, rng))


@pytest.mark.parametrize(("stops", "wanted"), [([0, 2, 4], [0, 2, 4]), ([0, 3] * 12, [0, 3])])
def test_a_stack_or_footage_gives_its_tables_and_shaders(stops, wanted):
    shots("in", stops)
    assert (
        hdrvideo("lut", "in", "-o", "t.npz", "--shaders", "s", "--save-profile", "p.json", "--size", 64) == 0
    )
    tables = Tables.load("t.npz")
    assert tables.ev == pytest.approx(wanted, abs=0.25) and tables.profile == Profile.load("p.json")
    assert json.loads(Path("s/manifest.json").read_text())["ev"] == list(tables.ev)


def test_a_camera_gives_its_tables():
    assert hdrvideo("lut", "sim", "--ev", "0,4", "-o", "t.npz", "--size", 64) == 0
    assert Tables.load("t.npz").ev == (0, 4)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("", "nothing to write"),
        ("-o a.cube", "needs --from"),
        ("--source-peak 600 -o a.npz", "needs --from"),
        ("--from pq", "add -o sdr.cube"),
        ("--from pq -o a.npz", "use one of .cube"),
        ("--from sdr -o a.cube", "--from must be one of pq, hlg"),
        ("--from pq --ev 0,3 -o a.cube", "--ev is for a camera's tables"),
        ("--from pq --source-peak 5 -o a.cube", "--source-peak must be"),
        ("--from pq --size 1024 -o a.cube", "--size must be"),
        ("in --from pq -o a.cube", "takes no input"),
        ("in --profile srgb -o a.npz", "both give the camera"),
        ("--shaders taken -o a.npz", "index.html already exists"),
    ],
)
def test_what_cannot_be_done_is_refused_before_anything_is_written(flags, said, capsys):
    Path("taken").mkdir()
    Path("taken/index.html").write_text("mine")
    assert hdrvideo("lut", *flags.split()) != 0 and said in capsys.readouterr().err
    assert [str(path) for path in sorted(Path().rglob("*"))] == ["taken", "taken/index.html"]


@pytest.mark.parametrize(("transfer", "peak"), [("pq", 1000), ("pq", 4000), ("hlg", 1000)])
def test_the_cube_through_ffmpeg_matches_tonemap(transfer, peak):
    signal = hdr_signal(LIGHT * peak / 203, transfer, peak, 1, REC2020)
    with open_sink("hdr.mkv", Encoding(transfer, codec="ffv1"), rate=Fraction(30)) as sink:
        sink.write(Frame(np.rint(65535 * signal).astype(np.uint16)))
    assert hdrvideo("lut", "--from", transfer, "--source-peak", peak, "-o", "sdr.cube") == 0
    assert hdrvideo("tonemap", "hdr.mkv", "--source-peak", peak, "-o", "ours%d.png") == 0
    filters = "scale=in_color_matrix=bt2020,format=gbrp16le,lut3d=sdr.cube,format=rgb24"
    subprocess.run([program("ffmpeg"), "-v", "error", "-i", "hdr.mkv", "-vf", filters, "lut.png"], check=True)
    ours, theirs = read_picture(next(Path().glob("ours*.png"))), read_picture("lut.png")
    assert ours.std() > 20 and np.abs(ours.astype(int) - theirs).mean() < 1.5


def test_each_panel_of_the_plot_has_its_own_title_and_the_lines_a_legend(monkeypatch):
    from matplotlib.figure import Figure

    figures, save = [], Figure.savefig
    monkeypatch.setattr(
        Figure, "savefig", lambda figure, *a, **k: (figures.append(figure), save(figure, *a, **k))
    )
    plot_tables(Tables.build(Profile.srgb(), (0, 2, 4, 6, 8), size=32), Path("plot.png"))
    titles = [title for axes in figures[0].axes if (title := axes.get_title())]
    assert len(set(titles)) == len(titles) == 3 and "0 to 2 EV with 4 to 8 EV" in titles[-1]
    assert len(figures[0].legends[0].get_texts()) == 2
