"""The region that a search covers, and the points that it starts from. Neither depends on the truth."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.fitting.coordinates import Coordinates
from hdmc.fitting.search_settings import SearchSettings
from hdmc.kernels import ascent
from hdmc.kernels.quadratic import Region


class Axis(NamedTuple):
    """A free parameter."""

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    start: float = 0.0
    spread: tuple[float, float] | None = None  # of the further starts
    is_multimodal: bool = False  # may there be other maxima along it, as along a discount factor?
    usual_range: float = math.inf  # its length, without the user's bounds
    stalls_at_one: bool = False  # is its score 0 at 1 whatever the data, as that of beta_tilde is?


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
    """The free parameters, and the work space of searches over them. A point x is in `coordinates`."""

    def __init__(
        self,
        axes: Sequence[Axis],
        *,
        fixed: Values | None = None,
        simplexes: Sequence[Sequence[str]] = (),
        ordered: Sequence[tuple[str, str]] = (),
        settings: SearchSettings | None = None,
        coordinates: Coordinates | None = None,
        max_evaluations: int = 1000,
    ) -> None:
        """Each of the `simplexes` sums to at most 1. In an `ordered` pair the first is at most the second."""
        self.axes, self.free, self.fixed = axes, [axis.name for axis in axes], dict(fixed or {})
        self.settings, self.coordinates = settings or SearchSettings(), coordinates or Coordinates()
        self.lower, self.upper = np.array([(axis.lower, axis.upper) for axis in axes], float).reshape(-1, 2).T.copy()
        self.bounds = self.lower, self.upper
        self.simplexes = [
            (self._positions(group), 1.0 - sum(self.fixed.get(name, 0.0) for name in group))
            for group in simplexes
            if self._positions(group)
        ]
        self._stalling = [j for j, axis in enumerate(axes) if axis.stalls_at_one]
        self._pairs = [pair for pair in map(self._positions, ordered) if len(pair) == 2]
        unit, upper = np.eye(len(self.free)), self.upper.copy()
        rows = [unit[group].sum(axis=0) for group, _ in self.simplexes] + [unit[b] - unit[t] for b, t in self._pairs]
        limits = [room for _, room in self.simplexes] + [0.0] * len(self._pairs)
        for group, room in self.simplexes:  # the sum implies this bound, and stating both makes corners degenerate
            upper[group] = np.where(upper[group] >= room, np.inf, upper[group])
        self.region = Region(self.lower, upper, np.array(rows).reshape(len(rows), len(unit)), np.array(limits, float))
        self._in_limit = self.region.rows != 0
        self.starts = self._starts(self.settings)
        self.search = ascent.empty_search(self.region, max_evaluations, self.settings.patience, len(self.starts))

    def _positions(self, names: Sequence[str]) -> list[int]:
        return [self.free.index(name) for name in names if name in self.free]

    def _starts(self, settings: SearchSettings) -> Floats:
        count, size = settings.starts, len(self.axes)
        unit = spread_points(count, size + len(self.simplexes))
        low, high = np.array([axis.spread or (axis.start, axis.start) for axis in self.axes], float).reshape(-1, 2).T
        starts = low + (high - low) * unit[:, :size]
        for k, (group, room) in enumerate(self.simplexes):
            spacings = np.log(unit[:, [*group, size + k]]) ** 2  # squared, to come near the corners too
            starts[:, group] = room * spacings[:, :-1] / spacings.sum(axis=1, keepdims=True)
        for start, named in zip(starts, settings.first_starts, strict=False):
            start[:] = [named.get(axis.name, axis.start) for axis in self.axes]
        return np.array(list(dict.fromkeys(tuple(self.inside(start)) for start in starts)))

    def random_starts(self, count: int, rng: np.random.Generator) -> Floats:
        """Uniform over each parameter's usual range within its bounds, and over each simplex."""
        usual = np.array([axis.spread or (axis.start - 2, axis.start + 2) for axis in self.axes]).T
        low, high = usual.clip(self.lower, self.upper)
        narrow = (low == high) & np.isfinite(self.upper - self.lower)
        starts = rng.uniform(np.where(narrow, self.lower, low), np.where(narrow, self.upper, high), (count, len(low)))
        for group, room in self.simplexes:
            starts[:, group] = room * rng.dirichlet(np.ones(len(group) + 1), count)[:, :-1]
        return np.array([self.inside(start) for start in starts])

    def inside(self, point: Floats) -> Floats:
        """A point of the region near this one."""
        x = np.minimum(np.maximum(point, self.lower), self.upper)
        for group, room in self.simplexes:
            lower = self.lower[group]
            above, spare = x[group] - lower, max(room - lower.sum(), 0.0)
            if above.sum() > spare:
                x[group] = lower + above * spare / above.sum()
        for smaller, larger in self._pairs:
            x[larger] = min(max(x[smaller], x[larger]), self.upper[larger])
            x[smaller] = min(x[smaller], x[larger])
        return x

    def range_of(self, j: int) -> tuple[float, float]:
        """The values that a parameter can take within all the limits."""
        low, high = float(self.lower[j]), float(self.upper[j])
        for group, room in self.simplexes:
            if j in group:
                high = min(high, room - float(self.lower[group].sum()) + low)
        for smaller, larger in self._pairs:
            if j == smaller:
                high = min(high, float(self.upper[larger]))
            elif j == larger:
                low = max(low, float(self.lower[smaller]))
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

    def roughly(self, floor: float = math.nan) -> contextlib.AbstractContextManager[None]:
        """For the time of a block, a costly search ends as soon as the height is known well enough for a profile.
        Far from the profile's `floor`, that is sooner."""
        return self.search.changed(tolerance=2e-4, floor=floor) if self.settings.costly else contextlib.nullcontext()

    def stalled(self, x: Floats) -> list[int]:
        """The free parameters that are at or near a value where their score is 0 whatever the data."""
        return [j for j in self._stalling if x[j] > 0.999 and self.lower[j] < self.upper[j]]

    def values(self, x: Floats) -> dict[str, float]:
        return self.fixed | dict(zip(self.free, x.tolist(), strict=True))

    def original(self, x: Floats) -> dict[str, float]:
        """The values of all the parameters, as the user knows them."""
        return self.coordinates.original(self.values(x))

    def point(self, values: Values) -> Floats:
        """The point that has these values of the free parameters."""
        standard = self.coordinates.standard({name: values[name] for name in self.free}, self.fixed)
        return np.array([standard[name] for name in self.free])

    def at_bound(self, x: Floats) -> tuple[str, ...]:
        touching = np.minimum(x - self.lower, self.upper - x) < 1e-7
        if len(self.region.limits):
            touching |= (self.region.limits - self.region.rows @ x < 1e-7) @ self._in_limit
        return tuple(name for name, touches in zip(self.free, touching.tolist(), strict=True) if touches)
