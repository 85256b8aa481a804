"""A file of published figures, as a paper prints them. docs/verdicts.md has its layout."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TYPE_CHECKING

from hdmc.errors import InputError, suggest, warn
from hdmc.files.names import normal

if TYPE_CHECKING:  # these need pyarrow, which brings pandas in, and they take a second to import
    from hdmc.files.numbers import Mark, Numbers

STATISTICS = ("mean", "median", "sd", "bias", "variance", "rmse", "mse", "coverage")
_NEEDED, _OPTIONAL = ("n", "estimator", "parameter", "replications"), ("study", "panel", "true", *STATISTICS)
_NUMBERS = ("true", *STATISTICS)
#: Most cells are so plain that the general reader of numbers, which is slow for one at a time, is not needed.
_PLAIN = re.compile(r"-?[0-9]{1,15}(\.[0-9]+)?(e-[0-9]{1,2})?")
_NOTHING = re.compile(r"|[-.\u2010-\u2015\u2212]+|na|n/a|n\.a\.|#n/a|nan", re.IGNORECASE)
_DECORATION = re.compile(r"[*\u2217\u2020\u2021$^{}\s]")
_BRACKETS = re.compile(r"(.*?)[(\[](.*)[)\]]")


def _numbers(texts: list[str]) -> "Numbers":
    import pyarrow as pa

    from hdmc.files.numbers import Numbers

    return Numbers(pa.array(texts, pa.string()))


@dataclass(frozen=True)
class Printed:
    """A published number, and half a unit in its last place."""

    text: str
    value: float
    rounding: float

    @classmethod
    def of(cls, text: str, mark: "Mark | None" = None) -> "Printed | None":
        """`mark` is the file's decimal mark. Raises ValueError."""
        if _NOTHING.fullmatch(text):
            return None
        if mark == "." and _PLAIN.fullmatch(text):
            return cls(text, float(text), 0.5 * 10.0 ** int(Decimal(text).as_tuple().exponent))
        own = mark or ("," if "," in text and "." not in text else ".")
        numbers = _numbers([text])
        own, value = numbers.mark or own, float(numbers.under(own)[0])
        if not abs(value) < 1e300:
            raise ValueError(f"'{text[:30]}' is not a number; correct it, or leave the cell empty")
        digits = re.sub(rf"[^\d{own}e+-]", "", text.lower().replace("\u2212", "-")).replace(own, ".")
        return cls(text, value, 0.5 * 10.0 ** int(Decimal(digits).as_tuple().exponent))


@dataclass(frozen=True, kw_only=True)
class PublishedRow:
    study: str
    panel: str
    n: int
    estimator: str
    parameter: str
    true: Printed | None
    figures: dict[str, Printed]  # by statistic
    replications: int
    line: int = field(default=0, compare=False)

    @property
    def subject(self) -> tuple[str, int, str, str]:
        return self.panel, self.n, self.estimator, self.parameter


def _count(name: str, text: str, mark: "Mark | None", least: int) -> int:
    if _PLAIN.fullmatch(text) and text.isdigit() and int(text) >= least:
        return int(text)
    plain = re.sub(r"^10\^\{?(\d+)\}?$", r"1e\1", re.sub(r"(?i)^n\s*=\s*", "", text))
    numbers = _numbers([plain])
    value = max(numbers.under(".")[0], numbers.under(",")[0])  # a count has no decimals
    if numbers.ambiguous[0] and mark and mark in plain and plain.endswith("000"):
        raise ValueError(f"the mark in '{text}' may divide thousands or decimals; write {name} in digits alone")
    if not (least <= value < 1e18 and value % 1 == 0):
        raise ValueError(f"{name} is '{text[:30]}'; give a whole number, {least} or more")
    return int(value)


def _bare(cells: dict[str, str]) -> dict[str, str]:
    """Without stars, and with a figure in parentheses as the sd."""
    cells = cells | {name: _DECORATION.sub("", cells[name]) for name in _NUMBERS}
    if match := _BRACKETS.fullmatch(cells["sd"]):
        cells["sd"] = match[1] + match[2] if not match[1] else cells["sd"]
    if not cells["sd"] and (match := _BRACKETS.fullmatch(cells["mean"])) and (match[1] or not cells["parameter"]):
        cells["mean"], cells["sd"] = match.groups()
    return cells


def _figure(statistic: str, text: str, mark: "Mark | None") -> Printed | None:
    """A coverage is a percentage if it has the sign, or is above 1."""
    is_coverage = statistic == "coverage"
    if not (found := Printed.of(text.removesuffix("%") if is_coverage else text, mark)):
        return None
    if found.value < 0 and statistic not in ("mean", "median", "bias"):
        raise ValueError(f"the {statistic} is negative; a spreadsheet turns (0.02) into -0.02, so remove the sign")
    if is_coverage and found.value > 100:
        raise ValueError(f"the coverage is {text}; give a share, or a percentage")
    is_percent = is_coverage and (found.value > 1 or text.endswith("%"))
    return Printed(text, found.value / 100, found.rounding / 100) if is_percent else found


def _row(cells: dict[str, str], mark: "Mark | None", line: int) -> PublishedRow:
    for name in ("estimator", "parameter"):
        if not cells[name]:
            raise ValueError(f"the {name} is empty; fill it in, or remove the row")
    return PublishedRow(
        study=cells["study"],
        panel=cells["panel"],
        n=_count("n", cells["n"], mark, 1),
        estimator=cells["estimator"],
        parameter=cells["parameter"],
        true=Printed.of(cells["true"], mark),
        figures={name: figure for name in STATISTICS if (figure := _figure(name, cells[name], mark))},
        replications=_count("replications", cells["replications"], mark, 2),
        line=line,
    )


def _plain_lines(text: str) -> list[dict[str, str]] | None:
    """Of a file as hdmc's own are: a header of known names, and plain numbers between commas. Otherwise None."""
    header, *rows = list(csv.reader(text.splitlines(True))) or [[]]
    is_known = {*_NEEDED, "mean"} <= {*header} <= {*_NEEDED, *_OPTIONAL} and len({*header}) == len(header)
    if not is_known or any(len(row) != len(header) for row in rows):
        return None
    lines = [dict.fromkeys(_OPTIONAL, "") | dict(zip(header, map(str.strip, row), strict=True)) for row in rows]
    numbers = [cells[name] for cells in lines for name in _NUMBERS if cells[name]]
    has_decimals = any(each.lstrip("-").startswith("0.") for each in numbers)  # so no point divides thousands
    return lines if has_decimals and all(map(_PLAIN.fullmatch, numbers)) else None


def _any_lines(text: str, source: str) -> tuple[list[dict[str, str]], "Mark | None", int]:
    """The cells of each line, the decimal mark and the number of the first line."""
    from hdmc.files.tables import Wanted, from_lines

    def choose(header: Sequence[str]) -> list[str]:
        optional = [name for name in _OPTIONAL if name in header]
        return [*_NEEDED, *optional, *(["mean"] if set(optional).isdisjoint(STATISTICS) else [])]

    remedy = f"the header needs {', '.join(_NEEDED)} and a statistic, and may have {', '.join(_OPTIONAL)}"
    table = from_lines(source, text.splitlines(True), Wanted(choose, remedy))
    for name in table.unused:
        warn(f"{source}: the column '{name}' is not compared; {suggest(name, _OPTIONAL)}")
    texts = zip(*(column.texts for column in table.columns.values()), strict=True)
    lines = [dict.fromkeys(_OPTIONAL, "") | dict(zip(table.columns, map(str.strip, row), strict=True)) for row in texts]
    lines = list(map(_bare, lines))
    return lines, _numbers([cells[name] for cells in lines for name in _NUMBERS]).mark, table.first_row


def read_published(text: str, source: str) -> list[PublishedRow]:
    plain = None
    with suppress(csv.Error):
        plain = _plain_lines(text)
    lines, mark, first_row = (plain, ".", 2) if plain else _any_lines(text, source)
    rows: list[PublishedRow] = []
    seen = set()
    for line, cells in enumerate(lines, first_row):
        filled = [name for name, cell in cells.items() if cell.strip("\x1a")]
        try:
            if filled == ["sd"] and rows and "sd" not in rows[-1].figures:  # printed under its mean
                if sd := _figure("sd", cells["sd"], mark):
                    rows[-1].figures["sd"] = sd
            elif filled and normal(cells["parameter"]) != "parameter":
                rows.append(row := _row(cells, mark, line))
                if (row.study, *row.subject) in seen:
                    raise ValueError("these figures were given above; keep one row")
                seen.add((row.study, *row.subject))
        except (ValueError, ArithmeticError) as error:
            raise InputError(f"{source}, line {line}: {error}") from None
    if not rows:
        raise InputError(f"{source}: there are no figures under the header; add a row for each")
    return rows
