"""A table's columns as text, and how to find them under a header."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from hdmc.arrays import Ints
from hdmc.errors import InputError, suggest
from hdmc.files.names import normal

#: Given a header's normalised names, the columns that are needed.
Chooser = Callable[[Sequence[str]], list[str]]


@dataclass
class Column:
    codes: Ints  # (row): a position in `values`
    values: Any  # the distinct texts, as an Arrow array
    labels: dict[str, str] = field(default_factory=dict)  # Stata's or SPSS's, by value
    typed: bool = False  # were they numbers in the file? Then a point is the decimal mark
    per_day: float = 0.0  # for Stata's dates and times, which count from 1960: the units in a day

    @classmethod
    def of(cls, chunks: list[Any], **facts: Any) -> "Column":
        encoded = pa.chunked_array(chunks, pa.string()).fill_null("").dictionary_encode()
        chunks.clear()
        codes = np.concatenate([np.zeros(0, np.int32), *(chunk.indices.to_numpy() for chunk in encoded.chunks)])
        return cls(codes, encoded.chunks[-1].dictionary if len(codes) else pa.array([], pa.string()), **facts)

    @property
    def texts(self) -> list[str]:
        """By row."""
        return self.values.take(self.codes).to_pylist()

    def only(self, rows: np.ndarray) -> "Column":
        """With no value that these rows lack."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.values)) > 0
        return replace(
            self, codes=(np.cumsum(used, dtype=np.int32) - 1)[codes], values=self.values.filter(pa.array(used))
        )


@dataclass
class Table:
    name: str
    columns: dict[str, Column]
    first_row: int = 1  # the number by which a user knows the first row of data
    notes: list[str] = field(default_factory=list)
    #: What to add to a refusal of text that is not ASCII, if the encoding was a guess.
    doubt: str = ""
    unused: Sequence[str] = ()  # the other columns of a text


def lacking(header: Sequence[object], choose: Chooser) -> int:
    names = list(map(normal, header))
    return sum(normal(name) not in names for name in choose(names))


def positions_in(header: Sequence[object], choose: Chooser, name: str, remedy: str) -> dict[str, int]:
    names = list(map(normal, header))
    present = [each[:30] for each in names if each and each.isprintable()]
    faults = [
        f"{name}: the header has two columns '{column}'; rename one"
        if normal(column) in names
        else f"{name}: no column '{column}'; {remedy}" + (f" ({suggest(column, present)})" if present else "")
        for column in choose(names)
        if names.count(normal(column)) != 1
    ]
    if faults:
        raise InputError("\n".join(faults))
    return {column: names.index(normal(column)) for column in choose(names)}
