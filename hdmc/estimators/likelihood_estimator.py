"""Estimators that have a likelihood, and the tests of Fang and Wang (2015) that it gives."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from hdmc.arrays import Values
from hdmc.discrete.model import DiscreteModel
from hdmc.estimators.options import Structural
from hdmc.model.base import Model
from hdmc.model.needs import Need
from hdmc.settings import Number, OneOrMore, Remark

Test = Literal["present-bias", "naivety", "overidentification"]
Calibration = Literal["asymptotic", "bootstrap"]
NULLS: dict[Test, str] = {
    "present-bias": "beta = 1",
    "naivety": "beta_tilde = beta",
    "overidentification": "the overidentifying restrictions hold",
}


def p_value_name(test: Test) -> str:
    return "p_" + test.replace("-", "_")


def rejection_name(test: Test) -> str:
    return "reject_" + test.replace("-", "_")


class Null(NamedTuple):
    estimator: "LikelihoodEstimator"
    model: Model
    restrictions: list[dict[str, float]]  # each one's weights on the parameters
    on_boundary: bool


class LikelihoodEstimator(Structural):
    """An estimator with a likelihood. It reports p_<test> and reject_<test>, whose mean is the rejection rate."""

    tests: Annotated[list[Test], OneOrMore] = []
    level: Number = Field(0.05, gt=0, lt=1)
    calibration: Calibration | None = None  # asymptotic, but for present bias and naivety in a fit to data

    def untestable(self, test: Test, model: Model) -> str | None:
        """Why a test cannot be made, and the remedy."""
        free = self.free(model)
        if Need.ONE_TYPE not in model.features:
            return "it needs a model without hidden types; remove it"
        if test == "present-bias" and not self._biases(model):
            return "it needs beta to be estimated; free beta, or remove it"
        if test == "naivety" and not (isinstance(model, DiscreteModel) and "beta" in free and "beta_tilde" in free):
            return "it needs beta and beta_tilde to be estimated; free both, or remove it"
        if test == "overidentification" and (not isinstance(model, DiscreteModel) or model.weighted):
            return "it needs unweighted counts of choices by state, whose distribution is multinomial; remove it"
        return None

    def testable(self, model: Model) -> list[Test]:
        return [test for test in NULLS if not self.untestable(test, model)]

    def error_kinds(self, model: Model) -> list[str]:
        kinds = super().error_kinds(model)
        if "opg" in kinds and Need.DISCRETE in model.features:
            kinds.insert(kinds.index("opg") + 1, "joint-opg")
        return kinds

    def _biases(self, model: Model) -> list[str]:
        return [p.name for p in model.parameters if p.role == "beta" and p.name in self.free(model)]

    def review(self, model: Model) -> Iterator[Remark]:
        yield from super().review(model)
        for test in self.tests:
            if reason := self.untestable(test, model):
                yield Remark(("tests",), f"'{test}' cannot be tested here, as {reason}")

    def outputs(self, model: Model) -> list[str]:
        return super().outputs(model) + [name for test in self.tests for name in self.verdict(test, 1.0)]

    def verdict(self, test: Test, p: float) -> dict[str, float]:
        return {p_value_name(test): p, rejection_name(test): math.nan if math.isnan(p) else float(p < self.level)}

    def null_holds(self, test: Test, model: Model, values: Values) -> bool:
        """At values of this model's parameters."""
        if test == "present-bias":
            return all(values[name] == 1 for name in self._biases(model))
        return test == "overidentification" or values["beta"] == values["beta_tilde"]

    def null(self, test: Test, model: Model) -> Null:
        plain = self.changed(tests=[], se="none")
        if test == "naivety":
            aware = plain.changed(agent="sophisticated")
            restricted = model.variant(aware.variant(model).only("agent"))
            return Null(aware, restricted, [{"beta": -1.0, "beta_tilde": 1.0}], self.ordered)
        # With the order imposed, beta = 1 forces beta_tilde = 1. Its score is 0 there, so it adds no degree of freedom.
        biases = self._biases(model)
        held = dict.fromkeys(biases, 1.0)
        if self.ordered:
            held |= {beta_tilde: 1.0 for _, beta_tilde in model.bias_pairs}
        on_boundary = all(self.limits(model, name)[1] == 1 for name in biases)
        return Null(plain.changed(fixed=held | self.fixed), model, [{name: 1.0} for name in biases], on_boundary)

    @property
    def stated_search(self) -> bool:
        """Do the options prescribe a search, whose end is then the estimate even if a higher maximum is known?"""
        return self.starts == 1 or self.random_starts or self.max_evaluations is not None or self.chaotic
