"""Whole shots resampled through a homography.

It is the cubic of `cv2.warpPerspective`, and several times as fast where a shot turns by under a degree.
"""

from collections.abc import Sequence

import numpy as np

from hdrvideo.compute import Array, Kernel, Pixel, Queue, Value, floor, position
from hdrvideo.compute.pixel import filtered
from hdrvideo.compute.threads import by_strips

_SHARPNESS = 0.75  # of Keys's cubic, as in OpenCV


def undo_motions(shots: Sequence[np.ndarray], motions: Sequence[np.ndarray]) -> None:
    """In place. Each matrix leads from a place in the result to that in its shot. Edges repeat."""
    moved = [pair for pair in zip(shots, motions, strict=True) if not np.array_equal(pair[1], np.eye(3))]
    if not moved:  # a kernel takes a while to load
        return
    scratch = None
    with Kernel("cpu") as kernel:
        for shot, motion in moved:
            rest = tuple((motion / motion[2, 2] - np.eye(3)).ravel().tolist())
            scratch = kernel.run(_resampled(Array(shot), rest), scratch, dtype=shot.dtype)
            _copy(scratch.numpy(), shot)


def _copy(source: np.ndarray, target: np.ndarray) -> None:
    by_strips(lambda rows: np.copyto(target[rows], source[rows]), target.shape)


@Queue
def _resampled(shot: Pixel, rest: tuple[Value, ...]) -> Value:
    """`rest` is the matrix less the identity, since float32 holds a displacement better than a place."""
    x, y = position()
    u, v, w = (rest[row] * x + rest[row + 1] * y + rest[row + 2] for row in (0, 3, 6))
    u, v = (u - x * w) / (1 + w), (v - y * w) / (1 + w)
    across, down = _keys(u - floor(u)), _keys(v - floor(v))
    return filtered(shot, x + floor(u) - 1, y + floor(v) - 1, [across] * 4, down)


def _keys(t: Value) -> tuple[Value, ...]:
    """The weights of pixels at -1, 0, 1 and 2."""
    bend, rise = _SHARPNESS * t * (1 - t), t * t * (3 - 2 * t)
    return -bend * (1 - t), 1 - rise + bend * t, rise + bend * (1 - t), -bend * t
