"""Small bracketed clips, and ways to run the command line on them."""

import os
import subprocess
import sys
import time
from fractions import Fraction

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.cli import main
from tests.media.clips import decoded, make_clip, steady

KNOWN = ["--ev", "0,3", "--profile", "srgb", "--motion", "off", "--backend", "cpu"]
EXACT = [
    "--codec",
    "ffv1",
]  # holds 8-bit RGB exactly, so outputs can be compared as they were before encoding


def shots(count, ev=(0, 3), cuts=(), dropped=(), size=(48, 64)):
    """A noisy pan under light that keeps changing, so that any forgotten history shows."""
    rng, profile = np.random.default_rng(0), Profile.srgb()
    y, x = np.indices(size)[..., None]
    frames = []
    for number in range(count + len(dropped)):
        scene = sum(number >= cut for cut in cuts)
        stops = 2 * np.sin((x + number) / (7 + 4 * scene) + np.arange(3) / 3) * np.cos(y / 9 + 2 * scene)
        light = 2 ** (stops - 5 + np.sin(number / 15) - 1.5 * (scene % 2) + ev[number % len(ev)])
        if number not in dropped:
            codes = 255 * profile.codes(light) + rng.normal(0, 1, light.shape)
            frames.append(codes.round().clip(0, 255).astype(np.uint8))
    return frames


def bracketed(path, count=60, times=None, *, sounds=(), beep_at=0, **scene):
    times = times or steady(count)
    return make_clip(
        path, shots(len(times), **scene), times, options={"crf": "10"}, sounds=sounds, beep_at=beep_at
    )


def halting(count):
    """Times whose average rate is far from the truth in places: quick, then slow, with one long gap."""
    steps = [10] * (count // 2) + [150] * (count - 1 - count // 2)
    steps[3 * count // 4] = 7000
    return [Fraction(int(milliseconds), 1000) for milliseconds in np.cumsum([0, *steps])]


def hdrvideo(*words):
    """Run a command in this process, and return its exit status."""
    try:
        main([str(word) for word in words])
    except SystemExit as stop:
        return stop.code or 0
    return 0


def launch(*words, before="", **options):
    """Start a command in a process of its own, after the Python statements `before`."""
    code = f"{before}\nfrom hdrvideo.cli import main\nmain()"
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(os.fspath, words)], stderr=subprocess.PIPE, text=True, **options
    )


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def assert_same_video(path, expected):
    ours, theirs = decoded(path), decoded(expected)
    assert [f.pts * f.time_base for f in ours] == [f.pts * f.time_base for f in theirs]
    pictures = [np.array([f.to_ndarray(format="rgb24") for f in frames], int) for frames in (ours, theirs)]
    assert np.abs(pictures[0] - pictures[1]).max() <= 1
