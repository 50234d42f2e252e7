"""exp, sin and cos as polynomials, which the compiler can evaluate for several arguments at once.

Numba calls the C library for one argument at a time, and that is most of the cost of a Green's function.
These are accurate to rounding, absolutely for sin and cos, if the angle is under about 10⁶.
"""

import math

import numpy as np

from subcutis.plugin import kernel

_LN2 = 0.693359375, -2.1219444005469058e-4
_TURN = 6.28125, 1.9353071795864769e-3
"""ln 2 and 2π, each as a part whose multiples are exact, and the rest."""
_LEAST_EXPONENT = -700.0
"""Below it, the power of two would not be a normal number."""
_EXP = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(9, -1, -1))
_OPTIONS = {"forceinline": True, "fastmath": {"contract"}, "error_model": "numpy"}


@kernel(**_OPTIONS)
def exp(x: float) -> float:
    bounded = max(x, _LEAST_EXPONENT)
    power = np.rint(bounded * (1 / math.log(2)))
    rest, total = bounded - power * _LN2[0] - power * _LN2[1], 0.0
    for coefficient in _EXP:
        total = total * rest + coefficient
    scale = np.int64((np.int64(np.int32(power)) + 1023) << 52).view(np.float64)
    return total * scale * (x > _LEAST_EXPONENT)


@kernel(**_OPTIONS)
def sin(x: float) -> float:
    angle = _principal(x)
    return _acute_sine(math.copysign(min(abs(angle), math.pi - abs(angle)), angle))


@kernel(**_OPTIONS)
def cos(x: float) -> float:
    return _acute_sine(math.pi / 2 - abs(_principal(x)))


@kernel(**_OPTIONS)
def _principal(x: float) -> float:
    turns = np.rint(x * (1 / math.tau))
    return x - turns * _TURN[0] - turns * _TURN[1]


@kernel(**_OPTIONS)
def _acute_sine(x: float) -> float:
    total = 0.0
    for coefficient in _SINE:
        total = total * (x * x) + coefficient
    return total * x
