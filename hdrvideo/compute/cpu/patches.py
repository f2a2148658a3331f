"""8 x 8 pixels as one value in numba kernels, so that block matching is vector code on any processor.

numba's vectoriser leaves loops this short alone. A patch has `+`, `-` and `*` with another patch, and `*`
with a float32 on its right.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

PATCH_SIDE = 8
_PIXELS = PATCH_SIDE**2
_ROW, _WHOLE = (ir.VectorType(ir.FloatType(), count) for count in (PATCH_SIDE, _PIXELS))
# Where a vector holds two rows, patches that are one row apart then share all but one of their vectors.
_ROW_ORDER = (0, 4, 1, 5, 2, 6, 3, 7)


class _PatchType(types.Type):
    pass


_PATCH = _PatchType("patch")
register_model(_PatchType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _WHOLE))


@intrinsic
def patch_at(typing: Any, picture: Any, top: Any, left: Any) -> Any:
    """From a C-contiguous float32 array. Nothing checks that the patch is inside it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _patches(context, builder, signature, arguments, 1)[0]

    return _PATCH(picture, types.intp, types.intp), generate


@intrinsic
def patch_and_below(typing: Any, picture: Any, top: Any, left: Any) -> Any:
    """`patch_at`, and the patch one row lower, for little more work."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        both = _patches(context, builder, signature, arguments, 2)
        return context.make_tuple(builder, signature.return_type, both)

    return types.UniTuple(_PATCH, 2)(picture, types.intp, types.intp), generate


def _patches(context: Any, builder: Any, signature: Any, arguments: Any, count: int) -> list[Any]:
    """Each one row below the last."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    width = cgutils.unpack_tuple(builder, array.shape)[1]
    start = builder.gep(array.data, [builder.add(builder.mul(arguments[1], width), arguments[2])])
    starts = (
        builder.gep(start, [builder.mul(width, width.type(row))]) for row in range(PATCH_SIDE + count - 1)
    )
    rows = [builder.load(builder.bitcast(each, _ROW.as_pointer()), align=4) for each in starts]
    return [_joined(builder, [rows[first + row] for row in _ROW_ORDER]) for first in range(count)]


def _joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        both = range(2 * parts[0].type.count)
        parts = [_shuffled(builder, a, b, both) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


@intrinsic
def total(typing: Any, patch: Any) -> Any:
    """The sum of its pixels, added in the same order on every processor."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = arguments[0]
        while half := sums.type.count // 2:
            halves = (_shuffled(builder, sums, sums, range(start, start + half)) for start in (0, half))
            sums = builder.fadd(*halves, flags=("contract",))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float32(_PATCH), generate


def _shuffled(builder: Any, a: Any, b: Any, order: range | list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(order))(list(order)))


def _define(function: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            first, second = arguments
            if second.type != _WHOLE:
                single = builder.insert_element(_ROW(ir.Undefined), second, ir.IntType(32)(0))
                second = _shuffled(builder, single, single, [0] * _PIXELS)
            return getattr(builder, instruction)(first, second, flags=("contract",))

        return _PATCH(_PATCH, b if b == _PATCH else types.float32), generate

    overload(function)(lambda a, b: (lambda a, b: apply(a, b)) if a == _PATCH else None)


for _function, _instruction in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _define(_function, _instruction)
