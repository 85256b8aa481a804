"""A fit written as a study, whose Monte Carlo is at the estimates."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from hdmc.analysis.fitting import Fitted
from hdmc.analysis.panel_fits import PanelFit
from hdmc.config.custom import Custom
from hdmc.config.loader import load_study
from hdmc.config.study import Design, Method, Study
from hdmc.config.writing import written_initial, written_part
from hdmc.discrete.model import DiscreteModel
from hdmc.effects.fitted import FittedModel
from hdmc.errors import InputError
from hdmc.files.output import write_text
from hdmc.model.agents import AgentType, share_name

Keys = dict[str, Any]


def _assign(keys: Keys, path: tuple[str | int, ...], value: Any) -> None:
    for key in map(str, path[:-1]):
        if not isinstance(keys.get(key), dict):
            keys[key] = {}
        keys = keys[key]
    old = keys.get(str(path[-1]))
    if isinstance(old, dict) and "exit" in old:  # it was written inside the transition, and may stand beside it
        keys["exit"] = old["exit"]
    keys[str(path[-1])] = value


def _state_first_steps(keys: Keys, model: DiscreteModel, estimated: tuple[int, ...]) -> None:
    """`model` has the estimates in place."""
    flagged = estimated != model.estimable
    for k in sorted(estimated, key=lambda k: bool(model.transitions.parts[k].moved)):
        part, users = model.transitions.parts[k], model.transitions.users(k)
        is_own = len(users) == 1 and part.source[0] != "actions"
        path = ("actions", model.actions[users[0]], *part.source) if is_own else part.source
        _assign(keys, path, written_part(part, model.grid, flagged))


def _beliefs(fitted: FittedModel, k: int) -> dict[str, Any]:
    """By action, for a type whose beliefs were estimated."""
    model = fitted.model
    assert isinstance(model, DiscreteModel)
    matrices = model.marginals(model.believed[k], fitted.values)[0].clip(min=0)
    return {model.actions[a]: matrices[a].tolist() for a in sorted({a for a, _ in model.free_rows})}


def _share(fitted: FittedModel, kind: AgentType, as_logit: bool) -> Any:
    model, values = fitted.model, fitted.values
    assert isinstance(model, DiscreteModel)
    if model.share_logit and as_logit:
        names = model.share_logit.names(kind)
        return {
            "logit": {
                text: values[name] for text, name in zip(model.share_logit.texts, names, strict=True) if name in values
            }
        }
    return max({**values, **model.derived(values, fitted.sample)}[share_name(kind)], 1e-12)


def _state_agents(keys: Keys, fitted: FittedModel, as_logit: bool) -> None:
    model = fitted.model
    assert isinstance(model, DiscreteModel)
    keys["agent"] = model.types[0].agent
    if not any(kind.beliefs for kind in model.types):
        for holder in (keys, *keys["actions"].values(), *keys.get("types", ())):
            holder.pop("beliefs", None)
    if model.free_rows and not model.types[0].own_beliefs:
        for action, matrix in _beliefs(fitted, 0).items():
            keys["actions"][action]["beliefs"] = matrix
    for k, (kind, written) in enumerate(zip(model.types, keys.get("types", ()), strict=False)):
        own = {role: fitted.values[kind.named(role)] for role in sorted(kind.own) if kind.named(role) in model.names}
        written |= {"share": _share(fitted, kind, as_logit), "agent": kind.agent, "parameters": own}
        if model.free_rows and kind.own_beliefs:
            written["beliefs"] = _beliefs(fitted, k)


def _state_population(keys: Keys, fitted: FittedModel, warnings: list[str]) -> bool:
    """Is it the data's first states, and not the design's?"""
    model, panel = fitted.model, fitted.sample.rows if fitted.sample else None
    assert isinstance(model, DiscreteModel) and panel
    spans = np.maximum.reduceat(panel.period, panel.starts) + 1
    cut_short = any(model.terminating) or model.transitions.has_exit
    keys["periods"] = int(spans.max() if model.horizon or cut_short else round(np.average(spans, weights=panel.counts)))
    period, state, share = fitted.first_rows
    if (period.any() or model.first_observed) and not fitted.starts_as_the_data(fitted.design):
        keys["periods"] += 0 if model.horizon else model.first_observed
        return False
    if period.any():
        warnings.append(
            f"the data's individuals start in periods {period.min() + 1} to {period.max() + 1}, and a simulated one "
            f"starts in period 1, in a first state of those of period {period.min() + 1}"
        )
    earliest = period == period.min()
    keys["initial"] = written_initial(model.states, state[earliest], share[earliest] / share[earliest].sum())
    keys.pop("first_observed", None)
    return True


def _config(study: Study, method: Method, fitted: FittedModel, searched: DiscreteModel | None) -> Keys:
    """`searched` is the model before its first steps were estimated."""
    model, design, warnings = fitted.model, fitted.design, list(map(str, fitted.warnings))
    keys = json.loads(json.dumps(design.dgp.model_dump(exclude_defaults=True)))
    options = method.estimator.model_dump(exclude_defaults=True) | method.intervals.model_dump(exclude_defaults=True)
    values = dict(fitted.values)
    if isinstance(design.dgp, Custom) and isinstance(model, DiscreteModel) and searched:
        _state_first_steps(keys, model, searched.estimated)
        _state_agents(keys, fitted, _state_population(keys, fitted, warnings) or not fitted.has_late_logit)
        shared = {*model.written_names, "beta", "beta_tilde", "delta"}
        values = {name: value for name, value in values.items() if name in shared}
        if searched.estimated and searched.estimated == model.estimable:
            options["transitions"] = "estimated"
    elif set(model.names) != set(design.model.names):
        raise InputError(
            f"--save: the DGP '{study.config.dgp}' cannot state {method.label}'s model; write it as 'custom'"
        )
    elif searched and searched.estimated:
        warnings.append("the transitions and first states are the design's, as this DGP cannot state the fit's")
    options |= {"counterfactuals": list(method.scenarios)} if method.scenarios else {}
    config = {"dgp": study.config.dgp, "parameters": values, "design": keys}
    config |= {
        "sample_sizes": [round(fitted.sample.n if fitted.sample else 0)],
        "estimators": [{"name": method.estimator.name} | options],
    }
    config |= study.config.model_dump(
        include={"replications", "seed", "data", "counterfactuals"}, exclude_defaults=True
    )
    for scenario in config.get("counterfactuals", {}).values():
        scenario.pop("fits", None)
    return json.loads(json.dumps(config | ({"warnings": warnings} if warnings else {})))


def _same_choices(saved: Design, fitted: FittedModel) -> bool:
    """With normal shocks only the states that can be reached are solved, so both need the same first states."""
    model = fitted.model
    if isinstance(model, DiscreteModel) and isinstance(saved.model, DiscreteModel) and model.has_normal_shocks:
        model = replace(model, initial=saved.model.initial)
    return np.allclose(
        saved.model.probabilities(saved.values), model.probabilities(fitted.values), atol=1e-6, equal_nan=True
    )


def save_fit(path: Path, found: PanelFit, chosen: Fitted) -> None:
    """The study is read back first, and refused unless it gives the fit's choices."""
    method, fitted = found.design.method(chosen.label), chosen.whole_model()
    config = _config(found.study, method, fitted, chosen.model if isinstance(chosen.model, DiscreteModel) else None)
    try:
        design = load_study(config).designs[0]
    except InputError as error:
        raise InputError(f"--save {path}: the fit cannot be written as a study ({error})") from None
    if not design.complete or not _same_choices(design, fitted):
        raise InputError(
            f"--save {path}: a config cannot state {method.label}'s model exactly; choose another estimator"
        )
    text = yaml.safe_dump(config, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110)
    write_text(path, f"# The estimates of {method.label}. `hdmc run` on this file is a Monte Carlo at them.\n{text}")
