"""The effects of scenarios as further outputs of a fit."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import zip_longest
from typing import Literal, NamedTuple

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.config.study import Design, Method
from hdmc.discrete.model import DiscreteModel
from hdmc.effects.contrasts import Contrasts, Row, Sides, sides_of
from hdmc.effects.exact import ExactEffects, ValuesAt, exact_effects
from hdmc.effects.fitted import FittedModel
from hdmc.effects.scenarios import Exercise
from hdmc.errors import ConvergenceError, EstimationError
from hdmc.estimators.base import Fit
from hdmc.model.base import Model
from hdmc.model.transition import Transition
from hdmc.model.variant import Variant
from hdmc.samples.base import Sample


class Shown(NamedTuple):
    """Which rows of a scenario are outputs, and which of those have profile sets if the estimator has."""

    rows: Literal["totals", "periods", "states"] = "totals"
    profiled: Literal["totals", "all", "none"] | None = None  # None: as the estimator's parameters are


TOTALS = Shown()


class EffectFunctions:
    """The wanted effects of some scenarios, side by side, for one fitted model."""

    def __init__(
        self, exercises: Sequence[Exercise], fitted: FittedModel, shown: Shown, sides: Sequence[Sides] = ()
    ) -> None:
        self.exercises, self.fitted, self.shown = exercises, fitted, shown
        self.contrasts = [
            Contrasts(each, fitted, shown.rows == "states", own) for each, own in zip_longest(exercises, sides)
        ]
        every = [(each.exercise.name, row) for each in self.contrasts for row in each.rows]
        self.kept = [k for k, (_, row) in enumerate(every) if self._is_shown(row)]
        self.rows: list[Row] = [every[k][1] for k in self.kept]
        self.rough = {row for each in self.contrasts for row in each.rough}
        self.names = [every[k][1].name_in(every[k][0]) for k in self.kept]
        self.at_estimate = self._changes(self.contrasts)
        self._moved: list[Contrasts] = []  # for other transitions

    def _changes(self, contrasts: Sequence[Contrasts]) -> Floats:
        return np.hstack([each.at_estimate.change[0] for each in contrasts])[self.kept]

    def _is_shown(self, row: Row) -> bool:
        return row.is_total or self.shown.rows != "totals"

    def __call__(self, points: Sequence[Values]) -> Floats:
        """(point, effect)."""
        return np.hstack([each(points).change for each in self.contrasts])[:, self.kept]

    def exactly(self, values_at: ValuesAt, x: Floats) -> ExactEffects | None:
        """The same, with exact derivatives in the coordinates of a search, if the models allow them."""
        rows = [[j for j, row in enumerate(each.rows) if self._is_shown(row)] for each in self.contrasts]
        return exact_effects(list(zip(self.contrasts, rows, strict=True)), values_at, x)

    def checked(self) -> "EffectFunctions":
        for each in self.contrasts:
            each.refuse_faulty_values()
        return self

    def by_name(self) -> dict[str, float]:
        return dict(zip(self.names, self.at_estimate.tolist(), strict=True))

    def with_parts(self, parts: tuple[Transition, ...]) -> Floats:
        """At the estimate, with other probabilities of the transitions."""
        model = self.fitted.model
        assert isinstance(model, DiscreteModel)
        fitted = self.fitted.with_model(model.with_parts(tuple(part.as_stated() for part in parts)))
        for each in self._moved:
            each.move_to(fitted)
        self._moved = self._moved or [Contrasts(each, fitted, self.shown.rows == "states") for each in self.exercises]
        return self._changes(self._moved)


def true_effects(design: Design, method: Method) -> dict[str, float]:
    exercises = [Exercise(name, each, design, Variant()) for name, each in method.scenarios.items()]
    return EffectFunctions(exercises, FittedModel.of_truth(design), TOTALS).checked().by_name() if exercises else {}


class EffectOutputs:
    """Of one method."""

    def __init__(self, design: Design, method: Method, model: Model, real: bool, shown: Shown) -> None:
        self.design, self.method, self.model, self.real, self.shown = design, method, model, real, shown
        seen = design.seen_by(method)
        variant = method.estimator.variant(seen.form)
        self.exercises = [Exercise(name, each, seen, variant) for name, each in method.scenarios.items()]
        self.profiled = shown.profiled or ("totals" if method.intervals.interval == "profile" else "none")

    @cached_property
    def _sides(self) -> list[Sides]:
        """Without first steps, the fits of all samples share these."""
        return [sides_of(each, self.model, self.shown.rows == "states") for each in self.exercises]

    def functions(self, sample: Sample, fit: Fit) -> EffectFunctions:
        fitted = FittedModel.of_fit(self.design, self.method, self.model, sample, fit, self.real)
        sides = self._sides if fitted.model is self.model else ()
        return EffectFunctions(self.exercises, fitted, self.shown, sides).checked()

    def try_out(self, sample: Sample) -> None:
        """Refuse a scenario that does not suit the estimator's model, before any time goes into a fit."""
        starts = Fit({parameter.name: parameter.start for parameter in self.model.parameters})
        with suppress(EstimationError, ConvergenceError), np.errstate(all="ignore"):
            fitted = FittedModel.of_fit(self.design, self.method, self.model, sample, starts, self.real)
            EffectFunctions(self.exercises, fitted, self.shown)
