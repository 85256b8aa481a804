"""A population's rates, means and welfare, at several values of the parameters at once.

Those who enter in period t join the mass of that period, which then moves on as in `population.py`. A rate or a mean is
over those who are present. Welfare is the mean, over the entrants, of

    W_t(s) = sum_a P_t(a | s) (u_t(a, s) + E[shock | a is chosen] + delta * sum_s' Q_a(s, s') W_t+1(s'))

with the choices that are really made and the true transitions. For Gumbel shocks, E[shock | a] is their mean less
log P(a). A *column* is a pair of a point and a type.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.errors import ConvergenceError
from hdmc.model.base import Outcome
from hdmc.model.description import Description
from hdmc.model.grid import PERIOD, TYPE
from hdmc.solving.backends.factors import chains_of
from hdmc.solving.backends.systems import System, system_of
from hdmc.solving.choosing import ChoiceProbabilities

WELFARE = "welfare"
#: So many choice probabilities are held at once.
MOST_AT_ONCE = 20_000_000
#: By the period in which they enter: the share of the population in each (type, state).
Entrants = Mapping[int, Floats]


class Wanted(NamedTuple):
    means: Mapping[str, Floats]  # fields, by name
    welfare: bool


class Point(NamedTuple):
    values: Values
    entrants: Entrants
    utility_of_money: Floats | float = 1.0  # by type


class Aggregates:
    def __init__(self, model: Description, solve: ChoiceProbabilities, wanted: Wanted) -> None:
        self.model, self.solve, self.wanted = model, solve, wanted
        self.chain = chains_of(model.transitions, model.grid.state_axes)
        self.periods = model.horizon if wanted.welfare and model.horizon else model.periods

    @cached_property
    def _system(self) -> System:
        return system_of(self.chain(0))

    def _by_type(self, field: Floats, t: int) -> Floats:
        """(type, action, state)."""
        return np.array([self.model.by_action(field, t, k) for k in range(len(self.model.types))])

    def _totals(self, p: Floats, points: Sequence[Point]) -> Floats:
        """(point, period, action and then mean): sums over those who are present."""
        model, found = self.model, []
        mass: Floats = np.zeros((len(points), len(model.types), model.states.size))
        for t in range(model.periods):
            if t in points[0].entrants:
                mass += [point.entrants[t] for point in points]
            flow = mass[:, :, None] * p[:, :, min(t, p.shape[2] - 1)]
            means = [np.einsum("pkas,kas->p", flow, self._by_type(field, t)) for field in self.wanted.means.values()]
            found.append(np.column_stack((flow.sum(axis=(1, 3)), *means)))
            mass = self.chain(t).advance(flow.reshape(-1, *flow.shape[2:]).swapaxes(0, 1)).reshape(mass.shape)
        return np.stack(found, axis=1)

    def _each_column(self, points: Sequence[Point], own: Callable[[Values, int], Floats | float]) -> Floats:
        """`own` takes a type's values by their roles, and the type."""
        model, found = self.model, []
        roles = ("delta", *model.preference_names)
        for point in points:
            for k, kind in enumerate(model.types):
                found.append(own({role: point.values[kind.named(role)] for role in roles}, k))
        return np.array(found)

    def _utilities(self, t: int, values: Values, k: int) -> Floats:
        return self.model.by_action(self.model.utility.value(values, {PERIOD: t, TYPE: k}))

    def _welfare(self, p: Floats, points: Sequence[Point]) -> Floats:
        model, p = self.model, p.reshape(-1, *p.shape[2:])
        delta = self._each_column(points, lambda values, k: values["delta"])
        w, u = np.zeros((len(p), model.states.size)), None
        if terminal := model.terminal:
            w += self._each_column(points, lambda values, k: model.by_action(terminal.value(values, {TYPE: k}))[0])
        total = np.zeros(len(points))
        for t in reversed(range(min(points[0].entrants), model.horizon or 1)):
            if u is None or model.by_period:
                u = self._each_column(points, partial(self._utilities, t))
            chosen = p[:, t]
            shock = model.shock_mean - np.log(np.where(chosen > 0, chosen, 1.0))
            now = (chosen * (u + shock)).sum(axis=1)
            if model.horizon:
                w = now + delta[:, None] * np.einsum("cas,acs->cs", chosen, self.chain(t).expect(w))
            else:
                for column in range(len(w)):
                    self._system.factor(delta[column] * chosen[column])
                    w[column] = self._system.solve(now[column, None], 1e-13)[0]
            for j, point in enumerate(points if t in points[0].entrants else ()):
                by_type = (point.entrants[t] * w.reshape(len(points), -1, w.shape[1])[j]).sum(axis=1)
                total[j] += np.sum(by_type / point.utility_of_money)
        return total

    def _probabilities(self, values: Values) -> Floats:
        model = self.model
        try:
            return self.solve(values, self.periods if model.horizon else 1)
        except ConvergenceError:
            return np.full((len(model.types), self.periods if model.horizon else 1, *model.offered(0).shape), np.nan)

    @cached_property
    def outcomes(self) -> list[Outcome]:
        names = [*self.model.actions, *self.wanted.means]
        found: list[Outcome] = [(t, name) for t in [*range(1, self.model.periods + 1), None] for name in names]
        return [*found, (None, WELFARE)] if self.wanted.welfare else found

    def __call__(self, points: Sequence[Point]) -> Floats:
        """(point, outcome). NaN in a period when nobody is present, and where the model has no solution."""
        model, found = self.model, []
        cells = len(model.types) * self.periods * len(model.actions) * model.states.size
        step = max(MOST_AT_ONCE // cells, 1)
        for some in (points[k : k + step] for k in range(0, len(points), step)):
            p = np.array([self._probabilities(point.values) for point in some])
            totals = self._totals(p, some)
            totals = np.concatenate((totals, totals.sum(axis=1, keepdims=True)), axis=1)
            present = totals[..., : len(model.actions)].sum(axis=2, keepdims=True)
            shares = (totals / np.where(present > 0, present, np.nan)).reshape(len(some), -1)
            found.append(np.column_stack((shares, self._welfare(p, some))) if self.wanted.welfare else shares)
        return np.concatenate(found)
