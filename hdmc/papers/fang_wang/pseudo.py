"""The pseudo-likelihood (27) of Fang and Wang (2015), as a function of the discount factors x.

    u(x)     the utilities that give the first step's log odds, by (21) and (24)
    c(x)   = the least-squares coefficients of u(x) on the columns that the exclusion restriction allows
    L(x)   = the model's log-likelihood at x and c(x)

A vector of utilities runs over (action, state), and is 0 where an action is not available.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.config.dgp import utility_from
from hdmc.discrete.model import DiscreteModel
from hdmc.kernels import ascent
from hdmc.likelihood.base import ChoiceStep
from hdmc.likelihood.choices import CompiledChoiceLikelihood
from hdmc.model.likelihood import Likelihood, Notes
from hdmc.papers.fang_wang import kernels
from hdmc.samples.base import Sample
from hdmc.solving.choosing import is_compiled
from hdmc.solving.compiled import CompiledSolver
from hdmc.solving.rules import by_log_odds
from hdmc.solving.solver import Solver


def _columns(model: DiscreteModel) -> Floats:
    """(action and state, utility parameter)."""
    return np.column_stack([(each * model.offered(0)).ravel() for each in model.regressors.values()])


def groups_of(model: DiscreteModel) -> Floats:
    """(26): for each action but the first and each state, the number of those that share its regressors; else -1."""
    action, group = np.indices((len(model.actions), model.states.size))[0].ravel(), np.full(model.offered(0).size, -1)
    cells = np.flatnonzero((action > 0) & model.offered(0).ravel())
    group[cells] = np.unique(np.column_stack((action, _columns(model)))[cells], axis=0, return_inverse=True)[1].ravel()
    return group


def _with_group_utilities(model: DiscreteModel) -> DiscreteModel:
    group, actions = groups_of(model).reshape(len(model.actions), -1), len(model.actions)
    dummies = {f"group {k}": group == k for k in range(int(group.max()) + 1)}
    return replace(model, utility=utility_from(dummies, model.states, actions))


class Pseudo(Likelihood):
    def __init__(self, model: DiscreteModel, free: Sequence[str], fixed: Values, averaged: bool) -> None:
        """With `averaged`, the restriction is (26). Otherwise it is the model's own regressors."""
        restricted = _with_group_utilities(model) if averaged else model
        super().__init__(free, {**fixed, **dict.fromkeys(restricted.utility.names, 0.0)})
        self.full, self.offered = restricted.likelihood([*free, *restricted.utility.names], fixed), model.offered(0)
        self.columns = _columns(restricted)
        self.projection = np.linalg.pinv(self.columns) * self.offered.ravel()
        self.to_parameters = np.linalg.pinv(_columns(model)) @ self.columns  # from the coefficients c

    @cached_property
    def inverse(self) -> Solver:
        return self.full.new_solver(0, self.free, self.fixed)

    @property
    def solvers(self) -> list[Solver]:
        """Those besides the full likelihood's."""
        return [self.inverse]

    def load(self, sample: Sample) -> Notes:
        notes = self.full.load(sample)
        for solver in self.solvers:
            if self.full.estimate:
                solver.believe(self.full.parts)
            solver.forget()
        return notes

    def take(self, step: ChoiceStep) -> None:
        """After `load`."""
        self.step, log_p = step, step.log_p(0, 0)
        assert log_p is not None
        self.inverse.invert(log_p - log_p[0])

    def invert(self, x: Floats) -> bool:
        """Find `u`, and its derivatives `du` (action and state, factor)."""
        with np.errstate(all="ignore"):
            found = self.inverse.implied_utilities(x)
        if found:
            self.u, self.du = (found[0] * self.offered).ravel(), found[1].reshape(self.offered.size, len(x))
        return found is not None

    def implied(self) -> tuple[Floats, Floats]:
        """After an evaluation: the model's utility parameters, and their derivatives in the factors."""
        return self.to_parameters @ (self.projection @ self.u), self.to_parameters @ (self.projection @ self.du)

    def point(self, x: Floats) -> tuple[Floats, Floats]:
        """After an evaluation: the point (x, c) of the full likelihood, and its derivatives in x."""
        return np.append(x, self.projection @ self.u), np.vstack((np.eye(len(x)), self.projection @ self.du))

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        if not self.invert(x):
            return -np.inf
        point, chain = self.point(x)
        objective, score, curvature = self.full.at(point)
        gradient[:], information[:] = score @ chain, chain.T @ curvature @ chain
        return objective

    def warm_search(self, search: ascent.Search, starts: Floats) -> None:
        with self.full.reusing(*self.solvers):
            self.climb(search, starts)

    def fisher_scoring(self, search: ascent.Search, starts: Floats) -> None:
        self.search_chosen_equilibrium(search, starts)

    @contextmanager
    def from_root(self, v: Floats) -> Iterator[None]:
        """For the time of a block, (25) has the root that Newton's method reaches from this V."""
        self.inverse.start_from(v)
        self.inverse.reuse = True
        try:
            yield
        finally:
            self.inverse.reuse = False

    def influence_on_utilities(self, x: Floats, rows: Floats) -> Floats:
        """After an evaluation: that of the first steps on rows @ u, at fixed factors."""
        full, (_, states) = self.full, self.offered.shape
        by_log_p = by_log_odds(rows.reshape(-1, *self.offered.shape))
        self.inverse.visit(np.zeros(states, int), np.arange(states))
        on_ev = -self.inverse.weight_on_future * by_log_p.swapaxes(1, 2)
        units, slopes = full.through_solvers(x, [(self.inverse, on_ev)], full.estimate, self.step)
        return full.influence(units + self.step.influence(iter([(0, 0, by_log_p)])), slopes, full.estimate)

    def noise(self, x: Floats) -> tuple[Floats, Floats]:
        """After an evaluation, and with the same sources: that in the score, and that in the model's utility
        parameters at fixed factors."""
        full, (point, chain) = self.full, self.point(x)
        direct = full.influence_on_score(point, full.estimate)
        coefficients = self.influence_on_utilities(x, self.projection)
        score = chain.T @ (direct - full.information(point)[:, len(x) :] @ coefficients)
        both = full.noise_of(np.vstack((score, self.to_parameters @ coefficients)), full.estimate, self.step)
        return both[: len(x)], both[len(x) :]


class CompiledPseudo(Pseudo):
    """The same for a model with the compiled back end, with the three steps and the search's loop in one kernel."""

    @cached_property
    def _restricted(self) -> Solver:
        return self.full.new_solver(0, self.free, self.fixed)

    @cached_property
    def _restriction(self) -> kernels.Restriction:
        left, values, _ = np.linalg.svd(self.columns[self.offered.shape[1] :], full_matrices=False)
        basis = np.ascontiguousarray(left[:, values > 1e-10 * values[0]])
        return kernels.Restriction(basis, np.zeros((basis.shape[1], 1 + len(self.free))))

    @property
    def solvers(self) -> list[Solver]:
        return [self.inverse, self._restricted]

    def _problem(self) -> kernels.Problem:
        inverse, restricted, full = self.inverse, self._restricted, self.full
        assert isinstance(inverse, CompiledSolver) and isinstance(restricted, CompiledSolver)
        assert isinstance(full, CompiledChoiceLikelihood)
        inverse.out.set_reuse(inverse.reuse)
        restricted.out.set_reuse(restricted.reuse)
        return kernels.Problem(
            inverse.form, inverse.out, restricted.form, restricted.out, self._restriction, full.table
        )

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        problem = self._problem()
        self.u, self.du = problem.found.u.ravel(), problem.odds.du.reshape(self.offered.size, len(x))
        return kernels.pseudo_likelihood(*problem, x, gradient, information)

    def climb(self, search: ascent.Search, starts: Floats) -> None:
        kernels.maximise_pseudo(*self._problem(), search, starts)


def pseudo_likelihood(model: DiscreteModel, free: Sequence[str], fixed: Values, averaged: bool) -> Pseudo:
    fused = is_compiled(model) and model.available is None
    return (CompiledPseudo if fused else Pseudo)(model, free, fixed, averaged)
