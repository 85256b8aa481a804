"""Nested pseudo-likelihood (Aguirregabiria and Mira 2002), as An, Hu and Xiao (2018) use it in Section 6.1."""

from functools import cached_property, partial

from pydantic import Field

from hdmc.discrete.model import DiscreteModel
from hdmc.estimators.base import Fitter, register_estimator
from hdmc.estimators.choice_steps import Policy
from hdmc.estimators.likelihood_estimator import Test
from hdmc.estimators.likelihood_fitter import LikelihoodFitter
from hdmc.estimators.two_steps import RESTS_ON_THE_CHOICES, TwoSteps, ValuingFitter
from hdmc.likelihood.base import DiscreteLikelihood
from hdmc.likelihood.choices import CompiledChoiceLikelihood
from hdmc.model.base import Model
from hdmc.model.needs import LOGIT_NEEDS, Need
from hdmc.search.space import LocalMaximum
from hdmc.settings import Whole


def _stepped(
    fitter: LikelihoodFitter, pseudo: DiscreteLikelihood, found: LocalMaximum, more: int
) -> tuple[LocalMaximum, bool]:
    """After a first step: at most so many more, and whether the policy has settled."""
    policy, fitter.space.ends = None, []
    for _ in range(more):
        before, policy = policy, pseudo.responses(found.x)
        if before is not None and abs(policy - before).max() < 1e-7:
            return found, True
        pseudo.value_by(Policy(policy))
        found = fitter.space.best(pseudo.fisher_scoring, found.x[None])
    return found, False


class _NplFitter(LikelihoodFitter):
    """At the fixed point the pseudo-likelihood and its score are the likelihood's, so the errors are the same too."""

    options: "Npl"
    model: DiscreteModel

    @cached_property
    def pseudo(self) -> DiscreteLikelihood:
        return self.model.likelihood(self.space.free, self.space.fixed)

    def search(self) -> LocalMaximum:
        space, options, likelihood = self.space, self.options, self.likelihood
        starts = self.starts() if options.random_starts else None
        if isinstance(likelihood, CompiledChoiceLikelihood) and not self.model.horizon:
            first = options.choice_step(self.model, likelihood).log_p(0, 0)
            assert first is not None
            return space.best(partial(likelihood.iterate_policy, first, options.rounds), starts)
        self.pseudo.load(self.sample)
        self.pseudo.value_by(options.choice_step(self.model, self.pseudo))
        found = space.best(self.pseudo.fisher_scoring, starts)
        (x, _, converged), settled = _stepped(self, self.pseudo, found, options.rounds - 1)
        return LocalMaximum(x, likelihood.at(x)[0], converged and settled)


class _SteppedFitter(ValuingFitter):
    """After the first step the policy's error has no effect to first order (their Proposition 2), and is left out."""

    options: "Npl"

    def search(self) -> LocalMaximum:
        return _stepped(self, self.likelihood, super().search(), (self.options.steps or 1) - 1)[0]


@register_estimator
class Npl(TwoSteps):
    """Nested pseudo-likelihood: improve the parameters and the policy in turn."""

    name = "npl"
    needs = (Need.DISCRETE, *LOGIT_NEEDS, Need.TIME_CONSISTENT)
    own_needs = {
        Need.TIME_CONSISTENT: "time-consistent agents (only their policy maximises its own value, which is what makes "
        "the fixed point the maximum of the likelihood)"
    }
    own_errors = ("information", "opg", "sandwich")

    rounds: Whole = Field(200, ge=1)  # at most, on the way to the fixed point
    steps: Whole | None = Field(None, ge=1)  # stop after so many

    @property
    def rests_on_first_step(self) -> bool:
        return self.steps is not None

    def untestable(self, test: Test, model: Model) -> str | None:
        return RESTS_ON_THE_CHOICES if test == "overidentification" and self.steps else super().untestable(test, model)

    def assumptions(self, model: Model) -> list[str]:
        notes = [f"{self.steps} step(s) from {self.first_step_note(model)}"] if self.steps else []
        return notes + super().assumptions(model)

    def prepare(self, model: Model) -> Fitter:
        return (_SteppedFitter if self.steps else _NplFitter)(self, model)
