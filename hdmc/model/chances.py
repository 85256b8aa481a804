"""Beliefs that are written as an expression in which parameters stand."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hdmc.arrays import Bools, Floats, Values
from hdmc.model.derivatives import Dual
from hdmc.model.expressions import Expression, Scope
from hdmc.model.formulas import STARTS, not_finite
from hdmc.model.primitives import Held, Primitive


@dataclass(frozen=True, eq=False)
class Chances(Primitive):
    """The probabilities (row, outcome) of a part, as one vector. If a row is no distribution, all are NaN."""

    expression: Expression  # of weights; or of the chance of exit
    parameters: tuple[str, ...]
    scope: Scope  # rows go down, and next values across
    outcomes: int
    is_exit: bool
    needed: Bools  # (row). The others are uniform
    place: Callable[[int], str]  # of a row, for a message

    @property
    def names(self) -> tuple[str, ...]:
        return self.parameters

    @property
    def curved_names(self) -> tuple[str, ...]:
        return self.parameters

    def _at(self, values: Values) -> tuple[Dual, Bools]:
        """The probabilities, and the rows that are no distribution."""
        scope: dict[str, Any] = {**self.scope, **{name: Dual.parameter(name, values[name]) for name in self.names}}
        weights: Any = self.expression.numbers(scope)
        with np.errstate(all="ignore"):
            if self.is_exit:
                weights = np.array([1.0, 0.0]) + np.array([-1.0, 1.0]) * weights
            needed = np.broadcast_to(self.needed[:, None], (len(self.needed), self.outcomes))
            slopes = {name: np.where(needed, slope, 0.0) for name, slope in weights.slopes.items()}
            own = Dual(np.where(needed, weights.value, 1.0), slopes)
            sums = {name: slope.sum(axis=1, keepdims=True) for name, slope in slopes.items()}
            found = own / Dual(own.value.sum(axis=1, keepdims=True), sums)
            return found, np.max(not_finite(found) | (own.value < 0), axis=1)

    def value(self, values: Values, held: Held) -> Floats:
        found, faulty = self._at(values)
        return found.value.ravel() + (np.nan if faulty.any() else 0.0)

    def derivatives(self, values: Values, held: Held) -> Mapping[str, Floats]:
        return {name: slope.ravel() for name, slope in self._at(values)[0].slopes.items()}

    def varying_along(self, axis: int) -> list[str]:
        return []

    def undefined_at(self, values: Values, held: Held) -> str | None:
        faulty = self._at(values)[1]
        if not faulty.any():
            return None
        given = ", ".join(f"{name} = {values[name]:g}" for name in self.names)
        remedy = "keep it from 0 to 1" if self.is_exit else "keep the weights finite and at 0 or more, and some above 0"
        place = self.place(int(faulty.argmax()))
        return f'the belief "{self.expression.text[:60]}" gives no probabilities {place}, with {given}; {remedy}'

    @cached_property
    def _starts(self) -> Mapping[str, float]:
        """The first that gives probabilities. No true value is used."""
        tried = [dict.fromkeys(self.names, start) for start in STARTS]
        return next((each for each in tried if not self._at(each)[1].any()), tried[0])

    def starts(self) -> Mapping[str, float]:
        return self._starts
