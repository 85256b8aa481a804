"""How a period's long-run value V follows from the utilities u and the expected values EV, both (action, state).

V is the value as an earlier self sees it, who discounts the future by delta alone. That self expects this one to choose
with the bias beta_tilde, that is by Z = u + beta_tilde * delta * EV. What this self would maximise, logsumexp(Z), then
lacks the share 1 - beta_tilde of the future, which is added back at the expected choice (Fang and Wang 2015, (16)):

    V = logsumexp(Z) + (1 - beta_tilde) * delta * sum_a softmax(Z)_a * EV_a

That is the Bellman step. Two other rules serve the estimators that start from observed choice probabilities.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints, Values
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
    by_names: Mapping[str, Floats] = {}  # (state), in the parameters that act through the shocks


def log_probabilities(p: Floats) -> Floats:
    return np.log(p, out=np.full(p.shape, UNAVAILABLE), where=p > 0)


def choice(u: Floats, ev: Floats, weight: float) -> tuple[Floats, Floats]:
    """softmax(u + weight * ev) along the actions, and its log."""
    out = step.empty_step(*u.shape)
    step.step_once(np.ascontiguousarray(u), np.ascontiguousarray(ev), 1.0, weight, out)
    return out.choices


class Bellman:
    #: Is V linear in EV? Then a stationary model has one solution, and one linear system gives it.
    linear = False

    #: Where V jumps as EV moves: the largest share of the population whose choice switches at once.
    grain = 0.0

    def __init__(self, actions: int, states: int) -> None:
        self._out = step.empty_step(actions, states)

    def take(self, values: Values, wanted: Collection[str], derivatives: bool) -> None:
        """A rule that has parameters of its own gets their values here, and the names of those that are free."""

    def __call__(self, t: int, u: Floats, ev: Floats, factors: Factors) -> Valued:
        out = self._out if u.shape[1] == len(self._out.value) else self._out.narrowed(u.shape[1])
        step.step_once(u, np.ascontiguousarray(ev), factors.beta_tilde, factors.delta, out)
        by_u, by_ev, by_beta_tilde, by_delta = out.derivatives
        return Valued(out.value, by_u, by_ev, (None, by_beta_tilde, by_delta))

    def among(self, states: Ints, t: int, u: Floats, ev: Floats, factors: Factors) -> Valued:
        """At some of the states, by the model's numbers."""
        return self(t, u, ev, factors)

    def value_among(self, states: Ints, t: int, u: Floats, ev: Floats, factors: Factors) -> Floats:
        """The same without derivatives."""
        work = np.empty((3, len(states)))
        step.value_alone(u, ev, factors.beta_tilde, factors.delta, work[0], work[1:])
        return work[0]


class PolicyValue(Bellman):
    """The value of given log probabilities l (Hotz and Miller 1993), for any kind of agent.

    l is u + beta * delta * EV up to a constant, so the choice expected of a future self needs no EV:
    Pt = softmax(u + (beta_tilde / beta) (l - u)). With weights w that are Pt, or all on a `reference` action,

        V = sum_a w_a (u_a - log Pt_a + beta_tilde * delta * EV_a) + (1 - beta_tilde) * delta * sum_a Pt_a EV_a

    `log_p` has l by period, or None past the data's last period, where the Bellman step serves.
    """

    linear = True

    def __init__(self, actions: int, states: int, log_p: Sequence[Floats | None], reference: int | None) -> None:
        super().__init__(actions, states)
        self.log_p, self.reference = log_p, reference

    def __call__(self, t: int, u: Floats, ev: Floats, factors: Factors) -> Valued:
        log_p, (beta, beta_tilde, delta) = self.log_p[t], factors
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


def by_log_odds(by_u: Floats) -> Floats:
    """Derivatives (..., action, state) in log odds against action 0, as derivatives in the log probabilities."""
    found = by_u.copy()
    found[..., 0, :] -= by_u.sum(axis=-2)
    return found


class Inversion(Bellman):
    """The Bellman step at the utilities that give log odds D against action 0, whose own utility is 0:

    u_a = D_a - beta * delta * (EV_a - EV_0)                                            Fang and Wang (2015), (21)
    """

    def __init__(self, odds: Floats) -> None:
        super().__init__(*odds.shape)
        self.odds = odds

    def __call__(self, t: int, u: Floats, ev: Floats, factors: Factors) -> Valued:
        (beta, _, delta), gain = factors, ev - ev[0]
        valued = super().__call__(t, self.odds - beta * delta * gain, ev, factors)
        by_log_p, by_weight = by_log_odds(valued.by_u), -np.einsum("as,as->s", valued.by_u, gain)
        by_factors = delta * by_weight, valued.by_factors[1], valued.by_factors[2] + beta * by_weight
        return Valued(valued.value, valued.by_u, valued.by_ev - beta * delta * by_log_p, by_factors, by_log_p)
