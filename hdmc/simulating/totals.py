"""A population's totals, with exact derivatives in the parameters. `aggregates.py` has the totals of any model.

The *totals* are a vector: by period, the flow into each action and the sum of each *measure* over the flows; and then
each type's welfare. A small model carries their derivatives forwards with its population. A larger one takes the
derivative of one weighted sum of them at a time. With G_t(a, s) what a flow adds to that sum from period t on,

    d sum = sum over t, a and s of flow_t(a, s) G_t(a, s) dlog P_t(a | s)
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.kernels import life_cycle, population, solver
from hdmc.model.description import Description
from hdmc.model.grid import PERIOD, TYPE
from hdmc.model.primitives import Primitive
from hdmc.model.transition import Transition
from hdmc.model.transitions import MOST_KEPT_ENTRIES, Entries, Transitions, have_same_entries
from hdmc.settings import MOST_CELLS
from hdmc.solving.backends.chain import WrittenChain
from hdmc.solving.choosing import ChoiceProbabilities, is_compiled, larger_solver
from hdmc.solving.general import Responses
from hdmc.solving.life_cycle import LifeCycleSolver
from hdmc.solving.reach import Roots

#: With up to so many scores, the derivatives that come with a small model's totals cost less than Python's loops.
MOST_QUICK_SCORES = 200_000
#: By the period in which they enter: the share of the population in each (type, state).
Entrants = Mapping[int, Floats]


class Entering(NamedTuple):
    masses: Entrants
    slopes: Mapping[int, Entrants]  # by the position of each parameter that moves them


class TotalsAt(NamedTuple):
    values: Floats
    slopes_of: Callable[[Floats], Floats]  # the derivatives of a weighted sum of them, from its weights


class Totals(ABC):
    #: Does each weighted sum cost a pass of its own?
    is_reverse: bool
    #: Are the totals themselves quicker here than in `aggregates.py`?
    is_quick: bool

    def __init__(self, model: Description, names: Sequence[str], measures: Sequence[Floats], welfare: bool) -> None:
        """`measures` are fields. `names` are the parameters in which derivatives are taken."""
        self.model, self.names, self.measures, self.has_welfare = model, names, measures, welfare
        self.shape = model.periods, len(model.actions) + len(measures)
        self.size = self.shape[0] * self.shape[1] + len(model.types)

    def _moves(self, k: int, t: int) -> life_cycle.Moves:
        return WrittenChain(self.model.transitions.of_type(k), t, {}).moves

    def take(self, parts: tuple[Transition, ...]) -> bool:
        """Put other probabilities of the same moves in place. False if it cannot."""
        return False

    @abstractmethod
    def at(self, x: Floats, entering: Entering) -> TotalsAt | None:
        """None if the model has no solution."""


class TypeParts(NamedTuple):
    """What the kernels read of one type."""

    out: solver.Solution
    lives: population.Lives
    enjoyed: population.Enjoyed
    measures: Floats  # (measure, period or 1, action, state)


class ForwardTotals(Totals):
    is_reverse = False

    def __init__(self, solve: ChoiceProbabilities, measures: Sequence[Floats], welfare: bool) -> None:
        super().__init__(solve.model, solve.names, measures, welfare)
        self.solvers = solve.compiled
        self._parts = [self._parts_of(k) for k in range(len(self.solvers))]
        self._entering: Entering | None = None
        self.is_quick = self._parts[0].out.score.size <= MOST_QUICK_SCORES

    def _parts_of(self, k: int) -> TypeParts:
        """With nobody entering."""
        model, form, layers = self.model, self.solvers[k].form, (self.model.states.size, 1 + len(self.names))
        out = solver.empty_solution(
            form, (model.horizon if self.has_welfare else model.periods) if model.horizon else 1
        )
        periods = model.periods if any(field.shape[PERIOD] > 1 for field in self.measures) else 1
        measures = np.zeros((len(self.measures), periods, *out.u.shape))
        for m, t in np.ndindex(measures.shape[:2]):
            measures[m, t] = model.by_action(self.measures[m], t, k)
        spaces = np.zeros((0, *layers)), np.zeros((3, *layers))
        lives = population.Lives(out.p, out.log_p, out.score, *self._moves(k, 0)[:3], *spaces)
        enjoyed = population.Enjoyed(form.u, form.du, form.terminal, form.continuation, form.factors, form.dfactors)
        return TypeParts(out, lives, enjoyed, measures)

    @cached_property
    def _entries(self) -> list[Entries]:
        return [self.model.transitions.of_type(k).entries() for k in range(len(self.solvers))]

    def take(self, parts: tuple[Transition, ...]) -> bool:
        if not have_same_entries(parts, self.model.transitions.parts):
            return False
        for own, entries, each in zip(self.solvers, self._entries, self._parts, strict=True):
            own.believe(parts)
            each.lives.chance[:] = entries.chances(entries.pool(parts, {}))
        return True

    def parts_for(self, entering: Entering) -> list[TypeParts]:
        if entering is not self._entering:
            table = np.zeros((len(self.solvers), max(entering.masses) + 1, self.model.states.size, 1 + len(self.names)))
            for layer, masses in [(0, entering.masses), *((1 + j, each) for j, each in entering.slopes.items())]:
                for t, mass in masses.items():
                    table[:, t, :, layer] = mass
            pairs = zip(self._parts, table, strict=True)
            self._parts = [own._replace(lives=own.lives._replace(entering=mass)) for own, mass in pairs]
            self._entering = entering
        return self._parts

    def at(self, x: Floats, entering: Entering) -> TotalsAt | None:
        found, types = np.zeros((self.size, 1 + len(x))), len(self.solvers)
        for k, (out, lives, enjoyed, measures) in enumerate(self.parts_for(entering)):
            if not self.solvers[k].solve_into(out, x):
                return None
            population.add_totals(lives, measures, found[:-types].reshape(*self.shape, -1))
            if self.has_welfare and self.model.horizon:
                population.add_finite_welfare(lives, enjoyed, x, found[k - types])
            elif self.has_welfare:
                space = out.discount_factors[2] * out.p[0], out.jacobian, out.shape
                population.add_stationary_welfare(lives, enjoyed, x, found[k - types], *space)
        return TotalsAt(found[:, 0], lambda weights: weights @ found[:, 1:])


class _Lived(NamedTuple):
    """A population, by period."""

    cohorts: list[life_cycle.Cohort]
    flows: Floats  # (period, action)
    left: Floats  # (period, state): where they have gone by the end of each


def _sum_over(cohort: life_cycle.Cohort, amount: Floats) -> float:
    return float(np.vdot(cohort.mass * cohort.p, amount))


class _Lifetimes:
    """One type's population at one point, on the states that it can reach."""

    def __init__(self, of: "ReverseTotals", k: int, values: Values, responses: Responses, entering: Entering) -> None:
        self.of, self.model, self.k, self.responses, self.entering = of, of.model, k, responses, entering
        self.values = of.model.own_values(values, k)
        self.lived = self._lived(1.0, self.model.periods)
        if of.has_welfare:
            self.discounted = self._lived(self.values["delta"], len(responses.p))
            self.enjoyed = list(map(self._enjoyed, range(len(responses.p))))
            self.terminal = self._field(self.model.terminal, 0)[0]

    def _field(self, primitive: Primitive | None, t: int) -> Floats:
        """(action, state)."""
        if primitive is None:
            return np.zeros((len(self.model.actions), self.model.states.size))
        return self.model.by_action(primitive.value(self.values, {PERIOD: t, TYPE: self.k}))

    def _lived(self, discount: float, periods: int) -> _Lived:
        (mass, work), cohorts = np.zeros((2, self.model.states.size)), []
        flows, left = np.zeros((periods, len(self.model.actions))), np.zeros((periods, len(mass)))
        for t, (states, p) in enumerate(zip(self.responses.states[:periods], self.responses.p, strict=False)):
            if t in self.entering.masses:
                mass = mass + self.entering.masses[t][self.k]
            cohorts.append(life_cycle.Cohort(self.of.moves(self.k, t), states, mass.take(states), p, work))
            life_cycle.advance(cohorts[t], flows[t], left[t])
            mass = left[t] if discount == 1 else discount * left[t]
        return _Lived(cohorts, flows, left)

    def _measures(self, t: int) -> Iterator[Floats]:
        return (self.model.by_action(field, t, self.k)[:, self.responses.states[t]] for field in self.of.measures)

    def _enjoyed(self, t: int) -> Floats:
        model, p = self.model, self.responses.p[t]
        u = self._field(model.utility, t) + self.values["delta"] * self._field(model.continuation, t)
        return u.take(self.responses.states[t], axis=1) + model.shock_mean - np.log(np.where(p > 0, p, 1.0))

    def totals(self) -> tuple[Floats, float]:
        """(period, measure), and welfare."""
        measured = [[_sum_over(own, each) for each in self._measures(t)] for t, own in enumerate(self.lived.cohorts)]
        welfare = 0.0
        if self.of.has_welfare:
            welfare = sum(map(_sum_over, self.discounted.cohorts, self.enjoyed))
            welfare += self.values["delta"] * float(self.discounted.left[-1] @ self.terminal)
        return np.hstack((self.lived.flows, measured)), welfare

    def _through_choices(
        self, lived: _Lived, amount: Callable[[int], Floats], discount: float, last: Floats
    ) -> tuple[Floats, float]:
        """The derivatives of a discounted sum of given amounts (action, listed state or 1), in the parameters and in
        the discount. `last` is what follows the last period, by state."""
        slopes, on_log_p, by_discount, w = np.zeros(len(self.of.names)), {}, 0.0, last.copy()
        for t, cohort in reversed(list(enumerate(lived.cohorts))):
            by_discount += float(lived.left[t] @ w)
            on_log_p[t] = np.empty(cohort.p.shape)
            life_cycle.sum_back(cohort, amount(t), discount, w, on_log_p[t])
            for j, masses in self.entering.slopes.items():
                slopes[j] += masses[t][self.k] @ w if t in masses else 0.0
        return slopes + self.responses.score(on_log_p), by_discount

    def slopes_of(self, weights: Floats) -> Floats:
        """Of the sum of weights (period, measure) times the totals."""
        actions = len(self.model.actions)

        def amount(t: int) -> Floats:
            weighted = zip(weights[t, actions:], self._measures(t), strict=True)
            own = sum((weight * measure for weight, measure in weighted), weights[t, :actions, None])
            return np.ascontiguousarray(own)

        return self._through_choices(self.lived, amount, 1.0, np.zeros(self.model.states.size))[0]

    def _add_direct(self, primitive: Primitive | None, t: int, weights: Floats, slopes: Floats) -> None:
        """The derivatives of the sum of weights (action or 1, state) times a primitive."""
        as_field = weights.T.reshape(*self.model.states.shape, 1, -1, 1)
        for role, field in primitive.derivatives(self.values, {PERIOD: t, TYPE: self.k}).items() if primitive else ():
            if (name := self.model.types[self.k].named(role)) in self.of.names:
                slopes[self.of.names.index(name)] += (field * as_field).sum()

    def slopes_of_welfare(self) -> Floats:
        model, lived, delta = self.model, self.discounted, float(self.values["delta"])
        slopes, by_delta = self._through_choices(lived, self.enjoyed.__getitem__, delta, self.terminal)
        for t, cohort in enumerate(lived.cohorts):
            flow = np.zeros((len(model.actions), model.states.size))
            flow[:, cohort.states] = cohort.mass * cohort.p
            by_delta += float(np.vdot(flow, self._field(model.continuation, t)))
            self._add_direct(model.utility, t, flow, slopes)
            self._add_direct(model.continuation, t, delta * flow, slopes)
        self._add_direct(model.terminal, 0, delta * lived.left[-1:], slopes)
        return slopes + by_delta * (np.array(self.of.names) == model.types[self.k].named("delta"))


class ReverseTotals(Totals):
    is_reverse = True

    def __init__(
        self, model: Description, names: Sequence[str], fixed: Values, measures: Sequence[Floats], welfare: bool
    ) -> None:
        super().__init__(model, names, measures, welfare)
        self.fixed, self._written = fixed, dict[tuple[int, int], life_cycle.Moves]()
        self.solvers = [larger_solver(model, k, names, fixed) for k in range(len(model.types))]
        self.is_quick = all(isinstance(each, LifeCycleSolver) and each.has_reverse_score for each in self.solvers)

    def moves(self, k: int, t: int) -> life_cycle.Moves:
        key = k * self.model.transitions.by_type, t * self.model.transitions.by_period
        if key not in self._written:
            self._written[key] = self._moves(*key)
        return self._written[key]

    def _slopes_of(self, by_type: Sequence[_Lifetimes], weights: Floats) -> Floats:
        slopes, on_totals = np.zeros(len(self.names)), weights[: -len(by_type)].reshape(self.shape)
        for own, on_welfare in zip(by_type, weights[-len(by_type) :], strict=True):
            if on_totals.any():
                slopes += own.slopes_of(on_totals)
            if on_welfare:
                slopes += on_welfare * own.slopes_of_welfare()
        return slopes

    def at(self, x: Floats, entering: Entering) -> TotalsAt | None:
        values, by_type = {**self.fixed, **dict(zip(self.names, x.tolist(), strict=True))}, []
        for k, own in enumerate(self.solvers):
            if not (responses := own.responses(x, Roots.entering(entering.masses))):
                return None
            by_type.append(_Lifetimes(self, k, values, responses, entering))
        by_period, welfare = zip(*(own.totals() for own in by_type), strict=True)
        return TotalsAt(np.append(sum(by_period), welfare), partial(self._slopes_of, by_type))


def _can_be_written(transitions: Transitions) -> bool:
    periods = transitions.grid.sizes[PERIOD] if transitions.by_period else 1
    return transitions.size * len(transitions.moves) * periods <= MOST_KEPT_ENTRIES


def totals_for(
    solve: ChoiceProbabilities, moving: Sequence[str], values: Values, measures: Sequence[Floats], welfare: bool
) -> Totals | None:
    """With derivatives in at least the `moving` parameters. None if the model has no exact ones."""
    model = solve.model
    if model.shocks or model.transitions.names:
        return None
    if is_compiled(model):
        return ForwardTotals(solve, measures, welfare)
    cells = len(model.types) * (model.horizon or 0) * len(model.actions) * model.states.size
    ways = model.transitions, *model.believed
    if not model.horizon or cells > MOST_CELLS // 2 or not all(map(_can_be_written, ways)):
        return None
    found = ReverseTotals(model, moving, values, measures, welfare)
    kept = 1 if found.is_quick else len(moving)
    return found if cells * kept <= MOST_CELLS // 2 else None
