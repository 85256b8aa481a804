"""The back end for a finite horizon with many combinations of covariates, which it solves sixteen at a time.

Neither a primitive nor the transitions are repeated for the combinations, unless a covariate stands in them. What is
done once for a fit, such as the influence of a first step, is left to the general solver.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hdmc.arrays import Floats, Ints
from hdmc.kernels import side_by_side as kernels
from hdmc.kernels.lanes import LANES, parts_for, zeros_in_lanes
from hdmc.model.description import Description
from hdmc.model.grid import PERIOD, TYPE
from hdmc.model.parameters import FACTORS
from hdmc.model.primitives import Linear, Primitive, held_at
from hdmc.solving.general import GeneralSolver
from hdmc.solving.rules import UNAVAILABLE
from hdmc.solving.solver import Choices

#: An expression that is not linear is evaluated in all periods at once, at up to so many cells.
MOST_EVALUATED = 5_000_000


def can_be_side_by_side(model: Description) -> bool:
    if not model.states.covariates or not model.horizon or model.shocks or any(each.names for each in model.believed):
        return False
    curved = [each for each in (model.utility, model.continuation) if each and not each.linear]
    cells = model.states.size * model.horizon * len(model.actions)
    return cells <= MOST_EVALUATED or not any(each.varies_along(PERIOD) for each in curved)


def _in_groups(array: Floats) -> Floats:
    """From (combination or 1, ...) to (group or 1, ..., lane). The last combination fills the last group."""
    positions = np.minimum(np.arange(parts_for(len(array)) * LANES), len(array) - 1).reshape(-1, LANES)
    found = zeros_in_lanes(len(positions), *array.shape[1:])
    found[:] = np.moveaxis(array[positions], 1, -1)
    return found


class SideBySideSolver(GeneralSolver):
    _values_policy = False

    @cached_property
    def _own(self) -> int:
        """The states of one combination."""
        return self.model.states.own.size

    @cached_property
    def _groups(self) -> int:
        return parts_for(self.shape[1] // self._own)

    def forget(self) -> None:
        super().forget()
        self._moves: tuple[Ints, Ints, Floats] | None = None

    def visit(self, period: Ints, state: Ints) -> None:
        super().visit(period, state)
        combination, own = np.divmod(state.astype(np.int64), self._own)
        place = combination // LANES * self.model.grid.sizes[PERIOD] + period
        counts = np.bincount(place, minlength=self._groups * self.model.grid.sizes[PERIOD])
        self._visits = (
            np.append(0, counts.cumsum()),
            np.argsort(place * self._own + own, kind="stable"),
            combination % LANES,
            own,
        )

    # Writing out

    def _written_moves(self) -> tuple[Ints, Ints, Floats]:
        """With an entry for every move that some combination can make in some period."""
        believed, own = self.believed, self._own
        states, keys, found = self.shape[1] if believed.by_combination else own, [], []
        for t in range(self.model.grid.sizes[PERIOD] if believed.by_period else 1):
            entries = believed.written_out(t, states)
            action, state = np.divmod(entries.row, states)
            keys.append((action * own + state % own) * own + entries.target % own)
            found.append((state // own, entries.chances(entries.pool(believed.parts, {}))))
        distinct = np.unique(np.concatenate(keys))
        chance = np.zeros((states // own, len(keys), len(distinct)))
        for t, (combination, chances) in enumerate(found):
            np.add.at(chance[:, t], (combination, np.searchsorted(distinct, keys[t])), chances)
        return np.searchsorted(distinct // own, np.arange(self.shape[0] * own + 1)), distinct % own, _in_groups(chance)

    def _pooled(self, fields: Sequence[Floats]) -> tuple[Floats, Ints]:
        """Each field's cells in lanes, one after another, and its start and strides there."""
        blocks: list[Floats] = [np.zeros((0, LANES))]
        layout, start = np.zeros((len(fields), 5), np.int64), 0
        for j, field in enumerate(fields):
            if max(field.shape[1:PERIOD]) > 1:
                field = np.broadcast_to(field, (len(field), *self.model.states.own.shape, *field.shape[PERIOD:]))
            block = _in_groups(field.reshape(len(field), -1, *field.shape[PERIOD:TYPE]).transpose(0, 2, 3, 1))
            lengths = np.array(block.shape[:-1])
            layout[j] = start, *np.where(lengths > 1, lengths.prod() // lengths.cumprod(), 0)
            blocks.append(block.reshape(-1, LANES))
            start += len(blocks[-1])
        return np.concatenate(blocks, out=zeros_in_lanes(start)), layout

    @cached_property
    def _linear_pools(self) -> dict[Primitive | None, tuple[Floats, Ints]]:
        return {}

    def _fields(self, primitive: Primitive | None, derivatives: bool) -> kernels.Fields:
        model, held, values = self.model, {TYPE: self.k}, self._values
        terms: list[tuple[Floats, float, str | None]] = []  # a field, its weight, and what it is the derivative in
        if isinstance(primitive, Linear):
            terms = [
                (primitive.base, 1.0, None),
                *((term, values[name], name) for name, term in primitive.terms.items()),
            ]
        elif primitive:
            slopes = primitive.derivatives(values, held).items() if derivatives else ()
            terms = [(primitive.value(values, held), 1.0, None)]
            terms += [(slope, 0.0, name) for name, slope in slopes if name in self._column]
        if primitive is model.utility and model.available is not None:
            terms.append((np.where(model.available, 0.0, UNAVAILABLE), 1.0, None))
        pool, places = self._linear_pools.get(primitive) or self._pooled([held_at(each[0], held) for each in terms])
        if primitive is None or primitive.linear:
            self._linear_pools[primitive] = pool, places
        columns = np.array([self._column.get(name or "", -1) if derivatives else -1 for _, _, name in terms], np.int64)
        layout, weights = np.column_stack((columns, places)), np.array([weight for _, weight, _ in terms], float)
        return kernels.Fields(pool, layout, weights, bool(layout[:, kernels.BY_PERIOD].any()))

    # Solving

    def _solve(self, x: Floats, first: int, wanted: kernels.Wanted) -> None:
        model, columns = self.model, len(wanted.parameters)
        self._take(x, columns > 0)
        self._moves = self._moves or self._written_moves()
        dfactors = np.array([np.arange(columns) == self._column.get(role, -1) for role in FACTORS], float)
        utility, terminal, continuation = (
            self._fields(each, columns > 0) for each in (model.utility, model.terminal, model.continuation)
        )
        factors, horizon = np.array([*self.factors, model.shock_mean]), model.grid.sizes[PERIOD]
        problem = kernels.Problem(utility, terminal, continuation, *self._moves, factors, dfactors, horizon, first)
        kernels.solve_groups(problem, self._groups, kernels.work_space(self.shape[0], self._own, columns), wanted)

    def value_policy(self, log_p: Sequence[Floats | None], reference: int | None) -> None:
        super().value_policy(log_p, reference)
        self._values_policy = True

    def choices(self, x: Floats) -> Choices | None:
        if self._values_policy:
            return super().choices(x)
        cells = len(self._state), self.shape[0]
        found = Choices(np.empty(cells), np.empty(cells), np.zeros((*cells, len(self.free))))
        parameters = np.array(self.active, np.int64)
        self._solve(x, self._first, kernels.Wanted(*self._visits, *found, parameters, np.zeros((0, 0, 0, 0))))
        return found if np.isfinite(found.log_p).all() else None

    def probabilities(self, x: Floats, periods: int, first: int = 0) -> Floats | None:
        if self._values_policy:
            return super().probabilities(x, periods, first)
        table, none = np.zeros((periods, self.shape[0], self.shape[1] // self._own, self._own)), np.zeros(0, np.int64)
        edges, nothing = np.zeros(self._groups * self.model.grid.sizes[PERIOD] + 1, np.int64), np.zeros((0, 0))
        self._solve(x, first, kernels.Wanted(edges, none, none, none, nothing, nothing, nothing[None], none, table))
        return table.reshape(periods, *self.shape) if np.isfinite(table.sum()) else None
