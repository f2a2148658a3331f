"""Portable float maps: a short text header, then float32 rows from the bottom up."""

import math
import re
from pathlib import Path

import numpy as np

from hdrvideo.colour.primaries import REC709
from hdrvideo.colour.signals import LINEAR
from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Frame
from hdrvideo.media.frames import check_size
from hdrvideo.media.stills.light import with_primaries
from hdrvideo.media.stills.still import Header, Options, Still
from hdrvideo.media.stills.tags import Tags

_HEADER = re.compile(
    rb"P([Ff])\s+(\d{1,18})\s+(\d{1,18})\s+([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?: *\r?\n|\s)"
)


def header(path: Path) -> Header:
    (height, width, _), _, _ = _layout(path)
    return Header(path=path, width=width, height=height, colour=LINEAR, is_float=True)


def read(header: Header) -> Still:
    shape, dtype, offset = _layout(header.path)
    return Still.of(
        header, np.fromfile(header.path, dtype, math.prod(shape), offset=offset).reshape(shape)[::-1]
    )


def encode(frame: Frame, tags: Tags, options: Options) -> bytes:
    pixels = with_primaries(frame.pixels, frame.colour.primaries, REC709)
    return b"PF\n%d %d\n-1.0\n" % (pixels.shape[1], pixels.shape[0]) + pixels[::-1].astype("<f4").tobytes()


def _layout(path: Path) -> tuple[tuple[int, int, int], str, int]:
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
