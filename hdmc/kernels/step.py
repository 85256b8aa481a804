"""The one model step, for a batch of n states or households.

With EV_a the expected long-run value after action a,

    Z_a = u_a + beta_tilde * delta * EV_a                                  the choice expected of future selves
    V   = logsumexp(Z) + (1 - beta_tilde) * delta * sum_a softmax(Z)_a EV_a   Fang and Wang (2015), (16)
    P   = softmax(u + beta * delta * EV)                                   the choice observed, (12)

The caller adds the mean of the shock to V. `u` and `ev` have the shape (action, n).
"""

from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats
from hdmc.kernels.elementary import exp_bounded, exp_negative, log_positive, log_quick
from hdmc.kernels.jit import fused, inlined, inner, kernel
from hdmc.kernels.lanes import LaneArray, Lanes, if_greater

VALUE, BY_BETA_TILDE, BY_DELTA, _SCRATCH, LOGSUMEXP = range(5)
P, LOG_P, BY_U, BY_EV = range(4)
#: In lanes, a probability is 0 if its log is below this.
LEAST_LOG = -299.0


class Step(NamedTuple):
    """What a step gives. BY_X is the partial derivative of V in X."""

    each: Floats  # (VALUE | BY_BETA_TILDE | BY_DELTA | scratch | LOGSUMEXP, n)
    action: Floats  # (P | LOG_P | BY_U | BY_EV, action, n)

    # Python reads a step through the members below. Only kernels use the slots.

    @property
    def value(self) -> Floats:
        return self.each[VALUE]

    @property
    def choices(self) -> tuple[Floats, Floats]:
        """The probabilities, and their logs."""
        return self.action[P], self.action[LOG_P]

    @property
    def derivatives(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Of V in u, EV, beta_tilde and delta."""
        return self.action[BY_U], self.action[BY_EV], self.each[BY_BETA_TILDE], self.each[BY_DELTA]

    def narrowed(self, n: int) -> "Step":
        """The same memory, for fewer states."""
        each, action = (array.ravel()[: array[..., :n].size].reshape(*array.shape[:-1], n) for array in self)
        return Step(each, action)


def empty_step(actions: int, n: int) -> Step:
    return Step(np.zeros((5, n)), np.zeros((4, actions, n)))


@inner
def softmax(u: Floats, ev: Floats, weight: float, out: Step, total: Floats) -> None:
    """P and LOG_P of z = u + weight * ev, with logsumexp(z) in `total`."""
    actions, n = u.shape
    p, log_p = out.action[P], out.action[LOG_P]
    if actions == 2:  # one exponential is enough
        for i in range(n):
            log_p[0, i] = u[0, i] + weight * ev[0, i]
            log_p[1, i] = u[1, i] + weight * ev[1, i]
        for i in range(n):
            first, second = log_p[0, i], log_p[1, i]
            top = first if first > second else second
            odds = exp_negative(-abs(second - first))
            log_sum, likelier = log_positive(1.0 + odds), 1.0 / (1.0 + odds)
            total[i] = top + log_sum
            log_p[0, i], log_p[1, i] = first - top - log_sum, second - top - log_sum
            p[0, i] = likelier if first > second else odds * likelier
            p[1, i] = odds * likelier if first > second else likelier
        return
    mass = out.each[_SCRATCH]
    for i in range(n):
        total[i], mass[i] = -np.inf, 0.0
    for a in range(actions):
        for i in range(n):
            z = u[a, i] + weight * ev[a, i]
            log_p[a, i] = z
            total[i] = z if z > total[i] else total[i]
    for a in range(actions):
        for i in range(n):
            log_p[a, i] -= total[i]
            p[a, i] = exp_negative(log_p[a, i])
            mass[i] += p[a, i]
    for a in range(actions):
        for i in range(n):
            p[a, i] /= mass[i]
    for i in range(n):
        mass[i] = log_positive(mass[i])
        total[i] += mass[i]
    for a in range(actions):
        for i in range(n):
            log_p[a, i] -= mass[i]


@fused
def softmax_in_lanes(p: LaneArray, log_p: LaneArray) -> Lanes:
    """The same for one state, from the z in `log_p`. It gives logsumexp(z). No probability is below exp(-300)."""
    if len(p) == 2:
        first, second = log_p[0], log_p[1]
        top = if_greater(first, second, first, second)
        odds = exp_bounded((first - top) + (second - top))
        log_mass, likelier = log_quick(1.0 + odds), 1.0 / (1.0 + odds)
        p[0] = if_greater(first, second, likelier, odds * likelier)
        p[1] = if_greater(first, second, odds * likelier, likelier)
        log_p[0], log_p[1] = first - top - log_mass, second - top - log_mass
        return top + log_mass
    top, mass = -np.inf, 0.0
    for a in range(len(p)):
        top = if_greater(log_p[a], top, log_p[a], top)
    for a in range(len(p)):
        log_p[a] -= top
        p[a] = exp_bounded(log_p[a])
        mass += p[a]
    log_mass = log_quick(mass)
    for a in range(len(p)):
        p[a] /= mass
        log_p[a] -= log_mass
    return top + log_mass


@fused
def step_in_lanes(
    p: LaneArray, by_u: LaneArray, ev: LaneArray, beta_tilde: float, delta: float
) -> tuple[Lanes, Lanes, Lanes]:
    """`long_run_value` for one state, from the Z in `by_u`. It gives V and its derivatives in beta_tilde and delta."""
    best, gap, mean, spread = softmax_in_lanes(p, by_u), (1.0 - beta_tilde) * delta, 0.0, 0.0
    for a in range(len(p)):
        p[a] = if_greater(LEAST_LOG, by_u[a], 0.0, p[a])
        mean += p[a] * ev[a]
    for a in range(len(p)):
        by_u[a] = p[a] * (1.0 + gap * (ev[a] - mean))
        spread += gap * p[a] * (ev[a] - mean) * (ev[a] - mean)
    return best + gap * mean, delta * spread, mean + beta_tilde * spread


@inlined
def long_run_value(u: Floats, ev: Floats, beta_tilde: float, delta: float, out: Step) -> None:
    """V and its partial derivatives. P and LOG_P are left as the choice expected of future selves."""
    actions, n = u.shape
    value, by_beta_tilde, by_delta = out.each[VALUE], out.each[BY_BETA_TILDE], out.each[BY_DELTA]
    mean = out.each[_SCRATCH]
    p, by_u, by_ev = out.action[P], out.action[BY_U], out.action[BY_EV]
    softmax(u, ev, beta_tilde * delta, out, value)
    gap = (1.0 - beta_tilde) * delta
    for i in range(n):
        mean[i], by_beta_tilde[i] = 0.0, 0.0
    for a in range(actions):
        for i in range(n):
            mean[i] += p[a, i] * ev[a, i]
    for a in range(actions):
        for i in range(n):
            excess = ev[a, i] - mean[i]
            by_u[a, i] = p[a, i] * (1.0 + gap * excess)
            by_ev[a, i] = beta_tilde * delta * by_u[a, i] + gap * p[a, i]
            by_beta_tilde[i] += gap * p[a, i] * excess * excess
    for i in range(n):
        value[i] += gap * mean[i]
        by_delta[i] = mean[i] + beta_tilde * by_beta_tilde[i]
        by_beta_tilde[i] *= delta


@inlined
def observed_choice(u: Floats, ev: Floats, beta: float, beta_tilde: float, delta: float, out: Step) -> None:
    """After `long_run_value`, turn P and LOG_P into the choice that is observed."""
    if beta != beta_tilde:
        softmax(u, ev, beta * delta, out, out.each[LOGSUMEXP])


@kernel
def step_once(u: Floats, ev: Floats, beta_tilde: float, delta: float, out: Step) -> None:
    """`long_run_value`, for callers in Python."""
    long_run_value(u, ev, beta_tilde, delta, out)


@kernel
def value_alone(u: Floats, ev: Floats, beta_tilde: float, delta: float, value: Floats, sums: Floats) -> None:
    """The V of `long_run_value`, for a solve that needs no derivatives. `sums` (2, n) is working space."""
    (actions, n), weight, gap = u.shape, beta_tilde * delta, (1.0 - beta_tilde) * delta
    mass, expected = sums[0], sums[1]
    for i in range(n):
        value[i], mass[i], expected[i] = -np.inf, 0.0, 0.0
    for a in range(actions):
        for i in range(n):
            z = u[a, i] + weight * ev[a, i]
            value[i] = z if z > value[i] else value[i]
    for a in range(actions):
        for i in range(n):
            odds = exp_negative(u[a, i] + weight * ev[a, i] - value[i])
            mass[i] += odds
            expected[i] += odds * ev[a, i]
    for i in range(n):
        value[i] += log_positive(mass[i]) + gap * expected[i] / mass[i]
