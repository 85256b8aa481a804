"""Transition matrices in compressed rows, and their estimation by frequencies.

Each entry is the product of two *cells*, probabilities that several entries may share. A plain matrix has
one cell an entry (times the constant cell 0). A product of two chains has a cell in each. Increments have
one cell for each size of step. The cells of a *group* sum to 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hdmc.arrays import Bools, Floats, Ints, sums_by
from hdmc.samples.flows import redrawn, right_aligned


@dataclass(frozen=True, eq=False)
class Block:
    """One action's transitions. Entries are sorted by state; cells are numbered from 0, with -1 for the constant."""

    state: Ints
    target: Ints
    cell: Ints  # (2, entry)
    probability: Floats  # (cell)
    group: Ints  # (cell)
    counted: Bools  # (entry): do moves along it inform the estimate?
    kind: str
    tie: object = None  # blocks with equal ties share their cells
    origin: int | None = None  # of increments


def from_entries(state: Ints, target: Ints, probability: Floats, kind: str = "matrix") -> Block:
    order = np.lexsort((target, state))
    cell = np.array([np.arange(len(state)), np.full(len(state), -1)])
    return Block(state[order], target[order], cell, probability[order], state[order], np.ones(len(state), bool), kind)


def from_matrix(matrix: Floats, dense: bool = False) -> Block:
    """With `dense`, zeros are estimated like other entries."""
    state, target = np.nonzero(np.ones_like(matrix) if dense else matrix)
    return from_entries(state, target, matrix[state, target])


def terminating() -> Block:
    return from_entries(np.zeros(0, int), np.zeros(0, int), np.zeros(0), "terminating")


def from_product(first: Floats, second: Floats) -> Block:
    """Two chains that move independently: the Kronecker product."""
    j, m = len(first), len(second)
    x, w, x_next, w_next = np.indices((j, m, j, m)).reshape(4, -1)
    cell = np.array([x * j + x_next, j * j + w * m + w_next])
    group = np.append(np.repeat(np.arange(j), j), j + np.repeat(np.arange(m), m))
    return Block(
        x * m + w, x_next * m + w_next, cell, np.append(first, second), group, np.ones(len(x), bool), "product"
    )


def from_increments(chances: Sequence[float], states: int, origin: int | None) -> Block:
    """The state rises by k with `chances[k]`, from where it is or from `origin`, and stops at the last state.

    Moves from a state that could reach past the last one hide their size, so they are not counted.
    """
    state, size = np.indices((states, len(chances))).reshape(2, -1)
    base = state if origin is None else np.full(len(state), origin)
    cell, group = np.array([size, np.full(len(size), -1)]), np.zeros(len(chances), int)
    target, counted = np.minimum(base + size, states - 1), base + len(chances) <= states
    return Block(state, target, cell, np.array(chances, float), group, counted, "increments", tuple(chances), origin)


class Transitions:
    """The blocks of all actions. Row a * states + s holds the entries `start[row]` to `start[row + 1]`."""

    def __init__(self, blocks: Sequence[Block], states: int) -> None:
        self.blocks, self.states = tuple(blocks), states
        probability: list[Floats] = [np.ones(1)]
        group, cells, offsets = [np.zeros(1, int)], [], {}
        for a, block in enumerate(blocks):
            tie = a if block.tie is None else block.tie
            if tie not in offsets:
                offsets[tie] = sum(map(len, probability))
                group.append(block.group + 1 + max(part.max(initial=0) for part in group))
                probability.append(block.probability)
            cells.append(np.where(block.cell < 0, 0, block.cell + offsets[tie]))
        self.cells = cells  # by action
        self.cell = np.concatenate(cells, axis=1)
        self.probability = np.concatenate(probability)
        self.group = np.unique(np.concatenate(group), return_inverse=True)[1]
        self.row = np.concatenate([a * states + block.state for a, block in enumerate(blocks)])
        self.target = np.concatenate([block.target for block in blocks]).astype(np.int64)
        self.counted = np.concatenate([block.counted for block in blocks])
        self.start = np.searchsorted(self.row, np.arange(len(blocks) * states + 1))

    def values(self, probability: Floats | None = None) -> Floats:
        """The entries, at the given probabilities of the cells or else at their own."""
        cells = self.probability if probability is None else probability
        return cells[self.cell[0]] * cells[self.cell[1]]

    def dense(self, probability: Floats | None = None) -> Floats:
        """(action, state, next state)."""
        shape = (len(self.blocks), self.states, self.states)
        entries = np.bincount(self.row * self.states + self.target, self.values(probability), np.prod(shape))
        return entries.astype(float).reshape(shape)

    @cached_property
    def uniform(self) -> Floats:
        return 1.0 / np.bincount(self.group)[self.group]

    def _tally(self, moves: Floats) -> tuple[Floats, Floats]:
        """Moves by cell and by group."""
        moves, size = moves * self.counted, len(self.group)
        counts = np.bincount(self.cell[0], moves, size) + np.bincount(self.cell[1], moves, size)
        counts[0] = 1.0
        return counts.astype(float), np.bincount(self.group, counts).astype(float)

    def estimate(self, moves: Floats) -> tuple[Floats, int]:
        """The cells' frequencies, and the number of groups never visited. Those get equal probabilities."""
        counts, totals = self._tally(moves)
        unvisited = len(totals) - np.count_nonzero(totals)
        if not unvisited:
            return counts / totals[self.group], 0
        visits = totals[self.group]
        return np.divide(counts, visits, out=self.uniform.copy(), where=visits > 0), int(unvisited)

    def noise(self, moves: Floats, probability: Floats, slopes: Floats) -> Floats:
        """N (quantity, cell), such that N N' is the covariance that the frequencies' error gives to some quantities.

        `slopes` are their derivatives in the log of each cell. A group never visited counts as visited once.
        """
        visits = np.maximum(self._tally(moves)[1], 1.0)[self.group]
        centred = slopes - probability * sums_by(self.group, slopes, len(self.group))[:, self.group]
        return centred / np.sqrt(np.where(probability > 0, probability * visits, np.inf))

    def redrawn(self, moves: Floats, probability: Floats, rng: np.random.Generator) -> Floats:
        """As many moves from each row, drawn with these probabilities of the cells."""
        slots = right_aligned(np.diff(self.start))
        slots = slots[slots[:, -1] >= 0]
        drawn = redrawn(np.append(moves, 0.0)[slots].sum(axis=1), np.append(self.values(probability), 0.0)[slots], rng)
        return drawn[slots >= 0]

    def entry_of(self, row: Ints, target: Ints) -> Ints:
        """The entry of each move; one past the last for a move that none allows."""
        keys, wanted = np.append(self.row * self.states + self.target, -1), row.astype(np.int64) * self.states + target
        entry = np.searchsorted(keys[:-1], wanted)
        entry[keys[entry] != wanted] = len(keys) - 1
        return entry

    def count(self, row: Ints, target: Ints, weights: Floats | None = None) -> tuple[Floats, float]:
        """Moves by entry, and the number that no entry allows."""
        moves = np.bincount(self.entry_of(row, target), weights, len(self.row) + 1).astype(float)
        return moves[:-1], float(moves[-1])

    def widened(self, row: Ints, target: Ints) -> "Transitions":
        """With an entry of probability 0 for each of these moves that a plain matrix lacks."""
        action, seen = np.divmod(np.unique(row.astype(np.int64) * self.states + target), self.states**2)
        blocks = list(self.blocks)
        for a, block in enumerate(blocks):
            if block.kind in ("matrix", "unknown"):
                state, to = np.divmod(
                    np.setdiff1d(seen[action == a], block.state * self.states + block.target), self.states
                )
                chances = np.append(block.probability, np.zeros(len(to)))
                wider = from_entries(np.append(block.state, state), np.append(block.target, to), chances)
                blocks[a] = replace(wider, kind=block.kind)
        return Transitions(blocks, self.states)

    def at(self, probability: Floats) -> "Transitions":
        """The same structure with other probabilities, such as estimated ones."""
        other = Transitions(self.blocks, self.states)
        other.probability = probability
        return other
