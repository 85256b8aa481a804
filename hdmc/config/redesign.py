"""A design with some of its keys changed, as an estimator's `assume` or a scenario's `design` asks."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hdmc.config.included import with_files
from hdmc.config.study import Design
from hdmc.config.transitions import FORMS
from hdmc.config.validation import validate
from hdmc.discrete.model import DiscreteModel
from hdmc.errors import Key, SettingsError
from hdmc.settings import Remark

Keys = Mapping[str, Any]
#: These say how a sample is drawn, and nothing of the agents.
SAMPLE_KEYS = ("periods", "first_observed", "sampling")


def _is_other_form(base: Keys, changes: Keys) -> bool:
    """Of a transition. Increments, say, cannot be merged into a matrix from a file."""
    forms = [form for form in FORMS if changes.get(form) is not None]
    return (
        bool(forms)
        and base.keys() <= {*FORMS, "file", "origin", "exit", "pooled", "table", "estimate"}
        and not any(base.get(form) is not None for form in forms)
    )


def _merged(base: Any, changes: Any) -> Any:
    if not isinstance(changes, dict):
        return changes
    if not isinstance(base, dict):
        base = {}
    elif _is_other_form(base, changes):
        base = {"exit": base["exit"]} if "exit" in base else {}
    found = dict(base)
    for name, value in changes.items():
        if value is None:
            found.pop(name, None)
        else:
            found[name] = _merged(base.get(name), value)
    return found


def _by_name(types: Any) -> dict[str, Any] | None:
    if not isinstance(types, list) or not all(isinstance(each, dict) and "name" in each for each in types):
        return None
    return {each["name"]: {key: value for key, value in each.items() if key != "name"} for each in types}


def named_types(changes: Keys) -> Keys:
    """What the changes say of each type."""
    types = changes.get("types")
    found = types if isinstance(types, dict) else _by_name(types) or {}
    return {name: each for name, each in found.items() if isinstance(each, dict)}


def merged_design(keys: Keys, changes: Keys) -> dict[str, Any]:
    """Mappings are merged, and null removes a key. Types are merged by name, unless the changes name a new one.

    An `agent` holds for every type that the changes do not give one of its own.
    """
    keys, types = dict(keys), _by_name(keys.get("types"))
    if types:
        are_new = isinstance(changes.get("types"), dict) and not changes["types"].keys() <= types.keys()
        if changes.get("agent"):
            types = {name: each | {"agent": changes["agent"]} for name, each in types.items()}
        keys["types"] = {} if are_new else types
    changes = dict(changes)
    if isinstance(keys.get("shocks"), dict) or isinstance(changes.get("shocks"), dict):
        for each in (keys, changes):  # a word is short for the key `mean`
            each |= {"shocks": {"mean": each["shocks"]}} if isinstance(each.get("shocks"), str) else {}
    return _merged(keys, changes)


def redesigned(design: Design, changes: Keys, place: Key) -> Design:
    """With no estimators. Faults are raised with their keys under `place`."""
    if not changes:
        return design
    remarks: list[Remark] = []
    keys = merged_design(design.dgp.model_dump(), with_files(dict(changes), place, Path(), remarks))
    dgp = validate(type(design.dgp), keys, place, remarks)
    if dgp is not None:
        dgp = dgp.with_listed(design.dgp.listed)
        remarks += [remark._replace(key=(*place, *remark.key)) for remark in dgp.review()]
    if faults := [(remark.key, remark.message) for remark in remarks if not remark.notice]:
        raise SettingsError(*faults)
    assert dgp is not None
    dgp = dgp.settled(design.values)
    model, values = dgp.model(), dgp.values(design.values)
    return Design(design.label, dgp, model, {name: float(values[name]) for name in model.names if name in values}, [])


def assumed_design(design: Design, assume: Keys) -> Design:
    """The design that an estimator takes the data to come from."""
    place = ("assume",)
    for key in (key for key in SAMPLE_KEYS if key in assume):
        raise SettingsError(((*place, key), "the sample is drawn by the design, whatever is assumed; remove this key"))
    found = redesigned(design, assume, place)
    model, true = found.model, design.model
    if model.states != true.states or model.actions != true.actions:
        raise SettingsError((place, "the states and actions have to stay the design's; leave them as they are"))
    if isinstance(model, DiscreteModel) and isinstance(true, DiscreteModel):
        if design.sample_sizes and model.horizon and model.horizon < true.periods:
            message = f"{true.periods} periods are observed, which a horizon of {model.horizon} cannot hold"
            raise SettingsError(((*place, "horizon"), f"{message}; lengthen it, or lower design.periods"))
        found.model = replace(model, periods=min(true.periods, model.horizon or true.periods))
    return found
