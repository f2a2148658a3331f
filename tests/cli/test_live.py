"""`live`, `play`, `demo`, `doctor` and `calibrate` from a camera, where there is no display."""

import json
import signal
import sys
from pathlib import Path

import av
import numpy as np
import pytest

from hdrvideo.calibration.profile import Profile
from hdrvideo.capture import devices
from hdrvideo.capture.camera import Device
from hdrvideo.capture.simulated import camera as simulated
from hdrvideo.capture.webcams import linux
from hdrvideo.media.stills.radiance import write_radiance
from tests.capture.cameras import camera
from tests.jobs.footage import hdrvideo, launch, wait_until
from tests.media.clips import decoded, names_in

SIM = ["live", "--camera=sim", "--resolution=96x54", "--rate=60", "--times=1/2000,1/250", "--profile=srgb"]

# Notes the time of each frame that has been handed to the encoder.
COUNTING = """
from hdrvideo.media.sink import Sink

def write(sink, frame, write=Sink.write):
    write(sink, frame)
    with open("times", "a") as file:
        print(float(frame.time), file=file)

Sink.write = write
"""

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere there is always a display")


@pytest.fixture(autouse=True)
def headless(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(linux, "DEVICE_FOLDER", tmp_path / "no devices")
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "XDG_RUNTIME_DIR"):
        monkeypatch.delenv(name, raising=False)


def written_s():
    return [float(word) for word in Path("times").read_text().split()] if Path("times").exists() else []


@pytest.mark.parametrize("name", ["out.mp4", "out.mkv"])
def test_a_recording_survives_kill_9(name):
    with launch(*SIM, "--no-window", "-o", name, before=COUNTING) as process:
        try:
            wait_until(lambda: max(written_s(), default=0) > 2.5 and len(written_s()) > 60)
        finally:
            process.kill()
    with av.open(name) as container:
        kept = sum(1 for _ in container.decode(video=0))
    times_s = written_s()
    assert kept >= sum(time_s < times_s[-2] - 1 for time_s in times_s) > 0


def test_ctrl_c_completes_the_recording():
    with launch(*SIM, "--no-window", "-o", "out.mp4", before=COUNTING) as process:
        try:
            wait_until(written_s)
            process.send_signal(signal.SIGINT)
            said = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 128 + signal.SIGINT
    assert f"Wrote out.mp4: {len(written_s())} frame" in said
    assert len(decoded("out.mp4")) == len(written_s())
    assert "Traceback" not in said


def test_with_no_display_live_records_hdr10_and_says_so(capsys):
    assert hdrvideo(*SIM, "--frames", 5, "--transfer", "pq", "-o", "out.mp4") == 0
    assert "without a window" in capsys.readouterr().err
    assert [frame.color_trc for frame in decoded("out.mp4")] == [16] * 5


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (SIM, "no display"),
        (["live", "--no-window", "-o", "out.mp4"], "no camera was found"),
        ([*SIM, "--resolution", "big"], "--resolution"),
        ([*SIM, "--resolution", "4x4"], "--resolution"),
        ([*SIM, "--frames", "0"], "--frames"),
        ([*SIM, "--times", "1/100"], "--times"),
        ([*SIM, "--mains-hz", "55"], "--mains-hz"),
        ([*SIM, "--no-window", "--motion", "blur"], "--motion"),
        ([*SIM, "-o", "in.exr"], "--overwrite"),
        ([*SIM, "--ev", "0,3"], "leave one out"),
        ([*SIM, "--raw"], "--raw needs a file"),
        ([*SIM, "--no-window", "--raw", "-o", "%d.exr"], "--raw records the camera's own"),
        (
            [*SIM, "--no-window", "--raw", "--transfer", "pq", "-o", "out.mp4"],
            "--raw records the camera's own",
        ),
        ([*SIM, "--no-window", "--camera", "-"], "no other camera"),
        ([*SIM, "--json", "-o", "-"], "--json"),
        (["play", "in.exr"], "no display"),
        (["play", "absent.mp4"], "absent.mp4"),
        (["play", "in.exr", "--expand"], "HDR already"),
        (["play", "in.exr", "--peak", "600"], "--expand"),
        (["play", "in.exr", "--profile", "srgb"], "--profile"),
        (["calibrate", "sim", "--ev", "0,3", "-o", "out.json"], "--ev"),
        (["calibrate", "7", "-o", "out.json"], "no camera at"),
    ],
)
def test_refusals(tmp_path, capsys, words, said):
    write_radiance("in.exr", np.ones((4, 4, 3), np.float32))
    assert hdrvideo(*words) == 1
    assert said in capsys.readouterr().err.splitlines()[-1]
    assert names_in(tmp_path) == ["in.exr"]


def test_a_raw_recording_is_merged_by_the_command_that_live_suggests(capsys):
    assert hdrvideo(*SIM, "--no-window", "--raw", "--frames", 24, "--json", "-o", "raw.mkv") == 0
    output, said = capsys.readouterr()
    assert json.loads(output)["frames_recorded"] == 24
    words = said.partition("To merge it: hdrvideo ")[2].splitlines()[0].replace("OUT", "out.mp4").split()
    assert hdrvideo(*words, "--profile", "srgb", "--motion", "off") == 0
    means = [frame.to_ndarray(format="gray").mean() for frame in decoded("out.mp4")]
    assert len(means) == 24
    assert np.ptp(means[4:]) < 5


def test_calibrate_takes_a_camera(monkeypatch):
    monkeypatch.setattr(simulated, "demo_camera", lambda settings: camera())
    assert hdrvideo("calibrate", "sim", "-o", "camera.json") == 0
    codes = np.arange(40, 240, dtype=np.uint8)[:, None].repeat(3, axis=1)
    assert np.std(np.log2(Profile.load("camera.json").light(codes) / Profile.srgb().light(codes))) < 0.1


def test_doctor_names_each_problem_and_its_cure(monkeypatch, capsys, tmp_path):
    found = [
        Device("/dev/video0", "Good", (0.0001, 0.5)),
        Device("/dev/video2", "Fixed"),
        Device("/dev/video4", "unknown", problem="no permission. Join the video group"),
    ]
    monkeypatch.setattr(devices, "list_cameras", lambda: found)
    monkeypatch.setattr(av, "codecs_available", av.codecs_available - {"libx265"})
    (tmp_path / "file").touch()
    monkeypatch.setenv("HDRVIDEO_CACHE", str(tmp_path / "file" / "cache"))
    assert hdrvideo("doctor") == 0
    report = capsys.readouterr().out
    for words in ("1/10000 to 0.5 s", "cannot be set", "video group", "hevc missing", "Set HDRVIDEO_CACHE"):
        assert words in report
