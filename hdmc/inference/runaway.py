"""Parameters with no finite estimate, as when an action is never chosen where a regressor is not zero."""

from collections.abc import Callable, Mapping

import numpy as np

from hdmc.inference.maxima import Maxima, exceeds
from hdmc.search.conditional import Target


def runaway_parameters(maxima: Maxima, targets: Callable[[], Mapping[str, Target]]) -> dict[str, float]:
    """The targets in which the likelihood still creeps up at the top, and does not fall twice as far out.

    Each comes with the sign of its direction. The targets are made only if some coordinate is in doubt.
    """
    space, (x, top, _) = maxima.space, maxima.top
    origin, found = space.plain_starts[0], {}
    way = x - origin
    precise = maxima.sd < 20 * abs(way)
    if np.count_nonzero(precise) == len(x):
        return {}
    loose = np.isinf(np.where(way > 0, space.upper, space.lower)) & (way != 0)
    doubtful = loose & ~precise
    if not doubtful.any():
        return {}
    for name, target in targets().items():
        gradient, distance = target.gradient(x), target.at(x) - target.at(origin)
        if not (loose & (gradient != 0)).any() or maxima.inverse.sd_of(gradient[None])[0] < 20 * abs(distance):
            continue
        outward = np.where(doubtful, way, 0.0)
        further, nearer = (
            target.maximum(target.at(x) + share * distance, [x + share * outward, x]).objective for share in (1.0, -0.5)
        )
        creeping = 1e-8 + 1e-14 * abs(top) < top - nearer < 0.5 and top - further < (top - nearer) / 10
        if creeping and not exceeds(top, further):
            found[name] = float(np.sign(distance))
    return found
