"""Standard errors that work for any estimator, and the tests of Fang and Wang (2015)."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from hdmc.arrays import Floats, Values
from hdmc.estimators.base import Fit, Fitter
from hdmc.estimators.options import Structural
from hdmc.inference.information import Inverse
from hdmc.model.base import Model
from hdmc.model.markov import MarkovModel
from hdmc.samples.base import Counts, Panel, Sample
from hdmc.settings import Number, OneOrMore, Remark

Test = Literal["present-bias", "naivety", "overidentification"]
NULLS: dict[Test, str] = {
    "present-bias": "beta = 1",
    "naivety": "beta_tilde = beta",
    "overidentification": "the overidentifying restrictions hold",
}


def delta_method(fitter: Fitter, sample: Sample, fit: Fit) -> dict[str, float]:
    """Var = sum over cells of count * (d estimate / d count)^2, for an estimator that is a function of frequencies."""
    assert isinstance(sample, Counts)
    centre, variance = np.array(list(fit.estimates.values())), np.zeros(len(fit.estimates))
    for part in ("choices", "moves"):
        counts = getattr(sample, part)
        for cell in np.flatnonzero(counts):
            moved = counts.copy()
            moved.flat[cell] *= 1 + 1e-5
            other = fitter(replace(sample, **{part: moved})).estimates
            variance += (
                (np.array([other.get(name, np.nan) for name in fit.estimates]) - centre) / 1e-5
            ) ** 2 / counts.flat[cell]
    return dict(zip(fit.estimates, np.sqrt(variance).tolist(), strict=True))


def bootstrap_draw(fitter: Fitter, model: Model, panel: Panel, rng: np.random.Generator) -> dict[str, float] | None:
    """The estimates on a resample of whole individuals, first step included; None if the fit fails."""
    try:
        return fitter(model.collect(panel.resample(rng))).estimates
    except Exception:
        return None


def with_bootstrap(fit: Fit, draws: Sequence[dict[str, float] | None]) -> Fit:
    se = {}
    for name in fit.estimates:
        values = [draw[name] for draw in draws if draw and math.isfinite(draw.get(name, math.nan))]
        se[name] = float(np.std(values, ddof=1)) if len(values) > 1 else math.nan
    failed = sum(draw is None for draw in draws)
    return replace(fit, se=se, notes=fit.notes | ({"failed bootstrap draws": failed} if failed else {}))


def derived_sd(
    derive: Callable[[Values], dict[str, float]], values: Values, free: Sequence[str], inverse: Inverse
) -> Floats:
    centre = np.array(list(derive(values).values()))
    moved = np.array([list(derive({**values, name: values[name] - 1e-7}).values()) for name in free])
    return inverse.sd_of((centre - moved).T / 1e-7)


def chi_squared_tail(statistic: float, degrees: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(degrees, max(statistic, 0.0))) if degrees else 0.0


def ratio_p_value(statistic: float, restrictions: int, on_boundary: bool) -> float:
    """On a boundary, the equal mixture of chi-squared with k - 1 and k degrees of freedom.

    That is exact for one restriction (Chernoff 1954), and an upper bound for more (Kodde and Palm 1986).
    """
    if statistic < 1e-7:
        return 1.0
    return (chi_squared_tail(statistic, restrictions) + chi_squared_tail(statistic, restrictions - on_boundary)) / 2


class Testing(Structural):
    """An estimator that reports p_<test> and reject_<test>, whose mean over replications is the rejection rate."""

    tests: Annotated[list[Test], OneOrMore] = []
    level: Number = Field(0.05, gt=0, lt=1)

    def testable(self, model: Model) -> list[Test]:
        if "one-type" not in model.features:
            return []
        free, markov = self.free(model), isinstance(model, MarkovModel)
        possible: dict[Test, bool] = {
            "present-bias": bool(self._biases(model)),
            "naivety": markov and "beta" in free and "beta_tilde" in free,
            "overidentification": markov,
        }
        return [test for test, can in possible.items() if can]

    def _biases(self, model: Model) -> list[str]:
        return [name for name in self.free(model) if name.startswith("beta") and name != "beta_tilde"]

    def review(self, model: Model) -> Iterator[Remark]:
        yield from super().review(model)
        for test in set(self.tests) - set(self.testable(model)):
            yield Remark(("tests",), f"'{test}' needs a model without hidden types and its parameters free; remove it")

    def outputs(self, model: Model) -> list[str]:
        return super().outputs(model) + [name for test in self.tests for name in self.verdict(test, 1.0)]

    def verdict(self, test: Test, p: float) -> dict[str, float]:
        stem = test.replace("-", "_")
        return {f"p_{stem}": p, f"reject_{stem}": float(p < self.level) if p == p else p}

    def null(self, test: Test, model: Model) -> tuple["Testing", Model, dict[str, float], bool]:
        """The restricted estimator and model, the restrictions' weights on parameters, and: is the null on a bound?"""
        plain = self.changed(tests=[], se="none")
        if test == "naivety":
            aware = plain.changed(agent="sophisticated")
            return (
                aware,
                model.variant(aware.variant(model).only("agent")),
                {"beta": -1.0, "beta_tilde": 1.0},
                self.ordered,
            )
        # With the order imposed, beta = 1 forces beta_tilde = 1. Its score is 0 there, so it adds no degree of freedom.
        biases = self._biases(model)
        held = dict.fromkeys(biases + ["beta_tilde"] * (self.ordered and "beta_tilde" in model.names), 1.0)
        on_boundary = all(self.limits(model, name)[1] == 1 for name in biases)
        return plain.changed(fixed=held | self.fixed), model, dict.fromkeys(biases, 1.0), on_boundary
