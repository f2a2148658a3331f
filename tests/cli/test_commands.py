"""`convert`, `tonemap`, `expand` and `lut`, as they are typed."""

import json
import re

import av
import numpy as np
import pytest

from hdrvideo import Profile, Tables, read_radiance, write_radiance
from hdrvideo.cli import COMMANDS
from hdrvideo.media.source import open_source
from hdrvideo.media.stills.pictures import read_picture, write_picture
from tests.media.clips import make_clip, steady
from tests.scenes import code_gap, shoot, stops_off, texture

LIGHT = texture(96, 128, stops=9)
KNOWN = "--ev 0,3 --profile srgb"


def save(folder, stops, light=LIGHT):
    rng = np.random.default_rng(0)
    for index, ev in enumerate(stops):
        write_picture(folder / f"{index}.png", shoot(light, ev, rng))


def frames(path):
    return [frame.pixels for frame in open_source(path).frames()]


@pytest.fixture
def here(run, tmp_path):
    save(tmp_path / "in", [3, 0] * 4)
    return tmp_path


@pytest.mark.parametrize("name", COMMANDS)
def test_every_help_has_an_example(run, name):
    status, output, _ = run(f"{name} --help")
    assert status == 0 and f"  hdrvideo {name}" in output.partition("Example:")[2]


def test_convert_finds_the_phase_and_every_frame_is_whole(run, here, backend):
    assert run(f"convert in {KNOWN} --backend {backend} -o new/%03d.exr")[0] == 0
    found = frames("new/%03d.exr")
    assert len(found) == 8 and max(stops_off(frame, LIGHT).mean() for frame in found) < 0.06


@pytest.mark.parametrize(
    "stops",
    [[3, 0] * 6 + [0, 3] * 5 + [3, 0] * 3 + [3], [4, 2, 0] * 4 + [2, 0] + [4, 2, 0] * 4],
    ids=["two", "three"],
)
def test_with_no_flags_a_broken_cadence_causes_no_flash(run, tmp_path, stops):
    save(tmp_path / "in", stops)
    status, _, said = run("convert in -o out.mp4 --save-profile found.json")
    means = [frame.mean() for frame in frames("out.mp4")]
    assert status == 0 and len(means) == len(stops) and np.ptp(means) < 1 and "Exposures: 0, " in said
    assert Profile.load("found.json").name == "in"


def test_a_badly_stated_ratio_gets_a_warning_and_a_steady_picture(run, tmp_path):
    save(tmp_path / "in", [-2, 3] * 4)
    status, _, said = run(f"convert in {KNOWN} --motion reject -o %d.png")
    assert status == 0 and "Warning: With this profile the exposures look like" in said
    assert np.abs(np.diff(np.array(frames("%d.png"), float).mean(axis=-1), axis=0)).mean() < 3


def test_the_bracket_is_found_behind_a_leader(run, tmp_path):
    save(tmp_path / "in", [-30] * 24 + [0, 3] * 18)
    assert run("convert in --profile srgb --motion off -o %d.exr")[0] == 0
    assert stops_off(frames("%d.exr")[24], LIGHT).mean() < 0.08


def test_sound_and_times_are_kept(run, tmp_path):
    times = [time * (1 + (i > 5)) for i, time in enumerate(steady(12))]
    make_clip(tmp_path / "in.mkv", [shoot(LIGHT, 3 * (i % 2)) for i in range(12)], times, sounds=("aac",))
    assert run(f"convert in.mkv {KNOWN} --motion reject -o out.mp4")[0] == 0
    before, after = ([frame.time for frame in open_source(name).frames()] for name in ("in.mkv", "out.mp4"))
    with av.open("out.mp4") as video:
        assert after == before and len(video.streams.audio) == 1


def test_several_cameras_are_aligned_to_the_first(run, tmp_path):
    wide = texture(120, 160, stops=9)
    save(tmp_path / "bright", [3] * 3, wide[10:106, 10:138])
    save(tmp_path / "dark", [0] * 3, wide[13:109, 15:143])
    assert run("convert bright dark --profile srgb -o %d.exr")[0] == 0
    found = frames("%d.exr")
    assert len(found) == 3
    assert all(stops_off(frame, wide[10:106, 10:138])[8:-8, 8:-8].mean() < 0.05 for frame in found)
    assert "dark is the darkest" in run("convert bright dark --ev 0,3 -o x.mp4")[2]


def test_luts_file_plot_and_textures(run, here):
    status, output, _ = run("lut --ev 0,3 --size 512 -o t.npz --plot t.png --textures maps --json")
    assert status == 0 and json.loads(output)["ratios"] == [8] and read_picture(here / "t.png").std() > 30
    for name in ("t.npz", "srgb-0-3.npz"):
        assert run(f"convert in --tables {name} --motion off -o %d.exr --overwrite")[0] == 0
        assert stops_off(frames("%d.exr")[0], LIGHT).mean() < 0.06
    (cells,) = Tables.load("t.npz")._cells.values()
    assert np.array_equal(read_radiance("maps/table0.exr")[..., 1], cells[0])


def test_hdr_video_comes_back_as_the_picture_it_was_made_from(run, here):
    for transfer in ("pq", "hlg"):
        assert (
            run(f"convert in {KNOWN} --motion off --transfer {transfer} --codec ffv1 -o {transfer}.mkv")[0]
            == 0
        )
        assert run(f"tonemap {transfer}.mkv -o {transfer}/%d.exr")[0] == 0
        light = frames(f"{transfer}/%d.exr")[3]
        assert np.median(stops_off(light, 0.18 * LIGHT / np.exp(np.log(LIGHT).mean()))) < 0.1
    assert (
        "HDR already" in run("expand pq.mkv -o x.mp4")[2]
        and "HDR already" in run("convert pq.mkv -o x.mp4")[2]
    )


def test_tonemap_writes_8_or_16_bits_or_a_contact_sheet(run, here):
    write_radiance("scene.hdr", LIGHT)
    for flags in ("-o 8.png", "--bits 16 -o 16.tif", "--sweep -2,0,2 --operator exposure -o sheet.png"):
        assert run(f"tonemap scene.hdr {flags}")[0] == 0
    assert code_gap(read_picture(here / "8.png"), np.rint(read_picture(here / "16.tif") / 257)) <= 1
    sheet = read_picture(here / "sheet.png")
    assert (
        sheet.shape == (192, 256, 3)
        and sheet[:96, :128].mean() < sheet[:96, 128:].mean() < sheet[96:, :128].mean()
    )


def test_expand_writes_hdr10_radiance_or_its_map(run, tmp_path):
    lamp = np.full((96, 128, 3), 0.03)
    lamp[30:50, 50:75] = 5
    save(tmp_path / "in", [0] * 3, lamp)
    for flags in ("-o out.mp4", "--peak 600 -o out/%d.exr", "--map -o map/%d.png", "-o sdr/%d.png"):
        assert run(f"expand in {flags}")[0] == 0
    light = frames("out/%d.exr")[1]
    assert open_source("out.mp4").transfer == "pq" and 2 < light[40, 60, 1] <= 600 / 203 + 1e-4
    assert np.median(light) == pytest.approx(0.03, rel=0.04)
    assert frames("map/%d.png")[1][30:50, 50:75].mean() > 100 > frames("map/%d.png")[1][70:].mean()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("convert gone.mp4 -o x.mp4", "gone.mp4"),
        ("convert in --ev 0,nan -o x.mp4", "--ev must"),
        ("convert in --ev 0,2,4 -o x.mp4", "--ev lists 3 exposures"),
        ("convert in --motion on -o x.mp4", "--motion must"),
        ("convert in --profile gone.json -o x.mp4", "--profile gone.json"),
        ("convert in --tables kept.mp4 -o x.mp4", "kept.mp4 is not a usable table file"),
        ("convert in --tables t.npz --ev 0,3 -o x.mp4", "--tables already fixes"),
        ("convert in --key dim -o x.mp4", "--key must"),
        ("convert in -o kept.mp4", "--overwrite"),
        ("convert in -o in/%d.png --overwrite", "also an input"),
        ("convert in/1.png -o x.mp4", "hdrvideo merge"),
        ("convert flat -o x.mp4", "exposure of flat does not alternate.*hdrvideo expand"),
        (f"convert flat {KNOWN} -o kept.mp4 --overwrite", "does not alternate"),
        ("tonemap in/0.png in/1.png -o x.png", "{name}"),
        ("tonemap in/0.png --sweep 0,1 -o x.exr", "--sweep"),
        ("expand flat --peak 150 -o x.mp4", "--peak must"),
        ("expand flat --polynomial 1,-1 -o x.mp4", "--polynomial must rise"),
        ("lut --size 3 -o x.npz", "--size must"),
    ],
)
def test_a_refusal_names_the_cause_and_leaves_everything_as_it_was(run, here, line, cause):
    save(here / "flat", [1] * 6)
    (here / "kept.mp4").write_text("precious")
    before = {path: path.read_bytes() for path in here.rglob("*") if path.is_file()}
    status, _, said = run(line)
    assert status == 1 and re.search(cause, said.splitlines()[-1])
    assert {path: path.read_bytes() for path in here.rglob("*") if path.is_file()} == before


def test_doctor_and_bench_report_as_json(run):
    assert json.loads(run("doctor --json")[1])["back_end"][0].startswith(("cpu", "gl"))
    status, output, _ = run("bench whole --resolution 64x48 --rounds 1 --backend cpu --json")
    rows = json.loads(output)["whole"]
    assert status == 0 and [row["peer"] for row in rows] == ["OpenCV MergeMertens", *["OpenCV, both"] * 4]
    assert all(row["speedup"] == row["peer_ms"] / row["ms"] and row["floor_ms"] for row in rows)


def test_the_demos_raw_footage_is_recognised(run):
    assert run("demo --raw --frames 9 -o raw.mp4")[0] == 0
    status, _, said = run("convert raw.mp4 --profile srgb --motion off --end 0.01 -o %d.png")
    stops = re.search(r"Exposures: (.*) stops", said)[1].split(", ")
    assert status == 0 and list(map(float, stops)) == pytest.approx([0, 3, 6], abs=0.25)


def test_real_footage_is_recognised(shared_data):
    from hdrvideo.jobs.survey import sample_footage

    paths = sorted(shared_data.glob("alternating/*/*.mp4"))
    assert paths
    for path in paths:
        assert len(sample_footage([open_source(path)], None).ranks) == (3 if "3exp" in path.name else 2)


@pytest.mark.parametrize(
    ("flags", "idle"),
    [
        ("--peak 600 -o o.png", "--peak"),
        ("--exposure 2 --key 0.3 -o o.exr", "--key, --exposure"),
        ("--transfer pq --peak 600 --exposure 1 --gamma 2 -o o.mp4", "--gamma"),
        ("--phi 4 -o o.png", "--phi"),
        ("--operator local --phi 4 -o o.png", None),
    ],
)
def test_a_flag_that_changes_nothing_gets_a_warning(run, flags, idle):
    write_radiance("scene.exr", LIGHT)
    status, _, said = run(f"tonemap scene.exr {flags}")
    assert status == 0 and re.findall("Ignoring ([^:]*):", said) == ([idle] if idle else [])


def test_tables_for_another_bracket_are_named_as_the_cause(run, here):
    assert run("lut --profile sRGB --ev 0,3,6 --size 16 -o t.npz")[0] == 0
    assert "--tables lists 3 exposures" in run("convert in --tables t.npz -o o.mp4")[2]
    assert "convert --tables" in run("convert in --profile t.npz -o o.mp4")[2]


def test_the_report_of_a_calibration_reads_as_in_the_manual(run, here):
    said = run("calibrate in --ev 0,3 -o camera.json")[2]
    assert re.findall(r"^([\w ]+):", said, re.M) == ["Exposures", "Camera response"]
    said = run("calibrate in --ev 0,3 -o camera.json --overwrite --verbose")[2]
    assert {"Response", "Levels"} < set(re.findall(r"^(\w+):", said, re.M))
