"""The region that a search covers, and the points that it starts from. Neither depends on the truth."""

import contextlib
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.errors import EstimationError
from hdmc.kernels import ascent
from hdmc.kernels.quadratic import Region
from hdmc.model.base import Model
from hdmc.model.search_settings import SearchSettings

Maximiser = Callable[[ascent.Search, Floats], None]


def spread_points(count: int, size: int) -> Floats:
    """Points that cover the unit cube evenly: multiples of the square roots of the primes, modulo 1."""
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
        self.free = list(bounds)
        self.parameters = [model.parameters[model.names.index(name)] for name in self.free]
        self.fixed = {p.name: held.get(p.name, p.start) for p in model.parameters if p.name not in self.free}
        self.lower, self.upper = np.array(list(bounds.values()), float).reshape(-1, 2).T.copy()
        self._simplexes = [
            (self._positions(group), 1.0 - sum(held.get(name, 0.0) for name in group))
            for group in model.simplexes
            if self._positions(group)
        ]
        pairs = [self._positions(pair) for pair in model.bias_pairs if ordered]
        self._expected_biases = self._positions([beta_tilde for _, beta_tilde in model.bias_pairs])
        self._pairs = [pair for pair in pairs if len(pair) == 2]
        unit, upper = np.eye(len(self.free)), self.upper.copy()
        rows = [unit[group].sum(axis=0) for group, _ in self._simplexes] + [unit[b] - unit[t] for b, t in self._pairs]
        limits = [room for _, room in self._simplexes] + [0.0] * len(self._pairs)
        for group, room in self._simplexes:  # the sum implies this bound, and stating both makes corners degenerate
            upper[group] = np.where(upper[group] >= room, np.inf, upper[group])
        self.region = Region(self.lower, upper, np.array(rows).reshape(len(rows), len(unit)), np.array(limits, float))
        self.starts = self._starts(settings)
        self.search = ascent.empty_search(self.region, max_evaluations, settings.patience)

    def _positions(self, names: Sequence[str]) -> list[int]:
        return [self.free.index(name) for name in names if name in self.free]

    def _starts(self, settings: SearchSettings) -> Floats:
        parameters = self.parameters
        count, size = settings.starts, len(parameters)
        unit = spread_points(count, size + len(self._simplexes))
        low, high = np.array([p.spread or (p.start, p.start) for p in parameters], float).reshape(-1, 2).T
        starts = low + (high - low) * unit[:, :size]
        for k, (group, room) in enumerate(self._simplexes):
            spacings = np.log(unit[:, [*group, size + k]]) ** 2  # squared, to come near the corners too
            starts[:, group] = room * spacings[:, :-1] / spacings.sum(axis=1, keepdims=True)
        for start, named in zip(starts, settings.first_starts, strict=False):
            start[:] = [named.get(p.name, p.start) for p in parameters]
        return np.array(list(dict.fromkeys(tuple(self.inside(start)) for start in starts)))

    def inside(self, point: Floats) -> Floats:
        """A point of the region near this one."""
        x = point.clip(self.lower, self.upper)
        for group, room in self._simplexes:
            above, spare = x[group] - self.lower[group], room - self.lower[group].sum()
            if above.sum() > spare:
                x[group] = self.lower[group] + above * spare / above.sum()
        for beta, beta_tilde in self._pairs:
            x[beta_tilde] = min(max(x[beta], x[beta_tilde]), self.upper[beta_tilde])
            x[beta] = min(x[beta], x[beta_tilde])
        return x

    def best(self, maximise: Maximiser) -> tuple[Floats, float, bool]:
        """The best point reached from the starts, its objective, and whether that search converged."""
        found = self._reached(maximise, self.starts)
        # The score in beta_tilde is 0 at 1 whatever the data. So a search that lands there has to be tried again from
        # inside, and one that only creeps up to it is finished there.
        for target, needed in ((0.8, 1.0), (1.0, -1.0)):
            x, objective, _ = found
            if stuck := [j for j in self._expected_biases if x[j] > 0.999 and x[j] != target]:
                again = x.copy()
                again[stuck] = target
                with contextlib.suppress(EstimationError):
                    other = self._reached(maximise, self.inside(again)[None])
                    found = other if other[1] - objective > needed * (1e-6 + 1e-13 * abs(objective)) else found
        return found

    def _reached(self, maximise: Maximiser, starts: Floats) -> tuple[Floats, float, bool]:
        numbers = self.search.numbers
        numbers[ascent.BEST_OBJECTIVE], numbers[ascent.BEST_CONVERGED] = -np.inf, 0.0
        maximise(self.search, starts)
        if numbers[ascent.BEST_OBJECTIVE] == -np.inf:
            raise EstimationError("the model has no solution, or the sample has probability 0, at every start")
        best = self.search.vectors[ascent.BEST].copy()
        return best, float(numbers[ascent.BEST_OBJECTIVE]), bool(numbers[ascent.BEST_CONVERGED])

    def values(self, x: Floats) -> dict[str, float]:
        return self.fixed | dict(zip(self.free, x.tolist(), strict=True))

    def at_bound(self, x: Floats) -> tuple[str, ...]:
        touching = np.minimum(x - self.lower, self.upper - x) < 1e-7
        if len(self.region.limits):
            touching |= (self.region.limits - self.region.rows @ x < 1e-7) @ (self.region.rows != 0)
        return tuple(name for name, touches in zip(self.free, touching.tolist(), strict=True) if touches)
