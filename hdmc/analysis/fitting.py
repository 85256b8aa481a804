"""One estimator on one sample, with all that a user should know about the fit."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from hdmc.analysis.data import Loaded
from hdmc.analysis.diagnostics import (
    cluster_warnings,
    first_step_warnings,
    fit_warnings,
    move_warnings,
    type_warnings,
)
from hdmc.analysis.draws import draws_in, draws_of_effects, draws_of_fit, points_of_fit
from hdmc.analysis.first_steps import FirstStep, first_step_logits
from hdmc.analysis.rows import FitRow, set_columns
from hdmc.config.schema import Scenario
from hdmc.config.study import Design, Method, Study
from hdmc.discrete.model import DiscreteModel
from hdmc.discrete.variants import pooling_notes
from hdmc.effects.fitted import FittedModel
from hdmc.effects.outputs import TOTALS, EffectFunctions, Shown
from hdmc.engine.pools import Pool, WorkerLost
from hdmc.engine.prepared import NO_DELTA_METHOD, Prepared, machine_fault, reason
from hdmc.engine.worker import packed, unpacked
from hdmc.errors import (
    MACHINE_FAULTS,
    ConvergenceWarning,
    Doubt,
    EstimationError,
    HdmcError,
    InferenceWarning,
    InputError,
    warn,
)
from hdmc.estimators.base import Fit, Intervals
from hdmc.estimators.errors import Draw, cells_in
from hdmc.estimators.likelihood_estimator import (
    CLUSTERED,
    NULLS,
    Test,
    p_value_name,
    rejection_name,
)
from hdmc.estimators.likelihood_fitter import NOTHING_TO_TEST
from hdmc.estimators.requests import BOOTSTRAP, Request
from hdmc.fitting.sets import critical_z, wald_set
from hdmc.model.base import Model
from hdmc.model.released import panel_rules_of
from hdmc.progress import Stage
from hdmc.samples.base import CLUSTER, WEIGHT, Panel, Sample
from hdmc.simulating.summaries import used_rows


@dataclass(frozen=True, kw_only=True)
class Fitted:
    label: str
    model: Model
    outputs: list[str]
    status: str
    fit: Fit
    notes: list[str] = field(default_factory=list)
    warnings: list[Doubt] = field(default_factory=list)
    intervals: Intervals = field(default_factory=Intervals)
    p_values: dict[Test, float] = field(default_factory=dict)
    has_likelihood: bool = False  # is the objective the model's log-likelihood, and not a pseudo-likelihood?
    sample: Sample | None = None
    result: FittedModel | None = None
    assumed: list[str] = field(default_factory=list)  # those of the notes that were known before the fit
    first_steps: list[FirstStep] = field(default_factory=list)  # those that are logits, in a fit to data

    @property
    def se_kind(self) -> str:
        return self.fit.se_kind

    def rows(self) -> list[FitRow]:
        return [
            FitRow(
                estimator=self.label,
                parameter=name,
                estimate=float(self.fit.estimates.get(name, math.nan)),
                se=float(self.fit.se.get(name, math.nan)),
                objective=self.fit.objective,
                status=self.status,
                at_bound=name in self.fit.at_bound,
                se_kind=self.se_kind,
                **set_columns(self.fit.sets.get(name, ()), self.interval_of(name)),
            )
            for name in self.outputs
        ]

    def interval_of(self, name: str) -> str:
        return self.fit.interval_kinds.get(name, self.intervals.interval or "none")

    @property
    def parameter_count(self) -> int:
        return sum(each.name in self.outputs and not each.inert for each in self.model.parameters)

    @property
    def criteria(self) -> tuple[float, float]:
        """AIC and BIC, the latter with the number of individuals. NaN without a full likelihood."""
        if not self.has_likelihood or self.sample is None:
            return math.nan, math.nan
        count, deviance = self.parameter_count, -2 * self.fit.objective
        return deviance + 2 * count, deviance + math.log(self.sample.n) * count

    @property
    def data_explained(self) -> str:
        """What its likelihood is of. Only likelihoods of the same data can be compared."""
        model = self.model
        if not isinstance(model, DiscreteModel) or self.sample is None:
            return "the choices"
        found = [f"{len(used_rows(model, self.sample.rows)):,} choices"]
        found += [f"the {'censored ' * each.is_censored}outcome {each.name}" for each in model.outcome_equations]
        found += [f"the moves of {model.transitions.parts[k].name}" for k in model.informative_parts]
        return " and ".join(found + ["the types"] * model.types_observed)

    def whole_model(self) -> FittedModel:
        """For a use that needs every parameter."""
        if self.status == "failed":
            raise HdmcError(f"{self.label} {self.warnings[0]}")
        if self.result is None:
            raise InputError(f"{self.label} does not estimate every parameter; choose an estimator of the whole model")
        return self.result

    def issue_warnings(self) -> None:
        for doubt in self.warnings:
            warn(f"{self.label}: {doubt}", doubt.category)


@dataclass(frozen=True)
class Occasion:
    """What is fitted, and how thoroughly."""

    study: Study
    design: Design
    sample: Sample
    data: Loaded | None = None  # if the sample is a user's
    request: Request | None = None  # None for the estimates alone
    pool: Pool = field(default_factory=lambda: Pool(1))
    shown: Shown = TOTALS


def _bootstrap_batch(
    study: bytes | Study,
    labels: tuple[str, str],
    wanted: tuple[Mapping[str, Scenario], Shown, bool],
    panel: Panel,
    draws: range,
) -> tuple[int, list[Draw]]:
    found, (scenarios, shown, real) = unpacked(study) if isinstance(study, bytes) else study, wanted
    design = found.design(labels[0])
    method = replace(design.method(labels[1]), scenarios=scenarios)
    form = panel_rules_of(design.seen_by(method).form).widened_model(panel) if real else None
    each = Prepared(design, method, form, shown=shown)
    with threadpool_limits(1), np.errstate(all="ignore"):
        return draws.start, [each.panel_draw(panel, found.stream(design, 0, b, BOOTSTRAP)) for b in draws]


def _bootstrap(occasion: Occasion, method: Method) -> list[Draw]:
    study, pool, count = occasion.study, occasion.pool, method.estimator.bootstrap
    labels, wanted = (occasion.design.label, method.label), (method.scenarios, occasion.shown, bool(occasion.data))
    shared = study if pool.in_parent else packed(study), labels, wanted, occasion.sample.rows
    size, found = -(-count // (8 * pool.size)), dict[int, list[Draw]]()
    with pool.open() as mapper, Stage("bootstrap", count, "draws") as stage:
        batches = ((*shared, range(k, min(k + size, count))) for k in range(0, count, size))
        for first, draws in mapper(_bootstrap_batch, batches):
            found[first], stage.done = draws, stage.done + len(draws)
    return [draw for first in sorted(found) for draw in found[first]]


def _with_defaults(method: Method, model: Model, sample: Sample) -> Method:
    """A fit to data has standard errors, confidence sets and the tests that apply, unless the options say otherwise."""
    estimator = method.estimator
    if (
        estimator.se == "auto"
        and isinstance(model, DiscreteModel)
        and model.clusters
        and "sandwich" in estimator.own_errors
    ):
        estimator = estimator.changed(se="sandwich")
    if estimator.se == "auto":
        small = "delta" in estimator.error_kinds(model) and cells_in(sample) < 5000
        estimator = estimator.changed(se=next(iter(estimator.own_errors), "delta" if small else "bootstrap"))
    usual = "profile" if estimator.objective_kind else "none" if estimator.se == "none" else "bootstrap"
    estimator = estimator.with_all_tests(model)
    intervals = method.intervals.model_copy(update={"interval": method.intervals.interval or usual})
    return replace(method, estimator=estimator, intervals=intervals)


def _is_clustered(method: Method, panel: Panel) -> bool:
    """Do the errors or the sets rest on the differences among individuals, or among clusters?"""
    se = method.estimator.se
    by_data = se != "none" and (WEIGHT in panel.extra or CLUSTER in panel.extra)
    return by_data or se in CLUSTERED or method.intervals.interval == "bootstrap"


def _clustering_note(study: Study, method: Method, panel: Panel) -> str:
    """Refuses a single cluster."""
    column, count = study.config.data.cluster, panel.cluster_sizes[1].sum()
    if count < 2:
        what = f"column '{column}' has one value" if column else "the panel has one individual"
        remedy = "remove data.cluster" if column else "use --se information, which takes the model to be true"
        raise InputError(f"{method.label}: its errors compare clusters, but {what} and so one cluster; {remedy}")
    by = f"column '{column}'" if column else "individual"
    return f"clustered by {by} ({count:,.0f} clusters)"


def _test_lines(fit: Fit, p_values: Mapping[Test, float]) -> Iterator[str]:
    for test, p in p_values.items():
        simulated = fit.calibrations.get(test)
        if math.isnan(p):
            continue
        line = f"test that {NULLS[test]}: p = {p:.3g}"
        if simulated and simulated.draws:
            line += f" ({simulated.as_extreme} of {simulated.draws} samples simulated under it are as extreme)"
        elif not simulated and test != "overidentification":
            line += " (in large samples, which may reject too often; `fit --calibration bootstrap` simulates it)"
        yield line


def _doubts(each: Prepared, sample: Sample, fitted: Fitted, clustered: bool) -> Iterator[Doubt]:
    model, fit = each.model, fitted.fit
    yield from fit_warnings(fit, model, fitted.outputs, has_profile=bool(each.estimator.objective_kind))
    yield from first_step_warnings(model, sample)
    yield from type_warnings(model, sample, each.request.of_data, fitted.p_values.get("present-bias", 1.0), each.level)
    if each.request.of_data:
        with suppress(EstimationError):  # an estimator may have no use for the first steps
            yield from move_warnings(model.fitted(sample), sample.rows)
        yield from cluster_warnings(sample.rows, clustered, fit.sandwich_factors)
    yield from each.estimator.warnings_of_fit(model, sample, fit)


def _doubts_of_effects(effects: EffectFunctions, fit: Fit) -> Iterator[Doubt]:
    for contrasts in effects.contrasts:
        name = contrasts.exercise.name
        errors = [fit.se.get(row._replace(period=None).name_in(name), math.nan) for row in contrasts.rows]
        if (checked := draws_of_effects(contrasts, errors)) and checked.doubt:
            yield Doubt.of(InferenceWarning, f"for the scenario {name}, {checked.doubt}")


def _described(occasion: Occasion, each: Prepared, fit: Fit, outputs: list[str], notes: list[str]) -> Fitted:
    """`outputs` are those that the user asked for, to which a fit to data has added tests."""
    estimator, method, assumed = each.estimator, each.method, list(notes)
    p_values = {test: fit.estimates[p_value_name(test)] for test in estimator.tests_made}
    notes = [*notes, *_test_lines(fit, p_values)]
    for name in {name for test in p_values for name in (p_value_name(test), rejection_name(test))} - set(outputs):
        del fit.estimates[name]
    if p_value_name("overidentification") not in outputs:
        fit.notes.pop(NOTHING_TO_TEST, None)
    effects = [name for name in fit.estimates if name.startswith(tuple(f"{each}." for each in method.scenarios))]
    if each.interval == "wald":
        z = critical_z(each.level)
        by_wald = {name: wald_set(value, fit.se.get(name, math.nan), z) for name, value in fit.estimates.items()}
        fit.sets = by_wald | fit.sets
    counted = {note: count for note, count in fit.notes.items() if note not in fit.remarks}
    return Fitted(
        label=method.label,
        model=each.model,
        outputs=outputs + effects,
        status="converged" if fit.converged else "not_converged",
        fit=fit,
        notes=notes + [note if note == NO_DELTA_METHOD else f"{note}: {count}" for note, count in counted.items()],
        intervals=method.intervals,
        p_values=p_values,
        has_likelihood=estimator.objective_kind == "likelihood",
        sample=occasion.sample,
        assumed=assumed,
    )


def _reviewed(occasion: Occasion, each: Prepared, sample: Sample, fitted: Fitted, clustered: bool) -> Fitted:
    """With its warnings, and as a whole model if it is one."""
    fit, notes, warnings = fitted.fit, list(fitted.notes), list(_doubts(each, sample, fitted, clustered))
    if occasion.request and each.steps:
        of_points = points_of_fit(occasion.design, each.method, each.steps, sample, fit.estimates)
        for checked in filter(None, (draws_of_fit(each.steps, sample, fit.estimates), of_points)):
            notes.append(checked.note())
            warnings += checked.warnings()
    result, first_steps = None, []
    with suppress(EstimationError):
        if occasion.data and occasion.request:
            first_steps = list(first_step_logits(each.estimator, each.model, sample.rows))
    with suppress(EstimationError):
        whole = FittedModel.of_fit(occasion.design, each.method, each.model, sample, fit, bool(occasion.data))
        if each.effects and occasion.shown == TOTALS and draws_in(each.model):  # `counterfactual` checks its own rows
            warnings += _doubts_of_effects(each.effects.functions(sample, fit), fit)
        result = replace(whole, warnings=list(warnings))
    return replace(fitted, notes=notes, warnings=warnings, result=result, first_steps=first_steps)


def fit_sample(occasion: Occasion, method: Method) -> Fitted:
    study, design, sample, request = occasion.study, occasion.design, occasion.sample, occasion.request
    study.require_likelihood(design, method)
    form = occasion.data.form if occasion.data else None
    model = method.model(form) if form else design.model_of(method)
    outputs, notes = method.estimator.outputs(model), method.notes(model)
    if request:
        method = _with_defaults(method, model, sample)
    else:
        method = replace(method, estimator=method.estimator.changed(se="none"), intervals=Intervals(interval="none"))
    each = Prepared(design, method, form, request and request._replace(of_data=form is not None), occasion.shown)
    sample = each.seen(sample)
    notes += pooling_notes(model) if isinstance(model, DiscreteModel) else []
    if clustered := occasion.data is not None and request is not None and _is_clustered(method, sample.rows):
        notes.append(_clustering_note(study, method, sample.rows))
    if each.effects:
        each.effects.try_out(sample)
    with threadpool_limits(1), np.errstate(all="ignore"), Stage(f"fitting {method.label}"):
        try:
            fit = each.fit(sample, partial(study.stream, design, 0, 0), partial(_bootstrap, occasion, method))
            if not any(map(math.isfinite, fit.estimates.values())):
                raise EstimationError("no finite estimate")
        except MACHINE_FAULTS as error:
            raise machine_fault(method.label, error) from None
        except Exception as error:
            if isinstance(error, WorkerLost) or (each.effects and isinstance(error, InputError)):
                raise
            doubt = Doubt.of(ConvergenceWarning, f"failed: {reason(error)}")
            return Fitted(
                label=method.label, model=model, outputs=outputs, status="failed", fit=Fit({}), warnings=[doubt]
            )
        return _reviewed(occasion, each, sample, _described(occasion, each, fit, outputs, notes), clustered)
