"""Tables of a model's choices, as they are and under a counterfactual."""

import math
from collections.abc import Sequence

from hdmc.analysis.rows import Row, grouped
from hdmc.config.study import Study
from hdmc.display.sheets import Sheet
from hdmc.display.tables import heading
from hdmc.wording import number


def solution_sheets(study: Study, rows: Sequence[Row]) -> list[Sheet]:
    sheets = []
    for panel, found in grouped(rows, "panel").items():
        actions, used = study.design(panel).model.actions, [key for key in ("type", "period") if found[0][key]]
        body = []
        for each in grouped(found, "type", "period", "state").values():
            p = {row["action"]: row["probability"] for row in each}
            body.append([*(str(each[0][key]) for key in (*used, "state_label")), *(number(p.get(a)) for a in actions)])
        header = [*used, "state", *(f"P({action})" for action in actions)]
        sheets.append(
            Sheet(heading(study.name, "choice probabilities", panel), [header], body, left=tuple(range(len(used) + 1)))
        )
    return sheets


def counterfactual_sheets(study: Study, rows: Sequence[Row], real: bool) -> list[Sheet]:
    sheets = []
    for (panel, scenario, source), found in grouped(rows, "panel", "scenario", "source").items():
        states = study.design(panel).model.states
        used = [key for key in ("type", "period", "state") if any(row[key] not in ("", None) for row in found)]
        body = [
            ["all" if row[key] is None else states.label(row[key]) if key == "state" else str(row[key]) for key in used]
            + [
                row["outcome"],
                *(number(row[key]) for key in ("baseline", "counterfactual", "change")),
                number(row["percent"], 2),
            ]
            for row in found
        ]
        header = [*used, "outcome", "baseline", "counterfactual", "change", "% change"]
        medians = any(not math.isclose(row["change"], row["counterfactual"] - row["baseline"]) for row in found)
        notes = ["An outcome is a mean unless it is called a median. A median's change is the median of the changes."]
        sheets.append(
            Sheet(
                heading(study.name, f"{scenario}, from {source}", panel),
                [header],
                body,
                notes if medians else [],
                left=tuple(range(len(used) + 1)),
            )
        )
    if sheets and not real and study.config.dgp != "custom":
        sheets[-1].notes.append("These figures are of the simulated design. The papers' survey data are not available.")
    return sheets
