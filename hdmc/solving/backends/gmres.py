"""Restarted GMRES (Saad and Schultz 1986) for many separate systems at once. SciPy's takes one at a time."""

from collections.abc import Callable

import numpy as np

from hdmc.arrays import Floats

RESTART = 40
#: Columns are taken together until one Krylov vector has this many numbers.
TOGETHER = 150_000


def _norm(x: Floats) -> Floats:
    return np.sqrt(np.vecdot(x, x))


def _cycle(product: Callable[[Floats], Floats], residual: Floats, goal: Floats, limit: int) -> tuple[Floats, int, bool]:
    """The correction from one Krylov space, the products that it took, and whether every system reached its goal.

    With `null` the left null vector of the Hessenberg matrix, starting with 1, the least residual is |r| / |null|.
    """
    size, systems = _norm(residual), residual.shape[:2]
    basis, null = np.empty((*systems, limit + 1, residual.shape[2])), np.zeros((*systems, limit + 1))
    hessenberg, going = np.zeros((*systems, limit + 1, limit)), size > goal
    basis[:, :, 0], null[..., 0] = residual * (going / np.maximum(size, 1e-300))[..., None], 1.0
    for j in range(limit):
        vector, earlier = product(np.ascontiguousarray(basis[:, :, j])), basis[:, :, : j + 1]
        overlap = (earlier @ vector[..., None])[..., 0]
        vector -= (overlap[:, :, None] @ earlier)[:, :, 0]
        length = np.maximum(_norm(vector), 1e-100)
        overlap[~going, j] = 1.0
        null[..., j + 1] = going * -np.vecdot(null[..., : j + 1], overlap) / length
        going &= size > goal * _norm(null)
        hessenberg[..., : j + 1, j], hessenberg[..., j + 1, j] = overlap, length * going
        if not going.any():
            break
        np.multiply(vector, (going / length)[..., None], out=basis[:, :, j + 1])
    right = -null[..., : j + 1] / np.vecdot(null, null)[..., None]
    right[..., 0] += 1.0
    weights = np.linalg.solve(hessenberg[..., : j + 1, : j + 1], (right * size[..., None])[..., None])
    return (weights.swapaxes(2, 3) @ basis[:, :, : j + 1])[:, :, 0], j + 1, not going.any()


def gmres(product: Callable[[Floats], Floats], right: Floats, tolerance: float, limit: int) -> Floats | None:
    """`right` is (column, block, state), and `product` keeps the blocks apart. None if `limit` products are too few."""
    together = max(TOGETHER // right[0].size, 1)
    x = np.zeros(right.shape)
    for first in range(0, len(right), together):
        wanted, found = right[first : first + together], x[first : first + together]
        residual, used, size = wanted, 0, _norm(wanted).max(axis=1, keepdims=True)
        goal = tolerance * size
        while (size > goal).any():
            if used >= limit or not np.isfinite(size).all():
                return None
            # Rounding spoils a basis that shrinks the residual by much more than this.
            correction, products, reached = _cycle(product, residual, np.maximum(goal, 1e-7 * size), RESTART)
            found += correction
            if reached and (goal >= 1e-7 * size).all():
                break
            residual, used = wanted - product(found), used + products
            size, before = _norm(residual).max(axis=1, keepdims=True), size
            if (size > 0.999 * before)[size > goal].all() and (size > 1e3 * goal).any():
                return None
            goal = np.where((size > 0.9 * before) & (size <= 1e3 * goal), size, goal)  # only rounding is left
    return x
