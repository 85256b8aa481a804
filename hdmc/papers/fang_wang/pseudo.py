"""The pseudo-likelihood (27) of Fang and Wang (2015), as a function of the discount factors x.

    u(x)     the utilities that give the first step's log odds, by (21) and (24)
    c(x)   = the least-squares coefficients of u(x) on the columns that the exclusion restriction allows
    L(x)   = the model's log-likelihood at x and c(x)

A vector of utilities runs over (action, state), and is 0 where an action is not available.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.config.dgp import utility_from
from hdmc.discrete.model import DiscreteModel
from hdmc.errors import EstimationError
from hdmc.fitting.information import Inverse, Variances, invert
from hdmc.fitting.objective import CompiledScoring, LocalMaximum
from hdmc.fitting.ratio import Adequacy, chi_squared_tail
from hdmc.fitting.space import spread_points
from hdmc.likelihood.base import DiscreteObjective
from hdmc.likelihood.overidentification import LEAST_VARIANCE
from hdmc.likelihood.solving import ChoiceStep
from hdmc.likelihood.work import WorkSpace, reusing
from hdmc.model.likelihood import SampleObjective, Simulator
from hdmc.papers.fang_wang import kernels
from hdmc.samples.base import Sample
from hdmc.solving.choosing import is_compiled, is_costly
from hdmc.solving.compiled import CompiledSolver, is_plain
from hdmc.solving.rules import by_log_odds
from hdmc.solving.solver import Solver

#: Unless solving is costly, other roots of (25) are sought from this many values of V, at the estimate.
PROBES = 3
NO_SOLUTION = "(21) and (24) have no solution at the estimate"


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


class Implied(NamedTuple):
    """The pseudo-likelihood at some factors, and the utilities that they imply."""

    height: float
    gradient: Floats
    information: Floats
    u: Floats
    du: Floats  # (action and state, factor)


class Root(NamedTuple):
    """Of (25) at some factors: the one with the highest pseudo-likelihood."""

    height: float
    v: Floats
    is_first: bool  # is it the one that a search sees?
    has_rivals: bool


class Errors(NamedTuple):
    """The utility parameters, and how each independent source of error moves the results: (result, source)."""

    naive: Inverse  # of the pseudo-likelihood's information in the factors
    utilities: Floats
    at_fixed_factors: Floats  # of the utility parameters
    in_factors: Floats
    in_utilities: Floats


def _at_least(influence: Floats, covariance: Floats) -> Floats:
    """The influence (parameter, source), magnified in each direction where its variance is below the covariance's."""
    values, vectors = np.linalg.eigh(covariance)
    root, spread = np.sqrt(values.clip(min=0)), vectors.T @ influence
    scaled = spread / np.where(root > 1e-15 * root.max(), root, np.inf)[:, None]
    left, sizes, right = np.linalg.svd(scaled, full_matrices=False)
    return influence + (vectors * root) @ (left * (1 - sizes).clip(min=0)) @ right


def _basis(columns: Floats) -> Floats:
    left, values, _ = np.linalg.svd(columns, full_matrices=False)
    return np.ascontiguousarray(left[:, values > 1e-10 * values[0]])


class Restriction:
    """What all samples share. With `averaged` it is (26), and otherwise the model's own regressors."""

    def __init__(self, model: DiscreteModel, free: Sequence[str], fixed: Values, averaged: bool) -> None:
        restricted = _with_group_utilities(model) if averaged else model
        self.model, self.offered, self.columns = model, model.offered(0), _columns(restricted)
        self.full = restricted.likelihood([*free, *restricted.utility.names], fixed)
        self.projection = np.linalg.pinv(self.columns) * self.offered.ravel()
        self.to_parameters = np.linalg.pinv(_columns(model)) @ self.columns  # from the coefficients c
        self.probes = [] if is_costly(model) else list(20 * (spread_points(PROBES, model.states.size) - 0.5))
        self.compiled = None
        if is_compiled(model) and is_plain(model) and model.available is None:
            basis = _basis(self.columns[model.states.size :])
            self.compiled = kernels.Restriction(basis, np.zeros((basis.shape[1], 1 + len(free))))
        # The first solver inverts the log odds. A compiled search has a second, for the restricted model.
        without_utilities = {**fixed, **dict.fromkeys(restricted.utility.names, 0.0)}
        types = [0, 0] if self.compiled else [0]
        self.work = WorkSpace(restricted, types, free, without_utilities, self.full.objective.make_solver)

    def bind(self, first_step: Callable[[DiscreteObjective], ChoiceStep], testable: bool, sample: Sample) -> "Pseudo":
        full = self.full.bind(sample)
        return (CompiledPseudo if self.compiled else Pseudo)(self, full, first_step(full), testable)


class Pseudo(SampleObjective):
    kind = "pseudo-likelihood"
    is_unique = False
    #: The pseudo-likelihood is the likelihood along a path, so its curvature is at least the profile's, and the
    #: variance that it implies at most the information bound. An estimate of the true one that is smaller is noise.
    least_inflation = 1.0

    def __init__(self, restriction: Restriction, full: DiscreteObjective, step: ChoiceStep, testable: bool) -> None:
        super().__init__(full.sample, full.notes | step.notes)
        self.restriction, self.full, self.step, self.testable = restriction, full, step, testable
        self._roots: dict[bytes, Root] = {}
        self._errors: dict[bytes, Errors] = {}

    def _take_log_odds(self, solvers: list[Solver]) -> None:
        log_p = self.step.log_p(0, 0)
        assert log_p is not None
        solvers[0].invert(log_p - log_p[0])

    def solvers(self) -> list[Solver]:
        return self.restriction.work.lend(self, self.full.estimate, self._take_log_odds)

    @contextmanager
    def reusing(self) -> Iterator[None]:
        with self.full.reusing(), reusing(self.solvers()):
            yield

    def _full_point(self, x: Floats, u: Floats, du: Floats) -> tuple[Floats, Floats]:
        """The point (x, c) of the full likelihood, and its derivatives in x."""
        projection = self.restriction.projection
        return np.append(x, projection @ u), np.vstack((np.eye(len(x)), projection @ du))

    def implied(self, x: Floats) -> Implied | None:
        offered = self.restriction.offered
        with np.errstate(all="ignore"):
            if not (found := self.solvers()[0].implied_utilities(x)):
                return None
        u, du = (found[0] * offered).ravel(), found[1].reshape(offered.size, len(x))
        point, chain = self._full_point(x, u, du)
        height, score, information = self.full.at(point)
        return Implied(height, score @ chain, chain.T @ information @ chain, u, du) if height > -np.inf else None

    def parameters(self, implied: Implied) -> tuple[Floats, Floats]:
        """The model's utility parameters, and their derivatives in the factors."""
        to_parameters, projection = self.restriction.to_parameters, self.restriction.projection
        return to_parameters @ (projection @ implied.u), to_parameters @ (projection @ implied.du)

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        if not (implied := self.implied(x)):
            return -np.inf
        height, gradient[:], information[:] = implied[:3]
        return height

    # The roots of (25)

    @contextmanager
    def _from(self, v: Floats) -> Iterator[None]:
        """For the time of a block, (25) has the root that Newton's method reaches from this V."""
        inverse = self.solvers()[0]
        inverse.start_from(v)
        with reusing([inverse]):
            yield

    def _highest_root(self, x: Floats) -> Root:
        inverse = self.solvers()[0]
        best = Root(self.at(x)[0], inverse.value_function, is_first=True, has_rivals=False)
        for probe in self.restriction.probes:
            with self._from(probe):
                height, v = self.at(x)[0], inverse.value_function
            if np.isfinite(height) and abs(v - best.v).max() > 1e-5 * (1 + abs(v).max()):
                best = Root(height, v, False, True) if height > best.height else best._replace(has_rivals=True)
        if not np.isfinite(best.height):
            raise EstimationError(NO_SOLUTION)
        return best

    def root(self, x: Floats) -> Root:
        if (key := x.tobytes()) not in self._roots:
            self._roots[key] = self._highest_root(x)
        return self._roots[key]

    def at_best_solution(self, maximum: LocalMaximum) -> LocalMaximum:
        root = self.root(maximum.x)
        return LocalMaximum(maximum.x, root.height, maximum.converged and root.is_first)

    @contextmanager
    def _at_root(self, x: Floats) -> Iterator[tuple[Implied, Floats, Floats]]:
        """The block is given the full likelihood's point too, and its derivatives."""
        with self._from(self.root(x).v):
            if not (implied := self.implied(x)):
                raise EstimationError(NO_SOLUTION)
            yield implied, *self._full_point(x, implied.u, implied.du)

    def simulator(self, x: Floats) -> Simulator:
        with self._at_root(x) as (_, point, _):
            return self.full.simulator(point)

    # The first steps' noise

    def _influence_on_utilities(self, x: Floats, rows: Floats) -> Floats:
        """That of the first steps on rows @ u, at fixed factors."""
        full, inverse, shape = self.full, self.solvers()[0], self.restriction.offered.shape
        by_log_p = by_log_odds(rows.reshape(-1, *shape))
        inverse.visit(np.zeros(shape[1], int), np.arange(shape[1]))
        on_ev = -inverse.weight_on_future * by_log_p.swapaxes(1, 2)
        units, slopes = full.through_solvers(x, [(inverse, on_ev)], self.step)
        return full.influence(units + self.step.influence(iter([(0, 0, by_log_p)])), slopes)

    def _errors_anew(self, x: Floats) -> Errors:
        """Each count moves the factors through the score and through the first step, and so do the transitions."""
        full, restriction = self.full, self.restriction
        with self._at_root(x) as (implied, point, chain):
            direct = full.influence_on_score(point)
            coefficients = self._influence_on_utilities(x, restriction.projection)
            on_score = chain.T @ (direct - full.solved(point).sums.information[:, len(x) :] @ coefficients)
            noise = full.noise_of(point, np.vstack((on_score, restriction.to_parameters @ coefficients)), self.step)
        naive, (utilities, slopes) = invert(implied.information), self.parameters(implied)
        factors = _at_least(naive.covariance @ noise[: len(x)], naive.covariance)
        return Errors(naive, utilities, noise[len(x) :], factors, slopes @ factors + noise[len(x) :])

    def errors(self, x: Floats) -> Errors:
        if (key := x.tobytes()) not in self._errors:
            self._errors[key] = self._errors_anew(x)
        return self._errors[key]

    def variances(self, x: Floats, naive: Inverse) -> Variances:
        errors = self.errors(x)
        return Variances(errors.naive, errors.naive._replace(covariance=errors.in_factors @ errors.in_factors.T))

    def adequacy(self, maximum: LocalMaximum, at_bound: bool) -> Adequacy:
        """Remark 9, as a Wald test: is u in the span of the restriction, after the best move of the factors?

        It rests on the normality of every log odds, so it is not given where a cell is sparse.
        """
        full, restriction, unknown = self.full, self.restriction, super().adequacy(maximum, at_bound)
        if not self.testable:
            return unknown
        cells, expected = np.flatnonzero(groups_of(restriction.model) >= 0), np.zeros(restriction.offered.shape)
        with self._at_root(maximum.x) as (implied, point, _):
            expected[:, full.visits.state] = full.visits.counts.sum(axis=1) * full.solved(point).choices[0].p.T
            if expected[restriction.offered].min() < LEAST_VARIANCE:
                return unknown
            noise = full.noise_of(point, self._influence_on_utilities(maximum.x, np.eye(expected.size)[cells]))

        def p_value(absorbed: Floats) -> float:
            left = np.linalg.svd(absorbed)[0][:, absorbed.shape[1] :]
            if not left.size:
                return math.nan
            solution, _, rank, _ = np.linalg.lstsq(left.T @ noise, left.T @ implied.u[cells], rcond=1e-9)
            return chi_squared_tail(float(np.sum(solution**2)), int(rank)) if rank else math.nan

        basis, by_factors = _basis(restriction.columns[cells]), implied.du[cells]
        moving = by_factors[:, np.linalg.norm(by_factors, axis=0) > 1e-10]  # beta_tilde at 1 does not
        return Adequacy(p_value(np.column_stack((basis, moving))), p_value(basis))


class CompiledPseudo(Pseudo):
    """The same for a model with the compiled back end, with the three steps and the search's loop in one kernel."""

    def _problem(self) -> kernels.Problem:
        (inverse, restricted), compiled = self.solvers(), self.restriction.compiled
        assert isinstance(inverse, CompiledSolver) and isinstance(restricted, CompiledSolver) and compiled
        inverse.out.set_reuse(inverse.reuse)
        restricted.out.set_reuse(restricted.reuse)
        counts = self.full.counts.choices
        return kernels.Problem(inverse.form, inverse.out, restricted.form, restricted.out, compiled, counts)

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        return kernels.pseudo_likelihood(*self._problem(), x, gradient, information)

    def implied(self, x: Floats) -> Implied | None:
        found, problem = self.at(x), self._problem()
        u, du = problem.found.u.flatten(), problem.odds.du.reshape(-1, len(x)).copy()
        return Implied(*found, u, du) if found[0] > -np.inf else None

    def compiled_scoring(self) -> CompiledScoring:
        return partial(kernels.maximise_pseudo, *self._problem())
