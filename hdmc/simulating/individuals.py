"""Draw individuals a period at a time: a choice, and then each part of the transitions in turn.

The cost grows with the individuals and not with the states, which suits a large model. If they are too many for a
panel and of one type, those who share a state are moved together, by multinomial draws.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from hdmc.arrays import Floats, Ints, stable_order
from hdmc.kernels import individuals as kernels
from hdmc.model.survey import Survey
from hdmc.model.transition import STAYS, Table
from hdmc.samples.base import Counts, Panel
from hdmc.samples.draws import uniform_source
from hdmc.samples.visits import MoveCounts, Visits
from hdmc.settings import MOST_ROWS
from hdmc.simulating.listed_moves import listed_moves, rungs_of
from hdmc.simulating.multinomial import redrawn
from hdmc.simulating.shocked import Shocked
from hdmc.simulating.summaries import (
    Steps,
    collect,
    expand_counts,
    has_tables,
    panel_from,
    shape_of,
    visits_in,
    visits_in_steps,
)
from hdmc.simulating.surveying import as_recorded, members_of
from hdmc.solving.solution import Solution

MOST_DRAWN_ROWS = MOST_ROWS // 4

#: Divides the counts in some rows of a table among its outcomes: each piece's position in `rows`, outcome and count.
Split = Callable[[Table, Ints, Floats], tuple[Ints, Ints, Floats]]
#: Of some groups that fare alike: the group, its action, its next state or -1, 1 for an exit, and its count.
Piece = tuple[Ints, Ints, Ints, Ints, Floats]


def one_by_one(rng: np.random.Generator, table: Table, rows: Ints, counts: Floats) -> tuple[Ints, Ints, Floats]:
    entry = np.searchsorted(rungs_of(table), rows + rng.random(len(rows)), side="right")
    return np.arange(len(rows)), table.outcome[entry.clip(table.start[rows], table.start[rows + 1] - 1)], counts


def together(rng: np.random.Generator, table: Table, rows: Ints, counts: Floats) -> tuple[Ints, Ints, Floats]:
    entry = table.start[rows + 1, None] + np.arange(-table.widths.max(), 0)
    pieces = redrawn(
        counts, np.where(entry >= table.start[rows, None], table.probability.take(entry, mode="clip"), 0.0), rng
    )
    which, slot = np.nonzero(pieces)
    return which, table.outcome[entry[which, slot]], pieces[which, slot]


class Individuals:
    def __init__(self, solution: Solution) -> None:
        self.solution, self.model = solution, solution.model
        self.first_states, entering = self.model.entering(solution.values)
        self.entering, self.types = Table.of_matrix(entering.T.reshape(1, -1)), len(self.model.types)
        self.transitions = self.model.true_transitions(solution.values)

    @cached_property
    def _listed(self) -> kernels.Moves:
        return listed_moves(self.transitions)

    def _enter(self, counts: Floats, split: Split) -> tuple[Ints, Ints, Floats]:
        """The first states and the types of some groups, and their counts."""
        _, outcome, counts = split(self.entering, np.zeros(len(counts), int), counts)
        place = outcome // self.types
        return self.first_states[place], outcome - place * self.types, counts

    def _moves(self, t: int, a: int, k: int, state: Ints, group: Ints, counts: Floats, split: Split) -> Iterator[Piece]:
        """What becomes of the groups that chose this action and move by the k-th transitions."""
        grid, onward, transitions = self.model.grid, t < self.model.periods - 1, self.transitions[k]
        move = transitions.moves[a]
        following = state[group] if move is not None and onward else np.full(len(group), -1)
        for part in sorted((transitions.parts[j] for j in move or ()), key=lambda part: part.moved):
            if part.moved and not onward:
                break
            rows = part.rows(grid, grid.cells(state[group], t, a, k), len(group))
            if part.certain is None:
                which, outcome, counts = split(part.known, rows, counts)
                group, following = group[which], following[which]
            else:
                outcome = part.certain[rows]
            if part.moved:
                reached = {**grid.cells(following), **grid.positions(outcome, part.moved)}
                following = grid.number(reached, grid.state_axes)
            else:
                gone, ones = outcome != STAYS, np.ones(np.count_nonzero(outcome != STAYS), int)
                yield group[gone], a * ones, -ones, ones, counts[gone]
                group, following, counts = group[~gone], following[~gone], counts[~gone]
        yield group, np.full(len(group), a), following, np.zeros(len(group), int), counts

    def _period(
        self, t: int, state: Ints, kind: Ints, p: Floats, counts: Floats, split: Split
    ) -> tuple[Ints, Steps, Floats]:
        """What becomes of some groups, who choose by `p` (group, action): each piece's group, step and count."""
        chooser, chosen, choosing = split(Table.of_matrix(p), np.arange(len(state)), counts)
        pieces: list[Piece] = []
        for a, k in np.ndindex(len(self.model.actions), len(self.transitions)):
            own = (chosen == a) & (kind[chooser] == k) if len(self.transitions) > 1 else chosen == a
            pieces += self._moves(t, a, k, state, chooser[own], choosing[own], split)
        group, action, following, left, counts = map(np.concatenate, zip(*pieces, strict=True))
        return group, Steps(np.full(len(group), t), state[group], action, following, left), counts

    def rows(
        self, first_period: Ints, first_state: Ints, kind: Ints, rng: np.random.Generator
    ) -> tuple[list[Ints], list[Floats]]:
        """Each period's (individual, period, state, action, exit, next state or -1) and (outcome, row), for
        individuals who start so."""
        living, count, rows, outcomes = np.empty((3, len(kind)), int), 0, list[Ints](), list[Floats]()
        model, last_start = self.model, first_period.max(initial=0)
        for t in range(model.periods):
            if t <= last_start:
                joining = np.flatnonzero(first_period == t)
                living[:, count : count + len(joining)] = joining, first_state[joining], kind[joining]
                count += len(joining)
            if not count:
                continue
            _, own_state, own_kind = living[:, :count]
            shocked = Shocked(self.solution, t, own_state, own_kind, rng)
            lived = self._lived(shocked, rng)
            if model.outcome_equations:
                who, action = lived[:2]
                outcomes.append(shocked.outcomes(action[stable_order(who)])[:, who])
            rows.append(np.empty((6, count), np.int32))
            count = kernels.record_period(lived.T, t, living, count, rows[-1])
        return rows, outcomes

    def _lived(self, shocked: Shocked, rng: np.random.Generator) -> Ints:
        """As `_period` with `one_by_one`, and with its draws: each one's position, action, next state and exit."""
        t, state, kind, table = shocked.t, shocked.state, shocked.kind, self.solution.table
        place: Ints = state
        if self.model.shocks:
            p, layer, place = np.ascontiguousarray(shocked.probabilities().T)[None], 0 * kind, np.arange(len(state))
        else:  # a type's periods are layers of the one table
            p, layer = table.reshape(-1, *table.shape[2:]), kind * table.shape[1] + min(t, table.shape[1] - 1)
        work, out = np.empty((3, len(state) + 1), int), np.empty((len(state), 4), int)
        period, goes_on = t if self.model.horizon else 0, t < self.model.periods - 1
        with uniform_source(rng) as source:
            kernels.live_period(source, self._listed, period, goes_on, p, layer, place, state, kind, work, out)
        return out.T

    def _surveyed(self, survey: Survey, n: int, rng: np.random.Generator) -> Panel:
        members = members_of(survey, self.model, self.solution.values, n, rng)
        rows, outcomes = self.rows(members.start, members.state, members.kind, rng)
        every_row = replace(self.model, first_observed=0)
        panel = panel_from(every_row, rows, members.kind if self.types > 1 else None, outcomes)
        members.first_seen[:] = members.first_seen.clip(min=self.model.first_observed)
        return as_recorded(survey, panel, members, rng)

    def panel(self, n: int, rng: np.random.Generator) -> Panel:
        if self.model.survey:
            return self._surveyed(self.model.survey, n, rng)
        return panel_from(self.model, *self._from_period_one(n, rng))

    def _from_period_one(self, n: int, rng: np.random.Generator) -> tuple[list[Ints], Ints | None, list[Floats]]:
        """The rows, the individuals' types and the outcomes."""
        state, kind, _ = self._enter(np.ones(n), partial(one_by_one, rng))
        rows, outcomes = self.rows(np.zeros(n, np.int8), state, kind, rng)
        return rows, kind if self.types > 1 else None, outcomes

    def _in_tables(self, n: int, rng: np.random.Generator) -> Counts:
        """As `collect` would count the panel, which is put in order only if it is asked for."""
        model, (rows, _, _) = self.model, self._from_period_one(n, rng)
        choices, entries = np.zeros(shape_of(model)), model.transitions.entries()
        (keys, order), moves = entries.in_order, np.zeros(len(entries.row))
        for t, row in enumerate(rows[model.first_observed :], model.first_observed):
            own = choices[t if model.horizon else 0] if t >= model.first_choice else np.zeros(choices.shape[1:])
            kernels.count_period(row, keys, entries.start, own, moves)
        moves[order] = moves.copy()
        found = Counts(n=n, choices=choices, moves=moves, deal=partial(panel_from, model, rows))
        return replace(found, as_drawn=lambda: Visits.of_table(found).statistics())

    def _in_groups(self, n: int, rng: np.random.Generator) -> Visits:
        split, by_period = partial(together, rng), []
        state, _, counts = self._enter(np.array([float(n)]), split)
        for t in range(self.model.periods):
            if not len(state):
                break
            p = self.solution.p[0, t if self.model.horizon else 0, :, state]
            _, steps, counts = self._period(t, state, np.zeros(len(state), int), p, counts, split)
            by_period.append((steps, counts))
            state, counts = MoveCounts.of(steps.following[steps.following >= 0], counts[steps.following >= 0])
        sample = visits_in_steps(self.model, by_period)
        return replace(sample, n=n, deal=partial(expand_counts, self.model, by_period, rng))

    def draw(self, n: int, rng: np.random.Generator) -> Counts | Visits:
        if n * self.model.periods > MOST_DRAWN_ROWS and self.types == 1 and not self.model.needs_individuals:
            return self._in_groups(n, rng)
        if has_tables(self.model) and not self.model.survey:
            return self._in_tables(n, rng)
        panel = self.panel(n, rng)
        return replace(collect(self.model, panel), n=n, as_drawn=lambda: visits_in(self.model, panel).statistics())
