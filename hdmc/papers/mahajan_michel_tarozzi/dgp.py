"""Mahajan, Michel and Tarozzi (2020): the bednet design of Appendix G, and the three-period model of Section 3."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from hdmc.arrays import Values
from hdmc.config.dgp import Dgp, normalised, register_dgp
from hdmc.model.base import Model
from hdmc.model.parameters import BIASES
from hdmc.model.variant import Agent
from hdmc.papers.mahajan_michel_tarozzi.bednets import BednetModel
from hdmc.papers.mahajan_michel_tarozzi.households import DELTAS, TYPES
from hdmc.papers.mahajan_michel_tarozzi.kernels import PROHIBITIVE, Prices
from hdmc.papers.mahajan_michel_tarozzi.three_period import three_period_model
from hdmc.settings import Number, OneOrMore, Remark, Text, Whole


@register_dgp
class MahajanMichelTarozzi(Dgp):
    """Buying and retreating bednets: consistent, naive and sophisticated households."""

    name = "mahajan-michel-tarozzi"
    defaults = {"delta": 0.7, "beta": 0.4, "beta_naive": 0.4, "beta_sophisticated": 0.1, "theta": 1.0}
    defaults |= {"gamma1": 0.288, "gamma2": -1.376}
    usual = {"sample_sizes": [300, 600], "estimators": ["mle"], "replications": 200}

    optional_keys = ("deltas", "covariates", "type_probabilities", "old_net_rate", "days_missed", "retreatment_option")

    types: Literal["observed", "hidden"] = Field("observed", description="Whether the types are observed or hidden.")
    betas: Literal[1, 2] | None = Field(
        None, description="With 1 there is beta, and with 2 beta_naive and beta_sophisticated."
    )
    partial_sophistication: bool | None = Field(None, description="Whether the third type expects the bias beta_tilde.")
    income: Number = Field(96, description="Income. All money is in hundreds of rupees.")
    illness_cost: Number = Field(6.6, description="The cost of an episode of malaria.")
    standard_price: Number = Field(2.97, description="The price p_b of the standard contract.")
    commitment_price: Number = Field(2.97, description="The price p_c of the commitment contract.")
    retreatment_price: Number = Field(
        0.2475, description="The price p_r of retreating, which the commitment contract always pays."
    )
    signal_rate: Number = Field(0.4, ge=0, le=1, description="The share of households that show a preference reversal.")
    idle_shocks: Literal[1, 2] = Field(1, description="A household with no net gets the best of this many shocks.")
    deltas: Literal[1, 2, 3] | None = Field(
        None, description="With 2 there are delta_consistent and delta_inconsistent, and with 3 one for each type."
    )
    covariates: list[Text] = Field(
        [], max_length=20, description="The covariates of utility in (25). Their coefficients cancel."
    )
    type_probabilities: bool = Field(
        False, description="Whether the shares given the signal and the contract are reported."
    )
    old_net_rate: Number | None = Field(
        None, ge=0, le=1, description="The share of households that own an old, untreated net."
    )
    days_missed: Number | None = Field(
        None, gt=0, description="The mean number of days lost in an episode, which Table 7 needs."
    )
    retreatment_option: bool = Field(True, description="Whether a net may be retreated under the standard contract.")

    def review(self) -> Iterator[Remark]:
        if len({*self.covariates, *TYPES}) < len(self.covariates) + len(TYPES):
            yield Remark(("covariates",), "give each its own name, and none that of a type")
        if self.type_probabilities and self.types == "observed":
            yield Remark(("type_probabilities",), "these are of hidden types; set design.types to 'hidden'")

    def values(self, given: Values) -> dict[str, float]:
        """A type's delta that is not given is the common one, and a phi is 0."""
        found = super().values(given)
        deltas = dict.fromkeys(DELTAS[self.deltas or 1], found["delta"])
        return deltas | {f"phi_{name}": 0.0 for name in (*TYPES[1:], *self.covariates) if self.covariates} | found

    def settled(self, given: Values) -> Dgp:
        two = "beta_naive" in given or "beta_sophisticated" in given
        partial = "beta_tilde" in given if self.partial_sophistication is None else self.partial_sophistication
        deltas = 3 if set(DELTAS[3][1:]) & set(given) else 2 if set(DELTAS[2]) & set(given) else None
        settled = {"betas": self.betas or 1 + two, "partial_sophistication": partial, "deltas": self.deltas or deltas}
        return self.model_copy(update=settled)

    def model(self) -> Model:
        money = (self.income, self.illness_cost, self.standard_price, self.commitment_price, self.retreatment_price)
        barrier = 0.0 if self.retreatment_option else PROHIBITIVE
        return BednetModel(
            prices=Prices(*map(float, money), math.log(self.idle_shocks), barrier),  # type: ignore[call-arg]
            types=self.types,
            betas=self.betas or 1,
            partial_sophistication=bool(self.partial_sophistication),
            signal_rate=self.signal_rate,
            deltas=self.deltas or 1,
            traits=tuple(self.covariates),
            type_probabilities=self.type_probabilities,
            old_net_rate=self.old_net_rate,
            days_missed=self.days_missed,
            simulated=True,
        )

    def counterfactuals(self) -> dict[str, dict[str, Any]]:
        return {
            "retreatment price doubled": {"design": {"retreatment_price": 2 * self.retreatment_price}},
            "retreatment price halved": {"design": {"retreatment_price": self.retreatment_price / 2}},
            "no present bias": {"set": {p.name: 1 for p in self.model().parameters if p.role in BIASES}},
        }


@register_dgp
class MahajanThreePeriod(Dgp):
    """A small instance, ours, of the three-period model for which the paper proves identification."""

    name = "mahajan-three-period"
    defaults = {"delta": 0.9, "beta": 0.5, "beta_tilde": 0.8, "beta_naive": 0.25, "beta_sophisticated": 0.6}
    defaults |= {"beta_partially-naive": 0.45, "u2_x0": -2.0, "u2_x1": 2.0, "u3_x0": -3.0, "u3_x1": 6.0}
    defaults |= {"u1_x0": -0.5, "u1_x1": 0.5, "u1_x2": 0.0, "u1_x3": 1.0}
    usual = {"sample_sizes": [10**12], "estimators": ["constructive"]}

    types: Annotated[list[Agent], OneOrMore] = Field(
        ["consistent", "naive", "sophisticated"], min_length=1, description="One kind of agent, or several hidden ones."
    )
    design_seed: Whole = Field(1, ge=0, description="The seed of the random transitions of period 1.")

    def review(self) -> Iterator[Remark]:
        if len(set(self.types)) < len(self.types):
            yield Remark(("types",), "name each kind of agent once")

    def values(self, given: Values) -> dict[str, float]:
        return {**self.defaults, **{f"share_{agent}": 1 / len(self.types) for agent in self.types}, **given}

    def model(self) -> Model:
        first = normalised(0.02 + np.random.RandomState(self.design_seed % 2**32).random_sample((2, 8, 4)) ** 4)
        good = np.array([[0.3, 0.1, 0.5, 0.9], [0.5, 0.9, 0.2, 0.1]])  # P(x3 = 1 | action, (x2, z2))
        signal = np.linspace(0.15, 0.85, len(self.types)) if len(self.types) > 1 else np.array([0.5])
        return three_period_model(self.types, first, np.stack((1 - good, good), axis=-1), signal)
