"""A panel's outcomes: each is a column of numbers, or an expression in some columns. A cell may be empty."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Bools, Floats
from hdmc.errors import InputError
from hdmc.files.cells import Column
from hdmc.files.names import normal
from hdmc.files.oddities import how_to_drop, oddities
from hdmc.files.rows import Rows
from hdmc.files.wide import columns_by_wave
from hdmc.model.expressions import Expression, ExpressionError
from hdmc.model.panel_rules import OutcomeUse


class Source(NamedTuple):
    columns: list[str]
    expression: Expression | None = None
    in_place_of: str = ""  # the expression, where the file has the outcome itself


def _expression(written: str) -> Expression | None:
    """None if it can only be the name of a column."""
    try:
        found = Expression(written)
    except ExpressionError:
        return None
    return None if found.names in ([written], []) else found


def column_to_write(name: str, written: str | None) -> str:
    """It is none of the columns that the outcome's expression would be applied to."""
    expression = _expression(written) if written else None
    if expression is None:
        return written or name
    return f"{name}_outcome" if normal(name) in map(normal, expression.names) else name


def source_of(name: str, written: str | None, header: Sequence[str], others: Sequence[str]) -> Source:
    """A file that `simulate` wrote has the outcome itself, and of its expression's columns at most the `others`, which
    hold the states and choices."""

    def has(column: str) -> bool:
        return normal(column) in header or bool(columns_by_wave(header, column))

    if written is None or has(written) or not (expression := _expression(written)):
        return Source([written or name])
    own, itself = [each for each in expression.names if each not in others], column_to_write(name, written)
    if has(itself) and own and not any(map(has, own)):
        return Source([itself], in_place_of=written)
    return Source(expression.names, expression)


def _numbers(name: str, column: Column, rows: Rows) -> Floats:
    found = rows.numbers(name, column, lambda numbers: numbers)
    remedy = f"an outcome is a number or an empty cell; if this stands for none, {how_to_drop(name, 'VALUE')}"
    limit = "if this is a top or bottom code, write the limit alone, and give the outcome 'censored'"

    def fault(text: str) -> str:
        is_limit = text.strip().endswith("+") or text.strip().startswith((">", "<"))
        return f"column '{name}' has the value '{text}'; {limit if is_limit else remedy}"

    rows.refuse_values(column, ~np.isfinite(found), fault)
    return found[column.codes]


def _computed(name: str, source: Source, numbers: Mapping[str, Floats], rows: Rows) -> Floats:
    if source.expression is None:
        return numbers[source.columns[0]]
    try:
        values = source.expression.numbers(numbers)
    except ExpressionError as error:
        raise InputError(f"data.outcomes.{name}: {error}") from None
    if (undefined := ~np.isfinite(values)).any():
        at = {each: f"{numbers[each][rows.first(undefined)]:g}" for each in source.columns}
        given = ", ".join(f"{each} = {value}" for each, value in at.items())
        remedy = f"empty the cell, or {how_to_drop(source.columns[0], at[source.columns[0]])}"
        rows.refuse(undefined, f'the outcome {name}, "{source.expression.text}", has no value at {given}; {remedy}')
    return values


def read_outcome(
    name: str, source: Source, cells: Mapping[str, Column], given: Bools, use: OutcomeUse, rows: Rows
) -> Floats:
    """NaN in the rows whose cells are not all `given`, and where the model has no such outcome."""
    seen, values = given & use.exists, np.full(len(given), np.nan)
    how = f", as {source.expression.text}" if source.expression else ""
    if source.in_place_of:
        how = f", as column '{source.columns[0]}' has it, since the file lacks the columns of {source.in_place_of}"
    unused = int((given & ~use.exists).sum())
    ignored = f"; {unused:,} more are not used, as its 'when' is false there" if unused else ""
    rows.notes.append(f"the outcome {name} is seen in {seen.sum():,} rows{how}{ignored}")
    if not seen.any():
        return values
    numbers = {each: _numbers(each, cells[each].only(seen), rows.only(seen)) for each in source.columns}
    values[seen] = _computed(name, source, numbers, rows.only(seen))
    sides = use.sides(values)
    for side, word in ((1, "above"), (-1, "below")):
        if np.isfinite(getattr(use, word)).any():
            rows.notes.append(f"{np.sum(sides == side):,} values of {name} are at or {word} its limit, and so censored")
    for column, own in numbers.items():
        limit = source.expression.text if source.expression else column
        rows.warnings += oddities(name, column, limit, own, sides[seen] != 0, rows.only(seen))
    return values
