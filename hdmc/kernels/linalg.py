"""Factorisations for systems so small, or so sparse, that a call to LAPACK would cost more than the work."""

import math
from typing import Any

import numpy as np
from numba import uintp
from numba.extending import intrinsic

from hdmc.arrays import Floats, Ints
from hdmc.kernels.jit import inlined, inner, kernel, reordered

PIVOT, END = range(2)


@inlined
def add_multiple(target: Floats, factor: float, source: Floats) -> None:
    for j in range(len(target)):
        target[j] += factor * source[j]


@intrinsic
def flat(context: Any, array: Any) -> Any:
    """A contiguous array as a vector. Unlike `reshape`, it costs no call."""
    assert array.layout == "C"
    vector = array.copy(ndim=1)

    def view(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        old, new = (
            context.make_array(array)(context, builder, arguments[0]),
            context.make_array(vector)(context, builder),
        )
        context.populate_array(
            new, data=old.data, shape=[old.nitems], strides=[old.itemsize], itemsize=old.itemsize, meminfo=old.meminfo
        )
        if context.enable_nrt:
            context.nrt.incref(builder, vector, new._getvalue())
        return new._getvalue()

    return vector(array), view


@inlined
def fill(target: Floats, value: float) -> None:
    entries = flat(target)
    for j in range(len(entries)):
        entries[j] = value


@inlined
def copy(target: Floats, source: Floats) -> None:
    for j in range(len(target)):
        target[j] = source[j]


@inlined
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total


@reordered
def quick_dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total


@reordered
def quick_sum(values: Floats) -> float:
    total = 0.0
    for j in range(len(values)):
        total += values[j]
    return total


@inner
def lu_factor(matrix: Floats, shape: Ints) -> bool:
    """Factor in place, skipping zeros; False if singular. `shape[END, i]` is one past row i's last entry.

    Rows are exchanged only for a pivot ten times larger, which keeps a band narrow.
    """
    n = len(matrix)
    for k in range(n):
        best, size = k, 10.0 * abs(matrix[k, k])
        for i in range(k + 1, n):
            if abs(matrix[i, k]) > size:
                best, size = i, abs(matrix[i, k])
        if not size > 0.0:
            return False
        shape[PIVOT, k] = best
        if best != k:
            for j in range(n):
                matrix[k, j], matrix[best, j] = matrix[best, j], matrix[k, j]
            shape[END, k], shape[END, best] = shape[END, best], shape[END, k]
        end, inverse = shape[END, k], 1.0 / matrix[k, k]
        for i in range(k + 1, n):
            if matrix[i, k] != 0.0:
                factor = matrix[i, k] * inverse
                matrix[i, k] = factor
                for j in range(uintp(k + 1), uintp(end)):
                    matrix[i, j] -= factor * matrix[k, j]
                shape[END, i] = max(shape[END, i], end)
    return True


@inner
def lu_solve(matrix: Floats, shape: Ints, right: Floats) -> None:
    """Overwrite the vector `right` with the solution."""
    n = len(matrix)
    for k in range(n):
        other = shape[PIVOT, k]
        right[k], right[other] = right[other], right[k]
    for i in range(n):
        total = right[i]
        for k in range(uintp(i)):
            total -= matrix[i, k] * right[k]
        right[i] = total
    for i in range(n - 1, -1, -1):
        total = right[i]
        for k in range(uintp(i + 1), uintp(shape[END, i])):
            total -= matrix[i, k] * right[k]
        right[i] = total / matrix[i, i]


@inner
def lu_solve_transposed(matrix: Floats, shape: Ints, right: Floats) -> None:
    """As `lu_solve`, for the transpose of the matrix that was factored."""
    n = len(matrix)
    for i in range(n):
        right[i] /= matrix[i, i]
        for k in range(uintp(i + 1), uintp(shape[END, i])):
            right[k] -= matrix[i, k] * right[i]
    for i in range(n - 1, -1, -1):
        for k in range(uintp(i)):
            right[k] -= matrix[i, k] * right[i]
    for i in range(n - 1, -1, -1):
        other = shape[PIVOT, i]
        right[i], right[other] = right[other], right[i]


@inner
def cholesky(matrix: Floats, n: np.int64) -> bool:
    """Factor the leading n rows' lower triangle in place, with reciprocals on the diagonal; False unless definite."""
    for i in range(uintp(n)):
        for j in range(uintp(i + 1)):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = total * matrix[j, j]
            elif total > 0.0:
                matrix[i, i] = 1.0 / math.sqrt(total)
            else:
                return False
    return True


@inner
def cholesky_solve(matrix: Floats, n: np.int64, right: Floats) -> None:
    for i in range(uintp(n)):
        total = right[i]
        for k in range(i):
            total -= matrix[i, k] * right[k]
        right[i] = total * matrix[i, i]
    for i in range(n - 1, -1, -1):
        right[i] *= matrix[i, i]
        for k in range(uintp(i)):
            right[k] -= matrix[i, k] * right[i]


@kernel
def invert_definite(matrix: Floats, least: float, factor: Floats, inverse: Floats) -> bool:
    """False unless the eigenvalues, with the diagonal scaled to 1, are surely above `least`. `factor` is for work."""
    n, trace = len(matrix), 0.0
    copy(flat(factor), flat(matrix))
    for i in range(n):
        for j in range(n):
            if not matrix[i, i] > 1e-22 * matrix[j, j]:
                return False
    if not cholesky(factor, np.int64(n)):
        return False
    for i in range(n):
        fill(inverse[i], 0.0)
        inverse[i, i] = 1.0
        cholesky_solve(factor, np.int64(n), inverse[i])
        trace += inverse[i, i] * matrix[i, i]
    return trace * least < 1.0  # the trace of the scaled inverse is at least its largest eigenvalue
