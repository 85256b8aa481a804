"""Fang and Wang's (2015) pseudo-likelihood (27) on the structured solver, as their application needs it."""

from collections.abc import Sequence

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.kernels import ascent
from hdmc.model.grid import ACTION
from hdmc.model.likelihood import Likelihood, Notes
from hdmc.model.structured.likelihoods import ChoiceStep
from hdmc.model.structured.model import StructuredModel
from hdmc.model.structured.rules import Bellman, Factors, Valued
from hdmc.model.structured.solver import Solver
from hdmc.samples.base import Sample


class Inversion(Bellman):
    """The model step at the utilities that give log odds D, by (21): u_a = D_a - beta * delta * (EV_a - EV_0)."""

    def __init__(self, odds: Floats) -> None:
        super().__init__(*odds.shape)
        self.odds = odds

    def __call__(self, t: int, u: Floats, ev: Floats, factors: Factors) -> Valued:
        (beta, _, delta), gain = factors, ev - ev[0]
        valued = super().__call__(t, self.odds - beta * delta * gain, ev, factors)
        by_odds = valued.by_u.copy()
        by_odds[0] -= by_odds.sum(axis=0)
        by_weight = -np.einsum("as,as->s", valued.by_u, gain)
        by_factors = delta * by_weight, valued.by_factors[1], valued.by_factors[2] + beta * by_weight
        return Valued(valued.value, valued.by_u, valued.by_ev - beta * delta * by_odds, by_factors, by_odds)


class LargePseudo(Likelihood):
    """x is the discount factors. The likelihood is the model's, at the utility parameters that they imply."""

    def __init__(self, model: StructuredModel, free: Sequence[str], fixed: Values) -> None:
        super().__init__(free, {**fixed, **dict.fromkeys(model.regressors, 0.0)})
        self.model, self.full = model, model.likelihood([*free, *model.regressors], fixed)
        self.inverse: Solver | None = None

    def load(self, sample: Sample) -> Notes:
        return self.full.load(sample)

    def take(self, step: ChoiceStep) -> None:
        """After `load`."""
        model, log_p = self.model, step.log_p(0, 0)
        assert log_p is not None
        self.step, self.inverse = step, Solver(self.full.current, 0, self)
        natural, axes = self.inverse.natural, (ACTION, *self.inverse.axes)
        self.odds, offered = (log_p - log_p[0])[:, natural], model.offered(0)[:, natural].ravel()
        self.inverse.rule = Inversion(self.odds)
        self.inverse.visit(np.zeros(1, int), np.zeros(1, int))
        regressors = np.column_stack(
            [model.grid.spread(field, axes, {}) * offered for field in model.regressors.values()]
        )
        self.projection = np.linalg.pinv(regressors) * offered  # (parameter, action and state)

    def implied(self, factors: Floats) -> tuple[Floats, Floats]:
        """After an evaluation at these factors: the utility parameters, and their derivatives in the factors."""
        return self._utilities, self._slopes

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        inverse = self.inverse
        assert inverse
        with np.errstate(all="ignore"):
            found = next(inverse.periods(x, 0, True), None)
        if found is None:
            return -np.inf
        gain, weight = found[2] - found[2][:1], inverse.factors.beta * inverse.factors.delta
        slopes = -weight * gain[:, 1:] - gain[:, :1] * inverse.weight_slopes[:, None]
        self._utilities = self.projection @ (self.odds - weight * gain[:, 0]).ravel()
        self._slopes = self.projection @ slopes.transpose(0, 2, 1).reshape(self.odds.size, len(x))
        objective, score, curvature = self.full.at(np.append(x, self._utilities))
        chain = np.vstack((np.eye(len(x)), self._slopes))
        gradient[:], information[:] = score @ chain, chain.T @ curvature @ chain
        return objective

    def sketch(self, search: ascent.Search, starts: Floats) -> None:
        assert self.inverse
        with self.full.reusing(self.inverse):
            super().fisher_scoring(search, starts)

    def fisher_scoring(self, search: ascent.Search, starts: Floats) -> None:
        self.search_chosen_equilibrium(search, starts)

    def noise(self, x: Floats) -> tuple[Floats, Floats]:
        """With the same sources: that in the score, and that in the utility parameters at fixed factors."""
        inverse, full = self.inverse, self.full
        assert inverse
        self.at(x)
        point, weight = np.append(x, self._utilities), inverse.factors.beta * inverse.factors.delta
        by_odds = self.projection.reshape(-1, *inverse.shape).copy()
        by_odds[:, 0] -= by_odds.sum(axis=1)
        utilities = full.influence_through(
            x, [(inverse, lambda t: -weight * by_odds.swapaxes(0, 1))], self.step, len(by_odds)
        )
        utilities[:, : len(full.unit_weights)] += self.step.influence(iter([(0, 0, by_odds[..., inverse.internal])]))
        score = full.influence_on_score(point) - full.at(point)[2][:, len(x) :] @ utilities
        both = full.noise_of(np.vstack((np.vstack((np.eye(len(x)), self._slopes)).T @ score, utilities)))
        return both[: len(x)], both[len(x) :]
