"""The one table reader, under panels, matrices and published figures. It gives the wanted columns as text."""

import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from hdmc.errors import DataWarning, InputError, suggest, warn
from hdmc.files import typed
from hdmc.files.cells import Chooser, Column, Table, lacking, positions_in
from hdmc.files.delimited import SEPARATORS, cells_of, rows_of
from hdmc.files.formats import Source, damaged, opened
from hdmc.files.names import normal
from hdmc.files.text import encodings, read_text

if TYPE_CHECKING:
    import pandas as pd

HEADER_WITHIN, _BATCH = 100, 10_000
_TOTAL = re.compile(r"(grand |overall )?(totals?|totale|sum|summe|gesamt|mean|average):?", re.IGNORECASE)
_GUESSED = ("cp1252", "latin-1")
_DOUBT = "; the file is not in UTF-8 and was read as Windows-1252: save it as UTF-8, or set data.encoding"


@dataclass(frozen=True)
class Wanted:
    choose: Chooser
    remedy: str  # for a column that is not there
    sheet: str | None = None
    encoding: str | None = None
    skips_total: bool = False  # is a last row that is labelled as a total left out?


def _filled(row: Sequence[str]) -> bool:
    return any(cell.strip(" \t\x1a\x00\u00a0") for cell in row)


def _has_row_names(header: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """R writes them first, and gives them no place in the header."""
    rows = [row for row in rows if _filled(row)]
    longer = all(len(row) == len(header) + 1 for row in rows) and any(row[-1].strip() for row in rows)
    return longer and len({row[0] for row in rows}) == len(rows)


def _total_row(batch: Sequence[Sequence[str]]) -> int | None:
    """The position of the last row that is filled, if it begins with such a word and no other row has that."""
    last = next((k for k in reversed(range(len(batch))) if _filled(batch[k])), 0)
    word = next((cell for cell in batch[last] if cell.strip()), "")
    return last if last and _TOTAL.fullmatch(word.strip()) and not any(word in row for row in batch[:last]) else None


def _from_rows(
    name: str, rows: Iterator[Sequence[str]], wanted: Wanted, ragged: bool = False, doubt: str = ""
) -> Table:
    head, notes = list(itertools.islice(rows, HEADER_WITHIN)), []
    if not any(map(_filled, head)):
        raise InputError(f"{name}: the file is empty; give a header and rows under it")
    at = min(range(len(head)), key=lambda k: (lacking(head[k], wanted.choose), not _filled(head[k])))
    header = list(head[at])
    if above := sum(map(_filled, head[:at])):
        notes.append(f"the header is in row {at + 1}; the {above} row(s) above it were skipped")
    if not ragged and _has_row_names(header, head[at + 1 :]):
        header.insert(0, "")
        notes.append("the rows have one cell more than the header, so the first was taken for a row name")
    remedy = wanted.remedy + ("" if "".join(header).isascii() else doubt)
    positions, width = positions_in(header, wanted.choose, name, remedy), len(header)
    chunks: dict[str, list[Any]] = {column: [] for column in positions}
    rest, number = itertools.chain(head[at + 1 :], rows), at + 2
    while batch := list(itertools.islice(rest, _BATCH)):
        if wanted.skips_total and len(batch) < _BATCH and (total := _total_row(batch)):
            notes.append(f"row {number + total} is a total, and was skipped")
            del batch[total:]
        for k in [k for k, row in enumerate(batch) if len(row) != width]:
            row, filled = batch[k], _filled(batch[k])
            if not ragged and filled and (len(row) <= max(positions.values()) or _filled(row[width:])):
                raise InputError(
                    f"{name}, row {number + k}: {len(row)} fields under a header of {width}; "
                    "complete or remove the row, and quote any text that holds the separator"
                )
            batch[k] = [*(row if filled else ()), *[""] * width]
        for column, position in positions.items():
            chunks[column].append(pa.array([row[position] for row in batch], pa.string()))
        number += len(batch)
    unused = [str(text) for k, text in enumerate(header) if k not in positions.values() and normal(text)]
    return Table(name, {column: Column.of(each) for column, each in chunks.items()}, at + 2, notes, doubt, unused)


def from_lines(name: str, lines: Iterable[str], wanted: Wanted, doubt: str = "") -> Table:
    """The separator is the one under which some line is the best header."""
    source = iter(lines)
    head = list(itertools.islice(source, HEADER_WITHIN))
    headers = [(separator, cells_of(line[:100_000], separator)) for separator in SEPARATORS for line in head or [""]]
    separator, header = min(headers, key=lambda each: (lacking(each[1], wanted.choose), each[0] == " ", -len(each[1])))
    return _from_rows(name, rows_of(itertools.chain(head, source), separator, len(header)), wanted, doubt=doubt)


def _from_text(source: Source, wanted: Wanted) -> Table:
    with source.path.open("rb") as file:
        start = file.read(400)
    for encoding in [wanted.encoding] if wanted.encoding else encodings(start):
        try:
            with source.path.open(encoding=encoding, newline="") as lines:
                doubt = _DOUBT if encoding in _GUESSED and not wanted.encoding else ""
                return from_lines(source.name, lines, wanted, doubt)
        except UnicodeError:
            continue
    raise InputError(f"{source.name}: not readable as {encoding} text, or cut short; save it again as UTF-8")


def _cell_text(value: Any) -> str:
    """With an exponent, a number such as 12.345 cannot be taken for thousands."""
    text = "" if value is None else str(value)
    return text + "e0" if isinstance(value, float) and text[-4:-3] == "." and "e" not in text else text


def _as_shown(cell: Any) -> str:
    """With the zeros that its format adds, as they say how a figure was rounded."""
    if type(cell.value) in (int, float) and (places := re.match(r"[(#,]*0\.(0+)(?![0%E])", cell.number_format or "")):
        shown = f"{cell.value:.{len(places[1])}f}"
        return shown if float(shown) == cell.value else str(cell.value)
    return "" if cell.value is None else str(cell.value)


@contextmanager
def _book(source: Source) -> Iterator[Any]:
    import openpyxl

    with source.path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for page in book.worksheets:
            page.reset_dimensions()
        yield book


def _from_workbook(source: Source, wanted: Wanted) -> Table:
    def rows(page: Any) -> Iterator[list[str]]:
        return (list(map(_cell_text, row)) for row in page.iter_rows(values_only=True))

    def misfit(page: Any) -> int:
        return min((lacking(row, wanted.choose) for row in itertools.islice(rows(page), HEADER_WITHIN)), default=99)

    with _book(source) as book:
        if wanted.sheet is not None and wanted.sheet not in book.sheetnames:
            raise InputError(
                f"{source.name}: there is no sheet '{wanted.sheet}'; {suggest(wanted.sheet, book.sheetnames)}"
            )
        page = min(book.worksheets, key=misfit) if wanted.sheet is None else book[wanted.sheet]
        table = _from_rows(source.name, rows(page), wanted, ragged=True)
    if wanted.sheet is None and len(book.worksheets) > 1:
        table.notes.append(f"read the sheet '{page.title}'; data.sheet chooses another")
    return table


@contextmanager
def _reading(path: Path) -> Iterator[Source]:
    with opened(path) as source:
        try:
            yield source
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each library has its own many ways to fail on a broken file
            raise damaged(source.name, error) from None


def read_table(data: "Path | pd.DataFrame", wanted: Wanted) -> Table:
    def locate(name: str) -> typed.Locate:
        return lambda header: positions_in(header, wanted.choose, name, wanted.remedy)

    if not isinstance(data, Path):
        return Table("the DataFrame", typed.from_frame(data, locate("the DataFrame")), first_row=0)
    with _reading(data) as source:
        if wanted.sheet is not None and source.format != "xlsx":
            warn(f"{source.name} is no workbook, so data.sheet is not used", DataWarning)
        if source.format in ("text", "xlsx"):
            return (_from_text if source.format == "text" else _from_workbook)(source, wanted)
        return Table(source.name, typed.from_file(source, locate(source.name), wanted.encoding))


def table_text(path: Path, most: int) -> str:
    """A table of any format as text, which a study can carry with it. Of a workbook, the sheet with the most cells."""
    with _reading(path) as source:
        if source.format == "text":
            return read_text(source.path, most, source.name)
        if source.format == "xlsx":
            with _book(source) as book:
                pages = [[list(map(_as_shown, row)) for row in page.iter_rows()] for page in book.worksheets]
            rows = max(pages, key=lambda page: sum(bool(cell) for row in page for cell in row))
            width = max(map(len, rows), default=0)
            rows = [[*row, *[""] * (width - len(row))] for row in rows]
        else:
            columns = typed.from_file(source, lambda header: {normal(name): k for k, name in enumerate(header)})
            texts = [[each.labels.get(text, text) for text in each.texts] for each in columns.values()]
            rows = [list(columns), *map(list, zip(*texts, strict=True))]
    csv.writer(buffer := io.StringIO(), lineterminator="\n").writerows(rows)
    return buffer.getvalue()
