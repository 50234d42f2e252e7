"""A problem on one solver: concentration at the probes, and uptake and its rate on the bodies."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from subcutis._engine import doubts
from subcutis._engine.arrays import Array
from subcutis._engine.computation import Computation, Species
from subcutis._engine.estimates import derivative
from subcutis._engine.problem import Problem
from subcutis._engine.readings import Readings
from subcutis._engine.release import Release
from subcutis._engine.schedule import Schedule
from subcutis._engine.solver import Field, Request
from subcutis._engine.store import Store
from subcutis._engine.superposition import Superposed
from subcutis._engine.times import arrival_time, bends, resolving_times
from subcutis._errors import InputError
from subcutis._units import MILLIMOLAR

_MOST_TIMES, _TIMES_PER_SOURCE = 20_000, 60
"""The grid that resolves the curves has at most the larger. Sixty coarse steps span seven decades."""
_STEPS_PER_PULSE = 4
"""A lasting pulse that is sampled this often shows its height, however fast it rises."""
_HIGHEST_MM = 300.0
"""All the solutes of tissue fluid together come to about this."""


class ProblemComputation(Computation):
    """`until` extends the problem's own times, in s."""

    def __init__(self, problem: Problem, solver: str | None, store: Store, until: float = 0.0) -> None:
        self.problem, self.releases = problem, problem._releases()
        self.duration = max(problem.output.end, until)
        if self.duration <= 0:
            raise InputError(
                'there is no time after zero to solve for. Add [output] with until = "10 s", or times'
            )
        course = problem.field.blood_course()
        self.blood = None if course is None else course.within(self.duration)
        super().__init__(problem, solver, store, problem.field.diffusion * self.duration)

    @cached_property
    def molecule(self) -> Field:
        problem, table = self.problem, self.problem.field
        conditions = tuple(problem.boundary[s.group].condition(s.whole_area) for s in self.surfaces)
        probes = [f"probe.{name}.position" for name in problem._probes()]
        constants, supply = (table.diffusion, table.degradation), (self.blood, table.basal)
        species = Species("field", *constants, conditions, list(self.releases), probes, *supply)
        transport = self.transport(species, self.duration)
        if self.solver.many_sources or problem.absolute:
            return self.field(transport)
        return Superposed(transport, self.field, self.solver.stochastic)

    def request(self, times: Array, rates: bool = False) -> Request:
        release, *others = self.releases.values() or [Release(())]
        return Request(release, Schedule.closed(len(self.surfaces)), times, tuple(others), rates, self.blood)

    def readings(self, including: Iterable[float] = ()) -> tuple[Readings, Readings, Readings]:
        """Concentration, uptake and uptake rate, on a grid that resolves them and holds `including`."""
        diffusion = self.problem.field.diffusion
        delays = {place: arrival_time(self._clearance(place), diffusion) for place in self.releases}
        events = [(start, delay) for place, delay in delays.items() for start in self.releases[place].starts]
        if self.blood is not None:
            events += bends(self.blood.corners, self.duration)
            including = [*including, *self.blood.corners]
        most = max(_MOST_TIMES, _TIMES_PER_SOURCE * len(self.problem.source))
        times = resolving_times(events, self.duration, including, most)
        if not all(self._resolves(times, place, delay) for place, delay in delays.items()):
            self.warn(
                "The releases are too many, or too brief against the last output time, for each to be "
                "followed, so a peak may be missed. The values at the output times hold. For the peaks, "
                "solve for a shorter time or fewer releases."
            )
        request = self.request(times, rates=True)
        response = self.molecule.respond(request)
        self.note("field", [response])
        self.check_balance("field", self.molecule, request, response)
        rates, rate_errors = response.uptake_rate, response.uptake_rate_error
        if rates is None or rate_errors is None:
            rates, rate_errors = derivative(times, response.uptake, response.uptake_error)
        probes, bodies = list(self.problem._probes()), [surface.name for surface in self.surfaces]
        millimolar = response.concentration / MILLIMOLAR, response.concentration_error / MILLIMOLAR
        found = (
            Readings("concentration", "mM", probes, times, *millimolar),
            Readings("uptake", "molecules", bodies, times, response.uptake, response.uptake_error, True),
            Readings("uptake rate", "molecules/s", bodies, times, rates, rate_errors),
        )
        self._review(found)
        return found

    def _resolves(self, times: Array, place: tuple[float, float, float], delay: float) -> bool:
        """Whether the step after each pulse from there is short against its delay, or else its length."""
        release = self.releases[place]
        lengths = dict(zip(release.starts, np.diff([*release.starts, math.inf]), strict=True))
        for pulse in release.pulses:
            if pulse.weight > 0 and pulse.start < times[-1]:
                after = np.searchsorted(times, pulse.start, side="right")
                length = min(lengths[pulse.start], 1 / pulse.decay if pulse.decay else math.inf)
                if times[after] - times[after - 1] > max(
                    delay, length / _STEPS_PER_PULSE if pulse.order else 0
                ):
                    return False
        return True

    def _review(self, found: tuple[Readings, ...]) -> None:
        for readings in found:
            self.check_accuracy(readings)
        if self.aims_at_tolerance:
            self.warn(*doubts.too_faint(found[0]))
        curves = found[0].curves()
        if high := [name for name, curve in curves.items() if curve.peak > _HIGHEST_MM]:
            self.warn(
                f"Probe {high[0]!r} reads {curves[high[0]].peak:,.0f} mM, which no tissue holds: all its "
                f"solutes together come to {_HIGHEST_MM:.0f} mM. Check each source's amount and its unit."
            )
        # Whoever lists the times asks for values, and not for the whole curve.
        if self.problem.output.until is not None:
            self._warn_if_rising(found[0], found[2])
        if late := [source for source in self.problem.source if source.time >= self.duration]:
            self.warn(
                f"The source at {list(late[0].position)} µm starts after the last output time, and so has no "
                "effect. Check its time, or lengthen the output."
            )

    def _warn_if_rising(self, concentration: Readings, rate: Readings) -> None:
        rising = (
            f"{readings.quantity} {where} {name!r}"
            for readings, where in ((concentration, "at probe"), (rate, "of body"))
            for name, curve in readings.curves().items()
            if doubts.is_rising_at_end(curve, self.solver.stochastic)
        )
        if first := next(rising, None):
            self.warn(
                f"The {first} is still rising at output.until, so a later peak is not counted. "
                "Lengthen output.until."
            )

    def _clearance(self, place: tuple[float, float, float]) -> float:
        """From a source to the nearest probe or body."""
        to_probes = [math.dist(place, probe.position) - probe.radius for probe in self.problem.probe]
        return min([math.inf, *to_probes, *(surface.clearance(place) for surface in self.surfaces)])
