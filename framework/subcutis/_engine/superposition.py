"""Several sources on a solver that knows one, by adding up a field for each."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.solver import Field, Request, Response, Snapshot, Transport
from subcutis._resources import progress


@dataclass(eq=False)
class Superposed(Field):
    """Exact for linear membranes. The fields are made one at a time, from one prepared domain."""

    transport: Transport
    single: Callable[[Transport], Field]
    stochastic: bool

    def respond(self, request: Request) -> Response:
        rows = len(self.transport.probes), len(self.transport.conditions), len(self.transport.conditions)
        concentration, uptake, rate = (np.zeros((2, count, len(request.times))) for count in rows)
        combine = np.hypot if self.stochastic else np.add

        def add(total: Array, after: Array, values: Array, errors: Array | None) -> None:
            total[0][:, after] += values
            total[1][:, after] = combine(total[1][:, after], 0.0 if errors is None else errors)

        details: dict[str, Any] = {}
        warnings: dict[str, None] = {}
        has_rates = request.rates
        for after, field, own in self._sources(request):
            part = field.respond(own)
            add(concentration, after, part.concentration, part.concentration_error)
            add(uptake, after, part.uptake, part.uptake_error)
            if part.uptake_rate is None:
                has_rates = False
            else:
                add(rate, after, part.uptake_rate, part.uptake_rate_error)
            details |= part.details
            warnings |= dict.fromkeys(part.warnings)
        response = Response(
            concentration[0], concentration[1], uptake[0], uptake[1], details, tuple(warnings)
        )
        return replace(response, uptake_rate=rate[0], uptake_rate_error=rate[1]) if has_rates else response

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
        places = (self.transport.source, *self.transport.others)
        with progress("Sources", len(places)) as advance:
            for place, release in zip(places, (request.release, *request.others), strict=True):
                start = min(release.starts, default=math.inf)
                if (after := request.times > start).any():
                    ages, schedule = request.times[after] - start, request.schedule.shifted(-start)
                    field = self.single(replace(self.transport, source=place, others=()))
                    yield after, field, Request(release.delayed(-start), schedule, ages, rates=request.rates)
                advance()
