"""Transitions and beliefs that are written as an expression in which parameters stand."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hdmc.arrays import Bools, Floats, Values
from hdmc.model.algebra import may_be_nonzero
from hdmc.model.derivatives import Dual
from hdmc.model.expressions import Expression, Scope
from hdmc.model.formulas import STARTS, not_finite
from hdmc.model.primitives import Held, Primitive


@dataclass(frozen=True, eq=False)
class Chances(Primitive):
    """The probabilities of the entries of a part. If a row is no distribution, all are NaN."""

    expression: Expression  # of weights; or of the chance of exit
    parameters: tuple[str, ...]
    scope: Scope  # rows go down, and next values across
    outcomes: int
    is_exit: bool
    needed: Bools  # (row). The others lead to the first outcome
    place: Callable[[int], str]  # of a row, for a message

    @property
    def names(self) -> tuple[str, ...]:
        return self.parameters

    @property
    def curved_names(self) -> tuple[str, ...]:
        return self.parameters

    @cached_property
    def possible(self) -> Bools:
        """(row, outcome): the entries, which are the moves that some values of the parameters may allow."""
        allowed = np.array(True) if self.is_exit else may_be_nonzero(self.expression, self.scope)
        return np.where(self.needed[:, None], allowed, np.arange(self.outcomes) == 0)

    def _at(self, values: Values) -> tuple[Dual, Bools]:
        """The probabilities, and the rows that are no distribution."""
        scope: dict[str, Any] = {**self.scope, **{name: Dual.parameter(name, values[name]) for name in self.names}}
        weights: Any = self.expression.numbers(scope)
        with np.errstate(all="ignore"):
            if self.is_exit:
                weights = np.array([1.0, 0.0]) + np.array([-1.0, 1.0]) * weights
            needed = self.needed[:, None] & self.possible
            slopes = {name: np.where(needed, slope, 0.0) for name, slope in weights.slopes.items()}
            own = Dual(np.where(needed, weights.value, self.possible), slopes)
            sums = {name: slope.sum(axis=1, keepdims=True) for name, slope in slopes.items()}
            found = own / Dual(own.value.sum(axis=1, keepdims=True), sums)
            return found, np.max(not_finite(found) | (own.value < 0), axis=1)

    def value(self, values: Values, held: Held) -> Floats:
        found, faulty = self._at(values)
        return found.value[self.possible] + (np.nan if faulty.any() else 0.0)

    def derivatives(self, values: Values, held: Held) -> Mapping[str, Floats]:
        return {name: slope[self.possible] for name, slope in self._at(values)[0].slopes.items()}

    def varying_along(self, axis: int) -> list[str]:
        return []

    def rescaled(self, units: Mapping[str, float]) -> "Chances":
        return replace(self, expression=self.expression.rescaled(units))

    def undefined_at(self, values: Values, held: Held) -> str | None:
        faulty = self._at(values)[1]
        if not faulty.any():
            return None
        given = ", ".join(f"{name} = {values[name]:g}" for name in self.names)
        remedy = "keep it from 0 to 1" if self.is_exit else "keep the weights finite and at 0 or more, and some above 0"
        place = self.place(int(faulty.argmax()))
        return f'"{self.expression.text[:60]}" gives no probabilities {place}, with {given}; {remedy}'

    @cached_property
    def _starts(self) -> Mapping[str, float]:
        """The first that gives probabilities. No true value is used."""
        tried = [dict.fromkeys(self.names, start) for start in STARTS]
        return next((each for each in tried if not self._at(each)[1].any()), tried[0])

    def starts(self) -> Mapping[str, float]:
        return self._starts
