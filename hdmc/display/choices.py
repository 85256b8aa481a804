"""Tables of a model's choices, as they are and under a counterfactual."""

import itertools
import math
from collections.abc import Iterable, Sequence
from operator import itemgetter

from hdmc.analysis.rows import Row, grouped
from hdmc.config.study import Study
from hdmc.display.sheets import Sheet
from hdmc.display.tables import heading
from hdmc.wording import number

MOST_ROWS_SHOWN = 50_000


def solution_sheets(study: Study, rows: Iterable[Row]) -> list[Sheet]:
    sheets = []
    for panel, found in itertools.groupby(rows, itemgetter("panel")):
        model, body, notes = study.design(panel).model, list[list[str]](), []
        used = [key for key, varies in (("type", model.type_names[0]), ("period", model.horizon)) if varies]
        for place, each in itertools.groupby(found, itemgetter(*used, "state_label", "state")):
            if len(body) == MOST_ROWS_SHOWN:
                notes.append(f"These are the first {MOST_ROWS_SHOWN:,} rows; --format csv has them all.")
                break
            p = {row["action"]: row["probability"] for row in each}
            body.append([*map(str, place[:-1]), *(number(p.get(a)) for a in model.actions)])
        header = [*used, "state", *(f"P({action})" for action in model.actions)]
        title = heading(study.name, "choice probabilities", panel)
        sheets.append(Sheet(title, [header], body, notes, left=tuple(range(len(used) + 1))))
        if notes and len(study.designs) == 1:
            break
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
