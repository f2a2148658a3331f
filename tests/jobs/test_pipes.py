"""The file commands in pipelines, with Debian's ffmpeg on the other ends."""

import json
import os
import signal
import subprocess
from subprocess import PIPE

import numpy as np
import pytest

from tests.jobs.footage import EXACT, KNOWN, assert_same_video, bracketed, hdrvideo, launch, shots, wait_until
from tests.media.clips import (
    decoded,
    greys,
    make_clip,
    names_in,
    piped_in,
    piped_out,
    program,
    sound_of,
    steady,
    times_of,
)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_ffmpeg_on_both_sides_gets_every_frame_steady_and_with_its_sound(tmp_path):
    noise = np.random.default_rng(1).normal(0, 1, (90, 96, 128, 3))
    base = (
        np.linspace(0.002, 0.9, 128)[None, :, None] ** 2
        * (1 + 0.3 * np.sin(np.arange(96) / 5))[:, None, None]
    )
    frames = [
        (255 * (base * 8 ** (n % 2)) ** (1 / 2.2) + noise[n]).round().clip(0, 255).astype(np.uint8)
        for n in range(90)
    ]
    clip = make_clip(tmp_path / "in.mp4", frames, options={"crf": "8"}, sounds=["aac"], beep_at=2)
    ffmpeg = [program("ffmpeg"), "-v", "warning"]
    with (
        subprocess.Popen([*ffmpeg, "-i", clip, "-c", "copy", "-f", "mpegts", "-"], stdout=PIPE) as sender,
        launch("convert", "-", "-o", "-", "--backend", "cpu", stdin=sender.stdout, stdout=PIPE) as ours,
    ):
        receiver = subprocess.run(
            [*ffmpeg, "-i", "-", "-c:v", "ffv1", "-c:a", "copy", "out.mkv"], stdin=ours.stdout, stderr=PIPE
        )
        messages = ours.stderr.read()
    assert (sender.returncode, ours.returncode, receiver.returncode, receiver.stderr) == (0, 0, 0, b""), (
        messages
    )
    result, times = decoded("out.mkv"), times_of("out.mkv")
    assert [time - times[0] for time in times] == steady(90)
    assert (result[0].color_primaries, result[0].color_trc, result[0].colorspace) == (1, 1, 1)
    means = [frame.to_ndarray(format="gray").mean() for frame in result]
    assert np.abs(np.diff(means)).max() < 1 and 60 < means[0] < 200
    lag = sound_of("out.mkv")[1] - float(times[0]) - 2
    assert abs(lag) < 0.021  # the second ffmpeg rounds to whole frames


@pytest.mark.parametrize("words", [["convert", *KNOWN], ["expand", "--transfer", "sdr"], ["tonemap"]])
@pytest.mark.parametrize("times", [[], ["--start", "1", "--end", "1.6"]])
def test_a_pipe_gives_what_a_file_does(tmp_path, words, times):
    clip, flags = bracketed(tmp_path / "in.mkv", 50), [*words, *times, *EXACT, "--backend", "cpu"]
    assert hdrvideo(*flags, clip, "-o", "file.mkv") == 0
    with piped_in(clip.read_bytes()), piped_out(tmp_path / "pipe.mkv"):
        assert hdrvideo(*flags, "-", "-o", "-") == 0
    assert_same_video("pipe.mkv", "file.mkv")
    assert names_in(tmp_path) == ["file.mkv", "in.mkv", "pipe.mkv"]


def test_a_stream_that_opens_on_black_becomes_numbered_frames(tmp_path, capsys):
    pictures = [np.zeros((48, 64, 3), np.uint8)] * 40 + shots(40)
    with piped_in(make_clip(tmp_path / "in.mkv", pictures, options={"crf": "10"}).read_bytes()):
        assert hdrvideo("convert", "-", *KNOWN[2:], "--json", "-o", "out/%d.png") == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["frames"] == len(names_in(tmp_path / "out")) == 80
    assert facts["ev"] == pytest.approx([0, 3], abs=0.15)


def test_a_closed_pipe_ends_the_run_quietly(tmp_path):
    clip = bracketed(tmp_path / "in.mkv", 150)
    with launch("convert", clip, *KNOWN, *EXACT, "--quiet", "-o", "-", stdout=PIPE) as ours:
        os.read(ours.stdout.fileno(), 100)
        ours.stdout.close()
        assert (ours.stderr.read(), ours.wait()) == ("", 0)


def test_a_signal_ends_the_wait_for_a_reader(tmp_path):
    clip = bracketed(tmp_path / "in.mkv", 150)
    with launch("convert", clip, *KNOWN, *EXACT, "-o", "-", stdout=PIPE) as ours:
        os.read(ours.stdout.fileno(), 100)
        with pytest.raises(subprocess.TimeoutExpired):
            ours.wait(1)
        ours.terminate()
        assert ours.wait(60) == 128 + signal.SIGTERM


def test_a_signal_ends_the_wait_for_a_sender_and_keeps_what_came(tmp_path):
    clip = bracketed(tmp_path / "in.mkv", 100)
    with launch("convert", "-", *KNOWN, *EXACT, "-o", "out.mkv", stdin=PIPE) as ours:
        ours.stdin.buffer.write(clip.read_bytes())
        ours.stdin.flush()
        wait_until(lambda: (path := tmp_path / "out.mkv").exists() and path.stat().st_size > 100_000)
        ours.terminate()
        assert ours.wait(60) == 128 + signal.SIGTERM
        assert "kept in out.mkv" in ours.stderr.read()
    times = times_of("out.mkv")
    assert len(times) > 10 and times == steady(len(times))
    assert names_in(tmp_path) == ["in.mkv", "out.mkv"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("- -o a.mp4 --resume", "--resume does not apply to a pipe"),
        ("in.mp4 -o - --workers 2", "--workers does not apply to a pipe"),
        ("in.mp4 -o - --segment 5", "--segment does not apply to a pipe"),
        ("in.mp4 -o - --json", "--json needs standard output"),
        ("- in.mp4 -o a.mp4", "the only input"),
        ("- -o {name}.mp4", "no name"),
        ("- -o a.mp4 --start 00:00:01:00", "not a timecode"),
        ("- -o a.mp4", "standard input does not alternate"),
    ],
)
def test_what_a_pipe_cannot_do_is_refused(tmp_path, capsys, line, cause):
    with piped_in(make_clip(tmp_path / "in.mp4", greys(1) * 40).read_bytes()):
        assert hdrvideo("convert", *line.split()) == 1
    assert cause in capsys.readouterr().err
    assert names_in(tmp_path) == ["in.mp4"]


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="there are no pseudo-terminals")
def test_a_terminal_is_no_pipe(tmp_path, monkeypatch, capsys):
    clip, ends = bracketed(tmp_path / "in.mp4", 10), os.openpty()
    with os.fdopen(ends[0]), os.fdopen(ends[1], "w") as terminal, monkeypatch.context() as patch:
        patch.setattr("sys.stdin", terminal)
        patch.setattr("sys.stdout", terminal)
        assert hdrvideo("expand", "-", "-o", "a.mp4") == hdrvideo("expand", clip, "-o", "-") == 1
    messages = capsys.readouterr().err
    assert "nothing is piped" in messages and "ffplay -" in messages
