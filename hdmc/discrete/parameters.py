"""The parameters of a discrete model: discount factors, utilities, beliefs and shares, in that order."""

import numpy as np

from hdmc.model.agents import AgentType, share_name
from hdmc.model.beliefs import belief_name
from hdmc.model.description import Description
from hdmc.model.grid import TYPE
from hdmc.model.parameters import FACTORS, MOST_DELTA, Parameter, discount_factor


def belief_simplexes(model: Description) -> list[tuple[str, ...]]:
    """For each row of beliefs that is estimated, the names of its entries but the last."""
    rows = model.belief_rows
    groups = [
        tuple(belief_name(a, x, y, rows, suffix) for y in range(rows - 1))
        for suffix in dict.fromkeys(kind.belief_suffix for kind in model.types)
        for a, x in sorted(model.free_rows)
    ]
    return [group for group in groups if group]


def simplexes_of(model: Description) -> tuple[tuple[str, ...], ...]:
    """The last type has the share that the others leave."""
    shares = () if model.share_logit else tuple(map(share_name, model.types[:-1]))
    return tuple(group for group in [*belief_simplexes(model), shares] if group)


def _in_expression(role: str, start: float, kind: AgentType, offset: float) -> Parameter:
    low, high = sorted((0.2 * start, 4 * start))
    return Parameter(kind.named(role), start=start * (1 + (role in kind.own) * offset / 2), spread=(low, high))


def parameters_of(model: Description) -> tuple[Parameter, ...]:
    """Types start apart in what is their own, as equal types are a saddle of the likelihood."""
    found: list[Parameter] = []
    offsets = list(zip(model.types, np.linspace(-1.0, 1.0, len(model.types)), strict=True))
    for role in FACTORS:
        upper = MOST_DELTA if role == "delta" and not model.horizon else 1.0
        for kind, offset in offsets:
            if isinstance(name := kind.term(role), str):
                start = 0.6 + (0.2 if role == "beta_tilde" else 0.0) + (0.15 * offset if role in kind.own else 0.0)
                found.append(discount_factor(name, upper, role=role, start=start))
    starts = {**(model.terminal.starts() if model.terminal else {}), **model.utility.starts()}
    for name in model.preference_names:
        for kind, offset in offsets:
            if name in starts:
                found.append(_in_expression(name, starts[name], kind, offset))
            elif name in kind.own:
                found.append(Parameter(kind.named(name), start=offset, spread=(-2, 2)))
            elif name in model.utility.varying_along(TYPE):
                found.append(Parameter(name, start=0.5, spread=(0.1, 2.0)))
            else:
                found.append(Parameter(name))
    for k, (kind, offset) in enumerate(offsets):
        for formula in model.written_beliefs(k):
            found += [_in_expression(name, start, kind, offset) for name, start in formula.starts().items()]
    # Beliefs go by action and then by column, as in the tables of An, Hu and Xiao (2018).
    beliefs = [(name, column) for group in belief_simplexes(model) for column, name in enumerate(group)]
    for name, _ in sorted(beliefs, key=lambda each: (each[0].split("_")[0], each[1])):
        found.append(Parameter(name, 0.0, 1.0, 1 / model.belief_rows, (0, 1), role="belief"))
    for kind in model.types[:-1]:
        if model.share_logit:
            found += map(Parameter, model.share_logit.names(kind))
        else:
            found.append(Parameter(share_name(kind), 0.0, 1.0, 1 / len(model.types), (0, 1), role="share"))
    first: dict[str, Parameter] = {}
    for parameter in found:
        first.setdefault(parameter.name, parameter)
    return tuple(first.values())
