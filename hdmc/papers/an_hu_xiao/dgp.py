"""An, Hu and Xiao (2018), Section 6.2. Agents choose on their beliefs; states move by the true transitions."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from pydantic import Field

from hdmc.arrays import Floats, Values
from hdmc.config.dgp import Dgp, Shocks, normalised, register_dgp, review_periods, shock_mean, utility_from
from hdmc.config.types import Types, review_beliefs, review_types, type_values, types_with
from hdmc.discrete.model import DiscreteModel
from hdmc.model.base import Model
from hdmc.model.grid import Grid
from hdmc.model.states import StateSpace
from hdmc.model.transition import Transition, from_matrix
from hdmc.model.transitions import Transitions
from hdmc.model.variant import Agent
from hdmc.settings import MOST_ACTIONS, Matrix, Number, Periods, Remark, review_distribution, review_matrix


def _estimators(name: str) -> list[dict[str, Any]]:
    return [{"name": name, "label": kind, "beliefs": kind, "fixed": ["delta"]} for kind in ("subjective", "rational")]


class _SubjectiveDesign(Dgp):
    """What the two horizons share."""

    optional_keys = ("utility_action",)

    transitions: dict[str, Matrix]
    beliefs: dict[str, Matrix] = Field(
        {}, description="The believed matrix in x, by action. An action that is left out is foreseen rightly."
    )
    types: Types = Field([], description="Hidden types, each with a share and its own parameters or beliefs.")
    agent: Agent = Field("consistent", description="The kind of agent. The paper's is time-consistent.")
    initial: list[Number] | None = Field(None, description="The chances of the first states. Null makes them equal.")
    shocks: Shocks = Field(
        "centred", description="The Gumbel shocks have the mean 0 if centred, and 0.5772 if standard."
    )
    utility_action: Literal[0, 1] = Field(
        1, description="Which of the first two actions has the utility. The other has 0."
    )

    @property
    def _rows(self) -> int:
        return len(next(iter(self.transitions.values())))

    def _states(self) -> StateSpace:
        raise NotImplementedError

    def _columns(self) -> dict[str, Floats]:
        """The regressors of the action that has the utility. Those of action 2 and later have the suffix _a2, ..."""
        raise NotImplementedError

    def _regressors(self) -> dict[str, Floats]:
        actions = np.eye(len(self.transitions))
        return {
            name + (f"_a{a}" if a > 1 else ""): np.outer(actions[a if a > 1 else self.utility_action], column)
            for a in range(1, len(actions))
            for name, column in self._columns().items()
        }

    def _review(self, finite: bool) -> Iterator[Remark]:
        actions = list(self.transitions)
        if not 2 <= len(actions) <= MOST_ACTIONS or not 2 <= self._rows <= 50:
            yield Remark(("transitions",), f"give a matrix of 2 to 50 states for each of 2 to {MOST_ACTIONS} actions")
            return
        for action, matrix in self.transitions.items():
            yield from review_matrix(("transitions", action), matrix, self._rows)
        yield from review_beliefs(("beliefs",), self.beliefs, actions, self._rows)
        yield from review_types(self.types, self._regressors(), actions, self._rows, finite)
        if self.initial is not None:
            yield from review_distribution(("initial",), self.initial, self._states().size, "list")

    def _model(self, others: dict[str, Matrix], horizon: int | None, periods: int, first_choice: int) -> Model:
        """`others` has each action's matrix in w, if there is one. Every entry of a true matrix is estimated."""
        states, actions = self._states(), tuple(self.transitions)
        parts, moves = list[Transition](), {}
        for action, matrix in self.transitions.items():
            moves[action] = tuple(range(len(parts), len(parts) + len(states.variables)))
            parts.append(from_matrix(f"x under '{action}'", (0,), normalised(matrix), zeros=True))
            if others:
                parts.append(from_matrix(f"w under '{action}'", (1,), normalised(others[action]), zeros=True))
        estimated, beliefs, places = tuple(range(len(parts))), [], {}
        for own in [kind.beliefs for kind in self.types] or [{}]:
            believed = {}
            for action, matrix in (self.beliefs | own).items():
                if str(matrix) not in places:  # types with equal beliefs share a part, and so can be exchanged
                    places[str(matrix)] = len(parts)
                    parts.append(from_matrix("beliefs", (0,), normalised(matrix)))
                believed[action] = (places[str(matrix)], *moves[action][1:])
            beliefs.append(believed)
        return DiscreteModel(
            states=states,
            actions=actions,
            utility=utility_from(self._regressors(), states, len(actions)),
            transitions=Transitions(Grid(states, horizon, actions, ("",)), tuple(parts), tuple(moves.values())),
            horizon=horizon,
            periods=periods,
            initial=normalised(self.initial or np.ones(states.size))[None],
            types=types_with(self.types, self.agent, actions, beliefs),
            shock_mean=shock_mean(self.shocks),
            first_choice=0 if self.types else first_choice - 1,
            estimated=estimated,
            beliefs_known=False,
            belief_axes=(0,),
        )

    def values(self, given: Values) -> dict[str, float]:
        return {**self.defaults, **type_values(self.types, {**self.defaults, **given}), **given}

    def counterfactuals(self) -> dict[str, dict[str, Any]]:
        return {"rational beliefs": {"beliefs": "rational"}}


@register_dgp
class AnHuXiaoFinite(_SubjectiveDesign):
    """Subjective beliefs about the state, with a finite horizon."""

    name = "an-hu-xiao-finite"
    defaults = {"delta": 0.9, "u1": -2.0, "u2": 0.4, "u3": 2.1}
    usual = {"sample_sizes": [300, 600, 1000, 2500], "estimators": _estimators("mle")}

    transitions: dict[str, Matrix] = Field(
        {
            "0": [[0.9, 0.03, 0.07], [0.07, 0.87, 0.06], [0.03, 0.06, 0.91]],
            "1": [[0.2, 0.6, 0.2], [0.5, 0.2, 0.3], [0.2, 0.3, 0.5]],
        },
        description="The true matrix of each action.",
    )
    initial: list[Number] | None = Field(
        [0.0, 1.0, 0.0], description="The chances of the first states. Null makes them equal."
    )
    horizon: Periods = Field(6, description="The number of periods of life.")
    periods: Periods | None = Field(None, description="The number of periods observed. Null means all.")
    first_choice: Periods = Field(2, description="The first period whose choices are used. A mixture uses all.")

    def _states(self) -> StateSpace:
        return StateSpace.of(x=range(1, self._rows + 1))

    def _columns(self) -> dict[str, Floats]:
        return {f"u{x + 1}": column for x, column in enumerate(np.eye(self._rows))}

    def review(self) -> Iterator[Remark]:
        yield from self._review(finite=True)
        yield from review_periods(self.horizon, self.periods, self.first_choice)

    def model(self) -> Model:
        return self._model({}, self.horizon, self.periods or self.horizon, self.first_choice)


@register_dgp
class AnHuXiaoInfinite(_SubjectiveDesign):
    """Subjective beliefs about x and correct ones about w, with an infinite horizon."""

    name = "an-hu-xiao-infinite"
    defaults = {"delta": 0.9, "u1_x1": 0.1, "u1_x2": 0.2, "u2_x1": 0.2, "u2_x2": -0.2}
    usual = {"sample_sizes": [300, 600, 1000, 2500], "estimators": _estimators("npl")}

    transitions: dict[str, Matrix] = Field(
        {"0": [[0.6, 0.4], [0.45, 0.55]], "1": [[0.1, 0.9], [0.5, 0.5]]},
        description="The true matrix in x of each action.",
    )
    w_transitions: dict[str, Matrix] = Field(
        {
            "0": [[0.6, 0.2, 0.2, 0], [0.1, 0.75, 0.15, 0], [0.04, 0.1, 0.8, 0.06], [0.01, 0.08, 0.1, 0.81]],
            "1": [[0.7, 0.1, 0.15, 0.05], [0.2, 0.65, 0.05, 0.1], [0.04, 0.01, 0.9, 0.05], [0.02, 0.18, 0.1, 0.7]],
        },
        description="The matrix in w of each action.",
    )
    w: list[Number] = Field([1, 2, 3, 4], min_length=2, max_length=20, description="The values of w.")
    periods: Periods = Field(10, description="The number of periods observed.")

    def _states(self) -> StateSpace:
        return StateSpace.of(x=range(1, self._rows + 1), w=self.w)

    def _columns(self) -> dict[str, Floats]:
        states = self._states()
        slopes = {"u1": 1.0, "u2": states.column("w")}  # (39)
        return {f"{u}_x{x + 1}": (states.positions[0] == x) * by for u, by in slopes.items() for x in range(self._rows)}

    def review(self) -> Iterator[Remark]:
        yield from self._review(finite=False)
        if len(set(self.w)) < len(self.w):
            yield Remark(("w",), "a value is repeated; give each its own")
        if set(self.w_transitions) != set(self.transitions):
            yield Remark(("w_transitions",), "give a matrix for each of the actions " + ", ".join(self.transitions))
        for action, matrix in self.w_transitions.items():
            yield from review_matrix(("w_transitions", action), matrix, len(self.w))

    def model(self) -> Model:
        return self._model(self.w_transitions, None, self.periods, 1)
