"""Reading and writing a run of pixels, as LLVM vector instructions."""

from collections.abc import Sequence

from hdrvideo.compute.cpu.vectors import Vectors
from hdrvideo.compute.pixel import RUN
from hdrvideo.compute.tape import FULL_SCALE, Format

OVERREAD_BYTES = 16  # a read may go this far past the pixels that it wants
CACHE_LINE_BYTES = 64
PREFETCH_DECLARATION = "declare void @llvm.prefetch.p0(ptr, i32, i32, i32)"
ELEMENT = {"uint8": ("i8", 8), "uint16": ("i16", 16), "int16": ("i16", 16), "float32": ("float", 32)}
RGB8 = Format("uint8", 3)
_PIECE_BYTES, _PIECE_PIXELS = 16, 4  # of 8-bit RGB: processors shuffle bytes quickly only within 16
_ROUNDER = 2.0**23  # a float32 from here to twice as much has a whole number in its low bits


def prefetch(address: str) -> str:
    """For the next row. A strip reads in bursts, which the processor's own prefetcher follows poorly."""
    return f"call void @llvm.prefetch.p0(ptr {address}, i32 0, i32 3, i32 1)"


def planes_of(form: Format) -> int:
    """The lines of memory that a row takes."""
    return form.channels if form.is_planar else 1


def pixel_bytes(form: Format) -> int:
    """In one line."""
    return form.channels // planes_of(form) * ELEMENT[form.dtype][1] // 8


class Memory:
    def __init__(self, code: Vectors, arrays: Sequence[Format]) -> None:
        self._code, self._arrays = code, arrays

    def load(self, array: int, channel: int, row: str = "%y") -> str:
        """Integers stay whole numbers, as in `read`."""
        return self.read(array, channel, self._address(array, channel, row))

    def load_shorts(self, array: int, channel: int, row: str = "%y") -> str:
        return self.read_shorts(array, channel, self._address(array, channel, row))

    def read_shorts(self, array: int, channel: int, address: str) -> str:
        """A whole run of a plane of 16 bits, or of 8-bit RGB with each code in both bytes."""
        code = self._code
        if self._arrays[array] != RGB8:
            return self.vector(RUN, "i16", address)
        starts = [at + more for at in range(0, 3 * RUN, 24) for more in (0, 8)]  # two for each eight pixels
        pieces = [self.vector(_PIECE_BYTES, "i8", self.moved(address, at)) for at in starts]
        first, second = (code.joined("i8", _PIECE_BYTES, pieces[n::2], repeated=True) for n in range(2))
        places = [divmod(3 * i + channel, 24) for i in range(RUN) for _ in range(2)]
        order = [_PIECE_BYTES * half + (at if at < 16 else 2 * RUN + at - 8) for half, at in places]
        doubled = code.shuffle("i8", 2 * RUN, first, second, order, repeated=True)
        return code.cast("bitcast", doubled, f"<{2 * RUN} x i8>", f"<{RUN} x i16>")

    def read(self, array: int, channel: int, address: str) -> str:
        """The present part of the run whose line starts at `address`."""
        stored = self._stored(array, channel, address)
        return stored if self._arrays[array].dtype == "float32" else self._code.to_floats(stored)

    def fraction(self, stored: str, array: int) -> str:
        """Of full scale."""
        top = FULL_SCALE[self._arrays[array].dtype]
        return stored if top == 1 else self._code.floats("fmul", stored, self._code.splat(1 / top))

    def _stored(self, array: int, channel: int, address: str) -> str:
        code, form, lanes = self._code, self._arrays[array], self._code.lanes
        (element, bits), count = ELEMENT[form.dtype], form.channels // planes_of(form)
        address, channel = self.moved(address, code.part * lanes * pixel_bytes(form)), channel % count
        if form == RGB8:
            starts = range(0, 3 * lanes, 3 * _PIECE_PIXELS)
            pieces = [self.vector(_PIECE_BYTES, "i8", self.moved(address, start)) for start in starts]
            places = (_PIECE_BYTES * (i // _PIECE_PIXELS) + 3 * (i % _PIECE_PIXELS) for i in range(lanes))
            order = [byte for place in places for byte in (place + channel, *[4 * lanes] * 3)]
            whole = code.joined("i8", _PIECE_BYTES, pieces, repeated=True)
            spaced = code.shuffle("i8", 4 * lanes, whole, "zeroinitializer", order, repeated=True)
            return code.cast("bitcast", spaced, f"<{4 * lanes} x i8>", code.INTS)
        if element != "float" and count * bits % 32 == 0:
            word, byte = divmod(channel * bits // 8, 4)
            return self._unpacked(self._every("i32", count * bits // 32, word, address), byte, bits)
        picked = self._every(element, count, channel, address)
        return (
            picked if element == "float" else code.cast("zext", picked, f"<{lanes} x {element}>", code.INTS)
        )

    def fetch(self, x: str, y: str, array: int, channel: int, offset: int, count: int) -> str:
        """One of the `count` pixels from x and y on. Reading costs by the lane, so they come together."""
        code, form = self._code, self._arrays[array]
        (element, bits), size, planes = ELEMENT[form.dtype], pixel_bytes(form), planes_of(form)
        words = 1 if count * size <= 4 else 2 if count * size <= 8 else 4
        piece, within = divmod(offset * size + (0 if form.is_planar else channel * bits // 8), 4 * words)
        pixels = self._offsets(x, y, array)
        # An address can be scaled by a power of two for nothing.
        unit = min(size & -size, 8)
        places = pixels if unit == size else code.ints("mul", pixels, size // unit)
        base = self.moved(self._line(array, channel % planes, "0"), 4 * piece * words)
        gathered, length = self._gather(base, places, unit, "float", words), code.lanes * words
        word = code.shuffle("float", length, gathered, "poison", range(within // 4, length, words))
        if element == "float":
            return word
        word = code.cast("bitcast", word, code.FLOATS, code.INTS)
        return self.fraction(code.to_floats(self._unpacked(word, within % 4, bits)), array)

    def fetch_shorts(self, xs: Sequence[str], ys: Sequence[str], array: int) -> str:
        """For a whole run, in a plane of 16 bits. `xs` and `ys` have each part."""
        code, base = self._code, self._line(array, 0, "0")
        parts = [
            self._gather(base, self._offsets(*place, array), 2, "i16", 1)
            for place in zip(xs, ys, strict=True)
        ]
        for part in parts:  # or they would be put together in pieces
            code.known[part].is_repeated = True
        return code.joined("i16", code.lanes, parts)

    def _offsets(self, x: str, y: str, array: int) -> str:
        """In pixels, within a plane."""
        code = self._code
        row_pixels = code.ints("mul", code.spread(f"%stride{array}"), planes_of(self._arrays[array]))
        return code.ints("add", code.ints("mul", y, row_pixels), x)

    def store(self, array: int, values: Sequence[Sequence[str]]) -> None:
        """`values` has each part of each channel, in the form that `simplified` gives it."""
        code, form = self._code, self._arrays[array]
        if form.dtype == "int16":
            for plane, (run, *_) in enumerate(values):
                code.emit(None, f"store <{RUN} x i16> {run}, ptr {self._address(array, plane)}, align 1")
            return
        for plane, line in enumerate([[each] for each in values] if form.is_planar else [values]):
            for part, channels in enumerate(zip(*line, strict=True)):
                run = self._packed(form, channels)
                address = self.moved(self._address(array, plane), part * code.lanes * pixel_bytes(form))
                code.emit(None, f"store {code.known[run].kind} {run}, ptr {address}, align 1")

    def code(self, fraction: str, bits: int) -> str:
        """Clipped and rounded."""
        known = self._code.integer_times(fraction, 1 / (2**bits - 1))
        return known or self._unpacked(self._rounded(self._code.clip(fraction, 0, 1), bits), 0, bits)

    def _unpacked(self, words: str, byte: int, bits: int) -> str:
        return self._code.ints("and", self._code.ints("lshr", words, 8 * byte), 2**bits - 1)

    def vector(self, count: int, element: str, address: str) -> str:
        """Each phase reads it again. Nothing is stored before all loads are done."""
        kind = f"<{count} x {element}>"
        return self._code.emit(kind, f"load {kind}, ptr {address}, align 1", repeated=True)

    def moved(self, address: str, offset: int | str) -> str:
        """By so many bytes."""
        return self._code.emit("ptr", f"getelementptr i8, ptr {address}, i64 {offset}", repeated=True)

    def _rounded(self, fraction: str, bits: int) -> str:
        """The code is in the low bits, and the others are arbitrary."""
        code = self._code
        shifted = code.polynomial(fraction, code.splat(_ROUNDER), [2.0**bits - 1])
        return code.cast("bitcast", shifted, code.FLOATS, code.INTS)

    def _packed(self, form: Format, values: Sequence[str]) -> str:
        """A vector of the channels of one line, interleaved."""
        code, (element, bits), lanes = self._code, ELEMENT[form.dtype], self._code.lanes
        if form == RGB8:  # through a word for each pixel. LLVM makes several times the work of any other way.
            red, green, blue = (self._rounded(x, 8) for x in values)
            low = code.ints("or", red, code.ints("shl", green, 8))
            words = code.cast(
                "bitcast", code.ints("or", low, code.ints("shl", blue, 16)), code.INTS, f"<{4 * lanes} x i8>"
            )
            order = [4 * lane + i for lane in range(lanes) for i in range(3)]
            return code.shuffle("i8", 4 * lanes, words, "poison", order)
        if element == "i16" and len(values) % 2 == 0:  # whole words are quicker to interleave
            pairs = zip(values[::2], values[1::2], strict=True)
            element = "i32"
            values = [
                code.ints(
                    "or",
                    self._unpacked(self._rounded(a, bits), 0, bits),
                    code.ints("shl", self._rounded(b, bits), bits),
                )
                for a, b in pairs
            ]
        elif element != "float":
            narrow = f"<{lanes} x {element}>"
            values = [code.cast("trunc", self._rounded(x, bits), code.INTS, narrow) for x in values]
        whole = code.joined(element, lanes, [*values, "poison", "poison", "poison"][:4], repeated=True)
        order = [channel * lanes + lane for lane in range(lanes) for channel in range(len(values))]
        return code.shuffle(element, 4 * lanes, whole, "poison", order)

    def _gather(self, base: str, places: str, unit: int, element: str, count: int) -> str:
        """Each lane's `count` elements, one lane after another. `places` count `unit` bytes.

        Plain loads are quicker than the gather instruction on AMD's Zen 4, and need no such instruction.
        Loads are the limit, so places are loaded in pairs, as volatile, which LLVM does not split.
        """
        code, pieces = self._code, []
        for lane in range(code.lanes):
            stored = self.moved(code.address_of((places, ())), 8 * (lane // 2))
            pair = code.emit("i64", f"load volatile i64, ptr {stored}", repeated=True)
            half = f"lshr i64 {pair}, 32" if lane % 2 else f"and i64 {pair}, {2**32 - 1}"
            index = code.emit("i64", half, repeated=True)
            address = code.emit("ptr", f"getelementptr [{unit} x i8], ptr {base}, i64 {index}", repeated=True)
            pieces.append(self.vector(count, element, address))
        whole, length = code.joined(element, count, pieces, repeated=True), count * code.lanes
        return code.shuffle(element, length, whole, "poison", range(length))

    def _every(self, element: str, step: int, first: int, address: str) -> str:
        count = self._code.lanes * step
        run = self.vector(count, element, address)
        return self._code.shuffle(
            element, count, run, "poison", range(first, count, step), repeated=step == 1
        )

    def _line(self, array: int, plane: int, row: str) -> str:
        code, form = self._code, self._arrays[array]
        line = code.emit("i64", f"add i64 {code.emit('i64', f'mul i64 {row}, {planes_of(form)}')}, {plane}")
        pixel = code.emit("i64", f"mul i64 {line}, %stride{array}")
        return code.emit("ptr", f"getelementptr [{pixel_bytes(form)} x i8], ptr %base{array}, i64 {pixel}")

    def _address(self, array: int, channel: int, row: str = "%y") -> str:
        """Of the run, in the line that has this channel."""
        code, form = self._code, self._arrays[array]

        def run_in(line: str, size: int) -> str:
            return code.emit("ptr", f"getelementptr [{size} x i8], ptr {line}, i64 %x", repeated=True)

        if row == "%y":  # the next row's lines lie end to end, and are fetched in that order
            size = pixel_bytes(form) * planes_of(form)
            below = run_in(self._line(array, 0, code.emit("i64", "add i64 %y, 1")), size)
            code.declarations.add(PREFETCH_DECLARATION)
            for offset in range(0, RUN * size, CACHE_LINE_BYTES):
                code.emit(None, prefetch(self.moved(below, offset)))
        return run_in(self._line(array, channel % planes_of(form), row), pixel_bytes(form))
