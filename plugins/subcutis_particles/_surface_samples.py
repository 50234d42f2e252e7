"""For a map with blood: the level and the flux on each triangle, from the records on and round it."""

import numpy as np

from subcutis.plugin import Array, require_memory
from subcutis_particles._blood_totals import Ratio, Traces, integrated, read_by_time, sampled
from subcutis_particles._levels import Supply
from subcutis_particles._maps import OnSurfaces
from subcutis_particles._walker import Walker

_WORK, _READS = 4e6, (16, 4000)
"""Records passed in each batch, and the limits on the records at which it is read."""
_SAMPLES, _LEAST_PARTS = 64, 8
"""A triangle's value rests on about so many records, but on no more than this part of its body's."""
_MOST_ROUNDS, _TRIANGLES_PER_ROUND = 100, 3
"""Of averaging with the neighbours. Each spreads a value over about so many more triangles."""


class SurfaceSamples:
    def __init__(self, walker: Walker, supply: Supply, times: Array) -> None:
        self._walker, self._supply, self._times = walker, supply, times
        count = len(walker.bodies.triangle_areas)
        require_memory(250.0 * count * len(times), "The particles' map", "Raise `tolerance`.")
        self._ordinary, self._excess = np.zeros((2, count, 2, len(times)))
        self._exposures, self._counts = np.zeros((2, count))

    def read(self, traces: Traces, random: np.random.Generator) -> tuple[Ratio, Ratio, Array]:
        """A batch's ordinary records and its excesses, and how many of the first are on each triangle."""
        (ordinary, excesses, _), (records, last, *_) = traces.kinds(), traces.cloud
        length = max(np.sum(records["skip"] == np.arange(len(records))), 1) / max(len(last), 1)
        most, count = np.clip(_WORK / (len(self._times) * length), *_READS), len(self._counts)
        first = sampled(ordinary, records["triangle"], most, random)
        second = sampled(excesses, records["triangle"], _READS[1], random)
        one, two = (read_by_time(traces.cloud, self._supply, s, count, self._times) for s in (first, second))
        return one, two, np.bincount(first.owners, minlength=count)

    def add(self, ordinary: Ratio, excess: Ratio, counts: Array) -> None:
        self._ordinary += ordinary.sums
        self._excess += excess.sums
        self._exposures += ordinary.exposures
        self._counts += counts

    def on_surfaces(self, asked: Array) -> OnSurfaces:
        bodies, times = self._walker.bodies, self._times
        body, areas, nodes = bodies.scene.tree.body, bodies.triangle_areas, bodies.nodes
        # Excesses lie elsewhere than the ordinary records, so they count against the expected exposure.
        expected = areas * (np.bincount(body, self._exposures) / bodies.areas)[body]
        values = self._averaged(self._ordinary, self._exposures)
        if self._excess.any():
            values += self._averaged(self._excess, expected)
        levels = np.zeros((len(nodes.areas), len(times)))
        for numbers in nodes.numbers.T:
            np.add.at(levels, numbers, areas[:, None] / 3 * values[:, 1])
        uptake = self._walker.transport.diffusion * areas[:, None] * integrated(values[:, 0], times)
        return OnSurfaces(times, levels / nodes.areas[:, None], uptake[:, np.searchsorted(times, asked)])

    def _averaged(self, sums: Array, exposures: Array) -> Array:
        """Their ratio, over a patch round each triangle that has enough records."""
        scene, counts = self._walker.bodies.scene, self._counts
        body, values = scene.tree.body, np.zeros_like(sums)
        wanted = np.minimum(np.bincount(body, counts) / _LEAST_PARTS, _SAMPLES)[body]
        waiting = np.ones(len(body), bool)
        for done in range(_MOST_ROUNDS):
            ready = waiting & (exposures > 0) & (counts * (1 + _TRIANGLES_PER_ROUND * done) >= wanted)
            values[ready], waiting = sums[ready] / exposures[ready, None, None], waiting & ~ready
            if not waiting.any():
                break
            sums, exposures, counts = (
                (a + sum(a[n] for n in scene.neighbours.T)) / 4 for a in (sums, exposures, counts)
            )
        for sparse in np.unique(body[waiting]):
            own = body == sparse
            values[waiting & own] = sums[own].sum(axis=0) / max(exposures[own].sum(), 1e-300)
        return values
