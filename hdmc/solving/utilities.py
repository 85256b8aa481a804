"""One type's utilities (action, state) and their derivatives (name, action, state), a period at a time."""

from collections.abc import Iterator

import numpy as np

from hdmc.arrays import Floats, Ints, Values
from hdmc.kernels import life_cycle
from hdmc.model.description import Description
from hdmc.model.grid import ACTION, PERIOD, TYPE
from hdmc.model.primitives import Linear, held_at
from hdmc.solving.rules import UNAVAILABLE

#: The regressors that change with the period are kept, once spread over the states, up to so many numbers.
MOST_KEPT_REGRESSORS = 1_000_000


class Utilities:
    """The states are in the order of `axes`. What does not change with the period is computed once for a solution."""

    def __init__(self, model: Description, k: int, axes: tuple[int, ...]) -> None:
        self.model, self.k, self.axes, utility = model, k, axes, model.utility
        self.names, self._changing = utility.names, utility.names
        self.is_sum_of_terms = isinstance(utility, Linear) and utility.base.shape[PERIOD] == 1
        if isinstance(utility, Linear):
            self.names = tuple(name for name, term in utility.terms.items() if held_at(term, {TYPE: k}).any())
            self._changing = tuple(name for name in utility.varying_along(PERIOD) if name in self.names)
        self._derivatives = np.zeros((len(self.names), len(model.actions), model.states.size))
        self._due: int | None = None  # the period whose derivatives have yet to be written
        #: (name, action): may the derivative be other than 0?
        self.acting = np.zeros(self._derivatives.shape[:2], bool)
        self._closing = model.available is not None and model.available.shape[PERIOD] > 1
        self._by_period = self._closing or utility.varies_along(PERIOD)
        self._u: Floats | None = None
        self._steady: Floats | None = None
        self._closed: np.ndarray | None = None
        self._first_time = True
        self._regressors: dict[int, list[tuple[str, int, Floats]]] = {}

    def _spread(self, field: np.ndarray, t: int) -> np.ndarray:
        held = {PERIOD: t, TYPE: self.k}
        return self.model.grid.spread(field, (ACTION, *self.axes), held).reshape(self._derivatives.shape[1:])

    def take(self, values: Values) -> None:
        self._values, self._u, self._steady = values, None, None

    @property
    def derivatives(self) -> Floats:
        """In the period last asked for."""
        if self._due is not None:
            self._update_derivatives(self._due)
        return self._derivatives

    def _update_derivatives(self, t: int) -> None:
        utility, held, grid = self.model.utility, {PERIOD: t, TYPE: self.k}, self.model.grid
        fields = utility.terms if isinstance(utility, Linear) else utility.derivatives(self._values, held)
        for name in self.names if self._first_time else self._changing:
            j, field = self.names.index(name), held_at(fields[name], held)
            if self._first_time or not isinstance(utility, Linear):
                whole = held_at(fields[name], {TYPE: self.k})  # a linear term is known in all periods at once
                self.acting[j] |= np.moveaxis(whole, ACTION, 0).reshape(whole.shape[ACTION], -1).any(axis=1)
            for a in np.flatnonzero(self.acting[j]).tolist():
                self._derivatives[j, a] = grid.spread(field, self.axes, {ACTION: a})
        self._due = None

    def _steady_sum(self) -> Floats:
        """Of the terms that do not use the period."""
        utility, shape = self.model.utility, self._derivatives.shape[1:]
        assert isinstance(utility, Linear)
        if self._steady is None:
            weights = [0.0 if name in self._changing else self._values[name] for name in self.names]
            steady = np.dot(weights, self._derivatives.reshape(len(self.names), shape[0] * shape[1])).reshape(shape)
            self._steady = steady + self._spread(utility.base, 0) if utility.base.any() else steady
            if self._closed is not None and not self._closing:
                self._steady.ravel()[self._closed] = UNAVAILABLE
        return self._steady

    def _sum(self, t: int) -> Floats:
        u = self._steady_sum().copy() if self._by_period else self._steady_sum()
        for name, a, regressor in self._changing_regressors(t):
            u[a] += self._values[name] * regressor
        return u

    def _changing_regressors(self, t: int) -> list[tuple[str, int, Floats]]:
        """Each with its name and action. It has a value for each state, or a single one for all."""
        if (found := self._regressors.get(t)) is None:
            found = list(self._spread_regressors(t))
            if sum(len(each) for _, _, each in found) * self.model.grid.sizes[PERIOD] <= MOST_KEPT_REGRESSORS:
                self._regressors[t] = found
        return found

    def _spread_regressors(self, t: int) -> Iterator[tuple[str, int, Floats]]:
        utility = self.model.utility
        assert isinstance(utility, Linear)
        for name in self._changing:
            for a in np.flatnonzero(self.acting[self.names.index(name)]).tolist():
                term = held_at(utility.terms[name], {PERIOD: t, TYPE: self.k, ACTION: a})
                yield name, a, term.ravel() if term.size == 1 else self.model.grid.spread(term, self.axes, {})

    def changing_slopes(self, t: int, states: Ints, weights: Floats) -> Floats:
        """By name: the derivative of the sum of weights (action, listed state) * u, for terms that use the period."""
        slopes = np.zeros(len(self.names))
        for name, a, regressor in self._changing_regressors(t):
            total = regressor[0] * weights[a].sum() if len(regressor) == 1 else regressor.take(states) @ weights[a]
            slopes[self.names.index(name)] += total
        return slopes

    def steady_slopes(self, weights: Floats) -> Floats:
        """The same for the other terms, whose weights (action, state) may be summed over the periods."""
        is_steady = np.array([name not in self._changing for name in self.names])
        return is_steady * (self._derivatives.reshape(len(self.names), weights.size) @ weights.ravel())

    def __call__(self, t: int) -> Floats:
        model = self.model
        if self._u is not None and not self._by_period:
            return self._u
        if self._first_time or (self._changing and not self.is_sum_of_terms):
            self._update_derivatives(t)
        elif self._changing:
            self._due = t
        if model.available is not None and (self._first_time or self._closing):
            self._closed = np.flatnonzero(~self._spread(model.available, t))
        if self.is_sum_of_terms:
            u = self._sum(t)
        else:
            u = self._spread(model.utility.value(self._values, {PERIOD: t, TYPE: self.k}), t)
        if self._closed is not None:
            u.ravel()[self._closed] = UNAVAILABLE
        self._u, self._first_time = u, False
        return u

    def write_listed(self, t: int, states: Ints, u: Floats) -> None:
        """Into `u` (action, listed state). Terms that use the period are added in those states alone, if they can be:
        an action that is unavailable stays so whatever is added."""
        if self._first_time or self._closing or not self.is_sum_of_terms:
            life_cycle.at_listed(self(t), states, u)
            return
        life_cycle.at_listed(self._steady_sum(), states, u)
        for name, a, regressor in self._changing_regressors(t):
            if len(regressor) == 1:
                u[a] += self._values[name] * regressor
            else:
                life_cycle.add_listed(regressor, float(self._values[name]), states, u[a])
            self._due = t
