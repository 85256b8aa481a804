"""The likelihood of whole histories, for a model with several types:

    L_i = sum_k prior_k(first state of i) * product_t P_k(a_it | s_it) * product over gaps of L_k(gap)

Where a type is observed, the sum has that term alone. A move that is seen drops out if it has the same
chance for every type; otherwise P includes it, as it does any outcomes. The state after a gap never drops out:
`unseen.py` has its chance. The score is the posterior mean of the types' own scores, and the information is its outer
product. Arrays are (type, history), or (history, parameter).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from hdmc.arrays import Floats, Ints, Values
from hdmc.errors import EstimationError
from hdmc.kernels import ascent
from hdmc.likelihood.base import DiscreteLikelihood
from hdmc.likelihood.first_steps import Estimate
from hdmc.likelihood.unseen import POPULATION, Crossing, Span, spans_of
from hdmc.model.agents import share_name
from hdmc.model.description import Description
from hdmc.model.grid import TYPE, Positions
from hdmc.model.likelihood import Notes
from hdmc.model.logits import log_softmax
from hdmc.samples.base import Sample
from hdmc.samples.visits import Visits
from hdmc.simulating.redrawing import RedrawnHistories
from hdmc.solving.solver import Choices

IMPOSSIBLE_GAPS = "gaps that no choices can bridge under the transitions, and so say nothing of the type"


def first_cells(model: Description, sample: Visits) -> Positions:
    """Each history's first period and state."""
    assert sample.histories
    visit = sample.histories.cell[sample.histories.firsts] // len(model.actions)
    return model.grid.cells(sample.state[visit], sample.period[visit])


def draws_types_unseen(model: Description) -> bool:
    """Are the shares a logit in the state of period 1, which the panel does not show?"""
    return bool(model.share_logit and model.share_logit.from_period_one and model.first_observed)


class MixtureLikelihood(DiscreteLikelihood):
    def __init__(self, model: Description, free: Sequence[str], fixed: Values) -> None:
        super().__init__(model, free, fixed)
        logit, self.late = model.share_logit, draws_types_unseen(model)
        names = [name for kind in model.types[:-1] for name in (logit.names(kind) if logit else [share_name(kind)])]
        self._base, self._slope = map(np.array, zip(*map(self.affine, names), strict=True))
        if self.late:
            self.first_period = 0

    def load(self, sample: Sample) -> Notes:
        assert isinstance(sample, Visits)
        model = self.model
        notes = super().load(sample.with_types() if model.types_observed and sample.with_types else sample)
        assert self.visits.histories
        _, _, _, self.weights, kind = self.visits.histories
        #: A first step's posterior (history, type). Once it is set, a point whose types do not match it is ruled out.
        self.anchor: Floats | None = None
        self.ruled_out = np.zeros((len(model.types), 1))  # as a log
        if model.types_observed:
            if kind is None:
                raise EstimationError("the types are to be observed, but the panel has no column 'type'; add it")
            self.ruled_out = np.where((kind == np.arange(len(model.types))[:, None]) | (kind < 0), 0.0, -np.inf)
        self.spans = self._unseen_spans()
        if self.spans:
            notes |= self._visit_unseen_states()
        history, cell, period, _, _ = histories = self.visits.histories
        self.made = sparse.csr_array(
            (np.ones(len(cell)), (history, cell)), shape=(len(self.weights), self.visits.counts.size)
        )
        self.features: Floats = np.ones((len(self.weights), 1))  # of the shares
        self.entry: Floats = np.ones((len(model.types), 1))  # the chance of the first state
        if model.share_logit:
            self.features = model.share_logit.features(first_cells(model, self.visits))
        if len(model.initial) > 1:  # the first state of period 1 depends on the type
            state = self.visits.state[cell[histories.firsts] // len(model.actions)]
            self.entry = np.where(period[histories.firsts] == 0, model.initial[:, state], 1.0)
        return notes

    def _unseen_spans(self) -> list[Span]:
        model, visits = self.model, self.visits
        assert visits.histories
        history, cell, period, _, kind = visits.histories
        visit, action = np.divmod(cell, len(model.actions))
        state = visits.state[visit]
        after = 1 + np.flatnonzero((np.diff(history) == 0) & (np.diff(period) > 1))
        if model.types_observed and kind is not None:
            after = after[kind[history[after]] < 0]
        start, origin = period[after - 1] + 1, action[after - 1] * model.states.size + state[after - 1]
        if self.late:
            firsts = visits.histories.firsts
            after, start = np.append(after, firsts), np.append(start, np.zeros(len(firsts), int))
            origin = np.append(origin, np.full(len(firsts), POPULATION))
        if not len(after):
            return []
        if model.informative_parts:
            raise EstimationError(
                "with hidden types, periods that are not seen can be summed over only if the true transitions have no "
                "parameter or type in them; keep each individual's longest run of consecutive periods, and if the "
                "panel starts late give the estimator 'shares'"
            )
        transitions, ends = replace(model.transitions, parts=self.parts), np.column_stack((origin, state[after]))
        return spans_of(model, transitions, len(self.weights), history[after], start, period[after] - start, ends)

    def _visit_unseen_states(self) -> Notes:
        """Add visits with no counts where an individual may have been, so that the solvers give choices there."""
        model, visits, (_, actions, states) = self.model, self.visits, self.visits.shape
        assert visits.histories
        seen = visits.period * states + visits.state
        passed = [
            {t: (t if model.horizon else 0) * states + state for t, state in span.bridges.reachable(model.initial[0])}
            for span in self.spans
        ]
        unseen = [each for by_period in passed for each in by_period.values()]
        if visits.details:  # those visits hold one action each, so the others come after them
            keys, first = np.unique(np.concatenate(unseen)), len(seen)
            every, place, details = np.append(seen, keys), np.arange(first), visits.details.padded(len(keys))
        else:
            every = keys = np.unique(np.concatenate([seen, *unseen]))
            first, place, details = 0, np.searchsorted(keys, seen), None
        counts, (visit, action) = np.zeros((len(every), actions)), np.divmod(visits.histories.cell, actions)
        counts[place], histories = visits.counts, visits.histories._replace(cell=place[visit] * actions + action)
        period, state = np.divmod(every, states)
        self._visits = replace(visits, period=period, state=state, counts=counts, histories=histories, details=details)

        def selection(own: Ints) -> Ints:
            found = np.full((actions, states), counts.size)
            found[:, own % states] = (first + np.searchsorted(keys, own)) * actions + np.arange(actions)[:, None]
            return found.ravel()

        #: By span and unseen period: for each (action, state), its cell among the visits', or one past the last.
        self.selections = [{t: selection(own) for t, own in by_period.items()} for by_period in passed]
        blocks = [
            [crossed * (bridges.from_population == before) for bridges, crossed in self.spans]
            for before in (True, False)
        ]
        self._crossed = sparse.block_array(blocks, format="csr")  # (before the first row or in a gap, history; bridge)
        self._crossed.eliminate_zeros()
        every_choice = np.append(np.ones(counts.size) / actions, 0.0)
        self.possible = [self._cross(j, every_choice, model.initial[0]).chance > 0 for j in range(len(self.spans))]
        lost = sum(self.weights @ (span.crossed @ ~own) for span, own in zip(self.spans, self.possible, strict=True))
        return {IMPOSSIBLE_GAPS: round(lost)} if lost else {}

    def _cross(self, j: int, p: Floats, entering: Floats) -> Crossing:
        """`p` has the visits' cells, and then a 0."""
        return self.spans[j].bridges.cross({t: p[each] for t, each in self.selections[j].items()}, entering)

    def _logit_shares(self, x: Floats, features: Floats) -> tuple[Floats, Floats]:
        """The log shares (type, row of features), and the derivatives of each type's index (type, row, parameter)."""
        types = len(self.model.types)
        index = (self._base + self._slope @ x).reshape(types - 1, -1) @ features.T
        slopes = features @ self._slope.reshape(types - 1, features.shape[1], len(x))
        return log_softmax(np.vstack((index, 0 * index[0])), axis=0), np.concatenate((slopes, 0 * slopes[:1]))

    def _prior(self, x: Floats) -> tuple[Floats, Floats]:
        """The log of what is proportional to the prior, and its derivatives (type, history or 1, parameter)."""
        if self.late:
            return np.zeros((len(self.solvers), 1)), np.zeros((len(self.solvers), 1, len(x)))
        if self.model.share_logit:
            return self._logit_shares(x, self.features)
        own = self._base + self._slope @ x
        shares = np.maximum(np.append(own, 1.0 - own.sum()), 1e-300)[:, None]
        return np.log(shares * self.entry), (np.vstack((self._slope, -self._slope.sum(axis=0))) / shares)[:, None]

    def _unseen_terms(self, x: Floats, choices: Sequence[Choices]) -> tuple[Floats, Floats]:
        """(before the first row or in gaps, type, history): log chances; and their derivatives, on one more axis."""
        model, types = self.model, len(choices)
        logs, scores = np.zeros((2, types, len(self.weights))), np.zeros((2, types, len(self.weights), len(x)))
        entering, by_share = np.zeros((types, model.states.size)), np.zeros((types, model.states.size, len(x)))
        if self.late and model.share_logit:
            state = np.flatnonzero(model.initial[0])
            log_shares, slopes = self._logit_shares(x, model.share_logit.features(model.grid.cells(state)))
            entering[:, state] = model.initial[0, state] * np.exp(log_shares)
            by_share[:, state] = slopes - np.einsum("ks,ksj->sj", np.exp(log_shares), slopes)
        self.crossings: list[list[tuple[Crossing, Floats]]] = [[] for _ in choices]  # each with 1 / its chance
        for k, (p, _, score) in enumerate(choices):
            chances, slopes = np.append(p, 0.0), np.vstack((score.reshape(p.size, len(x)), np.zeros(len(x))))
            by_bridge = []  # the log chance, and then its derivatives
            for j, (bridges, _) in enumerate(self.spans):
                crossing = self._cross(j, chances, entering[k])
                chance = np.where(self.possible[j], np.maximum(crossing.chance, 1e-300), 1.0)
                pairs = zip(crossing.choices, self.selections[j].values(), strict=True)
                own = sum(posterior @ slopes[selection] for posterior, selection in pairs)
                if bridges.from_population:
                    own += crossing.choices[0] @ (bridges.to_state @ by_share[k])
                by_bridge.append(np.column_stack((np.log(chance), own / chance[:, None])))
                self.crossings[k].append((crossing, 1 / chance))
            sums = (self._crossed @ np.vstack(by_bridge)).reshape(2, len(self.weights), -1)
            logs[:, k], scores[:, k] = sums[..., 0], sums[..., 1:]
        return logs, scores

    def _combine(self, x: Floats, choices: Sequence[Choices]) -> tuple[float, Floats, Floats]:
        log_prior, by_prior = self._prior(x)
        logs = np.array([self.made @ each.log_p.ravel() for each in choices]) + self.ruled_out
        own = [self.made @ each.score.reshape(each.p.size, len(x)) for each in choices]
        if self.spans:
            (before, gaps), (by_before, by_gaps) = self._unseen_terms(x, choices)
            log_prior, by_prior, logs, own = log_prior + before, by_prior + by_before, logs + gaps, list(own + by_gaps)
        log_prior = log_softmax(log_prior, axis=0)
        logs += log_prior
        top = logs.max(axis=0)
        density = np.exp(logs - top)
        total = density.sum(axis=0)
        self.prior, self.posterior = np.exp(log_prior), density / total
        if self.anchor is not None and (sources := self.matches(self.anchor)) != sorted(sources):
            return -np.inf, np.zeros(len(x)), np.zeros((len(x), len(x)))
        surprise = self.posterior - self.prior
        self.scores = (
            surprise.T @ by_prior[:, 0] if by_prior.shape[1] == 1 else np.einsum("kh,khj->hj", surprise, by_prior)
        )
        for posterior, score in zip(self.posterior, own, strict=True):
            self.scores += posterior[:, None] * score
        information = self.scores.T @ (self.scores * self.weights[:, None])
        return float(self.weights @ (top + np.log(total))), self.weights @ self.scores, information

    @property
    def unit_weights(self) -> Floats:
        return self.weights

    @property
    def unit_scores(self) -> Floats:
        return self.scores

    @property
    def has_clusters(self) -> bool:
        """Histories are independent as it is, so only weights and a column of clusters call for the panel."""
        return (self.model.weighted or self.model.clusters == "column") and self.sample.has_panel

    def simulator(self, x: Floats) -> Callable[[np.random.Generator], Sample]:
        """Each individual keeps their first state, and the periods in which they could be seen."""
        self.solve(x)
        return RedrawnHistories(self.solution(x), self.visits, self.prior).draw

    def _units_of(self, rows: Ints) -> tuple[Ints, Ints]:
        firsts = rows[np.diff(self.sample.rows.id[rows], prepend=-1) > 0]
        return firsts, np.arange(len(firsts))

    def _bridge_weights(self, k: int, j: int) -> Floats:
        """(bridge, parameter): the sum of the score times the derivative of the log-likelihood in a bridge's chance."""
        bridges, crossed = self.spans[j]
        share = self.posterior[k] - self.prior[k] if bridges.from_population else self.posterior[k]
        return crossed.T @ (self.scores * (self.weights * share)[:, None]) * self.crossings[k][j][1][:, None]

    def _score_weights(self, k: int, expected: bool) -> Floats:
        weights = self.made.T @ (self.scores * (self.weights * self.posterior[k])[:, None])
        for j in range(len(self.spans)):
            by_bridge, (crossing, _) = self._bridge_weights(k, j), self.crossings[k][j]
            for posterior, selection in zip(crossing.choices, self.selections[j].values(), strict=True):
                visited = selection < len(weights)
                weights[selection[visited]] += (posterior.T @ by_bridge)[visited]
        return weights.T.reshape(-1, *self.visits.counts.shape)

    def _add_direct_slopes(self, estimate: Estimate, slopes: Floats, sampled: bool) -> None:
        for k, j in np.ndindex(len(self.solvers), len(self.spans)):
            self.spans[j].bridges.add_slopes(
                self.crossings[k][j][0], self._bridge_weights(k, j).T, estimate.by_part(slopes)
            )

    def matches(self, other: Floats) -> list[int]:
        """After an evaluation: for each type, the one with its individuals in another posterior (history, type)."""
        from scipy.optimize import linear_sum_assignment

        shares = self.weights / self.weights.sum()
        covariance = (self.posterior * shares) @ (other - shares @ other)
        return linear_sum_assignment(np.nan_to_num(covariance) + 1e-12 * np.eye(len(covariance)), True)[1].tolist()

    def warm_search(self, search: ascent.Search, starts: Floats) -> None:
        """Far from the maximum, a logit's first steps would give one type everyone, and never recover. So from a start
        with equal shares, what the types have in common moves first, and then what is their own too."""
        model, shares, starts = self.model, abs(self._slope).sum(axis=0) > 0, starts.copy()
        own = {*model.utility.varying_along(TYPE), *(kind.named(role) for kind in model.types for role in kind.own)}
        people = float(self.weights.sum())
        for start in starts:
            if model.share_logit and not start[shares].any():
                start[:] = self.moved_alone(search, start, ~shares & ~np.isin(self.free, list(own)), 0.02 * people)
                start[:] = self.moved_alone(search, start, ~shares, 0.002 * people)
        super().warm_search(search, starts)
