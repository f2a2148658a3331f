"""Comparing shots of different exposures before the camera's response is known."""

import cv2
import numpy as np

_MIN_RANGE = 32  # codes, in both shots together: less is not stretched, since it would be mostly noise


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
