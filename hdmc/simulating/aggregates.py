"""A population's rates, means and welfare, at several values of the parameters at once.

Those who enter in period t join the mass of that period, which then moves on as in `population.py`. A rate or a mean is
over those who are present. Welfare is the mean, over the entrants, of

    W_t(s) = sum_a P_t(a | s) (u_t(a, s) + E[shock | a is chosen] + delta * sum_s' Q_a(s, s') W_t+1(s'))

with the choices that are really made and the true transitions. A *column* is a pair of a point and a type.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Bools, Floats, Values
from hdmc.errors import ConvergenceError
from hdmc.model.base import Outcome
from hdmc.model.description import Description
from hdmc.model.expressions import Expression
from hdmc.model.grid import TYPE
from hdmc.model.transitions import Transitions
from hdmc.simulating.population import advanced
from hdmc.simulating.totals import Entering, Entrants, Totals, totals_for
from hdmc.solving.backends.chain import Chain
from hdmc.solving.backends.factors import chains_of
from hdmc.solving.backends.systems import system_of
from hdmc.solving.choosing import ChoiceProbabilities
from hdmc.solving.reach import Roots
from hdmc.solving.solution import Solution

#: So many choice probabilities are held at once.
MOST_AT_ONCE = 20_000_000


class Mean(NamedTuple):
    #: It is a weighted sum of fields, or of expressions that have parameters or shocks in them.
    terms: Sequence[tuple[float, Floats | Expression]]
    among: Bools | None = None  # a field: the rows that it is over, if not all
    outcomes: tuple[str, ...] = ()  # those that it uses


class Wanted(NamedTuple):
    means: Mapping[str, Mean]
    welfare: str | None  # the name of its row, if it is wanted
    periods: int  # the rows of all periods are over so many
    cumulative: bool = False  # is the share wanted who have taken each terminating action by then?


class Point(NamedTuple):
    values: Values
    entrants: Entrants
    utility_of_money: Floats | float = 1.0  # by type


class Aggregates:
    def __init__(self, model: Description, solve: ChoiceProbabilities, wanted: Wanted) -> None:
        self.model, self.solve, self.wanted = model, solve, wanted
        self.periods = model.horizon if wanted.welfare and model.horizon else model.periods
        self._ending = [a for a, ends in enumerate(model.terminating) if ends and wanted.cumulative]
        self._system = lru_cache(maxsize=1)(system_of)

    def _transitions(self, points: Sequence[Point]) -> list[Transitions]:
        """The true ones of each column, or one for all."""
        model = self.model
        if not model.informative_parts:
            return [model.transitions]
        by_point = [model.true_transitions(point.values) for point in points]
        return [own[k % len(own)] for own in by_point for k in range(len(model.types))]

    def _chains(self, transitions: Sequence[Transitions], t: int) -> list[Chain]:
        return [chains_of(each, self.model.grid.state_axes)(t) for each in transitions]

    def _by_type(self, field: np.ndarray, t: int) -> Floats:
        """(type, action, state)."""
        return np.array([self.model.by_action(field, t, k) for k in range(len(self.model.types))])

    def _in_expressions(self, mean: Mean, solutions: Sequence[Solution]) -> Floats | None:
        """(point, type, period, action, state): its terms that are expressions, times 1 if the action is chosen."""
        terms = [(weight, term) for weight, term in mean.terms if isinstance(term, Expression)]
        if not terms:
            return None
        return np.array([sum(weight * each.chosen_means(term) for weight, term in terms) for each in solutions])

    def _sum_and_mass(self, mean: Mean, computed: Floats | None, t: int, mass: Floats, flow: Floats) -> Floats:
        """(point, 2), over the rows that the mean is of."""
        amounts = (
            np.zeros(flow.shape)
            if computed is None
            else mass[:, :, None] * computed[:, :, t if self.model.horizon else 0]
        )
        for weight, term in mean.terms:
            if not isinstance(term, Expression):
                amounts += weight * flow * self._by_type(term, t)
        among = True if mean.among is None else self._by_type(mean.among, t)
        return np.column_stack([np.where(among, each, 0.0).sum(axis=(1, 2, 3)) for each in (amounts, flow)])

    def _totals(self, solutions: Sequence[Solution], points: Sequence[Point]) -> Floats:
        """(point, period, row, 2): a sum, and the mass that it is over. For a cumulative row, those who enter."""
        model, found, transitions = self.model, [], self._transitions(points)
        computed = [(mean, self._in_expressions(mean, solutions)) for mean in self.wanted.means.values()]
        mass: Floats = np.zeros((len(points), len(model.types), model.states.size))
        for t in range(model.periods):
            before = mass.sum(axis=(1, 2))
            if t in points[0].entrants:
                mass += [point.entrants[t] for point in points]
            flow = mass[:, :, None] * [each.p[:, t if model.horizon else 0] for each in solutions]
            totals = np.empty((len(points), len(model.actions) + len(computed) + len(self._ending), 2))
            totals[:, : len(model.actions), 0] = choices = flow.sum(axis=(1, 3))
            totals[..., 1] = choices.sum(axis=1, keepdims=True)
            for j, each_mean in enumerate(computed, len(model.actions)):
                totals[:, j] = self._sum_and_mass(*each_mean, t, mass, flow)
            for j, a in enumerate(self._ending, len(model.actions) + len(computed)):
                totals[:, j] = np.column_stack((choices[:, a], mass.sum(axis=(1, 2)) - before))
            found.append(totals)
            mass = advanced(transitions, t, flow.reshape(-1, *flow.shape[2:])).reshape(mass.shape)
        return np.stack(found, axis=1)

    def _welfare(self, solutions: Sequence[Solution], points: Sequence[Point]) -> Floats:
        model, transitions = self.model, self._transitions(points)
        columns = [(each, k) for each in solutions for k in range(len(model.types))]
        delta = np.array([each.setting(k).values["delta"] for each, k in columns])
        w, total = np.zeros((len(columns), model.states.size)), np.zeros(len(points))
        if terminal := model.terminal:
            w += [model.by_action(terminal.value(each.setting(k).values, {TYPE: k}))[0] for each, k in columns]
        for t in reversed(range(min(points[0].entrants), model.horizon or 1)):
            chosen, chains = np.array([each.p[k, t] for each, k in columns]), self._chains(transitions, t)
            now = np.array([each.enjoyed(k, t) for each, k in columns])
            if model.horizon:
                blocks = zip(chains, np.split(w, len(chains)), strict=True)
                expected = np.concatenate([chain.expect(own) for chain, own in blocks], axis=1)
                w = now + delta[:, None] * np.einsum("cas,acs->cs", chosen, expected)
            else:
                for column in range(len(w)):
                    system = self._system(chains[column % len(chains)])
                    system.factor(delta[column] * chosen[column])
                    w[column] = system.solve(now[column, None], 1e-13)[0]
            for j, point in enumerate(points if t in points[0].entrants else ()):
                by_type = (point.entrants[t] * w.reshape(len(points), -1, w.shape[1])[j]).sum(axis=1)
                total[j] += np.sum(by_type / point.utility_of_money)
        return total

    def _solution(self, point: Point) -> Solution | None:
        roots = Roots.entering(point.entrants)
        try:
            return self.solve.solution(point.values, self.periods if self.model.horizon else 1, roots)
        except ConvergenceError:
            return None

    @cached_property
    def outcomes(self) -> list[Outcome]:
        names = [*self.model.actions, *self.wanted.means, *(f"{self.model.actions[a]} by then" for a in self._ending)]
        found: list[Outcome] = [(t, name) for t in [*range(1, self.model.periods + 1), None] for name in names]
        return [*found, (None, self.wanted.welfare)] if self.wanted.welfare else found

    def totals_in(self, moving: Sequence[str], values: Values) -> Totals | None:
        """The back end with exact derivatives in these parameters, if there is one. For each mean its measures are the
        amount, and whom it is over."""
        if self._quick and not self._quick.is_reverse:
            return self._quick
        return self._new_totals(moving, values)

    def _new_totals(self, moving: Sequence[str], values: Values) -> Totals | None:
        measures, everyone = list[Floats](), np.ones((1,) * len(self.model.grid.sizes))
        for mean in self.wanted.means.values():
            if any(isinstance(term, Expression) for _, term in mean.terms):
                return None
            among = everyone if mean.among is None else everyone * mean.among
            measures += [among * sum(weight * np.asarray(term) for weight, term in mean.terms), among]
        return totals_for(self.solve, moving, values, measures, self.wanted.welfare is not None)

    @cached_property
    def _quick(self) -> Totals | None:
        found = self._new_totals(self.solve.names, {})
        return found if found and found.is_quick else None

    def moved_to(self, model: Description, solve: ChoiceProbabilities) -> "Aggregates":
        """For a model that differs only in the probabilities of its moves. It takes over this one's back end, and the
        solvers of this one's model, so neither may be used again."""
        found = Aggregates(model, solve, self.wanted)
        if self._quick and self._quick.take(model.transitions.parts):
            found._quick = self._quick
        return found

    def _by_back_end(self, back_end: Totals, point: Point) -> Floats:
        model, x = self.model, np.array([point.values[name] for name in back_end.names])
        if not (found := back_end.at(x, Entering(point.entrants, {}))):
            return np.full(len(self.outcomes), np.nan)
        sums, welfare = found.values[: -len(model.types)].reshape(back_end.shape), found.values[-len(model.types) :]
        choices, measures = sums[:, : len(model.actions)], sums[:, len(model.actions) :]
        entering = [[point.entrants[t].sum() if t in point.entrants else 0.0] for t in range(len(sums))]
        above = np.hstack((choices, measures[:, ::2], choices[:, self._ending]))
        present = choices.sum(axis=1, keepdims=True).repeat(len(model.actions), axis=1)
        below = np.hstack((present, measures[:, 1::2], np.repeat(entering, len(self._ending), axis=1)))
        shares = self._shares(np.stack((above, below), axis=-1)[None])[0]
        return np.append(shares, np.sum(welfare / point.utility_of_money)) if self.wanted.welfare else shares

    def _shares(self, totals: Floats) -> Floats:
        """(point, outcome but welfare), from what `_totals` gives."""
        totals = np.concatenate((totals, totals[:, : self.wanted.periods].sum(axis=1, keepdims=True)), axis=1)
        if self._ending:
            totals[:, :-1, -len(self._ending) :] = totals[:, :-1, -len(self._ending) :].cumsum(axis=1)
        return (totals[..., 0] / np.where(totals[..., 1] > 0, totals[..., 1], np.nan)).reshape(len(totals), -1)

    def __call__(self, points: Sequence[Point]) -> Floats:
        """(point, outcome). NaN in a period when nobody is present, and where the model has no solution."""
        if self._quick:
            return np.array([self._by_back_end(self._quick, point) for point in points])
        model, found = self.model, np.full((len(points), len(self.outcomes)), np.nan)
        cells = len(model.types) * self.periods * len(model.actions) * model.states.size
        step = max(MOST_AT_ONCE // cells, 1)
        for first in range(0, len(points), step):
            tried = {j: self._solution(points[j]) for j in range(first, min(first + step, len(points)))}
            if not (solved := {j: each for j, each in tried.items() if each}):
                continue
            solutions, some = list(solved.values()), [points[j] for j in solved]
            shares = self._shares(self._totals(solutions, some))
            found[list(solved), : shares.shape[1]] = shares
            if self.wanted.welfare:
                found[list(solved), -1] = self._welfare(solutions, some)
        return found
