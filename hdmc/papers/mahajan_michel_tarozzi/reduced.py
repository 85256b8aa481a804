"""The bednet likelihood in closed form, and the searches on it. It is several times as fast as `kernels.py`, which has
the model, and which serves where the amounts of money are so large that a probability could underflow.

In differences from the first action, income and theta cancel. With U the cost of malaria that an untreated net saves,
G what treating it saves besides, w = beta * delta and m = beta_tilde * delta, a contract is worth

    W = U + G + (1 + delta) (log(1 + e^z) + (delta - m) G / (1 + e^-z) - paid - idle shock + delta U),  z = m G - price

over no net. The purchase has the index w W less its price, and a retreatment w G less its own. With o = e^(w G), the
chance of a household's retreatments is a ratio of two quadratics in o, whose coefficients follow from its choices.

Each lane has a household, and a group is LANES households of one type, or of hidden types.
"""

from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints
from hdmc.kernels import ascent, nelder_mead
from hdmc.kernels.elementary import exp_quick, factored, log_quick
from hdmc.kernels.jit import fused, kernel
from hdmc.kernels.lanes import LANES, LaneArray, Lanes, as_lanes, padded, zeros_in_lanes
from hdmc.kernels.linalg import fill, flat
from hdmc.papers.mahajan_michel_tarozzi.households import Households
from hdmc.papers.mahajan_michel_tarozzi.kernels import BETA, BETA_TILDE, DELTA, Prices, across, in_blocks, set_terms

#: The rows of a group. There are three for the contract held, and three for the coefficients of each quadratic.
_U, _G, _SIGNAL, _WEIGHT, _TREATED, _HOLDS, _ABOVE, _BELOW, _ROWS = 0, 1, 2, 3, 4, 5, 8, 11, 14
_STANDARD, _COMMITMENT = 1, 2
#: The rows of the working space. W and its derivatives have a row for each contract, and no net's is not used.
_TOTAL, _MIXED, _ODDS, _W, _W_BY_M, _W_BY_DELTA, _WORK = 0, 1, 2, 3, 6, 9, 12


class Problem(NamedTuple):
    groups: Floats  # (group, row, lane)
    kinds: Ints  # of each group, or -1 where the type is hidden
    is_weighted: bool  # otherwise a weight is 1, or 0 in a lane that has no household
    prices: Prices
    base: Floats  # `base + slope @ x` gives the terms, as in `household_likelihood`
    slope: Floats
    terms: Floats
    shares: Floats
    score: Floats  # (parameter, lane)
    sums: Floats  # (parameter + 1, parameter, lane): the products of the scores, and then the scores
    work: Floats  # (row, lane)


def suits(prices: Prices, sample: Households) -> bool:
    is_modest = 10 * abs(prices.illness) + 5 * sum(map(abs, prices[2:])) < 200
    return is_modest and not prices.barrier and (sample.treated + sample.skipped).max() <= 2


def problem_of(sample: Households, kind: Ints, prices: Prices, base: Floats, slope: Floats) -> Problem:
    occasions, powers = (sample.treated + sample.skipped) * (sample.contract > 0), np.arange(3)[:, None]
    discount = np.where(sample.contract == _STANDARD, np.exp(-prices.retreatment), 1.0) ** powers
    rows = np.empty((_ROWS, len(kind)))
    rows[_U : _G + 1] = -prices.illness * np.diff(sample.population.faced, axis=0)
    rows[_SIGNAL], rows[_WEIGHT], rows[_HOLDS:_ABOVE] = sample.signal, sample.weights, sample.contract == powers
    rows[_TREATED] = sample.treated * (sample.contract > 0)
    rows[_ABOVE:_BELOW] = discount * (rows[_TREATED] == powers)
    rows[_BELOW:] = discount * [np.ones(len(kind)), occasions, occasions == 2]
    groups, kinds, _ = in_blocks(rows, kind, _ROWS, LANES)
    groups[:, _BELOW] = 1.0  # also in the lanes that have no household
    size = slope.shape[1]
    work = [zeros_in_lanes(*shape) for shape in [(size,), (size + 1, size), (_WORK,)]]
    terms, shares, is_weighted = np.zeros(len(base)), np.zeros((3, 2, 1 + size)), bool((sample.weights != 1).any())
    return Problem(padded(groups)[:, :, 0], kinds, is_weighted, prices, base, slope, terms, shares, *work)


@fused
def _value_contract(
    own: LaneArray, odds: Lanes, cost: float, m: float, delta: float, derivatives: bool | np.bool_, out: LaneArray
) -> None:
    """`odds` is e^z, `cost` is what is paid plus the idle shock, and `out` is the work from the contract's place on."""
    saved, gain, twice, treating = own[_U], own[_G], 1.0 + delta, odds / (1.0 + odds)
    later = log_quick(1.0 + odds) + (delta * saved - cost)
    if m != delta:
        later += (delta - m) * treating * gain
    out[_W] = saved + gain + twice * later
    if derivatives:
        out[_W_BY_M] = twice * (delta - m) * treating * (1.0 - treating) * gain * gain
        out[_W_BY_DELTA] = later + twice * (treating * gain + saved)


@fused
def _choices(own: LaneArray, prices: Prices, w: float, work: LaneArray) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """For one type: the chance of the household's choices, and the derivatives of its log in w, m and delta."""
    standard, commitment, odds = work[_STANDARD:], work[_COMMITMENT:], work[_ODDS]
    first = exp_quick(w * standard[_W] - prices.standard)
    second = exp_quick(w * commitment[_W] - prices.commitment)
    purchases = 1.0 + first + second
    bought = own[_HOLDS] + own[_HOLDS + _STANDARD] * first + own[_HOLDS + _COMMITMENT] * second
    above = own[_ABOVE] + odds * (own[_ABOVE + 1] + odds * own[_ABOVE + 2])
    below = own[_BELOW] + odds * (own[_BELOW + 1] + odds * own[_BELOW + 2])
    inverse = 1.0 / (purchases * below)
    # Each surprise is what was chosen less what was expected.
    of_first = own[_HOLDS + _STANDARD] - first * below * inverse
    of_second = own[_HOLDS + _COMMITMENT] - second * below * inverse
    of_treating = own[_TREATED] - odds * (own[_BELOW + 1] + 2.0 * odds * own[_BELOW + 2]) * purchases * inverse
    by_w = of_first * standard[_W] + of_second * commitment[_W] + of_treating * own[_G]
    by_m = w * (of_first * standard[_W_BY_M] + of_second * commitment[_W_BY_M])
    by_delta = w * (of_first * standard[_W_BY_DELTA] + of_second * commitment[_W_BY_DELTA])
    return bought * above * inverse, by_w, by_m, by_delta


@fused
def _add_scores(problem: Problem, k: int, hidden: bool, signal: Lanes, joint: Lanes, slopes: tuple[Lanes, ...]) -> None:
    """One type's, times its joint chance. `slopes` are those in w, m and delta."""
    score, own, slope = as_lanes(problem.score), problem.terms[4 * k :], problem.slope[4 * k :]
    for j in range(len(score)):
        w_by_x = own[DELTA] * slope[BETA, j] + own[BETA] * slope[DELTA, j]
        m_by_x = own[DELTA] * slope[BETA_TILDE, j] + own[BETA_TILDE] * slope[DELTA, j]
        total = w_by_x * slopes[0] + m_by_x * slopes[1] + slope[DELTA, j] * slopes[2]
        if hidden:
            without, with_signal = problem.shares[k, 0, 1 + j], problem.shares[k, 1, 1 + j]
            total += without + (with_signal - without) * signal
        score[j] += joint * total


@fused
def _add_products(problem: Problem, weight: Lanes, mixed: Lanes) -> None:
    score, sums, inverse = as_lanes(problem.score), as_lanes(problem.sums), 1.0 / mixed
    for j in range(len(score)):
        score[j] *= inverse
        sums[len(score), j] += weight * score[j]
        for k in range(j + 1):
            sums[j, k] += weight * score[j] * score[k]
    fill(problem.score, 0.0)


@fused
def _log_likelihood(problem: Problem, x: Floats, derivatives: bool | np.bool_) -> float:
    """(74). With `derivatives`, `sums` gets the scores and their products. Without, the compiler drops them all."""
    prices, terms, shares, groups = problem.prices, problem.terms, problem.shares, as_lanes(problem.groups)
    set_terms(problem.base, problem.slope, x, terms, shares)
    discount, work = exp_quick(-prices.retreatment), as_lanes(problem.work)
    work[_TOTAL], product = 0.0, 1.0
    for g in range(len(groups)):
        own, kind, work[_MIXED] = groups[g], problem.kinds[g], 1e-300
        first, last = (0, 3) if kind < 0 else (kind, kind + 1)
        odds_at = valued_m = valued_delta = np.nan  # types often share these, and then share the work
        for k in range(first, last):
            delta = terms[4 * k + DELTA]
            w, m = terms[4 * k + BETA] * delta, terms[4 * k + BETA_TILDE] * delta
            if m != valued_m or delta != valued_delta:
                if m != odds_at:
                    work[_ODDS] = exp_quick(m * own[_G])
                idle, paying = prices.idle_shock, prices.idle_shock + prices.retreatment
                _value_contract(own, discount * work[_ODDS], idle, m, delta, derivatives, work[_STANDARD:])
                _value_contract(own, work[_ODDS], paying, m, delta, derivatives, work[_COMMITMENT:])
                odds_at, valued_m, valued_delta = m, m, delta
            if w != odds_at:
                work[_ODDS], odds_at = exp_quick(w * own[_G]), w
            joint, by_w, by_m, by_delta = _choices(own, prices, w, work)
            if kind < 0:
                joint *= shares[k, 0, 0] * (1.0 - own[_SIGNAL]) + shares[k, 1, 0] * own[_SIGNAL]
            work[_MIXED] += joint
            if derivatives:
                _add_scores(problem, k, kind < 0, own[_SIGNAL], joint, (by_w, by_m, by_delta))
        if problem.is_weighted:
            work[_TOTAL] += own[_WEIGHT] * log_quick(work[_MIXED])
        else:
            product, log_of_rest = factored(product * (own[_WEIGHT] * work[_MIXED] + (1.0 - own[_WEIGHT])))
            work[_TOTAL] += log_of_rest
        if derivatives:
            _add_products(problem, own[_WEIGHT], work[_MIXED])
    work[_TOTAL] += log_quick(product)
    return across(problem.work[_TOTAL])


@kernel
def evaluate(problem: Problem, x: Floats, gradient: Floats, information: Floats) -> float:
    fill(problem.sums, 0.0)
    objective = _log_likelihood(problem, x, np.bool_(True))
    for j in range(len(x)):
        gradient[j] = across(problem.sums[len(x), j])
        for k in range(j + 1):
            information[j, k] = information[k, j] = across(problem.sums[j, k])
    return objective


@kernel
def fisher_scoring(problem: Problem, search: ascent.Search, starts: Floats) -> None:
    x, gradient = search.vectors[ascent.TRIAL], search.vectors[ascent.SCORE]
    for k in range(len(starts)):
        ascent.begin(search, starts[k])
        while ascent.advance(search, evaluate(problem, x, gradient, search.matrices[ascent.INFORMATION])):
            pass
        ascent.keep_best(search)


@kernel
def simplex_search(problem: Problem, simplex: nelder_mead.Simplex, scale: nelder_mead.Scale, x: Floats) -> None:
    going = True
    while going:
        nelder_mead.from_scale(flat(simplex.points[nelder_mead.TRIAL]), scale, x)
        going = nelder_mead.advance(simplex, -_log_likelihood(problem, x, np.bool_(False)))
