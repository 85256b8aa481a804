"""Which solver a model gets. That follows from its size and structure, and never from how it was written."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hdmc.arrays import Values
from hdmc.errors import ConvergenceError
from hdmc.model.description import Description
from hdmc.model.grid import PERIOD
from hdmc.model.transitions import MOST_KEPT_ENTRIES
from hdmc.progress import Stage
from hdmc.settings import MOST_CELLS
from hdmc.solving.backends import forcing
from hdmc.solving.compiled import CompiledSolver, can_be_compiled, is_plain
from hdmc.solving.general import GeneralSolver
from hdmc.solving.life_cycle import LifeCycleSolver
from hdmc.solving.reach import Roots
from hdmc.solving.side_by_side import SideBySideSolver, can_be_side_by_side
from hdmc.solving.solution import Solution
from hdmc.solving.solver import Solver

#: Compiled loops are the faster up to so many entries in an action's transitions, and, for a fixed point, states.
COMPILED_ENTRIES, COMPILED_STATES = 4000, 250
#: A model that is not plain has more to write out, and gains less: so many states, and states times draws of shocks.
WRITTEN_STATES, WRITTEN_DRAWS = 500, 10_000
#: Combinations of covariates go in lanes if there are at least so many, with at most so many states each.
LEAST_SIDE_BY_SIDE, SIDE_BY_SIDE_STATES = 8, 20_000
#: A life cycle's transitions are written out if so few states follow one, or they are small anyway.
LIFE_CYCLE_WIDTH, LIFE_CYCLE_ENTRIES = 12, 20_000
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
    fits = few_states and _entries(model) <= COMPILED_ENTRIES and scores <= MOST_CELLS
    if is_plain(model):
        return fits or bool(model.free_rows)
    draws = len(model.shocks.draws.weights) if model.shocks else 1
    return fits and model.states.size <= WRITTEN_STATES and model.states.size * draws <= WRITTEN_DRAWS


def is_quick(model: Description) -> bool:
    """May a fit spend evaluations freely, as on more starts and simulated tests? Stored results rest on this."""
    return is_small(model) and is_plain(model)


def is_compiled(model: Description) -> bool:
    return is_small(model) if forcing.backend is None else forcing.backend == "compiled" and can_be_compiled(model)


def is_life_cycle(model: Description) -> bool:
    """Is it best solved with its transitions written out, at the states that can be reached? With normal shocks a state
    costs far more than its moves do."""
    if model.continuation:
        return False
    if not model.horizon or forcing.backend is not None:
        return bool(model.horizon) and forcing.backend == "life-cycle"
    entries, by_period = _entries(model), any(each.by_period for each in (model.transitions, *model.believed))
    written = max(entries, model.transitions.size) * len(model.actions) * (model.horizon if by_period else 1)
    narrow = entries <= max(LIFE_CYCLE_WIDTH * model.states.size, LIFE_CYCLE_ENTRIES)
    return written <= MOST_KEPT_ENTRIES and (narrow or model.has_normal_shocks)


def is_side_by_side(model: Description) -> bool:
    """Has it many combinations of covariates, each a small problem with a finite horizon?"""
    if not can_be_side_by_side(model) or forcing.backend is not None:
        return can_be_side_by_side(model) and forcing.backend == "side-by-side"
    own, entries = model.states.own.size, _entries(model)
    combinations, ways = model.states.size // own, (model.transitions, *model.believed)
    narrow = entries <= combinations * max(LIFE_CYCLE_WIDTH * own, LIFE_CYCLE_ENTRIES)
    written = entries * len(model.actions) * (model.grid.sizes[PERIOD] if any(each.by_period for each in ways) else 1)
    written //= 1 if any(each.by_combination for each in ways) else combinations
    return combinations >= LEAST_SIDE_BY_SIDE and own <= SIDE_BY_SIDE_STATES and narrow and written <= MOST_KEPT_ENTRIES


def is_costly(model: Description) -> bool:
    if model.has_normal_shocks or model.outcome_equations:
        return True
    periods = model.horizon or 5  # about as many linear systems as a fixed point and its derivatives take
    if is_quick(model):
        return model.states.size * periods > COSTLY_COMPILED_STATES
    return model.states.size * periods > COSTLY_STATES or _entries(model) * periods > COSTLY_ENTRIES


def solver_for(model: Description, k: int, free: Sequence[str], fixed: Values, first: int = 0) -> Solver:
    """Of type k. Periods before `first` will not be asked for."""
    if is_compiled(model):
        return CompiledSolver(model, k, free, fixed, first)
    return larger_solver(model, k, free, fixed)


def larger_solver(model: Description, k: int, free: Sequence[str], fixed: Values) -> GeneralSolver:
    if is_side_by_side(model):
        return SideBySideSolver(model, k, free, fixed)
    if is_life_cycle(model):
        return LifeCycleSolver(model, k, free, fixed)
    return GeneralSolver(model, k, free, fixed)


class ChoiceProbabilities:
    """A model's solution at any values. A small model is written out once, with every parameter free.

    With normal shocks it keeps indices, which the compiled back end does not give.
    """

    def __init__(self, model: Description, names: Sequence[str]) -> None:
        self.model, self.names, self.small = model, names, is_small(model) and not model.shocks

    @cached_property
    def compiled(self) -> list[CompiledSolver]:
        return [CompiledSolver(self.model, k, self.names, {}) for k in range(len(self.model.types))]

    def _failure(self, values: Values, k: int) -> ConvergenceError:
        if fault := self.model.undefined_at(values):
            return ConvergenceError(fault)
        name, shocks = self.model.types[k].name, self.model.shocks
        remedy = "Gumbel shocks, " if shocks and not shocks.smooth else ""
        return ConvergenceError(
            f"the solver did not converge{f' for type {name}' if name else ''}: no value function was found at these "
            f"parameters. Try {remedy}smaller utilities, a smaller delta or beta_tilde nearer 1."
        )

    def solution(self, values: Values, periods: int, roots: Roots | None = None) -> Solution:
        """With `roots`, the states that cannot be reached from them need not be solved."""
        model = self.model
        if self.small and forcing.backend is None:
            solvers: Sequence[Solver] = self.compiled
            x = np.array([0.0 if name.startswith("share_") else values[name] for name in self.names], float)
        else:
            make = larger_solver if model.shocks else solver_for
            solvers, x = [make(model, k, (), values) for k in range(len(model.types))], np.zeros(0)
        found = []
        for k, solver in enumerate(solvers):
            if isinstance(solver, LifeCycleSolver):
                solver.roots = roots
            with Stage("solving the model"):
                if model.shocks and isinstance(solver, GeneralSolver):
                    table = solver.indices(x, periods)
                else:
                    table = solver.probabilities(x, periods)
            if table is None:
                raise self._failure(values, k)
            found.append(table)
        return Solution(model, values, found[0][None] if len(found) == 1 else np.array(found))
