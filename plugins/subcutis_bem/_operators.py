"""The single and double layer, assembled by bempp-cl."""

import contextlib
import functools
import io
import warnings
from typing import Any

import numpy as np

from subcutis.plugin import Array, InputError, SolveError
from subcutis_bem._space import Space

_UNRESOLVED = 12.0
"""Past this |κ| × edge, the kernel dies out between bempp's quadrature points."""


@functools.cache
def _bempp() -> Any:
    # The import prints to standard output and changes the warning filters.
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        import bempp_cl.api

    return bempp_cl.api


class Assembler:
    def __init__(self, space: Space, backend: str, tolerance: float) -> None:
        self._space, self._backend = space, backend
        self._extra_order = int(tolerance < 1e-3)

    def operators(self, wavenumber: complex, dtype: type) -> Array:
        """The Galerkin matrices of V and ½ − K. Shape (2, n, n)."""
        mass = self._space.mass.tocoo()
        pair: Array = np.zeros((2, *mass.shape), dtype=dtype)
        fineness = abs(wavenumber) * self._space.edges
        resolved = fineness < _UNRESOLVED
        if resolved.any():
            singular = 3 + self._extra_order + int(np.quantile(fineness[resolved], 0.9) / 4)
            # Numbers too small for single precision would slow every product that meets them.
            floor = 1e-14 * mass.data.min() if dtype is np.complex64 else 0
            for target, kind, sign in ((pair[0], "single_layer", 1), (pair[1], "double_layer", -1)):
                matrix = self._assemble(kind, wavenumber, 2 + self._extra_order, singular)
                matrix *= sign * resolved[:, None]
                np.copyto(target, matrix, where=np.abs(matrix) > floor)
        # To a field that decays within one triangle, the surface is an endless plane.
        pair[0, mass.row, mass.col] += mass.data * ~resolved[mass.row] / (2 * wavenumber)
        pair[1, mass.row, mass.col] += mass.data / 2
        return pair

    def _assemble(self, kind: str, wavenumber: complex, regular: int, singular: int) -> Array:
        api, space = _bempp(), self._functions
        parameters = api.DefaultParameters()
        parameters.quadrature.regular, parameters.quadrature.singular = regular, singular
        # e^(ikr) with k = iκ. The modified Helmholtz operators take real κ only.
        operator = getattr(api.operators.boundary.helmholtz, kind)(
            space, space, space, 1j * wavenumber, parameters, "dense", self._backend, "double"
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Numba's remarks on bempp's kernels
            matrix = operator.weak_form().to_dense()
        if not np.isfinite(matrix).all():
            raise SolveError(f"bempp's {kind} operator is not finite with backend {self._backend!r}")
        return matrix if self._space.linear else self._space.to_corners.T @ matrix @ self._space.to_corners

    @functools.cached_property
    def _functions(self) -> Any:
        api = _bempp()
        if self._backend == "opencl" and not api.CPU_OPENCL_DRIVER_FOUND:
            raise InputError(
                "solver.bem.backend = 'opencl': no OpenCL driver for the processor was found. Install the "
                "'opencl' extra and a driver (Debian: pocl-opencl-icd), or use backend = 'numba'"
            )
        # Constants are summed from discontinuous linears, which reuse the compiled kernels.
        grid = api.Grid(self._space.vertices.T, self._space.triangles.T)
        return api.function_space(grid, "P" if self._space.linear else "DP", 1)
