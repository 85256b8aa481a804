"""The two-step pseudo-likelihood of Fang and Wang (2015), Section 4.

For given discount factors, (21) and (24) turn first-step log odds D into utilities u. The exclusion restriction
projects them, the model is solved at the projection, and (27) scores the result. With no solution the objective is
-inf; with several, the one with the highest pseudo-likelihood counts.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from hdmc.arrays import Floats, Values
from hdmc.errors import EstimationError
from hdmc.estimators.base import Fit, Fitter, register_estimator
from hdmc.estimators.frequencies import frequencies, logit, logit_information
from hdmc.estimators.testing import Testing
from hdmc.inference.information import invert
from hdmc.inference.ratio import chi_squared_tail, ratio_p_value
from hdmc.kernels import ascent, solver
from hdmc.model.base import Model
from hdmc.model.likelihood import Notes
from hdmc.model.markov.likelihoods import CountLikelihood, TypeSolver
from hdmc.model.markov.model import MarkovModel
from hdmc.papers.fang_wang import kernels
from hdmc.samples.base import Counts, Sample
from hdmc.search.space import spread_points
from hdmc.settings import Remark, Whole

MOST_CELLS = 500
#: Other roots of (25) are sought from this many values of V, at the estimate.
_PROBES = 3


class _Pseudo(CountLikelihood):
    """(27). Free names that are not the model's stand for changes in the log odds, one for each cell."""

    def __init__(self, model: MarkovModel, free: Sequence[str], fixed: Values, basis: Floats) -> None:
        super().__init__(model, free, {**fixed, **dict.fromkeys(model.regressors, 0.0)})
        self.solvers.append(TypeSolver(model, model.types[0], self, 1, 0))
        self.restricted, self.inverse = self.solvers
        self.inverse.out.flags[solver.INVERT] = 1
        slopes, factors = np.zeros(self.inverse.form.du.shape), sum(name in model.names for name in free)
        if len(free) > factors:
            slopes[1:, :, factors:] = np.eye(len(basis)).reshape(slopes[1:, :, factors:].shape)
        self.restriction = kernels.Restriction(slopes, basis, np.zeros((basis.shape[1], 1 + len(free))))

    def take(self, sample: Sample, odds: Floats) -> Notes:
        self.inverse.form.u[:] = odds
        return self.load(sample)

    def _arguments(
        self,
    ) -> tuple[solver.Form, solver.Solution, solver.Form, solver.Solution, kernels.Restriction, Floats]:
        return (
            self.inverse.form,
            self.inverse.out,
            self.restricted.form,
            self.restricted.out,
            self.restriction,
            self.counts,
        )

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        return kernels.pseudo_likelihood(*self._arguments(), x, gradient, information)

    def run(self, search: ascent.Search, starts: Floats) -> None:
        kernels.maximise_pseudo(*self._arguments(), search, starts)

    def from_root(self, x: Floats, v: Floats) -> tuple[float, Floats, Floats]:
        """As `at`, with the root of (25) that Newton's method reaches from V."""
        self.inverse.out.v[solver.V], self.inverse.out.flags[[solver.WARM, solver.REUSE]] = v, 1
        try:
            return self.at(x)
        finally:
            self.inverse.out.flags[solver.REUSE] = 0


class _PmlFitter:
    def __init__(self, options: "Pml", model: MarkovModel) -> None:
        self.options, self.model = options, model
        self.space = options.space(model, [name for name in options.free(model) if name not in model.regressors])
        regressors = np.column_stack([each[1:].ravel() for each in model.regressors.values()])
        span = regressors
        if options.restriction == "average":  # (26): over the states that share their regressors
            action = np.repeat(np.arange(len(model.actions) - 1), model.states.size)
            group = np.unique(np.column_stack((action, regressors)), axis=0, return_inverse=True)[1].ravel()
            span = np.eye(group.max() + 1)[group]
        left, values, _ = np.linalg.svd(span, full_matrices=False)
        self.basis = np.ascontiguousarray(left[:, values > 1e-10 * values[0]])
        self.to_parameters = np.linalg.pinv(regressors)
        self.pseudo = _Pseudo(model, self.space.free, self.space.fixed, self.basis)
        self.wide = _Pseudo(
            model, [*self.space.free, *(f"odds {k}" for k in range(len(span)))], self.space.fixed, self.basis
        )
        columns = [model.states.column(variable.name) for variable in model.states.variables]
        scaled = [(column - column.mean()) / (column.std() or 1.0) for column in columns]
        terms = itertools.combinations_with_replacement([np.ones(model.states.size), *scaled], options.degree)
        self.design = np.column_stack([np.prod(term, axis=0) for term in terms])
        self.probes = 20 * (spread_points(_PROBES, model.states.size) - 0.5)
        self.nulls = {}
        for test in options.tests:
            if test != "overidentification":
                null, restricted, weights, on_boundary = options.null(test, model)
                self.nulls[test] = _PmlFitter(null, restricted), weights, on_boundary  # type: ignore[arg-type]

    def maximum(self, sample: Counts) -> tuple[Floats, float, bool, Notes]:
        counts, pseudo = sample.choices[0], self.pseudo
        self.p, notes = (
            logit(counts, self.design) if self.options.first_step == "logit" else frequencies(counts, sample.n)
        )
        self.odds = np.log(self.p / self.p[0])
        notes |= pseudo.take(sample, self.odds)
        x, _, converged = self.space.best(pseudo.fisher_scoring) if self.space.free else (np.zeros(0), 0.0, True)
        objective = pseudo.at(x)[0]
        self.root = pseudo.inverse.out.v[solver.V].copy()
        for probe in self.probes:
            value, v = pseudo.from_root(x, probe)[0], pseudo.inverse.out.v[solver.V]
            if np.isfinite(value) and abs(v - self.root).max() > 1e-5 * (1 + abs(v).max()):
                notes["estimates at which (25) has several roots"] = 1
                if value > objective:
                    objective, self.root, converged = value, v.copy(), False
        if not np.isfinite(objective):
            raise EstimationError("(21) and (24) have no solution at the estimate")
        return x, objective, converged, notes

    def __call__(self, sample: Sample) -> Fit:
        assert isinstance(sample, Counts)
        x, objective, converged, notes = self.maximum(sample)
        size, wide = len(x), self.wide
        wide.take(sample, self.odds)
        information = wide.from_root(np.append(x, np.zeros(len(self.basis))), self.root)[2]
        u, du = wide.inverse.out.u[1:].ravel(), wide.inverse.form.du[1:].reshape(len(self.basis), -1)
        names = [*self.space.free, *self.model.regressors]
        estimates = dict(zip(names, np.append(x, self.to_parameters @ u).tolist(), strict=True))
        fit = Fit(estimates, {}, objective, converged, self.space.at_bound(x), notes)
        if self.options.se in ("none", "bootstrap") and not self.options.tests:
            return fit
        # Each count moves the factors through the score, and through the first step. Both are per standard deviation.
        by_odds, inverse = self._first_step_influence(sample.choices[0]), invert(information[:size, :size])
        score = wide.restricted.out.score[0, :, :, :size].reshape(-1, size).T * np.sqrt(sample.choices.ravel())
        by_factors = inverse.covariance @ (score - information[:size, size:] @ by_odds)
        by_utilities = self.to_parameters @ (du[:, :size] @ by_factors + du[:, size:] @ by_odds)
        errors = np.linalg.norm(np.vstack((by_factors, by_utilities)), axis=1)
        errors[:size][~inverse.identified] = np.nan
        fit.se = dict(zip(names, errors.tolist(), strict=True)) if self.options.se != "none" else {}
        for test in self.options.tests:
            if test == "overidentification":
                p = self._overidentification(u, du[:, :size], du[:, size:] @ by_odds)
            else:  # a pseudo-likelihood ratio is chi-squared only after scaling by the ratio of the two variances
                null, weights, on_boundary = self.nulls[test]
                contrast = np.array([weights.get(name, 0.0) for name in self.space.free])
                naive, true = contrast @ inverse.covariance @ contrast, np.sum((contrast @ by_factors) ** 2)
                p = ratio_p_value(
                    2 * (objective - null.maximum(sample)[1]) * (naive / true if true else 1), 1, on_boundary
                )
            fit.estimates |= self.options.verdict(test, p)
        return fit

    def _first_step_influence(self, counts: Floats) -> Floats:
        """(log odds, cell): the derivative in each count, times the count's square root."""
        actions, states = counts.shape
        if self.options.first_step == "frequency":
            each = np.diag(1 / np.sqrt(np.maximum(counts, 0.5).ravel()))
            return each[states:] - np.tile(each[:states], (actions - 1, 1))
        surprise = (np.eye(actions)[1:, :, None] - self.p[1:, None]) * np.sqrt(counts)
        scores = np.einsum("abs,si->aibs", surprise, self.design).reshape(-1, counts.size)
        inverse = np.linalg.pinv(logit_information(self.design, self.p, counts.sum(axis=0)))
        return np.kron(np.eye(actions - 1), self.design) @ inverse @ scores

    def _overidentification(self, u: Floats, by_factors: Floats, noise: Floats) -> float:
        """Remark 9, as a Wald test: is u in the span of the restriction, after the best move of the factors?"""
        moving = by_factors[:, np.linalg.norm(by_factors, axis=0) > 1e-10]  # beta_tilde at 1 moves nothing
        left = np.linalg.svd(np.column_stack((self.basis, moving)))[0][:, self.basis.shape[1] + moving.shape[1] :]
        solution, _, rank, _ = np.linalg.lstsq(left.T @ noise, left.T @ u, rcond=1e-9) if left.size else (0, 0, 0, 0)
        return chi_squared_tail(float(np.sum(solution**2)), int(rank)) if rank else np.nan


@register_estimator
class Pml(Testing):
    """Fang and Wang's two-step pseudo-likelihood, (27)."""

    name = "pml"
    needs = ("markov", "stationary", "one-type", "normalised")
    own_errors = ("delta",)

    first_step: Literal["frequency", "logit"] = "frequency"
    degree: Whole = Field(2, ge=1, le=6)  # of the logit's polynomial in the state's variables
    restriction: Literal["linear", "average"] = "linear"

    def review(self, model: Model) -> Iterator[Remark]:
        assert isinstance(model, MarkovModel)
        yield from super().review(model)
        for option in ("fixed", "bounds"):
            for name in set(getattr(self, option)) & set(model.regressors):
                yield Remark((option, name), "pml solves for the utilities, so it cannot restrict one; use mle")
        if model.free_rows:
            yield Remark(("beliefs",), "pml cannot estimate beliefs; use 'rational', or mle")
        if not model.regressors or not set(self.free(model)) - set(model.regressors):
            yield Remark((), "pml needs a utility parameter and a free discount factor; use mle or npl")
        if model.states.size * (len(model.actions) - 1) > MOST_CELLS:
            yield Remark((), f"pml takes at most {MOST_CELLS} log odds; use mle")
        if "overidentification" in self.tests and self.first_step == "logit":
            yield Remark(("tests",), "the overidentification test needs 'first_step: frequency'")

    def prepare(self, model: Model) -> Fitter:
        assert isinstance(model, MarkovModel)
        return _PmlFitter(self, model)
