"""Maximum likelihood, run to convergence or by a capped Nelder-Mead search."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field

from hdmc.arrays import Floats
from hdmc.errors import EstimationError
from hdmc.estimators.base import Fit, Fitter, register_estimator
from hdmc.estimators.testing import Test, Testing
from hdmc.inference.information import derived_sd, invert
from hdmc.inference.ratio import chi_squared_tail, ratio_p_value
from hdmc.kernels import nelder_mead
from hdmc.model.base import Model
from hdmc.samples.base import Counts, Sample
from hdmc.settings import Number, Remark


class LikelihoodFitter:
    """Search, label, and add standard errors and tests."""

    def __init__(self, options: Testing, model: Model) -> None:
        self.options, self.model, self.space = options, model, options.space(model)
        self.likelihood = model.likelihood(self.space.free, self.space.fixed)
        self.labels_types, self.nulls = "hidden-types" in model.features, {}
        for test in options.tests:
            if test != "overidentification":
                null, restricted, weights, on_boundary = options.null(test, model)
                self.nulls[test] = type(self)(null, restricted), weights, on_boundary

    def search(self, sample: Sample) -> tuple[Floats, float, bool]:
        return self.space.best(self.likelihood.fisher_scoring)

    def maximum(self, sample: Sample) -> float:
        self.likelihood.load(sample)
        return self.search(sample)[1] if self.space.free else self.likelihood.at(np.zeros(0))[0]

    def __call__(self, sample: Sample) -> Fit:
        model, space = self.model, self.space
        notes = self.likelihood.load(sample)
        x, objective, converged = self.search(sample)
        values = space.values(x)
        if self.labels_types:
            values = dict(model.fitted(sample).relabel(values, space.fixed))
            x = np.array([values[name] for name in space.free])
        derived = model.derived(values, sample)
        fit = Fit(
            {name: values[name] for name in space.free} | derived, {}, objective, converged, space.at_bound(x), notes
        )
        if self.options.se not in ("none", "bootstrap"):
            self._add_errors(fit, x, sample)
        for test in self.options.tests:
            fit.estimates |= self.options.verdict(test, self._p_value(test, sample, objective))
        return fit

    def _add_errors(self, fit: Fit, x: Floats, sample: Sample) -> None:
        se, likelihood, free = self.options.se, self.likelihood, self.space.free
        inverse = invert(likelihood.outer_product(x, False) if se == "opg" else likelihood.at(x)[2])
        if se == "sandwich":
            bread = invert(likelihood.curvature(x, self.space.lower, self.space.upper))
            inverse = bread._replace(covariance=bread.covariance @ likelihood.outer_product(x, True) @ bread.covariance)
        errors = inverse.sd().tolist()
        if len(fit.estimates) > len(free):
            errors += derived_sd(lambda v: self.model.derived(v, sample), self.space.values(x), free, inverse).tolist()
        fit.se = dict(zip(fit.estimates, errors, strict=True))
        if len(inverse.flat):
            fit.notes["flat directions at the estimate"] = len(inverse.flat)

    def _p_value(self, test: Test, sample: Sample, objective: float) -> float:
        if test in self.nulls:
            null, weights, on_boundary = self.nulls[test]
            return ratio_p_value(
                2 * (objective - null.maximum(sample)), 1 if test == "naivety" else len(weights), on_boundary
            )
        assert isinstance(sample, Counts)  # against free choice probabilities in every period and state
        visits = sample.choices.sum(axis=1, keepdims=True)
        seen = sample.choices > 0
        saturated = sample.choices[seen] @ np.log((sample.choices / np.maximum(visits, 1e-300))[seen])
        degrees = np.count_nonzero(visits) * (sample.choices.shape[1] - 1) - len(self.space.free)
        return chi_squared_tail(2 * (saturated - objective), int(degrees)) if degrees > 0 else np.nan


class _NelderMeadFitter(LikelihoodFitter):
    def search(self, sample: Sample) -> tuple[Floats, float, bool]:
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
            ends.append((x, -float(simplex.values[0]), bool(simplex.numbers[nelder_mead.CONVERGED])))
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
