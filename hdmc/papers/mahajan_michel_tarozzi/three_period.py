"""The three-period model of Mahajan, Michel and Tarozzi (2020), Section 3, as one Markov chain.

Each period has states of its own: (r, x1, z1), then (x2, z2), then x3. The variable z moves the next state and
not utility, the signal r says something of the type and nothing else, and action 0 has utility 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.config.dgp import utility_from
from hdmc.discrete.model import DiscreteModel
from hdmc.model.agents import AgentType
from hdmc.model.grid import Grid
from hdmc.model.states import StateSpace
from hdmc.model.transition import from_matrix
from hdmc.model.transitions import Transitions
from hdmc.model.variant import Agent

THREE_PERIOD_NEED = {"three-period": "the DGP mahajan-three-period"}
#: The states of each period, and the value of x in each of them.
BLOCKS = (slice(0, 16), slice(16, 20), slice(20, 22))
X = (np.arange(16) % 8 // 2, np.arange(4) // 2, np.arange(2))


@dataclass(frozen=True, kw_only=True, eq=False)
class ThreePeriodModel(DiscreteModel):
    @property
    def features(self) -> frozenset[str]:
        return super().features | {"three-period"}

    def primitives(self, values: Values) -> dict[str, float]:
        found = super().primitives(values) | {"types": len(self.types)}
        for kind in self.types if len(self.types) > 1 else ():
            found |= {f"{name}_{kind.name}": values[name] for name in self.regressors}
        return found


def three_period_model(agents: Sequence[Agent], first: Floats, second: Floats, signal: Floats) -> ThreePeriodModel:
    """`first` is (action, (x1, z1), (x2, z2)), `second` is (action, (x2, z2), x3), `signal` is P(r = 1 | type)."""
    labels = [f"r{r}_x{x}_z{z}" for r, x, z in np.ndindex(2, 4, 2)] + [f"second_x{x}_z{z}" for x, z in np.ndindex(2, 2)]
    matrices, initial, regressors = np.zeros((2, 22, 22)), np.zeros((len(agents), 22)), {}
    matrices[:, BLOCKS[0], BLOCKS[1]] = np.tile(first, (1, 2, 1))
    matrices[:, BLOCKS[1], BLOCKS[2]] = second
    matrices[:, BLOCKS[2], BLOCKS[2]] = np.eye(2)
    initial[:, BLOCKS[0]] = np.repeat(np.column_stack((1 - signal, signal)), 8, axis=1) / 8
    for t, (block, x) in enumerate(zip(BLOCKS, X, strict=True)):
        for value in np.unique(x):
            regressors[f"u{t + 1}_x{value}"] = column = np.zeros((2, 22))
            column[1, block] = x == value
    mixed = len(agents) > 1
    states, actions = StateSpace.of(state=[*labels, "third_x0", "third_x1"]), ("0", "1")
    parts = tuple(from_matrix(f"the state under '{a}'", (0,), matrix) for a, matrix in enumerate(matrices))
    return ThreePeriodModel(
        states=states,
        actions=actions,
        utility=utility_from(regressors, states, 2),
        transitions=Transitions(Grid(states, 3, actions, ("",)), parts, ((0,), (1,))),
        horizon=3,
        periods=3,
        initial=initial,
        types=tuple(AgentType(agent, agent if mixed else "", frozenset({"beta"} if mixed else ())) for agent in agents),
    )
