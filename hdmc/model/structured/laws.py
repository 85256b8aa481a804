"""The factors of a transition. Each is the law of some variables' next values, given some axes of the grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints
from hdmc.model.grid import Grid, Positions

#: The outcomes of a law of exit, which moves no variable.
STAYS, LEAVES = range(2)


class Table(NamedTuple):
    """Probabilities in compressed rows. Row r has the entries `start[r]` to `start[r + 1]`, by rising outcome."""

    start: Ints
    outcome: Ints
    probability: Floats

    @classmethod
    def of_entries(cls, rows: int, row: Ints, outcome: Ints, probability: Floats) -> "Table":
        """The entries are sorted by row and outcome."""
        return cls(np.searchsorted(row, np.arange(rows + 1)), outcome, probability)

    @classmethod
    def of_matrix(cls, matrix: Floats, zeros: bool = False) -> "Table":
        row, outcome = np.nonzero(np.ones_like(matrix) if zeros else matrix)
        return cls.of_entries(len(matrix), row, outcome, matrix[row, outcome])

    @property
    def widths(self) -> Ints:
        return np.diff(self.start)

    @property
    def row(self) -> Ints:
        return np.repeat(np.arange(len(self.start) - 1), self.widths)

    def entries(self, rows: Ints) -> tuple[Ints, Ints]:
        """All entries of these rows: the position of each one's row in `rows`, and the entry."""
        widths = self.start[rows + 1] - self.start[rows]
        which = np.repeat(np.arange(len(rows)), widths)
        return which, np.arange(len(which)) + (self.start[rows] - (np.cumsum(widths) - widths))[which]


@dataclass(frozen=True, kw_only=True, eq=False)
class Law:
    name: str  # for messages
    moved: tuple[int, ...]  # the axes of its variables; none for exit
    given: tuple[int, ...]  # the axes whose combinations are its rows
    outcomes: int
    table: Table | None  # None until a first step estimates it
    #: How a first step estimates it. One that is certain is never estimated.
    form: Literal["certain", "frequencies", "increments", "logit"]
    rises: Floats | None = None  # increments: the chance of each
    origin: int | None = None  # increments: where a rise starts from, if not from the present value
    tie: object = None  # increments: laws with equal ties share their chances
    regressors: Floats | None = None  # logit: (row, outcome, regressor)

    @property
    def known(self) -> Table:
        assert self.table is not None
        return self.table

    def is_as(self, other: "Law") -> bool:
        """Do two designs state the same of it?"""
        if (self.name, self.moved, self.given, self.form) != (other.name, other.moved, other.given, other.form):
            return False
        if self.table is None or other.table is None:
            return self.table is other.table
        return all(map(np.array_equal, self.table, other.table))

    @cached_property
    def _ladder(self) -> Floats:
        """Each entry's row, plus the probability of its row up to and including it."""
        table = self.known
        totals, row = np.cumsum(table.probability), table.row
        return row + np.minimum(totals - np.append(0.0, totals)[table.start[:-1]][row], 1.0)

    def draw(self, rows: Ints, uniform: Floats) -> Ints:
        table = self.known
        entry = np.searchsorted(self._ladder, rows + uniform, side="right")
        return table.outcome[entry.clip(table.start[rows], table.start[rows + 1] - 1)]

    @cached_property
    def _keys(self) -> Ints:
        return np.append(self.known.row * self.outcomes + self.known.outcome, -1)

    def entry_of(self, keys: Ints) -> Ints:
        """The entry of each move, written as row * outcomes + outcome; one past the last if the table has none."""
        entry = np.searchsorted(self._keys[:-1], keys)
        return np.where(self._keys[entry] == keys, entry, len(self._keys) - 1)

    def rows(self, grid: Grid, cells: Positions, count: int) -> Ints:
        return np.broadcast_to(grid.number(cells, self.given), count)

    def with_rises(self, rises: Floats) -> "Law":
        """The value rises by k with the chance `rises[k]`, and stops at the last. Entry (row, k) is that rise."""
        base = np.arange(self.outcomes) if self.origin is None else np.array([self.origin])
        outcome = np.minimum(base[:, None] + np.arange(len(rises)), self.outcomes - 1).ravel()
        table = Table(np.arange(len(base) + 1) * len(rises), outcome, np.tile(rises, len(base)))
        return replace(self, table=table, rises=rises)

    def with_coefficients(self, coefficients: Floats) -> "Law":
        assert self.regressors is not None
        index = self.regressors @ coefficients
        odds = np.exp(index - index.max(axis=1, keepdims=True))
        return replace(self, table=Table.of_matrix(odds / odds.sum(axis=1, keepdims=True), zeros=True))


#: An action's transition, as positions in the model's laws. A variable that none moves keeps its value. None ends.
Move = tuple[int, ...] | None


def successors(grid: Grid, laws: Sequence[Law], cells: Positions, count: int) -> tuple[Ints, Positions, Floats]:
    """Every way on from each of `count` cells: which cell it leaves, the positions that it reaches, and its chance."""
    origin, chance, reached = np.arange(count), np.ones(count), dict[int, Ints]()
    for law in laws:
        which, entry = law.known.entries(law.rows(grid, cells, count)[origin])
        if not law.moved:
            stays = law.known.outcome[entry] == STAYS
            which, entry = which[stays], entry[stays]
        origin, chance = origin[which], chance[which] * law.known.probability[entry]
        reached = {axis: each[which] for axis, each in reached.items()}
        moved = grid.positions(law.known.outcome[entry], law.moved)
        reached |= {axis: np.asarray(each) for axis, each in moved.items()}
    kept = {axis: np.broadcast_to(cells[axis], count)[origin] for axis in grid.state_axes if axis not in reached}
    return origin, kept | reached, chance
