"""One type's utilities (action, state) and their derivatives (name, action, state), a period at a time."""

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.model.description import Description
from hdmc.model.grid import ACTION, PERIOD, TYPE
from hdmc.model.primitives import Linear, held_at
from hdmc.solving.rules import UNAVAILABLE


class Utilities:
    """The states are in the order of `axes`. What does not change with the period is computed once for a solution."""

    def __init__(self, model: Description, k: int, axes: tuple[int, ...]) -> None:
        self.model, self.k, self.axes, utility = model, k, axes, model.utility
        self.names, self._changing = utility.names, utility.names
        self._sum_of_terms = isinstance(utility, Linear) and utility.base.shape[PERIOD] == 1
        if isinstance(utility, Linear):
            self.names = tuple(name for name, term in utility.terms.items() if held_at(term, {TYPE: k}).any())
            self._changing = tuple(name for name in utility.varying_along(PERIOD) if name in self.names)
        self.derivatives = np.zeros((len(self.names), len(model.actions), model.states.size))
        #: (name, action): may the derivative be other than 0?
        self.acting = np.zeros(self.derivatives.shape[:2], bool)
        self._closing = model.available is not None and model.available.shape[PERIOD] > 1
        self._by_period = self._closing or utility.varies_along(PERIOD)
        self._u: Floats | None = None
        self._steady: Floats | None = None
        self._closed: np.ndarray | None = None
        self._first_time = True

    def _spread(self, field: np.ndarray, t: int) -> np.ndarray:
        held = {PERIOD: t, TYPE: self.k}
        return self.model.grid.spread(field, (ACTION, *self.axes), held).reshape(self.derivatives.shape[1:])

    def take(self, values: Values) -> None:
        self._values, self._u, self._steady = values, None, None

    def _update_derivatives(self, t: int) -> None:
        utility, held, grid = self.model.utility, {PERIOD: t, TYPE: self.k}, self.model.grid
        fields = utility.terms if isinstance(utility, Linear) else utility.derivatives(self._values, held)
        for name in self.names if self._first_time else self._changing:
            j, field = self.names.index(name), held_at(fields[name], held)
            self.acting[j] |= np.moveaxis(field, ACTION, 0).reshape(field.shape[ACTION], -1).any(axis=1)
            for a in np.flatnonzero(self.acting[j]).tolist():
                self.derivatives[j, a] = grid.spread(field, self.axes, {ACTION: a})

    def _sum(self) -> Floats:
        assert isinstance(self.model.utility, Linear)
        if self._steady is None:
            shape, base = self.derivatives.shape[1:], self.model.utility.base
            weights = [0.0 if name in self._changing else self._values[name] for name in self.names]
            steady = np.dot(weights, self.derivatives.reshape(len(self.names), shape[0] * shape[1])).reshape(shape)
            self._steady = steady + self._spread(base, 0) if base.any() else steady
        u = self._steady.copy() if self._by_period else self._steady
        for name in self._changing:
            j = self.names.index(name)
            for a in np.flatnonzero(self.acting[j]).tolist():
                u[a] += self._values[name] * self.derivatives[j, a]
        return u

    def __call__(self, t: int) -> Floats:
        model = self.model
        if self._u is not None and not self._by_period:
            return self._u
        if self._first_time or self._changing:
            self._update_derivatives(t)
        if model.available is not None and (self._first_time or self._closing):
            self._closed = np.flatnonzero(~self._spread(model.available, t))
        if self._sum_of_terms:
            u = self._sum()
        else:
            u = self._spread(model.utility.value(self._values, {PERIOD: t, TYPE: self.k}), t)
        if self._closed is not None:
            u.ravel()[self._closed] = UNAVAILABLE
        self._u, self._first_time = u, False
        return u
