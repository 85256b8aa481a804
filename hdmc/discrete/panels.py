"""What a model with finitely many observed states asks of a real panel."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from hdmc.arrays import Bools
from hdmc.likelihood.first_steps import widened
from hdmc.model.description import Description
from hdmc.model.panel_rules import Covariates, PanelRules
from hdmc.samples.base import EXIT, KIND, WEIGHT, Panel
from hdmc.simulating.summaries import Steps, used_rows

M = TypeVar("M", bound=Description)


def impossible_moves(model: Description, panel: Panel) -> Bools:
    """By row: has the move that follows it probability 0?"""
    transitions, steps, impossible = model.transitions, Steps.of(panel), np.zeros(len(panel), bool)
    known = [k for k in transitions.used if transitions.parts[k].table is not None]
    for k, rows, keys in steps.under(model, known):
        part = transitions.parts[k]
        impossible[rows] |= ~np.isin(keys, part.keys[part.known.probability > 0])
    now, then = model.grid.cells(steps.state), model.grid.cells(np.maximum(steps.following, 0))
    for axis in model.grid.state_axes:
        moved = [any(axis in transitions.parts[k].moved for k in move or ()) for move in transitions.moves]
        impossible |= ~np.array(moved)[steps.action] & (steps.following >= 0) & (now[axis] != then[axis])
    return impossible


class DiscreteRules(PanelRules[M]):
    def optional_covariates(self) -> Covariates:
        found = Covariates()
        if self.model.transitions.has_exit:
            found[EXIT] = ("0", "1")
        if self.model.types_observed:
            found[KIND] = self.model.type_names
        return found

    def impossible_rows(self, panel: Panel) -> list[tuple[Bools, str]]:
        model, found, same = self.model, [], np.append(False, panel.id[1:] == panel.id[:-1])
        if model.available is not None:
            offered = model.grid.pick(model.available, model.grid.cells(panel.state, panel.period, panel.action))
            for a, name in enumerate(model.actions):
                found.append((~offered & (panel.action == a), f"the action '{name}' is not available in this state"))
        if EXIT in panel.extra:
            found.append((same & np.roll(panel.extra[EXIT] == 1, 1), "a choice after the individual's exit"))
        if KIND in panel.extra:
            found.append((same & (panel.extra[KIND] != np.roll(panel.extra[KIND], 1)), "the individual's type changes"))
        return found

    def widened_model(self, panel: Panel) -> M:
        model = self.model
        periods = max(model.periods, int(panel.period.max()) + 1) if model.horizon else model.periods
        moves = Steps.of(panel).move_counts(model, np.ones(len(panel)))
        wider = model.with_parts(widened(model.grid, model.transitions.parts, moves))
        return replace(wider, periods=periods, weighted=WEIGHT in panel.extra)

    def notes(self, panel: Panel) -> list[str]:
        notes = []
        if unused := len(panel) - len(used_rows(self.model, panel)):
            notes.append(
                f"{unused:,} rows come before design.first_choice: their moves are used, their choices are not"
            )
        if count := int(impossible_moves(self.model, panel).sum()):
            notes.append(f"{count:,} moves have probability 0 under the design's transitions; their choices are used")
        return notes
