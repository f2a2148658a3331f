"""`merge` and `calibrate`, as they are typed."""

import json
import signal

import numpy as np
import pytest

from hdrvideo import Profile
from hdrvideo.cli import main
from hdrvideo.media.stills.pictures import read_picture
from hdrvideo.media.stills.radiance import read_radiance
from tests.calibration.cameras import CURVES, response_error, scene, shoot
from tests.jobs.stacks import EV, TIMES, save, stops_off, textured

LIGHT = textured()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a line in a folder that holds `shots`, and gives its exit code, output and messages."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    save(tmp_path / "shots", shoot(LIGHT, EV))

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, *capsys.readouterr()

    return run


def read_cube(path):
    lines = path.read_text().splitlines()
    top = next((float(line.split()[1]) for line in lines if line.startswith("DOMAIN_MAX")), 1)
    rows = np.array([line.split() for line in lines if line[0].isdigit()], float)
    return np.linspace(0, top, len(rows)), rows


def test_a_saved_profile_gives_the_same_merge(run):
    assert run(f"merge shots --times {TIMES} --save-profile new/camera.json -o new/a.exr")[0] == 0
    assert run(f"merge shots --times {TIMES} --profile new/camera.json -o b.pfm")[0] == 0
    assert stops_off(read_radiance("new/a.exr"), LIGHT).mean() < 0.06
    assert stops_off(read_radiance("b.pfm"), read_radiance("new/a.exr")).mean() < 0.01


def test_the_saved_curve_is_the_one_the_picture_got(run, tmp_path):
    save(tmp_path / "grey", [shot[..., [1, 1, 1]] for shot in shoot(LIGHT, EV)])
    common = f"merge grey --times {TIMES} --profile srgb --operator global --key 0.3"
    assert run(f"{common} -o a.exr --save-curve a.cube")[0] == run(f"{common} -o a.png --bits 16")[0] == 0
    places, rows = read_cube(tmp_path / "a.cube")
    assert (
        np.abs(np.interp(read_radiance("a.exr"), places, rows[:, 0]) - read_picture("a.png") / 65535).max()
        < 1e-3
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("merge missing -o a.exr", "missing: there is no such file"),
        ("merge shots/a.png -o a.exr", "at least two"),
        ("merge . -o a.exr", "at least two"),
        ("merge shots/a.png shots/z.png -o a.exr", "z.png"),
        ("merge shots/a.png shots/a.png -o a.exr", "same exposure"),
        ("merge shots --times 1,2 -o a.exr", "--times lists 2 exposures for 3"),
        ("merge shots --times 1,0,nan -o a.exr", "--times must be seconds"),
        ("merge shots --times 1,2,1e9 -o a.exr", "--times must be in steps"),
        ("merge shots --ev 0,2 -o a.exr", "--ev lists 2 exposures for 3"),
        ("merge shots --ev 0,2,nan -o a.exr", "--ev must"),
        ("merge shots --ev 0,2,4 --times 1,4,16 -o a.exr", "--ev and --times"),
        ("merge shots --count 2 -o a.exr", "--count is 2, but there are 3"),
        ("merge shots --count 5 -o {name}.exr", "found no brackets"),
        ("merge shots --shared-scale -o a.exr", "--shared-scale is for several"),
        ("merge shots --shared-scale -o {name}.exr", "--shared-scale needs exposure times"),
        ("merge shots --save-profile a.json -o {name}.exr", "--save-profile needs {name}"),
        ("merge shots gone -o {name}.exr", "gone: there is no such"),
        ("merge . -o {name}.exr", "no pictures in ."),
        ("merge shots -o {name}.mp4", "leave out {name}"),
        ("merge shots --align sift -o a.exr", "--align must be one of"),
        ("merge shots --extremes clamp -o a.exr", "--extremes is only for"),
        ("merge shots --reference z.png -o a.exr", "--reference must name"),
        ("merge shots --overwrite -o shots/a.png", "also an input"),
        ("calibrate shots -o a.exr", ".json .cube"),
        ("calibrate shots --ev 0,2 -o a.json", "2 exposures for 3"),
        ("calibrate shots --ev 0,2,4 --times 1,2,3 -o a.json", "--ev and --times"),
        ("calibrate shots --method guess -o a.json", "--method must be one of"),
        ("calibrate shots --dark missing.png -o a.json", "missing.png"),
        ("calibrate shots missing.mp4 -o a.json", "missing.mp4"),
        ("calibrate missing -o a.json", "missing: there is no such file"),
        ("calibrate srgb --exponent 2 -o a.json", "--exponent does not apply"),
    ],
)
def test_refusals_name_the_cause_and_write_nothing(run, tmp_path, line, cause):
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    code, _, messages = run(line)
    assert code == 1 and cause in messages.splitlines()[-1]
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def test_calibrating_from_several_stacks(run, tmp_path):
    for name, ev in (("one", (0, 2, 4)), ("two", (0, 3))):
        paths = save(tmp_path / name, shoot(scene(9), ev, CURVES["shoulder"]))
        rows = (f"{path.name} {2**stops}" for path, stops in zip(paths, ev, strict=True))
        (tmp_path / name / "times.txt").write_text("\n".join(rows))
    code, output, _ = run("calibrate one two -o a.json --json")
    assert code == 0 and json.loads(output)["quality"] == "good"
    assert response_error(Profile.load("a.json"), CURVES["shoulder"]) < 0.05
    assert "only some of these stacks" in run("calibrate one shots -o b.json")[2]


@pytest.mark.parametrize("flag", ["", "--ev 3,0"])
def test_calibrating_from_footage(run, tmp_path, flag):
    save(tmp_path / "clip", shoot(LIGHT * 2, [3, 0] * 9), names=range(18))
    code, output, _ = run(f"calibrate clip {flag} -o a.json --json")
    assert code == 0 and json.loads(output)["ev"] == pytest.approx([0, 3], abs=0.2)


def test_a_long_stack_is_not_taken_for_footage(run, tmp_path):
    save(tmp_path / "long", shoot(scene(9), np.arange(18) / 2), names=range(18))
    code, output, _ = run("calibrate long -o a.json --json")
    assert code == 0 and len(json.loads(output)["ev"]) == 18


def test_a_dark_frame_gives_the_black_level(run, tmp_path):
    save(tmp_path / "lifted", shoot(LIGHT, EV, lambda light: 16 / 255 + 239 / 255 * light ** (1 / 2.2)))
    save(tmp_path, [np.full(LIGHT.shape, 16, np.uint8), np.zeros((4, 4, 3), np.uint8)])
    assert run(f"calibrate lifted --times {TIMES} --dark a.png --method debevec -o a.json")[0] == 0
    assert Profile.load("a.json").black == pytest.approx(16 / 255)
    assert "--dark b.png is 4x4" in run("calibrate lifted --dark b.png -o b.json")[2]


def test_a_curve_converts_to_a_cube_and_a_plot(run, tmp_path):
    (tmp_path / "curve.csv").write_text("\n".join(f"{code},{(code / 255) ** 2}" for code in range(256)))
    assert run("calibrate curve.csv -o a.cube --plot a.png")[0] == 0
    codes, light = read_cube(tmp_path / "a.cube")
    assert light[:, 1] == pytest.approx(codes**2, abs=1e-4)
    assert read_picture("a.png").std() > 10
