"""The forward algorithm, with scores, for paths that are driven by a hidden type and a hidden state."""

import math

from hdmc.arrays import Floats, Ints
from hdmc.kernels.jit import kernel
from hdmc.kernels.linalg import add_multiple, fill, flat


@kernel
def forward(codes: Ints, table: Floats, stack: Floats, scales: Floats, out: Floats) -> None:
    """Fill `out` (path, 1 + parameter) with each path's log-likelihood and score.

    `codes` (path, step) indexes `table`, and is -1 past a path's end. `table` (code, type, hidden, next hidden,
    1 + parameter) holds the probability of a step, then its derivatives. The filter starts with weight 1 on hidden
    state 0 of each type. Sorted paths share their beginnings, whose filters wait in `stack` (step + 1, type, hidden,
    1 + parameter) with their log scales in `scales`.
    """
    _, types, hidden, _, width = table.shape
    fill(stack[0], 0.0)
    for k in range(types):
        stack[0, k, 0, 0] = 1.0
    scales[0] = 0.0
    for i in range(len(codes)):
        t = 0
        while i > 0 and t < codes.shape[1] and codes[i, t] == codes[i - 1, t] and codes[i, t] >= 0:
            t += 1
        while t < codes.shape[1] and codes[i, t] >= 0:
            step, total = table[codes[i, t]], 0.0
            for k in range(types):
                for after in range(hidden):
                    new = stack[t + 1, k, after]
                    fill(new, 0.0)
                    for h in range(hidden):
                        old, move = stack[t, k, h], step[k, h, after]
                        mass, chance = old[0], move[0]
                        for j in range(width):
                            new[j] += old[j] * chance + mass * move[j]
                    new[0] *= 0.5  # the product rule counted the probability itself twice
                    total += new[0]
            scales[t + 1] = scales[t]
            if 0.0 < total < 1e-100:
                entries = flat(stack[t + 1])
                for j in range(len(entries)):
                    entries[j] /= total
                scales[t + 1] += math.log(total)
            t += 1
        total = 0.0
        for k in range(types):
            for h in range(hidden):
                total += stack[t, k, h, 0]
        fill(out[i], 0.0)
        for k in range(types):
            for h in range(hidden):
                add_multiple(out[i], 1.0 / total, stack[t, k, h])
        out[i, 0] = scales[t] + math.log(total) if total > 0.0 else -math.inf
