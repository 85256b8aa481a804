"""A sum over individuals with the very rounding errors of adding them one by one, in a fraction of the time.

Each individual adds the log-likelihood of a history, which is at most 0. While the total stays between two powers of 2,
it lies on one grid, and adding a term adds that term rounded to the grid. So a whole stretch of individuals adds each
history's rounded term times its count, and that sum has no error of its own. Only a term that is halfway between two
points of the grid rounds in a way that depends on the total. Then the individuals are added one by one after all.
"""

import math
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints, sums_at
from hdmc.kernels.jit import inner, kernel, reordered

#: The individuals are counted in at most so many stretches, of at least so many each.
MOST_STRETCHES, SHORTEST_STRETCH = 128, 64


class Individuals(NamedTuple):
    order: Ints  # (individual): the history
    stretch: int  # its length
    before: Floats  # (stretch + 1, history): the counts before each stretch, and in all
    rounded: Floats  # (history): working space

    @classmethod
    def of(cls, order: Ints, histories: int) -> "Individuals":
        """With few individuals for each history, counting saves nothing, and there is one stretch."""
        n = len(order)
        stretch = max(-(-n // MOST_STRETCHES), SHORTEST_STRETCH) if n > 4 * histories else max(n, 1)
        rows = -(-n // stretch) + 1
        counts = sums_at((np.arange(n) // stretch + 1) * histories + order, None, rows * histories)
        return cls(
            order.astype(np.uint32), stretch, counts.reshape(rows, histories).cumsum(axis=0), np.zeros(histories)
        )


@inner
def _round_to_grid(terms: Floats, power: float, rounded: Floats) -> bool:
    """That of the totals from -power to -2 power. False if some term is halfway, or is not between -power and 0."""
    half_step, usable = power * 2.0**-53, 0
    for h in range(len(terms)):
        rounded[h] = (terms[h] - power) + power
        usable += (abs(terms[h] - rounded[h]) != half_step) & (terms[h] > -power) & (terms[h] <= 0.0)
    return usable == len(terms)


@reordered
def _sum_between(first: Floats, last: Floats, rounded: Floats) -> float:
    total = 0.0
    for h in range(len(rounded)):
        total += (last[h] - first[h]) * rounded[h]
    return total


@kernel
def sum_in_order(terms: Floats, individuals: Individuals) -> float:
    """`terms` are by history."""
    order, stretch, before, rounded = individuals
    total, done, tried, stretches = 0.0, 0, 0.0, len(before) - 1
    while done < stretches:
        for h in order[done * stretch : (done + 1) * stretch]:
            total += terms[h]
        done += 1
        if not -1e300 < total < -1e-200:
            continue
        power = math.ldexp(0.5, math.frexp(-total)[1])
        ahead = min(int(done * (2.0 * power + total) / -total), stretches - done)  # at the rate so far
        if power == tried or ahead * stretch < len(terms):
            continue
        tried = power
        if not _round_to_grid(terms, power, rounded):
            continue
        while ahead > 0:
            reached = total + _sum_between(before[done], before[done + ahead], rounded)
            if reached > -2.0 * power:
                total, done = reached, done + ahead
                break
            ahead -= 1
    return total
