"""A point source among walls or graded gates, and in maps. Its molecules give the field on the surfaces.

Between walls a molecule may stay among the bodies for the whole run. Few such paths are needed, since each
meets the surfaces very often, but the first seconds need many. So molecules are merged in pairs whenever a
factor e in their age would cost too much. The one that goes on carries the weight of both.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from subcutis.plugin import (
    Array,
    FreeSpace,
    Release,
    Request,
    Schedule,
    parallel_stream,
    progress,
    require_memory,
)
from subcutis_particles._cohort import Cohort
from subcutis_particles._departures import quantiles_of
from subcutis_particles._exposures import Trail
from subcutis_particles._landings import PLACE, Lander, Landings, gathered, places_of
from subcutis_particles._maps import OnSurfaces
from subcutis_particles._membranes import holds_and_switches
from subcutis_particles._records import ENTRY, TOUCH
from subcutis_particles._sampling import Plan, Sampler
from subcutis_particles._source import USUAL_STEPS, paths_for
from subcutis_particles._splines import GAUSS, age_knots, cell_edges
from subcutis_particles._starts import in_probes
from subcutis_particles._surface_totals import SurfaceTotals
from subcutis_particles._walker import DEPART, LAND, WALK, Walker, joined

_STEPS_PER_E_FOLD = 30
"""For each molecule released. A run spans about five factors e in age, so a path costs `USUAL_STEPS`."""
_SPENT = 0.02
"""Times the tolerance: a molecule is dropped at this share of its weight without losses."""
_REUSES, _REUSES_MERGED = 2, 8
"""Release times for each path. Where only a few paths grow old, each needs more to cover a long release."""
_MOLECULES_PER_LANDING, _FEWEST_LANDINGS = 8, 500
"""A path from a probe scatters far less than one from the source, which may never come near the probe.
But a batch needs enough to meet most nodes, or much of what its molecules tell is lost."""


class _Batch(NamedTuple):
    trail: Trail
    reuses: int
    landings: Landings | None
    intercepted: Array | None
    """By probe and cell of age, for an impulse that does not degrade: the free field where the paths land."""


class SurfaceSource(Sampler[SurfaceTotals, _Batch]):
    def __init__(self, walker: Walker, room: float) -> None:
        super().__init__(walker, room)
        self.is_scheduled = holds_and_switches(walker.transport)

    def on_surfaces(self, request: Request) -> OnSurfaces | None:
        tally, bodies = self._tally(request), self.walker.bodies
        if tally.is_empty:
            return None
        edges, last, nodes = tally.cells.edges, tally.times[-1], len(bodies.nodes.areas)
        require_memory(48.0 * nodes * len(edges), "The particles' map", "Raise `tolerance`.")
        sums = tally.sums(
            np.arange(len(bodies.triangle_areas), dtype=np.int32), np.arange(nodes, dtype=np.int32), 1
        )

        def work(number: int) -> tuple[Trail, int]:
            trail, reuses = self._trail(number, tally)
            return trail._replace(places=places_of(bodies, trail.touches)), reuses

        with progress("Following molecules", self.plan.batches) as advance:
            for number, (trail, reuses) in enumerate(parallel_stream(work, range(self.plan.batches))):
                tally.expose(trail, self._quantiles(number, reuses), sums)
                advance()
        times, share = edges[: np.searchsorted(edges, last) + 1], 1 / self.plan.batches
        levels = tally.curves(tally.levels(share * sums.by_node[0], bodies.nodes.areas), times)
        return OnSurfaces(times, levels, share * np.cumsum(sums.uptake, axis=1))

    def _make_plan(self) -> Plan:
        return Plan.of(paths_for(self.walker, USUAL_STEPS), USUAL_STEPS)

    def _tally(self, request: Request) -> SurfaceTotals:
        return SurfaceTotals(self.walker, request, self.is_scheduled)

    def _quantiles(self, number: int, reuses: int) -> list[Array]:
        return quantiles_of(self.plan.paths, reuses, self.walker.random(DEPART, number))

    def _walk(self, number: int, tally: SurfaceTotals) -> tuple[_Batch, int]:
        walker, (trail, reuses) = self.walker, self._trail(number, tally)
        landings = intercepted = None
        if probes := len(walker.transport.probes):
            trail = trail._replace(places=places_of(walker.bodies, trail.touches))
            each, random = (
                max(self.plan.paths // _MOLECULES_PER_LANDING, _FEWEST_LANDINGS),
                walker.random(LAND, number),
            )
            landings = self._lander.land(
                in_probes(walker, each, random), each, walker.transport.duration, random
            )
            ages, table = self._free_integrals
            rows = np.arange(len(table), dtype=np.int32)
            intercepted = np.diff(gathered(landings, probes, rows, ages, table, ages), axis=1)
        size = sum(part.nbytes for part in (*trail, *(landings or ())))
        return _Batch(trail, reuses, landings, intercepted), size

    def _weigh(self, number: int, batch: _Batch, tally: SurfaceTotals) -> dict[str, Array]:
        found = tally.weigh(batch.trail, self._quantiles(number, batch.reuses), batch.landings)
        return found if batch.intercepted is None else found | {"intercepted": batch.intercepted}

    @cached_property
    def _lander(self) -> Lander:
        return Lander(self.walker)

    @cached_property
    def _free_integrals(self) -> tuple[Array, Array]:
        """Ages, and by node the integral up to each of the field of an impulse that meets no body."""
        ages, points = cell_edges(age_knots(self.walker)), self.walker.bodies.nodes.points
        require_memory(
            80.0 * len(points) * len(ages), "The particles' table of the free field", "Raise `tolerance`."
        )
        free, table = (
            FreeSpace(replace(self.walker.transport, degradation=0.0)),
            np.zeros((len(points), len(ages))),
        )
        for share in GAUSS:
            request = Request(Release.impulse(1.0), Schedule(()), ages[:-1] + share * np.diff(ages))
            table[:, 1:] += free.snapshot(request, points).concentration * np.diff(ages) / 2
        return ages, np.cumsum(table, axis=1)

    def _trail(self, number: int, tally: SurfaceTotals) -> tuple[Trail, int]:
        """Also how many release times each path should get."""
        walker, size, until = self.walker, self.plan.paths, self.walker.transport.duration
        molecules, random, switches = walker.at_source(size), walker.random(WALK, number), None
        if self.is_scheduled:
            molecules["released"] = tally.departures.draw(self._quantiles(number, 1)[0])[0]
            switches = tally.gates.switches
        cohort, spent = Cohort(walker, molecules, random, switches), _SPENT * walker.options.tolerance
        logs, fewest = [], size
        while len(cohort.numbers) and cohort.age < until:
            paths = cohort.advance(until)
            logs.append((paths.entries, paths.touches))
            cost = cohort.pace * cohort.age / len(cohort.numbers)
            cohort.keep((cohort.molecules["age"] < until) & (cohort.molecules["weight"] > 0))
            weights = cohort.molecules["weight"]
            logs.append(_reweigh(cohort, np.where(weights * fewest < spent * size, 0.0, weights)))
            left = cohort.molecules["weight"].sum() / size
            kept = sum(part.nbytes for log in logs for part in log)
            cohort.require_affordable(until, np.log(min(max(left, spent), 1.0)) / np.log(spent), kept)
            while len(cohort.numbers) > max(_STEPS_PER_E_FOLD * size / cost, 1):
                logs.append(_reweigh(cohort, _merged(cohort.molecules["weight"], random)))
                fewest = max(fewest // 2, 1)
        entries, touches = (joined(list(parts)) for parts in zip(*logs, strict=True))
        reuses = 1 if self.is_scheduled else _REUSES if fewest == size else _REUSES_MERGED
        return Trail(entries, touches, np.empty(0, PLACE)), reuses


def _merged(weights: Array, random: np.random.Generator) -> Array:
    """Neighbours are paired, since they are released at about the same time. Each keeps its mean weight."""
    merged, pairs = weights.copy(), len(weights) // 2
    first, second = weights[: 2 * pairs : 2], weights[1 : 2 * pairs : 2]
    wins = random.random(pairs) * (first + second) < first
    merged[: 2 * pairs] = (np.column_stack([wins, ~wins]) * (first + second)[:, None]).ravel()
    return merged


def _reweigh(cohort: Cohort, weights: Array) -> tuple[Array, Array]:
    """Give the molecules new weights, and drop those with none. Returns the log of that."""
    molecules = cohort.molecules
    changed = np.flatnonzero(weights != molecules["weight"])
    entries, before = np.zeros(len(changed), ENTRY), molecules["weight"][changed]
    entries["molecule"], entries["body"] = cohort.numbers[changed], -1
    entries["touched"], entries["carried"] = molecules["age"][changed], before
    entries["closed"] = entries["opened"] = 1 - weights[changed] / before
    molecules["weight"] = weights
    cohort.keep(weights > 0)
    return entries, np.zeros(len(changed), TOUCH)
