"""Recording: arithmetic on a `Value` appends steps to a tape, which becomes a `Program`."""

from collections.abc import Callable, Iterable
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

FULL_SCALE = {"uint8": 255, "uint16": 65535, "int16": 32768, "float32": 1}


class Format(NamedTuple):
    """If it `is_planar`, each row has a line of memory for each channel. That is for the CPU alone."""

    dtype: str
    channels: int
    is_planar: bool = False


class Step(NamedTuple):
    """One float32 operation on the results of earlier steps. True is 1 and false is 0.

    Besides arithmetic, `op` is one of these, with this `detail`:
    constant (value), parameter (index), x, y, width (array), height (array),
    load (array, channel) at the pixel being computed, and fetch (array, channel, offset, count), which
    is one of the `count` pixels that start at the inputs x and y; pick (array, channel), whose
    inputs are rounded to 8-bit codes; and tap (array, channel, column, row, side), which is one pixel of
    the square that starts at x and y, with edges repeated and integers left as whole numbers.
    For the CPU alone there is middle, which is its input at the middle pixel of the run; blur (array,
    channel), which is the binomial sum of 3 x 3 taps of 8 bits, or the mean of wider ones; and for int16
    arrays, cubic (array, channel), as in `pixel`. See there too for fixed and floating.
    For gl alone there are call (file, expression, channels, arrays), of a function in shaders/, and
    part (channel), of what that returns.
    """

    op: str
    inputs: tuple[int, ...] = ()
    detail: tuple[Any, ...] = ()

    @property
    def is_of_its_pixel(self) -> bool:
        """Whether it differs along a row, though it has no inputs."""
        return self.op == "x" or self.op.startswith("load")


@dataclass(frozen=True, eq=False)
class Program:
    """What an engine compiles. Steps are in order, keyed by the number that later steps know them by."""

    steps: dict[int, Step]
    arrays: tuple[Format, ...]
    outputs: tuple[tuple[Format, tuple[int, ...]], ...]

    @cached_property
    def loaded(self) -> set[int]:
        """The arrays that are read at the pixel being computed."""
        return {step.detail[0] for step in self.steps.values() if step.op == "load"}

    @cached_property
    def fetched(self) -> set[int]:
        """The arrays that are read anywhere else."""
        sampled = {index for step in self.steps.values() if step.op == "call" for index in step.detail[3]}
        reads = (step for step in self.steps.values() if step.op in ("fetch", "pick", "tap", "blur", "cubic"))
        return sampled | {step.detail[0] for step in reads}

    @cached_property
    def read_by_row(self) -> set[int]:
        """The arrays that are fetched at the pixel's own x, which is not held within their width."""
        fetches = (step for step in self.steps.values() if step.op == "fetch")
        return {step.detail[0] for step in fetches if self.steps[step.inputs[0]].op == "x"}

    @cached_property
    def picked(self) -> set[int]:
        return {step.detail[0] for step in self.steps.values() if step.op == "pick"}


class Tape:
    def __init__(self, is_for_gl: bool = False) -> None:
        self.is_for_gl = is_for_gl
        self._numbers: dict[Step, int] = {}
        self.origin = self.position = (self.add(Step("x")), self.add(Step("y")))
        self.breaks: list[Value] = []

    def add(self, step: Step) -> int:
        """The step's number. A repeated step gets its first number, so nothing is computed twice."""
        return self._numbers.setdefault(step, len(self._numbers))

    def steps_for(self, results: Iterable[int]) -> dict[int, Step]:
        """The steps that these results depend on."""
        needed = set(results)
        for step, number in reversed(self._numbers.items()):
            if number in needed:
                needed.update(step.inputs)
        return {number: step for step, number in self._numbers.items() if number in needed}


recording: ContextVar[Tape] = ContextVar("recording")


def record(op: str, *operands: "Value | float") -> "Value":
    """Apply `op` channel by channel. An operand with one channel serves them all."""
    columns = [as_value(operand).steps for operand in operands]
    count = max(map(len, columns))
    if any(len(column) not in (1, count) for column in columns):
        raise ValueError(f"cannot combine values of {sorted({len(c) for c in columns})} channels")
    rows = (tuple(column[i % len(column)] for column in columns) for i in range(count))
    return Value(tuple(recording.get().add(Step(op, row)) for row in rows))


def leaf(op: str, *detail: Any) -> "Value":
    return Value((recording.get().add(Step(op, (), detail)),))


def as_value(operand: "Value | float") -> "Value":
    return operand if isinstance(operand, Value) else leaf("constant", float(np.float32(operand)))


def _forward(op: str) -> Callable[["Value", "Value | float"], "Value"]:
    return lambda self, other: record(op, self, other)


def _backward(op: str) -> Callable[["Value", "Value | float"], "Value"]:
    return lambda self, other: record(op, other, self)


class Value:
    """The channels of one pixel while a queue is being recorded.

    It has the arithmetic and comparison operators, with `&`, `|` and `~` for conditions.
    """

    __array_ufunc__ = None  # makes `np.float32(2) * value` come here

    def __init__(self, steps: tuple[int, ...]) -> None:
        self.steps = steps

    __add__, __radd__ = _forward("add"), _backward("add")
    __sub__, __rsub__ = _forward("subtract"), _backward("subtract")
    __mul__, __rmul__ = _forward("multiply"), _backward("multiply")
    __rtruediv__ = _backward("divide")
    __lt__, __gt__ = _forward("less"), _backward("less")
    __le__, __ge__ = _forward("at_most"), _backward("at_most")
    __and__, __or__ = _forward("minimum"), _forward("maximum")

    def __truediv__(self, other: "Value | float") -> "Value":
        return record("divide", self, other) if isinstance(other, Value) else self * (1 / other)

    def __pow__(self, exponent: "Value | float") -> "Value":
        """Small whole powers are exact. For any other, a negative base counts as 0."""
        if not isinstance(exponent, Value) and exponent in (1, 2, 3, 4):
            return self if exponent == 1 else self ** (exponent // 2) * self ** (exponent - exponent // 2)
        return record("exp2", record("log2", self) * exponent)

    def __rpow__(self, base: float) -> "Value":
        return record("exp2", self * float(np.log2(base)))

    def __neg__(self) -> "Value":
        return 0 - self

    def __abs__(self) -> "Value":
        return record("abs", self)

    def __invert__(self) -> "Value":
        return self <= 0

    def __eq__(self, other: Any) -> "Value":  # type: ignore[override]
        return (self <= other) & (self >= other)

    def __ne__(self, other: Any) -> "Value":  # type: ignore[override]
        return ~(self == other)

    def __bool__(self) -> bool:
        raise TypeError("a queue's values are not known until it runs: use where() or break_if(), not `if`")
