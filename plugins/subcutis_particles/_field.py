"""Answering requests, as the sum of each source's field and of what the blood and the basal level give."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from subcutis.plugin import (
    Array,
    Domain,
    Estimate,
    Field,
    FreeSpace,
    Graded,
    InputError,
    Prepared,
    Release,
    Request,
    Response,
    Snapshot,
    Transport,
    memory,
    one_blas_thread,
)
from subcutis_particles._arrivals import arrival_times
from subcutis_particles._blood import Blood, bounded
from subcutis_particles._gates import vessels_of
from subcutis_particles._histories import escape_age
from subcutis_particles._maps import OnSurfaces, mapped
from subcutis_particles._sampling import Answer, Mean, Sampler, errors_of
from subcutis_particles._scene import Bodies
from subcutis_particles._source import OpenSource
from subcutis_particles._supply import stays_at_rest, supply_of
from subcutis_particles._surface_source import SurfaceSource
from subcutis_particles._walker import Options, Walker

_DOUBTFUL, _LEAST_DOUBTFUL = 4, 0.02
"""An error is warned of if it is above both so many tolerances and this share of the peak."""
_CONTACT_BIAS = 0.004
"""Of an uptake in a closed box, where the noise is so small that the steps' bias shows. It is half the most
that `test_clefts.py` measures, which is for cubes with thin clefts between them."""
_KEPT_BYTES, _KEPT_SHARE = 1e9, 0.1
"""The most contacts that a field keeps, and their largest share of the memory. A sweep holds four fields."""
_MOST_FIXED_STEPS = 1e8


class PreparedScene(Prepared):
    def __init__(self, options: Options, domain: Domain) -> None:
        self._options, self._geometry = options, domain.geometry

    def field(self, transport: Transport) -> Field:
        if not self._geometry.surfaces():  # without contacts, nothing is left to chance
            return FreeSpace(transport, {"paths": 0})
        if self._options.time_step:
            _check_fixed_step(transport, self._options.time_step)
        return PathField(self._bodies, transport, self._options)

    @cached_property
    def _bodies(self) -> Bodies:
        return Bodies(self._geometry.surfaces(), self._options.tolerance, self._geometry.walls)


def _check_fixed_step(transport: Transport, time_step: float) -> None:
    if transport.walls:
        raise _beyond_fixed_step("walls")
    if transport.basal is not None:
        raise _beyond_fixed_step("blood or a basal level")
    if _has_graded(transport):
        raise _beyond_fixed_step("a graded gate")
    if transport.duration > _MOST_FIXED_STEPS * time_step:
        raise InputError(
            f"solver.particles.time_step = {time_step:g} s would take more than 10⁸ steps to "
            f"cover {transport.duration:g} s. Lengthen it, or leave it out for adaptive steps"
        )


def _beyond_fixed_step(feature: str) -> InputError:
    return InputError(
        f"solver.particles.time_step selects the paper's scheme, which does not take {feature}. "
        "Leave it out for adaptive steps"
    )


def _has_graded(transport: Transport) -> bool:
    return any(isinstance(condition, Graded) for condition in transport.conditions)


class PathField(Field):
    """Each part has paths of its own, so the variances add."""

    def __init__(self, bodies: Bodies, transport: Transport, options: Options) -> None:
        self.transport, self._bodies, self._options = transport, bodies, options
        places, has_blood = transport.sources, transport.basal is not None
        room = min(_KEPT_BYTES, _KEPT_SHARE * memory()) / (len(places) + has_blood)
        walkers = [
            Walker(bodies, replace(transport, source=place, others=(), basal=None), options, number)
            for number, place in enumerate(places)
        ]
        self._open = [OpenSource(walker, room) for walker in walkers]
        self._surface = [SurfaceSource(walker, room) for walker in walkers]
        self._blood: list[Blood] = []
        if has_blood:
            walker = Walker(bodies, bounded(transport, bodies), options, len(places))
            volume = float(transport.walls.widths.prod()) - sum(surface.volume for surface in bodies.surfaces)
            self._blood = [Blood(walker, room, volume, is_settled) for is_settled in (False, True)]

    def respond(self, request: Request) -> Response:
        return self.respond_all([request])[0]

    def respond_all(self, requests: Sequence[Request]) -> list[Response]:
        if self._options.time_step and any(request.surface_means for request in requests):
            raise _beyond_fixed_step("a graded gate")
        tasks: dict[Sampler[Any, Any], dict[int, Request]] = defaultdict(dict)
        for number, request in enumerate(requests):
            for sampler, part in self._parts(request):
                tasks[sampler][number] = part
        answers: list[list[Answer]] = [[] for _ in requests]
        with one_blas_thread():
            for done, (sampler, parts) in enumerate(tasks.items(), 1):
                found = sampler.answer(list(parts.values()), later=len(tasks) - done)
                for number, answer in zip(parts, found, strict=True):
                    answers[number] += [answer] if answer else []
        return [self._response(request, parts) for request, parts in zip(requests, answers, strict=True)]

    def arrivals(
        self, release: Release, groups: Sequence[Sequence[int]], count: float, until: float
    ) -> list[Estimate]:
        return arrival_times(self._open[0].walker, release, groups, count, until)

    def snapshot(self, request: Request, points: Array) -> Snapshot:
        if self._options.time_step:
            raise _beyond_fixed_step("concentration maps")
        bodies, times = self._bodies, request.times
        resting = np.full((len(bodies.nodes.areas), 1), self._resting(request))
        parts = [OnSurfaces(np.zeros(1), resting, np.zeros((len(bodies.triangle_areas), len(times))))]
        # The steady start depends on paths of any age.
        walker = (self._blood or self._surface)[0].walker
        until = escape_age(walker) if self._blood else float(times[-1])
        with one_blas_thread():
            for source, own in zip(self._surface, self._each_source(request), strict=False):
                parts += filter(None, [source.on_surfaces(own)])
            if blood := self._blood_for(request):
                parts.append(blood.on_surfaces(request))
            return mapped(FreeSpace(self.transport), walker, until, parts, request, points)

    def _each_source(self, request: Request) -> list[Request]:
        return [
            replace(request, release=release, others=()) for release in (request.release, *request.others)
        ]

    def _parts(self, request: Request) -> Iterator[tuple[Sampler[Any, Any], Request]]:
        needs_surfaces = self.transport.walls or request.surface_means or _has_graded(self.transport)
        yield from zip(
            self._surface if needs_surfaces else self._open, self._each_source(request), strict=False
        )
        if blood := self._blood_for(request):
            yield blood, request

    def _blood_for(self, request: Request) -> Blood | None:
        """None where the blood and the basal level give just a constant."""
        if not (self._blood and len(request.times)):
            return None
        supply = supply_of(self._blood[0].walker, request)
        return None if stays_at_rest(supply) else self._blood[supply.is_settled]

    def _resting(self, request: Request) -> float:
        """That constant."""
        is_constant = self._blood and not self._blood_for(request)
        return supply_of(self._blood[0].walker, request).resting if is_constant else 0.0

    def _response(self, request: Request, parts: list[Answer]) -> Response:
        resting, transport = self._resting(request), self.transport
        if not parts:
            response = FreeSpace(replace(transport, basal=resting), {"paths": 0}).respond(request)
            return (
                replace(response, surface_mean=response.uptake + resting)
                if request.surface_means
                else response
            )
        names = [name for name in parts[0].means if all(name in part.means for part in parts)]
        means = {name: _summed([part.means[name] for part in parts]) for name in names}
        values = {name: mean.value for name, mean in means.items()}
        errors = {name: np.sqrt(mean.variance) for name, mean in means.items()}
        # A spline dips below zero ahead of a steep rise, but only binding sites and vessels give molecules.
        sites = (self._open or self._blood)[0].walker.membranes.sites
        least = np.where(sites.any(axis=(1, 2, 3)) | vessels_of(transport).any(axis=1), -np.inf, 0.0)[:, None]
        has_rate, is_closed = "uptake_rate" in means, transport.walls.is_closed
        for name in errors.keys() & {"uptake", "uptake_rate"} if is_closed else ():
            errors[name] = np.hypot(errors[name], _CONTACT_BIAS * values[name])
        limit = max(_DOUBTFUL * self._options.tolerance, _LEAST_DOUBTFUL)
        return Response(
            concentration=np.maximum(values["concentration"], 0) + resting,
            concentration_error=errors["concentration"],
            uptake=values["uptake"][:-1],
            uptake_error=errors["uptake"][:-1],
            uptake_rate=np.maximum(values["uptake_rate"][:-1], least) if has_rate else None,
            uptake_rate_error=errors["uptake_rate"][:-1] if has_rate else None,
            surface_mean=np.maximum(values["surface_mean"], 0) + resting if request.surface_means else None,
            surface_mean_error=errors.get("surface_mean"),
            content=values["content"][0] if is_closed else None,
            degraded=values["degraded"][0] if is_closed else None,
            details={
                "paths": sum(part.paths for part in parts),
                "scheme": "fixed step" if self._options.time_step else "adaptive",
            },
            warnings=tuple(
                f"Solver 'particles': the standard error of the {what} is above {slack * limit:.0%} of its "
                "peak. Raise `solver.particles.paths`."
                for what, share, slack in errors_of(means)
                if share > slack * limit
            ),
        )


def _summed(parts: list[Mean]) -> Mean:
    value, variance = np.sum([p.value for p in parts], axis=0), np.sum([p.variance for p in parts], axis=0)
    return Mean(value, variance, np.max([np.abs(value).max(axis=1), *(p.peak for p in parts)], axis=0))
