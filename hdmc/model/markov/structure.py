"""A Markov model as a structured one, whose solver suits many states and whose first steps suit real data."""

from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hdmc.model.beliefs import factors
from hdmc.model.discrete import DiscreteModel
from hdmc.model.grid import Grid
from hdmc.model.structured.laws import Law, Table
from hdmc.model.structured.model import StructuredModel
from hdmc.model.structured.panels import collect
from hdmc.samples.base import WEIGHT, Counts, Panel, Paths, Sample
from hdmc.samples.visits import Tally, Visits

if TYPE_CHECKING:
    from hdmc.model.markov.model import MarkovModel


def _law(model: "MarkovModel", grid: Grid, a: int) -> Law:
    transitions, states, axes = model.transitions, model.states.size, grid.state_axes
    block, own = transitions.blocks[a], slice(*transitions.start[[a * states, (a + 1) * states]])
    cell = transitions.cell[:, own]
    chances = transitions.probability[cell[0]] * transitions.probability[cell[1]]
    name, table = (
        f"the transition of '{model.actions[a]}'",
        Table.of_entries(states, block.state, block.target, chances),
    )
    law = Law(name=name, moved=axes, given=axes, outcomes=states, table=table, form="frequencies")
    if block.kind != "increments":
        return law if len(chances) else replace(law, table=None)
    law = replace(
        law, form="increments", given=axes if block.origin is None else (), origin=block.origin, tie=block.tie
    )
    return law.with_rises(chances[: len(block.probability)])


def _visits(model: "MarkovModel", structure: StructuredModel, sample: Sample) -> Visits:
    assert isinstance(sample, Counts | Paths)
    states, transitions = model.states.size, model.transitions
    if isinstance(sample, Counts):
        period, state = np.nonzero(sample.choices.any(axis=1))
        found = Visits(n=0, period=period, state=state, counts=sample.choices[period, :, state])
    else:
        who, period = np.nonzero(sample.cells >= 0)
        action, state = np.divmod(sample.cells[who, period], states)
        found = collect(structure, Panel(who, period, state, action, {WEIGHT: sample.weights[who]}))
    found.n, found.deal, seen = sample.n, sample.deal, np.flatnonzero(sample.moves)
    if sample.has_panel:
        found.deal = lambda: sample.panel
    action, state = np.divmod(transitions.row[seen], states)
    for a, move in enumerate(structure.moves):
        for k in move or ():
            keys = state * states * bool(structure.laws[k].given) + transitions.target[seen]
            found.tallies[k] = Tally.of(keys[action == a], sample.moves[seen][action == a])
    return found


def structure_of(model: "MarkovModel") -> StructuredModel:
    grid, states = Grid(model.states, model.horizon, model.actions, model.type_names), model.states.size
    moving = [a for a, ends in enumerate(model.terminating) if not ends]
    laws, types = [_law(model, grid, a) for a in moving], []
    for kind in model.types:
        believed = []
        for a, matrix in enumerate(kind.beliefs):
            believed.append(None if matrix is None else np.array([len(laws)]))
            if matrix is not None:
                if len(matrix) < states:  # about x alone
                    matrix = np.kron(matrix, factors(model.transitions, model.transitions.probability)[1][a])
                axes, table = grid.state_axes, Table.of_matrix(matrix)
                laws.append(
                    Law(name="beliefs", moved=axes, given=axes, outcomes=states, table=table, form="frequencies")
                )
        types.append(replace(kind, beliefs=tuple(believed)))
    shared = {each.name: getattr(model, each.name) for each in fields(DiscreteModel)}
    regressors = {name: each.T.reshape(*model.states.shape, 1, -1, 1) for name, each in model.regressors.items()}
    shared |= {"regressors": regressors, "types": tuple(types)}
    found = StructuredModel(
        **shared,
        grid=grid,
        laws=tuple(laws),
        moves=tuple((moving.index(a),) if a in moving else None for a in range(len(model.actions))),
        estimated=tuple(range(len(moving))) if model.estimate_transitions else (),
    )
    return replace(found, translate=partial(_visits, model, found))
