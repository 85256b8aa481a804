"""The equations of Wang, Weiergraeber and Xiao (2023), for a finite horizon with a terminating action K.

phi[t, a] = log p[t, a] - log p[t, K], and Q[a] is 0 for an action that terminates. With several actions that
lead on, their equations are stacked and Q^-1 is the least-squares inverse.
"""

import numpy as np
from numpy.typing import ArrayLike

from hdmc.arrays import Floats, Values
from hdmc.discrete.model import DiscreteModel
from hdmc.errors import EstimationError


class Adoption:
    """Choice probabilities (period, action, state) with the transitions, and the paper's equations in them."""

    def __init__(self, p: Floats, q: Floats, inverse: Floats, shock_mean: float) -> None:
        self.p, self.q, self.inverse, self.shock_mean = p, q, inverse, shock_mean
        self.moving, self.k = q.sum(axis=(1, 2)) > 0, int(np.flatnonzero(~q.any(axis=(1, 2)))[-1])
        self.log_k = np.log(p[:, self.k])
        self.phi = np.log(p) - self.log_k[:, None]

    def undo(self, by_action: Floats) -> Floats:
        """Q^-1."""
        return self.inverse @ by_action.reshape(-1, *by_action.shape[2:])

    def mean_transition(self, t: int) -> Floats:
        """Q-bar."""
        return (self.p[t, :, :, None] * self.q).sum(axis=0)

    def omega(self) -> tuple[Floats, Floats]:
        """(22): the matrix that multiplies (beta * delta, delta), and the left-hand side. Here the probabilities may
        have a last axis for several samples, and the results then have it too."""
        ahead = (self.p[-2] * (self.q @ self.undo(self.phi[-1] - self.phi[-2]))).sum(axis=0)
        b = self.q @ ahead
        a = self.q @ (self.log_k[-2] - self.log_k[-1]) - b
        a, b, left = (each[self.moving].reshape(-1, *b.shape[2:]) for each in (a, b, self.phi[-2] - self.phi[-3]))
        return np.stack((a, b), axis=1), left

    def naive_sides(self, beta: Floats) -> tuple[Floats, Floats]:
        """(27) times beta * delta * Q says left = delta * right[beta]."""
        z = self.phi[-1] + (self.phi[-2] - self.phi[-1]) * self.moving[:, None] / beta[:, None, None]
        value = np.logaddexp.reduce(z, axis=1) + self.log_k[-1]
        right = beta[:, None] * (value @ self.q[self.moving].reshape(-1, value.shape[1]).T)
        return (self.phi[-3] - self.phi[-2])[self.moving].ravel(), right

    def final_utilities(self, beta: float, delta: float) -> Floats:
        """(17) and (19), less the mean of the shock: (action, state)."""
        return self.phi[-1] + self.log_k[-1] - self.shock_mean + self.undo(self.phi[-2] - self.phi[-1]) / (beta * delta)

    def three_period_utilities(self, beta: ArrayLike, delta: ArrayLike, t: int) -> Floats:
        """(43), from periods t - 1, t and t + 1, then (28) for the other actions: (..., action, state)."""
        beta, delta = (np.asarray(each, float)[..., None, None] for each in (beta, delta))
        identity, known, inverses = np.eye(self.p.shape[2]), [], []
        for s in (t, t + 1):  # (31): v[s + 1] = inverse @ (known + u_K), all as columns
            rise = self.undo(self.phi[s] - self.phi[s - 1])[:, None] / (beta * delta)
            known.append(rise + self.shock_mean - self.log_k[s][:, None])
            inverses.append(np.linalg.inv(identity - delta * (1 - beta) * self.mean_transition(s)))
        u = np.linalg.solve(inverses[1] - inverses[0], rise - inverses[1] @ known[1] + inverses[0] @ known[0])
        expected = (beta * delta)[..., None] * self.q @ (inverses[0] @ (known[0] + u))[..., None, :, :]
        return u.swapaxes(-1, -2) + self.phi[t] - expected[..., 0]

    def disagreement(self, beta: ArrayLike, delta: ArrayLike) -> Floats:
        """(33) and (46): the differences between the u_K of successive triples of periods, along the last axis."""
        each = [self.three_period_utilities(beta, delta, t)[..., self.k, :] for t in range(1, len(self.p) - 1)]
        return np.concatenate(np.diff(each, axis=0), axis=-1)


def transition_inverse(q: Floats) -> Floats:
    stacked = q.reshape(-1, q.shape[-1])
    if np.linalg.matrix_rank(stacked) < q.shape[-1]:
        raise EstimationError("Assumption 5 fails: the transitions do not have full rank")
    return np.linalg.pinv(stacked)


def adoption(model: DiscreteModel, values: Values) -> Adoption:
    q = model.transitions.dense()
    p = model.probabilities(values)[0, model.first_choice : model.periods]
    return Adoption(p, q, np.linalg.pinv(q.reshape(-1, q.shape[-1])), model.shock_mean)


def naive_residual(data: Adoption, beta: float, delta: float) -> Floats:
    left, right = data.naive_sides(np.array([beta]))
    return left - delta * right[0]
