"""A layer of fluid between two plates in a closed box, and its solution by finite volumes across it."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from subcutis.plugin import Walls
from support.layer import Cuboid
from support.particles_bench import DIFFUSION, cut

GAP, SIDE = 20.0, 8.0
WALLS = Walls((-5.0, 0.0, 0.0), (GAP + 5, SIDE, SIDE))
_CELLS = 100
CENTRES = (np.arange(_CELLS) + 0.5) * GAP / _CELLS


@functools.cache
def plates():
    """Their faces are at x = 0 and x = GAP."""
    return cut(WALLS, *(Cuboid(low=(x, -13, -14), high=(x + 40, 27, 26)) for x in (-40, GAP)), tolerance=0.02)


class Solution(NamedTuple):
    profile: np.ndarray
    uptake: np.ndarray
    faces: np.ndarray
    content: np.ndarray
    degraded: np.ndarray

    def at(self, x):
        return np.array([np.interp(x, CENTRES, column) for column in self.profile.T])


def solution(rates, blood, times, degradation=0.0, source=None, breaks=()):
    """`rates(t)` are those of the vessel at x = 0 and of the cell. `source` is its x, and its rate by time.

    It starts in the steady state for `rates(-1)`. `breaks` are the times at which an input jumps.
    """
    width, area = GAP / _CELLS, SIDE**2
    spreading = DIFFUSION / width**2 * (np.eye(_CELLS, k=1) + np.eye(_CELLS, k=-1))
    spreading -= np.diag(spreading.sum(axis=1))

    def conductances(time):
        return 1 / (1 / np.maximum(rates(time), 1e-30) + width / (2 * DIFFUSION))

    def system(time):
        """The state is the cells' concentrations, both bodies' uptake, and what has degraded."""
        (vessel, cell), matrix, supply = conductances(time), np.zeros((_CELLS + 3,) * 2), np.zeros(_CELLS + 3)
        matrix[:-3, :-3], matrix[-1, :-3] = (
            spreading - degradation * np.eye(_CELLS),
            degradation * width * area,
        )
        matrix[[0, -4, -3, -2], [0, -4, 0, -4]] += -vessel / width, -cell / width, vessel * area, cell * area
        supply[[0, -3]] = vessel * blood(time) * np.array([1 / width, -area])
        if source and time >= 0:
            supply[:-3] += (
                np.maximum(1 - np.abs(CENTRES - source[0]) / width, 0) * source[1](time) / (width * area)
            )
        return matrix, supply

    def change(time, state):
        matrix, supply = system(time)
        return matrix @ state + supply

    matrix, supply = system(-1.0)
    states = {0.0: np.append(np.linalg.lstsq(matrix[:-3, :-3], -supply[:-3], rcond=None)[0], np.zeros(3))}
    ends = np.unique([0.0, *breaks, times[-1]])
    for start, end in itertools.pairwise(ends):
        wanted = np.union1d(times[(times > start) & (times < end)], [end])
        found = solve_ivp(
            change,
            (start, end),
            states[start],
            "BDF",
            wanted,
            jac=lambda t, _: system(t)[0],
            rtol=1e-5,
            atol=1e-7,
        )
        states |= zip(wanted, found.y.T, strict=True)
    state = np.array([states[time] for time in times]).T
    sides, levels = state[[0, -4]], np.array([[blood(time), 0] for time in times]).T
    fluxes = np.array([conductances(time) for time in times]).T * (sides - levels)
    content = (state[:-3].sum(axis=0) - states[0.0][:-3].sum()) * width * area
    return Solution(state[:-3], state[-3:-1], sides - fluxes * width / (2 * DIFFUSION), content, state[-1])
