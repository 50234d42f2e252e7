"""What a solver supplies for the reduced model: its answers to a few loads, at any wavenumbers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from subcutis._engine.arrays import Array, Vector
from subcutis._engine.surface import Ball, Surface


@dataclass(frozen=True, eq=False)
class Ports:
    """Where the field is driven and read. Functions on the bodies are constant on each triangle."""

    loads: Any
    """A SciPy sparse array of shape (n, triangles). Each row is boundary data g, on one body only."""
    tests: Any
    """Likewise. The functions against which u and ∂u/∂n are integrated."""
    sources: tuple[Vector, ...] = ()
    """Each is a load as well: one unit released at that point, all of it into the fluid, with g = 0."""
    probes: tuple[Ball, ...] = ()
    """The points and balls at which the field is read, in µm."""


@dataclass(frozen=True, eq=False)
class Transfer:
    """Arrays have shape (wavenumbers, loads, ·). The loads are the sources, and then `Ports.loads`."""

    values: Array
    """∮ test · u."""
    slopes: Array
    """∮ test · ∂u/∂n."""
    probes: Array
    """The mean of the whole field over each probe, the sources' own included."""
    content: Array | None = None
    """In a closed box, ∫ u over the fluid, with shape (wavenumbers, loads). See `Traces.content`."""
    notes: Mapping[str, float] = field(default_factory=dict)
    """Figures about the solve, by name, which `Resolvent.describe` turns into details and warnings."""


class Resolvent(ABC):
    """(κ² − ∇²) u = sources in the fluid at one resolution, with reflecting walls and u → 0 far away."""

    surfaces: Sequence[Surface]
    """The bodies at this resolution, in µm. Ports refer to their triangles, body after body."""

    @abstractmethod
    def transfer(self, wavenumbers: Array, rates: Array, ports: Ports) -> Transfer:
        """Solve with ∂u/∂n − h u = g on each body, or u = g where h is infinite.

        `rates` is h, one real value of zero or more for each body. The wavenumbers have positive real parts.
        Complex ones come as a band with Re κ² > 0, in order of size. Their error may grow as |κ²|, to 3 % at
        the last. Real ones show the field's shapes or stand for the steady state. They may be as small as
        10⁻⁵ over the size of the scene if some rate is above zero.
        """

    def describe(self, notes: Mapping[str, float]) -> tuple[dict[str, Any], tuple[str, ...]]:
        """`Transfer.notes` → the response's details and warnings."""
        return dict(notes), ()
