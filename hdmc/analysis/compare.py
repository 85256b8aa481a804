"""Verdicts on published figures. docs/verdicts.md states the tests and shows their calibration."""

import csv
import functools
import io
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from hdmc.analysis.measures import KEYS, Row, log_sd_variance
from hdmc.analysis.results import Results
from hdmc.config.plugins import registered_papers
from hdmc.display.sheets import Sheet, number, size
from hdmc.display.tables import grouped, heading
from hdmc.engine.plan import differences
from hdmc.errors import InputError
from hdmc.files.text import read_text

VERDICTS = ("matches", "differs", "not identified")
COMPARE_COLUMNS = (*KEYS, "statistic", "ours", "published", "verdict", "note", "z")
#: A figure differs when it is further off than this many standard errors of a normal law: a 0.27% test.
CRITICAL = 3.0
#: A published sd is far below the information bound if it is below this share of it.
FAR_BELOW = 0.5
#: With fewer replications than this, the note says that the test is weak.
FEW = 30
#: A smaller sd is a search's tolerance and not sampling error, so its kurtosis says nothing.
LEAST_SD = 1e-6


class ChangedDesign(InputError):
    """The results are not of the design that the figures were published for."""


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


def read_published(text: str, source: str) -> list[Row]:
    header = text.lstrip().partition("\n")[0]
    reader = csv.DictReader(io.StringIO(text.lstrip()), delimiter=max(",;\t", key=header.count))
    reader.fieldnames = [name.strip().lower() for name in reader.fieldnames or []]
    if lacking := [
        name for name in ("n", "estimator", "parameter", "mean", "sd", "replications") if name not in reader.fieldnames
    ]:
        raise InputError(f"{source}, line 1: no column {', '.join(lacking)}; see docs/verdicts.md for the layout")
    rows: dict[tuple[Any, ...], Row] = {}
    for raw in reader:
        row: Row = {name: (raw.get(name) or "").strip() for name in (*KEYS, "true", "mean", "sd", "replications")}
        if not any(row.values()):
            continue
        try:
            row |= {name: Printed.of(row[name]) for name in ("true", "mean", "sd")}
            row |= {name: int(float(row[name])) for name in ("n", "replications")}
            if row["replications"] < 2 or (row["sd"] and row["sd"].value < 0) or None in raw:
                raise ValueError
        except (ValueError, ArithmeticError):
            raise InputError(
                f"{source}, line {reader.line_num}: give numbers for n, mean, sd and replications (2 or more)"
            ) from None
        if rows.setdefault(tuple(row[key] for key in KEYS), row) is not row:
            raise InputError(f"{source}, line {reader.line_num}: these figures were given above; keep one row")
    return list(rows.values())


_read_published = functools.cache(read_published)


def shipped() -> dict[str, list[Row]]:
    """The figures of the registered papers, by study."""
    paths = [Path(paper.published) for paper in registered_papers() if paper.published]
    return grouped((row for path in paths for row in _read_published(read_text(path, 2**26), str(path))), "study")


def _as_normal(t: float, degrees: float) -> float:
    """Student's t as a normal deviate (Wallace 1959), so that few replications do not make a difference."""
    return (8 * degrees + 1) / (8 * degrees + 3) * math.sqrt(degrees * math.log1p(t * t / degrees))


def mean_z(ours: Row, mean: Printed, sd: Printed | None, replications: int) -> float:
    """Welch's test on the gap that rounding does not explain."""
    gap = max(abs(ours["mean"] - mean.value) - mean.rounding, 0.0)
    own, other = ours["sd"] ** 2 / ours["used"], (sd.value + sd.rounding if sd else ours["sd"]) ** 2 / replications
    if not own + other > 0:
        return math.inf if gap else 0.0
    share = own / (own + other)
    degrees = 1 / (share**2 / (ours["used"] - 1) + (1 - share) ** 2 / (replications - 1))
    return _as_normal(gap / math.sqrt(own + other), degrees)


def sd_z(ours: Row, sd: Printed, replications: int) -> float:
    """The log ratio to the nearest value that rounds to the published one, with its variance from our kurtosis."""
    nearest = min(max(ours["sd"], sd.value - sd.rounding), sd.value + sd.rounding)
    gap = abs(math.log(max(ours["sd"], LEAST_SD) / max(nearest, LEAST_SD)))
    kurtosis, used = max(ours["kurtosis"], 3.0) if ours["sd"] > LEAST_SD else 3.0, ours["used"]
    variance = log_sd_variance(kurtosis, used) + log_sd_variance(kurtosis, replications)
    # Heavy tails leave a few replications in charge of the variance, and so few degrees of freedom.
    return _as_normal(gap / math.sqrt(variance), max(2 * (used - 1) / (kurtosis - 1), 4.0))


@dataclass
class Comparison:
    results: Results
    source: str
    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def count(self, verdict: str, statistic: str | None = None) -> int:
        return sum(row["verdict"] == verdict and statistic in (None, row["statistic"]) for row in self.rows)

    def causes(self) -> dict[str, list[Row]]:
        return grouped((row for row in self.rows if row["verdict"] == "differs"), "cause")

    def sheets(self) -> list[Sheet]:
        sheets, marks = [], {cause: f"[{k + 1}]" for k, cause in enumerate(self.causes())}
        for panel, rows in grouped(self.rows, "panel").items():
            body = []
            for (label, name, n), found in grouped(rows, "estimator", "parameter", "n").items():
                cells, by = [label, name, size(n)], {row["statistic"]: row for row in found}
                for row in (by.get("mean"), by.get("sd")):
                    cells += [number(row["ours"]), row["printed"], row["verdict"]] if row else [""] * 3
                remarks = [marks[row["cause"]] for row in found if row["verdict"] == "differs"] + [
                    row["remark"] for row in found
                ]
                body.append([*cells, " ".join(dict.fromkeys(filter(None, remarks)))])
            header = [
                "estimator",
                "parameter",
                "N",
                "mean",
                "published",
                "verdict",
                "sd",
                "published",
                "verdict",
                "note",
            ]
            sheets.append(Sheet(heading(self.results.name, self.source, panel), [header], body, left=(0, 1, 5, 8, 9)))
        totals = ", ".join(f"{verdict}: {self.count(verdict)}" for verdict in VERDICTS)
        sheets[-1].notes = [
            f"Of {len(self.rows)} figures, {totals}.",
            *self.notes,
            *(f"{mark} {cause}" for cause, mark in marks.items()),
        ]
        return sheets


def _panels(config: dict[str, Any]) -> dict[str, dict[str, Any]]:
    return config.get("panels") or {"": config}


def _changes(ours: dict[str, Any], theirs: dict[str, Any], labels: set[str]) -> Iterator[str]:
    """Seeds, replications, sample sizes, standard errors and further estimators may differ."""

    def essence(panel: dict[str, Any], present: set[str]) -> dict[str, Any]:
        spare = ("se", "bootstrap", "tests", "level")
        options = {
            e["label"]: {k: v for k, v in e.items() if k not in spare}
            for e in panel["estimators"]
            if e["label"] in present
        }
        return {"parameters": panel["parameters"], "design": panel["design"], "estimator": options}

    yield from differences({"dgp": theirs["dgp"]}, {"dgp": ours["dgp"]})
    for label, panel in _panels(ours).items():
        if label in _panels(theirs):
            present = labels & {each["label"] for each in panel["estimators"]}
            yield from differences(
                essence(_panels(theirs)[label], present), essence(panel, present), ("panels", label) * bool(label)
            )


def _figures(results: Results, file: Path | None) -> tuple[list[Row], dict[str, Any]]:
    """The published rows, and the config's key `published` that goes with them."""
    settings = results.plan.config.get("published", {})
    name = settings.get("study") or results.name
    if file or "text" in settings:
        source = str(file or settings.get("file"))
        rows = read_published(read_text(file, 2**26) if file else settings["text"], source)
        return [row for row in rows if row["study"] in ("", name)], {"source": source} | settings
    if name not in shipped():
        return [], {}
    from hdmc.config.catalog import bundled
    from hdmc.config.loader import load_study

    theirs, rows = load_study(bundled()[name]).resolved(), shipped()[name]
    if changes := list(_changes(results.plan.config, theirs, {row["estimator"] for row in rows})):
        raise ChangedDesign(
            f"{results.folder}: no verdicts, as the design is not that of {name} ({'; '.join(changes[:6])}). "
            "Run the study unchanged into another folder to compare it."
        )
    return rows, {"source": theirs["title"]} | theirs.get("published", {})


def _cause(row: Row, causes: list[dict[str, str]]) -> str:
    for cause in causes:
        filters = {key: cause.get(key, "*").split("|") for key in ("panel", "estimator", "parameter", "statistic")}
        if all(any(fnmatchcase(row[key], pattern) for pattern in patterns) for key, patterns in filters.items()):
            return cause["text"]
    return "No cause has been found."


def _judge(ours: Row, theirs: Row, statistic: str) -> Row:
    printed, remark = theirs[statistic], ""
    row = {key: ours[key] for key in KEYS} | {
        "statistic": statistic,
        "ours": ours[statistic],
        "published": printed.value,
    }
    if not ours["identified"]:
        z, verdict, row["ours"] = math.nan, "not identified", math.nan
    elif ours["used"] < 2:
        z, verdict, remark = math.nan, "differs", "our fits failed"
    else:
        count = theirs["replications"]
        z = mean_z(ours, printed, theirs["sd"], count) if statistic == "mean" else sd_z(ours, printed, count)
        verdict = "matches" if z <= CRITICAL else "differs"
    if statistic == "sd" and printed.value + printed.rounding < FAR_BELOW * ours["sd_bound"]:
        remark = f"published sd far below the information bound of {ours['sd_bound']:.3g}"
    return row | {"printed": printed.text, "verdict": verdict, "z": z, "remark": remark}


def compare(results: Results, file: Path | None = None) -> Comparison | None:
    """None if nothing was published for these results."""
    figures, settings = _figures(results, file)
    summary = {tuple(row[key] for key in KEYS[1:]): row for row in results.summary if row["replications"] > 1}
    found = Comparison(results, settings.get("source", ""))
    at_truth = {
        (cell.panel, each["label"])
        for cell in results.plan.cells
        for each in cell.estimators
        if each["started_at_truth"]
    }
    inferred = ", ".join(settings.get("inferred", []))
    shared = [f"inferred from the published figures, which are therefore no independent evidence: {inferred}"] * bool(
        inferred
    )
    if (fewest := min(row["replications"] for row in results.summary)) < FEW:
        shared.append(f"only {fewest} replications, so the test is weak")
    absent = 0
    for theirs in figures:
        if (ours := summary.get(tuple(theirs[key] for key in KEYS[1:]))) is None:
            absent += 1
            continue
        true = theirs["true"]
        if (
            (file or "text" in settings)
            and true
            and ours["identified"]
            and abs(true.value - ours["true"]) > true.rounding * 1.001
        ):
            raise ChangedDesign(
                f"{results.folder}: no verdicts, as the true {ours['parameter']} is {ours['true']:g} here and "
                f"{true.text} in {found.source}. Run the published design to compare it."
            )
        started = ["the fit started at the truth"] * ((ours["panel"], ours["estimator"]) in at_truth)
        for statistic in ("mean", "sd"):
            if theirs[statistic]:
                row = _judge(ours, theirs, statistic)
                row["cause"] = _cause(row, settings.get("causes", [])) if row["verdict"] == "differs" else ""
                found.rows.append(
                    row | {"note": "; ".join(filter(None, [row["remark"], *started, *shared, row["cause"]]))}
                )
    found.notes = [note[0].upper() + note[1:] + "." for note in shared]
    found.notes += [f"{label}: the fit started at the truth." for label in sorted({label for _, label in at_truth})]
    found.notes += [f"{absent} published rows have no counterpart in these results."] * bool(absent)
    if figures and not found.rows:
        raise InputError(
            f"{results.folder}: no published row has the same panel, n, estimator and parameter, "
            "with 2 replications or more"
        )
    return found if found.rows else None
