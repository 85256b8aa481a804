"""A model's exact choice probabilities."""

import numpy as np

from hdmc.analysis.rows import SolutionRow, columns_of
from hdmc.arrays import Values
from hdmc.config.study import Design
from hdmc.model.base import Model

SOLVE_COLUMNS = columns_of(SolutionRow)


def solution_rows(design: Design) -> list[SolutionRow]:
    model = design.model
    labels = [model.states.label(s) for s in range(model.states.size)]
    return [
        SolutionRow(
            panel=design.label, type=kind, period=t, state=s, action=action, probability=p, state_label=labels[s]
        )
        for (kind, t, s, action), p in choices(model, design.values).items()
    ]


def choices(model: Model, values: Values) -> dict[tuple[str, int | None, int, str], float]:
    """By type, period, state and action, for the choices that are on offer."""
    p = model.probabilities(values)
    return {
        (model.type_names[k], t + 1 if model.horizon else None, s, model.actions[a]): float(p[k, t, a, s])
        for k, t, s, a in np.argwhere(~np.isnan(p.transpose(0, 1, 3, 2))).tolist()
    }
