"""How a Markov model takes a real panel."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hdmc.model.markov.sampling import observed_moves, used_cells
from hdmc.model.panel_rules import PanelRules
from hdmc.samples.base import WEIGHT, Panel

if TYPE_CHECKING:
    from hdmc.model.markov.model import MarkovModel


class MarkovRules(PanelRules["MarkovModel"]):
    def widened_model(self, panel: Panel) -> "MarkovModel":
        model, states = self.model, self.model.states.size
        periods = max(model.periods, int(panel.period.max()) + 1) if model.horizon else model.periods
        row, target = observed_moves(model, panel)
        for a, block in enumerate(model.transitions.blocks):
            if block.kind == "unknown":  # a state never left under this action is taken to persist
                idle = np.setdiff1d(a * states + np.arange(states), row)
                row, target = np.append(row, idle), np.append(target, idle % states)
        return replace(
            model, periods=periods, transitions=model.transitions.widened(row, target), weighted=WEIGHT in panel.extra
        )

    def notes(self, panel: Panel) -> list[str]:
        transitions, notes = self.model.transitions, []
        if unused := int((~used_cells(self.model, panel)[0]).sum()):
            notes.append(
                f"{unused:,} rows come before design.first_choice: their moves are used, their choices are not"
            )
        moves, outside = transitions.count(*observed_moves(self.model, panel))
        impossible = int(outside + moves[transitions.values() == 0].sum())
        if impossible and all(block.kind != "unknown" for block in transitions.blocks):
            notes.append(
                f"{impossible:,} moves have probability 0 under the design's transitions; their choices are used"
            )
        return notes
