"""A sample that holds only the cells that occur, for models with many states."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints
from hdmc.samples.base import Sample


class Tally(NamedTuple):
    """The moves under one law of the transitions."""

    keys: Ints  # sorted: row * outcomes + outcome
    counts: Floats

    @classmethod
    def of(cls, keys: Ints, weights: Floats) -> "Tally":
        distinct, which = np.unique(keys[weights > 0], return_inverse=True)
        return cls(distinct, np.bincount(which, weights[weights > 0], len(distinct)).astype(float))


class Histories(NamedTuple):
    """Who made each choice, for a mixture. A history stands for `weights` individuals."""

    history: Ints  # (choice), sorted
    cell: Ints  # (choice): visit * actions + action
    weights: Floats  # (history)
    kind: Ints | None  # (history): the type, if the sample records it

    @property
    def first_cells(self) -> Ints:
        return self.cell[np.flatnonzero(np.diff(self.history, prepend=-1))]


@dataclass(kw_only=True)
class Visits(Sample):
    """A visit is a period and a state. A stationary model has one period."""

    period: Ints  # (visit), sorted
    state: Ints  # (visit)
    counts: Floats  # (visit, action)
    tallies: dict[int, Tally] = field(default_factory=dict)  # by the position of a law that could be estimated
    histories: Histories | None = None


def visits_of(period: Ints, state: Ints, action: Ints, weights: Floats, shape: tuple[int, int]) -> tuple[Visits, Ints]:
    """The counts of some choices in a model of `shape` (actions, states), and the cell of each choice."""
    actions, states = shape
    distinct, visit = np.unique(period.astype(np.int64) * states + state, return_inverse=True)
    cell = visit * actions + action
    counts = np.bincount(cell, weights, len(distinct) * actions).astype(float).reshape(-1, actions)
    return Visits(n=0, period=distinct // states, state=distinct % states, counts=counts), cell
