"""Effects with exact derivatives in the coordinates of a search. `contrasts.py` has the effects of any model.

A scenario's parameters are affine in the coordinates. Each row is a ratio of two weighted sums of the population's
totals, or else welfare. So its derivative is that of one weighted sum, which `simulating/totals.py` gives.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.discrete.model import DiscreteModel
from hdmc.effects.contrasts import Contrasts
from hdmc.fitting.objective import CompiledScoring, Objective
from hdmc.kernels import effects
from hdmc.simulating.aggregates import Aggregates
from hdmc.simulating.totals import Entering, Entrants, ForwardTotals, Totals

#: The values of all the parameters, at a point of a search.
ValuesAt = Callable[[Floats], Values]
#: The weights of all the rows are kept up to so many numbers.
MOST_WEIGHTS = 4_000_000
#: The step in a share's parameter, for the derivatives of the first period's population.
SHARE_STEP = 1e-6


class Affine(NamedTuple):
    offset: Floats
    matrix: Floats  # (value, coordinate)


class Sloped(NamedTuple):
    """Some rows at one point. `gradient` holds until the next point is asked for."""

    values: Floats
    gradient: Callable[[int], Floats]


def _affine(values_at: ValuesAt, names: Sequence[str], x: Floats) -> Affine | None:
    """None if it is not."""
    trial = np.cos(np.arange(len(x))) / 7
    points = map(values_at, (x, x + trial, *(x + np.eye(len(x)))))
    centre, tried, *moved = (np.array([values[name] for name in names], float) for values in points)
    matrix = (np.reshape(moved, (len(x), len(names))) - centre).T
    error = abs(tried - centre - matrix @ trial)
    return Affine(centre - matrix @ x, matrix) if (error <= 1e-10 * (abs(tried) + abs(centre))).all() else None


class _Side:
    """The baseline or the counterfactual. `places` has each row's position among its outcomes, as in `Contrasts`."""

    def __init__(
        self,
        aggregates: Aggregates,
        totals: Totals,
        parameters: Affine,
        entrants: Callable[[Floats], Entrants],
        places: Sequence[int],
    ) -> None:
        self.aggregates, self.totals, self.parameters, self.entrants = aggregates, totals, parameters, entrants
        self.shares = [
            j for j, name in enumerate(totals.names) if name.startswith("share_") and parameters.matrix[j].any()
        ]
        self._steady: Entering | None = None
        #: A row is (above @ totals) / (below @ totals + constant).
        self.above, self.below = np.zeros((2, len(places), totals.size))
        self.constant = np.zeros(len(places))
        self.welfare: list[int] = []
        self._places = places

    def _weigh(self, row: int, entrants: Entrants) -> None:
        aggregates, place, types = self.aggregates, self._places[row], len(self.aggregates.model.types)
        if place >= len(aggregates.outcomes):  # it is unknown, or an action that this side lacks
            self.constant[row] = place - len(aggregates.outcomes)
            return
        period, name = aggregates.outcomes[place]
        model, wanted = aggregates.model, aggregates.wanted
        above, below = (each[row, :-types].reshape(self.totals.shape) for each in (self.above, self.below))
        periods, actions = slice(wanted.periods) if period is None else slice(period - 1, period), len(model.actions)
        if name == wanted.welfare:
            self.welfare.append(row)
            self.above[row, -types:] = self.constant[row] = 1.0
        elif name in model.actions:
            above[periods, model.actions.index(name)] = below[periods, :actions] = 1.0
        elif name in wanted.means:
            measure = actions + 2 * list(wanted.means).index(name)
            above[periods, measure] = below[periods, measure + 1] = 1.0
        else:
            above[: periods.stop, model.actions.index(name.removesuffix(" by then"))] = 1.0
            self.constant[row] = sum(mass.sum() for t, mass in entrants.items() if t < periods.stop)

    def _entering(self, own: Floats) -> Entering:
        if self._steady is None:
            self._steady = Entering(self.entrants(own), {})
            for row in range(len(self._places)):
                self._weigh(row, self._steady.masses)
        if not self.shares:
            return self._steady
        slopes = {}
        for j in self.shares:
            up, down = (self.entrants(own + step * (np.arange(len(own)) == j)) for step in (SHARE_STEP, -SHARE_STEP))
            slopes[j] = {t: (up[t] - down[t]) / (2 * SHARE_STEP) for t in up}
        return Entering(self.entrants(own), slopes)

    def at(self, x: Floats, money: Affine | None) -> Sloped:
        """`money` gives the parameter that welfare is divided by, for each type or for all."""
        offset, matrix = self.parameters
        own, types = offset + matrix @ x, len(self.aggregates.model.types)
        if not (totals := self.totals.at(own, self._entering(own))):
            return Sloped(np.full(len(self.constant), np.nan), lambda row: np.full(len(x), np.nan))
        if money:
            price = money.offset + money.matrix @ x
            self.above[self.welfare, -types:] = 1 / abs(price)
        masses = self.below @ totals.values + self.constant
        masses[masses <= 0] = np.nan
        levels = self.above @ totals.values / masses

        def gradient(row: int) -> Floats:
            if not np.isfinite(levels[row]):
                return np.full(len(x), np.nan)
            found = totals.slopes_of((self.above[row] - levels[row] * self.below[row]) / masses[row]) @ matrix
            if money and row in self.welfare:
                found -= (totals.values[-types:, None] / (abs(price) * price)[:, None] * money.matrix).sum(axis=0)
            return found

        return Sloped(levels, gradient)

    def compiled(self, row: int) -> effects.Side | None:
        """One row, for a compiled search. It needs one type and a finite horizon."""
        totals = self.totals
        if not isinstance(totals, ForwardTotals) or len(totals.solvers) > 1 or not totals.model.horizon:
            return None
        if not (own := totals.solvers[0]).is_self_contained:
            return None
        (offset, matrix), layers = self.parameters, 1 + len(totals.names)
        sums, (out, lives, enjoyed, measures) = (
            np.zeros((totals.size, layers)),
            totals.parts_for(self._entering(offset))[0],
        )
        return effects.Side(
            form=own.form,
            tape=own.tape,
            out=out,
            lives=lives,
            enjoyed=enjoyed,
            measures=measures,
            offset=offset,
            matrix=np.ascontiguousarray(matrix),
            ratio=effects.Ratio(self.above[row], self.below[row], self.constant[row], row in self.welfare),
            parameters=np.zeros(len(offset)),
            totals=sums,
            by_period=sums[:-1].reshape(*totals.shape, layers),
        )


def _side_of(contrasts: Contrasts, side: int, rows: Sequence[int], values_at: ValuesAt, x: Floats) -> _Side | None:
    situation, aggregates = contrasts.situations[side], contrasts.aggregates[side]
    model = situation.model
    assert isinstance(model, DiscreteModel)

    def own_values(point: Floats) -> Values:
        return contrasts.values_of(side, values_at(point))

    if not (every := _affine(own_values, model.names, x)):
        return None
    moving = [name for name, row in zip(model.names, every.matrix, strict=True) if row.any()]
    values = own_values(x)
    totals = aggregates.totals_in(moving, values)
    if totals is None or len(rows) * totals.size > MOST_WEIGHTS:
        return None

    def entrants(own: Floats) -> Entrants:
        moved = {**values, **dict(zip(totals.names, own.tolist(), strict=True))}
        return contrasts.fitted.entrants(situation.design, model, moved, situation.first_values)

    kept, places = list(map(model.names.index, totals.names)), [contrasts.places[side][row] for row in rows]
    return _Side(aggregates, totals, Affine(every.offset[kept], every.matrix[kept]), entrants, places)


def _money(contrasts: Contrasts, values_at: ValuesAt, x: Floats) -> Affine | None:
    names = contrasts.names_of_money
    return _affine(lambda point: contrasts.values_of(0, values_at(point)), names, x) if names else None


class ExactEffects:
    """The changes in some rows of some scenarios, side by side."""

    def __init__(self, scenarios: Sequence[tuple[_Side, _Side, Affine | None]]) -> None:
        self.scenarios, self._slopes = scenarios, np.zeros(scenarios[0][0].parameters.matrix.shape[1])
        self._compiled: dict[int, tuple[effects.Side, effects.Side] | None] = {}
        self.rows = [(k, row) for k, (side, _, _) in enumerate(scenarios) for row in range(len(side.constant))]
        self.is_reverse = any(side.totals.is_reverse for *sides, _ in scenarios for side in sides)

    def at(self, x: Floats) -> Sloped:
        found = [(old.at(x, money), new.at(x, money)) for old, new, money in self.scenarios]

        def gradient(j: int) -> Floats:
            k, row = self.rows[j]
            return found[k][1].gradient(row) - found[k][0].gradient(row)

        return Sloped(np.concatenate([new.values - old.values for old, new in found]), gradient)

    def _compiled_sides(self, j: int) -> tuple[effects.Side, effects.Side] | None:
        k, row = self.rows[j]
        baseline, other, money = self.scenarios[k]
        old, new = baseline.compiled(row), other.compiled(row)
        return (old, new) if old and new and not money else None

    def compiled_scoring(self, j: int, objective: Objective, value: float, slack: float) -> CompiledScoring | None:
        """The search of `fitting/functions.py`, with this effect held near a value."""
        if j not in self._compiled:
            self._compiled[j] = self._compiled_sides(j)
        likelihood, sides = objective.in_one_kernel(), self._compiled[j]
        if likelihood is None or sides is None:
            return None
        return partial(effects.penalised_scoring, likelihood, sides, float(value), float(slack), self._slopes)


def exact_effects(
    scenarios: Sequence[tuple[Contrasts, Sequence[int]]], values_at: ValuesAt, x: Floats
) -> ExactEffects | None:
    """For some rows of each scenario. None if one of them has no exact derivatives."""
    found = []
    for contrasts, rows in scenarios:
        if not contrasts.aggregates or contrasts.rough:
            return None
        old, new = (_side_of(contrasts, side, rows, values_at, x) for side in (0, 1))
        if not old or not new:
            return None
        found.append((old, new, _money(contrasts, values_at, x)))
    return ExactEffects(found)
