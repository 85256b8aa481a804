"""What a data-generating process declares."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from hdmc.arrays import Floats, Values
from hdmc.model.agents import AgentType
from hdmc.model.base import Model
from hdmc.model.markov.model import MarkovModel
from hdmc.model.states import StateSpace
from hdmc.model.transitions import Transitions, from_matrix, terminating
from hdmc.model.variant import Agent
from hdmc.settings import Growing, Registry, Remark

Shocks = Literal["centred", "standard"]


class Dgp(Growing):
    """A family of models. The fields of a subclass are the keys under `design:`; `list` shows its docstring."""

    name: ClassVar[str]
    #: The true values that a config need not repeat.
    defaults: ClassVar[Mapping[str, float]] = {}
    #: Top-level keys that a config need not repeat, such as `sample_sizes` and `estimators`.
    usual: ClassVar[Mapping[str, Any]] = {}

    def review(self) -> Iterator[Remark]:
        """What is wrong with the design, beyond the types of its fields."""
        return iter(())

    def settled(self, given: Values) -> "Dgp":
        """The design with whatever follows from the parameters given."""
        return self

    def model(self) -> Model:
        raise NotImplementedError(f"the DGP '{self.name}' needs a method model(self)")

    def values(self, given: Values) -> dict[str, float]:
        return {**self.defaults, **given}

    def counterfactuals(self) -> dict[str, dict[str, Any]]:
        """The exercises that `counterfactual` runs unless the config has its own."""
        return {}


DGPS: Registry[type[Dgp]] = Registry("DGP")
register_dgp = DGPS.add


def normalised(rows: ArrayLike) -> Floats:
    array = np.array(rows, dtype=float)
    return array / array.sum(axis=-1, keepdims=True)


def shock_mean(shocks: Shocks) -> float:
    return float(np.euler_gamma) if shocks == "standard" else 0.0


def review_periods(horizon: int | None, periods: int | None, first_choice: int = 1) -> Iterator[Remark]:
    observed = periods or horizon
    if horizon and periods and periods > horizon:
        yield Remark(("periods",), f"{periods} periods cannot be observed in a horizon of {horizon}; lower it")
    elif observed and first_choice > observed:
        yield Remark(("first_choice",), f"only {observed} periods are observed; lower it")


def markov_model(
    *,
    transitions: Mapping[str, ArrayLike | None],
    regressors: Mapping[str, ArrayLike],
    horizon: int | None,
    periods: int | None = None,
    agent: Agent = "consistent",
    states: StateSpace | None = None,
    initial: Sequence[float] | Floats | None = None,
    shocks: Shocks = "centred",
) -> MarkovModel:
    """A model of one type, from a matrix for each action (None if it terminates) and an (action, state) array for
    each utility parameter. `horizon` is None for an infinite one."""
    matrices = [None if matrix is None else normalised(matrix) for matrix in transitions.values()]
    size = next(len(matrix) for matrix in matrices if matrix is not None)
    shape = (len(matrices), size)
    blocks = [terminating() if matrix is None else from_matrix(matrix) for matrix in matrices]
    return MarkovModel(
        states=states or StateSpace.of(state=range(size)),
        actions=tuple(transitions),
        regressors={name: np.broadcast_to(np.array(each, float), shape) for name, each in regressors.items()},
        transitions=Transitions(blocks, size),
        horizon=horizon,
        periods=periods or horizon or 10,
        initial=normalised(np.ones(size) if initial is None else initial)[None],
        types=(AgentType(agent),),
        shock_mean=shock_mean(shocks),
    )
