"""What the errors of a match say about change. They are the four planes of `patch_errors`."""

import math

import numpy as np
from numpy import float32

from hdrvideo.compute.jit import kernel
from hdrvideo.stages.motion.planes import box_mean, dilated, rising
from hdrvideo.stages.motion.velocities import CHANGE, GUIDE_VARIANCE

_GROWTH = (2.0, 4.0)  # of a patch's error over a cycle: slight movement stays under the first
# Of a guide's range: the middle and half-width of what is neither noise nor clipped.
_MID_RANGE = (0.55, 0.35)
_LEAST_USABLE = 0.05  # of the cells: fewer may all be on something that moves
_RELIT_SHARE = 0.1  # of the radiance: a smaller change of light may fade in
_RELIT_OFFSET = 0.25  # in a guide: five times the noise of the mean of 3 x 3 patches


def changed(errors: np.ndarray) -> np.ndarray:
    """From 0 to 1. A camera that is noisier than its profile says is judged by its quietest quarter."""
    usual = max(_quantile(errors[0].flatten(), 0.25), GUIDE_VARIANCE)
    return rising(errors[1], CHANGE[0] * usual, CHANGE[1] * usual)


def grown(errors: np.ndarray, before: np.ndarray) -> np.ndarray:
    """From 0 to 1: how far the errors are above those of a cycle before."""
    return rising(errors[1] / (before[1] + GUIDE_VARIANCE), *_GROWTH)


def median_offset(errors: np.ndarray, top: float) -> float:
    """As a share of the radiance, or NaN if it is unknown. `top` is a guide's value where it clips."""
    shares = _offset_shares(errors.reshape(4, -1), float32(top))
    return _quantile(shares, 0.5) if len(shares) > _LEAST_USABLE * errors[0].size else math.nan


@kernel
def relit(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """1 where both errors show that a wide area is brighter, or both that it is darker."""
    others, signs = _offset_signs(first).reshape(-1), _offset_signs(second)
    values = signs.reshape(-1)
    for n in range(len(values)):
        values[n] = values[n] * others[n] <= 0
    is_near_steady = dilated(signs)  # with the next, an opening
    values = is_near_steady.reshape(-1)
    for n in range(len(values)):
        values[n] = float32(1) - values[n]
    return dilated(is_near_steady)


@kernel
def _offset_signs(errors: np.ndarray) -> np.ndarray:
    signs = box_mean(errors[2])
    values, variances, levels = signs.reshape(-1), errors[0].reshape(-1), errors[3].reshape(-1)
    for n in range(len(values)):
        least = max(float32(_RELIT_SHARE / 2) * levels[n], np.sqrt(abs(variances[n])), float32(_RELIT_OFFSET))
        values[n] = float32(values[n] > least) - float32(values[n] < -least)
    return signs


@kernel
def _offset_shares(errors: np.ndarray, top: float32) -> np.ndarray:
    """Of the usable cells. Radiance is about the square of a guide's value."""
    shares, count = np.empty_like(errors[0]), 0
    for n in range(len(shares)):
        level = errors[3, n] + errors[2, n] / float32(2)
        shares[count] = float32(2) * abs(errors[2, n]) / level
        count += abs(level - top * float32(_MID_RANGE[0])) < top * float32(_MID_RANGE[1])
    return shares[:count]


def _quantile(values: np.ndarray, rank: float) -> float:
    """Several times quicker than numpy's. It reorders the values."""
    index = int(rank * len(values))
    values.partition(index)
    return float(values[index])
