"""The highest likelihood at a given value of one parameter, or of a linear combination of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats
from hdmc.errors import EstimationError
from hdmc.kernels import ascent
from hdmc.model.likelihood import Likelihood, Notes
from hdmc.samples.base import Sample
from hdmc.search.space import LocalMaximum, Maximiser, Space


class Point(NamedTuple):
    """A point of a profile."""

    value: float
    objective: float  # -inf where the model has no solution
    x: Floats
    slope: float = math.nan  # of the likelihood in the parameter held


class Target(ABC):
    """What is held."""

    lower, upper = -math.inf, math.inf

    def __init__(self, space: Space, likelihood: Likelihood) -> None:
        self.space, self.likelihood = space, likelihood

    @abstractmethod
    def at(self, x: Floats) -> float: ...

    @abstractmethod
    def gradient(self, x: Floats) -> Floats: ...

    @abstractmethod
    def maximum(self, value: float, starts: Sequence[Floats]) -> Point: ...

    def starts(self) -> Sequence[Floats]:
        """Where else a maximum at some value may be sought."""
        return [] if self.space.settings.costly else list(self.space.starts)

    def is_at_limit(self, point: Point, floor: float) -> bool:
        """Is the value out of reach, with the log-likelihood still above `floor` at the nearest that is not?"""
        return False

    def _climb(self, maximise: Maximiser, starts: Sequence[Floats]) -> LocalMaximum:
        points = np.array([self.space.inside(start) for start in starts])
        try:
            search = self.space.reached if len(points) == 1 else self.space.best
            return search(maximise, points)
        except EstimationError:
            return LocalMaximum(points[0], -math.inf, False)


class Coordinate(Target):
    def __init__(self, space: Space, likelihood: Likelihood, j: int) -> None:
        super().__init__(space, likelihood)
        self.j, (self.lower, self.upper) = j, space.range_of(j)

    def at(self, x: Floats) -> float:
        return float(x[self.j])

    def gradient(self, x: Floats) -> Floats:
        return np.eye(len(x))[self.j]

    def maximum(self, value: float, starts: Sequence[Floats], warm: bool = False) -> Point:
        search = self.likelihood.warm_search if warm else self.likelihood.fisher_scoring
        with self.space.holding(self.j, value):
            x, objective, _ = self._climb(search, starts)
        _, _, gradient = self.space.search.current
        return Point(value, objective, x, float(gradient[self.j]))


class _Sheared(Likelihood):
    """The likelihood at `matrix @ w`."""

    def __init__(self, likelihood: Likelihood, matrix: Floats) -> None:
        super().__init__(likelihood.free, likelihood.fixed)
        self.likelihood, self.matrix = likelihood, matrix

    def load(self, sample: Sample) -> Notes:
        return self.likelihood.load(sample)

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        objective = self.likelihood.evaluate(self.matrix @ x, gradient, information)
        gradient[:], information[:] = gradient @ self.matrix, self.matrix.T @ information @ self.matrix
        return objective

    def warm_search(self, search: ascent.Search, starts: Floats) -> None:
        with self.likelihood.reusing():
            self.climb(search, starts)

    def fisher_scoring(self, search: ascent.Search, starts: Floats) -> None:
        self.search_chosen_equilibrium(search, starts)


class Combination(Target):
    """`weights @ x`. For the search it takes the place of the unbounded coordinate that has the largest weight."""

    def __init__(self, space: Space, likelihood: Likelihood, weights: Floats) -> None:
        super().__init__(space, likelihood)
        unbounded = np.isinf(space.lower) & np.isinf(space.upper)
        self.weights, self.pivot = weights, int(abs(weights * unbounded).argmax())
        self.shear = np.eye(len(weights))
        self.shear[self.pivot] = -weights / weights[self.pivot]
        self.shear[self.pivot, self.pivot] = 1 / weights[self.pivot]

    def at(self, x: Floats) -> float:
        return float(self.weights @ x)

    def gradient(self, x: Floats) -> Floats:
        return self.weights

    def maximum(self, value: float, starts: Sequence[Floats]) -> Point:
        with self.space.holding(self.pivot, value):
            found, objective, _ = self._climb(_Sheared(self.likelihood, self.shear).fisher_scoring, starts)
        return Point(value, objective, self.shear @ found)


class Reported(NamedTuple):
    """A parameter as the user knows it: `offset + unit * target`. The target's own scale is that of the search."""

    target: Target
    offset: float = 0.0
    unit: float = 1.0

    def of(self, value: float) -> float:
        return self.offset + self.unit * value


def reported(space: Space, likelihood: Likelihood, row: Mapping[str, float]) -> Reported:
    """For the parameter that has these weights on the coordinates."""
    weights = np.array([row.get(name, 0.0) for name in space.free])
    offset = math.fsum(weight * space.fixed[name] for name, weight in row.items() if name in space.fixed)
    unit = float(np.linalg.norm(weights))
    if np.count_nonzero(weights) == 1:
        return Reported(Coordinate(space, likelihood, int(weights.argmax())), offset, unit)
    return Reported(Combination(space, likelihood, weights / unit), offset, unit)


def along(first: Point, second: Point, value: float) -> Floats:
    """Where the line through two points of a profile has this value."""
    if first.value == second.value:
        return second.x
    return second.x + (second.x - first.x) * ((value - second.value) / (second.value - first.value))
