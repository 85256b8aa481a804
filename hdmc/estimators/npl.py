"""Nested pseudo-likelihood (Aguirregabiria and Mira 2002), as An, Hu and Xiao (2018) use it in Section 6.1."""

import numpy as np
from pydantic import Field

from hdmc.arrays import Floats
from hdmc.estimators.base import Fitter, register_estimator
from hdmc.estimators.frequencies import frequencies
from hdmc.estimators.likelihood_fitter import LikelihoodFitter
from hdmc.estimators.testing import Testing
from hdmc.kernels import ascent, stationary
from hdmc.model.base import Model
from hdmc.model.markov.likelihoods import CountLikelihood
from hdmc.samples.base import Counts
from hdmc.search.space import Summit
from hdmc.settings import Whole


class _NplFitter(LikelihoodFitter):
    """At the fixed point the pseudo-likelihood and its score are the likelihood's, so the errors are the same too."""

    def search(self) -> Summit:
        sample = self.sample
        assert isinstance(sample, Counts) and isinstance(self.likelihood, CountLikelihood)
        assert isinstance(self.options, Npl)
        p, only, rounds = frequencies(sample.choices[0], sample.n)[0], self.likelihood.solvers[0], self.options.rounds
        first = np.array([p, np.log(p)])

        def fisher_scoring(search: ascent.Search, starts: Floats) -> None:
            stationary.nested_pseudo_likelihood(
                only.form, sample.choices, first, first.copy(), only.out, search, starts, rounds
            )

        return self.space.best(fisher_scoring, self.starts() if self.options.random_starts else None)


@register_estimator
class Npl(Testing):
    """Nested pseudo-likelihood: improve the parameters and the policy in turn."""

    name = "npl"
    needs = ("markov", "stationary", "one-type", "time-consistent")
    own_errors = ("information", "opg", "sandwich")

    rounds: Whole = Field(200, ge=1)

    def prepare(self, model: Model) -> Fitter:
        return _NplFitter(self, model)
