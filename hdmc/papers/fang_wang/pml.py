"""The two-step pseudo-likelihood of Fang and Wang (2015), Section 4.

For given discount factors, (21) and (24) turn first-step log odds D into utilities u. The exclusion restriction
projects them, the model is solved at the projection, and (27) scores the result. With no solution the objective is
-inf; with several, the one with the highest pseudo-likelihood counts.
"""

import math
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from hdmc.arrays import Floats
from hdmc.discrete.model import DiscreteModel
from hdmc.errors import EstimationError
from hdmc.estimators.base import Covariance, Fit, Fitter, register_estimator
from hdmc.estimators.likelihood_estimator import Test
from hdmc.estimators.likelihood_fitter import LikelihoodFitter
from hdmc.estimators.requests import Request
from hdmc.estimators.two_steps import TwoSteps
from hdmc.estimators.variances import Variances
from hdmc.inference.information import Inverse, invert
from hdmc.inference.maxima import Maxima
from hdmc.inference.overidentification import LEAST_VARIANCE, Adequacy
from hdmc.inference.profile import Curve
from hdmc.inference.ratio import chi_squared_tail
from hdmc.inference.sets import Pieces
from hdmc.model.base import Model
from hdmc.model.likelihood import Likelihood, Notes
from hdmc.model.needs import LOGIT_NEEDS, Need
from hdmc.papers.fang_wang.pseudo import groups_of, pseudo_likelihood
from hdmc.papers.fang_wang.utilities import WithUtilities
from hdmc.samples.base import Sample
from hdmc.search.conditional import reported
from hdmc.search.space import LocalMaximum, Space, spread_points
from hdmc.settings import Remark

#: Each of these costs a reverse pass through the model: a log odds in the test of fit, or a group that (26) averages.
MOST_UTILITIES = 500
#: Unless solving is costly, other roots of (25) are sought from this many values of V, at the estimate.
_PROBES = 3


class _Errors(NamedTuple):
    """The utility parameters, and how each independent source of error moves the results: (result, source)."""

    naive: Inverse  # of the pseudo-likelihood's information in the factors
    utilities: Floats
    at_fixed_factors: Floats  # of the utility parameters
    in_factors: Floats
    in_utilities: Floats


def _at_least(influence: Floats, covariance: Floats) -> Floats:
    """The influence (parameter, source), magnified in each direction where its variance is below the covariance's."""
    values, vectors = np.linalg.eigh(covariance)
    root, spread = np.sqrt(values.clip(min=0)), vectors.T @ influence
    scaled = spread / np.where(root > 1e-15 * root.max(), root, np.inf)[:, None]
    left, sizes, right = np.linalg.svd(scaled, full_matrices=False)
    return influence + (vectors * root) @ (left * (1 - sizes).clip(min=0)) @ right


class _PmlFitter(LikelihoodFitter):
    options: "Pml"
    model: DiscreteModel
    #: The pseudo-likelihood is the likelihood along a path, so its curvature is at least the profile's, and the
    #: variance that it implies at most the information bound. An estimate of the true one that is smaller is noise.
    least_inflation = 1.0

    def problem(self) -> tuple[Space, Likelihood]:
        options, model = self.options, self.model
        space = options.space(model, [name for name in options.free(model) if name not in model.utility.names])
        self.pseudo = pseudo_likelihood(model, space.free, space.fixed, options.restriction == "average")
        self.probes = [] if space.settings.costly else list(20 * (spread_points(_PROBES, model.states.size) - 0.5))
        return space, self.pseudo

    def load(self, sample: Sample) -> Notes:
        notes, step = self.pseudo.load(sample), self.options.choice_step(self.model, self.pseudo.full)
        self.pseudo.take(step)
        return notes | step.notes

    def take_top(self) -> None:
        super().take_top()
        self._choose_root()

    def _choose_root(self) -> None:
        pseudo, (x, _, converged) = self.pseudo, self.estimate
        objective = pseudo.at(x)[0]
        self.root = pseudo.inverse.value_function
        for probe in self.probes:
            with pseudo.from_root(probe):
                value, v = pseudo.at(x)[0], pseudo.inverse.value_function
            if np.isfinite(value) and abs(v - self.root).max() > 1e-5 * (1 + abs(v).max()):
                self.notes["estimates at which (25) has several roots"] = 1
                if value > objective:
                    objective, self.root, converged = value, v, False
        if not np.isfinite(objective):
            raise EstimationError("(21) and (24) have no solution at the estimate")
        self.estimate = LocalMaximum(x, objective, converged)
        self._errors: _Errors | None = None

    @property
    def errors(self) -> _Errors:
        """Each count moves the factors through the score and through the first step, and so do the transitions."""
        if not self._errors:
            x, pseudo = self.estimate.x, self.pseudo
            with pseudo.from_root(self.root):
                naive, (utilities, slopes), (score, noise) = invert(pseudo.at(x)[2]), pseudo.implied(), pseudo.noise(x)
            factors = _at_least(naive.covariance @ score, naive.covariance)
            self._errors = _Errors(naive, utilities, noise, factors, slopes @ factors + noise)
        return self._errors

    @property
    def _names(self) -> list[str]:
        return [*self.space.free, *self.model.utility.names]

    def original(self, x: Floats) -> dict[str, float]:
        """The utilities are not searched over, and so have no value here."""
        return {name: value for name, value in self.space.values(x).items() if name not in self.model.utility.names}

    def estimates(self) -> dict[str, float]:
        values = np.append(self.estimate.x, self.errors.utilities)
        return self.coordinates.original(dict(zip(self._names, values.tolist(), strict=True)))

    def variances(self, at: LocalMaximum | None = None) -> Variances:
        naive, factors = self.errors.naive, self.errors.in_factors
        return Variances(naive, naive._replace(covariance=factors @ factors.T))

    def add_errors(self, fit: Fit) -> None:
        influence = self.coordinates.matrix(self._names) @ np.vstack((self.errors.in_factors, self.errors.in_utilities))
        errors = np.append(self.variances().true.sd(), np.linalg.norm(influence[len(self.space.free) :], axis=1))
        fit.se = dict(zip(self._names, errors.tolist(), strict=True))
        fit.covariance = Covariance(self._names, influence @ influence.T)

    def profiles(self, request: Request) -> tuple[dict[str, Pieces], dict[str, Curve]]:
        assert self.maxima
        sets, curves = self.profile_sets(self.maxima, self.parameters(), self.variances(), request)
        self.take_top()
        errors, names = self.errors, self.model.utility.names
        extended = WithUtilities(self.pseudo, names, errors.at_fixed_factors @ errors.at_fixed_factors.T)
        space = self.options.space(self.model, extended.free)

        def with_utilities(maximum: LocalMaximum) -> LocalMaximum:
            self.pseudo.at(maximum.x)
            return maximum._replace(x=np.append(maximum.x, self.pseudo.implied()[0]))

        maxima = Maxima(space, extended, self.relabelled, with_utilities(self.maxima.top), self.cutoff)
        for other in self.maxima.others:
            maxima.add(with_utilities(other))
        both = np.vstack((errors.in_factors, errors.in_utilities))
        variances = Variances(maxima.inverse, maxima.inverse._replace(covariance=both @ both.T))
        utilities = {name: reported(space, extended, self.coordinates.row(name)) for name in names}
        return sets | self.profile_sets(maxima, utilities, variances, request)[0], curves

    def adequacy(self) -> Adequacy:
        """Remark 9, as a Wald test: is u in the span of the restriction, after the best move of the factors?

        It rests on the normality of every log odds, so it is not given where a cell is sparse.
        """
        x, pseudo, full, unknown = self.estimate.x, self.pseudo, self.pseudo.full, Adequacy(math.nan, math.nan)
        if "overidentification" not in self.options.testable(self.model):
            return unknown
        with pseudo.from_root(self.root):
            pseudo.at(x)
            full.solve(pseudo.point(x)[0])
            expected = np.zeros(pseudo.offered.shape)
            expected[:, full.visits.state] = full.visits.counts.sum(axis=1) * full.choices[0].p.T
            if expected[pseudo.offered].min() < LEAST_VARIANCE:
                return unknown
            cells = np.flatnonzero(groups_of(self.model) >= 0)
            noise = full.noise_of(pseudo.influence_on_utilities(x, np.eye(expected.size)[cells]), full.estimate)
        left, values, _ = np.linalg.svd(pseudo.columns[cells], full_matrices=False)
        basis, by_factors = left[:, values > 1e-10 * values[0]], pseudo.du[cells]
        moving = by_factors[:, np.linalg.norm(by_factors, axis=0) > 1e-10]  # beta_tilde at 1 does not
        p_values = []
        for absorbed in (np.column_stack((basis, moving)), basis):
            left = np.linalg.svd(absorbed)[0][:, absorbed.shape[1] :]
            if not left.size:
                p_values.append(math.nan)
                continue
            solution, _, rank, _ = np.linalg.lstsq(left.T @ noise, left.T @ pseudo.u[cells], rcond=1e-9)
            p_values.append(chi_squared_tail(float(np.sum(solution**2)), int(rank)) if rank else math.nan)
        return Adequacy(*p_values)

    def simulator(self) -> Callable[[np.random.Generator], Sample]:
        self.pseudo.at(self.estimate.x)
        found = self.pseudo.full.simulator(self.pseudo.point(self.estimate.x)[0])
        assert found
        return found


@register_estimator
class Pml(TwoSteps):
    """Fang and Wang's two-step pseudo-likelihood, (27)."""

    name = "pml"
    needs = (Need.DISCRETE, *LOGIT_NEEDS, Need.STATIONARY, Need.ONE_TYPE, Need.NORMALISED, Need.LINEAR_UTILITY)
    own_errors = ("delta",)
    searches_every_parameter = False

    restriction: Literal["linear", "average"] = "linear"

    def untestable(self, test: Test, model: Model) -> str | None:
        if test == "overidentification" and self.smooths(model):
            return "it compares free log odds with the model's, which a logit has smoothed; use 'first_step: frequency'"
        if test == "overidentification" and model.states.size * (len(model.actions) - 1) > MOST_UTILITIES:
            return f"it needs the covariance of all the log odds, of which there may be {MOST_UTILITIES}; use mle"
        return super().untestable(test, model)

    def assumptions(self, model: Model) -> list[str]:
        return [self.first_step_note(model), *super().assumptions(model)]

    def review(self, model: Model) -> Iterator[Remark]:
        assert isinstance(model, DiscreteModel)
        yield from super().review(model)
        utilities = set(model.utility.names)
        for option in ("fixed", "bounds"):
            for name in set(getattr(self, option)) & utilities:
                yield Remark((option, name), "pml solves for the utilities, so it cannot restrict one; use mle")
        if not utilities or not set(self.free(model)) - utilities:
            yield Remark((), "pml needs a utility parameter and a free discount factor; use mle or npl")
        elif self.restriction == "average" and groups_of(model).max() >= MOST_UTILITIES:
            message = (
                f"'average' gives a utility to each group of states that share their regressors, up to {MOST_UTILITIES}"
            )
            yield Remark(("restriction",), f"{message}, and here there are more; use 'linear'")
        if not model.offered(0)[0].all():
            message = "pml inverts the log odds against the first action, so that one has to be always available"
            yield Remark((), f"{message}; put such an action first, or use mle")

    def prepare(self, model: Model) -> Fitter:
        return _PmlFitter(self, model)
