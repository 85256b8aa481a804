"""hdmc on examples/nlsy-logit.yaml, and a plain compiled loop that is written for that model alone."""

from benchmarks.sides.nlsy import FIRST, HORIZON, SHAPE, VALUES, utilities
from benchmarks.sides.serving import on_one_core, serve


def plain_loop():
    """Every state in every period, with the C library's exp and log."""
    import numba
    import numpy as np

    educ, xw, xb, last = np.indices(SHAPE).reshape(4, -1)
    u = np.column_stack(utilities(educ + 7, xw, xb, last, 0))
    u[educ == 13, 1] = -1e12
    steps = [(educ + (a == 1), xw + (a == 2), xb + (a == 3), a + 0 * last) for a in range(5)]
    following = np.column_stack([np.ravel_multi_index(each, SHAPE, mode="clip") for each in steps])

    @numba.njit
    def solve(u, following, delta, age_s):
        v, new, z = np.zeros(len(u)), np.zeros(len(u)), np.zeros(5)
        for t in range(HORIZON - 1, -1, -1):
            for s in range(len(u)):
                top, total = -np.inf, 0.0
                for a in range(5):
                    z[a] = u[s, a] + (a == 1) * age_s * t + delta * v[following[s, a]]
                    top = max(top, z[a])
                for a in range(5):
                    total += np.exp(z[a] - top)
                new[s] = top + np.log(total)
            v, new = new, v
        return v

    return lambda: solve(u, following, VALUES["delta"], VALUES["age_s"])[np.ravel_multi_index(FIRST, SHAPE)]


def main() -> None:
    import numpy as np
    from scipy.special import logsumexp

    import hdmc
    from hdmc.solving.choosing import solver_for
    from hdmc.solving.reach import Roots

    model, first = hdmc.load_study("examples/nlsy-logit.yaml").designs[0].model, np.ravel_multi_index(FIRST, SHAPE)
    x = np.array([VALUES[name] for name in model.names])
    at_16 = np.ravel_multi_index((np.arange(5), 0, 0, 1), SHAPE)  # as in the data: 7 to 11 years of school
    every, reached, differentiated = (solver_for(model, 0, model.names, {}) for _ in range(3))
    reached.roots = Roots(0 * at_16, at_16)
    differentiated.visit(*reached.roots)
    tasks = {
        "every state": lambda: logsumexp(every.indices(x, 1)[0, :, first]),
        "reachable states": lambda: logsumexp(reached.indices(x, 1)[0, :, first]),
        "derivatives": lambda: differentiated.choices(x).log_p[3, 1],
    }
    serve(tasks | {"plain": plain_loop()})


if __name__ == "__main__":
    on_one_core()
    main()
