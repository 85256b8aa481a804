"""Beliefs that are estimated: rows of probabilities about x, each entry a parameter but the last.

x is the whole state, unless a model names some of its variables. Beliefs about the rest, w, and about exit are then
right (An, Hu and Xiao 2018, Assumption 8).
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hdmc.model.primitives import Linear
from hdmc.model.transition import Transition, from_matrix
from hdmc.model.transitions import Transitions

#: Subjective beliefs take rows x (rows - 1) parameters an action; past this many rows they are refused.
MOST_BELIEF_ROWS = 20


def belief_name(action: int, row: int, column: int, rows: int, suffix: str = "") -> str:
    """`s0_21` is the belief, under action 0, of moving from the second state to the first."""
    return f"s{action}_{row + 1}{'_' if rows > 9 else ''}{column + 1}{suffix}"


def _free_part(action: int, free: Collection[int], axes: tuple[int, ...], rows: int, suffix: str) -> Transition:
    base, terms = np.zeros((rows, rows)), {}
    base[:, -1] = 1.0
    for x in free:
        for y in range(rows - 1):
            term = np.zeros((rows, rows))
            term[x, y], term[x, -1] = 1.0, -1.0
            terms[belief_name(action, x, y, rows, suffix)] = term.ravel()
    part = from_matrix("beliefs", axes, np.full((rows, rows), 1 / rows))
    return replace(part, method="never", formula=Linear(base.ravel(), terms))


def with_free_rows(
    believed: Transitions, axes: tuple[int, ...], free: Collection[tuple[int, int]], suffix: str
) -> Transitions:
    """With the rows `free`, each an (action, x), as parameters."""
    grid, parts, exceptions = believed.grid, list(believed.parts), {}
    x = grid.number(grid.cells(np.arange(grid.states.size)), axes)
    for a, move in enumerate(believed.moves):
        if rows := sorted(row for action, row in free if action == a):
            others = [k for k in move or () if not set(parts[k].moved) & set(axes)]
            exceptions[a] = np.isin(x, rows), (len(parts), *others)
            parts.append(_free_part(a, rows, axes, grid.size(axes), suffix))
    return replace(believed, parts=tuple(parts), exceptions=exceptions)
