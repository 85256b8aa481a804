"""The ways in which a config writes a transition matrix: in full, in a file, or as increments."""

import math
import re
from collections.abc import Iterator

import numpy as np

from hdmc.arrays import Floats
from hdmc.dgps.base import normalised
from hdmc.errors import Key
from hdmc.model import transitions
from hdmc.settings import Matrix, Number, Remark, Settings, Whole, review_distribution, review_matrix


class Compact(Settings):
    """Either `file`, whose `text` the config reader fills in, or `increments`, counted from `origin` if given."""

    file: str | None = None
    text: str | None = None
    increments: list[Number] | None = None
    origin: Whole | None = None


Law = Matrix | Compact


def _rows(text: str, size: int) -> Matrix:
    """A full matrix, or, under the header from,to,probability, one entry a line. ValueError names the line."""
    lines = [(k + 1, line.strip()) for k, line in enumerate(text.splitlines()) if line.strip(" \t,;")]
    commas = any(";" in line or "\t" in line for _, line in lines)  # then a comma is a decimal mark
    cells = [(k, re.split(r"[;\s]+" if commas else r"[,\s]+", line.replace('"', "").strip(",; "))) for k, line in lines]
    sparse = bool(cells) and [cell.lower() for cell in cells[0][1]] == ["from", "to", "probability"]
    rows = [[0.0] * size for _ in range(size)] if sparse else []
    for k, line in cells[sparse:]:
        try:
            numbers = [float(cell.replace(",", ".")) for cell in line]
        except ValueError:
            numbers = [math.nan]
        if not all(map(math.isfinite, numbers)):
            raise ValueError(f"line {k} holds something other than numbers; remove headers and row names")
        if not sparse:
            rows.append(numbers)
        elif len(numbers) == 3 and numbers[0] in range(size) and numbers[1] in range(size):
            rows[int(numbers[0])][int(numbers[1])] += numbers[2]
        else:
            raise ValueError(f"line {k} needs two states from 0 to {size - 1} and a probability")
    return rows


def _counted(increments: list[float]) -> bool:
    return all(each >= 0 and each == int(each) for each in increments) and sum(increments) > 0


def review_law(key: Key, law: Law, size: int) -> Iterator[Remark]:
    if not isinstance(law, Compact):
        yield from review_matrix(key, law, size)
    elif (law.text is None) == (law.increments is None):
        yield Remark(key, "give a matrix, or one of 'file' and 'increments'")
    elif law.increments is not None:
        if not _counted(law.increments):
            yield from review_distribution((*key, "increments"), law.increments, what="list")
        if law.origin is not None and not 0 <= law.origin < size:
            yield Remark((*key, "origin"), f"use a state from 0 to {size - 1}")
    else:
        try:
            remarks = list(review_matrix((), _rows(law.text or "", size), size))
        except ValueError as error:
            remarks = [Remark((), str(error))]
        for row, message, notice in remarks:
            yield Remark((*key, "file"), f"{law.file}{f', state {row[0]}' if row else ''}: {message}", notice)


def block_of(law: Law, size: int) -> transitions.Block:
    if isinstance(law, Compact) and law.increments is not None:
        return transitions.from_increments(normalised(law.increments).tolist(), size, law.origin)
    return transitions.from_matrix(normalised(_rows(law.text or "", size) if isinstance(law, Compact) else law))


def matrix_of(law: Law, size: int) -> Floats:
    matrix, block = np.zeros((size, size)), block_of(law, size)
    np.add.at(matrix, (block.state, block.target), block.probability[block.cell[0]])
    return matrix
