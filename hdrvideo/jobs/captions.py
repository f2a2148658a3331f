"""Pictures side by side, with captions."""

import math

import cv2
import numpy as np


def shrunk(picture: np.ndarray, width: int) -> np.ndarray:
    height = max(round(picture.shape[0] * width / picture.shape[1]), 1)
    return cv2.resize(picture, (width, height), interpolation=cv2.INTER_AREA)


def captioned(picture: np.ndarray, text: str) -> np.ndarray:
    """Writes in the picture's lower left corner, and returns the same array."""
    (width, height), _ = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, 0.55, 1)
    letters = np.zeros((height + 14, width + 16), np.uint8)
    cv2.putText(letters, text, (8, height + 5), cv2.FONT_HERSHEY_SIMPLEX, 0.55, (255,), 1, cv2.LINE_AA)
    corner = picture[-len(letters) :, : letters.shape[1]]
    cover = letters[: corner.shape[0], : corner.shape[1], None] / 255
    corner[:] = 0.3 * corner * (1 - cover) + cover * np.iinfo(picture.dtype).max
    return picture


def grid(tiles: list[np.ndarray]) -> np.ndarray:
    columns = math.ceil(math.sqrt(len(tiles)))
    tiles = tiles + [np.zeros_like(tiles[0])] * (-len(tiles) % columns)
    return np.vstack([np.hstack(tiles[i : i + columns]) for i in range(0, len(tiles), columns)])
