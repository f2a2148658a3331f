"""A Program with fewer steps at each pixel, and with each step in either floating or fixed point."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from hdrvideo.compute.tape import FULL_SCALE, Format, Program, Step, Tape

_READS = ("load", "tap", "blur", "cubic")
_CHOICES = ("select", "branch", "shortcut")
_SCALE_PASSES_THROUGH = ("add", "subtract", "minimum", "maximum")
_IN_FIXED_POINT = (*_SCALE_PASSES_THROUGH, *_CHOICES, "multiply", "abs", "less", "at_most")


def simplified(program: Program) -> tuple[Program, set[int]]:
    """The same to within rounding, and the numbers of its steps that are in fixed point.

    Its loads leave integers as whole numbers, as taps do, and so does `floating`. What it reads from an int16
    array or stores there is in fixed point. What it stores as other integers is from 0 to 1.
    """
    rewriter, numbers = _Rewriter(program.arrays), dict[int, int]()
    for number, step in program.steps.items():
        numbers[number] = rewriter.add(step._replace(inputs=tuple(numbers[i] for i in step.inputs)))
    outputs = tuple(
        (form, tuple(rewriter.for_storing(numbers[i], form) for i in steps))
        for form, steps in program.outputs
    )
    steps = rewriter.tape.steps_for(i for _, steps in outputs for i in steps)
    return Program(steps, program.arrays, outputs), rewriter.fixed


class _Rewriter:
    """Integers are scaled as late as they can be, by which time the scale has often met another factor.

    And a value is not held to a bound that it is known to keep.
    """

    def __init__(self, arrays: Sequence[Format]) -> None:
        self.tape, self.fixed, self._arrays = Tape(), set[int](), arrays
        self._steps: dict[int, Step] = {}
        self._scaled: dict[int, tuple[int, int]] = {}  # what each is the product of: a whole number, a scale
        self._squared: dict[int, int] = {}  # the step in fixed point that each is the square of
        self._whole: set[int] = set()
        self._constants: dict[int, float] = {}
        self._same_in_a_row: set[int] = set()
        self._bounds = defaultdict[int, tuple[float, float]](lambda: (-math.inf, math.inf))

    def add(self, step: Step) -> int:
        if step.op in ("fixed", "floating"):
            return (self._as_fixed if step.op == "fixed" else self._as_floating)(*step.inputs)
        if step.op == "multiply":
            for value, factor in (step.inputs, step.inputs[::-1]):
                if value in self.fixed and self._constants.get(factor, 0) >= 1:
                    return self._amplified(value, self._constants[factor])
        if step.op == "minimum" and step.inputs[0] in self.fixed and self._constants.get(step.inputs[1]) == 1:
            return step.inputs[0]
        if step.op in _IN_FIXED_POINT and self._can_be_fixed(step.inputs[step.op in _CHOICES :]):
            return self._fixed(step._replace(inputs=tuple(self._fixed_inputs(step))))
        return self._floating(step._replace(inputs=tuple(map(self._as_floating, step.inputs))))

    def for_storing(self, value: int, form: Format) -> int:
        if form.dtype == "int16" and value in self.fixed:
            return self.add(Step("maximum", (value, self._constant(0))))
        value = self._as_floating(value)
        for op, limit in (("maximum", 0), ("minimum", 1)) if form.dtype != "float32" else ():
            value = self.add(Step(op, (value, self._constant(limit))))
        return self._as_fixed(value) if form.dtype == "int16" else value

    def _amplified(self, value: int, factor: float) -> int:
        shift = math.floor(math.log2(factor))
        value = self._fixed(Step("shifted", (value,), (shift,))) if shift else value
        rest = self.add(Step("multiply", (value, self._constant(factor / 2**shift - 1))))
        return value if factor == 2**shift else self._fixed(Step("add", (value, rest)))

    def _can_be_fixed(self, values: Sequence[int]) -> bool:
        others = [i for i in values if i not in self.fixed]
        is_small = all(i in self._same_in_a_row and abs(self._constants.get(i, 0)) <= 1 for i in others)
        return is_small and len(others) < len(values)

    def _fixed_inputs(self, step: Step) -> list[int]:
        """A shortcut's condition is only tested, so it can be of either kind."""
        inputs = [*step.inputs]
        if step.op in ("select", "branch") and inputs[0] not in self.fixed:
            inputs[0] = self._plain(Step("is set", (inputs[0],)))
        return [i if (n, step.op) == (0, "shortcut") else self._as_fixed(i) for n, i in enumerate(inputs)]

    def _as_fixed(self, value: int) -> int:
        if value in self.fixed:
            return value
        if self._is_short_row(read := self._steps[value]):
            return self._fixed(Step("load as fixed", read.inputs[1:], read.detail[:2]))
        if read.op == "pick" and self._arrays[read.detail[0]] == Format("uint16", 1):
            return self._fixed(read._replace(op="pick as fixed"))
        if value in self._scaled:
            source, scale = (
                self._steps[self._scaled[value][0]],
                self._constants.get(self._scaled[value][1], 0),
            )
            if source.op == "floating" and scale * FULL_SCALE["int16"] == 1:
                return source.inputs[0]
            is_8_bit = source.op in _READS and self._arrays[source.detail[0]] == Format("uint8", 3)
            if is_8_bit and math.isclose(scale * 255 * (16 if source.op == "blur" else 1), 1, rel_tol=1e-6):
                return self._fixed(source._replace(op=f"{source.op} as fixed"))
        return self._fixed(Step("fixed", (value,)))

    def _is_short_row(self, step: Step) -> bool:
        """Whether it is `Pixel.in_row`, in a plane of uint16."""
        if step.op != "fetch" or self._arrays[step.detail[0]] != Format("uint16", 1):
            return False
        return self._steps[step.inputs[0]].op == "x" and step.inputs[1] in self._same_in_a_row

    def _as_floating(self, value: int) -> int:
        if value not in self.fixed:
            return value
        return self._product(self._plain(Step("floating", (value,))), self._constant(1 / FULL_SCALE["int16"]))

    def _fixed(self, step: Step) -> int:
        self.fixed.add(number := self._plain(step))
        return number

    def _floating(self, step: Step) -> int:
        if step.op in _READS and (dtype := self._arrays[step.detail[0]].dtype) != "float32":
            number = self._plain(Step("floating", (self._fixed(step),)) if dtype == "int16" else step)
            self._whole.add(number)
            return (
                self._product(number, self._constant(1 / FULL_SCALE[dtype])) if step.op == "load" else number
            )
        if step.op == "multiply" and (product := self._multiplied(*step.inputs)) is not None:
            return product
        if step.op == "add" and (squares := self._sum_of_squares(*step.inputs)) is not None:
            return squares
        chooses = step.op in _CHOICES
        values = step.inputs[chooses:]
        if (chooses or step.op in _SCALE_PASSES_THROUGH) and all(i in self._scaled for i in values):
            bare, scales = zip(*(self._scaled[i] for i in values), strict=True)
            if len(set(scales)) == 1 and self._constants.get(scales[0], 0) > 0:
                return self._product(
                    self._unscaled(Step(step.op, (*step.inputs[:chooses], *bare))), scales[0]
                )
        if step.op in ("minimum", "maximum") and step.inputs[1] in self._constants:
            return self._bounded(step)
        return self._plain(step)

    def _unscaled(self, step: Step) -> int:
        """A shortcut between two values that come from fixed point is taken there."""
        sources = [self._steps[i] for i in step.inputs[1:]]
        if step.op == "shortcut" and all(source.op == "floating" for source in sources):
            chosen = self._fixed(
                Step("shortcut", (step.inputs[0], *(source.inputs[0] for source in sources)))
            )
            return self._plain(Step("floating", (chosen,)))
        return self._plain(step)

    def _sum_of_squares(self, a: int, b: int) -> int | None:
        """Of two numbers in fixed point, for which processors have one instruction."""
        if a not in self._squared or b not in self._squared or self._scaled[a][1] != self._scaled[b][1]:
            return None
        return self._product(
            self._plain(Step("squares", (self._squared[a], self._squared[b]))), self._scaled[a][1]
        )

    def _multiplied(self, a: int, b: int) -> int | None:
        a, b = (b, a) if a in self._same_in_a_row else (a, b)
        if a in self._whole and b in self._constants:
            return self._product(a, b)
        if a not in self._scaled:
            return None
        bare, scale = self._scaled[a]
        if a == b and scale in self._constants:
            square = self._product(self._times(bare, bare), self._times(scale, scale))
            if self._steps[bare].op == "floating":
                self._squared[square] = self._steps[bare].inputs[0]
            return square
        if b in self._same_in_a_row and scale in self._constants:
            return self._product(bare, self._times(scale, b))
        if b in self._scaled and {scale, self._scaled[b][1]} <= self._constants.keys():
            return self._product(
                self._times(bare, self._scaled[b][0]), self._times(scale, self._scaled[b][1])
            )
        if scale in self._constants and self._steps[b].op == "rough_reciprocal":
            return self._product(self._times(bare, b), scale)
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
        value, limit = step.inputs[0], self._constants[step.inputs[1]]
        low, high = self._bounds[value]
        if low >= limit if step.op == "maximum" else high <= limit:
            return value
        number, held = self._plain(step), max if step.op == "maximum" else min
        self._bounds[number] = held(low, limit), held(high, limit)
        return number

    def _constant(self, value: float) -> int:
        return self._plain(Step("constant", (), (float(np.float32(value)),)))

    def _plain(self, step: Step) -> int:
        self._steps[number := self.tape.add(step)] = step
        if step.op == "constant":
            self._constants[number] = step.detail[0]
        if not step.is_of_its_pixel and self._same_in_a_row.issuperset(step.inputs):
            self._same_in_a_row.add(number)
        return number
