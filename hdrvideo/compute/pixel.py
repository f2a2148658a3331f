"""A picture as a queue sees it: the pixel being computed, and ways to read the others."""

import operator
from collections.abc import Callable, Sequence
from functools import reduce

from hdrvideo.compute.maths import clip, floor, maximum, minimum, mix, where
from hdrvideo.compute.tape import FULL_SCALE, Format, Step, Value, leaf, record, recording

Weights = Sequence[Value | float]

# Pixels of a row that the CPU engine computes together. A row's last run overlaps the one before.
RUN = 32
SHARPENING = 0.06  # offsets `cubic`'s loss of fine detail, which adds up when a picture is warped often
_BINOMIAL = (1, 2, 1)


def position() -> tuple[Value, Value]:
    """The x and y of the pixel being computed, from the top left."""
    x, y = recording.get().position
    return Value((x,)), Value((y,))


class Pixel(Value):
    """Its value is that of the pixel being computed. Pixel centres are at whole coordinates.

    Beyond the edge, the edge repeats.
    """

    def __init__(self, read: Callable[[], Value], width: Value, height: Value) -> None:
        super().__init__(read().steps)
        self._read, self.width, self.height = read, width, height

    def at(self, x: Value | float, y: Value | float) -> Value:
        """The pixel at x and y, rounded down."""
        return self._inside(floor(clip(x, 0, self.width - 1)), floor(clip(y, 0, self.height - 1)))

    def in_row(self, y: Value | float) -> Value:
        """`at` this pixel's own x, in a picture as wide as the output. It is far cheaper on the CPU."""
        tape = recording.get()
        x, _ = position()
        return (
            self._inside(x, floor(clip(y, 0, self.height - 1)))
            if tape.position == tape.origin
            else self.at(x, y)
        )

    def sample(self, x: Value | float, y: Value | float) -> Value:
        """Bilinear interpolation, in full float32 on both engines (a GPU's own has about 8 bits)."""
        return self._interpolated(x, y, 2, lambda points, t: mix(points[0], points[1], t))

    def sample_cubic(self, x: Value | float, y: Value | float) -> Value:
        """Cubic interpolation, which keeps more sharpness and can overshoot."""
        return self._interpolated(x, y, 4, _lagrange)

    def _blurred(self, x: Value, y: Value) -> Value:
        return filtered(self, x - 1, y - 1, [_BINOMIAL] * 3, _BINOMIAL, 1 / 16)

    def _fixed(self, value: Value) -> Value:
        return value

    def _cubic(self, left: Value, top: Value, across: Value, down: Value) -> Value:
        return filtered(self, left, top, [_cubic_weights(across)] * 4, _cubic_weights(down))

    def _interpolated(
        self, x: Value | float, y: Value | float, count: int, blend: Callable[[Sequence[Value], Value], Value]
    ) -> Value:
        """From `count` x `count` pixels. At an edge, the block stops and the point moves within it."""
        x, y = clip(x, 0, self.width - 1), clip(y, 0, self.height - 1)
        left, top = (
            clip(floor(place) - (count // 2 - 1), 0, maximum(side - count, 0))
            for place, side in ((x, self.width), (y, self.height))
        )
        rows = (self._run(left, minimum(top + i, self.height - 1), count) for i in range(count))
        return blend([blend(row, x - left) for row in rows], y - top)

    def _run(self, x: Value, y: Value, count: int) -> list[Value]:
        return [self._inside(minimum(x + i, self.width - 1), y) for i in range(count)]

    def _row_of_square(self, left: Value, top: Value, row: int, side: int) -> tuple[list[Value], float]:
        """Its pixels, and what they must be multiplied by."""
        return [self.at(left + i, top + row) for i in range(side)], 1

    def _inside(self, x: Value, y: Value) -> Value:
        tape = recording.get()
        here, tape.position = tape.position, _place(x, y)
        value = self._read()
        tape.position = here
        return value


class ArrayPixel(Pixel):
    """Tells the engine which pixels lie side by side, so that it can fetch them together."""

    def __init__(self, index: int, form: Format) -> None:
        self._index, self._channels, self._dtype = index, form.channels, form.dtype
        super().__init__(self._here, leaf("width", index), leaf("height", index))

    def by_codes(self, x: Value, y: Value) -> Value:
        """In a table of at least 256 x 256: the cell that two fractions pick as 8-bit codes."""
        return self._steps("pick", _place(x, y))

    def _blurred(self, x: Value, y: Value) -> Value:
        if self._dtype == "float32" or recording.get().is_for_gl:
            return super()._blurred(x, y)
        return self._steps("blur", _place(x - 1, y - 1)) / (
            FULL_SCALE[self._dtype] * (sum(_BINOMIAL) ** 2 if self._dtype == "uint8" else 1)
        )

    def _fixed(self, value: Value) -> Value:
        return record("fixed", value) if self._dtype == "int16" else value

    def _cubic(self, left: Value, top: Value, across: Value, down: Value) -> Value:
        if self._dtype != "int16":
            return super()._cubic(left, top, across, down)
        return self._steps("cubic", (*_place(left, top), *_place(across, down))) / FULL_SCALE[self._dtype]

    def _here(self) -> Value:
        tape = recording.get()
        return self._steps("load", ()) if tape.position == tape.origin else self._run(*position(), 1)[0]

    def _run(self, x: Value, y: Value, count: int) -> list[Value]:
        return [self._steps("fetch", _place(x, y), offset, count) for offset in range(count)]

    def _row_of_square(self, left: Value, top: Value, row: int, side: int) -> tuple[list[Value], float]:
        pixels = [self._steps("tap", _place(left, top), i, row, side) for i in range(side)]
        return pixels, 1 / FULL_SCALE[self._dtype]

    def _steps(self, op: str, inputs: tuple[int, ...], *detail: int) -> Value:
        steps = (Step(op, inputs, (self._index, channel, *detail)) for channel in range(self._channels))
        return Value(tuple(map(recording.get().add, steps)))


def filtered(
    picture: Pixel, left: Value, top: Value, across: Sequence[Weights], down: Weights, gain: float = 1
) -> Value:
    """A weighted sum of the square of pixels that starts at the whole numbers `left` and `top`.

    Each row is summed with its own weights `across`, and then the rows with the weights `down`. On the CPU
    this is several times as fast as `sample` where each `RUN` of pixels is displaced alike, and slower
    where it is not.
    """
    sums = []
    for row, weights in enumerate(across):  # one row at a time fits the registers
        pixels, scale = picture._row_of_square(left, top, row, len(down))
        sums.append(_dot(pixels, weights))
    return _dot(sums, down) * (scale * gain)


def square(picture: Pixel, left: Value, top: Value, side: int) -> list[list[Value]]:
    """The rows of pixels that `filtered` reads."""
    rows = (picture._row_of_square(left, top, row, side) for row in range(side))
    return [[pixel * scale for pixel in pixels] for pixels, scale in rows]


def blurred(picture: Pixel, x: Value, y: Value) -> Value:
    """The 3 x 3 binomial mean around a pixel, to within two steps of 16 bits. See `filtered`."""
    return picture._blurred(x, y)


def nearest(picture: Pixel, x: Value, y: Value) -> Value:
    """The middle pixel of the square that `blurred` reads."""
    return square(picture, x - 1, y - 1, 3)[1][1]


def fixed(value: Value, like: Pixel) -> Value:
    """The value, from -1 to 1, in fixed point if `like` is one of the CPU's 15-bit buffers.

    The CPU computes twice as many of those at once. The result of `+ - *`, `abs`, comparisons and choices is
    in fixed point if one operand is, and the others either are too or are numbers. A number must be from -1
    to 1, unless it is a written factor. Results are rounded to 15 bits, and held to that range.
    """
    return like._fixed(value)


def floating(value: Value) -> Value:
    """Out of fixed point, for arithmetic that would leave its range or need more bits."""
    return value if recording.get().is_for_gl else record("floating", value)


def cubic(picture: Pixel, left: Value, top: Value, across: Value, down: Value) -> Value:
    """From 4 x 4 pixels, as in `filtered`. `across` and `down` count from the second, from -0.5 to 1.5."""
    return picture._cubic(left, top, across, down)


def of_run(picture: Pixel) -> Value:
    """The middle pixel of this pixel's `RUN`, in a picture as wide as the output."""
    tape, (x, y) = recording.get(), position()
    if tape.position == tape.origin and not tape.is_for_gl:
        return record("middle", picture)
    last = maximum(picture.width - RUN, 0)
    return picture.at(where(x < last, floor(x / RUN) * RUN, last) + RUN // 2, y)


def _dot(values: Sequence[Value], weights: Weights) -> Value:
    pairs = [(x, w) for x, w in zip(values, weights, strict=True) if isinstance(w, Value) or w]
    terms = (x if not isinstance(weight, Value) and weight == 1 else x * weight for x, weight in pairs)
    return reduce(operator.add, terms)


def _place(x: Value, y: Value) -> tuple[int, int]:
    if len(x.steps) != 1 or len(y.steps) != 1:
        raise ValueError("a coordinate has one channel")
    return x.steps[0], y.steps[0]


def _cubic_weights(t: Value) -> tuple[Value, ...]:
    """Lagrange's, for pixels at -1, 0, 1 and 2, and a little sharper between the middle two."""
    bend = t * (1 - t)
    extra, outer, inner = SHARPENING * maximum(bend, 0), bend * (-1 / 6), 1 + bend / 2
    return outer * (2 - t) - extra, inner * (1 - t) + extra, inner * t + extra, outer * (1 + t) - extra


def _lagrange(points: Sequence[Value], t: Value) -> Value:
    """The cubic through four points at 0, 1, 2 and 3."""
    inner, outer = (t - 1) * (t - 2) / 6, t * (t - 3) / 2
    a, b, c, d = points
    return a * (inner * (3 - t)) + b * (outer * (t - 2)) + c * (outer * (1 - t)) + d * (inner * t)
