"""The series' single terms."""

from typing import Any

import numpy as np

import subcutis
from subcutis.plugin import Array


def terms(scenario: Any, order: int, *, inject: str | float | None = None) -> tuple[Array, Array]:
    """Times in s, and terms 0 to `order` of the sensor curve in mM, with shape (terms, times).

    Term n is partial sum n less partial sum n − 1. `inject` is as for `subcutis.simulate`.
    """
    scenario = subcutis.load(scenario)
    highest = subcutis.simulate(scenario.with_values({"solver.adomian.order": order}), inject=inject)
    fixed = {"output.times": [f"{time!r} s" for time in highest.time_s.tolist()]}
    sums = [
        subcutis.simulate(scenario.with_values(fixed | {"solver.adomian.order": n}), inject=inject).glucose_mM
        for n in range(order)
    ]
    return highest.time_s, np.diff([*sums, highest.glucose_mM], axis=0, prepend=0)
