"""The forward algorithm, with scores, for paths that are driven by a binary hidden type and a binary hidden state."""

import math

from numba import uintp

from hdmc.arrays import Floats, Ints
from hdmc.kernels.jit import kernel
from hdmc.kernels.linalg import fill, flat


@kernel
def forward(codes: Ints, table: Floats, stack: Floats, scales: Floats, out: Floats) -> None:
    """Fill `out` (path, 1 + parameter) with each path's log-likelihood and score.

    `codes` (path, step) indexes `table`, and is -1 past a path's end. `table` (code, type, hidden, next hidden,
    1 + parameter) holds the probability of a step, then its derivatives. The filter starts with weight 1 on hidden
    state 0 of each type. Sorted paths share their beginnings, whose filters wait in `stack` (step + 1, type, hidden,
    1 + parameter) with their log scales in `scales`.
    """
    width = table.shape[4]
    fill(stack[0], 0.0)
    stack[0, 0, 0, 0] = stack[0, 1, 0, 0] = 1.0
    scales[0] = 0.0
    for i in range(len(codes)):
        t = 0
        while i > 0 and t < codes.shape[1] and codes[i, t] == codes[i - 1, t] and codes[i, t] >= 0:
            t += 1
        while t < codes.shape[1] and codes[i, t] >= 0:
            step, total = table[uintp(codes[i, t])], 0.0
            for k in range(2):
                low, high = stack[t, k, 0], stack[t, k, 1]
                for after in range(2):
                    new, from_low, from_high = stack[t + 1, k, after], step[k, 0, after], step[k, 1, after]
                    a, b, c, d = from_low[0], low[0], from_high[0], high[0]
                    for j in range(width):
                        new[j] = (a * low[j] + b * from_low[j]) + (c * high[j] + d * from_high[j])
                    new[0] = a * b + c * d
                    total += a * b + c * d
            scales[t + 1] = scales[t]
            if 0.0 < total < 1e-100:
                entries = flat(stack[t + 1])
                for j in range(len(entries)):
                    entries[j] /= total
                scales[t + 1] += math.log(total)
            t += 1
        last, score = stack[t], out[i]
        total = (last[0, 0, 0] + last[0, 1, 0]) + (last[1, 0, 0] + last[1, 1, 0])
        scale = 1.0 / total
        for j in range(width):
            score[j] = scale * ((last[0, 0, j] + last[0, 1, j]) + (last[1, 0, j] + last[1, 1, j]))
        score[0] = scales[t] + math.log(total) if total > 0.0 else -math.inf
