"""A long live run on the simulated camera, to show whether memory or delay grows.

    python -m hdrvideo.bench.soak [--seconds 600] [--size 1280x720] [--motion flow] [--no-recording]

It records H.264 to a temporary folder. Memory is the resident set, so this needs Linux.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hdrvideo.capture.camera import CaptureSettings
from hdrvideo.compute import Kernel
from hdrvideo.jobs.live.session import Live, LiveSettings, open_live
from hdrvideo.stages.composite import Compositing

STRETCHES = 10


class Stretch(NamedTuple):
    frames_in: int
    frames_out: int
    median_ms: float
    percentile_99_ms: float
    memory_mb: float
    stolen_percent: float


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def stolen_s() -> float:
    """The time, on each core, that a virtual machine's host has given to others."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK") / (os.cpu_count() or 1)


def run_stretch(live: Live, seconds: float) -> Stretch:
    frames_in, end_s = live.frames_in, time.monotonic() + seconds
    delays_ms: list[float] = []
    stolen_before_s = stolen_s()
    while time.monotonic() < end_s or not delays_ms:
        if live.step():
            delays_ms.append(1000 * live.delay_s)
    median_ms, slow_ms = np.percentile(delays_ms, (50, 99))
    stolen = 100 * (stolen_s() - stolen_before_s) / seconds
    return Stretch(live.frames_in - frames_in, len(delays_ms), median_ms, slow_ms, resident_mb(), stolen)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--size", default="1280x720")
    parser.add_argument("--motion", default="flow")
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--no-recording", action="store_true")
    options = parser.parse_args()
    width, height = map(int, options.size.split("x"))
    stretches = []
    with tempfile.TemporaryDirectory() as folder, Kernel(options.backend) as kernel:
        settings = LiveSettings(
            capture=CaptureSettings(width=width, height=height),
            compositing=Compositing(motion=options.motion, denoise=True),
            output=None if options.no_recording else Path(folder, "soak.mp4"),
        )
        with open_live(kernel, ["sim"], settings) as live:
            while not live.frames_out:
                live.step()
            print(f"{live.feed.mode}, motion {options.motion}, {kernel}\n")
            print("| until, s | in | out | delay, ms | 99th percentile, ms | memory, MB | stolen, % |")
            print("|---|---|---|---|---|---|---|")
            for number in range(1, STRETCHES + 1):
                stretches.append(run_stretch(live, options.seconds / STRETCHES))
                figures = (options.seconds * number / STRETCHES, *stretches[-1])
                print("|", " | ".join(f"{figure:.0f}" for figure in figures), "|", flush=True)
            left_out = live.recorder.left_out if live.recorder else 0
    first, last = stretches[1], stretches[-1]  # buffers are still filling during the very first
    print(
        f"\nFrom the second stretch to the last: memory {last.memory_mb - first.memory_mb:+.1f} MB, "
        f"delay {last.median_ms - first.median_ms:+.1f} ms. Left out of the recording: {left_out} frames."
    )


if __name__ == "__main__":
    main()
