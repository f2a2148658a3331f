"""Frames resampled along their flow, at full size, on either back end."""

from collections.abc import Callable, Sequence
from typing import Literal

import cv2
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
    floor,
    join,
    position,
    where,
)
from hdrvideo.compute.maths import shortcut
from hdrvideo.compute.pixel import cubic, filtered, of_run, square
from hdrvideo.frame import Frame
from hdrvideo.stages.fields import full_size
from hdrvideo.stages.merge import blended
from hdrvideo.stages.motion.flow import Motion
from hdrvideo.stages.resample import enlarged

Interpolation = Literal["nearest", "cubic"]

_RUN_LEEWAY = 0.75  # pixels: a cubic reaches about this far beyond the middle of its four
_CELL_LEEWAY = 1 / 8  # of a cell: flow is known no better where motions meet
_ERROR_POWER = 2  # a frame that matches half as well counts for a quarter
_NOISE_ERROR = 2  # the error of frames that differ only by noise
_OUT_OF_VIEW = 1e-6  # the weight of a frame that does not show the place at all


def dense_flow(motion: Motion, size: tuple[int, int], exact: bool) -> Deferred:
    """At each pixel, in pixels: the flow, and then a flow that its whole run shares. See `filtered`.

    If `exact`, a pixel shares nothing where different motions meet within a run, which is slow. Otherwise
    every pixel has its run's flow, for both.
    """
    leeway = max(_RUN_LEEWAY, _CELL_LEEWAY * motion.cell) if exact else None
    return _with_shared(full_size(motion.flow * np.float32(motion.cell), size, motion.cell), leeway)


def aligned(kernel: Kernel, targets: Sequence[Frame], motions: Sequence[Motion], sharp: bool) -> Deferred:
    """One or two frames of a slot, as one frame at the current moment. The better match counts for more."""
    size = targets[0].codes.size
    warps = [
        warped(frame.codes, dense_flow(motion, size, exact=sharp), "cubic" if sharp else "nearest")
        for frame, motion in zip(targets, motions, strict=True)
    ]
    if len(warps) == 1:
        return warps[0]
    first, second = map(_weight, motions)
    return blended(warps[0], warps[1], enlarged(kernel, Array(second / (first + second)), size))


@Queue
def warped(picture: Pixel, flow: Value, kind: Interpolation) -> Value:
    """`flow` is from `dense_flow`."""
    if kind == "nearest":
        return filtered(picture, *nearby(flow), [[1]], [1])
    u, v, run_u, run_v = channels(flow)
    is_moving = u * u + v * v
    whole = floor(join(run_u, run_v))
    left, top = channels(join(*position()) + whole - 1)
    across, down = channels(clip(join(u, v) - whole, -0.5, 1.5))
    return shortcut(is_moving, cubic(picture, left, top, across, down), picture)


def warped_linearly(picture: Pixel, flow: Value | None, narrowed: Callable[[Value], Value]) -> Value:
    """As `warped`, in the precision that `narrowed` takes a value to."""
    if flow is None:
        return narrowed(picture)
    u, v, run_u, run_v = channels(flow)
    whole = floor(join(run_u, run_v))
    across, down = channels(narrowed(clip(join(u, v) - whole - 0.5, -0.75, 0.75)))  # from the square's middle
    left, top = channels(join(*position()) + whole)
    rows = square(picture, left, top, 2)
    above, below = (_between(narrowed(left), narrowed(right), across) for left, right in rows)
    return _between(above, below, down)


def _between(first: Value, second: Value, from_middle: Value) -> Value:
    return first + (second - first) * 0.5 + (second - first) * from_middle


def nearby(flow: Value | None) -> tuple[Value, Value]:
    """The x and y of a pixel next to where the flow leads."""
    x, y = position()
    if flow is None:
        return x, y
    return x + floor(channels(flow)[2] + 0.5), y + floor(channels(flow)[3] + 0.5)


def is_out_of_view(flow: Value, picture: Pixel) -> Value:
    (x, y), (u, v, _, _) = position(), channels(flow)
    width, height = picture.width / 2, picture.height / 2
    return (abs(u + (x + (0.5 - width))) > width) | (abs(v + (y + (0.5 - height))) > height)


def _weight(motion: Motion) -> np.ndarray:
    rows, columns = motion.flow.shape[1:]
    error = cv2.resize(motion.error(), None, fx=2, fy=2)[:rows, :columns]
    x, y = motion.flow[0] + np.arange(columns), motion.flow[1] + np.arange(rows)[:, None]
    outside = np.maximum(np.maximum(-x, x - (columns - 1)), np.maximum(-y, y - (rows - 1)))
    return np.clip(1 - 2 * outside, _OUT_OF_VIEW, 1) / (_NOISE_ERROR + error) ** _ERROR_POWER


@Queue
def _with_shared(flow: Pixel, leeway: Value | None) -> Value:
    shared = of_run(flow)
    if leeway is None:
        return join(shared, shared)
    return join(flow, where(abs(flow - shared) < leeway, shared, flow))
