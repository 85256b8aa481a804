"""GMRES (Saad and Schultz 1986) for one dense matrix of the form I - delta * Q, where Q mixes the states.

A constant has the eigenvalue 1 - delta, which would slow the method down. So it solves for y in x = y + gain * sum(y),
which moves that eigenvalue to 1.
"""

import math
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats
from hdmc.kernels.jit import inlined, inner, kernel
from hdmc.kernels.lanes import LANES, as_lanes, padded, parts_for, zeros_in_lanes
from hdmc.kernels.linalg import add_multiple, copy, fill, flat, quick_dot, quick_sum
from hdmc.kernels.products import row_times

_COSINE, _SINE, _RIGHT = range(3)


class Work(NamedTuple):
    """The states are padded with zeros, and laid out as (part, lane)."""

    matrix: Floats  # (part, next state, lane)
    basis: Floats  # (product + 1, part, lane)
    row_sums: Floats
    triangle: Floats  # (product, product + 1): the columns of the Hessenberg matrix, once rotated
    rotations: Floats  # (_COSINE | _SINE | _RIGHT, product + 1)


def empty_work(size: int, products: int) -> Work:
    small = map(np.zeros, [(products, products + 1), (3, products + 1)])
    parts = parts_for(size)
    return Work(zeros_in_lanes(parts, size), zeros_in_lanes(products + 1, parts), zeros_in_lanes(parts), *small)


def in_strips(q: Floats) -> Floats:
    """Matrices (action, state, next state) as (action, part of the states, next state, lane)."""
    found = zeros_in_lanes(len(q), parts_for(q.shape[1]), q.shape[2])
    found[:] = padded(q.swapaxes(1, 2)).swapaxes(1, 2)
    return found


@inlined
def multiply(strips: Floats, x: Floats, out: Floats) -> None:
    """One matrix times x, into (part, lane)."""
    for part in range(len(strips)):
        as_lanes(out)[part] = row_times(x[: strips.shape[1]], as_lanes(strips)[part])


@kernel
def assemble(weight: Floats, q: Floats, work: Work) -> None:
    """I - sum_a diag(weight_a) Q_a, from the weights (action, state) and the strips."""
    (actions, size), matrix, row_sums = weight.shape, as_lanes(work.matrix), as_lanes(work.row_sums)
    fill(work.row_sums, 0.0)
    for a in range(actions):
        copy(flat(work.basis[0])[:size], weight[a])
        for part in range(len(matrix)):
            own, strip, total = as_lanes(work.basis)[0, part], as_lanes(q)[a, part], row_sums[part]
            for n in range(size):
                entry = own * strip[n]
                matrix[part, n] = (matrix[part, n] if a else 0.0) - entry
                total -= entry
            row_sums[part] = total
    for s in range(size):
        work.matrix[s // LANES, s, s % LANES] += 1.0
        flat(work.row_sums)[s] += 1.0


@inner
def _extend(gain: float, j: int, work: Work) -> None:
    """One more vector of the basis, and one more column of the triangle."""
    last, new, column, rotations = flat(work.basis[j]), flat(work.basis[j + 1]), work.triangle[j], work.rotations
    basis = as_lanes(work.basis)
    multiply(work.matrix, last, work.basis[j + 1])
    add_multiple(new, gain * quick_sum(last), flat(work.row_sums))
    for i in range(j + 1):
        column[i] = quick_dot(new, flat(work.basis[i]))
        for part in range(basis.shape[1]):
            basis[j + 1, part] -= column[i] * basis[i, part]
    length = math.sqrt(quick_dot(new, new))
    for part in range(basis.shape[1]):
        basis[j + 1, part] *= 1.0 / max(length, 1e-300)
    for i in range(j):
        cosine, sine = rotations[_COSINE, i], rotations[_SINE, i]
        column[i], column[i + 1] = cosine * column[i] + sine * column[i + 1], cosine * column[i + 1] - sine * column[i]
    radius = math.hypot(column[j], length)
    rotations[_COSINE, j], rotations[_SINE, j], column[j] = column[j] / radius, length / radius, radius
    rotations[_RIGHT, j + 1] = -rotations[_SINE, j] * rotations[_RIGHT, j]
    rotations[_RIGHT, j] *= rotations[_COSINE, j]


@kernel
def solve(right: Floats, tolerance: float, work: Work, out: Floats) -> bool:
    """Both are (column, state). False if the work space has too few products to shrink a residual by `tolerance`."""
    size, projected = right.shape[1], work.rotations[_RIGHT]
    gain = (1.0 / max(quick_sum(flat(work.row_sums)) / size, 1e-9) - 1.0) / size
    for c in range(len(right)):
        x, length, used = out[c], math.sqrt(quick_dot(right[c], right[c])), 0
        for s in range(size):
            flat(work.basis[0])[s] = right[c, s] / max(length, 1e-300)
        projected[0] = length
        while not abs(projected[used]) <= tolerance * length:
            if used == len(work.triangle):
                return False
            _extend(gain, used, work)
            used += 1
        fill(x, 0.0)
        for j in range(used - 1, -1, -1):
            amount = projected[j] / work.triangle[j, j]
            for i in range(j):
                projected[i] -= amount * work.triangle[j, i]
            add_multiple(x, amount, flat(work.basis[j]))
        shift = gain * quick_sum(x)
        for s in range(size):
            x[s] += shift
    return True
