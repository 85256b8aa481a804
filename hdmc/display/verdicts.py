"""Our figures beside the published ones, and a reading taken apart."""

from collections import Counter

from hdmc.analysis.compare import VERDICTS, Comparison, reading_notes
from hdmc.analysis.explain import Explanation
from hdmc.analysis.rows import VerdictRow, grouped
from hdmc.display.sheets import Sheet
from hdmc.display.tables import heading
from hdmc.wording import number, size

_RULE = "A published figure matches if it is within Monte Carlo error of ours, allowing for its rounding."


def _cells(row: VerdictRow | None, read: bool) -> list[str]:
    if row is None:
        return [""] * (5 if read else 3)
    cells = [number(row["ours"]), row["printed"], row["verdict"]]
    return [*cells, number(row["as_read"]), row["verdict_as_read"]] if read else cells


def outcome_counts(outcomes: Counter[str], spoiled: int) -> str:
    return (
        f"{outcomes['match']:,} match with nothing inferred, {outcomes['match, inferred']:,} match with settings "
        f"inferred from the published figures, {outcomes['explained']:,} are explained by a reading, "
        f"{outcomes['unexplained']:,} are unexplained and {outcomes['not identified']:,} are not identified. "
        f"Of those that match, {spoiled:,} no longer do under the reading."
    )


def verdict_sheets(comparison: Comparison) -> list[Sheet]:
    read, sheets = comparison.is_read, []
    marks = {cause: f"[{k + 1}]" for k, cause in enumerate(comparison.causes())}
    beside = ["published", "verdict", "as read", "verdict as read"] if read else ["published", "verdict"]
    header = ["estimator", "parameter", "N", "mean", *beside, "sd", *beside, "note"]
    words = tuple(
        k for k, name in enumerate(header) if name.split()[0] in ("estimator", "parameter", "verdict", "note")
    )
    for panel, rows in grouped(comparison.rows, "panel").items():
        body = []
        for (label, name, n), found in grouped(rows, "estimator", "parameter", "n").items():
            by = {row["statistic"]: row for row in found}
            remarks = [marks.get(row["cause"], "") for row in found] + [row["remark"] for row in found]
            remarks += ["held out" for row in found if row["held_out"]]
            note = " ".join(dict.fromkeys(filter(None, remarks)))
            body.append([label, name, size(n), *_cells(by.get("mean"), read), *_cells(by.get("sd"), read), note])
        sheets.append(Sheet(heading(comparison.results.name, comparison.source, panel), [header], body, left=words))
    matches, differs, lost = map(comparison.count, VERDICTS)
    notes = [
        f"Of {len(comparison.rows)} published figures, {matches} match, {differs} differ and {lost} are not identified."
    ]
    if read:
        notes.append(f"With the reading: {outcome_counts(comparison.outcomes(), comparison.spoiled)}")
    sheets[0].lead = [_RULE, *(note for note in comparison.notes if note not in comparison.unmatched)]
    sheets[-1].notes = [*notes, *(f"{mark} {cause}" for cause, mark in marks.items()), *comparison.unmatched]
    return sheets


def explanation_sheet(found: Explanation) -> Sheet:
    header = ["step", "differ with it", "without it", "held out", "of which differ with it", "without it"]
    rows = [["" if value is None else str(value) for value in list(row.values())[1:]] for row in found.rows]
    title = found.study.name + (f": how many of its {found.figures} published figures differ as read" if rows else "")
    if not rows:
        return Sheet(title, [header], rows, found.notes)
    lead = [note for note in found.notes if note in reading_notes(found.study.config.published)]
    width = len(header) if any(row[3] not in ("", "0") for row in rows) else 3  # if no figure is held out
    notes = [note for note in found.notes if note not in lead]
    return Sheet(title, [header[:width]], [row[:width] for row in rows], notes, lead=lead)
