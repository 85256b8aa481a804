"""Tables of a model's choice probabilities."""

import itertools
from collections.abc import Iterable
from operator import itemgetter

from hdmc.analysis.rows import Row
from hdmc.analysis.solution import solution_notes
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
        design = study.design(panel)
        values = ", ".join(f"{name} = {design.values[name]:g}" for name in model.names)
        lead = [*([f"The model is solved at {values}."] if values else []), *solution_notes(design)]
        sheets.append(Sheet(title, [header], body, notes, left=tuple(range(len(used) + 1)), lead=lead))
        if notes and len(study.designs) == 1:
            break
    return sheets
