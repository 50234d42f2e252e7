"""What one would write with bempp alone: constants on triangles, default quadrature, dense solves.

It computes only `paper-scaled`'s curve without insulin, on the same surfaces and contour as subcutis.
A window needs insulin and the switches as well, so its time is a lower bound for that.
"""

import json

import bempp_cl.api as bempp
import numpy as np

import subcutis
from subcutis._engine.document import geometry_of
from subcutis.laplace import hyperbolic
from subcutis.plugin import MILLIMOLAR

scenario = subcutis.load("paper-scaled")
surfaces, glucose = geometry_of(scenario).surfaces(), scenario.glucose
starts = np.cumsum([0, *(len(surface.vertices) for surface in surfaces)])
triangles = np.vstack([surface.triangles + start for surface, start in zip(surfaces, starts, strict=False)])
grid = bempp.Grid(np.vstack([surface.vertices for surface in surfaces]).T, triangles.T)
space = bempp.function_space(grid, "DP", 0)
vessel_rate = scenario.boundary["vessel"].glucose.rate / glucose.diffusion
rates = np.concatenate([np.full(len(s.triangles), vessel_rate * (s.group == "vessel")) for s in surfaces])
sensor = np.array(scenario.sensor.position)


def green(kappa, points, origin):
    r = np.linalg.norm(points - origin, axis=-1)
    return np.exp(-kappa * r) / (4 * np.pi * r)


def reading(s):
    kappa, helmholtz = np.sqrt(s / glucose.diffusion), bempp.operators.boundary.helmholtz
    single, double = (
        layer(space, space, space, 1j * kappa, device_interface="numba").weak_form().to_dense()
        for layer in (helmholtz.single_layer, helmholtz.double_layer)
    )
    load = grid.volumes * green(kappa, grid.centroids, glucose.position)
    values = np.linalg.solve(np.diag(grid.volumes / 2) - double + single * rates, load)
    offsets = sensor - grid.centroids
    r = np.linalg.norm(offsets, axis=1)
    slopes = (1 + kappa * r) * np.sum(offsets * grid.normals, axis=1) / r**2
    scattered = np.sum(grid.volumes * green(kappa, grid.centroids, sensor) * (slopes - rates) * values)
    return glucose.amount * (green(kappa, sensor, glucose.position) + scattered) / glucose.diffusion


contour = hyperbolic(3.0, scenario.window.horizon)
curve = contour.invert(np.array([reading(s) for s in contour.nodes]), np.linspace(1000, 3000, 401))
print(json.dumps({"peak_without_insulin_mM": curve.max() / MILLIMOLAR}))
