"""A small model, written out for the compiled solver, which is the faster one up to about a hundred states."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hdmc.arrays import Floats, Ints, sums_at
from hdmc.kernels import solver
from hdmc.model.beliefs import belief_name
from hdmc.model.grid import ACTION, TYPE
from hdmc.model.likelihood import Likelihood
from hdmc.model.structured.laws import Law
from hdmc.model.structured.rules import UNAVAILABLE
from hdmc.model.structured.solver import Choices

if TYPE_CHECKING:
    from hdmc.model.structured.model import StructuredModel


class CompiledSolver:
    def __init__(self, model: "StructuredModel", k: int, owner: Likelihood, periods: int) -> None:
        self.model, self.k, self.owner, self.periods = model, k, owner, periods
        grid, kind, shape = model.grid, model.types[k], (len(model.actions), model.states.size)
        self.u, self.du = np.zeros(shape), np.zeros((*shape, len(owner.free)))
        for name, field in model.regressors.items():
            regressor = grid.spread(field, (ACTION, *grid.state_axes), {TYPE: k}).reshape(shape)
            base, slope = owner.affine(kind.named(name))
            self.u += base * regressor
            if len(slope):
                self.du[..., slope != 0] += regressor[..., None]
        if model.available is not None:
            self.u[~grid.spread(model.available, (ACTION, *grid.state_axes), {}).reshape(shape)] = UNAVAILABLE
        terms = [*map(kind.term, ("beta", "beta_tilde", "delta")), model.shock_mean]
        self.factors = [np.array(part, float) for part in zip(*map(owner.affine, terms), strict=True)]
        self.reuse = False
        self.believe(model.laws)

    def believe(self, laws: Sequence[Law]) -> None:
        model, states = self.model, self.model.states.size
        chain = model.chains(tuple(laws), model.believed[self.k], model.grid.state_axes)(0)
        beliefs = self._with_free_rows(*chain.entries) if model.free_rows else None
        if beliefs is None:
            row, column, chance = chain.entries
            start = np.searchsorted(row, np.arange(len(model.actions) * states + 1))
            beliefs = solver.Beliefs(start, column.astype(np.int64), chance, np.zeros((0, 3), np.int64), np.zeros(0))
        factors, dfactors = self.factors
        self.form = solver.Form(self.u, self.du, factors, dfactors, beliefs, model.horizon or 0, 0)
        self.out = solver.empty_solution(self.form, self.periods)

    def _with_free_rows(self, row: Ints, column: Ints, chance: Floats) -> solver.Beliefs:
        """A free row is the belief about the next state of one who does not exit."""
        states, suffix = self.model.states.size, self.model.types[self.k].belief_suffix
        matrix = sums_at(row * states + column, chance, self.u.size * states).reshape(-1, states)
        terms, slopes = [], []
        for a, x in sorted(self.model.free_rows):
            r, parts = (
                a * states + x,
                [self.owner.affine(belief_name(a, x, y, states, suffix)) for y in range(states - 1)],
            )
            survival, base = matrix[r].sum(), np.array([base for base, _ in parts])
            matrix[r] = survival * np.append(base, 1.0 - base.sum())
            for y, j in zip(*np.nonzero([slope for _, slope in parts]), strict=True):
                terms += [(r, r * states + y, j), (r, (r + 1) * states - 1, j)]
                slopes += [survival, -survival]
        start, target = np.arange(len(matrix) + 1) * states, np.tile(np.arange(states), len(matrix))
        return solver.Beliefs(start, target, matrix.ravel(), np.array(terms, np.int64).reshape(-1, 3), np.array(slopes))

    def forget(self) -> None:
        self.out.flags[solver.WARM] = 0

    def visit(self, period: Ints, state: Ints) -> None:
        self._visits = period, slice(None), state

    def choices(self, x: Floats) -> Choices | None:
        self.out.flags[solver.REUSE] = self.reuse
        if not solver.solve(self.form, x, self.out):
            return None
        return Choices(self.out.p[self._visits], self.out.log_p[self._visits], self.out.score[self._visits])
