"""The problem as a careful user of bempp alone would solve it.

The unknown is the concentration on the spheres, in continuous linear elements, and the equation is of the
second kind. As in subcutis, each mesh has its sphere's volume, the rate is corrected for the mesh's area, and
the quadrature is of a lower order than bempp's default. One contour serves all times.
"""

import bempp_cl.api as bempp
import numpy as np
from scipy.spatial import ConvexHull

from benchmarks.peers.contour import inverted
from benchmarks.peers.problem import DIFFUSION, RATE, SPHERES, TIMES


def unit_sphere(count):
    """Evenly spread vertices, outward triangles, and the sphere's area over theirs."""
    heights, angles = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - 5**0.5) * np.arange(count)
    rings = np.sqrt(1 - heights**2)
    hull = ConvexHull(np.column_stack([rings * np.cos(angles), rings * np.sin(angles), heights]))
    triangles, scale = hull.simplices, (4 * np.pi / 3 / hull.volume) ** (1 / 3)
    is_inward = np.linalg.det(hull.points[triangles]) < 0
    triangles[is_inward] = triangles[is_inward, ::-1]
    return scale * hull.points, triangles, 4 * np.pi / (scale**2 * hull.area)


def solve(triangles, nodes):
    """`triangles` is for each sphere, and `nodes` for the contour."""
    # Orders of 4 and 5 take five times as long, and are no more accurate here.
    bempp.GLOBAL_PARAMETERS.quadrature.regular, bempp.GLOBAL_PARAMETERS.quadrature.singular = 2, 3
    unit, faces, area_ratio = unit_sphere(triangles // 2 + 2)
    vertices = np.vstack([centre + radius * unit for centre, radius in SPHERES])
    grid = bempp.Grid(vertices.T, np.vstack([faces + k * len(unit) for k in range(len(SPHERES))]).T)
    space, robin = bempp.function_space(grid, "P", 1), area_ratio * RATE / DIFFUSION
    mass, helmholtz = space.mass_matrix().to_sparse().toarray(), bempp.operators.boundary.helmholtz
    # The source's own field is projected by the same quadrature as everything else.
    points, weights = bempp.integration.triangle_gauss.rule(4)
    shapes = np.vstack([1 - points.sum(axis=0), points])
    distances = np.linalg.norm(np.einsum("cq,ctx->tqx", shapes, vertices[grid.elements]), axis=2)

    def transform(s):
        kappa = np.sqrt(s / DIFFUSION)
        single, double = (
            layer(space, space, space, 1j * kappa, device_interface="numba").weak_form().to_dense()
            for layer in (helmholtz.single_layer, helmholtz.double_layer)
        )
        incident, load = np.exp(-kappa * distances) / (4 * np.pi * distances), np.zeros(len(mass), complex)
        np.add.at(load, space.local2global, 2 * grid.volumes[:, None] * (incident * weights) @ shapes.T)
        values = np.linalg.solve(mass / 2 - double + robin * single, load)
        return robin / s * (mass @ values).reshape(len(SPHERES), -1).sum(axis=1)

    return inverted(transform, TIMES, nodes), None
