"""Maximum likelihood, run to convergence or by a capped Nelder-Mead search."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field

from hdmc.errors import EstimationError
from hdmc.estimators.base import Fitter, register_estimator
from hdmc.estimators.likelihood_fitter import LikelihoodFitter
from hdmc.estimators.testing import Testing
from hdmc.kernels import nelder_mead
from hdmc.model.base import Model
from hdmc.search.space import Summit
from hdmc.settings import Number, Remark


class _NelderMeadFitter(LikelihoodFitter):
    def search(self) -> Summit:
        assert isinstance(self.options, Mle)
        lower, upper, ends = self.space.lower, self.space.upper, []
        boxed = np.isfinite(upper - lower)
        for start in self.space.starts[: self.options.starts or 1]:
            point, x = start.copy(), np.zeros(len(start))
            share = ((start[boxed] - lower[boxed]) / (upper - lower)[boxed]).clip(1e-6, 1 - 1e-6)
            point[boxed] = np.log(share / (1 - share))
            simplex = nelder_mead.first_simplex(
                point, self.options.max_evaluations or 200 * len(x), self.options.tolerance
            )
            self.likelihood.simplex_search(simplex, lower, upper)
            nelder_mead.from_logits(simplex.points[0], lower, upper, x)
            ends.append(Summit(x, -float(simplex.values[0]), bool(simplex.numbers[nelder_mead.CONVERGED])))
        best = max(ends, key=lambda end: end[1])
        if not np.isfinite(best[1]):
            raise EstimationError("the model has no solution near the start")
        return best


@register_estimator
class Mle(Testing):
    """Full-solution maximum likelihood, for every model."""

    name = "mle"
    own_errors = ("information", "opg", "sandwich")

    method: Literal["scoring", "nelder-mead"] = "scoring"
    tolerance: Number = Field(1e-10, gt=0)  # of Nelder-Mead, in the parameters and in the objective

    @property
    def chaotic(self) -> bool:
        return self.method == "nelder-mead"

    def limits(self, model: Model, name: str) -> tuple[float, float]:
        low, high = super().limits(model, name)
        plain_logit = self.chaotic and name not in self.bounds and model.parameters[model.names.index(name)].factor
        return (0.0 if plain_logit else low), high

    def review(self, model: Model) -> Iterator[Remark]:
        yield from super().review(model)
        if self.chaotic:
            one_sided = any(np.isfinite(self.limits(model, name)).sum() == 1 for name in self.free(model))
            if one_sided or self.ordered or any(len(group) > 1 for group in model.simplexes):
                yield Remark(("method",), "nelder-mead keeps only two-sided bounds on single parameters; use 'scoring'")

    def assumptions(self, model: Model) -> list[str]:
        cap = self.max_evaluations or 200 * len(self.free(model))
        notes = [f"Nelder-Mead, stopped at {cap} evaluations"] if self.chaotic else []
        return notes + super().assumptions(model)

    def prepare(self, model: Model) -> Fitter:
        return (_NelderMeadFitter if self.chaotic else LikelihoodFitter)(self, model)
