"""Draw counts directly, at a cost that does not grow with the number of individuals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hdmc.arrays import Floats, Ints
from hdmc.samples.base import Counts, Panel

#: Divides counts (...) among outcomes with probabilities (..., outcome): by a multinomial draw, or in proportion.
Split = Callable[..., np.ndarray]


def in_proportion(counts: Floats, probabilities: Floats) -> Floats:
    return np.asarray(counts)[..., None] * probabilities


def on_grid(probabilities: Floats) -> Floats:
    """Multiples of 2^-42 that sum to exactly 1, so that a seed gives the same draws on every platform.

    A binomial draw takes another path on either side of 1/2, where a symmetric design would leave it to rounding.
    """
    totals = probabilities.cumsum(axis=-1)
    return np.diff(np.round(totals / totals[..., -1:] * 2.0**42), prepend=0.0) / 2.0**42


def redrawn(totals: Floats, probabilities: Floats, rng: np.random.Generator) -> Floats:
    """Multinomial counts (..., outcome) with these totals (...)."""
    return rng.multinomial(np.rint(totals).astype(np.int64), on_grid(probabilities)).astype(float)


def right_aligned(lengths: Ints) -> Ints:
    """A table whose row i ends with the next `lengths[i]` numbers 0, 1, ..., padded with -1."""
    table = np.cumsum(lengths)[:, None] + np.arange(-lengths.max(), 0)
    return np.where(np.arange(-lengths.max(), 0) >= -lengths[:, None], table, -1)


@dataclass(frozen=True)
class Flows:
    """A Markov chain by its outcomes: an action together with the state that follows it."""

    initial: Floats  # (state)
    chances: Floats  # (period or 1, state, outcome)
    action: Ints  # (state, outcome)
    entry: Ints  # (state, outcome): in the transitions; one past the last after a terminating action
    target: Ints  # (state, outcome): one past the last state after a terminating action
    shape: tuple[int, int, int]  # of the counts of choices
    entries: int
    periods: int
    first: int  # the choices of earlier periods are not counted

    @cached_property
    def _rounded(self) -> tuple[Floats, Floats]:
        return on_grid(self.initial), on_grid(self.chances)

    def counts(self, n: float, rng: np.random.Generator | None) -> Counts:
        """A sample of n individuals; without `rng`, its expectation."""
        split: Split = in_proportion if rng is None else rng.multinomial
        initial, chances = (self.initial, self.chances) if rng is None else self._rounded
        kept, actions, states = self.shape
        cell, target = (self.action * states + np.arange(states)[:, None]).ravel(), self.target.ravel()
        present, flows, choices = split(n, initial), [], np.zeros((kept, actions * states))
        for t in range(self.periods):
            flow = split(present, chances[min(t, len(chances) - 1)]).ravel()
            flows.append(flow)
            if t >= self.first:
                choices[min(t, kept - 1)] += np.bincount(cell, flow, actions * states)
            present = np.bincount(target, flow, states + 1)[:states].astype(flow.dtype)
        moves = np.bincount(self.entry.ravel(), sum(flows[:-1], np.zeros(len(cell))), self.entries + 1)[:-1]
        sample = Counts(n=n, choices=choices.reshape(self.shape), moves=moves.astype(float))
        if rng is not None:
            sample.deal, sample.resampler = partial(self._deal, flows, rng), partial(self._resample, flows)
        return sample

    def _resample(self, flows: list[Ints], rng: np.random.Generator) -> Counts:
        """A sample from the chain of the observed frequencies, from which `_deal` too draws its individuals."""
        seen = np.array(flows).reshape(self.periods, *self.action.shape)
        visits = seen.sum(axis=2, keepdims=True)
        chances = np.where(visits > 0, seen / np.maximum(visits, 1), 1 / seen.shape[2])
        n = visits[0].sum()
        return replace(self, initial=visits[0, :, 0] / n, chances=chances).counts(n, rng)

    def _deal(self, flows: list[Ints], rng: np.random.Generator) -> Panel:
        """Hand each period's outcomes at random to the individuals in each state, as the Markov property allows."""
        states, width = self.action.shape
        ids, rows = np.arange(flows[0].sum()), []
        state = np.zeros(len(ids), dtype=int)
        for t, flow in enumerate(flows):
            order = rng.permutation(len(ids))
            ids = ids[order[np.argsort(state[order], kind="stable")]]
            outcome = np.repeat(np.arange(len(flow)), flow)
            rows.append(np.array([ids, np.full(len(ids), t), outcome // width, self.action.ravel()[outcome]], np.int32))
            state = self.target.ravel()[outcome]
            ids, state = ids[state < states], state[state < states]
        table = np.concatenate(rows, axis=1)
        return Panel(*table[:, np.argsort(table[0], kind="stable")])
