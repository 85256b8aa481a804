"""The ways in which a config writes a transition matrix: in full, in a file, or as increments."""

from collections.abc import Iterator

import numpy as np

from hdmc.arrays import Floats
from hdmc.config.dgp import normalised
from hdmc.errors import Key
from hdmc.files.matrices import read_matrix
from hdmc.model import transitions
from hdmc.settings import Matrix, Number, Remark, Settings, Whole, review_distribution, review_matrix


class Compact(Settings):
    """Either `file`, whose `text` the config reader fills in, or `increments`, counted from `origin` if given."""

    file: str | None = None
    text: str | None = None
    increments: list[Number] | None = None
    origin: Whole | None = None


WrittenMatrix = Matrix | Compact


def _counted(increments: list[float]) -> bool:
    return all(each >= 0 and each == int(each) for each in increments) and sum(increments) > 0


def review_transition(key: Key, law: WrittenMatrix, size: int) -> Iterator[Remark]:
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
            remarks = list(review_matrix((), read_matrix(law.text or "", size), size))
        except ValueError as error:
            remarks = [Remark((), str(error))]
        for row, message, notice in remarks:
            yield Remark((*key, "file"), f"{law.file}{f', state {row[0]}' if row else ''}: {message}", notice)


def block_of(law: WrittenMatrix, size: int) -> transitions.Block:
    if isinstance(law, Compact) and law.increments is not None:
        return transitions.from_increments(normalised(law.increments).tolist(), size, law.origin)
    return transitions.from_matrix(normalised(read_matrix(law.text or "", size) if isinstance(law, Compact) else law))


def matrix_of(law: WrittenMatrix, size: int) -> Floats:
    matrix, block = np.zeros((size, size)), block_of(law, size)
    np.add.at(matrix, (block.state, block.target), block.probability[block.cell[0]])
    return matrix
