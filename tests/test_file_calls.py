"""The library does to files what the commands do."""

from pathlib import Path

import numpy as np
import pytest

import hdrvideo
from hdrvideo.media.stills.pictures import read_picture, write_picture
from tests.jobs.footage import hdrvideo as command
from tests.scenes import shoot, texture


@pytest.fixture
def shots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    paths = [Path(f"shots/{stops}.png") for stops in (0, 2, 4)]
    for path in paths:
        write_picture(path, shoot(texture(96, 128, stops=9), int(path.stem), np.random.default_rng(0)))
    return paths


def test_a_stack_is_merged_as_by_the_command_with_progress(shots):
    steps = []
    written = hdrvideo.merge_stack(
        shots, "ours.png", ev=(-2, 0, 2), progress=lambda *step: steps.append(step)
    )
    assert written == [Path("ours.png")] and command("merge", "shots", "--ev", "-2,0,2", "-o", "its.png") == 0
    assert np.array_equal(read_picture("ours.png"), read_picture("its.png"))
    assert len(steps) > 1 and steps == sorted(steps) and steps[-1][0] == steps[-1][1]
    with pytest.raises(hdrvideo.HdrVideoError, match="already exists"):
        hdrvideo.merge_stack("shots", "ours.png")


def test_a_camera_is_calibrated_as_by_the_command_with_progress(shots):
    steps = []
    profile = hdrvideo.calibrate("shots", ev=(0, 2, 4), progress=lambda *step: steps.append(step))
    assert command("calibrate", "shots", "--ev", "0,2,4", "-o", "its.json") == 0
    assert profile.response == pytest.approx(hdrvideo.Profile.load("its.json").response, abs=1e-5)
    assert steps[-1][0] == steps[-1][1]


@pytest.mark.parametrize("arguments", [{"ev": "0,2,4"}, {"ev": (0, 2)}, {"ev": (0, np.nan, 4)}, {"ev": ()}])
def test_bad_exposures_are_refused(shots, arguments):
    with pytest.raises(hdrvideo.HdrVideoError, match=r"^ev "):
        hdrvideo.merge_stack(shots, "out.png", **arguments)
    with pytest.raises(hdrvideo.HdrVideoError, match=r"^ev "):
        hdrvideo.calibrate(shots, **arguments)
