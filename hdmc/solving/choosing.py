"""Which solver a model gets. That follows from its size and structure, and never from how it was written."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.errors import ConvergenceError
from hdmc.model.description import Description
from hdmc.settings import MOST_CELLS
from hdmc.solving.backends import forcing
from hdmc.solving.compiled import CompiledSolver, can_be_compiled
from hdmc.solving.general import GeneralSolver
from hdmc.solving.solver import Solver

#: Compiled loops are the faster up to so many entries in an action's transitions, and, for a fixed point, states.
COMPILED_ENTRIES, COMPILED_STATES = 4000, 250
#: Past so many states times periods, or entries times periods, a search has to be sparing with evaluations.
COSTLY_STATES, COSTLY_COMPILED_STATES, COSTLY_ENTRIES = 5_000, 50_000, 500_000


def _entries(model: Description) -> int:
    return max(each.size for each in model.believed)


def is_small(model: Description) -> bool:
    """Do compiled loops solve it faster than calls to BLAS would?"""
    if not can_be_compiled(model):
        return False
    scores = (model.horizon or 1) * len(model.actions) * model.states.size * (len(model.utility.names) + 1)
    few_states = model.horizon is not None or model.states.size <= COMPILED_STATES
    return bool(model.free_rows) or (few_states and _entries(model) <= COMPILED_ENTRIES and scores <= MOST_CELLS)


def is_compiled(model: Description) -> bool:
    return is_small(model) if forcing.backend is None else forcing.backend == "compiled" and can_be_compiled(model)


def is_costly(model: Description) -> bool:
    periods = model.horizon or 5  # about as many linear systems as a fixed point and its derivatives take
    if is_small(model):
        return model.states.size * periods > COSTLY_COMPILED_STATES
    return model.states.size * periods > COSTLY_STATES or _entries(model) * periods > COSTLY_ENTRIES


def solver_for(model: Description, k: int, free: Sequence[str], fixed: Values, first: int = 0) -> Solver:
    """Of type k. Periods before `first` will not be asked for."""
    return CompiledSolver(model, k, free, fixed, first) if is_compiled(model) else GeneralSolver(model, k, free, fixed)


class ChoiceProbabilities:
    """A model's probabilities at any values. A small model is written out once, with every parameter free."""

    def __init__(self, model: Description, names: Sequence[str]) -> None:
        self.model, self.names, self.small = model, names, is_small(model)

    @cached_property
    def _compiled(self) -> list[Solver]:
        return [CompiledSolver(self.model, k, self.names, {}) for k in range(len(self.model.types))]

    def __call__(self, values: Values, periods: int) -> Floats:
        """(type, period, action, state)."""
        model = self.model
        if self.small and forcing.backend is None:
            solvers, x = self._compiled, np.array([values[name] for name in self.names], float)
        else:
            solvers, x = [solver_for(model, k, (), values) for k in range(len(model.types))], np.zeros(0)
        found = []
        for kind, solver in zip(model.types, solvers, strict=True):
            p = solver.probabilities(x, periods)
            if p is None:
                raise ConvergenceError(
                    f"the solver did not converge{f' for type {kind.name}' if kind.name else ''}: no value function "
                    "was found at these parameters. Try smaller utilities, a smaller delta or beta_tilde nearer 1."
                )
            found.append(p)
        return found[0][None] if len(found) == 1 else np.array(found)
