"""Queues: Python functions of one pixel, recorded once and fused into a single pass."""

import functools
import operator
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hdrvideo.compute.array import Array
from hdrvideo.compute.maths import join, where
from hdrvideo.compute.pixel import ArrayPixel, Pixel
from hdrvideo.compute.tape import Format, Program, Tape, Value, as_value, leaf, recording

_NUMBERS = (float, int, np.floating, np.integer)
_SEQUENCES = (tuple, list)
_FLOATS = {float, np.float64}


class Queue:
    """Decorates a function of one pixel. Calling it with pictures gives a `Deferred` picture.

    The function runs once, to be recorded. It then sees each Array or Deferred as a `Pixel`, and each
    number as a `Value` that can change from run to run without recompiling. Tuples and lists are looked
    into. Anything else (a bool, a string, a function, None) is passed as it is, and selects the program.
    Called from inside another queue, it is an ordinary function.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._programs: dict[Hashable, Program] = {}
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if recording.get(None) is not None:
            return self._function(*arguments, **named)
        return Deferred(self, arguments, named, _first_size((*arguments, *named.values())) or (1, 1))


@dataclass(frozen=True, eq=False)
class Deferred:
    """A picture that is still to be computed: by `Kernel.run`, or as part of another queue.

    It reads its arrays when it runs, not when it is made. Its size is that of its first picture.
    """

    _queue: Queue
    _arguments: tuple[Any, ...]
    _named: dict[str, Any]
    size: tuple[int, int]

    def sized(self, size: tuple[int, int]) -> "Deferred":
        """The same function over another height and width."""
        return Deferred(self._queue, self._arguments, self._named, size)


Picture = Array | Deferred


def break_if(condition: Value) -> None:
    """Leave this pixel of the output, and of its WriteMask, as it was."""
    if len(condition.steps) != 1:
        raise ValueError("break_if needs a condition with one channel")
    recording.get().breaks.append(condition)


@dataclass
class Launch:
    """A Deferred taken apart for an engine: what is fixed in the program, and what is bound for each run."""

    arrays: list[Array] = field(default_factory=list)
    parameters: list[float] = field(default_factory=list)
    is_for_gl: bool = False
    # A picture that is given twice is described alike, and so is computed once.
    _pictures: dict[Picture, tuple[Any, ...]] = field(default_factory=dict)

    def describe(self, argument: Any) -> tuple[Any, ...]:
        """Collect the arrays and numbers in `argument`, and return the hashable remainder."""
        kind, parameters = type(argument), self.parameters
        if isinstance(argument, Picture):
            if argument not in self._pictures:
                self._pictures[argument] = self._picture(argument)
            return self._pictures[argument]
        if isinstance(argument, _SEQUENCES):
            if _FLOATS.issuperset(map(type, argument)):  # most arguments are such
                parameters += argument
                return "parameters", len(parameters) - len(argument), len(argument)
            return "sequence", *map(self.describe, argument)
        if isinstance(argument, _NUMBERS) and kind is not bool:
            parameters.append(float(argument))
            return "parameter", len(parameters) - 1
        if kind.__hash__ is None:
            raise TypeError(f"a queue cannot take a {kind.__name__}; wrap pixels in an Array")
        return "fixed", argument

    def _picture(self, picture: Picture) -> tuple[Any, ...]:
        if isinstance(picture, Array):
            self.arrays.append(picture)
            return "array", len(self.arrays) - 1, picture._format
        values = (*picture.size, *picture._arguments, *picture._named.values())
        return "deferred", picture._queue, tuple(picture._named), *map(self.describe, values)

    def program(self, picture: Deferred, dtype: str, out: Array | None, mask: Array | None) -> Program:
        """Its outputs are the picture, then the mask if there is one."""
        key = (self.describe(picture), self.describe(out), self.describe(mask), dtype)
        programs = picture._queue._programs
        if (program := programs.get((key, self.is_for_gl))) is None:
            token = recording.set(Tape(self.is_for_gl))
            try:
                program = _record(*key, tuple(array._format for array in self.arrays))
                programs[key, self.is_for_gl] = program
            finally:
                recording.reset(token)
        return program


def _record(picture: Any, out: Any, mask: Any, dtype: str, arrays: tuple[Format, ...]) -> Program:
    tape = recording.get()
    value, before, written = _revive(picture), _revive(out), _revive(mask)
    if before is not None and len(before.steps) != len(value.steps):
        raise ValueError(f"the queue gives {len(value.steps)} channels, and `out` has {len(before.steps)}")
    results = [(value, dtype)]
    if reasons := [*tape.breaks, *([] if written is None else [written > 0])]:
        skipped = functools.reduce(operator.or_, reasons)
        results = [(where(skipped, 0 if before is None else before, value), dtype)]
        if written is not None:
            results.append((where(skipped, written, 1), "uint8"))
    forms = [Format(kind, len(result.steps)) for result, kind in results]
    if before is not None:
        forms[0] = arrays[out[1]]
    outputs = tuple((form, result.steps) for form, (result, _) in zip(forms, results, strict=True))
    return Program(tape.steps_for(step for _, steps in outputs for step in steps), arrays, outputs)


def _revive(description: tuple[Any, ...]) -> Any:
    """What a queue's function receives for an argument that `Launch.describe` has seen."""
    match description:
        case "array", index, form:
            return ArrayPixel(index, form)
        case "deferred", queue, names, height, width, *values:

            def compute() -> Value:
                given, unnamed = [*map(_revive, values)], len(values) - len(names)
                result = queue(*given[:unnamed], **dict(zip(names, given[unnamed:], strict=True)))
                return join(*map(as_value, result if isinstance(result, _SEQUENCES) else [result]))

            return Pixel(compute, _revive(width), _revive(height))
        case "sequence", *items:
            return tuple(map(_revive, items))
        case "parameters", start, count:
            return tuple(leaf("parameter", start + index) for index in range(count))
        case "parameter", index:
            return leaf("parameter", index)
    return description[1]


def _first_size(arguments: tuple[Any, ...] | list[Any]) -> tuple[int, int] | None:
    for argument in arguments:
        if isinstance(argument, Picture):
            return argument.size
        if isinstance(argument, _SEQUENCES) and (size := _first_size(argument)):
            return size
    return None
