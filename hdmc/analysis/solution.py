"""A model's exact choice probabilities."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from hdmc.analysis.rows import SolutionRow, columns_of
from hdmc.arrays import Floats
from hdmc.config.study import Design, Study
from hdmc.model.base import Model

SOLVE_COLUMNS = columns_of(SolutionRow)
#: A type, period, state and action.
Choice = tuple[str, int | None, int, str]


def solution_rows(design: Design) -> Iterator[SolutionRow]:
    """The model is solved at once, and the rows are made as they are asked for."""
    model = design.model
    labels = model.states.labels()
    return (
        SolutionRow(
            panel=design.label, type=kind, period=t, state=s, action=action, probability=p, state_label=labels[s]
        )
        for (kind, t, s, action), p in _on_offer(model, model.probabilities(design.values))
    )


def study_solution(study: Study, panel: str | None) -> Iterator[SolutionRow]:
    study.require_truth()
    return itertools.chain(*map(solution_rows, [study.design(panel)] if panel else study.designs))


def _on_offer(model: Model, p: Floats) -> Iterator[tuple[Choice, float]]:
    for k, t in np.ndindex(p.shape[:2]):
        kind, period = model.type_names[k], t + 1 if model.horizon else None
        for s, row in enumerate(p[k, t].T.tolist()):
            for action, chance in zip(model.actions, row, strict=True):
                if not math.isnan(chance):
                    yield (kind, period, s, action), chance
