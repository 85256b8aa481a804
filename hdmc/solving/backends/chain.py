"""The products with one period's transitions Q (action, state, next state) that a solver needs."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from hdmc.arrays import Floats, Ints, Values, sums_at
from hdmc.kernels.krylov import in_strips
from hdmc.kernels.life_cycle import Moves
from hdmc.model.transition import Transition
from hdmc.model.transitions import Transitions


class Chain(ABC):
    actions: int
    size: int  # states

    @property
    def blocks(self) -> int:
        """The states fall into so many equal runs that never lead to each other."""
        return 1

    @property
    def width(self) -> int:
        """At most so many states follow one, over all actions."""
        return self.size

    @property
    @abstractmethod
    def entries(self) -> tuple[Ints, Ints, Floats]:
        """Q written out: the rows a * states + s, the next states and the probabilities."""

    @abstractmethod
    def expect(self, values: Floats, out: Floats | None = None) -> Floats:
        """Q_a values, as (action, column, state) from (column, state)."""

    @abstractmethod
    def advance(self, mass: Floats) -> Floats:
        """The sum of mass_a Q_a, as (column, state) from (action, column, state)."""

    @abstractmethod
    def slopes(self, weights: Floats, v: Floats, wanted: Mapping[Transition, Floats]) -> None:
        """To each part's (column, entry), add the derivatives of the sum of weights_a Q_a v in its probabilities."""

    @cached_property
    def block_matrices(self) -> Floats:
        """(action, state, next state within the block)."""
        (row, column, chance), side = self.entries, self.size // self.blocks
        return sums_at(row * side + column % side, chance, self.actions * self.size * side).reshape(-1, self.size, side)

    @cached_property
    def strips(self) -> Floats:
        """Those of a chain of one block, laid out for compiled products."""
        return in_strips(self.block_matrices)


class WrittenChain(Chain):
    """Transitions that are written out, at the values of any parameters that they have."""

    def __init__(self, transitions: Transitions, period: int, values: Values) -> None:
        self.parts, self.values, self._entries = transitions.parts, values, transitions.entries(period)
        self.actions, self.size = len(transitions.moves), self._entries.states
        self._pool = self._entries.pool(self.parts, values)
        self._chances = self._entries.chances(self._pool)

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        rows = self._chances, self._entries.target, self._entries.start
        return sparse.csr_array(rows, shape=(self.actions * self.size, self.size), copy=True)

    @cached_property
    def moves(self) -> Moves:
        start = self._entries.start
        return Moves(start, self._entries.target, self._chances, bool((np.diff(start) == 1).all()))

    @property
    def entries(self) -> tuple[Ints, Ints, Floats]:
        return self._entries.row, self._entries.target, self._chances

    def expect(self, values: Floats, out: Floats | None = None) -> Floats:
        out = np.empty((self.actions, *values.shape)) if out is None else out
        out[:] = (self._matrix @ values.T).reshape(self.actions, self.size, -1).swapaxes(1, 2)
        return out

    def advance(self, mass: Floats) -> Floats:
        return mass.swapaxes(0, 1).reshape(mass.shape[1], -1) @ self._matrix

    def slopes(self, weights: Floats, v: Floats, wanted: Mapping[Transition, Floats]) -> None:
        entries = self._entries
        by_entry = weights.swapaxes(0, 1).reshape(weights.shape[1], -1)[:, entries.row] * v[entries.target]
        for k, slopes in entries.by_part(by_entry, map(self.parts.index, wanted), self._pool).items():
            wanted[self.parts[k]][:] += slopes

    def derivatives(self, v: Floats, names: Sequence[str]) -> Floats:
        """(action, name, state): dQ_a v, for each of these parameters."""
        terms, rows = self._entries.derivatives(self.parts, self.values, names), self.actions * self.size
        amounts = terms.at(self._pool) * v[self._entries.target[terms.entry]]
        sums = sums_at(terms.parameter * rows + self._entries.row[terms.entry], amounts, len(names) * rows)
        return sums.reshape(len(names), self.actions, self.size).swapaxes(0, 1)
