"""A few numbers read off every step, as functions of time."""

from collections.abc import Callable, Iterable

import numpy as np

from subcutis.plugin import Array
from subcutis_fem._stepping import State, Step, value_weights

STEP_ERROR_WEIGHT = 2.0
"""The levels' errors in space and in time may cancel in their distance, so the fine level's error in time
is added. It is about that of the last two steps, since diffusion damps those of earlier ones."""


class DenseOutput:
    """Keeps only what `read` returns, so the fields themselves can be freed as the steps go on."""

    def __init__(self, steps: Iterable[Step], read: Callable[[State], Array]) -> None:
        self._pieces = [
            ([state.time for state in step.states], np.column_stack([read(state) for state in step.states]))
            for step in steps
        ]
        self.times = np.array([nodes[-1] for nodes, _ in self._pieces])
        """Where the steps end. There must be one at least."""

    def at(self, times: Array) -> Array:
        """Shape (rows, times). All is zero before the first step."""
        values = np.zeros((len(self._pieces[0][1]), len(times)))
        pieces = np.searchsorted(self.times, times)
        for piece in np.unique(pieces[pieces < len(self._pieces)]):
            nodes, known = self._pieces[piece]
            inside = (pieces == piece) & (times > nodes[-2])
            values[:, inside] = known @ value_weights(nodes, times[inside])
        return values
