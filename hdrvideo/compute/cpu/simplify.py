"""A Program with fewer steps at each pixel, which gives the same to within rounding."""

import math
from collections import defaultdict

import numpy as np

from hdrvideo.compute.tape import FULL_SCALE, Program, Step, Tape

_WHOLE_NUMBERS = ("tap", "blur", "detail", "cubic")
_SCALE_PASSES_THROUGH = ("add", "subtract", "minimum", "maximum")


def simplified(program: Program) -> Program:
    """Its loads leave integers as whole numbers, as taps do. What it stores as integers is from 0 to 1."""
    rewriter, numbers = _Rewriter(program), dict[int, int]()
    for number, step in program.steps.items():
        numbers[number] = rewriter.add(step._replace(inputs=tuple(numbers[i] for i in step.inputs)))
    outputs = tuple(
        (form, tuple(numbers[i] if form.dtype == "float32" else rewriter.clipped(numbers[i]) for i in steps))
        for form, steps in program.outputs
    )
    return Program(rewriter.tape.steps_for(i for _, steps in outputs for i in steps), program.arrays, outputs)


class _Rewriter:
    """Integers are scaled as late as they can be, by which time the scale has often met another factor.

    And a value is not held to a bound that it is known to keep.
    """

    def __init__(self, program: Program) -> None:
        self.tape, self._arrays = Tape(), program.arrays
        self._scaled: dict[
            int, tuple[int, int]
        ] = {}  # what each is the product of: a bounded value and a scale
        self._whole: set[int] = set()
        self._constants: dict[int, float] = {}
        self._same_everywhere: set[int] = set()
        self._bounds = defaultdict[int, tuple[float, float]](lambda: (-math.inf, math.inf))

    def add(self, step: Step) -> int:
        if step.op == "load" and (top := FULL_SCALE[self._arrays[step.detail[0]].dtype]) > 1:
            return self._product(self._plain(step), self._constant(1 / top))
        if step.op == "multiply" and (number := self._multiplied(*step.inputs)) is not None:
            return number
        chooses = step.op in ("select", "branch", "shortcut")
        values = step.inputs[chooses:]
        if (chooses or step.op in _SCALE_PASSES_THROUGH) and all(i in self._scaled for i in values):
            bare, scales = zip(*(self._scaled[i] for i in values), strict=True)
            if len(set(scales)) == 1 and self._constants.get(scales[0], 0) > 0:
                return self._product(self._plain(Step(step.op, (*step.inputs[:chooses], *bare))), scales[0])
        if step.op in ("minimum", "maximum") and step.inputs[1] in self._constants:
            return self._bounded(step)
        return self._plain(step)

    def clipped(self, value: int) -> int:
        for op, limit in (("maximum", 0.0), ("minimum", 1.0)):
            value = self.add(Step(op, (value, self._constant(limit))))
        return value

    def _multiplied(self, a: int, b: int) -> int | None:
        a, b = (b, a) if a in self._same_everywhere else (a, b)
        if a in self._whole and b in self._constants:
            return self._product(a, b)
        if a not in self._scaled:
            return None
        bare, scale = self._scaled[a]
        if a == b and scale in self._constants:
            return self._product(self._times(bare, bare), self._times(scale, scale))
        if b in self._same_everywhere and scale in self._constants:
            return self._product(bare, self._times(scale, b))
        return None

    def _product(self, bare: int, scale: int) -> int:
        number = self._times(bare, scale)
        self._scaled[number] = bare, scale
        return number

    def _times(self, a: int, b: int) -> int:
        if a in self._constants and b in self._constants:
            return self._constant(self._constants[a] * self._constants[b])
        return self._plain(Step("multiply", (a, b)))

    def _bounded(self, step: Step) -> int:
        """A value with a known bound is not NaN."""
        value, (low, high), limit = (
            step.inputs[0],
            self._bounds[step.inputs[0]],
            self._constants[step.inputs[1]],
        )
        if low >= limit if step.op == "maximum" else high <= limit:
            return value
        number, held = self._plain(step), max if step.op == "maximum" else min
        self._bounds[number] = held(low, limit), held(high, limit)
        return number

    def _constant(self, value: float) -> int:
        return self._plain(Step("constant", (), (float(np.float32(value)),)))

    def _plain(self, step: Step) -> int:
        number = self.tape.add(step)
        if step.op == "constant":
            self._constants[number] = step.detail[0]
        if step.op in _WHOLE_NUMBERS and self._arrays[step.detail[0]].dtype != "float32":
            self._whole.add(number)
        if step.op not in ("x", "y", "load") and self._same_everywhere.issuperset(step.inputs):
            self._same_everywhere.add(number)
        return number
