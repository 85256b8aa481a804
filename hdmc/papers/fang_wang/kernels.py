"""The compiled back end of `pseudo.py`: from log odds to utilities, and back to choice probabilities."""

from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats
from hdmc.kernels.ascent import INFORMATION, SCORE, TRIAL, Search, advance, begin, keep_best
from hdmc.kernels.counts import accumulate
from hdmc.kernels.fixed_point import solve_for_utilities, solve_stationary
from hdmc.kernels.jit import inner, kernel
from hdmc.kernels.linalg import add_multiple, dot, fill
from hdmc.kernels.solver import WARM, Form, Solution


class Restriction(NamedTuple):
    basis: Floats  # ((action > 0, state), column): orthonormal, and spanning the utilities allowed
    weights: Floats  # (column, parameter + 1): working space


class Problem(NamedTuple):
    odds: Form
    found: Solution  # of (21) and (24)
    model: Form
    out: Solution
    restriction: Restriction
    counts: Floats


@inner
def _restrict(odds: Form, found: Solution, model: Form, restriction: Restriction, x: Floats) -> None:
    """Give `model` the utilities in `found` and their derivatives in `odds`, projected on the restriction."""
    (_, actions, states, size), (basis, weights) = odds.du.shape, restriction
    fill(weights, 0.0)
    for a in range(1, actions):
        for s in range(states):
            for k in range(len(weights)):
                share = basis[(a - 1) * states + s, k]
                add_multiple(weights[k, :size], share, odds.du[0, a, s])
                weights[k, size] += share * found.u[a, s]
    for a in range(1, actions):
        for s in range(states):
            fill(model.du[0, a, s], 0.0)
            level = 0.0
            for k in range(len(weights)):
                share = basis[(a - 1) * states + s, k]
                add_multiple(model.du[0, a, s], share, weights[k])
                level += share * weights[k, size]
            model.u[0, a, s] = level - dot(model.du[0, a, s], x)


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
    if not solve_for_utilities(odds, x, found):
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
