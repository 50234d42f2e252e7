"""The memory and the time that a solve will take, counted before its work begins."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subcutis.plugin import InputError, Surface, cores, require_memory
from subcutis_bem._clusters import REACHES
from subcutis_bem._gmres import RESTART
from subcutis_bem._matrix import LOADS_AT_ONCE
from subcutis_bem._operators import KEPT, Assembly, Family
from subcutis_bem._skeletons import expected_rank

TRIANGLE_LIMIT = 100_000
"""The far field, which grows as the square, then outweighs the near field. Tissue needs tens of GB."""
_REMEDY = "Raise `tolerance`, or use --solver adomian"
_PAIR = 16
"""Bytes of an entry of both operators, in single precision."""
_MENDING = 56
"""Further bytes of an entry: the static double layer, and four corrections, of which some are sparse too."""
_WITH_COMPANION = 1.4
"""Of memory and of time. The companion has 0.4 of the unknowns, and as many clusters near each."""
_SOLUTION = 3 * 20 * 48
"""Bytes for each unknown and wavenumber: three states, twenty loads, and their values, slopes and charges."""
_STATES = 4
"""Solves at each wavenumber in a typical job: one for insulin, and three for the states of glucose."""
_ASSEMBLY, _STEPS = 12_000, 400
"""An entry's time in complex multiplications: to be assembled once, and to be formed and iterated with."""


def require_room_for_bodies(bodies: Sequence[Surface], faces: Sequence[Surface]) -> None:
    """What can be told at a glance. Each body's mass matrix is factorised as a dense one."""
    triangles = sum(len(surface.triangles) for surface in (*bodies, *faces))
    what = f"Solver bem with {triangles} triangles" + " on bodies and walls" * bool(faces)
    if triangles > TRIANGLE_LIMIT:
        raise InputError(f"{what} is over its limit of {TRIANGLE_LIMIT}. {_REMEDY}")
    squares = [(len(body.triangles) / 2) ** 2 for body in bodies]
    require_memory(8 * sum(squares) + 16 * max(squares, default=0), what, _REMEDY)


@dataclass(frozen=True, eq=False)
class Costs:
    assembly: Assembly
    family: Family
    nodes: int
    iterates: bool

    @property
    def precision(self) -> type:
        """Of a factorisation. Clefts and walls make the system too ill-conditioned for single precision."""
        return np.complex64 if self.assembly.space.linear and not self.assembly.mends else np.complex128

    def require_room(self) -> None:
        what = f"Solver bem with {len(self.assembly.space.areas)} triangles"
        require_memory(self._stored + self._working + self._dense * self._must_factorise, what, _REMEDY)

    @cached_property
    def nodes_at_once(self) -> int:
        """One for each core, or as many as have the room."""
        return max(_room(self._stored, self._working + self._dense * self._must_factorise), 1)

    @cached_property
    def factorisations_at_once(self) -> int:
        """It is zero where only GMRES has the room."""
        if self._must_factorise:
            return self.nodes_at_once
        return _room(self._stored + self.nodes_at_once * self._working, self._dense)

    @property
    def after_assembly(self) -> float:
        """The time of the rest of a typical job, over that of this resolution's assembly."""
        assembly = _ASSEMBLY * (4 if self.assembly.careful else 1) * self._assembled
        solve = _STEPS * (self._near + self._far)
        if self._must_factorise:
            solve += self._unknowns**3 / 3
        return _WITH_COMPANION * (1 + _STATES * self.nodes * solve / assembly) - 1

    @property
    def _must_factorise(self) -> bool:
        return not self.iterates or bool(self.assembly.compartments.bounded)

    @property
    def _unknowns(self) -> int:
        return int(self.assembly.space.offsets[-1])

    @property
    def _near(self) -> int:
        return int(self.assembly.partition.near_entries.sum())

    @cached_property
    def _far(self) -> float:
        """The entries of the cores at one wavenumber."""
        partition = self.assembly.partition
        if not partition.far.any():
            return 0
        ranks = expected_rank(REACHES, self.assembly.accuracy)[partition.reaches]
        return float((ranks * ranks.T * partition.far).sum())

    @cached_property
    def _assembled(self) -> float:
        return max(float(self.family.assemblies() @ self.assembly.partition.near_entries), 1)

    @property
    def _stored(self) -> float:
        """Bytes that last the whole job."""
        if not self.assembly.space.linear:
            return 0
        kept = min(KEPT, self.nodes * (_PAIR * self._near + 8 * self._far))
        near = _PAIR * self._assembled + _MENDING * self._near * self.assembly.mends
        return _WITH_COMPANION * (near + _SOLUTION * self.nodes * self._unknowns) + 2 * kept

    @property
    def _working(self) -> float:
        """Bytes for one wavenumber: V and K, two combinations of them, the cores, and GMRES's basis."""
        if not self.assembly.space.linear:
            return 3 * _PAIR * self._near
        return 2 * _PAIR * self._near + 8 * self._far + 8 * RESTART * LOADS_AT_ONCE * self._unknowns

    @property
    def _dense(self) -> float:
        return np.dtype(self.precision).itemsize * self._unknowns**2


def _room(taken: float, each: float) -> int:
    """For how many cores there is memory."""
    for count in range(cores()):
        try:
            require_memory(taken + (count + 1) * each, "", "")
        except InputError:
            return count
    return cores()
