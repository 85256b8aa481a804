"""One period of individuals' lives: a choice, and then each part of the transitions in turn.

Stored results rest on these draws, so the order of the uniform numbers is fixed. First everyone chooses. Then, for each
action and each type's transitions, every part draws for all who are there. An individual in row r of a table takes the
first entry whose *rung* is above r plus a uniform number. A rung is r plus the row's probability up to that entry.
"""

from typing import NamedTuple

from numba import uint32, uintp

from hdmc.arrays import Floats, Ints
from hdmc.kernels.binomial import uniform
from hdmc.kernels.jit import inlined, inner, kernel

#: The columns of `Moves.parts`. Those that end in _STRIDE are strides in the part's rows.
FIRST_ROW, IS_CERTAIN, GIVEN, MOVED, END, PERIOD_STRIDE, ACTION_STRIDE, TYPE_STRIDE = range(8)
#: The columns of `Moves.variables`.
STATE_STRIDE, SIZE, STRIDE = range(3)
#: The rows of a period's results.
WHO, ACTION, FOLLOWING, LEFT = range(4)
#: The rows of the table of those who are living.
ID, STATE, KIND = range(3)
_STAYS = 0


class Moves(NamedTuple):
    """The true transitions of every type and action."""

    spans: Ints  # (type, action, 2): its parts in `parts`; -1 for a terminating action
    parts: Ints  # its variables are from GIVEN to MOVED, and then to END
    variables: Ints  # STRIDE is in the part's rows, or in its outcomes
    start: Ints  # of each row's entries
    outcome: Ints
    rung: Floats


@inlined
def _position(number: int, stride: int, size: int) -> int:
    found = uint32(number) if stride == 1 else uint32(number) // uint32(stride)
    return int(found) if found < size else int(uint32(found) % uint32(size))


@inner
def _choose(source: int, p: Floats, layer: Ints, place: Ints, chosen: Ints) -> None:
    """Each individual is a row of one table, whose probabilities are summed from its first row on."""
    total = 0.0
    for i in range(len(chosen)):
        before, key, taken, is_passed = total, i + uniform(source), 0, True  # type: ignore[call-arg]
        for a in range(p.shape[1]):
            chance = p[uintp(layer[i]), a, uintp(place[i])]
            if chance != 0.0:
                total += chance
                taken = a if is_passed else taken
                is_passed = i + min(total - before, 1.0) <= key
        chosen[i] = taken


@inlined
def _outcome(source: int, moves: Moves, part: Ints, row: int) -> int:
    entry, last = moves.start[uintp(part[FIRST_ROW] + row)], moves.start[uintp(part[FIRST_ROW] + row + 1)] - 1
    if not part[IS_CERTAIN]:
        key = row + uniform(source)  # type: ignore[call-arg]
        while entry < last:
            middle = (entry + last) >> 1
            is_passed = moves.rung[uintp(middle)] <= key
            entry, last = middle + 1 if is_passed else entry, last if is_passed else middle
    return moves.outcome[uintp(entry)]


@inner
def _move(source: int, moves: Moves, part: Ints, row: int, state: Ints, waiting: Ints, count: int, out: Ints) -> int:
    """One part, for the first `count` who are `waiting`. Those who exit go to the front of `out`, and their number is
    given. `row` is that of the first state."""
    gone, variables = 0, moves.variables
    for i in range(count):
        who, following, own = waiting[0, i], waiting[1, i], row
        now = state[uintp(who)]
        for v in range(uintp(part[GIVEN]), uintp(part[MOVED])):
            own += variables[v, STRIDE] * _position(now, variables[v, STATE_STRIDE], variables[v, SIZE])
        outcome = _outcome(source, moves, part, own)
        for v in range(uintp(part[MOVED]), uintp(part[END])):
            stride, size = variables[v, STATE_STRIDE], variables[v, SIZE]
            following += stride * (_position(outcome, variables[v, STRIDE], size) - _position(following, stride, size))
        if part[MOVED] == part[END] and outcome != _STAYS:
            out[gone, WHO], out[gone, FOLLOWING], out[gone, LEFT] = who, -1, 1
            gone += 1
        else:
            waiting[0, i - gone], waiting[1, i - gone] = who, following
    return gone


@kernel
def live_period(
    source: int,
    moves: Moves,
    t: int,
    goes_on: bool,
    p: Floats,
    layer: Ints,
    place: Ints,
    state: Ints,
    kind: Ints,
    work: Ints,
    out: Ints,
) -> None:
    """Individual i chooses by `p[layer[i], :, place[i]]`. `out` (individual, WHO | ACTION | FOLLOWING | LEFT) has them
    in a new order. `work` is (3, individual + 1)."""
    (types, actions, _), chosen, waiting, done = moves.spans.shape, work[2, : len(state)], work[:2], 0
    _choose(source, p, layer, place, chosen)
    for a in range(actions):
        for k in range(types):
            first, count, begun = moves.spans[k, a, 0], 0, done
            for i in range(len(state)):  # each overwrites the last who is not of this group
                waiting[0, count], waiting[1, count] = i, state[i]
                count += chosen[i] == a and (types == 1 or kind[i] == k)
            for part in moves.parts[max(first, 0) : max(moves.spans[k, a, 1], 0)]:
                if goes_on or part[MOVED] == part[END]:
                    row = t * part[PERIOD_STRIDE] + a * part[ACTION_STRIDE] + k * part[TYPE_STRIDE]
                    gone = _move(source, moves, part, row, state, waiting, count, out[done:])
                    count, done = count - gone, done + gone
            for i in range(count):
                following = waiting[1, i] if goes_on and first >= 0 else -1
                out[done + i, WHO], out[done + i, FOLLOWING], out[done + i, LEFT] = waiting[0, i], following, 0
            done += count
            for i in range(begun, done):
                out[i, ACTION] = a


@kernel
def record_period(out: Ints, t: int, living: Ints, count: int, row: Ints) -> int:
    """`living` (ID | STATE | KIND, individual) starts with the `count` who have lived this period. Their (individual,
    period, state, action, exit, next state) go to `row`, and those who go on take their place. It gives their number.
    """
    for i in range(count):
        who = uintp(out[i, WHO])
        row[0, i], row[1, i], row[2, i] = living[ID, who], t, living[STATE, who]
        row[3, i], row[4, i], row[5, i] = out[i, ACTION], out[i, LEFT], out[i, FOLLOWING]
        out[i, WHO] = living[KIND, who]
    remaining = 0
    for i in range(count):
        living[ID, remaining], living[STATE, remaining], living[KIND, remaining] = row[0, i], row[5, i], out[i, WHO]
        remaining += row[5, i] >= 0
    return remaining


@kernel
def count_period(row: Ints, keys: Ints, start: Ints, choices: Floats, moves: Floats) -> None:
    """Add a `row` of `record_period` to the counts of choices (action, state) and of moves. These are in the order of
    `keys`, which is sorted, and has (action * states + state) * states + next state. `start` has each cell's first."""
    states = choices.shape[1]
    for i in range(row.shape[1]):
        choices[uintp(row[3, i]), uintp(row[2, i])] += 1.0
        if row[5, i] >= 0:
            cell = row[3, i] * states + row[2, i]
            key, entry, last = cell * states + row[5, i], start[uintp(cell)], start[uintp(cell + 1)] - 1
            while entry < last:
                middle = (entry + last) >> 1
                is_passed = keys[uintp(middle)] < key
                entry, last = middle + 1 if is_passed else entry, last if is_passed else middle
            moves[uintp(entry)] += 1.0
