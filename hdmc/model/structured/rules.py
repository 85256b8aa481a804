"""How a period's value follows from the utilities and from EV: by the model step, or by first-step probabilities."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats
from hdmc.kernels import step

#: The utility of an action that is not available. Its probability is exactly 0.
UNAVAILABLE = -1e12


class Factors(NamedTuple):
    beta: float
    beta_tilde: float
    delta: float


class Valued(NamedTuple):
    """V less the mean of the shock, and its partial derivatives. They hold until the rule is next used."""

    value: Floats  # (state)
    by_u: Floats  # (action, state)
    by_ev: Floats  # (action, state)
    by_factors: tuple[Floats | None, Floats, Floats]
    by_log_p: Floats | None = None  # (action, state), in the first step's log probabilities


def choice(u: Floats, ev: Floats, weight: float) -> tuple[Floats, Floats]:
    """softmax(u + weight * ev) along the actions, and its log."""
    out = step.empty_step(*u.shape)
    step.step_once(np.ascontiguousarray(u), np.ascontiguousarray(ev), 1.0, weight, out)
    return out.action[step.P], out.action[step.LOG_P]


class Bellman:
    """The one model step."""

    #: Is V linear in EV? Then a stationary model has one solution, and one linear system gives it.
    linear = False

    def __init__(self, actions: int, states: int) -> None:
        self._out = step.empty_step(actions, states)

    def __call__(self, t: int, u: Floats, ev: Floats, factors: Factors) -> Valued:
        step.step_once(u, np.ascontiguousarray(ev), factors.beta_tilde, factors.delta, self._out)
        each, action = self._out
        by_factors = None, each[step.BY_BETA_TILDE], each[step.BY_DELTA]
        return Valued(each[step.VALUE], action[step.BY_U], action[step.BY_EV], by_factors)


class Valuation(Bellman):
    """The value of first-step log probabilities; `kernels/hotz_miller.py` derives it.

    `log_p` gives them by period, or None past the data's last period, where the model step serves.
    """

    linear = True

    def __init__(self, actions: int, states: int, log_p: Callable[[int], Floats | None], reference: int | None) -> None:
        super().__init__(actions, states)
        self.log_p, self.reference = log_p, reference

    def __call__(self, t: int, u: Floats, ev: Floats, factors: Factors) -> Valued:
        log_p, (beta, beta_tilde, delta) = self.log_p(t), factors
        if log_p is None:
            return super().__call__(t, u, ev, factors)
        ratio, future = beta_tilde / beta, log_p - u
        p, log_expected = (np.exp(log_p), log_p) if ratio == 1 else choice(u, future, ratio)
        mean = np.einsum("as,as->s", p, ev)
        if self.reference is None:
            worth = u - log_expected + delta * ev
            value = np.einsum("as,as->s", p, worth)
            by_index, weights, by_ev = p * (worth - value), p, delta * p
            by_beta_tilde, by_delta = np.zeros(len(mean)), mean
        else:
            a, gap = self.reference, (1.0 - beta_tilde) * delta
            weights = np.eye(len(u))[a][:, None]
            value = u[a] - log_expected[a] + beta_tilde * delta * ev[a] + gap * mean
            by_index, by_ev = p * (1.0 + gap * (ev - mean)) - weights, beta_tilde * delta * weights + gap * p
            by_beta_tilde, by_delta = delta * (ev[a] - mean), mean + beta_tilde * (ev[a] - mean)
        by_ratio = np.einsum("as,as->s", by_index, future) / beta
        by_factors = -ratio * by_ratio, by_beta_tilde + by_ratio, by_delta
        return Valued(value, weights + (1.0 - ratio) * by_index, by_ev, by_factors, ratio * by_index)
