"""The unbounded coordinates in which a Nelder-Mead search moves."""

from typing import Literal

import numpy as np

from hdmc.arrays import Floats
from hdmc.kernels.nelder_mead import CLIPPED, LOGIT, SINE, Scale
from hdmc.search.space import Space

Transform = Literal["logit", "sine", "none"]
_KINDS: dict[Transform, int] = {"logit": LOGIT, "sine": SINE, "none": CLIPPED}

#: A start on a bound is moved this share of the range inside, as it has no logit.
_EDGE = 1e-6


def scale_of(space: Space, transform: Transform) -> Scale:
    groups = [(group, room) for group, room in space.simplexes if len(group) > 1 or room < space.upper[group[0]]]
    table, upper = np.full((len(groups), max((len(group) for group, _ in groups), default=0)), -1), space.upper.copy()
    for row, (group, room) in zip(table, groups, strict=True):
        row[: len(group)], upper[group] = group, room
    alone = np.setdiff1d(np.arange(len(upper)), table)
    return Scale(space.lower.copy(), upper, table, alone, _KINDS[transform])


def to_scale(x: Floats, scale: Scale) -> Floats:
    """The inverse of `from_scale`. The last probability of a group is what the others leave, subtracted in turn."""
    point, boxed = x.copy(), np.isfinite(scale.upper - scale.lower) & (scale.kind != CLIPPED)
    share = ((x[boxed] - scale.lower[boxed]) / (scale.upper - scale.lower)[boxed]).clip(_EDGE, 1 - _EDGE)
    # A whole turn is added, as in D'Errico's fminsearchbnd, so that the first steps of 5% are not tiny.
    point[boxed] = 2 * np.pi + np.arcsin(2 * share - 1) if scale.kind == SINE else np.log(share / (1 - share))
    for row in scale.groups:
        group = row[row >= 0]
        shares = (x[group] / scale.upper[group]).clip(_EDGE)
        point[group] = np.log(shares / max(np.subtract.reduce([1.0, *shares]), _EDGE))
    return point
