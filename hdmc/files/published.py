"""A file of published means and standard deviations. docs/verdicts.md has its layout."""

import csv
import io
from dataclasses import dataclass, fields
from decimal import Decimal, InvalidOperation

from hdmc.errors import InputError


@dataclass(frozen=True)
class Printed:
    """A published number, and half a unit in its last place."""

    text: str
    value: float
    rounding: float

    @classmethod
    def of(cls, text: str) -> "Printed | None":
        if not text:
            return None
        exact = Decimal(text.replace(",", ".").replace("\u2212", "-"))
        if not exact.is_finite():
            raise InvalidOperation
        return cls(text, float(exact), 0.5 * 10.0 ** int(exact.as_tuple().exponent))


@dataclass(frozen=True, kw_only=True)
class PublishedRow:
    study: str
    panel: str
    n: int
    estimator: str
    parameter: str
    true: Printed | None
    mean: Printed | None
    sd: Printed | None
    replications: int

    @property
    def subject(self) -> tuple[str, int, str, str]:
        return self.panel, self.n, self.estimator, self.parameter


def _row(cells: dict[str, str]) -> PublishedRow:
    row = PublishedRow(
        study=cells["study"],
        panel=cells["panel"],
        n=int(float(cells["n"])),
        estimator=cells["estimator"],
        parameter=cells["parameter"],
        true=Printed.of(cells["true"]),
        mean=Printed.of(cells["mean"]),
        sd=Printed.of(cells["sd"]),
        replications=int(float(cells["replications"])),
    )
    if row.replications < 2 or (row.sd and row.sd.value < 0):
        raise ValueError
    return row


def read_published(text: str, source: str) -> list[PublishedRow]:
    header = text.lstrip().partition("\n")[0]
    reader = csv.DictReader(io.StringIO(text.lstrip()), delimiter=max(",;\t", key=header.count))
    reader.fieldnames = [name.strip().lower() for name in reader.fieldnames or []]
    if lacking := [
        name for name in ("n", "estimator", "parameter", "mean", "sd", "replications") if name not in reader.fieldnames
    ]:
        raise InputError(f"{source}, line 1: no column {', '.join(lacking)}; see docs/verdicts.md for the layout")
    rows: dict[tuple[str | int, ...], PublishedRow] = {}
    for raw in reader:
        cells = {column.name: (raw.get(column.name) or "").strip() for column in fields(PublishedRow)}
        if not any(cells.values()):
            continue
        try:
            if None in raw:
                raise ValueError
            row = _row(cells)
        except (ValueError, ArithmeticError):
            raise InputError(
                f"{source}, line {reader.line_num}: give numbers for n, mean, sd and replications (2 or more)"
            ) from None
        if rows.setdefault((row.study, *row.subject), row) is not row:
            raise InputError(f"{source}, line {reader.line_num}: these figures were given above; keep one row")
    return list(rows.values())
