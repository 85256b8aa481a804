"""An end of a confidence set without the profile that leads to it: the furthest value of a target at which the
objective is still at the floor, by a Newton method like Venzon and Moolgavkar's (1988).

Each step takes the objective to be quadratic and the target to be linear, and goes to the end that those would have.
It needs a few evaluations where a walk along the profile needs ten, but only works near one smooth peak.
"""

import math
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats
from hdmc.fitting.conditional import Point, Target
from hdmc.fitting.information import invert
from hdmc.fitting.objective import Objective

MOST_STEPS = 10
#: Each step has to be shorter than this share of the last.
SHRINKING = 0.7


class _Step(NamedTuple):
    move: Floats
    length: float  # in standard errors
    gain: float  # of the objective, if the target were held instead


def _step(score: Floats, curvature: Floats, outwards: Floats, room: float) -> _Step | None:
    """`outwards` is the gradient of what is to be raised, and `room` the height above the floor."""
    if not np.isfinite(room + score.sum() + curvature.sum() + outwards.sum()):
        return None
    inverse = invert(curvature)
    to_top, across = inverse.covariance @ score, inverse.covariance @ outwards
    rise, variance = float(score @ to_top) / 2, float(outwards @ across)
    if len(inverse.flat) or not (variance > 0 and room + rise > 0):
        return None
    move = to_top + across * math.sqrt(2 * (room + rise) / variance)
    return _Step(move, math.sqrt(abs(move @ curvature @ move)), rise - float(score @ across) ** 2 / (2 * variance))


def end_from(
    start: Floats, objective: Objective, target: Target, direction: int, floor: float, tolerance: float
) -> Point | None:
    """None as soon as a step leaves the region, or the steps stop shrinking."""
    x, length = start, math.inf
    for _ in range(MOST_STEPS):
        if not np.array_equal(x, target.space.inside(x)):
            return None
        height, score, curvature = objective.at(x)
        if not math.isfinite(height):
            return None
        step = _step(score, curvature, direction * target.gradient(x), height - floor)
        if step is None or not step.length < SHRINKING * length:
            return None
        if abs(height - floor) < tolerance and step.gain < tolerance / 4 and step.length < 1:
            return Point(target.at(x), height, x)
        x, length = x + step.move, step.length
    return None
