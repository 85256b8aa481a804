"""The step of the search: maximise g'd - d'Bd / 2 subject to bounds and linear limits, by active sets."""

from typing import NamedTuple

import numpy as np
from numba import uintp

from hdmc.arrays import Floats, Ints
from hdmc.kernels.jit import inner
from hdmc.kernels.linalg import cholesky, cholesky_solve, dot, fill

_SIDE, _FREE, _HELD, _ACTIVE = range(4)
_MOVE, _PULL, _PRICE = range(3)


class Region(NamedTuple):
    """lower <= x <= upper and rows @ x <= limits."""

    lower: Floats
    upper: Floats
    rows: Floats  # (limit, parameter)
    limits: Floats


class Scratch(NamedTuple):
    matrices: Floats
    vectors: Floats
    indices: Ints


def empty_scratch(region: Region) -> Scratch:
    size = max(region.rows.shape)
    return Scratch(np.zeros((3, size, size)), np.zeros((3, size)), np.zeros((4, size), dtype=np.int64))


@inner
def _equality_move(curvature: Floats, rows: Floats, scratch: Scratch, free: np.int64, active: np.int64) -> bool:
    """The best move of the free parameters along the active limits, and the limits' multipliers."""
    factor, images, schur = scratch.matrices[0], scratch.matrices[1], scratch.matrices[2]
    move, pull, price = scratch.vectors[_MOVE], scratch.vectors[_PULL], scratch.vectors[_PRICE]
    index, chosen = scratch.indices[_FREE], scratch.indices[_ACTIVE]
    for i in range(free):
        move[i] = pull[uintp(index[i])]
        for j in range(i + 1):
            factor[i, j] = curvature[uintp(index[i]), uintp(index[j])]
    if not cholesky(factor, free):
        return False
    cholesky_solve(factor, free, move)
    for k in range(active):
        row, price[k] = rows[chosen[k]], 0.0
        for i in range(free):
            images[k, i] = row[uintp(index[i])]
            price[k] += images[k, i] * move[i]
        cholesky_solve(factor, free, images[k])
        for m in range(k + 1):
            schur[k, m] = 0.0
            for i in range(free):
                schur[k, m] += row[uintp(index[i])] * images[m, i]
    if not cholesky(schur, active):
        return False
    cholesky_solve(schur, active, price)
    for k in range(active):
        for i in range(free):
            move[i] -= price[k] * images[k, i]
    return True


@inner
def best_step(curvature: Floats, gradient: Floats, x: Floats, region: Region, scratch: Scratch, d: Floats) -> bool:
    """Put the step from x in `d`; False if `curvature` is not positive definite where the step may go."""
    size, count = len(x), len(region.limits)
    move, pull, price = scratch.vectors[_MOVE], scratch.vectors[_PULL], scratch.vectors[_PRICE]
    side, index = scratch.indices[_SIDE], scratch.indices[_FREE]
    held, chosen = scratch.indices[_HELD], scratch.indices[_ACTIVE]
    fill(d, 0.0)
    for j in range(size):
        side[j] = -1 if x[j] <= region.lower[j] else 1 if x[j] >= region.upper[j] else 0
        pull[j] = gradient[j]
    for k in range(count):
        held[k] = 0
    for _ in range(4 * (size + count) + 4):
        free = active = np.int64(0)
        for j in range(size):
            if side[j] == 0:
                index[free] = j
                free += 1
        for k in range(count):
            if held[k]:
                chosen[active] = k
                active += 1
        if not _equality_move(curvature, region.rows, scratch, free, active):
            return False

        length, blocker = 1.0, -1
        for i in range(free if free > active else 0):
            j = index[i]
            room = (region.upper[j] if move[i] > 0.0 else region.lower[j]) - x[j] - d[j]
            if abs(move[i]) * length > abs(room):
                length, blocker = abs(room / move[i]), i
        for k in range(count if free > active else 0):
            rate = 0.0
            for i in range(free):
                rate += region.rows[k, uintp(index[i])] * move[i]
            if not held[k] and rate > 1e-14:
                room = max(0.0, region.limits[k] - dot(region.rows[k], x) - dot(region.rows[k], d))
                if rate * length > room:
                    length, blocker = room / rate, size + k
        for i in range(free if free > active else 0):
            j, change = index[i], length * move[i]
            d[j] += change
            for m in range(size):
                pull[m] -= change * curvature[j, m]
        if blocker >= size:
            held[blocker - size] = 1
            continue
        if blocker >= 0:
            side[index[blocker]] = 1 if move[blocker] > 0.0 else -1
            continue

        worst, release = 0.0, -1
        for j in range(size):
            if side[j] != 0:
                force = pull[j]
                for k in range(active):
                    force -= price[k] * region.rows[chosen[k], j]
                if side[j] * force < worst - 1e-13 * abs(gradient[j]) and region.lower[j] < region.upper[j]:
                    worst, release = side[j] * force, j
        for k in range(active):
            if price[k] < worst:
                worst, release = price[k], size + chosen[k]
        if release < 0:
            break
        if release >= size:
            held[release - size] = 0
        else:
            side[release] = 0
    return True
