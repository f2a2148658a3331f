"""Fixed-point arithmetic in 16 bits, on a whole run in one vector. `ONE` stands for 1, and sums saturate."""

from collections.abc import Sequence

from hdrvideo.compute.cpu.instructions import Tests
from hdrvideo.compute.cpu.vectors import Vectors
from hdrvideo.compute.pixel import RUN
from hdrvideo.compute.tape import FULL_SCALE

ONE = FULL_SCALE["int16"]
SHORTS, _WORDS, _FLAGS = (f"<{RUN} x {kind}>" for kind in ("i16", "i32", "i1"))

Operand = str | int


class Shorts:
    def __init__(self, code: Vectors) -> None:
        self._code = code
        self._masks: dict[str, str] = {}  # of the values that are 1 or 0: all ones or all zeros
        self._zero_unless: dict[str, Tests] = {}
        self._zero = self.from_floats([code.splat(0)] * code.parts)

    def from_floats(self, parts: Sequence[str], scale: float = ONE) -> str:
        """Rounded, if they are not negative."""
        code = self._code
        if scale == ONE and all(masks := [code.known_mask(x) or "" for x in parts]):
            return self._truth(self._narrowed(masks))
        return self._narrowed([code.to_ints(code.polynomial(x, code.splat(0.5), [scale])) for x in parts])

    def _narrowed(self, words: Sequence[str]) -> str:
        code = self._code
        whole = code.joined("i32", code.lanes, words, repeated=True)
        for name, limit in (("smax", -ONE), ("smin", ONE - 1)):  # LLVM finds one instruction for all this
            function = self._declared(_WORDS, f"{name}.v{RUN}i32")
            text = f"call {function}({_WORDS} {whole}, {_WORDS} splat (i32 {limit}))"
            whole = code.emit(_WORDS, text, repeated=True)
        return code.cast("trunc", whole, _WORDS, SHORTS)

    def to_floats(self, run: str, extension: str = "sext") -> str:
        """The present part, as whole numbers."""
        code, start = self._code, self._code.part * self._code.lanes
        picked = code.shuffle("i16", RUN, run, "poison", range(start, start + code.lanes), repeated=True)
        return code.to_floats(code.cast(extension, picked, f"<{code.lanes} x i16>", code.INTS))

    def squares(self, a: str, b: str) -> str:
        """Their sum, as `to_floats` gives it. They must not both be -1."""
        code, lanes = self._code, self._code.lanes
        start, wide = code.part * lanes, f"<{2 * lanes} x i32>"
        order = [lane + side for lane in range(start, start + lanes) for side in (0, RUN)]
        pairs = code.cast(
            "sext", code.shuffle("i16", RUN, a, b, order, repeated=True), f"<{2 * lanes} x i16>", wide
        )
        code.known[pairs].is_repeated = True
        products = code.emit(wide, f"mul {wide} {pairs}, {pairs}", repeated=True)
        even, odd = (
            code.shuffle("i32", 2 * lanes, products, "poison", range(first, 2 * lanes, 2), repeated=True)
            for first in range(2)
        )
        return code.to_floats(code.ints("add", even, odd))

    def wrapping(self, op: str, a: Operand, b: Operand) -> str:
        """One of LLVM's plain instructions for integers."""
        return self._code.emit(SHORTS, f"{op} {SHORTS} {_spelled(a)}, {_spelled(b)}")

    def add(self, a: str, b: Operand) -> str:
        return self._call(f"sadd.sat.v{RUN}i16", a, b)

    def subtract(self, a: str, b: Operand) -> str:
        return self._call(f"ssub.sat.v{RUN}i16", a, b)

    def multiply(self, a: str, b: Operand) -> str:
        """Rounded. They must not both be -1."""
        code = self._code
        if "avx512vl" in code.features:  # LLVM does not find these instructions by itself
            return self._call("x86.avx512.pmul.hr.sw.512", a, b, latency=3)
        if "avx2" in code.features:
            return self._by_halves("x86.avx2.pmul.hr.sw", a, b, latency=3)
        first, second = (code.cast("sext", _spelled(x), SHORTS, _WORDS) for x in (a, b))
        product = code.emit(_WORDS, f"mul {_WORDS} {first}, {second}")
        rounded = code.emit(_WORDS, f"add {_WORDS} {product}, splat (i32 {ONE // 2})")
        return code.cast(
            "trunc", code.emit(_WORDS, f"ashr {_WORDS} {rounded}, splat (i32 15)"), _WORDS, SHORTS
        )

    def shifted(self, x: str, bits: int) -> str:
        """To the left, saturating."""
        if bits > 1:
            x = self.wrapping("shl", self.minimum(self.maximum(x, -(ONE >> bits)), ONE >> bits), bits - 1)
        return self.add(x, x)

    def abs(self, x: str) -> str:
        return self.maximum(x, self.subtract(self._zero, x))

    def minimum(self, a: str, b: Operand) -> str:
        if a in self._masks and b in self._masks:
            return self._truth(self.wrapping("and", self._masks[a], self._masks[str(b)]))
        return self._call(f"smin.v{RUN}i16", a, b)

    def maximum(self, a: str, b: Operand) -> str:
        if a in self._masks and b in self._masks:
            return self._truth(self.wrapping("or", self._masks[a], self._masks[str(b)]))
        return self._call(f"smax.v{RUN}i16", a, b)

    def less(self, a: str, b: str) -> str:
        return self._compared("slt", a, b)

    def at_most(self, a: str, b: str) -> str:
        return self._compared("sle", a, b)

    def select(self, condition: str, if_true: str, if_false: str) -> str:
        mask = self._mask(condition)
        if if_false == self._zero:
            return self.wrapping("and", mask, if_true)
        # By bytes, for which there is an instruction that takes the mask as it is.
        code, kind, flags = self._code, f"<{2 * RUN} x i8>", f"<{2 * RUN} x i1>"
        mask, a, b = (
            code.emit(kind, f"bitcast {SHORTS} {x} to {kind}", repeated=True)
            for x in (mask, if_true, if_false)
        )
        is_set = code.emit(flags, f"icmp slt {kind} {mask}, zeroinitializer", repeated=True)
        chosen = code.emit(kind, f"select {flags} {is_set}, {kind} {a}, {kind} {b}", repeated=True)
        return code.emit(SHORTS, f"bitcast {kind} {chosen} to {SHORTS}")

    def branch(self, condition: str, if_true: str, if_false: str) -> str:
        tests = (*self._zero_unless.get(condition, ()), self.any(condition))
        result = self.select(condition, self._code.only_if(tests, SHORTS, if_true), if_false)
        if if_false == self._zero:
            self._zero_unless[result] = tests
        return result

    def any(self, condition: str) -> str:
        code, word = self._code, f"i{16 * RUN}"
        bits = code.emit(
            word, f"bitcast {SHORTS} {self._masks.get(condition, condition)} to {word}", repeated=True
        )
        return code.emit("i1", f"icmp ne {word} {bits}, 0", 3)

    def _compared(self, test: str, a: str, b: str) -> str:
        flags = self._code.emit(_FLAGS, f"icmp {test} {SHORTS} {a}, {b}", repeated=True)
        return self._truth(self._code.emit(SHORTS, f"sext {_FLAGS} {flags} to {SHORTS}"))

    def _truth(self, mask: str) -> str:
        value = self.wrapping("and", mask, ONE - 1)
        self._masks[value] = mask
        return value

    def _mask(self, condition: str) -> str:
        return self._masks[
            condition if condition in self._masks else self._compared("ne", condition, self._zero)
        ]

    def _call(self, name: str, a: str, b: Operand, latency: int = 1) -> str:
        text = f"call {self._declared(SHORTS, name)}({SHORTS} {a}, {SHORTS} {_spelled(b)})"
        return self._code.emit(SHORTS, text, latency)

    def _by_halves(self, name: str, a: str, b: Operand, latency: int) -> str:
        code, length, halves = self._code, RUN // 2, []
        kind = f"<{length} x i16>"
        for lanes in (range(length), range(length, RUN)):
            x, y = (
                code.shuffle("i16", RUN, _spelled(each), "poison", lanes, repeated=True) for each in (a, b)
            )
            text = f"call {self._declared(kind, name)}({kind} {x}, {kind} {y})"
            halves.append(code.emit(kind, text, repeated=True))
        whole = code.joined("i16", length, halves)
        code.known[whole].latency = latency
        return whole

    def _declared(self, kind: str, name: str) -> str:
        self._code.declarations.add(f"declare {kind} @llvm.{name}({kind}, {kind})")
        return f"{kind} @llvm.{name}"


def _spelled(value: Operand) -> str:
    return value if isinstance(value, str) else f"splat (i16 {value})"
