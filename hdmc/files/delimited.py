"""Lines of text as rows of cells. A quote that is never closed swallows no other line."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator

SEPARATORS = ",;\t| "
_BATCH, _LONGEST_CELL = 5000, 200  # lines


def _strictly(lines: list[str], separator: str) -> list[list[str]] | None:
    try:
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return None


def _spaced(line: str) -> str:
    return line.replace("\t", " ").strip()


def cells_of(line: str, separator: str) -> list[str]:
    """Of one line. Quotes that do not enclose a whole cell are part of its text."""
    line = _spaced(line) if separator == " " else line.rstrip("\r\n")
    if (rows := _strictly([line], separator)) is not None:
        return rows[0] if rows else []
    mark = re.escape(separator)
    cells = re.findall(rf' *(?:"((?:[^"\\]|\\.|"")*)" *?|([^{mark}]*)){mark}', line + separator)
    return [quoted or plain for quoted, plain in cells]


def _record(line: str, following: list[str], separator: str, width: int) -> tuple[list[str], int]:
    """The row that begins with a line, and how many more lines it takes.

    A cell may run over several lines, unless this line and the next are whole rows by themselves.
    """
    alone = cells_of(line, separator)
    if '"' not in line or _strictly([line], separator) is not None:
        return alone, 0
    after = next((each for each in following if each.strip()), "")
    if min(len(alone), len(cells_of(after, separator))) < max(width, 2):
        for count in (k + 1 for k, each in enumerate(following) if '"' in each):
            rows = _strictly([line, *following[:count]], separator)
            if rows and len(rows) == 1:
                swallowed = any(len(cells_of(each, separator)) == width > 1 for each in following[: count - 1])
                return (alone, 0) if swallowed else (rows[0], count)
    return alone, 0


def rows_of(lines: Iterable[str], separator: str, width: int = 0) -> Iterator[list[str]]:
    """`width` is the number of cells in the header, if that is known."""
    source = iter(map(_spaced, lines) if separator == " " else lines)
    batch: list[str] = []
    while batch := batch + list(itertools.islice(source, _BATCH)):
        rows = _strictly(batch, separator)
        if rows is not None and len(rows) == len(batch):
            yield from rows
            batch = []
            continue
        k, end = 0, len(batch)
        batch += itertools.islice(source, _LONGEST_CELL)
        while k < end:
            row, more = _record(batch[k], batch[k + 1 : k + _LONGEST_CELL] if '"' in batch[k] else [], separator, width)
            yield row
            k += 1 + more
        batch = batch[k:]
