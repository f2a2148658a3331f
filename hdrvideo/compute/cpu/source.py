"""A Program as LLVM source."""

from typing import Any

from hdrvideo.compute.cpu.loops import LANES
from hdrvideo.compute.cpu.memory import Memory
from hdrvideo.compute.cpu.vectors import ESTIMATES, FLOATS, Vectors, integers, splat
from hdrvideo.compute.tape import Program, Step

_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_COMPARISONS = {"less": "olt", "at_most": "ole"}
_INTRINSICS = {"abs": "fabs", "floor": "floor", "sqrt": "sqrt"}
_METHODS = ("minimum", "maximum", "log2", "exp2", "rough_fourth_root")


def llvm_source(program: Program) -> str:
    """Defines `rows(layout, parameters, next_row)`, which any number of threads may call at once.

    Each claims a few rows at a time from the int64 at `next_row`, so all finish together without the GIL.
    `layout` has four int64 for each array and then each output: address, height, width, and the pixels
    from one row to the next, which must be at least `LANES`. A row's last block overlaps the one before,
    so some pixels are computed twice.
    """
    code, formats = Vectors(), [*program.arrays, *(form for form, _ in program.outputs)]
    memory = Memory(code, formats)
    results: dict[int, str] = {}
    varying: set[int] = set()  # the steps that differ along a row
    has_branches = any(step.op == "branch" for step in program.steps.values())
    for number, step in program.steps.items():
        inputs = [results[i] for i in step.inputs]
        if step.op in ("x", "load") or varying.intersection(step.inputs):
            varying.add(number)
        if step.op == "fetch" and program.steps[step.inputs[0]].op == "x" and step.inputs[1] not in varying:
            row = code.emit("float", f"extractelement {FLOATS} {inputs[1]}, i32 0")
            results[number] = memory.load(
                step.detail[0], step.detail[1], code.cast("fptosi", row, "float", "i64")
            )
        elif step.op == "rough_reciprocal":  # branches cut a chain into enough phases already
            results[number] = code.rough_reciprocal(inputs[0], slow=not has_branches)
        else:
            results[number] = _operation(code, memory, step, inputs) if inputs else _leaf(code, memory, step)
    for index, (_, steps) in enumerate(program.outputs, len(program.arrays)):
        memory.store(index, [results[i] for i in steps])
    return code.function(len(formats), len(program.arrays), ESTIMATES)


def _operation(code: Vectors, memory: Memory, step: Step, inputs: list[str]) -> str:
    match step.op, *inputs:
        case op, a, b if op in _ARITHMETIC:
            return code.floats(_ARITHMETIC[op], a, b)
        case op, a, b if op in _COMPARISONS:
            return code.choose(_COMPARISONS[op], a, b, splat(1), splat(0))
        case op, a if op in _INTRINSICS:
            return code.intrinsic(_INTRINSICS[op], a, slow=op == "sqrt")
        case op, *_ if op in _METHODS:
            return getattr(code, op)(*inputs)
        case "select", condition, a, b:
            return code.choose("une", condition, splat(0), a, b)
        case "branch", condition, a, b:
            return code.branch(condition, a, b)
        case "middle", a:
            return code.shuffle("float", LANES, a, "poison", [LANES // 2] * LANES)
        case "fetch", x, y:
            return memory.fetch(code.to_ints(x), code.to_ints(y), *step.detail)
        case "tap", x, y:
            return memory.tap(code.to_ints(x), code.to_ints(y), *step.detail)
        case "blur", x, y:
            return memory.blur(code.to_ints(x), code.to_ints(y), *step.detail)
        case "pick", x, y:
            return memory.fetch(memory.code(x, 8), memory.code(y, 8), step.detail[0], step.detail[1], 0, 1)
    raise NotImplementedError(step)


def _leaf(code: Vectors, memory: Memory, step: Step) -> str:
    pattern: tuple[Any, ...] = (step.op, *step.detail)
    match pattern:
        case "constant", value:
            return splat(value)
        case "parameter", index:
            address = code.emit("ptr", f"getelementptr float, ptr %parameters, i64 {index}")
            return code.broadcast("float", code.emit("float", f"load float, ptr {address}"))
        case "load", array, channel:
            return memory.load(array, channel)
        case (("width" | "height") as side, array):
            return code.to_floats(code.spread(f"%{side}{array}"))
        case ("x",):
            return code.to_floats(code.ints("add", code.spread("%x"), integers(range(LANES))))
        case ("y",):
            return code.to_floats(code.spread("%y"))
    raise NotImplementedError(step)
