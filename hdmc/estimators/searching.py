"""The choice of search: Fisher scoring to convergence, or Nelder-Mead with a cap, as papers have used it."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field

from hdmc.arrays import Floats
from hdmc.errors import EstimationError
from hdmc.estimators.likelihood_estimator import LikelihoodEstimator
from hdmc.estimators.likelihood_fitter import LikelihoodFitter
from hdmc.kernels import nelder_mead, simplexes
from hdmc.likelihood.choices import CompiledChoiceLikelihood
from hdmc.model.base import Model
from hdmc.samples.base import Sample
from hdmc.search.scales import Transform, scale_of, to_scale
from hdmc.search.space import LocalMaximum
from hdmc.settings import Number, Remark


class SearchingFitter(LikelihoodFitter):
    options: "Searching"

    def __init__(self, options: "Searching", model: Model) -> None:
        super().__init__(options, model)
        #: By a sample's identity: the sample, so that no other can take that identity, and its finished searches.
        self._ahead: dict[int, tuple[Sample, list[nelder_mead.Simplex]]] = {}

    @property
    def searches_ahead(self) -> bool:
        """May it gain by `search_ahead`?"""
        return self.options.chaotic and bool(self.space.free) and isinstance(self.likelihood, CompiledChoiceLikelihood)

    @cached_property
    def scale(self) -> nelder_mead.Scale:
        return scale_of(self.space, self.options.transform)

    def first_point(self, start: Floats) -> Floats:
        """Log odds that are 0 but for rounding are made 0. Otherwise their step of 5% would be no step."""
        point = to_scale(start, self.scale)
        return np.where((abs(point) < 1e-12) & (point != start), 0.0, point)

    def simplex_objective(self) -> simplexes.Objective | None:
        """The loaded sample's, if searches on it can run side by side with others."""
        return self.likelihood.simplex_objective() if isinstance(self.likelihood, CompiledChoiceLikelihood) else None

    def run_simplex(self, simplex: nelder_mead.Simplex) -> None:
        """Where they cannot."""
        self.likelihood.simplex_search(simplex, self.scale)

    def _first_simplex(self, start: Floats) -> nelder_mead.Simplex:
        options = self.options
        tolerances = options.tolerance, options.step_tolerance or options.tolerance
        point = options.start_times * self.first_point(start)
        return nelder_mead.first_simplex(point, options.cap(len(start)), *tolerances)

    @cached_property
    def _usual_simplexes(self) -> list[nelder_mead.Simplex]:
        return [self._first_simplex(start) for start in self.space.starts[: self.options.starts or 1]]

    def _first_simplexes(self) -> list[nelder_mead.Simplex]:
        if self.options.random_starts:
            return [self._first_simplex(start) for start in self.starts()[: self.options.starts]]
        return [simplex.copy() for simplex in self._usual_simplexes]

    def _run(self, searches: list[nelder_mead.Simplex]) -> list[nelder_mead.Simplex]:
        if objective := self.simplex_objective():
            simplexes.search_together([objective] * len(searches), searches, self.scale)
        else:
            for simplex in searches:
                self.run_simplex(simplex)
        return searches

    def _best_end(self, searches: list[nelder_mead.Simplex]) -> LocalMaximum:
        vertex, loss, converged = min((simplex.best for simplex in searches), key=lambda end: end[1])
        x = np.zeros(len(vertex))
        nelder_mead.from_scale(vertex, self.scale, x)
        return LocalMaximum(x, -loss, converged)

    def search_ahead(self, samples: Sequence[Sample]) -> None:
        """Run the searches of some samples side by side, and keep their ends until each sample is fitted."""
        self._ahead, objectives, searches = {}, [], []
        for sample in samples:
            try:
                self.load(sample)
            except EstimationError:  # its own fit will say so
                continue
            if not (objective := self.simplex_objective()):
                return
            own = self._first_simplexes()
            objectives += [objective] * len(own)
            searches.append((sample, own))
        simplexes.search_together(objectives, [simplex for _, own in searches for simplex in own], self.scale)
        self._ahead = {id(sample): (sample, own) for sample, own in searches}

    def search_from(self, x: Floats) -> LocalMaximum:
        if self.options.method == "scoring":
            return super().search_from(x)
        return self._best_end(self._run([self._first_simplex(x)]))

    def search(self) -> LocalMaximum:
        if self.options.method == "scoring":
            return super().search()
        _, ended = self._ahead.pop(id(self.sample), (None, None))
        best = self._best_end(ended or self._run(self._first_simplexes()))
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
