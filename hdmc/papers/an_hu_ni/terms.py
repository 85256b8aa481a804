"""The utility and the transitions of An, Hu and Ni (2013), as sums of parameters times regressors.

The choice y, the hidden state h and the type tau are binary. In Section 5 so is the one observed variable x, and

    u_1 = gamma0 + gamma1 x + gamma2 h,   u_0 = 0
    logit P(h' = 1) = eta0 + eta1 x + eta2 y + eta3 h + eta4 tau
    logit P(x' = 1) = alpha0 + alpha1 x + alpha2 y + alpha3 h' + alpha4 tau [+ alpha5 x h' + alpha6 x tau]      (26)

Section 6 has several observed variables. Each then has its gamma as in (27), its eta1, and alphas of its own. With more
than two values, (26) is the log odds of each value against the one before, and each further value has a constant.
In the transitions x is the position of the value, and in utility its distance from the first value.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hdmc.arrays import Floats, Ints
from hdmc.model.states import StateSpace, Variable

#: A linear index: each parameter's regressor.
Index = Mapping[str, np.ndarray | int]
SECTION_5 = StateSpace.of(x=(0, 1))


@dataclass(frozen=True)
class Terms:
    observed: StateSpace
    interactions: bool

    def own(self, stem: str, variable: Variable) -> str:
        """The name of a parameter that each observed variable has."""
        return stem if self.observed == SECTION_5 else f"{stem}_{variable.name}"

    @property
    def hidden_gamma(self) -> str:
        return f"gamma{len(self.observed.variables) + 1}"

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the transitions: (type, y, x, h, x', h'), where x counts the combinations of the observed variables."""
        return (2, 2, self.observed.size, 2, self.observed.size, 2)

    @cached_property
    def utility(self) -> dict[str, Floats]:
        """Of y = 1, by (x, h)."""
        x, h = np.indices((self.observed.size, 2))
        levels = [self.observed.column(each.name)[x] - each.numbers[0] for each in self.observed.variables]
        return {f"gamma{k}": 1.0 * each for k, each in enumerate([np.ones_like(x), *levels, h])}

    def observed_index(self, k: int) -> Index:
        """(26) for the observed variable k."""
        tau, y, x, _, _, h_next = np.indices(self.shape)
        now = self.observed.positions[k][x]
        regressors = [1, now, y, h_next, tau, *([now * h_next, now * tau] if self.interactions else [])]
        return {self.own(f"alpha{j}", self.observed.variables[k]): each for j, each in enumerate(regressors)}  # type: ignore[misc]

    def hidden_index(self) -> Index:
        tau, y, x, h, _, _ = np.indices(self.shape)
        pairs = zip(self.observed.variables, self.observed.positions, strict=True)
        return {"eta0": 1, **{self.own("eta1", each): at[x] for each, at in pairs}, "eta2": y, "eta3": h, "eta4": tau}

    def _rivals(self, index: Index, taken: Ints, size: int, constants: Mapping[int, str]) -> Iterator[Index]:
        for step in range(1, size):
            rival = (taken + step) % size
            own = {name: 1 * (rival == value) - (taken == value) for value, name in constants.items()}
            yield {name: (rival - taken) * regressor for name, regressor in index.items()} | own

    def log_odds(self) -> list[list[Index]]:
        """For each variable, the hidden one last: the log odds of each other value against the one that it moves to."""
        *_, x_next, h_next = np.indices(self.shape)
        found = []
        for k, (variable, size) in enumerate(zip(self.observed.variables, self.observed.shape, strict=True)):
            constants = {value: self.own(f"level{value}", variable) for value in range(2, size)}
            found.append(
                list(self._rivals(self.observed_index(k), self.observed.positions[k][x_next], size, constants))
            )
        return [*found, list(self._rivals(self.hidden_index(), h_next, 2, {}))]

    def partners(self, *pairs: tuple[str, str]) -> list[tuple[str, str]]:
        """These pairs of stems, for each observed variable."""
        return [(self.own(a, each), self.own(b, each)) for each in self.observed.variables for a, b in pairs]
