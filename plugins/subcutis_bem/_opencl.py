"""Assembly through bempp's public API, which is the way to its OpenCL kernels."""

import threading
import warnings

import numpy as np
from scipy import sparse

from subcutis.plugin import Array, InputError, SolveError, Surface
from subcutis_bem._bempp import Assembler, Block, api

_ONE_AT_A_TIME = threading.Lock()
"""bempp has threads of its own, and global state."""


class PublicAssembler(Assembler):
    def __init__(self, surface: Surface, orders: tuple[int, int], device: str) -> None:
        if device == "opencl" and not api.CPU_OPENCL_DRIVER_FOUND:
            raise InputError(
                "solver.bem.backend = 'opencl': no OpenCL driver for the processor was found. Install the "
                "'opencl' extra and a driver (Debian: pocl-opencl-icd), or use backend = 'numba'"
            )
        super().__init__(surface, orders)
        self._device, self._parameters = device, api.DefaultParameters()
        self._parameters.quadrature.regular, self._parameters.quadrature.singular = orders
        self._public_grid = api.Grid(surface.vertices.T, surface.triangles.T)

    def layers(self, wavenumber: complex, block: Block) -> Array:
        # Discontinuous functions are numbered corner by corner, like the block's rows and columns.
        rows, columns = map(_summing, (block.rows, block.columns), block.shape)
        helmholtz = api.operators.boundary.helmholtz
        with _ONE_AT_A_TIME, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Numba's remarks on bempp's kernels
            test, trial = (
                api.function_space(self._public_grid, "DP", 1, support_elements=each.astype(np.uint32))
                for each in (block.tests, block.trials)
            )
            # If k = iκ has no real part at all, bempp compiles another family of kernels.
            options = 1j * wavenumber + 1e-100, self._parameters, "dense", self._device, "double"
            pair = np.array(
                [
                    rows @ layer(trial, test, test, *options).weak_form().to_dense() @ columns.T
                    for layer in (helmholtz.single_layer, helmholtz.double_layer)
                ]
            )
        if not np.isfinite(pair).all():
            raise SolveError(f"bempp's operators are not finite with backend {self._device!r}")
        return pair


def _summing(places: Array, count: int) -> sparse.csr_array:
    """Corners → the rows or columns that they add to."""
    corners = np.flatnonzero(places >= 0)
    return sparse.csr_array((np.ones(len(corners)), (places.flat[corners], corners)), (count, places.size))
