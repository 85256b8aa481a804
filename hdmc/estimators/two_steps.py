"""What the estimators that start from first-step choice probabilities share."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from hdmc.discrete.model import DiscreteModel
from hdmc.errors import Doubt, EstimationError, SpecificationWarning
from hdmc.estimators.base import Fit
from hdmc.estimators.choice_steps import Frequencies, SmoothedChoices, logit_terms, logit_texts
from hdmc.estimators.likelihood_fitter import Maximising
from hdmc.estimators.problem import Problem, SampleMaxima
from hdmc.fitting.information import invert
from hdmc.fitting.maxima import Maxima
from hdmc.fitting.objective import Kind
from hdmc.fitting.scoring import best_from
from hdmc.fitting.space import Space
from hdmc.likelihood.base import DiscreteObjective
from hdmc.likelihood.mixtures import MixtureObjective
from hdmc.likelihood.solving import ChoiceStep
from hdmc.model.base import Model
from hdmc.model.expressions import ExpressionError
from hdmc.model.likelihood import SampleObjective
from hdmc.model.needs import Need
from hdmc.samples.base import Sample
from hdmc.settings import OneOrMore, Remark, Text, Whole

#: With more states times periods than this, the first step is a logit unless told. A Markov model of one
#: state variable keeps frequencies, as a polynomial in the number of a state need not mean anything.
MOST_FOR_FREQUENCIES = 500
MOST_TERMS = 400
#: An estimate is doubted when it seems biased by more than this many standard errors.
BIASED = 0.75
RESTS_ON_THE_CHOICES = "the fitted probabilities rest on the very frequencies that it would compare them with; use mle"


class TwoSteps(Maximising):
    first_step: Literal["frequency", "logit"] | None = None
    degree: Whole = Field(2, ge=1, le=6)  # of the logit's polynomial in the state's variables
    regressors: Annotated[list[Text], OneOrMore] = []  # of the logit, in place of the polynomial

    @property
    def objective_kind(self) -> Kind:
        return "pseudo-likelihood"

    def smooths(self, model: Model) -> bool:
        if self.first_step:
            return self.first_step == "logit"
        simple = Need.MARKOV in model.features and len(model.states.variables) == 1
        many = model.states.size * (model.horizon or 1) > MOST_FOR_FREQUENCIES and not simple
        return many or bool(self.regressors or model.states.covariates) or Need.HIDDEN_TYPES in model.features

    def review(self, model: Model) -> Iterator[Remark]:
        assert isinstance(model, DiscreteModel)
        yield from super().review(model)
        if model.random_effects:
            yield Remark((), "no first step shows the choices at each value of a random effect; use mle or moments")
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

    def without_defaults(self, model: Model) -> Any:
        default = self.changed(first_step=None)
        return default if self.first_step == "frequency" and not default.smooths(model) else self

    def choice_logit_terms(self, model: Model) -> list[str]:
        assert isinstance(model, DiscreteModel)
        is_shown = self.smooths(model) and len(model.types) == 1 and self.objective_kind != "likelihood"
        return logit_texts(model.grid, self.degree, self.regressors) if is_shown else []

    def choice_step(self, model: Model, objective: DiscreteObjective) -> ChoiceStep:
        if self.smooths(model):
            form = objective.model.grid, self.degree, self.regressors
            return SmoothedChoices(objective, logit_terms(*form), logit_texts(*form))
        return Frequencies(objective)

    def valuing(self, model: Model, space: Space, reference: int | None = None) -> Callable[[Sample], SampleObjective]:
        """The objectives of the choices that respond to the value of first-step probabilities."""
        assert isinstance(model, DiscreteModel)
        likelihood = model.likelihood(space.free, space.fixed)

        def bind(sample: Sample) -> SampleObjective:
            objective = likelihood.bind(sample)
            return objective.valuing(self.choice_step(model, objective), reference)

        return bind

    def search(self, problem: Problem, objective: SampleObjective) -> SampleMaxima:
        found = problem.from_starts(objective)
        if isinstance(objective, MixtureObjective) and not objective.model.types_observed:
            return _with_types_matched(problem, objective, found)
        return found

    def warnings_of_fit(self, model: Model, sample: Sample, fit: Fit) -> Iterator[Doubt]:
        if self.objective_kind == "likelihood" or not fit.se:
            return
        if not self.smooths(model) and fit.notes.get("empty cells"):
            yield Doubt.of(
                SpecificationWarning,
                f"the first step has to guess {fit.notes['empty cells']:,} probabilities of actions that were never "
                "chosen in a state. That can bias every estimate beyond what the intervals allow; use mle, or "
                "'first_step: logit'",
            )
        model = self.searched(model)
        with suppress(EstimationError):
            yield from _far_from_the_likelihood(model, self.space(model), sample, fit)


def _far_from_the_likelihood(model: Model, space: Space, sample: Sample, fit: Fit) -> Iterator[Doubt]:
    """Is its nearest maximum further off than a loss of efficiency explains (Hausman 1978)?"""
    objective, start = model.likelihood(space.free, space.fixed).bind(sample), space.point(fit.estimates)
    before, full = objective.at(start)[0], best_from(objective, space, space.inside(start)[None])
    x, se, best = (
        np.array([each.get(name, math.nan) for name in space.free])
        for each in (fit.estimates, fit.se, space.original(full.x))
    )
    efficient = invert(objective.at(full.x)[2]).in_terms_of(space.coordinates.matrix(space.free))
    lost = np.sqrt((se**2 - efficient.sd() ** 2).clip(min=0))
    excess = np.nan_to_num((abs(best - x) - 3 * lost) / se)
    if excess[j := excess.argmax()] > BIASED and full.height > before + 0.5:
        yield Doubt.of(
            SpecificationWarning,
            f"the full likelihood puts {space.free[j]} at {best[j]:.4g}, {abs(best - x)[j] / se[j]:.1f} standard "
            "errors away. So the first step's choice probabilities are too rough, or the model is wrong, and the "
            "intervals allow for neither. Use mle, or a closer first step, such as a logit of a higher 'degree'",
        )


def _with_types_matched(problem: Problem, pseudo: MixtureObjective, found: SampleMaxima) -> SampleMaxima:
    """Give each type the first-step probabilities of its own individuals, and the label that `mle` would give.

    The pseudo-likelihood also has maxima at which one type values those of another. They are not consistent.
    """
    assert isinstance(pseudo.choice_step, SmoothedChoices)
    x = problem.relabelling(pseudo.sample)(found.top.x)
    sources = pseudo.matches(pseudo.solved(x).sums.posterior, pseudo.choice_step.posterior)
    step = pseudo.choice_step.exchanged(sources)
    pseudo = pseudo.valuing(step, pseudo.reference).changed(anchor=step.posterior)
    if sources != sorted(sources) or abs(x - found.top.x).max() > 1e-9:
        top, ends = problem.climb(pseudo, x), []
    else:
        top, ends = found.top, [end for end in found.ends if pseudo.at(end.x)[0] > -np.inf]
    return Maxima.at(pseudo, problem.space, top).changed(starts=found.starts, ends=tuple(ends))
