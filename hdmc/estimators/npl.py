"""Nested pseudo-likelihood (Aguirregabiria and Mira 2002), as An, Hu and Xiao (2018) use it in Section 6.1."""

import numpy as np
from pydantic import Field

from hdmc.arrays import Floats
from hdmc.estimators.base import Fitter, register_estimator
from hdmc.estimators.choice_steps import Policy
from hdmc.estimators.frequencies import frequencies
from hdmc.estimators.likelihood_fitter import LikelihoodFitter
from hdmc.estimators.testing import Test
from hdmc.estimators.two_steps import TwoSteps, ValuingFitter, structured
from hdmc.kernels import ascent, stationary
from hdmc.model.base import Model
from hdmc.model.markov.likelihoods import CountLikelihood
from hdmc.model.structured.likelihoods import VisitLikelihood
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


def _stepped(fitter: LikelihoodFitter, pseudo: VisitLikelihood, found: Summit, more: int) -> tuple[Summit, bool]:
    """After a first step: at most so many more, and whether the policy has settled."""
    policy, fitter.space.ends = None, []
    for _ in range(more):
        before, policy = policy, pseudo.responses(found.x)
        if before is not None and abs(policy - before).max() < 1e-7:
            return found, True
        pseudo.value_by(Policy(policy))
        found = fitter.space.best(pseudo.fisher_scoring, found.x[None])
    return found, False


class _StructuredFitter(LikelihoodFitter):
    """As `_NplFitter`, for any horizon, first step and number of types."""

    options: "Npl"

    def search(self) -> Summit:
        space, options = self.space, self.options
        pseudo = structured(self.model).likelihood(space.free, space.fixed)
        pseudo.load(self.sample)
        pseudo.value_by(options.choice_step(self.model, pseudo))
        first = space.best(pseudo.fisher_scoring, self.starts() if options.random_starts else None)
        (x, _, converged), settled = _stepped(self, pseudo, first, options.rounds - 1)
        return Summit(x, self.likelihood.at(x)[0], converged and settled)


class _SteppedFitter(ValuingFitter):
    """After the first step the policy's error has no effect to first order (their Proposition 2), and is left out."""

    options: "Npl"

    def search(self) -> Summit:
        return _stepped(self, self.likelihood, super().search(), (self.options.steps or 1) - 1)[0]


@register_estimator
class Npl(TwoSteps):
    """Nested pseudo-likelihood: improve the parameters and the policy in turn."""

    name = "npl"
    needs = ("discrete", "time-consistent")
    own_errors = ("information", "opg", "sandwich")

    rounds: Whole = Field(200, ge=1)  # at most, on the way to the fixed point
    steps: Whole | None = Field(None, ge=1)  # stop after so many

    @property
    def rests_on_first_step(self) -> bool:
        return self.steps is not None

    def compiled(self, model: Model) -> bool:
        return super().compiled(model) and not model.horizon and self.steps is None

    def testable(self, model: Model) -> list[Test]:
        return [test for test in super().testable(model) if test != "overidentification" or not self.steps]

    def error_kinds(self, model: Model) -> list[str]:
        return [kind for kind in super().error_kinds(model) if kind != "joint-opg" or not self.steps]

    def assumptions(self, model: Model) -> list[str]:
        notes = [f"{self.steps} step(s) from {self.first_step_note(model)}"] if self.steps else []
        return notes + super().assumptions(model)

    def prepare(self, model: Model) -> Fitter:
        return (_NplFitter if self.compiled(model) else _SteppedFitter if self.steps else _StructuredFitter)(
            self, model
        )
