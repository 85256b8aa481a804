"""About how much memory one job needs for a design. The constants are fitted to measured peaks, and err upwards."""

import hashlib
from collections.abc import Iterable
from dataclasses import replace
from weakref import WeakValueDictionary

import numpy as np

from hdmc.discrete.model import DiscreteModel
from hdmc.files.columns import Columns, state_columns
from hdmc.model.base import Model
from hdmc.model.primitives import Linear
from hdmc.model.released import panel_rules_of
from hdmc.model.transition import Table, Transition
from hdmc.simulating.individuals import MOST_DRAWN_ROWS
from hdmc.simulating.population import MOST_VISITS

GB = 10**9
#: A design that would need more is refused.
MOST_MEMORY = 6 * GB
_PROGRAM = 0.4 * GB
_IN_A_ROW = 130  # bytes, while a panel is drawn and counted
_IN_A_WRITTEN_ROW, _IN_A_CELL = 75, 26  # bytes: in a row of a panel that is written, and in each further cell
_LARGE = 10_000  # numbers in an array that is worth sharing
_known: "WeakValueDictionary[tuple[object, ...], np.ndarray]" = WeakValueDictionary()


def _shared(array: np.ndarray) -> np.ndarray:
    if array.size < _LARGE:
        return array
    digest = hashlib.blake2b(np.ascontiguousarray(array).data).digest()
    return _known.setdefault((array.shape, array.dtype, digest), array)


def with_shared_table(part: Transition) -> Transition:
    """The panels of a grid mostly have the same transitions, and then hold one copy of them."""
    return part if part.table is None else replace(part, table=Table(*map(_shared, part.table)))


def arrays_held(model: Model) -> dict[int, int]:
    """By their identities, the bytes in the arrays that a model holds for as long as its study is loaded."""
    if not isinstance(model, DiscreteModel):
        return {}
    arrays = [model.initial, *(array for part in model.transitions.parts for array in part.table or ())]
    arrays += model.utility.terms.values() if isinstance(model.utility, Linear) else ()
    return {id(array): array.nbytes for array in arrays}


def memory_needed(model: Model, sample_sizes: Iterable[int] = ()) -> float:
    """In bytes, to plan a run, draw its largest sample and fit every parameter."""
    rows = min(max(sample_sizes, default=0) * model.periods, MOST_DRAWN_ROWS)
    if not isinstance(model, DiscreteModel):
        return _PROGRAM + _IN_A_ROW * rows
    types, actions, states, columns = len(model.types), len(model.actions), model.states.size, len(model.names) + 1
    cells = (model.horizon or 1) * actions * states
    tables = (3 if model.shocks else 1) * (types + (types > 1)) * cells + cells // actions
    solver = (types + 2) * actions * states * (columns + 4) + (0 if model.horizon else 40 * states * columns)
    if model.sampling == "counts" or (types == 1 and rows == MOST_DRAWN_ROWS and not model.needs_individuals):
        rows = 0
    visits = rows if model.outcome_equations else min(max(rows, MOST_VISITS), cells // actions)
    return _PROGRAM + 8 * (tables + solver + (types + 3) * visits * actions * columns) + _IN_A_ROW * rows


def memory_for_panel(model: Model, n: int, columns: Columns) -> float:
    """In bytes, to draw the rows of n individuals and write them to a file."""
    rules, has_types = panel_rules_of(model), len(model.type_names) > 1
    further = len(state_columns(model, columns)) - 1 + len(rules.covariates() | rules.optional_covariates()) + has_types
    further += len(model.states.covariates)
    return _PROGRAM + n * model.periods * (_IN_A_WRITTEN_ROW + _IN_A_CELL * (further + 3 * len(rules.outcomes())))
