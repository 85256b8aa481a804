"""A small model's population and its welfare, with their derivatives, from a solution and its scores.

    flow_t(a, s) = mass_t(s) P_t(a | s)            dflow = P (dmass + mass * score)
    W_t(s)       = sum_a P_t(a | s) G_t(a, s)      G = u + mean of the shock - log P + delta * EW

The last axis of a mass, a total or a W has its value, and then its derivatives.
"""

from typing import NamedTuple

from numba import uintp

from hdmc.arrays import Floats, Ints
from hdmc.kernels.fixed_point import factor_jacobian
from hdmc.kernels.jit import inner, kernel
from hdmc.kernels.linalg import add_multiple, copy, dot, fill, flat, lu_solve
from hdmc.kernels.solver import DELTA, SHOCK, place_in


class Lives(NamedTuple):
    """One type's choices, its true transitions in compressed rows, and those who enter."""

    p: Floats  # (period, action, state)
    log_p: Floats
    score: Floats  # (period, action, state, parameter)
    start: Ints
    target: Ints
    chance: Floats
    entering: Floats  # (period, state, layer), up to the last period in which any do
    work: Floats  # (3, state, layer)


class Enjoyed(NamedTuple):
    """As a `Form` has them."""

    u: Floats
    du: Floats
    terminal: Floats
    continuation: Floats
    factors: Floats
    dfactors: Floats


@kernel
def add_totals(lives: Lives, measures: Floats, totals: Floats) -> None:
    """To `totals` (period, action and then measure, layer): the flows, summed by action and times each of `measures`
    (measure, period, action, state)."""
    (_, actions, states), mass, following, flow = lives.p.shape, lives.work[0], lives.work[1], lives.work[2, 0]
    fill(mass, 0.0)
    for t in range(len(totals)):
        if t < len(lives.entering):
            add_multiple(flat(mass), 1.0, flat(lives.entering[t]))
        fill(following, 0.0)
        own = place_in(lives.p, t)
        for a in range(actions):
            for s in range(states):
                p, score = lives.p[own, a, s], lives.score[own, a, s]
                flow[0] = p * mass[s, 0]
                for j in range(len(score)):
                    flow[1 + j] = p * mass[s, 1 + j] + flow[0] * score[j]
                add_multiple(totals[t, a], 1.0, flow)
                for m in range(len(measures)):
                    add_multiple(totals[t, actions + m], measures[m, place_in(measures[m], t), a, s], flow)
                for e in range(uintp(lives.start[a * states + s]), uintp(lives.start[a * states + s + 1])):
                    add_multiple(following[uintp(lives.target[e])], lives.chance[e], flow)
        copy(flat(mass), flat(following))


@inner
def _welfare_step(lives: Lives, enjoyed: Enjoyed, x: Floats, t: int, ahead: Floats, w: Floats) -> None:
    (_, actions, states), expected, own = lives.p.shape, lives.work[2, 0], place_in(enjoyed.u, t)
    delta, by_delta = enjoyed.factors[DELTA] + dot(enjoyed.dfactors[DELTA], x), enjoyed.dfactors[DELTA]
    fill(w, 0.0)
    for a in range(actions):
        for s in range(states):
            p, du, score = lives.p[t, a, s], enjoyed.du[own, a, s], lives.score[t, a, s]
            if p == 0.0:
                continue
            fill(expected, 0.0)
            if len(enjoyed.continuation):
                copy(expected, enjoyed.continuation[own, a, s])
                expected[0] += dot(expected[1:], x)
            for e in range(uintp(lives.start[a * states + s]), uintp(lives.start[a * states + s + 1])):
                add_multiple(expected, lives.chance[e], ahead[uintp(lives.target[e])])
            now = enjoyed.u[own, a, s] + dot(du, x) + enjoyed.factors[SHOCK] - lives.log_p[t, a, s]
            worth = now + delta * expected[0]
            w[s, 0] += p * worth
            for j in range(len(x)):  # the score in -log P has the mean 0
                w[s, 1 + j] += p * (worth * score[j] + du[j] + by_delta[j] * expected[0] + delta * expected[1 + j])


@inner
def _add_entrants(entering: Floats, w: Floats, total: Floats) -> None:
    for s in range(len(w)):
        add_multiple(total, entering[s, 0], w[s])
        add_multiple(total[1:], w[s, 0], entering[s, 1:])


@kernel
def add_finite_welfare(lives: Lives, enjoyed: Enjoyed, x: Floats, total: Floats) -> None:
    ahead, w = lives.work[0], lives.work[1]
    fill(ahead, 0.0)
    for s in range(len(enjoyed.terminal)):
        copy(ahead[s], enjoyed.terminal[s])
        ahead[s, 0] += dot(ahead[s, 1:], x)
    for t in range(len(lives.p) - 1, -1, -1):
        _welfare_step(lives, enjoyed, x, t, ahead, w)
        if t < len(lives.entering):
            _add_entrants(lives.entering[t], w, total)
        copy(flat(ahead), flat(w))


@kernel
def add_stationary_welfare(
    lives: Lives, enjoyed: Enjoyed, x: Floats, total: Floats, discounted: Floats, matrix: Floats, shape: Ints
) -> None:
    """`discounted` is delta * P. W and its derivatives each solve a system in I - delta * sum_a P_a Q_a."""
    w, step, column = lives.work[0], lives.work[1], flat(lives.work[2])[: len(matrix)]
    factor_jacobian(lives.start, lives.target, lives.chance, discounted, matrix, shape)
    fill(w, 0.0)
    for layer in range(w.shape[1]):
        if layer < 2:  # first at W = 0, and then at W with no derivatives
            _welfare_step(lives, enjoyed, x, len(lives.p) - 1, w, step)
        for s in range(len(w)):
            column[s] = step[s, layer]
        lu_solve(matrix, shape, column)
        for s in range(len(w)):
            w[s, layer] = column[s]
    for entering in lives.entering:
        _add_entrants(entering, w, total)
