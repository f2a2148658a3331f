"""Frames resampled along their flow, at full size, on either back end."""

from collections.abc import Callable, Sequence

import numpy as np

from hdrvideo.compute import (
    Array,
    Deferred,
    Kernel,
    Pixel,
    Queue,
    Value,
    channels,
    clip,
    position,
)
from hdrvideo.compute.queue import Picture
from hdrvideo.frame import Frame
from hdrvideo.stages.merge import blended
from hdrvideo.stages.motion.flow import Motion
from hdrvideo.stages.resample import enlarged

_COARSE_FLOW = 8  # enlarged this much, flow is not known to better than a pixel
_MOST_PULL = 8 / 255  # a few times the noise


def aligned(kernel: Kernel, targets: Sequence[Frame], motions: Sequence[Motion], sharp: bool) -> Deferred:
    """One or two frames of a slot, as one frame at the current moment. The better fit counts for more."""
    size = targets[0].codes.size
    warps = [_warped(kernel, shot, motion, sharp) for shot, motion in zip(targets, motions, strict=True)]
    if len(warps) == 1:
        return warps[0]
    first, second = (_in_view(motion.flow) / (1 + motion.misfit) ** 4 for motion in motions)
    return blended(warps[0], warps[1], enlarged(kernel, Array(second / (first + second)), size))


def steadied(kernel: Kernel, codes: Picture, other: Frame, motion: Motion, share: np.ndarray) -> Deferred:
    """`codes`, drawn by `share` towards another frame of the same exposure, as far as noise explains."""
    weight = enlarged(kernel, Array(share * _in_view(motion.flow)), codes.size)
    return _drawn(codes, _warped(kernel, other, motion, sharp=False), weight)


def _warped(kernel: Kernel, shot: Frame, motion: Motion, sharp: bool) -> Deferred:
    size = shot.codes.size
    scale = [side / small for side, small in zip(size, motion.flow.shape, strict=False)]
    how = Pixel.sample_cubic if sharp else _nearest if min(scale) >= _COARSE_FLOW else Pixel.sample
    return _displaced(shot.codes, enlarged(kernel, Array(motion.flow), size), *scale, how)


def _in_view(flow: np.ndarray) -> np.ndarray:
    """1 where the flow stays inside the picture, and next to nothing where it leaves."""
    height, width = flow.shape[:2]
    x = flow[..., 0] + np.arange(width, dtype=np.float32)
    y = flow[..., 1] + np.arange(height, dtype=np.float32)[:, None]
    outside = np.maximum(np.maximum(-x, x - (width - 1)), np.maximum(-y, y - (height - 1)))
    return np.clip(1 - 2 * outside, 1e-6, 1)


def _nearest(picture: Pixel, x: Value, y: Value) -> Value:
    return picture.at(x + 0.5, y + 0.5)


@Queue
def _displaced(codes: Pixel, flow: Value, scale_y: Value, scale_x: Value, how: Callable[..., Value]) -> Value:
    (x, y), (across, down) = position(), channels(flow)
    return how(codes, x + across * scale_x, y + down * scale_y)


@Queue
def _drawn(codes: Value, towards: Value, weight: Value) -> Value:
    return codes + weight * clip(towards - codes, -_MOST_PULL, _MOST_PULL)
