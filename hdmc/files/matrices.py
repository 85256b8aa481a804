"""A transition matrix in a file."""

import math
import re

from hdmc.settings import Matrix


def read_matrix(text: str, size: int) -> Matrix:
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
