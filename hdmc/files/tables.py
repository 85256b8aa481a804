"""Read the wanted columns of a CSV, TSV, gzip, Stata, Parquet or xlsx file, as text."""

import csv
import gzip
import io
import itertools
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from hdmc.arrays import Ints
from hdmc.errors import InputError, suggest
from hdmc.files.text import encodings

#: Given a header's normalised names, the columns that are needed.
Chooser = Callable[[Sequence[str]], list[str]]
_HEADER_WITHIN, _BATCH = 100, 10_000


def normal(name: object) -> str:
    return re.sub(r"[\s_\-]+", "_", str("" if name is None else name).strip(" \t\"'\ufeff\u00a0").casefold())


@dataclass
class Column:
    codes: Ints  # (row): a position in `values`
    values: Any  # the distinct texts, as an Arrow array
    labels: dict[str, str] = field(default_factory=dict)  # Stata's, by code


@dataclass
class Table:
    columns: dict[str, Column]
    first_row: int = 1  # the number by which a user knows the first row of data
    notes: list[str] = field(default_factory=list)


def _column(chunks: list[Any]) -> Column:
    encoded = pa.chunked_array(chunks, pa.string()).fill_null("").dictionary_encode()
    chunks.clear()
    codes = np.concatenate([np.zeros(0, np.int32), *(chunk.indices.to_numpy() for chunk in encoded.chunks)])
    return Column(codes, encoded.chunks[-1].dictionary if len(codes) else pa.array([], pa.string()))


def _found(header: Sequence[object], choose: Chooser) -> int:
    """Minus the number of columns that the header lacks."""
    names = list(map(normal, header))
    return -sum(normal(name) not in names for name in choose(names))


def _positions(path: Path, header: Sequence[object], choose: Chooser) -> dict[str, int]:
    names = list(map(normal, header))
    present = [name[:30] for name in names if name and name.isprintable()]
    faults = [
        f"{path}: the header has two columns '{name}'; rename one"
        if normal(name) in names
        else f"{path}: no column '{name}'; name the column under 'data:' in the config"
        + (f" ({suggest(name, present)})" if present else "")
        for name in choose(names)
        if names.count(normal(name)) != 1
    ]
    if faults:
        raise InputError("\n".join(faults))
    return {name: names.index(normal(name)) for name in choose(names)}


def _from_rows(path: Path, rows: Iterator[Sequence[str]], choose: Chooser, ragged: bool = False) -> Table:
    head = list(itertools.islice(rows, _HEADER_WITHIN))
    if not any(any(row) for row in head):
        raise InputError(f"{path}: the file is empty; give a header and one row for each individual and period")
    at = max(range(len(head)), key=lambda k: (_found(head[k], choose), any(head[k])))
    positions, width = _positions(path, head[at], choose), len(head[at])
    chunks: dict[str, list[Any]] = {name: [] for name in positions}
    rest, number = itertools.chain(head[at + 1 :], rows), at + 2
    while batch := list(itertools.islice(rest, _BATCH)):
        for k in [k for k, row in enumerate(batch) if len(row) != width]:
            row, filled = batch[k], any(cell.strip(" \t\x1a") for cell in batch[k])
            if not ragged and filled and (len(row) <= max(positions.values()) or "".join(row[width:]).strip()):
                raise InputError(
                    f"{path}, row {number + k}: {len(row)} fields under a header of {width}; "
                    "complete or remove the row, and quote any text that holds the separator"
                )
            batch[k] = [*(row if filled else ()), *[""] * width]
        for name, position in positions.items():
            chunks[name].append(pa.array([row[position] for row in batch], pa.string()))
        number += len(batch)
    notes = (
        [f"the header is in row {at + 1}; what stands above it was skipped"]
        if any(any(row) for row in head[:at])
        else []
    )
    return Table({name: _column(each) for name, each in chunks.items()}, at + 2, notes)


def _split(lines: Iterable[str], separator: str) -> Any:
    stripped = (line.strip() for line in lines) if separator == " " else lines
    return csv.reader(stripped, delimiter=separator, skipinitialspace=True)


def _delimited(path: Path, opener: Callable[..., Any], choose: Chooser) -> Table:
    with opener(path, "rb") as file:
        start = file.read(400)
    for encoding in encodings(start):
        try:
            with io.TextIOWrapper(opener(path, "rb"), encoding, newline="") as file:
                head = [line for _ in range(_HEADER_WITHIN) if (line := file.readline(2**20))]
                splits: dict[str, list[list[str]]] = {
                    s: [next(_split([line[:100_000]], s), []) for line in head] or [[]] for s in ",;\t| "
                }
                separator = max(
                    splits, key=lambda s: max((_found(row, choose), s != " " and len(row)) for row in splits[s])
                )
                reader = _split(itertools.chain(head, file), separator)
                try:
                    return _from_rows(path, reader, choose)
                except csv.Error as error:
                    raise InputError(
                        f"{path}, row {reader.line_num}: {error}; look above it for a quote left open"
                    ) from None
        except UnicodeError:
            continue
    raise InputError(f"{path}: not readable as text, or cut short; save it again as UTF-8")


def _workbook(path: Path, choose: Chooser, sheet: str | None) -> Table:
    import openpyxl

    def rows(page: Any) -> Iterator[list[str]]:
        page.reset_dimensions()
        return (["" if cell is None else str(cell) for cell in row] for row in page.iter_rows(values_only=True))

    def fit(page: Any) -> int:
        return max((_found(row, choose) for row in itertools.islice(rows(page), _HEADER_WITHIN)), default=-99)

    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        if sheet is not None and sheet not in book.sheetnames:
            raise InputError(f"{path}: there is no sheet '{sheet}'; {suggest(sheet, book.sheetnames)}")
        page = max(book.worksheets, key=fit) if sheet is None else book[sheet]
        table = _from_rows(path, rows(page), choose, ragged=True)
    if sheet is None and len(book.worksheets) > 1:
        table.notes.append(f"read the sheet '{page.title}'; data.sheet chooses another")
    return table


def _parquet(path: Path, choose: Chooser) -> Table:
    from pyarrow import parquet

    file, columns = parquet.ParquetFile(path), {}
    for name, position in _positions(path, file.schema_arrow.names, choose).items():
        batches = file.iter_batches(columns=[file.schema_arrow.names[position]])
        columns[name] = _column([batch[0].cast(pa.string()) for batch in batches])
    return Table(columns)


def _stata(path: Path, choose: Chooser) -> Table:
    import pandas as pd

    with pd.read_stata(
        path, iterator=True, convert_categoricals=False, convert_dates=False, chunksize=200_000
    ) as reader:
        header = list(reader.variable_labels())
        positions = _positions(path, header, choose)
        chunks: dict[str, list[Any]] = {name: [] for name in positions}
        for frame in reader:
            for name, position in positions.items():
                chunks[name].append(pa.array(frame[header[position]].to_numpy(), from_pandas=True).cast(pa.string()))
        labels, label_names = reader.value_labels(), getattr(reader, "_lbllist", header)
    columns = {name: _column(each) for name, each in chunks.items()}
    for name, position in positions.items():
        columns[name].labels = {str(code): text for code, text in labels.get(label_names[position], {}).items()}
    return Table(columns)


def read_table(path: Path, choose: Chooser, sheet: str | None = None) -> Table:
    """The format is told by the file's first bytes."""
    try:
        with path.open("rb") as file:
            start = file.read(12)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: the old xls format is not read; save it as xlsx or CSV")
    if start.startswith((b"PK\x03\x04", b"PAR1", b"<stata_dta>")) or path.suffix.lower() == ".dta":
        try:
            if start.startswith(b"PK"):
                return _workbook(path, choose, sheet)
            return (_parquet if start.startswith(b"PAR1") else _stata)(path, choose)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each library has its own many ways to fail on a broken file
            raise InputError(f"{path}: damaged or cut short ({str(error)[:100]}); export it again") from None
    try:
        return _delimited(path, gzip.open if start.startswith(b"\x1f\x8b") else open, choose)
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: damaged or cut short ({error}); export it again") from None
