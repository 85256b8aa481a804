"""A panel's covariates: any numbers, or names. Their distinct combinations become part of the state."""

from typing import Any

import numpy as np

from hdmc.arrays import Floats, Ints
from hdmc.errors import InputError
from hdmc.files.cells import Column
from hdmc.files.layout import Layout
from hdmc.files.names import normal
from hdmc.files.rows import Rows
from hdmc.files.values import IF_MISSING, truth_in, without_numbering
from hdmc.model.states import StateSpace, Variable


def _values(name: str, variable: Variable, column: Column, layout: Layout, rows: Rows) -> np.ndarray:
    """By distinct value."""
    texts = [text.strip() for text in column.values.to_pylist()]
    stated = {normal(text): meant for text, meant in layout.columns.values.get(name, {}).items()}
    if stated and not variable.named:
        raise InputError(f"data.values.{name}: this covariate is a number; recode it with data.define")
    if variable.named:
        labels = {text: without_numbering(label) for text, label in column.labels.items() if layout.columns.labels}
        names = [
            stated.get(normal(labels.get(text)), stated.get(normal(text), labels.get(text, text))) for text in texts
        ]
        spellings = {normal(each): each for each in names}
        is_other = np.array([spellings[normal(each)] != each for each in names])
        rows.refuse_values(column, is_other, lambda text: f"column '{name}' spells '{text}' in two ways; use one")
        return np.array(names)
    if (truth := truth_in(texts)) is not None:
        return np.array(truth, float)
    numbers = rows.numbers(name, column, lambda each: each)
    remedy = f"a covariate is a number, unless an expression compares it with a name, as in {variable.name} == 'NAME'"
    rows.refuse_values(
        column, ~np.isfinite(numbers), lambda text: f"column '{name}' has the value '{text}'; {remedy}{IF_MISSING}"
    )
    return numbers


def combinations_in(found: dict[str, Column], layout: Layout, rows: Rows) -> tuple[dict[str, np.ndarray], Ints]:
    """By covariate, its value in each distinct combination, and the combination of each row. All rows are complete."""
    distinct, codes = {}, []
    for name, variable in layout.covariates.items():
        values, positions = np.unique(_values(name, variable, found[name], layout, rows), return_inverse=True)
        if len(values) == 1:
            raise InputError(
                f"{rows.name}: column '{name}' is {values[0]} in every row, so the data cannot show its effect; "
                f"remove the covariate {variable.name}, or write that value in its place"
            )
        distinct[variable.name] = values
        codes.append(positions[found[name].codes])
    combination = np.zeros(len(rows.number), np.int64)
    for own in codes:
        _, first, combination = np.unique(combination * (own.max() + 1) + own, return_index=True, return_inverse=True)
    return {name: values[own[first]] for (name, values), own in zip(distinct.items(), codes, strict=True)}, combination


def written_combinations(columns: dict[str, np.ndarray], shares: Floats) -> dict[str, Any]:
    return {"columns": {name: values.tolist() for name, values in columns.items()}, "shares": shares.tolist()}


def notes_on(space: StateSpace, combination: Ints, ids: Ints) -> list[str]:
    """For rows that are sorted by individual."""
    notes = []
    for variable, positions in space.covariates:
        own = positions[combination]
        what = (
            f"the names {', '.join(variable.names[:12])}"
            if variable.named
            else f"{len(variable.values):,} values, from {variable.values[0]:g} to {variable.values[-1]:g}"
        )
        changes = int(np.sum((np.diff(own) != 0) & (np.diff(ids) == 0)))
        surprise = f"; it changes within individuals {changes:,} times, and each change is a surprise to the agent"
        notes.append(f"the covariate {variable.name} has {what}{surprise * bool(changes)}")
    return notes
