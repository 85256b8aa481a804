"""Which cells of a panel are missing: empty ones, the usual words for that, and the codes under `data.missing`."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hdmc.arrays import Bools, Floats
from hdmc.files.cells import Column
from hdmc.files.layout import Layout
from hdmc.files.names import normal
from hdmc.files.numbers import Mark, Numbers, cleaned
from hdmc.files.values import without_numbering

_USUAL_WORDS = r"^(|\.[a-z]?|na|n/a|#n/a|nan|nat|null|<na>|#null!)$"


def _among(column: Column, texts: Sequence[str]) -> Bools:
    return pc.is_in(cleaned(column.values), cleaned(pa.array(texts, pa.string()))).to_numpy(False)


def _numbers(column: Column, decimal: Mark | None) -> Floats:
    found = Numbers(column.values)
    return found.under("." if column.typed else decimal or found.mark or ".")


def _coded(column: Column, codes: Sequence[str], numbers: Floats) -> Bools:
    """By distinct value: is it one of the codes as a text, as a number to seven digits, or by its label?"""
    found = _among(column, codes)
    for code in Numbers(pa.array(codes, pa.string())).under("."):
        found = found | (abs(numbers - code) <= 1e-7 * abs(code) * (code % 1 != 0))
    if column.labels:
        wanted, labels = set(map(normal, codes)), (column.labels.get(text) for text in column.values.to_pylist())
        found = found | [bool(label and {normal(label), normal(without_numbering(label))} & wanted) for label in labels]
    return found


def _stands_apart(coded: Bools, numbers: Floats) -> Bools:
    """A code such as 9 is an ordinary id or period. Only one that lies far outside the others' range is missing."""
    others = numbers[~coded & np.isfinite(numbers)]
    if not len(others):
        return coded & ~(numbers >= 0)
    return coded & (np.isnan(numbers) | ((numbers < 0) & (others.min() >= 0)) | (numbers > 10 + 2 * others.max()))


def missing_cells(name: str, column: Column, layout: Layout, warnings: list[str]) -> Bools:
    """By row. A name that the model uses is not a missing value."""
    columns, variable = layout.columns, layout.variables().get(name)
    absent = pc.match_substring_regex(cleaned(column.values), _USUAL_WORDS).to_numpy(False)
    own_names = _among(
        column, [*(variable.names if variable and variable.named else ()), *columns.values.get(name, ())]
    )
    codes = columns.missing.get(name, []) if isinstance(columns.missing, dict) else columns.missing
    if codes:
        numbers = _numbers(column, columns.decimal)
        coded = _coded(column, codes, numbers) & ~own_names
        if (
            isinstance(columns.missing, list)
            and variable is None
            and name not in (*layout.extra, *layout.measured, *layout.covariates)
            and name in layout.wanted
        ):
            coded = _stands_apart(coded, numbers)
        elif (
            isinstance(columns.missing, list) and variable and not (variable.named or variable.edges or variable.rounds)
        ):
            for number in numbers[coded & (variable.positions_of(numbers) >= 0)][:1]:
                warnings.append(
                    f"in column '{name}', {number:g} was taken as missing, though it is a value of {variable.name}; "
                    f"if it is not missing there, give codes by column, as in data.missing: {{COLUMN: [{number:g}]}}"
                )
        absent = absent | coded
    return (absent & ~own_names)[column.codes]
