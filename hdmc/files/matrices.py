"""A transition matrix in a file: in full, with or without names, or as one entry a line."""

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints
from hdmc.errors import InputError, suggest
from hdmc.files.delimited import SEPARATORS, cells_of
from hdmc.files.names import normal
from hdmc.files.tables import HEADER_WITHIN, Wanted, from_lines
from hdmc.files.text import encoding_hint
from hdmc.model.states import Variable
from hdmc.model.transition import Table

_ENTRY_COLUMNS = ["from", "to", "probability"]
#: A state's number, perhaps after a word or in R's brackets: 3, state_3, [3].
_NUMBERED = re.compile(r"[^\d.,-]*?_?(\d+(?:[.,]\d+)?)\]?")
#: Empty columns are looked for so far from either side.
_MARGIN = 50


class _Row(NamedTuple):
    line: int
    cells: list[str]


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


def _is_number(cell: str) -> bool:
    return _probabilities([cell], "") is not None


def _number_in(text: str) -> float:
    match = _NUMBERED.fullmatch(normal(text).replace("[,", "[").replace(",]", "]"))
    return float(match[1].replace(",", ".")) if match else np.nan


def _states(texts: Sequence[str], variable: Variable, by_value: bool) -> Ints:
    """The position of each, or -1. Numbers count from 0, or from 1 if they reach the number of states.

    With `by_value`, numbers that are the variable's values are taken for them first.
    """
    size, numbers = len(variable.values), np.array([_number_in(text) for text in texts])
    if variable.named:
        known = {normal(name): k for k, name in enumerate(variable.names)}
        as_values = np.array([known.get(normal(text), -1) for text in texts])
    else:
        as_values = variable.positions_of(numbers)
    if (as_values >= 0).all() and (by_value or variable.named):
        return as_values
    if numbers.min() >= 1 and numbers.max() == size:
        numbers -= 1
    as_positions = np.where((numbers < size) & (numbers % 1 == 0), numbers, -1).astype(int)
    return as_positions if (as_positions >= 0).sum() >= (as_values >= 0).sum() else as_values


def _entries(lines: list[str], variable: Variable) -> tuple[Table, list[str]]:
    table, size = from_lines("", lines, Wanted(lambda header: _ENTRY_COLUMNS, "add it")), len(variable.values)
    columns = table.columns.values()
    has_text = [
        np.array([bool(text.strip()) for text in each.values.to_pylist()], bool)[each.codes] for each in columns
    ]
    filled = np.any(has_text, axis=0)
    if not filled.any():
        raise ValueError("it has no entries; give one a line under the header")
    origin, target, chance = (each.only(filled) for each in columns)
    names = [*origin.values.to_pylist(), *target.values.to_pylist()]
    states = _states(names, variable, by_value=False)
    row, column = states[origin.codes], states[len(origin.values) + target.codes]
    found = [_probabilities([text], "") for text in chance.values.to_pylist()]
    chances = np.array([np.nan if each is None else each[0] for each in found])[chance.codes]
    if (faulty := (row < 0) | (column < 0) | np.isnan(chances)).any():
        line = np.flatnonzero(filled)[faulty.argmax()] + table.first_row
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


def _split(lines: list[str], size: int) -> list[_Row]:
    """The lines that are not blank, by the separator that gives the last of them the most numbers."""
    numbered = [(k + 1, line.strip("\x1a")) for k, line in enumerate(lines) if line.strip(' \t,;|"\x1a\u00a0')]
    if not numbered:
        raise ValueError(f"it is empty; give {size} rows of {size}")

    def merit(separator: str) -> tuple[int, int]:
        rows = [cells_of(line, separator) for _, line in numbered[-5:]]
        return sum(min(sum(map(_is_number, row[:200])), size) for row in rows), -sum(map(len, rows))

    separator = max(SEPARATORS, key=merit)
    return [_Row(line, cells_of(text, separator)) for line, text in numbered]


def _trimmed(rows: list[_Row]) -> list[_Row]:
    """Without the columns at either side that are empty throughout."""
    first, last = _MARGIN, 0
    for _, cells in rows:
        margins = (*range(min(len(cells), _MARGIN)), *range(max(len(cells) - _MARGIN, 0), len(cells)))
        filled = [k for k in margins if cells[k].strip()]
        first, last = min([first, *filled]), max([last, *filled])
    return [_Row(line, cells[first : last + 1]) for line, cells in rows]


def _names_first(rows: list[_Row], variable: Variable) -> list[_Row]:
    """Of columns of text among or after the numbers, keep the one that names the states, and put it first."""
    size, width = len(variable.values), max(len(row.cells) for row in rows)
    whole = [row.cells for row in rows if len(row.cells) == width][-size:]
    if width == size or _probabilities(whole[-1][1:]) is not None:
        return rows
    texts = [k for k in range(width) if not any(_is_number(cells[k]) for cells in whole)]
    if width - len(texts) != size:
        return rows
    names = [k for k in texts if _states([cells[k] for cells in whole], variable, True).max() >= 0][:1]
    kept = names + [k for k in range(width) if k not in texts]
    return [_Row(line, [cells[k] for k in kept] if len(cells) == width else cells) for line, cells in rows]


def _body(rows: list[_Row], variable: Variable) -> dict[int, Floats]:
    """The matrix's rows of probabilities, by their positions among the file's rows."""
    size, found = len(variable.values), {}
    width = max(len(row.cells) for row in rows[-size:])
    for k, (_, cells) in enumerate(rows):
        is_whole = len(cells) == width and width in (size, size + 1) and any(map(str.strip, cells[-size:]))
        if is_whole and (numbers := _probabilities(cells[-size:])) is not None:
            found[k] = numbers
    if len(found) == size + 1 and sorted(_states(rows[min(found)].cells[-size:], variable, True)) == list(range(size)):
        del found[min(found)]  # a header of numbers
    end = max(found) if len(found) == size else len(rows)
    for k in range(min(found, default=len(rows) - 1), end):
        if k not in found:
            raise ValueError(
                f"line {rows[k].line} is not a row of {size} probabilities, with at most a name before them; correct it"
            )
    if len(found) != size:
        raise ValueError(f"the matrix has {len(found)} rows; give {size} rows of {size}, one for each state")
    return found


def _in_order(matrix: Floats, names: list[str], header: list[str], variable: Variable, notes: list[str]) -> Floats:
    """That of the states. If only the rows or only the columns have names, those serve for both."""
    by_row = _order(names, variable, "row", notes) if names else None
    by_column = _order(header, variable, "column", notes) if header else None
    if by_row is None and by_column is None and names and sorted(names) == sorted(header):
        by_column = np.array(list(map(names.index, header)))
    if not names:
        by_row = by_column
    if not header:
        by_column = by_row
    matrix = matrix if by_row is None else matrix[np.argsort(by_row)]
    return matrix if by_column is None else matrix[:, np.argsort(by_column)]


def _full(lines: list[str], variable: Variable) -> tuple[Table, list[str]]:
    size, notes = len(variable.values), list[str]()
    rows = _names_first(_trimmed(_split(lines, size)), variable)
    body = _body(rows, variable)
    above = [cell for cell in rows[min(body) - 1].cells if cell.strip()] if min(body) else []
    header = above[-size:] if len(above) in (size, size + 1) else []
    if skipped := len(rows) - size - bool(header):
        notes.append(f"{skipped} line(s) above or below the matrix were skipped")
    names = [rows[k].cells[0] for k in body if len(rows[k].cells) > size]
    return Table.of_matrix(_in_order(np.array(list(body.values())), names, header, variable, notes)), notes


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
