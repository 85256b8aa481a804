"""Confidence sets from the profile likelihood: the values that a likelihood-ratio test does not reject.

Every piece of a set holds a local maximum, so each maximum that was found is followed outwards until the profile has
fallen by the cutoff. Each search starts on the line through the last two. At a crossing all the usual starts are tried,
as a refit with the parameter fixed would try them. Last, a point that was accepted for one parameter is a witness for
every other: if it lies outside that one's set, the profile is followed from it too.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats
from hdmc.inference.information import Inverse, invert
from hdmc.inference.maxima import Maxima
from hdmc.inference.sets import Pieces, critical_z, holds, union
from hdmc.progress import with_progress
from hdmc.search.conditional import Point, Target, along
from hdmc.search.functions import Function

#: A crossing is found when the log-likelihood is this close to the cutoff.
TOLERANCE = 0.002
#: An end is open if the profile is still above the cutoff this many times the estimate's scale away.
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


class _Profile:
    """One target's set, as it grows."""

    def __init__(
        self, target: Target, maxima: Maxima, inverse: Inverse, z: float, inflation: float, margin: float
    ) -> None:
        """`inverse` is that of the curvature at the top."""
        self.target, self.maxima, self.inflation, self.margin = target, maxima, inflation, margin
        self.top, self.cutoff = maxima.top.objective, inflation * z * z / 2
        self.pieces: Pieces = ()
        self.witnesses: list[Point] = []
        self.centre, gradient = target.at(maxima.top.x), target.gradient(maxima.top.x)
        sd, scale = float(inverse.sd_of(gradient[None])[0]), 1.0 + abs(self.centre)
        moves = inverse.covariance @ gradient
        self.tangent = moves / sd**2 if 0 < sd < scale else np.zeros(len(moves))
        self.longest = (target.upper - target.lower) / 5
        self.first_step = float(np.fmin(z * sd * math.sqrt(inflation) or 1e-3, min(self.longest, scale / 2)))
        self.far = FAR * (max(scale, sd) if sd < FAR * scale else scale)
        if isinstance(target, Function):
            target.slack = 0.02 * self.first_step

    def _root(self, point: Point) -> float:
        """Linear in the value where the likelihood is quadratic."""
        return math.sqrt(2 * max(self.top - point.objective, 0.0))

    def _maximum(self, value: float, starts: Sequence[Floats]) -> Point:
        with self.maxima.space.roughly():
            point = self.target.maximum(value, starts)
        if point.objective > self.top + self.margin:
            raise HigherMaximum(point.x)
        if self.top - point.objective < self.cutoff + TOLERANCE:
            self.witnesses.append(point)
        return point

    def _from_every_start(self, point: Point, inside: Point) -> Point:
        """The same value, from every start. A point with its types exchanged has another value, and does not count."""
        maxima = self.maxima
        starts = [point.x, inside.x, *(each.x for each in maxima.others[:4]), *self.target.starts()]
        while len(starts) > (2 if maxima.space.settings.costly else 1):
            with maxima.space.limited(patience=PATIENCE):
                other = self._maximum(point.value, starts)
            if not other.objective > point.objective + TOLERANCE:
                break
            if math.isclose(self.target.at(maxima.relabel(other.x)), self.target.at(other.x), abs_tol=1e-9):
                return other
            starts = starts[: max(len(starts) // 2, 1)]
        return point

    def _end(self, seed: Point, direction: int, limit: float) -> float:
        """Where the profile crosses the cutoff on one side of a point inside the set, or else the limit."""
        inside, outside, goal = seed, None, math.sqrt(2 * self.cutoff)
        previous, step, in_a_row = Point(seed.value - 1.0, math.nan, seed.x - self.tangent), self.first_step, 0
        for _ in range(MOST_STEPS):
            if outside is None:
                if direction * (limit - inside.value) <= 0:
                    return limit
                if abs(inside.value - self.centre) > self.far and math.isinf(limit):
                    return limit
                value = min(inside.value + step, limit) if direction > 0 else max(inside.value - step, limit)
                start = along(previous, inside, value)
            else:
                share = (goal - self._root(inside)) / (self._root(outside) - self._root(inside))
                if abs(in_a_row) > 2 or not share > 0:  # interpolation is getting nowhere
                    share = 0.5
                value = inside.value + share * (outside.value - inside.value)
                start = along(inside, outside, value) if math.isfinite(outside.objective) else inside.x
            point = self._maximum(value, [start])
            if point.objective == -math.inf:
                point = self._maximum(value, [inside.x])
            if self.target.is_at_limit(point, self.top - self.cutoff):
                return self.target.at(point.x)
            if (
                outside is not None
                and abs(outside.value - inside.value) < 1e-4 * abs(outside.value - seed.value) + 1e-10
            ):
                point = self._from_every_start(outside, inside)  # the profile jumps, or `outside` was a poor maximum
                if self.top - point.objective > self.cutoff:
                    return self.target.at(inside.x)
                previous, outside, step = point, None, self.first_step / 4
            elif abs(self.top - point.objective - self.cutoff) < TOLERANCE:
                higher = self._from_every_start(point, inside)
                if higher is point:
                    return self.target.at(point.x)
                previous, point, outside, step = higher, higher, None, self.first_step / 4
            elif self.top - point.objective > self.cutoff:
                outside, in_a_row = point, min(in_a_row, 0) - 1
                continue
            else:
                previous, in_a_row = inside, max(in_a_row, 0) + 1
                rise, taken = self._root(point) - self._root(inside), abs(point.value - inside.value)
                wanted = taken * (goal - self._root(point)) / rise if rise > 0 else math.inf
                step = min(wanted, 3 * max(taken, step), self.longest)
                if outside is not None and in_a_row % 3 == 0:
                    outside = self._maximum(outside.value, [along(inside, point, outside.value), outside.x])
                    outside = outside if self.top - outside.objective > self.cutoff else None
            inside = point
        return limit if outside is None else outside.value  # in doubt, the longer set

    def grow(self, x: Floats, objective: float) -> None:
        """Add the piece that holds this point, if the point is accepted and the set lacks it."""
        if self.pieces and (
            self.top - objective > self.cutoff - 10 * TOLERANCE or holds(self.pieces, self.target.at(x))
        ):
            return
        x = self.maxima.relabel(x)
        seed = Point(self.target.at(x), objective, x)
        if not holds(self.pieces, seed.value):
            below = max([self.target.lower, *(high for _, high in self.pieces if high < seed.value)])
            above = min([self.target.upper, *(low for low, _ in self.pieces if low > seed.value)])
            low, high = self._end(seed, -1, below), self._end(seed, 1, above)
            self.pieces = union([*self.pieces, (min(low, seed.value), max(high, seed.value))])

    def curve(self) -> Curve:
        """Over a bounded parameter's range, and more finely around each piece."""
        target, space = self.target, self.maxima.space
        spans = [
            (target.lower, target.upper),
            *((low - (high - low) / 2, high + (high - low) / 2) for low, high in self.pieces),
        ]
        values = np.ravel([np.linspace(low, high, 41) for low, high in spans if math.isfinite(high - low)])
        values = np.unique(np.append(values, self.centre).clip(target.lower, target.upper))
        highest = np.full(len(values), -np.inf)
        for maximum in [self.maxima.top, *self.maxima.others[:4]]:
            middle = int(np.searchsorted(values, target.at(maximum.x)))
            for order in (range(middle, len(values)), range(middle - 1, -1, -1)):
                x = maximum.x
                for k in order:
                    others = [] if space.settings.costly else [maximum.x, *space.starts[:2]]
                    with space.roughly():
                        point = target.maximum(float(values[k]), [x, *others])
                    x, highest[k] = point.x, max(highest[k], point.objective)
        return Curve(values, (self.top - highest) / self.inflation)


def _grown(maxima: Maxima, profiles: dict[str, _Profile]) -> dict[str, _Profile]:
    for profile in with_progress(profiles.values(), len(profiles), "done", "confidence sets"):
        for maximum in [maxima.top, *maxima.others]:
            profile.grow(maximum.x, maximum.objective)
    for _ in range(2):
        witnesses = sorted((each for p in profiles.values() for each in p.witnesses), key=lambda each: -each.objective)
        for profile in profiles.values():
            profile.witnesses = []
        for profile in profiles.values():
            for witness in witnesses:
                profile.grow(witness.x, witness.objective)
    return profiles


def profile_sets(
    maxima: Maxima,
    targets: Mapping[str, Target],
    inflation: Callable[[str, Floats], float],
    level: float,
    plotted: Collection[str] = (),
) -> tuple[dict[str, Pieces], dict[str, Curve]]:
    """Each target's set. `maxima` learns of any higher maximum that turns up, and the sets are then measured from it.

    `inflation` takes a target's name and gradient, and gives its variance over the one that the curvature implies,
    which is 1 without a first step. The likelihood ratio is chi-squared after division by that.
    """
    z, space = critical_z(level), maxima.space
    with space.limited():
        for margin in (TOLERANCE, TOLERANCE, TOLERANCE, TOLERANCE, math.inf):
            inflations = {name: inflation(name, target.gradient(maxima.top.x)) for name, target in targets.items()}
            worthwhile = space.settings.costly and 4 * len(targets) >= len(space.free)
            steering = (
                maxima.likelihood.steered_by_curvature(maxima.top.x, space.upper) if worthwhile else nullcontext()
            )
            try:
                with steering as curvature:
                    inverse = maxima.inverse if curvature is None else invert(curvature)
                    profiles = {
                        name: _Profile(target, maxima, inverse, z, inflations[name], margin)
                        for name, target in targets.items()
                    }
                    _grown(maxima, profiles)
                break
            except HigherMaximum as found:
                maxima.climb_from(found.x)
        curves = {
            name: profiles[name].curve() for name in with_progress(plotted, len(plotted), "done", "profiles to plot")
        }
    return {name: profile.pieces for name, profile in profiles.items()}, curves
