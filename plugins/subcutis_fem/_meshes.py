"""A prepared domain: its meshes, and for each species the way in which time is taken."""

import functools

from subcutis.laplace import ReducedField
from subcutis.plugin import Ball, Domain, Field, FreeSpace, Graded, Prepared, Transport
from subcutis_fem._level import Level, error_share, levels
from subcutis_fem._resolvent import ElementResolvent


class Meshes(Prepared):
    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self._levels = functools.lru_cache(2)(functools.partial(levels, domain))
        self._resolvents = functools.lru_cache(2)(_resolvents)

    def field(self, transport: Transport) -> Field:
        geometry = self._domain.geometry
        if not geometry.surfaces():
            return FreeSpace(transport, {"nodes": 0})
        # Species share their meshes as long as their sources and probes are the geometry's landmarks.
        sources = map(Ball, transport.sources)
        landmarks = tuple(dict.fromkeys([*geometry.landmarks.values(), *sources, *transport.probes]))
        made = functools.partial(self._levels, landmarks, transport.sources if transport.walls else ())
        if transport.basal is None and not any(isinstance(each, Graded) for each in transport.conditions):
            from subcutis_fem._field import ElementField

            return ElementField(made, transport)
        # The companion's settings are only three or four times looser, so the whole distance counts at least.
        share = max(error_share(pair := made(False)), 1.0)
        return ReducedField(transport, self._domain, self._resolvents(pair), share=share, linear=self.field)


def _resolvents(pair: tuple[Level, Level]) -> list[ElementResolvent]:
    return [ElementResolvent(pair[0], is_fine=True), ElementResolvent(pair[1])]
