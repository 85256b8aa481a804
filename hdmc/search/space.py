"""The region that a search covers, and the points that it starts from. Neither depends on the truth."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.errors import EstimationError
from hdmc.kernels import ascent
from hdmc.kernels.quadratic import Region
from hdmc.model.base import Model
from hdmc.model.search_settings import SearchSettings

Maximiser = Callable[[ascent.Search, Floats], None]


class LocalMaximum(NamedTuple):
    """Where a search ended."""

    x: Floats
    objective: float
    converged: bool


def spread_points(count: int, size: int) -> Floats:
    """Points that cover the unit cube evenly: multiples of the square roots of the primes, modulo 1.

    Stored estimates depend on these starting values, so the sequence must not change.
    """
    primes: list[int] = []
    candidate = 2
    while len(primes) < size:
        if all(candidate % prime for prime in primes):
            primes.append(candidate)
        candidate += 1
    return (0.5 + np.outer(np.arange(1, count + 1), np.sqrt(primes))) % 1


class Space:
    """The free parameters, in the order of `bounds`. The others have their value in `held`, or their start."""

    def __init__(
        self,
        model: Model,
        bounds: Mapping[str, tuple[float, float]],
        held: Values,
        settings: SearchSettings,
        ordered: bool = False,
        max_evaluations: int = 1000,
    ) -> None:
        self.free, self.settings = list(bounds), settings
        self.parameters = [model.parameters[model.names.index(name)] for name in self.free]
        self.fixed = {p.name: held.get(p.name, p.start) for p in model.parameters if p.name not in self.free}
        self.lower, self.upper = np.array(list(bounds.values()), float).reshape(-1, 2).T.copy()
        self.simplexes = [
            (self._positions(group), 1.0 - sum(held.get(name, 0.0) for name in group))
            for group in model.simplexes
            if self._positions(group)
        ]
        pairs = [self._positions(pair) for pair in model.bias_pairs if ordered]
        self._expected_biases = self._positions([beta_tilde for _, beta_tilde in model.bias_pairs])
        self._pairs = [pair for pair in pairs if len(pair) == 2]
        unit, upper = np.eye(len(self.free)), self.upper.copy()
        rows = [unit[group].sum(axis=0) for group, _ in self.simplexes] + [unit[b] - unit[t] for b, t in self._pairs]
        limits = [room for _, room in self.simplexes] + [0.0] * len(self._pairs)
        for group, room in self.simplexes:  # the sum implies this bound, and stating both makes corners degenerate
            upper[group] = np.where(upper[group] >= room, np.inf, upper[group])
        self.region = Region(self.lower, upper, np.array(rows).reshape(len(rows), len(unit)), np.array(limits, float))
        self._in_limit = self.region.rows != 0
        self.ends: list[LocalMaximum] = []  # of the usual starts, in the last search from them
        #: `starts` may be suited to each sample. These stay as they are.
        self.starts = self.plain_starts = self._starts(settings)
        self.search = ascent.empty_search(self.region, max_evaluations, settings.patience, len(self.starts))

    def _positions(self, names: Sequence[str]) -> list[int]:
        return [self.free.index(name) for name in names if name in self.free]

    def _starts(self, settings: SearchSettings) -> Floats:
        parameters = self.parameters
        count, size = settings.starts, len(parameters)
        unit = spread_points(count, size + len(self.simplexes))
        low, high = np.array([p.spread or (p.start, p.start) for p in parameters], float).reshape(-1, 2).T
        starts = low + (high - low) * unit[:, :size]
        for k, (group, room) in enumerate(self.simplexes):
            spacings = np.log(unit[:, [*group, size + k]]) ** 2  # squared, to come near the corners too
            starts[:, group] = room * spacings[:, :-1] / spacings.sum(axis=1, keepdims=True)
        for start, named in zip(starts, settings.first_starts, strict=False):
            start[:] = [named.get(p.name, p.start) for p in parameters]
        return np.array(list(dict.fromkeys(tuple(self.inside(start)) for start in starts)))

    def random_starts(self, count: int, rng: np.random.Generator) -> Floats:
        """Uniform over each parameter's usual range within its bounds, and over each simplex."""
        usual = np.array([p.spread or (p.start - 2, p.start + 2) for p in self.parameters]).T
        low, high = usual.clip(self.lower, self.upper)
        narrow = (low == high) & np.isfinite(self.upper - self.lower)
        starts = rng.uniform(np.where(narrow, self.lower, low), np.where(narrow, self.upper, high), (count, len(low)))
        for group, room in self.simplexes:
            starts[:, group] = room * rng.dirichlet(np.ones(len(group) + 1), count)[:, :-1]
        return np.array([self.inside(start) for start in starts])

    def inside(self, point: Floats) -> Floats:
        """A point of the region near this one."""
        x = point.clip(self.lower, self.upper)
        for group, room in self.simplexes:
            lower = self.lower[group]
            above, spare = x[group] - lower, max(room - lower.sum(), 0.0)
            if above.sum() > spare:
                x[group] = lower + above * spare / above.sum()
        for beta, beta_tilde in self._pairs:
            x[beta_tilde] = min(max(x[beta], x[beta_tilde]), self.upper[beta_tilde])
            x[beta] = min(x[beta], x[beta_tilde])
        return x

    def range_of(self, j: int) -> tuple[float, float]:
        """The values that a parameter can take within all the limits."""
        low, high = float(self.lower[j]), float(self.upper[j])
        for group, room in self.simplexes:
            if j in group:
                high = min(high, room - float(self.lower[group].sum()) + low)
        for beta, beta_tilde in self._pairs:
            if j == beta:
                high = min(high, float(self.upper[beta_tilde]))
            elif j == beta_tilde:
                low = max(low, float(self.lower[beta]))
        return low, high

    @contextlib.contextmanager
    def holding(self, j: int, value: float) -> Iterator[None]:
        """For the time of a block, one parameter has this value alone."""
        before = self.lower[j], self.upper[j], self.region.upper[j]
        self.lower[j] = self.upper[j] = self.region.upper[j] = value
        try:
            yield
        finally:
            self.lower[j], self.upper[j], self.region.upper[j] = before

    def limited(self, evaluations: int = 1000, patience: float = np.inf) -> contextlib.AbstractContextManager[None]:
        """For the time of a block, each start has this many evaluations, and at most this patience."""
        return self.search.changed(evaluations=evaluations, patience=min(patience, self.search.patience))

    def roughly(self) -> contextlib.AbstractContextManager[None]:
        """For the time of a block, a costly search ends as soon as the height is known well enough for a profile."""
        return self.search.changed(tolerance=2e-4) if self.settings.costly else contextlib.nullcontext()

    def best(self, maximise: Maximiser, starts: Floats | None = None) -> LocalMaximum:
        """The best point reached from the starts, its objective, and whether that search converged."""
        found = self.reached(maximise, self.starts if starts is None else starts)
        if starts is None:
            ends = self.search.ends[: len(self.starts)]
            self.ends = list(map(LocalMaximum, ends[:, :-2].copy(), ends[:, -2].tolist(), (ends[:, -1] != 0).tolist()))
        # The score in beta_tilde is 0 at 1 whatever the data. So a search that lands there has to be tried again from
        # inside, and one that only creeps up to it is finished there.
        for target, needed in ((0.8, 1.0), (1.0, -1.0)) if self._expected_biases else ():
            x, objective, _ = found
            if stuck := [j for j in self._expected_biases if target != x[j] > 0.999 and self.lower[j] < self.upper[j]]:
                again = x.copy()
                again[stuck] = target
                with contextlib.suppress(EstimationError):
                    other = self.reached(maximise, self.inside(again)[None])
                    found = other if other[1] - objective > needed * (1e-6 + 1e-13 * abs(objective)) else found
        return found

    def may_be_stuck(self, x: Floats) -> bool:
        """Is a beta_tilde at 1, where `best` has second thoughts?"""
        return any(x[j] > 0.999 for j in self._expected_biases)

    def reached(self, maximise: Maximiser, starts: Floats) -> LocalMaximum:
        """As `best`, with no second thoughts."""
        self.search.forget_ends()
        maximise(self.search, starts)
        found = LocalMaximum(*self.search.best)
        if found.objective == -np.inf:
            raise EstimationError("the model has no solution, or the sample has probability 0, at every start")
        return found

    def values(self, x: Floats) -> dict[str, float]:
        return self.fixed | dict(zip(self.free, x.tolist(), strict=True))

    def at_bound(self, x: Floats) -> tuple[str, ...]:
        touching = np.minimum(x - self.lower, self.upper - x) < 1e-7
        if len(self.region.limits):
            touching |= (self.region.limits - self.region.rows @ x < 1e-7) @ self._in_limit
        return tuple(name for name, touches in zip(self.free, touching.tolist(), strict=True) if touches)
