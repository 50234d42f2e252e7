"""The exact answer, from spherical harmonics on the true spheres."""

import numpy as np

from benchmarks.peers.contour import inverted
from benchmarks.peers.problem import DIFFUSION, RATE, SPHERES, TIMES
from support.multipole import _SphereLayers


def uptake(degree=8, nodes=16, spheres=SPHERES):
    """Shape (spheres, times)."""
    balls = [(np.array(centre), radius) for centre, radius in spheres]

    def transform(s):
        layers = _SphereLayers(balls, np.sqrt([s / DIFFUSION]), degree)
        rates, no_data = np.full((1, len(balls)), RATE / DIFFUSION), np.zeros((0, layers.offsets[-1]))
        on_surfaces = layers.solve(rates, np.zeros(3), no_data).values[0, 0] * layers.integrals
        return RATE / (DIFFUSION * s) * np.add.reduceat(on_surfaces, layers.offsets[:-1])

    return inverted(transform, TIMES, nodes)
