"""The single layer between bodies that are not near: G between their skeleton points.

Grids carry the softened kernel G_a between all points, and strips add what that lacks: G − G_a between far
bodies within the radius a, and −G_a within a body and between near ones. A small scene has no grid, and its
strips hold all of G.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from subcutis.plugin import Array, cores, kernel, require_memory
from subcutis_adomian._elementary import FAST
from subcutis_adomian._grids import NO_RADIUS, Softening, lay_grids
from subcutis_adomian._images import Images
from subcutis_adomian._kernels import _decay
from subcutis_adomian._modes import Modes
from subcutis_adomian._panels import nearest_distances, point_matrix
from subcutis_adomian._patches import REMEDY
from subcutis_adomian._ranges import indices, slices
from subcutis_adomian._strips import Strips

_REACH = 25.0
"""G is zero beyond this κr, since subnormal products are slow."""


def far_matrix(
    bodies: Sequence[Modes], near: Sequence[Sequence[int]], images: Images, wavenumbers: Array
) -> Array:
    """Between all modes, for a few bodies. Shape (wavenumbers, modes, modes)."""
    skeleton = np.vstack([body.skeleton for body in bodies])
    points, modes = slices([len(body.skeleton) for body in bodies]), slices([body.count for body in bodies])
    gather = np.zeros((len(skeleton), modes[-1].stop), dtype=np.complex64)
    between = np.array([point_matrix(skeleton, skeleton, wavenumber, images) for wavenumber in wavenumbers])
    for a, (body, others) in enumerate(zip(bodies, near, strict=True)):
        gather[points[a], modes[a]] = body.gather
        between[:, points[a], indices([points[b] for b in (a, *others)])] = 0
    return gather.T @ between @ gather


class FarField:
    def __init__(
        self, bodies: Sequence[Modes], near: Sequence[Sequence[int]], images: Images, accuracy: float
    ) -> None:
        from scipy import sparse

        self._near, self._images, self._accuracy = near, images, accuracy
        self._skeleton = np.vstack([body.skeleton for body in bodies])
        heights = [len(body.skeleton) for body in bodies]
        self._points, self._owners = slices(heights), np.repeat(np.arange(len(bodies)), heights)
        self._to_points = sparse.block_diag(
            [sparse.coo_array(body.gather) for body in bodies], format="csr", dtype=np.float32
        )
        self._to_modes = self._to_points.T
        self._grids, radii = lay_grids(images.of(self._skeleton), self._gaps, accuracy)
        self._radii, self._kinds = np.unique(radii, return_inverse=True)
        columns, counts = zip(*self._partners(radii), strict=True)
        self._strips = Strips.of(heights, columns)
        require_memory(8 * cores() * self.size, f"The far field of {len(bodies)} bodies", REMEDY)
        self._counts = np.array([self._strips.beside_columns(part) for part in zip(*counts, strict=True)])

    @property
    def size(self) -> int:
        """The complex numbers that one wavenumber needs: the strips, and each grid's spectrum and work."""
        return self._strips.size + 3 * sum(grid.size for grid in self._grids)

    def at(self, wavenumbers: Array) -> Callable[[Array], Array]:
        """Charges → fields, both (modes, wavenumbers, loads). It may get only the first wavenumbers."""
        values = np.zeros((len(wavenumbers), 2, self._strips.size), dtype=np.float32)
        work = self._strips.work(3, float)
        softenings = [Softening(radius, self._accuracy) for radius in self._radii]
        for wavenumber, own in zip(wavenumbers, values, strict=True):
            polynomials = np.array([each.polynomial(wavenumber) for each in softenings]).reshape(-1, 4)
            rows = self._skeleton, self._radii[self._kinds], polynomials[self._kinds]
            _add_direct_part(*self._strips, *self._counts, *rows, self._images.maps, wavenumber, *work, *own)
        spectra = [[grid.spectrum(wavenumber) for grid in self._grids] for wavenumber in wavenumbers]

        def apply(charges: Array) -> Array:
            strengths = _times(self._to_points, charges)
            fields = self._strips.times(values, strengths)
            for node in range(charges.shape[1]):
                for grid, spectrum in zip(self._grids, spectra[node], strict=True):
                    if spectrum is not None:
                        grid.add(spectrum, strengths[:, node], fields[:, node])
            return _times(self._to_modes, fields)

        return apply

    def _gaps(self, point: int) -> Array:
        """Of all points from this one's body. Near bodies are always in its strip."""
        body = self._owners[point]
        gaps = nearest_distances(self._skeleton, self._skeleton[self._points[body]])
        gaps[indices([self._points[b] for b in self._near[body]])] = 0
        return gaps

    def _partners(self, radii: Array) -> list[tuple[Array, tuple[Array, Array]]]:
        """For each body: the points of its strip, and how much G and G_a count towards each.

        No image is nearer than its point, so the images need no search of their own.
        """
        from scipy.spatial import KDTree

        tree, found = KDTree(self._skeleton), []
        for body, own in enumerate(self._points):
            points, radius = self._skeleton[own], radii[own].max(initial=0)
            near = indices([self._points[b] for b in (body, *self._near[body]) if b >= body])
            far = np.arange(own.stop, len(radii) if len(points) else 0)
            if 0 < radius < NO_RADIUS:
                centre = points.mean(axis=0)
                reach = radius + np.linalg.norm(points - centre, axis=1).max()
                far = np.array(tree.query_ball_point(centre, reach, return_sorted=True))
                far = far[far >= own.stop]
                far = far[nearest_distances(self._skeleton[far], points) < radius]
            far = np.setdiff1d(far, near, assume_unique=True)
            columns = np.concatenate([near, far]) if self._grids else far
            # A body's own block stands in both halves of the matrix.
            shares = np.where(columns < own.stop, 0.5, 1.0)
            found.append((columns, (np.arange(len(columns)) >= len(columns) - len(far), shares)))
        return found


def _times(matrix: Array, vectors: Array) -> Array:
    """A real sparse matrix on the first axis of a complex array."""
    flat = vectors.reshape(len(vectors), math.prod(vectors.shape[1:])).view(np.float32)
    return (matrix @ flat).view(np.complex64).reshape(matrix.shape[0], *vectors.shape[1:])


@kernel(**FAST)
def _add_direct_part(
    row_starts: Array,
    column_starts: Array,
    entry_starts: Array,
    columns: Array,
    of_whole: Array,
    of_softened: Array,
    points: Array,
    radii: Array,
    polynomials: Array,
    maps: Array,
    wavenumber: complex,
    xs: Array,
    ys: Array,
    zs: Array,
    real: Array,
    imag: Array,
) -> None:
    """`of_whole` × G − `of_softened` × G_a, summed over the images of each row's point."""
    for body in range(len(row_starts) - 1):
        first, last = column_starts[body], column_starts[body + 1]
        width, whole, softened = last - first, of_whole[first:last], of_softened[first:last]
        for j in range(width):
            point = columns[first + j]
            xs[j], ys[j], zs[j] = points[point, 0], points[point, 1], points[point, 2]
        start = entry_starts[body]
        for row in range(row_starts[body], row_starts[body + 1]):
            vr, vi, radius = real[start : start + width], imag[start : start + width], radii[row]
            p0, p1, p2, p3 = (
                polynomials[row, 0],
                polynomials[row, 1],
                polynomials[row, 2],
                polynomials[row, 3],
            )
            for image in range(len(maps)):
                x = maps[image, 0] * points[row, 0] + maps[image, 3]
                y = maps[image, 1] * points[row, 1] + maps[image, 4]
                z = maps[image, 2] * points[row, 2] + maps[image, 5]
                for j in range(width):
                    r = math.sqrt((xs[j] - x) ** 2 + (ys[j] - y) ** 2 + (zs[j] - z) ** 2 + 1e-30)
                    er, ei = _decay(wavenumber.real * r, wavenumber.imag * r)
                    inside = softened[j] if r < radius else 0.0
                    size = (whole[j] - softened[j] + inside) / (4 * math.pi * r)
                    size = size if wavenumber.real * r < _REACH else 0.0
                    u = 1 - (r / radius) ** 2
                    vr[j] += size * er - inside * (p0.real + u * (p1.real + u * (p2.real + u * p3.real)))
                    vi[j] += size * ei - inside * (p0.imag + u * (p1.imag + u * (p2.imag + u * p3.imag)))
            start += width
