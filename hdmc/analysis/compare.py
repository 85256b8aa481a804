"""Verdicts on published figures."""

import itertools
import math
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Literal

from hdmc.analysis.gaps import figure_of, gap_of
from hdmc.analysis.published import ChangedDesign, figures_for
from hdmc.analysis.results import StoredResults
from hdmc.analysis.rows import KEYS, Row, SummaryRow, VerdictRow, grouped
from hdmc.config.schema import Cause, Published, Step
from hdmc.errors import InputError, warn
from hdmc.files.names import normal
from hdmc.files.published import PublishedRow
from hdmc.files.text import encoding_hint

VERDICTS = ("matches", "differs", "inconclusive", "not identified")
COMPARE_COLUMNS = (
    *KEYS,
    "statistic",
    "ours",
    "published",
    "verdict",
    "note",
    "z",
    "as_read",
    "verdict_as_read",
    "held_out",
    "z_as_read",
    "basis",
)
#: Every figure has one of these outcomes. The verdict as stated comes first, whatever the reading gives.
OUTCOMES = ("match", "match, inferred", "explained", "unexplained", "inconclusive", "not identified")
NO_CAUSE = "No cause has been found."
#: A published sd is far below the information bound if it is below this share of it.
FAR_BELOW = 0.5
#: With fewer replications than this, the note says that the test is weak.
FEW = 30


def outcome(row: VerdictRow) -> str:
    if row["verdict"] == "differs":
        return "explained" if row["verdict_as_read"] == "matches" else "unexplained"
    if row["verdict"] == "matches":
        return "match" if row["basis"] == "stated" else "match, inferred"
    return row["verdict"]


def outcomes_in(comparisons: Sequence["Comparison"]) -> Counter[str]:
    return Counter(outcome(row) for each in comparisons for row in each.rows)


@dataclass
class Comparison:
    results: StoredResults
    published: Published
    rows: list[VerdictRow] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unmatched: list[str] = field(default_factory=list)  # those of the notes that are on rows with no verdict
    #: Those of a paper's table are counted apart from its means and standard deviations.
    medians: list[VerdictRow] = field(default_factory=list)

    @property
    def source(self) -> str:
        return self.published.source

    def of_medians(self) -> "Comparison":
        return replace(self, rows=self.medians, medians=[]) if self.medians else self

    @property
    def is_read(self) -> bool:
        return any(row["verdict_as_read"] for row in self.rows)

    def count(self, verdict: str, statistic: str | None = None) -> int:
        return sum(row["verdict"] == verdict and statistic in (None, row["statistic"]) for row in self.rows)

    def outcomes(self) -> Counter[str]:
        return Counter(map(outcome, self.rows))

    @property
    def spoiled(self) -> int:
        """The figures that match as stated and differ as read."""
        return sum((row["verdict"], row["verdict_as_read"]) == ("matches", "differs") for row in self.rows)

    @property
    def kept_aside(self) -> list[VerdictRow]:
        """The figures that no step of the reading was chosen on."""
        return [row for row in self.rows if row["held_out"] and outcome(row) != "not identified"]

    def causes(self) -> dict[str, list[VerdictRow]]:
        return grouped((row for row in self.rows if outcome(row) == "unexplained"), "cause")


def _conjecture(row: Row, causes: Sequence[Cause]) -> str:
    for cause in causes:
        filters = {key: getattr(cause, key).split("|") for key in ("panel", "estimator", "parameter", "statistic")}
        if all(any(fnmatchcase(row[key], pattern) for pattern in patterns) for key, patterns in filters.items()):
            return f"Conjecture: {cause.text}"
    return NO_CAUSE


def was_chosen_on(step: Step, row: Row) -> bool:
    if step.chosen_on == "all":
        return True
    return all(values is None or row[key] in values for key, values in step.chosen_on)


def _is_lacking(ours: SummaryRow, statistic: str) -> bool:
    return ours["identified"] and ours["used"] > 1 and math.isnan(figure_of(ours, statistic))


def _judge(ours: SummaryRow, theirs: PublishedRow, statistic: str) -> VerdictRow:
    figure, printed, z, remark = figure_of(ours, statistic), theirs.figures[statistic], math.nan, ""
    if not ours["identified"]:
        figure, verdict = math.nan, "not identified"
    elif ours["used"] < 2:
        verdict, remark = "differs", "our fits failed"
    else:
        gap = gap_of(ours, theirs, statistic)
        z, verdict = gap.z, gap.verdict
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
        as_read=math.nan,
        verdict_as_read="",
        held_out=None,
        z_as_read=math.nan,
        basis="stated",
    )


def _caveats(results: StoredResults, settings: Published) -> list[str]:
    """What weakens every verdict on these results."""
    found = []
    if inferred := ", ".join(settings.inferred):
        found.append(f"inferred from the published figures, which are therefore no independent evidence: {inferred}")
    if (fewest := min(row["replications"] for row in results.summary)) < FEW:
        found.append(f"only {fewest} replications, so the test is weak")
    return found


def _by_subject(summary: Sequence[SummaryRow]) -> dict[tuple[str, int, str, str], SummaryRow]:
    return {
        (row["panel"], row["n"], row["estimator"], row["parameter"]): row for row in summary if row["replications"] > 1
    }


def _plain(name: str) -> str:
    """A Greek letter counts as its name."""
    spelled = (
        unicodedata.name(char, "").split()[-1] if "GREEK" in unicodedata.name(char, "") else char for char in name
    )
    return normal("".join(spelled)).strip("$\\").replace("lamda", "lambda")


def _in_our_spelling(figures: Sequence[PublishedRow], summary: Sequence[SummaryRow], source: str) -> list[PublishedRow]:
    """Case, spaces and dashes make no difference, where only one of our names fits."""

    def ours(key: Literal["panel", "estimator", "parameter"], name: str) -> str:
        fitting = [own for own in names[key] if _plain(own) == _plain(name)] if name not in names[key] else []
        return fitting[0] if len(fitting) == 1 else name

    names = {key: {row[key] for row in summary} for key in ("panel", "estimator", "parameter")}
    found: dict[tuple[object, ...], PublishedRow] = {}
    for row in figures:
        row = replace(
            row,
            panel=ours("panel", row.panel),
            estimator=ours("estimator", row.estimator),
            parameter=ours("parameter", row.parameter),
        )
        if found.setdefault(row.subject, row) is not row:
            raise InputError(f"{source}, line {row.line}: these figures were given above; keep one row")
    return list(found.values())


def _line_numbers(lines: Sequence[int]) -> str:
    runs = [[line for _, line in run] for _, run in itertools.groupby(enumerate(lines), lambda each: each[1] - each[0])]
    listed = ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)
    return f"lines {listed}" if len(lines) > 1 else f"line {listed}"


def _unmatched(figures: Sequence[PublishedRow], summary: Sequence[SummaryRow]) -> list[str]:
    """Why each published row that gets no verdict has none."""
    ours, lines = _by_subject(summary), dict[str, list[int]]()
    subjects = list(ours)
    for row in figures:
        reason, near = "" if row.figures else "it has no figure", subjects
        for k, key in enumerate(("panel", "n", "estimator", "parameter")):
            known, near = (
                dict.fromkeys(str(each[k]) for each in near),
                [each for each in near if each[k] == row.subject[k]],
            )
            if not near:
                reason = f"the results have no {key} '{row.subject[k]}', but {', '.join(map(repr, list(known)[:12]))}"
                reason += encoding_hint(str(row.subject[k]))
                break
        if not reason and (lost := [name for name in row.figures if _is_lacking(ours[row.subject], name)]):
            reason = f"the results have no {' or '.join(lost)}, as they lack intervals or a true value"
        if reason:
            lines.setdefault(reason if subjects else "the results have fewer than 2 replications", []).append(row.line)
    return [f"No counterpart for the published {_line_numbers(found)}: {reason}." for reason, found in lines.items()]


def verdicts(summary: Sequence[SummaryRow], figures: Sequence[PublishedRow]) -> dict[tuple[object, ...], VerdictRow]:
    """On each published figure that the summary has, by its subject and statistic."""
    ours = _by_subject(summary)
    return {
        (*theirs.subject, statistic): _judge(ours[theirs.subject], theirs, statistic)
        for theirs in figures
        for statistic in theirs.figures
        if theirs.subject in ours and not _is_lacking(ours[theirs.subject], statistic)
    }


def as_read(figures: Sequence[PublishedRow], steps: Sequence[Step]) -> Sequence[PublishedRow]:
    """With the labels that the steps exchange."""
    for one, other in (step.exchange for step in steps if step.exchange):
        figures = [replace(row, n={one: other, other: one}.get(row.n, row.n)) for row in figures]
    return figures


def _read_verdicts(
    summary: Sequence[SummaryRow], figures: Sequence[PublishedRow], steps: Sequence[Step]
) -> dict[tuple[object, ...], VerdictRow]:
    """By the subjects that the figures have in print."""
    return {
        (*printed.subject, row["statistic"]): row
        for printed, read in zip(figures, as_read(figures, steps), strict=True)
        for row in verdicts([each for each in summary if each["parameter"] == read.parameter], [read]).values()
    }


def _require_true_values(results: StoredResults, figures: Sequence[PublishedRow], source: str) -> None:
    summary = _by_subject(results.summary)
    for theirs in figures:
        ours, true = summary.get(theirs.subject), theirs.true
        if ours and true and ours["identified"] and abs(true.value - ours["true"]) > true.rounding * 1.001:
            raise ChangedDesign(
                f"{results.folder}: no verdicts, as the true {ours['parameter']} is {ours['true']:g} here and "
                f"{true.text} in {source}. Run the published design to compare it."
            )


def reading_notes(published: Published) -> list[str]:
    tried = (
        f"{published.variants_tried:,} {'variant was' if published.variants_tried == 1 else 'variants were'}"
        if published.variants_tried
        else "It is not recorded how many variants were"
    )
    return [
        f"The reading is inferred: it is a fit to the published figures, not a fact about the authors. {tried} tried.",
        *(f"Step {step.name}: {step.text}".removesuffix(": ") for step in published.reading),
    ]


def compare(results: StoredResults, file: Path | None = None) -> Comparison | None:
    """None if nothing was published for these results."""
    figures, published = figures_for(results.plan.config, file, str(results.folder))
    if not figures:
        return None
    figures = _in_our_spelling(figures, results.summary, published.source)
    unmatched = _unmatched(figures, results.summary)
    if file or published.text is not None:
        _require_true_values(results, figures, published.source)
    reading, stated = results.reading(), verdicts(results.summary, figures)
    if not stated:
        raise InputError(
            f"{results.folder}: no published row has the same panel, n, estimator and parameter, "
            "with 2 replications or more" + "".join(f"\n{line}" for line in unmatched)
        )
    read = _read_verdicts(reading.summary, figures, published.reading) if reading else {}
    caveats = _caveats(results, published)
    at_truth = {
        (cell.panel, each.label) for cell in results.plan.cells for each in cell.estimators if each.started_at_truth
    }
    for key, row in stated.items():
        row["basis"] = "inferred" if published.inferred else "stated"
        if key in read:
            row["as_read"], row["verdict_as_read"], row["z_as_read"] = (
                read[key]["ours"],
                read[key]["verdict"],
                read[key]["z"],
            )
            row["held_out"] = not any(was_chosen_on(step, row) for step in published.reading)
        if row["verdict"] == "differs":
            explained = outcome(row) == "explained"
            row["cause"] = (
                "Explained by the reading, which is a fit." if explained else _conjecture(row, published.causes)
            )
        started = "the fit started at the truth" if (row["panel"], row["estimator"]) in at_truth else ""
        row["note"] = "; ".join(filter(None, [row["remark"], started, *caveats, row["cause"]]))
    notes = [note[0].upper() + note[1:] + "." for note in caveats]
    notes += [f"{label}: the fit started at the truth." for label in sorted({label for _, label in at_truth})]
    notes += [*unmatched, *([f"Withdrawn: {published.withdrawn}"] if published.withdrawn else [])]
    if reading:
        notes += reading_notes(published)
        if (fewest := min(row["replications"] for row in reading.summary)) < results.plan.replications:
            notes.append(f"The reading has only {fewest} replications, so its test is weaker; `hdmc run` extends it.")
    elif published.reading:
        notes.append("The study's reading has not been run with its present steps; `hdmc run` runs it.")
    is_of_a_paper = not file and published.text is None
    medians = [row for row in stated.values() if is_of_a_paper and row["statistic"] == "median"]
    rows = [row for row in stated.values() if not is_of_a_paper or row["statistic"] != "median"]
    return Comparison(results, published, rows, notes, unmatched, medians)


def comparisons_of(every: Sequence[StoredResults]) -> list[Comparison]:
    """Results that cannot be compared are named in a warning and left out."""
    found = []
    for results in every:
        try:
            found.append(compare(results))
        except InputError as error:
            warn(str(error))
    return [each for each in found if each]
