"""What an estimator sees: the statistics that its likelihood needs, and the panel itself on request."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hdmc.arrays import Bools, Floats, Ints

#: The further column of a panel that holds sampling weights, scaled to a mean of 1.
WEIGHT = "sampling weight"
#: Further columns: 1 if the individual exits after the row, and the individual's type. -1 is unknown.
EXIT, KIND = "exit", "type"


@dataclass(frozen=True)
class Panel:
    """One row per individual and period, sorted by both. Everything is numbered from 0."""

    id: Ints
    period: Ints
    state: Ints
    action: Ints
    extra: dict[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.id)

    @property
    def individuals(self) -> int:
        return int(self.id[-1]) + 1

    @cached_property
    def starts(self) -> Ints:
        """Each individual's first row."""
        return np.flatnonzero(np.diff(self.id, prepend=-1))

    @property
    def age(self) -> Ints:
        """Periods since the individual's first row."""
        return self.period - self.period[self.starts][self.id]

    @property
    def continues(self) -> Bools:
        """For each row but the last: is the next row the same individual's next period?"""
        return (self.id[1:] == self.id[:-1]) & (self.period[1:] == self.period[:-1] + 1)

    def take(self, rows: Ints, ids: Ints) -> "Panel":
        extra = {name: column[rows] for name, column in self.extra.items()}
        return Panel(ids, self.period[rows], self.state[rows], self.action[rows], extra)

    def resample(self, rng: np.random.Generator) -> "Panel":
        """A bootstrap draw of whole individuals."""
        chosen = rng.integers(self.individuals, size=self.individuals)
        lengths = np.diff(self.starts, append=len(self))[chosen]
        shift = np.repeat(self.starts[chosen] - (np.cumsum(lengths) - lengths), lengths)
        return self.take(np.arange(len(shift)) + shift, np.repeat(np.arange(len(chosen)), lengths))


def no_panel() -> Panel:
    raise ValueError("exact probabilities have no panel")


@dataclass(kw_only=True)
class Sample:
    n: float  # individuals
    deal: Callable[[], Panel] = no_panel
    #: A bootstrap draw of the individuals, where one can be had without their panel.
    resampler: "Callable[[np.random.Generator], Sample] | None" = None
    #: The arrays by which stored results recognise a draw, where they are not the sample's own.
    as_drawn: Callable[[], list[np.ndarray]] | None = None

    @cached_property
    def panel(self) -> Panel:
        """The individual rows. For a simulated sample they are dealt out on first use, at a cost that grows with n."""
        return self.deal()

    @property
    def has_panel(self) -> bool:
        return self.deal is not no_panel

    def statistics(self) -> list[np.ndarray]:
        """The arrays that make up the sample."""
        if self.as_drawn:
            return self.as_drawn()
        return [value for value in vars(self).values() if isinstance(value, np.ndarray)]


@dataclass(kw_only=True)
class Counts(Sample):
    """All that matters without hidden types, as whole tables. Larger models keep only the cells that occur."""

    choices: Floats  # (period, action, state); a stationary model has one period
    moves: Floats  # (entry of the model's transitions, written out)


@dataclass(kw_only=True)
class Paths(Sample):
    """Distinct histories and how many individuals had each."""

    cells: Ints  # (path, period): action * states + state, or -1 where not observed; sorted by row
    weights: Floats  # (path)
