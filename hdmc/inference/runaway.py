"""Parameters with no finite estimate, as when an action is never chosen where a regressor is not zero."""

import numpy as np

from hdmc.inference.maxima import Maxima, exceeds
from hdmc.search.conditional import Coordinate


def runaway_parameters(maxima: Maxima) -> list[int]:
    """Those in which the likelihood still creeps up at the top, and does not fall twice as far out."""
    space, (x, top, _) = maxima.space, maxima.top
    origin, found = space.starts[0], []
    way = x - origin
    unbounded = np.isinf(np.where(way > 0, space.upper, space.lower))
    suspects = unbounded & (way != 0) & ~(maxima.sd < 20 * abs(way))
    for j in np.flatnonzero(suspects).tolist():
        target, outward = Coordinate(space, maxima.likelihood, j), np.where(suspects, way, 0.0)
        further, nearer = (
            target.maximum(x[j] + share * way[j], [x + share * outward, x]).objective for share in (1.0, -0.5)
        )
        creeping = 1e-8 + 1e-14 * abs(top) < top - nearer < 0.5 and top - further < (top - nearer) / 10
        if creeping and not exceeds(top, further):
            found.append(j)
    return found
