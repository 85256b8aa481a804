"""One period of backward induction, at a list of states.

V and its derivatives are kept by the number of the state, so that a move needs no search. The derivatives of one state
lie side by side, padded to a multiple of FEW_LANES, and one vector instruction carries so many of them.
"""

from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints
from hdmc.kernels.jit import inlined, kernel
from hdmc.kernels.lanes import LANES, LaneArray, as_lanes, in_few_lanes
from hdmc.kernels.linalg import copy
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


@kernel
def expect(moves: Moves, states: Ints, v: Floats, ev: Floats) -> None:
    """EV, as (action, listed state)."""
    for a in range(len(ev)):
        if moves.certain:
            for i in range(len(states)):
                row = np.uint64(a * len(v) + states[i])  # unsigned, so that no index is checked for a sign
                ev[a, i] = moves.chance[row] * v[np.uint64(moves.target[row])]
            continue
        for i in range(len(states)):
            total = 0.0
            for entry in _entries(moves, a * len(v) + states[i]):
                total += moves.chance[entry] * v[moves.target[entry]]
            ev[a, i] = total


@kernel
def at_listed(table: Floats, states: Ints, out: Floats) -> None:
    """From (action, state) to (action, listed state)."""
    for a in range(len(table)):
        for i in range(len(states)):
            out[a, i] = table[a, np.uint64(states[i])]


@kernel
def expect_derivatives(moves: Moves, states: Ints, dv: Floats, out: Floats) -> None:
    """Add Q dV to `out` (action, listed state, column). `dv` is (state, column)."""
    size, sums, following = len(dv), in_few_lanes(out), in_few_lanes(dv)
    for a in range(out.shape[0]):
        for i in range(len(states)):
            for entry in _entries(moves, a * size + states[i]):
                _add_multiple(sums[a, i], moves.chance[entry], following[np.uint64(moves.target[entry])])


@kernel
def carry_derivatives(moves: Moves, states: Ints, by_ev: Floats, direct: Direct, following: Floats, dv: Floats) -> None:
    """dV = sum_a dV/dEV_a * Q_a dV' + the direct part. `following` is dV', and both are (state, column)."""
    size, sums, next_sums = len(dv), in_few_lanes(dv), in_few_lanes(following)
    for i in range(len(states)):
        own = sums[np.uint64(states[i])]
        for part in range(len(own)):
            own[part] = 0.0
        for a in range(by_ev.shape[0]):
            for entry in _entries(moves, a * size + states[i]):
                _add_multiple(own, by_ev[a, i] * moves.chance[entry], next_sums[np.uint64(moves.target[entry])])
    for first in range(0, len(states), 128):  # so many rows of dV stay in the fastest cache
        last = min(first + 128, len(states))
        for j in range(len(direct.terms)):
            a, place = direct.terms[j, 1], np.uint64(direct.terms[j, 2])
            by_u, du = direct.by_u[a], direct.du[direct.terms[j, 0], a]
            for i in range(np.uint64(first), np.uint64(last)):
                state = np.uint64(states[i])
                dv[state, place] += by_u[i] * du[state]
        for j in range(len(direct.columns)):
            place, other = np.uint64(direct.columns[j]), direct.others[j]
            for i in range(np.uint64(first), np.uint64(last)):
                dv[np.uint64(states[i]), place] += other[i]


@kernel
def advance(moves: Moves, states: Ints, flow: Floats, following: Floats) -> None:
    """Add the sum of flow_a Q_a to `following` (state). `flow` is (action, listed state)."""
    for a in range(len(flow)):
        if moves.certain:
            for i in range(len(states)):
                row = np.uint64(a * len(following) + states[i])
                following[np.uint64(moves.target[row])] += flow[a, i] * moves.chance[row]
            continue
        for i in range(len(states)):
            for entry in _entries(moves, a * len(following) + states[i]):
                following[np.uint64(moves.target[np.uint64(entry)])] += flow[a, i] * moves.chance[np.uint64(entry)]


@kernel
def add_at_listed(amounts: Floats, states: Ints, table: Floats) -> None:
    """The reverse of `at_listed`."""
    for a in range(len(table)):
        for i in range(len(states)):
            table[a, np.uint64(states[i])] += amounts[a, i]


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
    delta. `by_u` may be `p` if beta_tilde is 1. `work` is (4, at least 3 and the actions, lane)."""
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
            _copy_lanes(by_u[a, first:], work[1, a], count - first)
        for j in range(3):
            _copy_lanes(each[j, first:], work[3, j], count - first)


@kernel
def weigh(mass: Floats, p: Floats, by_u: Floats, beta_tilde: float, delta: float, on_u: Floats, on_ev: Floats) -> None:
    """The weights on u and on EV (action, listed state), from those on V."""
    for a in range(len(p)):
        for i in range(len(mass)):
            on_u[a, i] = mass[i] * by_u[a, i]
            on_ev[a, i] = delta * (beta_tilde * on_u[a, i] + (1.0 - beta_tilde) * mass[i] * p[a, i])


@kernel
def add_residuals(residuals: Floats, place: Ints, weight: float, on_u: Floats, on_ev: Floats) -> None:
    for a in range(len(residuals)):
        for i in range(len(place)):
            on_u[a, np.uint64(place[i])] += residuals[a, i]
            on_ev[a, np.uint64(place[i])] += weight * residuals[a, i]
