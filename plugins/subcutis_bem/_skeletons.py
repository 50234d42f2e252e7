"""A few points in a cluster that stand for all its quadrature points, to whatever is far away.

For any field u whose sources lie beyond a certain sphere, the integrals of u and of ∂u/∂n against each of the
cluster's functions are fixed combinations of u at those points. The combinations are fitted to the fields of
proxy sources on that sphere, and are real and the same at every wavenumber. So the compressed operator is
as smooth in κ as the true one, and the inversion in time does not magnify its error.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from subcutis.plugin import Array
from subcutis_bem._bempp import green
from subcutis_bem._clusters import Cluster
from subcutis_bem._near import Rule
from subcutis_bem._space import Space

_SAMPLED = (1.0 * cmath.sqrt(1j), 2.5 * cmath.sqrt(1j))
"""κ times the gap between the cluster and its proxies, besides zero. These are oscillations in time, of about
the periods that make up a pulse which has crossed that gap. Faster ones die out on the way."""
_THICKNESS = 0.25
"""In radii. Points lie up to this far from the surface, or they could not tell the normal derivative."""
_POINTS_PER_HARMONIC = 2.0
"""Static fields need one. The others differ from them along the radius."""
_CANDIDATES = 2
"""Points to choose from, for each proxy."""
_CONSTANT_WEIGHT = 100.0
"""Of the constant field in the fit. It is most of a very distant source's, and of all of them together."""


class Skeleton(NamedTuple):
    points: Array
    values: Array
    """u at the points → ∫ φ u for each function φ. Shape (unknowns, points)."""
    slopes: Array
    """Likewise for ∫ φ ∂u/∂n."""


def expected_rank(reach: Array, accuracy: float) -> Array:
    """About how many points a round cluster's skeleton has. Thin and flat ones have fewer."""
    return _POINTS_PER_HARMONIC * _degree(reach, accuracy) ** 2


def _degree(reach: Any, accuracy: float) -> Any:
    """Of the last spherical harmonic that can matter."""
    return np.log(reach / accuracy) / np.log(reach)


def skeleton(space: Space, cluster: Cluster, rule: Rule, reach: float, accuracy: float) -> Skeleton:
    """For sources at about `reach` radii and beyond.

    The root mean square of the error over functions and proxies is `accuracy` over `reach`. It is smaller for
    more distant sources, since there are more of them, and further points cost little there.
    """
    degree = math.ceil(_degree(reach, accuracy))
    proxies = cluster.centre + reach * cluster.radius * _directions(3 * (degree + 2) ** 2 // 2)
    wavenumbers = [0.0, *(each / ((reach - 1) * cluster.radius) for each in _SAMPLED)]

    def fields(points: Array, normals: Array | None = None) -> Array:
        """Shape (points, fields). The static ones are of size one, and the last is the constant."""
        static, *others = (green(each, proxies, points, normals) for each in wavenumbers)
        parts = np.vstack([static.real, *(part for each in others for part in (each.real, each.imag))])
        constant = np.full(len(points), _CONSTANT_WEIGHT * (normals is None))
        return np.vstack([4 * math.pi * reach * cluster.radius / math.sqrt(len(proxies)) * parts, constant]).T

    points, normals, weights = _quadrature(space, cluster, rule)
    areas = weights.sum(axis=1)[:, None]
    wanted = np.vstack([weights @ fields(points), cluster.radius * (weights @ fields(points, normals))])
    candidates = _candidates(space, cluster, _CANDIDATES * len(proxies))
    basis, triangle, order = qr(fields(candidates).T, mode="economic", pivoting=True)
    shares = wanted @ basis
    squares = np.mean((shares / np.vstack([areas, areas])) ** 2, axis=0)
    rank = max(np.count_nonzero(np.cumsum(squares[::-1]) > (accuracy / reach) ** 2), 1)
    values, slopes = np.split(solve_triangular(triangle[:rank, :rank], shares[:, :rank].T).T, 2)
    # A constant must have no slope at all, or the double layer would gain a term of first order in κ.
    slopes = (slopes - slopes.mean(axis=1, keepdims=True)) / cluster.radius
    return Skeleton(candidates[order[:rank]], values, slopes)


def _quadrature(space: Space, cluster: Cluster, rule: Rule) -> tuple[Array, Array, Array]:
    """The points, their normals, and the weights that integrate against each of the cluster's functions."""
    (hats, weights), triangles = rule, cluster.triangles
    owns = space.unknowns[triangles] == cluster.unknowns[:, None, None]
    matrix = (owns @ hats.T) * weights * space.areas[triangles, None]
    points, normals = hats @ space.corners[triangles], np.repeat(space.normals[triangles], len(hats), axis=0)
    return points.reshape(-1, 3), normals, matrix.reshape(len(owns), -1)


def _candidates(space: Space, cluster: Cluster, count: int) -> Array:
    """Scattered about the cluster's surface, within its ball. The seed is fixed, so answers repeat."""
    random, areas = np.random.default_rng(0), space.areas[cluster.triangles]
    triangles = random.choice(cluster.triangles, count, p=areas / areas.sum())
    arms = (
        np.einsum("pc,pcx->px", random.dirichlet(np.ones(3), count), space.corners[triangles])
        - cluster.centre
    )
    arms = arms / cluster.radius + _THICKNESS * random.uniform(-1, 1, (count, 1)) * space.normals[triangles]
    return cluster.centre + cluster.radius * arms / np.maximum(np.linalg.norm(arms, axis=1, keepdims=True), 1)


def _directions(count: int) -> Array:
    """Spread evenly over the unit sphere, on a Fibonacci spiral."""
    heights, angles = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * math.pi * (3 - math.sqrt(5))
    widths = np.sqrt(1 - heights**2)
    return np.column_stack([widths * np.cos(angles), widths * np.sin(angles), heights])
