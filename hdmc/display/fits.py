"""The fits to a real panel."""

import math

from hdmc.analysis.fitting import Fitted, PanelFit
from hdmc.display.sheets import Sheet
from hdmc.inference.sets import Pieces
from hdmc.wording import number


def _set_text(pieces: Pieces) -> str:
    return " and ".join(f"[{number(low)}, {number(high)}]" for low, high in pieces)


def fit_sheet(found: Fitted, title: str) -> Sheet:
    interval, rows = found.intervals.interval or "none", found.rows()
    columns = {
        "parameter": [row["parameter"] for row in rows],
        "estimate": [number(row["estimate"]) for row in rows],
        "se": [number(row["se"]) for row in rows],
    }
    if interval != "none":
        name = f"{100 * (1 - found.intervals.level):g}% set ({interval})"
        columns[name] = [_set_text(found.fit.sets.get(row["parameter"], ())) for row in rows]
    columns[""] = ["at a bound" if row["at_bound"] else "" for row in rows]
    facts = [found.status.replace("_", " "), f"standard errors: {found.se_kind}"]
    if not math.isnan(found.fit.objective):
        facts.insert(1, f"objective {found.fit.objective:.10g}")
    body = [list(row) for row in zip(*columns.values(), strict=True)]
    notes = ["; ".join(facts), *found.notes, *found.warnings]
    return Sheet(title, [list(columns)], body, notes, left=(0, 3, 4))


def fit_sheets(found: PanelFit, data: str = "") -> list[Sheet]:
    sheets = [fit_sheet(each, f"{each.label} on {data}" if data else each.label) for each in found.fits]
    sheets[-1].notes.append(f"Data: {len(found.panel):,} rows of {found.panel.counts.sum():,.0f} individuals")
    sheets[-1].notes += [f"Data: {note}" for note in found.notes]
    return sheets
