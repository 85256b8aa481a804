"""From a likelihood to a fit: its maxima, standard errors, confidence sets and tests."""

import math
import zlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from hdmc.arrays import Floats
from hdmc.estimators.base import Fit
from hdmc.estimators.likelihood_estimator import NULLS, LikelihoodEstimator, Null, Test
from hdmc.inference.calibration import Calibrated, calibrated
from hdmc.inference.information import Inverse, derived_sd, invert, variance_ratio
from hdmc.inference.maxima import Maxima
from hdmc.inference.overidentification import Adequacy, adequacy
from hdmc.inference.profile import Curve, profile_sets
from hdmc.inference.ratio import ratio_p_value
from hdmc.inference.runaway import runaway_parameters
from hdmc.inference.sets import Pieces, critical_z
from hdmc.likelihood.base import DiscreteLikelihood
from hdmc.model.base import Model
from hdmc.model.likelihood import Likelihood, Notes
from hdmc.progress import progress_bar
from hdmc.samples.base import Sample
from hdmc.search.conditional import Coordinate, Function, Target
from hdmc.search.space import LocalMaximum, Space

SECOND_MAXIMUM = "a second maximum that the data cannot reject"
MISSED_MAXIMUM = "a higher maximum than the stated search found"
NO_FINITE_ESTIMATE = "no finite estimate exists"
NOTHING_TO_TEST = "no overidentification test, as the well-filled cells do not outnumber the parameters"
FLAT_DIRECTIONS = "flat directions at the estimate"
SINGULAR = "singular information at the estimate, where the likelihood is not flat"


#: What a random stream is for. The draw of the sample itself is 0.
BOOTSTRAP, CALIBRATION = 1, 2
Streams = Callable[[int], np.random.Generator]


@dataclass(frozen=True, kw_only=True)
class Request:
    """What is wanted of a fit beyond the estimator's options."""

    profile: bool = False
    curves: bool = False  # of the discount factors' profiles
    thorough: bool = False  # test the fit, and look for other maxima along every parameter, as a profile always does
    simulated_tests: Collection[Test] = ()  # besides those that the options ask for
    simulated_between: tuple[float, float] = (0.0, 1.0)  # those, only if their large-sample p-value is in this range
    streams: Streams = np.random.default_rng


class LikelihoodFitter:
    """After `maximise`, its attributes describe that sample."""

    #: The least ratio of the true variance to the curvature's that a set or a test believes.
    least_inflation = 0.0

    def __init__(self, options: LikelihoodEstimator, model: Model) -> None:
        self.options, self.model = options, model
        self.space, self.likelihood = self.problem()
        self.labels_types = "hidden-types" in model.features
        self.nulls: dict[Test, Null] = {
            test: options.null(test, model) for test in options.tests if test != "overidentification"
        }
        self.restricted = {test: type(self)(null.estimator, null.model) for test, null in self.nulls.items()}
        self.cutoff = critical_z(options.level) ** 2 / 2

    def problem(self) -> tuple[Space, Likelihood]:
        space = self.options.space(self.model)
        return space, self.model.likelihood(space.free, space.fixed)

    def load(self, sample: Sample) -> Notes:
        return self.likelihood.load(sample)

    def starts(self) -> Floats:
        space, jitter = self.space, self.options.jitter
        if not self.options.random_starts:
            return space.starts
        count, rng = space.settings.starts, self._stream_of_sample()
        if not jitter:
            return space.random_starts(count, rng)
        moved = space.starts[0] * rng.uniform(1 - jitter, 1 + jitter, (count, len(space.free)))
        return np.array([space.inside(start) for start in moved])

    def _stream_of_sample(self) -> np.random.Generator:
        """Seeded by the sample, so that fitting a replication's file gives that replication's estimates."""
        probe = self.space.random_starts(1, np.random.default_rng(0))[0]
        height = self.likelihood.at(probe)[0]
        return np.random.default_rng(zlib.crc32(f"{height:.7g}".encode()))

    def search(self) -> LocalMaximum:
        """The estimator's own way to a maximum."""
        return self.space.best(self.likelihood.fisher_scoring, self.starts() if self.options.random_starts else None)

    def search_from(self, x: Floats) -> LocalMaximum:
        return self.space.best(self.likelihood.fisher_scoring, self.space.inside(x)[None])

    def relabelled(self, x: Floats) -> Floats:
        if not self.labels_types:
            return x
        values = self.model.fitted(self.sample).relabel(self.space.values(x), self.space.fixed)
        return np.array([values[name] for name in self.space.free])

    def maximise(self, sample: Sample, thorough: bool = False) -> None:
        self.sample, self.notes, space = sample, self.load(sample), self.space
        self.maxima: Maxima | None = None
        if not space.free:
            self.estimate = LocalMaximum(np.zeros(0), self.likelihood.at(np.zeros(0))[0], True)
            return
        found = self.search()
        self.estimate = found._replace(x=self.relabelled(found.x))
        if self.options.chaotic and not thorough:
            return
        self.maxima = Maxima(space, self.likelihood, self.relabelled, self.estimate, self.cutoff)
        if thorough and self.options.stated_search:
            usual = self.options.changed(start={}, starts=None).space(self.model, space.free)
            self.maxima.climb_from(self.estimate.x)
            for start in usual.starts:
                self.maxima.climb_from(start)
        elif not self.options.stated_search:
            for end in space.ends:
                self.maxima.add(end)
        if thorough or not self.options.stated_search:
            for j, parameter in enumerate(space.parameters):
                # Starts can miss the narrow basins of a sharp likelihood. A weak one's are wide, and they find them.
                sharp = self.maxima.sd[j] < (parameter.upper - parameter.lower) / 10
                affordable = parameter.factor or not space.settings.costly
                if (thorough and affordable) or (parameter.factor and sharp and space.settings.scan):
                    self.maxima.scan(j)
        self.take_top()

    def take_top(self) -> None:
        if self.maxima and not self.options.stated_search:
            self.estimate = self.maxima.top

    def __call__(self, sample: Sample) -> Fit:
        return self.fit(sample, Request())

    def fit(self, sample: Sample, request: Request) -> Fit:
        self.maximise(sample, request.profile or request.curves or request.thorough)
        sets, curves = self.profiles(request) if request.profile or request.curves else ({}, {})
        x, objective, converged = self.estimate
        fit = Fit(self.estimates(), {}, objective, converged, self.space.at_bound(x), self.notes, curves=curves)
        if request.profile:
            fit.sets = sets
        if self.options.se not in ("none", "bootstrap"):
            fit.se = self.standard_errors(fit)
        if self.maxima:
            self._note_maxima(fit, self.maxima)
        self.misfit = float(np.fmin(*self.adequacy())) if request.thorough else math.nan
        self._add_tests(fit, request)
        return fit

    def estimates(self) -> dict[str, float]:
        values = self.space.values(self.estimate.x)
        return {name: values[name] for name in self.space.free} | self.model.derived(values, self.sample)

    def _inverse_information(self) -> Inverse:
        if self.maxima and self.maxima.top is self.estimate:
            return self.maxima.inverse
        return invert(self.likelihood.at(self.estimate.x)[2])

    def variances(self) -> tuple[Inverse, Inverse]:
        """Of the estimate: as the likelihood's curvature implies, and with the first step's error."""
        x, naive = self.estimate.x, self._inverse_information()
        if (noise := self.likelihood.score_noise(x)) is not None:
            return naive, naive.with_noise(noise, np.zeros_like(naive.covariance))
        noise = self.likelihood.first_step_noise(x)
        return naive, naive.with_noise(noise) if noise.size else naive

    def _joint_outer_product(self) -> Inverse:
        """Stated transitions too are taken as estimated from this sample, as in Rust (1987)."""
        likelihood, x = self.likelihood, self.estimate.x
        assert isinstance(likelihood, DiscreteLikelihood)
        bread, transitions = invert(likelihood.outer_product(x, False)), likelihood.as_if_estimated()
        if likelihood.model.weighted or likelihood.choice_step:
            noise = likelihood.noise_of(
                likelihood.influence_on_score(x, transitions), transitions, likelihood.choice_step
            )
            return bread.with_noise(noise, np.zeros_like(bread.covariance))
        return bread.with_noise(likelihood.transition_noise(x, transitions, sampled=True)) if transitions else bread

    def standard_errors(self, fit: Fit) -> dict[str, float]:
        likelihood, space, x = self.likelihood, self.space, self.estimate.x
        if self.options.se in ("opg", "sandwich") and (noise := likelihood.score_noise(x)) is not None:
            curved = self.options.se == "sandwich"
            bread = invert(
                likelihood.curvature(x, space.lower, space.upper) if curved else likelihood.outer_product(x, False)
            )
            inverse = bread.with_noise(noise, np.zeros_like(bread.covariance))
        elif self.options.se == "opg":
            inverse = invert(likelihood.outer_product(x, False)).with_noise(likelihood.first_step_noise(x, True))
        elif self.options.se == "joint-opg":
            inverse = self._joint_outer_product()
        elif self.options.se == "sandwich":
            bread = invert(likelihood.curvature(x, space.lower, space.upper))
            sandwich = bread.covariance @ likelihood.outer_product(x, True) @ bread.covariance
            inverse = bread.with_noise(likelihood.first_step_noise(x), sandwich)
        else:
            inverse = self.variances()[1]
        if self.options.se == "sandwich" and len((naive := self._inverse_information()).flat):  # there the scores are 0
            inverse = inverse._replace(flat=naive.flat, identified=inverse.identified & naive.identified)
        errors = inverse.sd().tolist()
        if len(fit.estimates) > len(x):
            derive = partial(self.model.derived, sample=self.sample)
            errors += derived_sd(derive, space.values(x), space.free, inverse).tolist()
        if len(inverse.flat):
            curved = not len(invert(likelihood.curvature(x, space.lower, space.upper), 1e-5).flat)
            fit.notes[SINGULAR if curved else FLAT_DIRECTIONS] = len(inverse.flat)
        return dict(zip(fit.estimates, errors, strict=True))

    def _note_maxima(self, fit: Fit, maxima: Maxima) -> None:
        def point(maximum: LocalMaximum) -> str:
            return ", ".join(f"{name} = {value:.4g}" for name, value in zip(self.space.free, maximum.x, strict=True))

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
        for j in runaway_parameters(maxima):
            name, sign = self.space.free[j], "minus " if maxima.top.x[j] < self.space.starts[0, j] else ""
            fit.converged = False
            if fit.se:
                fit.se[name] = math.inf
            fit.remarks[f"{NO_FINITE_ESTIMATE} for {name}, which runs off to {sign}infinity"] = (
                f"{NO_FINITE_ESTIMATE} for {name}: the likelihood keeps rising as it runs off to {sign}infinity, "
                "as when an action is never chosen where a regressor acts. Report the profile's set, or fix it"
            )
        fit.notes |= dict.fromkeys(fit.remarks, 1)

    def profiles(self, request: Request) -> tuple[dict[str, Pieces], dict[str, Curve]]:
        assert self.maxima
        space, likelihood, targets = self.space, self.likelihood, dict[str, Target]()

        def derived(name: str, x: Floats) -> float:
            return self.model.derived(space.values(x), self.sample)[name]

        for name in self.estimates():
            free = name in space.free
            targets[name] = (
                Coordinate(space, likelihood, space.free.index(name))
                if free
                else Function(space, likelihood, partial(derived, name))
            )
        found = self.profile_sets(self.maxima, targets, self.variances(), request)
        self.take_top()
        return found

    def _inflation(self, variances: tuple[Inverse, Inverse], gradients: Floats) -> float:
        """What divides the likelihood ratio of restrictions with these gradients."""
        naive, true = variances
        if true is naive:
            return 1.0
        return max(variance_ratio(true.covariance, naive.covariance, gradients), self.least_inflation)

    def profile_sets(
        self, maxima: Maxima, targets: Mapping[str, Target], variances: tuple[Inverse, Inverse], request: Request
    ) -> tuple[dict[str, Pieces], dict[str, Curve]]:
        def inflation(gradient: Floats) -> float:
            return self._inflation(variances, gradient[None])

        plotted = [p.name for p in maxima.space.parameters if p.factor and request.curves and p.name in targets]
        sets, curves = profile_sets(maxima, targets, inflation, self.options.level, plotted)
        return {p.name: ((p.lower, p.upper),) for p in self.model.parameters if p.inert} | sets, curves

    def adequacy(self) -> Adequacy:
        x, objective, _ = self.estimate
        if (table := self.likelihood.choice_table(x)) is None:
            return Adequacy(math.nan, math.nan)
        return adequacy(table, objective, bool(self.space.at_bound(x)))

    def p_value(self, test: Test) -> float:
        """In large samples."""
        if test == "overidentification":
            return self.adequacy().p
        null, restricted = self.nulls[test], self.restricted[test]
        restricted.maximise(self.sample)
        statistic = 2 * (self.estimate.objective - restricted.estimate.objective)
        if statistic > 1e-7:
            weights = np.array([[each.get(name, 0.0) for name in self.space.free] for each in null.restrictions])
            statistic /= self._inflation(self.variances(), weights)
        return ratio_p_value(statistic, len(null.restrictions), null.on_boundary)

    def simulator(self) -> Callable[[np.random.Generator], Sample]:
        """Draws samples like this one at its estimate."""
        if found := self.likelihood.simulator(self.estimate.x):
            return found
        return partial(self.model.fitted(self.sample).sampler(self.space.values(self.estimate.x)), int(self.sample.n))

    def _add_tests(self, fit: Fit, request: Request) -> None:
        options = self.options
        nominal = {test: self.p_value(test) for test in options.tests}
        low, high = request.simulated_between
        unasked = [test for test, p in nominal.items() if test in request.simulated_tests and low <= p <= high]
        wanted = {"bootstrap": options.tests, "asymptotic": [], None: unasked}[options.calibration]
        simulators = {test: self.restricted.get(test, self).simulator() for test in nominal if test in wanted}
        self.calibrations: dict[Test, Calibrated] = {}
        for test, p in nominal.items():
            if test in simulators:  # this replaces the sample, so it comes last
                found = self.calibrations[test] = self._calibrated(test, p, simulators[test], request)
                p = found.p
                if found.failed:
                    fit.notes["failed fits under a test's null"] = found.failed
            if test == "overidentification" and math.isnan(p):
                fit.notes[NOTHING_TO_TEST] = 1
            fit.estimates |= options.verdict(test, p)

    def _calibrated(
        self, test: Test, nominal: float, draw: Callable[[np.random.Generator], Sample], request: Request
    ) -> Calibrated:
        most, rng = self.options.bootstrap, request.streams(CALIBRATION)
        # So many extreme samples rule out a rejection. One who reads the p-value itself gets more.
        enough = max(10, int(self.options.level * (most + 1))) * (4 if request.thorough else 1)
        text = f"simulating the test that {NULLS[test]} (--calibration asymptotic skips this)"
        with progress_bar(most, "samples", request.thorough, text, delay=2.0) as bar:

            def simulated() -> float:
                bar.update()
                self.maximise(draw(rng))
                return self.p_value(test)

            return calibrated(nominal, simulated, most, enough)
