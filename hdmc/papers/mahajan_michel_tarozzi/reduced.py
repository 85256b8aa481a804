"""The bednet likelihood in closed form, and the searches on it. It is several times as fast as `kernels.py`, which has
the model, and which serves where the amounts of money are so large that a probability could underflow.

In differences from the first action, income and theta cancel. With U the cost of malaria that an untreated net saves,
G what treating it saves besides, w = beta * delta and m = beta_tilde * delta, a contract is worth

    W = U + G + (1 + delta) (log(1 + e^z) + (delta - m) G / (1 + e^-z) - paid - idle shock + delta U),  z = m G - price

over no net. The purchase has the index w W less its price, and a retreatment w G less its own.

A block is one vector, with BLOCK numbers to a row, so that the compiler sees that the rows do not overlap.
"""

from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints
from hdmc.kernels import ascent, nelder_mead
from hdmc.kernels.elementary import exp_quick, log_quick
from hdmc.kernels.jit import inlined, inner, kernel
from hdmc.kernels.linalg import fill
from hdmc.papers.mahajan_michel_tarozzi import kernels
from hdmc.papers.mahajan_michel_tarozzi.kernels import BETA, BETA_TILDE, BLOCK, DELTA, Prices, set_terms

#: Where the rows of a block begin.
_U, _G, _STANDARD, _COMMITMENT, _TREATED, _SKIPPED, _SIGNAL, _WEIGHT = range(0, 8 * BLOCK, BLOCK)
#: And those of the working space. A contract has W and its derivatives in m and delta; the second's follow the first's.
_W, _W_BY_M, _W_BY_DELTA, _NEXT_CONTRACT = range(0, 4 * BLOCK, BLOCK)
_ODDS, _JOINT, _MIXED, _TOTAL, _BY_W, _BY_M, _BY_DELTA, _WORK = range(6 * BLOCK, 14 * BLOCK, BLOCK)


class Problem(NamedTuple):
    blocks: Floats
    kinds: Ints  # of each block, or -1 where the type is hidden
    prices: Prices
    base: Floats  # `base + slope @ x` gives the terms, as in `household_likelihood`
    slope: Floats
    terms: Floats
    shares: Floats
    work: Floats
    score: Floats  # (parameter, household)
    sums: Floats  # (parameter + 1, parameter, household)


def suits(prices: Prices) -> bool:
    return not prices.barrier and 10 * abs(prices.illness) + 5 * sum(map(abs, prices[2:])) < 200


def problem_of(blocks: Floats, kinds: Ints, prices: Prices, base: Floats, slope: Floats) -> Problem:
    """From the blocks of `kernels.py`."""
    rows, size = blocks.swapaxes(0, 1), slope.shape[1]
    saved = -prices.illness * np.diff(rows[kernels.RISK : kernels.RISK + 3], axis=0)
    counts = [rows[first] + rows[first + 1] for first in (kernels.TREATED, kernels.SKIPPED)]
    own = [*saved, *rows[kernels.BOUGHT + 1 : kernels.BOUGHT + 3], *counts, rows[kernels.SIGNAL], rows[kernels.WEIGHT]]
    shapes = [(len(base),), (3, 2, 1 + size), (_WORK,), (size, BLOCK), (size + 1, size, BLOCK)]
    return Problem(np.hstack(own), kinds, prices, base, slope, *map(np.zeros, shapes))


@inner
def _set_odds(block: Floats, weight: float, work: Floats) -> None:
    for i in range(BLOCK):
        work[_ODDS + i] = exp_quick(weight * block[_G + i])


@inner
def _value_contracts(
    block: Floats, prices: Prices, m: float, delta: float, work: Floats, derivatives: bool | np.bool_
) -> None:
    """The odds are those at m."""
    twice, discount = 1.0 + delta, exp_quick(-prices.retreatment)
    for row in (0, _NEXT_CONTRACT):
        factor, paid = (1.0, prices.retreatment) if row else (discount, 0.0)
        own = work[row:]
        for i in range(BLOCK):
            own[_W + i] = 1.0 + factor * work[_ODDS + i]
        for i in range(BLOCK):
            saved, gain, skipping = block[_U + i], block[_G + i], 1.0 / own[_W + i]
            expected = (1.0 - skipping) * gain
            later = log_quick(own[_W + i]) + (delta - m) * expected - (paid + prices.idle_shock) + delta * saved
            own[_W + i] = saved + gain + twice * later
            if derivatives:
                own[_W_BY_M + i] = twice * (delta - m) * expected * skipping * gain
                own[_W_BY_DELTA + i] = later + twice * (expected + saved)


@inlined
def _power(base: float, times: float) -> float:
    return base * base if times > 1.5 else base if times > 0.5 else 1.0


@inner
def _add_type(block: Floats, prices: Prices, w: float, low: float, high: float, work: Floats) -> None:
    """The joint chance of a type and of each household's choices. The odds are those at w.

    `low` and `high` are the type's shares without and with the signal. The purchase's odds are left in _BY_M and
    _BY_DELTA, for `_own_scores`.
    """
    discount = exp_quick(-prices.retreatment)
    for i in range(BLOCK):
        work[_BY_M + i] = exp_quick(w * work[_W + i] - prices.standard)
        work[_BY_DELTA + i] = exp_quick(w * work[_NEXT_CONTRACT + _W + i] - prices.commitment)
    for i in range(BLOCK):
        standard, commitment = work[_BY_M + i], work[_BY_DELTA + i]
        odds = work[_ODDS + i] * (discount if block[_STANDARD + i] > 0.5 else 1.0)
        bought = standard if block[_STANDARD + i] > 0.5 else commitment if block[_COMMITMENT + i] > 0.5 else 1.0
        chosen = (high if block[_SIGNAL + i] > 0.5 else low) * bought * _power(odds, block[_TREATED + i])
        total = (1.0 + standard + commitment) * _power(1.0 + odds, block[_TREATED + i] + block[_SKIPPED + i])
        work[_JOINT + i] = chosen / total
        work[_MIXED + i] += work[_JOINT + i]


@inner
def _own_scores(block: Floats, prices: Prices, w: float, work: Floats) -> None:
    """After `_add_type`: the derivatives of the type's own log-likelihood in w, m and delta."""
    discount = exp_quick(-prices.retreatment)
    for i in range(BLOCK):
        standard, commitment = work[_BY_M + i], work[_BY_DELTA + i]
        odds = work[_ODDS + i] * (discount if block[_STANDARD + i] > 0.5 else 1.0)
        purchases, retreatments = 1.0 + standard + commitment, 1.0 + odds
        inverse = 1.0 / (purchases * retreatments)
        first = block[_STANDARD + i] - standard * retreatments * inverse
        second = block[_COMMITMENT + i] - commitment * retreatments * inverse
        treated = (block[_TREATED + i] - block[_SKIPPED + i] * odds) * purchases * inverse
        work[_BY_W + i] = first * work[_W + i] + second * work[_NEXT_CONTRACT + _W + i] + treated * block[_G + i]
        work[_BY_M + i] = w * (first * work[_W_BY_M + i] + second * work[_NEXT_CONTRACT + _W_BY_M + i])
        work[_BY_DELTA + i] = w * (first * work[_W_BY_DELTA + i] + second * work[_NEXT_CONTRACT + _W_BY_DELTA + i])


@inner
def _add_scores(
    block: Floats, own: Floats, slope: Floats, shares: Floats, hidden: float, work: Floats, score: Floats
) -> None:
    """One type's, times its joint chance. `own`, `slope` and `shares` are the type's."""
    for j in range(len(score)):
        by_delta, row = slope[DELTA, j], score[j]
        by_w = own[DELTA] * slope[BETA, j] + own[BETA] * by_delta
        by_m = own[DELTA] * slope[BETA_TILDE, j] + own[BETA_TILDE] * by_delta
        without, change = hidden * shares[0, 1 + j], hidden * (shares[1, 1 + j] - shares[0, 1 + j])
        if by_w != 0.0 or by_m != 0.0 or by_delta != 0.0:
            for i in range(BLOCK):
                total = by_w * work[_BY_W + i] + by_m * work[_BY_M + i] + by_delta * work[_BY_DELTA + i]
                row[i] += work[_JOINT + i] * total
        if without != 0.0 or change != 0.0:
            for i in range(BLOCK):
                row[i] += work[_JOINT + i] * (without + change * block[_SIGNAL + i])


@inner
def _add_products(block: Floats, work: Floats, score: Floats, sums: Floats) -> None:
    for i in range(BLOCK):
        work[_JOINT + i] = 1.0 / work[_MIXED + i]
    for j in range(len(score)):
        row, total = score[j], sums[len(score), j]
        for i in range(BLOCK):
            row[i] *= work[_JOINT + i]
            work[_BY_W + i] = block[_WEIGHT + i] * row[i]
        for i in range(BLOCK):
            total[i] += work[_BY_W + i]
        for k in range(j + 1):
            other, product = score[k], sums[j, k]
            for i in range(BLOCK):
                product[i] += work[_BY_W + i] * other[i]


@inner
def _log_likelihood(problem: Problem, x: Floats, derivatives: bool | np.bool_) -> float:
    """(74). With `derivatives`, `sums` gets the scores and their products, lane by lane."""
    prices, terms, shares, work = problem.prices, problem.terms, problem.shares, problem.work
    set_terms(problem.base, problem.slope, x, terms, shares)
    for k in range(3):
        for signal in range(2):
            shares[k, signal, 0] = np.exp(shares[k, signal, 0])
    fill(work[_TOTAL : _TOTAL + BLOCK], 0.0)
    for b in range(len(problem.blocks)):
        block, kind = problem.blocks[b], problem.kinds[b]
        first, last = (0, 3) if kind < 0 else (kind, kind + 1)
        fill(work[_MIXED : _MIXED + BLOCK], 1e-300)
        odds_at = valued_m = valued_delta = np.nan
        for k in range(first, last):
            own = terms[4 * k : 4 * k + 4]
            w, m, delta = own[BETA] * own[DELTA], own[BETA_TILDE] * own[DELTA], own[DELTA]
            if m != valued_m or delta != valued_delta:
                _set_odds(block, m, work)
                _value_contracts(block, prices, m, delta, work, derivatives)
                odds_at, valued_m, valued_delta = m, m, delta
            if w != odds_at:
                _set_odds(block, w, work)
                odds_at = w
            low, high = (shares[k, 0, 0], shares[k, 1, 0]) if kind < 0 else (1.0, 1.0)
            _add_type(block, prices, w, low, high, work)
            if derivatives:
                _own_scores(block, prices, w, work)
                slope, hidden = problem.slope[4 * k : 4 * k + 4], 1.0 if kind < 0 else 0.0
                _add_scores(block, own, slope, shares[k], hidden, work, problem.score)
        for i in range(BLOCK):
            work[_TOTAL + i] += block[_WEIGHT + i] * log_quick(work[_MIXED + i])
        if derivatives:
            _add_products(block, work, problem.score, problem.sums)
            fill(problem.score, 0.0)
    return kernels.across(work[_TOTAL : _TOTAL + BLOCK])


@kernel
def evaluate(problem: Problem, x: Floats, gradient: Floats, information: Floats) -> float:
    fill(problem.sums, 0.0)
    objective = _log_likelihood(problem, x, np.bool_(True))
    for j in range(len(x)):
        gradient[j] = kernels.across(problem.sums[len(x), j])
        for k in range(j + 1):
            information[j, k] = information[k, j] = kernels.across(problem.sums[j, k])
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
        nelder_mead.from_scale(simplex.points[nelder_mead.TRIAL], scale, x)
        going = nelder_mead.advance(simplex, -_log_likelihood(problem, x, np.bool_(False)))
