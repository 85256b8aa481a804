"""Each type's probabilities, and the forward algorithm.

A last axis holds a value and then its derivatives, except in `Chances`.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uintp

from hdmc.arrays import Floats, Ints
from hdmc.kernels.jit import fused, inner, kernel
from hdmc.kernels.lanes import LANES, LaneArray, as_lanes, parts_for, zeros_in_lanes
from hdmc.kernels.linalg import END, add_multiple, dot, fill, flat, lu_factor, lu_solve
from hdmc.kernels.products import row_times

#: The products of so many paths' scores are summed together, while they are in the fastest cache.
AT_A_TIME = 32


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

    def take(self, table: Floats) -> None:
        """From an array whose last axis is a value and then its derivatives."""
        self.value[:] = table[..., 0]
        self.slopes.reshape(*self.value.shape, -1)[..., : table.shape[-1] - 1] = table[..., 1:]


@fused
def _filter_step(table: Chances, code: int, stack: Chances, scales: Floats, t: int) -> None:
    """From the filter after t steps to the next."""
    mass, slopes, step_slopes = stack.value, as_lanes(stack.slopes), as_lanes(table.slopes)
    step, now, then, total = uintp(code), uintp(t), uintp(t + 1), 0.0
    for k in range(2):
        low, high = mass[now, k, 0], mass[now, k, 1]
        for after in range(2):
            from_low, from_high = table.value[step, k, 0, after], table.value[step, k, 1, after]
            for j in range(slopes.shape[3]):
                through_low = from_low * slopes[now, k, 0, j] + low * step_slopes[step, k, 0, after, j]
                through_high = from_high * slopes[now, k, 1, j] + high * step_slopes[step, k, 1, after, j]
                slopes[then, k, after, j] = through_low + through_high
            mass[then, k, after] = from_low * low + from_high * high
            total += mass[then, k, after]
    scales[then] = scales[now]
    if 0.0 < total < 1e-100:
        _divide(flat(mass[then]), total)
        _divide(flat(stack.slopes[then]), total)
        scales[then] += math.log(total)


@fused
def _last_step(last: Chances, code: int, stack: Chances, t: int, score: LaneArray) -> float:
    """The chance of a path, on the scale of its filter after t steps. It fills in the derivatives of its log."""
    mass, slopes, step_slopes = stack.value[uintp(t)], as_lanes(stack.slopes)[uintp(t)], as_lanes(last.slopes)
    step, total = uintp(code), dot(flat(mass), flat(last.value[uintp(code)]))
    for j in range(len(score)):
        found = 0.0
        for k in range(2):
            for h in range(2):
                found += last.value[step, k, h] * slopes[k, h, j] + mass[k, h] * step_slopes[step, k, h, j]
        score[j] = found * (1.0 / total)
    return total


class Work(NamedTuple):
    table: Chances  # (code, type, hidden, next hidden): the probability of a step
    last: Chances  # the same, summed over the next hidden state
    stack: Chances  # (step, type, hidden): the filters of the beginning that sorted paths share
    scales: Floats  # (step): the logs of what those were divided by
    scores: Floats  # (part, path, lane), of a few paths at a time
    score: Floats  # (part, lane)
    weighted: Floats  # (parameter + 1, path): the same scores times the paths' weights, and then the weights
    sums: Floats  # (parameter + 1, part, lane): the products of the scores, and then the scores


def empty_work(codes: int, steps: int, size: int) -> Work:
    chances = (Chances.zeros(shape, size) for shape in [(codes, 2, 2, 2), (codes, 2, 2), (steps, 2, 2)])
    table, last, stack, parts = *chances, parts_for(size)
    scores, score, sums = zeros_in_lanes(parts, AT_A_TIME), zeros_in_lanes(parts), zeros_in_lanes(size + 1, parts)
    return Work(table, last, stack, np.zeros(steps), scores, score, np.zeros((size + 1, AT_A_TIME)), sums)


@kernel
def forward(codes: Ints, weights: Floats, work: Work) -> float:
    """The log-likelihood of the paths, with their scores' sums in `work.sums`.

    `codes` (path, step) indexes the table, and is -1 past a path's end. The filter starts with weight 1 on hidden state
    0 of each type.
    """
    scores, score, sums = as_lanes(work.scores), as_lanes(work.score), as_lanes(work.sums)
    size, objective, filtered = len(sums) - 1, 0.0, 0
    work.stack.value[0, 0, 0] = work.stack.value[0, 1, 0] = 1.0
    fill(work.sums, 0.0)
    for i in range(len(codes)):
        t = 0
        while t < filtered and codes[i, t] == codes[i - 1, t] and codes[i, t + 1] >= 0:
            t += 1
        while t + 1 < codes.shape[1] and codes[i, t + 1] >= 0:
            _filter_step(work.table, codes[i, t], work.stack, work.scales, t)
            t += 1
        chance, filtered, place = _last_step(work.last, codes[i, t], work.stack, t, score), t, i % AT_A_TIME
        objective += weights[i] * (work.scales[t] + math.log(chance))
        for j in range(len(score)):
            scores[j, place] = score[j]
        for j in range(size):
            work.weighted[j, place] = weights[i] * flat(work.score)[j]
        work.weighted[size, place] = weights[i]
        if place == AT_A_TIME - 1 or i == len(codes) - 1:
            for j in range(size + 1):
                for part in range(len(score) if j == size else j // LANES + 1):  # the lower triangle is enough
                    sums[j, part] += row_times(work.weighted[j, : place + 1], scores[part])
    return objective
