"""One type's probabilities in the model of An, Hu and Ni (2013). A last axis holds a value, then its derivatives."""

import math

from hdmc.arrays import Floats, Ints
from hdmc.kernels.jit import inner, kernel
from hdmc.kernels.linalg import END, add_multiple, dot, fill, lu_factor, lu_solve


@kernel
def logit_transitions(logits: Floats, x: Floats, q: Floats, base: Floats, slope: Floats) -> None:
    """Fill `q` (entry) with the product of two logits (x' | h', entry), and give the solver its tangent at x."""
    size = len(x)
    for e in range(len(q)):
        observed, hidden = logits[0, e], logits[1, e]
        first = 1.0 / (1.0 + math.exp(-observed[0] - dot(observed[1:], x)))
        second = 1.0 / (1.0 + math.exp(-hidden[0] - dot(hidden[1:], x)))
        q[e, 0] = chance = first * second
        for j in range(size):
            change = chance * ((1.0 - first) * observed[1 + j] + (1.0 - second) * hidden[1 + j])
            q[e, 1 + j] = slope[e * size + j] = change
        base[e] = chance - dot(q[e, 1:], x)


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
    and the chance of a `step` (y, state, next y, next state). `work` is (5, 4). False if the chain is not ergodic.
    """
    width, matrix, column = p.shape[2], work[:4], work[4]
    fill(step, 0.0)
    fill(mass, 0.0)
    for y in range(2):
        for s in range(4):
            p[y, s, 0] = chosen[y, s]
            for j in range(1, width):
                p[y, s, j] = chosen[y, s] * score[y, s, j - 1]
    for s in range(4):  # m (I - F + 1) = 1 for the flow F, so dm (I - F + 1) = m dF
        shape[END, s], column[s] = 4, 1.0
        for to in range(4):
            matrix[to, s] = (s == to) + 1.0 - p[0, s, 0] * q[0, s, to, 0] - p[1, s, 0] * q[1, s, to, 0]
    if not lu_factor(matrix, shape):
        return False
    lu_solve(matrix, shape, column)
    for y in range(2):
        for s in range(4):
            for to in range(4):
                add_multiple(mass[to], column[s] * p[y, s, 0], q[y, s, to])
                add_multiple(mass[to], column[s] * q[y, s, to, 0], p[y, s])
                for then in range(2):
                    _add_product(step[y, s, then, to], q[y, s, to], p[then, to])
    for j in range(width):
        if j:
            for s in range(4):
                column[s] = mass[s, j]
            lu_solve(matrix, shape, column)
        for s in range(4):
            mass[s, j] = column[s] if j else max(column[s], 0.0)
    return True
