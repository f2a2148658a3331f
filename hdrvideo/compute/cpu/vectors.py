"""A Program as LLVM vector code.

The vectors are written out instead of being left to the optimiser, which gives up on loops that mix
interleaved RGB, table look-ups and logarithms. LLVM maps them to whatever the processor has.
"""

import struct
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from hdrvideo.compute.maths import near_minimax
from hdrvideo.compute.tape import Format, Program, Step

LANES = 32  # more than a register holds, so that the long chains of a tone curve overlap

MIN_STRIDE = 8

_CLAIMED_ROWS = 8
_LAYOUT = (("base", "ptr"), ("height", "i64"), ("width", "i64"), ("stride", "i64"))
_ELEMENT = {"uint8": ("i8", 8), "uint16": ("i16", 16), "float32": ("float", 32)}
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_COMPARISONS = {"less": "olt", "at_most": "ole"}
_INTRINSICS = {"abs": "fabs", "floor": "floor", "sqrt": "sqrt"}


def llvm_source(program: Program) -> str:
    """Defines `rows(layout, parameters, next_row)`, which any number of threads may call at once.

    Each claims a few rows at a time from the int64 at `next_row`, so all finish together without the GIL.

    `layout` has four int64 for each array and then each output: address, height, width, and the pixels
    from one row to the next. Those of a fetched array must be at least `MIN_STRIDE`.
    """
    first_output = len(program.arrays)
    wide, narrow = _Block(program, LANES), _Block(program, 1)
    lines = [
        "define void @rows(ptr noalias %layout, ptr noalias %parameters, ptr %next_row) {",
        "entry:",
    ]
    for index in range(first_output + len(program.outputs)):
        for offset, (name, kind) in enumerate(_LAYOUT):
            lines.append(
                f"%{name}{index}.at = getelementptr i64, ptr %layout, i64 {len(_LAYOUT) * index + offset}"
            )
            lines.append(f"%{name}{index} = load {kind}, ptr %{name}{index}.at")
    lines += [
        "br label %claim",
        "claim:",
        f"%start = atomicrmw add ptr %next_row, i64 {_CLAIMED_ROWS} monotonic",
        f"%stop = add i64 %start, {_CLAIMED_ROWS}",
        "br label %next",
        "next:",
        "%y = phi i64 [%start, %claim], [%y.next, %done]",
        f"%inside = icmp slt i64 %y, %height{first_output}",
        "br i1 %inside, label %row, label %exit",
        "row:",
        f"br label %test{LANES}",
        *wide.loop(first_x="0", entered_from="row", then="test1"),
        *narrow.loop(first_x=f"%x{LANES}", entered_from=f"test{LANES}", then="done"),
        "done:",
        "%y.next = add i64 %y, 1",
        "%more = icmp slt i64 %y.next, %stop",
        "br i1 %more, label %next, label %claim",
        "exit:",
        "ret void",
        "}",
    ]
    return "\n".join([*lines, *sorted(wide.declarations | narrow.declarations)])


class _Block:
    """The loop body for `lanes` pixels side by side."""

    def __init__(self, program: Program, lanes: int) -> None:
        self.program, self.lanes = program, lanes
        self.floats, self.ints, self.flags = (f"<{lanes} x {kind}>" for kind in ("float", "i32", "i1"))
        self.declarations: set[str] = set()
        self._names: dict[str, str] = {}
        self._stores: list[str] = []
        self._codes: dict[tuple[str, int], str] = {}  # the integers that fractions were made from
        results: dict[int, str] = {}
        varying: set[int] = set()  # the steps that differ along a row
        for number, step in program.steps.items():
            inputs = [results[i] for i in step.inputs]
            if step.op in ("x", "load") or varying.intersection(step.inputs):
                varying.add(number)
            if (
                step.op == "fetch"
                and program.steps[step.inputs[0]].op == "x"
                and step.inputs[1] not in varying
            ):
                row = self._emit(f"extractelement {self.floats} {inputs[1]}, i32 0")
                results[number] = self._load(
                    step.detail[0], step.detail[1], self._emit(f"fptosi float {row} to i64")
                )
            else:
                results[number] = self._step(step, inputs)
        for index, (form, steps) in enumerate(program.outputs, len(program.arrays)):
            self._store(index, form, [results[i] for i in steps])

    def loop(self, first_x: str, entered_from: str, then: str) -> list[str]:
        n = self.lanes
        return [
            f"test{n}:",
            f"%x{n} = phi i64 [{first_x}, %{entered_from}], [%x{n}.next, %body{n}]",
            f"%x{n}.next = add i64 %x{n}, {n}",
            f"%fits{n} = icmp sle i64 %x{n}.next, %width{len(self.program.arrays)}",
            f"br i1 %fits{n}, label %body{n}, label %{then}",
            f"body{n}:",
            *(f"{name} = {instruction}" for instruction, name in self._names.items()),
            *self._stores,
            f"br label %test{n}",
        ]

    def _emit(self, instruction: str) -> str:
        return self._names.setdefault(instruction, f"%v{self.lanes}.{len(self._names)}")

    def _step(self, step: Step, inputs: list[str]) -> str:
        match step.op, *inputs:
            case op, a, b if op in _ARITHMETIC:
                return self._float(_ARITHMETIC[op], a, b)
            case op, a, b if op in _COMPARISONS:
                return self._select(self._compare(_COMPARISONS[op], a, b), _splat(1.0), _splat(0.0))
            case op, a if op in _INTRINSICS:
                return self._intrinsic(_INTRINSICS[op], a)
            case "minimum", a, b:
                return self._select(self._compare("olt", a, b), a, b)
            case "maximum", a, b:
                return self._select(self._compare("ogt", a, b), a, b)
            case "select", condition, a, b:
                return self._select(self._compare("une", condition, _splat(0.0)), a, b)
            case "log2", a:
                return self._log2(a)
            case "exp2", a:
                return self._exp2(a)
            case "fetch", x, y:
                return self._fetch(self._to_int(x), self._to_int(y), *step.detail)
            case "pick", x, y:
                return self._fetch(self._code(x, 8), self._code(y, 8), step.detail[0], step.detail[1], 0, 1)
        return self._leaf(step)

    def _leaf(self, step: Step) -> str:
        pattern: tuple[Any, ...] = (step.op, *step.detail)
        match pattern:
            case "constant", value:
                return _splat(value)
            case "parameter", index:
                address = self._emit(f"getelementptr float, ptr %parameters, i64 {index}")
                return self._broadcast("float", self._emit(f"load float, ptr {address}"))
            case "load", array, channel:
                return self._load(array, channel)
            case (("width" | "height") as side, array):
                return self._to_float(self._spread(f"%{side}{array}"))
            case ("x",):
                lanes = _integers(range(self.lanes))
                return self._to_float(self._int("add", self._spread(f"%x{self.lanes}"), lanes))
            case ("y",):
                return self._to_float(self._spread("%y"))
        raise NotImplementedError(step)

    def _log2(self, x: str) -> str:
        """Pajak's equation 2, with the mantissa taken around 1 so that log2(1) is exactly 0."""
        tiny = _splat(float(np.finfo(np.float32).tiny))
        x = self._select(self._compare("ogt", x, tiny), x, tiny)
        bits = self._emit(f"bitcast {self.floats} {x} to {self.ints}")
        root_half = int(np.float32(0.5**0.5).view(np.int32))
        exponent = self._int("ashr", self._int("sub", bits, root_half), 23)
        mantissa_bits = self._int("sub", bits, self._int("shl", exponent, 23))
        mantissa = self._emit(f"bitcast {self.ints} {mantissa_bits} to {self.floats}")
        excess = self._float("fsub", mantissa, _splat(1.0))
        return self._polynomial(excess, self._to_float(exponent), _log2_coefficients())

    def _exp2(self, x: str) -> str:
        """Pajak's equations 3 and 4. The argument is held to the range of normal float32."""
        for test, limit in (("ogt", _splat(-126.0)), ("olt", _splat(127.0))):
            x = self._select(self._compare(test, x, limit), x, limit)
        whole = self._intrinsic("rint", x)
        fraction = self._polynomial(self._float("fsub", x, whole), _splat(1.0), _exp2_coefficients())
        scale = self._int("shl", self._int("add", self._to_int(whole), 127), 23)
        return self._float("fmul", fraction, self._emit(f"bitcast {self.ints} {scale} to {self.floats}"))

    def _polynomial(self, x: str, constant: str, coefficients: Sequence[float]) -> str:
        """constant + c0 x + c1 x^2 + ..., by Horner's rule."""
        terms = [constant, *map(_splat, coefficients)]
        total = terms.pop()
        while terms:
            total = self._float("fadd", self._float("fmul", total, x), terms.pop())
        return total

    def _load(self, array: int, channel: int, row: str = "%y") -> str:
        form = self.program.arrays[array]
        element, count = _ELEMENT[form.dtype][0], self.lanes * form.channels
        run = self._emit(f"load <{count} x {element}>, ptr {self._address(array, form, row)}, align 1")
        picked = self._shuffle(element, count, run, "poison", range(channel, count, form.channels))
        if element == "float":
            return picked
        return self._fraction(self._emit(f"zext <{self.lanes} x {element}> {picked} to {self.ints}"), form)

    def _fetch(self, x: str, y: str, array: int, channel: int, offset: int, count: int) -> str:
        """A gather costs by the lane, not the byte, so a run of pixels comes in words of up to 64 bits."""
        form = self.program.arrays[array]
        element, bits = _ELEMENT[form.dtype]
        pixel_bytes = form.channels * bits // 8
        run_bytes = count * pixel_bytes
        word_bytes = 4 if run_bytes <= 4 else 8
        start, within = divmod((offset * form.channels + channel) * bits // 8, word_bytes)
        row = self._int("mul", y, self._spread(f"%stride{array}"))
        first = self._int("mul", self._int("add", row, x), pixel_bytes)
        wanted = self._int("add", first, start * word_bytes)
        if (start + 1) * word_bytes <= run_bytes:
            words = self._gather(array, wanted, word_bytes)
        else:
            words = self._gather_near_end(array, wanted, word_bytes, pixel_bytes)
        if word_bytes == 8:  # little-endian, like every machine that numba supports
            halves = self._emit(f"bitcast <{self.lanes} x i64> {words} to <{2 * self.lanes} x i32>")
            words = self._shuffle(
                "i32", 2 * self.lanes, halves, "poison", range(within // 4, 2 * self.lanes, 2)
            )
        if element == "float":
            return self._emit(f"bitcast {self.ints} {words} to {self.floats}")
        return self._fraction(self._int("and", self._int("lshr", words, within % 4 * 8), 2**bits - 1), form)

    def _gather_near_end(self, array: int, wanted: str, word_bytes: int, pixel_bytes: int) -> str:
        """For words that stick out past their run: the array's last is read early, and shifted."""
        area = self._spread(self._emit(f"mul i64 %stride{array}, %height{array}"))
        last = self._int("sub", self._int("mul", area, pixel_bytes), word_bytes)
        inside = self._emit(f"icmp slt {self.ints} {wanted}, {last}")
        offsets = self._emit(f"select {self.flags} {inside}, {self.ints} {wanted}, {self.ints} {last}")
        early, words = (
            self._int("shl", self._int("sub", wanted, offsets), 3),
            f"<{self.lanes} x i{8 * word_bytes}>",
        )
        if word_bytes == 8:
            early = self._emit(f"zext {self.ints} {early} to {words}")
        return self._emit(f"lshr {words} {self._gather(array, offsets, word_bytes)}, {early}")

    def _gather(self, array: int, offsets: str, word_bytes: int) -> str:
        result, pointers = f"<{self.lanes} x i{8 * word_bytes}>", f"<{self.lanes} x ptr>"
        name = f"@llvm.masked.gather.v{self.lanes}i{8 * word_bytes}.v{self.lanes}p0"
        self.declarations.add(f"declare {result} {name}({pointers}, i32, {self.flags}, {result})")
        addresses = self._emit(f"getelementptr i8, ptr %base{array}, {self.ints} {offsets}")
        rest = f"i32 1, {self.flags} splat (i1 true), {result} poison"
        return self._emit(f"call {result} {name}({pointers} {addresses}, {rest})")

    def _store(self, array: int, form: Format, values: list[str]) -> None:
        element, n = _ELEMENT[form.dtype][0], self.lanes
        if element != "float":
            values = [self._quantise(value, form) for value in values]
        a, b, c, d = [*values, "poison", "poison", "poison"][:4]
        halves = [self._shuffle(element, n, *pair, range(2 * n)) for pair in ((a, b), (c, d))]
        order = [channel * n + lane for lane in range(n) for channel in range(form.channels)]
        run = self._shuffle(element, 2 * n, halves[0], halves[1], order)
        self._stores.append(
            f"store <{len(order)} x {element}> {run}, ptr {self._address(array, form)}, align 1"
        )

    def _quantise(self, x: str, form: Format) -> str:
        element, bits = _ELEMENT[form.dtype]
        return self._emit(f"trunc {self.ints} {self._code(x, bits)} to <{self.lanes} x {element}>")

    def _code(self, x: str, bits: int) -> str:
        if (x, bits) in self._codes:
            return self._codes[x, bits]
        for test, limit in (("ogt", _splat(0.0)), ("olt", _splat(1.0))):
            x = self._select(self._compare(test, x, limit), x, limit)
        return self._to_int(self._polynomial(x, _splat(0.5), [2.0**bits - 1]))

    def _fraction(self, codes: str, form: Format) -> str:
        bits = _ELEMENT[form.dtype][1]
        fraction = self._float("fmul", self._to_float(codes), _splat(1 / (2**bits - 1)))
        self._codes[fraction, bits] = codes
        return fraction

    def _address(self, array: int, form: Format, row: str = "%y") -> str:
        row_start = self._emit(f"mul i64 {row}, %stride{array}")
        pixel = self._emit(f"add i64 {row_start}, %x{self.lanes}")
        layout = f"[{form.channels} x {_ELEMENT[form.dtype][0]}]"
        return self._emit(f"getelementptr {layout}, ptr %base{array}, i64 {pixel}")

    def _float(self, op: str, a: str, b: str) -> str:
        return self._emit(f"{op} contract {self.floats} {a}, {b}")

    def _int(self, op: str, a: str, b: str | int) -> str:
        return self._emit(f"{op} {self.ints} {a}, {b if isinstance(b, str) else f'splat (i32 {b})'}")

    def _to_float(self, x: str) -> str:
        return self._emit(f"sitofp {self.ints} {x} to {self.floats}")

    def _to_int(self, x: str) -> str:
        return self._emit(f"fptosi {self.floats} {x} to {self.ints}")

    def _compare(self, test: str, a: str, b: str) -> str:
        return self._emit(f"fcmp {test} {self.floats} {a}, {b}")

    def _select(self, flags: str, a: str, b: str) -> str:
        return self._emit(f"select {self.flags} {flags}, {self.floats} {a}, {self.floats} {b}")

    def _intrinsic(self, name: str, x: str) -> str:
        function = f"{self.floats} @llvm.{name}.v{self.lanes}f32"
        self.declarations.add(f"declare {function}({self.floats})")
        return self._emit(f"call {function}({self.floats} {x})")

    def _spread(self, integer: str) -> str:
        return self._broadcast("i32", self._emit(f"trunc i64 {integer} to i32"))

    def _broadcast(self, element: str, scalar: str) -> str:
        single = self._emit(f"insertelement <1 x {element}> poison, {element} {scalar}, i32 0")
        return self._shuffle(element, 1, single, "poison", [0] * self.lanes)

    def _shuffle(self, element: str, count: int, a: str, b: str, order: Sequence[int]) -> str:
        kind = f"<{count} x {element}>"
        return self._emit(f"shufflevector {kind} {a}, {kind} {b}, <{len(order)} x i32> {_integers(order)}")


def _splat(value: float) -> str:
    """LLVM spells a float32 as the bits of the equal double."""
    return f"splat (float 0x{struct.pack('>d', np.float32(value)).hex()})"


def _integers(values: Sequence[int]) -> str:
    return "<" + ", ".join(f"i32 {value}" for value in values) + ">"


@cache
def _log2_coefficients() -> list[float]:
    return near_minimax(lambda x: np.log2(1 + x) / x, 7, 0.5**0.5 - 1, 2**0.5 - 1)


@cache
def _exp2_coefficients() -> list[float]:
    return near_minimax(lambda x: (2**x - 1) / x, 4, -0.5, 0.5 + 1e-6)  # the shift keeps a node off 0
