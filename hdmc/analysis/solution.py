"""Tables of a model's choice probabilities, and of a fit."""

from typing import TYPE_CHECKING

import numpy as np

from hdmc.analysis.measures import Row
from hdmc.arrays import Values
from hdmc.config.study import Design, Study
from hdmc.display.sheets import Sheet, number
from hdmc.display.tables import grouped, heading
from hdmc.model.base import Model

if TYPE_CHECKING:
    from hdmc.analysis.fitting import PanelFit

SOLVE_COLUMNS = ("panel", "type", "period", "state", "action", "probability", "state_label")


def solution_rows(design: Design) -> list[Row]:
    model = design.model
    labels = [model.states.label(s) for s in range(model.states.size)]
    return [
        dict(zip(SOLVE_COLUMNS, (design.label, *key, p, labels[key[2]]), strict=True))
        for key, p in choices(model, design.values).items()
    ]


def choices(model: Model, values: Values) -> dict[tuple[str, int | None, int, str], float]:
    """By type, period, state and action, for the choices that are on offer."""
    p = model.probabilities(values)
    return {
        (model.type_names[k], t + 1 if model.horizon else None, s, model.actions[a]): float(p[k, t, a, s])
        for k, t, s, a in np.argwhere(~np.isnan(p.transpose(0, 1, 3, 2))).tolist()
    }


def solution_sheets(study: Study, rows: list[Row]) -> list[Sheet]:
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


def fit_sheets(found: "PanelFit", data: str) -> list[Sheet]:
    sheets = []
    for each in found.fits:
        body = [
            [row["parameter"], number(row["estimate"]), number(row["se"]), "at a bound" * row["at_bound"]]
            for row in each.rows()
        ]
        objective = [f"objective {each.fit.objective:.10g}"] * (each.fit.objective == each.fit.objective)
        notes = [
            "; ".join([each.status.replace("_", " "), *objective, f"standard errors: {each.se_kind}"]),
            *each.notes,
        ]
        sheets.append(
            Sheet(
                f"{each.label} on {data}",
                [["parameter", "estimate", "se", ""]],
                body,
                notes + each.warnings,
                left=(0, 3),
            )
        )
    sheets[-1].notes += [
        f"Data: {len(found.panel):,} rows of {found.panel.individuals:,} individuals",
        *(f"Data: {n}" for n in found.notes),
    ]
    return sheets
