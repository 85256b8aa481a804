"""Samples of a structured model. Individuals are drawn one by one, or as counts if they are too many for a panel."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints, Values
from hdmc.model.agents import type_shares
from hdmc.model.base import Outcomes
from hdmc.model.structured.laws import STAYS, Law, Table
from hdmc.model.structured.panels import EXIT, KIND, Steps, collect
from hdmc.samples.base import WEIGHT, Panel
from hdmc.samples.flows import redrawn
from hdmc.samples.histories import MOST_PATHS
from hdmc.samples.visits import Tally, Visits, visits_of
from hdmc.settings import MOST_INDIVIDUALS, MOST_ROWS

if TYPE_CHECKING:
    from hdmc.model.structured.model import StructuredModel

MOST_DRAWN_ROWS = MOST_ROWS // 4
#: Counts can be drawn if the transitions, written out, have at most so many entries.
MOST_COUNTED_ENTRIES = 2_000_000
#: An expectation with more visits than this is replaced by one fixed draw of them.
MOST_VISITS = 400_000

#: Divides the counts in some rows of a law among its outcomes: each part's position in `rows`, outcome and count.
Split = Callable[[Law, Ints, Floats], tuple[Ints, Ints, Floats]]


class TooManyHistories(Exception):
    pass


def one_by_one(rng: np.random.Generator, law: Law, rows: Ints, counts: Floats) -> tuple[Ints, Ints, Floats]:
    outcome = law.known.outcome[rows] if law.form == "certain" else law.draw(rows, rng.random(len(rows)))
    return np.arange(len(rows)), outcome, counts


def in_proportion(law: Law, rows: Ints, counts: Floats) -> tuple[Ints, Ints, Floats]:
    if law.known.widths[rows].sum() > MOST_PATHS:
        raise TooManyHistories
    which, entry = law.known.entries(rows)
    return which, law.known.outcome[entry], counts[which] * law.known.probability[entry]


def at_random(rng: np.random.Generator, law: Law, rows: Ints, counts: Floats) -> tuple[Ints, Ints, Floats]:
    table = law.known
    entry = table.start[rows + 1, None] + np.arange(-table.widths.max(), 0)
    parts = redrawn(counts, np.where(entry >= table.start[rows, None], table.probability[entry], 0.0), rng)
    which, slot = np.nonzero(parts)
    return which, table.outcome[entry[which, slot]], parts[which, slot]


def _lottery(chances: Floats) -> Law:
    table = Table.of_matrix(chances)
    return Law(name="", moved=(), given=(), outcomes=chances.shape[1], table=table, form="frequencies")


def largest_sample(model: "StructuredModel", entries: int) -> int:
    counted = len(model.types) == 1 and entries <= MOST_COUNTED_ENTRIES
    return MOST_INDIVIDUALS if counted else MOST_DRAWN_ROWS // model.periods


class Period(NamedTuple):
    """What becomes of some groups of individuals in one period. Each group is divided into parts."""

    group: Ints
    action: Ints
    following: Ints  # the next state, or -1
    left: Ints
    counts: Floats


class Population:
    def __init__(self, model: "StructuredModel", values: Values) -> None:
        self.model, self.grid = model, model.grid
        self.p = model.probabilities(values, model.periods if model.horizon else 1)
        self.first_states = state = np.flatnonzero(model.initial[0])
        logit, types = model.share_logit, model.types
        shares = logit.shares(types, values, self.grid.cells(state)) if logit else type_shares(types, values)
        self.entering = model.initial[0, state, None] * shares  # (first state, type)

    def _enter(self, counts: Floats, split: Split) -> tuple[Ints, Ints, Floats]:
        _, outcome, counts = split(_lottery(self.entering.reshape(1, -1)), np.zeros(len(counts), int), counts)
        return self.first_states[outcome // len(self.p)], outcome % len(self.p), counts

    def _period(self, t: int, state: Ints, kind: Ints, counts: Floats, split: Split, onward: bool = True) -> Period:
        model, grid, parts = self.model, self.grid, []
        choices = _lottery(self.p[kind, min(t, self.p.shape[1] - 1), :, state])
        chooser, chosen, choosing = split(choices, np.arange(len(state)), counts)
        for a, move in enumerate(model.moves):
            group, counts = chooser[chosen == a], choosing[chosen == a]
            following = state[group] if move is not None and onward else np.full(len(group), -1)
            for law in sorted((model.laws[k] for k in move or ()), key=lambda law: law.moved):
                if law.moved and not onward:
                    break
                which, outcome, counts = split(law, law.rows(grid, grid.cells(state[group], t, a), len(group)), counts)
                group, following = group[which], following[which]
                if law.moved:
                    reached = {**grid.cells(following), **grid.positions(outcome, law.moved)}
                    following = grid.number(reached, grid.state_axes)
                else:
                    gone, ones = outcome != STAYS, np.ones(np.count_nonzero(outcome != STAYS), int)
                    parts.append((group[gone], a * ones, -ones, ones, counts[gone]))
                    group, following, counts = group[~gone], following[~gone], counts[~gone]
            parts.append((group, np.full(len(group), a), following, np.zeros(len(group), int), counts))
        return Period(*map(np.concatenate, zip(*parts, strict=True)))

    def _panel(self, n: int, rng: np.random.Generator) -> Panel:
        model, split, ids, rows = self.model, partial(one_by_one, rng), np.arange(n), [np.zeros((5, 0), np.int32)]
        state, kind, _ = self._enter(np.ones(n), split)
        for t in range(model.periods):
            if not len(ids):
                break
            step = self._period(t, state, kind[ids], np.ones(len(ids)), split, t < model.periods - 1)
            if t >= model.first_observed:
                columns = ids[step.group], np.full(len(ids), t), state[step.group], step.action, step.left
                rows.append(np.array(columns, np.int32))
            ids, state = ids[step.group][step.following >= 0], step.following[step.following >= 0]
        table = np.concatenate(rows, axis=1)
        who, period, state, action, left = table[:, np.argsort(table[0], kind="stable")]
        extra = {EXIT: left} if EXIT in model.panel_rules.optional_covariates() else {}
        extra |= {KIND: kind[who]} if len(model.types) > 1 else {}
        return Panel(np.cumsum(np.diff(who, prepend=-1) > 0) - 1, period, state, action, extra)

    def _counts(self, n: int, rng: np.random.Generator) -> Visits:
        model, split, parts = self.model, partial(at_random, rng), []
        state, _, counts = self._enter(np.array([float(n)]), split)
        for t in range(model.periods):
            if not len(state):
                break
            step = self._period(t, state, np.zeros(len(state), int), counts, split, t < model.periods - 1)
            if t >= model.first_observed:
                parts.append((np.full(len(step.group), t), state[step.group], *step[1:]))
            state, counts = Tally.of(step.following[step.following >= 0], step.counts[step.following >= 0])
        *columns, weights = map(np.concatenate, zip(*parts, strict=True))
        steps, used = Steps(*columns), columns[0] >= model.first_choice
        period = steps.period[used] * bool(model.horizon)
        sample, _ = visits_of(period, steps.state[used], steps.action[used], weights[used], self.p.shape[2:])
        sample.n, sample.tallies = n, steps.tallies(model, weights)
        return sample

    def draw(self, n: int, rng: np.random.Generator) -> Visits:
        if n * self.model.periods > MOST_DRAWN_ROWS and len(self.p) == 1:
            return self._counts(n, rng)
        sample = collect(self.model, self._panel(n, rng))
        sample.n = n
        return sample

    def flows(self) -> Iterator[Floats]:
        """By period, (type, action, state): the share of the population that makes each choice."""
        model = self.model
        mass: Floats = np.zeros((len(self.p), self.p.shape[3]))
        mass[:, self.first_states] = self.entering.T
        chains = model.chains(model.laws, model.moves, self.grid.state_axes)
        for t in range(model.periods):
            yield (flow := mass[:, None] * self.p[:, min(t, self.p.shape[1] - 1)])
            mass = chains(t).advance(flow.swapaxes(0, 1))

    def rates(self) -> Outcomes:
        choices = np.array([flow.sum(axis=(0, 2)) for flow in self.flows()])
        by_period = {t + 1: row for t, row in enumerate(choices)} | {None: choices.sum(axis=0)}
        rates = {t: row / row.sum() for t, row in by_period.items() if row.sum() > 0}
        return {(t, name): float(row[a]) for t, row in rates.items() for a, name in enumerate(self.model.actions)}

    def _expected_visits(self) -> Visits:
        visits = np.zeros((self.p.shape[1], self.p.shape[3]))
        for t, flow in enumerate(self.flows()):
            visits[min(t, len(visits) - 1)] += flow[0].sum(axis=0) * (t >= self.model.first_choice)
        if np.count_nonzero(visits) > MOST_VISITS:
            ladder = visits.cumsum()
            drawn = np.searchsorted(ladder, ladder[-1] * np.sort(np.random.default_rng(0).random(MOST_VISITS // 4)))
            visits = np.bincount(drawn, minlength=visits.size).reshape(visits.shape) * (ladder[-1] / len(drawn))
        period, state = np.nonzero(visits)
        return Visits(n=1, period=period, state=state, counts=visits[period, state, None] * self.p[0, period, :, state])

    def _every_history(self) -> Panel:
        """Each as an individual, with its probability for a weight."""
        model, ended, states = self.model, [], self.p.shape[3]
        state, kind, counts = self._enter(np.ones(1), in_proportion)
        cells = np.full((len(state), model.periods), -1)
        for t in range(model.periods):
            step = self._period(t, state, kind, counts, in_proportion, t < model.periods - 1)
            if len(step.group) * model.periods > 10 * MOST_PATHS:
                raise TooManyHistories
            cells, kind, going = cells[step.group], kind[step.group], step.following >= 0
            cells[:, t] = step.action * states + state[step.group] if t >= model.first_observed else -1
            ended.append((cells[~going], kind[~going], step.counts[~going]))
            cells, kind, state, counts = cells[going], kind[going], step.following[going], step.counts[going]
            if not len(state):
                break
        cells, kind, counts = map(np.concatenate, zip(*ended, strict=True))
        who, period = np.nonzero(cells >= 0)
        action, state = np.divmod(cells[who, period], states)
        ids = np.cumsum(np.diff(who, prepend=-1) > 0) - 1
        return Panel(ids, period, state, action, {KIND: kind[who].astype(float), WEIGHT: counts[who]})

    def _expected_histories(self) -> tuple[Visits, float]:
        """They, and the number of individuals that they stand for."""
        try:
            return collect(self.model, self._every_history()), 1.0
        except TooManyHistories:
            n = max(MOST_VISITS // 4 // (self.model.periods - self.model.first_observed), 100)
            return collect(self.model, self._panel(n, np.random.default_rng(0))), n

    def expected(self, n: float) -> Visits:
        """Each law's moves are in exact proportion too."""
        model, grid = self.model, self.grid
        found, size = (self._expected_visits(), 1.0) if len(self.p) == 1 else self._expected_histories()
        counts, histories, tallies = found.counts * (n / size), found.histories, {}
        for k in model.estimable:
            law, totals = model.laws[k], np.zeros(grid.size(model.laws[k].given))
            for a in (a for a, move in enumerate(model.moves) if k in (move or ())):
                rows = law.rows(grid, grid.cells(found.state, found.period, a), len(counts))
                totals += np.bincount(rows, counts[:, a], len(totals))
            row = law.known.row
            tallies[k] = Tally.of(row * law.outcomes + law.known.outcome, totals[row] * law.known.probability)
        histories = histories and histories._replace(weights=histories.weights * (n / size))
        return Visits(n=n, period=found.period, state=found.state, counts=counts, tallies=tallies, histories=histories)
