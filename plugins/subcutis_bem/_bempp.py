"""bempp's own assembly loops, Green's functions and quadrature rules, driven with plain arrays.

Through its public API, bempp compiles for most of a minute in every process, because its loops take compiled
functions and classes as arguments, and Numba cannot keep such code on disk. Here the same functions go into
kernels that take only arrays. These are cached, release the interpreter lock, and can assemble any block.
This relies on the inside of bempp-cl 0.4, so a test holds the results equal to those of the public API.
"""

import contextlib
import io
import logging
import os
import random
import sys
import tempfile
import warnings
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload_method, register_jitable
from scipy import sparse

from subcutis.plugin import Array, Surface, kernel
from subcutis_bem import _elementary


def _imported() -> Any:
    if "bempp_cl.api" not in sys.modules:
        kernel(lambda: None)  # this finds Numba a folder for bempp's own caches, if the install is read-only
        # The import prints, logs, changes the warning filters, draws a random number and leaves a folder.
        logger, was_random = logging.getLogger("bempp"), random.getstate()
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            logger.disabled = True
            import bempp_cl.api
        logger.disabled = False
        logger.setLevel(logging.NOTSET)
        random.setstate(was_random)
        os.rmdir(bempp_cl.api.TMP_PATH)
        bempp_cl.api.TMP_PATH = tempfile.gettempdir()
    return sys.modules["bempp_cl.api"]


api = _imported()

from bempp_cl.api.integration import triangle_gauss  # noqa: E402
from bempp_cl.api.space import shapesets  # noqa: E402
from bempp_cl.core import numba_kernels, singular_assembler  # noqa: E402

_TRIALS_AT_ONCE = 256
"""bempp's loop passes over all its trial triangles many times, so they should fit the processor's cache."""


class Grid(NamedTuple):
    """What bempp's loops read of a grid, under its names."""

    vertices: Array
    elements: Array
    normals: Array
    integration_elements: Array


@register_jitable
def _places(grid: Grid, elements: Any, local: Array) -> Array:
    """The same local points on each of the triangles. Shape (3, triangles × points)."""
    count = local.shape[1]
    result = np.empty((3, len(elements) * count))
    for index, element in enumerate(elements):
        for axis in range(3):
            origin = grid.vertices[axis, grid.elements[0, element]]
            first = grid.vertices[axis, grid.elements[1, element]] - origin
            second = grid.vertices[axis, grid.elements[2, element]] - origin
            row = result[axis, index * count :]
            for point in range(count):
                row[point] = origin + first * local[0, point] + second * local[1, point]
    return result


@overload_method(numba.types.NamedTuple, "local2global")
def _local2global(grid, element, local):  # type: ignore[no-untyped-def]
    if grid.instance_class is Grid:
        return lambda grid, element, local: _places(grid, (element,), local)
    return None


def _rebuilt(compiled: Any) -> Any:
    """One of bempp's functions, serial and cacheable, with `_elementary`'s functions in place of NumPy's."""
    numpy, function = ModuleType("numpy"), compiled.py_func
    vars(numpy).update(vars(np), exp=_elementary.exp, sin=_elementary.sin, cos=_elementary.cos)
    copy = FunctionType(
        function.__code__, function.__globals__ | {"_np": numpy, "get_global_points": _places}
    )
    return register_jitable(fastmath=True, error_model="numpy", forceinline=True)(copy)


def _either_layer(kind: str) -> Any:
    """Both Green's functions as one, so that the loops around them are compiled only once."""
    single = _rebuilt(getattr(numba_kernels, f"helmholtz_single_layer_{kind}"))
    double = _rebuilt(getattr(numba_kernels, f"helmholtz_double_layer_{kind}"))

    @register_jitable(fastmath=True, error_model="numpy")
    def either(targets: Array, sources: Array, target_normal: Array, normals: Array, k: Array) -> Array:
        if k[2]:
            return double(targets, sources, target_normal, normals, k)
        return single(targets, sources, target_normal, normals, k)

    return either


_hats = _rebuilt(shapesets._p1_disc_shapeset_evaluate)
_regular_green, _singular_green = _either_layer("regular"), _either_layer("singular")
_regular_loop = _rebuilt(numba_kernels.default_scalar_regular_kernel)
_singular_loop = _rebuilt(numba_kernels.default_scalar_singular_kernel)


@kernel(nogil=True, fastmath=True)
def _regular(grid: Grid, pairs: Any, unknowns: Any, ones: Array, rule: Any, k: Array, out: Array) -> None:
    (tests, trials), (rows, columns), (points, weights), signs = pairs, unknowns, rule, ones[:, 0]
    _regular_loop(
        grid, grid, 3, 3, tests, trials, ones, ones, rows, columns, signs, signs,
        points, weights, _regular_green, k, True, _hats, _hats, out,
    )  # fmt: skip


@kernel(nogil=True, fastmath=True)
def _singular(grid: Grid, rules: Any, pairs: Array, ones: Array, k: Array, out: Array) -> None:
    _singular_loop(
        grid, rules[0], rules[1], rules[2], pairs[0], pairs[1], pairs[2], pairs[3], pairs[4], pairs[5],
        ones[:, 0], ones[:, 0], 3, 3, _hats, _hats, _singular_green, k, out,
    )  # fmt: skip


@kernel(nogil=True, fastmath=True)
def _pointwise(targets: Array, sources: Array, normals: Array, k: Array, out: Array) -> None:
    for i in range(len(targets)):
        row = _regular_green(targets[i], sources, targets[i], normals, k)
        for j in range(len(row)):
            out[i, j] = row[j]


def rule(order: int) -> tuple[Array, Array]:
    """Barycentric points of shape (n, 3), and weights that sum to one."""
    points, weights = triangle_gauss.rule(order)
    return np.column_stack([1 - points.sum(axis=0), points.T]), 2 * weights


def green(wavenumber: complex, targets: Array, sources: Array, normals: Array | None = None) -> Array:
    """e^(−κr)/4πr, or its derivative along the sources' normals. Shape (targets, sources)."""
    columns = np.ascontiguousarray(sources.T)
    directions = columns if normals is None else np.ascontiguousarray(normals.T)
    k, result = _parameters(wavenumber, normals is not None), np.empty((len(targets), len(sources)), complex)
    _pointwise(np.ascontiguousarray(targets), columns, directions, k, result)
    return result


class Block(NamedTuple):
    """A part of the matrices. Two corners may have the same row or column, and then add up."""

    tests: Array
    trials: Array
    """Both are triangles, in rising order."""
    rows: Array
    columns: Array
    """Of each corner of those triangles, or −1 for none."""
    shape: tuple[int, int]


class Assembler:
    """Galerkin integrals between the hat functions of a surface, with a regular and a singular order."""

    def __init__(self, surface: Surface, orders: tuple[int, int]) -> None:
        arrays = surface.vertices.T, surface.triangles.T.astype(np.int64), surface.normals, 2 * surface.areas
        self._grid = Grid(*(np.array(each, order="C") for each in arrays))
        self._ones = np.ones((len(surface.triangles), 3))
        points, weights = triangle_gauss.rule(orders[0])
        self._rule = np.array(points, order="C"), tuple(weights)  # a tuple's length is known when compiling
        everywhere = np.ones(len(surface.triangles), dtype=bool)
        duffy = singular_assembler._SingularQuadratureRuleInterfaceGalerkin(
            _adjacency(surface.triangles), orders[1], everywhere, everywhere
        ).get_arrays()
        self._duffy = tuple(np.array(each, order="C") for each in duffy[:3])
        self._touching = np.array(duffy[3:], dtype=np.int64)

    def layers(self, wavenumber: complex, block: Block) -> Array:
        """V and K. Shape (2, rows, columns)."""
        pair, unknowns = self._touching_part(wavenumber, block)
        for double, matrix in enumerate(pair):
            k = _parameters(wavenumber, double)
            for first in range(0, len(block.trials), _TRIALS_AT_ONCE):
                some = block.tests, block.trials[first : first + _TRIALS_AT_ONCE]
                _regular(self._grid, some, unknowns, self._ones, self._rule, k, matrix)
        return pair[:, :-1, :-1]

    def touching(self, wavenumber: complex, block: Block) -> Array:
        """The part of `layers` from triangles that share a vertex."""
        return self._touching_part(wavenumber, block)[0][:, :-1, :-1]

    def _touching_part(self, wavenumber: complex, block: Block) -> tuple[Array, tuple[Array, Array]]:
        """A spare last row and column take what is not wanted. Also each corner's row and column."""
        pair = np.zeros((2, *np.add(block.shape, 1)), dtype=complex)
        rows, columns = np.full((2, *self._ones.shape), -1)
        rows[block.tests], columns[block.trials] = block.rows, block.columns
        wanted = np.isin(self._touching[0], block.tests) & np.isin(self._touching[1], block.trials)
        pairs = np.ascontiguousarray(self._touching[:, wanted])
        for double, matrix in enumerate(pair):
            k = _parameters(wavenumber, double)
            values = np.zeros((pairs.shape[1], 3, 3), dtype=complex)
            _singular(self._grid, self._duffy, pairs, self._ones, k, values.ravel())
            np.add.at(matrix, (rows[pairs[0], :, None], columns[pairs[1], None]), values)
        return pair, (rows, columns)


def _parameters(wavenumber: complex, double: int) -> Array:
    """bempp's kernel is e^(ikr), so k = iκ. Its real and imaginary parts, and then which layer is meant."""
    return np.array([-wavenumber.imag, wavenumber.real, double], dtype=float)


def _adjacency(triangles: Array) -> SimpleNamespace:
    """The triangles that share an edge, and those that share only a vertex, as bempp's `Grid` lists them.

    A column has the two triangles, the shared corners of the first, and then those of the second.
    """
    count = triangles.size
    touches = sparse.csr_array((np.ones(count), (np.arange(count) // 3, triangles.ravel())))
    shared, tables = (touches @ touches.T).tocoo(), []
    for common in (2, 1):
        first, second = shared.row[shared.data == common], shared.col[shared.data == common]
        _, others, own = np.nonzero(triangles[second, :, None] == triangles[first, None])
        tables.append(np.vstack([first, second, own.reshape(-1, common).T, others.reshape(-1, common).T]))
    return SimpleNamespace(edge_adjacency=tables[0], vertex_adjacency=tables[1])
