"""A Program as a fragment shader, and the loader for the shaders kept in files."""

import math
import re
from collections.abc import Mapping
from string import Template

from hdrvideo.compute.gl.functions import glsl_type
from hdrvideo.compute.tape import FULL_SCALE, Program, Step
from hdrvideo.paths import shipped

_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)
_EXPRESSIONS = {
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "less": "float({0} < {1})",
    "at_most": "float({0} <= {1})",
    "minimum": "{0} < {1} ? {0} : {1}",
    "maximum": "{0} > {1} ? {0} : {1}",
    "select": "{0} != 0.0 ? {1} : {2}",
    "branch": "{0} != 0.0 ? {1} : {2}",
    "shortcut": "{0} != 0.0 ? {1} : {2}",
    "abs": "abs({0})",
    "floor": "floor({0})",
    "sqrt": "sqrt({0})",
    "rough_reciprocal": "1.0 / {0}",
    "rough_fourth_root": "inversesqrt(inversesqrt({0}))",
    "rough_log2": "log2({0})",
    "log2": "finite_log2({0})",
    "exp2": "finite_exp2({0})",
    "part": "{0}[{1}]",
    "x": "float(here.x)",
    "y": "float(here.y)",
    "parameter": "parameters[{0}]",
    "height": "sizes[{0}].x",
    "width": "sizes[{0}].y",
    "load": "texelFetch(array{0}, here, 0)[{1}]",
    "pick": "texelFetch(array{2}, ivec2(clamp(vec2({0}, {1}), 0.0, 1.0) * 255.0 + 0.5), 0)[{3}]",
    "fetch": "texelFetch(array{2}, ivec2(min({0} + {4}.0, sizes[{2}].y - 1.0), {1}), 0)[{3}]",
    "tap": "texelFetch(array{2}, ivec2(clamp(vec2({0} + {4}.0, {1} + {5}.0), "
    "vec2(0.0), sizes[{2}].yx - 1.0)), 0)[{3}] * full_scale{2}",
}


def shader_file(name: str) -> str:
    """A file in shaders/, with what it includes."""
    return with_includes(_read(name))


def with_includes(source: str, given: Mapping[str, str] | None = None) -> str:
    """Each `#include "name"` replaced by that file of shaders/, or its text in `given`, the first time."""
    texts, seen = given or {}, set()

    def included(line: re.Match[str]) -> str:
        if (name := line[1]) in seen:
            return ""
        seen.add(name)
        return _INCLUDE.sub(included, texts[name] if name in texts else _read(name)) + "\n"

    return re.sub(r"\n{3,}", "\n\n", _INCLUDE.sub(included, source))


def _read(name: str) -> str:
    return (shipped("shaders") / name).read_text(encoding="utf-8")


def glsl_source(program: Program) -> str:
    parameters = 1 + max((s.detail[0] for s in program.steps.values() if s.op == "parameter"), default=0)
    calls = {number: step.detail for number, step in program.steps.items() if step.op == "call"}
    declarations = [
        *(f'#include "{file}"' for file, *_ in calls.values()),
        f"uniform float parameters[{parameters}];",
        f"uniform vec2 sizes[{max(len(program.arrays), 1)}];",
        *(f"uniform sampler2D array{index};" for index in sorted(program.loaded | program.fetched)),
        *(
            f"const float full_scale{i} = {FULL_SCALE[form.dtype]}.0;"
            for i, form in enumerate(program.arrays)
        ),
        *(f"layout(location = {i}) out vec4 output{i};" for i in range(len(program.outputs))),
    ]
    body = [
        f"{glsl_type(calls[number][2] if number in calls else 1)} v{number} = {_expression(step)};"
        for number, step in program.steps.items()
    ]
    for index, (_, steps) in enumerate(program.outputs):
        parts = [*(f"v{number}" for number in steps), "0.0", "0.0", "0.0"][:4]
        body.append(f"output{index} = vec4({', '.join(parts)});")
    template = Template(shader_file("queue.frag"))
    return with_includes(template.substitute(declarations="\n".join(declarations), body="\n    ".join(body)))


def _expression(step: Step) -> str:
    if step.op != "constant":
        form = step.detail[1] if step.op == "call" else _EXPRESSIONS[step.op]
        return form.format(*(f"v{number}" for number in step.inputs), *step.detail)
    (value,) = step.detail
    if math.isfinite(value):
        return repr(value)
    bits = "0x7fc00000u" if math.isnan(value) else "0x7f800000u" if value > 0 else "0xff800000u"
    return f"uintBitsToFloat({bits})"
