"""Small fields, such as flow and gain maps, enlarged to a frame's size."""

from hdrvideo.compute import Deferred, Kernel, Pixel, Queue, Value, floor, mix, position
from hdrvideo.compute.queue import Picture


def enlarged(kernel: Kernel, field: Picture, size: tuple[int, int]) -> Deferred:
    """Bilinear. Rows are stretched first, so that the pass at full size only reads two rows in order."""
    height, width = field.size
    wide = kernel.run(_stretched(field, width / size[1]).sized((height, size[1])))
    return _between_rows(wide, height / size[0]).sized(size)


@Queue
def _stretched(field: Pixel, scale: Value) -> Value:
    x, y = position()
    place = (x + 0.5) * scale - 0.5
    return mix(field.at(place, y), field.at(place + 1, y), place - floor(place))


@Queue
def _between_rows(field: Pixel, scale: Value) -> Value:
    place = (position()[1] + 0.5) * scale - 0.5
    return mix(field.in_row(place), field.in_row(place + 1), place - floor(place))
