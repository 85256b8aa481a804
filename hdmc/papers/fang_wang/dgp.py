"""Fang and Wang (2015), Section 4.1 and footnote 28."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from hdmc.config.dgp import Dgp, Shocks, markov_model, normalised, register_dgp
from hdmc.model.base import Model
from hdmc.model.states import StateSpace
from hdmc.model.variant import Agent
from hdmc.settings import Number, Periods, Remark, Whole, review_distribution


@register_dgp
class FangWang(Dgp):
    """A partially naive agent with an infinite horizon, and a state that is excluded from utility."""

    name = "fang-wang"
    defaults = {"delta": 0.8, "beta": 0.6, "beta_tilde": 0.7, "alpha0": -0.1, "alpha1": 0.5}
    usual = {"sample_sizes": [9600, 7200, 4800], "estimators": ["pml"]}

    agent: Agent = Field(
        "partially-naive", description="The agent: partially-naive, sophisticated, naive or consistent."
    )
    relevant_states: Whole = Field(6, ge=2, le=100, description="The number of values of x_r, which enters utility.")
    persistence: list[Annotated[Number, Field(ge=0, le=1)]] = Field(
        [0.6, 0.7, 0.8, 0.9], min_length=2, max_length=20, description="The chance that each value of x_e persists."
    )
    design_seed: Whole = Field(1, ge=0, description="The seed of the random transitions.")
    periods: Periods = Field(1, description="The number of choices observed of each individual.")
    initial: list[Number] | None = Field(None, description="The chances of the first states. Null makes them equal.")
    shocks: Shocks = Field(
        "centred", description="The Gumbel shocks have the mean 0 if centred, and 0.5772 if standard."
    )

    def review(self) -> Iterator[Remark]:
        if self.initial is not None:
            size = self.relevant_states * len(self.persistence)
            yield from review_distribution(("initial",), self.initial, size, "list")

    def model(self) -> Model:
        relevant, excluded, stay = self.relevant_states, len(self.persistence), np.array(self.persistence)
        states, size = StateSpace.of(x_r=range(relevant), x_e=range(excluded)), relevant * excluded
        rng = np.random.RandomState(self.design_seed % 2**32)  # NumPy keeps this stream frozen
        leave = normalised(rng.random_sample((excluded, excluded)) * (1 - np.eye(excluded)))
        next_e = (np.diag(stay) + (1 - stay)[:, None] * leave)[states.positions[1]]
        next_r = normalised(rng.random_sample((2, size, relevant)))
        matrices = (next_r[..., None] * next_e[:, None]).reshape(2, size, size)
        chosen = np.array([[0.0], [1.0]])
        return markov_model(
            transitions={"0": matrices[0], "1": matrices[1]},
            regressors={"alpha0": chosen, "alpha1": chosen * states.column("x_r")},
            horizon=None,
            periods=self.periods,
            agent=self.agent,
            states=states,
            initial=self.initial,
            shocks=self.shocks,
        )

    def counterfactuals(self) -> dict[str, dict[str, Any]]:
        return {"no naivety": {"agent": "sophisticated"}, "no present bias": {"agent": "consistent"}}
