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


def review_transition(key: Key, written: WrittenMatrix, size: int) -> Iterator[Remark]:
    if not isinstance(written, Compact):
        yield from review_matrix(key, written, size)
    elif (written.text is None) == (written.increments is None):
        yield Remark(key, "give a matrix, or one of 'file' and 'increments'")
    elif written.increments is not None:
        if not _counted(written.increments):
            yield from review_distribution((*key, "increments"), written.increments, what="list")
        if written.origin is not None and not 0 <= written.origin < size:
            yield Remark((*key, "origin"), f"use a state from 0 to {size - 1}")
    else:
        try:
            remarks = list(review_matrix((), read_matrix(written.text or "", size), size))
        except ValueError as error:
            remarks = [Remark((), str(error))]
        for row, message, notice in remarks:
            yield Remark((*key, "file"), f"{written.file}{f', state {row[0]}' if row else ''}: {message}", notice)


def block_of(written: WrittenMatrix, size: int) -> transitions.Block:
    if isinstance(written, Compact) and written.increments is not None:
        return transitions.from_increments(normalised(written.increments).tolist(), size, written.origin)
    return transitions.from_matrix(
        normalised(read_matrix(written.text or "", size) if isinstance(written, Compact) else written)
    )


def matrix_of(written: WrittenMatrix, size: int) -> Floats:
    matrix, block = np.zeros((size, size)), block_of(written, size)
    np.add.at(matrix, (block.state, block.target), block.probability[block.cell[0]])
    return matrix
