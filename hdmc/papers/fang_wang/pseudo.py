"""The pseudo-likelihood (27) of Fang and Wang (2015), and its extension to the utilities."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.kernels import ascent, solver
from hdmc.model.likelihood import Likelihood, Notes
from hdmc.model.markov.likelihoods import CountLikelihood
from hdmc.model.markov.model import MarkovModel
from hdmc.model.markov.type_solver import TypeSolver
from hdmc.papers.fang_wang import kernels
from hdmc.samples.base import Sample


class Pseudo(CountLikelihood):
    """(27). Free names that are not the model's stand for changes in the log odds, one for each cell."""

    def __init__(self, model: MarkovModel, free: Sequence[str], fixed: Values, basis: Floats) -> None:
        super().__init__(model, free, {**fixed, **dict.fromkeys(model.regressors, 0.0)})
        self.solvers.append(TypeSolver(model, model.types[0], self, 1, 0))
        self.restricted, self.inverse = self.solvers
        self.inverse.out.flags[solver.INVERT] = 1
        slopes, factors = np.zeros(self.inverse.form.du.shape), sum(name in model.names for name in free)
        if len(free) > factors:
            slopes[1:, :, factors:] = np.eye(len(basis)).reshape(slopes[1:, :, factors:].shape)
        self.restriction = kernels.Restriction(slopes, basis, np.zeros((basis.shape[1], 1 + len(free))))

    def take(self, sample: Sample, odds: Floats) -> Notes:
        self.inverse.form.u[:] = odds
        return self.load(sample)

    def _arguments(
        self,
    ) -> tuple[solver.Form, solver.Solution, solver.Form, solver.Solution, kernels.Restriction, Floats]:
        return (
            self.inverse.form,
            self.inverse.out,
            self.restricted.form,
            self.restricted.out,
            self.restriction,
            self.counts,
        )

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        return kernels.pseudo_likelihood(*self._arguments(), x, gradient, information)

    def run(self, search: ascent.Search, starts: Floats) -> None:
        kernels.maximise_pseudo(*self._arguments(), search, starts)

    def from_root(self, x: Floats, v: Floats) -> tuple[float, Floats, Floats]:
        """As `at`, with the root of (25) that Newton's method reaches from V."""
        self.inverse.out.v[solver.V], self.inverse.out.flags[[solver.WARM, solver.REUSE]] = v, 1
        try:
            return self.at(x)
        finally:
            self.inverse.out.flags[solver.REUSE] = 0

    def transition_noise(self, factors: int) -> tuple[Floats, Floats]:
        """After an evaluation: the noise that estimated transitions give to u, and at fixed u to the factors' score."""
        inverse, out = self.inverse, self.restricted.out
        actions, states = out.u.shape
        others = np.eye(actions * states)[states:].reshape(-1, 1, actions, states)
        others[:, :, 0] = -others.sum(axis=2)  # u_a = D_a - beta * delta * (EV_a - EV_0)
        in_u = inverse.value_slopes(-out.factors[solver.BETA] * out.factors[solver.DELTA] * others)
        weights = self.counts.sum(axis=1, keepdims=True) * out.p * out.score[..., :factors].transpose(3, 0, 1, 2)
        return self.noise_of(in_u), self.noise_of(self.restricted.choice_slopes(weights))


class WithUtilities(Likelihood):
    """(27), less half the squared distance of the utility parameters from those that the discount factors imply.

    The distance is in the first step's covariance, so that the utilities have a profile too. They come last in x.
    """

    def __init__(
        self,
        pseudo: Likelihood,
        names: Sequence[str],
        implied: Callable[[Floats], tuple[Floats, Floats]],
        covariance: Floats,
    ) -> None:
        super().__init__([*pseudo.free, *names], pseudo.fixed)
        self.pseudo, self.implied, self.precision = pseudo, implied, np.linalg.pinv(covariance)

    def load(self, sample: Sample) -> Notes:
        return self.pseudo.load(sample)

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        size = len(self.pseudo.free)
        objective, score, curvature = self.pseudo.at(x[:size].copy())
        if not math.isfinite(objective):
            return -math.inf
        implied, slopes = self.implied(x[:size])
        gap, by_x = x[size:] - implied, np.hstack((-slopes, np.eye(len(implied))))
        gradient[:], information[:] = -by_x.T @ self.precision @ gap, by_x.T @ self.precision @ by_x
        gradient[:size] += score
        information[:size, :size] += curvature
        return objective - float(gap @ self.precision @ gap) / 2
