"""A few rows times a large matrix. BLAS would first copy the matrix, which costs more than the product."""

import numpy as np
from numba import uintp

from hdmc.arrays import Floats, Ints
from hdmc.kernels.jit import kernel

GROUP = 4


def spans_of(matrices: Floats) -> Ints:
    """(block, group of rows, 2): the first column that is not zero, and one past the last."""
    filled = np.logical_or.reduceat(matrices != 0, np.arange(0, matrices.shape[1], GROUP), axis=1)
    ends = (matrices.shape[2] - filled[..., ::-1].argmax(axis=2)) * filled.any(axis=2)
    return np.stack((filled.argmax(axis=2), ends), axis=2)


@kernel
def rows_times(rows: Floats, matrices: Floats, spans: Ints, out: Floats) -> None:
    """out[c, b] += rows[c, b] @ matrices[b]."""
    blocks, size, _ = matrices.shape
    for b in range(blocks):
        for group in range(spans.shape[1]):
            n, first, end = GROUP * group, uintp(spans[b, group, 0]), uintp(spans[b, group, 1])
            for c in range(len(rows)):
                x, total, matrix = rows[c, b], out[c, b], matrices[b]
                if n + GROUP <= size:
                    x0, x1, x2, x3 = x[n], x[n + 1], x[n + 2], x[n + 3]
                    m0, m1, m2, m3 = matrix[n], matrix[n + 1], matrix[n + 2], matrix[n + 3]
                    for m in range(first, end):
                        total[m] += (x0 * m0[m] + x1 * m1[m]) + (x2 * m2[m] + x3 * m3[m])
                else:
                    for k in range(n, size):
                        for m in range(first, end):
                            total[m] += x[k] * matrix[k, m]
