"""The parameters of a discrete model: discount factors, utilities, beliefs and shares, in that order."""

from typing import TYPE_CHECKING

import numpy as np

from hdmc.model.agents import share_name
from hdmc.model.beliefs import belief_name
from hdmc.model.parameters import FACTORS, MOST_DELTA, Parameter, discount_factor

if TYPE_CHECKING:
    from hdmc.model.discrete import DiscreteModel


def belief_simplexes(model: "DiscreteModel") -> list[tuple[str, ...]]:
    """For each row of beliefs that is estimated, the names of its entries but the last."""
    rows = model.belief_rows
    groups = [
        tuple(belief_name(a, x, y, rows, suffix) for y in range(rows - 1))
        for suffix in dict.fromkeys(kind.belief_suffix for kind in model.types)
        for a, x in sorted(model.free_rows)
    ]
    return [group for group in groups if group]


def share_names(model: "DiscreteModel") -> tuple[str, ...]:
    """The last type has what the others leave."""
    return tuple(map(share_name, model.types[:-1]))


def parameters_of(model: "DiscreteModel") -> tuple[Parameter, ...]:
    """Types start apart in what is their own, as equal types are a saddle of the likelihood."""
    found: list[Parameter] = []
    offsets = list(zip(model.types, np.linspace(-1.0, 1.0, len(model.types)), strict=True))
    for role in FACTORS:
        upper = MOST_DELTA if role == "delta" and not model.horizon else 1.0
        for kind, offset in offsets:
            if isinstance(name := kind.term(role), str):
                start = 0.6 + (0.2 if role == "beta_tilde" else 0.0) + (0.15 * offset if role in kind.own else 0.0)
                found.append(discount_factor(name, upper, role=role, start=start))
    for name in model.regressors:
        for kind, offset in offsets:
            own = Parameter(kind.named(name), start=offset, spread=(-2, 2))
            found.append(own if name in kind.own else Parameter(name))
    # Beliefs go by action and then by column, as in the tables of An, Hu and Xiao (2018).
    beliefs = [(name, column) for group in belief_simplexes(model) for column, name in enumerate(group)]
    for name, _ in sorted(beliefs, key=lambda each: (each[0].split("_")[0], each[1])):
        found.append(Parameter(name, 0.0, 1.0, 1 / model.belief_rows, (0, 1), role="belief"))
    found += [Parameter(name, 0.0, 1.0, 1 / len(model.types), (0, 1), role="share") for name in share_names(model)]
    first: dict[str, Parameter] = {}
    for parameter in found:
        first.setdefault(parameter.name, parameter)
    return tuple(first.values())
