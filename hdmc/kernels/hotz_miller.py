"""Choice probabilities from one valuation of first-step probabilities: the compiled back end of `PolicyValue`.

`solving/rules.py` has the equations, with the log probabilities l, the expected choice Pt and the weights w.
"""

from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats
from hdmc.kernels.fixed_point import factor_jacobian, solve_slopes
from hdmc.kernels.jit import inner, kernel
from hdmc.kernels.linalg import add_multiple, dot, fill, lu_solve
from hdmc.kernels.solver import (
    BETA,
    BETA_TILDE,
    DELTA,
    SHOCK,
    Form,
    Solution,
    V,
    enter_period,
    expect,
    expect_slopes,
    record_choice,
    set_primitives,
    set_terminal,
    value_slopes,
)
from hdmc.kernels.step import BY_BETA_TILDE, BY_DELTA, BY_EV, BY_U, LOG_P, LOGSUMEXP, VALUE, P, long_run_value, softmax


class FirstStep(NamedTuple):
    log_p: Floats  # (period, action, state)
    reference: int  # an action, or -1 for all
    gap: Floats  # (action, state): working space for l - u
    by_beta: Floats  # (state): working space for the derivative of V in beta


@inner
def _weights(first: FirstStep, t: int, out: Solution) -> None:
    """Pt in P and LOG_P, the weights on EV in BY_EV, w in BY_U, and the rest of V in VALUE."""
    actions, states = out.u.shape
    step, beta_tilde, delta = out.step, out.factors[BETA_TILDE], out.factors[DELTA]
    for a in range(actions):
        for s in range(states):
            first.gap[a, s] = first.log_p[t, a, s] - out.u[a, s]
    softmax(out.u, first.gap, beta_tilde / out.factors[BETA], step, step.each[LOGSUMEXP])
    fill(step.each[VALUE], out.factors[SHOCK])
    for a in range(actions):
        for s in range(states):
            expected = step.action[P, a, s]
            weight = expected if first.reference < 0 else 1.0 if a == first.reference else 0.0
            step.action[BY_U, a, s] = weight
            step.action[BY_EV, a, s] = delta * (beta_tilde * weight + (1.0 - beta_tilde) * expected)
            step.each[VALUE, s] += weight * (out.u[a, s] - step.action[LOG_P, a, s])


@inner
def _slopes(form: Form, first: FirstStep, t: int, out: Solution) -> None:
    """After `_weights`, with EV and dEV in place: the derivatives of V in `out.dv`."""
    actions, states = out.u.shape
    step, beta, beta_tilde, delta = out.step, out.factors[BETA], out.factors[BETA_TILDE], out.factors[DELTA]
    p, by_u = step.action[P], step.action[BY_U]
    for s in range(states):
        mean_ev = weighted_ev = mean_value = by_ratio = 0.0
        for a in range(actions):
            mean_ev += p[a, s] * out.ev[a, s]
            weighted_ev += by_u[a, s] * out.ev[a, s]
            mean_value += p[a, s] * (out.u[a, s] - step.action[LOG_P, a, s])
        for a in range(actions):
            excess = out.ev[a, s] - mean_ev
            if first.reference < 0:  # the derivative of V in the index of Pt
                by_index = p[a, s] * (out.u[a, s] - step.action[LOG_P, a, s] - mean_value + delta * excess)
            else:
                by_index = p[a, s] - by_u[a, s] + (1.0 - beta_tilde) * delta * p[a, s] * excess
            by_u[a, s] += (1.0 - beta_tilde / beta) * by_index
            by_ratio += by_index * first.gap[a, s]
        step.each[BY_DELTA, s] = beta_tilde * weighted_ev + (1.0 - beta_tilde) * mean_ev
        step.each[BY_BETA_TILDE, s] = delta * (weighted_ev - mean_ev) + by_ratio / beta
        first.by_beta[s] = -by_ratio * beta_tilde / beta**2
    value_slopes(form, t, out)
    for s in range(states):
        add_multiple(out.dv[s], first.by_beta[s], form.dfactors[BETA])


@inner
def _respond(form: Form, out: Solution, t: int, derivatives: bool | np.bool_) -> None:
    softmax(out.u, out.ev, out.factors[BETA] * out.factors[DELTA], out.step, out.step.each[LOGSUMEXP])
    record_choice(form, out, t, derivatives)


@inner
def _finite(form: Form, x: Floats, first: FirstStep, out: Solution, derivatives: bool | np.bool_) -> None:
    """Periods after the last one observed have no first step, and take the model's own."""
    v, step = out.v[V], out.step
    set_terminal(form.terminal, x, v, out.dv)
    for t in range(form.horizon - 1, form.first - 1, -1):
        enter_period(form, t, x, out)
        expect(form, v, out)
        if derivatives:
            expect_slopes(form, t, out, np.bool_(True))
        if t >= len(first.log_p):
            long_run_value(out.u, out.ev, out.factors[BETA_TILDE], out.factors[DELTA], step)
            value_slopes(form, t, out)
            for s in range(len(v)):
                v[s] = step.each[VALUE, s] + out.factors[SHOCK]
            continue
        _respond(form, out, t, derivatives)
        _weights(first, t, out)
        for s in range(len(v)):
            v[s] = step.each[VALUE, s]
            for a in range(len(out.u)):
                v[s] += step.action[BY_EV, a, s] * out.ev[a, s]
        if derivatives:
            _slopes(form, first, t, out)


@kernel
def respond_to_first_step(form: Form, x: Floats, first: FirstStep, out: Solution, derivatives: bool | np.bool_) -> bool:
    """Fill `out` as the solver would."""
    set_primitives(form, x, out)
    v, beliefs = out.v[V], form.beliefs
    if form.horizon:
        _finite(form, x, first, out, derivatives)
        return bool(np.isfinite(dot(v, v)))
    _weights(first, form.first, out)
    if not factor_jacobian(beliefs.start, beliefs.target, out.q, out.step.action[BY_EV], out.jacobian, out.shape):
        return False
    for s in range(len(v)):
        v[s] = out.step.each[VALUE, s]
        for a in range(len(out.u)):
            v[s] += out.step.action[BY_EV, a, s] * out.continued[a, s]
    lu_solve(out.jacobian, out.shape, v)
    expect(form, v, out)
    if derivatives:
        expect_slopes(form, form.first, out, np.bool_(False))
        _slopes(form, first, form.first, out)
        solve_slopes(form, out)
    _respond(form, out, form.first, derivatives)
    return bool(np.isfinite(dot(v, v)))
