"""One target's profile: the highest objective at each of its values. Its confidence set is where that is above a floor.

A piece of the set is grown from a point inside it. On each side the profile is followed outwards until it is below the
floor, and then the crossing is found by interpolation. Each search starts on the line through the last two. At a
crossing all the usual starts are tried, as a refit with the target fixed would try them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats
from hdmc.fitting.conditional import Point, Target, along
from hdmc.fitting.ends import end_from
from hdmc.fitting.information import Inverse
from hdmc.fitting.maxima import Maxima, Witness
from hdmc.fitting.objective import Objective
from hdmc.fitting.sets import Pieces, holds, union

#: A crossing is found when the objective is this close to the floor.
TOLERANCE = 0.002
#: An end is open if the profile is still above the floor this many times the estimate's scale away.
FAR = 1000.0
MOST_STEPS = 80
#: At a crossing, a start is given up when so many times its forecast gain would not beat the profile.
PATIENCE = 100.0


class HigherMaximum(Exception):
    """A profile passed the top that it was measured from."""

    def __init__(self, x: Floats) -> None:
        self.x = x


class Curve(NamedTuple):
    """A profile for plotting. `fall` is half the test statistic."""

    values: Floats
    fall: Floats


class Profiled(NamedTuple):
    target: Target
    #: Its variance over the one that the curvature implies. After division by that, the ratio is chi-squared.
    inflation: float


class Terrain(NamedTuple):
    """What all the profiles of a fit share."""

    maxima: Maxima
    objective: Objective  # theirs, perhaps steered by its Hessian
    inverse: Inverse  # of the curvature at the top
    z: float  # the level's critical value
    margin: float  # a point that is this much higher than the top is a higher maximum


@dataclass
class _Walk:
    """The search for one end of a piece."""

    inside: Point  # the furthest that is accepted
    previous: Point
    step: float  # outwards, until a point is rejected
    outside: Point | None = None  # the nearest that is rejected
    in_a_row: int = 0  # accepted points, or minus the rejected ones

    def resume(self, point: Point, step: float) -> None:
        """Other starts have shown that what seemed a crossing is none."""
        self.inside, self.previous, self.outside, self.step = point, point, None, step


class Profile:
    """One target's set, as it grows. `accepted` has the points inside it that the searches have reached."""

    def __init__(self, profiled: Profiled, terrain: Terrain) -> None:
        (target, inflation), top = profiled, terrain.maxima.top
        self.terrain, self.maxima, self.inflation = terrain, terrain.maxima, inflation
        self.top, self.cutoff = top.height, inflation * terrain.z**2 / 2
        self.tolerance = TOLERANCE * (min(inflation, 1.0) if terrain.maxima.objective.kind == "distance" else 1.0)
        self.pieces: Pieces = ()
        self.accepted: list[Witness] = []
        self.centre, gradient = target.at(top.x), target.gradient(top.x)
        sd, scale = float(terrain.inverse.sd_of(gradient[None])[0]), 1.0 + abs(self.centre)
        moves = terrain.inverse.covariance @ gradient
        self.tangent = moves / sd**2 if 0 < sd < scale else np.zeros(len(moves))
        self.longest = (target.upper - target.lower) / 5
        self.first_step = float(np.fmin(terrain.z * sd * math.sqrt(inflation) or 1e-3, min(self.longest, scale / 2)))
        if not target.is_linear and (spread := self._known_spread(target)) > 20 * self.first_step:
            self.first_step, self.tangent = spread / 2, np.zeros(len(moves))  # its slope at the top says nothing
        self.far = FAR * (max(scale, sd) if sd < FAR * scale else scale)
        self.target = target.held_within(0.02 * self.first_step)

    def _known_spread(self, target: Target) -> float:
        """How far the target moves among the accepted points that are known."""
        accepted = (self.maxima.relabel(x) for x, height in self.maxima.witnesses if self.top - height < self.cutoff)
        return float(np.nanmax([0.0, *(abs(target.at(x) - self.centre) for x in accepted)]))

    def _root(self, height: float) -> float:
        """Linear in the target where the objective is quadratic."""
        return math.sqrt(2 * max(self.top - height, 0.0))

    def _is_rejected(self, point: Point) -> bool:
        return self.top - point.height > self.cutoff

    def _maximum(self, value: float, starts: Sequence[Floats]) -> Point:
        with self.maxima.space.roughly(self.top - self.cutoff):
            point = self.target.maximum(self.terrain.objective, value, starts)
            if not point.converged and self.terrain.objective is not self.maxima.objective:
                point = self.target.maximum(self.maxima.objective, value, [point.x])  # the top's Hessian misled it
        if point.height > self.top + self.terrain.margin:
            raise HigherMaximum(point.x)
        if self.top - point.height < self.cutoff + self.tolerance:
            self.accepted.append((point.x, point.height))
        return point

    def _from_every_start(self, point: Point, inside: Point) -> Point:
        """The same value, from every start. A point with its types exchanged has another value, and does not count."""
        maxima, target = self.maxima, self.target
        others = (each.x for each in maxima.others[:4])
        starts = [point.x, inside.x, *others, *target.restarts(maxima.starts, maxima.ends)]
        while len(starts) > (2 if maxima.space.settings.costly else 1):
            with maxima.space.limited(patience=PATIENCE):
                other = self._maximum(point.value, starts)
            if not other.height > point.height + self.tolerance:
                break
            if math.isclose(target.at(maxima.relabel(other.x)), target.at(other.x), abs_tol=1e-9):
                return other
            starts = starts[: max(len(starts) // 2, 1)]
        return point

    def _next_point(self, walk: _Walk, direction: int, limit: float) -> Point:
        """A step outwards, or once a point is rejected, the forecast of the crossing."""
        inside, outside = walk.inside, walk.outside
        if outside is None:
            value = min(inside.value + walk.step, limit) if direction > 0 else max(inside.value - walk.step, limit)
            start = along(walk.previous, inside, value)
        else:
            below, above = self._root(inside.height), self._root(outside.height)
            share = (math.sqrt(2 * self.cutoff) - below) / (above - below)
            if abs(walk.in_a_row) > 2 or not share > 0:  # interpolation is getting nowhere
                share = 0.5
            value = inside.value + share * (outside.value - inside.value)
            start = along(inside, outside, value) if math.isfinite(outside.height) else inside.x
        point = self._maximum(value, [start])
        return self._maximum(value, [inside.x]) if point.height == -math.inf else point

    def _accept(self, walk: _Walk, point: Point) -> None:
        """The next step aims at the crossing. After three in a row, the rejected point is doubted, and tried again."""
        last, root = walk.inside, self._root(point.height)
        rise, taken = root - self._root(last.height), abs(point.value - last.value)
        wanted = taken * (math.sqrt(2 * self.cutoff) - root) / rise if rise > 0 else math.inf
        walk.step = min(wanted, 3 * max(taken, walk.step), self.longest)
        walk.previous, walk.inside, walk.in_a_row = last, point, max(walk.in_a_row, 0) + 1
        if walk.outside is not None and walk.in_a_row % 3 == 0:
            again = self._maximum(walk.outside.value, [along(last, point, walk.outside.value), walk.outside.x])
            walk.outside = again if self._is_rejected(again) else None

    def _direct_end(self, seed: Point, direction: int) -> Point | None:
        """Of the first piece, if there is one maximum, the target has a slope there, and no bound is within reach."""
        objective, space = self.terrain.objective, self.maxima.space
        if self.pieces or self.maxima.others or not self.tangent.any() or objective.edge():
            return None
        reach = math.sqrt(2 * self.cutoff) * self.terrain.inverse.sd()
        if not (reach < np.minimum(seed.x - space.lower, space.upper - seed.x)).all():
            return None
        start = seed.x + direction * self.first_step * self.tangent
        end = end_from(start, objective, self.target, direction, self.top - self.cutoff, self.tolerance)
        return end if end and direction * (end.value - seed.value) > 0 else None

    def _end(self, seed: Point, direction: int, limit: float) -> float:
        """Where the profile crosses the floor on one side of a point inside the set, or else the limit."""
        if self.target.has_direct_ends and (end := self._direct_end(seed, direction)):
            self.accepted.append((end.x, end.height))
            return end.value
        walk = _Walk(seed, Point(seed.value - 1.0, math.nan, seed.x - self.tangent), self.first_step)
        for _ in range(MOST_STEPS):
            inside, outside = walk.inside, walk.outside
            is_open = math.isinf(limit) and abs(inside.value - self.centre) > self.far
            if outside is None and (is_open or direction * (limit - inside.value) <= 0):
                return limit
            point = self._next_point(walk, direction, limit)
            if self.target.is_at_limit(point, self.top - self.cutoff):
                return self.target.at(point.x)
            if outside and abs(outside.value - inside.value) < 1e-4 * abs(outside.value - seed.value) + 1e-10:
                higher = self._from_every_start(outside, inside)  # the profile jumps, or `outside` was a poor maximum
                if self._is_rejected(higher):
                    return self.target.at(inside.x)
                walk.resume(higher, self.first_step / 4)
            elif abs(self.top - point.height - self.cutoff) < self.tolerance:
                if (higher := self._from_every_start(point, inside)) is point:
                    return self.target.at(point.x)
                walk.resume(higher, self.first_step / 4)
            elif self._is_rejected(point):
                walk.outside, walk.in_a_row = point, min(walk.in_a_row, 0) - 1
            else:
                self._accept(walk, point)
        return limit if walk.outside is None else walk.outside.value  # in doubt, the longer set

    def lacks(self, x: Floats, height: float) -> bool:
        """Is the point accepted, and yet outside the set?"""
        if not self.top - height <= self.cutoff - 10 * self.tolerance or holds(self.pieces, self.target.at(x)):
            return False
        value = self.target.at(self.maxima.relabel(x))
        return math.isfinite(value) and not holds(self.pieces, value)

    def grow(self, x: Floats, height: float) -> None:
        """Add the piece that holds this point."""
        x = self.maxima.relabel(x)
        seed = Point(self.target.at(x), height, x)
        below = max([self.target.lower, *(high for _, high in self.pieces if high < seed.value)])
        above = min([self.target.upper, *(low for low, _ in self.pieces if low > seed.value)])
        low, high = self._end(seed, -1, below), self._end(seed, 1, above)
        self.pieces = union([*self.pieces, (min(low, seed.value), max(high, seed.value))])

    def curve(self) -> Curve:
        """Over a bounded parameter's range, and more finely around each piece."""
        target, maxima, space = self.target, self.maxima, self.maxima.space
        around = [(low - (high - low) / 2, high + (high - low) / 2) for low, high in self.pieces]
        spans = [(low, high) for low, high in [(target.lower, target.upper), *around] if math.isfinite(high - low)]
        values = np.append([np.linspace(low, high, 41) for low, high in spans], self.centre)
        values = np.unique(values.clip(target.lower, target.upper))
        highest = np.full(len(values), -np.inf)
        for maximum in [maxima.top, *maxima.others[:4]]:
            middle = int(np.searchsorted(values, target.at(maximum.x)))
            others = [] if space.settings.costly else [maximum.x, *maxima.starts[:2]]
            for order in (range(middle, len(values)), range(middle - 1, -1, -1)):
                x = maximum.x
                for k in order:
                    with space.roughly():
                        point = target.maximum(maxima.objective, float(values[k]), [x, *others])
                    x, highest[k] = point.x, max(highest[k], point.height)
        return Curve(values, (self.top - highest) / self.inflation)
