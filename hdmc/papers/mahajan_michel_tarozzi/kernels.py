"""The bednet model of Mahajan, Michel and Tarozzi (2020), Appendix G, for households with their own beliefs.

Malaria lowers utility but changes no price or risk, so the value of a state is -eta * malaria plus a
value of the contract held. That leaves three uses of the model step: retreatment under each contract
(the same choice in periods 2 and 3, as what follows is common to both actions), and the purchase.

Households come in blocks of BLOCK, as an array (block, row, household), which keeps the work in cache.
"""

import math
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints
from hdmc.kernels.jit import inner, kernel
from hdmc.kernels.linalg import copy, dot, fill
from hdmc.kernels.step import (
    BY_BETA_TILDE,
    BY_DELTA,
    BY_U,
    LOG_P,
    LOGSUMEXP,
    VALUE,
    P,
    Step,
    empty_step,
    long_run_value,
    observed_choice,
    softmax,
)

BLOCK = 64
#: The first row of: the risk of malaria with no net, an untreated net and a treated one; the contract, as three
#: indicators; the times that a net was and was not retreated, by contract; the signal; the weight.
RISK, BOUGHT, TREATED, SKIPPED, SIGNAL, WEIGHT, ROWS = 0, 3, 6, 8, 10, 11, 12
BETA, BETA_TILDE, DELTA, THETA = range(4)
GAMMA = 12
#: As a barrier, this makes the chance of retreating underflow to 0.
PROHIBITIVE = 1000.0


class Prices(NamedTuple):
    income: float
    illness: float
    standard: float
    commitment: float
    retreatment: float
    idle_shock: float  # the mean shock of a household with no net, in periods 2 and 3
    barrier: float = 0.0  # a further cost of retreating under the standard contract


class Work(NamedTuple):
    retreat: Step
    purchase: Step
    pair: Floats  # (u | ev, action, household) of a retreatment
    triple: Floats  # (u | ev, contract, household) of the purchase
    slopes: Floats  # (BETA | BETA_TILDE | DELTA | THETA, contract, household): the derivatives of its ev
    treat: Floats  # (contract - 1, household): the probability of retreating
    log_likelihood: Floats  # (type, household)
    local: Floats  # (type, BETA | BETA_TILDE | DELTA | THETA, household): scores in the type's own terms
    prior: Floats  # (type, household), in logs
    score: Floats  # (parameter + 1, household)
    sums: Floats  # (parameter + 1, parameter + 1, household)
    terms: Floats
    shares: Floats  # (type, signal, 1 + parameter): the share, then the derivatives of its log


def empty_work(size: int) -> Work:
    shapes = [(2, 2), (2, 3), (4, 3), (2,), (3,), (3, 4), (3,), (size + 1,), (size + 1, size + 1)]
    arrays = [*(np.zeros((*shape, BLOCK)) for shape in shapes), np.zeros(GAMMA + 2), np.zeros((3, 2, 1 + size))]
    return Work(empty_step(2, BLOCK), empty_step(3, BLOCK), *arrays)


def in_blocks(rows: Floats, kind: Ints, height: int = ROWS, width: int = BLOCK) -> tuple[Floats, Ints, Ints]:
    """Pack (row, household) into blocks of one type each. Also gives the blocks' types and each household's place."""
    sizes = np.bincount(kind + 1, minlength=4)
    blocks = -(-sizes // width)
    order = np.argsort(kind.astype(np.int8), kind="stable")
    gaps = width * (np.cumsum(blocks) - blocks) - (np.cumsum(sizes) - sizes)
    place = np.empty(len(kind), dtype=np.int64)
    place[order] = np.arange(len(kind)) + np.repeat(gaps, sizes)
    packed = np.zeros((blocks.sum(), height, width))
    packed[place // width, : len(rows), place % width] = rows.T
    return packed, np.repeat(np.arange(-1, 3), blocks), place


@inner
def _retreat(
    block: Floats,
    contract: int,
    prices: Prices,
    own: Floats,
    work: Work,
    total: Floats,
    by_weight: Floats,
    valued: bool | np.bool_,
) -> None:
    """Add the retreatment choices to the log-likelihood, and value the contract from period 2 on unless `valued`."""
    beta, beta_tilde, delta, level = own[BETA], own[BETA_TILDE], own[DELTA], prices.income + own[THETA]
    u, ev, step, n = work.pair[0], work.pair[1], work.retreat, block.shape[1]
    fill(u[0], level - (prices.retreatment if contract == 2 else 0.0))
    fill(u[1], level - prices.retreatment - (prices.barrier if contract == 1 else 0.0))
    for a in range(2):
        for i in range(n):
            ev[a, i] = -prices.illness * block[RISK + 1 + a, i]
    if valued:
        softmax(u, ev, beta * delta, step, step.each[LOGSUMEXP])
    else:
        long_run_value(u, ev, beta_tilde, delta, step)
        value, slopes, twice = work.triple[1, contract], work.slopes, 1.0 + delta
        for i in range(n):
            value[i] = ev[1, i] + twice * step.each[VALUE, i] + delta * delta * level
        for i in range(n):
            slopes[DELTA, contract, i] = step.each[VALUE, i] + twice * step.each[BY_DELTA, i] + 2.0 * delta * level
        for i in range(n):
            slopes[BETA_TILDE, contract, i] = twice * step.each[BY_BETA_TILDE, i]
        for i in range(n):
            slopes[THETA, contract, i] = twice * (step.action[BY_U, 0, i] + step.action[BY_U, 1, i]) + delta * delta
        observed_choice(u, ev, beta, beta_tilde, delta, step)
    treated, skipped, p = block[TREATED + contract - 1], block[SKIPPED + contract - 1], step.action[P]
    copy(work.treat[contract - 1], p[1])
    for i in range(n):
        total[i] += treated[i] * step.action[LOG_P, 1, i] + skipped[i] * step.action[LOG_P, 0, i]
    for i in range(n):
        by_weight[i] += (treated[i] * p[0, i] - skipped[i] * p[1, i]) * (ev[1, i] - ev[0, i])


@inner
def _one_type(
    block: Floats, prices: Prices, own: Floats, work: Work, total: Floats, local: Floats, valued: bool | np.bool_
) -> None:
    """The log-likelihood of a block's choices, (28), (29) and (32), and its scores, for one type.

    With `valued`, the work holds the contracts' values from a type with the same beta_tilde and delta.
    """
    beta, delta, level, n = own[BETA], own[DELTA], prices.income + own[THETA], block.shape[1]
    u, ev, step, by_weight = work.triple[0], work.triple[1], work.purchase, local[BETA]
    fill(total, 0.0)
    fill(local, 0.0)
    for contract in range(1, 3):
        _retreat(block, contract, prices, own, work, total, by_weight, valued)
        fill(u[contract], level - (prices.commitment if contract == 2 else prices.standard))
    fill(u[0], level)
    fill(work.slopes[THETA, 0], 1.0 + delta + delta * delta)
    for i in range(n):
        flow = level - prices.illness * block[RISK, i]
        ev[0, i] = (1.0 + delta + delta * delta) * flow + (1.0 + delta) * prices.idle_shock
        work.slopes[DELTA, 0, i] = (1.0 + 2.0 * delta) * flow + prices.idle_shock
    softmax(u, ev, beta * delta, step, step.each[LOGSUMEXP])
    surprise = step.each[VALUE]
    for a in range(3):
        for i in range(n):
            total[i] += block[BOUGHT + a, i] * step.action[LOG_P, a, i]
    for a in range(1, 3):  # relative to no net, so that income cancels first
        for i in range(n):
            surprise[i] = block[BOUGHT + a, i] - step.action[P, a, i]
            by_weight[i] += surprise[i] * (ev[a, i] - ev[0, i])
        for m in range(1, 4):
            for i in range(n):
                local[m, i] += beta * delta * surprise[i] * (work.slopes[m, a, i] - work.slopes[m, 0, i])
    for i in range(n):
        local[DELTA, i] += beta * by_weight[i]
        by_weight[i] *= delta


@kernel
def household_probabilities(blocks: Floats, kinds: Ints, prices: Prices, own: Floats, work: Work, out: Floats) -> None:
    """Fill (block, 5, household) with the chances of each contract, then of retreating under each of two."""
    for b in range(len(blocks)):
        _one_type(blocks[b], prices, own[kinds[b]], work, work.log_likelihood[0], work.local[0], np.bool_(False))
        for row in range(5):
            copy(out[b, row], work.purchase.action[P, row] if row < 3 else work.treat[row - 3])


@inner
def across(lanes: Floats) -> float:
    total = 0.0
    for value in lanes:
        total += value
    return total


@inner
def _same_values(own: Floats, other: Floats) -> bool:
    return own[BETA_TILDE] == other[BETA_TILDE] and own[DELTA] == other[DELTA]


@inner
def set_terms(base: Floats, slope: Floats, x: Floats, terms: Floats, shares: Floats) -> None:
    """The terms at x, and the Hardy-Weinberg shares (26) with the derivatives of their logs."""
    for m in range(len(terms)):
        terms[m] = base[m] + dot(slope[m], x)
    for signal in range(2):
        psi = 1.0 / (1.0 + math.exp(-terms[GAMMA] - signal * terms[GAMMA + 1]))
        for k in range(3):
            shares[k, signal, 0] = (psi * psi, 2.0 * psi * (1.0 - psi), (1.0 - psi) * (1.0 - psi))[k]
            for j in range(len(x)):
                shares[k, signal, 1 + j] = (2 - k - 2.0 * psi) * (slope[GAMMA, j] + signal * slope[GAMMA + 1, j])


@kernel
def household_likelihood(
    blocks: Floats,
    kinds: Ints,
    prices: Prices,
    base: Floats,
    slope: Floats,
    x: Floats,
    work: Work,
    gradient: Floats,
    information: Floats,
) -> float:
    """The log-likelihood (74), with the sum and the outer product of the households' scores.

    `kinds` has each block's type, or -1 where it is hidden. `base + slope @ x` gives the terms:
    BETA to THETA for each type, then gamma1 and gamma2.
    """
    set_terms(base, slope, x, work.terms, work.shares)
    size, n, prior = len(x), blocks.shape[2], work.shares
    score, mixed, sums = work.score, work.purchase, work.sums
    fill(sums, 0.0)
    for b in range(len(blocks)):
        block, kind = blocks[b], kinds[b]
        first, last = (0, 3) if kind < 0 else (kind, kind + 1)
        for k in range(first, last):
            own = work.terms[4 * k : 4 * k + 4]
            valued = k > first and _same_values(own, work.terms[4 * k - 4 : 4 * k])
            _one_type(block, prices, own, work, work.log_likelihood[k], work.local[k], valued)
            without, change = math.log(prior[k, 0, 0]), math.log(prior[k, 1, 0] / prior[k, 0, 0])
            for i in range(n):
                work.prior[k, i] = without + change * block[SIGNAL, i]
        fill(score, 0.0)
        if kind < 0:
            softmax(work.prior, work.log_likelihood, np.float64(1.0), mixed, score[size])
        else:
            fill(mixed.action[P, kind], 1.0)
            copy(score[size], work.log_likelihood[kind])
        for k in range(first, last):
            posterior = mixed.action[P, k]
            for j in range(size):
                for m in range(4):
                    rate = slope[4 * k + m, j]
                    for i in range(n if rate != 0.0 else 0):
                        score[j, i] += rate * posterior[i] * work.local[k, m, i]
                without, change = prior[k, 0, 1 + j], prior[k, 1, 1 + j] - prior[k, 0, 1 + j]
                for i in range(n if kind < 0 and (without != 0.0 or change != 0.0) else 0):
                    score[j, i] += posterior[i] * (without + change * block[SIGNAL, i])
        for j in range(size + 1):
            for i in range(n):
                sums[size, j, i] += block[WEIGHT, i] * score[j, i]
            for m in range(j + 1 if j < size else 0):
                for i in range(n):
                    sums[j, m, i] += block[WEIGHT, i] * score[j, i] * score[m, i]
    for j in range(size):
        gradient[j] = across(sums[size, j])
        for m in range(j + 1):
            information[j, m] = information[m, j] = across(sums[j, m])
    return across(sums[size, size])
