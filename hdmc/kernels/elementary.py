"""exp and log on the ranges that a softmax needs, in plain arithmetic.

Numba calls the C library for one number at a time. These have no calls or branches, so loops over
states or households use vector instructions. The first two are within 3 units in the last place. The quick ones take
lanes too.
"""

import math
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from hdmc.kernels.jit import fused, inlined
from hdmc.kernels.lanes import LANES_TYPE, Lanes, if_greater

_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_LN2, _BIAS = _LN2_HIGH + _LN2_LOW, 2.0**52 + 1023
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ONE_BITS, _ROOT_HALF_BITS = 0x3FF0000000000000, 0x3FE6A09E667F3BCD


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def _bits(context: Any, x: Any) -> Any:
    return types.int64(types.float64), _reinterpret


@intrinsic
def _number(context: Any, bits: Any) -> Any:
    return types.float64(types.int64), _reinterpret


@inlined
def exp_negative(x: float) -> float:
    """exp(x) for x <= 0, as 2^k exp(r) with a Taylor series in |r| <= ln(2) / 2. Zero below 1e-307."""
    shifted = x * 1.4426950408889634 + _ROUNDER
    k = shifted - _ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600 + r * (1 / 6227020800))
    series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
    result = series * _number((_bits(shifted) + 1023) << 52)
    return 0.0 if x < -707.0 else result


@inlined
def log_positive(x: float) -> float:
    """log(x) for a normal x > 0, as k ln(2) + 2 artanh(s) with |s| < 0.172. NaN stays NaN."""
    bits = _bits(x)
    k = (bits - _ROOT_HALF_BITS) >> 52
    m = _number(bits - (k << 52))
    s = (m - 1.0) / (m + 1.0)
    s2 = s * s
    s4 = s2 * s2
    s8 = s4 * s4
    low = (1 / 3 + s2 * (1 / 5)) + s4 * (1 / 7 + s2 * (1 / 9))
    middle = (1 / 11 + s2 * (1 / 13)) + s4 * (1 / 15 + s2 * (1 / 17))
    series = 2.0 * s + 2.0 * s * s2 * (low + s8 * (middle + s8 * (1 / 19 + s2 * (1 / 21))))
    return k * _LN2_HIGH + (series + k * _LN2_LOW) + (x - x)


def _integers(number: Any, value: int) -> Any:
    """A 64-bit constant, in each lane if the number has lanes."""
    if isinstance(number.type, ir.VectorType):
        return ir.VectorType(ir.IntType(64), number.type.count)([value] * number.type.count)
    return ir.IntType(64)(value)


@intrinsic
def _times_power_of_two(context: Any, x: Any, shifted: Any) -> Any:
    """x 2^k, where `shifted` is k + _ROUNDER."""

    def scale(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = _integers(arguments[0], 52)
        bits, k = (builder.bitcast(each, places.type) for each in arguments)
        return builder.bitcast(builder.add(bits, builder.shl(k, places)), arguments[0].type)

    return x(x, x), scale


@intrinsic
def _split(context: Any, x: Any) -> Any:
    """m and _BIAS + k, such that x = m 2^k and m is within a factor of sqrt(2) of 1."""

    def split(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        constant = partial(_integers, arguments[0])
        bits = builder.bitcast(arguments[0], constant(0).type)
        exponent = builder.and_(builder.add(bits, constant(_ONE_BITS - _ROOT_HALF_BITS)), constant(0x7FF << 52))
        m = builder.add(builder.sub(bits, exponent), constant(_ONE_BITS))
        k = builder.or_(builder.lshr(exponent, constant(52)), constant(0x433 << 52))
        parts = [builder.bitcast(each, arguments[0].type) for each in (m, k)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(x, 2)(x), split


@fused
def exp_quick(x: Lanes) -> Lanes:
    """exp(x) for |x| < 700, to a relative 2e-13. Like `log_quick` it serves searches, and what is solved in lanes.

    The coefficients of both are those of the Taylor series, economised by Chebyshev's polynomials.
    """
    shifted = x * 1.4426950408889634 + _ROUNDER
    r = x - (shifted - _ROUNDER) * _LN2
    r2 = r * r
    even = r2 * (r2 * 2.4876165909124045e-05 + 0.001388882167366507) + 0.041666666890980815
    odd = r2 * (r2 * 2.763264212637513e-06 + 0.00019841190644058747) + 0.00833333336731422
    even = r2 * (r2 * even + 0.499999999997979) + 1.0
    odd = r2 * (r2 * odd + 0.1666666666661564) + 1.0000000000000013
    return _times_power_of_two(r * odd + even, shifted)


@fused
def log_quick(x: Lanes) -> Lanes:
    """log(x) for a normal x > 0, to 1e-14 and rounding."""
    m, shifted = _split(x)
    s = (m - 1.0) / (m + 1.0)
    s2 = s * s
    s4 = s2 * s2
    even = s4 * (s4 * 0.2216415920647299 + 0.39999991072715835) + 1.9999999999996525
    odd = s4 * (s4 * 0.1973281903095019 + 0.28572462969585405) + 0.6666666669962975
    return (shifted - _BIAS) * _LN2 + s * (s2 * odd + even)


@fused
def factored(x: Lanes) -> tuple[Lanes, Lanes]:
    """m near 1 and a number l, such that x = m e^l. So a long product needs one log, and cannot underflow."""
    m, shifted = _split(x)
    return m, (shifted - _BIAS) * _LN2


@fused
def exp_bounded(x: Lanes) -> Lanes:
    """`exp_quick` for any x, which is taken to be within 300 of 0. NaN stays NaN."""
    x = if_greater(-300.0, x, -300.0, x)
    return exp_quick(if_greater(x, 300.0, 300.0, x))


@overload(math.exp)
def _exp_of_lanes(x: Any) -> Any:
    def exp(x: Any) -> Any:
        return exp_bounded(x)

    return exp if x == LANES_TYPE else None
