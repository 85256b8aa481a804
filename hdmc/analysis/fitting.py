"""A study's estimators on a real panel."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from hdmc.analysis.rows import FitRow, columns_of
from hdmc.config.study import Design, Method, Study
from hdmc.engine.pools import Pool
from hdmc.engine.worker import Prepared, packed, reason, unpacked
from hdmc.errors import InputError, warn
from hdmc.estimators.base import Fit
from hdmc.estimators.errors import bootstrap_draw, with_bootstrap
from hdmc.estimators.testing import NULLS, Testing
from hdmc.files.panel_reader import read_panel
from hdmc.model.base import Model
from hdmc.model.released import panel_rules_of
from hdmc.samples.base import Counts, Panel, Sample

FIT_COLUMNS = columns_of(FitRow)
#: A bounded parameter is weakly identified if its 95% interval is longer than this share of its range.
_WEAK = 0.5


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


def _bootstrap_batch(
    study: bytes | Study, panel_label: str, label: str, panel: Panel, draws: range
) -> tuple[int, list[Any]]:
    found = unpacked(study) if isinstance(study, bytes) else study
    design = found.design(panel_label)
    method = design.method(label)
    method = replace(method, estimator=method.estimator.changed(se="none", tests=[]))
    each = Prepared(method, method.model(panel_rules_of(design.form).widened_model(panel)))
    with threadpool_limits(1), np.errstate(all="ignore"):
        return draws.start, [bootstrap_draw(each.fit, each.model, panel, found.stream(design, 0, b, 1)) for b in draws]


def _bootstrap(study: Study, design: Design, method: Method, panel: Panel, pool: Pool) -> list[Any]:
    count, sent = method.estimator.bootstrap, study if pool.in_parent else packed(study)
    size = -(-count // (2 * pool.size))
    batches = ((sent, design.label, method.label, panel, range(k, min(k + size, count))) for k in range(0, count, size))
    with pool.open() as mapper:
        return [
            draw for _, draws in sorted(mapper(_bootstrap_batch, batches), key=lambda each: each[0]) for draw in draws
        ]


def _doubts(found: Fitted) -> list[str]:
    fit, doubts = found.fit, []
    for parameter in found.model.parameters:
        name, width = parameter.name, parameter.upper - parameter.lower
        estimate, se = fit.estimates.get(name, math.nan), fit.se.get(name)
        if parameter.inert and name in found.outputs:
            doubts.append(f"{name} is not identified: it cancels from every choice probability")
        if name in fit.at_bound:
            doubts.append(f"{name} is at a bound, {estimate:.4g}, where its standard error is only a rough guide")
        if se is None or name not in found.outputs:
            continue
        if math.isnan(se):
            doubts.append(f"{name} is not identified at the estimate: the likelihood is flat in it")
        elif 3.92 * se > _WEAK * width or se > 10 * max(abs(estimate), 1):
            doubts.append(
                f"{name} is weakly identified: its standard error is {se:.3g}"
                + f", in a range of {width:.3g}" * (width < math.inf)
            )
    return doubts + ["the search did not converge; raise 'starts' or 'max_evaluations'"] * (not fit.converged)


def _tests(method: Method, model: Model, sample: Sample) -> list[str]:
    """The papers' tests that apply, where the config asks for none."""
    estimator = method.estimator
    if not isinstance(estimator, Testing) or estimator.tests or estimator.chaotic:
        return []
    sparse = isinstance(sample, Counts) and np.median(sample.choices.min(axis=1)[sample.choices.any(axis=1)]) < 5
    tests = [test for test in estimator.testable(model) if test != "overidentification" or not sparse]
    testing = estimator.changed(tests=tests, se="none")
    if not tests or any(not remark.notice for remark in testing.review(model)):
        return []
    try:
        found = testing.prepare(model)(sample).estimates
    except Exception as error:
        return [f"the tests failed: {reason(error)}"]
    values = {test: found[next(iter(testing.verdict(test, 1.0)))] for test in tests}
    return [f"test that {NULLS[test]}: p = {p:.3g}" for test, p in values.items() if not math.isnan(p)]


def fit_sample(
    study: Study, design: Design, method: Method, form: Model, sample: Sample, pool: Pool, tests: bool = True
) -> Fitted:
    model, estimator = method.model(form), method.estimator
    if estimator.se == "auto":
        general = (
            "delta" if isinstance(sample, Counts) and sample.choices.size + sample.moves.size < 5000 else "bootstrap"
        )
        estimator = estimator.changed(se=next(iter(estimator.own_errors), general))
    each = Prepared(replace(method, estimator=estimator), model)
    try:
        with threadpool_limits(1), np.errstate(all="ignore"):
            fit = each.fit(sample)
            if estimator.se == "delta" and not fit.se:
                fit = each.with_errors(sample, None)
            notes = method.notes(model) + (_tests(method, model, sample) if tests else [])
    except Exception as error:
        return Fitted(method.label, model, each.outputs, "failed", Fit({}), warnings=[f"failed: {reason(error)}"])
    if estimator.se == "bootstrap":
        fit = with_bootstrap(fit, _bootstrap(study, design, method, sample.panel, pool))
    status = "converged" if fit.converged else "not_converged"
    found = Fitted(
        method.label,
        model,
        each.outputs,
        status,
        fit,
        estimator.se,
        notes + [f"{k}: {v}" for k, v in fit.notes.items()],
    )
    found.warnings = _doubts(found)
    return found


def load_data(study: Study, design: Design, data: str | Path) -> tuple[Model, Sample, list[str]]:
    panel, notes = read_panel(Path(data), design.model, study.config.data)
    form = panel_rules_of(design.form).widened_model(panel)
    return form, form.collect(panel), notes + panel_rules_of(form).notes(panel)


def fit_panel(
    study: Study,
    data: str | Path,
    *,
    panel: str | None = None,
    se: str | None = None,
    bootstrap: int | None = None,
    jobs: int | None = None,
) -> PanelFit:
    """Fit every estimator of the study to a data file. `se` and `bootstrap` override the estimators' options."""
    design = study.design(panel)
    changes = {key: value for key, value in {"se": se, "bootstrap": bootstrap}.items() if value}
    methods = [replace(method, estimator=method.estimator.changed(**changes)) for method in design.methods]
    for method in methods:
        if method.estimator.se not in (kinds := method.estimator.error_kinds(method.model(design.form))):
            raise InputError(f"--se {se}: {method.label} has no such errors; use one of: {', '.join(kinds)}")
    form, sample, notes = load_data(study, design, data)
    fits = [fit_sample(study, design, method, form, sample, Pool(jobs)) for method in methods]
    for found in fits:
        for doubt in found.warnings:
            warn(f"{found.label}: {doubt}")
    return PanelFit(sample.panel, sample, notes, fits)
