"""Are there enough draws of the normal shocks? Each check does the same work with four times as many."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.config.redesign import redesigned
from hdmc.config.shocks import MOST_POINTS
from hdmc.config.study import Design, Method, Study
from hdmc.discrete.model import DiscreteModel, with_more_draws
from hdmc.discrete.samples import converted
from hdmc.effects.contrasts import Contrasts, sides_of
from hdmc.effects.fitted import FittedModel
from hdmc.effects.scenarios import Exercise
from hdmc.errors import Doubt, EstimationError, InferenceWarning, warn
from hdmc.estimators.likelihood_estimator import LikelihoodEstimator
from hdmc.estimators.likelihood_fitter import LikelihoodFitter, steps_of
from hdmc.fitting.information import invert
from hdmc.fitting.space import Space
from hdmc.model.base import Model
from hdmc.model.released import panel_rules_of
from hdmc.model.variant import Variant
from hdmc.samples.base import Sample

MORE = 4
DRAWN = {"shocks": "normal shocks", "random_effects": "random effects"}
#: The draws are too few if more of them would move an estimate by this many standard errors.
TOO_FAR = 0.25
#: They are too few if more would move a printed figure by this share of itself, and in its fourth decimal.
TOO_MUCH, VISIBLE = 0.02, 5e-5
#: They are too few if more would move a choice probability by this much.
TOO_MUCH_OF_A_CHANCE = 0.005


def draws_in(model: Model) -> int:
    """0 without normal shocks."""
    return model.shocks.count if isinstance(model, DiscreteModel) and model.shocks and model.shocks.sd else 0


class Moved(NamedTuple):
    """How far more draws move the figures that a command prints."""

    note: str
    doubt: str | None

    @classmethod
    def of(cls, model: Model, what: str, most: float, excess: str | None) -> "Moved":
        """`excess` says what moves too far, if anything does."""
        count = draws_in(model)
        note = (
            f"With {MORE * count:,} draws of the normal shocks in place of {count:,}, {what} by more than {most:.2g}."
        )
        remedy = f"Raise shocks.draws from {count:,}"
        return cls(note, excess and f"there are too few draws of the normal shocks: {excess}. {remedy}")

    def issue(self, subject: str) -> None:
        if self.doubt:
            warn(f"{subject}: {self.doubt}", InferenceWarning)


class DrawsCheck(NamedTuple):
    draws: int
    log_likelihood: float  # its change
    name: str  # of the estimate that moves most
    shift: float  # in standard errors
    what: str = "the log-likelihood"
    key: str = "shocks"

    def note(self) -> str:
        return (
            f"with {MORE * self.draws:,} draws in place of {self.draws:,}, {self.what} changes by "
            f"{self.log_likelihood:.2g}, and no estimate by more than {self.shift:.2f} standard errors"
        )

    def warnings(self) -> Iterator[Doubt]:
        if not self.shift <= TOO_FAR:
            yield Doubt.of(
                InferenceWarning,
                f"there are too few draws of the {DRAWN[self.key]}: {MORE} times as many would move {self.name} by "
                f"about {self.shift:.2f} standard errors. Raise {self.key}.draws from {self.draws:,}",
            )


def draws_of_fit(steps: LikelihoodFitter, sample: Sample, estimates: Values) -> DrawsCheck | None:
    """The shift is one scoring step from the estimate. None without normal shocks."""
    problem, space = steps.problem, steps.problem.space
    if not draws_in(problem.model) or not space.free:
        return None
    models = problem.model, with_more_draws(problem.model, MORE)
    return _shift(steps.options, [(model, space) for model in models], sample, estimates, draws_in(problem.model))


def points_of_fit(
    design: Design, method: Method, steps: LikelihoodFitter, sample: Sample, estimates: Values
) -> DrawsCheck | None:
    """The same for the points at which random effects are integrated."""
    model, options = steps.problem.model, steps.options
    if not isinstance(model, DiscreteModel) or not model.random_effects or not steps.problem.space.free:
        return None
    count, models = len(model.types), []
    for points in (count, min(MORE * count, MOST_POINTS)):
        form = redesigned(design.seen_by(method), {"random_effects": {"draws": points}}, ()).form
        own = method.model(panel_rules_of(form).widened_model(sample.rows))
        models.append((own, options.space(own)))
    return _shift(options, models, sample, estimates, count)._replace(key="random_effects")


def _shift(
    options: LikelihoodEstimator, models: Sequence[tuple[Model, Space]], sample: Sample, estimates: Values, count: int
) -> DrawsCheck:
    (own, finer), space = (options.objectives(*each)(sample) for each in models), models[0][1]
    before, gradient, information = own.at(x := space.point(estimates))
    after, finer_gradient = finer.at(x)[0], own.score_of(finer, x)
    inverse, matrix = invert(information), space.coordinates.matrix(space.free)
    shifts = np.nan_to_num(
        abs(matrix @ inverse.covariance @ (finer_gradient - gradient)) / inverse.in_terms_of(matrix).sd()
    )
    checked = DrawsCheck(count, after - before, space.free[shifts.argmax()], float(shifts.max()))
    return checked._replace(what="the objective") if options.objective_kind == "distance" else checked


def draws_of_chances(model: Model, chances: Floats, finer: Floats, what: str) -> Moved:
    """`what` says that none of them changes."""
    most = float(np.nan_to_num(abs(finer - chances)).max())
    excess = f"{MORE} times as many would move a probability by {most:.2g}" if most > TOO_MUCH_OF_A_CHANCE else None
    return Moved.of(model, what, most, excess)


def draws_of_design(model: Model, values: Values) -> Moved | None:
    """On the population's choices. None without normal shocks."""
    if not draws_in(model):
        return None
    rates, finer = model.outcomes(values), with_more_draws(model, MORE).outcomes(values)
    pairs = np.array([(rate, finer.get(key, 0.0)) for key, rate in rates.items()])
    return draws_of_chances(model, pairs[:, 0], pairs[:, 1], "no action's share of a period changes")


def draws_of_figures(model: Model, names: Sequence[str], figures: Floats, finer: Floats, errors: Floats) -> Moved:
    """A figure that has a standard error may also move by a small part of that."""
    gaps = np.nan_to_num(abs(finer - figures))
    allowed = np.fmax(np.fmax(TOO_MUCH * np.fmax(abs(figures), abs(finer)), TOO_FAR * errors), VISIBLE)
    k, excess = int((gaps / allowed).argmax()), None
    if gaps[k] > allowed[k]:
        excess = f"{MORE} times as many would move {names[k]} from {figures[k]:.4g} to {finer[k]:.4g}"
    return Moved.of(model, "no figure changes", float(gaps.max()), excess)


def draws_of_effects(contrasts: Contrasts, errors: Sequence[float] | float = math.nan) -> Moved | None:
    """On a scenario's rows. `errors` are those of the changes."""
    if not (drawn := [each.model for each in contrasts.situations if draws_in(each.model)]):
        return None
    with np.errstate(all="ignore"):
        finer_sides = sides_of(contrasts.exercise, contrasts.fitted.model, contrasts.by_state, MORE)
        finer = Contrasts(contrasts.exercise, contrasts.fitted, contrasts.by_state, finer_sides)
    places = {row: k for k, row in enumerate(finer.rows)}  # a row that nobody is in is left out
    more = np.column_stack((np.array(finer.at_estimate)[:, 0], np.full(3, np.nan)))
    more = more[:, [places.get(row, -1) for row in contrasts.rows]]
    figures, sides = np.array(contrasts.at_estimate)[:, 0], ("baseline of", "counterfactual of", "change in")
    names = [f"the {side} {row.outcome}" for side in sides for row in contrasts.rows]
    found = draws_of_figures(drawn[-1], names, figures.ravel(), more.ravel(), (errors + np.zeros(more.shape)).ravel())
    jumps = isinstance(drawn[-1], DiscreteModel) and drawn[-1].shocks and not drawn[-1].shocks.smooth
    if jumps and not found.doubt and not np.nan_to_num(figures[2]).any():
        why = "no choice changes at any of them, so a small effect would not show"
        return found._replace(doubt=Moved.of(drawn[-1], "", 0.0, why).doubt)
    return found


def warn_of_draws_in_a_run(study: Study) -> None:
    """For the true effects, and for the estimates on the first sample of the largest size, taken at the truth."""
    study.require_truth(sizes=True)
    for design in study.designs:
        for method in design.methods:
            for name, scenario in method.scenarios.items() if draws_in(design.model) else ():
                contrasts = Contrasts(Exercise(name, scenario, design, Variant()), FittedModel.of_truth(design))
                if checked := draws_of_effects(contrasts):
                    checked.issue(f"{study.name}, the true effects of {name}")
            if not draws_in(design.seen_by(method).model):
                continue
            study.require_likelihood(design, method)
            model, estimator = design.model_of(method), method.estimator
            if estimator.objective_kind and set(model.names) <= set(design.truth):
                sample = converted(study.sample(max(design.sample_sizes), 0, design), design.model, model)
                with suppress(EstimationError), np.errstate(all="ignore"):
                    steps = steps_of(estimator.with_tests(tests=[]).prepare(model))
                    of_fit = draws_of_fit(steps, sample, design.truth) if steps else None
                    for doubt in of_fit.warnings() if of_fit else ():
                        warn(f"{study.name}, {method.label}: {doubt}", doubt.category)
