"""EV_a = Q_a V, with Q_a kept as its factors: the next values are summed out one part of the transitions at a time.

Arrays have the states last, numbered in the chain's own order of the variables.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hdmc.arrays import Floats, Ints, sums_at, sums_by
from hdmc.kernels.lanes import LANES, padded
from hdmc.kernels.products import Strips, rows_times, strips_of, turned_product
from hdmc.model.grid import ACTION, PERIOD, TYPE, Grid
from hdmc.model.transition import STAYS, Transition
from hdmc.model.transitions import Move, Transitions, successors
from hdmc.solving.backends.chain import Chain

#: An axis of a partial sum is a variable's present value (its axis), its next value (NEXT + axis), or the columns.
NEXT, COLUMNS = 1000, -1000
#: A part with more than this share of its table filled is multiplied by BLAS.
DENSE = 0.12
#: Our own product beats BLAS for at most so few vectors at least so long.
FEW_ROWS, LONG_ROW = 12, 64
#: With at most so many states, one product with the whole matrices costs less than the calls for their factors.
WRITTEN_OUT = 128


class Partial(NamedTuple):
    """A partial sum, with the meaning of each axis."""

    array: Floats
    axes: tuple[int, ...]

    def arranged(self, *groups: Sequence[int]) -> Floats:
        """With one axis for each group."""
        places = [[self.axes.index(axis) for axis in group] for group in groups]
        shape = [math.prod(self.array.shape[k] for k in group) for group in places]
        return self.array.transpose([k for group in places for k in group]).reshape(shape)

    def others(self, *groups: Sequence[int]) -> tuple[int, ...]:
        taken = {axis for group in groups for axis in group}
        return tuple(axis for axis in self.axes if axis not in taken)


def elimination(
    grid: Grid, parts: Sequence[Transition], axes: Sequence[int]
) -> Iterator[tuple[Transition, set[int], int]]:
    """The parts in the order that keeps the partial sums small, each with the present values that the sum before it
    has, and the size of the sum after it."""
    waiting = [part for part in parts if part.moved]
    present = set(axes) - {axis for part in waiting for axis in part.moved}

    def size_after(part: Transition) -> int:
        unsummed = math.prod(other.outcomes for other in waiting if other is not part)
        return grid.size(present | set(part.given) & set(axes)) * unsummed

    while waiting:
        part = min(waiting, key=size_after)
        yield part, present, size_after(part)
        present = present | set(part.given) & set(axes)
        waiting.remove(part)


class Route(NamedTuple):
    """How a stage takes a partial sum of some layout: transpose, reshape, multiply, and reshape again."""

    order: tuple[int, ...]
    shape: tuple[int, ...]
    multiply: Callable[[Floats], Floats]
    result_shape: tuple[int, ...]
    result_axes: tuple[int, ...]


class Stage:
    """Sums over one part's next values. Its matrix is (shared, next, new): the sum so far has the `shared` axes too."""

    def __init__(
        self, grid: Grid, part: Transition, axes: Sequence[int], present: set[int], held: Mapping[int, int]
    ) -> None:
        self.grid, self.part, self._routes = grid, part, cache(self._route)
        self.shared = tuple(axis for axis in axes if axis in part.given and axis in present)
        self.new = tuple(axis for axis in axes if axis in part.given and axis not in present)
        self.next = tuple(NEXT + axis for axis in part.moved)
        self.shape = blocks, rows, outcomes = grid.size(self.shared), grid.size(self.new), part.outcomes
        cells = {**held, **grid.positions(np.arange(blocks * rows), self.shared + self.new)}
        self._rows = part.rows(grid, cells, blocks * rows)
        row, entry = part.known.entries(self._rows)
        outcome, values = part.known.outcome[entry], part.known.probability[entry]
        #: Does its result go last? If each variable in turn is summed out so, no stage needs a copy.
        self.rotates = False
        self.dense = len(entry) > DENSE * blocks * rows * outcomes
        if self.dense:
            places = (row // rows * outcomes + outcome) * rows + row % rows
            self.matrix = sums_at(places, values, math.prod(self.shape)).reshape(blocks, outcomes, rows)
        else:
            columns = row // rows * outcomes + outcome
            self.matrix = sparse.csr_array((values, (row, columns)), shape=(blocks * rows, blocks * outcomes))

    @cached_property
    def _strips(self) -> Strips:
        return strips_of(self.matrix)

    def _route(self, axes: tuple[int, ...], shape: tuple[int, ...], transposed: bool) -> Route:
        summed, made = (self.new, self.next) if transposed else (self.next, self.new)
        lengths = dict(zip(axes, shape, strict=True)) | {axis: self.grid.sizes[axis % NEXT] for axis in made}
        rest, matrix = tuple(axis for axis in axes if axis not in self.shared + summed), self.matrix
        place = axes.index(summed[0]) if len(summed) == 1 and not self.shared else len(rest)

        def size(group: Sequence[int]) -> int:
            return math.prod(lengths[axis] for axis in group)

        def by_own_loop(rows: Floats) -> Floats:
            return rows_times(rows, self._strips, self.shape[1])

        groups: tuple[tuple[int, ...], ...]
        multiply: Callable[[Floats], Floats]
        if not self.dense:
            groups, result = (self.shared + summed, rest), self.shared + made + rest
            multiply = (matrix.T if transposed else matrix).__matmul__
        elif self.shape[1] >= LONG_ROW and not transposed and size(rest) <= FEW_ROWS:
            groups, result, multiply = (rest, self.shared, summed), rest + self.shared + made, by_own_loop
        elif self.rotates and not transposed:
            groups, result = (rest[:1], summed, rest[1:]), rest + made
            multiply = partial(turned_product, matrix=padded(matrix[0])[:, 0], width=self.shape[1])
        elif size(rest[place:]) >= 64:  # where it stands, with no copy
            groups, result = (rest[:place], summed, rest[place:]), rest[:place] + made + rest[place:]
            multiply = (matrix[0] if transposed else matrix[0].T).__matmul__
        else:
            groups, result = (self.shared, rest, summed), self.shared + rest + made
            multiply = (matrix.transpose(0, 2, 1) if transposed else matrix).__rmatmul__
        order = tuple(axes.index(axis) for group in groups for axis in group)
        return Route(order, tuple(map(size, groups)), multiply, tuple(lengths[axis] for axis in result), result)

    def apply(self, total: Partial, transposed: bool = False) -> Partial:
        order, shape, multiply, result_shape, axes = self._routes(total.axes, total.array.shape, transposed)
        return Partial(multiply(total.array.transpose(order).reshape(shape)).reshape(result_shape), axes)

    def slopes(self, before: Partial, weights: Partial) -> Floats:
        """(column, entry of the part): the derivatives of sum(weights * the result), for one column `before`."""
        table, rest = self.part.known, weights.others(self.shared, self.new, [COLUMNS])
        left = weights.arranged([COLUMNS], self.shared, self.new, rest)
        right = before.arranged([COLUMNS, *self.shared], rest, self.next)
        row, entry = table.entries(self._rows)
        block, new = np.divmod(row, self.shape[1])
        if self.dense:
            found = (left @ right)[:, block, new, table.outcome[entry]]
        else:
            reached = right[block, :, table.outcome[entry]]
            found = np.array([np.einsum("er,er->e", each[block, new], reached) for each in left])
        return sums_by(entry, found, len(table.outcome))


class Operator:
    """One action's Q."""

    def __init__(self, grid: Grid, parts: Sequence[Transition], axes: tuple[int, ...], held: Mapping[int, int]) -> None:
        self.grid, self.parts, self.axes, self.held = grid, parts, axes, held
        self.shape, self.size = [grid.sizes[axis] for axis in axes], grid.size(axes)
        self.stages = [Stage(grid, part, axes, present, held) for part, present, _ in elimination(grid, parts, axes)]
        if [(stage.next, stage.new) for stage in self.stages] == [((NEXT + axis,), (axis,)) for axis in axes]:
            for stage in self.stages:
                stage.rotates = len(axes) > 1 and max(self.shape) <= LANES and not stage.shared
        moved = {axis for part in parts for axis in part.moved}
        self.first = (COLUMNS, *(NEXT + axis if axis in moved else axis for axis in axes))
        reached = {*self.first, *(axis for stage in self.stages for axis in stage.new)}
        self.last = (COLUMNS, *(axis for axis in axes if axis in reached))
        self._places = tuple(slice(None) if axis in self.last else None for axis in (COLUMNS, *axes))
        self.exit = next((part for part in parts if not part.moved), None)
        self.survival: Floats | None = None
        if self.exit:
            rows = self.exit.rows(grid, self._cells(), self.size)
            self._stays = self.exit.entry_of(rows * 2 + STAYS)
            self.survival = np.append(self.exit.known.probability, 0.0)[self._stays]

    def _cells(self) -> dict[int, Ints | int]:
        return {**self.held, **self.grid.positions(np.arange(self.size), self.axes)}

    def _sums(self, values: Floats) -> Iterator[Partial]:
        yield (total := Partial(values.reshape(len(values), *self.shape), self.first))
        for stage in self.stages:
            yield (total := stage.apply(total))

    def _write(self, total: Partial, out: Floats) -> None:
        out.reshape(len(out), *self.shape)[...] = total.array.transpose(list(map(total.axes.index, self.last)))[
            self._places
        ]

    def expect(self, values: Floats, out: Floats) -> None:
        """Both are (column, state), and `out` is contiguous."""
        for total in self._sums(values):  # noqa: B007
            pass
        self._write(total, out)
        if self.survival is not None:
            out *= self.survival

    def _adjoints(self, mass: Floats) -> Iterator[Partial]:
        mass = (mass if self.survival is None else mass * self.survival).reshape(len(mass), *self.shape)
        unused = tuple(k + 1 for k, axis in enumerate(self.axes) if axis not in self.last)
        yield (total := Partial(mass.sum(axis=unused) if unused else mass, self.last))
        for stage in reversed(self.stages):
            yield (total := stage.apply(total, transposed=True))

    def advance(self, mass: Floats) -> Floats:
        """mass Q, for (column, state)."""
        *_, total = self._adjoints(mass)
        return total.arranged(self.first[:1], self.first[1:])

    def slopes(self, weights: Floats, v: Floats, wanted: Mapping[Transition, Floats]) -> None:
        """To each part's (column, entry), add the derivatives of weights Q v."""
        sums = list(self._sums(v[None]))
        for stage, before, after in zip(self.stages[::-1], sums[-2::-1], self._adjoints(weights), strict=False):
            if stage.part in wanted:
                wanted[stage.part][:] += stage.slopes(before, after)
        if self.exit and self.exit in wanted:
            self._write(sums[-1], alive := np.empty((1, self.size)))
            wanted[self.exit][:] += sums_by(self._stays, weights * alive, len(self.exit.known.outcome) + 1)[:, :-1]

    @cached_property
    def width(self) -> int:
        """At most so many states follow one."""
        return math.prod(int(stage.part.known.widths.max()) for stage in self.stages)

    def entries(self) -> tuple[Ints, Ints, Floats]:
        """Q written out, as rows, columns and probabilities. Only for what is small or narrow."""
        row, reached, entries = successors(self.grid, self.parts, self._cells(), self.size)
        chance = np.ones(len(row))
        for part, entry in zip(self.parts, entries, strict=True):
            chance *= part.known.probability[entry]
        return row, np.broadcast_to(self.grid.number(reached, self.axes), len(row)), chance


class FactorChain(Chain):
    """The transitions of all actions, over the variables in `axes`, with the other axes of the grid held."""

    def __init__(
        self,
        grid: Grid,
        parts: Sequence[Transition],
        moves: Sequence[Move],
        axes: tuple[int, ...],
        held: Mapping[int, int],
    ) -> None:
        self.grid, self.parts, self.moves, self.axes, self.held = grid, parts, moves, axes, held
        self.actions, self.size = len(moves), grid.size(axes)
        self.operators: list[Operator | None] = []
        for a, move in enumerate(moves):
            own = [parts[k] for k in move or ()]
            if moves.index(move) < a and not any(ACTION in part.given for part in own):
                self.operators.append(self.operators[moves.index(move)])
            else:
                self.operators.append(None if move is None else Operator(grid, own, axes, {**held, ACTION: a}))

    @cached_property
    def blocks(self) -> int:
        """The leading variables that never change divide the states into so many separate problems."""
        moved = {axis for move in self.moves for k in move or () for axis in self.parts[k].moved}
        return self.grid.size(self.axes[: min((self.axes.index(axis) for axis in moved), default=len(self.axes))])

    @cached_property
    def width(self) -> int:
        return sum(each.width for each in self.operators if each)

    def expect(self, values: Floats, out: Floats | None = None) -> Floats:
        if self.size <= WRITTEN_OUT and self.blocks == 1:
            return np.matmul(values, self.block_matrices.transpose(0, 2, 1), out=out)
        out = np.empty((len(self.operators), *values.shape)) if out is None else out
        for a, operator in enumerate(self.operators):
            if operator is None:
                out[a] = 0.0
            elif (twin := self.operators.index(operator)) < a:
                out[a] = out[twin]
            else:
                operator.expect(values, out[a])
        return out

    def advance(self, mass: Floats) -> Floats:
        if self.size <= WRITTEN_OUT and self.blocks == 1:
            return np.matmul(mass, self.block_matrices).sum(axis=0)
        moved = (operator.advance(each) for operator, each in zip(self.operators, mass, strict=True) if operator)
        return sum(moved, np.zeros(mass.shape[1:]))

    def slopes(self, weights: Floats, v: Floats, wanted: Mapping[Transition, Floats]) -> None:
        for operator, each in zip(self.operators, weights, strict=True):
            if operator and wanted:
                operator.slopes(each, v, wanted)

    @cached_property
    def entries(self) -> tuple[Ints, Ints, Floats]:
        found = []
        for a, operator in enumerate(self.operators):
            if operator:
                row, column, chance = operator.entries()
                found.append((a * self.size + row, column, chance))
        row, column, chance = map(np.concatenate, zip(*found, strict=True))
        return row, column, chance


def clock_of(parts: Sequence[Transition], moves: Sequence[Move]) -> int | None:
    """The position of a part by which a variable, such as age, rises or stays for certain, whatever is chosen."""
    going = [move for move in moves if move is not None]
    for k in going[0]:
        part = parts[k]
        shared = len(part.moved) == 1 and part.given == part.moved and all(k in move for move in going)
        if shared and part.certain is not None and (part.certain >= np.arange(part.outcomes)).all():
            return k
    return None


def solving_order(grid: Grid, parts: Sequence[Transition], moves: Sequence[Move]) -> tuple[int, ...]:
    """A clock first, then the variables that never change."""
    moved, clock = {axis for move in moves for k in move or () for axis in parts[k].moved}, clock_of(parts, moves)
    first = () if clock is None else parts[clock].moved
    return tuple(sorted(grid.state_axes, key=lambda axis: (axis not in first, axis in moved)))


@lru_cache(maxsize=6)
def _chains(
    grid: Grid, parts: tuple[Transition, ...], moves: tuple[Move, ...], axes: tuple[int, ...], kind: int
) -> Callable[[int], FactorChain]:
    return cache(lambda t: FactorChain(grid, parts, moves, axes, {PERIOD: t, TYPE: kind}))


def chains_of(transitions: Transitions, axes: tuple[int, ...]) -> Callable[[int], FactorChain]:
    """By period. Types and solvers with the same transitions share them."""
    chain = _chains(transitions.grid, transitions.parts, transitions.moves, axes, transitions.kind)
    return chain if transitions.by_period else lambda t: chain(0)
