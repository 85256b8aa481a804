"""The normal shocks of some rows, given the outcomes that those rows show.

Before any outcome is seen, the shocks are `mean + loadings z`, with the mean 0 and z standard normal. An outcome that
is linear in them, y = m + b' shocks + sd * e, is then normal. With g = loadings' b,

    residual = y - m - b' mean,    variance = g'g + sd^2

Given y the shocks have the same form again (Potter's square-root update), so the same fixed draws of z serve:

    mean     += loadings g * residual / variance
    loadings -= loadings g g' / (variance + sd * sqrt(variance))

This holds at sd = 0 too. An outcome that is not linear in the shocks weights the draws instead.

A censored outcome is known only to lie beyond its limit. It gives the chance of that tail in place of a density, and
the shocks are then conditioned on each of a few *nodes* in the tail, over which the likelihood is averaged.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hdmc.arrays import Floats
from hdmc.model.derivatives import Dual
from hdmc.model.description import Description
from hdmc.model.grid import Positions
from hdmc.model.outcomes import OutcomeEquation
from hdmc.model.terms import Setting

NODES_IN_A_TAIL = 9


def log_normal_density(residual: Any, variance: Any) -> Dual:
    return Dual.of(-0.5 * (residual * residual / variance + np.log(variance) + math.log(2 * math.pi)))


def log_normal_tail(distance: Any) -> Dual:
    """The log of the chance that a standard normal is above `distance`."""
    from scipy.special import log_ndtr  # slow to import

    z = Dual.of(distance)
    value = log_ndtr(-z.value)
    return z.through(value, -np.exp(log_normal_density(z.value, 1.0).value - value))


def _with_log_tail(log_tail: Dual) -> Dual:
    """The inverse of `log_normal_tail`."""
    from scipy.special import ndtri_exp

    z = -ndtri_exp(log_tail.value)
    return log_tail.through(z, -np.exp(log_tail.value - log_normal_density(z, 1.0).value))


def nodes_in_tails(model: Description, sides: Mapping[int, int]) -> Iterator[tuple[float, dict[int, float]]]:
    """Each one's weight, and by outcome the log of the share of its tail that lies beyond the node.

    They are Gauss and Hermite's, as normal scores. An outcome that tells nothing of the shocks needs none.
    """
    telling = [j for j in sides if (form := model.outcome_equations[j].linear_form) and form[1]]
    scores, weights = np.polynomial.hermite_e.hermegauss(NODES_IN_A_TAIL) if telling else (np.zeros(1), np.ones(1))
    for picked in itertools.product(range(len(scores)), repeat=len(telling)):
        shares = {j: float(log_normal_tail(-scores[k]).value) for j, k in zip(telling, picked, strict=True)}
        yield math.prod(weights[k] / weights.sum() for k in picked), shares


class GivenOutcomes:
    """Every number is a `Dual`, by row or the same for all."""

    def __init__(
        self,
        model: Description,
        setting: Setting,
        cells: Positions,
        seen: Mapping[int, Floats],
        sides: Mapping[int, int],
        node: Mapping[int, float],
    ) -> None:
        """By the outcomes' positions: `seen` has the values of some, and `sides` has 1 for those of them that are only
        known to be above that value, or -1 for below. `node` is one of `nodes_in_tails`."""
        self.setting, self.cells = setting, cells
        self.loadings = model.shocks.loadings(setting) if model.shocks else {}
        self.mean: dict[str, Any] = {}
        self.surprises: list[tuple[Dual, Dual]] = []  # each exact linear outcome's residual and variance
        self.log_tails: list[Dual] = []  # of each censored linear outcome
        self.curved: list[tuple[OutcomeEquation, Floats, int]] = []
        for j in sorted(seen, key=lambda j: j in sides):
            if (equation := model.outcome_equations[j]).linear_form:
                self._condition_on(equation, seen[j], sides.get(j, 0), node.get(j))
            else:
                self.curved.append((equation, seen[j], sides.get(j, 0)))

    def error_sd(self, equation: OutcomeEquation, cells: Positions) -> Dual:
        """NaN where it is negative, so that a search steps back."""
        sd = self.setting.at(equation.sd, cells)
        return sd * np.where(sd.value < 0, np.nan, 1.0) if (sd.value < 0).any() else sd

    def _condition_on(self, equation: OutcomeEquation, values: Floats, side: int, log_share: float | None) -> None:
        assert equation.linear_form
        (steady, terms), sd = equation.linear_form, self.error_sd(equation, self.cells)
        residual, g = values - self.setting.at(steady, self.cells), dict[int, Any]()
        for written, shock in terms:
            b = self.setting.at(written, self.cells)
            if shock in self.mean:
                residual = residual - b * self.mean[shock]
            for j, loading in self.loadings[shock].items():
                g[j] = g.get(j, 0.0) + b * loading
        variance = sum(each * each for each in g.values()) + sd * sd
        if side:
            self.log_tails.append(log_normal_tail(side * residual / np.sqrt(variance)))
            if log_share is None:
                return
            residual = side * np.sqrt(variance) * _with_log_tail(self.log_tails[-1] + log_share)
        else:
            self.surprises.append((Dual.of(residual), Dual.of(variance)))
        gain, shrinking = residual / variance, 1.0 / (variance + sd * np.sqrt(variance))
        for shock, row in self.loadings.items():
            if shared := [row[j] * g[j] for j in row if j in g]:
                covariance = sum(shared)
                self.mean[shock] = self.mean.get(shock, 0.0) + covariance * gain
                row |= {j: row.get(j, 0.0) - covariance * shrinking * each for j, each in g.items()}

    @property
    def log_density(self) -> Dual:
        """Of the linear outcomes."""
        return Dual.of(sum(log_normal_density(*each) for each in self.surprises) + sum(self.log_tails))
