"""exp and log on the ranges that a softmax needs, in plain arithmetic.

Numba calls the C library for one number at a time. These have no calls or branches, so loops over
states or households use vector instructions. Both are within 3 units in the last place.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hdmc.kernels.jit import inlined

_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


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


@intrinsic
def _multiply_add(context: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one instruction where the processor has it. The last bit then depends on the processor."""

    def fused(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = arguments[0].type
        function = builder.module.declare_intrinsic("llvm.fmuladd", [number], ir.FunctionType(number, [number] * 3))
        return builder.call(function, arguments)

    return types.float64(types.float64, types.float64, types.float64), fused


@inlined
def exp_quick(x: float) -> float:
    """exp(x) for |x| < 700, to 2e-14. Like `log_quick` it serves searches, and never a draw."""
    fma: Any = _multiply_add
    shifted = fma(x, 1.4426950408889634, _ROUNDER)
    k = shifted - _ROUNDER
    r = fma(k, -_LN2_LOW, fma(k, -_LN2_HIGH, x))
    r2 = r * r
    even = fma(r2, fma(r2, fma(r2, fma(r2, fma(r2, 1 / 3628800, 1 / 40320), 1 / 720), 1 / 24), 1 / 2), 1.0)
    odd = fma(r2, fma(r2, fma(r2, fma(r2, fma(r2, 1 / 39916800, 1 / 362880), 1 / 5040), 1 / 120), 1 / 6), 1.0)
    return _number(_bits(fma(r, odd, even)) + (_bits(shifted) << 52))


@inlined
def log_quick(x: float) -> float:
    """log(x) for a normal x > 0, to 2e-14."""
    fma: Any = _multiply_add
    biased = (_bits(x) + (0x3FF0000000000000 - _ROOT_HALF_BITS)) & 0x7FF0000000000000
    m = _number(_bits(x) - biased + 0x3FF0000000000000)
    k = _number((np.uint64(biased) >> np.uint64(52)) | np.uint64(0x4330000000000000)) - (2.0**52 + 1023)
    s = (m - 1.0) / (m + 1.0)
    s2 = s * s
    s4 = s2 * s2
    even, odd = (
        fma(s4, fma(s4, fma(s4, 2 / 13, 2 / 9), 2 / 5), 2.0),
        fma(s4, fma(s4, fma(s4, 2 / 15, 2 / 11), 2 / 7), 2 / 3),
    )
    return fma(k, _LN2_HIGH + _LN2_LOW, s * fma(s2, odd, even))
