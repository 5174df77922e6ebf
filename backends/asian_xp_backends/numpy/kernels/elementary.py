"""Elementary functions of vectors of float64, to about a unit in the last place.

Overflow, zero, infinity and NaN go as in NumPy. The `quick_` ones are for random paths: they are
good to 1e-13, on ordinary numbers alone.
"""

import math
from typing import Any

import numpy as np

from .arrays import inlined
from .simd import absolute, if_above, if_equal, polynomial, recast, sqrt

_ONE, _ROOT_HALF, _TWO_52 = np.array([1, math.sqrt(0.5), 2.0**52]).view(np.int64).tolist()
_ROUNDER = 1.5 * 2.0**52
_LOG_2 = math.log(2)
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
"""The first has bits to spare, so that its multiples are exact."""
# Taylor series.
_EXP = tuple(1 / math.factorial(k) for k in range(14))
_ATANH = tuple(2 / (2 * k + 1) for k in range(11))
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(11))
_ATAN = tuple((-1) ** k / (2 * k + 1) for k in range(12))
_PI_HIGH = float(np.float32(math.pi))
_PI_LOW = (math.pi - _PI_HIGH) + math.sin(math.pi)
_EXP_TAIL, _QUICK_EXP, _QUICK_ATANH = _EXP[2:], _EXP[:12], _ATANH[:8]


@inlined
def as_float(word: Any) -> Any:
    """Of a uint64 below `2**52`."""
    return recast(word | _TWO_52) - 2.0**52


@inlined
def _clip(x: Any, low: float, high: float) -> Any:
    return if_above(x, high, high, if_above(low, x, low, x))


@inlined
def _round(x: Any) -> Any:
    return (x + _ROUNDER) - _ROUNDER


@inlined
def _two_to(power: Any) -> Any:
    return recast((recast(power + _ROUNDER) + 1023) << 52)


@inlined
def _split(x: Any) -> Any:
    """`exp(x)` is `2**power * (1 + excess)`."""
    power = _round(x * (1 / _LOG_2))
    rest = x - power * _LOG_2_HIGH - power * _LOG_2_LOW
    return power, rest + rest * rest * polynomial(rest, _EXP_TAIL)


@inlined
def exp(x: Any) -> Any:
    power, excess = _split(_clip(x, -746.0, 710.0))
    half = _round(power * 0.5)  # two factors reach the denormals, and infinity
    return (excess + 1.0) * _two_to(half) * _two_to(power - half)


@inlined
def expm1(x: Any) -> Any:
    power, excess = _split(_clip(x, -50.0, 710.0))
    half = _two_to(power - 1.0)
    return (half * excess + (half - 0.5)) * 2.0


@inlined
def quick_exp(x: Any) -> Any:
    x = _clip(x, -700.0, 700.0)
    rounded = x * (1 / _LOG_2) + _ROUNDER
    rest = x - (rounded - _ROUNDER) * _LOG_2
    return polynomial(rest, _QUICK_EXP) * recast((recast(rounded) + 1023) << 52)


@inlined
def _log(x: Any, series: Any) -> Any:
    power = (recast(x) + (_ONE - _ROOT_HALF)) >> 52
    rest = recast(recast(x) - (power << 52) + _ONE)
    ratio = (rest - 1.0) / (rest + 1.0)
    return (as_float(power) - 1023.0) * _LOG_2 + ratio * polynomial(ratio * ratio, series)


@inlined
def quick_log(x: Any) -> Any:
    return _log(x, _QUICK_ATANH)


@inlined
def log(x: Any) -> Any:
    lifted = if_above(1e-300, x, x * 2.0**64, x)
    found = _log(lifted, _ATANH) - if_above(1e-300, x, 64 * _LOG_2, 0.0)
    other = if_equal(x, 0.0, -math.inf, math.nan)
    return if_above(x, 0.0, if_equal(x, math.inf, x, found), other)


@inlined
def log1p(x: Any) -> Any:
    total = x + 1.0
    lost = (x - (total - 1.0)) / total
    return log(total) + if_equal(lost, lost, lost, 0.0)


@inlined
def sinh(x: Any) -> Any:
    rise = expm1(absolute(x))
    size = 0.5 * (rise + if_above(rise, 1e300, 1.0, rise / (rise + 1.0)))
    return if_above(0.0, x, 0.0 - size, size)


@inlined
def asinh(x: Any) -> Any:
    size = absolute(x)
    rest = if_above(size, 1e18, 0.0, size * size / (1.0 + sqrt(1.0 + size * size)))
    size = log1p(size + rest) + if_above(size, 1e18, _LOG_2, 0.0)
    return if_above(0.0, x, 0.0 - size, size)


@inlined
def sine(x: Any, shift: float) -> Any:
    """Of `x + shift * pi`. Beyond 1e9, the error is as large as the rounding of `x` itself."""
    turns = _round(x * (1 / math.pi) + shift)
    rest = _clip(x - (turns - shift) * _PI_HIGH - (turns - shift) * _PI_LOW, -1.6, 1.6)
    sign = 1.0 - 2.0 * absolute(turns - 2.0 * _round(turns * 0.5))
    return sign * rest * polynomial(rest * rest, _SIN)


@inlined
def atan2(y: Any, x: Any) -> Any:
    """For finite numbers. The angle from the nearer end of the real axis is halved three times."""
    size = absolute(x) + absolute(y) + 1e-300
    across, ratio = absolute(x) / size, y / size
    ratio = ratio / (across + sqrt(across * across + ratio * ratio) + 1e-300)
    for _ in range(2):
        ratio = ratio / (1.0 + sqrt(1.0 + ratio * ratio))
    angle = 8.0 * ratio * polynomial(ratio * ratio, _ATAN)
    return if_above(0.0, x, if_above(0.0, y, -math.pi, math.pi) - angle, angle)
