"""Wang, Weiergraeber and Xiao (2023), Section 5.1."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from hdmc.config.dgp import Dgp, Shocks, markov_model, normalised, register_dgp, review_periods
from hdmc.model.base import Model
from hdmc.model.states import StateSpace
from hdmc.model.variant import Agent
from hdmc.settings import Matrix, Number, Periods, Remark, review_distribution, review_matrix

#: In Figure 4. As in the authors' code, it lowers the utility of waiting.
SUBSIDY = 0.5


@register_dgp
class WangWeiergraeberXiao(Dgp):
    """Adopting a solar panel: a finite horizon and a terminating action."""

    name = "wang-weiergraeber-xiao"
    defaults = {"beta": 0.4, "delta": 0.8, "theta1": 2.5, "theta2": 0.7, "theta3": 0.0, "theta4": 1.0}
    usual = {"sample_sizes": [5000, 10000, 20000], "estimators": ["mle"]}

    agent: Agent = Field(
        "sophisticated", description="The agent: sophisticated, naive, consistent, or partially-naive with beta_tilde."
    )
    horizon: Periods = Field(4, description="The number of periods until the offer ends.")
    periods: Periods | None = Field(None, description="The number of periods observed. Null means all.")
    x: list[Number] = Field([2, 3, 7, 9], min_length=1, max_length=1000, description="The values of the state.")
    transition: Matrix | None = Field(
        None, description="The matrix after waiting. Null gives (40), in proportion to 1/(1+|i-j|)."
    )
    initial: list[Number] | None = Field(
        None, description="The chances of the first states. Null gives the stationary distribution."
    )
    shocks: Shocks = Field(
        "standard", description="The Gumbel shocks have the mean 0.5772 if standard, and 0 if centred."
    )

    def review(self) -> Iterator[Remark]:
        yield from review_periods(self.horizon, self.periods)
        if len(set(self.x)) < len(self.x):
            yield Remark(("x",), "a value is repeated; give each state its own")
        if self.transition is not None:
            yield from review_matrix(("transition",), self.transition, len(self.x))
        if self.initial is not None:
            yield from review_distribution(("initial",), self.initial, len(self.x), "list")

    def model(self) -> Model:
        x, size = np.array(self.x), len(self.x)
        q = normalised(self.transition or 1 / (1 + abs(np.subtract.outer(range(size), range(size)))))
        stationary = np.linalg.lstsq((np.eye(size) - q + 1).T, np.ones(size))[0].clip(0)
        wait, adopt = np.eye(2)[:, :, None]
        model = markov_model(
            transitions={"wait": q, "adopt": None},
            regressors={"theta1": adopt, "theta2": adopt * x, "theta3": wait, "theta4": wait * x},  # (39)
            horizon=self.horizon,
            periods=self.periods,
            agent=self.agent,
            initial=self.initial or stationary,
            shocks=self.shocks,
        )
        return replace(model, states=StateSpace.of(x=self.x))

    def counterfactuals(self) -> dict[str, dict[str, Any]]:
        return {"subsidy": {"add": {"theta3": -SUBSIDY}}}
