"""Backward induction for many combinations of covariates, with one of them in each lane.

A *group* is LANES combinations. Its whole solution, with every derivative, stays in the processor's cache.
"""

from typing import NamedTuple

from numba import uintp

from hdmc.arrays import Floats, Ints
from hdmc.kernels.jit import fused, inlined, inner, kernel
from hdmc.kernels.lanes import LANES, LaneArray, Lanes, as_lanes, zeros_in_lanes
from hdmc.kernels.linalg import fill
from hdmc.kernels.solver import BETA, BETA_TILDE, DELTA, SHOCK, place_in
from hdmc.kernels.step import LEAST_LOG, softmax_in_lanes, step_in_lanes

COLUMN, START, BY_GROUP, BY_PERIOD, BY_ACTION, BY_STATE = range(6)


class Fields(NamedTuple):
    """A primitive is a weighted sum of fields, each of which may also be its derivative in some column."""

    pool: Floats  # (cell, lane)
    layout: Ints  # (field, COLUMN or -1 | START in the pool | its strides, BY_GROUP to BY_STATE)
    weights: Floats  # (field)
    by_period: bool


class Problem(NamedTuple):
    utility: Fields
    terminal: Fields
    continuation: Fields
    start: Ints  # (row + 1): the entries of row a * states + s, which are the same for every combination
    target: Ints  # (entry)
    chance: Floats  # (group or 1, period or 1, entry, lane)
    factors: Floats  # (BETA | BETA_TILDE | DELTA | SHOCK)
    dfactors: Floats  # (BETA | BETA_TILDE | DELTA, column)
    horizon: int
    first: int


class Wanted(NamedTuple):
    """Choices at some visits, or else a whole table."""

    edges: Ints  # where the visits of each group and period begin in `order`, and then their end
    order: Ints
    lane: Ints  # (visit)
    state: Ints  # (visit): within its combination
    p: Floats  # (visit, action)
    log_p: Floats
    score: Floats  # (visit, action, free parameter)
    parameters: Ints  # (column)
    table: Floats  # (period, action, combination, state)


class Work(NamedTuple):
    """In each array, layer 0 has the values and the others their derivatives."""

    u: Floats  # (action, state, layer, lane)
    continued: Floats
    v: Floats  # (this period's or the next's, state, layer, lane)
    # The rest are of one state.
    ev: Floats  # (action, lane)
    p: Floats
    log_p: Floats
    slopes: Floats  # (action, column, lane)


def work_space(actions: int, states: int, columns: int) -> Work:
    u, continued, v = (zeros_in_lanes(size, states, 1 + columns) for size in (actions, actions, 2))
    ev, p, log_p = zeros_in_lanes(3, actions)
    return Work(u, continued, v, ev, p, log_p, zeros_in_lanes(actions, columns))


@inlined
def _entries(problem: Problem, row: int) -> range:
    return range(uintp(problem.start[row]), uintp(problem.start[row + 1]))


@inner
def _gather(fields: Fields, group: int, t: int, out: Floats) -> None:
    """`out` is (action, state, layer, lane)."""
    fill(out, 0.0)
    pool, sums = as_lanes(fields.pool), as_lanes(out)
    for j in range(len(fields.weights)):
        own, weight = fields.layout[j], fields.weights[j]
        for a in range(sums.shape[0]):
            start = own[START] + group * own[BY_GROUP] + t * own[BY_PERIOD] + a * own[BY_ACTION]
            for s in range(sums.shape[1]):
                term = pool[start + s * own[BY_STATE]]
                sums[a, s, 0] += weight * term
                if own[COLUMN] >= 0:
                    sums[a, s, 1 + own[COLUMN]] += term


@fused
def _set_indices(problem: Problem, q: LaneArray, ahead: LaneArray, work: Work, s: int, weight: float) -> None:
    """EV in one state, and u + weight * EV in `log_p`."""
    u, ev, log_p = as_lanes(work.u), as_lanes(work.ev), as_lanes(work.log_p)
    for a in range(len(ev)):
        total = as_lanes(work.continued)[a, s, 0] if len(problem.continuation.weights) else 0.0
        for e in _entries(problem, a * len(ahead) + s):
            total += q[e] * ahead[uintp(problem.target[e]), 0]
        ev[a], log_p[a] = total, u[a, s, 0] + weight * total


@fused
def _choose(problem: Problem, q: LaneArray, ahead: LaneArray, work: Work, s: int) -> None:
    _set_indices(problem, q, ahead, work, s, problem.factors[BETA] * problem.factors[DELTA])
    softmax_in_lanes(as_lanes(work.p), as_lanes(work.log_p))


@fused
def _add_slopes(
    problem: Problem, q: LaneArray, ahead: LaneArray, work: Work, a: int, s: int, by: Lanes, sums: LaneArray
) -> None:
    """Add by[0] * du + by[1] * dEV of one action and state to `sums` (column)."""
    u, continued = as_lanes(work.u)[a, s], as_lanes(work.continued)[a, s]
    for j in range(len(sums)):
        sums[j] += by[0] * u[1 + j]
    if len(problem.continuation.weights):
        for j in range(len(sums)):
            sums[j] += by[1] * continued[1 + j]
    for e in _entries(problem, a * len(ahead) + s):
        weight, then = by[1] * q[e], ahead[uintp(problem.target[e])]
        for j in range(len(sums)):
            sums[j] += weight * then[1 + j]


@fused
def _step(problem: Problem, q: LaneArray, ahead: LaneArray, work: Work, values: Floats) -> None:
    """V and its derivatives in every state, by the chain rule."""
    beta_tilde, delta, dfactors = problem.factors[BETA_TILDE], problem.factors[DELTA], problem.dfactors
    p, by_u, gap = as_lanes(work.p), as_lanes(work.log_p), (1.0 - beta_tilde) * delta
    for s in range(len(ahead)):
        _set_indices(problem, q, ahead, work, s, beta_tilde * delta)
        value, by_beta_tilde, by_delta = step_in_lanes(p, by_u, as_lanes(work.ev), beta_tilde, delta)
        as_lanes(values)[s, 0], dv = value + problem.factors[SHOCK], as_lanes(values)[s, 1:]
        for j in range(len(dv)):
            dv[j] = by_beta_tilde * dfactors[BETA_TILDE, j] + by_delta * dfactors[DELTA, j]
        for a in range(len(p)):
            _add_slopes(problem, q, ahead, work, a, s, (by_u[a], beta_tilde * delta * by_u[a] + gap * p[a]), dv)


@inlined
def _probability(work: Work, a: int, lane: int) -> float:
    log_p = work.log_p[a, lane]
    return work.p[a, lane] if log_p > LEAST_LOG else log_p - log_p  # NaN stays NaN


@fused
def _observe(problem: Problem, q: LaneArray, ahead: LaneArray, work: Work, s: int) -> None:
    """The choice in one state, and the derivatives of W = u + beta * delta * EV."""
    beta, delta, dfactors = problem.factors[BETA], problem.factors[DELTA], problem.dfactors
    ev, dw = as_lanes(work.ev), as_lanes(work.slopes)
    _choose(problem, q, ahead, work, s)
    for a in range(len(ev)):
        for j in range(dw.shape[1]):
            dw[a, j] = (delta * dfactors[BETA, j] + beta * dfactors[DELTA, j]) * (ev[a] - ev[0])
        _add_slopes(problem, q, ahead, work, a, s, (1.0, beta * delta), dw[a])


@inlined
def _record(work: Work, wanted: Wanted, visit: int) -> None:
    """dlog P_a = dW_a - sum_b P_b dW_b. dW is taken relative to action 0, so that a large common level cancels."""
    lane, dw, score = uintp(wanted.lane[visit]), work.slopes, wanted.score[visit]
    for a in range(len(dw)):
        wanted.p[visit, a], wanted.log_p[visit, a] = _probability(work, a, lane), work.log_p[a, lane]
    for j in range(dw.shape[1]):
        mean = 0.0
        for a in range(1, len(dw)):
            mean += wanted.p[visit, a] * (dw[a, j, lane] - dw[0, j, lane])
        for a in range(len(dw)):
            score[a, uintp(wanted.parameters[j])] = dw[a, j, lane] - dw[0, j, lane] - mean


@inlined
def _tabulate(work: Work, group: int, s: int, table: Floats) -> None:
    for a in range(table.shape[0]):
        for lane in range(min(LANES, table.shape[1] - group * LANES)):
            table[a, group * LANES + lane, s] = _probability(work, a, lane)


@kernel
def solve_groups(problem: Problem, groups: int, work: Work, wanted: Wanted) -> None:
    last = problem.horizon - 1
    for group in range(groups):
        chances = problem.chance[place_in(problem.chance, group)]
        _gather(problem.terminal, group, last, work.v[problem.horizon % 2 : problem.horizon % 2 + 1])
        for t in range(last, problem.first - 1, -1):
            if t == last or problem.utility.by_period:
                _gather(problem.utility, group, t, work.u)
            if len(problem.continuation.weights) and (t == last or problem.continuation.by_period):
                _gather(problem.continuation, group, t, work.continued)
            q, ahead = as_lanes(chances[place_in(chances, t)]), as_lanes(work.v[(t + 1) % 2])
            if t > problem.first:
                _step(problem, q, ahead, work, work.v[t % 2])
            place, observed = group * problem.horizon + t, -1
            for visit in wanted.order[wanted.edges[place] : wanted.edges[place + 1]]:
                if wanted.state[visit] != observed:
                    observed = wanted.state[visit]
                    _observe(problem, q, ahead, work, observed)
                _record(work, wanted, visit)
            if t < len(wanted.table):
                for s in range(len(ahead)):
                    _choose(problem, q, ahead, work, s)
                    _tabulate(work, group, s, wanted.table[t])
