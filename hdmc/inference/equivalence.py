"""A search of the whole parameter space for other points that give the same choices as a given one."""

import math
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats
from hdmc.inference.information import invert
from hdmc.inference.maxima import Maxima, Relabel
from hdmc.model.likelihood import Likelihood
from hdmc.progress import with_progress
from hdmc.search.space import LocalMaximum, Space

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


def _polished(space: Space, likelihood: Likelihood, x: Floats) -> Floats | None:
    """Undamped scoring steps, which go on where the objective no longer shows a gain. None if they never settle."""
    for _ in range(40):
        objective, gradient, information = likelihood.at(x)
        if not (math.isfinite(objective) and np.isfinite(information).all()):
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

    starts, loose = space.starts.copy(), np.array([parameter.spread is None for parameter in space.parameters])
    unit = qmc.Halton(len(given), rng=0).random(len(starts))
    offsets = (2 * unit - 1) * (COEFFICIENT_SPREAD + abs(given))
    starts[1::3, loose] = given[loose]
    starts[2::3, loose] = (given + offsets[2::3])[:, loose]
    return starts


def other_points(
    space: Space, likelihood: Likelihood, relabel: Relabel, given: Floats, reach: float
) -> list[Elsewhere] | None:
    """Those that lose at most `reach` an individual, nearest in fit first; None if `given` is not itself the maximum.

    The likelihood holds the exact probabilities at `given`, for WEIGHT individuals.
    """
    given = relabel(given)
    top, gradient, information = likelihood.at(given)
    if not gradient @ invert(information).covariance @ gradient < 1e-3:
        return None
    maxima = Maxima(space, likelihood, relabel, LocalMaximum(given, top, True), reach * WEIGHT)
    for start in with_progress(_starts(space, given), len(space.starts), "starts", "looking for equivalent points"):
        maxima.climb_from(start)
    scanned = [j for j, parameter in enumerate(space.parameters) if parameter.factor or not space.settings.costly]
    for j in with_progress(scanned, len(scanned), "parameters", "looking along each parameter"):
        maxima.scan(j)
    identified, found = invert(information).identified, list[Elsewhere]()
    for maximum in [maxima.top, *maxima.others]:
        x, loss = maximum.x, top - maximum.objective
        if loss < 1e-3:  # perhaps an exact twin, or else a point on a long ridge that leads back to the given one
            if (polished := _polished(space, likelihood, x)) is None:
                continue
            x, loss = relabel(polished), top - likelihood.at(polished)[0]
        apart = identified & (abs(x - given) > 1e-3 * (1 + abs(given)))
        seen = any(
            np.allclose(x[identified], np.array(list(each.values.values()))[identified], atol=1e-3) for each in found
        )
        if apart.any() and not seen and loss <= reach * WEIGHT:
            differing = [name for name, differs in zip(space.free, apart, strict=True) if differs]
            values = dict(zip(space.free, x.tolist(), strict=True))
            found.append(Elsewhere(values, differing, 0.0 if loss < SAME * abs(top) else loss / WEIGHT))
    return sorted(found, key=lambda each: each.loss)
