"""What agents believe about the transitions: the truth, stated matrices, or rows of free parameters.

Where the state is a pair (x, w), beliefs about x may be mistaken and those about w are right
(An, Hu and Xiao 2018, Assumption 8).
"""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from hdmc.arrays import Floats, Ints, sums_by
from hdmc.kernels.solver import Beliefs
from hdmc.model.transitions import Transitions

#: Subjective beliefs take rows x (rows - 1) parameters an action; past this many rows they are refused.
MOST_BELIEF_ROWS = 20


def belief_rows(transitions: Transitions) -> int:
    """The number of values of x."""
    products = [block for block in transitions.blocks if block.kind == "product"]
    return round((int(products[0].cell[0].max()) + 1) ** 0.5) if products else transitions.states


def belief_name(action: int, row: int, column: int, rows: int, suffix: str = "") -> str:
    """`s0_21` is the belief, under action 0, of moving from the second state to the first."""
    return f"s{action}_{row + 1}{'_' if rows > 9 else ''}{column + 1}{suffix}"


def factors(transitions: Transitions, probability: Floats) -> tuple[Floats, Floats]:
    """The matrices (action, x, x') and (action, w, w'); w has one value unless the transitions are products."""
    actions, rows = len(transitions.blocks), belief_rows(transitions)
    others = transitions.states // rows
    if others == 1:
        return transitions.dense(probability), np.ones((actions, 1, 1))
    cells = np.array(transitions.cells).reshape(actions, 2, rows, others, rows, others)
    return probability[cells[:, 0, :, 0, :, 0]], probability[cells[:, 1, 0, :, 0, :]]


class BeliefMap:
    """Builds the solver's beliefs from the probabilities of the transitions' cells, which change with the sample."""

    def __init__(
        self,
        transitions: Transitions,
        stated: Sequence[Floats | None],
        free: Collection[tuple[int, int]],
        suffix: str,
        affine: Callable[[str], tuple[float, Floats]],
    ) -> None:
        """`stated` has each action's matrix in x, or None. `free` has the (action, x) whose rows are parameters."""
        states, rows = transitions.states, belief_rows(transitions)
        others = states // rows
        constants: list[float] = []
        parts: list[tuple[Ints, Ints, Ints]] = []
        terms: list[tuple[int, int, int, float]] = []
        for a, block in enumerate(transitions.blocks):
            state, target, cell = block.state, block.target, transitions.cells[a]
            matrix, loose = stated[a], [x for x in range(rows if free else 0) if (a, x) in free]
            if matrix is not None or loose:
                own = np.zeros((rows, rows)) if matrix is None else matrix.copy()
                for x in loose:
                    own[x, :-1] = [affine(belief_name(a, x, y, rows, suffix))[0] for y in range(rows - 1)]
                    own[x, -1] = 1.0 - own[x, :-1].sum()
                replaced = np.isin(np.arange(rows), loose) | (matrix is not None)
                if others == 1:  # the replaced rows get entries of their own
                    new_state, new_target = np.nonzero((own != 0) | np.isin(np.arange(rows), loose)[:, None])
                    kept = ~replaced[state]
                    state, target = np.append(state[kept], new_state), np.append(target[kept], new_target)
                    cell = np.append(cell[:, kept], np.zeros((2, len(new_state)), int), axis=1)
                    order = np.lexsort((target, state))
                    state, target, cell = state[order], target[order], cell[:, order]
                cell, changed = cell.copy(), np.flatnonzero(replaced[state // others])
                cell[0, changed] = len(transitions.probability) + len(constants) + np.arange(len(changed))
                constants.extend(own[state[changed] // others, target[changed] // others])
                before = sum(len(part[0]) for part in parts)
                for e in np.flatnonzero(np.isin(state // others, loose)):
                    x, to = state[e] // others, target[e] // others
                    for y in range(rows - 1) if to == rows - 1 else [to]:
                        for j in np.flatnonzero(affine(belief_name(a, x, y, rows, suffix))[1]):
                            terms.append((a * states + state[e], before + int(e), int(j), 1.0 if y == to else -1.0))
            parts.append((a * states + state, target, cell))
        row, target, self._cell = (np.concatenate(column, axis=-1) for column in zip(*parts, strict=True))
        table = np.array(terms).reshape(-1, 4)
        self._start: Ints = np.searchsorted(row, np.arange(len(transitions.blocks) * states + 1))
        self._target, self._constants = target.astype(np.int64), np.array(constants, float)
        self._term, self._sign = table[:, :3].astype(np.int64), table[:, 3]
        self._term_cell = self._cell[1, self._term[:, 1]]

    def at(self, probability: Floats) -> Beliefs:
        pool = np.concatenate((probability, self._constants))
        base = pool[self._cell[0]] * pool[self._cell[1]]
        return Beliefs(self._start, self._target, base, self._term, self._sign * pool[self._term_cell])

    def by_cell(self, by_entry: Floats, cells: int) -> Floats:
        """Derivatives in the logs of the entries (quantity, entry) as derivatives in the logs of the cells."""
        size = cells + len(self._constants)
        return (sums_by(self._cell[0], by_entry, size) + sums_by(self._cell[1], by_entry, size))[:, :cells]
