"""Filters that stay in 16-bit integers, of which a vector holds twice as many as of floats.

Each gives a whole run.
"""

from collections.abc import Sequence
from typing import NamedTuple

from hdrvideo.compute.cpu.memory import ELEMENT, Memory, planes_of
from hdrvideo.compute.cpu.shorts import ONE, Shorts
from hdrvideo.compute.cpu.vectors import Vectors
from hdrvideo.compute.cpu.windows import Corner, Windows
from hdrvideo.compute.pixel import RUN, SHARPENING
from hdrvideo.compute.tape import Format


class _Weights(NamedTuple):
    """For pixels a, b, c and d, on their differences, so that a flat area stays exactly as it is.

    Those on c - b are halved, since they can pass 1.
    """

    linear: str  # on c - b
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
        kind, wide = f"<{length} x i16>", f"<{length} x i32>"

        def run(column: int, row: int) -> str:
            address = self._windows.address(corner, array, channel, column, row, 3)
            values = self._memory.vector(length, element, address)
            return values if bits == 16 else step(kind, f"zext <{length} x i8> {values} to {kind}")

        def step(kind: str, text: str) -> str:
            return code.emit(kind, text, repeated=True)

        def joined(a: str, b: str) -> str:
            """The sum of 8-bit values, or the mean of 16-bit ones, as LLVM knows it for one step."""
            if bits == 8:
                return step(kind, f"add {kind} {a}, {b}")
            a, b = (step(wide, f"zext {kind} {x} to {wide}") for x in (a, b))
            total = step(wide, f"add {wide} {step(wide, f'add {wide} {a}, {b}')}, splat (i32 1)")
            return step(kind, f"trunc {wide} {step(wide, f'lshr {wide} {total}, splat (i32 1)')} to {kind}")

        def binomial(a: str, b: str, c: str) -> str:
            return joined(joined(a, c), joined(b, b) if bits == 8 else b)

        total = binomial(*(binomial(*(run(column, row) for column in range(3))) for row in range(3)))
        return code.shuffle("i16", length, total, "poison", range(channel % count, length, count))

    def cubic(
        self, corner: Corner, across: Sequence[str], down: Sequence[str], array: int, channel: int
    ) -> str:
        """As `pixel.cubic`, in an int16 array. `across` and `down` are floats, with each part."""
        sideways, rows = self._weights(across), []
        for row in range(4):
            a, b, c, d = (self.tap(corner, array, channel, column, row, 4) for column in range(4))
            is_outer = row in (0, 3)
            rows.append(
                self._between(b, c, sideways.linear) if is_outer else self._curve(a, b, c, d, sideways)
            )
        a, b, c, d = rows
        return self._curve(a, b, c, d, self._weights(down))

    def _weights(self, places: Sequence[str]) -> _Weights:
        step, times = self._shorts.wrapping, self._shorts.multiply
        half = self._shorts.from_floats(places, ONE / 2)
        bend, sixth = step("shl", times(half, step("sub", ONE // 2, half)), 2), times(half, ONE // 3)
        extra = times(self._shorts.maximum(bend, 0), round(SHARPENING * ONE))
        first = step("sub", times(bend, step("sub", sixth, ONE // 3)), extra)
        last = step("sub", times(bend, step("sub", -(ONE // 6), sixth)), extra)
        return _Weights(half, step("add", half, step("ashr", step("sub", first, last), 1)), first, last)

    def _curve(self, a: str, b: str, c: str, d: str, weights: _Weights) -> str:
        shorts = self._shorts
        first = shorts.multiply(shorts.subtract(a, b), weights.first)
        last = shorts.multiply(shorts.subtract(d, c), weights.last)
        return shorts.add(self._between(b, c, weights.middle), shorts.add(first, last))

    def _between(self, b: str, c: str, half_weight: str) -> str:
        half = self._shorts.multiply(self._shorts.subtract(c, b), half_weight)
        return self._shorts.add(self._shorts.add(b, half), half)
