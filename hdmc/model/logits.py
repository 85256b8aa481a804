"""The conditional logit that first steps use, for transitions, choice probabilities and the shares of types."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hdmc.arrays import Floats


def log_softmax(index: Floats, axis: int = -1) -> Floats:
    """NumPy reduces slowly along a short last axis, so that one is put first."""
    rows = np.ascontiguousarray(index.swapaxes(axis, 0))
    shifted = rows - rows.max(axis=0)
    return (shifted - np.log(np.exp(shifted).sum(axis=0))).swapaxes(0, axis)


def by_outcome(features: Floats, outcomes: int) -> Floats:
    """(row, outcome, regressor) from (row, feature), with coefficients of its own for each outcome but the first."""
    return np.einsum("oa,rf->roaf", np.eye(outcomes)[:, 1:], features).reshape(len(features), outcomes, -1)


@dataclass
class Logit:
    """P(outcome | row) is proportional to exp(regressors @ coefficients + offset)."""

    regressors: Floats  # (row, outcome, regressor)
    counts: Floats  # (row, outcome)
    offset: Floats | float = 0.0

    @staticmethod
    def inverse(information: Floats) -> Floats:
        """Regressors that repeat others get no weight."""
        scale = np.where(information.diagonal() > 0, information.diagonal(), np.inf) ** -0.5
        return np.linalg.pinv(information * scale * scale[:, None], 1e-11, hermitian=True) * scale * scale[:, None]

    @cached_property
    def _visits(self) -> Floats:
        return self.counts @ np.ones((self.counts.shape[1], 1))

    def log_p(self, coefficients: Floats) -> Floats:
        flat = self.regressors.reshape(-1, self.regressors.shape[2])
        return log_softmax((flat @ coefficients).reshape(self.counts.shape) + self.offset)

    def scores(self, p: Floats) -> Floats:
        """(row, outcome, regressor): the derivatives of log P."""
        return self.regressors - np.einsum("ro,roj->rj", p, self.regressors)[:, None]

    def information(self, p: Floats) -> Floats:
        visits = self._visits
        if p.shape[1] == 2:
            root: Floats = (self.regressors[:, 1] - self.regressors[:, 0]) * np.sqrt(visits * p[:, :1] * p[:, 1:])
        else:
            root = (self.scores(p) * np.sqrt(visits * p)[..., None]).reshape(p.size, -1)
        return root.T @ root

    def fit(self, start: Floats | None = None, steps: int = 60) -> tuple[Floats, bool]:
        """By Newton's method, and whether it converged. It does not where a regressor separates the outcomes."""
        coefficients: Floats = np.zeros(self.regressors.shape[2]) if start is None else start
        flat: Floats = self.regressors.reshape(self.counts.size, -1)
        log_p = self.log_p(coefficients)
        for _ in range(steps):
            p, height = np.exp(log_p), np.vdot(self.counts, log_p)
            gradient = (self.counts - self._visits * p).ravel() @ flat
            step = self.inverse(self.information(p)) @ gradient
            for _ in range(30):
                log_p = self.log_p(coefficients + step)
                if np.vdot(self.counts, log_p) >= height - 1e-12 * abs(height):
                    break
                step = step / 2
            coefficients = coefficients + step
            if gradient @ step < 1e-13 * self.counts.sum():
                return coefficients, bool(abs(flat @ step).max() < 0.1)
        return coefficients, False
