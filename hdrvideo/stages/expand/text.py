"""Subtitles and credits are as white as lamps, and must not be taken for them.

Text is a horizontal run of thin, white or yellow strokes. A wide light survives erosion, a small one
makes no run, and a row of street lamps has a red fringe.
"""

import math
from functools import cache

import cv2
import numpy as np

from hdrvideo.compute import Value, channels, smoothstep
from hdrvideo.stages.expand.cells import cell_means
from hdrvideo.stages.expand.density import LIT_DENSITY, RADIUS

_STROKE_CELLS = 1.5  # the stems of bold subtitles, and the joints between them, are thinner than this
_TEXT_COVER = 0.035  # of ink, along a line of light text
_LINE_CELLS = 21
_RUN_CELLS = (3, 11)  # inked, of those: where a run may be text, and where it is taken for text
_NO_INK, _FULL_INK = 170, 85  # ink is signed, and kept in 8 bits


def ink(rgb: Value) -> Value:
    """In a queue: above `_NO_INK` for the colours of text, and twice as far below where only red clips."""
    red, green, _ = channels(rgb)
    pale = smoothstep(0.55, 0.75, green)
    return (_NO_INK + _FULL_INK * (pale - 2 * (1 - pale) * smoothstep(0.85, 1, red))) / 255


def without_text(marked: np.ndarray, cell: int) -> np.ndarray:
    """Each cell's power, from 0 to 1, given uint8 pixels that hold three bands of power and then `ink`."""
    side = math.ceil(_STROKE_CELLS * cell)
    means = cell_means(marked, cell).astype(np.float32)
    wide = cell_means(cv2.erode(marked, _box(side, side)), cell)[..., :3] / np.float32(255)
    thin = means[..., :3] / 255 - wide
    text = _text((means[..., 3] - _NO_INK) / _FULL_INK, wide[..., 2])
    # The map saturates at a low density. Scaling the power by 1 - text would switch it on and off as
    # the camera moves; this holds the density where the map follows `text` gradually.
    allowed = LIT_DENSITY * (1 - text[..., None])
    return wide + thin * allowed / np.maximum(allowed + text[..., None] * _blur(thin, RADIUS / 3), 1e-9)


def _text(cover: np.ndarray, wide_white: np.ndarray) -> np.ndarray:
    """From 0 to 1, given each cell's mean ink. Every step is soft, so that a slow pan changes little."""
    near = _box(7, 7)
    ground = cv2.morphologyEx(cv2.morphologyEx(cover, cv2.MORPH_CLOSE, near), cv2.MORPH_OPEN, near)
    cover = cover - np.minimum(ground, 0)  # a sunset behind the text is no fringe
    cover *= np.maximum(1 - 50 * _blur(wide_white, 1.5), 0)  # nor is the rim of a window a stroke
    cover = cv2.GaussianBlur(cover, (0, 0), 1, sigmaY=1.5)
    inked = cv2.erode(np.tanh(np.maximum(cover, 0) / _TEXT_COVER), _box(1, 3))  # shortens lone spots
    run = cv2.boxFilter(inked, -1, (_LINE_CELLS, 1), normalize=False) * _likelihood(*cover.shape)
    return cv2.blur(smoothstep(*_RUN_CELLS, cv2.dilate(run, _box(7, 9))), (5, 5))


@cache
def _likelihood(height: int, width: int) -> np.ndarray:
    """Ink counts double at the bottom centre, where a subtitle may be one short word."""
    low = smoothstep(0.6, 0.8, np.linspace(0, 1, height))
    central = smoothstep(0.35, 0.1, np.abs(np.linspace(-0.5, 0.5, width)))
    return (1 + np.outer(low, central)).astype(np.float32)


def _blur(values: np.ndarray, sigma_cells: float) -> np.ndarray:
    return cv2.GaussianBlur(values, (0, 0), sigma_cells)


def _box(height: int, width: int) -> np.ndarray:
    return np.ones((height, width), np.uint8)
