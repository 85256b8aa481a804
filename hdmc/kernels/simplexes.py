"""Many Nelder-Mead searches of one small model at once, each on its own sample and in its own lane.

The objective is the log-likelihood of counts, without derivatives. The choices are those of `solver.solve_finite`, or
those that respond to first-step probabilities, as in `hotz_miller.respond_to_first_step`. A lane whose search has ended
takes the next that waits. A search on its own runs the same code, so its end does not depend on its company.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import uintp

from hdmc.arrays import Floats, Ints
from hdmc.kernels.hotz_miller import FirstStep
from hdmc.kernels.jit import fused, inlined, inner, kernel
from hdmc.kernels.lanes import LANES, LaneArray, Lanes, as_lanes, zeros_in_lanes
from hdmc.kernels.linalg import fill, flat
from hdmc.kernels.nelder_mead import TRIAL, Scale, Simplex, advance, set_parameters
from hdmc.kernels.solver import BETA, BETA_TILDE, DELTA, SHOCK, Form, expect_next
from hdmc.kernels.step import softmax_in_lanes


class Objective(NamedTuple):
    """One sample's."""

    form: Form
    counts: Floats  # (period, action, state)
    first_step: FirstStep | None


class _Samples(NamedTuple):
    """What differs between samples. A further axis is first for all the searches, and last for those in the lanes."""

    base: Floats  # of the beliefs
    slope: Floats
    counts: Floats
    log_p: Floats  # of the first step, with no periods if there is none


class _Work(NamedTuple):
    """The last axis of the numbers is the lane."""

    point: Floats
    x: Floats
    u: Floats
    factors: Floats
    q: Floats
    v: Floats
    ev: Floats
    gap: Floats  # (action, state): the first step's log probabilities less u
    p: Floats  # (action), in one state
    log_p: Floats
    matrix: Floats  # (state, state), for an infinite horizon
    total: Floats  # (1)
    reached: Ints  # (state, state): 1 where the matrix may have an entry
    searches: Ints  # (lane): which it holds, or -1


@fused
def _affine(base: float, slope: Floats, x: LaneArray) -> Lanes:
    total = base
    for j in range(len(x)):
        if slope[j] != 0.0:
            total += slope[j] * x[j]
    return total


@fused
def _set_primitives(form: Form, held: _Samples, work: _Work) -> None:
    x, u, q, factors = as_lanes(work.x), as_lanes(work.u), as_lanes(work.q), as_lanes(work.factors)
    for a in range(u.shape[0]):
        for s in range(u.shape[1]):
            u[a, s] = _affine(form.u[0, a, s], form.du[0, a, s], x)
    for k in range(len(factors)):
        factors[k] = _affine(form.factors[k], form.dfactors[k], x)
    base, slope, term = as_lanes(held.base), as_lanes(held.slope), form.beliefs.term
    for e in range(len(q)):
        q[e] = base[e]
    for k in range(len(slope)):
        q[uintp(term[k, 1])] += slope[k] * x[uintp(term[k, 2])]


@fused
def _softmax(work: _Work, later: LaneArray, weight: Lanes, s: int) -> Lanes:
    """In one state, for z = u + weight * later: fill `p` and `log_p`, and give logsumexp(z)."""
    u, log_p = as_lanes(work.u), as_lanes(work.log_p)
    for a in range(len(log_p)):
        log_p[a] = u[a, s] + weight * later[a, s]
    return softmax_in_lanes(as_lanes(work.p), log_p)


@fused
def _add_choices(held: _Samples, work: _Work, t: int, s: int) -> Lanes:
    """Add a state's counts times the log probabilities of the choices that are observed. Gives their logsumexp."""
    factors, counts, log_p = as_lanes(work.factors), as_lanes(held.counts), as_lanes(work.log_p)
    found, total = _softmax(work, as_lanes(work.ev), factors[BETA] * factors[DELTA], s), as_lanes(work.total)
    for a in range(len(log_p)):
        total[0] += counts[t, a, s] * log_p[a]
    return found


@fused
def _value_first_step(held: _Samples, reference: int, work: _Work, t: int, s: int) -> Lanes:
    """V in one state, but for the terms in EV. Their weights are left in `p`."""
    factors, u, gap = as_lanes(work.factors), as_lanes(work.u), as_lanes(work.gap)
    p, log_p, value = as_lanes(work.p), as_lanes(work.log_p), factors[SHOCK]
    for a in range(len(p)):
        gap[a, s] = as_lanes(held.log_p)[t, a, s] - u[a, s]
    _softmax(work, gap, factors[BETA_TILDE] / factors[BETA], s)
    for a in range(len(p)):
        weight = p[a] if reference < 0 else 1.0 if a == reference else 0.0
        value += weight * (u[a, s] - log_p[a])
        p[a] = factors[DELTA] * (factors[BETA_TILDE] * weight + (1.0 - factors[BETA_TILDE]) * p[a])
    return value


@fused
def _weighted_ev(work: _Work, s: int) -> Lanes:
    p, ev, total = as_lanes(work.p), as_lanes(work.ev), 0.0
    for a in range(len(p)):
        total += p[a] * ev[a, s]
    return total


@inner
def _finite(form: Form, held: _Samples, reference: int, is_sophisticated: bool, work: _Work) -> None:
    factors, v, ev = as_lanes(work.factors), as_lanes(work.v), as_lanes(work.ev)
    beta_tilde, delta = factors[BETA_TILDE], factors[DELTA]
    fill(work.v, 0.0)
    for t in range(form.horizon - 1, form.first - 1, -1):
        expect_next(form.beliefs.start, form.beliefs.target, as_lanes(work.q), v, ev)
        is_observed = t < len(held.counts)
        for s in range(len(v)):
            logsumexp = _add_choices(held, work, t, s) if is_observed else 0.0
            if t < len(held.log_p):
                value = _value_first_step(held, reference, work, t, s)
                v[s] = value + _weighted_ev(work, s)
                continue
            if not (is_observed and is_sophisticated):
                logsumexp = _softmax(work, ev, beta_tilde * delta, s)
            v[s] = logsumexp + (1.0 - beta_tilde) * delta * _weighted_ev(work, s) + factors[SHOCK]


@fused
def _eliminate(matrix: LaneArray, reached: Ints, right: LaneArray) -> None:
    """Overwrite `right` with the solution. The diagonal dominates, so no rows are exchanged."""
    for k in range(len(right)):
        matrix[k, k] = 1.0 / matrix[k, k]
        end = len(right)
        while not reached[k, end - 1]:
            end -= 1
        for i in range(k + 1, len(right)):
            if reached[i, k]:
                factor = matrix[i, k] * matrix[k, k]
                right[i] -= factor * right[k]
                for j in range(uintp(k + 1), uintp(end)):
                    matrix[i, j] -= factor * matrix[k, j]
                    reached[i, j] |= reached[k, j]
    for i in range(len(right) - 1, -1, -1):
        total = right[i]
        for j in range(uintp(i + 1), uintp(len(right))):
            if reached[i, j]:
                total -= matrix[i, j] * right[j]
        right[i] = total * matrix[i, i]


@inner
def _stationary(form: Form, held: _Samples, reference: int, work: _Work) -> None:
    """The first step's value solves a linear system."""
    v, q, p, matrix = as_lanes(work.v), as_lanes(work.q), as_lanes(work.p), as_lanes(work.matrix)
    start, target, now = form.beliefs.start, form.beliefs.target, form.first
    for s in range(len(v)):
        v[s] = _value_first_step(held, reference, work, now, s)
        for to in range(len(v)):
            matrix[s, to], work.reached[s, to] = 1.0 if to == s else 0.0, to == s
        for a in range(len(p)):
            for e in range(uintp(start[a * len(v) + s]), uintp(start[a * len(v) + s + 1])):
                matrix[s, uintp(target[e])] -= p[a] * q[e]
                work.reached[s, uintp(target[e])] = 1
    _eliminate(matrix, work.reached, v)
    expect_next(start, target, q, v, as_lanes(work.ev))
    for s in range(len(v)):
        _add_choices(held, work, now, s)


@inlined
def _put(numbers: Floats, lanes: Floats, lane: int) -> None:
    """As many as the lanes have room for."""
    target = flat(lanes)
    for k in range(len(target) // LANES):
        target[uintp(k * LANES + lane)] = numbers[k]


@kernel
def _search(
    form: Form,
    samples: _Samples,
    reference: int,
    is_sophisticated: bool,
    simplexes: Simplex,
    scale: Scale,
    held: _Samples,
    work: _Work,
) -> None:
    """The arrays of `simplexes` have a first axis of searches."""
    points, values, numbers = simplexes
    begun = ended = 0
    while ended < len(points):
        for lane in range(LANES):
            if work.searches[lane] < 0 and begun < len(points):
                work.searches[lane] = begun
                _put(samples.base[begun], held.base, lane)
                _put(samples.slope[begun], held.slope, lane)
                _put(flat(samples.counts[begun]), held.counts, lane)
                _put(flat(samples.log_p[begun]), held.log_p, lane)
                begun += 1
            k = work.searches[lane]
            if k >= 0:
                _put(flat(points[k, TRIAL]), work.point, lane)
        set_parameters(as_lanes(work.point), scale, as_lanes(work.x))
        _set_primitives(form, held, work)
        fill(work.total, 0.0)
        if form.horizon:
            _finite(form, held, reference, is_sophisticated, work)
        else:
            _stationary(form, held, reference, work)
        for lane in range(LANES):
            k = work.searches[lane]
            if k >= 0 and not advance(Simplex(points[k], values[k], numbers[k]), -work.total[0, lane]):
                work.searches[lane] = -1
                ended += 1


def _empty_work(form: Form) -> _Work:
    (_, actions, states, size), entries = form.du.shape, len(form.beliefs.base)
    cells, square = (actions, states), (0, 0) if form.horizon else (states, states)
    shapes = [(size,), (size,), cells, (4,), (entries,), (states,), cells, cells, (actions,), (actions,), square, (1,)]
    numbers = [zeros_in_lanes(*shape) for shape in shapes]
    return _Work._make([*numbers, np.zeros(square, np.int64), np.full(LANES, -1, np.int64)])


def _search_alike(objectives: Sequence[Objective], simplexes: Sequence[Simplex], scale: Scale) -> None:
    form, counts, first_step = objectives[0]
    rows = [
        (own.beliefs.base, own.beliefs.slope, table, step.log_p if step else counts[:0])
        for own, table, step in objectives
    ]
    samples = _Samples(*map(np.array, zip(*rows, strict=True)))
    held = _Samples(*(zeros_in_lanes(*array.shape[1:]) for array in samples))
    stacked = Simplex(*map(np.array, zip(*simplexes, strict=True)))
    is_sophisticated = all(np.array_equal(each[BETA], each[BETA_TILDE]) for each in (form.factors, form.dfactors))
    reference = first_step.reference if first_step else -1
    _search(form, samples, reference, is_sophisticated, stacked, scale, held, _empty_work(form))
    for simplex, points, values, numbers in zip(simplexes, *stacked, strict=True):
        simplex.points[:], simplex.values[:], simplex.numbers[:] = points, values, numbers


def search_together(objectives: Sequence[Objective], simplexes: Sequence[Simplex], scale: Scale) -> None:
    """Run each simplex to its end on its objective. All are of one solver, but a sample may have added to its moves."""
    alike: dict[tuple[int, int], list[int]] = {}
    for k, (form, _, first_step) in enumerate(objectives):
        alike.setdefault((id(form.beliefs.target), len(first_step.log_p) if first_step else 0), []).append(k)
    for group in alike.values():
        _search_alike([objectives[k] for k in group], [simplexes[k] for k in group], scale)
