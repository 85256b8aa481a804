"""The local maxima of an objective: from where the starts ended, and from scans along single parameters."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

import numpy as np

from hdmc.arrays import Floats
from hdmc.errors import EstimationError
from hdmc.fitting.conditional import Coordinate, Point
from hdmc.fitting.information import Inverse, invert
from hdmc.fitting.objective import LocalMaximum, Objective
from hdmc.fitting.scoring import Method, best_from, exceeds, finished, fisher_scoring, highest_end, warm_scoring
from hdmc.fitting.sets import cutoff_at
from hdmc.fitting.space import Space

#: Where a scan stops in a bounded range. Discount factors act most strongly near their upper end.
GRID = (0.0, 0.15, 0.35, 0.55, 0.72, 0.86, 0.95, 1.0)
#: Where it stops in an unbounded one, in standard errors from the top.
REACHES = (3.0, 6.0, 12.0)
#: A scan needs the sign of the profile's slope and not its exact height, so it climbs for so many evaluations.
SCAN_EVALUATIONS = 8

#: A point, and a height that the objective has at least there.
Witness = tuple[Floats, float]
Relabel = Callable[[Floats], Floats]
AnObjective = TypeVar("AnObjective", bound=Objective)
Of = TypeVar("Of", bound=Objective, covariant=True)


def as_it_is(x: Floats) -> Floats:
    return x


class Summit:
    """The highest maximum, and the objective's shape around it."""

    def __init__(self, objective: Objective, space: Space, maximum: LocalMaximum) -> None:
        self.objective, self.space, self.maximum = objective, space, maximum

    @cached_property
    def inverse(self) -> Inverse:
        """Of the information."""
        return invert(self.objective.at(self.maximum.x)[2])

    @cached_property
    def sd(self) -> Floats:
        return self.inverse.sd()

    @cached_property
    def closeness(self) -> Floats:
        """Two points are one if they are this close in each parameter. What is flat tells no points apart."""
        close = np.maximum(np.minimum(0.1 * self.sd, 0.05 * (self.space.upper - self.space.lower)), 1e-5)
        # In a vast sample, rounding hides the fall of the objective over a good part of a standard error.
        blur = math.sqrt(2e-13 * abs(self.maximum.height))
        return np.maximum(close, blur * self.sd) if blur > 0.1 else close

    def is_among(self, x: Floats, known: Iterable[LocalMaximum]) -> bool:
        return not all(np.count_nonzero(abs(x - each.x) > self.closeness) for each in known)


@dataclass(frozen=True)
class Maxima(Generic[Of]):
    """What searches have found of an objective. A further search gives a new record."""

    objective: Of
    space: Space
    summit: Summit
    starts: Floats  # the usual ones, as suited to the sample
    ends: tuple[LocalMaximum, ...] = ()  # of those
    lower: tuple[LocalMaximum, ...] = ()  # the other distinct maxima
    seen: tuple[Witness, ...] = ()  # the other points at which searches ended
    reach: float = cutoff_at(0.05)  # a maximum that is further below the top is of no interest
    relabel: Relabel = as_it_is  # points that it makes equal are one
    stated: LocalMaximum | None = None  # the end of a prescribed search, which is the estimate whatever else is found
    is_explored: bool = False  # have other maxima been looked for?

    @staticmethod
    def at(objective: AnObjective, space: Space, found: LocalMaximum) -> "Maxima[AnObjective]":
        return Maxima(objective, space, Summit(objective, space, found), space.starts)

    def changed(self, **fields: Any) -> Self:
        """Every fit calls this several times, and `replace` is slow with so many fields."""
        found = object.__new__(type(self))
        vars(found).update(vars(self), **fields)
        vars(found).pop("estimate", None)  # which is cached
        return found

    @property
    def top(self) -> LocalMaximum:
        return self.summit.maximum

    @property
    def others(self) -> list[LocalMaximum]:
        near = [each for each in self.lower if each.height > self.top.height - self.reach]
        return sorted(near, key=lambda each: -each.height)

    @cached_property
    def estimate(self) -> LocalMaximum:
        return self.objective.at_best_solution(self.stated or self.top)

    @property
    def highest(self) -> LocalMaximum:
        """It is the estimate, unless a search is prescribed."""
        return self.top if self.top.height > self.estimate.height else self.estimate

    @property
    def witnesses(self) -> list[Witness]:
        return [*self.seen, *((each.x, each.height) for each in (*self.lower, *self.ends))]

    def having_seen(self, points: Iterable[Witness]) -> Self:
        return self.changed(seen=(*self.seen, *points))

    def with_end(self, end: LocalMaximum) -> Self:
        """The search that led to it is finished first, if it was given up."""
        top = self.top
        is_top = end.height == top.height and end.x.tobytes() == top.x.tobytes()
        if is_top or end.height < top.height - self.reach - 1.0:
            return self
        if not exceeds(end.height, top.height) and self.summit.is_among(end.x, (top, *self.lower)):
            return self
        return self.climbed_from(end.x) if not end.converged or self.space.stalled(end.x) else self._with(end)

    def climbed_from(self, x: Floats) -> Self:
        try:
            with self.space.limited():
                return self._with(best_from(self.objective, self.space, self.space.inside(x)[None]))
        except EstimationError:
            return self

    def _with(self, maximum: LocalMaximum) -> Self:
        if maximum.height < self.top.height - self.reach:
            return self.having_seen([maximum[:2]])
        maximum, known = maximum._replace(x=self.relabel(maximum.x)), (self.top, *self.lower)
        if exceeds(maximum.height, self.top.height):
            summit = Summit(self.objective, self.space, maximum)
            lower = tuple(each for each in known if each.converged and not summit.is_among(each.x, [maximum]))
            return self.having_seen(each[:2] for each in known).changed(summit=summit, lower=lower)
        if maximum.converged and not self.summit.is_among(maximum.x, known):
            return self.changed(lower=(*self.lower, maximum))
        return self.having_seen([maximum[:2]])


def _scanned_values(target: Coordinate, centre: float, sd: float) -> list[float]:
    if math.isfinite(target.upper - target.lower):
        return [target.lower + share * (target.upper - target.lower) for share in GRID]
    unit = np.fmin(sd, 1.0 + abs(centre))
    spread = (centre + sign * reach * unit for sign in (-1, 1) for reach in REACHES)
    return sorted({min(max(value, target.lower), target.upper) for value in spread})


def scanned(maxima: Maxima[AnObjective], j: int) -> Maxima[AnObjective]:
    """Follow a parameter's profile away from the top, and climb from wherever it has risen again."""
    space, top = maxima.space, maxima.top
    target, centre = Coordinate(space, j), float(top.x[j])
    values = _scanned_values(target, centre, maxima.summit.sd[j])
    for direction in (-1, 1):
        points = [Point(centre, top.height, top.x, 0.0)]
        with space.limited(SCAN_EVALUATIONS), space.roughly():
            for value in values[::direction]:
                if direction * (value - centre) > 1e-9:
                    points.append(target.maximum(maxima.objective, value, [points[-1].x], warm_scoring))
        maxima = maxima.having_seen((point.x, point.height) for point in points[1:])
        for before, point, after in zip(points, points[1:], [*points[2:], None], strict=False):
            is_rising = direction * point.slope > 1e-6 or exceeds(point.height, before.height)
            if is_rising and point.height > -math.inf and (after is None or after.height <= point.height):
                maxima = maxima.climbed_from(point.x)
    return maxima


def from_starts(
    objective: AnObjective, space: Space, starts: Floats, method: Method = fisher_scoring
) -> Maxima[AnObjective]:
    """The best of the starts' ends, and all those ends."""
    found = highest_end(objective, space, starts, method)
    ends = tuple(map(LocalMaximum._make, space.search.last_ends(len(starts))))
    return Maxima(objective, space, Summit(objective, space, finished(objective, space, found, method)), starts, ends)


def explored(maxima: Maxima[AnObjective], thorough: bool) -> Maxima[AnObjective]:
    """With the other maxima that the starts and scans lead to. A thorough search scans whatever it can afford."""
    settings = maxima.space.settings
    for end in () if maxima.stated else maxima.ends:
        maxima = maxima.with_end(end)
    for j, axis in enumerate(maxima.space.axes):
        if thorough:
            is_wanted = axis.is_multimodal or not settings.costly
        else:  # starts can miss the narrow basins of a sharp objective. A weak one's are wide, and they find them
            is_suspect = axis.is_multimodal and settings.scan and not maxima.stated
            is_wanted = is_suspect and maxima.summit.sd[j] < axis.usual_range / 10
        if is_wanted:
            maxima = scanned(maxima, j)
    return maxima.changed(is_explored=True)


def maximise(objective: AnObjective, space: Space, starts: Floats | None = None) -> Maxima[AnObjective]:
    """A thorough search, for an objective that needs no search of its own."""
    return explored(from_starts(objective, space, space.starts if starts is None else starts), thorough=True)
