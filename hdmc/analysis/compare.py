"""Verdicts on published figures."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Literal

from hdmc.analysis.gaps import CRITICAL, mean_z, sd_z
from hdmc.analysis.results import StoredResults
from hdmc.analysis.rows import KEYS, Row, SummaryRow, VerdictRow, grouped
from hdmc.config.plugins import registered_papers
from hdmc.engine.plan import differences
from hdmc.errors import InputError, warn
from hdmc.files.published import Printed, PublishedRow, read_published
from hdmc.files.text import read_text

VERDICTS = ("matches", "differs", "not identified")

STATISTICS: tuple[Literal["mean", "sd"], ...] = ("mean", "sd")
COMPARE_COLUMNS = (*KEYS, "statistic", "ours", "published", "verdict", "note", "z")
#: A published sd is far below the information bound if it is below this share of it.
FAR_BELOW = 0.5
#: With fewer replications than this, the note says that the test is weak.
FEW = 30


class ChangedDesign(InputError):
    """The results are not of the design that the figures were published for."""


_read_published = functools.cache(read_published)


def shipped() -> dict[str, list[PublishedRow]]:
    """The figures of the registered papers, by study."""
    found: dict[str, list[PublishedRow]] = {}
    for path in (Path(paper.published) for paper in registered_papers() if paper.published):
        for row in _read_published(read_text(path, 2**26), str(path)):
            found.setdefault(row.study, []).append(row)
    return found


@dataclass
class Comparison:
    results: StoredResults
    source: str
    rows: list[VerdictRow] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def count(self, verdict: str, statistic: str | None = None) -> int:
        return sum(row["verdict"] == verdict and statistic in (None, row["statistic"]) for row in self.rows)

    def causes(self) -> dict[str, list[VerdictRow]]:
        return grouped((row for row in self.rows if row["verdict"] == "differs"), "cause")


def _panels(config: dict[str, Any]) -> dict[str, dict[str, Any]]:
    return config.get("panels") or {"": config}


def _changes(ours: dict[str, Any], theirs: dict[str, Any], labels: set[str]) -> Iterator[str]:
    """Seeds, replications, sample sizes, standard errors and further estimators may differ."""

    def essence(panel: dict[str, Any], present: set[str]) -> dict[str, Any]:
        spare = ("se", "bootstrap", "tests", "level", "interval", "calibration")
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
                essence(_panels(theirs)[label], present), essence(panel, present), ("panels", label) if label else ()
            )


def _figures(results: StoredResults, file: Path | None) -> tuple[list[PublishedRow], dict[str, Any]]:
    """The published rows, and the config's key `published` that goes with them."""
    settings = results.plan.config.get("published", {})
    name = settings.get("study") or results.name
    if file or "text" in settings:
        source = str(file or settings.get("file"))
        rows = read_published(read_text(file, 2**26) if file else settings["text"], source)
        return [row for row in rows if row.study in ("", name)], {"source": source} | settings
    if name not in shipped():
        return [], {}
    from hdmc.config.catalog import bundled
    from hdmc.config.loader import load_study

    theirs, rows = load_study(bundled()[name]).resolved(), shipped()[name]
    if changes := list(_changes(results.plan.config, theirs, {row.estimator for row in rows})):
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


def _judge(ours: SummaryRow, theirs: PublishedRow, statistic: Literal["mean", "sd"], printed: Printed) -> VerdictRow:
    figure, z, remark = ours[statistic], math.nan, ""
    if not ours["identified"]:
        figure, verdict = math.nan, "not identified"
    elif ours["used"] < 2:
        verdict, remark = "differs", "our fits failed"
    else:
        count = theirs.replications
        z = mean_z(ours, printed, theirs.sd, count) if statistic == "mean" else sd_z(ours, printed, count)
        verdict = "matches" if z <= CRITICAL else "differs"
    if statistic == "sd" and printed.value + printed.rounding < FAR_BELOW * ours["sd_bound"]:
        remark = f"published sd far below the information bound of {ours['sd_bound']:.3g}"
    return VerdictRow(
        study=ours["study"],
        panel=ours["panel"],
        n=ours["n"],
        estimator=ours["estimator"],
        parameter=ours["parameter"],
        statistic=statistic,
        ours=figure,
        published=printed.value,
        verdict=verdict,
        note="",
        z=z,
        printed=printed.text,
        remark=remark,
        cause="",
    )


def _caveats(results: StoredResults, settings: dict[str, Any]) -> list[str]:
    """What weakens every verdict on these results."""
    found = []
    if inferred := ", ".join(settings.get("inferred", [])):
        found.append(f"inferred from the published figures, which are therefore no independent evidence: {inferred}")
    if (fewest := min(row["replications"] for row in results.summary)) < FEW:
        found.append(f"only {fewest} replications, so the test is weak")
    return found


def compare(results: StoredResults, file: Path | None = None) -> Comparison | None:
    """None if nothing was published for these results."""
    figures, settings = _figures(results, file)
    summary = {
        (row["panel"], row["n"], row["estimator"], row["parameter"]): row
        for row in results.summary
        if row["replications"] > 1
    }
    found, caveats = Comparison(results, settings.get("source", "")), _caveats(results, settings)
    at_truth = {
        (cell.panel, each.label) for cell in results.plan.cells for each in cell.estimators if each.started_at_truth
    }
    own_figures = bool(file) or "text" in settings
    for theirs in figures:
        if (ours := summary.get(theirs.subject)) is None:
            continue
        true = theirs.true
        if own_figures and true and ours["identified"] and abs(true.value - ours["true"]) > true.rounding * 1.001:
            raise ChangedDesign(
                f"{results.folder}: no verdicts, as the true {ours['parameter']} is {ours['true']:g} here and "
                f"{true.text} in {found.source}. Run the published design to compare it."
            )
        started = "the fit started at the truth" if (ours["panel"], ours["estimator"]) in at_truth else ""
        for statistic in STATISTICS:
            if printed := getattr(theirs, statistic):
                row = _judge(ours, theirs, statistic, printed)
                if row["verdict"] == "differs":
                    row["cause"] = _cause(row, settings.get("causes", []))
                row["note"] = "; ".join(filter(None, [row["remark"], started, *caveats, row["cause"]]))
                found.rows.append(row)
    found.notes = [note[0].upper() + note[1:] + "." for note in caveats]
    found.notes += [f"{label}: the fit started at the truth." for label in sorted({label for _, label in at_truth})]
    if absent := sum(theirs.subject not in summary for theirs in figures):
        found.notes.append(f"{absent} published rows have no counterpart in these results.")
    if figures and not found.rows:
        raise InputError(
            f"{results.folder}: no published row has the same panel, n, estimator and parameter, "
            "with 2 replications or more"
        )
    return found if found.rows else None


def comparisons_of(every: Sequence[StoredResults]) -> list[Comparison]:
    """StoredResults that cannot be compared are named in a warning and left out."""
    found = []
    for results in every:
        try:
            found.append(compare(results))
        except InputError as error:
            warn(str(error))
    return [each for each in found if each]
