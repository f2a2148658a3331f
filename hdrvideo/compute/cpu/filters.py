"""Filters that stay in 16-bit integers, of which a vector holds twice as many as of floats.

Each gives a whole run.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from hdrvideo.compute.cpu.memory import ELEMENT, Memory, planes_of
from hdrvideo.compute.cpu.shorts import ONE, Shorts
from hdrvideo.compute.cpu.vectors import Vectors
from hdrvideo.compute.cpu.windows import Corner, Windows
from hdrvideo.compute.pixel import RUN, SHARPENING
from hdrvideo.compute.tape import Format

_TAIL = 8  # elements: within `OVERREAD_BYTES`


class _Weights(NamedTuple):
    """For pixels a, b, c and d, on their differences, so that a flat area stays exactly as it is.

    That on c - b is halved, since it can pass 1.
    """

    middle: str  # on c - b
    first: str  # on a - b
    last: str  # on d - c


class Filters:
    def __init__(
        self, code: Vectors, shorts: Shorts, memory: Memory, windows: Windows, arrays: Sequence[Format]
    ) -> None:
        self._code, self._shorts, self._memory, self._windows = code, shorts, memory, windows
        self._arrays = arrays

    def tap(self, corner: Corner, array: int, channel: int, column: int, row: int, side: int) -> str:
        """As `Memory.read_shorts` gives it."""
        address = self._windows.address(corner, array, channel, column, row, side)
        return self._memory.read_shorts(array, channel, address)

    def blur(self, corner: Corner, array: int, channel: int) -> str:
        """The binomial mean of 3 x 3 taps, or their sum if they have 8 bits. Channels are parted last."""
        code, form = self._code, self._arrays[array]
        (element, bits), count = ELEMENT[form.dtype], form.channels // planes_of(form)
        length = count * RUN
        kind = f"<{length} x i16>"

        def run(column: int, row: int, elements: int) -> str:
            address = self._windows.address(corner, array, channel, column, row, 3)
            values = self._padded(address, element, elements, length)
            return values if bits == 16 else step(f"zext <{length} x i8> {values} to {kind}")

        def step(text: str) -> str:
            return code.emit(kind, text, repeated=True)

        def joined(a: str, b: str) -> str:
            """The sum of 8-bit values, or the mean of 16-bit ones, as LLVM knows it for one step."""
            if bits == 8:
                return step(f"add {kind} {a}, {b}")
            either, one = (step(f"{op} {kind} {a}, {b}") for op in ("or", "xor"))
            return step(f"sub {kind} {either}, {step(f'lshr {kind} {one}, splat (i16 1)')}")

        def binomial(a: str, b: str, c: str) -> str:
            return joined(joined(a, c), joined(b, b) if bits == 8 else b)

        if corner.is_together:
            sums = (binomial(*(run(column, row, n) for row in range(3))) for column, n in _parts(length))
            total = binomial(*self._shifted(sums, length, range(0, 3 * count, count)))
        else:
            total = binomial(
                *(binomial(*(run(column, row, length) for row in range(3))) for column in range(3))
            )
        return code.shuffle("i16", length, total, "poison", range(channel % count, length, count))

    def cubic(
        self,
        corner: Corner,
        across: Sequence[str],
        down: Sequence[str],
        is_level: bool,
        array: int,
        channel: int,
    ) -> str:
        """As `pixel.cubic`, in an int16 array. `across` and `down` are floats, with each part.

        If `down` `is_level` along the run, neighbouring lanes can share the columns that they have filtered.
        """
        upright = self._weights(down)

        def column(left: int, count: int = RUN) -> str:
            rows = (self._windows.address(corner, array, channel, left, row, 4) for row in range(4))
            return self._curve([self._padded(row, "i16", count, RUN) for row in rows], upright)

        if corner.is_together and is_level:
            columns = self._shifted((column(*part) for part in _parts(RUN)), RUN, range(4))
        else:
            columns = [*map(column, range(4))]
        return self._curve(columns, self._weights(across))

    def _padded(self, address: str, element: str, count: int, length: int) -> str:
        """`count` elements in a vector of `length`. LLVM computes nothing for the rest."""
        values = self._memory.vector(count, element, address)
        order = [min(lane, count) for lane in range(length)]
        return self._code.shuffle(element, count, values, "poison", order, repeated=True)

    def _shifted(self, parts: Iterable[str], length: int, starts: Sequence[int]) -> list[str]:
        """`length` elements from each of `starts`, of the two `_parts`."""
        (run, tail), orders = parts, (range(start, start + length) for start in starts)
        return [self._code.shuffle("i16", length, run, tail, order, repeated=True) for order in orders]

    def _weights(self, places: Sequence[str]) -> _Weights:
        step, times = self._shorts.wrapping, self._shorts.multiply
        half = self._shorts.from_floats(places, ONE / 2)
        bend, sixth = step("shl", times(half, step("sub", ONE // 2, half)), 2), times(half, ONE // 3)
        extra = times(self._shorts.maximum(bend, 0), round(SHARPENING * ONE))
        first = step("sub", times(bend, step("sub", sixth, ONE // 3)), extra)
        last = step("sub", times(bend, step("sub", -(ONE // 6), sixth)), extra)
        return _Weights(step("add", half, step("ashr", step("sub", first, last), 1)), first, last)

    def _curve(self, pixels: Sequence[str], weights: _Weights) -> str:
        shorts, (a, b, c, d) = self._shorts, pixels
        first = shorts.multiply(shorts.subtract(a, b), weights.first)
        last = shorts.multiply(shorts.subtract(d, c), weights.last)
        half = shorts.multiply(shorts.subtract(c, b), weights.middle)
        return shorts.add(shorts.add(shorts.add(b, half), half), shorts.add(first, last))


def _parts(length: int) -> list[tuple[int, int]]:
    """The column and count of a run's elements, and of the few after it that its last squares reach."""
    return [(0, length), (RUN, _TAIL)]
