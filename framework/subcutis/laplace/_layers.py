"""What a Laplace-domain solver supplies: its discretisation of (∇² − κ²) u = 0 outside the bodies."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.estimates import share_of_distance
from subcutis._engine.surface import Surface


@dataclass(frozen=True)
class Traces:
    """Solutions for several loads. Each array has shape (wavenumbers, loads, coefficients)."""

    values: Array
    """u on the bodies."""
    slopes: Array
    """∂u/∂n on the bodies."""
    charges: Array
    """What `Layers.potential` needs to give the scattered field."""
    notes: Mapping[str, float] = field(default_factory=dict)
    """Figures about the solve. Over several solves the largest of each is kept."""
    content: Array | None = None
    """In a closed box, ∫ u over the fluid, with shape (wavenumbers, loads). The mass balance tests it, so it
    must not come from the identity κ² ∫ u = sources − ∮ ∂u/∂n."""


class Layers(ABC):
    """Boundary operators at fixed wavenumbers. Making one should be cheap until it is asked to solve.

    A function on the bodies is a vector of coefficients, body after body, in a real basis that is
    orthonormal under the surface integral.
    """

    offsets: Array
    """Body b owns coefficients offsets[b] to offsets[b + 1]."""
    integrals: Array
    """The integral of each basis function."""

    @abstractmethod
    def solve(self, rates: Array, source: Array | None, data: Array) -> Traces:
        """Solve with ∂u/∂n − h u = g on each body, or u = g where h is infinite.

        `rates` is h, shape (wavenumbers, bodies). If `source` is a point, the first load is the
        field e^(−κr)/4πr from it, with g = 0. Each row of `data` is a further load: that g, no source.
        Walls reflect, and a source that lies on one releases all of its unit into the fluid.
        """

    @abstractmethod
    def potential(self, points: Array) -> Array:
        """Charges → the scattered field at the points. Shape (wavenumbers, points, charges)."""

    def reflected(self, source: Array, points: Array) -> Array:
        """What walls add to a unit source's own field, if no charge carries it. Shape (wavenumbers, points).

        Only a solver that takes walls is asked.
        """
        raise NotImplementedError

    @abstractmethod
    def on_triangles(self, coefficients: Array) -> Array:
        """Shape (coefficients, n) → the integrals over each triangle, shape (triangles, n)."""

    def totals(self, coefficients: Array) -> Array:
        """Shape (..., coefficients) → the integrals over each body, shape (..., bodies)."""
        if len(self.offsets) == 1:
            return coefficients
        return np.add.reduceat(coefficients * self.integrals, self.offsets[:-1], axis=-1)


class Method(ABC):
    """Makes `Layers`. Subclass it as a frozen dataclass of the options that change its results."""

    costly = False
    """If so, solutions go to the disk cache, and cover injection times that were not yet asked for."""
    patch_limit = 2000
    """The far tail's triangles are refined, where they need it, up to this many."""

    @abstractmethod
    def layers(self, surfaces: Sequence[Surface], wavenumbers: Array, companion: bool) -> Layers:
        """A companion is the rougher twin whose distance from the answer is the error estimate."""

    @abstractmethod
    def patch_layers(self, patches: Sequence[Surface], wavenumbers: Array) -> Layers:
        """For the far tail: open pieces of the surfaces, with relative accuracy on every triangle."""

    def error_share(self, fine: Sequence[Surface], coarse: Sequence[Surface]) -> float:
        """What share of its distance from the companion is the answer's estimated error."""
        return share_of_distance(*(sum(len(s.triangles) for s in level) for level in (fine, coarse)))

    def describe(self, notes: Mapping[str, float]) -> tuple[dict[str, Any], tuple[str, ...]]:
        """`Traces.notes` → the response's details and warnings."""
        return dict(notes), ()
