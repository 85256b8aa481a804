"""Two products of matrices for which BLAS's copies would cost more than the arithmetic.

A few rows times a large matrix takes the time of reading the matrix from memory. So that is cut once into *strips* of
LANES columns, each without the rows of zeros at its ends, and these are laid out in the order in which they are read.
The other product is of many short columns and a small matrix.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uintp

from hdmc.arrays import Floats, Ints
from hdmc.kernels.jit import fused, kernel
from hdmc.kernels.lanes import LANES, LaneArray, Lanes, as_lanes, zeros_in_lanes


class Strips(NamedTuple):
    numbers: Floats  # (row of a strip, lane)
    spans: Ints  # (block, strip, 2): the first row that is not zero, and one past the last


def strips_of(matrices: Floats) -> Strips:
    """From (block, row, column)."""
    blocks, rows, columns = matrices.shape
    filled = np.logical_or.reduceat(matrices != 0, np.arange(0, columns, LANES), axis=2).swapaxes(1, 2)
    spans = np.stack((filled.argmax(axis=2), (rows - filled[..., ::-1].argmax(axis=2)) * filled.any(axis=2)), axis=2)
    numbers, used = zeros_in_lanes(int((spans[..., 1] - spans[..., 0]).sum())), 0
    for block, strip in np.ndindex(blocks, spans.shape[1]):
        first, end = spans[block, strip]
        piece = matrices[block, first:end, strip * LANES : (strip + 1) * LANES]
        numbers[used : used + len(piece), : piece.shape[1]] = piece
        used += len(piece)
    return Strips(numbers, np.ascontiguousarray(spans))


@fused
def row_times(row: Floats, strip: LaneArray) -> Lanes:
    even = odd = 0.0  # two sums, so that neither waits for the other
    for n in range(len(row) // 2):
        even += row[2 * n] * strip[2 * n]
        odd += row[2 * n + 1] * strip[2 * n + 1]
    if len(row) % 2:
        even += row[len(row) - 1] * strip[len(row) - 1]
    return even + odd


@kernel
def _multiply(rows: Floats, strips: Strips, out: Floats) -> None:
    numbers, found, used = as_lanes(strips.numbers), as_lanes(out), 0
    for block in range(found.shape[1]):
        for strip in range(found.shape[2]):
            first, end = strips.spans[block, strip, 0], strips.spans[block, strip, 1]
            for c in range(len(rows)):
                found[c, block, strip] = row_times(rows[c, block, first:end], numbers[used:])
            used += end - first


def rows_times(rows: Floats, strips: Strips, columns: int) -> Floats:
    """rows[c, b] @ matrices[b], as (c, b, column)."""
    out = np.empty((len(rows), *strips.spans.shape[:2], LANES))
    _multiply(np.ascontiguousarray(rows), strips, out)
    return out.reshape(*out.shape[:2], -1)[..., :columns]


@fused
def _two_columns_times(sums: Floats, first: int, second: int, matrix: LaneArray) -> tuple[Lanes, Lanes]:
    one = other = 0.0
    for n in range(len(sums)):
        one += sums[n, first] * matrix[n]
        other += sums[n, second] * matrix[n]
    return one, other


@kernel
def _turn(sums: Floats, matrix: Floats, width: int, out: Floats) -> None:
    """A row of `out` is written as whole lanes. What passes its end is overwritten by the next, or lands in padding."""
    columns, _, others = sums.shape
    for c in range(columns):
        for r in range(0, others, 2):
            pair, place = (uintp(r), uintp(min(r + 1, others - 1))), uintp(c * others * width)
            found = _two_columns_times(sums[c], pair[0], pair[1], as_lanes(matrix))
            for k in range(2):
                as_lanes(out[place + pair[k] * uintp(width) :])[()] = found[k]


def turned_product(sums: Floats, matrix: Floats, width: int) -> Floats:
    """sums[c].T @ matrix, as (c, other, column), for a matrix (row, lane) that has `width` columns and then zeros."""
    shape = len(sums), sums.shape[2], width
    out = np.empty(math.prod(shape) + LANES)
    _turn(np.ascontiguousarray(sums), matrix, width, out)
    return out[:-LANES].reshape(shape)
