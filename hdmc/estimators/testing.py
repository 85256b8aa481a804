"""The tests of Fang and Wang (2015)."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from hdmc.estimators.options import Structural
from hdmc.model.base import Model
from hdmc.model.markov.model import MarkovModel
from hdmc.settings import Number, OneOrMore, Remark

Test = Literal["present-bias", "naivety", "overidentification"]
NULLS: dict[Test, str] = {
    "present-bias": "beta = 1",
    "naivety": "beta_tilde = beta",
    "overidentification": "the overidentifying restrictions hold",
}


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
        return [p.name for p in model.parameters if p.role == "beta" and p.name in self.free(model)]

    def review(self, model: Model) -> Iterator[Remark]:
        yield from super().review(model)
        for test in set(self.tests) - set(self.testable(model)):
            yield Remark(("tests",), f"'{test}' needs a model without hidden types and its parameters free; remove it")

    def outputs(self, model: Model) -> list[str]:
        return super().outputs(model) + [name for test in self.tests for name in self.verdict(test, 1.0)]

    def verdict(self, test: Test, p: float) -> dict[str, float]:
        stem = test.replace("-", "_")
        return {f"p_{stem}": p, f"reject_{stem}": math.nan if math.isnan(p) else float(p < self.level)}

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
