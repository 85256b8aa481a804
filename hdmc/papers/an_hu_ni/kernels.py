"""Each type's probabilities, and the forward algorithm.

A last axis holds a value and then its derivatives, except in `Chances`.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uintp

from hdmc.arrays import Floats, Ints
from hdmc.kernels.jit import inner, kernel
from hdmc.kernels.lanes import as_lanes, parts_for, zeros_in_lanes
from hdmc.kernels.linalg import END, add_multiple, dot, fill, flat, lu_factor, lu_solve


@kernel
def logit_transitions(
    rivals: Floats, ends: Ints, x: Floats, q: Floats, base: Floats, slope: Floats, odds: Floats
) -> None:
    """Fill `q` (entry) with a product of logits, one for each variable, and give the solver its tangent at x.

    `rivals` (entry, rival) has the log odds of the values that are not moved to; a variable's stop at its place in
    `ends`. `odds` is working space.
    """
    size = len(x)
    for e in range(len(q)):
        chance, first, own = 1.0, 0, q[e]
        fill(own, 0.0)
        for end in ends:
            total = 1.0
            for r in range(first, end):
                odds[r] = math.exp(min(rivals[e, r, 0] + dot(rivals[e, r, 1:], x), 700.0))
                total += odds[r]
            for r in range(first, end):
                add_multiple(own, -odds[r] / total, rivals[e, r])
            chance, first = chance / total, end
        own[0] = chance
        for j in range(size):
            own[1 + j] = slope[e * size + j] = chance * own[1 + j]
        base[e] = chance - dot(own[1:], x)


@inner
def _add_product(target: Floats, left: Floats, right: Floats) -> None:
    a, b, value = left[0], right[0], target[0]
    for j in range(len(target)):
        target[j] += a * right[j] + b * left[j]
    target[0] = value + a * b


@kernel
def chain_of_type(
    chosen: Floats, score: Floats, q: Floats, p: Floats, step: Floats, mass: Floats, work: Floats, shape: Ints
) -> bool:
    """From the solver's choices and `q` (y, state, next state), fill in `p` (y, state), the stationary `mass` (state),
    and the chance of a `step` (y, state, next y, next state). `work` is (state + 1, state).
    False if the chain is not ergodic.
    """
    _, states, width = p.shape
    matrix, column = work[:states], work[states]
    fill(step, 0.0)
    fill(mass, 0.0)
    for y in range(2):
        for s in range(states):
            p[y, s, 0] = chosen[y, s]
            for j in range(1, width):
                p[y, s, j] = chosen[y, s] * score[y, s, j - 1]
    for s in range(states):  # m (I - F + 1) = 1 for the flow F, so dm (I - F + 1) = m dF
        shape[END, s], column[s] = states, 1.0
        for to in range(states):
            matrix[to, s] = (s == to) + 1.0 - p[0, s, 0] * q[0, s, to, 0] - p[1, s, 0] * q[1, s, to, 0]
    if not lu_factor(matrix, shape):
        return False
    lu_solve(matrix, shape, column)
    for y in range(2):
        for s in range(states):
            for to in range(states):
                add_multiple(mass[to], column[s] * p[y, s, 0], q[y, s, to])
                add_multiple(mass[to], column[s] * q[y, s, to, 0], p[y, s])
                for then in range(2):
                    _add_product(step[y, s, then, to], q[y, s, to], p[then, to])
    for j in range(width):
        if j:
            for s in range(states):
                column[s] = mass[s, j]
            lu_solve(matrix, shape, column)
        for s in range(states):
            mass[s, j] = column[s] if j else max(column[s], 0.0)
    return True


@inner
def _divide(numbers: Floats, divisor: float) -> None:
    for j in range(len(numbers)):
        numbers[j] /= divisor


class Chances(NamedTuple):
    """Some numbers, and their derivatives (..., part, lane), padded with zeros."""

    value: Floats
    slopes: Floats

    @classmethod
    def zeros(cls, shape: tuple[int, ...], parameters: int) -> "Chances":
        return cls(np.zeros(shape), zeros_in_lanes(*shape, parts_for(parameters)))


@kernel
def forward(codes: Ints, roots: Floats, table: Chances, stack: Chances, scales: Floats, out: Chances) -> None:
    """Fill `out` (path) with each path's log-likelihood and score, times its place in `roots`.

    `codes` (path, step) indexes `table`, and is -1 past a path's end. `table` (code, type, hidden, next hidden) holds
    the probability of a step. The filter starts with weight 1 on hidden state 0 of each type. Sorted paths share their
    beginnings, whose filters wait in `stack` (step + 1, type, hidden) with their log scales in `scales`.
    """
    mass, slopes = stack.value, as_lanes(stack.slopes)
    step_slopes, scores = as_lanes(table.slopes), as_lanes(out.slopes)
    mass[0, 0, 0] = mass[0, 1, 0] = 1.0
    for i in range(len(codes)):
        t = 0
        while i > 0 and t < codes.shape[1] and codes[i, t] == codes[i - 1, t] and codes[i, t] >= 0:
            t += 1
        while t < codes.shape[1] and codes[i, t] >= 0:
            code, now, then, total = uintp(codes[i, t]), uintp(t), uintp(t + 1), 0.0
            for k in range(2):
                low, high = mass[now, k, 0], mass[now, k, 1]
                for after in range(2):
                    from_low, from_high = table.value[code, k, 0, after], table.value[code, k, 1, after]
                    for j in range(scores.shape[1]):
                        through_low = from_low * slopes[now, k, 0, j] + low * step_slopes[code, k, 0, after, j]
                        through_high = from_high * slopes[now, k, 1, j] + high * step_slopes[code, k, 1, after, j]
                        slopes[then, k, after, j] = through_low + through_high
                    mass[then, k, after] = from_low * low + from_high * high
                    total += mass[then, k, after]
            scales[then] = scales[now]
            if 0.0 < total < 1e-100:
                _divide(flat(mass[then]), total)
                _divide(flat(stack.slopes[then]), total)
                scales[then] += math.log(total)
            t += 1
        last, own = mass[uintp(t)], slopes[uintp(t)]
        total = (last[0, 0] + last[0, 1]) + (last[1, 0] + last[1, 1])
        for j in range(scores.shape[1]):
            scores[i, j] = roots[i] / total * ((own[0, 0, j] + own[0, 1, j]) + (own[1, 0, j] + own[1, 1, j]))
        out.value[i] = roots[i] * (scales[t] + math.log(total)) if total > 0.0 else -math.inf
