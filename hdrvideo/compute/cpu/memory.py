"""Reading and writing a block of pixels, as LLVM vector instructions. Integers become fractions."""

from collections.abc import Sequence

from hdrvideo.compute.cpu.loops import LANES
from hdrvideo.compute.cpu.vectors import FLOATS, INTS, Vectors, splat
from hdrvideo.compute.cpu.windows import (
    CACHE_LINE_BYTES,
    PREFETCH_DECLARATION,
    WINDOW,
    prefetch,
    window_source,
)
from hdrvideo.compute.tape import Format

OVERREAD_BYTES = 16  # a read may go this far past the pixels that it wants
_ELEMENT = {"uint8": ("i8", 8), "uint16": ("i16", 16), "float32": ("float", 32)}
# These go through a word for each pixel. LLVM makes several times the work of any other way to say it.
_RGB8, _RGB8_WORDS = Format("uint8", 3), 3 * LANES // 4
_RGB8_RUN = f"<{_RGB8_WORDS} x i32>"


class Memory:
    def __init__(self, code: Vectors, arrays: Sequence[Format]) -> None:
        self._code, self._arrays = code, arrays
        self._codes: dict[tuple[str, int], str] = {}  # the integers that fractions were made from

    def load(self, array: int, channel: int, row: str = "%y") -> str:
        return self._fraction(self._channel(array, channel, self._address(array, row)), array)

    def tap(self, left: str, top: str, array: int, channel: int, column: int, row: int, side: int) -> str:
        """One pixel of the square from `left` and `top` on. Integers stay whole numbers."""
        stored = self._channel(array, channel, self._in_square(left, top, array, column, row, side))
        return stored if self._arrays[array].dtype == "float32" else self._code.to_floats(stored)

    def blur(self, left: str, top: str, array: int, channel: int) -> str:
        """The binomial mean of 3 x 3 integer taps. Channels are taken apart only after the averaging."""
        code, form = self._code, self._arrays[array]
        (element, bits), count = _ELEMENT[form.dtype], form.channels
        loaded = 4 * LANES if count == 3 and bits == 8 else count * LANES
        kind, wide = f"<{loaded} x i16>", f"<{loaded} x i32>"

        def run(column: int, row: int) -> str:
            address, stored = self._in_square(left, top, array, column, row, 3), f"<{loaded} x {element}>"
            values = code.emit(stored, f"load {stored}, ptr {address}, align 1")
            return values if bits == 16 else code.cast("zext", values, stored, kind)

        def joined(a: str, b: str) -> str:
            """The sum of 8-bit values, or the mean of 16-bit ones, as LLVM knows it for one step."""
            if bits == 8:
                return code.emit(kind, f"add {kind} {a}, {b}")
            total = code.emit(
                wide, f"add {wide} {code.cast('zext', a, kind, wide)}, {code.cast('zext', b, kind, wide)}"
            )
            total = code.emit(wide, f"add {wide} {total}, splat (i32 1)")
            return code.cast("trunc", code.emit(wide, f"lshr {wide} {total}, splat (i32 1)"), wide, kind)

        def binomial(a: str, b: str, c: str) -> str:
            return joined(joined(a, c), joined(b, b) if bits == 8 else b)

        total = binomial(*(binomial(*(run(column, row) for column in range(3))) for row in range(3)))
        if count % 2:
            picked = code.shuffle("i16", loaded, total, "poison", range(channel, count * LANES, count))
            whole = code.cast("zext", picked, f"<{LANES} x i16>", INTS)
        else:
            words = code.cast("bitcast", total, kind, f"<{loaded // 2} x i32>")
            picked = code.shuffle(
                "i32", loaded // 2, words, "poison", range(channel // 2, loaded // 2, count // 2)
            )
            whole = self._unpacked(picked, 2 * (channel % 2), 16)
        return (
            code.floats("fmul", code.to_floats(whole), splat(1 / 16)) if bits == 8 else code.to_floats(whole)
        )

    def _in_square(self, left: str, top: str, array: int, column: int, row: int, side: int) -> str:
        """The address of a block of taps."""
        code, form = self._code, self._arrays[array]
        pixel_bytes = form.channels * _ELEMENT[form.dtype][1] // 8
        name, size = f"window{side}x{pixel_bytes}", (side * side * pixel_bytes + 4) * LANES
        code.declarations |= {window_source(name, side, pixel_bytes), PREFETCH_DECLARATION}
        window = code.emit(
            WINDOW,
            f"call {WINDOW} @{name}(ptr %base{array}, i64 %height{array}, i64 %width{array}, "
            f"i64 %stride{array}, {INTS} {left}, {INTS} {top}, "
            f"ptr {code.scratch((array, left, top, side), size)}, i64 {size}, i64 %block)",
        )
        address = code.emit("ptr", f"extractvalue {WINDOW} {window}, 0", slow=True)
        for field, count in ((2, row), (1, column)):
            step = code.emit("i64", f"extractvalue {WINDOW} {window}, {field}", slow=True)
            offset = code.emit("i64", f"mul i64 {step}, {count}")
            address = code.emit("ptr", f"getelementptr i8, ptr {address}, i64 {offset}")
        return address

    def fetch(self, x: str, y: str, array: int, channel: int, offset: int, count: int) -> str:
        """One of the `count` pixels from x and y on. Reading costs by the lane, so they come together."""
        code, form = self._code, self._arrays[array]
        element, bits = _ELEMENT[form.dtype]
        pixel_bytes = form.channels * bits // 8
        words = 1 if count * pixel_bytes <= 4 else 2 if count * pixel_bytes <= 8 else 4
        piece, within = divmod((offset * form.channels + channel) * bits // 8, 4 * words)
        pixels = code.ints("add", code.ints("mul", y, code.spread(f"%stride{array}")), x)
        # An address can be scaled by a power of two for nothing.
        unit = min(pixel_bytes & -pixel_bytes, 8)
        places = pixels if unit == pixel_bytes else code.ints("mul", pixels, pixel_bytes // unit)
        base = code.emit("ptr", f"getelementptr i32, ptr %base{array}, i64 {piece * words}")
        gathered = self._gather(base, places, unit, words)
        word = code.shuffle(
            "float", LANES * words, gathered, "poison", range(within // 4, LANES * words, words)
        )
        if element == "float":
            return word
        return self._fraction(
            self._unpacked(code.cast("bitcast", word, FLOATS, INTS), within % 4, bits), array
        )

    def store(self, array: int, values: Sequence[str]) -> None:
        code, form = self._code, self._arrays[array]
        element, bits = _ELEMENT[form.dtype]
        if form == _RGB8:
            red, green, blue = (code.ints("shl", self.code(x, 8), 8 * i) for i, x in enumerate(values))
            words = code.ints("or", code.ints("or", red, green), blue)
            order = [4 * lane + i for lane in range(LANES) for i in range(3)]
            whole = self._shuffled_bytes(words, order + order[:LANES])
            kind, run = _RGB8_RUN, code.shuffle("i32", LANES, whole, "poison", range(_RGB8_WORDS))
        else:
            if element == "i16" and form.channels % 2 == 0:  # whole words are quicker to interleave
                codes = [self.code(x, bits) for x in values]
                pairs = zip(codes[::2], codes[1::2], strict=True)
                element, values = "i32", [code.ints("or", a, code.ints("shl", b, bits)) for a, b in pairs]
            elif element != "float":
                values = [
                    code.cast("trunc", self.code(x, bits), INTS, f"<{LANES} x {element}>") for x in values
                ]
            a, b, c, d = [*values, "poison", "poison", "poison"][:4]
            first, second = (code.shuffle(element, LANES, *two, range(2 * LANES)) for two in ((a, b), (c, d)))
            order = [channel * LANES + lane for lane in range(LANES) for channel in range(len(values))]
            kind, run = f"<{len(order)} x {element}>", code.shuffle(element, 2 * LANES, first, second, order)
        code.emit(None, f"store {kind} {run}, ptr {self._address(array)}, align 1")

    def code(self, fraction: str, bits: int) -> str:
        """Clipped and rounded."""
        if (fraction, bits) in self._codes:
            return self._codes[fraction, bits]
        code = self._code
        return code.to_ints(code.polynomial(code.clip(fraction, 0, 1), splat(0.5), [2.0**bits - 1]))

    def _gather(self, base: str, places: str, unit: int, words: int) -> str:
        """Each lane's words, one lane after another. `places` count `unit` bytes.

        Plain loads are quicker than the gather instruction on AMD's Zen 4, and need no such instruction.
        """
        code, kind = self._code, f"<{words} x float>"
        place, parts = code.place_of(places), []
        for lane in range(LANES):
            at = code.emit("ptr", f"getelementptr i32, ptr {place}, i64 {lane}")
            index = code.cast("zext", code.emit("i32", f"load i32, ptr {at}"), "i32", "i64")
            address = code.emit("ptr", f"getelementptr [{unit} x i8], ptr {base}, i64 {index}")
            parts.append(code.emit(kind, f"load {kind}, ptr {address}, align 1"))
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts, words = [code.shuffle("float", words, a, b, range(2 * words)) for a, b in pairs], 2 * words
        return parts[0]

    def _shuffled_bytes(self, words: str, order: Sequence[int]) -> str:
        code, kind = self._code, f"<{4 * LANES} x i8>"
        shuffled = code.shuffle("i8", 4 * LANES, code.cast("bitcast", words, INTS, kind), "poison", order)
        return code.cast("bitcast", shuffled, kind, INTS)

    def _channel(self, array: int, channel: int, address: str) -> str:
        """Of the block of pixels at `address`, as floats or integers."""
        code, form = self._code, self._arrays[array]
        element, bits = _ELEMENT[form.dtype]
        if form == _RGB8:
            whole = code.emit(INTS, f"load {INTS}, ptr {address}, align 1")
            words = self._shuffled_bytes(whole, [3 * lane + i for lane in range(LANES) for i in (0, 1, 2, 2)])
            return self._unpacked(words, channel, bits)
        if element != "float" and form.channels * bits % 32 == 0:
            word, byte = divmod(channel * bits // 8, 4)
            return self._unpacked(self._every("i32", form.channels * bits // 32, word, address), byte, bits)
        picked = self._every(element, form.channels, channel, address)
        return picked if element == "float" else code.cast("zext", picked, f"<{LANES} x {element}>", INTS)

    def _every(self, element: str, step: int, first: int, address: str) -> str:
        kind = f"<{LANES * step} x {element}>"
        run = self._code.emit(kind, f"load {kind}, ptr {address}, align 1")
        return self._code.shuffle(element, LANES * step, run, "poison", range(first, LANES * step, step))

    def _unpacked(self, words: str, byte: int, bits: int) -> str:
        return self._code.ints("and", self._code.ints("lshr", words, 8 * byte), 2**bits - 1)

    def _fraction(self, stored: str, array: int) -> str:
        element, bits = _ELEMENT[self._arrays[array].dtype]
        if element == "float":
            return stored
        fraction = self._code.floats("fmul", self._code.to_floats(stored), splat(1 / (2**bits - 1)))
        self._codes[fraction, bits] = stored
        return fraction

    def _address(self, array: int, row: str = "%y") -> str:
        code, form = self._code, self._arrays[array]
        pixel = code.emit("i64", f"add i64 {code.emit('i64', f'mul i64 {row}, %stride{array}')}, %x")
        layout = f"[{form.channels} x {_ELEMENT[form.dtype][0]}]"
        address = code.emit("ptr", f"getelementptr {layout}, ptr %base{array}, i64 {pixel}")
        if row == "%y":
            below = code.emit("ptr", f"getelementptr {layout}, ptr {address}, i64 %stride{array}")
            code.declarations.add(PREFETCH_DECLARATION)
            for offset in range(0, LANES * form.channels * _ELEMENT[form.dtype][1] // 8, CACHE_LINE_BYTES):
                code.emit(None, prefetch(code.emit("ptr", f"getelementptr i8, ptr {below}, i64 {offset}")))
        return address
