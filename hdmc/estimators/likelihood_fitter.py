"""From a likelihood's maximum to a fit: its estimates, standard errors, confidence sets and tests."""

import math
from collections.abc import Mapping
from functools import cached_property, partial
from textwrap import fill

import numpy as np

from hdmc.arrays import Floats
from hdmc.estimators.base import Covariance, Fit
from hdmc.estimators.hypotheses import Hypotheses
from hdmc.estimators.likelihood_estimator import NULLS, p_value_name
from hdmc.estimators.maximiser import LikelihoodMaximiser
from hdmc.estimators.requests import Request
from hdmc.estimators.variances import Variances, from_joint_outer_product, from_outer_product
from hdmc.inference.information import Inverse, derived_gradients, invert
from hdmc.inference.maxima import Maxima
from hdmc.inference.profile import Curve, profile_sets
from hdmc.inference.runaway import runaway_parameters
from hdmc.inference.sets import Pieces
from hdmc.likelihood.base import DiscreteLikelihood
from hdmc.likelihood.choices import ChoiceLikelihood
from hdmc.progress import Stage, announce
from hdmc.samples.base import Sample
from hdmc.search.conditional import Reported, Target, reported
from hdmc.search.functions import Function
from hdmc.search.space import LocalMaximum

SECOND_MAXIMUM = "a second maximum that the data cannot reject"
MISSED_MAXIMUM = "a higher maximum than the stated search found"
NO_FINITE_ESTIMATE = "no finite estimate exists"
FLAT_DIRECTIONS = "flat directions at the estimate"
SINGULAR = "singular information at the estimate, where the likelihood is not flat"


class LikelihoodFitter(LikelihoodMaximiser):
    #: After a thorough fit: the p-value of the test that some parameter value gives the data's choice probabilities.
    misfit = math.nan
    #: After a fit to data without clusters: by parameter, its sandwich error over the plain one.
    sandwich_factors: Mapping[str, float] = {}

    @cached_property
    def hypotheses(self) -> Hypotheses:
        return Hypotheses(self)

    def __call__(self, sample: Sample) -> Fit:
        return self.fit(sample, Request())

    def fit(self, sample: Sample, request: Request) -> Fit:
        with Stage("searching for the maximum"):
            self.maximise(sample, request.profile or request.curves or request.thorough)
        if request.thorough:
            listed = ", ".join(f"{name}={value:.5g}" for name, value in self.estimates().items())
            announce(fill(f"Estimates so far, with the log-likelihood {self.estimate.objective:.3f}: {listed}", 110))
        for test in self.hypotheses.nulls:
            with Stage(f"fitting under the hypothesis that {NULLS[test]}"):
                self.hypotheses.maximise_under(test)
        sets, curves = self.profiles(request) if request.profile or request.curves else ({}, {})
        if request.extras:
            with Stage("the effects"):
                request.extras.profile(self)
            self.take_top()
        x, objective, converged = self.estimate
        fit = Fit(self.estimates(), {}, objective, converged, self.space.at_bound(x), self.notes, curves=curves)
        fit.units = {name: self.coordinates.unit(name) for name in self.coordinates.rows}
        if request.profile:
            fit.sets = sets
        if self.options.se not in ("none", "bootstrap"):
            self.add_errors(fit)
        if request.extras:
            request.extras.add_inference(self, fit)
        if self.maxima:
            self._note_maxima(fit, self.maxima)
        if request.of_data:
            self.sandwich_factors = self._sandwich_factors()
        if request.thorough:
            adequacy = self.adequacy()
            self.misfit = adequacy.p_anywhere if math.isnan(adequacy.p) else adequacy.p
        self.hypotheses.add_verdicts(fit, request)
        if "overidentification" in self.hypotheses.calibrations and not math.isnan(self.misfit):
            self.misfit = fit.estimates[p_value_name("overidentification")]
        return fit

    def estimates(self) -> dict[str, float]:
        values, derived = (
            self.original(self.estimate.x),
            self.model.derived(self.space.values(self.estimate.x), self.sample),
        )
        return {name: values[name] for name in self.space.free} | derived

    def parameters(self) -> dict[str, Reported]:
        """The free ones."""
        return {name: reported(self.space, self.likelihood, self.coordinates.row(name)) for name in self.space.free}

    def _targets(self) -> dict[str, Target]:
        return {name: each.target for name, each in self.parameters().items()}

    # Standard errors

    def _covariance(self) -> Inverse:
        if self.options.se == "opg":
            return from_outer_product(self.likelihood, self.estimate.x)
        if self.options.se == "joint-opg":
            return from_joint_outer_product(self.likelihood, self.estimate.x)
        return self.variances().true

    def add_errors(self, fit: Fit) -> None:
        space, x, inverse = self.space, self.estimate.x, self._covariance()
        gradients = self.coordinates.matrix(space.free)
        errors = inverse.in_terms_of(gradients).sd().tolist()
        if len(fit.estimates) > len(x):
            derived = derived_gradients(partial(self.model.derived, sample=self.sample), space.values(x), space.free)
            errors, gradients = errors + inverse.sd_of(derived).tolist(), np.vstack((gradients, derived))
        if len(inverse.flat):
            curved = not len(invert(self.likelihood.curvature(x, space.lower, space.upper), 1e-5).flat)
            fit.notes[SINGULAR if curved else FLAT_DIRECTIONS] = len(inverse.flat)
        fit.se = dict(zip(fit.estimates, errors, strict=True))
        fit.covariance = Covariance(list(fit.estimates), gradients @ inverse.covariance @ gradients.T)

    def _sandwich_factors(self) -> dict[str, float]:
        likelihood, space, x = self.likelihood, self.space, self.estimate.x
        if not isinstance(likelihood, DiscreteLikelihood) or likelihood.has_clusters or not self.sample.has_panel:
            return {}
        plain, matrix = invert(likelihood.at(x)[2]), self.coordinates.matrix(space.free)
        if isinstance(likelihood, ChoiceLikelihood) and not likelihood.model.explains_more_than_choices:
            bread = plain.covariance
        elif len(plain.flat) or space.at_bound(x):  # there the curvature says little, and other warnings speak
            return {}
        else:  # the information is an outer product, which equals the curvature only if the model is true (White 1982)
            bread = invert(likelihood.curvature(x, space.lower, space.upper)).covariance
        robust = plain._replace(covariance=bread @ likelihood.outer_product(x, True) @ bread)
        factors = robust.in_terms_of(matrix).sd() / plain.in_terms_of(matrix).sd()
        return dict(zip(space.free, factors.tolist(), strict=True))

    # Other maxima

    def _note_maxima(self, fit: Fit, maxima: Maxima) -> None:
        def point(maximum: LocalMaximum) -> str:
            values = self.original(maximum.x)
            return ", ".join(f"{name} = {values[name]:.4g}" for name in self.space.free)

        if (gain := maxima.top.objective - fit.objective) > 0.01:
            fit.remarks[MISSED_MAXIMUM] = (
                f"the stated search missed a maximum higher by {gain:.3g}, at {point(maxima.top)}"
            )
        if others := maxima.others:
            fall = max(maxima.top.objective - others[0].objective, 0.0)
            fit.remarks[SECOND_MAXIMUM] = (
                f"there is {SECOND_MAXIMUM}, lower by {fall:.2f}, at {point(others[0])}; "
                "standard errors describe the first alone, and the profile's sets hold both"
            )
        for name, direction in runaway_parameters(maxima, self._targets).items():
            sign = "minus " if direction < 0 else ""
            fit.converged = False
            if fit.se:
                fit.se[name] = math.inf
            fit.remarks[f"{NO_FINITE_ESTIMATE} for {name}, which runs off to {sign}infinity"] = (
                f"{NO_FINITE_ESTIMATE} for {name}: the likelihood keeps rising as it runs off to {sign}infinity, "
                "as when an action is never chosen where a regressor acts. Report the profile's set, or fix it"
            )
        fit.notes |= dict.fromkeys(fit.remarks, 1)

    # Confidence sets

    def profiles(self, request: Request) -> tuple[dict[str, Pieces], dict[str, Curve]]:
        assert self.maxima
        space, outputs = self.space, self.parameters()

        def derived(name: str, x: Floats) -> float:
            return self.model.derived(space.values(x), self.sample)[name]

        for name in self.estimates():
            if name not in outputs:
                outputs[name] = Reported(Function(space, self.likelihood, partial(derived, name)))
        found = self.profile_sets(self.maxima, outputs, self.variances(self.highest), request)
        self.take_top()
        return found

    def profile_sets(
        self, maxima: Maxima, outputs: Mapping[str, Reported], variances: Variances, request: Request
    ) -> tuple[dict[str, Pieces], dict[str, Curve]]:
        def inflation(name: str, gradient: Floats) -> float:
            return variances.inflation(gradient[None], self.least_inflation)

        targets = {name: each.target for name, each in outputs.items()}
        plotted = [p.name for p in maxima.space.parameters if p.factor and request.curves and p.name in targets]
        found, curves = profile_sets(maxima, targets, inflation, self.options.level, plotted)
        sets: dict[str, Pieces] = {p.name: ((p.lower, p.upper),) for p in self.model.parameters if p.inert}
        for name, pieces in found.items():
            sets[name] = tuple((outputs[name].of(low), outputs[name].of(high)) for low, high in pieces)
        return sets, curves
