"""What others offer for the same work."""

import shutil
import subprocess
from collections.abc import Callable, Sequence
from functools import partial

import cv2
import numpy as np

from hdrvideo.bench.timing import Peer, Work
from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.estimator import merge_directly
from hdrvideo.colour.primaries import REC709, xyz_from_rgb
from hdrvideo.compute.threads import serial

cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_ERROR)  # its HDR code warns about its own style


def opencv_merge(frames: Sequence[np.ndarray], ev: Sequence[float]) -> Peer:
    return Peer("OpenCV MergeDebevec", partial(_merging, frames[: len(ev)], ev))


def opencv_tonemap(radiance: np.ndarray, eight_bit: bool) -> Peer:
    return Peer("OpenCV TonemapReinhard", partial(_tone_mapping, radiance, eight_bit))


def opencv_both(frames: Sequence[np.ndarray], ev: Sequence[float]) -> Peer:
    return Peer("OpenCV, both", partial(_both, frames[: len(ev)], ev))


def opencv_fusion(frames: Sequence[np.ndarray], ev: Sequence[float]) -> Peer:
    return Peer("OpenCV MergeMertens", partial(_fusing, frames[: len(ev)]))


def pfstmo_local(radiance: np.ndarray) -> Peer | None:
    """If it is installed. It is a program, so its time includes starting it and two pipes."""
    program = shutil.which("pfstmo_reinhard02")
    return Peer("pfstmo_reinhard02 --scales", partial(_piping, program, radiance)) if program else None


def direct_solve(frames: Sequence[np.ndarray], ev: Sequence[float], threaded: bool) -> Peer:
    return Peer("direct solve", partial(_solving, frames[: len(ev)], ev, threaded))


def _merging(frames: Sequence[np.ndarray], ev: Sequence[float]) -> Callable[[], np.ndarray]:
    light = Profile.srgb().light(np.arange(256)[:, None, None] / 255)
    response, times = np.maximum(light, 1e-4).astype(np.float32), np.exp2(ev).astype(np.float32)
    merge = cv2.createMergeDebevec()
    return lambda: merge.process(frames, times.copy(), response)


def _tone_mapping(radiance: np.ndarray, eight_bit: bool) -> Work:
    process = partial(cv2.createTonemapReinhard(2.2).process, radiance)
    return (lambda: cv2.convertScaleAbs(process(), alpha=255)) if eight_bit else process


def _both(frames: Sequence[np.ndarray], ev: Sequence[float]) -> Work:
    merge, tonemap = _merging(frames, ev), cv2.createTonemapReinhard(2.2)
    return lambda: cv2.convertScaleAbs(tonemap.process(merge()), alpha=255)


def _fusing(frames: Sequence[np.ndarray]) -> Work:
    fuse = cv2.createMergeMertens(1, 1, 1)
    return lambda: cv2.convertScaleAbs(fuse.process(frames), alpha=255)


def _piping(program: str, radiance: np.ndarray) -> Work:
    header = f"PFS1\n{radiance.shape[1]} {radiance.shape[0]}\n3\n0\nX\n0\nY\n0\nZ\n0\nENDH"
    stream = header.encode() + np.moveaxis(radiance @ xyz_from_rgb(REC709).T, -1, 0).astype("<f4").tobytes()
    return partial(subprocess.run, [program, "--scales"], input=stream, capture_output=True, check=True)


def _solving(frames: Sequence[np.ndarray], ev: Sequence[float], threaded: bool) -> Work:
    solve = partial(merge_directly, Profile.srgb(), frames, ev)
    return solve if threaded else serial()(solve)
