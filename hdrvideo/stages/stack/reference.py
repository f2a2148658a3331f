"""Which shot to keep the moment of. Whatever moved is taken from it alone, so it must expose that well."""

from collections.abc import Sequence
from itertools import pairwise

import cv2
import numpy as np

from hdrvideo.ccrf.noise import NEAR_CLIP
from hdrvideo.stages.resample import reduction
from hdrvideo.stages.stack.align import relative_to, rescaled, uncovered, undone
from hdrvideo.stages.stack.ghosts import brightest_channel
from hdrvideo.stages.stack.likeness import histogram_matched

_THUMBNAIL_PIXELS = 60_000
_MOVED_CODES = 24  # of 255, after histogram matching: well beyond noise and drift in a thumbnail
_NEARBY_PAIRS = 4  # of shots: movement in those further off hardly involves the reference
_NOISY = (0.03, 0.25)  # code values, from useless as the only source of a subject to good enough
# Against a pixel that stays dark or clipped:
_PASSER_BY_WEIGHT = (
    0.06  # one that the two nearest shots agree is not there, for each shot that would be left out
)
_MOVING_WEIGHT = 0.5  # one that is so in the reference alone, where the shots near it show movement
_CLIPPED_COST = 2  # there, a clipped one against a dark one: lost highlights show more than noise
_STILL_WEIGHT = 0.02  # one anywhere, which decides when less than about this share of the picture moved


def best_reference(shots: Sequence[np.ndarray], motions: Sequence[np.ndarray]) -> int:
    """`shots` are in order of exposure, and `motions` are the camera's.

    Each shot is scored by how much would stay dark or clipped, with only the shots that agree with it.
    """
    shape, step = shots[0].shape, reduction(shots[0].shape, _THUMBNAIL_PIXELS)
    small = [brightest_channel(shot[::step, ::step]) for shot in shots]
    motions = [rescaled(m, shape, small[0].shape) for m in relative_to(len(shots) // 2, motions, shape)]
    seen = ~np.any([uncovered(np.ones(small[0].shape, bool), motion) for motion in motions], axis=0)
    top = max(np.quantile(small[-1], 0.999), 1)  # not every camera clips at full scale
    codes = [np.minimum(undone(shot, motion) / top, 1) for shot, motion in zip(small, motions, strict=True)]
    moved = [_moved(short, long) & seen for short, long in pairwise(codes)]
    dark = [np.interp(shot, _NOISY, (1, 0)) for shot in codes]
    clipped = [np.interp(shot, NEAR_CLIP, (0, 1)) for shot in codes]
    faults = np.array(dark) + _CLIPPED_COST * np.array(clipped)
    losses = _STILL_WEIGHT * faults.mean(axis=(1, 2))
    losses += _left_over(dark[::-1], moved[::-1])[::-1] + _left_over(clipped, moved)
    for index, fault in enumerate(faults):
        nearby = np.any([moved[pair] for pair in _nearest(index - 0.5, len(moved))[:_NEARBY_PAIRS]], axis=0)
        losses[index] += _MOVING_WEIGHT * np.mean(fault * nearby)
        if len(codes) > 2:
            _, a, b, *_ = _nearest(index, len(codes))
            passer_by = (
                _moved(codes[index], codes[a]) & _moved(codes[index], codes[b]) & ~_moved(codes[a], codes[b])
            )
            losses[index] += _PASSER_BY_WEIGHT * len(moved) * passer_by.mean()
    return int(np.argmin(losses))


def _nearest(place: float, count: int) -> list[int]:
    return sorted(range(count), key=lambda index: abs(index - place))


def _left_over(faults: Sequence[np.ndarray], moved: Sequence[np.ndarray]) -> np.ndarray:
    """For each shot, the mean fault that stays once the earlier shots that agree with it have helped."""
    left = [faults[0]]
    for fault, differs in zip(faults[1:], moved, strict=True):
        left.append(np.where(differs, fault, left[-1]))
    return np.mean(left, axis=(1, 2))


def _moved(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    first, second = histogram_matched(
        *(np.rint(255 * np.sqrt(np.minimum(shot, NEAR_CLIP[0]))).astype(np.uint8) for shot in (one, other))
    )
    differs = (cv2.absdiff(first, second) > _MOVED_CODES).view(np.uint8)
    return cv2.morphologyEx(differs, cv2.MORPH_OPEN, np.ones((3, 3), np.uint8)).view(bool)  # not mere edges
