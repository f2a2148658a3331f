"""Subtitles and credits are as white as lamps, and must not be taken for them.

Text is a horizontal run of thin, white or yellow strokes. A wide light survives erosion, a small one
makes no run, and a row of street lamps has a red fringe.
"""

import math

import cv2
import numpy as np

from hdrvideo.compute import Value, channels, smoothstep
from hdrvideo.stages.expand.cells import cell_means

_STROKE_CELLS = 1.5  # the stems of bold subtitles, and the joints between them, are thinner than this
_WORD_CELLS = 7  # the length of a short word, once blurred
_TEXT_COVER = (0.005, 0.02)  # of ink along a line: where it may be text, and where it is taken for text
_NO_INK, _FULL_INK = 128, 127  # ink is signed, and kept in 8 bits


def ink(rgb: Value) -> Value:
    """In a queue: above the middle code for the colours of text, and below it where only red has clipped."""
    red, green, _ = channels(rgb)
    pale = smoothstep(0.55, 0.75, green)
    return (_NO_INK + _FULL_INK * (pale - (1 - pale) * smoothstep(0.85, 1, red))) / 255


def without_text(marked: np.ndarray, cell: int) -> np.ndarray:
    """Each cell's power, from uint8 pixels that hold three bands of power and then `ink`."""
    side = math.ceil(_STROKE_CELLS * cell)
    whole = cell_means(marked, cell)
    cores = cell_means(cv2.erode(marked, _box(side, side)), cell)
    text = _text((whole[..., 3].astype(np.float32) - _NO_INK) / _FULL_INK)
    return np.ascontiguousarray(cv2.blendLinear(whole, cores, 1 - text, text)[..., :3])


def _text(cover: np.ndarray) -> np.ndarray:
    """From 0 to 1, given each cell's mean ink."""
    wide = _box(_WORD_CELLS, _WORD_CELLS)
    ground = cv2.morphologyEx(cv2.morphologyEx(cover, cv2.MORPH_CLOSE, wide), cv2.MORPH_OPEN, wide)
    cover = cv2.blur(cover - np.minimum(ground, 0), (3, 3))  # a sunset behind the text is no fringe
    words = cv2.erode(cover, _box(1, _WORD_CELLS))
    return smoothstep(
        *_TEXT_COVER, cv2.dilate(words, _box(5, 2 * _WORD_CELLS + 1))
    )  # with short words beside


def _box(height: int, width: int) -> np.ndarray:
    return np.ones((height, width), np.uint8)
