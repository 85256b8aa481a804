"""The effects of scenarios as further outputs of a fit."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.config.study import Design, Method
from hdmc.discrete.model import DiscreteModel
from hdmc.effects.contrasts import Contrasts, Row
from hdmc.effects.fitted import FittedModel
from hdmc.effects.scenarios import Exercise
from hdmc.effects.uncertainty import Effects, first_step_variance, gradient_of
from hdmc.errors import ConvergenceError, EstimationError
from hdmc.estimators.base import Fit
from hdmc.estimators.maximiser import LikelihoodMaximiser
from hdmc.inference.profile import profile_sets
from hdmc.inference.sets import Pieces, critical_z, wald_set
from hdmc.likelihood.base import DiscreteLikelihood
from hdmc.model.base import Model
from hdmc.model.transition import Transition
from hdmc.model.variant import Variant
from hdmc.samples.base import Sample
from hdmc.search.functions import CostlyFunction, Function
from hdmc.search.space import Space

#: Where the first step alone gives an effect this many times the variance that the parameters do, a profile of the
#: likelihood says little about it.
MOSTLY_FIRST_STEP = 25.0
MOST_REMEMBERED = 50  # points


class Shown(NamedTuple):
    """Which rows of a scenario are outputs, and which of those have profile sets if the estimator has."""

    rows: Literal["totals", "periods", "states"] = "totals"
    profiled: Literal["totals", "all", "none"] | None = None  # None: as the estimator's parameters are


TOTALS = Shown()


class EffectFunctions:
    """The wanted effects of some scenarios, side by side, for one fitted model."""

    def __init__(self, exercises: Sequence[Exercise], fitted: FittedModel, shown: Shown) -> None:
        self.exercises, self.fitted, self.shown = exercises, fitted, shown
        self.contrasts = [Contrasts(each, fitted, shown.rows == "states") for each in exercises]
        every = [(each.exercise.name, row) for each in self.contrasts for row in each.rows]
        self.kept = [k for k, (_, row) in enumerate(every) if row.is_total or shown.rows != "totals"]
        self.rows: list[Row] = [every[k][1] for k in self.kept]
        self.rough = {row for each in self.contrasts for row in each.rough}
        self.names = [every[k][1].name_in(every[k][0]) for k in self.kept]
        self.at_estimate = np.hstack([each.at_estimate.change[0] for each in self.contrasts])[self.kept]

    def __call__(self, points: Sequence[Values]) -> Floats:
        """(point, effect)."""
        return np.hstack([each(points).change for each in self.contrasts])[:, self.kept]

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
        stated = tuple(part.as_stated() for part in parts)
        return EffectFunctions(self.exercises, self.fitted.with_model(model.with_parts(stated)), self.shown).at_estimate


def true_effects(design: Design, method: Method) -> dict[str, float]:
    exercises = [Exercise(name, each, design, Variant()) for name, each in method.scenarios.items()]
    return EffectFunctions(exercises, FittedModel.of_truth(design), TOTALS).checked().by_name() if exercises else {}


class _Remembered:
    """The effects and their gradients at the last few points, which the profiles of all the effects share."""

    def __init__(self, effects: Effects, space: Space) -> None:
        self.effects, self.space = effects, space
        self._values: dict[bytes, Floats] = {}
        self._gradients: dict[bytes, Floats] = {}

    def take(self, x: Floats, central: bool = False) -> Floats:
        """(effect, parameter)."""
        if (key := x.tobytes()) not in self._gradients:
            if len(self._gradients) > MOST_REMEMBERED:
                self._values.clear()
                self._gradients.clear()
            self._values[key], self._gradients[key] = gradient_of(self.effects, self.space, x, central)
        return self._gradients[key]

    def value(self, j: int, x: Floats) -> float:
        if (key := x.tobytes()) not in self._values:
            self._values[key] = self.effects(x[None])[0]
        return float(self._values[key][j])

    def gradient(self, j: int, x: Floats) -> Floats:
        return self.take(x)[j]


class EffectOutputs:
    """Of one method. A likelihood's fitter calls `profile` and `add_inference`; see `estimators/requests.py`."""

    def __init__(self, design: Design, method: Method, model: Model, real: bool, shown: Shown) -> None:
        self.design, self.method, self.model, self.real, self.shown = design, method, model, real, shown
        seen = design.seen_by(method)
        variant = method.estimator.variant(seen.form)
        self.exercises = [Exercise(name, each, seen, variant) for name, each in method.scenarios.items()]
        self.profiled = shown.profiled or ("totals" if method.intervals.interval == "profile" else "none")

    def functions(self, sample: Sample, fit: Fit) -> EffectFunctions:
        fitted = FittedModel.of_fit(self.design, self.method, self.model, sample, fit, self.real)
        return EffectFunctions(self.exercises, fitted, self.shown).checked()

    def try_out(self, sample: Sample) -> None:
        """Refuse a scenario that does not suit the estimator's model, before any time goes into a fit."""
        starts = Fit({parameter.name: parameter.start for parameter in self.model.parameters})
        with suppress(EstimationError, ConvergenceError), np.errstate(all="ignore"):
            fitted = FittedModel.of_fit(self.design, self.method, self.model, sample, starts, self.real)
            EffectFunctions(self.exercises, fitted, self.shown)

    def _measure(self, maximiser: LikelihoodMaximiser, x: Floats) -> None:
        """The effects at a maximum, and their variances."""
        self.x, space, likelihood = x, maximiser.space, maximiser.likelihood
        self.effects = self.functions(maximiser.sample, Fit(maximiser.original(x)))

        def at(points: Floats) -> Floats:
            return self.effects([maximiser.original(point) for point in points])

        self.remembered = _Remembered(at, space)
        if maximiser.options.se == "none" and self.profiled == "none":
            return
        self.gradient = np.nan_to_num(self.remembered.take(x, central=True))
        naive, true = maximiser.variances(maximiser.estimate if x is maximiser.estimate.x else maximiser.highest)
        self.identified = ~np.isnan(true.sd_of(self.gradient))
        self.naive, self.variance = (
            ((self.gradient @ each.covariance) * self.gradient).sum(1) for each in (naive, true)
        )
        if isinstance(likelihood, DiscreteLikelihood) and likelihood.estimate:
            moved, costly = self.gradient @ naive.covariance, space.settings.costly
            self.variance = self.variance + first_step_variance(likelihood, x, moved, self.effects.with_parts, costly)

    def profile(self, maximiser: LikelihoodMaximiser) -> None:
        self.sets: dict[str, Pieces] = {}
        self._measure(maximiser, maximiser.highest.x)
        if self.profiled == "none" or not maximiser.maxima:
            return
        targets, inflations = {}, {}
        kind = CostlyFunction if maximiser.space.settings.costly else Function
        for j, (name, row) in enumerate(zip(self.effects.names, self.effects.rows, strict=True)):
            by_default = row.is_total and row not in self.effects.rough  # a search along a rough one takes minutes
            wanted = (by_default or self.profiled == "all") and math.isfinite(self.effects.at_estimate[j])
            inflation = (
                self.variance[j] / self.naive[j] if self.naive[j] > 0 else math.inf if self.variance[j] > 0 else 1.0
            )
            if wanted and (inflation < MOSTLY_FIRST_STEP or not self.identified[j]):
                value, gradient = partial(self.remembered.value, j), partial(self.remembered.gradient, j)
                targets[name] = kind(maximiser.space, maximiser.likelihood, value, gradient)
                inflations[name] = min(inflation, MOSTLY_FIRST_STEP) if inflation > 0 else 1.0
        level = maximiser.options.level
        self.sets = profile_sets(maximiser.maxima, targets, lambda name, _: inflations[name], level)[0]

    def add_inference(self, maximiser: LikelihoodMaximiser, fit: Fit) -> None:
        if not np.array_equal(self.x, maximiser.estimate.x):
            self._measure(maximiser, maximiser.estimate.x)
        fit.estimates |= self.effects.by_name()
        if maximiser.options.se == "none" and self.profiled == "none":
            return
        errors = np.where(self.identified & np.isfinite(self.effects.at_estimate), np.sqrt(abs(self.variance)), np.nan)
        if maximiser.options.se != "none":
            fit.se |= dict(zip(self.effects.names, errors.tolist(), strict=True))
        z = critical_z(maximiser.options.level)
        for name, effect, se in zip(
            self.effects.names, self.effects.at_estimate.tolist(), errors.tolist(), strict=True
        ):
            if name in self.sets:
                fit.sets[name], fit.interval_kinds[name] = self.sets[name], "profile"
            elif self.profiled != "none":
                fit.sets[name], fit.interval_kinds[name] = wald_set(effect, se, z), "wald"
        fit.unidentified += [name for name, known in zip(self.effects.names, self.identified, strict=True) if not known]
