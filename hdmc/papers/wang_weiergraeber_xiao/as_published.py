"""The likelihood search of the authors' code, with the two details of its arithmetic that steer it.

A discount factor is exp(z) / (1 + exp(z)), which is NaN once exp overflows, past z = 709.78. In Table 10 the search
drives z there and stalls. The log-likelihood is summed individual by individual, and at a tolerance of 1e-10 the
rounding error of that sum decides some of the simplex's moves.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from hdmc.arrays import Floats, Ints
from hdmc.discrete.model import DiscreteModel
from hdmc.errors import InputError
from hdmc.estimators.base import register_estimator
from hdmc.estimators.mle import Mle
from hdmc.fitting.objective import CompiledSimplex
from hdmc.fitting.space import Space
from hdmc.kernels import nelder_mead
from hdmc.kernels.jit import kernel
from hdmc.kernels.linalg import copy, fill, flat
from hdmc.kernels.solver import Form, Solution, solve_finite
from hdmc.likelihood.choices import CompiledChoiceObjective
from hdmc.likelihood.solving import DiscreteLikelihood
from hdmc.model.base import Model
from hdmc.model.likelihood import SampleObjective
from hdmc.model.needs import LOGIT_NEEDS, Need
from hdmc.papers.wang_weiergraeber_xiao.summation import Individuals, sum_in_order
from hdmc.samples.base import Sample
from hdmc.simulating.summaries import cells_of, used_rows

#: Past this many individuals, or without a panel, the log-likelihood is summed over counts.
MOST_SUMMED = 1_000_000


@kernel
def _search(
    form: Form,
    out: Solution,
    simplex: nelder_mead.Simplex,
    scale: nelder_mead.Scale,
    x: Floats,
    histories: Ints,
    weights: Floats,
    individuals: Individuals,
    log_p: Floats,
    sums: Floats,
) -> None:
    """`histories` (period, history) are positions in `log_p`, which gets the solution's and then has a 0."""
    point, going = flat(simplex.points[nelder_mead.TRIAL]), True
    while going:
        for j in range(len(x)):
            width = scale.upper[j] - scale.lower[j]
            x[j] = (
                scale.lower[j] + width * (np.exp(point[j]) / (1.0 + np.exp(point[j]))) if width < np.inf else point[j]
            )
        total = np.nan
        if solve_finite(form, x, out, np.bool_(False)):
            copy(log_p[:-1], flat(out.log_p))
            fill(sums, 0.0)
            for cells in histories:
                for h in range(len(sums)):
                    sums[h] += weights[h] * log_p[cells[h]]
            total = sum_in_order(sums, individuals)
        going = nelder_mead.advance(simplex, -total)


class _SummedInOrder(CompiledChoiceObjective):
    def _terms(self) -> tuple[Ints, Ints, Floats]:
        """The cells (history, period), or -1; each individual's history; and each history's weight."""
        sample = self.counts
        if sample.n > MOST_SUMMED or not sample.has_panel or self.model.weighted or sample.counted is not None:
            cells = np.flatnonzero(sample.choices)
            return cells[:, None], np.arange(len(cells)), sample.choices.ravel()[cells]
        panel = sample.panel
        used = used_rows(self.model, panel)
        table = np.full((panel.individuals, len(sample.choices)), -1)
        table[panel.id[used], panel.period[used]] = cells_of(self.model, panel, used)
        code, per_period = np.zeros(len(table), int), sample.choices[0].size
        for column in table.T:  # number the distinct histories so far
            longer = code * (per_period + 1) + np.where(column < 0, per_period, column % per_period)
            code = (np.cumsum(np.bincount(longer) > 0) - 1)[longer]
        histories = np.empty((code.max() + 1, table.shape[1]), int)
        histories[code] = table
        return histories, code, np.ones(len(histories))

    def in_lanes(self) -> None:
        return None

    def compiled_simplex(self) -> CompiledSimplex:
        only, (histories, order, weights) = self.solver(), self._terms()
        log_p, x, sums = np.zeros(only.out.log_p.size + 1), np.zeros(len(self.free)), np.zeros(len(histories))
        places = np.ascontiguousarray(histories.T % len(log_p), np.uint32)
        terms = places, weights, Individuals.of(order, len(histories)), log_p, sums
        return lambda simplex, scale: _search(only.form, only.out, simplex, scale, x, *terms)


@register_estimator
class AsPublished(Mle):
    """mle by Nelder-Mead with the arithmetic of Wang et al.'s code: its overflow, and its order of summation."""

    name = "wwx-simplex"
    needs = (
        Need.FEW_STATES,
        Need.TIME_INVARIANT,
        Need.STATES_ALONE,
        *LOGIT_NEEDS,
        Need.FINITE,
        Need.ONE_TYPE,
        Need.CORRECT_BELIEFS,
    )

    method: Literal["scoring", "nelder-mead"] = "nelder-mead"
    transform: Literal["logit"] = "logit"

    def assumptions(self, model: Model) -> list[str]:
        return [*super().assumptions(model), "the authors' transform and order of summation"]

    def objectives(self, model: Model, space: Space) -> Callable[[Sample], SampleObjective]:
        """The arithmetic is that of the compiled loops, whatever the model's size."""
        assert isinstance(model, DiscreteModel)
        if not all(each.linear for each in (model.utility, model.terminal, *model.believed[0].formulas) if each):
            raise InputError("wwx-simplex needs utilities that are linear in their parameters; use mle")
        return DiscreteLikelihood(model, space.free, space.fixed, _SummedInOrder).bind
