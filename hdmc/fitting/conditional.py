"""The highest objective at a given value of one parameter, or of a linear combination of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats
from hdmc.errors import EstimationError
from hdmc.fitting.objective import Edge, LocalMaximum, Objective, Wrapped
from hdmc.fitting.scoring import Method, along_edge, best_from, fisher_scoring, highest_end
from hdmc.fitting.sets import Pieces
from hdmc.fitting.space import Space


class Point(NamedTuple):
    """A point of a profile."""

    value: float
    height: float  # -inf where the model has no solution
    x: Floats
    slope: float = math.nan  # of the objective in the parameter held
    converged: bool = True


class Target(ABC):
    """What is held."""

    lower, upper, is_linear = -math.inf, math.inf, True
    #: Should the ends of its set be sought directly, before its profile is followed?
    has_direct_ends = False

    def __init__(self, space: Space) -> None:
        self.space = space

    @abstractmethod
    def at(self, x: Floats) -> float: ...

    @abstractmethod
    def gradient(self, x: Floats) -> Floats: ...

    @abstractmethod
    def maximum(self, objective: Objective, value: float, starts: Sequence[Floats]) -> Point: ...

    def held_within(self, slack: float) -> "Target":
        """For one that cannot be held exactly."""
        return self

    def restarts(self, starts: Floats, ends: Sequence[LocalMaximum]) -> Sequence[Floats]:
        """Where else a maximum at some value may be sought, given the usual starts and their ends."""
        return [] if self.space.settings.costly else list(starts)

    def is_at_limit(self, point: Point, floor: float) -> bool:
        """Is the value out of reach, with the objective still above `floor` at the nearest that is not?"""
        return False

    def _climb(self, objective: Objective, starts: Sequence[Floats], method: Method = fisher_scoring) -> LocalMaximum:
        space, points = self.space, np.array([self.space.inside(start) for start in starts])
        try:
            if len(points) > 1:
                return best_from(objective, space, points, method)
            return along_edge(objective, space, highest_end(objective, space, points, method))
        except EstimationError:
            return LocalMaximum(points[0], -math.inf, False)


class Coordinate(Target):
    def __init__(self, space: Space, j: int) -> None:
        super().__init__(space)
        self.j = j
        self.lower, self.upper = space.range_of(j)

    def at(self, x: Floats) -> float:
        return float(x[self.j])

    def gradient(self, x: Floats) -> Floats:
        return np.eye(len(x))[self.j]

    def maximum(
        self, objective: Objective, value: float, starts: Sequence[Floats], method: Method = fisher_scoring
    ) -> Point:
        with self.space.holding(self.j, value):
            x, height, converged = self._climb(objective, starts, method)
        _, _, gradient = self.space.search.current
        return Point(value, height, x, float(gradient[self.j]), converged)


class _Sheared(Wrapped):
    """The objective at `matrix @ w`."""

    def __init__(self, inner: Objective, matrix: Floats) -> None:
        super().__init__(inner)
        self.matrix = matrix

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        height = self.inner.evaluate(self.matrix @ x, gradient, information)
        gradient[:], information[:] = gradient @ self.matrix, self.matrix.T @ information @ self.matrix
        return height

    def edge(self) -> Edge | None:
        edge = self.inner.edge()
        return edge._replace(margin=lambda w: edge.margin(self.matrix @ w)) if edge else None


class Combination(Target):
    """`weights @ x`. For the search it takes the place of the unbounded coordinate that has the largest weight."""

    def __init__(self, space: Space, weights: Floats) -> None:
        super().__init__(space)
        unbounded = np.isinf(space.lower) & np.isinf(space.upper)
        self.weights, self.pivot = weights, int(abs(weights * unbounded).argmax())
        self.shear = np.eye(len(weights))
        self.shear[self.pivot] = -weights / weights[self.pivot]
        self.shear[self.pivot, self.pivot] = 1 / weights[self.pivot]

    def at(self, x: Floats) -> float:
        return float(self.weights @ x)

    def gradient(self, x: Floats) -> Floats:
        return self.weights

    def maximum(self, objective: Objective, value: float, starts: Sequence[Floats]) -> Point:
        with self.space.holding(self.pivot, value):
            found, height, converged = self._climb(_Sheared(objective, self.shear), starts)
        return Point(value, height, self.shear @ found, converged=converged)


class Reported(NamedTuple):
    """A parameter as the user knows it: `offset + unit * target`. The target's own scale is that of the search."""

    target: Target
    offset: float = 0.0
    unit: float = 1.0

    def pieces(self, of_target: Pieces) -> Pieces:
        return tuple((self.offset + self.unit * low, self.offset + self.unit * high) for low, high in of_target)


def reported(space: Space, parameter: str) -> Reported:
    row = space.coordinates.row(parameter)
    weights = np.array([row.get(name, 0.0) for name in space.free])
    offset = math.fsum(weight * space.fixed[name] for name, weight in row.items() if name in space.fixed)
    unit = float(np.linalg.norm(weights))
    if np.count_nonzero(weights) == 1:
        return Reported(Coordinate(space, int(weights.argmax())), offset, unit)
    return Reported(Combination(space, weights / unit), offset, unit)


def along(first: Point, second: Point, value: float) -> Floats:
    """Where the line through two points of a profile has this value."""
    if first.value == second.value:
        return second.x
    return second.x + (second.x - first.x) * ((value - second.value) / (second.value - first.value))
