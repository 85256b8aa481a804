"""A transition matrix in a file: in full, with or without names, or as one entry a line."""

import functools
import re
from collections.abc import Sequence

import numpy as np

from hdmc.arrays import Floats, Ints
from hdmc.errors import InputError, suggest
from hdmc.files.cells import normal
from hdmc.files.delimited import SEPARATORS, cells_of
from hdmc.files.tables import HEADER_WITHIN, Wanted, from_lines
from hdmc.files.text import encoding_hint
from hdmc.model.states import Variable
from hdmc.model.transition import Table

_ENTRY_COLUMNS = ["from", "to", "probability"]


def _probability(text: str) -> float:
    """Also as 0,5, 50% or 1/2. Raises ValueError."""
    text = re.sub(r"\s", "", text).replace(",", ".").replace("\u2212", "-")
    top, _, bottom = (text[:-1] + "/100" if text.endswith("%") else text).partition("/")
    value = float(top) / (float(bottom or 1) or np.nan)
    if not np.isfinite(value):
        raise ValueError
    return value


def _probabilities(cells: Sequence[str], blank: str = "0") -> Floats | None:
    try:
        found = np.array(cells, float)
        return found if np.isfinite(found).all() else None
    except ValueError:
        try:
            return np.array([_probability(cell.strip() or blank) for cell in cells])
        except ValueError:
            return None


def _states(texts: Sequence[str], variable: Variable, by_value: bool) -> Ints:
    """The position of each, or -1. Numbers count from 0, or from 1 if they reach the number of states.

    With `by_value`, numbers that are the variable's values are taken for them first.
    """
    size, known = (
        len(variable.values),
        {normal(name): k for k, name in enumerate(variable.names)} if variable.named else {},
    )
    named = np.array([known.get(normal(text), -1) for text in texts])
    counted = (
        re.fullmatch(r"[^\d.,-]*?_?(\d+(?:[.,]\d+)?)\]?", normal(text).replace("[,", "[").replace(",]", "]"))
        for text in texts
    )
    numbers = np.array([float(match[1].replace(",", ".")) if match else np.nan for match in counted])
    valued = named if variable.named else variable.positions_of(numbers)
    numbers = numbers - (numbers.min() >= 1 and numbers.max() == size)
    placed = np.where((numbers < size) & (numbers % 1 == 0), numbers, -1).astype(int)
    if (valued >= 0).all() and (by_value or variable.named):
        return valued
    return placed if (placed >= 0).sum() >= (valued >= 0).sum() else valued


def _entries(lines: list[str], variable: Variable) -> tuple[Table, list[str]]:
    table, size = from_lines("", lines, Wanted(lambda header: _ENTRY_COLUMNS, "add it")), len(variable.values)
    origin, target, chance = table.columns.values()
    filled = np.logical_or.reduce(
        [
            np.array([bool(text.strip()) for text in each.values.to_pylist()], bool)[each.codes]
            for each in table.columns.values()
        ]
    )
    if not filled.any():
        raise ValueError("it has no entries; give one a line under the header")
    origin, target, chance = (each.only(filled) for each in (origin, target, chance))
    names = [*origin.values.to_pylist(), *target.values.to_pylist()]
    states = _states(names, variable, by_value=False)
    row, column = states[origin.codes], states[len(origin.values) + target.codes]
    found = [_probabilities([text], "") for text in chance.values.to_pylist()]
    chances = np.array([np.nan if each is None else each[0] for each in found])[chance.codes]
    for k in np.flatnonzero((row < 0) | (column < 0) | np.isnan(chances))[:1]:
        line = np.flatnonzero(filled)[k] + table.first_row
        raise ValueError(f"line {line} needs two states from 0 to {size - 1}, or their names, and a probability")
    keys, which = np.unique(row * size + column, return_inverse=True)
    totals = np.bincount(which, chances)
    keys = keys[totals != 0]
    return Table.of_entries(size, keys // size, keys % size, totals[totals != 0]), table.notes


def _order(names: Sequence[str], variable: Variable, what: str, notes: list[str]) -> Ints | None:
    """The state of each row or column, if their names say."""
    found = _states(names, variable, by_value=True)
    if len(set(found)) == len(names) and found.min() >= 0:
        return found
    if variable.named and {normal(name) for name in names} & {normal(name) for name in variable.names}:
        name = next((name for name, k in zip(names, found, strict=True) if k < 0), None)
        raise ValueError(
            f"a {what} is named '{name}'; {suggest(name, variable.names)}{encoding_hint(name)}"
            if name
            else f"two {what}s have one name; correct one"
        )
    notes.append(f"the names of the {what}s are not the states', so their order was used")
    return None


def _trimmed(rows: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    """Without the columns at either side that are empty throughout."""
    filled = [
        [k for k in (*range(min(len(row), 50)), *range(max(len(row) - 50, 0), len(row))) if row[k].strip()]
        for _, row in rows
    ]
    first, last = min(min(each, default=50) for each in filled), max(max(each, default=0) for each in filled)
    return [(line, row[first : last + 1]) for line, row in rows]


def _names_first(rows: list[tuple[int, list[str]]], variable: Variable) -> list[tuple[int, list[str]]]:
    """Of columns of text among or after the numbers, keep the one that names the states, and put it first."""
    width = max(len(row) for _, row in rows)
    whole = [row for _, row in rows if len(row) == width][-len(variable.values) :]
    if width == len(variable.values) or _probabilities(whole[-1][1:]) is not None:
        return rows
    texts = [k for k in range(width) if all(_probabilities([row[k]], "") is None for row in whole)]
    if width - len(texts) != len(variable.values):
        return rows
    names = [k for k in texts if _states([row[k] for row in whole], variable, True).max() >= 0][:1]
    kept = names + [k for k in range(width) if k not in texts]
    return [(line, [row[k] for k in kept] if len(row) == width else row) for line, row in rows]


def _full(lines: list[str], variable: Variable) -> tuple[Table, list[str]]:
    size, notes = len(variable.values), list[str]()
    numbered = [(k + 1, line.strip("\x1a")) for k, line in enumerate(lines) if line.strip(' \t,;|"\x1a\u00a0')]
    if not numbered:
        raise ValueError(f"it is empty; give {size} rows of {size}")

    def fit(separator: str) -> tuple[int, int]:
        rows = [cells_of(line, separator) for _, line in numbered[-5:]]
        numeric = [sum(_probabilities([cell], "") is not None for cell in row[:200]) for row in rows]
        return sum(min(count, size) for count in numeric), -sum(map(len, rows))

    separator = max(SEPARATORS, key=fit)
    rows = _names_first(_trimmed([(line, cells_of(text, separator)) for line, text in numbered]), variable)
    width = len(max((row for _, row in rows[-size:]), key=len))
    parsed = [
        _probabilities(row[-size:])
        if len(row) == width and size <= width <= size + 1 and any(map(str.strip, row[-size:]))
        else None
        for _, row in rows
    ]
    body = [k for k, each in enumerate(parsed) if each is not None]
    if len(body) == size + 1 and sorted(_states(rows[body[0]][1][-size:], variable, True)) == list(range(size)):
        body = body[1:]  # a header of numbers
    for k in range(body[0] if body else 0, body[-1] if len(body) == size else len(rows)):
        if k not in body and (body or k == len(rows) - 1):
            raise ValueError(
                f"line {rows[k][0]} is not a row of {size} probabilities, with at most a name before them; correct it"
            )
    if len(body) != size:
        raise ValueError(f"the matrix has {len(body)} rows; give {size} rows of {size}, one for each state")
    above = [cell for cell in rows[body[0] - 1][1] if cell.strip()] if body[0] else []
    columns = above[-size:] if len(above) in (size, size + 1) else []
    if skipped := len(rows) - size - bool(columns):
        notes.append(f"{skipped} line(s) above or below the matrix were skipped")
    names = [rows[k][1][0] for k in body] if width > size else []
    by_row = _order(names, variable, "row", notes) if names else None
    by_column = _order(columns, variable, "column", notes) if columns else None
    if by_row is None and by_column is None and names and sorted(names) == sorted(columns):
        by_column = np.array(list(map(names.index, columns)))
    matrix = np.array([parsed[k] for k in body])
    by_row = by_column if by_row is None and not names else by_row  # a header alone names the rows too
    by_column = by_row if by_column is None and not columns else by_column
    matrix = matrix if by_row is None else matrix[np.argsort(by_row)]
    return Table.of_matrix(matrix if by_column is None else matrix[:, np.argsort(by_column)]), notes


@functools.lru_cache(maxsize=4)
def _read(text: str, variable: Variable) -> tuple[Table, list[str]]:
    lines = text.split("\n")
    headers = (map(normal, cells_of(line[:500], each)) for line in lines[:HEADER_WITHIN] for each in SEPARATORS)
    if not any(map(set(_ENTRY_COLUMNS).issubset, headers)):
        return _full(lines, variable)
    try:
        return _entries(lines, variable)
    except InputError as error:
        raise ValueError(str(error).lstrip(":, ")) from None


def read_matrix(text: str, variable: Variable) -> tuple[Table, list[str]]:
    """The matrix of a variable's moves, and notes on what was assumed. ValueError names the line."""
    table, notes = _read(text, variable)
    return table, list(notes)
