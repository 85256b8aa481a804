"""A small model's step and choices, averaged over draws of its normal shocks by the loops of `draws.py`.

Each function takes None for a model with no such shocks. The compiler then leaves their code out.
"""

from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints
from hdmc.kernels.draws import Chosen, Means, Terms, mean_choice, mean_step, work_space
from hdmc.kernels.jit import inlined, inner, kernel
from hdmc.kernels.linalg import add_multiple, copy, fill, flat, quick_dot, quick_sum
from hdmc.kernels.step import BY_BETA_TILDE, BY_DELTA, BY_EV, BY_U, VALUE, Step, long_run_value


class Draws(NamedTuple):
    """Each action has one term of utility, and then one table for each parameter: that term's derivative."""

    table: Floats  # (period, table * state, draw)
    parameters: Ints  # those that have tables
    scale: float  # of the Gumbel shocks
    weights: Floats  # (draw)
    log_weights: Floats  # (1, draw)
    terms: Terms  # its own table is not used
    # The rest is working space.
    means: Means
    chosen: Chosen
    action: Ints  # (state)
    indices: Floats  # (action, state)
    work: Floats


def draws_for(table: Floats, parameters: list[int], scale: float, weights: Floats) -> Draws:
    """`table` is (period, 1 + parameter, action, state, draw)."""
    periods, layers, actions, states, count = table.shape
    row, cells = np.arange(layers * actions * states).reshape(-1, states), (actions, states)
    return Draws(
        table=table.reshape(periods, -1, count),
        parameters=np.array(parameters, np.int64),
        scale=scale,
        weights=weights,
        log_weights=np.log(weights)[None],
        terms=Terms(np.tile(np.arange(actions), layers), row, np.zeros((0, 0)), np.ones(cells)),
        means=Means(np.zeros(states), np.zeros(cells), np.zeros(cells), np.zeros(row.shape)),
        chosen=Chosen(np.zeros(states), np.zeros((*cells, count)), np.zeros((states, count)), np.zeros(states)),
        action=np.zeros(states, np.int64),
        indices=np.zeros(cells),
        work=work_space(actions, count),
    )


@inlined
def are_drawn(draws: Draws | None) -> bool:
    return draws is not None


@inlined
def _terms_in(draws: Draws, t: int) -> Terms:
    return Terms(
        draws.terms.action, draws.terms.row, draws.table[min(t, len(draws.table) - 1)], draws.terms.coefficient
    )


@inner
def _averaged_step(draws: Draws, t: int, u: Floats, ev: Floats, beta_tilde: float, delta: float, out: Step) -> None:
    (actions, states), means, gap = u.shape, draws.means, (1.0 - beta_tilde) * delta
    copy(flat(draws.indices), flat(u))
    add_multiple(flat(draws.indices), beta_tilde * delta, flat(ev))
    terms = _terms_in(draws, t)
    mean_step(draws.indices, ev, gap, draws.scale, terms, draws.weights, draws.work, means, np.bool_(False))
    for s in range(states):
        mean = spread = undefined = 0.0
        for a in range(actions):
            mean += means.p[a, s] * ev[a, s]
            spread += (means.by_u[a, s] - means.p[a, s]) * (ev[a, s] - ev[0, s])
            undefined += 0.0 * (draws.indices[a, s] + terms.table[terms.row[a, s], 0])  # a maximum may skip a NaN
            out.action[BY_U, a, s] = means.by_u[a, s]
            out.action[BY_EV, a, s] = beta_tilde * delta * means.by_u[a, s] + gap * means.p[a, s]
        out.each[VALUE, s] = means.value[s] + undefined
        out.each[BY_BETA_TILDE, s], out.each[BY_DELTA, s] = delta * spread, mean + beta_tilde * spread


@inlined
def step_with(draws: Draws | None, t: int, u: Floats, ev: Floats, beta_tilde: float, delta: float, out: Step) -> None:
    """`long_run_value`. With draws it gives no P or LOG_P."""
    if draws is None:
        long_run_value(u, ev, beta_tilde, delta, out)
    else:
        _averaged_step(draws, t, u, ev, beta_tilde, delta, out)


@inlined
def add_shock_slopes(draws: Draws | None, dv: Floats) -> None:
    """After a step: the derivatives of V (state, parameter) through the shocks' terms."""
    if draws is not None:
        actions, states = draws.indices.shape
        for j in range(actions, len(draws.means.moments)):
            for s in range(states):
                dv[s, draws.parameters[j // actions - 1]] += draws.means.moments[j, s]


@inner
def _average_period(draws: Draws, t: int, p: Floats, log_p: Floats, score: Floats, slopes: Floats) -> None:
    (actions, states), terms, chosen = p.shape, _terms_in(draws, t), draws.chosen
    copy(flat(draws.indices), flat(log_p))
    copy(flat(slopes), flat(score))
    fill(score, 0.0)
    for a in range(actions):
        for s in range(states):
            draws.action[s] = a
        mean_choice(draws.indices, draws.action, draws.scale, terms, draws.log_weights, draws.work, chosen)
        for s in range(states):
            p[a, s], log_p[a, s] = np.exp(chosen.log_p[s]), chosen.log_p[s]
            for other in range(actions):
                add_multiple(score[a, s], quick_sum(chosen.by_u[other, s]), slopes[other, s])
            for j in range(actions, len(terms.action)):
                direct = quick_dot(chosen.by_u[terms.action[j], s], terms.table[terms.row[j, s]])
                score[a, s, draws.parameters[j // actions - 1]] += direct


@kernel
def average_choices(draws: Draws | None, first: int, p: Floats, log_p: Floats, score: Floats, slopes: Floats) -> None:
    """Turn a solution's logits of W into the probabilities of the choices. `slopes` is space for a period's score."""
    if draws is not None:
        for t in range(first, len(p)):
            _average_period(draws, t, p[t], log_p[t], score[t], slopes)
