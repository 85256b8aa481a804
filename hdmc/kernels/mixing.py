"""`solver.solve_stationary` for dense transitions that mix the states fast, with GMRES in place of a factorisation.

It serves agents who expect no bias, whose V is unique. The form's own beliefs are empty, and `q` has the transitions.
"""

import numpy as np

from hdmc.arrays import Floats
from hdmc.kernels import krylov
from hdmc.kernels.jit import inner, kernel
from hdmc.kernels.linalg import add_multiple, copy, fill, flat
from hdmc.kernels.solver import (
    BETA,
    DELTA,
    RESIDUAL,
    SAVED,
    Form,
    Solution,
    V,
    record_choice,
    residual_of_step,
    set_primitives,
    value_slopes,
)
from hdmc.kernels.step import BY_EV, observed_choice, step_once

MOST_NEWTON_STEPS = 30


@inner
def _newton(q: Floats, solved: float, work: krylov.Work, out: Solution) -> bool:
    v, last_error = out.v[V], np.inf
    for _ in range(MOST_NEWTON_STEPS):
        for a in range(len(q)):
            krylov.multiply(q[a], v, work.basis[0])
            copy(out.ev[a], flat(work.basis[0]))
        step_once(out.u, out.ev, np.float64(1.0), out.factors[DELTA], out.step)
        error = residual_of_step(out)
        if error == np.inf:
            return False
        is_solved = error < solved or 0.1 * last_error < error < 100 * solved  # then rounding is all that is left
        if not is_solved or last_error > 1e3 * solved:  # otherwise the last Jacobian is as good as a new one
            krylov.assemble(out.step.action[BY_EV], q, work)
        if is_solved:
            return True
        tolerance = max(min(0.01 * error, 1e-3), 0.1 * solved / error)
        if not krylov.solve(out.v[RESIDUAL : RESIDUAL + 1], tolerance, work, out.v[SAVED : SAVED + 1]):
            return False
        add_multiple(v, 1.0, out.v[SAVED])
        last_error = error
    return False


@kernel
def solve(
    form: Form, q: Floats, x: Floats, tolerances: tuple[float, float], work: krylov.Work, slopes: Floats, out: Solution
) -> bool:
    """From the V in `out`. The tolerances are for V and for its derivatives, which are left in `slopes[1]`.

    `slopes` is (2, parameter, state). False if the chain mixes too slowly, or there is no solution.
    """
    set_primitives(form, x, out)
    if not _newton(q, tolerances[0], work, out):
        return False
    states, size = out.dv.shape
    fill(out.dev, 0.0)
    value_slopes(form.du, out.dev, form.dfactors, out.step, out.dv)
    for j in range(size):
        for s in range(states):
            slopes[0, j, s] = out.dv[s, j]
    if not krylov.solve(slopes[0], tolerances[1], work, slopes[1]):
        return False
    for a in range(len(q)):
        for j in range(size):
            krylov.multiply(q[a], slopes[1, j], work.basis[0])
            for s in range(states):
                out.dev[a, s, j] = flat(work.basis[0])[s]
    observed_choice(out.u, out.ev, out.factors[BETA], np.float64(1.0), out.factors[DELTA], out.step)
    record_choice(form, out, form.first, np.bool_(True))
    return True
