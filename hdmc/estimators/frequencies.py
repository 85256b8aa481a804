"""First-step choice probabilities, and the rule for cells that a sample leaves empty."""

import numpy as np

from hdmc.arrays import Floats
from hdmc.model.likelihood import Notes
from hdmc.model.markov.likelihoods import empty_cells


def frequencies(counts: Floats, n: float) -> tuple[Floats, Notes]:
    """Shares along the action axis of (..., action, state).

    An action never chosen gets 1 / n, taken from the others in proportion; a state never visited gets equal shares.
    """
    visits = counts.sum(axis=-2, keepdims=True)
    if counts.all():
        return counts / visits, {}
    actions, empty = counts.shape[-2], counts == 0
    floor = min(1 / n, 0.5 / actions)
    shares = counts / np.maximum(visits, 1e-300) * (1 - floor * empty.sum(axis=-2, keepdims=True)) + floor * empty
    return np.where(visits > 0, shares, 1 / actions), empty_cells(counts)


def logit_information(design: Floats, p: Floats, visits: Floats) -> Floats:
    """Of a multinomial logit with `design` (state, feature) for each action but the first."""
    rest = p[1:]
    weight = visits * rest[:, None] * (np.eye(len(rest))[:, :, None] - rest)
    size = len(rest) * design.shape[1]
    return np.einsum("abs,si,sj->aibj", weight, design, design, optimize=True).reshape(size, size)


def logit(counts: Floats, design: Floats) -> tuple[Floats, Notes]:
    """The fitted probabilities (action, state) of a multinomial logit, by Newton's method."""
    index, visits = np.zeros(counts.shape), counts.sum(axis=0)
    for _ in range(50):
        p = np.exp(index - np.logaddexp.reduce(index))
        gradient = ((counts - visits * p)[1:] @ design).ravel()
        step = np.linalg.lstsq(logit_information(design, p, visits), gradient)[0].reshape(len(p) - 1, -1) @ design.T
        if abs(step).max() < 1e-11:
            return p, {}
        index[1:] += step * min(1.0, 2.0 / abs(step).max())
    return p, {"first steps that did not converge": 1}
