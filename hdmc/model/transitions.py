"""The transitions of all actions, true or believed, as products of their parts.

Given the state and the action, the parts move independently:

    Q_a(s, s') = product over the parts k of action a of P_k(s'_k | s)

A variable that no part moves keeps its value. With a chance of exit the rows of Q sum to less than 1, and after a
terminating action they are 0. A large model keeps Q as its parts. `Entries` writes it out for a small one.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Bools, Floats, Ints, Values, distinct, sums_at
from hdmc.kernels.first_steps import add_to_factors
from hdmc.model.grid import PERIOD, TYPE, Grid, Positions
from hdmc.model.primitives import Primitive
from hdmc.model.transition import STAYS, Transition

#: An action's transition, as the positions of its parts. None for a terminating action.
Move = tuple[int, ...] | None
#: Transitions that change with the period are kept, once written out, up to so many entries in all.
MOST_KEPT_ENTRIES = 5_000_000


def successors(
    grid: Grid, parts: Sequence[Transition], cells: Positions, count: int
) -> tuple[Ints, Positions, list[Ints]]:
    """Every way on from `count` cells: the cell that it leaves, the positions reached, and each part's entry."""
    origin, reached, entries = np.arange(count), dict[int, Ints](), list[Ints]()
    for part in parts:
        which, entry = part.known.entries(part.rows(grid, cells, count)[origin])
        if not part.moved:
            stays = part.known.outcome[entry] == STAYS
            which, entry = which[stays], entry[stays]
        origin, entries = origin[which], [*(each[which] for each in entries), entry]
        reached = {axis: each[which] for axis, each in reached.items()}
        moved = grid.positions(part.known.outcome[entry], part.moved)
        reached |= {axis: np.asarray(each) for axis, each in moved.items()}
    kept = {axis: np.broadcast_to(cells[axis], count)[origin] for axis in grid.state_axes if axis not in reached}
    return origin, kept | reached, entries


def _at(part: Transition, values: Values) -> Primitive | None:
    """Its formula, unless the values lack its parameters. They do when it is a belief that this agent does not hold."""
    return part.formula if part.formula and all(name in values for name in part.formula.names) else None


class Derivatives(NamedTuple):
    """Of the entries of Q in some parameters. Each term is `slope` times the product of the `others` in the pool."""

    entry: Ints
    parameter: Ints
    slope: Floats
    others: Ints  # (layer, term)

    def at(self, pool: Floats) -> Floats:
        return self.slope * pool[self.others].prod(axis=0)


@dataclass(frozen=True, eq=False)
class Entries:
    """Q written out, in compressed rows. Row a * states + s has the entries `start[row]` to `start[row + 1]`.

    The *pool* is the probabilities of all the parts, one after another, and then a 1. An entry is the product of one
    number of the pool for each layer. So other probabilities, such as estimated ones, need no new structure.
    """

    states: int
    start: Ints
    row: Ints
    target: Ints
    factors: Ints  # (layer, entry): positions in the pool
    edges: list[int]  # where each part begins in the pool

    @staticmethod
    def pool(parts: Sequence[Transition], values: Values) -> Floats:
        own = [
            formula.value(values, {}) if (formula := _at(part, values)) else part.known.probability for part in parts
        ]
        return np.concatenate([*own, [1.0]])

    def chances(self, pool: Floats) -> Floats:
        return pool[self.factors].prod(axis=0)

    def _others(self, layer: Ints | int, entry: Ints) -> Ints:
        factors = self.factors[:, entry]
        factors[layer, np.arange(len(entry))] = self.edges[-1]
        return factors

    def derivatives(self, parts: Sequence[Transition], values: Values, names: Sequence[str]) -> Derivatives:
        """By the product rule, sorted by entry."""
        terms = [(np.zeros(0, np.int64),) * 3 + (np.zeros(0),)]
        for first, part in zip(self.edges, parts, strict=False):
            for name, own in formula.derivatives(values, {}).items() if (formula := _at(part, values)) else ():
                if name in names:
                    slopes = np.zeros(self.edges[-1] + 1)
                    slopes[first : first + len(own)] = own
                    layer, entry = np.nonzero(slopes[self.factors])
                    parameter = np.full(len(entry), names.index(name))
                    terms.append((layer, entry, parameter, slopes[self.factors[layer, entry]]))
        layer, entry, parameter, slope = map(np.concatenate, zip(*terms, strict=True))
        order = np.argsort(entry, kind="stable")
        return Derivatives(entry[order], parameter[order], slope[order], self._others(layer[order], entry[order]))

    def by_part(self, amounts: Floats, wanted: Iterable[int], pool: Floats | None = None) -> dict[int, Floats]:
        """Amounts (quantity, entry), summed into the entries of these parts.

        With a pool they are derivatives in the entries of Q, and become derivatives in the parts' probabilities.
        """
        sums = np.zeros((len(amounts), self.edges[-1] + 1))
        add_to_factors(np.ascontiguousarray(amounts, float), self.factors, np.zeros(0) if pool is None else pool, sums)
        return {k: sums[:, self.edges[k] : self.edges[k + 1]] for k in wanted}

    @cached_property
    def in_order(self) -> tuple[Ints, Ints]:
        """The sorted keys row * states + target, and the entry of each."""
        keys = self.row * self.states + self.target
        order = np.argsort(keys, kind="stable")
        return keys[order], order

    def entry_of(self, row: Ints, target: Ints) -> Ints:
        """The entry of each move; one past the last for a move that none allows."""
        (keys, order), wanted = self.in_order, row.astype(np.int64) * self.states + target
        seen, which = distinct(wanted)
        place = np.searchsorted(keys, seen).clip(max=len(keys) - 1)
        return np.where(keys[place] == seen, order[place], len(keys))[which]


def have_same_entries(parts: Sequence[Transition], others: Sequence[Transition]) -> bool:
    """Were they made from each other, with other probabilities? The longer list may have further parts."""
    return all(one.known.outcome is other.known.outcome for one, other in zip(parts, others, strict=False))


@dataclass(frozen=True, eq=False)
class Transitions:
    grid: Grid
    parts: tuple[Transition, ...]
    moves: tuple[Move, ...]  # by action
    #: By action: the states in which another move takes its place, and that move.
    exceptions: Mapping[int, tuple[Bools, Move]] = field(default_factory=dict)
    kind: int = 0  # the type whose they are, where a part is given the type
    _by_period: dict[int, Entries] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def used(self) -> tuple[int, ...]:
        moves = [*self.moves, *(move for _, move in self.exceptions.values())]
        return tuple(sorted({k for move in moves for k in move or ()}))

    @cached_property
    def by_period(self) -> bool:
        return any(PERIOD in self.parts[k].given for k in self.used)

    @cached_property
    def by_type(self) -> bool:
        return any(TYPE in self.parts[k].given for k in self.used)

    @cached_property
    def by_combination(self) -> bool:
        """Does a covariate stand in some part?"""
        return bool(self.grid.states.covariates) and any(0 in self.parts[k].given for k in self.used)

    def of_type(self, kind: int) -> "Transitions":
        return replace(self, kind=kind) if self.by_type else self

    def at(self, values: Values) -> "Transitions":
        """With no parameters left. The values are by the names in the formulas."""
        if not self.names:
            return self
        return replace(
            self, parts=tuple(part.at(values) if k in self.used else part for k, part in enumerate(self.parts))
        )

    @cached_property
    def has_exit(self) -> bool:
        return any(not self.parts[k].moved for k in self.used)

    @cached_property
    def formulas(self) -> list[Primitive]:
        return [formula for k in self.used if (formula := self.parts[k].formula)]

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The parameters that it depends on."""
        return tuple(dict.fromkeys(name for formula in self.formulas for name in formula.names))

    @cached_property
    def size(self) -> int:
        """About how many entries the largest Q_a would have, written out."""
        widths = [
            1 if not part.moved else part.outcomes if part.table is None else part.table.widths.mean()
            for part in self.parts
        ]
        widest = max(math.prod(widths[k] for k in move) for move in self.moves if move is not None)
        return round(self.grid.states.size * widest)

    def users(self, k: int) -> list[int]:
        """The actions that have this part."""
        return [a for a, move in enumerate(self.moves) if k in (move or ())]

    def entries(self, period: int = 0) -> Entries:
        period = period if self.by_period else 0
        found = self._by_period.get(period) or self.written_out(period, self.grid.states.size)
        if not period or len(found.row) * self.grid.sizes[PERIOD] <= MOST_KEPT_ENTRIES:
            self._by_period[period] = found
        return found

    def release(self) -> None:
        self._by_period.clear()

    def written_out(self, period: int, states: int) -> Entries:
        """For so many of the first states, which lead to no others."""
        grid = self.grid
        edges = np.cumsum([0, *(len(part.known.outcome) for part in self.parts)]).tolist()
        pieces = []
        for a, usual in enumerate(self.moves):
            excepted, other = self.exceptions.get(a, (np.zeros(states, bool), None))
            for state, move in ((np.flatnonzero(~excepted), usual), (np.flatnonzero(excepted), other)):
                if move is not None:
                    pieces.append((a, state, move))
        layers, found = max(1, *(len(move) for _, _, move in pieces)), []
        for a, state, move in pieces:
            cells = grid.cells(state, period, a, self.kind)
            origin, reached, entries = successors(grid, [self.parts[k] for k in move], cells, len(state))
            factors = np.full((layers, len(origin)), edges[-1])
            for layer, (k, entry) in enumerate(zip(move, entries, strict=True)):
                factors[layer] = edges[k] + entry
            found.append((a * states + state[origin], grid.number(reached, grid.state_axes), factors))
        row, target, factors = (np.concatenate(column, axis=-1) for column in zip(*found, strict=True))
        order = np.argsort(row, kind="stable")
        start = np.searchsorted(row[order], np.arange(len(self.moves) * states + 1))
        return Entries(states, start, row[order], target[order], np.ascontiguousarray(factors[:, order]), edges)

    def dense(self, period: int = 0, values: Values | None = None) -> Floats:
        """Q as (action, state, next state). It needs `values` only if it depends on parameters."""
        entries, states = self.entries(period), self.grid.states.size
        chances = entries.chances(entries.pool(self.parts, values or {}))
        return sums_at(entries.row * states + entries.target, chances, len(self.moves) * states**2).reshape(
            -1, states, states
        )
