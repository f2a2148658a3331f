"""`live` between other programs."""

import signal
import subprocess
import sys
from contextlib import ExitStack
from fractions import Fraction
from io import BytesIO
from types import SimpleNamespace

import av
import numpy as np
import pytest

from hdrvideo.capture import stream
from hdrvideo.capture.simulated.camera import Sensor
from hdrvideo.media.stills.radiance import read_radiance
from tests.capture.cameras import room
from tests.jobs.footage import hdrvideo, launch, wait_until
from tests.media.clips import names_in, piped_in

LIVE = ["live", "--no-window", "--backend=cpu", "--motion=off", "--no-denoise", "--profile=srgb"]
SIM = [*LIVE, "--camera=sim", "--resolution=96x54", "--rate=60", "--times=1/2000,1/250"]


def clip(times_s, frames, layout="yuv444p", rate=60):
    """Lossless Matroska of the room."""
    file, sensor = BytesIO(), Sensor()
    with av.open(file, "w", "matroska") as container:
        track = container.add_stream("ffv1", rate, width=96, height=54, pix_fmt=layout)
        for index in range(frames):
            picture = av.VideoFrame.from_ndarray(sensor.shoot(room(), times_s[index % len(times_s)]))
            picture.pts, picture.time_base = index, Fraction(1, rate)
            container.mux(track.encode(picture))
        container.mux(track.encode(None))
    return file.getvalue()


@pytest.fixture
def pipe_in(monkeypatch, tmp_path):
    """Gives a function that sends bytes to standard input."""
    monkeypatch.chdir(tmp_path)
    with ExitStack() as pipes:
        yield lambda data: pipes.enter_context(piped_in(data))


@pytest.mark.parametrize("layout", ["yuv444p", "gray", "gray16le", "gbrp12le"])
def test_a_short_clip_on_standard_input_is_merged_however_long_the_start_takes(pipe_in, tmp_path, layout):
    pipe_in(clip((0.0004, 0.0032), 90, layout))
    assert hdrvideo(*LIVE, "--camera", "-", "--ev", "0,3", "-o", "%03d.exr") == 0
    green, true = [read_radiance(file)[..., 1] for file in tmp_path.iterdir()], room()[..., 1] * 0.0004 / 0.95
    assert green
    for picture in green:
        assert np.median((picture / true)[(true > 0.005) & (true < 0.5)]) == pytest.approx(1, abs=0.1)


def test_a_stream_that_ends_too_soon_is_explained(pipe_in, tmp_path, capsys):
    pipe_in(clip((0.0004, 0.0032), 10))
    assert hdrvideo(*LIVE, "--camera", "-", "-o", "out.mp4") == 1
    assert "hdrvideo convert" in capsys.readouterr().err.splitlines()[-1]
    assert names_in(tmp_path) == []


def test_ordinary_video_is_pointed_to_expand(pipe_in, capsys):
    pipe_in(clip((0.003,), 60, rate=25))
    assert hdrvideo(*LIVE, "--camera", "-", "--frames", 1) == 0
    assert "hdrvideo expand" in capsys.readouterr().err


def test_a_stream_catches_up_after_a_wait_and_then_keeps_its_own_rate(pipe_in, monkeypatch):
    clock = SimpleNamespace(now_s=0.0)
    monkeypatch.setattr(stream, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    pipe_in(clip((0.003,), 100, rate=4))
    camera, read_s = stream.StreamCamera(), []
    monkeypatch.setattr(camera._stopped, "wait", lambda wait_s: setattr(clock, "now_s", clock.now_s + wait_s))
    clock.now_s = 2
    with pytest.raises(EOFError):
        while True:
            read_s.append((camera.read().time_s, clock.now_s))
    camera.close()
    stream_gaps_s, clock_gaps_s = np.diff(read_s, axis=0).T
    assert stream_gaps_s == pytest.approx(0.25)
    assert clock_gaps_s[:40] == pytest.approx(0.2)
    assert clock_gaps_s[-20:] == pytest.approx(0.25, rel=0.002)


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_a_stalled_input_does_not_keep_it_from_stopping(tmp_path):
    with launch(*LIVE, "--camera=-", "-o", tmp_path / "%03d.png", stdin=subprocess.PIPE) as process:
        try:
            process.stdin.buffer.write(clip((0.0004, 0.0032), 90))
            process.stdin.flush()
            wait_until(lambda: list(tmp_path.glob("*.png")) or process.poll())
            process.terminate()
            assert process.wait(60) == 128 + signal.SIGTERM
        finally:
            process.kill()


def test_standard_output_is_video_and_closing_it_ends_the_run_quietly():
    with launch(*SIM, "-o", "-", stdout=subprocess.PIPE) as process:
        try:
            with av.open(
                SimpleNamespace(read=process.stdout.buffer.read1), options={"probesize": "32"}
            ) as video:
                frame = next(video.decode(video=0))
            process.stdout.close()
            assert process.wait(60) == 0
            said = process.stderr.read()
        finally:
            process.kill()
    assert (frame.width, frame.color_trc) == (96, 1)
    assert said.splitlines()[-1].startswith("Bracketing")
