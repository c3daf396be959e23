"""Elementary functions for ``compiled`` loops, to within a few units of the last place.

The system's own are calls, which keep a loop to one number at a time. These are arithmetic without
branches, so the processor takes four or eight at once.
"""

import math

import numpy as np
from scipy.special import erfcx

from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.compiled import inlined, summing

_ROUNDER = 1.5 * 2.0**52
"""Adding it rounds a number to a whole one, and leaves that in the lowest bits."""
_LOG_2, _LOG_2_REST = 0.6931471803691238, 1.9082149292705877e-10
"""The first has so few bits that its product with an exponent is exact."""
_EXP = tuple(1 / math.factorial(k) for k in range(14))
_ATANH = tuple(2 / (2 * k + 1) for k in range(1, 11))
_ROOT_HALF_BITS, _ROUNDER_BITS = np.array([0.5**0.5, _ROUNDER]).view(np.int64).tolist()
_SMALLEST = 2.0**-1022
_BEND = 4.0


def _tail_series(degree: int) -> tuple[float, ...]:
    """Of Mills's ratio times ``x + _BEND``, in ``(x - _BEND) / (x + _BEND)``, which is smooth."""
    nodes = np.polynomial.chebyshev.chebpts1(4 * degree)
    x = _BEND * (1 + nodes) / (1 - nodes)
    series = np.polynomial.chebyshev.chebfit(nodes, (x + _BEND) * erfcx(x / 2**0.5) / 2, degree)
    return tuple(np.polynomial.chebyshev.cheb2poly(series).tolist())


_TAIL = _tail_series(21)


@inlined
def _polynomial(x: float, coefficients: tuple[float, ...]) -> float:
    """With an even number of coefficients. Its two halves do not wait for each other."""
    square, even, odd = x * x, coefficients[-2], coefficients[-1]
    for k in range(len(coefficients) // 2 - 2, -1, -1):
        even, odd = even * square + coefficients[2 * k], odd * square + coefficients[2 * k + 1]
    return even + x * odd


@inlined
def exp(x: float) -> float:
    """It is 0 below -708, and infinite above 709."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    whole = rounded - _ROUNDER
    power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    value = _polynomial(x - whole * _LOG_2 - whole * _LOG_2_REST, _EXP) * power
    return 0.0 if x < -708 else math.inf if x > 709 else value


@inlined
def log(x: float) -> float:
    """It is minus infinity below 2e-308."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    rest = np.int64(bits - (exponent << 52)).view(np.float64)
    whole = np.int64(exponent + _ROUNDER_BITS).view(np.float64) - _ROUNDER
    s = (rest - 1) / (rest + 1)
    value: float = whole * _LOG_2 + (
        s * (2 + s * s * _polynomial(s * s, _ATANH)) + whole * _LOG_2_REST
    )
    value = -math.inf if x < _SMALLEST else value if x < math.inf else x
    return math.nan if x < 0 else value


@inlined
def normal_tail(x: float) -> float:
    """The standard normal's probability beyond ``x``, from 0 up, times ``exp(x^2 / 2)``."""
    inverse = 1 / (x + _BEND)
    return _polynomial(1 - 2 * _BEND * inverse, _TAIL) * inverse


@summing
def dot(a: Array, b: Array) -> float:
    """Over the length of ``a``."""
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total
