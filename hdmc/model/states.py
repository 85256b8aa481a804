"""Names for the states of a model."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hdmc.arrays import Floats, Ints


@dataclass(frozen=True)
class Variable:
    """One coordinate of the state. With `edges`, value k stands for the numbers in [edges[k], edges[k + 1])."""

    name: str
    values: tuple[str | float, ...]
    edges: tuple[float, ...] | None = None

    @property
    def numbers(self) -> Floats:
        """The values as regressors; names count as 0, 1, ..."""
        named = any(isinstance(value, str) for value in self.values)
        return np.array(range(len(self.values)) if named else self.values, dtype=float)


@dataclass(frozen=True)
class StateSpace:
    """All combinations of the variables, numbered from 0 with the last variable running fastest."""

    variables: tuple[Variable, ...]

    @classmethod
    def of(cls, **values: object) -> "StateSpace":
        return cls(tuple(Variable(name, tuple(each)) for name, each in values.items()))  # type: ignore[arg-type]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(variable.values) for variable in self.variables)

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def positions(self) -> Ints:
        """(variable, state): the position of each variable's value."""
        return np.indices(self.shape).reshape(len(self.shape), -1)

    def column(self, name: str) -> Floats:
        """The named variable's number in each state."""
        k = [variable.name for variable in self.variables].index(name)
        return self.variables[k].numbers[self.positions[k]]

    def label(self, state: int) -> str:
        pairs = zip(self.variables, np.unravel_index(state, self.shape), strict=True)
        values = [(variable.name, variable.values[k]) for variable, k in pairs]
        return ", ".join(f"{name}={value if isinstance(value, str) else format(value, 'g')}" for name, value in values)
