"""Smooth fields, such as flow, gain maps and blurs, taken to and from a frame's size."""

import math
from collections.abc import Sequence

from hdrvideo.compute import Deferred, Kernel, Pixel, Queue, Value, floor, mix, position
from hdrvideo.compute.queue import Picture


def reduction(shape: Sequence[int], pixels: int) -> int:
    """The least whole number to divide a picture's sides by, for at most that many pixels."""
    return math.ceil(math.sqrt(shape[0] * shape[1] / pixels))


def enlarged(kernel: Kernel, field: Picture, size: tuple[int, int]) -> Deferred:
    """Bilinear. Rows are stretched first, so that the pass at full size only reads two rows in order."""
    height, width = field.size
    wide = kernel.run(_stretched(field, width / size[1]).sized((height, size[1])))
    return between_rows(wide, height / size[0]).sized(size)


@Queue
def _stretched(field: Pixel, scale: Value) -> Value:
    x, y = position()
    place = (x + 0.5) * scale - 0.5
    return mix(field.at(place, y), field.at(place + 1, y), place - floor(place))


@Queue
def between_rows(field: Pixel, scale: Value) -> Value:
    place = (position()[1] + 0.5) * scale - 0.5
    return mix(field.in_row(place), field.in_row(place + 1), place - floor(place))


def halved(picture: Picture) -> Deferred:
    """By bilinear sampling, so the picture should be smooth already."""
    height, width = ((side + 1) // 2 for side in picture.size)
    return _scaled(picture, picture.size[1] / width, picture.size[0] / height).sized((height, width))


@Queue
def _scaled(picture: Pixel, scale_x: Value, scale_y: Value) -> Value:
    x, y = position()
    return picture.sample((x + 0.5) * scale_x - 0.5, (y + 0.5) * scale_y - 0.5)
