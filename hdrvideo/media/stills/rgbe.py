"""Radiance .hdr files: a text header, then 8-bit mantissas with a shared exponent, often run-length coded.

OpenCV's reader knows neither old run-lengths, XYZE, flipped axes nor CRLF line ends.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hdrvideo.colour.primaries import REC709, XYZ, Primaries
from hdrvideo.compute.jit import kernel
from hdrvideo.compute.threads import by_strips
from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Frame
from hdrvideo.media.frames import Orientation, check_size
from hdrvideo.media.stills.light import stated_linear, with_primaries
from hdrvideo.media.stills.still import Header, Options, Still
from hdrvideo.media.stills.tags import Tags

_HEADER_BYTES = 1 << 16
_RESOLUTION = re.compile(rb"\n\r?\n([-+])([XY]) +(\d{1,18}) +([-+])(?!\2)[XY] +(\d{1,18}) *\r?\n")
# Mantissas are not offset by a half, as Radiance's own are, so that zero stays zero; OpenCV does the same.
_SCALES = np.concatenate([[0], np.ldexp(1.0, np.arange(1, 256) - 136)]).astype(np.float32)


@dataclass(frozen=True)
class _Layout:
    rows: int  # as stored
    columns: int
    orientation: Orientation
    gains: np.ndarray  # already applied to the stored values
    primaries: Primaries | None
    length: int


def header(path: Path) -> Header:
    layout = _layout(path)
    width, height = layout.orientation.size(layout.columns, layout.rows)
    colour = stated_linear(path, layout.primaries)
    return Header(
        path=path, width=width, height=height, orientation=layout.orientation, colour=colour, is_float=True
    )


def read(header: Header) -> Still:
    path, layout = header.path, _layout(header.path)
    codes = np.empty((layout.rows, layout.columns, 4), np.uint8)
    rows = _decode(np.fromfile(path, np.uint8, offset=layout.length), codes)
    if rows < layout.rows:
        raise HdrVideoError(f"{path} is damaged or cut short at row {rows + 1} of {layout.rows}")
    pixels = codes[..., :3] * _SCALES[codes[..., 3:]]
    if (layout.gains != 1).any():
        pixels /= layout.gains
    return Still.of(header, pixels)


def encode(frame: Frame, tags: Tags, options: Options) -> bytes:
    """Flat rows, which every reader takes, in Rec.709, since few of them read PRIMARIES."""
    pixels = with_primaries(frame.pixels, frame.colour.primaries, REC709)
    strips = by_strips(lambda rows: _coded(pixels[rows]), pixels.shape)
    return b"".join([b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y %d +X %d\n" % pixels.shape[:2], *strips])


def _coded(pixels: np.ndarray) -> bytes:
    pixels = np.minimum(pixels, 255 * _SCALES[255])
    largest = np.maximum(np.maximum(pixels[..., 0], pixels[..., 1]), pixels[..., 2])
    mantissa, exponent = np.frexp(largest)
    exponent += mantissa >= 255.5 / 256  # it would round up to 256
    codes = np.empty((*largest.shape, 4), np.uint8)
    codes[..., :3] = np.rint(np.ldexp(pixels, 8 - exponent[..., None]))
    codes[..., 3] = exponent + 128
    codes[largest < 128 * _SCALES[1]] = 0
    return codes.tobytes()


def _layout(path: Path) -> _Layout:
    with path.open("rb") as file:
        text = file.read(_HEADER_BYTES)
    if not (found := _RESOLUTION.search(text)):
        raise HdrVideoError(f"{path} is damaged or cut short: its Radiance header gives no size")
    row_sign, row_axis, rows, column_sign, columns = found.groups()
    transpose = row_axis == b"X"
    x_sign, y_sign = (row_sign, column_sign) if transpose else (column_sign, row_sign)
    orientation = Orientation(transpose, x_sign == b"-", y_sign == b"+")
    check_size(path, *orientation.size(int(columns), int(rows)))
    try:
        gains, primaries = _colour(text[: found.start()].decode("latin-1"))
    except ValueError as error:
        raise HdrVideoError(f"{path} is damaged: its Radiance header has a bad {error} line") from error
    return _Layout(int(rows), int(columns), orientation, gains, primaries, found.end())


def _colour(text: str) -> tuple[np.ndarray, Primaries | None]:
    gains, primaries, is_xyz = np.ones(3, np.float32), None, False
    for name, _, value in (line.partition("=") for line in text.split("\n")):
        try:
            if name == "FORMAT":
                is_xyz = bool(["32-bit_rle_rgbe", "32-bit_rle_xyze"].index(value.strip()))
            elif name in ("EXPOSURE", "COLORCORR"):
                with np.errstate(all="ignore"):
                    gains *= np.array(value.split(), np.float32)
            elif name == "PRIMARIES":
                primaries = Primaries(*map(tuple, np.array(value.split(), float).reshape(4, 2).tolist()))
        except ValueError:
            raise ValueError(name) from None
        if not (np.isfinite(gains) & (gains > 0)).all():
            raise ValueError(name)
    return gains, XYZ if is_xyz else primaries


@kernel
def _decode(data: np.ndarray, codes: np.ndarray) -> int:
    """Fill `codes`, and return how many rows were whole."""
    at, width = 0, codes.shape[1]
    for y in range(len(codes)):
        if at + 4 > len(data):
            return y
        if 8 <= width < 32768 and data[at] == 2 and data[at + 1] == 2 and data[at + 2] < 128:
            at = _channel_runs(data, at + 4, codes[y]) if data[at + 2] * 256 + data[at + 3] == width else -1
        else:
            at = _pixel_runs(data, at, codes, y)
        if at < 0:
            return y
    return len(codes)


@kernel
def _channel_runs(data: np.ndarray, at: int, row: np.ndarray) -> int:
    """The newer coding: each channel as runs and literals. Returns where the row ends, or -1."""
    for channel in range(4):
        x = 0
        while x < len(row):
            if at >= len(data):
                return -1
            is_run = data[at] > 128
            count = np.int64(data[at]) - 128 * is_run
            stored = 1 if is_run else count
            if count == 0 or x + count > len(row) or at + 1 + stored > len(data):
                return -1
            for step in range(count):
                row[x + step, channel] = data[at + 1 + (0 if is_run else step)]
            x, at = x + count, at + 1 + stored
    return at


@kernel
def _pixel_runs(data: np.ndarray, at: int, codes: np.ndarray, y: int) -> int:
    """Flat pixels, where (1, 1, 1, n) repeats the last one; each further marker counts 256 times more."""
    pixels, width = codes.reshape(-1, 4), codes.shape[1]
    x, stop, shift = y * width, (y + 1) * width, 0
    while x < stop:
        if at + 4 > len(data):
            return -1
        if data[at] == 1 and data[at + 1] == 1 and data[at + 2] == 1:
            count = np.int64(data[at + 3]) << shift
            if x == 0 or shift > 16 or x + count > stop:
                return -1
            pixels[x : x + count] = pixels[x - 1]
            x, shift = x + count, shift + 8
        else:
            pixels[x] = data[at : at + 4]
            x, shift = x + 1, 0
        at += 4
    return at
