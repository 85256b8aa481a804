"""The back end for a finite horizon in which few states can follow each one, as when experience rises by a year.

It writes the transitions out, and solves only the states that can be reached from the visits. Each period is a few
compiled loops, which carry all the derivatives at once. What is done once for a fit, such as the influence of a first
step, is left to the general solver.

Where only the score is wanted, a reverse pass gives it at a cost that does not grow with the number of parameters. With
r the counts less their expectation, and m the derivative of the log-likelihood in a period's V, it runs forwards:

    weight on u_a  = m * dV/du_a + r_a
    weight on EV_a = m * dV/dEV_a + beta * delta * r_a
    next m         = sum_a Q_a' (weight on EV_a)
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints
from hdmc.kernels import life_cycle
from hdmc.kernels.lanes import FEW_LANES, zeros_in_lanes
from hdmc.solving.backends.chain import WrittenChain
from hdmc.solving.general import GeneralSolver, Responses
from hdmc.solving.reach import Roots, reached_states
from hdmc.solving.rules import Bellman, PolicyValue, Valued, choice

#: A reverse pass keeps two numbers for each period, action and solved state. It is used up to so many of those.
MOST_RECORDED = 10_000_000


class Period(NamedTuple):
    t: int
    chain: WrittenChain
    states: Ints  # those that are solved
    u: Floats  # (action, solved state)
    ev: Floats
    following: Floats  # (state, column): the derivatives of the next period's V
    by_beliefs: Floats | None  # (action, free belief, state): dQ V
    step: "QuickStep | None"  # if it was asked for


class QuickStep(NamedTuple):
    each: Floats  # (V | its derivative in beta_tilde | in delta, solved state)
    p: Floats  # (action, solved state): the choice that is expected of a future self
    by_u: Floats


class LifeCycleSolver(GeneralSolver):
    #: Until there are any, every state is solved.
    roots: Roots | None = None

    def _order_of_axes(self) -> tuple[int, ...]:
        return self.model.grid.state_axes

    def forget(self) -> None:
        super().forget()
        self._reached: list[Ints] | None = None
        self._written: WrittenChain | None = None

    def visit(self, period: Ints, state: Ints) -> None:
        super().visit(period, state)
        self.roots, self._reached = Roots(period, state), None

    @property
    def reached(self) -> list[Ints]:
        """By period."""
        if self._reached is None:
            every: list[Ints] = [np.arange(self.shape[1])] * (self.model.horizon or 0)
            self._reached = reached_states(self.model, self.believed, self.k, self.roots) if self.roots else every
        return self._reached

    def _written_chain(self, t: int) -> WrittenChain:
        stale = self._written is None or (self._free_beliefs and self._written.values is not self._values)
        if self._written is None or stale or self.believed.by_period:
            self._written = WrittenChain(self.believed, t, self._values)
        return self._written

    def _direct(self, period: Period, valued: Valued) -> life_cycle.Direct:
        others = list(self._other_derivatives(valued))
        if period.by_beliefs is not None:
            slopes = np.einsum("as,ans->ns", valued.by_ev, period.by_beliefs.take(period.states, 2))
            others += zip((self._column[name] for name in self._free_beliefs), slopes, strict=True)
        acting = self.utilities.acting.tolist()
        terms = [(j, a, column) for j, column in self._free_utilities for a, acts in enumerate(acting[j]) if acts]
        return life_cycle.Direct(
            valued.by_u,
            self.utilities.derivatives,
            np.array(terms, np.int64).reshape(-1, 3),
            np.array([slope for _, slope in others], float).reshape(len(others), len(period.states)),
            np.array([column for column, _ in others], np.int64),
        )

    def _quick_step(self, u: Floats, ev: Floats, beta_tilde: float, delta: float) -> QuickStep:
        p = np.empty(u.shape)
        step = QuickStep(np.empty((3, u.shape[1])), p, p if beta_tilde == 1 else np.empty(u.shape))
        life_cycle.quick_step(u, ev, beta_tilde, delta, *step, self._lanes)
        return step

    @cached_property
    def _lanes(self) -> Floats:
        return zeros_in_lanes(4, max(self.shape[0], 3))

    def _backwards(self, x: Floats, first: int, derivatives: bool, partials: bool = False) -> Iterator[Period]:
        """With `derivatives` they are carried along. With `partials`, each period has those of its own step."""
        self._take(x, derivatives)
        (actions, size), columns = self.shape, len(self.active) if derivatives else 0
        v, *slopes = self._terminal_values(1 + columns)
        following, dv = np.zeros((2, size, -(-columns // FEW_LANES) * FEW_LANES))
        if self.model.terminal and columns:
            following[:, :columns] = np.transpose(slopes)
        space = np.empty((2, actions * size))
        for t in range((self.model.horizon or 0) - 1, first - 1, -1):
            states, chain = self.reached[t], self._written_chain(t)
            u, ev = (each[: actions * len(states)].reshape(actions, -1) for each in space)
            self.utilities.write_listed(t, states, u)
            life_cycle.expect(chain.moves, states, v, ev)
            by_beliefs = chain.derivatives(v, self._free_beliefs) if columns and self._free_beliefs else None
            goes_on = t > first and len(states) > 0
            step = self._quick_step(u, ev, *self.factors[1:]) if partials else None
            yield (period := Period(t, chain, states, u, ev, following, by_beliefs, step))
            if goes_on and not columns:
                value = step.each[0] if step else self.rule.value_among(states, t, u, ev, self.factors)
                life_cycle.set_listed(value, self.model.shock_mean, states, v)
            elif goes_on:
                valued = self.rule.among(states, t, u, ev, self.factors)
                life_cycle.set_listed(valued.value, self.model.shock_mean, states, v)
                direct = self._direct(period, valued)
                life_cycle.carry_derivatives(chain.moves, states, valued.by_ev, direct, following, dv)
                following, dv = dv, following

    def _solved_periods(self, x: Floats, first: int) -> Iterator[tuple[int, Ints | slice, Floats, Floats]]:
        if isinstance(self.rule, PolicyValue):
            yield from super()._solved_periods(x, first)
            return
        for period in self._backwards(x, first, False):
            yield period.t, period.states if self.roots else slice(None), period.u, period.ev

    def _expected_at(self, period: Period, visited: Ints, place: Ints) -> Floats:
        """(action, column, visit)."""
        slopes = np.zeros((self.shape[0], len(visited), period.following.shape[1]))
        life_cycle.expect_derivatives(period.chain.moves, visited, period.following, slopes)
        if period.by_beliefs is not None:
            for n, name in enumerate(self._free_beliefs):
                slopes[..., self._column[name]] += period.by_beliefs[:, n, visited]
        by_column = slopes[..., : len(self.active)].swapaxes(1, 2)
        return np.concatenate((period.ev.take(place, 1)[:, None], by_column), axis=1)

    def _visited_periods(self, x: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        if isinstance(self.rule, PolicyValue):
            yield from super()._visited_periods(x)
            return
        for period in self._backwards(x, self._first, True):
            rows = slice(*self._edges[period.t : period.t + 2])
            if len(visited := self._state[rows]):
                place = np.searchsorted(period.states, visited)
                yield rows, period.u.take(place, 1), self._expected_at(period, visited, place)

    @property
    def has_reverse_score(self) -> bool:
        plain = type(self.rule) is Bellman and not self._free_beliefs and not self.model.terminal
        has_room = self.shape[0] * sum(map(len, self.reached)) <= MOST_RECORDED
        return plain and self.utilities.is_sum_of_terms and has_room

    def _reverse_pass(self, periods: Sequence[Period], residuals: Mapping[int, Floats], by_weight: float) -> Floats:
        """The score, from the periods of the last solution, in the order of time, and from r (action, solved state) by
        period. `by_weight` is the derivative in beta * delta at given EV."""
        slopes, by_name = by_weight * self._slopes_of_weight(), np.zeros(len(self.utilities.names))
        on_v, all_on_u, space = np.zeros(self.shape[1]), np.zeros(self.shape), np.empty(math.prod(self.shape))
        factors, none, work = np.array(self.factors, float), np.zeros((0, 0)), np.empty(self.shape[1])
        for t, chain, states, *_, step in periods:
            assert step
            cohort = life_cycle.Cohort(chain.moves, states, on_v.take(states), step.p, work)
            for role, slope in zip(("beta_tilde", "delta"), step.each[1:], strict=True):
                if role in self._column:
                    slopes[self._column[role]] += cohort.mass @ slope
            on_u = space[: step.p.size].reshape(step.p.shape)
            on_v.fill(0.0)
            life_cycle.reverse_step(cohort, step.by_u, factors, residuals.get(t, none), on_u, all_on_u, on_v)
            by_name += self.utilities.changing_slopes(t, states, on_u)
        by_name += self.utilities.steady_slopes(all_on_u)
        for j, column in self._free_utilities:
            slopes[column] += by_name[j]
        score = np.zeros(len(self.free))
        score[self.active] = slopes
        return score

    def log_likelihood(self, x: Floats, counts: Floats) -> tuple[float, Floats]:
        """Of counts (visit, action), with its score. Only if `has_reverse_score`."""
        periods, residuals, height, by_weight = list[Period](), dict[int, Floats](), 0.0, 0.0
        for period in self._backwards(x, self._first, False, partials=True):
            periods.append(period)
            rows = slice(*self._edges[period.t : period.t + 2])
            if len(place := np.searchsorted(period.states, self._state[rows])):
                own, gain = counts[rows].T, period.ev[:, place] - period.ev[0, place]
                p, log_p = choice(period.u[:, place], gain, self.weight_on_future)
                residuals[period.t] = np.zeros(period.u.shape)
                residuals[period.t][:, place] = residual = own - own.sum(axis=0) * p
                height += np.vdot(own, log_p)
                by_weight += np.vdot(residual, gain)
        score = self._reverse_pass(periods[::-1], residuals, by_weight)
        return float(height) if np.isfinite(height) else -np.inf, score

    def responses(self, x: Floats, roots: Roots) -> Responses | None:
        if self.roots is None or not all(map(np.array_equal, roots, self.roots)):
            self.roots, self._reached = roots, None
        if not self.has_reverse_score:
            return super().responses(x, roots)
        periods, p = list[Period](), list[Floats]([np.zeros((self.shape[0], 0))] * len(self.reached))
        gains = dict[int, Floats]()  # EV less that of action 0, if beta * delta is free
        for period in self._backwards(x, int(roots.period.min()), False, partials=True):
            if not period.step or not np.isfinite(period.step.each[0].sum()):
                return None
            periods.append(period)
            if "beta" in self._column or "delta" in self._column:
                gains[period.t] = period.ev - period.ev[0]
            if self.factors.beta == self.factors.beta_tilde:
                p[period.t] = period.step.p
            else:
                p[period.t] = self._quick_step(period.u, period.ev, 1.0, self.weight_on_future).p

        def score(weights: Mapping[int, Floats]) -> Floats:
            by_weight = sum(float(np.vdot(own, gains[t])) for t, own in weights.items() if t in gains)
            return self._reverse_pass(periods[::-1], weights, by_weight)

        return Responses(self.reached, p, score)
