"""The parts of the true transitions, in the flat arrays that the compiled sampler of individuals reads."""

from collections.abc import Sequence

import numpy as np

from hdmc.arrays import Floats
from hdmc.kernels.individuals import Moves
from hdmc.model.grid import ACTION, PERIOD, TYPE, Grid
from hdmc.model.transition import Table, Transition
from hdmc.model.transitions import Transitions


def rungs_of(table: Table) -> Floats:
    """Each entry's row, plus the probability of its row up to and including it."""
    totals, row = np.cumsum(table.probability), table.row
    return row + np.minimum(totals - np.append(0.0, totals)[table.start[:-1]][row], 1.0)


def _strides(grid: Grid, axes: Sequence[int]) -> dict[int, int]:
    """In the numbers of the combinations of these axes."""
    return {axis: grid.size(axes[j + 1 :]) for j, axis in enumerate(axes)}


def _drawn_from(part: Transition) -> Table:
    if part.certain is None:
        return part.known
    return Table(np.arange(len(part.certain) + 1), part.certain, np.ones(len(part.certain)))


def listed_moves(by_type: Sequence[Transitions]) -> Moves:
    grid, spans = by_type[0].grid, np.full((len(by_type), len(by_type[0].moves), 2), -1)
    in_state, parts, variables = _strides(grid, grid.state_axes), list[list[int]](), list[tuple[int, int, int]]()
    first_rows, tables = dict[Transition, int](), list[Table]()
    for k, a in np.ndindex(spans.shape[:2]):
        if (move := by_type[k].moves[a]) is None:
            continue
        spans[k, a] = len(parts), len(parts) + len(move)
        for part in sorted((by_type[k].parts[j] for j in move), key=lambda part: part.moved):
            if part not in first_rows:
                first_rows[part] = sum(len(table.start) for table in tables)
                tables.append(_drawn_from(part))
            in_row, edges = _strides(grid, part.given), [len(variables)]
            for strides in (in_row, _strides(grid, part.moved)):
                variables += [(in_state[axis], grid.sizes[axis], own) for axis, own in strides.items() if axis >= 0]
                edges.append(len(variables))
            others = [in_row.get(axis, 0) for axis in (PERIOD, ACTION, TYPE)]
            parts.append([first_rows[part], part.certain is not None, *edges, *others])
    firsts, none = np.cumsum([0, *(len(table.outcome) for table in tables)]), np.zeros(0, np.int64)
    return Moves(
        spans=spans,
        parts=np.array(parts, np.int64).reshape(-1, 8),
        variables=np.array(variables, np.int64).reshape(-1, 3),
        start=np.concatenate([none, *(table.start + first for table, first in zip(tables, firsts, strict=False))]),
        outcome=np.concatenate([none, *(table.outcome for table in tables)]),
        rung=np.concatenate([np.zeros(0), *map(rungs_of, tables)]),
    )
