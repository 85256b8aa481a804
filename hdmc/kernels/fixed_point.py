"""A small model with an infinite horizon. It finds V = step(V) by Newton's method, and by the implicit function theorem

    dV = (I - sum_a dstep/dEV_a Q_a)^-1 dstep

With beta_tilde < 1 there can be several solutions. The one chosen is reached from the unique solution
at beta_tilde = 1 by lowering beta_tilde in the longest steps that Newton's method can follow.
"""

import numpy as np
from numba import uintp

from hdmc.arrays import Floats, Ints
from hdmc.kernels.averaging import step_with
from hdmc.kernels.jit import inlined, inner, kernel
from hdmc.kernels.linalg import END, add_multiple, copy, dot, fill, lu_factor, lu_solve
from hdmc.kernels.solver import (
    BETA,
    BETA_TILDE,
    DELTA,
    INVERT,
    RESIDUAL,
    REUSE,
    SAVED,
    SHOCK,
    WARM,
    Form,
    Solution,
    V,
    expect,
    expect_slopes,
    observe,
    record_choice,
    set_primitives,
    value_slopes,
)
from hdmc.kernels.step import BY_EV, BY_U, VALUE

#: Newton's method gets so many steps from the solution of a nearby model.
NEARBY_STEPS = 25
#: A branch of solutions is taken to fold back where no longer stride in beta_tilde than this follows it.
SHORTEST_STRIDE = 1e-6


@inner
def factor_jacobian(start: Ints, target: Ints, q: Floats, weight: Floats, matrix: Floats, shape: Ints) -> bool:
    """Factor I - sum_a diag(weight_a) Q_a."""
    actions, states = weight.shape
    for s in range(states):
        fill(matrix[s], 0.0)
        matrix[s, s], last = 1.0, s
        for a in range(actions):
            row, scale = a * states + s, weight[a, s]
            for e in range(uintp(start[row]), uintp(start[row + 1])):
                matrix[s, uintp(target[e])] -= scale * q[e]
                last = max(last, target[e])
        shape[END, s] = last + 1
    return lu_factor(matrix, shape)


@inner
def solve_slopes(form: Form, out: Solution) -> None:
    """From the step's own derivatives in `out.dv`, dV and dEV at a fixed point whose Jacobian is factored."""
    v, column = out.v[V], out.v[RESIDUAL]
    for j in range(out.dv.shape[1]):
        for s in range(len(v)):
            column[s] = out.dv[s, j]
        lu_solve(out.jacobian, out.shape, column)
        for s in range(len(v)):
            out.dv[s, j] = column[s]
    expect_slopes(form, form.first, out, np.bool_(True))


@inner
def implicit_slopes(form: Form, out: Solution) -> None:
    """dV and dEV at a fixed point whose Jacobian is factored."""
    expect_slopes(form, form.first, out, np.bool_(False))
    value_slopes(form, form.first, out)
    solve_slopes(form, out)


@inner
def _residual(form: Form, out: Solution, beta_tilde: float) -> float:
    """Take a step from V. Put step(V) - V in RESIDUAL, and give its size relative to V.

    With the flag INVERT, `form.u` holds log odds against action 0, and the utilities are those that give them.
    """
    v, step = out.v[V], out.step
    actions, states = out.u.shape
    weight = out.factors[BETA] * out.factors[DELTA]
    expect(form, v, out)
    for a in range(1, actions if out.flags[INVERT] else 1):
        for s in range(states):
            out.u[a, s] = form.u[0, a, s] - weight * (out.ev[a, s] - out.ev[0, s])
    step_with(form.draws, form.first, out.u, out.ev, beta_tilde, out.factors[DELTA], step)
    for a in range(1, actions if out.flags[INVERT] else 1):
        for s in range(states):
            step.action[BY_EV, a, s] -= weight * step.action[BY_U, a, s]
            step.action[BY_EV, 0, s] += weight * step.action[BY_U, a, s]
    residual, worst, scale = out.v[RESIDUAL], 0.0, 1.0
    for s in range(states):
        residual[s] = step.each[VALUE, s] + out.factors[SHOCK] - v[s]
        worst, scale = max(worst, abs(residual[s])), max(scale, abs(v[s]))
    return worst / scale if np.isfinite(dot(residual, residual)) else np.inf


@inner
def newton(form: Form, out: Solution, beta_tilde: float, limit: int | np.int64) -> bool:
    """Newton's method from the current V. On success the step and the factored Jacobian are those of the solution."""
    previous = np.inf
    for _ in range(limit):
        error = _residual(form, out, beta_tilde)
        solved = error < 4e-15 or (error < 1e-12 and error > 0.1 * previous)
        if solved and previous < 1e-11:  # the last Jacobian is as good as a new one
            return True
        start, target, weight = form.beliefs.start, form.beliefs.target, out.step.action[BY_EV]
        if error == np.inf or not factor_jacobian(start, target, out.q, weight, out.jacobian, out.shape):
            return False
        if solved:
            return True
        lu_solve(out.jacobian, out.shape, out.v[RESIDUAL])
        add_multiple(out.v[V], 1.0, out.v[RESIDUAL])
        previous = error
    return False


@inlined
def _after_stride(reached: float, stride: float, goal: float) -> float:
    return goal if abs(stride) >= abs(goal - reached) else reached + stride


@inner
def _follow_branch(form: Form, out: Solution, goal: float, attempts: int) -> bool:
    """From the solution at beta_tilde = 1 to one at the goal. A stride doubles if it succeeds, and else is halved."""
    v, saved = out.v[V], out.v[SAVED]
    reached, stride = 1.0, 2.0 * (goal - 1.0)
    copy(saved, v)
    for _ in range(attempts):
        trying = _after_stride(reached, stride, goal)
        if newton(form, out, trying, np.int64(NEARBY_STEPS)):
            if trying == goal:
                return True
            reached, stride = trying, 2.0 * stride
            copy(saved, v)
            continue
        copy(v, saved)
        if abs(stride) > SHORTEST_STRIDE:
            stride = 0.5 * (trying - reached)
            continue
        stride = 0.01 * (goal - 1.0)  # past the fold, where damped iteration finds another branch
        for _ in range(500):
            _residual(form, out, _after_stride(reached, stride, goal))
            add_multiple(v, 0.3, out.v[RESIDUAL])
    return False


@inner
def fixed_point(form: Form, out: Solution) -> bool:
    """Solve for V, from the last solution if that is allowed and works, and otherwise from beta_tilde = 1.

    A search that reuses solutions tries many wild points. It loses little by a failure, and so gives up sooner.
    """
    beta_tilde, is_reusing = out.factors[BETA_TILDE], out.flags[REUSE] == 1
    attempts, first_steps = (7, 50) if is_reusing else (399, 500)
    if is_reusing and out.flags[WARM] == 1:
        if newton(form, out, beta_tilde, np.int64(NEARBY_STEPS)):
            return True
        attempts -= 1
    fill(out.v[V], 0.0)
    is_solved = newton(form, out, np.float64(1.0), first_steps)
    if is_solved and beta_tilde != 1.0:
        is_solved = _follow_branch(form, out, beta_tilde, attempts)
    out.flags[WARM] = is_solved
    return is_solved


@kernel
def solve_stationary(form: Form, x: Floats, out: Solution, derivatives: bool | np.bool_) -> bool:
    set_primitives(form, x, out)
    if not fixed_point(form, out):
        return False
    if derivatives:
        implicit_slopes(form, out)
    observe(form, out)
    record_choice(form, out, form.first, derivatives)
    return True


@kernel
def solve_for_utilities(odds: Form, x: Floats, out: Solution) -> bool:
    """With the flag INVERT: the utilities in `out.u`, and their derivatives in `odds.du`."""
    if not solve_stationary(odds, x, out, np.bool_(False)):
        return False
    _, actions, states, size = odds.du.shape
    beta, delta = out.factors[BETA], out.factors[DELTA]
    for a in range(1, actions):
        for s in range(states):
            gap = out.ev[a, s] - out.ev[0, s]
            for j in range(size):
                odds.du[0, a, s, j] = -(delta * odds.dfactors[BETA, j] + beta * odds.dfactors[DELTA, j]) * gap
    implicit_slopes(odds, out)
    for a in range(1, actions):
        for s in range(states):
            for j in range(size):
                odds.du[0, a, s, j] -= beta * delta * (out.dev[a, s, j] - out.dev[0, s, j])
    return True
