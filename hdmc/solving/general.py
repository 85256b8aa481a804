"""The solver that serves every model: backward induction or a fixed point, with derivatives by the chain rule.

    EV_a = Q_a V                     dEV_a = Q_a dV + dQ_a V
    V    = rule(u, EV)               dV    = sum_a (dV/du_a du_a + dV/dEV_a dEV_a) + dV/dfactors dfactors

A finite horizon runs these backwards from the terminal value. At a fixed point the second pair is linear in dV.

Arrays have the states last, in an order that suits the transitions. A *column* is V, or its derivative in one of the
free parameters that matter to this type. So `values` is (column, state), and `expected` is (action, column, state).
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints, Values
from hdmc.model.description import Description
from hdmc.model.grid import ACTION, PERIOD, TYPE
from hdmc.model.parameters import FACTORS
from hdmc.model.primitives import Linear, held_at
from hdmc.model.transition import Transition
from hdmc.solving.backends.chain import Chain, WrittenChain
from hdmc.solving.backends.factors import chains_of, solving_order
from hdmc.solving.backends.systems import System, system_of
from hdmc.solving.fixed_point import FixedPoint
from hdmc.solving.rules import UNAVAILABLE, Bellman, Factors, Inversion, PolicyValue, Valued, choice
from hdmc.solving.solver import Choices, Solver

#: An iterative method shrinks the residual of the derivatives by this.
DERIVATIVES_SOLVED = 1e-9


class Utilities:
    """One type's utilities (action, state) and their derivatives (name, action, state), a period at a time."""

    def __init__(self, model: Description, k: int, axes: tuple[int, ...]) -> None:
        self.model, self.k, self.axes, utility = model, k, axes, model.utility
        self.names, self._changing = utility.names, utility.names
        self._sum_of_terms = isinstance(utility, Linear) and not utility.base.any()
        if isinstance(utility, Linear):
            self.names = tuple(name for name, term in utility.terms.items() if held_at(term, {TYPE: k}).any())
            self._changing = tuple(utility.varying_along(PERIOD))
        self.derivatives = np.zeros((len(self.names), len(model.actions), model.states.size))
        self._u: Floats | None = None
        self._first_time = True

    def _spread(self, field: np.ndarray, t: int) -> np.ndarray:
        return self.model.grid.spread(field, (ACTION, *self.axes), {PERIOD: t}).reshape(self.derivatives.shape[1:])

    def take(self, values: Values) -> None:
        self._values, self._u = values, None

    def __call__(self, t: int) -> Floats:
        model, held = self.model, {PERIOD: t, TYPE: self.k}
        if self._u is not None and not model.by_period:
            return self._u
        if self._first_time or self._changing:
            fields = model.utility.derivatives(self._values, held)
            for j, name in enumerate(self.names):
                if name in fields and (self._first_time or name in self._changing):
                    self.derivatives[j] = self._spread(fields[name], t)
        if model.available is not None and (self._first_time or model.available.shape[PERIOD] > 1):
            self._closed = ~self._spread(model.available, t)
        if self._sum_of_terms:
            shape = self.derivatives.shape[1:]
            terms = self.derivatives.reshape(len(self.names), shape[0] * shape[1])
            u = np.dot([self._values[name] for name in self.names], terms).reshape(shape)
        else:
            u = self._spread(model.utility.value(self._values, held), t)
        if model.available is not None:
            u[self._closed] = UNAVAILABLE
        self._u, self._first_time = u, False
        return u


class Last(NamedTuple):
    """A stationary model's last solution, from which the next one starts."""

    x: Floats  # the parameters of the columns
    values: Floats
    expected: Floats


class GeneralSolver(Solver):
    _last: Last | None
    _system: System | None

    def __init__(self, model: Description, k: int, free: Sequence[str], fixed: Values) -> None:
        super().__init__(model, k, free, fixed)
        believed, grid = self.believed, model.grid
        self.axes = grid.state_axes if believed.names else solving_order(grid, believed.parts, believed.moves)
        self.rule, self.utilities = Bellman(*self.shape), Utilities(model, k, self.axes)
        self._terminal_names = model.terminal.names if model.terminal else ()
        used = [*FACTORS, *self.utilities.names, *self._terminal_names, *believed.names]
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
        self.rule = PolicyValue(*self.shape, arranged, reference)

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

    def _take(self, x: Floats) -> None:
        self._x = x[self.active]
        self._values = self._values | {role: float(self._x[column]) for role, column in self._column.items()}
        self.factors = Factors(*(self._values[role] for role in FACTORS))
        self.utilities.take(self._values)
        if self._free_beliefs:
            self._system = None

    def _add_direct_derivatives(self, valued: Valued, dv: Floats) -> None:
        """Those of V at given EV."""
        for role, by_factor in zip(FACTORS, valued.by_factors, strict=True):
            if role in self._column and by_factor is not None:
                dv[self._column[role]] += by_factor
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
        self._take(x)
        columns = 1 + len(self.active) if derivatives else 1
        return self._backward_induction(first, columns) if self.model.horizon else self._stationary(columns)

    def probabilities(self, x: Floats, periods: int, first: int = 0) -> Floats | None:
        out, solved = np.zeros((periods, *self.shape)), False
        with np.errstate(all="ignore"):
            for t, u, expected in self.periods(x, first, False):
                if t < periods:
                    p = choice(u, expected[:, 0], self.weight_on_future)[0]
                    out[t], solved = p if self.axes == self.model.grid.state_axes else p[:, self.internal], True
        return out if solved and np.isfinite(out).all() else None

    def _future_and_derivatives(self, expected: Floats) -> tuple[Floats, Floats]:
        """EV (action, place) and d(beta * delta * EV) (action, column, place), both relative to action 0 so that a
        large common level cancels first."""
        gain, by_weight = expected - expected[:1], np.zeros(len(self.active))
        for role, other in (("beta", self.factors.delta), ("delta", self.factors.beta)):
            if role in self._column:
                by_weight[self._column[role]] += other
        return gain[:, 0], self.weight_on_future * gain[:, 1:] + gain[:, :1] * by_weight[:, None]

    def choices(self, x: Floats) -> Choices | None:
        (actions, _), visits, solved = self.shape, len(self._state), False
        u, future = np.zeros((actions, visits)), np.zeros((actions, 1 + len(self.active), visits))
        du = np.zeros((len(self.utilities.names), actions, visits))
        for t, all_u, expected in self.periods(x, self._first, True):
            rows, solved = slice(*self._edges[t : t + 2]), True
            state = self._state[rows]
            u[:, rows], future[..., rows] = all_u.take(state, 1), expected.take(state, 2)
            du[..., rows] = self.utilities.derivatives.take(state, 2)
        if not solved:
            return None
        gain, dw = self._future_and_derivatives(future)
        p, log_p = choice(u, gain, self.weight_on_future)
        for j, column in self._free_utilities:
            dw[:, column] += du[j] - du[j, 0]
        score = np.zeros((visits, actions, len(self.free)))
        score[..., self.active] = (dw - np.einsum("av,acv->cv", p, dw)).transpose(2, 0, 1)
        return Choices(p.T, log_p.T, score) if np.isfinite(log_p).all() else None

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
