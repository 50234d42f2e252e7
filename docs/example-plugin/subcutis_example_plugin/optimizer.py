"""An optimizer. Times are in s."""

from typing import ClassVar

import numpy as np
from pydantic import Field
from subcutis.plugin import Optimizer, SafeSet, Trials


class Grid(Optimizer):
    """Tries evenly spaced times. It misses whatever is narrower than their spacing."""

    name: ClassVar[str] = "grid"

    points: int = Field(default=31, ge=2, le=1000)

    def search(self, trials: Trials) -> SafeSet:
        times = np.linspace(trials.earliest, trials.latest, self.points).tolist()
        # One batch costs less than as many single curves.
        baseline, *curves = trials.curves([None, *times])
        safe = np.array([curve.peak <= trials.threshold for curve in curves])
        if baseline.peak <= trials.threshold and safe.all():
            return SafeSet(
                "not-needed",
                ((times[0], times[-1]),),
                "The peak is safe without insulin.",
            )
        if not safe.any():
            return SafeSet(
                "none",
                (),
                f"None of the {self.points} times tried keeps the peak safe.",
            )
        changes = np.flatnonzero(np.diff(safe, prepend=False, append=False))
        intervals = tuple(
            (times[first], times[after - 1])
            for first, after in changes.reshape(-1, 2)
        )
        return SafeSet(
            "window", intervals, details={"spacing_s": times[1] - times[0]}
        )
