"""Nelder and Mead's search with the rules of MATLAB's fminsearch (Lagarias and others 1998), as a minimiser.

It exists to rerun a published procedure. As in `ascent`, the caller owns the loop:

    while advance(simplex, objective(simplex.trial)):
        pass
"""

from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints
from hdmc.kernels.jit import inner, kernel
from hdmc.kernels.linalg import add_multiple, copy, fill

TRIAL, _REFLECTED, _CENTRE = -1, -2, -3
CONVERGED, EVALUATIONS, _LIMIT, _TOLERANCE, _PHASE, _VERTEX, _STEP_TOLERANCE = range(7)
LOGIT, SINE, CLIPPED = range(3)
_FILL, _REFLECT, _EXPAND, _OUTSIDE, _INSIDE = range(5)


class Simplex(NamedTuple):
    points: Floats  # the vertices, best first, then three working points
    values: Floats
    numbers: Floats

    @property
    def trial(self) -> Floats:
        """The point that awaits evaluation."""
        return self.points[TRIAL]

    @property
    def best(self) -> tuple[Floats, float, bool]:
        """The lowest vertex, its objective, and whether the search converged."""
        return self.points[0], float(self.values[0]), bool(self.numbers[CONVERGED])


class Scale(NamedTuple):
    """How the simplex's coordinates, which have no bounds, stand for parameters."""

    lower: Floats
    upper: Floats
    groups: Ints  # (group, member), padded with -1: probabilities that sum to at most their common bound
    kind: int  # for a parameter with bounds: LOGIT, SINE, or CLIPPED for the parameter itself


def first_simplex(start: Floats, limit: int, tolerance: float, step_tolerance: float) -> Simplex:
    """Steps of 5% of each coordinate, or of 0.00025 from an exact zero."""
    size = len(start)
    points = np.tile(start, (size + 4, 1))
    points[np.arange(1, size + 1), np.arange(size)] = np.where(start != 0, 1.05 * start, 0.00025)
    return Simplex(
        points, np.zeros(size + 4), np.array([0, 0, limit, tolerance, _FILL, 0, step_tolerance], dtype=float)
    )


@inner
def _aim(simplex: Simplex, reach: float, phase: int) -> bool:
    points = simplex.points
    size = points.shape[1]
    for j in range(size):
        points[TRIAL, j] = (1.0 + reach) * points[_CENTRE, j] - reach * points[size, j]
    simplex.numbers[_PHASE] = phase
    return True


@inner
def _spread(points: Floats) -> float:
    """The furthest that a vertex is from the best in any coordinate."""
    size, found = points.shape[1], 0.0
    for i in range(1, size + 1):
        for j in range(size):
            found = max(found, abs(points[i, j] - points[0, j]))
    return found


@inner
def _next_round(simplex: Simplex) -> bool:
    """Sort the vertices, test for the end, and aim the next reflection."""
    points, values, numbers = simplex
    size = points.shape[1]
    for last in range(1, size + 1):
        for i in range(last, 0, -1):
            if values[i] >= values[i - 1]:
                break
            values[i], values[i - 1] = values[i - 1], values[i]
            for j in range(size):
                points[i, j], points[i - 1, j] = points[i - 1, j], points[i, j]
    centre = points[_CENTRE]
    fill(centre, 0.0)
    for i in range(size):
        add_multiple(centre, 1.0, points[i])
    for j in range(size):
        centre[j] /= size
    numbers[CONVERGED] = values[size] - values[0] <= numbers[_TOLERANCE] and _spread(points) <= numbers[_STEP_TOLERANCE]
    if numbers[CONVERGED] or numbers[EVALUATIONS] >= numbers[_LIMIT]:
        return False
    return _aim(simplex, 1.0, np.int64(_REFLECT))  # type: ignore[arg-type]


@kernel
def advance(simplex: Simplex, value: float) -> bool:
    """Take the objective at TRIAL. True if a new TRIAL awaits evaluation."""
    points, values, numbers = simplex
    size, phase, winner = points.shape[1], numbers[_PHASE], TRIAL
    numbers[EVALUATIONS] += 1
    values[TRIAL] = value = value if np.isfinite(value) else np.inf
    if phase == _FILL:
        vertex = int(numbers[_VERTEX])
        values[vertex] = value
        if vertex == size:
            return _next_round(simplex)
        numbers[_VERTEX] += 1
        copy(points[TRIAL], points[vertex + 1])
        return True
    if phase == _REFLECT and not values[0] <= value < values[size - 1]:
        values[_REFLECTED] = value
        copy(points[_REFLECTED], points[TRIAL])
        phase = _EXPAND if value < values[0] else _OUTSIDE if value < values[size] else _INSIDE
        return _aim(simplex, 2.0 if phase == _EXPAND else 0.5 if phase == _OUTSIDE else -0.5, int(phase))
    if phase == _EXPAND and value >= values[_REFLECTED]:
        winner = _REFLECTED
    if (phase == _OUTSIDE and value > values[_REFLECTED]) or (phase == _INSIDE and value >= values[size]):
        for i in range(1, size + 1):
            for j in range(size):
                points[i, j] = points[0, j] + 0.5 * (points[i, j] - points[0, j])
        numbers[_PHASE], numbers[_VERTEX] = _FILL, 1
        copy(points[TRIAL], points[1])
        return True
    values[size] = values[winner]
    copy(points[size], points[winner])
    return _next_round(simplex)


@kernel
def from_scale(point: Floats, scale: Scale, x: Floats) -> None:
    """The probabilities of a group have log odds against what they leave. A parameter with no bounds is as it is."""
    for j in range(len(x)):
        width = scale.upper[j] - scale.lower[j]
        if scale.kind == CLIPPED or width == np.inf:
            x[j] = min(max(point[j], scale.lower[j]), scale.upper[j])
        elif scale.kind == SINE:
            x[j] = scale.lower[j] + width * (1.0 + np.sin(point[j])) / 2
        else:
            x[j] = scale.lower[j] + width / (1.0 + np.exp(-point[j]))
    for group in scale.groups:
        top = 0.0
        for j in group:
            top = max(top, point[j]) if j >= 0 else top
        total = np.exp(-top)
        for j in group:
            if j >= 0:
                x[j] = np.exp(point[j] - top)
                total += x[j]
        for j in group:
            if j >= 0:
                x[j] *= scale.upper[j] / total
