"""Fang and Wang's (2015) second step: from log odds to utilities, and back to choice probabilities."""

from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats
from hdmc.kernels.ascent import INFORMATION, SCORE, TRIAL, Search, advance, begin, keep_best
from hdmc.kernels.counts import accumulate
from hdmc.kernels.jit import apart, kernel
from hdmc.kernels.linalg import add_multiple, dot, fill
from hdmc.kernels.solver import BETA, DELTA, WARM, Form, Solution, implicit_slopes, solve_stationary


class Restriction(NamedTuple):
    odds_slopes: Floats  # (action, state, parameter)
    basis: Floats  # ((action > 0, state), column): orthonormal, and spanning the utilities allowed
    weights: Floats  # (column, parameter + 1): working space


@apart
def _restrict(odds: Form, found: Solution, model: Form, restriction: Restriction, x: Floats) -> None:
    """Give `model` the utilities in `found`, projected on the restriction. `odds.du` gets the unprojected slopes.

    `found` solves (21) and (24), which say u_a = D_a - beta * delta * (EV_a - EV_0) for the log odds D.
    """
    actions, states, size = odds.du.shape
    beta, delta, basis, weights = found.factors[BETA], found.factors[DELTA], restriction.basis, restriction.weights
    for a in range(1, actions):
        for s in range(states):
            gap = found.ev[a, s] - found.ev[0, s]
            for j in range(size):
                weight = delta * odds.dfactors[BETA, j] + beta * odds.dfactors[DELTA, j]
                odds.du[a, s, j] = restriction.odds_slopes[a, s, j] - weight * gap
    implicit_slopes(odds, found)
    fill(weights, 0.0)
    for a in range(1, actions):
        for s in range(states):
            for j in range(size):
                odds.du[a, s, j] -= beta * delta * (found.dev[a, s, j] - found.dev[0, s, j])
            for k in range(len(weights)):
                share = basis[(a - 1) * states + s, k]
                add_multiple(weights[k, :size], share, odds.du[a, s])
                weights[k, size] += share * found.u[a, s]
    for a in range(1, actions):
        for s in range(states):
            fill(model.du[a, s], 0.0)
            level = 0.0
            for k in range(len(weights)):
                share = basis[(a - 1) * states + s, k]
                add_multiple(model.du[a, s], share, weights[k])
                level += share * weights[k, size]
            model.u[a, s] = level - dot(model.du[a, s], x)


@kernel
def pseudo_likelihood(
    odds: Form,
    found: Solution,
    model: Form,
    out: Solution,
    restriction: Restriction,
    counts: Floats,
    x: Floats,
    gradient: Floats,
    information: Floats,
) -> float:
    if not solve_stationary(odds, x, found, np.bool_(False)):
        return -np.inf
    _restrict(odds, found, model, restriction, x)
    if not solve_stationary(model, x, out, np.bool_(True)):
        return -np.inf
    return accumulate(counts, out, model.first, gradient, information)


@kernel
def maximise_pseudo(
    odds: Form,
    found: Solution,
    model: Form,
    out: Solution,
    restriction: Restriction,
    counts: Floats,
    search: Search,
    starts: Floats,
) -> None:
    x, gradient, information = search.vectors[TRIAL], search.vectors[SCORE], search.matrices[INFORMATION]
    for k in range(len(starts)):
        found.flags[WARM] = out.flags[WARM] = 0
        begin(search, starts[k])
        while advance(
            search, pseudo_likelihood(odds, found, model, out, restriction, counts, x, gradient, information)
        ):
            pass
        keep_best(search)
