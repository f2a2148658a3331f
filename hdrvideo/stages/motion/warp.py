"""Frames resampled along their flow, at full size, on either back end."""

from collections.abc import Sequence

import numpy as np

from hdrvideo.compute import (
    Array,
    Deferred,
    Pixel,
    Queue,
    Value,
    channels,
    floor,
    maximum,
    mix,
    position,
    where,
)
from hdrvideo.stages.motion.flow import Motion, P
from hdrvideo.stages.shot import Shot


def aligned(targets: Sequence[Shot], motions: Sequence[Motion], sharp: bool) -> Deferred:
    """One or two frames of a slot, as one frame at the current moment."""
    flows = [Array(motion.flow) for motion in motions]
    warps = [
        _warped(shot.codes, flow, sharp and P["cubic"]) for shot, flow in zip(targets, flows, strict=True)
    ]
    if len(warps) == 1:
        return warps[0]
    weights = [_in_view(motion.flow) / (P["side"] + motion.misfit) ** 4 for motion in motions]
    weights[0] *= P["lean"]
    return _mixed(*warps, Array(weights[1] / (weights[0] + weights[1])))


def _in_view(flow: np.ndarray) -> np.ndarray:
    """1 where the flow stays inside the picture, and next to nothing where it leaves."""
    height, width = flow.shape[:2]
    x, y = (
        flow[..., 0] + np.arange(width, dtype=np.float32),
        flow[..., 1] + np.arange(height, dtype=np.float32)[:, None],
    )
    outside = np.maximum(np.maximum(-x, x - (width - 1)), np.maximum(-y, y - (height - 1)))
    return np.clip(1 - 2 * outside, 1e-6, 1)


@Queue
def _warped(codes: Pixel, flow: Pixel, sharp: bool) -> Value:
    x, y = position()
    across, down = channels(_enlarged(flow, codes))
    x, y = x + across * (codes.width / flow.width), y + down * (codes.height / flow.height)
    return _catmull_rom(codes, x, y) if sharp else codes.sample(x, y)


@Queue
def _mixed(first: Pixel, second: Value, share: Pixel) -> Value:
    return mix(first, second, _enlarged(share, first))


def _enlarged(small: Pixel, like: Pixel) -> Value:
    x, y = position()
    return small.sample(
        (x + 0.5) * (small.width / like.width) - 0.5, (y + 0.5) * (small.height / like.height) - 0.5
    )


def _catmull_rom(picture: Pixel, x: Value, y: Value) -> Value:
    """Bilinear resampling would soften every other frame."""
    left, top = floor(x), floor(y)
    rows = [_spline([picture.at(left + i, top + j) for i in (-1, 0, 1, 2)], x - left) for j in (-1, 0, 1, 2)]
    return _spline(rows, y - top)


def _spline(points: Sequence[Value], t: Value) -> Value:
    u = 1 - t
    weights = (-0.5 * t * u * u, u + t * u * (1 - 1.5 * t), t + t * u * (1 - 1.5 * u), -0.5 * t * t * u)
    a, b, c, d = (point * weight for point, weight in zip(points, weights, strict=True))
    return a + b + c + d
