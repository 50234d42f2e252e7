"""A few numbers read off every step, as functions of time."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.ndimage import maximum_filter1d

from subcutis.plugin import Array
from subcutis_fem._stepping import Point, Step, value_weights

SHARE_OF_GAP = 0.65
"""An error of second order is this share of the difference from a level with edges 1.6 times as long."""


class Track:
    """Keeps only what `read` returns, so the fields themselves can be freed as the march goes on."""

    def __init__(self, steps: Iterable[Step], read: Callable[[Point], Array], rows: int) -> None:
        self._rows = rows
        self._pieces = [
            ([point.time for point in step.points], np.column_stack([read(point) for point in step.points]))
            for step in steps
        ]
        self.times = np.array([nodes[-1] for nodes, _ in self._pieces])
        """Where the steps end."""

    def at(self, times: Array) -> Array:
        """Shape (rows, times). All is zero before the first step."""
        values = np.zeros((self._rows, len(times)))
        pieces = np.searchsorted(self.times, times)
        for piece in np.unique(pieces[pieces < len(self._pieces)]):
            nodes, known = self._pieces[piece]
            inside = (pieces == piece) & (times > nodes[-2])
            values[:, inside] = known @ value_weights(nodes, times[inside])
        return values


def with_errors(fine: Track, coarse: Track, times: Array, neighbours: int = 2) -> tuple[Array, Array]:
    """The outputs of the fine level and their errors, from two tracks of `Point.outputs`."""
    values = np.split(fine.at(times), 2)[0]
    if not fine.times.size:
        return values, np.zeros_like(values)
    grid = np.unique(np.minimum(fine.times, coarse.times[-1]))
    outputs, local = np.split(fine.at(grid), 2)
    apart = np.abs(outputs - np.split(coarse.at(grid), 2)[0])
    # The levels' errors in space and in time may cancel in `apart`, and it has zeros where the error has
    # none. So the steps' own errors are added, and each time takes the largest of its neighbours.
    errors = maximum_filter1d(
        SHARE_OF_GAP * apart + 2 * np.abs(local), 2 * neighbours + 1, axis=1, mode="nearest"
    )
    return values, np.reshape([np.interp(times, grid, row, left=0) for row in errors], values.shape)
