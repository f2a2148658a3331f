"""Runs that could end well with an unwanted result, or lose something."""

import json
import os
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest

from hdrvideo import HdrVideoError, Profile
from hdrvideo.file_calls import convert_clip
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.source import open_source
from tests.jobs.footage import EXACT, KNOWN, assert_same_video, bracketed, hdrvideo, shots
from tests.media.clips import greys, make_clip, names_in, number_of, piped_in, times_of, uneven, write
from tests.media.test_video_tags import PRIVATE, PUBLIC, summary, tagged


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def scene(seed, stops):
    blobs = cv2.resize(
        np.random.default_rng(seed).normal(-4, 1.5, (12, 16)), (128, 96), interpolation=cv2.INTER_CUBIC
    )
    return (
        (255 * Profile.srgb().codes(2 ** np.dstack([blobs + stops] * 3)))
        .round()
        .clip(0, 255)
        .astype(np.uint8)
    )


@pytest.mark.parametrize(
    ("first", "second", "reason"),
    [
        ([(1, 0)], [(2, 2)], "different scenes"),
        ([(1, 0)], [(1, 0)], "the same exposure"),
        ([(1, 0), (1, 3)], [(1, 3), (1, 0)], "alternates its exposure by itself"),
    ],
)
def test_separate_takes_are_not_merged_as_cameras(tmp_path, capsys, first, second, reason):
    for name, cycle in (("a.mp4", first), ("b.mp4", second)):
        make_clip(tmp_path / name, [scene(*shot) for shot in cycle] * 6)
    assert hdrvideo("convert", "a.mp4", "b.mp4", "-o", "out.mp4") == 1
    message = capsys.readouterr().err
    assert reason in message and "{name}" in message
    assert names_in(tmp_path) == ["a.mp4", "b.mp4"]


@pytest.mark.parametrize(
    "line",
    ["shots -o a.jpg", "shots -o a.mp4", "shots --ev 0,2,4 -o a.exr", "shots/0.jpg shots/2.jpg -o a.jpg"],
)
def test_a_photo_bracket_is_sent_to_merge(tmp_path, capsys, line):
    (tmp_path / "shots").mkdir()
    for stops in (0, 2, 4):
        cv2.imwrite(f"shots/{stops}.jpg", scene(1, stops))
    assert hdrvideo("convert", *line.split()) == 1
    assert "`hdrvideo merge`" in capsys.readouterr().err


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_a_range_of_a_sequence_can_be_replaced_under_its_own_numbers(tmp_path, capsys):
    times = uneven(20)
    make_clip(tmp_path / "in.mp4", greys(20), times)
    command = ["expand", "in.mp4", "--backend", "cpu", "-o", "out/%02d.png"]
    part = [*command, "--start", f"{float(times[7])}", "--end", f"{float(times[11])}", "--exposure", "1"]
    assert hdrvideo(*command) == hdrvideo(*command[:-1], "bright/%02d.png", "--exposure", "1") == 0
    before, bright = contents("out"), contents("bright")
    capsys.readouterr()
    assert hdrvideo(*part) == 1
    assert "already has 20 frames" in (message := capsys.readouterr().err) and "--keep-numbers" in message
    assert hdrvideo(*part, "--keep-numbers") == 1
    assert "pass --overwrite to replace just those" in capsys.readouterr().err
    assert contents("out") == before
    assert hdrvideo(*part, "--keep-numbers", "--overwrite", "--segment", "0.1") == 0
    changed = [name for name, data in sorted(contents("out").items()) if data != before[name]]
    assert changed == ["07.png", "08.png", "09.png", "10.png"] and contents("out").keys() == before.keys()
    for name in changed:
        assert np.abs(1.0 * cv2.imread(f"out/{name}") - cv2.imread(f"bright/{name}")).max() <= 1
        Path("out", name).unlink()
    assert hdrvideo(*part, "--keep-numbers") == 0 and contents("out").keys() == bright.keys()
    assert hdrvideo(*part, "--overwrite") == 0 and len(contents("out")) == 4
    assert "replace all 20 frames" in capsys.readouterr().err


def test_a_job_in_segments_keeps_its_tags_and_takes_timecodes(tmp_path, capsys):
    command = [
        "expand",
        tagged(tmp_path / "in.mkv"),
        "--transfer",
        "sdr",
        "--segment",
        "0.4",
        "--backend",
        "cpu",
    ]
    assert hdrvideo(*command, "--start", "01:02:03:19", "--end", "00:00:01:15", "-o", "a.mp4") == 0
    assert len(times_of("a.mp4")) == 25 and open_source("a.mp4").tags.file == PRIVATE | PUBLIC
    assert summary("a.mp4")[:2] == (
        [(0, 0.6, "Two"), (0.6, pytest.approx(1, abs=0.002), "Three")],
        "01:02:03:19",
    )
    assert hdrvideo(*command, "--strip-metadata", "-o", "b.mov") == 0
    assert open_source("b.mov").tags.file == PUBLIC
    assert hdrvideo(*command, "--start", "00:00:00:25", "-o", "c.mp4") == 1
    assert "--start names no frame" in capsys.readouterr().err


def test_json_reports_a_job_and_a_batch(tmp_path, capsys):
    bracketed(tmp_path / "a.mp4", 12)
    assert hdrvideo("convert", "a.mp4", *KNOWN, "--json", "-o", "out.mp4") == 0
    facts = json.loads(capsys.readouterr().out)
    wanted = {"inputs": ["a.mp4"], "output": "out.mp4", "frames": 12, "width": 64, "rate": 25, "ev": [0, 3]}
    assert facts.items() >= wanted.items()
    assert hdrvideo("tonemap", "a.mp4", "gone.mp4", "--json", "-o", "{name}.mkv") == 1
    batch = json.loads(capsys.readouterr().out)
    assert [job["output"] for job in batch["written"]] == ["a.mkv"] and "no such file" in batch["failed"][
        "gone.mp4"
    ]


def test_the_library_converts_as_the_command_does(tmp_path):
    clip, seen = bracketed(tmp_path / "in.mp4", 20), []
    settings = {"profile": Profile.srgb(), "ev": [0, 3], "motion": "off", "codec": "ffv1", "backend": "cpu"}
    assert convert_clip(clip, "a.mkv", **settings, progress=lambda *counts: seen.append(counts)) == 20
    assert seen == [(done, 20) for done in range(1, 21)]
    assert hdrvideo("convert", clip, *KNOWN, *EXACT, "-o", "b.mkv") == 0
    assert_same_video("a.mkv", "b.mkv")
    with pytest.raises(HdrVideoError, match="already exists"):
        convert_clip(clip, "a.mkv", **settings)
    with pytest.raises(ZeroDivisionError):
        convert_clip(clip, "c.mkv", **settings, progress=lambda done, total: 1 / (done - 9))
    assert names_in(tmp_path) == ["a.mkv", "b.mkv", "in.mp4"]


def open_files():
    return [link.resolve() for link in Path("/proc/self/fd").iterdir() if link.exists()]


linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")


@linux_only
@pytest.mark.parametrize("output", ["a.mp4", "a.mkv", "a/%d.png"])
def test_no_open_file_is_renamed_or_deleted_as_windows_would_refuse(tmp_path, monkeypatch, output):
    refused = []

    def watch(name):
        call = getattr(os, name)

        def watched(*paths, **options):
            folder = Path("/proc/self/fd", str(options["dir_fd"])) if options.get("dir_fd") else Path()
            for path in ((folder / path).resolve() for path in paths):
                # On Windows the lock file is closed at once, and shutil opens no folders.
                held = (file for file in open_files() if file.is_file() and file.name != "hdrvideo.lock")
                refused.extend((name, file) for file in held if file.is_relative_to(path))
            return call(*paths, **options)

        monkeypatch.setattr(os, name, watched)

    clip = bracketed(tmp_path / "in.mkv", 20, sounds=["aac"])
    for name in ("rename", "replace", "unlink"):
        watch(name)
    for _ in range(2):
        write(Path(output), greys(20), Encoding(), live=True, overwrite=True)
    assert [number_of(frame.pixels) for frame in open_source(output).frames()] == list(range(20))
    assert hdrvideo("convert", clip, *KNOWN, "--segment", "0.3", "-o", output, "--overwrite") == 0
    with piped_in(clip.read_bytes()):
        assert hdrvideo("convert", "-", *KNOWN, "-o", output, "--overwrite") == 0
    with pytest.raises(ValueError, match="takes"):  # part-way, with a draft open
        write(Path(output), [*greys(60), shots(1, size=(8, 8))[0]], overwrite=True)
    assert refused == []


@linux_only
@pytest.mark.parametrize("output", ["out/a.mp4", "out/%d.png"])
def test_an_output_is_on_the_disk_before_its_pieces_go(tmp_path, monkeypatch, output):
    flushed, listed, unlink = set(), set(), os.unlink

    def fsync(descriptor):
        flushed.add(os.fstat(descriptor).st_ino)
        if (path := Path("/proc/self/fd", str(descriptor)).resolve()).is_dir():
            listed.update(path.iterdir())

    def checked_unlink(path, **options):
        if os.fspath(path).endswith("receipt.json"):
            files = [file for file in (tmp_path / "out").iterdir() if file.is_file()]
            checks.append(bool(files) and all(f.stat().st_ino in flushed and f in listed for f in files))
        unlink(path, **options)

    clip, checks = bracketed(tmp_path / "in.mp4", 12), []
    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(os, "unlink", checked_unlink)
    assert hdrvideo("convert", clip, *KNOWN, "--segment", "0.25", "-o", output) == 0
    assert checks == [True, True]
