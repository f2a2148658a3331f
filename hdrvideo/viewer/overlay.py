"""The panels over the picture, drawn with Pillow at the screen's own density."""

import textwrap
from collections.abc import Sequence
from functools import cache, lru_cache
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from hdrvideo.compute import Array
from hdrvideo.stages.tone.operators import FALSE_COLOURS
from hdrvideo.viewer.views import HISTOGRAM_STOPS

Rows = tuple[tuple[str, str], ...]

_BACKING, _TEXT, _DIM, _RED = (
    (14, 15, 18, 205),
    (240, 240, 240, 255),
    (160, 165, 175, 255),
    (255, 70, 60, 255),
)

# At a density of 1, in pixels.
_TYPE, _LINE, _PAD, _GAP, _RADIUS = 13, 20, 12, 14, 6
_FACTS_WIDTH, _LABELS_WIDTH, _BARS_HEIGHT, _LEGEND_HEIGHT = 290, 78, 52, 5


@lru_cache(maxsize=16)
def label(text: str, density: float) -> Array:
    """A line or a few. A dot at the start is red."""
    lines = textwrap.wrap(text, 64)
    sheet = _Sheet(
        max(_width(line, density) for line in lines), _LINE * len(lines), density, pad=(_PAD, _PAD / 2)
    )
    for number, line in enumerate(lines):
        sheet.text(0, number * _LINE, line)
    if text.startswith("●"):
        sheet.text(0, 0, "●", _RED)
    return sheet.pixels()


@lru_cache(maxsize=1)
def key_help(rows: Rows, density: float, room: tuple[int, int]) -> Array:
    """In two columns if one is too tall for `room`, and smaller if need be."""
    keys_width, meanings_width = (
        max(_width(text, density) for text in column) + _GAP for column in zip(*rows, strict=True)
    )
    layouts = []
    for columns in (1, 2):
        tall = -(-len(rows) // columns)
        size = (columns * (keys_width + meanings_width) - _GAP, tall * _LINE)
        layouts.append((min(density, *np.divide(room, np.add(size, 4 * _PAD))), tall, size))
    density, tall, size = max(layouts)
    sheet = _Sheet(*size, density, backing=(*_BACKING[:3], 235))
    for number, (keys, meaning) in enumerate(rows):
        x, y = number // tall * (keys_width + meanings_width), number % tall * _LINE
        sheet.text(x + keys_width - _GAP, y, keys, anchor="rm")
        sheet.text(x + keys_width, y, meaning, _DIM)
    return sheet.pixels()


def information(rows: Sequence[tuple[str, str]], histogram: np.ndarray | None, density: float) -> Array:
    width = max(_FACTS_WIDTH - 2 * _PAD, *(_LABELS_WIDTH + _width(value, density) for _, value in rows))
    top = 0 if histogram is None else _BARS_HEIGHT + _LEGEND_HEIGHT + _LINE + 6
    sheet = _Sheet(width, top + _LINE * len(rows), density)
    if histogram is not None:
        _draw_histogram(sheet, histogram, width)
    for number, (name, value) in enumerate(rows):
        sheet.text(0, top + number * _LINE, name, _DIM)
        sheet.text(_LABELS_WIDTH, top + number * _LINE, value)
    return sheet.pixels()


def _draw_histogram(sheet: "_Sheet", counts: np.ndarray, width: float) -> None:
    """Its axis is the legend of the false colours. Heights are roots, so that small highlights show."""
    heights, step = _BARS_HEIGHT * np.sqrt(counts / max(counts.max(), 1)), width / len(counts)
    places = (np.arange(len(counts)) + 0.5) / len(counts) * (len(FALSE_COLOURS) - 1)
    colours = np.transpose([np.interp(places, range(len(c)), c) for c in np.transpose(FALSE_COLOURS)])
    for number, (height, colour) in enumerate(zip(heights, colours.astype(int).tolist(), strict=True)):
        if height:
            sheet.box(number * step, _BARS_HEIGHT - height, step, height, (205, 210, 220, 255))
        sheet.box(number * step, _BARS_HEIGHT + 2, step, _LEGEND_HEIGHT, (*colour, 255))
    marks = ((0, f"-{HISTOGRAM_STOPS}", "lm"), (0.5, "mid-grey", "mm"), (1, f"+{HISTOGRAM_STOPS} EV", "rm"))
    for share, text, anchor in marks:
        sheet.text(share * width, _BARS_HEIGHT + _LEGEND_HEIGHT + 2, text, _DIM, anchor, size=_TYPE - 2)


class _Sheet:
    """A rounded backing. Lengths are at a density of 1, from the top left inside its padding."""

    def __init__(
        self,
        width: float,
        height: float,
        density: float,
        pad: tuple[float, float] = (_PAD, _PAD),
        backing: tuple[int, ...] = _BACKING,
    ) -> None:
        self._density, self._pad = density, pad
        right, bottom = self._at(width + pad[0], height + pad[1])
        self._image = Image.new("RGBA", (right, bottom), backing)
        self._draw = ImageDraw.Draw(self._image)

    def text(
        self,
        x: float,
        top: float,
        text: str,
        colour: tuple[int, ...] = _TEXT,
        anchor: str = "lm",
        size: int = _TYPE,
    ) -> None:
        self._draw.text(self._at(x, top + _LINE / 2), text, colour, _font(size * self._density), anchor)

    def box(self, x: float, y: float, width: float, height: float, colour: tuple[int, ...]) -> None:
        self._draw.rectangle((*self._at(x, y), *self._at(x + width, y + height)), colour)

    def pixels(self) -> Array:
        """Pillow's own rounded corners are jagged."""
        pixels, radius = np.array(self._image), round(_RADIUS * self._density)
        inset = radius - 0.5 - np.arange(radius)
        cover = np.clip(radius + 0.5 - np.hypot(inset, inset[:, None]), 0, 1)
        for down, across in product((1, -1), repeat=2):
            corner = pixels[::down, ::across][:radius, :radius, 3]
            corner[:] = corner * cover
        return Array(pixels)

    def _at(self, x: float, y: float) -> tuple[int, int]:
        return round((x + self._pad[0]) * self._density), round((y + self._pad[1]) * self._density)


def _width(text: str, density: float) -> float:
    return _font(_TYPE * density).getlength(text) / density


@lru_cache(maxsize=8)
def _font(size: float) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    if path := _font_file():
        return ImageFont.truetype(path, size, layout_engine=ImageFont.Layout.BASIC)
    return ImageFont.load_default(size)


@cache
def _font_file() -> Path | None:
    """matplotlib's copy of DejaVu Sans, found without the time that importing it takes."""
    spec = find_spec("matplotlib")
    path = Path((spec and spec.origin) or "").parent / "mpl-data" / "fonts" / "ttf" / "DejaVuSans.ttf"
    return path if path.is_file() else None
