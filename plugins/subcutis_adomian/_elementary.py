"""The options of all kernels, and functions for them. Those of libm keep loops from vectorising."""

from typing import Any

import numpy as np

from subcutis.plugin import kernel

FAST: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "nogil": True}
HELPER: dict[str, Any] = {**FAST, "_nrt": False}
"""For what only kernels call. It counts no references to its arrays, which would cost more than its work."""

_LN2 = 0.6931471805599453
_ROOT_OF_HALF = int(np.sqrt(0.5).view(np.int64))


@kernel(**HELPER, forceinline=True)
def exp(x: float) -> float:
    """To 10⁻⁸, and exact near zero, for |x| up to 700."""
    twos = np.floor(0.5 + x * (1 / _LN2))
    a = x - twos * _LN2
    size = 1 + a * (1 + a * (1 / 2 + a * (1 / 6 + a * (1 / 24 + a * (1 / 120 + a * (1 / 720 + a / 5040))))))
    return size * np.int64((np.int32(twos) + 1023) << 52).view(np.float64)


@kernel(**HELPER, forceinline=True)
def log(x: float) -> float:
    """To 10⁻⁹, and exact near one."""
    bits = np.float64(x).view(np.int64)
    twos = (bits - _ROOT_OF_HALF) >> 52
    rest = np.int64(bits - (twos << 52)).view(np.float64)
    a = (rest - 1) / (rest + 1)
    b = a * a
    return np.int32(twos) * _LN2 + a * (2 + b * (2 / 3 + b * (2 / 5 + b * (2 / 7 + b * (2 / 9)))))
