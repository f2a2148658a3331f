"""What others offer for the same work."""

import shutil
import subprocess
from collections.abc import Sequence

import cv2
import numpy as np

from hdrvideo.bench.timing import Work
from hdrvideo.calibration.profile import Profile
from hdrvideo.colour.primaries import REC709, xyz_from_rgb

Peer = tuple[str, Work]

cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_ERROR)  # its HDR code warns about its own style


def opencv_merge(frames: Sequence[np.ndarray], ev: Sequence[float]) -> Peer:
    light = Profile.srgb().light(np.arange(256)[:, None, None] / 255)
    response, times = np.maximum(light, 1e-4).astype(np.float32), np.exp2(ev, dtype=np.float32)
    merge = cv2.createMergeDebevec()
    return "OpenCV MergeDebevec", lambda: merge.process(frames[: len(ev)], times.copy(), response)


def opencv_tonemap(radiance: np.ndarray, eight_bit: bool = False) -> Peer:
    tonemap = cv2.createTonemapReinhard(2.2)
    if eight_bit:
        return "OpenCV TonemapReinhard, to 8 bits", lambda: cv2.convertScaleAbs(
            tonemap.process(radiance), alpha=255
        )
    return "OpenCV TonemapReinhard", lambda: tonemap.process(radiance)


def opencv_both(frames: Sequence[np.ndarray], ev: Sequence[float]) -> Peer:
    merge, tonemap = opencv_merge(frames, ev)[1], cv2.createTonemapReinhard(2.2)
    return "OpenCV, both", lambda: cv2.convertScaleAbs(tonemap.process(np.asarray(merge())), alpha=255)


def pfstmo_local(radiance: np.ndarray) -> Peer | None:
    """If it is installed. It is another process, so its time includes starting it and two pipes."""
    if not (program := shutil.which("pfstmo_reinhard02")):
        return None
    planes = np.moveaxis(radiance @ xyz_from_rgb(REC709).T, -1, 0).astype("<f4")
    stream = (
        f"PFS1\n{radiance.shape[1]} {radiance.shape[0]}\n3\n0\nX\n0\nY\n0\nZ\n0\nENDH".encode()
        + planes.tobytes()
    )
    command = [program, "--scales"]
    return "pfstmo_reinhard02 --scales", lambda: subprocess.run(
        command, input=stream, capture_output=True, check=True
    )
