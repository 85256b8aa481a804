"""The Bellman step of a model with normal shocks, or with Gumbel shocks of another scale s.

    Z(r) = u(r) + beta_tilde * delta * EV
    V    = mean over draws r of [s * logsumexp(Z(r) / s) + (1 - beta_tilde) * delta * sum_a softmax(Z(r) / s)_a EV_a]

A term of u(r) is a coefficient times a factor. The factor is tabulated once for each combination of the variables that
it uses, and so are its derivatives. The derivative of V in a parameter is then a sum of *moments*, which are means over
the draws of dV/du(r) times a table.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints, Values
from hdmc.kernels import draws
from hdmc.model.derivatives import Dual
from hdmc.model.description import Description
from hdmc.model.expressions import Expression
from hdmc.model.grid import ACTION, PERIOD, TYPE
from hdmc.model.shocks import Shocks
from hdmc.model.terms import Setting, as_column, axes_of
from hdmc.solving.rules import Bellman, Factors, Valued

#: The tables of all the states are kept if they have at most so many numbers. Otherwise they are made in batches.
MOST_TABULATED = 4_000_000


class Tables(NamedTuple):
    """The terms at some states."""

    terms: draws.Terms
    slopes: list[tuple[str, int, Floats]]  # a parameter, a table, and by state what its moment is multiplied by

    def among(self, states: Ints) -> "Tables":
        action, row, table, coefficient = self.terms
        terms = draws.Terms(action, row.take(states, 1), table, coefficient.take(states, 1))
        return Tables(terms, [(name, j, amount[states]) for name, j, amount in self.slopes])


class Drawn(Bellman):
    """`order` has the model's number of each of the solver's states."""

    def __init__(self, model: Description, k: int, shocks: Shocks, order: Ints) -> None:
        self.model, self.k, self.shocks, self.order = model, k, shocks, order
        self.points, self.weights = shocks.draws
        self.grain = 0.0 if shocks.smooth or not shocks.sd else float(self.weights.max())
        self._work = draws.work_space(len(model.actions), len(self.weights))
        self._axes = {each: axes_of(model.grid, each) for each in shocks.in_utility}
        closing = model.available is not None and model.available.shape[PERIOD] > 1
        self._by_period = closing or any(PERIOD in axes for axes in self._axes.values())
        self._numbers: dict[tuple[int, ...], Ints] = {}

    def take(self, values: Values, wanted: Collection[str], derivatives: bool) -> None:
        self._setting, self._derivatives = Setting(self.model.grid, values, wanted), derivatives
        self._shocks, self._scale = self.shocks.at(self._setting, self.points), self.shocks.scale_at(self._setting)
        self._kept: tuple[int, Tables] | None = None

    def _state_axes(self, expression: Expression) -> tuple[int, ...]:
        return tuple(axis for axis in self._axes[expression] if axis >= 0)

    def _evaluated(self, expression: Expression, t: int, action: int, states: Ints | None) -> tuple[Dual, int, Ints]:
        """A row for each combination of its variables; how many those are; and the row of each state."""
        grid, axes = self.model.grid, self._state_axes(expression)
        if axes not in self._numbers:
            every = np.arange(grid.states.size)
            self._numbers[axes] = grid.number(grid.cells(every), axes) + 0 * every
        distinct, row = np.arange(grid.size(axes)), self._numbers[axes]
        if states is not None:
            distinct, row = np.unique(row[states], return_inverse=True)
        cells = as_column({PERIOD: t, ACTION: action, TYPE: self.k, **grid.positions(distinct, axes)})
        return self._setting.at(expression, cells, self._shocks), len(distinct), row

    def _tabulated(self, t: int, states: Ints | None) -> Tables:
        """The first row of the table is 0, and serves where an action is not available. A coefficient is NaN where its
        term is undefined."""
        offered, count = self.model.offered(t, self.k), len(self.weights)
        offered = offered if states is None else offered[:, states]
        blocks, coefficients, slopes = [np.zeros((1, count))], [], []
        own, further = list[tuple[int, Ints]](), list[tuple[int, Ints]]()  # each table's action and rows
        for j, (a, written_coefficient, written_factor) in enumerate(self.shocks.terms):
            coefficient, rows, row = self._evaluated(written_coefficient, t, a, states)
            value, *by_names = (
                np.where(offered[a], np.broadcast_to(each, (rows, 1))[row, 0], 0.0)
                for each in (coefficient.value, *coefficient.slopes.values())
            )
            slopes += [(name, j, each) for name, each in zip(coefficient.slopes, by_names, strict=True)]
            factor, rows, row = self._evaluated(written_factor, t, a, states)
            for name, block in [(None, factor.value), *factor.slopes.items()]:
                place = a, np.where(offered[a], sum(map(len, blocks)) + row, 0)
                blocks.append(np.broadcast_to(block, (rows, count)))
                if name is None:
                    own.append(place)
                    is_defined = np.all(np.isfinite(blocks[-1]), axis=1)[row] | ~offered[a]
                    coefficients.append(np.where(is_defined, value, np.nan))
                else:
                    slopes.append((name, len(self.shocks.terms) + len(further), value))
                    further.append(place)
        action = np.array([a for a, _ in own + further], np.int64)
        row = np.array([row for _, row in own + further], np.int64).reshape(-1, offered.shape[1])
        by_term = np.array(coefficients, float).reshape(-1, offered.shape[1])
        return Tables(draws.Terms(action, row, np.concatenate(blocks), by_term), slopes)

    @property
    def scale(self) -> float:
        return float(self._scale.value)

    def written_out(self) -> tuple[list[str], Floats]:
        """The wanted parameters that stand in the terms, and each action's sum of terms with its derivatives in them,
        as (period, 1 + parameter, action, state, draw). It has one period if the others are the same."""
        names, model = [name for name in self.shocks.names if name in self._setting.wanted], self.model
        periods = model.horizon or 1 if self._by_period else 1
        found = np.zeros((periods, 1 + len(names), len(model.actions), model.states.size, len(self.weights)))
        for t in range(periods):
            (action, row, table, coefficient), slopes = self._tabulated(t, None)
            layers = [(0, j, amount) for j, amount in enumerate(coefficient)]
            for layer, j, amount in layers + [(1 + names.index(name), j, amount) for name, j, amount in slopes]:
                found[t, layer, action[j]] += amount[:, None] * table[row[j]]
        return names, found

    def _batches(self, t: int, states: Ints) -> Iterator[tuple[slice, Tables]]:
        grid, in_row = self.model.grid, len(self.weights) * (1 + len(self._setting.wanted))
        rows = sum(grid.size(self._state_axes(term.factor)) for term in self.shocks.terms)
        if rows * in_row <= MOST_TABULATED:
            if self._kept is None or (self._by_period and self._kept[0] != t):
                self._kept = t, self._tabulated(t, None)
            yield slice(None), self._kept[1].among(states)
            return
        size = max(MOST_TABULATED // (4 * in_row * len(self.shocks.terms)), 16)
        for first in range(0, len(states), size):
            yield slice(first, first + size), self._tabulated(t, states[first : first + size])

    def _step(self, tables: Tables, u: Floats, ev: Floats, factors: Factors) -> Valued:
        (_, beta_tilde, delta), terms, scale, count = factors, tables.terms, self.scale, u.shape[1]
        index, gap = u + beta_tilde * delta * ev, (1.0 - beta_tilde) * delta
        out = draws.Means(np.zeros(count), np.zeros(u.shape), np.zeros(u.shape), np.zeros(terms.row.shape))
        arguments = index, np.ascontiguousarray(ev), gap, scale, terms, self.weights, self._work, out
        draws.mean_step(*arguments, not self._derivatives)
        value = out.value + 0.0 * (index.sum(axis=0) + terms.coefficient.sum(axis=0))  # a maximum may skip a NaN
        # The solver adds the mean of a Gumbel shock of scale 1.
        found = Valued(value + (scale - 1.0) * self.model.shock_mean, out.by_u, out.by_u, (None, value, value))
        if not self._derivatives:
            return found
        mean = np.einsum("as,as->s", out.p, ev)
        spread = np.einsum("as,as->s", out.by_u - out.p, ev - ev[0])
        by_names: dict[str, Floats] = {}
        for name, j, amount in tables.slopes:
            by_names[name] = by_names.get(name, 0.0) + out.moments[j] * amount
        for name, slope in self._scale.slopes.items():  # V is homogeneous of degree 1 in u, EV and s
            drawn = np.einsum("js,js->s", terms.coefficient, out.moments[: len(terms.coefficient)])
            by_scale = (value - np.einsum("as,as->s", out.by_u, index) - drawn - gap * mean) / scale
            by_names[name] = by_names.get(name, 0.0) + (by_scale + self.model.shock_mean) * slope
        by_ev = beta_tilde * delta * out.by_u + gap * out.p
        return found._replace(
            by_ev=by_ev, by_factors=(None, delta * spread, mean + beta_tilde * spread), by_names=by_names
        )

    def among(self, states: Ints, t: int, u: Floats, ev: Floats, factors: Factors) -> Valued:
        steps = [self._step(tables, u[:, some], ev[:, some], factors) for some, tables in self._batches(t, states)]
        if len(steps) == 1:
            return steps[0]
        value, by_u, by_ev, by_beta_tilde, by_delta = (
            np.concatenate(parts, axis=-1)
            for parts in zip(
                *((each.value, each.by_u, each.by_ev, *each.by_factors[1:]) for each in steps), strict=True
            )
        )
        by_names = {name: np.concatenate([each.by_names[name] for each in steps]) for name in steps[0].by_names}
        return Valued(value, by_u, by_ev, (None, by_beta_tilde, by_delta), by_names=by_names)

    def value_among(self, states: Ints, t: int, u: Floats, ev: Floats, factors: Factors) -> Floats:
        return self.among(states, t, u, ev, factors).value

    def __call__(self, t: int, u: Floats, ev: Floats, factors: Factors) -> Valued:
        return self.among(self.order, t, u, ev, factors)
