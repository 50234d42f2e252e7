"""The single and double layer, assembled by bempp-cl."""

import contextlib
import functools
import io
import itertools
import logging
import os
import sys
import tempfile
import warnings
from typing import Any

import numpy as np

from subcutis.plugin import Array, InputError, SolveError
from subcutis_bem._space import Space

_UNRESOLVED = 6.0
"""Past this |κ| × edge, the kernel dies out between bempp's quadrature points."""
_NEGLIGIBLE = 1e-14
"""Entries under this share of the mass matrix's are dropped, as subnormal products would be slow."""
_MOST_GROUPS, _LEAST_GROUP = 4, 200
"""Four groups of bodies leave 10 blocks of 16 to assemble. Fewer unknowns do not repay a call to bempp."""


@functools.cache
def _bempp() -> Any:
    if "bempp_cl.api" not in sys.modules:
        # The import prints, changes the warning filters, logs at every level and leaves a folder behind.
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            import bempp_cl.api
        bempp_cl.api.LOGGER.setLevel(logging.NOTSET)
        os.rmdir(bempp_cl.api.TMP_PATH)
        bempp_cl.api.TMP_PATH = tempfile.gettempdir()
    return sys.modules["bempp_cl.api"]


class Assembler:
    def __init__(self, space: Space, backend: str, careful: bool) -> None:
        self._space, self._backend = space, backend
        # bempp's default orders, 4 and 4, take four times as long and matter only on fine meshes or in gaps.
        # Its OpenCL kernel deals the order⁴ singular points out to 16 threads and drops the remainder, which
        # at order 3 puts 0.1 % of error into the matrices. So that order must be even there.
        self._orders = (4, 4) if careful else (2, 4 if backend == "opencl" else 3)
        self._functions: dict[tuple[int, int], Any] = {}

    def layers(self, wavenumber: complex) -> Array:
        """The Galerkin matrices of V and −K. Shape (2, n, n)."""
        space = self._space
        if space.linear and not self._resolved(wavenumber).any():
            return np.zeros((2, *space.mass.shape), dtype=complex)
        whole = (0, len(space.offsets) - 1)
        return np.array(
            [self._single_layer(wavenumber), -self._block("double_layer", wavenumber, whole, whole)]
        )

    def completed(self, pair: Array, wavenumber: complex) -> Array:
        """V and −K → V and ½ − K, mended where the quadrature fails."""
        mass, resolved = self._space.mass.tocoo(), self._resolved(wavenumber)
        # The far tail keeps every shadow, however faint or poorly resolved, and so double precision.
        if self._space.linear:
            kept = (np.abs(pair) > _NEGLIGIBLE * mass.data.min()) & resolved[:, None]
            pair = np.where(kept, pair, 0).astype(np.complex64)
        # To a field that decays within one triangle, the surface is an endless plane.
        flat = ~resolved[mass.row]
        pair[0, mass.row[flat], mass.col[flat]] = mass.data[flat] / (2 * wavenumber)
        pair[1, mass.row, mass.col] += mass.data / 2
        return pair

    def _resolved(self, wavenumber: complex) -> Array:
        return abs(wavenumber) * self._space.edges < _UNRESOLVED

    def _single_layer(self, wavenumber: complex) -> Array:
        """It is symmetric, so of the blocks between a few groups of bodies only half are assembled."""
        offsets = self._space.offsets
        shares = np.linspace(0, offsets[-1], min(_MOST_GROUPS, 1 + offsets[-1] // _LEAST_GROUP) + 1)
        groups = list(itertools.pairwise(np.unique(np.searchsorted(offsets, shares)).tolist()))
        matrix = np.empty((offsets[-1], offsets[-1]), dtype=complex)
        for tests, trials in itertools.combinations_with_replacement(groups, 2):
            rows, columns = (slice(offsets[first], offsets[last]) for first, last in (tests, trials))
            block = self._block("single_layer", wavenumber, tests, trials)
            matrix[columns, rows], matrix[rows, columns] = block.T, block
        return matrix

    def _block(
        self, kind: str, wavenumber: complex, tests: tuple[int, int], trials: tuple[int, int]
    ) -> Array:
        """Between two ranges of bodies."""
        api, test, trial = _bempp(), self._functions_on(tests), self._functions_on(trials)
        parameters = api.DefaultParameters()
        parameters.quadrature.regular, parameters.quadrature.singular = self._orders
        # e^(ikr) with k = iκ. The modified Helmholtz operators take real κ only.
        operator = getattr(api.operators.boundary.helmholtz, kind)(
            trial, test, test, 1j * wavenumber, parameters, "dense", self._backend, "double"
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Numba's remarks on bempp's kernels
            matrix = operator.weak_form().to_dense()
        if not np.isfinite(matrix).all():
            raise SolveError(f"bempp's {kind} operator is not finite with backend {self._backend!r}")
        if self._space.linear:
            return matrix
        return matrix.reshape(len(matrix) // 3, 3, -1, 3).sum(axis=(1, 3))

    def _functions_on(self, bodies: tuple[int, int]) -> Any:
        api = _bempp()
        if self._backend == "opencl" and not api.CPU_OPENCL_DRIVER_FOUND:
            raise InputError(
                "solver.bem.backend = 'opencl': no OpenCL driver for the processor was found. Install the "
                "'opencl' extra and a driver (Debian: pocl-opencl-icd), or use backend = 'numba'"
            )
        if bodies not in self._functions:
            vertices, triangles = self._space.mesh(*bodies)
            # Constants are summed from discontinuous linears, which reuse the compiled kernels.
            family = "P" if self._space.linear else "DP"
            self._functions[bodies] = api.function_space(api.Grid(vertices.T, triangles.T), family, 1)
        return self._functions[bodies]
