"""The likelihood of counts by period, action and state, and its searches for a finite horizon."""

from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats
from hdmc.kernels.ascent import INFORMATION, SCORE, TRIAL, Search, advance, begin, keep_best
from hdmc.kernels.averaging import average_choices
from hdmc.kernels.jit import inner, kernel
from hdmc.kernels.linalg import add_multiple, fill
from hdmc.kernels.solver import Form, Solution, solve_finite
from hdmc.kernels.tape import Tape, write_tangents


class Likelihood(NamedTuple):
    """Of one sample, with a finite horizon."""

    form: Form
    tape: Tape
    counts: Floats
    out: Solution


@inner
def log_likelihood(counts: Floats, log_p: Floats, first: int) -> float:
    periods, actions, states = counts.shape
    total = 0.0
    for t in range(first, periods):
        for a in range(actions):
            for s in range(states):
                total += counts[t, a, s] * log_p[t, a, s]
    return total


@kernel
def accumulate(counts: Floats, out: Solution, first: int, gradient: Floats, information: Floats) -> float:
    """sum n log P, its gradient, and the information sum_s n_s sum_a P_a score_a score_a' given the states visited."""
    periods, actions, states, size = out.score.shape
    fill(gradient, 0.0)
    fill(information, 0.0)
    for t in range(first, periods):
        for s in range(states):
            visits = 0.0
            for a in range(actions):
                visits += counts[t, a, s]
                add_multiple(gradient, counts[t, a, s], out.score[t, a, s])
            if visits == 0.0:
                continue
            rare = 0 if out.p[t, 0, s] < out.p[t, 1, s] else 1
            for a in range(rare if actions == 2 else 0, rare + 1 if actions == 2 else actions):
                # With two actions the scores are parallel, and one outer product serves both.
                weight = visits * out.p[t, a, s] / (out.p[t, 1 - a, s] if actions == 2 else 1.0)
                score = out.score[t, a, s]
                for i in range(size):
                    add_multiple(information[i], weight * score[i], score)
    return log_likelihood(counts, out.log_p, first)


@inner
def evaluate_finite(likelihood: Likelihood, x: Floats, gradient: Floats, information: Floats) -> float:
    form, tape, counts, out = likelihood
    if not write_tangents(tape, x) or not solve_finite(form, x, out, np.bool_(True)):
        return -np.inf
    average_choices(form.draws, form.first, out.p, out.log_p, out.score, out.dev)
    return accumulate(counts, out, form.first, gradient, information)


@kernel
def fisher_scoring_finite(likelihood: Likelihood, search: Search, starts: Floats) -> None:
    x, gradient, information = search.vectors[TRIAL], search.vectors[SCORE], search.matrices[INFORMATION]
    for k in range(len(starts)):
        begin(search, starts[k])
        while advance(search, evaluate_finite(likelihood, x, gradient, information)):
            pass
        keep_best(search)
