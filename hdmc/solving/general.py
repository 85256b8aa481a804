"""The solver that serves every model: backward induction or a fixed point, with derivatives by the chain rule.

    EV_a = Q_a V                     dEV_a = Q_a dV + dQ_a V
    V    = rule(u, EV)               dV    = sum_a (dV/du_a du_a + dV/dEV_a dEV_a) + dV/dfactors dfactors

A finite horizon runs these backwards from the terminal value. At a fixed point the second pair is linear in dV.

Arrays have the states last, in an order that suits the transitions. A *column* is V, or its derivative in one of the
free parameters that matter to this type. So `values` is (column, state), and `expected` is (action, column, state).
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints, Values
from hdmc.model.description import Description
from hdmc.model.grid import PERIOD, TYPE
from hdmc.model.parameters import FACTORS
from hdmc.model.transition import Transition
from hdmc.solving.backends.chain import Chain, WrittenChain
from hdmc.solving.backends.factors import chains_of, solving_order
from hdmc.solving.backends.systems import System, system_of
from hdmc.solving.continuing import Continuing
from hdmc.solving.drawn import Drawn
from hdmc.solving.fixed_point import FixedPoint
from hdmc.solving.reach import Roots, reached_states
from hdmc.solving.rules import Bellman, Factors, Inversion, PolicyValue, Valued, choice
from hdmc.solving.solver import Choices, Solver
from hdmc.solving.utilities import Utilities

#: An iterative method shrinks the residual of the derivatives by this.
DERIVATIVES_SOLVED = 1e-9


class Last(NamedTuple):
    """A stationary model's last solution, from which the next one starts."""

    x: Floats  # the parameters of the columns
    values: Floats
    expected: Floats


class Responses(NamedTuple):
    """A finite horizon's choices in the states that can be reached. `score` holds until the solver is next used."""

    states: Sequence[Ints]  # by period
    p: Sequence[Floats]  # by period, (action, listed state)
    #: The derivatives of the sum of weights * log P. The weights are by period, and sum to 0 over the actions.
    score: Callable[[Mapping[int, Floats]], Floats]


class GeneralSolver(Solver):
    _last: Last | None
    _system: System | None

    def __init__(self, model: Description, k: int, free: Sequence[str], fixed: Values) -> None:
        super().__init__(model, k, free, fixed)
        believed, self.axes = self.believed, self._order_of_axes()
        self._follow(Drawn(model, k, model.shocks, self.natural) if model.shocks else Bellman(*self.shape))
        self.utilities = Utilities(model, k, self.axes)
        holders = (model.terminal, model.continuation, model.shocks, believed)
        others = [name for each in holders if each for name in each.names]
        used = [*FACTORS, *self.utilities.names, *others]
        self.active = [j for j, name in enumerate(free) if name in (self.terms[role] for role in used)]
        columns = {free[j]: column for column, j in enumerate(self.active)}
        #: For each name in the primitives that stands for a free parameter: its place among the derivatives.
        self._column = {
            role: columns[term] for role in used if isinstance(term := self.terms[role], str) and term in columns
        }
        self._values = {role: self._fixed_value(term) for role, term in self.terms.items()}
        self._free_utilities = [
            (j, self._column[name]) for j, name in enumerate(self.utilities.names) if name in self._column
        ]
        self._free_beliefs = [name for name in believed.names if name in self._column]
        self.believe(model.transitions.parts)

    def _follow(self, rule: Bellman) -> None:
        self.rule = Continuing(rule, self.model, self.k, self.axes) if self.model.continuation else rule

    def _order_of_axes(self) -> tuple[int, ...]:
        believed, grid = self.believed, self.model.grid
        return grid.state_axes if believed.names else solving_order(grid, believed.parts, believed.moves)

    def _fixed_value(self, term: str | float) -> float:
        if isinstance(term, str):
            return 0.0 if term in self.free else self.fixed[term]
        return term

    @cached_property
    def natural(self) -> Ints:
        """The model's number of each of the solver's states."""
        return np.arange(self.shape[1]).reshape(self.model.states.shape).transpose(self.axes).ravel()

    @cached_property
    def internal(self) -> Ints:
        return np.argsort(self.natural)

    def believe(self, parts: tuple[Transition, ...]) -> None:
        super().believe(parts)
        self.forget()

    def chain(self, t: int) -> Chain:
        if self.believed.names:
            return WrittenChain(self.believed, t, self._values)
        return chains_of(self.believed, self.axes)(t)

    @property
    def system(self) -> System:
        self._system = self._system or system_of(self.chain(0))
        return self._system

    def forget(self) -> None:
        self._last, self._system = None, None

    def visit(self, period: Ints, state: Ints) -> None:
        self._state, self._first = self.internal[state], int(period[0]) if len(period) else 0
        self._edges = np.searchsorted(period, np.arange((self.model.horizon or 1) + 1))

    def value_policy(self, log_p: Sequence[Floats | None], reference: int | None) -> None:
        arranged = [None if each is None else each[:, self.natural] for each in log_p]
        self._follow(PolicyValue(*self.shape, arranged, reference))

    def invert(self, odds: Floats) -> None:
        self.rule = Inversion(odds[:, self.natural])

    @property
    def value_function(self) -> Floats:
        return self.v[self.internal]

    def start_from(self, v: Floats) -> None:
        self._last = Last(np.zeros(0), v[None, self.natural], np.zeros(0))

    @property
    def weight_on_future(self) -> float:
        return self.factors.beta * self.factors.delta

    def _take(self, x: Floats, derivatives: bool) -> None:
        self._x = x[self.active]
        self._values = self._values | {role: float(self._x[column]) for role, column in self._column.items()}
        self.factors = Factors(*(self._values[role] for role in FACTORS))
        self.utilities.take(self._values)
        self.rule.take(self._values, self._column if derivatives else (), derivatives or not self.model.horizon)
        if self._free_beliefs:
            self._system = None

    def _other_derivatives(self, valued: Valued) -> Iterator[tuple[int, Floats]]:
        """Those of V at given EV that do not come through `utilities`, each with its column."""
        for role, slope in (*zip(FACTORS, valued.by_factors, strict=True), *valued.by_names.items()):
            if role in self._column and slope is not None:
                yield self._column[role], slope

    def _add_direct_derivatives(self, valued: Valued, dv: Floats) -> None:
        """Those of V at given EV."""
        for column, slope in self._other_derivatives(valued):
            dv[column] += slope
        for j, column in self._free_utilities:
            dv[column] += np.einsum("as,as->s", valued.by_u, self.utilities.derivatives[j])

    def _add_belief_derivatives(self, chain: Chain, v: Floats, dev: Floats) -> None:
        """dQ V."""
        if self._free_beliefs:
            assert isinstance(chain, WrittenChain)
            dev[:, [self._column[name] for name in self._free_beliefs]] += chain.derivatives(v, self._free_beliefs)

    def _terminal_values(self, columns: int) -> Floats:
        values, terminal, held = np.zeros((columns, self.shape[1])), self.model.terminal, {TYPE: self.k}
        if terminal:
            values[0] = self.model.grid.spread(terminal.value(self._values, held), self.axes, {})
            for name, field in terminal.derivatives(self._values, held).items():
                if columns > 1 and name in self._column:
                    values[1 + self._column[name]] += self.model.grid.spread(field, self.axes, {})
        return values

    def _backward_induction(self, first: int, columns: int) -> Iterator[tuple[int, Floats, Floats]]:
        last = (self.model.horizon or 0) - 1
        values, expected = self._terminal_values(columns), np.zeros((self.shape[0], columns, self.shape[1]))
        for t in range(last, first - 1, -1):
            if t < last or self.model.terminal:
                chain = self.chain(t)
                chain.expect(values, expected)
                if columns > 1:
                    self._add_belief_derivatives(chain, values[0], expected[:, 1:])
            self.v, u = values[0], self.utilities(t)
            yield t, u, expected
            if t > first:
                valued = self.rule(t, u, expected[:, 0], self.factors)
                values[0] = valued.value + self.model.shock_mean
                if columns > 1:
                    np.einsum("as,acs->cs", valued.by_ev, expected[:, 1:], out=values[1:])
                    self._add_direct_derivatives(valued, values[1:])

    def _from_last_solution(self, problem: FixedPoint, last: Last) -> Floats | None:
        start, has_derivatives = last.values[0], len(last.values) > 1
        if has_derivatives and (abs(self._x - last.x) < 0.05).all() and self.factors.delta < 0.99:
            start = start + (self._x - last.x) @ last.values[1:]
        return problem.newton(start, self.factors.beta_tilde, 25, has_derivatives and not self._free_beliefs)

    def _implicit_derivatives(self, problem: FixedPoint, last: Last | None) -> tuple[Floats, Floats]:
        """dV and dEV at the fixed point. An iterative method only corrects the last dV, where that is near."""
        system, by_ev = self.system, problem.valued.by_ev
        direct = np.zeros((len(self.active), self.shape[1]))
        self._add_direct_derivatives(problem.valued, direct)
        if self._free_beliefs:
            by_beliefs = np.zeros((self.shape[0], *direct.shape))
            self._add_belief_derivatives(system.chain, self.v, by_beliefs)
            direct += np.einsum("as,acs->cs", by_ev, by_beliefs)
        system.factor(by_ev)
        guess: Floats | float = 0.0
        residual, tolerance = direct, DERIVATIVES_SOLVED
        if system.iterative and last and len(last.values) > 1 and not self._free_beliefs:
            left = direct - last.values[1:] + np.einsum("as,acs->cs", by_ev, last.expected[:, 1:])
            share = np.linalg.norm(left, axis=1) / np.linalg.norm(direct, axis=1)
            if (share < 1).all():
                guess, residual, tolerance = last.values[1:], left, DERIVATIVES_SOLVED / max(share.max(), 1e-9)
        dv = np.ascontiguousarray(guess + system.solve(residual, tolerance))
        dev = system.chain.expect(dv)
        return dv, dev + by_beliefs if self._free_beliefs else dev

    def _is_defined(self) -> bool:
        """An expression is NaN at parameters where it has no value. Backward induction carries that along by itself."""
        curved = [each for each in (self.model.utility, *self.believed.formulas) if not each.linear]
        return not any(np.isnan(each.value(self._values, {PERIOD: 0, TYPE: self.k})).any() for each in curved)

    def _stationary(self, columns: int) -> Iterator[tuple[int, Floats, Floats]]:
        if not self._is_defined():
            return
        problem = FixedPoint(self.system, self.rule, self.utilities(0), self.factors, self.model.shock_mean)
        last, self._last, v = self._last, None, None
        if last and (self.reuse or problem.unique):
            v = self._from_last_solution(problem, last)
        if v is None:
            v = problem.chosen(hurried=self.reuse)
        if v is None:
            return
        self.v, values, expected = v, v[None], problem.ev[:, None]
        if columns > 1:
            try:
                dv, dev = self._implicit_derivatives(problem, last)
            except np.linalg.LinAlgError:
                return
            values, expected = np.vstack((v, dv)), np.concatenate((expected, dev), axis=1)
        self._last = Last(self._x, values, expected)
        yield 0, problem.u, expected

    def periods(self, x: Floats, first: int, derivatives: bool) -> Iterator[tuple[int, Floats, Floats]]:
        """From the last period to `first`: the period, u and `expected`. Meanwhile `v` is the next period's V.

        A stationary model has one period, and none if it has no solution.
        """
        self._take(x, derivatives)
        columns = 1 + len(self.active) if derivatives else 1
        solved = self._backward_induction(first, columns) if self.model.horizon else self._stationary(columns)
        return ((t, u, self._with_continuation(t, expected)) for t, u, expected in solved)

    def _with_continuation(self, t: int, expected: Floats) -> Floats:
        if not isinstance(self.rule, Continuing):
            return expected
        (value, slopes), expected = self.rule.at(t), expected.copy()
        expected[:, 0] += value
        for name, slope in slopes.items():
            expected[:, 1 + self._column[name]] += slope
        return expected

    def _solved_periods(self, x: Floats, first: int) -> Iterator[tuple[int, Ints | slice, Floats, Floats]]:
        """Each period, the states that are solved in it, and their u and EV."""
        states = slice(None) if self.axes == self.model.grid.state_axes else self.natural
        for t, u, expected in self.periods(x, first, False):
            yield t, states, u, expected[:, 0]

    def _table(
        self, x: Floats, periods: int, first: int, empty: float, entry: Callable[[Floats, Floats], Floats]
    ) -> Floats | None:
        """(period, action, state), where `entry` takes u and EV."""
        out, solved = np.full((periods, *self.shape), empty), False
        with np.errstate(all="ignore"):
            for t, states, u, ev in self._solved_periods(x, first):
                if t < periods:
                    out[t][:, states] = found = entry(u, ev)
                    if not (solved := bool(np.isfinite(found).all())):
                        break
        return out if solved else None

    def probabilities(self, x: Floats, periods: int, first: int = 0) -> Floats | None:
        return self._table(x, periods, first, 0.0, lambda u, ev: choice(u, ev, self.weight_on_future)[0])

    def indices(self, x: Floats, periods: int, first: int = 0) -> Floats | None:
        """u + beta * delta * EV, without the terms that have normal shocks. NaN in a state that is not solved."""
        return self._table(x, periods, first, np.nan, lambda u, ev: u + self.weight_on_future * ev)

    def _slopes_of_weight(self) -> Floats:
        """The derivatives of beta * delta, by column."""
        slopes = np.zeros(len(self.active))
        for role, other in (("beta", self.factors.delta), ("delta", self.factors.beta)):
            if role in self._column:
                slopes[self._column[role]] += other
        return slopes

    def _future_and_derivatives(self, expected: Floats) -> tuple[Floats, Floats]:
        """EV (action, place) and d(beta * delta * EV) (action, column, place), both relative to action 0 so that a
        large common level cancels first."""
        gain = expected - expected[:1]
        return gain[:, 0], self.weight_on_future * gain[:, 1:] + gain[:, :1] * self._slopes_of_weight()[:, None]

    def _visited_periods(self, x: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """For each period with visits: their rows, and their u and `expected`."""
        for t, u, expected in self.periods(x, self._first, True):
            rows = slice(*self._edges[t : t + 2])
            yield rows, u.take(self._state[rows], 1), expected.take(self._state[rows], 2)

    def choices(self, x: Floats) -> Choices | None:
        (actions, _), visits, solved = self.shape, len(self._state), False
        u, future = np.zeros((actions, visits)), np.zeros((actions, 1 + len(self.active), visits))
        du = np.zeros((len(self.utilities.names), actions, visits))
        for rows, own_u, expected in self._visited_periods(x):
            u[:, rows], future[..., rows], solved = own_u, expected, True
            du[..., rows] = self.utilities.derivatives.take(self._state[rows], 2)
        if not solved:
            return None
        gain, dw = self._future_and_derivatives(future)
        p, log_p = choice(u, gain, self.weight_on_future)
        for j, column in self._free_utilities:
            dw[:, column] += du[j] - du[j, 0]
        score = np.zeros((visits, actions, len(self.free)))
        score[..., self.active] = (dw - np.einsum("av,acv->cv", p, dw)).transpose(2, 0, 1)
        return Choices(p.T, log_p.T, score) if np.isfinite(log_p).all() else None

    def responses(self, x: Floats, roots: Roots) -> Responses | None:
        reached = reached_states(self.model, self.believed, self.k, roots)
        lengths = list(map(len, reached))
        self.visit(np.repeat(np.arange(len(reached)), lengths), np.concatenate(reached))
        if not (found := self.choices(x)):
            return None
        p, scores = (np.split(each, np.cumsum(lengths)[:-1]) for each in (found.p, found.score))

        def score(weights: Mapping[int, Floats]) -> Floats:
            return np.sum([np.tensordot(own.T, scores[t]) for t, own in weights.items()], axis=0)

        return Responses(reached, [np.ascontiguousarray(each.T) for each in p], score)

    def implied_utilities(self, x: Floats) -> tuple[Floats, Floats] | None:
        assert isinstance(self.rule, Inversion)
        for _, _, expected in self.periods(x, 0, True):
            gain, slopes = self._future_and_derivatives(expected)
            du = np.zeros((*self.shape, len(self.free)))
            du[..., self.active] = -slopes.swapaxes(1, 2)
            return (self.rule.odds - self.weight_on_future * gain)[:, self.internal], du[:, self.internal]
        return None

    def reverse(self, x: Floats, weights: Floats, by_part: Mapping[int, Floats]) -> Iterator[tuple[int, Floats]]:
        """With m the derivative of a sum in V, the whole weight on EV is `weights` + m dV/dEV. The next period's m is
        that times Q. At a fixed point m solves the transpose of Newton's system."""
        wanted = {self.believed.parts[k]: slopes for k, slopes in by_part.items()}
        following = {t: self.v.copy() for t, _, _ in self.periods(x, self._first, False)}
        self.rule.take(self._values, (), True)
        by_value = None
        for t in sorted(following):
            chain, rows = self.chain(t), slice(*self._edges[t : t + 2])
            on_ev = np.zeros((self.shape[0], len(weights), self.shape[1]))
            on_ev[..., self._state[rows]] = weights[:, rows].transpose(2, 0, 1)
            valued = self.rule(t, self.utilities(t), chain.expect(following[t][None])[:, 0], self.factors)
            if not self.model.horizon:
                self.system.factor(valued.by_ev)
                by_value = self.system.solve(chain.advance(on_ev), DERIVATIVES_SOLVED, transposed=True)
            if by_value is not None:
                on_ev += valued.by_ev[:, None] * by_value
                if valued.by_log_p is not None:
                    yield t, (by_value[:, None] * valued.by_log_p)[..., self.internal]
            chain.slopes(on_ev, following[t], wanted)
            by_value = chain.advance(on_ev)
