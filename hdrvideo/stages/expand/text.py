"""Text detection: subtitles and credits are as white as lamps, and must not be taken for them.

Text is a horizontal run of thin, white or yellow strokes. A wide light survives erosion, and a small one
makes no run. Flames and street lamps do stand in rows, but their glow clips red around a white core,
which lettering laid over a picture never does.

Lengths are in cells, each about 1/90 of a 16:9 frame's height. Subtitles are 4 to 5 cells high.
"""

import math
from functools import cache

import cv2
import numpy as np

from hdrvideo.compute import Value, channels, smoothstep
from hdrvideo.stages.expand.cells import cell_means
from hdrvideo.stages.expand.density import LIT_DENSITY, RADIUS

_TEXT_GREEN = (0.55, 0.75)  # linear: white and yellow lie above this range, and orange below
_GLOW_RED = (0.85, 1.0)  # linear: red is clipping
_GLOW_WEIGHT = 2  # against a pixel of text, so that a thin ring of glow cancels the core inside it
_SCORE_STEP = 255 // (1 + _GLOW_WEIGHT)  # codes for a score of 1: the signed score is kept in 8 bits
_SCORE_ZERO = _GLOW_WEIGHT * _SCORE_STEP

_STROKE_CELLS = 1.5  # the stems of bold subtitles, and the joints between them, are thinner than this
_BACKGROUND_CELLS = 7  # taller than a line of text, so a closing and an opening leave what is behind it
_RIM_CELLS = 1.5  # sigma: erosion strips this much off a wide light, and that rim is no stroke
_RIM_COVER = 0.02  # of wide white, after that blur: reached two sigma outside a straight edge
_LETTER_CELLS = (1.0, 1.5)  # sigma across and down: blurs a letter into an even patch
_TEXT_COVER = 0.035  # the share of such a patch that the strokes of a light typeface cover
_SPOT_CELLS = 3  # eroded along the line, which shortens a lone lamp far more than it does a word
_LINE_CELLS = 21  # the stretch of a line that is searched: about eight letters
_RUN_CELLS = (3, 11)  # covered, of those: from a lamp's width to a four-letter word's
_MARGIN_CELLS = (7, 9)  # high and wide: takes in ascenders, descenders and the ends of a run
_FEATHER_CELLS = 5  # the mask's edge is this soft, so that a lamp that nears text dims gradually
_SUBTITLE_TOP = (0.6, 0.8)  # of the height: subtitles stand in the lowest fifth, or a line or two above
_SUBTITLE_SIDE = (0.35, 0.1)  # of the width, from the centre: a short subtitle is centred


def text_score(rgb: Value) -> Value:
    """In a queue, for 8 bits: 1 for the colours of text, negative for a lamp's glow, and otherwise 0."""
    red, green, _ = channels(rgb)
    pale = smoothstep(*_TEXT_GREEN, green)
    glow = (1 - pale) * smoothstep(*_GLOW_RED, red)
    return (_SCORE_ZERO + _SCORE_STEP * (pale - _GLOW_WEIGHT * glow)) / 255


def without_text(pixels: np.ndarray, cell: int) -> np.ndarray:
    """Each cell's power, from 0 to 1, given uint8 pixels of three bands of power and then `text_score`."""
    side = math.ceil(_STROKE_CELLS * cell)
    means = cell_means(pixels, cell).astype(np.float32)
    wide = cell_means(cv2.erode(pixels, _box(side, side)), cell)[..., :3] / np.float32(255)
    thin = means[..., :3] / 255 - wide
    text = _text_mask((means[..., 3] - _SCORE_ZERO) / _SCORE_STEP, wide[..., 2])[..., None]
    # The map saturates at a low density. Scaling the power by 1 - text would switch it on and off as
    # the camera moves; this holds the density where the map follows `text` gradually.
    allowed, density = LIT_DENSITY * (1 - text), _blur(thin, RADIUS / 3)  # the splat ends at three sigma
    return wide + thin * allowed / np.maximum(allowed + text * density, 1e-9)


def _text_mask(score: np.ndarray, wide_white: np.ndarray) -> np.ndarray:
    """From 0 to 1, given each cell's mean score. Every step is soft, so that a slow pan changes little."""
    near = _box(_BACKGROUND_CELLS, _BACKGROUND_CELLS)
    background = cv2.morphologyEx(cv2.morphologyEx(score, cv2.MORPH_CLOSE, near), cv2.MORPH_OPEN, near)
    cover = score - np.minimum(background, 0)  # a red sky behind the text is no glow
    cover *= np.maximum(1 - _blur(wide_white, _RIM_CELLS) / _RIM_COVER, 0)
    cover = cv2.GaussianBlur(cover, (0, 0), _LETTER_CELLS[0], sigmaY=_LETTER_CELLS[1])
    covered = cv2.erode(np.tanh(np.maximum(cover, 0) / _TEXT_COVER), _box(1, _SPOT_CELLS))
    run = cv2.boxFilter(covered, -1, (_LINE_CELLS, 1), normalize=False) * _subtitle_prior(*cover.shape)
    mask = smoothstep(*_RUN_CELLS, cv2.dilate(run, _box(*_MARGIN_CELLS)))
    return cv2.blur(mask, (_FEATHER_CELLS, _FEATHER_CELLS))


@cache
def _subtitle_prior(height: int, width: int) -> np.ndarray:
    """A run counts double at the bottom centre, where a subtitle may be one short word."""
    low = smoothstep(*_SUBTITLE_TOP, np.linspace(0, 1, height))
    central = smoothstep(*_SUBTITLE_SIDE, np.abs(np.linspace(-0.5, 0.5, width)))
    return (1 + np.outer(low, central)).astype(np.float32)


def _blur(values: np.ndarray, sigma_cells: float) -> np.ndarray:
    return cv2.GaussianBlur(values, (0, 0), sigma_cells)


def _box(height: int, width: int) -> np.ndarray:
    return np.ones((height, width), np.uint8)
