"""The highest likelihood at a given value of a function of the parameters, such as a share or an effect."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from hdmc.arrays import Floats
from hdmc.model.likelihood import Likelihood, Notes
from hdmc.samples.base import Sample
from hdmc.search.conditional import Point, Target
from hdmc.search.space import Space

#: A tangent plane is moved at most so often. It serves while it errs by less than this share of the change.
MOST_PLANES, NEARLY_LINEAR = 6, 0.05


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
        if not math.isfinite(objective):
            return objective
        slopes = function.gradient(x) / function.slack
        gap = (function.at(x) - self.value) / function.slack
        if not math.isfinite(gap):
            return -math.inf
        gradient -= gap * slopes
        information += slopes * slopes[:, None]
        return objective - gap * gap / 2


class Function(Target):
    """It is held by a penalty. `slack` should be small beside the function's standard error."""

    def __init__(
        self,
        space: Space,
        likelihood: Likelihood,
        function: Callable[[Floats], float],
        slopes: Callable[[Floats], Floats] | None = None,
    ) -> None:
        """Without `slopes`, the gradient is from differences."""
        super().__init__(space, likelihood)
        self.function, self.slopes, self.slack = function, slopes, 1.0
        if slopes is None:
            self._arguments = list(range(len(space.free)))
            shifted = [space.inside(start + 0.0123) for start in space.starts[:3]]
            self._arguments = np.flatnonzero(np.any([self.gradient(x) for x in shifted], axis=0)).tolist()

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


class CostlyFunction(Function):
    """One that needs a slow model solved for each derivative. The search holds its tangent plane instead, and moves
    the plane until the function has the value. A gradient serves for as long as it forecasts the function well."""

    def __init__(
        self,
        space: Space,
        likelihood: Likelihood,
        function: Callable[[Floats], float],
        slopes: Callable[[Floats], Floats],
    ) -> None:
        super().__init__(space, likelihood, function, slopes)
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

    def maximum(self, value: float, starts: Sequence[Floats]) -> Point:
        x = self.space.inside(starts[0])
        level = self.at(x)
        for _ in range(MOST_PLANES):
            plane = Function(self.space, self.likelihood, *_tangent(x, level, self._gradient_near(x, level)))
            plane.slack = self.slack
            _, objective, x, _ = plane.maximum(value, [x])
            if not math.isfinite(objective):
                return Point(value, objective, x)
            on_plane, level = plane.at(x), self.at(x)
            if abs(level - on_plane) < self.slack / 4:
                break
        else:  # the value seems out of reach, and the penalty is the function's own
            objective += ((on_plane - value) ** 2 - (level - value) ** 2) / (2 * self.slack**2)
        return Point(value, objective, x)


def _tangent(
    origin: Floats, level: float, gradient: Floats
) -> tuple[Callable[[Floats], float], Callable[[Floats], Floats]]:
    return lambda x: level + float(gradient @ (x - origin)), lambda x: gradient
