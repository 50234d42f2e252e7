"""Solutions of one species in each combination of open and closed bodies.

Boundary data has low rank in time. Each state keeps a real basis of the data it has met, with the
solution for every basis vector, so a further schedule costs only small products.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from subcutis._cache import Cache
from subcutis._engine.arrays import Array
from subcutis._engine.forms import Condition, Exchange, Nonlinear, form_of
from subcutis._engine.solver import Transport
from subcutis._engine.surface import Surface
from subcutis._errors import SolveError
from subcutis._fingerprint import fingerprint
from subcutis._resources import require_memory
from subcutis.laplace._contour import Contour
from subcutis.laplace._layers import Layers
from subcutis.laplace._probes import Probes

State = tuple[bool, ...]

_BASIS_MARGIN = 3
"""A basis is extended this much further than it must be, so that the next, similar data fits it too."""
_NUMBERS_PER_COEFFICIENT = 4
"""A value, a slope and a charge, and a fourth such number while they are formed."""


@dataclass
class Solutions:
    """Load 0 is the unit source, and load i + 1 is `basis[i]`. Arrays are (nodes, loads, …)."""

    basis: Array
    values: Array
    slopes: Array
    charges: Array
    outputs: Array
    """The probes' concentrations, then each body's uptake rate. In a closed box one more follows: the content
    of the fluid, less the 1/κ² that the source's load would have with no bodies."""
    notes: dict[str, float] = field(default_factory=dict)


_ARRAYS = ("values", "slopes", "charges", "outputs")


def surface_rates(
    conditions: Sequence[Condition], state: State, surfaces: Sequence[Surface], nodes: Array, diffusion: float
) -> Array:
    """h = k(s)/D with shape (nodes, bodies); infinite where a body absorbs."""
    rates = np.empty((len(nodes), len(surfaces)), dtype=complex)
    for body, (condition, is_open, surface) in enumerate(zip(conditions, state, surfaces, strict=True)):
        form = form_of(condition, is_open)
        if isinstance(form, Nonlinear | Exchange):
            raise TypeError("the Laplace transform needs linear conditions")
        rate = form.rate_at(nodes)
        rates[:, body] = math.inf if np.isinf(rate).any() else rate * surface.area_ratio / diffusion
    return rates


@dataclass(eq=False)
class States:
    transport: Transport
    surfaces: Sequence[Surface]
    layers: Layers
    contour: Contour
    wavenumbers: Array
    accuracy: float
    """Of the basis, relative to the data's envelope."""
    cache: Cache
    key: str

    def __post_init__(self) -> None:
        self._solved: dict[State, Solutions | None] = {}
        self._rates: dict[State, Array] = {}

    def rates(self, state: State) -> Array:
        if state not in self._rates:
            conditions, diffusion = self.transport.conditions, self.transport.diffusion
            self._rates[state] = surface_rates(
                conditions, state, self.surfaces, self.contour.nodes, diffusion
            )
        return self._rates[state]

    def known(self, state: State) -> Solutions | None:
        if state not in self._solved:
            entry = self.cache.read(fingerprint(self.key, state)) if self.cache.folder else None
            if entry is not None:
                notes = {name[5:]: float(entry.pop(name)) for name in list(entry) if name.startswith("note_")}
            self._solved[state] = None if entry is None else Solutions(**entry, notes=notes)
        return self._solved[state]

    def solved(self, state: State) -> Solutions:
        solutions = self.known(state)
        assert solutions is not None
        return solutions

    @property
    def basis_accuracy(self) -> float:
        """To which new data is taken into a basis."""
        return self.accuracy / _BASIS_MARGIN

    @property
    def bytes_per_load(self) -> int:
        """In the solver's own precision, which counts as single until it has solved something."""
        sizes = [solved.values.itemsize for solved in self._solved.values() if solved]
        size = max(sizes, default=np.dtype(np.complex64).itemsize)
        return _NUMBERS_PER_COEFFICIENT * size * len(self.wavenumbers) * int(self.layers.offsets[-1])

    def _require_room(self, more: int) -> None:
        loads = more + sum(solved.values.shape[1] for solved in self._solved.values() if solved)
        require_memory(
            loads * self.bytes_per_load,
            f"Keeping {loads} solution{'s' * (loads > 1)} on the bodies' surfaces",
            "Raise the tolerance, let any gated bodies switch together, or use --solver particles",
        )

    def extend(self, state: State, wanted: Sequence[tuple[Array, Array]]) -> Solutions:
        """Solve for the source if that is still to do, and for what the basis lacks of (rows, directions)."""
        old = self.known(state)
        basis = np.zeros((0, self.layers.offsets[-1])) if old is None else old.basis
        fresh = _new_directions(basis, wanted, self.basis_accuracy)
        self._require_room(len(fresh) + (old is None))
        source = np.array(self.transport.sources[0]) if old is None else None
        traces = self.layers.solve(self.rates(state), source, fresh)
        scattered = traces.charges @ self._probes.rows.transpose(0, 2, 1)
        if old is None:
            scattered[:, 0] += self._probes.incident(self.transport.sources[0])
        outputs = np.concatenate([scattered, self.transport.diffusion * self.layers.totals(traces.slopes)], 2)
        if self.transport.walls.is_closed:
            if traces.content is None:
                raise SolveError("the solver takes walls, but gave no Traces.content in a closed box")
            content = traces.content.astype(complex)
            content[:, 0] -= (old is None) / self.wavenumbers**2
            outputs = np.concatenate([outputs, content[:, :, None]], 2)
        new = Solutions(fresh, traces.values, traces.slopes, traces.charges, outputs, dict(traces.notes))
        if old is not None:
            joined = {name: np.concatenate([getattr(old, name), getattr(new, name)], 1) for name in _ARRAYS}
            new = Solutions(np.vstack([basis, fresh]), **joined, notes=largest([old.notes, new.notes]))
        self._solved[state] = new
        if self.cache.folder:
            entry = {name: getattr(new, name) for name in ("basis", *_ARRAYS)}
            notes = {f"note_{name}": np.array(value) for name, value in new.notes.items()}
            self.cache.write(fingerprint(self.key, state), entry | notes)
        return new

    @cached_property
    def _probes(self) -> Probes:
        return Probes(self.layers, self.wavenumbers, self.transport.walls, self.transport.probes)


def largest(notes: Sequence[dict[str, float]]) -> dict[str, float]:
    return {name: max(other.get(name, -math.inf) for other in notes) for some in notes for name in some}


def combined(loads: Array, solved: Array, rows: Array | None = None) -> Array:
    """(nodes, first loads) and (nodes, loads, n) → the sum over those loads, (nodes, n) or (nodes, rows)."""
    solved = solved[:, : loads.shape[1]]
    if rows is not None and len(rows) < solved.shape[2]:
        solved = solved[:, :, rows]
    return (loads[:, None].astype(solved.dtype) @ solved)[:, 0]


def _new_directions(basis: Array, wanted: Sequence[tuple[Array, Array]], accuracy: float) -> Array:
    """Orthonormal rows that, with `basis`, hold each of the wanted (rows, directions) to `accuracy`."""
    if not wanted:
        return basis[:0]
    lacking = np.zeros((sum(len(directions) for _, directions in wanted), basis.shape[1]))
    start = 0
    for rows, directions in wanted:
        lacking[start : start + len(directions), rows] = directions
        start += len(directions)
    lacking -= lacking @ basis.T @ basis
    mixing, left_out = principal(lacking)
    found = mixing[:, left_out > accuracy**2].T @ lacking
    found -= found @ basis.T @ basis
    return np.linalg.qr(found.T)[0].T


def principal(rows: Array) -> tuple[Array, Array]:
    """Orthonormal weights, as columns, that combine the rows to orthogonal ones, the largest first.

    With them comes, for each, the largest square that a row loses if this and all later ones are left out.
    """
    if len(rows) > rows.shape[1]:
        orthogonal, triangle = np.linalg.qr(rows)
        energies, vectors = np.linalg.eigh(triangle @ triangle.T)
        vectors = orthogonal @ vectors
    else:
        energies, vectors = np.linalg.eigh(rows @ rows.T)
    left_out = np.cumsum(vectors**2 * np.maximum(energies, 0), axis=1).max(axis=0, initial=0)
    return vectors[:, ::-1], left_out[::-1]
