"""The derivatives of a few sums of expected values in every entry of the transitions, by one reverse pass each.

For F = sum of w * EV, let m = dF/dV. With EV_a = Q_a V and V = step(EV), the total weight on EV is
w + m * dstep/dEV. An entry of Q then gets its row's weight times V at its target, and the next period's m is Q' times
the weights. With an infinite horizon, that last equation is solved for m with the transpose of Newton's Jacobian.

`weights` is (sum, period, action, state), `result` is (sum, entry) and `adjoint` is (2, state).
`out` holds the solution at the parameters in question.
"""

from numba import uintp

from hdmc.arrays import Floats
from hdmc.kernels.averaging import step_with
from hdmc.kernels.jit import inner, kernel
from hdmc.kernels.linalg import copy, fill, flat, lu_solve_transposed
from hdmc.kernels.solver import BETA_TILDE, DELTA, SHOCK, Beliefs, Form, Solution, V, enter_period, expect, set_terminal
from hdmc.kernels.step import BY_EV, VALUE


@inner
def _pass_on(
    beliefs: Beliefs, q: Floats, v: Floats, direct: Floats, by_ev: Floats, adjoint: Floats, result: Floats
) -> None:
    """Add one period's part to `result`, and replace m in `adjoint[0]` by the next period's."""
    actions, states = direct.shape
    fill(adjoint[1], 0.0)
    for a in range(actions):
        for s in range(states):
            row, weight = a * states + s, direct[a, s] + adjoint[0, s] * by_ev[a, s]
            for e in range(uintp(beliefs.start[row]), uintp(beliefs.start[row + 1])):
                result[e] += weight * v[uintp(beliefs.target[e])]
                adjoint[1, uintp(beliefs.target[e])] += weight * q[e]
    copy(adjoint[0], adjoint[1])


@kernel
def finite_entry_slopes(
    form: Form,
    x: Floats,
    out: Solution,
    weights: Floats,
    values: Floats,
    by_ev: Floats,
    adjoint: Floats,
    result: Floats,
) -> None:
    """`values` (period + 1, state) and `by_ev` (period + 1, action, state) are working space, zero at first."""
    set_terminal(form.terminal, x, values[form.horizon], out.dv)
    for t in range(form.horizon - 1, form.first - 1, -1):
        enter_period(form, t, x, out)
        expect(form, values[t + 1], out)
        step_with(form.draws, t, out.u, out.ev, out.factors[BETA_TILDE], out.factors[DELTA], out.step)
        copy(flat(by_ev[t]), flat(out.step.action[BY_EV]))
        for s in range(values.shape[1]):
            values[t, s] = out.step.each[VALUE, s] + out.factors[SHOCK]
    for k in range(len(weights)):
        fill(adjoint, 0.0)
        for t in range(form.first, form.horizon):
            direct = weights[k, t] if t < weights.shape[1] else by_ev[form.horizon]  # the latter is zero
            _pass_on(form.beliefs, out.q, values[t + 1], direct, by_ev[t], adjoint, result[k])


@kernel
def stationary_entry_slopes(
    form: Form, out: Solution, weights: Floats, adjoint: Floats, result: Floats, by_value: Floats
) -> None:
    """`by_value` (sum, state) gets m."""
    for k in range(len(weights)):
        fill(adjoint, 0.0)
        _pass_on(form.beliefs, out.q, out.v[V], weights[k, 0], out.step.action[BY_EV], adjoint, result[k])
        lu_solve_transposed(out.jacobian, out.shape, adjoint[0])
        copy(by_value[k], adjoint[0])
        fill(result[k], 0.0)
        _pass_on(form.beliefs, out.q, out.v[V], weights[k, 0], out.step.action[BY_EV], adjoint, result[k])
