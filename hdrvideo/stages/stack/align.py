"""How the camera moved between the shots of a stack, and the shots with that undone.

Each shot is compared with its neighbour in exposure, with which it has most in common. Nothing here
needs the camera's response, so that can be found afterwards from shots that line up.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import cv2
import numpy as np

from hdrvideo.stages.resample import reduction

_WORKING_PIXELS = 1_500_000
_SMALLEST_SIDE = 48
_CORNERS, _MIN_CORNERS = 600, 12
_WINDOW = (21, 21)
_TRACKING_PIXELS = 0.7  # a corner further than this from the camera's motion has moved by itself
_STILL_PIXELS = 0.2  # undoing less would soften a shot more than leaving it blurs the merge
_TRIPOD_PIXELS = 0.5  # if no shot is further out than this, none is touched
_WORTHWHILE = 0.97  # a motion must cut the difference between two shots to this share
_PERSPECTIVE_GAIN = 0.8  # and perspective must cut the corners' error to this, for its four extra numbers


def find_motions(shots: Sequence[np.ndarray], reference: int, method: str) -> list[np.ndarray]:
    """For each shot, the 3x3 matrix from a place in the reference to the same place in that shot.

    `shots` are in order of exposure. A shot that is best left alone gets exactly the identity.
    """
    if method == "off" or min(shots[0].shape[:2]) < _SMALLEST_SIDE:
        return [np.eye(3)] * len(shots)
    factor = 1 if method == "mtb" else _reduction(shots[0])
    greys = (_grey(shot, factor) for shot in shots)
    enlarge = np.array([[factor, 0, (factor - 1) / 2], [0, factor, (factor - 1) / 2], [0, 0, 1]])
    chain = [np.eye(3)]
    for short, long in pairwise(greys):
        step = _step(short, long, _METHODS[method], _STILL_PIXELS / math.sqrt(factor))
        chain.append(enlarge @ step @ np.linalg.inv(enlarge) @ chain[-1])
    motions = [motion @ np.linalg.inv(chain[reference]) for motion in chain]
    if max(_typical_shift(motion, shots[0].shape) for motion in motions) < _TRIPOD_PIXELS:
        return [np.eye(3)] * len(shots)
    return [m if largest_shift(m, shots[0].shape) > _STILL_PIXELS else np.eye(3) for m in motions]


def undone(shot: np.ndarray, motion: np.ndarray) -> np.ndarray:
    """The shot as the reference sees it. What it does not cover repeats its edge."""
    if np.array_equal(motion, np.eye(3)):
        return shot
    return _warped(shot, motion, cv2.INTER_CUBIC)


def out_of_view(motion: np.ndarray, shape: tuple[int, ...], small: tuple[int, ...]) -> np.ndarray:
    """True where the shot does not cover the reference, on a grid of the shape `small`."""
    scale = np.diag([small[1] / shape[1], small[0] / shape[0], 1])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    full = np.full(small[:2], 255, np.uint8)
    return cv2.warpPerspective(full, scale @ motion @ np.linalg.inv(scale), small[1::-1], flags=flags) < 200


def largest_shift(motion: np.ndarray, shape: tuple[int, ...]) -> float:
    """In pixels, at the corners of a picture of this shape."""
    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]], float) * shape[1::-1]
    return float(_distances(motion, corners, corners).max())


def _typical_shift(motion: np.ndarray, shape: tuple[int, ...]) -> float:
    places = np.array([[1, 1], [3, 1], [1, 3], [3, 3]]) / 4 * shape[1::-1]
    return float(_distances(motion, places, places).mean())


def _reduction(shot: np.ndarray) -> int:
    return min(reduction(shot.shape, _WORKING_PIXELS), min(shot.shape[:2]) // _SMALLEST_SIDE)


def _grey(shot: np.ndarray, factor: int) -> np.ndarray:
    """8 bits. Deeper shots are often linear, so a root keeps their shadows."""
    height, width = (side // factor for side in shot.shape[:2])
    grey = cv2.cvtColor(shot, cv2.COLOR_RGB2GRAY)[: height * factor, : width * factor]
    grey = cv2.resize(grey, (width, height), interpolation=cv2.INTER_AREA)
    return grey if grey.dtype == np.uint8 else np.sqrt(grey).astype(np.uint8)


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
    first, second = (cv2.GaussianBlur(grey.astype(np.float32), (0, 0), 1.5) for grey in _matched(short, long))
    seen = (~out_of_view(motion, short.shape, short.shape)).view(np.uint8)
    before, after = (
        cv2.mean(cv2.sqrt(cv2.absdiff(first, other)), seen)[0] for other in (second, _warped(second, motion))
    )
    return motion if after < _WORTHWHILE * before else np.eye(3)


def _matched(short: np.ndarray, long: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both on one scale, by their histograms. What either shows as black or clipped is flat in both."""
    counts = [cv2.calcHist([grey], [0], None, [256], [0, 256]).ravel() for grey in (short, long)]
    ranks = [(np.cumsum(count, dtype=float) - count / 2) / short.size for count in counts]
    known = [(rank[count > 0], np.flatnonzero(count)) for rank, count in zip(ranks, counts, strict=True)]
    low, high = max(rank[0] for rank, _ in known), min(rank[-1] for rank, _ in known)
    curves = [sum(np.interp(np.clip(rank, low, high), *codes) for codes in known) for rank in ranks]
    first, second = (np.rint(255 * curve / max(np.max(curves), 32)).astype(np.uint8) for curve in curves)
    return cv2.LUT(short, first), cv2.LUT(long, second)


def _by_bitmaps(short: np.ndarray, long: np.ndarray) -> np.ndarray:
    """Ward's median threshold bitmaps (2003): a shift by whole pixels."""
    levels = int(math.log2(min(short.shape) / 8))
    across, down = cv2.createAlignMTB(max_bits=levels).calculateShift(short, long)
    return np.array([[1.0, 0, -across], [0, 1, -down], [0, 0, 1]])


def _by_corners(short: np.ndarray, long: np.ndarray) -> np.ndarray | None:
    """Corners tracked by Lucas and Kanade's method, and the motion that most of them share."""
    first, second = (cv2.GaussianBlur(grey, (0, 0), 0.8) for grey in _matched(short, long))
    spacing = math.sqrt(first.size / _CORNERS) / 2
    corners = cv2.goodFeaturesToTrack(first, _CORNERS, 0.003, spacing, blockSize=7)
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
