"""The likelihood of whole histories, for a model with several types:

    L_i = sum_k prior_k(first state of i) * product_t P_k(a_it | s_it) * product over gaps of L_k(gap)

Where a type is observed, the sum has that term alone. A move that is seen drops out if it has the same
chance for every type; otherwise P includes it, as it does any outcomes. The state after a gap never drops out:
`gaps.py` has its chance. The score is the posterior mean of the types' own scores, and the information is its outer
product. Arrays are (type, history), or (history, parameter).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from hdmc.arrays import Bools, Floats, Ints
from hdmc.errors import EstimationError
from hdmc.fitting.differences import minus_hessian
from hdmc.fitting.information import Inverse, Variances, invert
from hdmc.kernels.histories import mix_types
from hdmc.likelihood.base import DiscreteObjective
from hdmc.likelihood.first_steps import Estimate
from hdmc.likelihood.gaps import unseen_periods
from hdmc.likelihood.solving import DiscreteLikelihood, Solved, Sums
from hdmc.likelihood.unseen import Crossing, Span
from hdmc.model.agents import share_term
from hdmc.model.description import Description
from hdmc.model.grid import TYPE, Positions
from hdmc.model.likelihood import Simulator
from hdmc.model.logits import log_softmax
from hdmc.samples.base import Panel, Sample
from hdmc.samples.visits import Visits
from hdmc.simulating.redrawing import RedrawnHistories
from hdmc.solving.solver import Choices


def first_cells(model: Description, sample: Visits) -> Positions:
    """Each history's first period and state."""
    assert sample.histories
    visit = sample.histories.cell[sample.histories.firsts] // len(model.actions)
    return model.grid.cells(sample.state[visit], sample.period[visit])


class MixtureObjective(DiscreteObjective):
    is_outer_product = True
    #: A first step's posterior (history, type). A point whose types do not match it is ruled out.
    anchor: Floats | None = None

    def __init__(self, likelihood: DiscreteLikelihood, sample: Sample) -> None:
        assert isinstance(sample, Visits)
        model, logit = likelihood.model, likelihood.model.share_logit
        seen = sample.with_types() if model.types_observed and sample.with_types else sample
        super().__init__(likelihood, seen)
        self.sample = sample
        names = [name for kind in model.types[:-1] for name in (logit.names(kind) if logit else [share_term(kind)])]
        self._base, self._slope = map(np.array, zip(*map(likelihood.affine, names), strict=True))
        self.unseen = unseen_periods(model, replace(model.transitions, parts=self.parts), seen)
        self.visits = self.unseen.visits if self.unseen else seen
        self.notes |= self.unseen.notes if self.unseen else {}
        assert self.visits.histories
        history, cell, period, self.weights, kind = histories = self.visits.histories
        self.ruled_out = np.zeros((len(model.types), 1))  # as a log
        if model.types_observed:
            if kind is None:
                raise EstimationError("the types are to be observed, but the panel has no column 'type'; add it")
            self.ruled_out = np.where((kind == np.arange(len(model.types))[:, None]) | (kind < 0), 0.0, -np.inf)
        shape = len(self.weights), self.visits.counts.size
        self.made = sparse.csr_array((np.ones(len(cell)), (history, cell)), shape=shape)
        self._cells = np.searchsorted(history, np.arange(len(self.weights) + 1)), cell.astype(np.int64)
        #: The regressors of the shares, and the chance of the first state.
        self.features = logit.features(first_cells(model, self.visits)) if logit else np.ones((len(self.weights), 1))
        self.entry: Floats = np.ones((len(model.types), 1))
        if len(model.initial) > 1:  # the first state of period 1 depends on the type
            state = self.visits.state[cell[histories.firsts] // len(model.actions)]
            self.entry = np.where(period[histories.firsts] == 0, model.initial[:, state], 1.0)

    def _logit_shares(self, x: Floats, features: Floats) -> tuple[Floats, Floats]:
        """The log shares (type, row of features), and the derivatives of each type's index (type, row, parameter)."""
        types = len(self.model.types)
        index = (self._base + self._slope @ x).reshape(types - 1, -1) @ features.T
        slopes = features @ self._slope.reshape(types - 1, features.shape[1], len(x))
        return log_softmax(np.vstack((index, 0 * index[0])), axis=0), np.concatenate((slopes, 0 * slopes[:1]))

    def _prior(self, x: Floats) -> tuple[Floats, Floats]:
        """The log of what is proportional to the prior, and its derivatives (type, history or 1, parameter)."""
        if self.model.draws_types_unseen:
            return np.zeros((len(self.model.types), 1)), np.zeros((len(self.model.types), 1, len(x)))
        if self.model.share_logit:
            return self._logit_shares(x, self.features)
        base, slope = self._every_share
        shares = np.maximum(base + slope @ x, 1e-300)[:, None]
        return np.log(shares * self.entry), (slope / shares)[:, None]

    @cached_property
    def _every_share(self) -> tuple[Floats, Floats]:
        """The last type has what the others leave."""
        return np.append(self._base, 1.0 - self._base.sum()), np.vstack((self._slope, -self._slope.sum(axis=0)))

    def _entering(self, x: Floats) -> tuple[Floats, Floats]:
        """The population (type, state) of an unseen period 1, and the derivatives of its log, on one more axis."""
        model, shape = self.model, (len(self.model.types), self.model.states.size)
        entering, by_share = np.zeros(shape), np.zeros((*shape, len(x)))
        if model.draws_types_unseen and model.share_logit:
            state = np.flatnonzero(model.initial[0])
            log_shares, slopes = self._logit_shares(x, model.share_logit.features(model.grid.cells(state)))
            entering[:, state] = model.initial[0, state] * np.exp(log_shares)
            by_share[:, state] = slopes - np.einsum("ks,ksj->sj", np.exp(log_shares), slopes)
        return entering, by_share

    def _mixed(self, choices: Sequence[Choices], others: Floats) -> tuple[Floats, Floats, Floats]:
        """Each history's log-likelihood, posterior, and score through the choices. `others` has the log of all else
        that is in a type's term."""
        (*cells, size), count = choices[0].score.shape, len(self.weights)
        table = np.empty((*cells, len(choices), 1 + size))
        for k, own in enumerate(choices):
            table[:, :, k, 0], table[:, :, k, 1:] = own.log_p, own.score
        heights, posterior, scores = np.empty(count), np.empty((count, len(choices))), np.zeros((count, size))
        posterior[:], table = others.T, table.reshape(-1, len(choices), 1 + size)
        mix_types(*self._cells, table, posterior, heights, scores, np.empty(table.shape[1:]))
        return heights, posterior.T, scores

    def _combine(self, x: Floats, choices: Sequence[Choices]) -> Sums:
        log_prior, by_prior = self._prior(x)
        logs, by_gaps = self.ruled_out, None
        crossings: Sequence[Sequence[tuple[Crossing, Floats]]] = ()
        if self.unseen:
            (before, gaps), (by_before, by_gaps), crossings = self.unseen.terms(choices, *self._entering(x))
            log_prior, by_prior, logs = log_prior + before, by_prior + by_before, logs + gaps
        log_prior = log_softmax(log_prior, axis=0)
        heights, posterior, scores = self._mixed(choices, logs + log_prior)
        prior = np.exp(log_prior)
        surprise = posterior - prior
        if by_prior.shape[1] == 1:
            scores += surprise.T @ by_prior[:, 0]
        else:
            scores += np.einsum("kh,khj->hj", surprise, by_prior)
        if by_gaps is not None:
            scores += (posterior[..., None] * by_gaps).sum(axis=0)
        height, information = float(self.weights @ heights), scores.T @ (scores * self.weights[:, None])
        if self.anchor is not None and (sources := self.matches(posterior, self.anchor)) != sorted(sources):
            height = -np.inf
        return Sums(height, self.weights @ scores, information, scores, prior, posterior, crossings)

    def variances(self, x: Floats, naive: Inverse) -> Variances:
        """With random effects the Hessian takes the outer product's place where it is definite, as other programs
        have it."""
        if self.model.random_effects:
            unbounded = np.full(len(x), -np.inf), np.full(len(x), np.inf)
            hessian = minus_hessian(self, x, 1e-6 * np.maximum(abs(x), 1.0), unbounded, central=True)
            is_definite = np.isfinite(hessian).all() and not len(naive.flat) and not len(invert(hessian).flat)
            naive = invert(hessian) if is_definite else naive
        return super().variances(x, naive)

    @property
    def unit_weights(self) -> Floats:
        return self.weights

    @property
    def has_clusters(self) -> bool:
        """Histories are independent as it is, so only weights and a column of clusters call for the panel."""
        return (self.model.weighted or self.model.clusters == "column") and self.sample.has_panel

    def _redrawing(self, x: Floats) -> Simulator:
        """Each individual keeps their first state, and the periods in which they could be seen."""
        prior = self.solved(x).sums.prior
        return RedrawnHistories(self.solution(x), self.visits, prior).draw

    def _units_of(self, rows: Ints) -> tuple[Ints, Ints]:
        firsts = rows[np.diff(self.sample.rows.id[rows], prepend=-1) > 0]
        return firsts, np.arange(len(firsts))

    def _bridge_weights(self, sums: Sums, k: int, span: Span, over_chance: Floats) -> Floats:
        """(bridge, parameter): the sum of the score times the derivative of the log-likelihood in a bridge's chance."""
        share = sums.posterior[k] - sums.prior[k] if span.bridges.from_population else sums.posterior[k]
        return span.crossed.T @ (sums.scores * (self.weights * share)[:, None]) * over_chance[:, None]

    def _score_weights(self, solved: Solved, k: int, expected: bool) -> Floats:
        sums = solved.sums
        weights = self.made.T @ (sums.scores * (self.weights * sums.posterior[k])[:, None])
        if self.unseen:
            for j, (crossing, over_chance) in enumerate(sums.crossings[k]):
                by_bridge = self._bridge_weights(sums, k, self.unseen.spans[j], over_chance)
                for posterior, selection in zip(crossing.choices, self.unseen.selections[j].values(), strict=True):
                    visited = selection < len(weights)
                    weights[selection[visited]] += (posterior.T @ by_bridge)[visited]
        return weights.T.reshape(-1, *self.visits.counts.shape)

    def _add_direct_slopes(self, solved: Solved, estimate: Estimate, slopes: Floats, sampled: bool) -> None:
        if not self.unseen:
            return
        for k, own in enumerate(solved.sums.crossings):
            for span, (crossing, over_chance) in zip(self.unseen.spans, own, strict=True):
                weights = self._bridge_weights(solved.sums, k, span, over_chance)
                span.bridges.add_slopes(crossing, weights.T, estimate.by_part(slopes))

    def matches(self, posterior: Floats, other: Floats) -> list[int]:
        """For each type of a posterior (type, history): the one with its individuals in another (history, type)."""
        from scipy.optimize import linear_sum_assignment

        shares = self.weights / self.weights.sum()
        covariance = (posterior * shares) @ (other - shares @ other)
        return linear_sum_assignment(np.nan_to_num(covariance) + 1e-12 * np.eye(len(covariance)), True)[1].tolist()

    def stages(self, start: Floats) -> Sequence[tuple[Bools, float]]:
        """Far from the maximum, a logit's first steps would give one type everyone, and never recover. So from a start
        with equal shares, what the types have in common moves first, and then what is their own too."""
        model, shares, people = self.model, abs(self._slope).sum(axis=0) > 0, float(self.weights.sum())
        if not model.share_logit or start[shares].any():
            return ()
        own = {*model.utility.varying_along(TYPE), *(kind.named(role) for kind in model.types for role in kind.own)}
        return (~shares & ~np.isin(self.free, list(own)), 0.02 * people), (~shares, 0.002 * people)

    def types_by_row(self, x: Floats, rows: Panel) -> tuple[Floats, Floats]:
        assert self.visits.histories
        solved, cell = self.solved(x), self.visits.histories.cell
        logs = np.array([each.log_p.ravel()[cell] for each in solved.choices]).T.clip(-700)
        earlier, posterior = np.cumsum(logs, axis=0) - logs, solved.sums.posterior
        prior = np.log(np.maximum(solved.sums.prior, 1e-300)) + self.ruled_out + np.zeros(posterior.shape)
        return np.exp(log_softmax(prior.T[rows.id] + earlier - earlier[rows.starts][rows.id])), posterior.T[rows.id]
