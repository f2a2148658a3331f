"""Whole processes beside the `ffmpeg` on the PATH, with the same encoder settings; and start-up times.

python -m hdrvideo.bench.files [--frames 240] [--rounds 3]
"""

import argparse
import compileall
import statistics
import sys
import tempfile
from pathlib import Path

import hdrvideo
from hdrvideo.bench.processes import HDRVIDEO, cost_of, write_footage

KNOWN = ["--ev", "0,3", "--profile", "srgb"]
PLAIN = ["--motion", "off", "--no-denoise"]
X264 = ["-c:v", "libx264", "-preset", "veryfast", "-crf", "18", "-pix_fmt", "yuv420p"]
TO_SDR = (
    "zscale=t=linear:npl=100,format=gbrpf32le,zscale=p=bt709,tonemap=reinhard,zscale=t=bt709:m=bt709:r=tv"
)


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
        "convert, plain merge": (ours("convert", "in.mp4", *KNOWN, *PLAIN), ffmpeg("in.mp4")),
        "convert, no flags": (ours("convert", "in.mp4"), ffmpeg("in.mp4")),
        "tonemap, HDR10 to SDR": (ours("tonemap", "hdr.mp4"), ffmpeg("hdr.mp4", "-vf", TO_SDR)),
        "--help": ([*HDRVIDEO, "--help"], imports),
        "small job": (ours("convert", "small.mp4", *KNOWN), imports),
        "small job, calibrating": (ours("convert", "small.mp4"), imports),
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_footage(folder / "in.mp4", (1920, 1080), options.frames)
        write_footage(folder / "small.mp4", (320, 180), 12)
        cost_of(
            *HDRVIDEO, "convert", "in.mp4", *KNOWN, *PLAIN, "--transfer", "pq", "-o", "hdr.mp4", folder=folder
        )
        for label, (command, (peer, rival)) in races.items():
            cost_of(*command, *["--end", "0.5"] * ("in.mp4" in command), folder=folder)  # fills the caches
            times = [
                [cost_of(*c, folder=folder).seconds for c in (command, rival)] for _ in range(options.rounds)
            ]
            mine, theirs = map(statistics.median, zip(*times, strict=True))
            print(
                f"{label:28}{mine:7.2f} s;  {peer} {theirs:.2f} s;  {mine / theirs:.2f} times as long",
                flush=True,
            )


if __name__ == "__main__":
    main()
