"""A point source with no walls and no graded gate: the free-space field, plus the effect of each contact."""

from functools import cached_property

import numpy as np

from subcutis.plugin import Array, Request
from subcutis_particles._departures import quantiles_of
from subcutis_particles._membranes import holds_and_switches
from subcutis_particles._sampling import Plan, Sampler
from subcutis_particles._totals import Probes, Totals
from subcutis_particles._walker import DEPART, PILOT, WALK, Paths, Walker

_PATHS, _STEPS, _FEWEST_PATHS = 20, 2800, 4000
"""The first round walks 20/tolerance² paths, which give the uptake of a body that takes a twentieth of them
to the tolerance. Where a path has over 140 steps, it walks as many as take 2800/tolerance² steps."""
USUAL_STEPS = _STEPS / _PATHS
_WITHOUT_PROBES = 0.6
"""Uptake alone needs fewer paths than a reading does."""
_PILOT_PATHS, _PILOT_STEPS = 2000, 1e6
"""Either tells the cost of a path well enough, in a fraction of a second."""
_STEPS_PER_REUSE, _MOST_REUSES = 120, 16
"""A path gets one release time for each so many steps: where walking is dear, weighing again is cheap."""


def paths_for(walker: Walker, steps_per_path: float) -> float:
    """How many leave a point source in the first round."""
    effort = (1.0 if walker.transport.probes else _WITHOUT_PROBES) / walker.options.tolerance**2
    return walker.options.paths or max(effort * min(_PATHS, _STEPS / steps_per_path), _FEWEST_PATHS)


class OpenSource(Sampler[Totals, Paths]):
    def __init__(self, walker: Walker, room: float) -> None:
        super().__init__(walker, room)
        self.is_scheduled = holds_and_switches(walker.transport)

    @cached_property
    def _probes(self) -> Probes:
        return Probes(self.walker)

    @cached_property
    def _steps_per_path(self) -> float:
        walker, walked, steps = self.walker, 0, 0
        while walked < _PILOT_PATHS and steps < _PILOT_STEPS:
            molecules, random = walker.at_source(max(walked, 16)), walker.random(PILOT, walked)
            steps += walker.advance(molecules, walker.transport.duration, random, branching=True).steps
            walked += len(molecules)
        return steps / walked

    def _make_plan(self) -> Plan:
        return Plan.of(paths_for(self.walker, self._steps_per_path), self._steps_per_path)

    def _tally(self, request: Request) -> Totals:
        return Totals(self.walker, self._probes, request, self.is_scheduled)

    def _quantiles(self, number: int) -> list[Array]:
        reuses = int(np.clip(self._steps_per_path / _STEPS_PER_REUSE, 1, _MOST_REUSES))
        random = self.walker.random(DEPART, number)
        return quantiles_of(self.plan.paths, 1 if self.is_scheduled else reuses, random)

    def _walk(self, number: int, tally: Totals) -> tuple[Paths, int]:
        walker, switches = self.walker, None
        molecules, random = walker.at_source(self.plan.paths), walker.random(WALK, number)
        if self.is_scheduled:
            molecules["released"], switches = (
                tally.departures.draw(self._quantiles(number)[0])[0],
                tally.switches,
            )
        paths = walker.advance(molecules, walker.transport.duration, random, switches, branching=True)
        return paths, paths.entries.nbytes + paths.radii.nbytes

    def _weigh(self, number: int, batch: Paths, tally: Totals) -> dict[str, Array]:
        return tally.weigh(batch, self._quantiles(number))
