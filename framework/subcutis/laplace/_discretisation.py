"""The surfaces at one resolution with their contour. The answer has one, and its companion another."""

import math

import numpy as np

from subcutis._cache import Cache
from subcutis._engine.forms import Linear
from subcutis._engine.solver import Domain, Transport
from subcutis._engine.times import arrival_time
from subcutis._fingerprint import fingerprint
from subcutis.laplace._contour import hyperbolic
from subcutis.laplace._layers import Layers, Method
from subcutis.laplace._level import Level
from subcutis.laplace._states import States

COARSENING = 1.6
"""The companion's edges are this much longer, so it has 0.4 of the triangles and a sixth of a dense cost."""
_ACCURACY = {False: 0.0025, True: 0.012}
"""The contour's, as a share of the tolerance, for the answer and the companion. It is absolute, against the
peak, and each switch adds it again; at 1/400 it stays below the mesh's error in docs/validation.md."""
_BASIS_ACCURACY = 10.0
"""Times the contour's. The basis is held to the data's own size at each time, and not to its peak."""
_COMPANION_START = 1.5
"""The companion's contour starts this much later, so that the two differ where they are too short."""
_RANGE = (1e-14, 1e-2)
"""The contour's first D·t lies between these shares of its last: double precision, and two decades."""


class Discretisation:
    """The contour is in D·t, so that all species share it and the operators on it."""

    def __init__(self, domain: Domain, method: Method, companion: bool) -> None:
        self._domain, self._method, self._companion = domain, method, companion
        self.surfaces = domain.geometry.surfaces(COARSENING if companion else 1.0)
        self._accuracy = domain.tolerance * _ACCURACY[companion]
        first = max(_shortest_spread(domain), _RANGE[0] * domain.spread) * _COMPANION_START**companion
        self._contour = hyperbolic(min(first, _RANGE[1] * domain.spread), domain.spread, self._accuracy)
        self._layers: dict[float, Layers] = {}

    def level(self, transport: Transport) -> Level:
        separable = all(isinstance(condition, Linear) for condition in transport.conditions)
        decay = transport.degradation if separable else 0.0
        screening = (transport.degradation - decay) / transport.diffusion
        wavenumbers = np.sqrt(self._contour.nodes + screening)
        if screening not in self._layers:
            self._layers = {key: layers for key, layers in self._layers.items() if key == 0}
            self._layers[screening] = self._method.layers(self.surfaces, wavenumbers, self._companion)
        costly = self._method.costly
        states = States(
            transport,
            self.surfaces,
            self._layers[screening],
            self._contour.faster(transport.diffusion),
            wavenumbers,
            _BASIS_ACCURACY * self._accuracy,
            self._domain.cache if costly else Cache(),
            fingerprint(self._method, self.surfaces, wavenumbers, transport) if costly else "",
        )
        return Level(states, decay, costly)


def _shortest_spread(domain: Domain) -> float:
    """The least D·t to resolve: before it nothing has crossed any gap or sensed a typical body's width."""
    surfaces, points = domain.geometry.surfaces(), list(domain.geometry.landmarks.values())
    gaps = [math.dist(a.center, b.center) - a.radius - b.radius for a in points for b in points]
    if surfaces:
        nodes = np.vstack([part for surface in surfaces for part in (surface.vertices, surface.centroids)])
        gaps += [np.linalg.norm(nodes - point.center, axis=1).min() - point.radius for point in points]
        wholes = [surface.whole or surface for surface in surfaces]
        gaps += [6 * sum(whole.volume for whole in wholes) / sum(whole.area for whole in wholes)]
        if any(surface.whole for surface in surfaces):  # the walls may leave only a small part of a body
            gaps += [math.sqrt(sum(surface.area for surface in surfaces) / len(surfaces))]
    return min((arrival_time(gap, 1.0) for gap in gaps if gap > 0), default=domain.spread)
