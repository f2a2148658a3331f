"""Filters that stay in 16-bit integers, of which a vector holds twice as many as of floats.

Each works on a whole run, and gives the present part of it as whole numbers in floats.
"""

from collections.abc import Sequence
from typing import NamedTuple

from hdrvideo.compute.cpu.memory import ELEMENT, Memory, planes_of
from hdrvideo.compute.cpu.vectors import Vectors
from hdrvideo.compute.cpu.windows import Corner, Windows
from hdrvideo.compute.pixel import RUN, SHARPENING
from hdrvideo.compute.tape import Format

_SHORTS, _WORDS = f"<{RUN} x i16>", f"<{RUN} x i32>"
_ONE = 2**15  # in the weights


class _Weights(NamedTuple):
    """For pixels a, b, c and d, on their differences, so that a flat area stays exactly as it is.

    Those on c - b are halved, since they can pass 1.
    """

    linear: str  # on c - b
    middle: str  # on c - b
    first: str  # on a - b
    last: str  # on d - c


class Filters:
    def __init__(self, code: Vectors, memory: Memory, windows: Windows, arrays: Sequence[Format]) -> None:
        self._code, self._memory, self._windows, self._arrays = code, memory, windows, arrays

    def blur(self, corner: Corner, array: int, channel: int) -> str:
        """The binomial mean of 3 x 3 taps, or their sum if they have 8 bits."""
        return self._part(self._blurred(corner, array, channel), "zext")

    def detail(self, corner: Corner, array: int, channel: int) -> str:
        """What the middle tap has over that mean, in a planar int16 array."""
        middle = self._memory.vector(RUN, "i16", self._windows.address(corner, array, channel, 1, 1, 3))
        return self._part(self._shorts("sub", middle, self._blurred(corner, array, channel)), "sext")

    def _blurred(self, corner: Corner, array: int, channel: int) -> str:
        """Channels are taken apart last."""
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
        """As `pixel.cubic`, in a planar int16 array. `across` and `down` have each part."""
        sideways, rows = self._weights(across), []
        for row in range(4):
            addresses = (self._windows.address(corner, array, channel, column, row, 4) for column in range(4))
            a, b, c, d = (self._memory.vector(RUN, "i16", address) for address in addresses)
            rows.append(
                self._between(b, c, sideways.linear) if row in (0, 3) else self._curve(a, b, c, d, sideways)
            )
        a, b, c, d = rows
        return self._part(self._curve(a, b, c, d, self._weights(down)), "sext")

    def _weights(self, places: Sequence[str]) -> _Weights:
        code, shorts = self._code, self._shorts
        words = [code.to_ints(code.floats("fmul", place, code.splat(_ONE / 2))) for place in places]
        half = code.narrowed(code.joined("i32", code.lanes, words, repeated=True))
        bend = shorts("shl", self._scaled(half, shorts("sub", _ONE // 2, half)), 2)
        sixth = self._scaled(half, _ONE // 3)
        extra = self._scaled(self._call("smax", bend, 0), round(SHARPENING * _ONE))
        first = shorts("sub", self._scaled(bend, shorts("sub", sixth, _ONE // 3)), extra)
        last = shorts("sub", self._scaled(bend, shorts("sub", -(_ONE // 6), sixth)), extra)
        return _Weights(half, shorts("add", half, shorts("ashr", shorts("sub", first, last), 1)), first, last)

    def _curve(self, a: str, b: str, c: str, d: str, weights: _Weights) -> str:
        first = self._scaled(self._call("ssub.sat", a, b), weights.first)
        last = self._scaled(self._call("ssub.sat", d, c), weights.last)
        return self._call("sadd.sat", self._between(b, c, weights.middle), self._shorts("add", first, last))

    def _between(self, b: str, c: str, half_weight: str) -> str:
        half = self._scaled(self._call("ssub.sat", c, b), half_weight)
        return self._call("sadd.sat", self._call("sadd.sat", b, half), half)

    def _scaled(self, values: str, weights: str | int) -> str:
        """Their rounded product, over `_ONE`."""
        code = self._code
        if "avx2" in code.features:  # LLVM does not find this instruction by itself
            return self._call("x86.avx2.pmul.hr.sw", values, weights, suffix="")
        a, b = (code.cast("sext", _operand(x), _SHORTS, _WORDS) for x in (values, weights))
        rounded = code.emit(
            _WORDS, f"add {_WORDS} {code.emit(_WORDS, f'mul {_WORDS} {a}, {b}')}, splat (i32 {_ONE // 2})"
        )
        return code.cast(
            "trunc", code.emit(_WORDS, f"ashr {_WORDS} {rounded}, splat (i32 15)"), _WORDS, _SHORTS
        )

    def _shorts(self, op: str, a: str | int, b: str | int) -> str:
        return self._code.emit(_SHORTS, f"{op} {_SHORTS} {_operand(a)}, {_operand(b)}")

    def _call(self, name: str, a: str, b: str | int, suffix: str = f".v{RUN}i16") -> str:
        function = f"{_SHORTS} @llvm.{name}{suffix}"
        self._code.declarations.add(f"declare {function}({_SHORTS}, {_SHORTS})")
        return self._code.emit(
            _SHORTS, f"call {function}({_SHORTS} {a}, {_SHORTS} {_operand(b)})", 1 if suffix else 3
        )

    def _part(self, run: str, extension: str) -> str:
        code, start = self._code, self._code.part * self._code.lanes
        picked = code.shuffle("i16", RUN, run, "poison", range(start, start + code.lanes), repeated=True)
        return code.to_floats(code.cast(extension, picked, f"<{code.lanes} x i16>", code.INTS))


def _operand(value: str | int) -> str:
    return value if isinstance(value, str) else f"splat (i16 {value})"
