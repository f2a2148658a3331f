"""Portable float maps: a short text header, then float32 rows from the bottom up."""

import math
import re
from pathlib import Path

import numpy as np

from hdrvideo.errors import HdrVideoError
from hdrvideo.media.frames import check_size

_HEADER = re.compile(
    rb"P([Ff])\s+(\d{1,18})\s+(\d{1,18})\s+([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?: *\r?\n|\s)"
)


def size(path: Path) -> tuple[int, int]:
    (height, width, _), _, _ = _header(path)
    return width, height


def read(path: Path) -> tuple[np.ndarray, None]:
    shape, dtype, offset = _header(path)
    pixels = np.fromfile(path, dtype, math.prod(shape), offset=offset).reshape(shape)[::-1]
    return np.repeat(pixels, 3 // shape[2], axis=2), None


def encode(pixels: np.ndarray) -> bytes:
    return b"PF\n%d %d\n-1.0\n" % (pixels.shape[1], pixels.shape[0]) + pixels[::-1].astype("<f4").tobytes()


def _header(path: Path) -> tuple[tuple[int, int, int], str, int]:
    """The shape, type and place of the pixels. Like most programs, this uses only the scale's sign."""
    with path.open("rb") as file:
        header = _HEADER.match(file.read(256))
    if not header:
        raise HdrVideoError(f"{path} is damaged: its PFM header does not give a size and a scale")
    width, height = int(header[2]), int(header[3])
    check_size(path, width, height)
    shape = height, width, 3 if header[1] == b"F" else 1
    if path.stat().st_size < header.end() + 4 * math.prod(shape):
        raise HdrVideoError(f"{path} is cut short: it holds less than its {width}x{height} pixels")
    return shape, "<f4" if header[4].startswith(b"-") else ">f4", header.end()
