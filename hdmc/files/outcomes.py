"""A panel's outcomes: each is a column of numbers, or an expression in some columns. A cell may be empty."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Bools, Floats
from hdmc.errors import InputError
from hdmc.files.cells import Column, normal
from hdmc.files.rows import Rows
from hdmc.files.wide import columns_by_wave
from hdmc.model.expressions import Expression, ExpressionError


class Source(NamedTuple):
    columns: list[str]
    expression: Expression | None = None


def _expression(written: str) -> Expression | None:
    """None if it can only be the name of a column."""
    try:
        found = Expression(written)
    except ExpressionError:
        return None
    return None if found.names in ([written], []) else found


def column_to_write(name: str, written: str | None) -> str:
    return name if written is None or _expression(written) else written


def source_of(name: str, written: str | None, header: Sequence[str]) -> Source:
    """A file that `simulate` wrote has the outcome itself, and not the columns of its expression."""

    def has(column: str) -> bool:
        return normal(column) in header or bool(columns_by_wave(header, column))

    if written is None or has(written) or not (expression := _expression(written)):
        return Source([written or name])
    return Source([name]) if has(name) and not all(map(has, expression.names)) else Source(expression.names, expression)


def _numbers(name: str, column: Column, rows: Rows) -> Floats:
    found = rows.numbers(name, column, lambda numbers: numbers)
    remedy = "an outcome is a number or an empty cell; list the value under data.missing if it stands for none"
    rows.refuse_values(column, ~np.isfinite(found), lambda text: f"column '{name}' has the value '{text}'; {remedy}")
    return found[column.codes]


def read_outcome(
    name: str, source: Source, found: Mapping[str, Column], absent: Mapping[str, Bools], complete: Bools, rows: Rows
) -> Floats:
    """For the complete rows, with NaN where a column that it needs is empty."""
    seen = complete & ~np.logical_or.reduce([absent[each] for each in source.columns])
    values, rows = np.full(len(seen), np.nan), rows.only(seen)
    if seen.any():
        numbers = {each: _numbers(each, found[each].only(seen), rows) for each in source.columns}
        try:
            values[seen] = source.expression.numbers(numbers) if source.expression else numbers[source.columns[0]]
        except ExpressionError as error:
            raise InputError(f"data.outcomes.{name}: {error}") from None
        if source.expression and (undefined := ~np.isfinite(values[seen])).any():
            given = ", ".join(f"{each} = {numbers[each][rows.first(undefined)]:g}" for each in source.columns)
            remedy = "empty the cell, or list the value under data.missing"
            rows.refuse(undefined, f'the outcome {name}, "{source.expression.text}", has no value at {given}; {remedy}')
    return values[complete]
