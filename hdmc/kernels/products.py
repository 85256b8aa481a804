"""A few rows times a large matrix. BLAS would first copy the matrix, which costs more than the product.

The time is that of reading the matrix from memory. So it is cut once into *strips* of LANES columns, each without the
rows of zeros at its ends, and these are laid out in the order in which they are read.
"""

from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints
from hdmc.kernels.jit import fused, kernel
from hdmc.kernels.lanes import LANES, LaneArray, Lanes, as_lanes


class Strips(NamedTuple):
    numbers: Floats  # (row of a strip, lane)
    spans: Ints  # (block, strip, 2): the first row that is not zero, and one past the last


def strips_of(matrices: Floats) -> Strips:
    """From (block, row, column)."""
    blocks, rows, columns = matrices.shape
    filled = np.logical_or.reduceat(matrices != 0, np.arange(0, columns, LANES), axis=2).swapaxes(1, 2)
    spans = np.stack((filled.argmax(axis=2), (rows - filled[..., ::-1].argmax(axis=2)) * filled.any(axis=2)), axis=2)
    numbers, used = np.zeros((int((spans[..., 1] - spans[..., 0]).sum()), LANES)), 0
    for block, strip in np.ndindex(blocks, spans.shape[1]):
        first, end = spans[block, strip]
        piece = matrices[block, first:end, strip * LANES : (strip + 1) * LANES]
        numbers[used : used + len(piece), : piece.shape[1]] = piece
        used += len(piece)
    return Strips(numbers, np.ascontiguousarray(spans))


@fused
def _row_times(row: Floats, strip: LaneArray) -> Lanes:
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
                found[c, block, strip] = _row_times(rows[c, block, first:end], numbers[used:])
            used += end - first


def rows_times(rows: Floats, strips: Strips, columns: int) -> Floats:
    """rows[c, b] @ matrices[b], as (c, b, column)."""
    out = np.empty((len(rows), *strips.spans.shape[:2], LANES))
    _multiply(np.ascontiguousarray(rows), strips, out)
    return out.reshape(*out.shape[:2], -1)[..., :columns]
