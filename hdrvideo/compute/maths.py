"""Functions of a queue's values. Given numpy arrays they compute at once, so one formula serves both."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from hdrvideo.compute.tape import Value, as_value, record

Number: TypeAlias = Any  # a Value, a numpy array or a float

_TINY = float(np.finfo(np.float32).tiny)
_PLAIN = (int, float)
_LN2 = float(np.log(2))


def _apply(op: str, in_numpy: Callable[..., Any], *operands: Number) -> Number:
    return record(op, *operands) if any(isinstance(x, Value) for x in operands) else in_numpy(*operands)


def log2(x: Number) -> Number:
    """Zero and negative numbers give -126, so that no infinity spreads."""
    return _apply("log2", lambda x: np.log2(np.fmax(x, _TINY)), x)


def exp2(x: Number) -> Number:
    return _apply("exp2", np.exp2, x)


def log(x: Number) -> Number:
    return log2(x) * _LN2


def exp(x: Number) -> Number:
    return exp2(x / _LN2)


def sqrt(x: Number) -> Number:
    return _apply("sqrt", np.sqrt, x)


def rough_reciprocal(x: Number) -> Number:
    """Of a finite number above 0, within a part in 2000: for what ends in 8 bits."""
    return _apply("rough_reciprocal", np.reciprocal, x)


def rough_fourth_root(x: Number) -> Number:
    """Like `rough_reciprocal`, within a part in 1000."""
    return _apply("rough_fourth_root", lambda x: np.abs(x) ** 0.25, x)


def rough_log2(x: Number) -> Number:
    """Of a finite number above 0, within 0.003."""
    return _apply("rough_log2", np.log2, x)


def floor(x: Number) -> Number:
    return _apply("floor", np.floor, x)


def minimum(a: Number, b: Number) -> Number:
    """Gives `b` where `a` is NaN."""
    return _apply("minimum", np.fmin, a, b)


def maximum(a: Number, b: Number) -> Number:
    """Gives `b` where `a` is NaN."""
    return _apply("maximum", np.fmax, a, b)


def clip(x: Number, low: Number, high: Number) -> Number:
    """Gives `low` where `x` is NaN."""
    if type(x) is float and type(low) in _PLAIN and type(high) in _PLAIN:  # numpy would be slow
        return float(min(max(low, x), high))
    return minimum(maximum(x, low), high)


def where(condition: Number, if_true: Number, if_false: Number) -> Number:
    return _apply("select", np.where, condition, if_true, if_false)


def branch(condition: Number, if_true: Number, if_false: Number) -> Number:
    """`where`, for a costly `if_true` and a condition of one channel that is false over large areas.

    The CPU skips what only `if_true` needs in those areas. If the condition is itself a `branch` to 0,
    this one counts as inside it, and the work that they share is skipped too.
    """
    return _apply("branch", np.where, condition, if_true, if_false)


def shortcut(condition: Number, in_general: Number, if_false: Number) -> Number:
    """`branch`, for two values that are equal wherever the condition is false. The CPU computes only one."""
    return _apply("shortcut", np.where, condition, in_general, if_false)


def mix(a: Number, b: Number, share_of_b: Number) -> Number:
    return a + (b - a) * share_of_b


def smoothstep(low: Number, high: Number, x: Number) -> Number:
    """0 up to `low`, 1 from `high`, and a smooth rise between."""
    t = clip((x - low) / (high - low), 0, 1)
    return t * t * (3 - 2 * t)


def polynomial(x: Number, coefficients: Sequence[Number]) -> Number:
    """Lowest power first."""
    return reduce(lambda total, coefficient: total * x + coefficient, reversed(coefficients))


def near_minimax(function: Callable[[np.ndarray], np.ndarray], degree: int, *span: float) -> list[float]:
    """The coefficients of the polynomial that meets `function` at the Chebyshev nodes of a span."""
    series = np.polynomial.Chebyshev.interpolate(function, degree, span)
    return series.convert(kind=np.polynomial.Polynomial).coef.astype(float).tolist()


def channels(x: Number) -> tuple[Number, ...]:
    """Take a value apart. A numpy array keeps its last axis, with length 1."""
    if isinstance(x, Value):
        return tuple(Value((step,)) for step in x.steps)
    x = np.asarray(x)
    return tuple(x[..., i : i + 1] for i in range(x.shape[-1]))


def join(*parts: Number) -> Number:
    """Put channels together."""
    if any(isinstance(part, Value) for part in parts):
        return Value(tuple(step for part in parts for step in as_value(part).steps))
    arrays = [np.atleast_1d(part) for part in parts]
    shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    return np.concatenate([np.broadcast_to(a, (*shape, a.shape[-1])) for a in arrays], axis=-1)
