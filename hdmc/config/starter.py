"""Commented configs to start from: one for each DGP, and one for each common kind of model."""

import math
from pathlib import Path
from typing import Any

import yaml

from hdmc.config.dgp import DGPS
from hdmc.errors import InputError

STARTERS = ("renewal", "stopping", "life-cycle", "types", "data")

_CUSTOM = """\
name: machine
dgp: custom
# True values. beta defaults to 1 and beta_tilde to beta.
parameters: {beta: 0.7, beta_tilde: 0.85, delta: 0.9, wear: 0.8, cost: 2.0}
design:
  horizon: infinite  # or a number of periods
  periods: 10  # observed
  states: 3  # or a list of names, or variables: {age: 3, miles: {bins: [0, 10, 50]}}
  shocks: centred  # standard has the mean 0.5772
  actions:  # in a data file: the name, or the position from 0
    keep:
      utility: {wear: [0, -1, -2]}  # each parameter's regressor: a number, or one for each state
      transition: [[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 1]]  # or {file: keep.csv}, or {increments: [0.5, 0.5]}
      beliefs: [[0.8, 0.2, 0], [0, 0.8, 0.2], [0, 0, 1]]  # optional: what the agent expects
    replace:
      utility: {cost: -1}
      transition: [[1, 0, 0], [1, 0, 0], [1, 0, 0]]  # or `terminating: true`
data: {id: id, period: period, state: state, action: action}  # the columns that `fit` reads
sample_sizes: [1000]
replications: 200
seed: 1
estimators:  # `hdmc list` shows them all
  - {name: mle, fixed: [beta, beta_tilde, delta], transitions: known}  # or `estimated`
"""


def _inline(value: Any) -> str:
    return yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=math.inf).strip()[1:-1]


def starter(name: str) -> str:
    if name not in DGPS:
        if name in STARTERS:
            return (Path(__file__).parent / "starters" / f"{name}.yaml").read_text(encoding="utf-8")
        raise InputError(f"{DGPS.unknown(name)}. There are also these starters: {', '.join(STARTERS)}")
    if name == "custom":
        return _CUSTOM
    cls = DGPS[name]
    design = cls.model_construct()
    usual = {"sample_sizes": [1000], "replications": 100, "seed": 1, "estimators": ["mle"], **cls.usual}
    required = any(field.is_required() for field in cls.model_fields.values())
    values = design.values({})
    names = list(values) if required else design.settled({}).model().names
    lines = [
        f"# {(cls.__doc__ or name).strip().splitlines()[0]}",
        "name: my-study  # also the folder of its results",
        f"dgp: {name}",
    ]
    lines += [
        "parameters:  # true values",
        *(f"  {key}: {_inline(values[key])}" for key in names if key in values),
        "design:",
    ]
    for key, field in cls.model_fields.items():
        comment = f"  # {field.description}" if field.description else ""
        value = getattr(design, key, None)
        if isinstance(value, dict) and value:
            lines += [f"  {key}:{comment}", *(f"    {_inline(k)}: {_inline(v)}" for k, v in value.items())]
        else:
            lines.append(f"  {key}: {_inline(value)}{comment}")
    lines += [f"{key}: {_inline(usual[key])}" for key in ("sample_sizes", "replications", "seed")]
    return (
        "\n".join(
            [
                *lines,
                "estimators:  # `hdmc list` shows them all",
                *(f"  - {_inline(each)}" for each in usual["estimators"]),
            ]
        )
        + "\n"
    )
