"""Camera shake: the affine motion of a whole picture, by Lucas and Kanade's steps from coarse to fine."""

import numpy as np
from numpy import float32

from hdrvideo.compute.jit import kernel
from hdrvideo.stages.motion.matching import DAMPING, added, at_level, level_of, linearise

_TURN_DAMPING = 100  # times as much: shake shifts a picture far more than it turns it
_SHAKE_CELLS = 600  # enough for the six numbers of a shake


@kernel
def shaken(here: np.ndarray, there: np.ndarray, shapes: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The expected flow, plus the affine motion of the whole picture that matches best."""
    affine = np.zeros((2, 3))
    for level in range(len(shapes) - 1, -1, -1):
        for n in range(affine.size):
            affine[n // 3, n % 3] *= 2
        ours, theirs = level_of(here, shapes, level), level_of(there, shapes, level)
        normal, right = _shake_equations(ours, theirs, expected, level, affine)
        _solve(normal, right)
        affine = right.reshape(2, 3)
    return added(_affine_field(affine, expected.shape[1], expected.shape[2]), expected)


@kernel
def _shake_equations(
    here: np.ndarray, there: np.ndarray, expected: np.ndarray, level: int, affine: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The normal equations of a Lucas-Kanade step from `affine`, for all cells together."""
    base = at_level(expected, level, here)
    rows, columns = base.shape[1:]
    system, moments = np.empty((5, rows, columns), float32), np.zeros((5, 3, 3))
    stride = max(rows * columns // _SHAKE_CELLS, 1)
    linearise(here, there, base, _affine_field(affine, rows, columns), system, True, stride)
    for plane in range(5):
        for j in range(stride // 2, rows, stride):
            y, plain, by_x, by_square = _centred(j, rows), 0.0, 0.0, 0.0
            for i in range(columns):
                x, value = _centred(i, columns), system[plane, j, i]
                plain, by_x, by_square = plain + value, by_x + value * x, by_square + value * x * x
            terms = (
                (plain, by_x, plain * y),
                (by_x, by_square, by_x * y),
                (plain * y, by_x * y, plain * y * y),
            )
            for n in range(9):
                moments[plane, n // 3, n % 3] += stride * terms[n // 3][n % 3]
    normal, right = np.empty((6, 6)), np.empty(6)
    for j in range(6):
        for i in range(6):
            normal[j, i] = moments[j // 3 + i // 3, j % 3, i % 3]
        normal[j, j] += DAMPING * (_TURN_DAMPING if j % 3 else 1)
        right[j] = moments[3 + j // 3, 0, j % 3] + (0 if j % 3 else DAMPING * affine[j // 3, 0])
    return normal, right


@kernel
def _affine_field(affine: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """Each row of `affine` multiplies 1, x and y, which run from -1 to 1."""
    field = np.empty((2, rows, columns), float32)
    for plane in range(2):
        for j in range(rows):
            start, slope = affine[plane, 0] + affine[plane, 2] * _centred(j, rows), affine[plane, 1]
            for i in range(columns):
                field[plane, j, i] = start + slope * _centred(i, columns)
    return field


@kernel
def _centred(index: int, count: int) -> float:
    return (index + 0.5) * (2 / count) - 1


@kernel
def _solve(matrix: np.ndarray, right: np.ndarray) -> None:
    """In place, for a positive definite matrix. numba's own solver would import scipy."""
    for pivot in range(len(right)):
        for row in range(len(right)):
            share = 0.0 if row == pivot else matrix[row, pivot] / matrix[pivot, pivot]
            right[row] -= share * right[pivot]
            for column in range(len(right)):
                matrix[row, column] -= share * matrix[pivot, column]
    for row in range(len(right)):
        right[row] /= matrix[row, row]
