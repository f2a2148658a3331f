"""Segments, time ranges and --resume, through the command line."""

import json
import os
import shutil
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrvideo.calibration.profile import Profile
from hdrvideo.cli.values import parse_clock
from hdrvideo.errors import SettingError
from hdrvideo.jobs.long.job import Job
from hdrvideo.jobs.long.workspace import open_workspace
from hdrvideo.media.sink import Sink
from tests.jobs.footage import EXACT, KNOWN, assert_same_video, bracketed, halting, hdrvideo
from tests.media.clips import decoded, names_in, sound_of, times_of

QUICK = [*KNOWN, *EXACT, "--adaptation", "0.1"]
PIECES = ["--segment", "0.5"]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return bracketed(
        tmp_path_factory.mktemp("clip") / "in.mp4", 75, sounds=["aac"], beep_at=Fraction(198, 100)
    )


@pytest.fixture(scope="module")
def whole(original):
    assert hdrvideo("convert", original, *QUICK, "-o", original.with_name("whole.mkv")) == 0
    return original.with_name("whole.mkv")


@pytest.fixture
def clip(original, tmp_path):
    return Path(shutil.copy(original, tmp_path))


def stop_at(seconds, *words):
    """Press Ctrl-C when a frame that late is written."""
    write = Sink.write

    def interrupted(sink, frame):
        if frame.time >= seconds:
            raise KeyboardInterrupt
        write(sink, frame)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Sink, "write", interrupted)
        assert hdrvideo(*words) == 130


def sound_packets(path):
    with av.open(str(path)) as container:
        return [(packet.pts, bytes(packet)) for packet in container.demux(audio=0)]


def test_segments_leave_no_seam_in_picture_or_sound(clip, whole, tmp_path, capsys):
    assert hdrvideo("convert", clip, *QUICK, *PIECES, "-o", tmp_path / "out.mkv") == 0
    assert_same_video(tmp_path / "out.mkv", whole)
    assert sound_packets(tmp_path / "out.mkv") == sound_packets(whole)
    assert names_in(tmp_path) == ["in.mp4", "out.mkv"]
    assert capsys.readouterr().err.count("Back end") == 1


@pytest.mark.parametrize("encoding", [[], ["--transfer", "pq"]], ids=["h264", "hevc"])
def test_uneven_times_survive_empty_and_tiny_segments(tmp_path, encoding):
    clip = bracketed(tmp_path / "in.mp4", times=halting(24))
    assert hdrvideo("convert", clip, *KNOWN, *encoding, "--segment", "0.4", "-o", tmp_path / "out.mp4") == 0
    assert times_of(tmp_path / "out.mp4") == halting(24)


def test_a_range_is_that_part_of_the_whole(clip, whole, tmp_path):
    out = tmp_path / "out.mkv"
    assert hdrvideo("convert", clip, *QUICK, *PIECES, "--start", "1.6", "--end", "0:02.4", "-o", out) == 0
    assert times_of(out) == [Fraction(number, 25) for number in range(20)]
    for ours, theirs in zip(decoded(out), decoded(whole)[40:60], strict=True):
        assert (
            np.abs(ours.to_ndarray(format="rgb24").astype(int) - theirs.to_ndarray(format="rgb24")).max() <= 1
        )
    assert sound_of(out)[1:] == pytest.approx((0.38, 0.8), abs=0.025)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--start", "9"], "--start is past the end"),
        (["--start", "0.01", "--end", "0.02"], "no frames at those times"),
        (["--start", "2", "--end", "1"], "--end must be after"),
        (["--end", "0"], "--end must be after"),
        (["--start", "nan"], "--start must be seconds"),
        (["--segment", "0"], "--segment must be at least"),
        (["--workers", "0"], "--workers must be from"),
        (["--workers", "2", "--scheduler", "tcp://127.0.0.1:8786"], "leave out either"),
    ],
)
def test_bad_flags_leave_nothing(clip, tmp_path, capsys, flags, cause):
    assert hdrvideo("convert", clip, *KNOWN, *flags, "-o", tmp_path / "new" / "out.mp4") == 1
    assert cause in capsys.readouterr().err
    assert names_in(tmp_path) == ["in.mp4"]


@given(st.integers(0, 99), st.integers(0, 59), st.integers(0, 59_999))
def test_times_are_read_exactly(hours, minutes, milliseconds):
    text = f"{hours}:{minutes:02d}:{milliseconds // 1000:02d}.{milliseconds % 1000:03d}"
    assert parse_clock("start", text) == 3600 * hours + 60 * minutes + Fraction(milliseconds, 1000)


@given(st.text("0123456789:.-e/ ²", max_size=12))
def test_any_other_time_is_refused(text):
    try:
        assert parse_clock("start", text) >= 0
    except SettingError as error:
        assert error.setting == "start"


def test_resume_renders_only_what_is_missing_or_damaged(clip, whole, tmp_path, capsys):
    words = ["convert", clip, *QUICK, *PIECES, "-o", tmp_path / "out.mkv"]
    work = tmp_path / "out.mkv.unfinished"
    stop_at(2.2, *words)
    assert f"kept in {work}" in capsys.readouterr().err
    assert names_in(tmp_path) == ["in.mp4", work.name]
    os.truncate(work / "segment-0001" / "video.mkv", 100)
    assert hdrvideo(*words) == 1
    assert "--resume" in capsys.readouterr().err
    assert hdrvideo(*words, "--resume") == 0
    assert "3 of 6 segments done" in capsys.readouterr().err
    assert_same_video(tmp_path / "out.mkv", whole)
    assert sound_packets(tmp_path / "out.mkv") == sound_packets(whole)
    assert names_in(tmp_path) == ["in.mp4", "out.mkv"]


def test_resume_keeps_the_calibration(clip, tmp_path, monkeypatch):
    words = ["convert", clip, *EXACT, *PIECES, "--motion", "off", "--backend", "cpu"]
    assert hdrvideo(*words, "-o", tmp_path / "whole.mkv", "--save-profile", tmp_path / "whole.json") == 0
    words += ["-o", tmp_path / "out.mkv", "--save-profile", tmp_path / "out.json"]
    stop_at(1.2, *words)
    monkeypatch.delattr("hdrvideo.calibration.calibrate.calibrate")
    assert hdrvideo(*words, "--resume") == 0
    assert_same_video(tmp_path / "out.mkv", tmp_path / "whole.mkv")
    assert Profile.load(tmp_path / "out.json") == Profile.load(tmp_path / "whole.json")


def test_resume_notices_a_change_and_keeps_the_work(clip, tmp_path, capsys):
    Profile.srgb().save(profile := tmp_path / "camera.json")
    words = ["convert", clip, *QUICK, *PIECES, "--profile", profile, "-o", tmp_path / "out.mkv"]
    stop_at(1.2, *words)
    kept = names_in(tmp_path / "out.mkv.unfinished")

    def refusal(*flags):
        assert hdrvideo(*words, *flags, "--resume") == 1
        assert names_in(tmp_path / "out.mkv.unfinished") == kept
        return capsys.readouterr().err

    assert "--key has changed" in refusal("--key", "0.3")
    assert "--ev has changed" in refusal("--ev", "0,2", "--overwrite")
    assert "the time range has changed" in refusal("--end", "2")
    Profile.gamma().save(profile)
    assert "--profile has changed" in refusal()
    bracketed(clip, 75, cuts=[9])
    assert "the input has changed" in refusal()
    for damage in ("[", "[]", json.dumps({"segments": 10**9, "facts": {}})):
        (tmp_path / "out.mkv.unfinished" / "job.json").write_text(damage)
        assert "job.json is damaged" in refusal()
    assert hdrvideo(*words, "--overwrite") == 0
    assert names_in(tmp_path) == ["camera.json", "in.mp4", "out.mkv"]


def test_a_sequence_resumes_even_while_it_is_being_moved_into_place(clip, tmp_path, monkeypatch):
    words = ["convert", clip, *KNOWN, "--end", "1.2"]
    assert hdrvideo(*words, "-o", tmp_path / "whole" / "%03d.pfm") == 0
    words += [*PIECES, "-o", tmp_path / "out" / "%03d.pfm", "--resume"]
    stop_at(0.9, *words)
    assert names_in(tmp_path / "out") == ["%03d.pfm.unfinished"]
    replace = Path.replace

    def interrupted(path, target):
        if target == tmp_path / "out" / "014.pfm":
            raise KeyboardInterrupt
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", interrupted)
        assert hdrvideo(*words) == 130
    assert hdrvideo(*words) == 0
    assert names_in(tmp_path / "out") == [f"{number:03d}.pfm" for number in range(30)]
    assert all(
        file.read_bytes() == (tmp_path / "whole" / file.name).read_bytes()
        for file in (tmp_path / "out").iterdir()
    )


def test_a_file_that_appears_during_the_job_is_not_replaced(clip, tmp_path, monkeypatch, capsys):
    out, write = tmp_path / "out.mp4", Sink.write
    monkeypatch.setattr(Sink, "write", lambda sink, frame: (out.write_text("precious"), write(sink, frame)))
    assert hdrvideo("convert", clip, *KNOWN, "--end", "0.2", "-o", out) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert out.read_text() == "precious"


def test_two_runs_never_share_an_output(clip, tmp_path, capsys):
    with open_workspace(Job(inputs=(clip,), output=tmp_path / "out.mp4")) as work:
        assert hdrvideo("convert", clip, *KNOWN, "-o", tmp_path / "out.mp4", "--overwrite") == 1
        assert "another hdrvideo is writing it" in capsys.readouterr().err
        assert work.running.exists()


def test_a_folder_of_the_users_is_never_taken_for_work(clip, tmp_path, capsys):
    (tmp_path / "out.mp4.unfinished" / "notes").mkdir(parents=True)
    assert hdrvideo("convert", clip, *KNOWN, "-o", tmp_path / "out.mp4", "--overwrite") == 1
    assert "is in the way" in capsys.readouterr().err
    assert names_in(tmp_path / "out.mp4.unfinished") == ["notes"]
