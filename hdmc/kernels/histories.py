"""The likelihood of histories under a mixture of types."""

import math

from numba import uintp

from hdmc.arrays import Floats, Ints
from hdmc.kernels.jit import kernel
from hdmc.kernels.linalg import add_multiple, fill, flat


@kernel
def mix_types(
    start: Ints, cell: Ints, table: Floats, logs: Floats, heights: Floats, scores: Floats, sums: Floats
) -> None:
    """History h has the cells from `start[h]` to `start[h + 1]`. `table` is (cell, type, log P | its derivatives).

    `logs` (history, type) has the log of all else that is in a type's term, and becomes the posterior. `heights` gets
    the log-likelihoods, and `scores` (history, parameter) the posterior means of the table's derivatives.
    `sums` is space for one cell.
    """
    for h in range(len(heights)):
        fill(sums, 0.0)
        for j in range(uintp(start[h]), uintp(start[h + 1])):
            add_multiple(flat(sums), 1.0, flat(table[uintp(cell[j])]))
        own, top, total = logs[h], -math.inf, 0.0
        for k in range(len(own)):
            own[k] += sums[k, 0]
            top = max(top, own[k])
        for k in range(len(own)):
            own[k] = math.exp(own[k] - top)
            total += own[k]
        heights[h] = top + math.log(total)
        for k in range(len(own)):
            own[k] /= total
            add_multiple(scores[h], own[k], sums[k, 1:])
