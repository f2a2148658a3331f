from pathlib import Path

import numpy as np
import pytest

from hdrvideo.calibration.profile import Profile
from hdrvideo.jobs.long.batch import named
from hdrvideo.media.stills.radiance import write_radiance
from tests.jobs.footage import KNOWN, bracketed, hdrvideo
from tests.media.clips import names_in, times_of


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_bad_file_does_not_stop_the_rest(capsys):
    bracketed(Path("a.mp4"), 12)
    Path("bad.mp4").write_text("not a video")
    bracketed(Path("{c}.mkv"), 14)
    words = ["convert", "a.mp4", "bad.mp4", "{c}.mkv", *KNOWN, "-o", "out/{name}.mp4"]
    words += ["--save-profile", "out/{name}.json"]
    assert hdrvideo(*words) == 1
    assert "2 written, 1 failed\n  bad.mp4: cannot read" in capsys.readouterr().err
    assert names_in(Path("out")) == ["a.json", "a.mp4", "{c}.json", "{c}.mp4"]
    assert len(times_of("out/{c}.mp4")) == 14
    assert Profile.load("out/a.json") == Profile.srgb()
    bracketed(Path("bad.mp4"), 12)
    assert hdrvideo(*words, "--resume") == 0
    assert "1 written, 2 there already, 0 failed" in capsys.readouterr().err


def test_without_a_name_several_inputs_are_cameras():
    cameras = [bracketed(Path(f"{stops}.mp4"), 6, ev=(stops,)) for stops in (0, 3)]
    assert hdrvideo("convert", *cameras, *KNOWN, "-o", "out.mp4") == 0
    assert len(times_of("out.mp4")) == 6


@pytest.mark.parametrize(
    ("inputs", "output", "cause"),
    [
        (["a.exr", "b/a.pfm"], "out/{name}.png", "would both be written"),
        (["a.exr", "b/A.pfm"], "out/{name}.png", "would both be written"),
        (["a.exr", "a2.exr"], "{name}2.exr", "a2.exr is also an input"),
        (["a.exr", "a2.exr"], "{name}%d.exr", "a2.exr is also an input"),
        (["a.exr", "b"], "b/{name}.exr", "b is also an input"),
        (["a.exr", "link.exr"], "{name}2.exr", "link.exr is also an input"),
        (["a.exr", "5%d.exr"], "{name}.png", "cannot name an output after 5%d.exr"),
    ],
)
def test_clashes_are_refused_before_any_work(capsys, inputs, output, cause):
    for name in ("a.exr", "a2.exr", "b/a.pfm", "5%d.exr"):
        write_radiance("draft" + Path(name).suffix, np.ones((2, 2, 3)))
        Path(name).parent.mkdir(exist_ok=True)
        Path("draft" + Path(name).suffix).rename(name)
    Path("link.exr").hardlink_to("a2.exr")
    before = {path: path.stat().st_mtime_ns for path in Path().rglob("*")}
    assert hdrvideo("tonemap", *inputs, "-o", output, "--overwrite") == 1
    assert cause in capsys.readouterr().err
    assert {path: path.stat().st_mtime_ns for path in Path().rglob("*")} == before


def test_profiles_of_a_batch_need_names_too(capsys):
    assert hdrvideo("convert", "a.mp4", "b.mp4", "-o", "out/{name}.mp4", "--save-profile", "camera.json") == 1
    assert "--save-profile needs {name}" in capsys.readouterr().err


def test_each_kind_of_input_has_a_name():
    Path("take.1").mkdir()
    for source in ("clips/take.1.mov", "take.1", "take.1/%06d.exr", "take.1/x/.."):
        assert named(Path("{name}/{name}.mp4"), Path(source)) == Path("take.1/take.1.mp4")
