"""The bednet log-likelihood with no derivatives, and Nelder-Mead on it.

`kernels.py` has the model. Here it is written in differences from the first action, where income and theta cancel, and
probabilities are multiplied so that a household needs one logarithm. That makes it several times as fast.
"""

import math

from hdmc.arrays import Floats, Ints
from hdmc.kernels import nelder_mead
from hdmc.kernels.elementary import exp_negative, log_positive
from hdmc.kernels.jit import inlined, inner, kernel
from hdmc.kernels.linalg import dot, fill
from hdmc.papers.mahajan_michel_tarozzi.kernels import (
    BETA,
    BETA_TILDE,
    BOUGHT,
    DELTA,
    GAMMA,
    RISK,
    SIGNAL,
    SKIPPED,
    TREATED,
    WEIGHT,
    Prices,
)

#: The rows of the working space: the values of the two contracts over no net, then three for one type or all.
_STANDARD, _COMMITMENT, _CHANCE, _MIXED, _TOTAL, WORK_ROWS = range(6)


@inner
def _contract_values(block: Floats, prices: Prices, beta_tilde: float, delta: float, work: Floats) -> None:
    twice = 1.0 + delta
    for row in range(2):
        price, paid = (prices.retreatment, 0.0) if row == _STANDARD else (0.0, prices.retreatment)
        for i in range(block.shape[1]):
            gain = prices.illness * (block[RISK + 1, i] - block[RISK + 2, i])
            index = beta_tilde * delta * gain - price
            odds = exp_negative(-abs(index))
            expected = (1.0 if index > 0.0 else odds) / (1.0 + odds)
            surplus = (index if index > 0.0 else 0.0) + log_positive(1.0 + odds)
            later = surplus + (1.0 - beta_tilde) * delta * expected * gain - paid - prices.idle_shock
            untreated = prices.illness * (block[RISK, i] - block[RISK + 1, i])
            work[row, i] = untreated + gain + twice * (later + delta * untreated)


@inlined
def _power(base: float, times: float) -> float:
    return base * base if times > 1.5 else base if times > 0.5 else 1.0


@inner
def _chance(block: Floats, prices: Prices, weight: float, work: Floats) -> None:
    """Of each household's choices, for a type that weighs the future by beta * delta."""
    for i in range(block.shape[1]):
        standard = weight * work[_STANDARD, i] - prices.standard
        commitment = weight * work[_COMMITMENT, i] - prices.commitment
        top = standard if standard > commitment else commitment
        top = top if top > 0.0 else 0.0
        none, standard, commitment = exp_negative(-top), exp_negative(standard - top), exp_negative(commitment - top)
        bought = block[BOUGHT, i] * none + block[BOUGHT + 1, i] * standard + block[BOUGHT + 2, i] * commitment
        work[_CHANCE, i] = bought / (none + standard + commitment)
    for i in range(block.shape[1]):
        gain = prices.illness * (block[RISK + 1, i] - block[RISK + 2, i])
        index = weight * gain - block[BOUGHT + 1, i] * prices.retreatment
        odds = exp_negative(-abs(index))
        likelier = 1.0 / (1.0 + odds)
        treat, skip = (likelier, odds * likelier) if index > 0.0 else (odds * likelier, likelier)
        treated, skipped = block[TREATED, i] + block[TREATED + 1, i], block[SKIPPED, i] + block[SKIPPED + 1, i]
        work[_CHANCE, i] *= _power(treat, treated) * _power(skip, skipped)


@kernel
def household_value(blocks: Floats, kinds: Ints, prices: Prices, terms: Floats, work: Floats) -> float:
    """(74), at the terms of `household_likelihood`. A household's probability counts as at least 1e-300."""
    without = 1.0 / (1.0 + math.exp(-terms[GAMMA]))
    with_signal = 1.0 / (1.0 + math.exp(-terms[GAMMA] - terms[GAMMA + 1]))
    fill(work[_TOTAL], 0.0)
    for b in range(len(blocks)):
        block, kind = blocks[b], kinds[b]
        first, last = (0, 3) if kind < 0 else (kind, kind + 1)
        fill(work[_MIXED], 1e-300)
        for k in range(first, last):
            beta_tilde, delta = terms[4 * k + BETA_TILDE], terms[4 * k + DELTA]
            if k == first or beta_tilde != terms[4 * k - 4 + BETA_TILDE] or delta != terms[4 * k - 4 + DELTA]:
                _contract_values(block, prices, beta_tilde, delta, work)
            _chance(block, prices, terms[4 * k + BETA] * delta, work)
            low = high = 1.0
            if kind < 0:
                ways = 2.0 if k == 1 else 1.0
                low = ways * _power(without, 2.0 - k) * _power(1.0 - without, 1.0 * k)
                high = ways * _power(with_signal, 2.0 - k) * _power(1.0 - with_signal, 1.0 * k)
            for i in range(block.shape[1]):
                work[_MIXED, i] += (high if block[SIGNAL, i] > 0.5 else low) * work[_CHANCE, i]
        for i in range(block.shape[1]):
            work[_TOTAL, i] += block[WEIGHT, i] * log_positive(work[_MIXED, i])
    total = 0.0
    for each in work[_TOTAL]:
        total += each
    return total


@kernel
def household_simplex(
    blocks: Floats,
    kinds: Ints,
    prices: Prices,
    base: Floats,
    slope: Floats,
    simplex: nelder_mead.Simplex,
    scale: nelder_mead.Scale,
    x: Floats,
    terms: Floats,
    work: Floats,
) -> None:
    going = True
    while going:
        nelder_mead.from_scale(simplex.points[nelder_mead.TRIAL], scale, x)
        for m in range(len(terms)):
            terms[m] = base[m] + dot(slope[m], x)
        going = nelder_mead.advance(simplex, -household_value(blocks, kinds, prices, terms, work))
