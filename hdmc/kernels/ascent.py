"""Maximise a likelihood by Fisher scoring, within bounds and linear limits.

The step maximises a quadratic whose curvature is the information, plus damping (Levenberg-Marquardt),
plus a secant estimate of what the information misses of the Hessian. That last part matters where
parameters are weakly identified. A step that loses ground gets one corrective step before it is given
up, which lets the search follow curved ridges.

The caller owns the loop, so one compiled search serves compiled and Python objectives alike:

    begin(search, start)
    while advance(search, objective(*search.trial)):
        pass
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats
from hdmc.kernels.jit import inlined, inner, kernel
from hdmc.kernels.linalg import copy, dot, fill
from hdmc.kernels.quadratic import Region, Scratch, best_step, empty_scratch

TRIAL, SCORE, X, GRADIENT, _STEP, _SCALE, _GAP, _CHANGE, BEST = range(9)
INFORMATION, _HELD_INFORMATION, _SECANT, _CURVATURE = range(4)
OBJECTIVE, CONVERGED, EVALUATIONS, LIMIT, BEST_OBJECTIVE, BEST_CONVERGED, PATIENCE = range(7)
_DAMPING, _PREDICTED, _CORRECTING, _USE_SECANT, _GROWTH, ENDED, ENOUGH, _EVER, _FLOOR = range(7, 16)
_SETTINGS = {"evaluations": LIMIT, "patience": PATIENCE, "tolerance": ENOUGH, "best": BEST_OBJECTIVE, "floor": _FLOOR}

#: The usual ENOUGH: a search ends when the next step would gain less, plus the rounding error of the objective.
TOLERANCE = 1e-9
#: Where a height is only to be compared with a floor, a gain below this share of the distance from it is enough too.
OF_DISTANCE = 0.02
_LEAST_DAMPING = 1e-13
_MARGIN, _UNDAMPED = 2e-3, 1e-2
#: A start has joined an earlier one when it is this little below that one's end, and this share of each range from it.
_JOINED_GAIN, _JOINED_SHARE = 0.02, 0.04


class Search(NamedTuple):
    vectors: Floats
    matrices: Floats
    numbers: Floats
    region: Region
    scratch: Scratch
    ends: Floats  # (start, parameter + 2): where each start ended, its objective, and whether it converged

    # Python reads and sets a search through the members below. Only kernels use the slots.

    @property
    def trial(self) -> tuple[Floats, Floats, Floats]:
        """The point that awaits evaluation, and the arrays for its score and information."""
        return self.vectors[TRIAL], self.vectors[SCORE], self.matrices[INFORMATION]

    @property
    def current(self) -> tuple[Floats, float, Floats]:
        """The highest point from the present start, its objective and its gradient."""
        return self.vectors[X], float(self.numbers[OBJECTIVE]), self.vectors[GRADIENT]

    @property
    def best(self) -> tuple[Floats, float, bool]:
        """The highest end so far, its objective (-inf if there is none), and whether it converged."""
        return self.vectors[BEST].copy(), float(self.numbers[BEST_OBJECTIVE]), bool(self.numbers[BEST_CONVERGED])

    def last_ends(self, count: int) -> Iterator[tuple[Floats, float, bool]]:
        """The same for each of the last starts."""
        ends = self.ends[:count]
        return zip(ends[:, :-2].copy(), ends[:, -2].tolist(), (ends[:, -1] != 0).tolist(), strict=True)

    def forget_best(self) -> None:
        self.numbers[BEST_OBJECTIVE] = -np.inf

    def forget_ends(self) -> None:
        self.numbers[BEST_OBJECTIVE], self.numbers[BEST_CONVERGED], self.numbers[ENDED] = -np.inf, 0.0, 0.0

    @contextmanager
    def changed(self, **settings: float) -> Iterator[None]:
        """For the time of a block: other `evaluations` from each start, `patience`, `tolerance`, `best` height or
        `floor`."""
        numbers, before = self.numbers, {}
        for name, value in settings.items():
            slot = _SETTINGS[name]
            before[slot], numbers[slot] = numbers[slot], value
        try:
            yield
        finally:
            for slot, value in before.items():
                numbers[slot] = value

    @property
    def limit(self) -> int:
        """Of the evaluations from each start."""
        return int(self.numbers[LIMIT])

    @property
    def evaluations(self) -> int:
        """From the present start."""
        return int(self.numbers[EVALUATIONS])

    @property
    def all_evaluations(self) -> float:
        """Since it was made."""
        return float(self.numbers[_EVER])

    @property
    def has_converged(self) -> bool:
        return bool(self.numbers[CONVERGED])

    @property
    def patience(self) -> float:
        return float(self.numbers[PATIENCE])


def empty_search(region: Region, limit: int, patience: float, starts: int = 1) -> Search:
    """A start is given up when `patience` times its undamped forecast would not take it past the best so far."""
    size = len(region.lower)
    vectors, matrices, ends = np.zeros((9, size)), np.zeros((4, size, size)), np.zeros((starts, size + 2))
    search = Search(vectors, matrices, np.zeros(16), region, empty_scratch(region), ends)
    search.numbers[[LIMIT, PATIENCE, ENOUGH, _FLOOR]] = limit, patience, TOLERANCE, np.nan
    return search


@kernel
def begin(search: Search, start: Floats) -> None:
    numbers = search.numbers
    copy(search.vectors[TRIAL], start)
    copy(search.vectors[X], start)
    fill(search.vectors[_SCALE], 0.0)
    fill(search.matrices[_SECANT], 0.0)
    numbers[OBJECTIVE], numbers[_DAMPING], numbers[_GROWTH] = -np.inf, 1e-3, 4.0
    numbers[CONVERGED] = numbers[EVALUATIONS] = numbers[_CORRECTING] = numbers[_USE_SECANT] = 0.0


@kernel
def keep_best(search: Search) -> None:
    """After a start has run its course, keep it if it is the best. A converged one wins a tie."""
    numbers, size = search.numbers, search.vectors.shape[1]
    end = search.ends[int(numbers[ENDED]) % len(search.ends)]
    for j in range(size):
        end[j] = search.vectors[X, j]
    end[size], end[size + 1] = numbers[OBJECTIVE], numbers[CONVERGED]
    numbers[ENDED] += 1
    margin = (1e-6 + 1e-13 * abs(numbers[OBJECTIVE])) * (0.1 + numbers[BEST_CONVERGED] - numbers[CONVERGED])
    if numbers[OBJECTIVE] > numbers[BEST_OBJECTIVE] + margin:
        numbers[BEST_OBJECTIVE], numbers[BEST_CONVERGED] = numbers[OBJECTIVE], numbers[CONVERGED]
        copy(search.vectors[BEST], search.vectors[X])


@inner
def _form(matrix: Floats, vector: Floats) -> float:
    total = 0.0
    for i in range(len(vector)):
        total += vector[i] * dot(matrix[i], vector)
    return total


@inner
def _learn_secant(vectors: Floats, matrices: Floats, gain: float) -> bool:
    """Update the secant term (Dennis, Gay and Welsch 1981), and say whether it had improved the forecast."""
    step, gap, change, secant = vectors[_STEP], vectors[_GAP], vectors[_CHANGE], matrices[_SECANT]
    size = len(step)
    for j in range(size):
        step[j] = vectors[TRIAL, j] - vectors[X, j]
        change[j] = vectors[GRADIENT, j] - vectors[SCORE, j]
    for j in range(size):
        gap[j] = change[j] - 0.5 * (dot(matrices[INFORMATION, j], step) + dot(matrices[_HELD_INFORMATION, j], step))
    plain = dot(vectors[GRADIENT], step) - 0.5 * _form(matrices[_HELD_INFORMATION], step)
    extra, bend = _form(secant, step), dot(change, step)
    helped = abs(plain - 0.5 * extra - gain) <= abs(plain - gain)
    if bend > 0.0:
        shrink = min(1.0, abs(dot(gap, step)) / abs(extra)) if extra != 0.0 else 1.0
        for j in range(size):
            gap[j] = (gap[j] - shrink * dot(secant[j], step)) / bend
        along = dot(gap, step) / bend
        for i in range(size):
            for j in range(size):
                update = gap[i] * change[j] + change[i] * (gap[j] - along * change[j])
                secant[i, j] = shrink * secant[i, j] + update
    return helped and extra != 0.0


@inlined
def _propose(search: Search, origin: Floats, gradient: Floats, information: Floats, secant: float) -> float:
    """Put the next point in TRIAL and return the gain forecast for it, or -1 if the quadratic has no top."""
    vectors, curvature, region = search.vectors, search.matrices[_CURVATURE], search.region
    step, size = vectors[_STEP], len(origin)
    for i in range(size):
        for j in range(size):
            curvature[i, j] = information[i, j] + secant * search.matrices[_SECANT, i, j]
        curvature[i, i] += search.numbers[_DAMPING] * vectors[_SCALE, i]
    if not best_step(curvature, gradient, origin, region, search.scratch, step):
        return -1.0
    gain = dot(gradient, step) - 0.5 * _form(curvature, step)
    for j in range(size):
        gain += 0.5 * search.numbers[_DAMPING] * vectors[_SCALE, j] * step[j] ** 2
        point = origin[j] + step[j]
        vectors[TRIAL, j] = (
            region.lower[j]
            if point < region.lower[j] + 1e-12
            else region.upper[j]
            if point > region.upper[j] - 1e-12
            else point
        )
    return max(gain, 0.0) if np.isfinite(gain) else -1.0


@inlined
def _accept(search: Search, objective: float) -> None:
    vectors, matrices = search.vectors, search.matrices
    size, largest = vectors.shape[1], 1e-300
    search.numbers[OBJECTIVE], search.numbers[_GROWTH] = objective, 4.0
    for j in range(size):
        vectors[X, j], vectors[GRADIENT, j] = vectors[TRIAL, j], vectors[SCORE, j]
        copy(matrices[_HELD_INFORMATION, j], matrices[INFORMATION, j])
        largest = max(largest, matrices[INFORMATION, j, j])
    for j in range(size):
        width = search.region.upper[j] - search.region.lower[j]
        floor = largest * (1e-3 / max(width, 1.0) ** 2 + 1e-14)
        vectors[_SCALE, j] = max(0.5 * vectors[_SCALE, j], matrices[INFORMATION, j, j], floor)


@inner
def _joins_earlier_end(search: Search) -> bool:
    """If it has, it takes that end, and is spared the last steps to it."""
    numbers, x, region, size = search.numbers, search.vectors[X], search.region, search.vectors.shape[1]
    for k in range(min(int(numbers[ENDED]), len(search.ends))):
        end = search.ends[k]
        near = end[size + 1] == 1.0 and 0.0 <= end[size] - numbers[OBJECTIVE] < _JOINED_GAIN
        for j in range(size if near else 0):
            near &= abs(x[j] - end[j]) <= _JOINED_SHARE * min(region.upper[j] - region.lower[j], 1.0 + abs(x[j]))
        if near:
            copy(x, end)
            numbers[OBJECTIVE], numbers[CONVERGED] = end[size], 1.0
            return True
    return False


@kernel
def advance(search: Search, objective: float) -> bool:
    """Take the objective at TRIAL, with SCORE and INFORMATION filled in. True if a new TRIAL awaits evaluation."""
    vectors, matrices, numbers = search.vectors, search.matrices, search.numbers
    numbers[EVALUATIONS] += 1
    numbers[_EVER] += 1
    first, gain = numbers[EVALUATIONS] == 1, objective - numbers[OBJECTIVE]
    usable = np.isfinite(objective) and np.isfinite(dot(vectors[SCORE], vectors[SCORE]))
    if first and not usable:
        return False
    if usable and gain > 0.0:
        if not first:
            numbers[_USE_SECANT] = _learn_secant(vectors, matrices, gain)
            quality = gain / numbers[_PREDICTED]
            factor = 0.1 if quality > 0.75 else 0.5 if quality > 0.25 else 2.0
            numbers[_DAMPING] = max(numbers[_DAMPING] * factor, _LEAST_DAMPING)
        _accept(search, objective)
        if _joins_earlier_end(search):
            return False
    else:
        if usable and not numbers[_CORRECTING] and numbers[EVALUATIONS] < numbers[LIMIT]:
            numbers[_CORRECTING] = 1.0
            copy(vectors[_GAP], vectors[TRIAL])
            damping = numbers[_DAMPING]
            numbers[_DAMPING] = max(100.0 * damping, 1e-4)
            forecast = _propose(search, vectors[_GAP], vectors[SCORE], matrices[INFORMATION], np.float64(0.0))
            numbers[_DAMPING] = damping
            if forecast > -gain:
                return True
        numbers[_DAMPING] *= numbers[_GROWTH]
        numbers[_GROWTH] *= 2.0
    numbers[_CORRECTING] = 0.0

    tolerance = numbers[ENOUGH] + 4e-15 * abs(numbers[OBJECTIVE])
    if np.isfinite(numbers[_FLOOR]):
        tolerance += OF_DISTANCE * abs(numbers[OBJECTIVE] - numbers[_FLOOR])
    may_relax = usable and gain > 0.0
    while numbers[_DAMPING] < 1e12:
        forecast = _propose(search, vectors[X], vectors[GRADIENT], matrices[_HELD_INFORMATION], numbers[_USE_SECANT])
        if forecast < 0.0:
            if not numbers[_USE_SECANT]:
                numbers[_DAMPING] *= 10.0
                may_relax = False
            numbers[_USE_SECANT] = 0.0
        elif forecast > tolerance:
            numbers[_PREDICTED], behind = forecast, numbers[BEST_OBJECTIVE] - numbers[OBJECTIVE]
            hopeless = behind > 0.0 and numbers[PATIENCE] * forecast < behind + _MARGIN
            if hopeless and may_relax and numbers[_DAMPING] < _UNDAMPED:
                return False
            return bool(numbers[EVALUATIONS] < numbers[LIMIT])
        elif may_relax and numbers[_DAMPING] > _LEAST_DAMPING:  # a small forecast may be the damping's doing
            numbers[_DAMPING] = max(numbers[_DAMPING] * 1e-4, _LEAST_DAMPING)
        else:
            numbers[CONVERGED] = numbers[_DAMPING] < 1e5
            return False
    return False
