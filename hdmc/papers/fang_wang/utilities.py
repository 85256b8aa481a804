"""The pseudo-likelihood (27) of Fang and Wang (2015), extended so that the utility parameters have profiles too."""

import math
from collections.abc import Sequence

import numpy as np

from hdmc.arrays import Floats
from hdmc.model.likelihood import Likelihood, Notes
from hdmc.papers.fang_wang.pseudo import Pseudo
from hdmc.samples.base import Sample


class WithUtilities(Likelihood):
    """(27), less half the squared distance of the utility parameters from those that the discount factors imply.

    The distance is in the first step's covariance, so that the utilities have a profile too. They come last in x.
    """

    def __init__(self, pseudo: Pseudo, names: Sequence[str], covariance: Floats) -> None:
        super().__init__([*pseudo.free, *names], pseudo.fixed)
        self.pseudo, self.precision = pseudo, np.linalg.pinv(covariance)

    def load(self, sample: Sample) -> Notes:
        return self.pseudo.load(sample)

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        size = len(self.pseudo.free)
        objective, score, curvature = self.pseudo.at(x[:size].copy())
        if not math.isfinite(objective):
            return -math.inf
        implied, slopes = self.pseudo.implied()
        gap, by_x = x[size:] - implied, np.hstack((-slopes, np.eye(len(implied))))
        gradient[:], information[:] = -by_x.T @ self.precision @ gap, by_x.T @ self.precision @ by_x
        gradient[:size] += score
        information[:size, :size] += curvature
        return objective - float(gap @ self.precision @ gap) / 2
