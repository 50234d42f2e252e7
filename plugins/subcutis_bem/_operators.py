"""The single and double layer, assembled by bempp-cl."""

import contextlib
import io
import itertools
import logging
import os
import sys
import tempfile
import warnings
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from subcutis.plugin import Array, InputError, SolveError
from subcutis_bem._compartments import ENDLESS
from subcutis_bem._near import Rule, corrections
from subcutis_bem._space import Space

_UNRESOLVED = 6.0
"""Past this |κ| × edge, the kernel dies out between bempp's quadrature points."""
_FEW_RESOLVED = 0.7
"""Below this share of the triangles, their rows alone cost less than the whole with its symmetry."""
_NEGLIGIBLE = 1e-14
"""Entries under this share of the mass matrix's are dropped, as subnormal products would be slow."""
_OUTER_ORDER = 5
"""Of the rule over a triangle at whose points the integrals over its neighbours are exact. It has seven."""
_MOST_GROUPS, _LEAST_GROUP = 4, 200
"""Four groups of bodies leave 10 blocks of 16 to assemble. Fewer unknowns do not repay a call to bempp."""


@cache
def _bempp() -> Any:
    if "bempp_cl.api" not in sys.modules:
        # The import prints, changes the warning filters, logs at every level and leaves a folder behind.
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            import bempp_cl.api
        bempp_cl.api.LOGGER.setLevel(logging.NOTSET)
        os.rmdir(bempp_cl.api.TMP_PATH)
        bempp_cl.api.TMP_PATH = tempfile.gettempdir()
    return sys.modules["bempp_cl.api"]


def _rule(order: int) -> Rule:
    _bempp()
    from bempp_cl.api.integration.triangle_gauss import rule

    points, weights = rule(order)
    return np.column_stack([1 - points.sum(axis=0), points.T]), 2 * weights


class Operators(NamedTuple):
    pair: Array
    """V and ½ − K, with shape (2, n, n)."""
    sums: Array
    """Of the rows of ½ − K, in double precision."""


class Assembler:
    """With `mends`, near triangles get `_near`'s integrals, and the static K is exact for constants.

    In a space of constants it only makes the rows of V that are not resolved sum to that of a plane.
    """

    def __init__(self, space: Space, backend: str, careful: bool, labels: Array, mends: bool) -> None:
        self._space, self._backend, self._labels = space, backend, labels
        self._mends, self._mends_constants = mends and space.linear, mends and not space.linear
        # bempp's default orders, 4 and 4, take four times as long and matter only on fine meshes.
        # Its OpenCL kernel deals the order⁴ singular points out to 16 threads and drops the remainder, which
        # at order 3 puts 0.1 % of error into the matrices. So that order must be even there.
        self._orders = (4, 4) if careful else (2, 4 if backend == "opencl" else 3)
        self._functions: dict[tuple[tuple[int, int], int], Any] = {}

    def layers(self, wavenumber: complex) -> Array:
        """The Galerkin matrices of V and −K from each mirror image. Shape (2, copies, n, n)."""
        space = self._space
        pairs = np.zeros((2, len(space.mirrors.signs), *space.mass.shape), dtype=complex)
        wanted = self._resolved(wavenumber)[space.triangles].any(axis=1) if space.linear else np.ones(1)
        if not wanted.any():
            return pairs
        for copy in range(pairs.shape[1]):
            if wanted.mean() < _FEW_RESOLVED:
                self._some_rows(wavenumber, copy, np.flatnonzero(wanted), pairs[:, copy])
                continue
            self._single_layer(wavenumber, copy, pairs[0, copy])
            pairs[1, copy] = -self._block("double_layer", wavenumber, self._whole, self._whole, copy)
        if self._mends:
            single, double, single_second, double_second = self._corrections
            self._mend(pairs[0], single + wavenumber**2 * single_second)
            self._mend(pairs[1], -double - wavenumber**2 * double_second)
            np.einsum("ii->i", pairs[1, 0])[:] += self._static[1]
        return pairs

    @property
    def static(self) -> tuple[Array, Array]:
        """−K₀ from each mirror image, and the exact sums of its rows. Empty and zero unless it `mends`."""
        if not self._mends:
            return np.zeros((0, 0, 0)), np.zeros(len(self._labels))
        return self._static[0], self._static_sums

    def completed(self, pair: Array, sums: Array, wavenumber: complex) -> Operators:
        """V and −K → V and ½ − K, mended where the quadrature fails."""
        mass, resolved = self._space.mass.tocoo(), self._resolved(wavenumber)
        # The far tail keeps every shadow, however faint or poorly resolved, and so double precision.
        if self._space.linear:
            kept = (np.abs(pair) > _NEGLIGIBLE * mass.data.min()) & resolved[:, None]
            pair, sums = np.where(kept, pair, 0).astype(np.complex64, copy=False), sums * resolved
        # To a field that decays within one triangle, the surface is an endless plane.
        flat = ~resolved[mass.row]
        pair[0, mass.row[flat], mass.col[flat]] = mass.data[flat] / (2 * wavenumber)
        if self._mends_constants:  # the neighbours' entries were kept, and are a part of that plane
            rows, columns = self._space.neighbours
            np.subtract.at(pair[0], (rows, rows), pair[0, rows, columns] * ~resolved[rows])
        pair[1, mass.row, mass.col] += mass.data / 2
        return Operators(pair, sums + mass.sum(axis=1) / 2)

    @cached_property
    def _static_sums(self) -> Array:
        """For a constant, ½ − K₀ gives that constant in endless fluid, and zero in bounded fluid."""
        return self._space.mass.sum(axis=1) * np.where(self._labels == ENDLESS, 0.5, -0.5)

    @cached_property
    def _static(self) -> tuple[Array, Array]:
        """−K₀, and what its diagonal was given to make up for the quadrature's error in each row's sum."""
        copies = range(len(self._space.mirrors.signs))
        static = np.array([-self._block("double_layer", 0, self._whole, self._whole, c).real for c in copies])
        self._mend(static, -self._corrections[1])
        lacking = self._static_sums - static.sum(axis=(0, 2))
        np.einsum("ii->i", static[0])[:] += lacking
        return static, lacking

    @cached_property
    def _corrections(self) -> list[Any]:
        terms = corrections(self._space, _rule(self._orders[0]), _rule(_OUTER_ORDER))
        for index, kind in enumerate(("single_layer", "double_layer")):
            functions = self._functions_on(self._whole, 0)
            touching = self._weak_form(kind, 0, functions, functions, "only_singular_part").to_sparse()
            touching = sparse.csr_array(touching.real)
            touching.resize(terms[index].shape)
            terms[index] -= touching
        return terms

    def _mend(self, matrices: Array, correction: Any) -> None:
        """Add it, and clear the entries between separate pieces of the fluid, which sum to nothing."""
        entries, size = correction.tocoo(), len(self._labels)
        matrices[entries.col // size, entries.row, entries.col % size] += entries.data
        if np.ptp(self._labels):
            matrices *= self._labels[:, None] == self._labels

    @property
    def _whole(self) -> tuple[int, int]:
        return 0, len(self._space.offsets) - 1

    def _resolved(self, wavenumber: complex) -> Array:
        return abs(wavenumber) * self._space.edges < _UNRESOLVED

    def _some_rows(self, wavenumber: complex, copy: int, triangles: Array, pair: Array) -> None:
        """Only those of the given triangles, since `completed` replaces the rest."""
        grid, trial = self._functions_on(self._whole, 0).grid, self._functions_on(self._whole, copy)
        support = triangles.astype(np.uint32)
        test = _bempp().function_space(grid, "P", 1, support_elements=support, include_boundary_dofs=True)
        rows = np.unique(self._space.triangles[triangles])
        pair[0, rows] = self._dense("single_layer", wavenumber, test, trial)
        pair[1, rows] = -self._dense("double_layer", wavenumber, test, trial)

    def _single_layer(self, wavenumber: complex, copy: int, matrix: Array) -> None:
        """It is symmetric, so of the blocks between a few groups of bodies only half are assembled."""
        offsets = self._space.offsets
        shares = np.linspace(0, offsets[-1], min(_MOST_GROUPS, 1 + offsets[-1] // _LEAST_GROUP) + 1)
        groups = list(itertools.pairwise(np.unique(np.searchsorted(offsets, shares)).tolist()))
        for tests, trials in itertools.combinations_with_replacement(groups, 2):
            rows, columns = (slice(offsets[first], offsets[last]) for first, last in (tests, trials))
            block = self._block("single_layer", wavenumber, tests, trials, copy)
            matrix[columns, rows], matrix[rows, columns] = block.T, block

    def _block(
        self, kind: str, wavenumber: complex, tests: tuple[int, int], trials: tuple[int, int], copy: int
    ) -> Array:
        """Between a range of bodies and one image of another."""
        return self._dense(kind, wavenumber, self._functions_on(tests, 0), self._functions_on(trials, copy))

    def _dense(self, kind: str, wavenumber: complex, test: Any, trial: Any) -> Array:
        matrix = self._weak_form(kind, wavenumber, test, trial, "dense").to_dense()
        if not np.isfinite(matrix).all():
            raise SolveError(f"bempp's {kind} operator is not finite with backend {self._backend!r}")
        if self._space.linear:
            return matrix
        return matrix.reshape(len(matrix) // 3, 3, -1, 3).sum(axis=(1, 3))

    def _weak_form(self, kind: str, wavenumber: complex, test: Any, trial: Any, assembler: str) -> Any:
        api = _bempp()
        parameters = api.DefaultParameters()
        parameters.quadrature.regular, parameters.quadrature.singular = self._orders
        # e^(ikr) with k = iκ. If k has no real part at all, bempp compiles another family of kernels.
        operator = getattr(api.operators.boundary.helmholtz, kind)(
            trial, test, test, 1j * wavenumber + 1e-100, parameters, assembler, self._backend, "double"
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Numba's remarks on bempp's kernels
            return operator.weak_form()

    def _functions_on(self, bodies: tuple[int, int], copy: int) -> Any:
        api = _bempp()
        if self._backend == "opencl" and not api.CPU_OPENCL_DRIVER_FOUND:
            raise InputError(
                "solver.bem.backend = 'opencl': no OpenCL driver for the processor was found. Install the "
                "'opencl' extra and a driver (Debian: pocl-opencl-icd), or use backend = 'numba'"
            )
        if (bodies, copy) not in self._functions:
            (vertices, triangles), mirrors = self._space.mesh(*bodies), self._space.mirrors
            grid = api.Grid(mirrors.of(vertices)[copy].T, triangles.T[:: int(mirrors.signs[copy].prod())])
            # Constants are summed from discontinuous linears, which reuse the compiled kernels.
            self._functions[bodies, copy] = (
                api.function_space(grid, "P", 1, include_boundary_dofs=True)
                if self._space.linear
                else api.function_space(grid, "DP", 1)
            )
        return self._functions[bodies, copy]
