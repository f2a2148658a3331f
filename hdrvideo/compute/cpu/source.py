"""A Program as LLVM source."""

from collections.abc import Collection, Sequence
from typing import Any

from hdrvideo.compute.cpu.filters import Filters
from hdrvideo.compute.cpu.loops import function_source
from hdrvideo.compute.cpu.memory import Memory
from hdrvideo.compute.cpu.shorts import Shorts
from hdrvideo.compute.cpu.simplify import simplified
from hdrvideo.compute.cpu.vectors import ESTIMATES, Vectors
from hdrvideo.compute.cpu.windows import Corner, Windows
from hdrvideo.compute.pixel import RUN
from hdrvideo.compute.tape import Program, Step

_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_COMPARISONS = {"less": "olt", "at_most": "ole"}
_INTRINSICS = {"abs": "fabs", "floor": "floor", "sqrt": "sqrt"}
_METHODS = ("minimum", "maximum", "log2", "exp2", "rough_reciprocal", "rough_fourth_root", "rough_log2")


def llvm_source(program: Program, features: Collection[str]) -> str:
    """Defines `rows(layout, parameters, next_row)`, which any number of threads may call at once.

    Each claims rows from the int64 at `next_row`: those that remain, over the int64 that follows it. So the
    first claims are long, which suits the caches, and all threads finish together without the GIL.

    `layout` has four int64 for each array and then each output: address, height, width, and the pixels
    from one line of memory to the next, which must be at least `RUN`. A row's last run overlaps the one
    before, so some pixels are computed twice.
    """
    return _Translation(*simplified(program), features).source()


class _Translation:
    """A step in floating point has a value for each part of a run. One in fixed point has one value."""

    def __init__(self, program: Program, fixed: Collection[int], features: Collection[str]) -> None:
        self._program, self._fixed, self._code = program, fixed, Vectors(features)
        self._formats = [*program.arrays, *(form for form, _ in program.outputs)]
        self._shorts, self._memory = Shorts(self._code), Memory(self._code, self._formats)
        self._windows = Windows(self._code, self._memory, self._formats)
        self._filters = Filters(self._code, self._shorts, self._memory, self._windows, self._formats)
        self._results: dict[int, list[str]] = {}
        self._slopes: dict[int, int | None] = {}
        self._by_row: set[int] = set()  # the steps that are the same for a whole row

    def source(self) -> str:
        code, program, results = self._code, self._program, self._results
        for number, step in program.steps.items():
            self._slopes[number] = _slope(step, [self._slopes[i] for i in step.inputs])
            if not step.is_of_its_pixel and self._by_row.issuperset(step.inputs):
                self._by_row.add(number)
            if number in self._fixed:
                results[number] = [self._in_fixed_point(step)] * code.parts
            else:
                results[number] = [self._in_floats(step, part) for part in range(code.parts)]
        for index, (_, steps) in enumerate(program.outputs, len(program.arrays)):
            self._memory.store(index, [results[i] for i in steps])
        return function_source(code, len(self._formats), len(program.arrays), ESTIMATES)

    def _in_fixed_point(self, step: Step) -> str:
        shorts, filters, runs = self._shorts, self._filters, [self._results[i] for i in step.inputs]
        match step.op, *(run[0] for run in runs):
            case "fixed", _:
                return shorts.from_floats(runs[0])
            case ("load",):
                return self._memory.load_shorts(*step.detail)
            case "load as fixed", *row:
                whole = self._memory.load_shorts(*step.detail, *map(self._code.first_lane, row))
                return shorts.wrapping("lshr", whole, 1)
            case ((("tap" | "blur") as op), _, _):
                return getattr(filters, op)(self._corner(step), *step.detail)
            case "tap as fixed", _, _:
                return shorts.wrapping("lshr", filters.tap(self._corner(step), *step.detail), 1)
            case "pick as fixed", _, _:
                xs, ys = ([self._memory.code(part, 8) for part in run] for run in runs)
                return shorts.wrapping("lshr", self._memory.fetch_shorts(xs, ys, step.detail[0]), 1)
            case "blur as fixed", _, _:  # as 16 codes of 255 are to 1
                total = filters.blur(self._corner(step), *step.detail)
                return shorts.add(shorts.wrapping("shl", total, 3), shorts.wrapping("lshr", total, 5))
            case "cubic", _, _, _, _:
                is_level = self._slopes[step.inputs[3]] == 0
                return filters.cubic(self._corner(step), runs[2], runs[3], is_level, *step.detail)
            case "shortcut", condition, a, b:
                test = (
                    shorts.any(condition) if step.inputs[0] in self._fixed else self._code.test(runs[0])[-1]
                )
                return self._code.either(test, a, b)
            case op, *inputs:
                return getattr(shorts, op)(*inputs, *step.detail)
        raise NotImplementedError(step)

    def _in_floats(self, step: Step, part: int) -> str:
        code, memory, runs = self._code, self._memory, [self._results[i] for i in step.inputs]
        code.part, inputs = part, [run[part] for run in runs]
        match step.op, *inputs:
            case (_,):
                return self._leaf(step)
            case op, a, b if op in _ARITHMETIC:
                return code.floats(_ARITHMETIC[op], a, b)
            case op, a, b if op in _COMPARISONS:
                return code.compared(_COMPARISONS[op], a, b)
            case op, a if op in _INTRINSICS:
                return code.intrinsic(_INTRINSICS[op], a)
            case op, *_ if op in _METHODS:
                return getattr(code, op)(*inputs)
            case "is set", a:
                return a if code.known_mask(a) else code.compared("une", a, code.splat(0))
            case "floating", a:
                return self._shorts.to_floats(a)
            case "squares", a, b:
                return self._shorts.squares(a, b)
            case "select", condition, a, b:
                return code.where(condition, a, b)
            case "branch", condition, a, b:
                return code.branch(code.test(runs[0]), condition, a, b)
            case "shortcut", _, a, b:
                return code.either(code.test(runs[0])[-1], a, b)
            case "middle", _:
                middle, lane = divmod(RUN // 2, code.lanes)
                return code.shuffle("float", code.lanes, runs[0][middle], "poison", [lane] * code.lanes)
            case "fetch", _, y if self._is_in_row(*step.inputs):
                array, channel = step.detail[:2]
                return memory.fraction(memory.load(array, channel, code.first_lane(y)), array)
            case "fetch", x, y:
                return memory.fetch(code.to_ints(x), code.to_ints(y), *step.detail)
            case "pick", x, y:
                array, channel = step.detail
                return memory.fetch(memory.code(x, 8), memory.code(y, 8), array, channel, 0, 1)
            case "tap", _, _:
                array, channel = step.detail[:2]
                return memory.read(array, channel, self._windows.address(self._corner(step), *step.detail))
            case "blur", _, _:
                return self._shorts.to_floats(self._filters.blur(self._corner(step), *step.detail), "zext")
        raise NotImplementedError(step)

    def _corner(self, step: Step) -> Corner:
        left, top = step.inputs[:2]
        is_together = (self._slopes[left], self._slopes[top]) == (1, 0)
        return Corner(tuple(self._results[left]), tuple(self._results[top]), is_together)

    def _is_in_row(self, x: int, y: int) -> bool:
        return self._program.steps[x].op == "x" and y in self._by_row

    def _leaf(self, step: Step) -> str:
        code = self._code
        pattern: tuple[Any, ...] = (step.op, *step.detail)
        match pattern:
            case "constant", value:
                return code.splat(value)
            case "parameter", index:
                address = code.emit("ptr", f"getelementptr float, ptr %parameters, i64 {index}")
                return code.broadcast("float", code.emit("float", f"load float, ptr {address}"))
            case "load", array, channel:
                return self._memory.load(array, channel)
            case (("width" | "height") as side, array):
                return code.to_floats(code.spread(f"%{side}{array}"))
            case ("x",):
                return code.floats("fadd", code.to_floats(code.spread("%x")), code.lane_numbers(code.part))
            case ("y",):
                return code.to_floats(code.spread("%y"))
        raise NotImplementedError(step)


def _slope(step: Step, inputs: Sequence[int | None]) -> int | None:
    """What a step's value grows by from one pixel of a run to the next, if that is known to be 0 or 1."""
    if step.op == "x" or (step.op, *inputs) in (("add", 1, 0), ("add", 0, 1), ("subtract", 1, 0)):
        return 1
    is_level = all(slope == 0 for slope in inputs) and not step.is_of_its_pixel
    return 0 if is_level or step.op == "middle" else None
