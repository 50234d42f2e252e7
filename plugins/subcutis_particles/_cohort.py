"""Molecules that advance together through stages of age, so that no log grows long and costs show early."""

import math

import numpy as np

from subcutis.plugin import Array, InputError, cores, readable_time, require_memory
from subcutis_particles._membranes import Switches
from subcutis_particles._walker import Paths, Walker

_STAGE_STEPS, _STEPS_EACH, _MOST_GROWTH = 3e5, 20, 3.0
"""A stage takes about the first number of steps, or the second for each molecule. It is at most the third
times as long as the age, since the molecules may be about to reach the bodies."""
_TELLING_STEPS, _MOST_STEPS = 1e6, 5e7
"""For one path. After the first, the rest can be foreseen. A round of the second takes half an hour."""
_COPIES = 3
"""Of a batch's log, that each core may hold at once."""


class Cohort:
    def __init__(
        self, walker: Walker, molecules: Array, random: np.random.Generator, switches: Switches | None = None
    ) -> None:
        self._walker, self._random, self._switches = walker, random, switches
        self.molecules, self.numbers = molecules, np.arange(len(molecules))
        self.age, self.steps = 0.0, 0
        self.pace = 0.0
        """The steps of all molecules for each second of age, in the last stage."""
        self._steps_each = 0.0
        step = min(walker.bodies.shortest_step, walker.rules.longest, walker.membranes.longest_steps.min())
        self._span = _STEPS_EACH * step**2 / (2 * walker.transport.diffusion)

    def advance(self, until: float, **changes: bool | float) -> Paths:
        """One stage, which ends by `until`. The log has touches, and names molecules by their `numbers`."""
        end, count = min(self.age + self._span, until), len(self.molecules)
        paths = self._walker.advance(self.molecules, end, self._random, self._switches, True, **changes)
        paths.entries["molecule"] = self.numbers[paths.entries["molecule"]]
        self.age, self.pace = end, max(paths.steps, 1) / (end - self.age)
        self.steps += paths.steps
        self._steps_each += paths.steps / count
        self._span = min(_MOST_GROWTH * end, max(_STAGE_STEPS, _STEPS_EACH * count) / self.pace)
        return paths

    def keep(self, kept: Array) -> None:
        rows = np.flatnonzero(kept)
        self.molecules, self.numbers = self.molecules.take(rows), self.numbers[rows]

    def require_affordable(self, last: float, progress: float, kept_bytes: int) -> None:
        """Refuse paths that would take too long to reach the age `last`, or to raise `progress` to one.

        `kept_bytes` is what the caller holds of their log so far.
        """
        if self._steps_each < _TELLING_STEPS or (self.age >= last and not progress):
            return
        steps = self._steps_each / max(self.age / last if self.age < last else 0.0, progress)
        if steps > _MOST_STEPS:
            raise InputError(
                f"solver 'particles' would take hours: molecules stay among the bodies for so long that each "
                f"path needs about 10^{round(math.log10(steps))} steps to cover "
                f"{readable_time(self._walker.transport.duration)}, or to settle before it. Raise "
                "`solver.particles.tolerance`, shorten the run, or use adomian, bem or fem"
            )
        batch = kept_bytes / self.steps * steps * len(self.molecules)
        require_memory(_COPIES * cores() * batch, "The log of the particles' contacts", "Shorten the run.")
