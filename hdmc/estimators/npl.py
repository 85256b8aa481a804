"""Nested pseudo-likelihood (Aguirregabiria and Mira 2002), as An, Hu and Xiao (2018) use it in Section 6.1."""

from collections.abc import Callable
from typing import cast

import numpy as np
from pydantic import Field

from hdmc.arrays import Floats
from hdmc.estimators.base import register_estimator
from hdmc.estimators.choice_steps import Policy
from hdmc.estimators.likelihood_estimator import Test
from hdmc.estimators.problem import Problem, SampleMaxima
from hdmc.estimators.two_steps import RESTS_ON_THE_CHOICES, TwoSteps
from hdmc.fitting.maxima import Maxima, from_starts
from hdmc.fitting.objective import Kind, LocalMaximum, Objective
from hdmc.fitting.scoring import Method, best_from
from hdmc.fitting.space import Space
from hdmc.kernels import ascent, stationary
from hdmc.likelihood.base import DiscreteObjective
from hdmc.likelihood.choices import CompiledChoiceObjective
from hdmc.likelihood.solving import ChoiceStep
from hdmc.model.base import Model
from hdmc.model.likelihood import SampleObjective
from hdmc.model.needs import LOGIT_NEEDS, Need
from hdmc.samples.base import Sample
from hdmc.settings import Whole
from hdmc.solving.compiled import is_plain


def _stepped(
    pseudo: DiscreteObjective, space: Space, found: LocalMaximum, more: int
) -> tuple[DiscreteObjective, LocalMaximum, bool]:
    """After a first step and at most so many more: the objective, its maximum, and whether the policy has settled."""
    policy = None
    for _ in range(more):
        before, policy = policy, pseudo.responses(found.x)
        if before is not None and abs(policy - before).max() < 1e-7:
            return pseudo, found, True
        pseudo = pseudo.valuing(Policy(policy))
        found = best_from(pseudo, space, found.x[None])
    return pseudo, found, False


def _compiled_rounds(objective: CompiledChoiceObjective, step: ChoiceStep, rounds: int) -> Method:
    """For a stationary model."""
    log_p = step.log_p(0, 0)
    assert log_p is not None
    first = np.array([np.exp(log_p), log_p])

    def iterate(_: Objective, search: ascent.Search, starts: Floats) -> None:
        solver, counts = objective.solver(), objective.counts.choices
        stationary.nested_pseudo_likelihood(
            solver.form, counts, first, first.copy(), solver.out, search, starts, rounds
        )

    return iterate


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
    def objective_kind(self) -> Kind:
        return "pseudo-likelihood" if self.steps else "likelihood"

    def untestable(self, test: Test, model: Model) -> str | None:
        return RESTS_ON_THE_CHOICES if test == "overidentification" and self.steps else super().untestable(test, model)

    def assumptions(self, model: Model) -> list[str]:
        notes = [f"{self.steps} step(s) from {self.first_step_note(model)}"] if self.steps else []
        return notes + super().assumptions(model)

    def objectives(self, model: Model, space: Space) -> Callable[[Sample], SampleObjective]:
        """At the fixed point the pseudo-likelihood and its score are the likelihood's, so the errors are too."""
        return self.valuing(model, space) if self.steps else super().objectives(model, space)

    def search(self, problem: Problem, objective: SampleObjective) -> SampleMaxima:
        """After the first step the policy's error has no effect to first order (their Proposition 2)."""
        assert isinstance(objective, DiscreteObjective)
        if not self.steps:
            return self._fixed_point(problem, objective)
        first = super().search(problem, objective)
        pseudo, found, _ = _stepped(cast(DiscreteObjective, first.objective), problem.space, first.top, self.steps - 1)
        return Maxima.at(pseudo, problem.space, found).changed(starts=first.starts)

    def _fixed_point(self, problem: Problem, objective: DiscreteObjective) -> SampleMaxima:
        space, random = problem.space, problem.random_starts(objective)
        step, starts = self.choice_step(problem.model, objective), space.starts if random is None else random
        if isinstance(objective, CompiledChoiceObjective) and not problem.model.horizon and is_plain(objective.model):
            return from_starts(objective, space, starts, _compiled_rounds(objective, step, self.rounds))
        pseudo = objective.valuing(step)
        _, (x, _, converged), settled = _stepped(pseudo, space, best_from(pseudo, space, starts), self.rounds - 1)
        return Maxima.at(objective, space, LocalMaximum(x, objective.at(x)[0], converged and settled))
