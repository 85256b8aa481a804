"""GMRES (Saad and Schultz 1986) for one dense matrix of the form I - delta * Q, where Q mixes the states.

A constant has the eigenvalue 1 - delta, which would slow the method down. So it solves for y in x = y + gain * sum(y),
which moves that eigenvalue to 1.
"""

import math
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats
from hdmc.kernels.jit import inner, kernel
from hdmc.kernels.linalg import add_multiple, copy, fill, quick_dot, quick_sum

_COSINE, _SINE, _RIGHT = range(3)


class Work(NamedTuple):
    basis: Floats  # (product + 1, state)
    triangle: Floats  # (product, product + 1): the columns of the Hessenberg matrix, once rotated
    rotations: Floats  # (_COSINE | _SINE | _RIGHT, product + 1)
    row_sums: Floats


def empty_work(size: int, products: int) -> Work:
    shapes = (products + 1, size), (products, products + 1), (3, products + 1), (size,)
    return Work(*map(np.zeros, shapes))


@kernel
def assemble(weight: Floats, q: Floats, matrix: Floats, work: Work) -> None:
    """I - sum_a diag(weight_a) Q_a."""
    for s in range(len(matrix)):
        fill(matrix[s], 0.0)
        for a in range(len(q)):
            add_multiple(matrix[s], -weight[a, s], q[a, s])
        matrix[s, s] += 1.0
        work.row_sums[s] = quick_sum(matrix[s])


@inner
def _extend(matrix: Floats, gain: float, j: int, work: Work) -> None:
    """One more vector of the basis, and one more column of the triangle."""
    last, new, column, rotations = work.basis[j], work.basis[j + 1], work.triangle[j], work.rotations
    shift = gain * quick_sum(last)
    for s in range(len(new)):
        new[s] = quick_dot(matrix[s], last) + shift * work.row_sums[s]
    for i in range(j + 1):
        column[i] = quick_dot(new, work.basis[i])
        add_multiple(new, -column[i], work.basis[i])
    length = math.sqrt(quick_dot(new, new))
    for s in range(len(new)):
        new[s] *= 1.0 / max(length, 1e-300)
    for i in range(j):
        cosine, sine = rotations[_COSINE, i], rotations[_SINE, i]
        column[i], column[i + 1] = cosine * column[i] + sine * column[i + 1], cosine * column[i + 1] - sine * column[i]
    radius = math.hypot(column[j], length)
    rotations[_COSINE, j], rotations[_SINE, j], column[j] = column[j] / radius, length / radius, radius
    rotations[_RIGHT, j + 1] = -rotations[_SINE, j] * rotations[_RIGHT, j]
    rotations[_RIGHT, j] *= rotations[_COSINE, j]


@kernel
def solve(matrix: Floats, right: Floats, tolerance: float, work: Work, out: Floats) -> bool:
    """Both are (column, state). False if the work space has too few products to shrink a residual by `tolerance`."""
    size, projected = len(matrix), work.rotations[_RIGHT]
    gain = (1.0 / max(quick_sum(work.row_sums) / size, 1e-9) - 1.0) / size
    for c in range(len(right)):
        x, length, used = out[c], math.sqrt(quick_dot(right[c], right[c])), 0
        copy(work.basis[0], right[c])
        for s in range(size):
            work.basis[0, s] /= max(length, 1e-300)
        projected[0] = length
        while not abs(projected[used]) <= tolerance * length:
            if used == len(work.triangle):
                return False
            _extend(matrix, gain, used, work)
            used += 1
        fill(x, 0.0)
        for j in range(used - 1, -1, -1):
            amount = projected[j] / work.triangle[j, j]
            for i in range(j):
                projected[i] -= amount * work.triangle[j, i]
            add_multiple(x, amount, work.basis[j])
        shift = gain * quick_sum(x)
        for s in range(size):
            x[s] += shift
    return True
