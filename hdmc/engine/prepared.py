"""An estimator at work: its fit to a sample, completed with the standard errors and sets that were asked for."""

import math
import zlib
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hdmc.config.study import Design, Method
from hdmc.discrete.samples import converted
from hdmc.effects.inference import effects_of
from hdmc.effects.outputs import TOTALS, EffectOutputs, Shown, true_effects
from hdmc.engine.plan import AT_A_BOUND, STATUSES
from hdmc.errors import HdmcError, InstallationError
from hdmc.estimators.base import Fit, Fitter
from hdmc.estimators.errors import Draw, add_bootstrap_errors, add_percentile_sets, bootstrap_draw, delta_method
from hdmc.estimators.likelihood_fitter import LikelihoodFitter, steps_of
from hdmc.estimators.outsiders import fitter_of, is_outsider
from hdmc.estimators.problem import Searched
from hdmc.estimators.requests import BOOTSTRAP, ESTIMATOR, Request, Streams
from hdmc.model.base import Model
from hdmc.model.likelihood import Notes
from hdmc.samples.base import Panel, Sample

#: The profiles of parameters and of effects hand each other what they have found at most so often.
MOST_EXCHANGES = 3
NO_DELTA_METHOD = "the delta method does not apply, so the errors are from the bootstrap"


class Record(NamedTuple):
    """One fit as it is stored."""

    numbers: list[float]
    notes: Notes
    sets: list[tuple[int, float, float]]  # each piece: the output's position, and its ends
    seconds: float = math.nan
    evaluations: float = math.nan


def reason(error: BaseException) -> str:
    text = " ".join(str(error).split())[:200]
    return text if isinstance(error, HdmcError) else f"{type(error).__name__}: {text}"


def machine_fault(label: str, error: BaseException) -> HdmcError:
    if isinstance(error, InstallationError):
        return error
    remedy = "use fewer --jobs or a smaller model" if isinstance(error, MemoryError) else "mend it"
    return InstallationError(
        f"{label} met a fault of the machine or the installation ({reason(error)}), which is not recorded as a failed "
        f"fit; {remedy}, and run the command again"
    )


class Prepared:
    """An estimator with its working space."""

    def __init__(
        self,
        design: Design,
        method: Method,
        data: Model | None = None,
        request: Request | None = None,
        shown: Shown = TOTALS,
    ) -> None:
        """`data` is the form of the estimator's design, widened for a user's panel, if that is what is fitted."""
        self.design, self.method, self.label, self.estimator = design, method, method.label, method.estimator
        self.model = model = method.model(data) if data else design.model_of(method)
        self.converts = method.assumed is not None and data is None
        self.effects = EffectOutputs(design, method, model, data is not None, shown) if method.scenarios else None
        self.interval, self.level = method.intervals.interval or "wald", method.intervals.level
        self.request = (request or Request())._replace(profile=self.interval == "profile")
        self.inert = {parameter.name for parameter in model.parameters if parameter.inert}

    @cached_property
    def outputs(self) -> list[str]:
        """Of a replication."""
        return [*self.estimator.outputs(self.model), *true_effects(self.design, self.method)]

    @cached_property
    def fitter(self) -> Fitter:
        return fitter_of(self.estimator, self.model)

    @cached_property
    def steps(self) -> LikelihoodFitter | None:
        return steps_of(self.fitter)

    def _with_effects(self, fitter: Fitter, sample: Sample) -> Fit:
        fit = fitter(sample)
        if not isinstance(fit, Fit):
            raise TypeError(f"fit returned {type(fit).__name__}; return hdmc.Fit({{name: estimate}})")
        fit.se = fit.se or {}
        if self.effects:
            fit.estimates |= self.effects.functions(sample, fit).by_name()
        return fit

    @cached_property
    def plain(self) -> Fitter:
        """For the estimates alone."""
        if not self.estimator.objective_kind:
            return partial(self._with_effects, self.fitter)
        return partial(self._with_effects, self.estimator.changed(se="none", tests=[]).prepare(self.model))

    def seen(self, sample: Sample) -> Sample:
        """A sample of the design, as the estimator's model counts it."""
        return converted(sample, self.design.model, self.model) if self.converts else sample

    @property
    def searches_in_batches(self) -> bool:
        return bool(not self.converts and self.steps and self.steps.problem.simplex and self.steps.problem.space.free)

    def side_by_side(self, samples: Sequence[Sample]) -> dict[int, Searched]:
        """By position, the searches that are quicker together. Each fit then has the same result as alone."""
        return self.steps.problem.side_by_side(samples) if self.steps and self.searches_in_batches else {}

    def panel_draw(self, panel: Panel, rng: np.random.Generator) -> Draw:
        """On a resample of whole individuals, first step included."""
        return bootstrap_draw(self.plain, lambda: self.model.collect(panel.resample(rng)))

    def _draws(self, sample: Sample, rng: np.random.Generator) -> list[Draw]:
        count, resampler = self.estimator.bootstrap, sample.resampler
        if resampler and self.estimator.se != "bootstrap":  # that option's draws from a seed are those of the panel
            return [bootstrap_draw(self.plain, partial(resampler, rng)) for _ in range(count)]
        return [self.panel_draw(sample.rows, rng) for _ in range(count)]

    def _with_effects_inferred(
        self, steps: LikelihoodFitter, outputs: EffectOutputs, sample: Sample, request: Request
    ) -> Fit:
        """An effect's profile may find a point that the parameters' sets lack, or a higher maximum."""
        nested, wanted, with_errors = (
            steps.maximise(sample, request),
            steps.wanted(request),
            self.estimator.se != "none",
        )
        inference = steps.infer(nested.full, request)
        effects = effects_of(outputs, inference.maxima, wanted, with_errors)
        for _ in range(MOST_EXCHANGES):
            if inference.grown.allow_for(effects.maxima):
                break
            inference = steps.infer(effects.maxima, request)
            effects = effects_of(outputs, inference.maxima, wanted, with_errors)
        return effects.added_to(steps.conclude(nested, inference, request))

    def fit(
        self,
        sample: Sample,
        streams: Streams,
        draws: Callable[[], list[Draw]] | None = None,
        searched: Searched | None = None,
    ) -> Fit:
        """`draws` makes the bootstrap's draws, if they are not to be made here."""
        sample, request = self.seen(sample), self.request._replace(streams=streams, searched=searched)
        if is_outsider(self.estimator):
            sample = sample.private()
            if not request.of_data:
                sample.stream = partial(streams, ESTIMATOR + zlib.crc32(self.label.encode()))
        if not self.steps:
            fit = self.plain(sample)
        elif self.effects and self.estimator.searches_every_parameter:
            fit = self._with_effects_inferred(self.steps, self.effects, sample, request)
        else:
            fit = self._with_effects(partial(self.steps, request=request), sample)
        fit.se_kind = self.estimator.usual_errors if self.estimator.se == "auto" else self.estimator.se
        nearby, fit.nearby = fit.nearby or self.fitter, None
        if fit.se_kind == "own" and not fit.se:
            fit.se_kind = "bootstrap"
        if fit.se_kind == "delta" and "delta" not in self.estimator.own_errors:
            if errors := delta_method(partial(self._with_effects, nearby), sample, fit, nearby):
                fit.se = errors
            else:
                fit.se_kind = "bootstrap"
                fit.notes = fit.notes | {NO_DELTA_METHOD: 1}
        fit.of_tables = None
        if "bootstrap" in (fit.se_kind, self.interval):
            found = draws() if draws else self._draws(sample, streams(BOOTSTRAP))
            if fit.se_kind == "bootstrap":
                add_bootstrap_errors(fit, found)
            if self.interval == "bootstrap":
                add_percentile_sets(fit, found, self.level)
        return fit

    def record(self, fit: Fit, seconds: float = math.nan) -> Record:
        estimates = [float(fit.estimates.get(name, np.nan)) for name in self.outputs]
        estimated = [value for name, value in zip(self.outputs, estimates, strict=True) if name not in self.inert]
        missing = sum(not math.isfinite(value) for value in estimated)
        if missing == len(estimated):
            return self.failure("no finite estimate")
        errors = [float(fit.se.get(name, np.nan)) for name in self.outputs]
        notes = {str(k): int(v) for k, v in fit.notes.items()} | ({"missing estimates": missing} if missing else {})
        if missing and (others := [name for name in fit.estimates if name not in self.outputs]):
            notes[f"it returned {', '.join(map(str, others[:3]))}, which is not among its outputs"] = 1
        if isinstance(fit.at_bound, tuple | list):
            notes |= {f"{AT_A_BOUND}{name}": 1 for name in fit.at_bound}
        sets = (
            [(j, *piece) for j, name in enumerate(self.outputs) for piece in fit.sets.get(name, ())] if fit.sets else []
        )
        ending = [float(fit.objective), float(not fit.converged), float(bool(fit.at_bound))]
        return Record([*estimates, *errors, *ending], notes, sets, seconds, fit.evaluations)

    def failure(self, reason: str) -> Record:
        numbers = [np.nan] * (2 * len(self.outputs) + 1) + [float(STATUSES.index("failed")), 0.0]
        return Record(numbers, {f"failed: {reason}": 1}, [])
