"""The local maxima of a likelihood: from where the starts ended, and from scans along single parameters."""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from hdmc.arrays import Floats
from hdmc.errors import EstimationError
from hdmc.inference.information import invert
from hdmc.model.likelihood import Likelihood
from hdmc.search.conditional import Coordinate, Point
from hdmc.search.space import LocalMaximum, Space

#: Where a scan stops in a bounded range. Discount factors act most strongly near their upper end.
GRID = (0.0, 0.15, 0.35, 0.55, 0.72, 0.86, 0.95, 1.0)
#: Where it stops in an unbounded one, in standard errors from the top.
REACHES = (3.0, 6.0, 12.0)
#: A scan needs the sign of the profile's slope and not its exact height, so it climbs for so many evaluations.
SCAN_EVALUATIONS = 8

Relabel = Callable[[Floats], Floats]


def exceeds(objective: float, other: float) -> bool:
    """By more than rounding and the search's tolerance."""
    return objective - other > 1e-6 + 1e-13 * abs(other)


class Maxima:
    """The distinct maxima found within `reach` of the highest. Points that `relabel` makes equal are one."""

    def __init__(
        self, space: Space, likelihood: Likelihood, relabel: Relabel, first: LocalMaximum, reach: float
    ) -> None:
        self.space, self.likelihood, self.relabel, self.reach = space, likelihood, relabel, reach
        self._found = [first]
        self._measure()

    @property
    def top(self) -> LocalMaximum:
        return self._found[0]

    @property
    def others(self) -> list[LocalMaximum]:
        near = [each for each in self._found[1:] if each.objective > self.top.objective - self.reach]
        return sorted(near, key=lambda each: -each.objective)

    def _measure(self) -> None:
        """Two points are one if they are this close in each parameter. What is flat tells no points apart."""
        self.inverse = invert(self.likelihood.at(self.top.x)[2])
        self.sd = self.inverse.sd()
        self._close = np.maximum(np.minimum(0.1 * self.sd, 0.05 * (self.space.upper - self.space.lower)), 1e-5)
        # In a vast sample, rounding hides the fall of the log-likelihood over a good part of a standard error.
        if (blur := math.sqrt(2e-13 * abs(self.top.objective))) > 0.1:
            self._close = np.maximum(self._close, blur * self.sd)

    def _known(self, x: Floats) -> bool:
        return not all(np.count_nonzero(abs(x - each.x) > self._close) for each in self._found)

    def add(self, end: LocalMaximum) -> None:
        """Take the end of a search, which is finished first if it was given up."""
        is_top = end.objective == self.top.objective and end.x.tobytes() == self.top.x.tobytes()
        if is_top or end.objective < self.top.objective - self.reach - 1.0:
            return
        if not exceeds(end.objective, self.top.objective) and self._known(end.x):
            return
        if not end.converged or self.space.may_be_stuck(end.x):
            self.climb_from(end.x)
        else:
            self._keep(end)

    def climb_from(self, x: Floats) -> None:
        with contextlib.suppress(EstimationError), self.space.limited():
            self._keep(self.space.best(self.likelihood.fisher_scoring, self.space.inside(x)[None]))

    def _keep(self, maximum: LocalMaximum) -> None:
        if maximum.objective < self.top.objective - self.reach:
            return
        maximum = maximum._replace(x=self.relabel(maximum.x))
        if exceeds(maximum.objective, self.top.objective):
            earlier, self._found = self._found, [maximum]
            self._measure()
            self._found += [each for each in earlier if each.converged and not self._known(each.x)]
        elif maximum.converged and not self._known(maximum.x):
            self._found.append(maximum)

    def scan(self, j: int) -> None:
        """Follow a parameter's profile away from the top, and climb from wherever it has risen again."""
        target, top = Coordinate(self.space, self.likelihood, j), self.top
        centre = target.at(top.x)
        if math.isfinite(target.upper - target.lower):
            values = [target.lower + share * (target.upper - target.lower) for share in GRID]
        else:
            unit = np.fmin(self.sd[j], 1.0 + abs(centre))
            spread = (centre + sign * reach * unit for sign in (-1, 1) for reach in REACHES)
            values = sorted({min(max(value, target.lower), target.upper) for value in spread})
        for direction in (-1, 1):
            points = [Point(centre, top.objective, top.x, 0.0)]
            with self.space.limited(SCAN_EVALUATIONS), self.space.roughly():
                for value in values[::direction]:
                    if direction * (value - centre) > 1e-9:
                        points.append(target.maximum(value, [points[-1].x], warm=True))
            for before, point, after in zip(points, points[1:], [*points[2:], None], strict=False):
                rising = direction * point.slope > 1e-6 or exceeds(point.objective, before.objective)
                if rising and point.objective > -math.inf and (after is None or after.objective <= point.objective):
                    self.climb_from(point.x)
