"""`hdrvideo merge` against a script of OpenCV's align, calibrate and merge: whole-process time and memory.

    python -m hdrvideo.bench.stack [--megapixels 20] [--shots 9] [--deep] [--tripod]

Both read the same hand-held stack and write Radiance .hdr. Ours is run with its kernels compiled, as
on any run but the first, and with no tables cached, as for any new stack. Needs a Unix.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path
from shutil import rmtree

import cv2
import numpy as np

from hdrvideo.bench.processes import HDRVIDEO, apart, cost_of

OPENCV = """
import sys, cv2, numpy as np
output, times, *paths = sys.argv[1:]
times = np.float32(times.split(","))
shots = [cv2.imread(path) for path in paths]
cv2.createAlignMTB(cut=False).process(shots, shots)
response = cv2.createCalibrateDebevec().process(shots, times)
cv2.imwrite(output, cv2.createMergeDebevec().process(shots, times, response))
"""
_SCENE_STOPS = 12
_SHAKE = 0.002  # of the width, and in radians


def shoot(folder: Path, megapixels: float, count: int, deep: bool, tripod: bool) -> list[Path]:
    """Shots a stop apart of a scene with detail at every scale."""
    rng = np.random.default_rng(0)
    height = round((megapixels * 1e6 / 1.5) ** 0.5)
    size = (height * 3 // 2, height)
    layers = (rng.standard_normal((2 * n, 3 * n), np.float32) / n**0.35 for n in (2, 8, 32, 128, 512))
    stops = np.add.reduce([cv2.resize(layer, size) for layer in layers])
    stops = _SCENE_STOPS * (stops - stops.max()) / np.ptp(stops)
    light = np.exp2(stops)[..., None] * cv2.resize(rng.uniform(0.5, 1, (20, 30, 3)).astype(np.float32), size)
    folder.mkdir()
    paths = [folder / f"{index}.{'tif' if deep else 'jpg'}" for index in range(count)]
    for index, path in enumerate(paths):
        turn, *shift = rng.normal(0, 0 if tripod else _SHAKE, 3)
        view = cv2.getRotationMatrix2D((size[0] / 2, size[1] / 2), np.degrees(turn), 1)
        view[:, 2] += np.array(shift) * size[0]
        seen = cv2.warpAffine(light, view, size, borderMode=cv2.BORDER_REFLECT) * 2**index
        seen += np.sqrt(seen / 20_000) * rng.standard_normal(seen.shape, np.float32)
        dtype = np.uint16 if deep else np.uint8
        cv2.imwrite(str(path), np.rint(np.iinfo(dtype).max * cv2.pow(seen.clip(0, 1), 1 / 2.2)).astype(dtype))
    return paths


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--megapixels", type=float, default=20)
    parser.add_argument("--shots", type=int, default=9)
    parser.add_argument("--deep", action="store_true", help="16-bit TIFF, which OpenCV reads as 8-bit")
    parser.add_argument("--tripod", action="store_true", help="no camera shake")
    options = parser.parse_args()
    times = ",".join(str(2**index) for index in range(options.shots))
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        os.environ["HDRVIDEO_CACHE"] = str(work / "cache")
        small, large = (
            apart(shoot, work / label, size, options.shots, options.deep, options.tripod)
            for label, size in (("small", 0.5), ("large", options.megapixels))
        )
        merge = (*HDRVIDEO, "merge", "--times", times, "-o")
        cost_of(*merge, work / "warm.hdr", *small)
        rmtree(work / "cache" / "tables")
        ours = cost_of(*merge, work / "ours.hdr", *large)
        theirs = cost_of(sys.executable, "-c", OPENCV, work / "theirs.hdr", times, *large)
    for label, (seconds, processor_s, megabytes) in (("hdrvideo", ours), ("OpenCV", theirs)):
        print(f"{label:9}{seconds:6.1f} s ({processor_s:.1f} s of processor time), {megabytes / 1000:.2f} GB")
    print(f"OpenCV takes {theirs[0] / ours[0]:.2f}x the time and {theirs[2] / ours[2]:.2f}x the memory")


if __name__ == "__main__":
    main()
