"""The tests of present bias, naivety and fit, in large samples and by simulation.

The first two are likelihood ratios between the highest maxima that are known with and without the restriction.
"""

import math
from collections.abc import Callable

import numpy as np

from hdmc.estimators.base import Fit
from hdmc.estimators.likelihood_estimator import NULLS, Null, Test
from hdmc.estimators.maximiser import LikelihoodMaximiser
from hdmc.estimators.requests import CALIBRATION, Request
from hdmc.inference.calibration import Calibrated, calibrated
from hdmc.inference.maxima import exceeds
from hdmc.inference.ratio import ratio_p_value
from hdmc.progress import Stage
from hdmc.samples.base import Sample

NOTHING_TO_TEST = "no overidentification test, as the well-filled cells do not outnumber the parameters"


def _climb_from_other(maximiser: LikelihoodMaximiser, values: dict[str, float]) -> None:
    if maximiser.maxima:
        maximiser.maxima.climb_from(maximiser.point(values))
        if exceeds(maximiser.maxima.top.objective, maximiser.estimate.objective):
            maximiser.take_top()


class Hypotheses:
    """Those that an estimator's options name."""

    def __init__(self, full: LikelihoodMaximiser) -> None:
        self.full, self.options = full, full.options
        self.nulls: dict[Test, Null] = {
            test: self.options.null(test, full.stated_model)
            for test in self.options.tests
            if test != "overidentification"
        }
        self.restricted = {test: type(full)(null.estimator, null.model) for test, null in self.nulls.items()}
        self.calibrations: dict[Test, Calibrated] = {}

    def maximise_under(self, test: Test) -> None:
        """After the full model's search. Each of the two maxima is a further start for the other model."""
        full, restricted = self.full, self.restricted[test]
        restricted.maximise(full.sample)
        _climb_from_other(restricted, full.original(full.highest.x))
        if exceeds(restricted.highest.objective, full.highest.objective):
            values = restricted.original(restricted.highest.x)
            aware = {beta_tilde: values[beta] for beta, beta_tilde in full.model.bias_pairs}
            _climb_from_other(full, aware | values)

    def p_value(self, test: Test) -> float:
        """In large samples, after `maximise_under`."""
        full = self.full
        if test == "overidentification":
            return full.adequacy().p
        null = self.nulls[test]
        statistic = 2 * (full.highest.objective - self.restricted[test].highest.objective)
        if statistic > 1e-7:
            weights = np.array([[each.get(name, 0.0) for name in full.space.free] for each in null.restrictions])
            statistic /= full.variances(full.highest).inflation(weights, full.least_inflation)
        return ratio_p_value(statistic, len(null.restrictions), null.on_boundary)

    def add_verdicts(self, fit: Fit, request: Request) -> None:
        """A simulation replaces the sample that is loaded, so this comes last."""
        options, self.calibrations = self.options, {}
        if not options.tests:
            return
        nominal = {test: self.p_value(test) for test in options.tests}
        low, high = request.simulated_between
        unasked = [test for test, p in nominal.items() if test in request.simulated_tests and low <= p <= high]
        wanted = {"bootstrap": options.tests, "asymptotic": [], None: unasked}[options.calibration]
        simulators = {test: self.restricted.get(test, self.full).simulator() for test in nominal if test in wanted}
        for test, p in nominal.items():
            if test in simulators:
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
        with Stage(text, most, "samples at most") as stage:

            def simulated() -> float:
                stage.done += 1
                self.full.maximise(draw(rng))
                if test in self.nulls:
                    self.maximise_under(test)
                return self.p_value(test)

            return calibrated(nominal, simulated, most, enough)
