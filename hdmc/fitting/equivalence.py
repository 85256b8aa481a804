"""A search of the whole parameter space for other points that give the same choices as a given one."""

import math
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats
from hdmc.fitting.information import invert
from hdmc.fitting.maxima import Maxima, Relabel, scanned
from hdmc.fitting.objective import LocalMaximum, Objective
from hdmc.fitting.space import Space
from hdmc.progress import with_progress

#: The exact probabilities are weighted as a sample of this size, so that the search tells close fits apart.
WEIGHT = 1e6
#: Two points give the same choices if their log-likelihoods for one individual differ by less than this share.
SAME = 1e-13
#: Coefficients with no range of their own start this far from the given point, at most.
COEFFICIENT_SPREAD = 3.0


class Elsewhere(NamedTuple):
    """Another local maximum of the expected log-likelihood."""

    values: dict[str, float]
    differing: list[str]
    loss: float  # for one individual; 0 where the choices are the same


def _polished(space: Space, objective: Objective, x: Floats) -> Floats | None:
    """Undamped scoring steps, which go on where the objective no longer shows a gain. None if they never settle."""
    for _ in range(40):
        height, gradient, information = objective.at(x)
        if not (math.isfinite(height) and np.isfinite(information).all()):
            return None
        free = ~(((x <= space.lower) & (gradient < 0)) | ((x >= space.upper) & (gradient > 0)))
        step = np.zeros(len(x))
        if free.any():
            step[free] = invert(information[free][:, free]).covariance @ gradient[free]
        x, before = space.inside(x + step), x
        if (abs(x - before) < 1e-6 * (1 + abs(x))).all():
            return x
    return None


def _starts(space: Space, given: Floats) -> Floats:
    """The usual ones, with the coefficients as they are, at the given point, and spread around it in turn."""
    from scipy.stats import qmc  # slow to import

    starts, loose = space.starts.copy(), np.array([axis.spread is None for axis in space.axes])
    unit = qmc.Halton(len(given), rng=0).random(len(starts))
    offsets = (2 * unit - 1) * (COEFFICIENT_SPREAD + abs(given))
    starts[1::3, loose] = given[loose]
    starts[2::3, loose] = (given + offsets[2::3])[:, loose]
    return starts


def other_points(
    space: Space, objective: Objective, relabel: Relabel, given: Floats, reach: float
) -> list[Elsewhere] | None:
    """Those that lose at most `reach` an individual, nearest in fit first; None if `given` is not itself the maximum.

    The objective holds the exact probabilities at `given`, for WEIGHT individuals.
    """
    given = relabel(given)
    top, gradient, information = objective.at(given)
    if not gradient @ invert(information).covariance @ gradient < 1e-3:
        return None
    first = Maxima.at(objective, space, LocalMaximum(given, top, True))
    maxima = first.changed(relabel=relabel, reach=reach * WEIGHT)
    for start in with_progress(_starts(space, given), len(space.starts), "starts", "looking for equivalent points"):
        maxima = maxima.climbed_from(start)
    axes = [j for j, axis in enumerate(space.axes) if axis.is_multimodal or not space.settings.costly]
    for j in with_progress(axes, len(axes), "parameters", "looking along each parameter"):
        maxima = scanned(maxima, j)
    identified, found = invert(information).identified, list[Elsewhere]()
    for maximum in [maxima.top, *maxima.others]:
        x, loss = maximum.x, top - maximum.height
        if loss < 1e-3:  # perhaps an exact twin, or else a point on a long ridge that leads back to the given one
            if (polished := _polished(space, objective, x)) is None:
                continue
            x, loss = relabel(polished), top - objective.at(polished)[0]
        apart = identified & (abs(x - given) > 1e-3 * (1 + abs(given)))
        seen = any(
            np.allclose(x[identified], np.array(list(each.values.values()))[identified], atol=1e-3) for each in found
        )
        if apart.any() and not seen and loss <= reach * WEIGHT:
            differing = [name for name, differs in zip(space.free, apart, strict=True) if differs]
            values = dict(zip(space.free, x.tolist(), strict=True))
            found.append(Elsewhere(values, differing, 0.0 if loss < SAME * abs(top) else loss / WEIGHT))
    return sorted(found, key=lambda each: each.loss)
