"""Choices under changed parameters, beliefs or prices, from the true values or from a fit."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hdmc.analysis.data import Data, among_data, data_name, load_data
from hdmc.analysis.draws import draws_of_effects
from hdmc.analysis.fitting import Fitted, Occasion, fit_sample
from hdmc.analysis.panel_fits import refuse_unknown
from hdmc.analysis.rows import CounterfactualRow, columns_of, set_columns
from hdmc.config.document import Document
from hdmc.config.schema import Scenario
from hdmc.config.study import Design, Method, Study
from hdmc.config.validation import validate
from hdmc.discrete.samples import expected_for
from hdmc.effects.contrasts import Contrasts
from hdmc.effects.fitted import FittedModel
from hdmc.effects.outputs import Shown
from hdmc.effects.scenarios import Exercise
from hdmc.engine.pools import Pool
from hdmc.engine.worker import pool_for
from hdmc.errors import ConvergenceError, InputError, suggest
from hdmc.estimators.base import Intervals
from hdmc.estimators.requests import Request
from hdmc.fitting.sets import Interval
from hdmc.model.variant import Variant
from hdmc.wording import size

COUNTERFACTUAL_COLUMNS = columns_of(CounterfactualRow)
#: A fit without data uses the exact probabilities, weighted as a sample of this size.
LIMIT_N = 1e7
#: A change of less than this share of its baseline is rounding.
ROUNDING = 1e-14


@dataclass
class Comparison:
    """One scenario from one source of values."""

    rows: list[CounterfactualRow]
    notes: list[str]
    fitted: Fitted | None  # None for the true values


@dataclass(frozen=True)
class Options:
    estimator: str | None = None
    data: "Data | None" = None
    n: int | None = None
    by_state: bool = False
    interval: str | None = None
    bootstrap: int | None = None
    jobs: int | None = None


def from_flags(changes: Sequence[str], add: Mapping[str, float], named: str | None = None) -> dict[str, Scenario]:
    """The scenario that --change and --add describe."""
    if named and (changes or add):
        raise InputError(
            "--scenario names a stated exercise, and --change and --add make a new one; use one or the other"
        )
    document = Document("--change", {"add": dict(add)}, is_a_change=True)
    for change in changes:
        plain = change.removeprefix("parameters.")
        document.override(
            plain if plain.startswith(("design.", "population.", "agent=", "beliefs=")) else f"set.{plain}"
        )
    scenario = validate(Scenario, document.data, (), document.remarks)
    if document.remarks or scenario is None:
        raise InputError("\n".join(f"--change {remark.key[-1]}: {remark.message}" for remark in document.remarks))
    name = ", ".join([*changes, *(f"{key} {step:+g}" for key, step in add.items())])
    return {name: scenario} if name else {}


def chosen_scenarios(
    study: Study,
    design: Design,
    own: Mapping[str, Scenario],
    only: str | None,
    means: Sequence[str],
    welfare: bool,
    money: str | None,
    cumulative: bool,
) -> dict[str, Scenario]:
    """Those given, or else the config's, or else the paper's; each with the further rows that are asked for."""
    chosen = dict(own or study.config.counterfactuals or design.usual_scenarios())
    if not chosen or (only and only not in chosen):
        remedy = suggest(only, chosen) if chosen else "use --change KEY=VALUE"
        raise InputError(f"{study.source}: no such counterfactual; {remedy}")
    return {
        name: each.model_copy(
            update={
                "means": each.means | {text: text for text in means},
                "welfare": each.welfare or welfare,
                "money": money or each.money,
                "cumulative": cumulative or each.cumulative,
            }
        )
        for name, each in chosen.items()
        if only in (None, name)
    }


def _with_intervals(method: Method, options: Options) -> tuple[Method, Shown]:
    """The effects get sets, and the parameters none. An estimator that cannot profile them has the bootstrap."""
    estimator, interval = method.estimator, options.interval
    profiles = estimator.searches_every_parameter
    if interval == "profile" and not profiles:
        raise InputError(f"--interval profile: {method.label} has no likelihood of all the parameters; use 'bootstrap'")
    if interval is None and (options.bootstrap or not profiles):
        interval = "bootstrap"
    estimator = estimator.with_tests(calibration="asymptotic")
    if interval == "bootstrap" or (interval == "wald" and not profiles):
        estimator = estimator.changed(se="bootstrap", bootstrap=options.bootstrap or estimator.bootstrap)
    elif estimator.se == "none" and interval != "none":
        estimator = estimator.changed(se="auto")
    intervals = Intervals.model_validate(
        {"interval": "none" if interval in (None, "profile") else interval, "level": method.intervals.level}
    )
    shown = Shown(
        "states" if options.by_state else "periods",
        "totals" if interval is None else "all" if interval == "profile" else "none",
    )
    return replace(method, estimator=estimator, intervals=intervals), shown


def _fit(
    study: Study, design: Design, label: str, scenarios: Mapping[str, Scenario], options: Options
) -> tuple[Fitted, str]:
    """With the name of the source."""
    method = design.method(label)
    if options.data is None and not options.n:
        exact = expected_for(design.model, design.values, LIMIT_N, design.model_of(method))
        return fit_sample(Occasion(study, design, exact), replace(method, scenarios={})), "exact probabilities"
    method, shown = _with_intervals(replace(method, scenarios=scenarios), options)
    data = None if options.data is None else load_data(study, design, options.data, method)
    sample = data.sample if data else study.sample(options.n or 0, 0, design)
    occasion = Occasion(
        study, design, sample, data, Request(thorough=True), pool_for([study], Pool(options.jobs)), shown
    )
    found = fit_sample(occasion, method)
    if data:
        found = replace(found, notes=[*found.notes, *(f"Data: {note}" for note in data.notes)])
    return found, data_name(options.data) if options.data is not None else f"N = {size(options.n or 0)}"


def _comparison(
    design: Design, name: str, scenario: Scenario, fitted: Fitted | None, source: str, by_state: bool
) -> Comparison:
    result = fitted.whole_model() if fitted else FittedModel.of_truth(design)
    variant = design.method(fitted.label).estimator.variant(result.design.form) if fitted else Variant()
    with np.errstate(all="ignore"):
        contrasts = Contrasts(Exercise(name, scenario, result.design, variant), result, by_state)
    contrasts.refuse_faulty_values()
    if np.isnan(contrasts.at_estimate.change).all():
        raise ConvergenceError(f"{name}: the model has no solution at these values; try smaller changes")
    rows = []
    for row, (before, after, change) in zip(
        contrasts.rows, np.array(contrasts.at_estimate)[:, 0].T.tolist(), strict=True
    ):
        output, change = row.name_in(name), 0.0 if abs(change) < ROUNDING * abs(before) else change
        columns = (
            set_columns(fitted.fit.sets.get(output, ()), fitted.interval_of(output))
            if fitted
            else set_columns((), "none")
        )
        rows.append(
            CounterfactualRow(
                panel=design.label,
                scenario=name,
                source=source,
                type=row.type,
                period=row.period,
                state=row.state,
                outcome=row.outcome,
                baseline=before,
                counterfactual=after,
                change=change,
                percent=100 * change / abs(before) if before else math.nan,
                se=fitted.fit.se.get(output, math.nan) if fitted else math.nan,
                lower=columns["lower"],
                upper=columns["upper"],
                interval=columns["interval"],
            )
        )
    notes, checked = list(contrasts.notes()), draws_of_effects(contrasts, [row["se"] for row in rows])
    if not any(abs(row["change"]) > 0 for row in rows) and not (checked and checked.doubt):
        notes.append("The scenario changes nothing in this model, at these values of its parameters.")
    if checked:
        notes.append(checked.note)
        checked.issue(name)
    if scenario.money:
        notes.append(f"Welfare is in money: it is divided by the size of {scenario.money} in the baseline.")
    return Comparison(rows, notes, fitted)


def counterfactuals(
    study: Study, design: Design, scenarios: Mapping[str, Scenario], options: Options
) -> Iterator[Comparison]:
    refuse_unknown("interval", options.interval, Interval)
    has_sample = options.data is not None or bool(options.n)
    if not has_sample and (options.interval not in (None, "none") or options.bootstrap):
        raise InputError("intervals need a sample; give --data FILE, or --n for a simulated one")
    if options.data is None:
        study.require_truth()
    fits: dict[str, tuple[Fitted, str]] = {}
    for name, scenario in scenarios.items():
        fitting = options.estimator or has_sample
        for label in [options.estimator or design.methods[0].label] if fitting else ["", *scenario.fits]:
            if label and label not in fits:
                fits[label] = _fit(study, design, label, scenarios, options)
            fitted, on = fits.get(label, (None, ""))
            source = f"{label} on {on}" if fitted else "true values"
            source += ", not converged" if fitted and fitted.status == "not_converged" else ""
            yield _comparison(design, name, scenario, fitted, source, options.by_state)


def comparisons(
    study: Study,
    options: Options,
    *,
    changes: Sequence[str],
    add: Mapping[str, float],
    scenario: str | None,
    means: Sequence[str],
    welfare: bool,
    money: str | None,
    panel: str | None,
    cumulative: bool = False,
) -> list[Comparison]:
    """The keywords are the command's flags."""
    own, found = from_flags(changes, add, scenario), list[Comparison]()
    study = study if options.data is None else among_data(study, options.data, panel)
    for design in [study.design(panel)] if panel or options.data is not None else study.designs:
        found += counterfactuals(
            study, design, chosen_scenarios(study, design, own, scenario, means, welfare, money, cumulative), options
        )
    return found


def distinct_fits(found: Sequence[Comparison]) -> list[Fitted]:
    return list({id(each.fitted): each.fitted for each in found if each.fitted}.values())
