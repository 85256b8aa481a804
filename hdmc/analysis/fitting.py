"""A study's estimators on a real panel."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
from threadpoolctl import threadpool_limits

from hdmc.analysis.diagnostics import (
    cluster_warnings,
    first_step_warnings,
    fit_warnings,
    two_step_warnings,
    type_warnings,
)
from hdmc.analysis.rows import FitRow, SetColumns, columns_of, set_columns
from hdmc.config.study import Design, Method, Study
from hdmc.discrete.model import DiscreteModel
from hdmc.discrete.variants import pooling_notes
from hdmc.engine.pools import Pool, WorkerLost
from hdmc.engine.prepared import Prepared, machine_fault, reason
from hdmc.engine.worker import packed, pool_for, unpacked
from hdmc.errors import MACHINE_FAULTS, InputError, suggest, warn
from hdmc.estimators.base import Fit, Intervals
from hdmc.estimators.errors import Draw, cells_in
from hdmc.estimators.hypotheses import NOTHING_TO_TEST
from hdmc.estimators.likelihood_estimator import NULLS, Calibration, LikelihoodEstimator, Test, p_value_name
from hdmc.estimators.likelihood_fitter import LikelihoodFitter
from hdmc.estimators.requests import BOOTSTRAP, Request
from hdmc.estimators.two_steps import TwoSteps
from hdmc.estimators.variances import CLUSTERED
from hdmc.files.panel_reader import read_panel
from hdmc.inference.sets import Interval, critical_z, wald_set
from hdmc.model.base import Model
from hdmc.model.needs import Need
from hdmc.model.released import panel_rules_of, search_settings_of
from hdmc.samples.base import CLUSTER, COUNT, WEIGHT, Panel, Sample
from hdmc.solving.choosing import is_small

if TYPE_CHECKING:
    import pandas as pd

#: Where simulating a test takes minutes, it is done unasked only for a large-sample p-value in this range.
CLOSE_CALL = (1e-6, 0.25)
FIT_COLUMNS = (
    "estimator",
    "parameter",
    "estimate",
    "se",
    "objective",
    "status",
    "at_bound",
    "se_kind",
    *columns_of(SetColumns),
)


@dataclass
class Fitted:
    label: str
    model: Model
    outputs: list[str]
    status: str
    fit: Fit
    se_kind: str = "none"
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    intervals: Intervals = field(default_factory=Intervals)
    p_values: dict[Test, float] = field(default_factory=dict)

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
                **set_columns(self.fit.sets.get(name, ()), self.intervals.interval or "none"),
            )
            for name in self.outputs
        ]


@dataclass
class PanelFit:
    panel: Panel
    sample: Sample
    notes: list[str]  # on the data
    fits: list[Fitted]

    def rows(self) -> list[FitRow]:
        return [row for each in self.fits for row in each.rows()]

    def all_notes(self) -> list[str]:
        return [*self.notes, *(f"{each.label}: {note}" for each in self.fits for note in each.notes)]


def _bootstrap_batch(
    study: bytes | Study, panel_label: str, label: str, panel: Panel, draws: range
) -> tuple[int, list[Draw]]:
    found = unpacked(study) if isinstance(study, bytes) else study
    design = found.design(panel_label)
    method = design.method(label)
    each = Prepared(method, method.model(panel_rules_of(design.form).widened_model(panel)))
    with threadpool_limits(1), np.errstate(all="ignore"):
        return draws.start, [each.panel_draw(panel, found.stream(design, 0, b, BOOTSTRAP)) for b in draws]


def _bootstrap(study: Study, design: Design, method: Method, panel: Panel, pool: Pool) -> list[Draw]:
    count, sent = method.estimator.bootstrap, study if pool.in_parent else packed(study)
    size = -(-count // (2 * pool.size))
    batches = ((sent, design.label, method.label, panel, range(k, min(k + size, count))) for k in range(0, count, size))
    with pool.open() as mapper:
        return [
            draw for _, draws in sorted(mapper(_bootstrap_batch, batches), key=lambda each: each[0]) for draw in draws
        ]


def _with_defaults(method: Method, model: Model, sample: Sample) -> Method:
    """A fit to data has standard errors, confidence sets and the tests that apply, unless the options say otherwise."""
    estimator = method.estimator
    if estimator.se == "auto" and CLUSTER in sample.rows.extra and "sandwich" in estimator.own_errors:
        estimator = estimator.changed(se="sandwich")
    if estimator.se == "auto":
        small = "delta" in estimator.error_kinds(model) and cells_in(sample) < 5000
        estimator = estimator.changed(se=next(iter(estimator.own_errors), "delta" if small else "bootstrap"))
    usual = "none" if estimator.se == "none" else "bootstrap"
    if isinstance(estimator, LikelihoodEstimator):
        usual = "profile"
        if not estimator.tests and not estimator.chaotic:
            estimator = estimator.changed(tests=estimator.testable(model))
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


def _test_lines(fit: Fit, fitter: LikelihoodFitter) -> Iterator[str]:
    for test in fitter.options.tests:
        p, simulated = fit.estimates[p_value_name(test)], fitter.hypotheses.calibrations.get(test)
        if math.isnan(p):
            continue
        line = f"test that {NULLS[test]}: p = {p:.3g}"
        if simulated and simulated.draws:
            line += f" ({simulated.as_extreme} of {simulated.draws} samples simulated under it are as extreme)"
        elif not simulated and test != "overidentification":
            line += " (in large samples, which may reject too often; --calibration bootstrap simulates it)"
        yield line


def fit_sample(
    study: Study, design: Design, method: Method, form: Model, sample: Sample, pool: Pool, request: Request | None
) -> Fitted:
    """With no request, the estimates alone."""
    model = method.model(form)
    outputs = method.estimator.outputs(model)
    if request:
        method = _with_defaults(method, model, sample)
    else:
        method = replace(method, estimator=method.estimator.changed(se="none"), intervals=Intervals(interval="none"))
    each, notes = Prepared(method, model, request), method.notes(model)
    if isinstance(model, DiscreteModel):
        notes += pooling_notes(model)
    clustered = request is not None and _is_clustered(method, sample.rows)
    if clustered:
        notes.append(_clustering_note(study, method, sample.rows))
    streams = partial(study.stream, design, 0, 0)
    try:
        with threadpool_limits(1), np.errstate(all="ignore"):
            fit = each.fit(sample, streams, lambda: _bootstrap(study, design, method, sample.rows, pool))
    except WorkerLost:
        raise
    except MACHINE_FAULTS as error:
        raise machine_fault(method.label, error) from None
    except Exception as error:
        return Fitted(method.label, model, outputs, "failed", Fit({}), warnings=[f"failed: {reason(error)}"])
    misfit, factors = math.nan, dict[str, float]()
    p_values = {test: fit.estimates[p_value_name(test)] for test in NULLS if p_value_name(test) in fit.estimates}
    if isinstance(each.fitter, LikelihoodFitter):
        notes, misfit = [*notes, *_test_lines(fit, each.fitter)], each.fitter.misfit
        factors = dict(each.fitter.clustering_factors)
        unasked = set(each.outputs) - set(outputs)
        if p_value_name("overidentification") in unasked:
            fit.notes.pop(NOTHING_TO_TEST, None)
        fit.estimates = {name: value for name, value in fit.estimates.items() if name not in unasked}
    if each.interval == "wald":
        z = critical_z(each.level)
        fit.sets = {name: wald_set(value, fit.se.get(name, math.nan), z) for name, value in fit.estimates.items()}
    notes += [f"{note}: {count}" for note, count in fit.notes.items() if note not in fit.remarks]
    status = "converged" if fit.converged else "not_converged"
    warnings = [*fit_warnings(fit, model, outputs, misfit), *first_step_warnings(model, sample)]
    warnings += type_warnings(model, sample, p_values.get("present-bias", 1.0), each.level)
    if request:
        warnings += cluster_warnings(sample.rows, clustered, factors)
    if isinstance(method.estimator, TwoSteps) and method.estimator.rests_on_first_step and fit.se:
        with threadpool_limits(1), np.errstate(all="ignore"):
            warnings += two_step_warnings(method.estimator, model, sample, fit)
    return Fitted(method.label, model, outputs, status, fit, each.se_kind, notes, warnings, method.intervals, p_values)


def load_data(study: Study, design: Design, data: "str | Path | pd.DataFrame") -> tuple[Model, Sample, list[str]]:
    for key, what in (("weight", "sampling weights"), ("cluster", "clusters but its individuals")):
        if getattr(study.config.data, key) and not isinstance(design.model, DiscreteModel):
            raise InputError(f"{study.source}: data.{key}: this model takes no {what}; remove the key")
    panel, notes = read_panel(
        Path(data) if isinstance(data, str | os.PathLike) else data, design.data_model, study.config.data
    )
    if COUNT in panel.extra and not isinstance(design.model, DiscreteModel):
        panel = panel.expanded()
    form = panel_rules_of(design.form).widened_model(panel)
    return form, form.collect(panel), notes + panel_rules_of(form).notes(panel)


def _with_flags(method: Method, changes: dict[str, Any], interval: str | None, calibration: str | None) -> Method:
    estimator, intervals = method.estimator.changed(**changes), method.intervals
    if calibration and isinstance(estimator, LikelihoodEstimator):
        estimator = estimator.changed(calibration=calibration)
    if interval == "profile" and not isinstance(estimator, LikelihoodEstimator):
        warn(f"{method.label} has no likelihood to profile, so its intervals are from the bootstrap")
        interval = "bootstrap"
    if interval:
        intervals = intervals.model_copy(update={"interval": interval})
    return replace(method, estimator=estimator, intervals=intervals)


def fit_panel(
    study: Study,
    data: "str | Path | pd.DataFrame",
    *,
    panel: str | None = None,
    se: str | None = None,
    bootstrap: int | None = None,
    jobs: int | None = None,
    interval: str | None = None,
    calibration: str | None = None,
    curves: bool = False,
) -> PanelFit:
    """The keywords override the estimators' options. With `curves`, fits have their discount factors' profiles."""
    design = study.design(panel)
    for flag, value, known in (("interval", interval, Interval), ("calibration", calibration, Calibration)):
        if value is not None and value not in get_args(known):
            raise InputError(f"{flag}: there is no '{value}'; {suggest(value, get_args(known))}")
    if interval == "profile" and not any(
        isinstance(method.estimator, LikelihoodEstimator) for method in design.methods
    ):
        raise InputError("--interval profile: no estimator of this study has a likelihood; use 'bootstrap'")
    changes = {key: value for key, value in {"se": se, "bootstrap": bootstrap}.items() if value}
    methods = [_with_flags(method, changes, interval, calibration) for method in design.methods]
    for method in methods:
        if method.estimator.se not in (kinds := method.estimator.error_kinds(method.model(design.form))):
            raise InputError(f"--se {se}: {method.label} has no such errors; use one of: {', '.join(kinds)}")
    form, sample, notes = load_data(study, design, data)
    weighted = WEIGHT in sample.rows.extra
    if weighted and any(getattr(method.estimator, "calibration", None) == "bootstrap" for method in methods):
        raise InputError(
            "tests cannot be simulated with sampling weights, as the model does not say how weights come about; "
            "use --calibration asymptotic"
        )
    costly = search_settings_of(form).costly or Need.HIDDEN_TYPES in form.features
    simulated: list[Test] = [] if weighted or costly else ["present-bias", "naivety"]
    slow = isinstance(form, DiscreteModel) and not is_small(form)
    between = CLOSE_CALL if slow else Request.simulated_between
    request = Request(curves=curves, thorough=True, simulated_tests=simulated, simulated_between=between)
    fits = [
        fit_sample(study, design, method, form, sample, pool_for([study], Pool(jobs)), request) for method in methods
    ]
    for found in fits:
        for warning in found.warnings:
            warn(f"{found.label}: {warning}")
    return PanelFit(sample.rows, sample, notes, fits)
