"""An, Hu and Ni (2013), Sections 5 and 6. The draft states only the discount factors; the other defaults are ours."""

from collections.abc import Iterator
from typing import Any

from pydantic import Field

from hdmc.arrays import Values
from hdmc.config.dgp import Dgp, register_dgp
from hdmc.config.variables import Count, Cut, Names, review_states, space_of
from hdmc.model.base import Model
from hdmc.papers.an_hu_ni.model import ALPHA, ETA, GAMMA, HiddenStateModel
from hdmc.papers.an_hu_ni.terms import SECTION_5
from hdmc.settings import Remark, Whole

#: The likelihood holds the chance of every pair of cells with its derivatives, so its cost grows as the square of this.
MOST_OBSERVED_STATES = 24


@register_dgp
class AnHuNi(Dgp):
    """A hidden, serially correlated state and two hidden present-bias types."""

    name = "an-hu-ni"
    defaults = {
        "delta": 0.9,
        "beta1": 1.0,
        "beta2": 0.7,
        **dict(zip(GAMMA, (-0.5, 3.0, -0.5), strict=True)),
        **dict(zip(ALPHA, (-0.5, 1.0, -2.5, 2.5, 3.0, 1.0, -2.0), strict=True)),
        **dict(zip(ETA, (-3.0, 1.0, 3.0, 3.5, -2.5), strict=True)),
        "share_type1": 0.5,
    }
    usual = {"sample_sizes": [5000], "estimators": ["mle"], "replications": 20}
    optional_keys = ("observed",)

    periods: Whole = Field(
        6, ge=1, le=200, description="The number of periods observed, starting from the stationary distribution."
    )
    interactions: bool = Field(False, description="Whether (26) has the interactions that Assumption 6 needs.")
    observed: dict[str, Count | Names | Cut] | None = Field(
        None, description="The observed variables, written as a custom model's states. Null gives one binary x."
    )

    def review(self) -> Iterator[Remark]:
        if self.observed is None:
            return
        faults = [Remark(("observed", *each.key[1:]), each.message) for each in review_states(self.observed)]
        yield from faults
        if not faults and (min((space := space_of(self.observed)).shape) < 2 or space.size > MOST_OBSERVED_STATES):
            most = f"at most {MOST_OBSERVED_STATES} combinations in all"
            yield Remark(("observed",), f"give each variable two values or more, and {most}")

    def values(self, given: Values) -> dict[str, float]:
        """The defaults are those of Section 5."""
        return dict(given) if self.observed else super().values(given)

    def model(self) -> Model:
        states = space_of(self.observed) if self.observed else SECTION_5
        return HiddenStateModel(periods=self.periods, interactions=self.interactions, states=states)

    def counterfactuals(self) -> dict[str, dict[str, Any]]:
        return {"no present bias": {"set": {"beta1": 1, "beta2": 1}}}
