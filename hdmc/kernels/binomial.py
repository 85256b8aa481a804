"""Binomial and multinomial draws, made from the uniform numbers of one of NumPy's bit generators.

A small mean is drawn by inversion, and a large one by the rejection method BTPE of Kachitvichyanukul and Schmeiser
(1988). Stored results rest on these draws. So every constant is fixed, and so is the order of the uniform numbers.
"""

import math
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hdmc.arrays import Floats, Ints
from hdmc.kernels.jit import inner, kernel

_LARGEST_MEAN_BY_INVERSION = 30.0
_REJECTED = -1


@intrinsic
def uniform(context: Any, source: Any) -> Any:
    """The next number in [0, 1). `source` is the address of a `bitgen_t`, which NumPy's C API documents."""

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        next_double = ir.FunctionType(ir.DoubleType(), [pointer]).as_pointer()
        members = ir.LiteralStructType([pointer, pointer, pointer, next_double])  # the first is its state
        generator = builder.load(builder.inttoptr(arguments[0], members.as_pointer()))
        return builder.call(builder.extract_value(generator, 3), [builder.extract_value(generator, 0)])

    return types.float64(source), call


@inner
def _by_inversion(source: int, n: int, p: float) -> int:
    """Take the probabilities of 0, 1, ... from a uniform number until it runs out. Past ten sds, start again."""
    q, mean = 1.0 - p, n * p
    chance_of_none = math.exp(n * math.log1p(-p))
    most = int(min(n, mean + 10.0 * math.sqrt(mean * q + 1.0)))
    while True:
        left, chance = uniform(source), chance_of_none  # type: ignore[call-arg]
        for count in range(most + 1):
            if left <= chance:
                return count
            left -= chance
            chance = (n - count) * p * chance / ((count + 1) * q)


class _Envelope(NamedTuple):
    """A curve above the probabilities, in units of the mode's: a triangle, a band over it, and two exponential tails.

    Each `area` includes those of the parts before it.
    """

    mode: int
    half_width: float  # of the triangle, and so its area too
    band_height: float
    left_rate: float
    right_rate: float
    band_area: float
    left_area: float
    whole_area: float


@inner
def _envelope(n: int, p: float) -> _Envelope:
    q, peak = 1.0 - p, n * p + p
    mode = math.floor(peak)
    half_width = math.floor(2.195 * math.sqrt(n * p * q) - 4.6 * q) + 0.5
    left, right = mode + 0.5 - half_width, mode + 0.5 + half_width
    height = 0.134 + 20.5 / (15.3 + mode)
    left_slope, right_slope = (peak - left) / (peak - left * p), (right - peak) / (right * q)
    left_rate, right_rate = left_slope * (1.0 + left_slope / 2.0), right_slope * (1.0 + right_slope / 2.0)
    band_area = half_width * (1.0 + 2.0 * height)
    left_area = band_area + height / left_rate
    return _Envelope(
        mode, half_width, height, left_rate, right_rate, band_area, left_area, left_area + height / right_rate
    )


@inner
def _stirling_remainder(x: float) -> float:
    square = x * x
    return (13680.0 - (462.0 - (132.0 - (99.0 - 140.0 / square) / square) / square) / square) / x / 166320.0


@inner
def _lies_under(height: float, count: int, n: int, p: float, mode: int) -> bool:
    """Is the height at most P(count) / P(mode)?

    The last line is as NumPy had it up to version 2.4, so that seeds keep their draws. Stirling's series has 13860 for
    13680, and subtracts the last two remainders. That makes a count over 20 from the mode too likely by under 1%.
    """
    q, distance = 1.0 - p, abs(count - mode)
    variance = n * p * q
    if distance <= 20 or distance >= variance / 2.0 - 1.0:
        odds, ratio = p / q, 1.0
        for k in range(min(count, mode) + 1, max(count, mode) + 1):
            step = odds * (n + 1) / k - odds
            ratio = ratio * step if count > mode else ratio / step
        return height <= ratio
    log_height, normal = math.log(height), -distance * distance / (2.0 * variance)
    margin = distance / variance * ((distance * (distance / 3.0 + 0.625) + 1.0 / 6.0) / variance + 0.5)
    if log_height < normal - margin or log_height > normal + margin:
        return log_height < normal
    hits, misses, modal_hits, modal_misses = count + 1.0, n - count + 1.0, mode + 1.0, n - mode + 1.0
    log_ratio = (
        (mode + 0.5) * math.log(modal_hits / hits)
        + (n - mode + 0.5) * math.log(modal_misses / misses)
        + (count - mode) * math.log(misses * p / (hits * q))
    )
    for each in (modal_hits, modal_misses, hits, misses):
        log_ratio += _stirling_remainder(each)
    return log_height <= log_ratio


@inner
def _proposal(source: int, n: int, p: float, curve: _Envelope) -> int:
    """A point under the envelope, from two uniform numbers. Its count, if it lies under the probabilities too."""
    area = uniform(source) * curve.whole_area  # type: ignore[call-arg]
    level = uniform(source)  # type: ignore[call-arg]
    centre = curve.mode + 0.5
    if area <= curve.half_width:
        return math.floor(centre - curve.half_width * level + area)
    if area <= curve.band_area:
        place = centre - curve.half_width + (area - curve.half_width) / curve.band_height
        count = math.floor(place)
        height = level * curve.band_height + 1.0 - abs(curve.mode - place + 0.5) / curve.half_width
        if height > 1.0:
            return _REJECTED
    elif level == 0.0:
        return _REJECTED
    elif area <= curve.left_area:
        count = math.floor(centre - curve.half_width + math.log(level) / curve.left_rate)
        height = level * (area - curve.band_area) * curve.left_rate
    else:
        count = math.floor(centre + curve.half_width - math.log(level) / curve.right_rate)
        height = level * (area - curve.left_area) * curve.right_rate
    return count if 0 <= count <= n and _lies_under(height, count, n, p, curve.mode) else _REJECTED


@inner
def _binomial(source: int, n: int, p: float) -> int:
    """It counts the rarer outcome. Where n or p is 0, it uses no uniform number."""
    if n == 0 or p == 0.0:
        return 0
    rarer = p if p <= 0.5 else 1.0 - p
    if rarer * n <= _LARGEST_MEAN_BY_INVERSION:
        count = _by_inversion(source, n, rarer)
    else:
        curve, count = _envelope(n, rarer), _REJECTED
        while count == _REJECTED:
            count = _proposal(source, n, rarer, curve)
    return count if p <= 0.5 else n - count


@kernel
def fill_multinomial(source: int, totals: Ints, chances: Floats, counts: Ints) -> bool:
    """A draw for each row, as one binomial after another. The last outcome takes whatever the others leave.

    `counts` (row, outcome) has to hold zeros. False, with nothing drawn, if a total or a chance is impossible.
    """
    rows, outcomes = chances.shape
    for i in range(rows):
        mass = 0.0
        for j in range(outcomes):
            if totals[i] < 0 or not 0.0 <= chances[i, j] <= 1.0 or mass > 1.0 + 1e-9:
                return False
            mass += chances[i, j]
    for i in range(rows):
        left, mass = totals[i], 1.0
        for j in range(outcomes - 1):
            if left == 0:
                break
            counts[i, j] = _binomial(source, left, min(chances[i, j] / mass, 1.0))
            left -= counts[i, j]
            mass -= chances[i, j]
        counts[i, outcomes - 1] = left
    return True
