"""Arithmetic on a block of pixels, as LLVM vector instructions.

The vectors are written out instead of being left to the optimiser, which gives up on loops that mix
interleaved RGB, table look-ups and logarithms. LLVM maps them to whatever the processor has.
"""

import platform
import struct
from collections.abc import Sequence
from functools import cache

import numpy as np

from hdrvideo.compute.cpu.loops import LANES, Loops, Tests
from hdrvideo.compute.maths import near_minimax

FLOATS, INTS, _FLAGS = (f"<{LANES} x {kind}>" for kind in ("float", "i32", "i1"))
# x86 estimates to 12 bits or more. Others give 8, and need one of Newton's steps.
_REFINEMENTS = int(platform.machine().lower() not in ("x86_64", "amd64"))
ESTIMATES = f'"reciprocal-estimates"="vec-divf:{_REFINEMENTS},vec-sqrtf:{_REFINEMENTS}"'
_ROUGHLY = "arcp afn ninf nsz reassoc contract"


class Vectors(Loops):
    """Values are the names of instructions, or constants."""

    def __init__(self) -> None:
        super().__init__()
        self._zero_unless: dict[str, Tests] = {}

    def floats(self, op: str, a: str, b: str) -> str:
        return self.emit(FLOATS, f"{op} contract {FLOATS} {a}, {b}")

    def ints(self, op: str, a: str, b: str | int) -> str:
        return self.emit(INTS, f"{op} {INTS} {a}, {b if isinstance(b, str) else f'splat (i32 {b})'}")

    def cast(self, op: str, x: str, source: str, target: str) -> str:
        return self.emit(target, f"{op} {source} {x} to {target}")

    def to_floats(self, x: str) -> str:
        return self.cast("sitofp", x, INTS, FLOATS)

    def to_ints(self, x: str) -> str:
        return self.cast("fptosi", x, FLOATS, INTS)

    def choose(self, test: str, a: str, b: str, if_true: str, if_false: str) -> str:
        flags = self.emit(_FLAGS, f"fcmp {test} {FLOATS} {a}, {b}")
        return self.emit(FLOATS, f"select {_FLAGS} {flags}, {FLOATS} {if_true}, {FLOATS} {if_false}")

    def branch(self, condition: str, if_true: str, if_false: str) -> str:
        flags = self.emit(_FLAGS, f"fcmp une {FLOATS} {condition}, {splat(0)}")
        test = self.emit("i1", f"icmp ne i{LANES} {self.cast('bitcast', flags, _FLAGS, f'i{LANES}')}, 0")
        tests = (*self._zero_unless.get(condition, ()), test)
        chosen = self.only_if(tests, FLOATS, if_true)
        result = self.emit(FLOATS, f"select {_FLAGS} {flags}, {FLOATS} {chosen}, {FLOATS} {if_false}")
        if if_false == splat(0):
            self._zero_unless[result] = tests
        return result

    def minimum(self, a: str, b: str) -> str:
        return self.choose("olt", a, b, a, b)

    def maximum(self, a: str, b: str) -> str:
        return self.choose("ogt", a, b, a, b)

    def clip(self, x: str, low: float, high: float) -> str:
        return self.minimum(self.maximum(x, splat(low)), splat(high))

    def intrinsic(self, name: str, x: str, flags: str = "", slow: bool = False) -> str:
        function = f"{FLOATS} @llvm.{name}.v{LANES}f32"
        self.declarations.add(f"declare {function}({FLOATS})")
        return self.emit(FLOATS, f"call {flags} {function}({FLOATS} {x})", slow=slow)

    def rough_reciprocal(self, x: str, slow: bool) -> str:
        return self.emit(FLOATS, f"fdiv {_ROUGHLY} {FLOATS} {splat(1)}, {x}", slow=slow)

    def rough_fourth_root(self, x: str) -> str:
        for slow in (True, False):
            x = self.rough_reciprocal(self.intrinsic("sqrt", x, _ROUGHLY, slow), slow=False)
            x = self.intrinsic("arithmetic.fence", x)  # or LLVM folds the two into something slower
        return x

    def log2(self, x: str) -> str:
        """Pajak's equation 2, with the mantissa taken around 1 so that log2(1) is exactly 0."""
        x = self.maximum(x, splat(float(np.finfo(np.float32).tiny)))
        bits = self.emit(INTS, f"bitcast {FLOATS} {x} to {INTS}", slow=True)
        exponent = self.ints("ashr", self.ints("sub", bits, int(np.float32(0.5**0.5).view(np.int32))), 23)
        mantissa = self.cast("bitcast", self.ints("sub", bits, self.ints("shl", exponent, 23)), INTS, FLOATS)
        excess = self.floats("fsub", mantissa, splat(1))
        return self.polynomial(excess, self.to_floats(exponent), _log2_coefficients())

    def exp2(self, x: str) -> str:
        """Pajak's equations 3 and 4. The argument is held to the range of normal float32."""
        x = self.clip(x, -126, 127)
        whole = self.intrinsic("rint", x)
        fraction = self.polynomial(self.floats("fsub", x, whole), splat(1), _exp2_coefficients())
        scale = self.ints("shl", self.ints("add", self.to_ints(whole), 127), 23)
        return self.floats("fmul", fraction, self.cast("bitcast", scale, INTS, FLOATS))

    def polynomial(self, x: str, constant: str, coefficients: Sequence[float]) -> str:
        """constant + c0 x + c1 x^2 + ..., by Horner's rule."""
        terms = [constant, *map(splat, coefficients)]
        total = terms.pop()
        while terms:
            total = self.floats("fadd", self.floats("fmul", total, x), terms.pop())
        return total

    def spread(self, integer: str) -> str:
        """An i64 in every lane."""
        return self.broadcast("i32", self.cast("trunc", integer, "i64", "i32"))

    def broadcast(self, element: str, scalar: str) -> str:
        kind = f"<1 x {element}>"
        single = self.emit(kind, f"insertelement {kind} poison, {element} {scalar}, i32 0")
        return self.shuffle(element, 1, single, "poison", [0] * LANES)

    def shuffle(self, element: str, count: int, a: str, b: str, order: Sequence[int]) -> str:
        """From two vectors of `count` elements each."""
        kind = f"<{count} x {element}>"
        return self.emit(
            f"<{len(order)} x {element}>",
            f"shufflevector {kind} {a}, {kind} {b}, <{len(order)} x i32> {integers(order)}",
        )


def splat(value: float) -> str:
    """LLVM spells a float32 as the bits of the equal double."""
    return f"splat (float 0x{struct.pack('>d', np.float32(value)).hex()})"


def integers(values: Sequence[int]) -> str:
    return "<" + ", ".join(f"i32 {value}" for value in values) + ">"


@cache
def _log2_coefficients() -> list[float]:
    return near_minimax(lambda x: np.log2(1 + x) / x, 7, 0.5**0.5 - 1, 2**0.5 - 1)


@cache
def _exp2_coefficients() -> list[float]:
    return near_minimax(lambda x: (2**x - 1) / x, 4, -0.5, 0.5 + 1e-6)  # the shift keeps a node off 0
