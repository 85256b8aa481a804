"""The highest objective at a given value of a function of the parameters, such as a share or an effect."""

import copy
import math
from collections.abc import Callable, Sequence

import numpy as np

from hdmc.arrays import Floats
from hdmc.fitting.conditional import Point, Target
from hdmc.fitting.objective import CompiledScoring, LocalMaximum, Objective, Wrapped
from hdmc.fitting.space import Space

#: A tangent plane is moved at most so often. It serves while it errs by less than this share of the change.
MOST_PLANES, NEARLY_LINEAR = 6, 0.05


class _Penalised(Wrapped):
    """L(x) - ((g(x) - value) / slack)^2 / 2. Its maximum is also the highest L at its own value of g."""

    def __init__(self, inner: Objective, function: "Function", value: float) -> None:
        super().__init__(inner)
        self.function, self.value = function, value

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        function, height = self.function, self.inner.evaluate(x, gradient, information)
        if not math.isfinite(height):
            return height
        slopes = function.gradient(x) / function.slack
        gap = (function.at(x) - self.value) / function.slack
        if not math.isfinite(gap):
            return -math.inf
        gradient -= gap * slopes
        information += slopes * slopes[:, None]
        return height - gap * gap / 2

    def compiled_scoring(self) -> CompiledScoring | None:
        function = self.function
        return function.compiled(self.inner, self.value, function.slack) if function.compiled else None


class Function(Target):
    """It is held by a penalty. `slack` should be small beside the function's standard error."""

    is_linear = False

    def __init__(
        self,
        space: Space,
        function: Callable[[Floats], float],
        slopes: Callable[[Floats], Floats] | None = None,
        compiled: Callable[[Objective, float, float], CompiledScoring | None] | None = None,
    ) -> None:
        """Without `slopes`, the gradient is from differences. `compiled` may give a whole search, from an objective,
        a value and a slack."""
        super().__init__(space)
        self.function, self.slopes, self.compiled, self.slack = function, slopes, compiled, 1.0
        if slopes is None:
            self._arguments = list(range(len(space.free)))
            shifted = [space.inside(start + 0.0123) for start in space.starts[:3]]
            self._arguments = np.flatnonzero(np.any([self.gradient(x) for x in shifted], axis=0)).tolist()

    def held_within(self, slack: float) -> "Function":
        found = copy.copy(self)
        found.slack = slack
        return found

    def at(self, x: Floats) -> float:
        return self.function(x)

    def gradient(self, x: Floats) -> Floats:
        if self.slopes:
            return self.slopes(x)
        centre, slopes = self.function(x), np.zeros(len(x))
        for j in self._arguments:
            moved = x.copy()
            moved[j] += 1e-7 if x[j] - 1e-7 < self.space.lower[j] else -1e-7
            slopes[j] = (self.function(moved) - centre) / (moved[j] - x[j])
        return slopes

    def maximum(self, objective: Objective, value: float, starts: Sequence[Floats]) -> Point:
        x, height, converged = self._climb(_Penalised(objective, self, value), starts)
        return Point(value, height, x, converged=converged)

    def restarts(self, starts: Floats, ends: Sequence[LocalMaximum]) -> Sequence[Floats]:
        """The penalty makes a search from afar slow, so these are the distinct ends."""
        if self.space.settings.costly or not ends:
            return super().restarts(starts, ends)
        return list({round(end.height, 3): end.x for end in ends}.values())

    def is_at_limit(self, point: Point, floor: float) -> bool:
        gap = abs(self.at(point.x) - point.value) / self.slack
        return gap > 10 and point.height + gap * gap / 2 > floor


class CostlyExactFunction(Function):
    """One with exact derivatives, each of which solves a slow model."""

    has_direct_ends = True


class CostlyFunction(Function):
    """One whose derivatives are differences of a slow model's solutions. The search holds its tangent plane instead,
    and moves the plane until the function has the value. A gradient serves while it forecasts the function well."""

    def __init__(self, space: Space, function: Callable[[Floats], float], slopes: Callable[[Floats], Floats]) -> None:
        super().__init__(space, function, slopes)
        self._known: list[tuple[Floats, float, Floats]] = []  # points, with the value and the gradient at each

    def _gradient_near(self, x: Floats, level: float) -> Floats:
        for point, value, gradient in self._known:
            if abs(value + gradient @ (x - point) - level) <= NEARLY_LINEAR * abs(level - value):
                return gradient
        gradient = super().gradient(x)
        self._known.append((x.copy(), level, gradient))
        return gradient

    def gradient(self, x: Floats) -> Floats:
        return self._gradient_near(x, self.at(x))

    def maximum(self, objective: Objective, value: float, starts: Sequence[Floats]) -> Point:
        x = self.space.inside(starts[0])
        level = self.at(x)
        for _ in range(MOST_PLANES):
            plane = Function(self.space, *_tangent(x, level, self._gradient_near(x, level))).held_within(self.slack)
            _, height, x, _, converged = plane.maximum(objective, value, [x])
            if not math.isfinite(height):
                return Point(value, height, x)
            on_plane, level = plane.at(x), self.at(x)
            if abs(level - on_plane) < self.slack / 4:
                break
        else:  # the value seems out of reach, and the penalty is the function's own
            height += ((on_plane - value) ** 2 - (level - value) ** 2) / (2 * self.slack**2)
        return Point(value, height, x, converged=converged)


def _tangent(
    origin: Floats, level: float, gradient: Floats
) -> tuple[Callable[[Floats], float], Callable[[Floats], Floats]]:
    return lambda x: level + float(gradient @ (x - origin)), lambda x: gradient
