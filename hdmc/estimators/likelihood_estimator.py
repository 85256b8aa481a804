"""Estimators that have a likelihood, and the tests of Fang and Wang (2015) that it gives."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, NamedTuple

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

    #: Does its search move all the model's free parameters? Only then have functions of them errors and profiles.
    searches_every_parameter: ClassVar[bool] = True

    tests: Annotated[list[Test], OneOrMore] = []
    level: Number = Field(0.05, gt=0, lt=1)
    calibration: Calibration | None = None  # asymptotic, but for present bias and naivety in a fit to data

    def untestable(self, test: Test, model: Model) -> str | None:
        """Why a test cannot be made, and the remedy."""
        discrete = isinstance(model, DiscreteModel)
        if Need.ONE_TYPE not in model.features and (test == "overidentification" or not discrete):
            return "it needs a model without hidden types; remove it"
        if test == "present-bias" and not self._biases(model):
            return "it needs beta to be estimated; free beta, or remove it"
        if test == "naivety":
            pairs, free = model.bias_pairs if discrete else (), self.free(model)
            if not pairs or any(name not in free for pair in pairs for name in pair):
                return "it needs beta and beta_tilde to be estimated; free both, or remove it"
            if len({beta_tilde for _, beta_tilde in pairs}) < len(pairs):
                return "the types share beta_tilde and not beta; give each its own beta_tilde, or remove it"
        if test == "overidentification" and (not isinstance(model, DiscreteModel) or model.weighted):
            return "it needs unweighted counts of choices by state, whose distribution is multinomial; remove it"
        if test == "overidentification" and isinstance(model, DiscreteModel) and model.explains_more_than_choices:
            return "it needs a likelihood of choices alone, without outcomes or moves; remove it"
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
        return test == "overidentification" or all(values[beta] == values[tilde] for beta, tilde in model.bias_pairs)

    def null(self, test: Test, model: Model) -> Null:
        plain = self.changed(tests=[], se="none")
        if test == "naivety":
            assert isinstance(model, DiscreteModel)
            types = [
                replace(kind, agent="sophisticated") if kind.agent == "partially-naive" else kind
                for kind in model.types
            ]
            gaps = [{beta: -1.0, beta_tilde: 1.0} for beta, beta_tilde in model.bias_pairs]
            return Null(plain, replace(model, types=tuple(types)), gaps, self.ordered)
        # With the order imposed, beta = 1 forces beta_tilde = 1. Its score is 0 there, so it adds no degree of freedom.
        biases = self._biases(model)
        held = dict.fromkeys(biases, 1.0)
        if self.ordered:
            held |= {beta_tilde: 1.0 for _, beta_tilde in model.bias_pairs}
        on_boundary = all(self.limits(model, name)[1] == 1 for name in biases)
        return Null(plain.changed(fixed=held | self.fixed), model, [{name: 1.0} for name in biases], on_boundary)
