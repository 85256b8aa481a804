"""The normal shocks of some rows, given the outcomes that those rows show.

Before any outcome is seen, the shocks are `mean + loadings z`, with the mean 0 and z standard normal. An outcome that
is linear in them, y = m + b' shocks + sd * e, is then normal. With g = loadings' b,

    residual = y - m - b' mean,    variance = g'g + sd^2

Given y the shocks have the same form again (Potter's square-root update), so the same fixed draws of z serve:

    mean     += loadings g * residual / variance
    loadings -= loadings g g' / (variance + sd * sqrt(variance))

This holds at sd = 0 too. An outcome that is not linear in the shocks weights the draws instead.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hdmc.arrays import Floats
from hdmc.model.derivatives import Dual
from hdmc.model.description import Description
from hdmc.model.grid import Positions
from hdmc.model.outcomes import OutcomeEquation
from hdmc.model.terms import Setting


def log_normal_density(residual: Any, variance: Any) -> Dual:
    return Dual.of(-0.5 * (residual * residual / variance + np.log(variance) + math.log(2 * math.pi)))


class GivenOutcomes:
    """Every number is a `Dual`, by row or the same for all."""

    def __init__(self, model: Description, setting: Setting, cells: Positions, seen: Mapping[int, Floats]) -> None:
        """`seen` has the values of some of the outcomes, by their positions."""
        self.setting, self.cells = setting, cells
        self.loadings = model.shocks.loadings(setting) if model.shocks else {}
        self.mean: dict[str, Any] = {}
        self.surprises: list[tuple[Dual, Dual]] = []  # each linear outcome's residual and variance
        self.curved: list[tuple[OutcomeEquation, Floats]] = []
        for j, values in seen.items():
            if (equation := model.outcome_equations[j]).linear_form:
                self._condition_on(equation, values)
            else:
                self.curved.append((equation, values))

    def error_sd(self, equation: OutcomeEquation, cells: Positions) -> Dual:
        """NaN where it is negative, so that a search steps back."""
        sd = self.setting.at(equation.sd, cells)
        return sd * np.where(sd.value < 0, np.nan, 1.0) if (sd.value < 0).any() else sd

    def _condition_on(self, equation: OutcomeEquation, values: Floats) -> None:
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
        return Dual.of(sum(log_normal_density(*each) for each in self.surprises))
