"""One type's solution, with derivatives in the free parameters and, by a reverse pass, in the first steps.

The equations, and the choice among equilibria, are those of `kernels/solver.py`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints
from hdmc.model.grid import ACTION, PERIOD, TYPE
from hdmc.model.likelihood import Likelihood
from hdmc.model.structured.chain import solving_order
from hdmc.model.structured.laws import Law
from hdmc.model.structured.rules import UNAVAILABLE, Bellman, Factors, Valued, choice
from hdmc.model.structured.systems import System, system_of

if TYPE_CHECKING:
    from hdmc.model.structured.model import StructuredModel

#: Newton's method ends when the residual is this share of V. The residual of its derivatives shrinks by the second.
SOLVED, SLOPES_SOLVED = 1e-14, 1e-9


class Choices(NamedTuple):
    """In the periods and states that were asked for."""

    p: Floats  # (visit, action)
    log_p: Floats
    score: Floats  # (visit, action, free parameter): the derivative of log_p


class Last(NamedTuple):
    """A stationary model's last solution, from which the next one starts."""

    x: Floats  # the active parameters
    values: Floats  # V above its derivatives, if it has them
    expected: Floats  # (action, column, state): their expectations


class Solver:
    def __init__(self, model: "StructuredModel", k: int, owner: Likelihood) -> None:
        grid, kind = model.grid, model.types[k]
        self.model, self.grid, self.k, self.free = model, grid, k, len(owner.free)
        self.axes = solving_order(grid, model.laws, model.believed[k])
        self.shape = len(model.actions), model.states.size
        self.rule = Bellman(*self.shape)
        self._fields = [each for each in model.regressors.values() if self._own(each).any()]
        names = [kind.named(name) for name, each in model.regressors.items() if self._own(each).any()]
        terms = [*map(kind.term, Factors._fields), *names]
        self._base, slope = (np.array(part, float) for part in zip(*map(owner.affine, terms), strict=True))
        self.active = np.flatnonzero(slope.any(axis=0))  # the free parameters that matter to this type
        self._slope = slope[:, self.active]
        self._regressors = np.array([self._spread(each, 0) for each in self._fields]).reshape(-1, *self.shape)
        self._closed = None if model.available is None else self._closed_in(0)
        varying = (*self._fields, *([] if model.available is None else [model.available]))
        self._by_period = any(each.shape[PERIOD] > 1 for each in varying)
        self.reuse = False  # start each fixed point from the last, whichever equilibrium that leads to
        self.believe(model.laws)

    def _own(self, field: Floats) -> Floats:
        return field[..., min(self.k, field.shape[TYPE] - 1)]

    def _spread(self, field: np.ndarray, t: int) -> np.ndarray:
        return self.grid.spread(field, (ACTION, *self.axes), {PERIOD: t, TYPE: self.k}).reshape(self.shape)

    def _closed_in(self, t: int) -> np.ndarray:
        assert self.model.available is not None
        return ~self._spread(self.model.available, t)

    @cached_property
    def natural(self) -> Ints:
        """The model's number of each of the solver's states."""
        return np.arange(self.shape[1]).reshape(self.model.states.shape).transpose(self.axes).ravel()

    @cached_property
    def internal(self) -> Ints:
        return np.argsort(self.natural)

    def believe(self, laws: Sequence[Law]) -> None:
        """Take other laws, such as estimated ones."""
        self.chain = self.model.chains(tuple(laws), self.model.believed[self.k], self.axes)
        self._system: System | None = None
        self._last: Last | None = None

    @property
    def system(self) -> System:
        self._system = self._system or system_of(self.chain(0))
        return self._system

    def forget(self) -> None:
        """So that no sample's fit depends on the one before it."""
        self._last, self._system = None, None

    def visit(self, period: Ints, state: Ints) -> None:
        """Say where choices are wanted. The periods are sorted."""
        self._state, self._first = self.internal[state], int(period[0]) if len(period) else 0
        self._edges = np.searchsorted(period, np.arange((self.model.horizon or 1) + 1))

    def _take(self, x: Floats) -> None:
        self._x = x[self.active]
        values = self._base + self._slope @ self._x
        self.factors, self._theta = Factors(*values[:3].tolist()), values[3:]
        self._u: Floats | None = None

    def utilities(self, t: int) -> Floats:
        if self._u is not None and not self._by_period:
            return self._u
        if self._by_period:
            for j, field in enumerate(self._fields):
                if field.shape[PERIOD] > 1:
                    self._regressors[j] = self._spread(field, t)
            self._closed = None if self._closed is None else self._closed_in(t)
        self._u = (self._theta @ self._regressors.reshape(len(self._theta), self.shape[0] * self.shape[1])).reshape(
            self.shape
        )
        if self._closed is not None:
            self._u[self._closed] = UNAVAILABLE
        return self._u

    def _add_direct_slopes(self, valued: Valued, dv: Floats) -> None:
        """The derivatives of V at given EV."""
        for term, column in zip(*np.nonzero(self._slope), strict=True):
            if term >= 3:
                dv[column] += np.einsum("as,as->s", valued.by_u, self._regressors[term - 3])
            elif (by_factor := valued.by_factors[term]) is not None:
                dv[column] += by_factor

    def _backwards(self, first: int, derivatives: bool) -> Iterator[tuple[int, Floats, Floats]]:
        horizon = self.model.horizon or 0
        values = np.zeros((1 + len(self.active) * derivatives, self.shape[1]))
        expected = np.zeros((self.shape[0], *values.shape))
        for t in range(horizon - 1, first - 1, -1):
            if t < horizon - 1:
                self.chain(t).expect(values, expected)
            self.v = values[0]
            yield t, (u := self.utilities(t)), expected
            if t > first:
                valued = self.rule(t, u, expected[:, 0], self.factors)
                values[0] = valued.value + self.model.shock_mean
                if derivatives:
                    np.einsum("as,acs->cs", valued.by_ev, expected[:, 1:], out=values[1:])
                    self._add_direct_slopes(valued, values[1:])

    def _residual(self, v: Floats, beta_tilde: float) -> Floats:
        self._ev = self.chain(0).expect(v[None])[:, 0]
        self._valued = self.rule(0, self.utilities(0), self._ev, self.factors._replace(beta_tilde=beta_tilde))
        return self._valued.value + self.model.shock_mean - v

    def _newton(self, v: Floats, beta_tilde: float, limit: int, factored: bool = False) -> Floats | None:
        """A factorisation is kept while its steps shrink the residual fast. With `factored`, one is at hand."""
        previous, system, before = np.inf, self.system, np.inf
        for _ in range(limit):
            residual = self._residual(v, beta_tilde)
            high, low = float(residual.max()), float(residual.min())
            worst = max(high, -low)
            error = worst / max(float(abs(v).max()), 1.0)
            if error < SOLVED or 0.1 * previous < error < 100 * SOLVED:
                return v
            if not np.isfinite(error):
                return None
            wanted = 1e-10 if self.rule.linear else min(0.1 * worst, 1e-2)  # as much as the next step will keep
            try:
                if not (factored and system.dear_to_factor and high - low < min(before / 20, 0.1)):
                    system.factor(self._valued.by_ev)
                v = v + system.solve(residual[None], max(wanted, 0.1 * SOLVED / error))[0]
            except np.linalg.LinAlgError:
                return None
            previous, before, factored = error, high - low, True
        return None

    def _fixed_point(self) -> Floats | None:
        goal, unique = self.factors.beta_tilde, self.rule.linear or self.factors.beta_tilde == 1
        if self._last and (self.reuse or unique):
            before, values, _ = self._last
            near = len(values) > 1 and (abs(self._x - before) < 0.05).all() and self.factors.delta < 0.99
            if (
                v := self._newton(
                    values[0] + ((self._x - before) @ values[1:] if near else 0), goal, 25, len(values) > 1
                )
            ) is not None:
                return v
        reached = goal if unique else 1.0
        v, stride = self._newton(np.zeros(self.shape[1]), reached, 50 if self.reuse else 500), goal - 1.0
        folded = False
        for _ in range(8 if self.reuse else 400):
            if v is None or reached == goal:
                return v
            start = v
            stride = 0.01 * (goal - 1.0) if folded else stride
            trying = goal if abs(stride) >= abs(goal - reached) else reached + stride
            for _ in range(500 * folded):  # step past the fold, and let damped iteration find another branch
                start = start + 0.3 * self._residual(start, trying)
            if (found := self._newton(start, trying, 25)) is not None:
                v, reached, stride, folded = found, trying, 2.0 * stride, False
            else:
                stride, folded = 0.5 * (trying - reached), abs(trying - reached) <= 1e-6
        return None

    def _implicit_slopes(self, direct: Floats, last: Last | None) -> Floats:
        """dV at a fixed point. An iterative method only corrects the last derivatives, where those are near."""
        self.system.factor(by_ev := self._valued.by_ev)
        if self.system.iterative and last and len(last.values) > 1:
            residual = direct - last.values[1:] + np.einsum("as,acs->cs", by_ev, last.expected[:, 1:])
            left, whole = np.linalg.norm(residual, axis=1), np.linalg.norm(direct, axis=1)
            if (left < whole).all():
                return last.values[1:] + self.system.solve(residual, SLOPES_SOLVED / max((left / whole).max(), 1e-9))
        return np.ascontiguousarray(self.system.solve(direct, SLOPES_SOLVED))

    def periods(self, x: Floats, first: int, derivatives: bool) -> Iterator[tuple[int, Floats, Floats]]:
        """From the last period to `first`: u, and (action, 1 + active parameter, state) with EV and its derivatives.

        A stationary model has one period, and none if it has no solution.
        """
        self._take(x)
        if self.model.horizon:
            yield from self._backwards(first, derivatives)
            return
        v, before, self._last = self._fixed_point(), self._last, None
        if v is None:
            return
        self.v, values, expected = v, v[None], self._ev[:, None]
        if derivatives and len(self.active):
            self._add_direct_slopes(self._valued, direct := np.zeros((len(self.active), len(v))))
            try:
                dv = self._implicit_slopes(direct, before)
            except np.linalg.LinAlgError:
                return
            values, expected = np.vstack((v, dv)), np.concatenate((expected, self.chain(0).expect(dv)), axis=1)
        self._last = Last(self._x, values, expected)
        yield 0, self.utilities(0), expected

    def probabilities(self, x: Floats, out: Floats, first: int = 0) -> bool:
        """Fill (period, action, state)."""
        solved = False
        for t, u, expected in self.periods(x, first, False):
            if t < len(out):
                p = choice(u, expected[:, 0], self.factors.beta * self.factors.delta)[0]
                out[t], solved = p if self.axes == self.grid.state_axes else p[:, self.internal], True
        return solved and bool(np.isfinite(out).all())

    @property
    def weight_slopes(self) -> Floats:
        """Of beta * delta, in the active parameters."""
        return self.factors.delta * self._slope[0] + self.factors.beta * self._slope[2]

    def choices(self, x: Floats) -> Choices | None:
        """dlog P_a = dW_a - sum_b P_b dW_b, for W = u + beta * delta * EV."""
        shape, solved = (self.shape[0], len(self._state)), False
        u, future = np.zeros(shape), np.zeros((shape[0], 1 + len(self.active), shape[1]))
        regressors = np.zeros((len(self._fields), *shape))
        for t, all_u, expected in self.periods(x, self._first, True):
            rows, solved = slice(*self._edges[t : t + 2]), True
            state = self._state[rows]
            u[:, rows], future[..., rows] = all_u.take(state, 1), expected.take(state, 2)
            regressors[..., rows] = self._regressors.take(state, 2)
        if not solved:
            return None
        future -= future[:1]  # relative to action 0, so that a large common level cancels first
        weight = self.factors.beta * self.factors.delta
        p, log_p = choice(u, future[:, 0], weight)
        slopes = weight * future[:, 1:] + future[:, :1] * self.weight_slopes[:, None]
        for term, column in zip(*np.nonzero(self._slope[3:]), strict=True):
            slopes[:, column] += regressors[term] - regressors[term, 0]
        score = np.zeros((shape[1], shape[0], self.free))
        score[..., self.active] = (slopes - np.einsum("av,acv->cv", p, slopes)).transpose(2, 0, 1)
        return Choices(p.T, log_p.T, score) if np.isfinite(log_p).all() else None

    def choice_weights(self, x: Floats, weights: Floats, p: Floats) -> Callable[[int], Floats]:
        """Weights (sum, visit, action) on log P, as each period's weights (action, sum, state) on EV."""
        self._take(x)
        centred = self.factors.beta * self.factors.delta * (weights - p * weights.sum(axis=2, keepdims=True))

        def on_ev(t: int) -> Floats:
            rows, found = slice(*self._edges[t : t + 2]), np.zeros((self.shape[0], len(weights), self.shape[1]))
            found[..., self._state[rows]] = centred[:, rows].transpose(2, 0, 1)
            return found

        return on_ev

    def reverse(
        self, x: Floats, on_ev: Callable[[int], Floats], by_entry: Mapping[Law, Floats]
    ) -> Iterator[tuple[int, Floats]]:
        """The derivatives of sums of weights * EV. Those in the laws' entries are added to `by_entry`. Those in a first
        step's log probabilities are yielded by period, as (sum, action, state) in the model's order."""
        first, mass = self._first if self.model.horizon else 0, None
        following = {t: self.v.copy() for t, _, _ in self.periods(x, first, False)}
        for t in sorted(following):
            chain, weights = self.chain(t), on_ev(t)
            valued = self.rule(t, self.utilities(t), chain.expect(following[t][None])[:, 0], self.factors)
            if not self.model.horizon:
                self.system.factor(valued.by_ev)
                mass = self.system.solve(chain.advance(weights), SLOPES_SOLVED, transposed=True)
            if mass is not None:
                weights = weights + valued.by_ev[:, None] * mass
                if valued.by_log_p is not None:
                    yield t, (mass[:, None] * valued.by_log_p)[..., self.internal]
            chain.slopes(weights, following[t], by_entry)
            mass = chain.advance(weights)
