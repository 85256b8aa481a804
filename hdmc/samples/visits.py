"""A sample that holds only the cells that occur. It serves a model of any size, with or without hidden types."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints, distinct, sums_at
from hdmc.samples.base import Counts, Sample


class MoveCounts(NamedTuple):
    """The moves that show one part of the transitions."""

    keys: Ints  # sorted: row * outcomes + outcome
    counts: Floats

    @classmethod
    def of(cls, keys: Ints, weights: Floats) -> "MoveCounts":
        seen, which = distinct(keys[weights > 0])
        return cls(seen, sums_at(which, weights[weights > 0], len(seen)))


class Histories(NamedTuple):
    """Who made each choice, for a mixture. A history stands for `weights` individuals."""

    history: Ints  # (choice), sorted
    cell: Ints  # (choice): visit * actions + action
    period: Ints  # (choice), even where the horizon is infinite
    weights: Floats  # (history)
    kind: Ints | None  # (history): the type, if the sample records it

    @property
    def firsts(self) -> Ints:
        """The first choice of each history."""
        return np.flatnonzero(np.diff(self.history, prepend=-1))


class Details(NamedTuple):
    """What was seen at each visit, where a likelihood explains more than the choice."""

    action: Ints  # -1 at a visit with no counts, where the probabilities of all the choices are wanted
    following: Ints  # the next state, or -1
    left: Ints  # 1 for an exit, 0 for none, and -1 if it is not known
    outcomes: Floats  # (visit, outcome), NaN where not seen

    def padded(self, count: int) -> "Details":
        """With so many more visits at which nothing was seen."""
        action, following, left = (np.append(each, np.full(count, -1)) for each in self[:3])
        return Details(
            action, following, left, np.vstack((self.outcomes, np.full((count, self.outcomes.shape[1]), np.nan)))
        )


@dataclass(kw_only=True)
class Visits(Sample):
    """A visit is a period and a state. A stationary model has one period.

    With `details`, rows are one visit only if all that they show is the same. A state can then have many visits.
    """

    shape: tuple[int, int, int]  # the model's periods, actions and states
    period: Ints  # (visit); sorted, unless there are details
    state: Ints  # (visit)
    counts: Floats  # (visit, action)
    #: By the position of each part of the transitions that could be estimated. They are counted only if asked for.
    move_counts: Callable[[], dict[int, MoveCounts]] = dict
    histories: Histories | None = None
    details: Details | None = None
    stands_in: int = 0  # if a draw stands in for exact probabilities: how many individuals were drawn
    cell_of_row: Ints | None = None  # with details: for each row that is used, visit * actions + action
    #: The same sample with each individual's type, where that is drawn only if asked for.
    with_types: "Callable[[], Visits] | None" = None

    @classmethod
    def of(
        cls, period: Ints, state: Ints, action: Ints, weights: Floats, shape: tuple[int, int, int]
    ) -> tuple["Visits", Ints]:
        """The counts of some choices, and the cell of each choice."""
        _, actions, states = shape
        seen, visit = distinct(period.astype(np.int64) * states + state)
        cell = visit * actions + action
        counts = sums_at(cell, weights, len(seen) * actions).reshape(-1, actions)
        return cls(n=0, shape=shape, period=seen // states, state=seen % states, counts=counts), cell

    @classmethod
    def of_details(
        cls, period: Ints, state: Ints, seen: Details, weights: Floats, shape: tuple[int, int, int]
    ) -> tuple["Visits", Ints]:
        """The same, where `seen` is by row. A row with an outcome is a visit of its own."""
        _, actions, states = shape
        place = distinct(period.astype(np.int64) * states + state)[1]
        keys = ((place * actions + seen.action) * (states + 1) + seen.following + 1) * 3 + seen.left + 1
        has_outcome = ~np.isnan(seen.outcomes).all(axis=1)
        keys[has_outcome] = -1 - np.flatnonzero(has_outcome)
        _, first, visit = np.unique(keys, return_index=True, return_inverse=True)
        cell = visit * actions + seen.action
        counts = sums_at(cell, weights, len(first) * actions).reshape(-1, actions)
        found = cls(
            n=0, shape=shape, period=period[first].astype(np.int64), state=state[first].astype(np.int64), counts=counts
        )
        found.details, found.cell_of_row = Details._make(each[first] for each in seen), cell
        return found, cell

    @classmethod
    def of_table(cls, sample: Counts) -> "Visits":
        """Without the moves."""
        choices = sample.choices
        period, state = np.nonzero(choices.any(axis=1))
        found = cls(n=sample.n, shape=choices.shape, period=period, state=state, counts=choices[period, :, state])
        if sample.has_panel:
            found.deal, found.counted = lambda: sample.panel, sample.counted
        return found

    def statistics(self) -> list[np.ndarray]:
        if self.as_drawn:
            return self.as_drawn()
        return [self.period, self.state, self.counts, *(self.details or ())]

    @cached_property
    def choices(self) -> Floats:
        """The counts as a whole table (period, action, state)."""
        table = np.zeros(self.shape)
        np.add.at(table.swapaxes(1, 2), (self.period, self.state), self.counts)
        return table

    @cached_property
    def cells(self) -> Ints:
        """The histories as a table (history, period) of action * states + state, with -1 where none is observed."""
        assert self.histories
        history, cell, period, weights, _ = self.histories
        visit, action = np.divmod(cell, self.shape[1])
        table = np.full((len(weights), int(period.max()) + 1), -1, np.int32)
        table[history, period] = action * self.shape[2] + self.state[visit]
        return table

    @property
    def weights(self) -> Floats:
        """How many individuals had each history."""
        assert self.histories
        return self.histories.weights
