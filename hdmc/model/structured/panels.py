"""From a panel's rows to the visits and moves that a structured model's likelihood needs."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hdmc.arrays import Bools, Floats, Ints
from hdmc.model.grid import Positions
from hdmc.model.panel_rules import Covariates, PanelRules
from hdmc.samples.base import WEIGHT, Panel
from hdmc.samples.visits import Histories, Tally, Visits, visits_of

if TYPE_CHECKING:
    from hdmc.model.structured.model import StructuredModel

#: Further columns of a panel: 1 if the individual exits after the row, and the individual's type. -1 is unknown.
EXIT, KIND = "exit", "type"


class Steps(NamedTuple):
    """Choices and what followed them."""

    period: Ints
    state: Ints
    action: Ints
    following: Ints  # the next state, or -1
    left: Ints | None  # as the column EXIT

    @classmethod
    def of(cls, panel: Panel) -> "Steps":
        following = np.append(np.where(panel.continues, panel.state[1:], -1), -1)
        left = panel.extra.get(EXIT)
        known = None if left is None else np.where(following >= 0, 0, left).astype(int)
        return cls(panel.period, panel.state, panel.action, following, known)

    def under(self, model: "StructuredModel", laws: tuple[int, ...]) -> Iterator[tuple[int, Ints, Ints]]:
        """For each law: the steps that show an outcome of it, and their keys as in a `Tally`."""
        grid = model.grid
        for k in laws:
            law, outcome = model.laws[k], self.following if model.laws[k].moved else self.left
            if outcome is not None:
                rows = np.flatnonzero(
                    np.array([k in (move or ()) for move in model.moves])[self.action] & (outcome >= 0)
                )
                row = law.rows(grid, grid.cells(self.state[rows], self.period[rows], self.action[rows]), len(rows))
                seen = grid.number(grid.cells(outcome[rows]), law.moved) if law.moved else outcome[rows]
                yield k, rows, row * law.outcomes + seen

    def tallies(self, model: "StructuredModel", weights: Floats) -> dict[int, Tally]:
        return {k: Tally.of(keys, weights[rows]) for k, rows, keys in self.under(model, model.estimable)}


def used_rows(model: "StructuredModel", panel: Panel) -> Ints:
    """Those whose choices are in the likelihood. With an infinite horizon a panel begins where it is observed."""
    first = model.first_choice if model.horizon else model.first_choice - model.first_observed
    return np.flatnonzero((panel.period if model.horizon else panel.age) >= first)


def choices_in(model: "StructuredModel", panel: Panel, rows: Ints, weights: Floats) -> tuple[Visits, Ints]:
    period = panel.period[rows] if model.horizon else np.zeros(len(rows), int)
    shape = len(model.actions), model.states.size
    return visits_of(period, panel.state[rows], panel.action[rows], weights[rows], shape)


def collect(model: "StructuredModel", panel: Panel) -> Visits:
    rows, weights = used_rows(model, panel), panel.extra.get(WEIGHT, np.ones(len(panel)))
    sample, cell = choices_in(model, panel, rows, weights)
    sample.n, sample.tallies = panel.individuals if len(panel) else 0, Steps.of(panel).tallies(model, weights)
    if len(model.types) > 1:
        _, first, history = np.unique(panel.id[rows], return_index=True, return_inverse=True)
        kind = panel.extra[KIND][rows[first]].astype(int) if KIND in panel.extra else None
        sample.histories = Histories(history, cell, weights[rows[first]], kind)
    sample.deal = lambda: panel
    return sample


def first_cells(model: "StructuredModel", sample: Visits) -> tuple[Positions, Floats]:
    """Each history's first period and state, and its weight."""
    assert sample.histories
    visit = sample.histories.first_cells // len(model.actions)
    return model.grid.cells(sample.state[visit], sample.period[visit]), sample.histories.weights


class StructuredRules(PanelRules["StructuredModel"]):
    def optional_covariates(self) -> Covariates:
        model, found = self.model, Covariates()
        if any(not model.laws[k].moved for move in model.moves for k in move or ()):
            found[EXIT] = ("0", "1")
        return found | ({KIND: model.type_names} if model.types_observed else {})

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

    def widened_model(self, panel: Panel) -> "StructuredModel":
        model = self.model
        periods = max(model.periods, int(panel.period.max()) + 1) if model.horizon else model.periods
        return replace(model, periods=periods, weighted=WEIGHT in panel.extra)

    def notes(self, panel: Panel) -> list[str]:
        model, steps, notes = self.model, Steps.of(panel), []
        if unused := len(panel) - len(used_rows(model, panel)):
            notes.append(f"{unused:,} rows come before the design's first choice: only their moves are used")
        impossible = np.zeros(len(panel), bool)
        for k, rows, keys in steps.under(model, tuple(range(len(model.laws)))):
            law = model.laws[k]
            if law.table is not None:
                impossible[rows] |= np.append(law.table.probability, 0.0)[law.entry_of(keys)] == 0
            elif law.form == "increments":
                impossible[rows] |= keys % law.outcomes < (keys // law.outcomes if law.origin is None else law.origin)
        now, then = model.grid.cells(steps.state), model.grid.cells(np.maximum(steps.following, 0))
        for axis in model.grid.state_axes:
            kept = np.array([not any(axis in model.laws[k].moved for k in move or ()) for move in model.moves])
            impossible |= kept[steps.action] & (steps.following >= 0) & (now[axis] != then[axis])
        if count := int(impossible.sum()):
            notes.append(f"{count:,} moves have probability 0 under the design's transitions; their choices are used")
        return notes
