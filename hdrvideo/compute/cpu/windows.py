"""Reading a square of pixels around each lane's place, when the lanes usually move together.

If they do, and the square is inside the picture, each of its pixels is one plain load for the whole run.
Otherwise the pixels are first copied to scratch memory, in an order that the same loads can read.
"""

from collections.abc import Sequence
from typing import NamedTuple

from hdrvideo.compute.cpu.memory import PREFETCH_DECLARATION, Memory, pixel_bytes, planes_of
from hdrvideo.compute.cpu.vectors import Vectors
from hdrvideo.compute.cpu.window_source import COPY_DECLARATION, WINDOW, scratch_bytes, window_source
from hdrvideo.compute.pixel import RUN
from hdrvideo.compute.tape import Format


class Corner(NamedTuple):
    """The top left of each lane's square, for each part of a run."""

    left: tuple[str, ...]
    top: tuple[str, ...]
    is_together: bool  # known to be, before the program runs


class Windows:
    def __init__(self, code: Vectors, memory: Memory, arrays: Sequence[Format]) -> None:
        self._code, self._memory, self._arrays = code, memory, arrays

    def address(self, corner: Corner, array: int, channel: int, column: int, row: int, side: int) -> str:
        """Of a run of taps."""
        code, planes = self._code, planes_of(self._arrays[array])
        address, to_column, to_line = self._window(corner, array, side)
        for step, count in ((to_line, row * planes + channel % planes), (to_column, column)):
            address = self._memory.moved(address, code.emit("i64", f"mul i64 {step}, {count}", repeated=True))
        return address

    def _window(self, corner: Corner, array: int, side: int) -> list[str]:
        """The fields of a `WINDOW`."""
        code, form = self._code, self._arrays[array]
        size, planes, kind = pixel_bytes(form), planes_of(form), f"<{RUN} x float>"
        name, room = f"window{side}x{size}x{planes}", scratch_bytes(side, size, planes)
        code.declarations |= {window_source(name, side, size, planes), PREFETCH_DECLARATION, COPY_DECLARATION}
        left, top = (
            code.joined(
                "float", code.lanes, each[:1] * code.parts if corner.is_together else each, repeated=True
            )
            for each in corner[:2]
        )
        window = code.emit(
            WINDOW,
            f"call {WINDOW} @{name}(ptr %base{array}, i64 %height{array}, i64 %width{array}, "
            f"i64 %stride{array}, {kind} {left}, {kind} {top}, i1 {self._is_apart(corner)}, "
            f"ptr {code.scratch((array, corner, side), room)}, i64 {room}, i64 %run)",
            latency=8,
        )
        kinds = enumerate(("ptr", "i64", "i64"))
        return [code.emit(kind, f"extractvalue {WINDOW} {window}, {field}", 0) for field, kind in kinds]

    def _is_apart(self, corner: Corner) -> str:
        code = self._code
        if corner.is_together:
            return "false"
        left, top = (
            code.shuffle("float", code.lanes, each[0], "poison", [0] * code.lanes) for each in corner[:2]
        )
        lefts = (code.floats("fadd", left, code.lane_numbers(part)) for part in range(code.parts))
        pairs = (*zip(corner.left, lefts, strict=True), *((each, top) for each in corner.top))
        return code.any([code.differing(*pair) for pair in pairs])
