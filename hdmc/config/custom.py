"""A model of the user's own, written in the config."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from hdmc.arrays import Floats, Values
from hdmc.config.dgp import Dgp, Shocks, normalised, register_dgp, review_periods, shock_mean
from hdmc.config.transitions import WrittenMatrix, block_of, matrix_of, review_transition
from hdmc.config.types import Types, agent_for, agent_types, review_types, type_values
from hdmc.errors import Key, suggest
from hdmc.model.base import Model
from hdmc.model.markov.model import MarkovModel
from hdmc.model.parameters import FACTORS
from hdmc.model.states import StateSpace, Variable
from hdmc.model.transitions import Transitions, from_matrix, terminating
from hdmc.model.variant import Agent
from hdmc.settings import MOST_ACTIONS, MOST_STATES, Number, Periods, Remark, Settings, Whole, review_distribution

Count = Annotated[Whole, Field(ge=1, le=MOST_STATES)]
Names = Annotated[list[Number | str], Field(min_length=1)]


class Bins(Settings):
    """The edges of the intervals into which a continuous variable is cut. A regressor takes their midpoints."""

    bins: list[Number] = Field(min_length=2)


def _infinite(value: Any) -> Any:
    return "infinite" if value == math.inf or str(value).lower() in ("infinite", "infinity", "inf") else value


class Action(Settings):
    #: By parameter: a number, a value for each state, or {variable: factor}, a sum of multiples of the variables.
    utility: dict[str, Number | list[Number] | dict[str, Number]] = {}
    transition: WrittenMatrix | None = None
    beliefs: WrittenMatrix | None = None
    terminating: bool = False


def _variable(name: str, values: int | list[float | str] | Bins) -> Variable:
    if isinstance(values, Bins):
        middles = np.convolve(values.bins, [0.5, 0.5], "valid").tolist()
        return Variable(name, tuple(middles), tuple(values.bins))
    return Variable(name, tuple(range(values) if isinstance(values, int) else values))


@register_dgp
class Custom(Dgp):
    """Your own states, actions, utilities, transitions and beliefs."""

    name = "custom"
    usual = {"estimators": ["mle"]}

    horizon: Annotated[Periods | Literal["infinite"], BeforeValidator(_infinite)] = "infinite"
    periods: Periods | None = None
    states: Count | Names | dict[str, Count | Names | Bins]
    actions: dict[str, Annotated[Action, BeforeValidator(lambda value: {} if value is None else value)]] = Field(
        min_length=2, max_length=MOST_ACTIONS
    )
    shocks: Shocks = "centred"
    agent: Agent | None = None
    initial: list[Number] | None = None
    first_choice: Periods = 1
    types: Types = []

    @property
    def _finite(self) -> int | None:
        return None if self.horizon == "infinite" else self.horizon

    @property
    def _space(self) -> StateSpace:
        variables = self.states if isinstance(self.states, dict) else {"state": self.states}
        return StateSpace(tuple(_variable(name, values) for name, values in variables.items()))

    @property
    def _roles(self) -> list[str]:
        return list(dict.fromkeys(name for action in self.actions.values() for name in action.utility))

    def settled(self, given: Values) -> Dgp:
        return self.model_copy(update={"agent": self.agent or agent_for(given)})

    def values(self, given: Values) -> dict[str, float]:
        beta = given.get("beta", 1.0)
        return {"beta": beta, "beta_tilde": beta, **type_values(self.types, given), **given}

    def review(self) -> Iterator[Remark]:
        yield from review_periods(self._finite, self.periods, self.first_choice)
        space = self._space
        if not space.variables or space.size > MOST_STATES:
            yield Remark(("states",), f"give from 1 to {MOST_STATES:,} states in all")
            return
        for variable in space.variables:
            if len(set(variable.values)) < len(variable.values) or (np.diff(variable.edges or (0, 1)) <= 0).any():
                yield Remark(("states", variable.name), "give distinct values, or bins in rising order")
        if self.initial is not None:
            yield from review_distribution(("initial",), self.initial, space.size, "list")
        if self.types and self.first_choice > 1:
            yield Remark(("first_choice",), "a mixture uses every choice; remove this key")
        for name, action in self.actions.items():
            yield from self._review_action(("actions", name), action, space)
        moving = [name for name, action in self.actions.items() if not action.terminating]
        if not moving:
            yield Remark(("actions",), "every action terminates; give at least one a transition")
        yield from review_types(self.types, self._roles, moving, space.size, self._finite is not None)

    @staticmethod
    def _review_action(key: Key, action: Action, space: StateSpace) -> Iterator[Remark]:
        variables = [variable.name for variable in space.variables]
        for name, regressor in action.utility.items():
            place = (*key, "utility", name)
            if name in FACTORS or re.match(r"share_|s\d+_\d", name):
                yield Remark(place, "this name is kept for a discount factor, share or belief; choose another")
            if isinstance(regressor, list) and len(regressor) != space.size:
                yield Remark(place, f"there are {len(regressor)} values; give one number, or {space.size}: one a state")
            for variable in regressor if isinstance(regressor, dict) else ():
                if variable not in variables:
                    yield Remark((*place, variable), f"there is no such state variable; {suggest(variable, variables)}")
        for part, written in (("transition", action.transition), ("beliefs", action.beliefs)):
            if written is not None and action.terminating:
                yield Remark((*key, part), "a terminating action leads to no state; remove one of the two keys")
            elif written is not None:
                yield from review_transition((*key, part), written, space.size)

    def _regressor(self, action: Action, name: str, space: StateSpace) -> Floats:
        given = action.utility.get(name, 0.0)
        column = (
            sum(by * space.column(variable) for variable, by in given.items()) if isinstance(given, dict) else given
        )
        return np.zeros(space.size) + column

    def model(self) -> Model:
        space, actions = self._space, self.actions.values()
        unknown = replace(from_matrix(np.zeros((0, 0))), kind="unknown")
        blocks = [
            terminating() if a.terminating else unknown if a.transition is None else block_of(a.transition, space.size)
            for a in actions
        ]
        beliefs = {name: matrix_of(a.beliefs, space.size) for name, a in self.actions.items() if a.beliefs is not None}
        return MarkovModel(
            states=space,
            actions=tuple(self.actions),
            regressors={name: np.array([self._regressor(a, name, space) for a in actions]) for name in self._roles},
            transitions=Transitions(blocks, space.size),
            horizon=self._finite,
            periods=self.periods or self._finite or 10,
            initial=normalised(self.initial or np.ones(space.size))[None],
            types=agent_types(self.types, self.agent or "consistent", tuple(self.actions), beliefs),
            shock_mean=shock_mean(self.shocks),
            first_choice=self.first_choice - 1,
            estimate_transitions=any(block is unknown for block in blocks),
        )

    def counterfactuals(self) -> dict[str, dict[str, Any]]:
        return {"no present bias": {"agent": "consistent"}, "rational beliefs": {"beliefs": "rational"}}
