"""What ten times the frames cost `hdrvideo convert`, and what two workers gain. For Linux and macOS.

python -m hdrvideo.bench.scaling [--frames 300] [--size 1280x720] [--motion flow]
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

from hdrvideo.bench.processes import HDRVIDEO, Cost, apart, cost_of, write_footage

MEMORY_BAR, TIME_BAR = 1.15, 11


def convert(clip: Path, *flags: str) -> Cost:
    """The whole command, with its start-up and calibration."""
    output = clip.with_name("out.mp4")
    return cost_of(*HDRVIDEO, "convert", clip, "--backend", "cpu", *flags, "-o", output, "--overwrite")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=300, help="in the shorter clip")
    parser.add_argument("--size", default="1280x720")
    parser.add_argument("--motion", default="flow")
    options = parser.parse_args()
    flags = "--motion", options.motion
    with tempfile.TemporaryDirectory() as folder:
        clips = {Path(folder, f"{count}.mp4"): count for count in (options.frames, 10 * options.frames)}
        for clip, count in clips.items():
            apart(write_footage, clip, tuple(map(int, options.size.split("x"))), count)
            convert(clip, *flags, "--end", "0.2")  # compiles the kernels and solves the tables
        short, long = (convert(clip, *flags) for clip in clips)
        shared = convert(max(clips, key=clips.__getitem__), *flags, "--workers", "2")
    memory_ratio, time_ratio = long.megabytes / short.megabytes, long.seconds / short.seconds
    print(f"{options.size}, --motion {options.motion}, {os.cpu_count()} cores")
    for count, cost in zip(clips.values(), (short, long), strict=True):
        print(f"{count:6} frames: {cost.seconds:6.1f} s, {cost.megabytes:4.0f} MB")
    print(f"memory: {memory_ratio:.2f} times (bar: {MEMORY_BAR})")
    print(f"time: {time_ratio:.2f} times (bar: {TIME_BAR})")
    print(f"--workers 2: {shared.seconds:.1f} s, {long.seconds / shared.seconds:.2f} times as fast")
    sys.exit(memory_ratio > MEMORY_BAR or time_ratio > TIME_BAR)


if __name__ == "__main__":
    main()
