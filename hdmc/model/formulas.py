"""A primitive that is written as expressions in which parameters stand."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hdmc.arrays import Bools, Floats, Values
from hdmc.model.derivatives import Dual
from hdmc.model.expressions import Expression
from hdmc.model.grid import ACTION, PERIOD, Grid, undefined_at
from hdmc.model.primitives import Held, Linear, Primitive, held_at

#: Tried in this order as a parameter's start. 0 comes late, as it often makes another parameter's derivative vanish.
STARTS = (0.5, 0.1, 2.0, 0.01, 10.0, 1e-3, 100.0, 1e-4, 1e4, 1e-6, 1e6, -0.5, 0.0)
#: At a good start no expression is larger than this, beside shocks of size 1.
_MODERATE = 20.0


@dataclass(frozen=True, eq=False)
class Addend:
    """One expression of a sum."""

    grid: Grid
    expression: Expression
    axes: Mapping[str, int]  # of its variables
    names: tuple[str, ...]  # its parameters
    needed: Bools  # a field. Elsewhere the expression counts as 0, and may be undefined
    action: int | None = None  # the one that it is for, if not all

    def variables(self, held: Held) -> dict[str, Any]:
        return self.grid.columns(self.axes, held if self.action is None else {**held, ACTION: self.action})

    def at(self, values: Values, held: Held) -> Dual:
        scope: dict[str, Any] = self.variables(held)
        scope |= {name: Dual.parameter(name, values[name]) for name in self.names}
        found, needed = Dual.of(self.expression.numbers(scope)), held_at(self.needed, held)
        slopes = {name: np.where(needed, slope, 0.0) for name, slope in found.slopes.items()}
        return Dual(np.where(needed, found.value, 0.0), slopes)

    def as_linear(self) -> Linear:
        found = self.at(dict.fromkeys(self.names, 0.0), {})
        return Linear(found.value, found.slopes)

    def varies_along(self, axis: int) -> bool:
        return axis in self.axes.values() or self.needed.shape[axis] > 1

    def by_period(self, values: Values, held: Held) -> Iterator[tuple[Held, Dual]]:
        """A period at a time, as all together may be large."""
        for t in range(self.grid.sizes[PERIOD]) if self.varies_along(PERIOD) else [None]:
            own = held if t is None else {**held, PERIOD: t}
            yield own, self.at(values, own)


def not_finite(found: Dual) -> Bools:
    return ~np.isfinite(sum((0.0 * slope for slope in found.slopes.values()), found.value))


def moderate_starts(first: Values, expressions: Callable[[Values], Iterable[Dual]]) -> dict[str, float]:
    """One parameter at a time moves to where the expressions are defined and moderate. No true value is used."""

    def awkwardness(values: Values) -> tuple[int, float]:
        """How many values are undefined, and how large the largest of the others is."""
        undefined, largest = 0, _MODERATE
        for each in expressions(values):
            undefined += int(not_finite(each).sum())
            largest = max(largest, abs(each.value[np.isfinite(each.value)]).max(initial=0))
        return undefined, round(math.log10(largest))

    found = dict(first)
    with np.errstate(all="ignore"):
        for _ in range(2 * len(found)):
            if (now := awkwardness(found)) == (0, round(math.log10(_MODERATE))):
                break
            best = min((found | {name: start} for start in STARTS for name in found), key=awkwardness)
            if awkwardness(best) >= now:
                break
            found = best
    return found


class _Last(NamedTuple):
    key: tuple[Any, ...]
    found: Dual


@dataclass(frozen=True, eq=False)
class Formula(Primitive):
    """A linear part plus expressions. If one is undefined anywhere, the whole is NaN, so that a search steps back."""

    linear_part: Linear
    addends: tuple[Addend, ...]
    _last: list[_Last] = field(default_factory=list, repr=False)  # a solver asks for the value and derivatives apart

    @cached_property
    def _in_addends(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for addend in self.addends for name in addend.names))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.linear_part.names, *self._in_addends)))

    @cached_property
    def curved_names(self) -> tuple[str, ...]:
        linear: list[str] = []
        for name in self._in_addends:
            if all(addend.expression.is_linear_in([*linear, name]) for addend in self.addends):
                linear.append(name)
        return tuple(name for name in self._in_addends if name not in linear)

    def _at(self, values: Values, held: Held) -> Dual:
        key = (*(values[name] for name in self.names), *(each for each in held.items() if self.varies_along(each[0])))
        for last in self._last:
            if last.key == key:
                return last.found
        total: Any = Dual(self.linear_part.value(values, held), self.linear_part.derivatives(values, held))
        with np.errstate(all="ignore"):
            for addend in self.addends:
                total = total + addend.at(values, held)
            if not_finite(total).any():
                total = Dual(np.full(total.value.shape, np.nan), dict.fromkeys(self.names, 0 * total.value))
        self._last[:] = [_Last(key, total)]
        return total

    def value(self, values: Values, held: Held) -> Floats:
        return self._at(values, held).value

    def derivatives(self, values: Values, held: Held) -> Mapping[str, Floats]:
        return self._at(values, held).slopes

    def varying_along(self, axis: int) -> list[str]:
        varying = [name for addend in self.addends if addend.varies_along(axis) for name in addend.names]
        return list(dict.fromkeys([*self.linear_part.varying_along(axis), *varying]))

    def varies_along(self, axis: int) -> bool:
        return self.linear_part.varies_along(axis) or any(addend.varies_along(axis) for addend in self.addends)

    def rescaled(self, units: Mapping[str, float]) -> "Formula":
        addends = tuple(replace(each, expression=each.expression.rescaled(units)) for each in self.addends)
        return Formula(self.linear_part.rescaled(units), addends)

    def is_zero(self, held: Held) -> bool:
        return self.linear_part.is_zero(held) and not any(held_at(each.needed, held).any() for each in self.addends)

    def undefined_at(self, values: Values, held: Held) -> str | None:
        with np.errstate(all="ignore"):
            for addend in self.addends:
                for own, found in addend.by_period(values, held):
                    if (undefined := not_finite(found)).any():
                        place = addend.grid.first_place(undefined)
                        period = f" in period {own[PERIOD] + 1}" if PERIOD in own else ""
                        given = ", ".join(f"{name} = {values[name]:g}" for name in addend.names)
                        return str(undefined_at(addend.expression, f"or derivative {place}{period}, with {given}"))
        return None

    def _sample_values(self, values: Values) -> Iterator[Dual]:
        for addend in self.addends:
            for t in {0, addend.grid.sizes[PERIOD] - 1}:
                yield addend.at(values, {PERIOD: t})

    @cached_property
    def _starts(self) -> Mapping[str, float]:
        return moderate_starts(dict.fromkeys(self._in_addends, STARTS[0]), self._sample_values)

    def starts(self) -> Mapping[str, float]:
        return self._starts
