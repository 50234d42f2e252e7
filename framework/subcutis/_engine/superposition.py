"""Several sources on a solver that knows one, by adding up a field for each."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.solver import Field, Request, Response, Snapshot, Transport
from subcutis._progress import progress


@dataclass(eq=False)
class Superposed(Field):
    """Exact for linear membranes. The fields are made one at a time, from one prepared domain."""

    transport: Transport
    single: Callable[[Transport], Field]
    stochastic: bool

    def respond(self, request: Request) -> Response:
        parts = [(after, field.respond(own)) for after, field, own in self._sources(request)]
        probes, bodies = (len(self.transport.probes),), (len(self.transport.conditions),)
        rows: dict[str, tuple[int, ...]] = {"concentration": probes, "uptake": bodies}
        rows |= {"uptake_rate": bodies} if request.rates else {}
        rows |= {"surface_mean": bodies} if request.surface_means else {}
        rows |= {f"{name}_error": shape for name, shape in rows.items()}
        rows |= {"content": (), "degraded": ()} if self.transport.walls.is_closed else {}
        totals: dict[str, Any] = {}
        for name, shape in rows.items():
            if all(getattr(part, name) is not None for _, part in parts):
                combine = np.hypot if self.stochastic and name.endswith("_error") else np.add
                totals[name] = total = np.zeros((*shape, len(request.times)))
                for after, part in parts:
                    total[..., after] = combine(total[..., after], getattr(part, name))
        details = {key: value for _, part in parts for key, value in part.details.items()}
        warnings = tuple({warning: None for _, part in parts for warning in part.warnings})
        return Response(**totals, details=details, warnings=warnings)

    def snapshot(self, request: Request, points: Array) -> Snapshot:
        concentration = np.zeros((len(points), len(request.times)))
        uptake: list[Array] = []
        for after, field, own in self._sources(request):
            part = field.snapshot(own, points)
            uptake = uptake or [np.zeros((len(body), len(request.times))) for body in part.uptake]
            for total, values in zip(
                [concentration, *uptake], [part.concentration, *part.uptake], strict=True
            ):
                total[:, after] += values
        return Snapshot(concentration, tuple(uptake))

    def _sources(self, request: Request) -> Iterator[tuple[Array, Field, Request]]:
        """Which times follow each source's start, its field, and its request counted from that start.

        A solver resolves time best just after zero, which is where each source then needs it.
        """
        places = self.transport.sources
        with progress("Sources", len(places)) as advance:
            for place, release in zip(places, (request.release, *request.others), strict=True):
                start = min(release.starts, default=math.inf)
                if (after := request.times > start).any():
                    ages, schedule = request.times[after] - start, request.schedule.shifted(-start)
                    field = self.single(replace(self.transport, source=place, others=()))
                    own = replace(request, release=release.delayed(-start), schedule=schedule, others=())
                    yield after, field, replace(own, times=ages)
                advance()
