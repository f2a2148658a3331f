"""Arithmetic on a run of pixels, as LLVM vector instructions.

The vectors are written out instead of being left to the optimiser, which gives up on loops that mix
interleaved RGB, table look-ups and logarithms. They are as wide as the processor's own.
"""

import platform
import struct
from collections.abc import Collection, Sequence
from functools import cache, reduce

import numpy as np

from hdrvideo.compute.cpu.instructions import Instructions, Scope, Tests
from hdrvideo.compute.maths import near_minimax
from hdrvideo.compute.pixel import RUN

# x86 estimates to 12 bits or more. Others give 8, and need one of Newton's steps.
_REFINEMENTS = int(platform.machine().lower() not in ("x86_64", "amd64"))
ESTIMATES = f'"reciprocal-estimates"="vec-divf:{_REFINEMENTS},vec-sqrtf:{_REFINEMENTS}"'
_ROUGHLY = "arcp afn ninf nsz reassoc contract"
_USUAL, _SLOW = 4, 14  # latencies: of arithmetic, and of a division or a root


class Vectors(Instructions):
    """Values are the names of instructions.

    Attributes:
        part: Which of a run's `parts` is read and written at present. Each is a vector of `lanes` pixels.
    """

    def __init__(self, features: Collection[str]) -> None:
        """`features` are the processor's, by LLVM's names."""
        super().__init__()
        self.features, lanes = features, 16 if "avx512bw" in features else 8
        self.lanes, self.parts, self.part = lanes, RUN // lanes, 0
        self.FLOATS, self.INTS, self._FLAGS = (f"<{lanes} x {kind}>" for kind in ("float", "i32", "i1"))
        self._masks: dict[str, str] = {}  # of the values that are 1 or 0: integers of all ones or all zeros
        self._zero_unless: dict[str, Tests] = {}
        self._integers: dict[str, str] = {}  # by the floats that were made of them
        self._multiples: dict[tuple[str, str], str] = {}  # the same, by a product and its other factor

    def splat(self, value: float) -> str:
        """LLVM does not see the number, or it would make it afresh for each use, and pick slower forms."""
        bits = struct.pack(">f", np.float32(value)).hex()
        self.declarations.add(f"@constant{bits} = private constant i32 u0x{bits}")
        return self.broadcast("float", self.emit("float", f"load volatile float, ptr @constant{bits}"))

    def lane_numbers(self, part: int) -> str:
        """Of the pixels in one part, from the start of the run."""
        numbers = integers(range(part * self.lanes, (part + 1) * self.lanes))
        return self.to_floats(numbers)

    def floats(self, op: str, a: str, b: str) -> str:
        latency = _SLOW if op == "fdiv" else _USUAL // 2 if op == "fadd" else _USUAL - 1
        result = self.emit(self.FLOATS, f"{op} contract {self.FLOATS} {a}, {b}", latency)
        if op == "fmul" and a in self._integers:
            self._multiples[result, b] = self._integers[a]
        return result

    def integer_times(self, product: str, factor: float) -> str | None:
        """The integers that this value is `factor` times, if it was made so."""
        return self._multiples.get((product, self.splat(factor)))

    def ints(self, op: str, a: str, b: str | int) -> str:
        return self.emit(
            self.INTS, f"{op} {self.INTS} {a}, {b if isinstance(b, str) else f'splat (i32 {b})'}"
        )

    def cast(self, op: str, x: str, source: str, target: str) -> str:
        return self.emit(target, f"{op} {source} {x} to {target}", 0 if op == "bitcast" else 3)

    def to_floats(self, x: str) -> str:
        result = self.cast("sitofp", x, self.INTS, self.FLOATS)
        self._integers[result] = x
        return result

    def to_ints(self, x: str) -> str:
        return self.cast("fptosi", x, self.FLOATS, self.INTS)

    def compared(self, test: str, a: str, b: str) -> str:
        text = f"sext {self._FLAGS} {self._compared(test, a, b)} to {self.INTS}"
        is_simple = min(self.known[a].scope, self.known[b].scope) < Scope.RUN  # as quick as reading it back
        return self._truth(self.emit(self.INTS, text, 2, repeated=is_simple))

    def where(self, condition: str, if_true: str, if_false: str) -> str:
        mask = self._mask(condition)
        if if_false == self.splat(0):  # more of a processor's units can do this than can blend
            bits = self.emit(self.INTS, f"bitcast {self.FLOATS} {if_true} to {self.INTS}", 0, repeated=True)
            kept = self.emit(self.INTS, f"and {self.INTS} {bits}, {mask}", repeated=True)
            return self.emit(self.FLOATS, f"bitcast {self.INTS} {kept} to {self.FLOATS}")
        return self._chosen(self._flags(mask), if_true, if_false)

    def test(self, conditions: Sequence[str]) -> Tests:
        """For `branch`. The last is whether any lane of the run is not 0."""
        return *self._zero_unless.get(conditions[0], ()), self.any([*map(self._mask, conditions)])

    def branch(self, tests: Tests, condition: str, if_true: str, if_false: str) -> str:
        result = self.where(condition, self.only_if(tests, self.FLOATS, if_true), if_false)
        if if_false == self.splat(0):
            self._zero_unless[result] = tests
        return result

    def either(self, test: str, if_any: str, if_none: str) -> str:
        """One or the other for the whole run. Both are stored in one place, so choosing costs nothing."""
        opposite = self.emit("i1", f"xor i1 {test}, true")
        address = self.address_of((if_any, (test,)), (if_none, (opposite,)))
        kind = self.known[if_any].kind
        return self.emit(kind, f"load {kind}, ptr {address}", repeated=True)

    def any(self, masks: Sequence[str]) -> str:
        flags, word = self._flags(reduce(lambda a, b: self.ints("or", a, b), masks)), f"i{self.lanes}"
        bits = self.emit(word, f"bitcast {self._FLAGS} {flags} to {word}", repeated=True)
        return self.emit("i1", f"icmp ne {word} {bits}, 0", _USUAL)

    def known_mask(self, value: str) -> str | None:
        """Of a comparison's result: all ones or all zeros in each lane."""
        return self._masks.get(value)

    def differing(self, a: str, b: str) -> str:
        return self._mask(self.compared("une", a, b))

    def minimum(self, a: str, b: str) -> str:
        if a in self._masks and b in self._masks:
            return self._truth(self.ints("and", self._masks[a], self._masks[b]))
        return self._extreme("min", "olt", a, b)

    def maximum(self, a: str, b: str) -> str:
        if a in self._masks and b in self._masks:
            return self._truth(self.ints("or", self._masks[a], self._masks[b]))
        return self._extreme("max", "ogt", a, b)

    def clip(self, x: str, low: float, high: float) -> str:
        return self.minimum(self.maximum(x, self.splat(low)), self.splat(high))

    def intrinsic(self, name: str, x: str) -> str:
        return self.emit(self.FLOATS, self._call(name, x), _SLOW if name == "sqrt" else 2)

    def rough_reciprocal(self, x: str) -> str:
        return self.emit(self.FLOATS, f"fdiv {_ROUGHLY} {self.FLOATS} splat (float 1.0), {x}", _USUAL)

    def rough_fourth_root(self, x: str) -> str:
        for _ in range(2):
            root = self.emit(self.FLOATS, self._call("sqrt", x, _ROUGHLY), repeated=True)
            # Without the fence, LLVM folds the two into something slower.
            x = self.intrinsic("arithmetic.fence", self.rough_reciprocal(root))
        return x

    def log2(self, x: str) -> str:
        """Pajak's equation 2, with the mantissa taken around 1 so that log2(1) is exactly 0."""
        return self._log2(self.maximum(x, self.splat(float(np.finfo(np.float32).tiny))), 7)

    def rough_log2(self, x: str) -> str:
        return self._log2(x, 2)

    def exp2(self, x: str) -> str:
        """Pajak's equations 3 and 4. The argument is held to the range of normal float32."""
        x = self.clip(x, -126, 127)
        whole = self.intrinsic("rint", x)
        fraction = self.polynomial(self.floats("fsub", x, whole), self.splat(1), _exp2_coefficients())
        scale = self.ints("shl", self.ints("add", self.to_ints(whole), 127), 23)
        return self.floats("fmul", fraction, self.cast("bitcast", scale, self.INTS, self.FLOATS))

    def polynomial(self, x: str, constant: str, coefficients: Sequence[float]) -> str:
        """constant + c0 x + c1 x^2 + ..., by Horner's rule."""
        terms = [constant, *map(self.splat, coefficients)]
        total = terms.pop()
        while terms:
            total = self.floats("fadd", self.floats("fmul", total, x), terms.pop())
        return total

    def spread(self, integer: str) -> str:
        """An i64 in every lane."""
        return self.broadcast("i32", self.cast("trunc", integer, "i64", "i32"))

    def broadcast(self, element: str, scalar: str) -> str:
        kind = f"<1 x {element}>"
        single = self.emit(kind, f"insertelement {kind} poison, {element} {scalar}, i32 0", repeated=True)
        return self.shuffle(element, 1, single, "poison", [0] * self.lanes)

    def first_lane(self, x: str) -> str:
        """As an i64. `x` holds whole numbers."""
        return self.cast(
            "fptosi", self.emit("float", f"extractelement {self.FLOATS} {x}, i32 0"), "float", "i64"
        )

    def shuffle(
        self, element: str, count: int, a: str, b: str, order: Sequence[int], *, repeated: bool = False
    ) -> str:
        """From two vectors of `count` elements each."""
        kind = f"<{count} x {element}>"
        return self.emit(
            f"<{len(order)} x {element}>",
            f"shufflevector {kind} {a}, {kind} {b}, <{len(order)} x i32> {integers(order)}",
            repeated=repeated,
        )

    def joined(self, element: str, count: int, pieces: Sequence[str], *, repeated: bool = False) -> str:
        """End to end. Each has `count` elements, and there are a power of two of them."""
        while len(pieces) > 1:
            pairs, order = zip(pieces[::2], pieces[1::2], strict=True), range(2 * count)
            pieces = [self.shuffle(element, count, a, b, order, repeated=repeated) for a, b in pairs]
            count *= 2
        return pieces[0]

    def _log2(self, x: str, degree: int) -> str:
        bits = self.cast("bitcast", x, self.FLOATS, self.INTS)
        exponent = self.ints("ashr", self.ints("sub", bits, int(np.float32(0.5**0.5).view(np.int32))), 23)
        mantissa = self.ints("sub", bits, self.ints("shl", exponent, 23))
        excess = self.floats("fsub", self.cast("bitcast", mantissa, self.INTS, self.FLOATS), self.splat(1))
        return self.polynomial(excess, self.to_floats(exponent), _log2_coefficients(degree))

    def _call(self, name: str, x: str, flags: str = "") -> str:
        function = f"{self.FLOATS} @llvm.{name}.v{self.lanes}f32"
        self.declarations.add(f"declare {function}({self.FLOATS})")
        return f"call {flags} {function}({self.FLOATS} {x})"

    def _extreme(self, name: str, test: str, a: str, b: str) -> str:
        kind = self.FLOATS
        if self.lanes != 8 or "avx" not in self.features:
            return self._chosen(self._compared(test, a, b), a, b)
        function = f"{kind} @llvm.x86.avx.{name}.ps.256"  # LLVM would often compare and blend
        self.declarations.add(f"declare {function}({kind}, {kind})")
        return self.emit(kind, f"call {function}({kind} {a}, {kind} {b})")

    def _truth(self, mask: str) -> str:
        value = self._chosen(self._flags(mask), self.splat(1), self.splat(0))
        self._masks[value] = mask
        return value

    def _mask(self, condition: str) -> str:
        """Phases hand over these, because flags in memory are packed into bits."""
        if condition not in self._masks:
            condition = self.compared("une", condition, self.splat(0))
        return self._masks[condition]

    def _flags(self, mask: str) -> str:
        return self.emit(self._FLAGS, f"icmp slt {self.INTS} {mask}, zeroinitializer", repeated=True)

    def _compared(self, test: str, a: str, b: str) -> str:
        return self.emit(self._FLAGS, f"fcmp {test} {self.FLOATS} {a}, {b}", repeated=True)

    def _chosen(self, flags: str, if_true: str, if_false: str) -> str:
        kind = self.FLOATS
        return self.emit(kind, f"select {self._FLAGS} {flags}, {kind} {if_true}, {kind} {if_false}")


def integers(values: Sequence[int]) -> str:
    return "<" + ", ".join(f"i32 {value}" for value in values) + ">"


@cache
def _log2_coefficients(degree: int) -> list[float]:
    return near_minimax(lambda x: np.log2(1 + x) / x, degree, 0.5**0.5 - 1, 2**0.5 - 1)


@cache
def _exp2_coefficients() -> list[float]:
    return near_minimax(lambda x: (2**x - 1) / x, 4, -0.5, 0.5 + 1e-6)  # the shift keeps a node off 0
