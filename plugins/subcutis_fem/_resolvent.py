"""The elements' answers in the Laplace domain, from which the framework builds its reduced model."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from subcutis.laplace import Ports, Resolvent, Transfer
from subcutis.plugin import Array, require_memory
from subcutis_fem._cholesky import Cholesky, Elimination
from subcutis_fem._krylov import Projection, Sample, System
from subcutis_fem._level import Level
from subcutis_fem._multigrid import PENALTY
from subcutis_fem._ports import PortColumns

_ERROR_SHARE = 0.5
"""Of a time step's tolerance, the share of a load's energy that the projection may miss. The trials add up
all loads' errors, so any one answer is some ten times closer."""
_AT_THE_TOP = 0.03
"""Of complex wavenumbers, the largest only bound the reduced model's band. The error may grow as |κ²| to
this share there, and following them closely would take several times the basis."""
_FOR_POINTS, _FAINTEST = 0.03, 1e-4
"""What passes between a source and a probe is a small part of their energies, so these are found so much
more closely; a source's until it has faded to this share of what it is at the scene's own pace."""
_MOST_CANCELLATION = 1e6
"""A fast membrane's flux is h R times smaller than its terms, which are found up to so much more closely."""
_SHIFT, _LEAST_SHIFT = 100.0, 0.1
"""Times a size squared. The first shift is about ten times the scene's slowest rate, unless all wavenumbers
lie to one side of that. It stays over a hundredth of the whole mesh's, which is as good as zero."""
_BAND, _SAMPLES = 30.0, 6
"""The ratio of one shift to the next, and at how many wavenumbers the projection is tried near each."""
_OF_THE_MESH, _UNRESOLVED = 2e-4, 3.0
"""Quadratic elements miss (κ · edge)⁴/720 of the energy of e^(−κx), and the projection may add a seventh of
that. Past the second figure for κ · edge, the mesh has lost the field."""
_FIELDS_PER_LOAD = 6
"""For the memory: the basis and its work space."""
_BYTES_PER_NODE = 6e3
"""For the memory: the meshes and their matrices, the second level's factors, and the basis for a source."""
_KEPT_FACTORS = 2
"""The pieces of a map ask for the same one or two shifts again."""
_FACTORISATIONS, _PER_LOAD = 10.0, 15.0
"""For the time that a solve has left, in first factorisations: the further ones, and for each load this times
the factors' bytes over their operations. They were fitted to `fat` and `perfused-cells`, and a slab."""


class ElementResolvent(Resolvent):
    def __init__(self, level: Level, is_fine: bool = False) -> None:
        self._level, self._space, self.surfaces = level, level.space, level.space.surfaces
        self._span = float(np.linalg.norm(np.ptp(level.space.positions, axis=0)))
        self._factors: dict[tuple[tuple[float, ...], float], Cholesky] = {}
        self._foretells = is_fine
        """Whether its next factorisation is the first of a solve, and so can tell how long that will take."""

    @functools.cached_property
    def _elimination(self) -> Elimination:
        return Elimination(self._space)

    def transfer(self, wavenumbers: Array, rates: Array, ports: Ports) -> Transfer:
        space, wavenumbers = self._space, np.asarray(wavenumbers, dtype=complex)
        loads = ports.loads.shape[0]
        require_memory(
            _KEPT_FACTORS * self._elimination.bytes
            + space.size * (_BYTES_PER_NODE + 8 * _FIELDS_PER_LOAD * loads),
            f"solver 'fem', with {space.size:,} nodes and {loads:,} loads,",
            "Raise `tolerance`, use fewer bodies, or use another solver",
        )
        columns, key = PortColumns(space, np.asarray(rates, dtype=float), ports), tuple(rates)
        matrices = space.pattern.matrix(self._stiffness(key)), space.pattern.matrix(space.mass)
        tried = wavenumbers * np.minimum(_UNRESOLVED / space.edges.min() / np.abs(wavenumbers), 1)
        paces = np.maximum(np.abs(tried) ** 2, _LEAST_SHIFT / self._span**2)
        shift = float(np.clip(_SHIFT / self._level.scene_size**2, paces.min(), paces.max()))
        system = System(*matrices, columns.fixed, functools.partial(self._solver, key, loads))
        start = columns.mixing(np.sqrt(shift))
        projection = Projection(system, system.drives(*columns.driven()), shift, start, space.even_fields())
        top = np.abs(wavenumbers).max() if wavenumbers.imag.any() else np.inf
        for band, chosen in self._bands(tried, shift):
            projection.refine(self._samples(projection, columns, chosen, top), band)
        asked = [(k**2, columns.mixing(k)[:, : columns.asked]) for k in wavenumbers]
        answers = projection.answers(system.drives(*columns.read()), asked)
        return columns.transfer(wavenumbers, answers, {"basis": projection.size})

    def describe(self, notes: Mapping[str, float]) -> tuple[dict[str, Any], tuple[str, ...]]:
        return self._level.details | {name: int(value) for name, value in notes.items()}, ()

    def _bands(self, wavenumbers: Array, first: float) -> Iterator[tuple[float, Array]]:
        """Shifts, from the first outwards, each with a few of the wavenumbers that are nearest to it."""
        wavenumbers = wavenumbers[np.argsort(np.abs(wavenumbers))]
        # Below the slowest rates of the whole mesh, a lower shift would precondition no better.
        paces = np.maximum(np.abs(wavenumbers) ** 2, min(_SHIFT / self._span**2, first))
        bands = np.round(np.log(paces / first) / np.log(_BAND)).astype(int)
        for band in sorted(np.unique(bands).tolist(), key=abs):
            own = wavenumbers[bands == band]
            yield (
                first * _BAND**band,
                own[np.unique(np.linspace(0, len(own) - 1, _SAMPLES).round().astype(int))],
            )

    def _samples(
        self, projection: Projection, columns: PortColumns, wavenumbers: Array, top: float
    ) -> list[Sample]:
        """Errors count against the energy at each κ, but at none below the scene's own: in a closed box, the
        even field would then hide all else."""
        space, size, bodies = self._space, self._level.scene_size, columns.bodies_of(columns.functions)

        def each(source: float, functions: Array | float, probe: float) -> Array:
            functions = np.broadcast_to(functions, len(bodies))
            return np.concatenate(
                [np.full(columns.sources, source), functions, np.full(columns.probes, probe)]
            )

        sizes = np.nan_to_num(columns.rates, posinf=0) * [surface.thickness for surface in self.surfaces]
        cancellation = np.minimum(1 + each(sizes.max(), sizes[bodies], 0), _MOST_CANCELLATION)
        shares = each(_FOR_POINTS, 1, _FOR_POINTS) / cancellation
        edges = each(space.edges.min(), space.edges[bodies], space.edges.min())
        slow = projection.energies(size**-2, columns.mixing(1 / size))
        floors, least = slow * each(_FAINTEST, 1, 1), _ERROR_SHARE * self._level.step_tolerance

        def scaled(k: complex) -> sparse.sparray:
            mixing = columns.mixing(k)
            energies = np.maximum(projection.energies(k**2, mixing), floors) if abs(k) * size > 1 else slow
            unresolved = _OF_THE_MESH * np.minimum(abs(k) * edges, _UNRESOLVED) ** 4
            allowed = np.maximum(unresolved, max(least, _AT_THE_TOP * abs(k / top) ** 2)) * shares * energies
            return mixing @ sparse.diags_array(1 / np.sqrt(np.where(allowed > 0, allowed, np.inf)))

        return [(k**2, scaled(k)) for k in wavenumbers]

    def _stiffness(self, rates: tuple[float, ...]) -> Array:
        space, data = self._space, self._space.stiffness.copy()
        space.membrane.add_to(data, space.membrane_places, np.nan_to_num(rates, posinf=0)[space.owners, None])
        return data

    def _solver(self, rates: tuple[float, ...], loads: int, shift: float) -> Callable[[Array], Array]:
        if (rates, shift) not in self._factors:
            if len(self._factors) == _KEPT_FACTORS:  # room is made first
                del self._factors[next(iter(self._factors))]
            space, elimination = self._space, self._elimination
            data = self._stiffness(rates) + shift * space.mass
            fixed = np.unique(space.membrane.nodes[np.isinf(rates)[space.owners]])
            data[space.pattern.diagonal[fixed]] *= PENALTY
            rest = _FACTORISATIONS + _PER_LOAD * loads * elimination.bytes / elimination.operations
            self._factors[rates, shift] = Cholesky(elimination, data, rest if self._foretells else None)
            self._foretells = False
        return self._factors[rates, shift].solve
