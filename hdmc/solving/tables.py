"""One type's utility, terminal value and continuation, written out for the compiled back end.

Each is `base + slopes @ x`. An expression that is not linear is recorded on a tape, and a kernel adds its tangent.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from hdmc.arrays import Bools, Floats, Ints, Values
from hdmc.kernels import tape
from hdmc.model.description import Description
from hdmc.model.formulas import Addend, Formula
from hdmc.model.grid import PERIOD, TYPE
from hdmc.model.primitives import Linear, Primitive, held_at
from hdmc.solving.rules import UNAVAILABLE

_KINDS: dict[np.ufunc, int] = {
    np.add: tape.ADD,
    np.subtract: tape.SUBTRACT,
    np.multiply: tape.MULTIPLY,
    np.divide: tape.DIVIDE,
    np.power: tape.POWER,
    np.minimum: tape.MINIMUM,
    np.maximum: tape.MAXIMUM,
    np.negative: tape.NEGATIVE,
    np.log: tape.LOG,
    np.exp: tape.EXP,
    np.sqrt: tape.SQRT,
    np.absolute: tape.ABSOLUTE,
}


class Tables(NamedTuple):
    """As a `Form` has them. They are views of the tape's pool."""

    u: Floats
    du: Floats
    terminal: Floats
    continuation: Floats
    tape: tape.Tape


@dataclass(frozen=True, eq=False)
class _Recorded(NDArrayOperatorsMixin):
    """A result that depends on a free parameter. NumPy's functions hand it to `__array_ufunc__`."""

    recorder: "_Recorder"
    position: int  # of its operation

    def __array_ufunc__(self, operation: np.ufunc, method: str, *arguments: Any, **options: Any) -> "_Recorded":
        return self.recorder.operation(_KINDS[operation], *arguments)

    def power_utility(self, amount: Any, power: Any) -> "_Recorded":
        return self.recorder.operation(tape.POWER_UTILITY, amount, power)


class _Recorder:
    def __init__(self, size: int) -> None:
        self.operations: list[tuple[int, int, int]] = []
        self.constants, self.expressions = [np.zeros(0)], [(0, 0)]
        self.cells: list[Ints] = [np.zeros((0, 2), np.int64)]
        self.size = size

    def _added(self, kind: int, left: int, right: int = 0) -> _Recorded:
        self.operations.append((kind, left, right))
        return _Recorded(self, len(self.operations) - 1)

    def _position(self, argument: Any) -> int:
        if not isinstance(argument, _Recorded):
            self.constants.append(np.broadcast_to(argument, self._needed.shape)[self._needed])
            argument = self._added(tape.CONSTANT, sum(map(len, self.constants[:-1])))
        return int(argument.position)

    def operation(self, kind: int, *arguments: Any) -> _Recorded:
        positions = [self._position(each) for each in arguments]
        return self._added(kind, positions[0], positions[-1])

    def record(self, addend: Addend, k: int, values: Values, column: Mapping[str, int], places: Ints) -> None:
        """`places` is (base | slopes, ...): two fields with the positions in the pool."""
        self._needed: Bools = np.broadcast_to(held_at(addend.needed, {TYPE: k}), places.shape[1:])
        parameters: dict[str, Any] = {
            name: self._added(tape.PARAMETER, column[name]) if name in column else np.array(values[name])
            for name in addend.names
        }
        self.operation(tape.ADD, addend.expression.numbers(addend.variables({TYPE: k}) | parameters), 0.0)
        self.cells.append(places[:, self._needed].T)
        self.expressions.append((len(self.operations), sum(map(len, self.cells))))

    def finished(self, pool: Floats) -> tape.Tape:
        return tape.Tape(
            operations=np.array(self.operations, np.int64).reshape(-1, 3),
            constants=np.concatenate(self.constants),
            expressions=np.array(self.expressions, np.int64),
            cells=np.ascontiguousarray(np.concatenate(self.cells)),
            linear=pool.copy(),
            pool=pool,
            work=np.zeros((len(self.operations), 4)),
            slopes=np.zeros(self.size),
        )


def tables_of(model: Description, k: int, values: Values, column: Mapping[str, int], size: int) -> Tables:
    """`values` are those at x = 0, and `column` has the position in x of each name that stands for a free parameter."""
    periods = model.grid.sizes[PERIOD] if model.by_period else 1
    cells, states, held = (periods, len(model.actions), model.states.size), model.states.size, {TYPE: k}
    shapes = [cells, (*cells, size), (states if model.terminal else 0, 1 + size)]
    shapes.append((periods if model.continuation else 0, *cells[1:], 1 + size))
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    pool, recorder = np.zeros(ends[-1]), _Recorder(size)
    starts = [0, *ends[:-1].tolist()]

    def write(primitive: Primitive, base: Ints, slopes: Ints) -> Ints:
        """From positions (period, action, state). Gives those of the base, as a field."""
        places = np.array([base, slopes]).transpose(0, 3, 1, 2).reshape(2, *model.states.shape, *base.shape[:2], 1)
        linear = primitive.linear_part if isinstance(primitive, Formula) else primitive
        assert isinstance(linear, Linear)
        pool[places[0]] = linear.value(values, held)
        for name, term in linear.derivatives(values, held).items():
            if name in column:
                pool[places[1] + column[name]] += term
        for addend in primitive.addends if isinstance(primitive, Formula) else ():
            recorder.record(addend, k, values, column, places)
        return places[0]

    numbers = np.arange(np.prod(cells)).reshape(cells)
    in_u = write(model.utility, numbers, starts[1] + size * numbers)
    pool[in_u[~np.broadcast_to(held_at(model.availability, held), in_u.shape)]] = UNAVAILABLE
    for primitive, start, own in (
        (model.terminal, starts[2], numbers[:1, :1]),
        (model.continuation, starts[3], numbers),
    ):
        if primitive:
            write(primitive, start + (1 + size) * own, start + (1 + size) * own + 1)
    u, du, terminal, continuation = map(np.reshape, np.split(pool, ends[:-1]), shapes)
    return Tables(u, du, terminal, continuation, recorder.finished(pool))
