"""The two-step pseudo-likelihood of Fang and Wang (2015), Section 4.

For given discount factors, (21) and (24) turn first-step log odds D into utilities u. The exclusion restriction
projects them, the model is solved at the projection, and (27) scores the result. With no solution the objective is
-inf; with several, the one with the highest pseudo-likelihood counts.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from hdmc.arrays import Floats
from hdmc.errors import EstimationError
from hdmc.estimators.base import Fit, Fitter, register_estimator
from hdmc.estimators.frequencies import frequencies, logit, logit_information
from hdmc.estimators.likelihood_fitter import LikelihoodFitter, Request
from hdmc.estimators.testing import Test
from hdmc.estimators.two_steps import TwoSteps, structured
from hdmc.inference.information import Inverse, invert
from hdmc.inference.maxima import Maxima
from hdmc.inference.overidentification import LEAST_VARIANCE, Adequacy
from hdmc.inference.profile import Curve
from hdmc.inference.ratio import chi_squared_tail
from hdmc.inference.sets import Pieces
from hdmc.kernels import solver
from hdmc.model.base import Model
from hdmc.model.discrete import DiscreteModel
from hdmc.model.likelihood import Likelihood, Notes
from hdmc.model.markov.model import MarkovModel
from hdmc.model.structured.model import StructuredModel
from hdmc.papers.fang_wang.large import LargePseudo
from hdmc.papers.fang_wang.pseudo import Pseudo, WithUtilities
from hdmc.samples.base import Counts, Sample
from hdmc.search.conditional import Coordinate
from hdmc.search.space import Space, Summit, spread_points
from hdmc.settings import Remark

#: The compiled loops take at most so many log odds.
MOST_CELLS = 500
#: Other roots of (25) are sought from this many values of V, at the estimate.
_PROBES = 3


class _Influence(NamedTuple):
    """How each independent source of error, at one standard deviation, moves the results: (result, source)."""

    naive: Inverse  # of the pseudo-likelihood's information in the factors
    u: Floats  # the unrestricted utilities
    u_by_factors: Floats  # (utility, factor)
    u_noise: Floats  # at fixed factors
    factors: Floats
    utilities: Floats  # the parameters


def _at_least(influence: Floats, covariance: Floats) -> Floats:
    """The influence (parameter, source), magnified in each direction where its variance is below the covariance's."""
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(values.clip(min=0))
    left, sizes, right = np.linalg.svd(np.linalg.pinv(root) @ influence, full_matrices=False)
    return influence + root @ (left * (1 - sizes).clip(min=0)) @ right


class _PmlFitter(LikelihoodFitter):
    options: "Pml"
    model: MarkovModel
    #: The pseudo-likelihood is the likelihood along a path, so its curvature is at least the profile's, and the
    #: variance that it implies at most the information bound. An estimate of the true one that is smaller is noise.
    least_inflation = 1.0

    def problem(self) -> tuple[Space, Likelihood]:
        options, model = self.options, self.model
        space = options.space(model, [name for name in options.free(model) if name not in model.regressors])
        regressors = np.column_stack([each[1:].ravel() for each in model.regressors.values()])
        span = regressors
        if options.restriction == "average":  # (26): over the states that share their regressors
            action = np.repeat(np.arange(len(model.actions) - 1), model.states.size)
            group = np.unique(np.column_stack((action, regressors)), axis=0, return_inverse=True)[1].ravel()
            span = np.eye(group.max() + 1)[group]
        left, values, _ = np.linalg.svd(span, full_matrices=False)
        self.basis = np.ascontiguousarray(left[:, values > 1e-10 * values[0]])
        self.to_parameters = np.linalg.pinv(regressors)
        self.pseudo = Pseudo(model, space.free, space.fixed, self.basis)
        self.wide = Pseudo(model, [*space.free, *(f"odds {k}" for k in range(len(span)))], space.fixed, self.basis)
        columns = [model.states.column(variable.name) for variable in model.states.variables]
        scaled = [(column - column.mean()) / (column.std() or 1.0) for column in columns]
        terms = itertools.combinations_with_replacement([np.ones(model.states.size), *scaled], options.degree)
        self.design = np.column_stack([np.prod(term, axis=0) for term in terms])
        self.probes = 20 * (spread_points(_PROBES, model.states.size) - 0.5)
        return space, self.pseudo

    def load(self, sample: Sample) -> Notes:
        assert isinstance(sample, Counts)
        counts, by_logit = sample.choices[0], self.options.first_step == "logit"
        self.p, notes = logit(counts, self.design) if by_logit else frequencies(counts, sample.n)
        self.odds = np.log(self.p / self.p[0])
        return notes | self.pseudo.take(sample, self.odds)

    def maximise(self, sample: Sample, thorough: bool = False) -> None:
        super().maximise(sample, thorough)
        self._choose_root()

    def _choose_root(self) -> None:
        pseudo, (x, _, converged) = self.pseudo, self.estimate
        objective = pseudo.at(x)[0]
        self.root = pseudo.inverse.out.v[solver.V].copy()
        for probe in self.probes:
            value, v = pseudo.from_root(x, probe)[0], pseudo.inverse.out.v[solver.V]
            if np.isfinite(value) and abs(v - self.root).max() > 1e-5 * (1 + abs(v).max()):
                self.notes["estimates at which (25) has several roots"] = 1
                if value > objective:
                    objective, self.root, converged = value, v.copy(), False
        if not np.isfinite(objective):
            raise EstimationError("(21) and (24) have no solution at the estimate")
        self.estimate = Summit(x, objective, converged)
        self._influence: _Influence | None = None

    @property
    def influence(self) -> _Influence:
        """Each count moves the factors through the score and through the first step, and so do the transitions."""
        if self._influence:
            return self._influence
        x, wide = self.estimate.x, self.wide
        wide.take(self.sample, self.odds)
        size, counts = len(x), wide.counts[0]
        information = wide.from_root(np.append(x, np.zeros(len(self.basis))), self.root)[2]
        u, du = wide.inverse.out.u[1:].flatten(), wide.inverse.form.du[1:].reshape(len(self.basis), -1).copy()
        by_odds, naive = self._first_step_influence(counts), invert(information[:size, :size])
        score = wide.restricted.out.score[0, :, :, :size].reshape(-1, size).T * np.sqrt(counts.ravel())
        if self.model.estimate_transitions:
            in_u, in_score = wide.transition_noise(size)
            by_odds, score = np.hstack((by_odds, np.linalg.solve(du[:, size:], in_u))), np.hstack((score, -in_score))
        factors = naive.covariance @ (score - information[:size, size:] @ by_odds)
        u_noise = du[:, size:] @ by_odds
        utilities = self.to_parameters @ (du[:, :size] @ factors + u_noise)
        self._influence = _Influence(naive, u, du[:, :size], u_noise, factors, utilities)
        return self._influence

    def implied(self, factors: Floats) -> tuple[Floats, Floats]:
        """After an evaluation at these factors: the utility parameters, and their derivatives in the factors."""
        only = self.pseudo.restricted
        slopes = only.form.du[1:].reshape(-1, len(factors))
        return self.to_parameters @ only.out.u[1:].ravel(), self.to_parameters @ slopes

    def estimates(self) -> dict[str, float]:
        values = np.append(self.estimate.x, self.to_parameters @ self.influence.u)
        return dict(zip([*self.space.free, *self.model.regressors], values.tolist(), strict=True))

    def variances(self) -> tuple[Inverse, Inverse]:
        naive, factors = self.influence.naive, self.influence.factors
        return naive, naive._replace(covariance=factors @ factors.T)

    def standard_errors(self, fit: Fit) -> dict[str, float]:
        errors = np.append(self.variances()[1].sd(), np.linalg.norm(self.influence.utilities, axis=1))
        return dict(zip(fit.estimates, errors.tolist(), strict=True))

    def profiles(self, request: Request) -> tuple[dict[str, Pieces], dict[str, Curve]]:
        assert self.maxima
        factors = {name: Coordinate(self.space, self.likelihood, j) for j, name in enumerate(self.space.free)}
        sets, curves = self.profile_sets(self.maxima, factors, self.variances(), request)
        self.take_top()
        self._choose_root()
        influence, names = self.influence, list(self.model.regressors)
        noise = self.to_parameters @ influence.u_noise
        extended = WithUtilities(self.likelihood, names, self.implied, noise @ noise.T)
        space = self.options.space(self.model, extended.free)

        def with_utilities(summit: Summit) -> Summit:
            self.likelihood.at(summit.x)
            return summit._replace(x=np.append(summit.x, self.implied(summit.x)[0]))

        maxima = Maxima(space, extended, self.relabelled, with_utilities(self.maxima.top), self.cutoff)
        for other in self.maxima.others:
            maxima.add(with_utilities(other))
        both = np.vstack((influence.factors, influence.utilities))
        variances = maxima.inverse, maxima.inverse._replace(covariance=both @ both.T)
        utilities = {name: Coordinate(space, extended, space.free.index(name)) for name in names}
        return sets | self.profile_sets(maxima, utilities, variances, request)[0], curves

    def adequacy(self) -> Adequacy:
        """Remark 9, as a Wald test: is u in the span of the restriction, after the best move of the factors?

        It rests on the normality of every log odds, so it is not given where a cell is sparse.
        """
        counts, found = self.pseudo.counts[0], self.influence
        if (
            self.options.first_step == "logit"
            or (counts.sum(axis=0) * self.wide.restricted.out.p[0]).min() < LEAST_VARIANCE
        ):
            return Adequacy(math.nan, math.nan)
        moving = found.u_by_factors[:, np.linalg.norm(found.u_by_factors, axis=0) > 1e-10]  # beta_tilde at 1 does not
        p_values = []
        for absorbed in (np.column_stack((self.basis, moving)), self.basis):
            left = np.linalg.svd(absorbed)[0][:, absorbed.shape[1] :]
            if not left.size:
                p_values.append(math.nan)
                continue
            solution, _, rank, _ = np.linalg.lstsq(left.T @ found.u_noise, left.T @ found.u, rcond=1e-9)
            p_values.append(chi_squared_tail(float(np.sum(solution**2)), int(rank)) if rank else math.nan)
        return Adequacy(*p_values)

    def _first_step_influence(self, counts: Floats) -> Floats:
        """(log odds, cell): the derivative in each count, times the count's square root."""
        actions, states = counts.shape
        if self.options.first_step != "logit":
            each = np.diag(1 / np.sqrt(np.maximum(counts, 0.5).ravel()))
            return each[states:] - np.tile(each[:states], (actions - 1, 1))
        surprise = (np.eye(actions)[1:, :, None] - self.p[1:, None]) * np.sqrt(counts)
        scores = np.einsum("abs,si->aibs", surprise, self.design).reshape(-1, counts.size)
        inverse = np.linalg.pinv(logit_information(self.design, self.p, counts.sum(axis=0)))
        return np.kron(np.eye(actions - 1), self.design) @ inverse @ scores


class _LargeFitter(_PmlFitter):
    """Its `u` is the utility parameters themselves. No other roots of (25) are sought."""

    def problem(self) -> tuple[Space, Likelihood]:
        options, model = self.options, structured(self.model)
        space = options.space(model, [name for name in options.free(model) if name not in model.regressors])
        self.large, self.to_parameters = LargePseudo(model, space.free, space.fixed), np.eye(len(model.regressors))
        return space, self.large

    def load(self, sample: Sample) -> Notes:
        notes, step = self.large.load(sample), self.options.choice_step(self.model, self.large.full)
        self.large.take(step)
        return notes | step.notes

    def _choose_root(self) -> None:
        self._influence = None

    def implied(self, factors: Floats) -> tuple[Floats, Floats]:
        return self.large.implied(factors)

    @property
    def influence(self) -> _Influence:
        if not self._influence:
            x = self.estimate.x
            naive, (u, slopes), (score, u_noise) = invert(self.large.at(x)[2]), self.implied(x), self.large.noise(x)
            factors = _at_least(naive.covariance @ score, naive.covariance)
            self._influence = _Influence(naive, u, slopes, u_noise, factors, slopes @ factors + u_noise)
        return self._influence

    def adequacy(self) -> Adequacy:
        return Adequacy(math.nan, math.nan)

    def simulator(self) -> Callable[[np.random.Generator], Sample]:
        found = self.large.full.simulator(np.append(self.estimate.x, self.influence.u))
        assert found
        return found


@register_estimator
class Pml(TwoSteps):
    """Fang and Wang's two-step pseudo-likelihood, (27)."""

    name = "pml"
    needs = ("discrete", "stationary", "one-type", "normalised")
    own_errors = ("delta",)

    restriction: Literal["linear", "average"] = "linear"

    def compiled(self, model: Model) -> bool:
        small = model.states.size * (len(model.actions) - 1) <= MOST_CELLS
        return isinstance(model, MarkovModel) and small and not model.weighted and not self.regressors

    def testable(self, model: Model) -> list[Test]:
        return [test for test in super().testable(model) if test != "overidentification" or self.compiled(model)]

    def assumptions(self, model: Model) -> list[str]:
        return ([] if self.compiled(model) else [self.first_step_note(model)]) + super().assumptions(model)

    def review(self, model: Model) -> Iterator[Remark]:
        assert isinstance(model, DiscreteModel)
        yield from super().review(model)
        for option in ("fixed", "bounds"):
            for name in set(getattr(self, option)) & set(model.regressors):
                yield Remark((option, name), "pml solves for the utilities, so it cannot restrict one; use mle")
        if model.free_rows:
            yield Remark(("beliefs",), "pml cannot estimate beliefs; use 'rational', or mle")
        if not model.regressors or not set(self.free(model)) - set(model.regressors):
            yield Remark((), "pml needs a utility parameter and a free discount factor; use mle or npl")
        if self.restriction == "average" and not self.compiled(model):
            yield Remark(("restriction",), f"'average' needs plain matrices and at most {MOST_CELLS} log odds")
        if isinstance(model, StructuredModel) and not model.offered(0)[0].all():
            yield Remark((), "pml needs a first action that is always available; put one first, or use mle")
        if "overidentification" in self.tests and self.first_step == "logit":
            yield Remark(("tests",), "the overidentification test needs 'first_step: frequency'")

    def prepare(self, model: Model) -> Fitter:
        return (_PmlFitter if self.compiled(model) else _LargeFitter)(self, model)
