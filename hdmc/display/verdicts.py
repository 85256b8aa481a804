"""Our figures beside the published ones."""

from hdmc.analysis.compare import VERDICTS, Comparison
from hdmc.analysis.rows import grouped
from hdmc.display.sheets import Sheet
from hdmc.display.tables import heading
from hdmc.wording import number, size


def verdict_sheets(comparison: Comparison) -> list[Sheet]:
    sheets, marks = [], {cause: f"[{k + 1}]" for k, cause in enumerate(comparison.causes())}
    for panel, rows in grouped(comparison.rows, "panel").items():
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
        sheets.append(
            Sheet(heading(comparison.results.name, comparison.source, panel), [header], body, left=(0, 1, 5, 8, 9))
        )
    totals = ", ".join(f"{verdict}: {comparison.count(verdict)}" for verdict in VERDICTS)
    sheets[-1].notes = [
        f"Of {len(comparison.rows)} figures, {totals}.",
        *comparison.notes,
        *(f"{mark} {cause}" for cause, mark in marks.items()),
    ]
    return sheets
