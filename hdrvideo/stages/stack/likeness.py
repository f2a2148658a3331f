"""Comparing shots of different exposures before the camera's response is known."""

import math

import cv2
import numpy as np

from hdrvideo.stages.resample import reduction

_MIN_RANGE = 32  # codes, in both shots together: less is not stretched, since it would be mostly noise

# Scenes are compared as square thumbnails.
_SIDE, _SAMPLES_A_PIXEL = 96, 6
_SHAPE_PIXELS = (1.0, 4.0)  # sigmas of a band-pass: finer is noise, and most scenes share what is coarser
_MAX_SHIFT_PIXELS = 12  # more than a hand shakes between shots
_VISIBLE_CODES = 3  # of 255
_MIN_DETAIL_SHARE = 0.1  # of the thumbnail
_MIN_SHARED = 0.25  # of the thumbnail, that is neither black in one shot nor clipped in the other
_SAME_SCENE = 0.45  # correlation: unrelated scenes reach 0.35, and a large moving subject leaves 0.6
_STOPS_A_LOGIT = 1.5  # typical of cameras, between shadows and clipping


def reduced_grey(shot: np.ndarray, factor: int) -> np.ndarray:
    """8 bits. Deeper shots are often linear, so a root keeps their shadows."""
    height, width = (side // factor for side in shot.shape[:2])
    grey = cv2.cvtColor(shot, cv2.COLOR_RGB2GRAY)[: height * factor, : width * factor]
    grey = cv2.resize(grey, (width, height), interpolation=cv2.INTER_AREA)
    return grey if grey.dtype == np.uint8 else np.sqrt(grey).astype(np.uint8)


def histogram_matched(short: np.ndarray, long: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both on one scale, by their histograms. What either shows as black or clipped is flat in both."""
    counts = [cv2.calcHist([grey], [0], None, [256], [0, 256]).ravel() for grey in (short, long)]
    ranks = [(np.cumsum(count, dtype=float) - count / 2) / short.size for count in counts]
    known = [(rank[count > 0], np.flatnonzero(count)) for rank, count in zip(ranks, counts, strict=True)]
    low, high = max(rank[0] for rank, _ in known), min(rank[-1] for rank, _ in known)
    curves = [sum(np.interp(np.clip(rank, low, high), *codes) for codes in known) for rank in ranks]
    first, second = (
        np.rint(255 * curve / max(np.max(curves), _MIN_RANGE)).astype(np.uint8) for curve in curves
    )
    return cv2.LUT(short, first), cv2.LUT(long, second)


def likeness(first: np.ndarray, second: np.ndarray) -> float | None:
    """The correlation of two shots' shapes at the shift that suits them best, from -1 to 1.

    None if either is too dark, clipped or plain to tell.
    """
    pair = [_thumbnail(first), _thumbnail(second)]
    low = max(np.mean(grey <= int(grey.min()) + _VISIBLE_CODES) for grey in pair)
    high = min(np.mean(grey < int(grey.max()) - _VISIBLE_CODES) for grey in pair)
    if high - low < _MIN_SHARED:
        return None
    pair = [grey.clip(*np.quantile(grey, (low, high), method="nearest")) for grey in pair]
    if min(np.mean(np.abs(_shapes(grey)) > 1) for grey in pair) < _MIN_DETAIL_SHARE:
        return None
    shapes = [_shapes(grey) for grey in histogram_matched(*pair)]
    if min(np.mean(np.abs(shape) > _VISIBLE_CODES) for shape in shapes) < _MIN_DETAIL_SHARE:
        return None
    # Limited, so that a lamp or someone walking by counts for no more than the area that it covers.
    whole, other = (np.tanh(shape / _VISIBLE_CODES) for shape in shapes)
    middle = other[_MAX_SHIFT_PIXELS:-_MAX_SHIFT_PIXELS, _MAX_SHIFT_PIXELS:-_MAX_SHIFT_PIXELS]
    return float(cv2.matchTemplate(whole, middle, cv2.TM_CCOEFF_NORMED).max())


def look_different(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two shots, of any size and exposure, clearly show different scenes."""
    return (found := likeness(first, second)) is not None and found < _SAME_SCENE


def _shapes(grey: np.ndarray) -> np.ndarray:
    fine, coarse = (cv2.GaussianBlur(grey.astype(np.float32), (0, 0), sigma) for sigma in _SHAPE_PIXELS)
    return fine - coarse


def _thumbnail(shot: np.ndarray) -> np.ndarray:
    step = reduction(shot.shape, (_SAMPLES_A_PIXEL * _SIDE) ** 2)
    small = cv2.resize(shot[::step, ::step], (_SIDE, _SIDE), interpolation=cv2.INTER_AREA)
    return reduced_grey(small, 1)


def brightness_stops(shot: np.ndarray) -> float:
    """A rough exposure for 8-bit shots of one scene. Mid-tones move about alike on this scale: the logit."""
    mean = (float(shot.mean()) + 0.5) / 256
    return _STOPS_A_LOGIT * math.log2(mean / (1 - mean))
