"""From the rows of a panel, or from counts of its steps, to the sample that a likelihood needs."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from hdmc.arrays import Floats, Ints, stable_order, sums_at
from hdmc.errors import InputError
from hdmc.model.description import Description
from hdmc.model.needs import Need
from hdmc.samples.base import COUNT, EXIT, KIND, WEIGHT, Counts, Panel, outcome_column
from hdmc.samples.visits import Details, Histories, MoveCounts, Visits

#: Transitions of several parts are written out for a sample's table of moves only up to so many entries an action.
MOST_TABULATED = 50_000
S = TypeVar("S", Counts, Visits)


class Steps(NamedTuple):
    """Choices and what followed them."""

    period: Ints
    state: Ints
    action: Ints
    following: Ints  # the next state, or -1
    left: Ints | None  # as the column EXIT

    @classmethod
    def of(cls, panel: Panel) -> "Steps":
        following, left = panel.following, panel.extra.get(EXIT)
        known = None if left is None else np.where(following >= 0, 0, left).astype(int)
        return cls(panel.period, panel.state, panel.action, following, known)

    def under(self, model: Description, parts: Sequence[int], kind: int = 0) -> Iterator[tuple[int, Ints, Ints]]:
        """For each of these parts of the transitions: the steps that show an outcome of it, and their keys."""
        grid = model.grid
        for k in parts:
            part = model.transitions.parts[k]
            outcome = self.following if part.moved else self.left
            if outcome is not None:
                rows = np.flatnonzero(np.isin(self.action, model.transitions.users(k)) & (outcome >= 0))
                cells = grid.cells(self.state[rows], self.period[rows], self.action[rows], kind)
                row = part.rows(grid, cells, len(rows))
                seen = grid.number(grid.cells(outcome[rows]), part.moved) if part.moved else outcome[rows]
                yield k, rows, row * part.outcomes + seen

    def move_counts(self, model: Description, weights: Floats) -> dict[int, MoveCounts]:
        return {k: MoveCounts.of(keys, weights[rows]) for k, rows, keys in self.under(model, model.estimable)}


def shape_of(model: Description) -> tuple[int, int, int]:
    """Of a table of choices: periods, actions and states."""
    return model.periods if model.horizon else 1, len(model.actions), model.states.size


def weights_of(panel: Panel) -> Floats:
    """By row: its sampling weight, times the individuals that it stands for."""
    weights = panel.extra[WEIGHT] if WEIGHT in panel.extra else np.ones(len(panel))
    return weights * panel.extra[COUNT] if COUNT in panel.extra else weights


def _with_panel(sample: S, panel: Panel) -> S:
    sample.n, sample.deal = int(panel.counts.sum()), panel.expanded
    sample.counted = panel if COUNT in panel.extra else None
    return sample


def periods_of(model: Description, panel: Panel) -> Ints:
    """With an infinite horizon, each individual's first row is taken to be of the first period that is observed."""
    return panel.period if model.horizon else panel.age + model.first_observed


def used_rows(model: Description, panel: Panel) -> Ints:
    """Those whose choices are in the likelihood."""
    return np.flatnonzero(periods_of(model, panel) >= model.first_choice)


def cells_of(model: Description, panel: Panel, rows: Ints) -> Ints:
    """The position of each of these rows in a flattened table of choices."""
    period = panel.period[rows].astype(np.int64) if model.horizon else 0
    return (period * len(model.actions) + panel.action[rows].astype(np.int64)) * model.states.size + panel.state[rows]


def outcomes_in(model: Description, panel: Panel) -> Floats:
    """(row, outcome): NaN where one is not seen, or does not exist by the model's `when`."""
    found = np.full((len(panel), len(model.outcome_equations)), np.nan)
    for j, equation in enumerate(model.outcome_equations):
        exists = model.grid.pick(equation.when, model.grid.cells(panel.state, panel.period, panel.action))
        found[:, j] = np.where(exists, panel.extra.get(outcome_column(equation.name), np.nan), np.nan)
    return found


def _details_of(model: Description, seen: Panel | Steps, rows: Ints) -> Details:
    """Only what enters the likelihood, so that rows which differ in nothing else are one visit."""
    steps, unknown = Steps.of(seen) if isinstance(seen, Panel) else seen, np.full(len(rows), -1)
    parts = [model.transitions.parts[k] for k in model.informative_parts]
    shows_exit = any(not part.moved for part in parts)
    if shows_exit and steps.left is None:
        raise InputError(
            "the chance of exit has a parameter or the type in it, so exits enter the likelihood, but the panel has no "
            "column 'exit'; add it, with 1 in the last row of one who exits and 0 elsewhere"
        )
    return Details(
        steps.action[rows].astype(np.int64),
        steps.following[rows].astype(np.int64) if any(part.moved for part in parts) else unknown,
        steps.left[rows].astype(np.int64) if shows_exit and steps.left is not None else unknown,
        outcomes_in(model, seen)[rows] if isinstance(seen, Panel) else np.full((len(rows), 0), np.nan),
    )


def choices_in(model: Description, steps: Panel | Steps, rows: Ints, weights: Floats) -> tuple[Visits, Ints]:
    period, state = steps.period[rows] if model.horizon else np.zeros(len(rows), int), steps.state[rows]
    if model.explains_more_than_choices:
        return Visits.of_details(period, state, _details_of(model, steps, rows), weights[rows], shape_of(model))
    return Visits.of(period, state, steps.action[rows], weights[rows], shape_of(model))


def visits_in(model: Description, panel: Panel) -> Visits:
    rows, weights = used_rows(model, panel), weights_of(panel)
    sample, cell = choices_in(model, panel, rows, weights)
    sample.move_counts = cache(lambda: Steps.of(panel).move_counts(model, weights))
    if len(model.types) > 1 or sample.details:
        begins = np.diff(panel.id[rows], prepend=-1) > 0
        kind = panel.extra[KIND][rows[begins]].astype(int) if KIND in panel.extra else None
        period = periods_of(model, panel)[rows]
        sample.histories = Histories(np.cumsum(begins) - 1, cell, period, weights[rows[begins]], kind)
    return _with_panel(sample, panel)


def visits_in_steps(model: Description, by_period: Sequence[tuple[Steps, Floats]]) -> Visits:
    """From each period's distinct steps, with the number of individuals who took each."""
    observed = by_period[model.first_observed :] or [(Steps(*[np.zeros(0, int)] * 5), np.zeros(0))]
    steps = Steps(*map(np.concatenate, zip(*(each for each, _ in observed), strict=True)))
    counts = np.concatenate([each for _, each in observed]).astype(float)
    sample, _ = choices_in(model, steps, np.flatnonzero((steps.period >= model.first_choice) & (counts > 0)), counts)
    sample.move_counts = cache(lambda: steps.move_counts(model, counts))
    return sample


def _has_whole_matrices(model: Description) -> bool:
    parts, moves = model.transitions.parts, [move for move in model.transitions.moves if move]
    return all(len(move) == 1 and parts[move[0]].moved == model.grid.state_axes for move in moves)


def has_tables(model: Description) -> bool:
    """Is a sample of this model kept as whole tables of choices and moves?"""
    known = all(part.table is not None for part in model.transitions.parts)
    small = _has_whole_matrices(model) or model.transitions.size <= MOST_TABULATED
    return {Need.MARKOV, Need.ONE_TYPE} <= model.facts and known and small


def entries_of_moves(model: Description, panel: Panel) -> tuple[Ints, Ints]:
    """The rows that a move leaves from, and its entry in the transitions written out; one past the last for none."""
    following = panel.following
    rows = np.flatnonzero(following >= 0)
    origin = panel.action[rows].astype(np.int64) * model.states.size + panel.state[rows]
    return rows, model.transitions.entries().entry_of(origin, following[rows])


def collect(model: Description, panel: Panel) -> Counts | Visits:
    if not has_tables(model) or not len(panel):
        return visits_in(model, panel)
    weights, shape = weights_of(panel), shape_of(model)
    moving, entry = entries_of_moves(model, panel)
    moves = sums_at(entry, weights[moving], len(model.transitions.entries().row) + 1)
    if moves[-1] and not _has_whole_matrices(model):  # a move that one part forbids still shows the others
        return visits_in(model, panel)
    rows = used_rows(model, panel)
    choices = sums_at(cells_of(model, panel, rows), weights[rows], int(np.prod(shape))).reshape(shape)
    return _with_panel(Counts(n=0, choices=choices, moves=moves[:-1]), panel)


def panel_from(
    model: Description, rows: Sequence[Ints], kinds: Ints | None = None, outcomes: Sequence[Floats] = ()
) -> Panel:
    """From each period's (individual, period, state, action, exit) and (outcome, row), and each individual's type."""
    table = np.concatenate([np.zeros((5, 0), np.int32), *(each[:5] for each in rows[model.first_observed :])], axis=1)
    order = stable_order(table[0])
    who, period, state, action, left = table.take(order, axis=1)
    extra = {EXIT: left} if model.transitions.has_exit else {}
    for j, equation in enumerate(model.outcome_equations):
        column = np.concatenate([[], *(each[j] for each in outcomes[model.first_observed :])])
        extra[outcome_column(equation.name)] = column[order]
    if kinds is not None:
        extra[KIND] = kinds[who]
    ids = np.cumsum(np.diff(who, prepend=-1) > 0) - 1 if model.first_observed else who  # some may have left by then
    return Panel(ids, period, state, action, extra)


def expand_counts(model: Description, by_period: Sequence[tuple[Steps, Floats]], rng: np.random.Generator) -> Panel:
    """Hand each period's steps at random to the individuals in each state, as the Markov property allows."""
    ids, rows = np.arange(int(by_period[0][1].sum())), []
    state = np.zeros(len(ids), dtype=int)
    for t, (steps, counts) in enumerate(by_period):
        order, by_state = rng.permutation(len(ids)), np.argsort(steps.state, kind="stable")
        ids = ids[order[stable_order(state[order])]]
        taken = np.repeat(by_state, counts[by_state].astype(int))
        rows.append(row := np.zeros((5, len(ids)), np.int32))
        row[0], row[1], row[2], row[3] = ids, t, steps.state[taken], steps.action[taken]
        if model.transitions.has_exit and steps.left is not None:
            row[4] = steps.left[taken]
        state = steps.following[taken]
        ids, state = ids[state >= 0], state[state >= 0]
    return panel_from(model, rows)
