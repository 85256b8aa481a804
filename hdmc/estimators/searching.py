"""The choice of search: Fisher scoring to convergence, or Nelder-Mead with a cap, as papers have used it."""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field

from hdmc.arrays import Floats
from hdmc.errors import EstimationError
from hdmc.estimators.likelihood_estimator import LikelihoodEstimator
from hdmc.estimators.likelihood_fitter import LikelihoodFitter
from hdmc.kernels import nelder_mead
from hdmc.model.base import Model
from hdmc.search.scales import Transform, scale_of, to_scale
from hdmc.search.space import LocalMaximum
from hdmc.settings import Number, Remark


class SearchingFitter(LikelihoodFitter):
    options: "Searching"

    @cached_property
    def scale(self) -> nelder_mead.Scale:
        return scale_of(self.space, self.options.transform)

    def first_point(self, start: Floats) -> Floats:
        """Log odds that are 0 but for rounding are made 0. Otherwise their step of 5% would be no step."""
        point = to_scale(start, self.scale)
        return np.where((abs(point) < 1e-12) & (point != start), 0.0, point)

    def run_simplex(self, simplex: nelder_mead.Simplex) -> None:
        self.likelihood.simplex_search(simplex, self.scale)

    def _simplex_from(self, start: Floats) -> LocalMaximum:
        options = self.options
        tolerances = options.tolerance, options.step_tolerance or options.tolerance
        simplex = nelder_mead.first_simplex(
            options.start_times * self.first_point(start), options.cap(len(start)), *tolerances
        )
        self.run_simplex(simplex)
        (vertex, loss, converged), x = simplex.best, np.zeros(len(start))
        nelder_mead.from_scale(vertex, self.scale, x)
        return LocalMaximum(x, -loss, converged)

    def search_from(self, x: Floats) -> LocalMaximum:
        return super().search_from(x) if self.options.method == "scoring" else self._simplex_from(x)

    def search(self) -> LocalMaximum:
        options = self.options
        if options.method == "scoring":
            return super().search()
        starts = self.starts()
        ends = map(self._simplex_from, starts[: options.starts or (len(starts) if options.random_starts else 1)])
        best = max(ends, key=lambda end: end.objective)
        if not np.isfinite(best.objective):
            raise EstimationError("the model has no solution near the start")
        return best


class Searching(LikelihoodEstimator):
    method: Literal["scoring", "nelder-mead"] = "scoring"
    #: The rest are Nelder-Mead's. It stops when its vertices are this close in the objective and in every coordinate.
    tolerance: Number = Field(1e-10, gt=0)
    step_tolerance: Number | None = Field(None, gt=0)  # in the coordinates, if it is another
    transform: Transform = "logit"  # of a parameter with bounds
    start_times: Number = 1.0  # multiplies each start, in those coordinates

    @property
    def chaotic(self) -> bool:
        return self.method == "nelder-mead"

    def cap(self, parameters: int) -> int:
        return self.max_evaluations or 200 * parameters

    def limits(self, model: Model, name: str) -> tuple[float, float]:
        low, high = super().limits(model, name)
        plain_logit = (
            self.chaotic
            and self.transform != "none"
            and name not in self.bounds
            and model.parameters[model.names.index(name)].factor
        )
        return (0.0 if plain_logit else low), high

    def review(self, model: Model) -> Iterator[Remark]:
        yield from super().review(model)
        if not self.chaotic:
            if self.start_times != 1:
                yield Remark(("start_times",), "this option is of 'method: nelder-mead'; add that, or remove it")
            return
        one_sided = any(np.isfinite(self.limits(model, name)).sum() == 1 for name in self.free(model))
        in_simplex = any(name in self.bounds for group in model.simplexes if len(group) > 1 for name in group)
        if (one_sided and self.transform != "none") or in_simplex or self.ordered:
            yield Remark(("method",), "nelder-mead keeps only two-sided bounds on single parameters; use 'scoring'")

    def assumptions(self, model: Model) -> list[str]:
        notes = [f"Nelder-Mead, stopped at {self.cap(len(self.free(model)))} evaluations"] if self.chaotic else []
        if self.start_times != 1:
            notes.append(f"the start times {self.start_times:g}, in the search's coordinates")
        return notes + super().assumptions(model)
