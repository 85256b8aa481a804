"""The model step and the probability of a choice, each averaged over draws of the normal shocks.

In state i, the utility of action a at draw r is a part without shocks plus some terms:

    u_a(r) = u[a, i] + sum over the terms j of action a of coefficient[j, i] * table[row[j, i], r]

The draws run along the last axis, so the loops over them use vector instructions. s is the scale of the Gumbel shocks.
"""

from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints
from hdmc.kernels.elementary import exp_quick, log_quick
from hdmc.kernels.jit import inner, kernel
from hdmc.kernels.linalg import quick_dot, quick_sum

#: A probability below the exponential of this is 0, so that no product with it is subnormal.
_LEAST_LOG = -200.0
#: The rows of work space that come after one for each action.
_TOP, _TOTAL, _MEAN, _SCRATCH = -1, -2, -3, -4


class Terms(NamedTuple):
    """The terms of utility come first. Further rows of `action` and `row` name tables that only have moments taken."""

    action: Ints  # (table)
    row: Ints  # (table, state)
    table: Floats  # (row, draw)
    coefficient: Floats  # (term, state)


class Means(NamedTuple):
    """Over the draws."""

    value: Floats  # (state): V, without the mean of the Gumbel shock
    p: Floats  # (action, state): the choice expected of a future self
    by_u: Floats  # (action, state): dV/du_a(r)
    moments: Floats  # (table, state): dV/du_a(r) times the table


class Chosen(NamedTuple):
    """The log probability of a choice, and its derivatives."""

    log_p: Floats  # (state)
    by_u: Floats  # (action, state, draw)
    by_log_weight: Floats  # (state, draw): the posterior of each draw
    by_scale: Floats  # (state)


def work_space(actions: int, draws: int) -> Floats:
    return np.zeros((2, actions + 4, draws))


@inner
def _fill(index: Floats, i: int, terms: Terms, z: Floats) -> None:
    """Each action's index at each draw, and their maximum."""
    top, draws = z[_TOP], z.shape[1]
    for a in range(index.shape[0]):
        own, level, filled = z[a], index[a, i], False
        for j in range(terms.coefficient.shape[0]):
            if terms.action[j] == a:
                coefficient, table = terms.coefficient[j, i], terms.table[terms.row[j, i]]
                if filled:
                    for r in range(draws):
                        own[r] += coefficient * table[r]
                else:
                    for r in range(draws):
                        own[r] = level + coefficient * table[r]
                filled = True
        if not filled:
            for r in range(draws):
                own[r] = level
        if a == 0:
            for r in range(draws):
                top[r] = own[r]
        else:
            for r in range(draws):
                top[r] = own[r] if own[r] > top[r] else top[r]


@inner
def _odds(actions: int, scale: float, z: Floats, odds: Floats) -> None:
    """Of each action against the best, and their total. Without Gumbel shocks, the best actions share the choice."""
    top, total, draws = z[_TOP], z[_TOTAL], z.shape[1]
    for r in range(draws):
        total[r] = 0.0
    for a in range(actions):
        own, out = z[a], odds[a]
        if scale > 0.0:
            inverse = 1.0 / scale
            for r in range(draws):
                gap = (own[r] - top[r]) * inverse
                found = exp_quick(gap if gap > _LEAST_LOG else _LEAST_LOG)
                out[r] = found if gap > _LEAST_LOG else 0.0
                total[r] += out[r]
        else:
            for r in range(draws):
                out[r] = 1.0 if own[r] == top[r] else 0.0
                total[r] += out[r]


@inner
def _add_present_bias(ev: Floats, i: int, gap: float, scale: float, weights: Floats, work: Floats) -> None:
    """Turn the weighted choices into dV/du_a(r) = p_a * (1 + gap * (EV_a - sum_b p_b EV_b) / s)."""
    mean, p, draws = work[0, _MEAN], work[1], len(weights)
    for r in range(draws):
        mean[r] = 0.0
    for a in range(1, ev.shape[0]):
        own, gain = p[a], (ev[a, i] - ev[0, i]) * gap / scale
        for r in range(draws):
            mean[r] += own[r] * gain
    for r in range(draws):
        mean[r] /= weights[r]
    for a in range(ev.shape[0]):
        own, gain = p[a], (ev[a, i] - ev[0, i]) * gap / scale
        for r in range(draws):
            own[r] *= 1.0 + gain - mean[r]


@kernel
def mean_step(
    index: Floats,
    ev: Floats,
    gap: float,
    scale: float,
    terms: Terms,
    weights: Floats,
    work: Floats,
    out: Means,
    value_alone: bool | np.bool_,
) -> None:
    """`index` is u + beta_tilde * delta * EV, and `gap` is (1 - beta_tilde) * delta. With Z(r) the index at draw r,

    V = mean over r of [s * logsumexp(Z(r) / s) + gap * sum_a softmax(Z(r) / s)_a * EV_a]
    """
    (actions, states), draws = index.shape, len(weights)
    z, p = work[0], work[1]
    total, scratch = z[_TOTAL], z[_SCRATCH]
    for i in range(states):
        _fill(index, i, terms, z)
        out.value[i] = quick_dot(weights, z[_TOP])
        if scale == 0.0 and gap == 0.0 and value_alone:
            continue
        _odds(actions, scale, z, p)
        if scale > 0.0:
            for r in range(draws):
                scratch[r] = log_quick(total[r])
            out.value[i] += scale * quick_dot(weights, scratch)
        if gap == 0.0 and value_alone:
            continue
        for r in range(draws):
            scratch[r] = weights[r] / total[r]
        for a in range(actions):
            own = p[a]
            for r in range(draws):
                own[r] *= scratch[r]
            out.p[a, i] = out.by_u[a, i] = quick_sum(own)
            out.value[i] += gap * out.p[a, i] * ev[a, i]
        if value_alone:
            continue
        if scale > 0.0 and gap != 0.0:
            _add_present_bias(ev, i, gap, scale, weights, work)
            for a in range(actions):
                out.by_u[a, i] = quick_sum(p[a])
        for j in range(len(terms.action)):
            out.moments[j, i] = quick_dot(p[terms.action[j]], terms.table[terms.row[j, i]])


@kernel
def mean_choice(
    index: Floats, action: Ints, scale: float, terms: Terms, log_weights: Floats, work: Floats, out: Chosen
) -> None:
    """The log of the sum over r of weight(r) * softmax(index(r) / s)[action]. It does not underflow.

    `log_weights` is (state or 1, draw).
    """
    (actions, states), draws, inverse = index.shape, log_weights.shape[1], 1.0 / scale
    z, odds = work[0], work[1]
    top, total, scratch = z[_TOP], z[_TOTAL], z[_SCRATCH]
    for i in range(states):
        _fill(index, i, terms, z)
        _odds(actions, scale, z, odds)
        chosen, log_weight, posterior = z[action[i]], log_weights[i % len(log_weights)], out.by_log_weight[i]
        for r in range(draws):
            scratch[r] = (chosen[r] - top[r]) * inverse + log_weight[r]
        highest = -np.inf
        for r in range(draws):
            highest = scratch[r] if scratch[r] > highest else highest
        for r in range(draws):
            total[r] = 1.0 / total[r]
            fall = scratch[r] - highest
            posterior[r] = exp_quick(fall if fall > _LEAST_LOG else _LEAST_LOG) * total[r]
        mass = quick_sum(posterior)
        out.log_p[i], out.by_scale[i], share = highest + np.log(mass), 0.0, 1.0 / mass
        for r in range(draws):
            posterior[r] *= share
        for a in range(actions):
            own, slope, level, is_chosen = odds[a], out.by_u[a, i], z[a], 1.0 if a == action[i] else 0.0
            for r in range(draws):
                slope[r] = posterior[r] * (is_chosen - own[r] * total[r]) * inverse
                scratch[r] = level[r] - top[r]
            out.by_scale[i] -= quick_dot(slope, scratch) * inverse
