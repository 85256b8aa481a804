"""Searches for an infinite horizon that stay compiled from end to end."""

import numpy as np

from hdmc.arrays import Floats
from hdmc.kernels import ascent
from hdmc.kernels.ascent import INFORMATION, SCORE, TRIAL, Search, advance, begin, keep_best
from hdmc.kernels.counts import accumulate
from hdmc.kernels.fixed_point import factor_jacobian, implicit_slopes
from hdmc.kernels.jit import inner, kernel
from hdmc.kernels.linalg import copy, flat, lu_solve
from hdmc.kernels.solver import DELTA, SHOCK, Form, Solution, V, expect, record_choice, set_primitives
from hdmc.kernels.step import BY_BETA_TILDE, BY_DELTA, BY_EV, BY_U, LOGSUMEXP, softmax


@inner
def _improve_policy(form: Form, x: Floats, policy: Floats, out: Solution) -> bool:
    """The map Psi of Aguirregabiria and Mira (2002): value the `policy` (P | log P, action, state), then respond.

    V = (I - delta sum_a P_a Q_a)^-1 sum_a P_a (u_a - log P_a + mean of the shock).
    """
    set_primitives(form, x, out)
    actions, states = out.u.shape
    v, step, delta, beliefs = out.v[V], out.step, out.factors[DELTA], form.beliefs
    for s in range(states):
        v[s] = out.factors[SHOCK]
        for a in range(actions):
            v[s] += policy[0, a, s] * (out.u[a, s] - policy[1, a, s])
            step.action[BY_U, a, s], step.action[BY_EV, a, s] = policy[0, a, s], delta * policy[0, a, s]
    if not factor_jacobian(beliefs.start, beliefs.target, out.q, step.action[BY_EV], out.jacobian, out.shape):
        return False
    lu_solve(out.jacobian, out.shape, v)
    expect(form, v, out)
    for s in range(states):
        step.each[BY_BETA_TILDE, s] = step.each[BY_DELTA, s] = 0.0
        for a in range(actions):
            step.each[BY_DELTA, s] += policy[0, a, s] * out.ev[a, s]
    implicit_slopes(form, out)
    softmax(out.u, out.ev, delta, step, step.each[LOGSUMEXP])
    record_choice(form, out, form.first, np.bool_(True))
    return True


@kernel
def nested_pseudo_likelihood(
    form: Form,
    counts: Floats,
    first: Floats,
    policy: Floats,
    out: Solution,
    search: Search,
    starts: Floats,
    rounds: int,
) -> None:
    """From the `first` policy, maximise the pseudo-likelihood and update the policy in turn until it settles."""
    x, gradient, information = search.vectors[TRIAL], search.vectors[SCORE], search.matrices[INFORMATION]
    actions, states = out.u.shape
    for k in range(len(starts)):
        copy(flat(policy), flat(first))
        copy(search.vectors[ascent.X], starts[k])
        change = np.inf
        for _ in range(rounds):
            begin(search, search.vectors[ascent.X])
            going = True
            while going:
                solved = _improve_policy(form, x, policy, out)
                value = accumulate(counts, out, form.first, gradient, information) if solved else -np.inf
                going = advance(search, value)
            if not _improve_policy(form, search.vectors[ascent.X], policy, out):
                break
            change = 0.0
            for a in range(actions):
                for s in range(states):
                    change = max(change, abs(out.p[0, a, s] - policy[0, a, s]))
                    policy[0, a, s], policy[1, a, s] = out.p[0, a, s], out.log_p[0, a, s]
            if change < 1e-8:
                break
        if not change < 1e-8:
            search.numbers[ascent.CONVERGED] = 0.0
        keep_best(search)
