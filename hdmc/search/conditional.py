"""The highest likelihood at a given value of one parameter, or of a function of the parameters."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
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


class _Penalised(Likelihood):
    """log L(x) - ((g(x) - value) / slack)^2 / 2. Its maximum is also the highest log L at its own value of g."""

    def __init__(self, function: "Function", value: float) -> None:
        super().__init__(function.likelihood.free, function.likelihood.fixed)
        self.function, self.value = function, value

    def load(self, sample: Sample) -> Notes:
        return self.function.likelihood.load(sample)

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        function = self.function
        objective = function.likelihood.evaluate(x, gradient, information)
        gap, slopes = (function.at(x) - self.value) / function.slack, function.gradient(x) / function.slack
        gradient -= gap * slopes
        information += slopes * slopes[:, None]
        return objective - gap * gap / 2


class Function(Target):
    """It is held by a penalty. `slack` should be small beside the function's standard error."""

    def __init__(self, space: Space, likelihood: Likelihood, function: Callable[[Floats], float]) -> None:
        super().__init__(space, likelihood)
        self.function, self.slack = function, 1.0
        self._arguments = list(range(len(space.free)))
        shifted = [space.inside(start + 0.0123) for start in space.starts[:3]]
        self._arguments = np.flatnonzero(np.any([self.gradient(x) for x in shifted], axis=0)).tolist()

    def at(self, x: Floats) -> float:
        return self.function(x)

    def gradient(self, x: Floats) -> Floats:
        centre, slopes = self.function(x), np.zeros(len(x))
        for j in self._arguments:
            moved = x.copy()
            moved[j] += 1e-7 if x[j] - 1e-7 < self.space.lower[j] else -1e-7
            slopes[j] = (self.function(moved) - centre) / (moved[j] - x[j])
        return slopes

    def maximum(self, value: float, starts: Sequence[Floats]) -> Point:
        x, objective, _ = self._climb(_Penalised(self, value).fisher_scoring, starts)
        return Point(value, objective, x)

    def starts(self) -> Sequence[Floats]:
        """The penalty makes a search from afar slow, so these are the distinct ends of the usual starts."""
        ends = [] if self.space.settings.costly else self.space.ends
        return list({round(end.objective, 3): end.x for end in ends}.values()) or super().starts()

    def is_at_limit(self, point: Point, floor: float) -> bool:
        gap = abs(self.at(point.x) - point.value) / self.slack
        return gap > 10 and point.objective + gap * gap / 2 > floor


def along(first: Point, second: Point, value: float) -> Floats:
    """Where the line through two points of a profile has this value."""
    if first.value == second.value:
        return second.x
    return second.x + (second.x - first.x) * ((value - second.value) / (second.value - first.value))
