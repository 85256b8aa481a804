"""What the likelihoods of choices and of mixtures share: a sample's first steps, and each type's choices at a point.

Both are conditional on the states, but for the moves that `observations.py` adds. They are sums over *units*, which
are cells (visit, action) for one type and histories for a mixture.
"""

import copy
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.errors import EstimationError
from hdmc.fitting.objective import Edge
from hdmc.likelihood.first_steps import Estimate, FirstSteps, first_steps_for
from hdmc.likelihood.observations import Observations
from hdmc.likelihood.unseen import Crossing
from hdmc.likelihood.work import MakeSolver, WorkSpace, reusing
from hdmc.model.description import Description
from hdmc.model.likelihood import BindingLikelihood, Notes, SampleObjective
from hdmc.progress import count_evaluation
from hdmc.samples.base import Counts, Sample
from hdmc.samples.visits import Visits
from hdmc.solving.choosing import ChoiceProbabilities, solver_for
from hdmc.solving.reach import Roots
from hdmc.solving.solution import Solution
from hdmc.solving.solver import Choices, Solver

#: By type and period: derivatives (quantity, action, state) in first-step log probabilities.
Slopes = Iterator[tuple[int, int, Floats]]
Solving = TypeVar("Solving", bound="SolvingObjective")


class ChoiceStep(Protocol):
    """First-step choice probabilities."""

    #: For the variance of their error, a cell with no choices counts as having so many.
    least_count: float
    notes: Notes

    def log_p(self, k: int, t: int) -> Floats | None:
        """(action, state) for a type and period; None past the data's last period."""

    def influence(self, slopes: Slopes) -> Floats | float:
        """(quantity, unit). It takes all the slopes."""


class Sums(NamedTuple):
    """What the types' choices come to."""

    height: float
    gradient: Floats
    information: Floats
    scores: Floats  # (unit, parameter)
    #: The rest are a mixture's: the types' probabilities (type, history), and their ways over unseen periods.
    prior: Floats = np.ones((1, 1))
    posterior: Floats = np.ones((1, 1))
    crossings: Sequence[Sequence[tuple[Crossing, Floats]]] = ()  # by type and span, each with 1 / its chance


class Solved(NamedTuple):
    """At one point. The solvers are at that point for as long as this is what `solve` gives."""

    solvers: Sequence[Solver]
    choices: Sequence[Choices]  # by type
    by_index: Sequence[Floats]  # see `Observations`
    sums: Sums


class DiscreteLikelihood(BindingLikelihood[Solving]):
    def __init__(self, model: Description, free: Sequence[str], fixed: Values, objective: type[Solving]) -> None:
        super().__init__(free, fixed)
        self.model, self.objective = model, objective
        self._steps: FirstSteps | None = None
        self._work: dict[tuple[MakeSolver, bool], WorkSpace] = {}

    def bind(self, sample: Sample) -> Solving:
        return self.objective(self, sample)

    def work_space(self, make: MakeSolver, for_valuing: bool) -> WorkSpace:
        """Solvers that have valued a policy no longer solve the model, so those are kept apart."""
        if (key := (make, for_valuing)) not in self._work:
            self._work[key] = WorkSpace(self.model, range(len(self.model.types)), self.free, self.fixed, make)
        return self._work[key]

    def first_step(self, sample: Sample) -> tuple[Estimate | None, Notes]:
        """Of the transitions, if any are estimated."""
        if not self.model.estimated:
            return None, {}
        self._steps = first_steps_for(self.model, sample, self.model.estimated, self._steps)
        return self._steps.estimate_from(self.model, sample)


class SolvingObjective(SampleObjective):
    make_solver: MakeSolver = staticmethod(solver_for)
    #: With a first step's choice probabilities, it is the pseudo-likelihood of the choices that respond to their value.
    choice_step: ChoiceStep | None = None
    reference: int | None = None  # the action that is valued then; otherwise all

    def __init__(self, likelihood: DiscreteLikelihood, sample: Sample) -> None:
        assert isinstance(sample, Counts | Visits)
        if not (sample.choices if isinstance(sample, Counts) else sample.counts).any():
            raise EstimationError("the sample has no choice in the periods that are used")
        model = self.model = likelihood.model
        self.likelihood, self.free, self.fixed, self.counts = likelihood, likelihood.free, likelihood.fixed, sample
        self.estimate, notes = likelihood.first_step(sample)
        super().__init__(sample, notes)
        self.parts = self.estimate.parts if self.estimate else model.transitions.parts
        self.is_unique = bool(model.horizon) or all(kind.term("beta_tilde") == 1.0 for kind in model.types)
        self.has_rough_information = model.explains_more_than_choices
        self.work = likelihood.work_space(self.make_solver, False)
        self._last: dict[bytes, Solved] = {}  # by its point, while the solvers are there

    def changed(self, **attributes: Any) -> Self:
        found = copy.copy(self)
        vars(found).update(attributes, _last={})
        return found

    def valuing(self, step: ChoiceStep | None, reference: int | None = None) -> Self:
        """The pseudo-likelihood of the same sample, or with no step its likelihood."""
        if step is None:
            return type(self)(self.likelihood, self.sample)
        work, notes = self.likelihood.work_space(self.make_solver, True), self.notes | step.notes
        kind = "pseudo-likelihood"
        return self.changed(choice_step=step, reference=reference, work=work, notes=notes, kind=kind, is_unique=True)

    @cached_property
    def visits(self) -> Visits:
        return self.counts if isinstance(self.counts, Visits) else Visits.of_table(self.counts)

    @cached_property
    def observations(self) -> list[Observations]:
        """By type, if the model has more than logit choices."""
        model = self.model
        if not model.shocks and not model.explains_more_than_choices:
            return []
        return [Observations(model, k, self.free, self.fixed, self.visits) for k in range(len(model.types))]

    # The solvers

    def _visit(self, solvers: Sequence[Solver]) -> None:
        """Tell them where choices are wanted."""
        places = self.observations[0] if self.observations else self.visits
        for solver in solvers:
            solver.visit(places.period, places.state)

    def _prepare(self, solvers: list[Solver]) -> None:
        if step := self.choice_step:
            periods, first = range(self.model.horizon or 1), self.model.first_solved
            for k, solver in enumerate(solvers):
                solver.value_policy([step.log_p(k, t) if t >= first else None for t in periods], self.reference)

    def _prepare_all(self, solvers: list[Solver]) -> None:
        self._prepare(solvers)
        self._visit(solvers)

    def solvers(self) -> list[Solver]:
        """For a use that moves them."""
        self._last.clear()
        return self.work.lend(self, self.estimate, self._prepare_all)

    def reusing(self) -> AbstractContextManager[None]:
        return nullcontext() if self.model.horizon else self._reusing_fixed_points()

    @contextmanager
    def _reusing_fixed_points(self) -> Iterator[None]:
        try:
            with reusing(self.solvers()):
                yield
        finally:
            if not self.is_unique:
                self._last.clear()

    def _solved_anew(self, x: Floats, solvers: Sequence[Solver]) -> Solved | None:
        choices, by_index = [], []
        for k, solver in enumerate(solvers):
            if not (found := solver.choices(x)):
                return None
            if self.observations:
                if not (observed := self.observations[k](x, found)):
                    return None
                found = observed[0]
                by_index.append(observed[1])
            choices.append(found)
        return Solved(solvers, choices, by_index, self._combine(x, choices))

    def solve(self, x: Floats) -> Solved | None:
        """None if the model has no solution."""
        if (key := x.tobytes()) not in self._last or not self.work.is_lent_to(self):
            count_evaluation()
            with np.errstate(all="ignore"):
                if not (solved := self._solved_anew(x, self.solvers())):
                    return None
            self._last[key] = solved
        return self._last[key]

    def solved(self, x: Floats) -> Solved:
        if not (found := self.solve(x)):
            raise EstimationError("the model has no solution at the estimate")
        return found

    @abstractmethod
    def _combine(self, x: Floats, choices: Sequence[Choices]) -> Sums: ...

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        if not (solved := self.solve(x)):
            return -np.inf
        height, gradient[:], information[:] = solved.sums[:3]
        return height

    def edge(self) -> Edge | None:
        """Correlations that are free have to keep their matrix definite."""
        shocks = self.model.shocks
        if not shocks or not (roles := [name for each in shocks.correlation.values() for name in each.names]):
            return None

        def margin(x: Floats) -> float:
            return min(shocks.least_eigenvalue(own.setting(x)) for own in self.observations)

        names = [kind.named(role) for kind in self.model.types for role in roles]
        return Edge(margin, names, "the correlation matrix of the shocks is singular")

    def responses(self, x: Floats) -> Floats:
        """(type, period, action, state), up to the last period observed."""
        periods = self.model.periods if self.model.horizon else 1
        found = [solver.probabilities(x, periods, self.model.first_solved) for solver in self.solvers()]
        if any(each is None for each in found):
            raise EstimationError("the model has no solution at the estimate")
        return np.array(found)

    def solution(self, x: Floats) -> Solution:
        """At least in the states that can be reached from the sample's."""
        model, values = self.model.with_parts(self.parts), self.fixed | dict(zip(self.free, x.tolist(), strict=True))
        if not model.shocks:
            return Solution(model, values, self.responses(x))
        roots = Roots(self.visits.period, self.visits.state)
        return ChoiceProbabilities(model, ()).solution(values, model.periods if model.horizon else 1, roots)
