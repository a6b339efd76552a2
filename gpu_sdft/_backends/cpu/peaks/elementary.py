"""Exponentials, logarithms and angles for drivers, which cannot call the C library."""

import math

import numpy as np

from ..codegen.intrinsics import inlined

_LOG_2 = math.log(2)
_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))
_ATAN_TERMS = tuple((-1) ** k / (2 * k + 1) for k in reversed(range(7)))
_ATAN_STEPS = 8
_ATANS = np.arctan(np.arange(_ATAN_STEPS + 1) / _ATAN_STEPS)


@inlined
def exp(x: float) -> float:
    """To 2e-7, for a result that is a normal number."""
    exponent = int(np.floor(x * (1 / _LOG_2) + 0.5))
    r = x - exponent * _LOG_2
    series = 1 + r + r * r * (1 / 2 + r * (1 / 6) + r * r * (1 / 24 + r * (1 / 120) + r * r * (1 / 720)))
    return series * np.int64((exponent + 1023) << 52).view(np.float64)


@inlined
def log(x: float) -> float:
    """To 1e-9, of a normal number: its exponent, and the series of atanh for what is left."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    rest = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (rest - 1) / (rest + 1)
    square = s * s
    return exponent * _LOG_2 + s * (2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7 + square * (2 / 9)))))


@inlined
def angle(z: complex) -> float:
    """Of a finite number that is not 0: a table's nearest angle, and the series of atan for what is left."""
    small, large = min(abs(z.real), abs(z.imag)), max(abs(z.real), abs(z.imag))
    step = min(max(int(small / large * _ATAN_STEPS + 0.5), 0), _ATAN_STEPS)
    near = step / _ATAN_STEPS
    rest, series = (small - near * large) / (large + near * small), 0.0
    for term in _ATAN_TERMS:
        series = series * (rest * rest) + term
    found = _ATANS[step] + rest * series
    found = math.pi / 2 - found if abs(z.imag) > abs(z.real) else found
    found = math.pi - found if z.real < 0 else found
    return math.copysign(found, z.imag)
