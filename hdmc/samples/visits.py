"""A sample that holds only the cells that occur. It serves a model of any size, with or without hidden types."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints, sums_at
from hdmc.samples.base import Counts, Sample


class MoveCounts(NamedTuple):
    """The moves that show one part of the transitions."""

    keys: Ints  # sorted: row * outcomes + outcome
    counts: Floats

    @classmethod
    def of(cls, keys: Ints, weights: Floats) -> "MoveCounts":
        distinct, which = np.unique(keys[weights > 0], return_inverse=True)
        return cls(distinct, sums_at(which, weights[weights > 0], len(distinct)))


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


@dataclass(kw_only=True)
class Visits(Sample):
    """A visit is a period and a state. A stationary model has one period."""

    shape: tuple[int, int, int]  # the model's periods, actions and states
    period: Ints  # (visit), sorted
    state: Ints  # (visit)
    counts: Floats  # (visit, action)
    #: By the position of each part of the transitions that could be estimated. They are counted only if asked for.
    move_counts: Callable[[], dict[int, MoveCounts]] = dict
    histories: Histories | None = None
    #: The same sample with each individual's type, where that is drawn only if asked for.
    with_types: "Callable[[], Visits] | None" = None

    @classmethod
    def of(
        cls, period: Ints, state: Ints, action: Ints, weights: Floats, shape: tuple[int, int, int]
    ) -> tuple["Visits", Ints]:
        """The counts of some choices, and the cell of each choice."""
        _, actions, states = shape
        distinct, visit = np.unique(period.astype(np.int64) * states + state, return_inverse=True)
        cell = visit * actions + action
        counts = sums_at(cell, weights, len(distinct) * actions).reshape(-1, actions)
        return cls(n=0, shape=shape, period=distinct // states, state=distinct % states, counts=counts), cell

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
        return self.as_drawn() if self.as_drawn else [self.period, self.state, self.counts]

    @cached_property
    def choices(self) -> Floats:
        """The counts as a whole table (period, action, state)."""
        table = np.zeros(self.shape)
        table[self.period, :, self.state] = self.counts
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
