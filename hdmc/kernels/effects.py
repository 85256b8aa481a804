"""A whole search for the highest likelihood of a small model at a given value of an effect.

It is the compiled form of `fitting/functions.py` and `effects/exact.py`, for one type and a finite horizon.
"""

from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats
from hdmc.kernels.ascent import INFORMATION, SCORE, TRIAL, Search, advance, begin, keep_best
from hdmc.kernels.counts import Likelihood, evaluate_finite
from hdmc.kernels.jit import inner, kernel
from hdmc.kernels.linalg import add_multiple, dot, fill
from hdmc.kernels.population import Enjoyed, Lives, add_finite_welfare, add_totals
from hdmc.kernels.solver import Form, Solution, solve_finite
from hdmc.kernels.tape import Tape, write_tangents


class Ratio(NamedTuple):
    """(above @ totals) / (below @ totals + constant)."""

    above: Floats
    below: Floats
    constant: float
    is_welfare: bool


class Side(NamedTuple):
    """The baseline or the counterfactual. Its parameters are `offset + matrix @ x`."""

    form: Form
    tape: Tape
    out: Solution
    lives: Lives
    enjoyed: Enjoyed
    measures: Floats
    offset: Floats
    matrix: Floats
    ratio: Ratio
    # The rest is working space.
    parameters: Floats
    totals: Floats  # (total, layer), with welfare last
    by_period: Floats  # a view of the others, as (period, measure, layer)


@inner
def _level(side: Side, x: Floats, sign: float, slopes: Floats) -> float:
    """Its gradient, times the sign, is added to `slopes`."""
    own, totals, ratio = side.parameters, side.totals, side.ratio
    for j in range(len(own)):
        own[j] = side.offset[j] + dot(side.matrix[j], x)
    if not write_tangents(side.tape, own) or not solve_finite(side.form, own, side.out, np.bool_(True)):
        return np.nan
    fill(totals, 0.0)
    if ratio.is_welfare:
        add_finite_welfare(side.lives, side.enjoyed, own, totals[-1])
    else:
        add_totals(side.lives, side.measures, side.by_period)
    amount, mass = 0.0, ratio.constant
    for k in range(len(totals)):
        amount += ratio.above[k] * totals[k, 0]
        mass += ratio.below[k] * totals[k, 0]
    for j in range(len(own)):
        slope = 0.0
        for k in range(len(totals)):
            slope += (ratio.above[k] - amount / mass * ratio.below[k]) * totals[k, 1 + j]
        add_multiple(slopes, sign * slope / mass, side.matrix[j])
    return amount / mass


@kernel
def penalised_scoring(
    likelihood: Likelihood,
    sides: tuple[Side, Side],
    value: float,
    slack: float,
    slopes: Floats,
    search: Search,
    starts: Floats,
) -> None:
    """Of L(x) - ((effect(x) - value) / slack)^2 / 2. `slopes` is working space."""
    x, gradient, information = search.vectors[TRIAL], search.vectors[SCORE], search.matrices[INFORMATION]
    for k in range(len(starts)):
        begin(search, starts[k])
        going = True
        while going:
            height, gap = evaluate_finite(likelihood, x, gradient, information), -value
            fill(slopes, 0.0)
            for side in range(2):
                gap += (2 * side - 1) * _level(sides[side], x, (2 * side - 1) / slack, slopes)
            add_multiple(gradient, -gap / slack, slopes)
            for j in range(len(x)):
                add_multiple(information[j], slopes[j], slopes)
            going = advance(search, height - (gap / slack) ** 2 / 2 if np.isfinite(height + gap) else -np.inf)
        keep_best(search)
