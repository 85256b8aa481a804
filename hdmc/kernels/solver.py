"""The compiled back end of `solving/general.py`: a small model's choice probabilities, with their derivatives.

This has the form of a model, the parts of a period, and backward induction. `fixed_point.py` has an infinite horizon.
"""

from typing import NamedTuple

import numpy as np
from numba import uintp

from hdmc.arrays import Floats, Ints
from hdmc.kernels.averaging import Draws, add_shock_slopes, are_drawn, step_with
from hdmc.kernels.jit import inlined, inner, kernel
from hdmc.kernels.linalg import add_multiple, copy, dot, fill, flat
from hdmc.kernels.step import (
    BY_BETA_TILDE,
    BY_DELTA,
    BY_EV,
    BY_U,
    LOG_P,
    LOGSUMEXP,
    VALUE,
    P,
    Step,
    empty_step,
    softmax,
)

BETA, BETA_TILDE, DELTA, SHOCK = range(4)
V, RESIDUAL, SAVED = range(3)
WARM, REUSE, INVERT = range(3)


class Beliefs(NamedTuple):
    """Believed transitions in compressed rows; row a * states + s is empty if action a terminates."""

    start: Ints  # (row + 1)
    target: Ints  # (entry): the next state
    base: Floats  # (entry): the probability at x = 0
    term: Ints  # (term, 3): the row, the entry and the parameter that moves it
    slope: Floats  # (term)


class Form(NamedTuple):
    """Primitives that are affine in the free parameters x: each is `base + slope @ x`. One that is not linear is
    given by its tangent at the x in question. One that is the same in every period has one period."""

    u: Floats  # (period, action, state)
    du: Floats  # (period, action, state, parameter)
    factors: Floats  # (BETA | BETA_TILDE | DELTA | SHOCK)
    dfactors: Floats  # (BETA | BETA_TILDE | DELTA | SHOCK, parameter)
    beliefs: Beliefs
    horizon: int  # 0 for infinite
    first: int  # periods before this one are not needed
    terminal: Floats = np.zeros((0, 0))  # (state, base | slopes), with no states if it is 0
    continuation: Floats = np.zeros((0, 0, 0, 0))  # (period, action, state, base | slopes), likewise with no periods
    draws: Draws | None = None  # of normal shocks. A model without them compiles none of their code


class Solution(NamedTuple):
    """The solver's results and working space. A stationary model has one period."""

    p: Floats  # (period, action, state)
    log_p: Floats  # (period, action, state)
    score: Floats  # (period, action, state, parameter): the derivative of log_p
    v: Floats  # (V | RESIDUAL | SAVED, state)
    dv: Floats  # (state, parameter)
    u: Floats  # (action, state)
    continued: Floats  # (action, state)
    factors: Floats
    q: Floats  # (entry)
    ev: Floats  # (action, state)
    dev: Floats  # (action, state, parameter)
    step: Step
    jacobian: Floats  # (state, state), factored
    shape: Ints
    flags: Ints  # WARM: V solves a nearby model. REUSE: start from it. INVERT: see `fixed_point.py`.

    # Python reads and sets a solution through the members below. Only kernels use the slots.

    @property
    def value_function(self) -> Floats:
        return self.v[V]

    @property
    def weight_on_future(self) -> float:
        return float(self.factors[BETA] * self.factors[DELTA])

    @property
    def discount_factors(self) -> list[float]:
        """beta, beta_tilde and delta."""
        return self.factors[:SHOCK].tolist()

    def set_start(self, v: Floats | None) -> None:
        """The V that a fixed point may start from; None for no such V."""
        self.flags[WARM] = v is not None
        if v is not None:
            self.v[V] = v

    def set_reuse(self, reuse: bool) -> None:
        self.flags[REUSE] = reuse

    def set_inverting(self) -> None:
        self.flags[INVERT] = 1


def empty_solution(form: Form, periods: int, derivatives: bool = True) -> Solution:
    (_, actions, states), size = form.u.shape, form.du.shape[3] if derivatives else 0
    cells, square = (periods, actions, states), 0 if form.horizon else states
    return Solution(
        p=np.zeros(cells),
        log_p=np.zeros(cells),
        score=np.zeros((*cells, size)),
        v=np.zeros((3, states)),
        dv=np.zeros((states, size)),
        u=np.zeros((actions, states)),
        continued=np.zeros((actions, states)),
        factors=np.zeros(4),
        q=np.zeros(len(form.beliefs.base)),
        ev=np.zeros((actions, states)),
        dev=np.zeros((actions, states, size)),
        step=empty_step(actions, states),
        jacobian=np.zeros((square, square)),
        shape=np.zeros((2, square), dtype=np.int64),
        flags=np.zeros(3, dtype=np.int64),
    )


@inlined
def place_in(array: Floats, t: int) -> int:
    """Of a period, in an array that may have one for all."""
    return min(t, len(array) - 1)


@inner
def _set_values(affine: Floats, x: Floats, values: Floats) -> None:
    for s in range(len(affine)):
        values[s] = affine[s, 0] + dot(affine[s, 1:], x)


@inner
def set_period(u: Floats, du: Floats, continuation: Floats, t: int, x: Floats, out: Solution) -> None:
    base, slopes = u[place_in(u, t)], du[place_in(du, t)]
    for a in range(base.shape[0]):
        for s in range(base.shape[1]):
            out.u[a, s] = base[a, s] + dot(slopes[a, s], x)
        if len(continuation):
            _set_values(continuation[place_in(continuation, t)][a], x, out.continued[a])


@inlined
def enter_period(form: Form, t: int, x: Floats, out: Solution) -> None:
    if len(form.u) > 1 or len(form.continuation) > 1:
        set_period(form.u, form.du, form.continuation, t, x, out)


@inner
def set_terminal(terminal: Floats, x: Floats, v: Floats, dv: Floats) -> None:
    fill(v, 0.0)
    fill(dv, 0.0)
    _set_values(terminal, x, v)
    for s in range(len(terminal)):
        copy(dv[s], terminal[s, 1:])


@inlined
def set_primitives(form: Form, x: Floats, out: Solution) -> None:
    set_period(form.u, form.du, form.continuation, form.first, x, out)
    for k in range(4):
        out.factors[k] = form.factors[k] + dot(form.dfactors[k], x)
    beliefs = form.beliefs
    copy(out.q, beliefs.base)
    for k in range(len(beliefs.slope)):
        out.q[uintp(beliefs.term[k, 1])] += beliefs.slope[k] * x[uintp(beliefs.term[k, 2])]


@inner
def expect_next(start: Ints, target: Ints, q: Floats, v: Floats, ev: Floats) -> None:
    """EV_a = Q_a V."""
    actions, states = ev.shape
    for a in range(actions):
        for s in range(states):
            row, total = a * states + s, 0.0
            for e in range(uintp(start[row]), uintp(start[row + 1])):
                total += q[e] * v[uintp(target[e])]
            ev[a, s] = total


@inlined
def expect(form: Form, v: Floats, out: Solution) -> None:
    """The same, with the continuation of a terminating action."""
    expect_next(form.beliefs.start, form.beliefs.target, out.q, v, out.ev)
    if len(form.continuation):
        add_multiple(flat(out.ev), 1.0, flat(out.continued))


@inner
def _set_slopes(affine: Floats, slopes: Floats) -> None:
    for a in range(affine.shape[0]):
        for s in range(affine.shape[1]):
            copy(slopes[a, s], affine[a, s, 1:])


@inlined
def expect_slopes(form: Form, t: int, out: Solution, through_v: bool | np.bool_) -> None:
    """dEV_a = dQ_a V, plus Q_a dV if `through_v`."""
    beliefs, q, v, dv, dev = form.beliefs, out.q, out.v[V], out.dv, out.dev
    actions, states, size = dev.shape
    fill(dev, 0.0)
    if len(form.continuation):
        _set_slopes(form.continuation[place_in(form.continuation, t)], dev)
    if through_v:
        for a in range(actions):
            for s in range(states):
                row = a * states + s
                for e in range(uintp(beliefs.start[row]), uintp(beliefs.start[row + 1])):
                    add_multiple(dev[a, s], q[e], dv[uintp(beliefs.target[e])])
    for k in range(len(beliefs.slope)):
        row, entry, j = uintp(beliefs.term[k, 0]), uintp(beliefs.term[k, 1]), uintp(beliefs.term[k, 2])
        flat(dev)[row * uintp(size) + j] += beliefs.slope[k] * v[uintp(beliefs.target[entry])]


@inlined
def value_slopes(form: Form, t: int, out: Solution) -> None:
    """The chain rule through the step: dV from du, dEV, the discount factors and the shocks."""
    du, dev, dfactors, step, dv = form.du[place_in(form.du, t)], out.dev, form.dfactors, out.step, out.dv
    actions, states, size = du.shape
    for s in range(states):
        by_beta_tilde, by_delta = step.each[BY_BETA_TILDE, s], step.each[BY_DELTA, s]
        for j in range(size):
            dv[s, j] = by_beta_tilde * dfactors[BETA_TILDE, j] + by_delta * dfactors[DELTA, j]
        for a in range(actions):
            by_u, by_ev = step.action[BY_U, a, s], step.action[BY_EV, a, s]
            for j in range(size):
                dv[s, j] += by_u * du[a, s, j] + by_ev * dev[a, s, j]
    add_shock_slopes(form.draws, dv)


@inlined
def observe(form: Form, out: Solution) -> None:
    """After a step, turn its P and LOG_P into the logit of W."""
    beta, delta = out.factors[BETA], out.factors[DELTA]
    if beta != out.factors[BETA_TILDE] or are_drawn(form.draws):
        softmax(out.u, out.ev, beta * delta, out.step, out.step.each[LOGSUMEXP])


@inlined
def record_choice(form: Form, out: Solution, t: int, derivatives: bool | np.bool_) -> None:
    """Keep the step's choice as period t's: dlog P_a = dW_a - sum_b P_b dW_b, for W = u + beta * delta * EV."""
    du = form.du[place_in(form.du, t)]
    actions, states, size = du.shape
    p, score, beta, delta = out.step.action[P], out.score[t], out.factors[BETA], out.factors[DELTA]
    for a in range(actions):
        for s in range(states):
            out.p[t, a, s], out.log_p[t, a, s] = p[a, s], out.step.action[LOG_P, a, s]
    if not derivatives:
        return
    for s in range(states):
        fill(score[0, s], 0.0)
        for a in range(1, actions):  # relative to action 0, so that a large common level cancels first
            gap, share = out.ev[a, s] - out.ev[0, s], p[a, s]
            for j in range(size):
                weight = delta * form.dfactors[BETA, j] + beta * form.dfactors[DELTA, j]
                flow = du[a, s, j] - du[0, s, j]
                slope = flow + weight * gap + beta * delta * (out.dev[a, s, j] - out.dev[0, s, j])
                score[a, s, j] = slope
                score[0, s, j] -= share * slope
        for a in range(1, actions):
            add_multiple(score[a, s], 1.0, score[0, s])


@kernel
def solve_finite(form: Form, x: Floats, out: Solution, derivatives: bool | np.bool_) -> bool:
    set_primitives(form, x, out)
    v = out.v[V]
    set_terminal(form.terminal, x, v, out.dv)
    for t in range(form.horizon - 1, form.first - 1, -1):
        enter_period(form, t, x, out)
        expect(form, v, out)
        step_with(form.draws, t, out.u, out.ev, out.factors[BETA_TILDE], out.factors[DELTA], out.step)
        if derivatives:
            expect_slopes(form, t, out, t < form.horizon - 1 or len(form.terminal) > 0)
            if t > form.first:
                value_slopes(form, t, out)
        for s in range(len(v)):
            v[s] = out.step.each[VALUE, s] + out.factors[SHOCK]
        if t < len(out.p):
            observe(form, out)
            record_choice(form, out, t, derivatives)
    return bool(np.isfinite(dot(v, v)))
