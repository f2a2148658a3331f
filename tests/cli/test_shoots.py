"""`merge` on folders of many brackets."""

import json

import numpy as np
import pytest
from PIL import Image
from PIL.ExifTags import IFD, Base

from hdrvideo.jobs.stack.brackets import find_brackets
from hdrvideo.media.source import open_source
from hdrvideo.media.stills.pictures import read_picture
from hdrvideo.media.stills.radiance import read_radiance
from tests.calibration.cameras import shoot
from tests.jobs.stacks import exif, save, textured
from tests.media.photos import write_dng

BRACKET = (2, 0, 4)
ROOMS = [textured(seed=seed) for seed in range(3)]


def shoot_into(folder, scenes, seconds=None, tagged=True):
    """`scenes` are pairs of light and exposures. The files are numbered from 0."""
    shots = [(shoot(light, [stops])[0], stops) for light, ev in scenes for stops in ev]
    seconds = seconds or [None] * len(shots)
    tags = [exif(2.0**stops / 256, 8, 100, second=s) for (_, stops), s in zip(shots, seconds, strict=True)]
    return save(folder, [shot for shot, _ in shots], tags if tagged else None, names=range(len(shots)))


def sizes(*inputs, count=None):
    groups, singles = find_brackets(inputs, count)
    return [len(group.paths) for group in groups], [path.stem for path in singles]


@pytest.mark.parametrize("tagged", [True, False])
@pytest.mark.parametrize(
    ("scenes", "expected"),
    [
        ([(0, BRACKET), (1, BRACKET), (2, BRACKET)], ([3, 3, 3], [])),
        ([(0, (0, 1, 2, 3, 4, 5)), (1, (3,)), (2, (4, 1))], ([6, 2], ["6"])),
        ([(0, (0, 1)), (1, (2, 3))], ([2, 2], [])),
        ([(0, BRACKET), (0, BRACKET), (0, (2,))], ([3, 3], ["6"])),
        ([(0, BRACKET), (0, (3, 1, 5)), (0, (2.5, 0.5, 4.5))], ([3, 3, 3], [])),
        ([(0, (3, 2, 4, 1, 5, 0, 6))], ([7], [])),
    ],
)
def test_brackets_are_told_apart_by_likeness_and_exposure_pattern(tmp_path, scenes, expected, tagged):
    shoot_into(tmp_path, [(ROOMS[room], ev) for room, ev in scenes], tagged=tagged)
    assert sizes(tmp_path) == expected


@pytest.mark.parametrize(
    ("seconds", "expected"),
    [
        ([0, 9, 40, 45], ([4], [])),
        ([0, 9, 900, 920], ([2, 2], [])),
        ([0, 20, 20, 21], ([3], ["0"])),
        ([500, 501, 0, 1], ([2, 2], [])),
    ],
)
def test_a_pause_ends_a_bracket(tmp_path, seconds, expected):
    shoot_into(tmp_path, [(ROOMS[0], (1, 2, 0, 4))], seconds)
    assert sizes(tmp_path) == expected


def test_a_count_overrides_and_raw_files_stand_for_their_twins(tmp_path):
    paths = shoot_into(tmp_path, [(ROOMS[0], range(5))])
    assert sizes(tmp_path, count=2) == ([2, 2], ["4"])
    raw = [write_dng(path.with_suffix(".dng"), ROOMS[0], 2**n / 256) for n, path in enumerate(paths)]
    assert [group.paths for group in find_brackets([tmp_path], 5)[0]] == [tuple(raw)]


def test_names_come_from_folders_and_first_shots_and_never_clash(tmp_path):
    for name, rooms in (("hall", ROOMS[:1]), ("one", ROOMS[:2]), ("two", ROOMS)):
        shoot_into(tmp_path / name, [(room, BRACKET) for room in rooms])
    groups, _ = find_brackets([tmp_path / name for name in ("hall", "one", "two")])
    assert [group.name for group in groups] == ["hall", "one-0", "one-3", "two-0", "two-3", "6"]


@pytest.mark.parametrize("kept_bytes", [5, 3000])
def test_a_shoot_goes_on_past_a_bad_bracket_and_resumes(run, tmp_path, kept_bytes):
    damaged = shoot_into(tmp_path / "shoot", [(room, BRACKET) for room in ROOMS])[4]
    whole = damaged.read_bytes()
    damaged.write_bytes(whole[:kept_bytes])
    code, _, messages = run("merge shoot -o out/{name}.exr")
    assert code == 1 and "4.png" in messages.splitlines()[-1] and messages.count("Calibrating") == 1
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["0.exr", "6.exr"]

    damaged.write_bytes(whole)
    assert "already exists" in run("merge shoot -o out/{name}.exr")[2]
    code, output, _ = run("merge shoot -o out/{name}.exr --resume --json")
    statuses = {facts["output"][-5:]: facts["status"] for facts in json.loads(output)["brackets"]}
    assert code == 0 and statuses == {"0.exr": "skipped", "3.exr": "written", "6.exr": "skipped"}
    assert np.median(np.abs(np.log2(read_radiance("out/3.exr") / ROOMS[1]))) < 0.1


def test_a_result_has_the_references_tags_and_is_passed_over_next_time(run, tmp_path):
    shoot_into(tmp_path / "shots", [(ROOMS[0], BRACKET)], [7, 8, 9])
    line = "merge shots --reference 1.png --ev 0,-2,2 --profile srgb --json"
    assert run(f"{line} -o shots/result.png")[0] == 0
    with Image.open("shots/result.png") as result:
        assert result.getexif().get_ifd(IFD.Exif)[Base.DateTimeOriginal].endswith("00:08")
    code, output, messages = run(f"{line} -o again.exr")
    (facts,) = json.loads(output)["brackets"]
    assert code == 0 and "earlier results: result.png" in messages and facts["ev"] == [0, 2, 4]
    assert facts["white_nits"] == pytest.approx(120 * 8**2 * 256 / 100)
    assert sizes(tmp_path / "shots") == ([3], [])


def test_a_panoramas_parts_match_on_a_shared_scale(run, tmp_path):
    wide = textured(width=240, stops=8)
    shoot_into(
        tmp_path / "parts", [(wide[:, :160], (4, 2, 6)), (wide[:, 80:], BRACKET)], [0, 0, 1, 30, 30, 31]
    )
    for ending, read in (("exr", read_radiance), ("png", read_picture)):
        assert run(f"merge parts --shared-scale -o out/{{name}}.{ending}")[0] == 0
        left, right = (read(f"out/{name}.{ending}").astype(float) for name in (0, 3))
        assert left[:, 80:].mean() == pytest.approx(right[:, :80].mean(), rel=0.03)


def test_a_timelapse_does_not_jump_when_the_meter_steps(run, tmp_path):
    shoot_into(tmp_path / "lapse", [(ROOMS[0] / 2, np.add(BRACKET, step)) for step in (0, 0, 1, 1)])
    assert run("merge lapse --rate 12 -o lapse.mp4")[0] == 0
    source = open_source("lapse.mp4")
    means = [frame.pixels.mean() for frame in source.frames()]
    assert source.rate == 12 and len(means) == 4 and np.ptp(means) < 1
