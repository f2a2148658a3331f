"""What ten times the frames cost `hdrvideo convert`, and what two workers gain. For Linux and macOS.

python benchmarks/scaling.py [--frames 300] [--size 1280x720] [--motion reject]
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

MEMORY_BAR, TIME_BAR = 1.15, 11
RATE = Fraction(30)
LOOP = 60  # frames, played over and over


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def shoot(clips: dict[Path, int], width: int, height: int) -> None:
    from hdrvideo.capture.simulated.camera import EXPOSURES_S, Sensor
    from hdrvideo.capture.simulated.scene import Scene
    from hdrvideo.frame import Frame
    from hdrvideo.media.encoding import Encoding
    from hdrvideo.media.sink import open_sink

    scene, sensor = Scene(width, height), Sensor()
    loop = [sensor.shoot(scene.radiance(float(n / RATE)), EXPOSURES_S[n % 2]) for n in range(LOOP)]
    for path, count in clips.items():
        with open_sink(path, Encoding(quality=23, preset="superfast"), rate=RATE) as sink:
            for number in range(count):
                sink.write(Frame(loop[number % LOOP], number / RATE))


def convert(clip: Path, *flags: str) -> Cost:
    """The whole command, with its start-up and calibration."""
    command = [sys.executable, "-m", "hdrvideo", "convert", str(clip), "--backend", "cpu", *flags]
    began = time.perf_counter()
    with subprocess.Popen([*command, "-o", clip.with_name("out.mp4"), "--overwrite"]) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("the conversion failed")
    return Cost(time.perf_counter() - began, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=300, help="in the shorter clip")
    parser.add_argument("--size", default="1280x720")
    parser.add_argument("--motion", default="reject")
    options = parser.parse_args()
    flags = "--motion", options.motion
    with tempfile.TemporaryDirectory() as folder:
        clips = {Path(folder, f"{count}.mp4"): count for count in (options.frames, 10 * options.frames)}
        # In another process, because a child's peak memory starts from that of its parent.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(shoot, clips, *map(int, options.size.split("x"))).result()
        for clip in clips:  # compile the kernels and solve the tables
            convert(clip, *flags, "--end", "0.2")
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
