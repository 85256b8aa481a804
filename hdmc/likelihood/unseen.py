"""The periods of a history that are not seen: a gap between two rows, or the time before the first.

A *bridge* leads from an origin, through some unseen periods, to a state that is seen. The origin is a choice that is
seen, or the population of period 1. For one type its probability sums over all that happened meanwhile:

    L = F_1 M_1 ... M_g [target],    M_u = sum_a diag(P_u(a | .)) Q_a

With F the mass carried forwards to an unseen period, and B the chance of reaching the target from the next one, the
posterior of a choice there is F(s) P(a | s) (Q_a B)(s) / L. The derivative of log L is the sum over such choices of
the posterior times the choice's score.

Matrices have a row for each distinct origin, target or bridge, and a column for each state or each (action, state).
They are dense where that is small and sparse otherwise, and the same operators serve both.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hdmc.arrays import Floats, Ints
from hdmc.errors import EstimationError
from hdmc.model.description import Description
from hdmc.model.transitions import Transitions
from hdmc.settings import MOST_MOVES

Matrix = Any  # a NumPy array or a SciPy sparse one
#: The origin of a bridge from the population of period 1. Any other is action * states + state.
POPULATION = -1
MOST_DENSE = 200_000


class Crossing(NamedTuple):
    """One type's way over a group of bridges."""

    chance: Floats  # (bridge)
    choices: list[Matrix]  # by unseen period, (bridge, action and state): the posterior times `chance`
    moves: list[tuple[int, Matrix, Matrix]]  # for each move: its period, the flow that it carries, and B after it


class Bridges:
    """Those that begin in one period and are equally long. `start` is the first unseen period."""

    def __init__(
        self, model: Description, transitions: Transitions, start: int, length: int, origin: Ints, target: Ints
    ) -> None:
        self.model, self.transitions, self.periods = model, transitions, range(start, start + length)
        self.states, self.cells = model.states.size, len(model.actions) * model.states.size
        if transitions.size > MOST_MOVES:
            raise EstimationError(
                f"summing over unseen periods needs transitions of at most {MOST_MOVES:,} entries; give the "
                "estimator 'shares', or keep only each individual's longest run of consecutive periods"
            )
        self.dense = self.cells * max(len(origin), self.states) <= MOST_DENSE
        self.from_population = origin[0] == POPULATION
        origins, self.origin = np.unique(origin, return_inverse=True)
        targets, self.target = np.unique(target, return_inverse=True)
        self.at_origin, self.at_target = (
            self._unit_rows(origins.clip(0), self.cells),
            self._unit_rows(targets, self.states),
        )
        self.to_state = self._unit_rows(np.arange(self.cells) % self.states, self.states)
        self.q = {t: self._matrix_of(t) for t in range(max(start - 1, 0), start + length)}

    def _matrix(self, matrix: sparse.sparray) -> Matrix:
        return matrix.toarray() if self.dense else sparse.csr_array(matrix)

    def _unit_rows(self, columns: Ints, size: int) -> Matrix:
        rows = np.ones(len(columns)), columns, np.arange(len(columns) + 1)
        return self._matrix(sparse.csr_array(rows, shape=(len(columns), size)))

    def _matrix_of(self, t: int) -> Matrix:
        entries = self.transitions.entries(t)
        chances = entries.chances(entries.pool(self.transitions.parts, {}))
        return self._matrix(sparse.coo_array((chances, (entries.row, entries.target)), shape=(self.cells, self.states)))

    def cross(self, p: Mapping[int, Floats], entering: Floats) -> Crossing:
        """`p` has each period's probabilities as a vector over (action, state), and `entering` is over the states."""
        choose = {t: self.to_state * p[t][:, None] for t in self.periods}
        flows, before = {}, self.periods[0] - 1
        if self.from_population:
            mass = entering[None] if self.dense else sparse.csr_array(entering[None])
        else:
            flows[before], mass = self.at_origin, self.at_origin @ self.q[before]
        for t in self.periods:
            flows[t] = mass @ choose[t].T
            mass = flows[t] @ self.q[t]
        reaching, choices, moves = self.at_target, list[Matrix](), []
        for t in reversed(flows):
            moves.append((t, flows[t], reaching))
            if t != before:
                onward = reaching @ self.q[t].T
                choices.insert(0, flows[t][self.origin] * onward[self.target])
                reaching = onward @ choose[t]
        return Crossing(choices[0].sum(axis=1), choices, moves)

    def reachable(self, entering: Floats) -> Iterator[tuple[int, Ints]]:
        """For each unseen period, the states that some bridge may pass through."""
        model, offered = self.model, {}
        for t in self.periods:
            by_type = [model.offered(t if model.horizon else 0, k) for k in range(len(model.types))]
            offered[t] = np.any(by_type, axis=0).ravel() / len(model.actions)
        for t, posterior in zip(self.periods, self.cross(offered, entering).choices, strict=True):
            yield t, np.flatnonzero(posterior.sum(axis=0) @ self.to_state)

    def add_slopes(self, crossing: Crossing, weights: Floats, by_part: Mapping[int, Floats]) -> None:
        """Add the derivatives of sums of weights (sum, bridge) * chance in the entries of some parts."""
        for t, flow, reaching in crossing.moves:
            entries = self.transitions.entries(t)
            by_entry = np.zeros((len(weights), len(entries.row)))
            for own, row in zip(weights, by_entry, strict=True):
                pairs = sparse.csr_array((own, (self.origin, self.target)), shape=(flow.shape[0], reaching.shape[0]))
                products = flow.T @ (pairs @ reaching)
                row[:] = (products if self.dense else sparse.csr_array(products))[entries.row, entries.target]
            for k, slopes in entries.by_part(by_entry, by_part, entries.pool(self.transitions.parts, {})).items():
                by_part[k][:] += slopes


class Span(NamedTuple):
    """Bridges, and who crosses them."""

    bridges: Bridges
    crossed: sparse.csr_array  # (history, bridge): how often


def spans_of(
    model: Description, transitions: Transitions, histories: int, who: Ints, start: Ints, length: Ints, ends: Ints
) -> list[Span]:
    """From each crossing's history, first unseen period, number of unseen periods, and (origin, target)."""
    if not model.horizon:
        start = np.minimum(start, 1)
    found = []
    for first, count in np.unique(np.column_stack((start, length)), axis=0).tolist():
        own = (start == first) & (length == count)
        pairs, bridge = np.unique(ends[own], axis=0, return_inverse=True)
        crossed = sparse.csr_array((np.ones(own.sum()), (who[own], bridge.ravel())), shape=(histories, len(pairs)))
        found.append(Span(Bridges(model, transitions, first, count, *pairs.T), crossed))
    return found
