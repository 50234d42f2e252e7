"""A prepared domain: its meshes, and for each species the way in which time is taken."""

import functools

from subcutis.laplace import ReducedField
from subcutis.plugin import Ball, Domain, Field, FreeSpace, Graded, Prepared, Transport
from subcutis_fem._field import ElementField
from subcutis_fem._level import error_share, levels
from subcutis_fem._resolvent import ElementResolvent


class Meshes(Prepared):
    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self._levels = functools.lru_cache(2)(functools.partial(levels, domain))
        self._resolvents = functools.lru_cache(1)(self._resolve)

    def field(self, transport: Transport) -> Field:
        geometry = self._domain.geometry
        if not geometry.surfaces():
            return FreeSpace(transport, {"nodes": 0})
        # Species share their meshes as long as their sources and probes are the geometry's landmarks.
        sources = map(Ball, transport.sources)
        landmarks = tuple(dict.fromkeys([*geometry.landmarks.values(), *sources, *transport.probes]))
        if transport.basal is None and not any(isinstance(each, Graded) for each in transport.conditions):
            return ElementField(functools.partial(self._levels, landmarks), transport)
        # The companion's settings are only two or three times looser, so the whole distance counts at least.
        share = max(error_share(self._levels(landmarks, False)), 1.0)
        return ReducedField(
            transport, self._domain, self._resolvents(landmarks), share=share, linear=self.field
        )

    def _resolve(self, landmarks: tuple[Ball, ...]) -> list[ElementResolvent]:
        return [ElementResolvent(level) for level in self._levels(landmarks, False)]
