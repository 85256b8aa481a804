"""One period of backward induction, at a list of states.

V and its derivatives are kept by the number of the state, so that a move needs no search. The derivatives of one state
lie side by side, padded to a multiple of FEW_LANES, and one vector instruction carries so many of them.
"""

from typing import NamedTuple

from numba import uintp

from hdmc.arrays import Floats, Ints
from hdmc.kernels.jit import inlined, inner, kernel
from hdmc.kernels.lanes import LANES, LaneArray, as_lanes, in_few_lanes
from hdmc.kernels.linalg import add_multiple, copy, fill, quick_dot
from hdmc.kernels.step import step_in_lanes


class Moves(NamedTuple):
    """Q in compressed rows. Row a * states + s has the entries `start[row]` to `start[row + 1]`."""

    start: Ints
    target: Ints
    chance: Floats
    certain: bool  # has every row one entry? Then `target` is an index of the next states


class Direct(NamedTuple):
    """The derivatives of V at given EV: through the utilities, and in any other way."""

    by_u: Floats  # (action, listed state): dV/du
    du: Floats  # (name, action, state)
    terms: Ints  # (term, 3): a name, an action whose utility it stands in, and its column
    others: Floats  # (other, listed state)
    columns: Ints  # (other)


@inlined
def _add_multiple(sums: LaneArray, weight: float, terms: LaneArray) -> None:
    for part in range(len(sums)):
        sums[part] += weight * terms[part]


@inlined
def _entries(moves: Moves, row: int) -> range:
    return range(row, row + 1) if moves.certain else range(moves.start[row], moves.start[row + 1])


@inner
def _expect_after(moves: Moves, a: int, states: Ints, v: Floats, ev: Floats) -> None:
    """Q_a V, at the listed states. Indices are unsigned here, so that none is checked for a sign."""
    first = a * len(v)
    if moves.certain:
        for i in range(len(states)):
            row = uintp(first + states[i])
            ev[i] = moves.chance[row] * v[uintp(moves.target[row])]
        return
    for i in range(len(states)):
        row, total = uintp(first + states[i]), 0.0
        for entry in range(uintp(moves.start[row]), uintp(moves.start[1:][row])):
            total += moves.chance[entry] * v[uintp(moves.target[entry])]
        ev[i] = total


@inner
def _pass_on(moves: Moves, a: int, states: Ints, flow: Floats, following: Floats) -> None:
    """The transpose: add flow Q_a to `following` (state)."""
    first = a * len(following)
    if moves.certain:
        for i in range(len(states)):
            row = uintp(first + states[i])
            following[uintp(moves.target[row])] += flow[i] * moves.chance[row]
        return
    for i in range(len(states)):
        row = uintp(first + states[i])
        for entry in range(uintp(moves.start[row]), uintp(moves.start[1:][row])):
            following[uintp(moves.target[entry])] += flow[i] * moves.chance[entry]


@kernel
def expect(moves: Moves, states: Ints, v: Floats, ev: Floats) -> None:
    """EV, as (action, listed state)."""
    for a in range(len(ev)):
        _expect_after(moves, a, states, v, ev[a])


@kernel
def at_listed(table: Floats, states: Ints, out: Floats) -> None:
    """From (action, state) to (action, listed state)."""
    for a in range(len(table)):
        for i in range(len(states)):
            out[a, i] = table[a, uintp(states[i])]


@kernel
def add_listed(amounts: Floats, weight: float, states: Ints, out: Floats) -> None:
    """From (state) to (listed state)."""
    for i in range(len(states)):
        out[i] += weight * amounts[uintp(states[i])]


@kernel
def set_listed(values: Floats, shift: float, states: Ints, v: Floats) -> None:
    """From (listed state) to (state)."""
    for i in range(len(states)):
        v[uintp(states[i])] = values[i] + shift


@kernel
def expect_derivatives(moves: Moves, states: Ints, dv: Floats, out: Floats) -> None:
    """Add Q dV to `out` (action, listed state, column). `dv` is (state, column)."""
    size, sums, following = len(dv), in_few_lanes(out), in_few_lanes(dv)
    for a in range(out.shape[0]):
        for i in range(len(states)):
            for entry in _entries(moves, a * size + states[i]):
                _add_multiple(sums[a, i], moves.chance[entry], following[uintp(moves.target[entry])])


@kernel
def carry_derivatives(moves: Moves, states: Ints, by_ev: Floats, direct: Direct, following: Floats, dv: Floats) -> None:
    """dV = sum_a dV/dEV_a * Q_a dV' + the direct part. `following` is dV', and both are (state, column)."""
    size, sums, next_sums = len(dv), in_few_lanes(dv), in_few_lanes(following)
    for i in range(len(states)):
        own = sums[uintp(states[i])]
        for part in range(len(own)):
            own[part] = 0.0
        for a in range(by_ev.shape[0]):
            for entry in _entries(moves, a * size + states[i]):
                _add_multiple(own, by_ev[a, i] * moves.chance[entry], next_sums[uintp(moves.target[entry])])
    for first in range(0, len(states), 128):  # so many rows of dV stay in the fastest cache
        last = min(first + 128, len(states))
        for j in range(len(direct.terms)):
            a, place = direct.terms[j, 1], uintp(direct.terms[j, 2])
            by_u, du = direct.by_u[a], direct.du[direct.terms[j, 0], a]
            for i in range(uintp(first), uintp(last)):
                state = uintp(states[i])
                dv[state, place] += by_u[i] * du[state]
        for j in range(len(direct.columns)):
            place, other = uintp(direct.columns[j]), direct.others[j]
            for i in range(uintp(first), uintp(last)):
                dv[uintp(states[i]), place] += other[i]


class Cohort(NamedTuple):
    """Those who are present in one period."""

    moves: Moves
    states: Ints
    mass: Floats  # (listed state)
    p: Floats  # (action, listed state)
    work: Floats  # at least (listed state)


@kernel
def advance(cohort: Cohort, flows: Floats, following: Floats) -> None:
    """Put the mass that takes each action in `flows` (action), and add it to where it goes in `following` (state)."""
    moves, states, mass, p, flow = cohort
    for a in range(len(p)):
        for i in range(len(states)):
            flow[i] = mass[i] * p[a, i]
        flows[a] = quick_dot(mass, p[a])
        _pass_on(moves, a, states, flow, following)


@kernel
def sum_back(cohort: Cohort, amount: Floats, discount: float, w: Floats, on_log_p: Floats) -> None:
    """With G = amount + discount * Q w, `w` (state) becomes the mean of G over the actions, and `on_log_p` the
    derivative of the sum of mass * w in log P. `amount` is (action, listed state or 1)."""
    moves, states, mass, p, mean = cohort
    fill(mean, 0.0)
    for a in range(len(p)):
        gain, is_by_state = on_log_p[a], amount.shape[1] > 1
        _expect_after(moves, a, states, w, gain)
        if is_by_state:
            for i in range(len(states)):
                gain[i] = discount * gain[i] + amount[a, i]
        else:
            for i in range(len(states)):
                gain[i] = discount * gain[i] + amount[a, 0]
        for i in range(len(states)):
            mean[i] += p[a, i] * gain[i]
    for a in range(len(p)):
        for i in range(len(states)):
            on_log_p[a, i] = mass[i] * p[a, i] * (on_log_p[a, i] - mean[i])
    for i in range(len(states)):
        w[uintp(states[i])] = mean[i]


@inlined
def _copy_lanes(target: Floats, source: Floats, count: int) -> None:
    if count >= LANES:
        as_lanes(target)[()] = as_lanes(source)[()]
    else:
        copy(target[:count], source)


@kernel
def quick_step(
    u: Floats, ev: Floats, beta_tilde: float, delta: float, each: Floats, p: Floats, by_u: Floats, work: Floats
) -> None:
    """The step for LANES states at a time, to about 13 digits. `each` gets V and its derivatives in beta_tilde and
    delta. If beta_tilde is 1, `by_u` is `p`. `work` is (4, at least 3 and the actions, lane)."""
    (actions, count), lanes = u.shape, as_lanes(work)
    for first in range(0, count, LANES):
        for a in range(actions):
            _copy_lanes(work[1, a], u[a, first:], count - first)
            _copy_lanes(work[2, a], ev[a, first:], count - first)
            lanes[1, a] += beta_tilde * delta * lanes[2, a]
        found = step_in_lanes(lanes[0, :actions], lanes[1, :actions], lanes[2, :actions], beta_tilde, delta)
        lanes[3, 0], lanes[3, 1], lanes[3, 2] = found
        for a in range(actions):
            _copy_lanes(p[a, first:], work[0, a], count - first)
            if beta_tilde != 1.0:
                _copy_lanes(by_u[a, first:], work[1, a], count - first)
        for j in range(3):
            _copy_lanes(each[j, first:], work[3, j], count - first)


@kernel
def reverse_step(
    cohort: Cohort, by_u: Floats, factors: Floats, residuals: Floats, on_u: Floats, all_on_u: Floats, on_next_v: Floats
) -> None:
    """From the weights on V, which are the cohort's mass, to those on u (action, listed state). They are also added to
    `all_on_u` (action, state). `factors` are beta, beta_tilde and delta. `residuals` is like `on_u`, or has no rows."""
    (moves, states, mass, p, on_ev), beta, beta_tilde, delta = cohort, factors[0], factors[1], factors[2]
    for a in range(len(p)):
        own = on_u[a]
        for i in range(len(states)):
            own[i] = mass[i] * by_u[a, i]
            on_ev[i] = delta * (beta_tilde * own[i] + (1.0 - beta_tilde) * mass[i] * p[a, i])
        if len(residuals):
            add_multiple(own, 1.0, residuals[a])
            add_multiple(on_ev[: len(states)], beta * delta, residuals[a])
        for i in range(len(states)):
            all_on_u[a, uintp(states[i])] += own[i]
        _pass_on(moves, a, states, on_ev, on_next_v)
