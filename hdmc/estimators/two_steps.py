"""What the estimators that start from first-step choice probabilities share."""

from collections.abc import Callable, Iterator
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from hdmc.arrays import Floats
from hdmc.discrete.model import DiscreteModel
from hdmc.estimators.choice_steps import Frequencies, SmoothedChoices, logit_terms
from hdmc.estimators.likelihood_estimator import LikelihoodEstimator
from hdmc.estimators.likelihood_fitter import LikelihoodFitter
from hdmc.likelihood.base import DiscreteLikelihood
from hdmc.likelihood.mixtures import MixtureLikelihood
from hdmc.model.base import Model
from hdmc.model.expressions import ExpressionError
from hdmc.model.likelihood import Notes
from hdmc.model.needs import Need
from hdmc.samples.base import Sample
from hdmc.search.space import LocalMaximum
from hdmc.settings import OneOrMore, Remark, Text, Whole

#: With more states times periods than this, the first step is a logit unless told. A Markov model of one
#: state variable keeps frequencies, as a polynomial in the number of a state need not mean anything.
MOST_FOR_FREQUENCIES = 500
MOST_TERMS = 400
RESTS_ON_THE_CHOICES = "the fitted probabilities rest on the very frequencies that it would compare them with; use mle"


class TwoSteps(LikelihoodEstimator):
    first_step: Literal["frequency", "logit"] | None = None
    degree: Whole = Field(2, ge=1, le=6)  # of the logit's polynomial in the state's variables
    regressors: Annotated[list[Text], OneOrMore] = []  # of the logit, in place of the polynomial

    @property
    def rests_on_first_step(self) -> bool:
        """Does the estimate keep the first step's errors?"""
        return True

    def smooths(self, model: Model) -> bool:
        if self.first_step:
            return self.first_step == "logit"
        simple = Need.MARKOV in model.features and len(model.states.variables) == 1
        many = model.states.size * (model.horizon or 1) > MOST_FOR_FREQUENCIES and not simple
        return many or bool(self.regressors) or Need.HIDDEN_TYPES in model.features

    def review(self, model: Model) -> Iterator[Remark]:
        assert isinstance(model, DiscreteModel)
        yield from super().review(model)
        if not self.smooths(model) and self.regressors:
            yield Remark(("first_step",), "frequencies have no regressors; use 'logit', or remove them")
        if not self.smooths(model) and len(model.types) > 1 and not model.types_observed:
            yield Remark(("first_step",), "the data do not show the frequencies of a hidden type; use 'logit'")
        try:
            if self.smooths(model) and len(logit_terms(model.grid, self.degree, self.regressors)) > MOST_TERMS:
                yield Remark(("degree",), f"the logit has more than {MOST_TERMS} terms; lower it, or list 'regressors'")
        except ExpressionError as error:
            yield Remark(("regressors",), str(error))

    def first_step_note(self, model: Model) -> str:
        if not self.smooths(model):
            return "choice probabilities from frequencies"
        terms = f"in {', '.join(self.regressors)}" if self.regressors else f"of degree {self.degree}"
        by_em = "hidden-types" in model.features and "observed-types" not in model.features
        return f"choice probabilities from a logit {terms}" + (", for each type by EM" if by_em else "")

    def choice_step(self, model: Model, likelihood: DiscreteLikelihood) -> Frequencies | SmoothedChoices:
        """For a likelihood that has its sample."""
        if self.smooths(model):
            return SmoothedChoices(likelihood, logit_terms(likelihood.model.grid, self.degree, self.regressors))
        return Frequencies(likelihood)


class ValuingFitter(LikelihoodFitter):
    """Its likelihood is that of the choices that respond to the value of first-step probabilities."""

    options: TwoSteps
    model: DiscreteModel
    likelihood: DiscreteLikelihood
    reference: int | None = None

    def load(self, sample: Sample) -> Notes:
        notes, self.step = self.likelihood.load(sample), self.options.choice_step(self.model, self.likelihood)
        self.likelihood.value_by(self.step, self.reference)
        return notes | self.step.notes

    def relabelled(self, x: Floats) -> Floats:
        """The types are tied to the first step's, so only `search` may exchange them."""
        return x

    def search(self) -> LocalMaximum:
        found = super().search()
        if isinstance(self.likelihood, MixtureLikelihood) and not self.likelihood.model.types_observed:
            return self._with_types_matched(self.likelihood, found)
        return found

    def _with_types_matched(self, likelihood: MixtureLikelihood, found: LocalMaximum) -> LocalMaximum:
        """Give each type the first-step probabilities of its own individuals, and the label that `mle` would give.

        The pseudo-likelihood also has maxima at which one type values those of another. They are not consistent.
        """
        step, space = self.step, self.space
        assert isinstance(step, SmoothedChoices) and step.mixture
        x = super().relabelled(found.x)
        likelihood.at(x)
        sources = likelihood.matches(step.mixture.posterior[:, step.mixture.component])
        step.exchange(sources)
        likelihood.anchor = step.mixture.posterior[:, step.mixture.component]
        likelihood.value_by(step, self.reference)
        if sources != sorted(sources) or abs(x - found.x).max() > 1e-9:
            space.ends = []
            return self.search_from(x)
        space.ends = [end for end in space.ends if likelihood.at(end.x)[0] > -np.inf]
        return found

    def simulator(self) -> Callable[[np.random.Generator], Sample]:
        solved = self.model.likelihood(self.space.free, self.space.fixed)
        solved.load(self.sample)
        found = solved.simulator(self.highest.x)
        assert found
        return found
