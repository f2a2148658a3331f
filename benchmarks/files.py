"""Whole processes beside the `ffmpeg` on the PATH, with the same encoder settings; and start-up times.

python benchmarks/files.py [--frames 240] [--rounds 3]
"""

import argparse
import compileall
import statistics
import subprocess
import sys
import tempfile
import time
from fractions import Fraction
from pathlib import Path

import hdrvideo
from hdrvideo.bench.timing import footage
from hdrvideo.frame import Frame
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.sink import open_sink

HDRVIDEO = [str(Path(sys.executable).with_name("hdrvideo"))]
KNOWN = ["--ev", "0,3", "--profile", "srgb"]
X264 = ["-c:v", "libx264", "-preset", "veryfast", "-crf", "18", "-pix_fmt", "yuv420p"]
TO_SDR = (
    "zscale=t=linear:npl=100,format=gbrpf32le,zscale=p=bt709,tonemap=reinhard,zscale=t=bt709:m=bt709:r=tv"
)


def shoot(path: Path, size: tuple[int, int], count: int) -> None:
    frames = footage(size, (0, 3) * 15)
    with open_sink(path, Encoding(quality=20), rate=Fraction(30)) as sink:
        for number in range(count):
            sink.write(Frame(frames[number % len(frames)], Fraction(number, 30)))


def seconds(command: list[str], folder: Path) -> float:
    began = time.perf_counter()
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=240)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()

    compileall.compile_dir(Path(hdrvideo.__file__).parent, quiet=1)  # as pip does, and has for the peers

    def ours(*words: str) -> list[str]:
        return [*HDRVIDEO, *words, "--backend", "cpu", "--overwrite", "-o", "out.mp4"]

    def ffmpeg(*words: str) -> tuple[str, list[str]]:
        return "ffmpeg", ["ffmpeg", "-y", "-i", *words, *X264, "out.mp4"]

    imports = "imports", [sys.executable, "-c", "import numpy, numba, cv2, av"]
    races = {
        "convert, motion off": (ours("convert", "in.mp4", *KNOWN, "--motion", "off"), ffmpeg("in.mp4")),
        "convert, no flags (flow)": (ours("convert", "in.mp4"), ffmpeg("in.mp4")),
        "tonemap, HDR10 to SDR": (ours("tonemap", "hdr.mp4"), ffmpeg("hdr.mp4", "-vf", TO_SDR)),
        "--help": ([*HDRVIDEO, "--help"], imports),
        "small job": (ours("convert", "small.mp4", *KNOWN), imports),
        "small job, calibrating": (ours("convert", "small.mp4"), imports),
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shoot(folder / "in.mp4", (1920, 1080), options.frames)
        shoot(folder / "small.mp4", (320, 180), 12)
        seconds(
            [*HDRVIDEO, "convert", "in.mp4", *KNOWN, "--motion", "off", "--transfer", "pq", "-o", "hdr.mp4"],
            folder,
        )
        for label, (command, (peer, rival)) in races.items():
            seconds(
                [*command, *["--end", "0.5"] * ("in.mp4" in command)], folder
            )  # compiles, and fills the cache
            times = [(seconds(command, folder), seconds(rival, folder)) for _ in range(options.rounds)]
            mine, theirs = map(statistics.median, zip(*times, strict=True))
            print(
                f"{label:28}{mine:7.2f} s;  {peer} {theirs:.2f} s;  {mine / theirs:.2f} times as long",
                flush=True,
            )


if __name__ == "__main__":
    main()
