"""The fits to a real panel."""

import math

from hdmc.analysis.fitting import PanelFit
from hdmc.display.sheets import Sheet
from hdmc.wording import number


def fit_sheets(found: PanelFit, data: str) -> list[Sheet]:
    sheets = []
    for each in found.fits:
        body = [
            [row["parameter"], number(row["estimate"]), number(row["se"]), "at a bound" if row["at_bound"] else ""]
            for row in each.rows()
        ]
        facts = [each.status.replace("_", " "), f"standard errors: {each.se_kind}"]
        if not math.isnan(each.fit.objective):
            facts.insert(1, f"objective {each.fit.objective:.10g}")
        notes = ["; ".join(facts), *each.notes, *each.warnings]
        sheets.append(Sheet(f"{each.label} on {data}", [["parameter", "estimate", "se", ""]], body, notes, left=(0, 3)))
    sheets[-1].notes.append(f"Data: {len(found.panel):,} rows of {found.panel.individuals:,} individuals")
    sheets[-1].notes += [f"Data: {note}" for note in found.notes]
    return sheets
