"""The covariance of a likelihood's maximum. With I the information, H minus the Hessian and N the score's noise:

    information    I^-1, plus what a first step adds (Murphy and Topel 1985)
    sandwich       H^-1 N N' H^-1, where N has the scores' sums over each cluster, first steps included
    opg            as `information`, with the outer product of the scores for I

A likelihood ratio is divided by the ratio of the true variance to the one that the curvature implies. So the same
variance stands behind a fit's errors, its sets and its tests.
"""

from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats
from hdmc.inference.information import Inverse, invert, variance_ratio
from hdmc.likelihood.base import DiscreteLikelihood
from hdmc.model.likelihood import Likelihood
from hdmc.search.space import Space

#: The kinds of standard error that let an individual's choices be correlated in any way.
CLUSTERED = ("sandwich", "bootstrap")


class Variances(NamedTuple):
    naive: Inverse  # as the likelihood's curvature implies
    true: Inverse

    def inflation(self, gradients: Floats, least: float = 0.0) -> float:
        """What divides the likelihood ratio of restrictions with these gradients (restriction, parameter)."""
        if self.true is self.naive:
            return 1.0
        return max(variance_ratio(self.true.covariance, self.naive.covariance, gradients), least)


def _around(bread: Inverse, noise: Floats) -> Inverse:
    return bread.with_noise(noise, np.zeros_like(bread.covariance))


def from_information(likelihood: Likelihood, x: Floats, naive: Inverse) -> Variances:
    """`naive` is the inverse of the information at x."""
    if (noise := likelihood.score_noise(x)) is not None:
        return Variances(naive, _around(naive, noise))
    noise = likelihood.first_step_noise(x)
    return Variances(naive, naive.with_noise(noise) if noise.size else naive)


def sandwich(likelihood: Likelihood, space: Space, x: Floats, naive: Inverse) -> Variances:
    bread = invert(likelihood.curvature(x, space.lower, space.upper))
    if len(naive.flat):  # there the scores are 0, whatever the curvature
        bread = bread._replace(flat=naive.flat, identified=bread.identified & naive.identified)
    if (noise := likelihood.score_noise(x)) is not None:
        return Variances(bread, _around(bread, noise))
    covariance = bread.covariance @ likelihood.outer_product(x, True) @ bread.covariance
    return Variances(bread, bread.with_noise(likelihood.first_step_noise(x), covariance))


def from_outer_product(likelihood: Likelihood, x: Floats) -> Inverse:
    bread = invert(likelihood.outer_product(x, False))
    if (noise := likelihood.score_noise(x)) is not None:
        return _around(bread, noise)
    return bread.with_noise(likelihood.first_step_noise(x, True))


def from_joint_outer_product(likelihood: Likelihood, x: Floats) -> Inverse:
    """Stated transitions too are taken as estimated from this sample, as in Rust (1987)."""
    assert isinstance(likelihood, DiscreteLikelihood)
    bread, transitions = invert(likelihood.outer_product(x, False)), likelihood.as_if_estimated()
    if likelihood.has_clusters or likelihood.choice_step:
        influence = likelihood.influence_on_score(x, transitions)
        return _around(bread, likelihood.noise_of(influence, transitions, likelihood.choice_step))
    return bread.with_noise(likelihood.transition_noise(x, transitions, sampled=True)) if transitions else bread
