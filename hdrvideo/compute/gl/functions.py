"""Steps of a queue that the gl back end takes from the files in shaders/."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from hdrvideo.compute.pixel import ArrayPixel
from hdrvideo.compute.tape import Step, Value, as_value, recording

Function = Callable[..., Value]


def in_glsl(file: str, name: str) -> Callable[[Function], Function]:
    """Decorates a function that queues call. On gl, the GLSL function `name` in `file` runs in its place.

    A parameter that is annotated `ArrayPixel` becomes a sampler, and any other a float or a vector.
    An argument of None is left out, which selects an overload. So are keyword arguments, which are
    for shortcuts that only the CPU takes.
    """

    def decorate(function: Function) -> Function:
        is_sampler = [p.annotation is ArrayPixel for p in inspect.signature(function).parameters.values()]

        @functools.wraps(function)
        def either(*arguments: Any, **named: Any) -> Value:
            result, tape = function(*arguments, **named), recording.get(None)
            if tape is None or not tape.is_for_gl:
                return result
            inputs: list[int] = []
            words, arrays = [], []
            for argument, sampler in zip(arguments, is_sampler, strict=False):
                if sampler:
                    arrays.append(argument._index)
                    words.append(f"array{argument._index}")
                elif argument is not None:
                    steps = as_value(argument).steps
                    places = ", ".join(f"{{{len(inputs) + i}}}" for i in range(len(steps)))
                    words.append(f"{glsl_type(len(steps))}({places})")
                    inputs += steps
            count = len(result.steps)  # nothing uses those steps, so the Program drops them
            detail = (file, f"{name}({', '.join(words)})", count, tuple(arrays))
            call = tape.add(Step("call", tuple(inputs), detail))
            if count == 1:
                return Value((call,))
            return Value(tuple(tape.add(Step("part", (call,), (i,))) for i in range(count)))

        return either

    return decorate


def glsl_type(channels: int) -> str:
    return "float" if channels == 1 else f"vec{channels}"
