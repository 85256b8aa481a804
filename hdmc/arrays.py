"""Array types, and sums over them. Axes always come in the order type, period, action, state, next state, parameter."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]
Values = Mapping[str, float]


def sums_by(index: Ints, rows: Floats, size: int) -> Floats:
    """(row, size): for each row, the sums of the entries that share an index."""
    places = index + size * np.arange(len(rows))[:, None]
    return (
        np.bincount(places.ravel(), rows.ravel(), size * len(rows)).astype(float, copy=False).reshape(len(rows), size)
    )


def sums_at(index: Ints, weights: Floats | None, size: int) -> Floats:
    """The sum of the weights at each index."""
    return np.bincount(index, weights, size).astype(float, copy=False)


def stable_order(keys: Ints) -> Ints:
    """A stable `argsort` of numbers from 0 to 2^31 - 1, by the quickest of NumPy's sorts."""
    if keys.max(initial=0) < 2**16:
        return np.argsort(keys.astype(np.uint16), kind="stable")
    return np.sort(keys.astype(np.int64) << 32 | np.arange(len(keys))) & 0xFFFFFFFF


def distinct(keys: Ints) -> tuple[Ints, Ints]:
    """`np.unique` with the position of each key, for keys of 0 or more. Where they are dense it needs no sort."""
    if not 0 < (size := int(keys.max(initial=-1)) + 1) <= 4 * len(keys):
        return np.unique(keys, return_inverse=True)
    is_seen = np.zeros(size, bool)
    is_seen[keys] = True
    return np.flatnonzero(is_seen), (is_seen.cumsum() - 1)[keys]
