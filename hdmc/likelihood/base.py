"""What the likelihoods of choices and of mixtures share: their solvers, their first steps, and the score's variance.

Both are conditional on the states, but for the moves that `observations.py` adds. They are sums over *units*, which
are cells (visit, action) for one type and histories for a mixture. An *influence* is a matrix (quantity, source) that
says how far one observation of each source moves some quantities. The sources are the units, and then the entries of
the estimated transitions. A *noise* is a matrix N such that N N' is the covariance of the quantities.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from hdmc.arrays import Floats, Ints, Values
from hdmc.errors import EstimationError
from hdmc.kernels import ascent
from hdmc.likelihood.first_steps import Estimate, FirstSteps, first_steps_for
from hdmc.likelihood.observations import Observations
from hdmc.model.description import Description
from hdmc.model.likelihood import Likelihood, Notes
from hdmc.progress import count_evaluation
from hdmc.samples.base import CLUSTER, COUNT, Counts, Sample
from hdmc.samples.visits import Visits
from hdmc.simulating.summaries import Steps, used_rows, weights_of
from hdmc.solving.choosing import ChoiceProbabilities, solver_for
from hdmc.solving.reach import Roots
from hdmc.solving.solution import Solution
from hdmc.solving.solver import Choices, Solver

#: By type and period: derivatives (quantity, action, state) in first-step log probabilities.
Slopes = Iterator[tuple[int, int, Floats]]


class ChoiceStep(Protocol):
    """First-step choice probabilities."""

    #: For the variance of their error, a cell with no choices counts as having so many.
    least_count: float

    def log_p(self, k: int, t: int) -> Floats | None:
        """(action, state) for a type and period; None past the data's last period."""

    def influence(self, slopes: Slopes) -> Floats | float:
        """(quantity, unit). It takes all the slopes."""


def _square_root(columns: Floats) -> Floats:
    """R, with few columns, such that R R' = C C'."""
    return np.transpose(np.linalg.qr(columns.T, mode="r")) if columns.shape[1] > len(columns) else columns


class DiscreteLikelihood(Likelihood):
    make_solver: Callable[..., Solver] = staticmethod(solver_for)

    def __init__(self, model: Description, free: Sequence[str], fixed: Values) -> None:
        super().__init__(free, fixed)
        self.model, self.parts = model, model.transitions.parts
        self.estimate: Estimate | None = None  # of the transitions, once a sample is loaded
        self.choice_step: ChoiceStep | None = None
        self.first_period = model.first_choice if model.horizon else 0  # the first that is solved
        self.unique = bool(model.horizon) or all(kind.term("beta_tilde") == 1.0 for kind in model.types)
        self.observations: list[Observations] = []  # by type, if the model has more than logit choices
        self._steering: Floats | float = 0.0  # what the information lacks of minus the Hessian
        self._curvature: Floats | None = None  # minus the Hessian, while it steers
        self._visits: Visits | None = None
        self._solved: bytes | None = None  # the x of `choices`

    def new_solver(self, k: int, free: Sequence[str], fixed: Values) -> Solver:
        model = self.model
        if any(part.table is None for part in model.transitions.parts):
            model = model.with_parts(self.parts)
        solver = self.make_solver(model, k, free, fixed, self.first_period)
        if self.estimate:
            solver.believe(self.parts)
        return solver

    @cached_property
    def solvers(self) -> list[Solver]:
        return [self.new_solver(k, self.free, self.fixed) for k in range(len(self.model.types))]

    def load(self, sample: Sample) -> Notes:
        assert isinstance(sample, Counts | Visits)
        model, notes = self.model, Notes()
        if not (sample.choices if isinstance(sample, Counts) else sample.counts).any():
            raise EstimationError("the sample has no choice in the periods that are used")
        self.sample, self._visits, self._visited, self._solved = sample, None, False, None
        if model.estimated:
            steps = first_steps_for(model, sample, model.estimated, self.estimate.steps if self.estimate else None)
            self.estimate, notes = steps.estimate(steps.moves_in(model, sample))
            self.parts = self.estimate.parts
        for solver in self.solvers:
            if model.estimated:
                solver.believe(self.parts)
            solver.forget()
        return notes

    @property
    def visits(self) -> Visits:
        if self._visits is None:
            self._visits = self.sample if isinstance(self.sample, Visits) else Visits.of_table(self.sample)
        return self._visits

    def visit(self) -> None:
        """Tell the solvers where choices are wanted, once for a sample."""
        model, visits = self.model, self.visits
        if self._visited:
            return
        if model.shocks or model.explains_more_than_choices:
            self.observations = [Observations(model, k, self.free, self.fixed, visits) for k in range(len(model.types))]
        places = self.observations[0] if self.observations else visits
        for solver in self.solvers:
            solver.visit(places.period, places.state)
        self._visited = True

    def solve(self, x: Floats) -> bool:
        """Fill `choices`, by type. False if the model has no solution."""
        if self._solved != x.tobytes():
            self.visit()
            count_evaluation()
            self._solved = None
            with np.errstate(all="ignore"):
                found = [solver.choices(x) for solver in self.solvers]
                if self.observations:
                    found = [logit and own(x, logit) for own, logit in zip(self.observations, found, strict=True)]
                self.choices = [each for each in found if each]
                if len(self.choices) < len(found):
                    return False
                self._sums, self._solved = self._combine(x, self.choices), x.tobytes()
        return True

    @abstractmethod
    def _combine(self, x: Floats, choices: Sequence[Choices]) -> tuple[float, Floats, Floats]:
        """The log-likelihood, its gradient and the information."""

    def _without_information(self, x: Floats) -> tuple[float, Floats] | None:
        """The log-likelihood and its gradient, where those alone are much cheaper."""
        return None

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        if self._curvature is not None and (found := self._without_information(x)):
            (objective, gradient[:]), information[:] = found, self._curvature
            return objective
        if not self.solve(x):
            return -np.inf
        objective, gradient[:], information[:] = self._sums
        information += self._steering
        return objective

    def information(self, x: Floats) -> Floats:
        self.solve(x)
        return self._sums[2]

    # The pseudo-likelihood of the choices that respond to first-step probabilities

    def value_by(self, step: ChoiceStep, reference: int | None = None) -> None:
        """After `load`: become that pseudo-likelihood."""
        self.choice_step, self.unique, self._solved = step, True, None
        periods = range(self.model.horizon or 1)
        for k, solver in enumerate(self.solvers):
            solver.value_policy([step.log_p(k, t) if t >= self.first_period else None for t in periods], reference)

    def responses(self, x: Floats) -> Floats:
        """(type, period, action, state), up to the last period observed."""
        periods, self._solved = self.model.periods if self.model.horizon else 1, None
        found = [solver.probabilities(x, periods, self.first_period) for solver in self.solvers]
        if any(each is None for each in found):
            raise EstimationError("the model has no solution at the estimate")
        return np.array(found)

    def solution(self, x: Floats) -> Solution:
        """At least in the states that can be reached from the sample's."""
        model, values = self.model.with_parts(self.parts), self.fixed | dict(zip(self.free, x.tolist(), strict=True))
        if not model.shocks:
            self.visit()
            return Solution(model, values, self.responses(x))
        roots = Roots(self.visits.period, self.visits.state)
        return ChoiceProbabilities(model, ()).solution(values, model.periods if model.horizon else 1, roots)

    # The search

    @contextmanager
    def reusing(self, *others: Solver) -> Iterator[None]:
        """For the time of a block, start each fixed point from the last, whichever equilibrium that leads to."""
        before = self.solvers[0].reuse
        for solver in (*self.solvers, *others):
            solver.reuse = True
        try:
            yield
        finally:
            for solver in (*self.solvers, *others):
                solver.reuse = before
            if not self.unique:
                self._solved = None

    @contextmanager
    def steered_by_curvature(self, x: Floats, upper: Floats) -> Iterator[Floats | None]:
        """The two differ where the model is wrong, or the information is an outer product. A search by the information
        then needs several steps where one would do."""
        _, gradient, information = self.at(x)
        steps = 1e-3 / np.sqrt(np.maximum(information.diagonal(), 1.0))
        steps = np.where(x + steps > upper, -steps, steps)
        with self.reusing():
            moved = [(self._without_information(x + move) or self.at(x + move))[1] for move in np.diag(steps)]
        rows = (gradient - np.array(moved)) / steps[:, None]
        hessian = (rows + rows.T) / 2
        scaled = hessian * abs(np.outer(steps, steps))
        is_usable = np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > 1e-6 * scaled.diagonal().max()
        self._steering, self._curvature = (hessian - information, hessian) if is_usable else (0.0, None)
        try:
            yield information + self._steering if is_usable else None
        finally:
            self._steering, self._curvature = 0.0, None

    def climb(self, search: ascent.Search, starts: Floats) -> None:
        """A few rows with huge scores can make an outer product far larger than the curvature, and the steps tiny. So a
        search by one that takes long goes on by the Hessian."""
        if not self.model.explains_more_than_choices or np.any(self._steering):
            super().climb(search, starts)
            return
        (x, gradient, information), leg = search.trial, 20 + len(self.free)
        for start in starts:
            steering: AbstractContextManager[object] = nullcontext()
            for used in range(0, search.limit, leg):
                with steering, search.changed(evaluations=min(leg, search.limit - used)):
                    ascent.begin(search, start)
                    while ascent.advance(search, self.evaluate(x, gradient, information)):
                        pass
                if search.evaluations < leg or search.has_converged:
                    break
                start = search.current[0].copy()
                steering = self.steered_by_curvature(start, search.region.upper)
            ascent.keep_best(search)

    def warm_search(self, search: ascent.Search, starts: Floats) -> None:
        with self.reusing():
            self.climb(search, starts)

    def fisher_scoring(self, search: ascent.Search, starts: Floats) -> None:
        if not self.unique:
            self.search_chosen_equilibrium(search, starts)
            return
        self.warm_search(search, starts)
        if not self.model.horizon and search.best[1] == -np.inf:  # a warm search gives up on a fixed point sooner
            self.climb(search, starts)

    # The variance of the score

    @property
    @abstractmethod
    def unit_weights(self) -> Floats: ...

    @property
    @abstractmethod
    def unit_scores(self) -> Floats:
        """(unit, parameter), after `solve`."""

    @abstractmethod
    def _units_of(self, rows: Ints) -> tuple[Ints, Ints]:
        """Of these rows of the panel, the ones that stand for an observation of a unit, and its unit."""

    @abstractmethod
    def _score_weights(self, k: int, expected: bool) -> Floats:
        """(parameter, visit, action): minus the derivative of the score in a type's log probabilities."""

    def _add_direct_slopes(self, estimate: Estimate, slopes: Floats, sampled: bool) -> None:
        """Add to the products of the score with the derivatives in the transitions those not made through choices."""

    def through_solvers(
        self, x: Floats, passes: Sequence[tuple[Solver, Floats]], estimate: Estimate | None, step: ChoiceStep | None
    ) -> tuple[Floats, Floats]:
        """For sums of weights * EV over some solvers: a first step's influence (sum, unit) through its choice
        probabilities, and the derivatives (sum, entry) in the estimated transitions."""
        count = len(passes[0][1])
        units, slopes = (
            np.zeros((count, len(self.unit_weights))),
            np.zeros((count, len(estimate.moves) if estimate else 0)),
        )
        by_part: Mapping[int, Floats] = estimate.by_part(slopes) if estimate else {}
        by_log_p = ((solver.k, *found) for solver, weights in passes for found in solver.reverse(x, weights, by_part))
        if step:
            units += step.influence(by_log_p)
        if estimate:
            for _ in by_log_p:  # the reverse passes run as they are read
                pass
        return units, slopes

    def _through_choices(
        self, x: Floats, weights: Sequence[Floats], estimate: Estimate | None
    ) -> tuple[Floats, Floats]:
        """The same after `solve`, for sums of each type's weights (sum, visit, action) * log P."""
        if self.observations:
            on_index = [each.on_index(own) for each, own in zip(self.observations, weights, strict=True)]
        else:
            on_index = [
                own - each.p * own.sum(axis=2, keepdims=True) for each, own in zip(self.choices, weights, strict=True)
            ]
        passes = [(solver, solver.weight_on_future * own) for solver, own in zip(self.solvers, on_index, strict=True)]
        return self.through_solvers(x, passes, estimate, self.choice_step)

    @staticmethod
    def influence(units: Floats, slopes: Floats, estimate: Estimate | None) -> Floats:
        return np.hstack((units, estimate.influence(slopes))) if estimate else units

    def influence_on_choices(self, x: Floats, weights: Sequence[Floats]) -> Floats:
        return self.influence(*self._through_choices(x, weights, self.estimate), self.estimate)

    def _score_slopes(self, x: Floats, estimate: Estimate | None, sampled: bool) -> tuple[Floats, Floats]:
        """With `sampled`, the sample's products of scores stand for their expectations."""
        self.solve(x)
        if not estimate and not self.choice_step:
            return np.zeros((len(x), len(self.unit_weights))), np.zeros((len(x), 0))
        weights = [self._score_weights(k, not sampled) for k in range(len(self.solvers))]
        units, slopes = self._through_choices(x, weights, estimate)
        if estimate:
            self._add_direct_slopes(estimate, slopes, sampled)
        return -units, -slopes

    def influence_on_score(self, x: Floats, estimate: Estimate | None) -> Floats:
        """Directly, and through the first steps."""
        units, slopes = self._score_slopes(x, estimate, False)
        return self.influence(units + self.unit_scores.T, slopes, estimate)

    @property
    def has_clusters(self) -> bool:
        """Is the score's variance summed over the panel's clusters, or taken from the model?"""
        return (self.model.weighted or self.model.clusters is not None) and self.sample.has_panel

    def by_cluster(self, estimate: Estimate | None) -> sparse.csr_array:
        """(cluster, source): the weighted number of observations. Unless the panel says otherwise, a cluster is an
        individual. A history that stands for n of them is one row, times the square root of n."""
        model, panel = self.model, self.sample.rows
        pieces, size = [self._units_of(used_rows(model, panel))], len(self.unit_weights)
        if estimate:
            for k, rows, keys in Steps.of(panel).under(model, list(estimate.steps.spans)):
                entry, span = self.parts[k].entry_of(keys), estimate.steps.spans[k]
                allowed = entry < span.stop - span.start
                pieces.append((rows[allowed], size + span.start + entry[allowed]))
            size += len(estimate.moves)
        rows, sources = map(np.concatenate, zip(*pieces, strict=True))
        cluster, weights = panel.id, weights_of(panel)
        if CLUSTER in panel.extra:
            cluster = panel.extra[CLUSTER].astype(int)
        elif COUNT in panel.extra:
            weights = weights / np.sqrt(panel.extra[COUNT])
        return sparse.csr_array((weights[rows], (cluster[rows], sources)), shape=(cluster.max() + 1, size))

    def noise_of(self, influence: Floats, estimate: Estimate | None, step: ChoiceStep | None = None) -> Floats:
        if self.has_clusters:
            return _square_root((self.by_cluster(estimate) @ influence.T).T)
        counts = self.unit_weights
        if step and step.least_count and len(self.solvers) == 1:
            counts = np.where((counts == 0) & (self.choices[0].p.ravel() > 0), step.least_count, counts)
        return _square_root(influence * np.sqrt(np.append(counts, estimate.expected_moves if estimate else [])))

    def transition_noise(self, x: Floats, estimate: Estimate, sampled: bool) -> Floats:
        return estimate.influence(self._score_slopes(x, estimate, sampled)[1]) * np.sqrt(estimate.expected_moves)

    def first_step_noise(self, x: Floats, outer_product: bool = False) -> Floats:
        return self.transition_noise(x, self.estimate, outer_product) if self.estimate else super().first_step_noise(x)

    def score_noise(self, x: Floats) -> Floats | None:
        if not self.choice_step and not self.has_clusters:
            return None
        return self.noise_of(self.influence_on_score(x, self.estimate), self.estimate, self.choice_step)

    def as_if_estimated(self) -> Estimate | None:
        """All the transitions that could be estimated, at their present probabilities, with the sample's moves."""
        model = self.model.with_parts(self.parts)
        shown = self.sample.move_counts() if isinstance(self.sample, Visits) else model.estimable
        if not (which := [k for k in model.estimable if k in shown]):
            return None
        steps = FirstSteps(self.parts, which)
        return steps.as_stated(steps.moves_in(self.model, self.sample))
