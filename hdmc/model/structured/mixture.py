"""The likelihood of whole histories, for a structured model with several types."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from hdmc.arrays import Bools, Floats
from hdmc.errors import EstimationError
from hdmc.kernels import ascent
from hdmc.model.agents import share_name
from hdmc.model.likelihood import Notes
from hdmc.model.logits import log_softmax
from hdmc.model.structured.likelihoods import VisitLikelihood
from hdmc.model.structured.panels import first_cells
from hdmc.model.structured.solver import Choices
from hdmc.samples.base import Sample


class HistoryLikelihood(VisitLikelihood):
    """sum over individuals of log sum_k share_k prod_t P_k(a_t | x_t), given each individual's first state.

    Where a type is observed, the sum has that term alone.
    """

    def load(self, sample: Sample) -> Notes:
        notes, model = super().load(sample), self.model
        assert self.sample.histories
        history, cell, self.weights, kind = self.sample.histories
        shape, types = (len(self.weights), self.sample.counts.size), np.arange(len(model.types))
        self.made = sparse.csr_array((np.ones(len(cell)), (history, cell)), shape=shape)
        #: A first step's posterior (history, type). Once it is set, a point whose types do not match it is ruled out.
        self.anchor: Floats | None = None
        self.ruled_out: Floats | float = 0.0  # (history, type), as a log
        if model.types_observed:
            if kind is None:
                raise EstimationError("the types are to be observed, but the panel has no column 'type'; add it")
            self.ruled_out = np.where((kind[:, None] == types) | (kind[:, None] < 0), 0.0, -np.inf)
        logit = model.share_logit
        self.features = logit.features(first_cells(model, self.sample)[0]) if logit else np.ones((shape[0], 1))
        names = [name for each in model.types[:-1] for name in (logit.names(each) if logit else [share_name(each)])]
        self._base, self._slope = map(np.array, zip(*map(self.affine, names), strict=True))
        return notes

    def matches(self, other: Floats) -> list[int]:
        """After an evaluation: for each type, the type of another posterior that takes the same individuals."""
        from scipy.optimize import linear_sum_assignment

        shares = self.weights / self.weights.sum()
        covariance = (self.posterior.T * shares) @ (other - shares @ other)
        return linear_sum_assignment(np.nan_to_num(covariance) + 1e-12 * np.eye(len(covariance)), True)[1].tolist()

    def _moved_alone(self, search: ascent.Search, start: Floats, moving: Bools, enough: float) -> Floats:
        """Climb in some parameters, until a step gains less than `enough` for each individual."""
        x, gradient = search.vectors[ascent.TRIAL], search.vectors[ascent.SCORE]
        information, best = search.matrices[ascent.INFORMATION], search.numbers[ascent.BEST_OBJECTIVE]
        ascent.begin(search, start)
        search.numbers[ascent.BEST_OBJECTIVE], going = -np.inf, True
        while going:
            objective = self.evaluate(x, gradient, information)
            gain = objective - search.numbers[ascent.OBJECTIVE]
            gradient *= moving
            information *= moving * moving[:, None]
            going = ascent.advance(search, objective) and not 0 < gain < enough * self.weights.sum()
        search.numbers[ascent.BEST_OBJECTIVE] = best
        return search.vectors[ascent.X].copy()

    def sketch(self, search: ascent.Search, starts: Floats) -> None:
        """Far from the maximum, a logit's first steps would give one type everyone, and never recover. So from a start
        with equal shares, what the types have in common moves first, and then what is their own too."""
        model, shares, starts = self.model, abs(self._slope).sum(axis=0) > 0, starts.copy()
        own = {*model.by_type, *(kind.named(role) for kind in model.types for role in kind.own)}
        for start in starts:
            if model.share_logit and not start[shares].any():
                start[:] = self._moved_alone(search, start, ~shares & ~np.isin(self.free, list(own)), 0.02)
                start[:] = self._moved_alone(search, start, ~shares, 0.002)
        super().sketch(search, starts)

    def _combine(self, x: Floats, choices: Sequence[Choices]) -> tuple[float, Floats, Floats]:
        own = self._base + self._slope @ x
        if self.model.share_logit:
            index = self.features @ own.reshape(len(choices) - 1, -1).T
            log_shares = log_softmax(np.column_stack((index, np.zeros(len(index)))))
        else:
            log_shares = np.log(np.maximum(np.append(own, 1.0 - own.sum()), 1e-300))
        logs = np.column_stack([self.made @ each.log_p.ravel() for each in choices]) + log_shares + self.ruled_out
        top = logs.max(axis=1, keepdims=True)
        heights = top + np.log(np.exp(logs - top).sum(axis=1, keepdims=True))
        self.posterior = np.exp(logs - heights)
        if self.anchor is not None and (sources := self.matches(self.anchor)) != sorted(sources):
            return -np.inf, np.zeros(len(x)), np.zeros((len(x), len(x)))
        if self.model.share_logit:
            surprise = (self.posterior - np.exp(log_shares))[:, :-1, None] * self.features[:, None]
        else:
            ratio = np.exp(logs - heights - log_shares)
            surprise = ratio[:, :-1] - ratio[:, -1:]
        self.scores = surprise.reshape(len(logs), -1) @ self._slope
        for each, posterior in zip(choices, self.posterior.T, strict=True):
            self.scores += posterior[:, None] * (self.made @ each.score.reshape(self.made.shape[1], len(x)))
        information = self.scores.T @ (self.scores * self.weights[:, None])
        return float(self.weights @ heights[:, 0]), self.weights @ self.scores, information

    @property
    def unit_weights(self) -> Floats:
        return self.weights

    @property
    def unit_scores(self) -> Floats:
        return self.scores

    def _score_weights(self, k: int) -> Floats:
        weights = self.made.T @ (self.scores * (self.weights * self.posterior[:, k])[:, None])
        return weights.T.reshape(-1, *self.sample.counts.shape)
