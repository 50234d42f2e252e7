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

    def partial_sum(n: int, values: dict[str, Any]) -> "subcutis.Run":
        changed = scenario.with_values(values | {"solver.adomian.order": n})
        return subcutis.simulate(changed, solver="adomian", inject=inject)

    highest = partial_sum(order, {})
    times = {"output.times": [f"{time!r} s" for time in highest.time_s.tolist()]}
    runs = [*(partial_sum(n, times) for n in range(int(order))), highest]
    return highest.time_s, np.diff([run.glucose_mM for run in runs], axis=0, prepend=0)
