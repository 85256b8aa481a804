"""Expressions that are not linear in their parameters, evaluated with their derivatives inside a compiled search.

A *tape* lists each expression's operations in order. At every cell they run forwards for the value, and then backwards
for the derivatives. `model/derivatives.py` is the general form of this, and has the same rules at kinks and at 0.
"""

import math
from typing import NamedTuple

import numpy as np

from hdmc.arrays import Floats, Ints
from hdmc.kernels.jit import inner, kernel
from hdmc.kernels.linalg import copy, fill

CONSTANT, PARAMETER, ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MINIMUM, MAXIMUM, POWER_UTILITY = range(10)
NEGATIVE, LOG, EXP, SQRT, ABSOLUTE = range(10, 15)
#: Power utility is taken from its series where the power is nearer to 0 than this.
NEAR_LOGARITHM = 1e-4
_VALUE, _BY_LEFT, _BY_RIGHT, _WEIGHT = range(4)


class Tape(NamedTuple):
    #: (operation, 3): its kind and its two arguments, which are earlier operations. A constant has the start of its
    #: cells in `constants` instead, and a parameter has its position.
    operations: Ints
    constants: Floats
    expressions: Ints  # (expression + 1, 2): the first of its operations, and of its cells
    cells: Ints  # (cell, 2): where its base and its slopes are in `pool`
    linear: Floats  # the pool without the expressions
    pool: Floats  # the memory of a form's primitives
    work: Floats  # (operation, _VALUE | _BY_LEFT | _BY_RIGHT | _WEIGHT)
    slopes: Floats  # (parameter): working space


@inner
def _power(a: float, b: float) -> tuple[float, float, float]:
    result = a**b
    by_left = b * result / a if a != 0.0 else 0.0 if b == 0.0 else b * a ** (b - 1.0)
    return result, by_left, 0.0 if result == 0.0 else result * math.log(a)


@inner
def _power_utility(amount: float, power: float) -> tuple[float, float, float]:
    if abs(power) < NEAR_LOGARITHM:
        log = math.log(amount)
        z = power * log
        series, slope = 1.0 + z / 2 * (1.0 + z / 3 * (1.0 + z / 4)), 0.5 + z / 3 + z * z / 8
        return log * series, (series + z * slope) / amount, log * log * slope
    raised, by_amount, by_power = _power(amount, power)
    result = (raised - 1.0) / power
    return result, by_amount / power, (by_power - result) / power


@inner
def _apply(kind: int, a: float, b: float) -> tuple[float, float, float]:
    """The result, and its derivative in each argument."""
    if kind == ADD:
        return a + b, 1.0, 1.0
    if kind == SUBTRACT:
        return a - b, 1.0, -1.0
    if kind == MULTIPLY:
        return a * b, b, a
    if kind == DIVIDE:
        return a / b, 1.0 / b, -a / b / b
    if kind == POWER:
        return _power(a, b)
    if kind == POWER_UTILITY:
        return _power_utility(a, b)
    if kind == MINIMUM:
        return (a, 1.0, 0.0) if a <= b else (b, 0.0, 1.0) if a > b else (a + b, 0.0, 0.0)
    if kind == MAXIMUM:
        return (a, 1.0, 0.0) if a >= b else (b, 0.0, 1.0) if a < b else (a + b, 0.0, 0.0)
    if kind == LOG:
        return math.log(a), 1.0 / a, 0.0
    if kind == EXP:
        return math.exp(a), math.exp(a), 0.0
    if kind == SQRT:
        return math.sqrt(a), 0.5 / math.sqrt(a), 0.0
    return (-a, -1.0, 0.0) if kind == NEGATIVE or a < 0.0 else (a, 1.0, 0.0)


@inner
def _forwards(tape: Tape, first: int, last: int, cell: int, x: Floats) -> None:
    work = tape.work
    for k in range(first, last):
        kind, left, right = tape.operations[k, 0], tape.operations[k, 1], tape.operations[k, 2]
        if kind <= PARAMETER:
            work[k, _VALUE] = tape.constants[left + cell] if kind == CONSTANT else x[left]
        else:
            found = _apply(kind, work[left, _VALUE], work[right, _VALUE])
            work[k, _VALUE], work[k, _BY_LEFT], work[k, _BY_RIGHT] = found
        work[k, _WEIGHT] = 0.0


@inner
def _backwards(tape: Tape, first: int, last: int, slopes: Floats) -> None:
    """What does not move has no effect, even through an infinite derivative such as that of sqrt at 0."""
    work = tape.work
    work[last - 1, _WEIGHT] = 1.0
    for k in range(last - 1, first - 1, -1):
        kind, weight = tape.operations[k, 0], work[k, _WEIGHT]
        if kind == PARAMETER:
            slopes[tape.operations[k, 1]] += weight
        elif kind != CONSTANT and weight != 0.0:
            for side in range(2):
                partial, argument = work[k, _BY_LEFT + side], tape.operations[k, 1 + side]
                work[argument, _WEIGHT] += weight * partial if partial != 0.0 else 0.0


@kernel
def write_tangents(tape: Tape, x: Floats) -> bool:
    """Put each primitive's tangent at x in the pool. False if an expression has no finite value or derivative."""
    if len(tape.cells) == 0:
        return True
    copy(tape.pool, tape.linear)
    total, slopes = 0.0, tape.slopes
    for j in range(len(tape.expressions) - 1):
        first, last, first_cell = tape.expressions[j, 0], tape.expressions[j + 1, 0], tape.expressions[j, 1]
        for cell in range(first_cell, tape.expressions[j + 1, 1]):
            fill(slopes, 0.0)
            _forwards(tape, first, last, cell - first_cell, x)
            _backwards(tape, first, last, slopes)
            base = tape.work[last - 1, _VALUE]
            for k in range(len(x)):
                tape.pool[tape.cells[cell, 1] + k] += slopes[k]
                base -= slopes[k] * x[k]
            tape.pool[tape.cells[cell, 0]] += base
            total += 0.0 * base
    return bool(np.isfinite(total))
