"""The running totals of a `SurfaceSource` for one request, and the means and errors that follow from them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from subcutis.plugin import Array, Event, FreeSpace, Request
from subcutis_particles._departures import Departures
from subcutis_particles._exposures import Exposures, Trail, expose
from subcutis_particles._gates import Gates, gates_of, is_grading
from subcutis_particles._landings import Landings, gathered
from subcutis_particles._sampling import GROUPS, Mean, Moments, mean_of_groups, with_total
from subcutis_particles._splines import ONSET, Cells, age_knots, convolution, smoothed, source_onset
from subcutis_particles._walker import Walker

_OPENNESS_PER_KNOT = 0.05
"""Knots follow a graded gate, at about this change in any body's openness."""


class SurfaceTotals:
    def __init__(self, walker: Walker, request: Request, scheduled: bool) -> None:
        """`scheduled`: the paths are walked for this request alone."""
        transport = walker.transport
        self._walker, self._request, self.gates = walker, request, gates_of(walker, request)
        self.times = np.ascontiguousarray(request.times, dtype=float)
        until, onset, switches = (
            transport.duration,
            source_onset(walker),
            np.unique(self.gates.switches.times),
        )
        switches = switches[(switches > 0) & (switches < until)].tolist()

        gap = min([walker.membranes.radii.min() / 2, *walker.clearances[1:]])
        changes = [(time, gap**2 / (ONSET * transport.diffusion)) for time in switches]
        self.cells = Cells(walker, [(t, onset) for t in request.release.starts] + _turns(self.gates), changes)
        self.departures = Departures.of(request.release, until, switches, ONSET / 3 * onset)
        self.is_empty = not (self.departures.starts.size and self.times.size)

        self._rate = None
        if request.rates and not (changes or is_grading(self.gates)):
            self._rate = convolution(request.release, self.times, age_knots(walker))
        self._layers = 2 if changes and not (scheduled or self.gates.is_graded.any()) else 1
        bodies, cells = len(transport.conditions), len(self.cells.edges)
        by_group = cells * (3 * len(transport.probes) + bodies * request.surface_means) + 2 * len(self.times)
        self.size = 8 * (GROUPS * by_group + 8 * (bodies + 1) * len(self.times))
        self._batches = 0
        self._moments: dict[str, Moments] = defaultdict(Moments)
        self._groups: dict[str, Array] = {}

    def sums(self, owners: Array, rows: Array, layers: int) -> Exposures:
        """Empty ones, with `Exposures.owners` and `rows` as given."""
        return self._sums(self.times, self.cells.edges, owners, rows, layers)

    def expose(self, trail: Trail, quantiles: Sequence[Array], sums: Exposures) -> None:
        """Each array of `quantiles` gives every molecule a release time."""
        quantiles = quantiles[:1] if self.departures.is_one_impulse else quantiles
        size = len(quantiles[0])
        for row in quantiles:
            released, amounts = self.departures.draw(row)
            expose(trail, released, amounts / (size * len(quantiles)), self.gates, sums, np.empty((size, 2)))

    def weigh(self, trail: Trail, quantiles: Sequence[Array], landings: Landings | None) -> dict[str, Array]:
        """One batch's estimate. `landings` are from the probes."""
        bodies, none = self._walker.bodies, np.zeros(0, np.int32)
        owners, rows, nodes = bodies.scene.tree.body, none, none
        if landings:
            nodes, rows = np.unique(landings.places["nodes"]), np.full(len(bodies.nodes.areas), -1, np.int32)
            rows[nodes] = np.arange(len(nodes))
        sums = self.sums(owners, rows, self._layers if landings else 0)
        self.expose(trail, quantiles, sums)
        found = {"uptake": with_total(np.cumsum(sums.uptake, axis=1)), "jumps": sums.jumps}
        if self._request.surface_means:
            found["surfaces"] = self.levels(sums.by_body, bodies.areas)
        if landings:
            found["readings"] = self._readings(landings, sums, bodies.nodes.areas[nodes])
        if self._rate:
            (ages, weights), size = self._rate, len(quantiles[0])
            by_age = self._sums(ages, ages, owners, none, 0)
            expose(trail, np.zeros(size), np.full(size, 1 / size), self.gates, by_age, np.empty((size, 2)))
            found["uptake_rate"] = with_total(by_age.uptake[:, 1:] @ weights.T)
        return found

    def levels(self, exposures: Array, areas: Array) -> Array:
        """The mean concentration over each area and cell."""
        return exposures / (self._walker.transport.diffusion * np.outer(areas, np.diff(self.cells.edges)))

    def curves(self, levels: Array, times: Array) -> Array:
        """Smooth ones, from rows of `levels`."""
        reached = np.flatnonzero(levels.any(axis=0))
        first = self.cells.edges[reached[0]] if reached.size else math.inf
        return smoothed(self.cells.edges, levels.T, self.cells.knots, times).T * (times > first)

    def add(self, group: int, estimate: dict[str, Array]) -> None:
        for name, values in estimate.items():
            if name.startswith("uptake"):
                self._moments[name].add(values)
                continue
            if name not in self._groups:
                self._groups[name] = np.zeros((GROUPS, *values.shape))
            self._groups[name][group] += values
        self._batches += 1

    def means(self) -> dict[str, Mean]:
        """The rate is left out unless it was asked for and no gate moves."""
        groups = {name: sums * (GROUPS / self._batches) for name, sums in self._groups.items()}
        found = {"concentration": self._concentration(groups)} | {
            n: m.mean() for n, m in self._moments.items()
        }
        if "surfaces" in groups:
            levels = groups["surfaces"].swapaxes(0, 1)
            found["surface_mean"] = mean_of_groups(
                (self.curves(body, self.times) for body in levels), self.times
            )
        if self._walker.transport.walls.is_closed:
            entered, content = np.cumsum(groups["jumps"][:, 0], axis=1), groups["jumps"][:, 1].copy()
            for column, kept in enumerate(np.exp(-self._walker.transport.degradation * np.diff(self.times))):
                content[:, column + 1] += kept * content[:, column]
            found["content"] = mean_of_groups([content], self.times)
            found["degraded"] = mean_of_groups([entered - content], self.times)
        return found

    def _sums(self, times: Array, edges: Array, owners: Array, rows: Array, layers: int) -> Exposures:
        transport, cells = self._walker.transport, len(edges) - 1
        return Exposures(
            times=times,
            owners=owners,
            uptake=np.zeros((owners.max() + 1, len(times))),
            jumps=np.zeros((2, len(times))),
            degradation=float(transport.degradation),
            edges=edges,
            by_body=np.zeros((len(transport.conditions), cells)),
            rows=rows,
            by_node=np.zeros((layers, rows.max(initial=-1) + 1, cells)),
        )

    def _readings(self, landings: Landings, sums: Exposures, areas: Array) -> Array:
        """What comes from the surfaces, by probe, cell and layer."""
        transport, edges = self._walker.transport, self.cells.edges
        landings, layers = landings.degraded(transport.degradation), []
        for exposures in sums.by_node:
            integrals = np.cumsum(np.pad(exposures, ((0, 0), (1, 0))), axis=1) / (
                transport.diffusion * areas[:, None]
            )
            layers.append(gathered(landings, len(transport.probes), sums.rows, edges, integrals, edges))
        return np.diff(np.stack(layers, axis=2), axis=1) / np.diff(edges)[:, None]

    @cached_property
    def _free(self) -> tuple[Array, Array, Array]:
        """Times that include the knots, the readings with no bodies, and the matrix for `intercepted`."""
        walker, times = self._walker, np.union1d(self.times, self.cells.knots)
        free = FreeSpace(walker.transport).respond(replace(self._request, times=times)).concentration
        decay = walker.transport.degradation
        return times, free, convolution(self._request.release, times, age_knots(walker), decay)[1]

    def _concentration(self, groups: dict[str, Array]) -> Mean:
        if "readings" not in groups:
            return mean_of_groups([], self.times)
        (times, free, weights), curves, peaks = self._free, [], []
        asked, begun = np.searchsorted(times, self.times), self.times > self.departures.starts.min()
        for probe, bare in enumerate(free):
            direct = bare[:, None] - weights @ groups["intercepted"][:, probe].T
            means = groups["readings"][:, probe].transpose(1, 2, 0).reshape(len(self.cells.edges) - 1, -1)
            reading, closed = (direct + part for part in self.cells.fitted(means, times))
            curves.append(reading[asked].T * begun)
            # A curve that open bodies hold far down need not be known better than the closed one.
            peaks.append(max(reading.mean(axis=1).max(), closed.mean(axis=1).max() / 2))
        return mean_of_groups(curves, self.times)._replace(peak=np.array(peaks))


def _turns(gates: Gates) -> list[Event]:
    """Events that give a graded gate its knots. The step after each is about the time to the next."""
    moved = np.cumsum(np.abs(np.diff(gates.openness, axis=1)).max(axis=0)) / _OPENNESS_PER_KNOT
    times = np.unique(np.interp(np.arange(0.5, moved[-1]), np.append(0, moved), gates.times.samples))
    return list(
        zip(times.tolist(), (4 * np.diff(times, append=gates.times.samples[-1])).tolist(), strict=True)
    )
