"""Refuse a panel that the model cannot have produced, and warn of rows that look like mistakes."""

import numpy as np

from hdmc.arrays import Bools
from hdmc.files.columns import Columns
from hdmc.files.rows import Rows
from hdmc.model.base import Model
from hdmc.model.released import panel_rules_of
from hdmc.samples.base import CLUSTER, COUNT, WEIGHT, Panel
from hdmc.settings import MOST_ROWS

#: With a row for each alternative, half of the rows or more repeat an id and a period. This allows for some choice sets
#: of one.
_REPEATED = 0.35


def _refuse_duplicates(panel: Panel, same: Bools, rows: Rows) -> None:
    twice = same & (panel.period == np.roll(panel.period, 1))
    if not twice.any():
        return
    other = rows.number[rows.first(twice) - 1]
    differing = twice & (panel.action != np.roll(panel.action, 1))
    if twice.mean() > _REPEATED and differing.sum() > 0.5 * (~twice).sum():
        rows.refuse(
            twice,
            f"this id and period are in row {other} too, with another action. The file seems to have a row for each "
            "alternative, as mlogit and clogit want; keep only the rows of the alternatives that were chosen, and "
            "name their column in data.action",
        )
    rows.refuse(twice, f"duplicate id and period, as in row {other}; keep one of them")


def _refuse_changes(panel: Panel, model: Model, columns: Columns, same: Bools, rows: Rows) -> None:
    remedies = {
        COUNT: f"count changes; give each history one number in column '{columns.count}'",
        CLUSTER: f"cluster changes; a cluster holds whole individuals, so give each one value in '{columns.cluster}'",
    }
    if "hidden-types" in model.features:
        remedies[WEIGHT] = "weight changes; with hidden types, give each individual one weight"
    for name in remedies.keys() & panel.extra.keys():
        rows.refuse(same & (panel.extra[name] != np.roll(panel.extra[name], 1)), f"the individual's {remedies[name]}")


def check_panel(panel: Panel, model: Model, columns: Columns, rows: Rows) -> None:
    same, rules = np.append(False, panel.id[1:] == panel.id[:-1]), panel_rules_of(model)
    _refuse_duplicates(panel, same, rows)
    if (late := same & np.roll(np.array(model.terminating)[panel.action], 1)).any():
        ending = rows.first(late) - 1
        name = model.actions[panel.action[ending]]
        rows.refuse(late, f"a choice after the terminating action '{name}' in row {rows.number[ending]}; remove it")
    if "hidden-types" in model.features and not model.horizon:
        too_long = panel.period.astype(np.int64) * panel.individuals > 2 * MOST_ROWS
        rows.refuse(too_long, "this history is too long for so many individuals; split it")
    _refuse_changes(panel, model, columns, same, rows)
    for bad, cause in rules.impossible_rows(panel):
        rows.refuse(bad, f"{cause}; correct or remove the row")
    for odd, cause in rules.doubtful_rows(panel):
        others = f" ({odd.sum() - 1:,} more like it)" if odd.sum() > 1 else ""
        rows.warnings.append(f"row {rows.number[rows.first(odd)]}: {cause}{others}")
    if gaps := int(same.sum() - panel.continues.sum()):
        note = f"{gaps:,} gap(s) in individuals' periods: no move is counted across one"
        if panel.continues.any():
            rows.notes.append(note)
        else:
            rows.warnings.append(f"{note}, which leaves none; if the waves are years apart, set data.period_step")
