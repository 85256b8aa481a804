"""Choices under changed parameters, beliefs or prices, from the true values or from a fit."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from hdmc.analysis.fitting import fit_sample, load_data
from hdmc.analysis.rows import CounterfactualRow, columns_of
from hdmc.analysis.solution import choices
from hdmc.arrays import Values
from hdmc.config.document import Document
from hdmc.config.loader import load_study
from hdmc.config.schema import Scenario
from hdmc.config.study import Design, Method, Study
from hdmc.config.types import agent_for
from hdmc.config.validation import validate
from hdmc.config.variations import merged
from hdmc.discrete.model import DiscreteModel
from hdmc.engine.pools import Pool
from hdmc.errors import HdmcError, InputError, SettingsError, suggest
from hdmc.model.base import Contrast, Model
from hdmc.model.parameters import BIASES
from hdmc.model.released import panel_rules_of
from hdmc.samples.base import Sample
from hdmc.wording import size

if TYPE_CHECKING:
    import pandas as pd

    Data: TypeAlias = str | Path | pd.DataFrame

COUNTERFACTUAL_COLUMNS = columns_of(CounterfactualRow)
#: A fit without data uses the exact probabilities, weighted as a sample of this size.
_LIMIT_N = 1e7


@dataclass(frozen=True)
class Source:
    """Where the parameters come from."""

    name: str
    values: Values
    method: Method | None = None
    sample: Sample | None = None
    real: bool = False
    fitted_to: Design | None = None

    def model(self, design: Design) -> Model:
        """The design as the estimator sees it, with its first step's estimates of what the design has not changed."""
        if self.method is None or self.sample is None or self.fitted_to is None:
            return design.model

        def seen(method: Method, design: Design) -> Model:
            form = design.model.form(None)
            real = self.sample if self.real else None
            return method.model(panel_rules_of(form).widened_model(real.rows) if real else form)

        model, before, after = seen(self.method, design), self.fitted_to.model, design.model
        estimated = seen(self.method, self.fitted_to).fitted(self.sample)
        if not isinstance(model, DiscreteModel):
            return model.fitted(self.sample)
        assert (
            isinstance(before, DiscreteModel)
            and isinstance(after, DiscreteModel)
            and isinstance(estimated, DiscreteModel)
        )
        parts = list(after.transitions.parts)
        for k, old in itertools.product(after.transitions.used, before.transitions.used):
            if before.transitions.parts[old].is_as(after.transitions.parts[k]):
                parts[k] = estimated.transitions.parts[old]
        model = replace(model.with_parts(tuple(parts)), estimated=())
        if reason := model.incomplete():
            raise InputError(f"the counterfactual's design: {reason}")
        return model


def _fitted(study: Study, design: Design, label: str, data: "Data | None", n: int | None) -> Source:
    method = design.method(label)
    if data is not None:
        form, sample, _ = load_data(study, design, data)
    else:
        form, sample = design.form, study.sample(n, 0, design) if n else design.model.expected(design.values, _LIMIT_N)
    found = fit_sample(study, design, method, form, sample, Pool(1), None)
    if found.status == "failed":
        raise HdmcError(f"{label} {found.warnings[0]}")
    values = (
        {p.name: p.start for p in found.model.parameters if p.inert} | method.estimator.held() | found.fit.estimates
    )
    if lacking := [name for name in found.model.names if name not in values]:
        raise InputError(f"{label} does not estimate {', '.join(lacking)}; choose an estimator of the whole model")
    on = f"N = {size(n)}" if n else "exact probabilities"
    if data is not None:
        on = Path(data).name if isinstance(data, str | Path) else "the DataFrame"
    name = f"{label} on {on}"
    if found.status != "converged":
        name += ", not converged"
    return Source(name, {**design.dgp.defaults, **design.values, **values}, method, sample, data is not None, design)


def _redesigned(study: Study, design: Design, changes: Mapping[str, Any]) -> Design:
    if not changes:
        return design
    own = design.resolved()
    own.pop("levels", None)
    return load_study(
        {"dgp": study.config.dgp, **own, "design": merged(own["design"], dict(changes)), "estimators": ["mle"]}
    ).designs[0]


def _changed(model: Model, values: Values, scenario: Scenario) -> tuple[Model, Values]:
    if isinstance(model, DiscreteModel) and len(model.types) == 1:  # a bias that the model lacks can be brought in
        kind, named = model.types[0], {*scenario.set, *scenario.add}
        terms = {role: kind.term(role) for role in ("beta", "beta_tilde")}
        values = {**values, **{role: values[term] if isinstance(term, str) else term for role, term in terms.items()}}
        if new := [role for role in terms if role in named and role not in model.names]:
            model = replace(model, types=(replace(kind, agent=agent_for(new)),))
    for name in {*scenario.set, *scenario.add} - set(model.names):
        raise InputError(f"the counterfactual changes '{name}', which is no parameter; {suggest(name, model.names)}")
    values = {**values, **scenario.set}
    values |= {name: values[name] + step for name, step in scenario.add.items()}
    for parameter in model.parameters:
        if fault := parameter.fault(values[parameter.name], model.horizon is not None):
            raise InputError(f"the counterfactual's {parameter.name}: {fault}")
    if scenario.agent or scenario.beliefs:
        if not isinstance(model, DiscreteModel):
            raise SettingsError((("counterfactuals",), "'agent' and 'beliefs' do not apply to this model; use 'set'"))
        changes: dict[str, Any] = {"agent": scenario.agent} if scenario.agent else {}
        changes |= {"beliefs": ()} if scenario.beliefs else {}
        types = tuple(replace(kind, **changes) for kind in model.types)
        model = replace(model, types=types, free_rows=frozenset() if scenario.beliefs else model.free_rows)
    return model, {p.name: 1.0 for p in model.parameters if p.role in BIASES} | values


def _rates(model: Model, values: Values, by_state: bool) -> dict[tuple[Any, ...], float]:
    """By (type, period, state, outcome)."""
    if not by_state:
        return {("", period, None, name): float(rate) for (period, name), rate in model.outcomes(values).items()}
    return dict(choices(model, values).items())


def _effects(
    source: Source, model: Model, other: Model, changed: Values, by_state: bool
) -> Iterator[tuple[tuple[Any, ...], Contrast]]:
    baseline, rates = _rates(model, source.values, by_state), _rates(other, changed, by_state)
    for key in (key for key in baseline if key in rates):
        yield key, Contrast(baseline[key], rates[key], rates[key] - baseline[key])
    further = {} if by_state else model.contrasts(source.values, other, changed, source.sample if source.real else None)
    for (period, name), effect in further.items():
        yield ("", period, None, name), effect


def from_flags(changes: Sequence[str], add: Mapping[str, float], named: str | None = None) -> dict[str, Scenario]:
    """The scenario that --change and --add describe."""
    if named and (changes or add):
        raise InputError(
            "--scenario names a stated exercise, and --change and --add make a new one; use one or the other"
        )
    document = Document("--change", {"add": dict(add)})
    for change in changes:
        plain = change.removeprefix("parameters.")
        document.override(plain if plain.startswith(("design.", "agent=", "beliefs=")) else f"set.{plain}")
    scenario = validate(Scenario, document.data, (), document.remarks)
    if document.remarks or scenario is None:
        raise InputError("\n".join(f"--change {remark.key[-1]}: {remark.message}" for remark in document.remarks))
    name = ", ".join([*changes, *(f"{key} {step:+g}" for key, step in add.items())])
    return {name: scenario} if name else {}


def counterfactuals(
    study: Study,
    scenarios: Mapping[str, Scenario] | None = None,
    *,
    only: str | None = None,
    estimator: str | None = None,
    data: "Data | None" = None,
    n: int | None = None,
    by_state: bool = False,
    panel: str | None = None,
) -> Iterator[CounterfactualRow]:
    """The scenarios given, or else the config's, or else the paper's."""
    real = data is not None
    if not real:
        study.require_truth()
    for design in [study.design(panel)] if panel or real else study.designs:
        usual = {name: Scenario(**each) for name, each in design.dgp.counterfactuals().items()}
        chosen = dict(scenarios or study.config.counterfactuals or usual)
        if not chosen or (only and only not in chosen):
            raise InputError(
                f"{study.source}: no such counterfactual; "
                + (suggest(only, chosen) if chosen else "use --change KEY=VALUE")
            )
        sources = {"": Source("true values", design.values)}
        for name, scenario in ({only: chosen[only]} if only else chosen).items():
            labels = [estimator or design.methods[0].label] if estimator or real or n else ["", *scenario.fits]
            before = _redesigned(study, design, scenario.both)
            after = _redesigned(study, before, scenario.design)
            for label in labels:
                source = sources[label] = sources.get(label) or _fitted(study, design, label, data, n)
                changed = _changed(source.model(after), {**after.values, **source.values}, scenario)
                for (kind, period, state, outcome), effect in _effects(
                    source, source.model(before), *changed, by_state
                ):
                    yield CounterfactualRow(
                        panel=design.label,
                        scenario=name,
                        source=source.name,
                        type=kind,
                        period=period,
                        state=state,
                        outcome=outcome,
                        baseline=effect.baseline,
                        counterfactual=effect.counterfactual,
                        change=effect.change,
                        percent=100 * effect.change / effect.baseline if effect.baseline else np.nan,
                    )
