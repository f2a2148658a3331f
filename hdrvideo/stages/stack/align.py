"""How the camera moved between the shots of a stack, and the shots with that undone.

Each shot is compared with its neighbour in exposure, with which it has most in common. Nothing here
needs the camera's response, so that can be found afterwards from shots that line up.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import cv2
import numpy as np

from hdrvideo.compute.threads import thread_count
from hdrvideo.stages.resample import reduction
from hdrvideo.stages.stack.likeness import histogram_matched, reduced_grey

_WORKING_PIXELS = 1_500_000  # corners are tracked at about this size
_SMALLEST_SIDE = 48  # pixels; a smaller picture has no room for the tracker's window
_CORNERS, _MIN_CORNERS = 600, 12  # how many are tracked, and the fewest whose agreement is not chance
_CORNER_QUALITY = 0.003  # of the strongest corner's: low, since a lamp's would otherwise shut out the rest
_MAX_THREADS = 4  # each holds a few reduced copies; whole-pixel alignment works at full size, so it has one
_WINDOW = (21, 21)  # pixels
_TRACKING_PIXELS = 0.7  # a corner further than this from the camera's motion has moved by itself
_STILL_PIXELS = 0.2  # undoing less would soften a shot more than leaving it blurs the merge
_TRIPOD_PIXELS = 0.5  # if no shot is further out than this, none is touched
_NUDGE = 0.01  # of the picture's size: as far as a tripod moves, and too little to change a composition
_COVERED = 200  # of 255: a pixel that is mostly in view counts as covered
_WORTHWHILE = 0.97  # a motion must cut the difference between two shots to this share
_PERSPECTIVE_GAIN = 0.8  # and perspective must cut the corners' error to this, for its four extra numbers


def find_motions(shots: Sequence[np.ndarray], method: str) -> list[np.ndarray]:
    """For shots in order of exposure, the 3x3 matrix from a place in the first to the same place in each."""
    if method == "off" or min(shots[0].shape[:2]) < _SMALLEST_SIDE:
        return [np.eye(3)] * len(shots)
    factor = 1 if method == "mtb" else _reduction(shots[0])
    enlarge = np.array([[factor, 0, (factor - 1) / 2], [0, factor, (factor - 1) / 2], [0, 0, 1]])
    estimate, still_pixels = _METHODS[method], _STILL_PIXELS / math.sqrt(factor)
    with ThreadPoolExecutor(min(thread_count(), _MAX_THREADS) if method == "auto" else 1) as pool:
        pairs = pairwise(pool.map(lambda shot: reduced_grey(shot, factor), shots))
        steps = list(pool.map(lambda pair: _step(pair[0], pair[1], estimate, still_pixels), pairs))
    chain = [np.eye(3)]
    for step in steps:
        chain.append(enlarge @ step @ np.linalg.inv(enlarge) @ chain[-1])
    return chain


def relative_to(reference: int, motions: Sequence[np.ndarray], shape: tuple[int, ...]) -> list[np.ndarray]:
    """The motions from the reference to each shot. One that is best left alone is exactly the identity."""
    motions = [motion @ np.linalg.inv(motions[reference]) for motion in motions]
    if max(_typical_shift(motion, shape) for motion in motions) < _TRIPOD_PIXELS:
        return [np.eye(3)] * len(motions)
    return [m if largest_shift(m, shape) > _STILL_PIXELS else np.eye(3) for m in motions]


def usual_framing(reference: int, motions: Sequence[np.ndarray], shape: tuple[int, ...]) -> int:
    """The shot nearest to all others, so that fewest are resampled, unless the reference is far from it."""
    shifts = np.array([[largest_shift(b @ np.linalg.inv(a), shape) for b in motions] for a in motions])
    totals = shifts.sum(axis=1)
    medoid = min(np.flatnonzero(totals <= totals.min() + _STILL_PIXELS), key=lambda i: abs(i - reference))
    return int(medoid) if shifts[reference, medoid] < _NUDGE * max(shape[:2]) else reference


def rescaled(motion: np.ndarray, shape: tuple[int, ...], small: tuple[int, ...]) -> np.ndarray:
    """The motion of a picture of that shape, for a copy of the shape `small`."""
    scale = np.diag([small[1] / shape[1], small[0] / shape[0], 1])
    return motion if np.array_equal(motion, np.eye(3)) else scale @ motion @ np.linalg.inv(scale)


def undone(shot: np.ndarray, motion: np.ndarray) -> np.ndarray:
    """A small copy or a mask as the reference sees it. What it does not cover repeats its edge."""
    if np.array_equal(motion, np.eye(3)):
        return shot
    return _warped(shot, motion, cv2.INTER_CUBIC)


def uncovered(opaque: np.ndarray, motion: np.ndarray) -> np.ndarray:
    """True where a shot, with its motion undone, is out of view or not `opaque`."""
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpPerspective(opaque * np.uint8(255), motion, opaque.shape[::-1], flags=flags) < _COVERED


def largest_shift(motion: np.ndarray, shape: tuple[int, ...]) -> float:
    """In pixels, at the corners of a picture of this shape."""
    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]], float) * shape[1::-1]
    return float(_distances(motion, corners, corners).max())


def _typical_shift(motion: np.ndarray, shape: tuple[int, ...]) -> float:
    places = np.array([[1, 1], [3, 1], [1, 3], [3, 3]]) / 4 * shape[1::-1]
    return float(_distances(motion, places, places).mean())


def _reduction(shot: np.ndarray) -> int:
    return min(reduction(shot.shape, _WORKING_PIXELS), min(shot.shape[:2]) // _SMALLEST_SIDE)


def _step(
    short: np.ndarray,
    long: np.ndarray,
    estimate: Callable[[np.ndarray, np.ndarray], np.ndarray | None],
    still_pixels: float,
) -> np.ndarray:
    """From the shorter shot to the longer, or the identity unless moving clearly helps."""
    motion = estimate(short, long)
    if motion is None or largest_shift(motion, short.shape) < still_pixels:
        return np.eye(3)
    # Blurred first, because resampling alone would lessen the difference by smoothing noise.
    first, second = (
        cv2.GaussianBlur(grey.astype(np.float32), (0, 0), 1.5) for grey in histogram_matched(short, long)
    )
    seen = (~uncovered(np.ones(short.shape, bool), motion)).view(np.uint8)
    before, after = (
        cv2.mean(cv2.sqrt(cv2.absdiff(first, other)), seen)[0] for other in (second, _warped(second, motion))
    )
    return motion if after < _WORTHWHILE * before else np.eye(3)


def _by_bitmaps(short: np.ndarray, long: np.ndarray) -> np.ndarray:
    """Ward's median threshold bitmaps (2003): a shift by whole pixels."""
    levels = int(math.log2(min(short.shape) / 8))
    across, down = cv2.createAlignMTB(max_bits=levels).calculateShift(short, long)
    return np.array([[1.0, 0, -across], [0, 1, -down], [0, 0, 1]])


def _by_corners(short: np.ndarray, long: np.ndarray) -> np.ndarray | None:
    """Corners tracked by Lucas and Kanade's method, and the motion that most of them share."""
    first, second = (cv2.GaussianBlur(grey, (0, 0), 0.8) for grey in histogram_matched(short, long))
    spacing = math.sqrt(first.size / _CORNERS) / 2
    corners = cv2.goodFeaturesToTrack(first, _CORNERS, _CORNER_QUALITY, spacing, blockSize=7)
    if corners is None:
        return None
    motion = np.eye(3)
    for levels in (5, 1):  # tracking assumes a pure shift, so it is repeated with the rotation undone
        here, there = _tracked(first, _warped(second, motion, cv2.INTER_CUBIC), corners, levels)
        if (rest := _shared_motion(here, there)) is None:
            return None
        motion = motion @ rest
    return motion


def _tracked(
    first: np.ndarray, second: np.ndarray, corners: np.ndarray, levels: int
) -> tuple[np.ndarray, np.ndarray]:
    """The corners that can be followed there and back, and where they go."""

    def follow(start: np.ndarray, end: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, ...]:
        return cv2.calcOpticalFlowPyrLK(start, end, points, points.copy(), winSize=_WINDOW, maxLevel=levels)

    there, found, _ = follow(first, second, corners)
    back, returned, _ = follow(second, first, there)
    kept = (found & returned).astype(bool) & (np.linalg.norm(back - corners, axis=2) < _TRACKING_PIXELS)
    return corners[kept], there[kept]


def _shared_motion(here: np.ndarray, there: np.ndarray) -> np.ndarray | None:
    """Shift, rotation and scale; with perspective, as from turning a wide lens, if that fits much better."""
    if len(here) < _MIN_CORNERS:
        return None
    rigid, agreeing = cv2.estimateAffinePartial2D(here, there, ransacReprojThreshold=_TRACKING_PIXELS)
    if rigid is None or agreeing.sum() < _MIN_CORNERS:
        return None
    rigid = np.vstack([rigid, (0, 0, 1)])
    if len(here) < 4 * _MIN_CORNERS:
        return rigid
    full, _ = cv2.findHomography(here, there, cv2.RANSAC, _TRACKING_PIXELS)
    if full is None:
        return rigid
    rigid_error, full_error = (np.median(_distances(motion, here, there)) for motion in (rigid, full))
    return full if full_error < _PERSPECTIVE_GAIN * rigid_error else rigid


def _distances(motion: np.ndarray, here: np.ndarray, there: np.ndarray) -> np.ndarray:
    return np.linalg.norm(cv2.perspectiveTransform(here[None], motion)[0] - there, axis=1)


def _warped(picture: np.ndarray, motion: np.ndarray, interpolation: int = cv2.INTER_LINEAR) -> np.ndarray:
    flags = interpolation | cv2.WARP_INVERSE_MAP
    return cv2.warpPerspective(
        picture, motion, picture.shape[1::-1], flags=flags, borderMode=cv2.BORDER_REPLICATE
    )


_METHODS = {"auto": _by_corners, "mtb": _by_bitmaps}
