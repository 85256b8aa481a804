"""The primitives of a model: arrays that depend on its parameters.

Utilities and terminal values are fields of the grid, and a transition's probabilities are a vector of its entries.
Each gives its value and its derivatives, so that a solver need not know how it depends on the parameters. `formulas.py`
has the kind that is written as expressions. The other is linear:

    value = base + sum_j parameter_j * term_j

`held` maps axes of the grid, such as the period, to one position. A result has length 1 along each of them.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hdmc.arrays import Floats, Values

Held = Mapping[int, int]


def held_at(array: np.ndarray, held: Held) -> np.ndarray:
    for axis, position in held.items():
        if array.shape[axis] > 1:
            array = array.take([position], axis)
    return array


class Primitive(ABC):
    #: Is it linear in the parameters? Then a back end may take its derivatives once and for all.
    linear = False

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """The parameters that it depends on."""

    @abstractmethod
    def value(self, values: Values, held: Held) -> Floats: ...

    @abstractmethod
    def derivatives(self, values: Values, held: Held) -> Mapping[str, Floats]:
        """By name. One that is left out is 0."""

    @abstractmethod
    def varying_along(self, axis: int) -> list[str]:
        """The parameters whose effect changes along an axis."""

    @property
    def curved_names(self) -> tuple[str, ...]:
        """With these parameters held, it is linear in the others."""
        return ()

    def varies_along(self, axis: int) -> bool:
        return bool(self.varying_along(axis))

    def undefined_at(self, values: Values, held: Held) -> str | None:
        """Why it has no finite value, if it has none."""
        return None

    def starts(self) -> Mapping[str, float]:
        """Where a search should begin, for the parameters for which 0 may not do."""
        return {}

    @abstractmethod
    def rescaled(self, units: Mapping[str, float]) -> "Primitive":
        """With each of these parameters counted in another unit."""

    def is_zero(self, held: Held) -> bool:
        """Is it known to be 0, whatever the parameters?"""
        return False


@dataclass(frozen=True, eq=False)
class Linear(Primitive):
    base: Floats
    terms: Mapping[str, Floats] = field(default_factory=dict)

    linear = True

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.terms)

    def value(self, values: Values, held: Held) -> Floats:
        total = held_at(self.base, held)
        for name, term in self.terms.items():
            total = total + values[name] * held_at(term, held)
        return total

    def derivatives(self, values: Values, held: Held) -> Mapping[str, Floats]:
        return {name: held_at(term, held) for name, term in self.terms.items()}

    def varying_along(self, axis: int) -> list[str]:
        return [name for name, term in self.terms.items() if term.shape[axis] > 1]

    def varies_along(self, axis: int) -> bool:
        return any(array.shape[axis] > 1 for array in (self.base, *self.terms.values()))

    def rescaled(self, units: Mapping[str, float]) -> "Linear":
        return Linear(self.base, {name: units.get(name, 1.0) * term for name, term in self.terms.items()})

    def is_zero(self, held: Held) -> bool:
        return not any(held_at(array, held).any() for array in (self.base, *self.terms.values()))
