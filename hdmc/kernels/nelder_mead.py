"""Nelder and Mead's search with the rules of MATLAB's fminsearch (Lagarias and others 1998), as a minimiser.

It exists to rerun a published procedure. As in `ascent`, the caller owns the loop:

    while advance(simplex, objective(simplex.trial)):
        pass
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uintp

from hdmc.arrays import Floats, Ints
from hdmc.kernels import elementary  # noqa: F401  (it gives lanes their `math.exp`)
from hdmc.kernels.jit import inlined, inner, kernel
from hdmc.kernels.lanes import LaneArray, as_lanes, if_greater, padded
from hdmc.kernels.linalg import copy, flat

TRIAL, _REFLECTED, _CENTRE = -1, -2, -3
CONVERGED, EVALUATIONS, _LIMIT, _TOLERANCE, _PHASE, _VERTEX, _STEP_TOLERANCE = range(7)
LOGIT, SINE, CLIPPED = range(3)
_FILL, _REFLECT, _EXPAND, _OUTSIDE, _INSIDE = range(5)


class Simplex(NamedTuple):
    points: Floats  # (point, part, lane): the vertices, best first, then three working points; padded with zeros
    values: Floats
    numbers: Floats

    @property
    def trial(self) -> Floats:
        """The point that awaits evaluation."""
        return self.points[TRIAL].ravel()[: len(self.values) - 4]

    @property
    def best(self) -> tuple[Floats, float, bool]:
        """The lowest vertex, its objective, and whether the search converged."""
        return self.points[0].ravel()[: len(self.values) - 4], float(self.values[0]), bool(self.numbers[CONVERGED])

    def copy(self) -> "Simplex":
        return Simplex(self.points.copy(), self.values.copy(), self.numbers.copy())


class Scale(NamedTuple):
    """How the simplex's coordinates, which have no bounds, stand for parameters."""

    lower: Floats
    upper: Floats
    groups: Ints  # (group, member), padded with -1: probabilities that sum to at most their common bound
    alone: Ints  # the parameters that are in no group
    kind: int  # for a parameter with bounds: LOGIT, SINE, or CLIPPED for the parameter itself


def first_simplex(start: Floats, limit: int, tolerance: float, step_tolerance: float) -> Simplex:
    """Steps of 5% of each coordinate, or of 0.00025 from an exact zero."""
    size = len(start)
    points = np.tile(start, (size + 4, 1))
    points[np.arange(1, size + 1), np.arange(size)] = np.where(start != 0, 1.05 * start, 0.00025)
    numbers = np.array([0, 0, limit, tolerance, _FILL, 0, step_tolerance], dtype=float)
    return Simplex(padded(points), np.zeros(size + 4), numbers)


@inlined
def _aim(simplex: Simplex, reach: float, phase: int) -> bool:
    points, worst = as_lanes(simplex.points), len(simplex.values) - 4
    for j in range(points.shape[1]):
        points[TRIAL, j] = (1.0 + reach) * points[_CENTRE, j] - reach * points[worst, j]
    simplex.numbers[_PHASE] = phase
    return True


@inner
def _spread(points: Floats) -> float:
    """The furthest that a vertex is from the best in any coordinate."""
    size, found = len(points) - 4, 0.0
    for i in range(1, size + 1):
        for j in range(size):
            found = max(found, abs(flat(points[i])[j] - flat(points[0])[j]))
    return found


@inner
def _next_round(simplex: Simplex) -> bool:
    """Sort the vertices, test for the end, and aim the next reflection."""
    points, values, numbers = as_lanes(simplex.points), simplex.values, simplex.numbers
    size = len(values) - 4
    for last in range(1, size + 1):
        value, place = values[last], last
        while place > 0 and value < values[place - 1]:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value
        for j in range(points.shape[1] if place < last else 0):
            vertex = points[last, j]
            for i in range(last, place, -1):
                points[uintp(i), j] = points[uintp(i - 1), j]
            points[place, j] = vertex
    for j in range(points.shape[1]):
        total = 0.0
        for i in range(size):
            total += points[i, j]
        points[_CENTRE, j] = total / float(size)
    is_level = values[size] - values[0] <= numbers[_TOLERANCE]
    numbers[CONVERGED] = is_level and _spread(simplex.points) <= numbers[_STEP_TOLERANCE]
    if numbers[CONVERGED] or numbers[EVALUATIONS] >= numbers[_LIMIT]:
        return False
    return _aim(simplex, 1.0, np.int64(_REFLECT))  # type: ignore[arg-type]


@kernel
def advance(simplex: Simplex, value: float) -> bool:
    """Take the objective at TRIAL. True if a new TRIAL awaits evaluation."""
    points, values, numbers = as_lanes(simplex.points), simplex.values, simplex.numbers
    size, phase, winner = len(values) - 4, numbers[_PHASE], TRIAL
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
            for j in range(points.shape[1]):
                points[i, j] = points[0, j] + 0.5 * (points[i, j] - points[0, j])
        numbers[_PHASE], numbers[_VERTEX] = _FILL, 1
        copy(points[TRIAL], points[1])
        return True
    values[size] = values[winner]
    copy(points[size], points[winner])
    return _next_round(simplex)


@inlined
def set_parameters(point: LaneArray, scale: Scale, x: LaneArray) -> None:
    """The probabilities of a group have log odds against what they leave. A parameter with no bounds is as it is."""
    for j in scale.alone:
        lower, upper = scale.lower[j], scale.upper[j]
        if scale.kind == CLIPPED or upper - lower == np.inf:
            x[j] = if_greater(lower, point[j], lower, if_greater(point[j], upper, upper, point[j]))
        elif scale.kind == SINE:
            x[j] = lower + (upper - lower) * (1.0 + math.sin(point[j])) / 2.0
        else:
            x[j] = lower + (upper - lower) / (1.0 + math.exp(0.0 - point[j]))
    for group in scale.groups:
        top = 0.0
        for j in group:
            if j >= 0:
                top = if_greater(point[j], top, point[j], top)
        total = math.exp(0.0 - top)
        for j in group:
            if j >= 0:
                x[j] = math.exp(point[j] - top)
                total += x[j]
        share = scale.upper[group[0]] / total
        for j in group:
            if j >= 0:
                x[j] *= share


@kernel
def from_scale(point: Floats, scale: Scale, x: Floats) -> None:
    """`set_parameters`, for one point."""
    set_parameters(point, scale, x)
