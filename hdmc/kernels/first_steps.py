"""Sums over the entries of the transitions, for `likelihood/first_steps.py`, which has the equations.

A small model makes them for every fit, and in NumPy the calls would cost more than its search.
"""

from numba import uintp

from hdmc.arrays import Bools, Floats, Ints
from hdmc.kernels.jit import kernel
from hdmc.kernels.linalg import fill


@kernel
def add_to_factors(amounts: Floats, factors: Ints, pool: Floats, sums: Floats) -> None:
    """Add each entry's `amounts` (quantity, entry) to the `sums` (quantity, position) of its `factors` (layer, entry).

    Unless the pool is empty, an amount is first multiplied by the entry's other factors.
    """
    layers, entries = factors.shape
    for layer in range(layers):
        for e in range(entries):
            others, position = 1.0, uintp(factors[layer, e])
            for other in range(layers if len(pool) else 0):
                if other != layer:
                    others *= pool[uintp(factors[other, e])]
            for k in range(len(amounts)):
                sums[k, position] += amounts[k, e] * others


@kernel
def influence_of_moves(
    slopes: Floats, p: Floats, cell: Ints, group: Ints, counted: Bools, moves: Floats, work: Floats, out: Floats
) -> None:
    """`slopes` and `out` are (quantity, entry), `moves` are by group, and `work` has room for the cells and groups."""
    by_cell, mean = work[: len(group)], work[len(group) :]
    for k in range(len(slopes)):
        fill(work, 0.0)
        for e in range(len(cell)):
            c = uintp(cell[e])
            by_cell[c] += slopes[k, e]
            mean[uintp(group[c])] += slopes[k, e] * p[e]
        for e in range(len(cell)):
            c = uintp(cell[e])
            g = uintp(group[c])
            out[k, e] = (by_cell[c] - mean[g]) / (moves[g] if moves[g] else 1.0) if counted[e] else 0.0
