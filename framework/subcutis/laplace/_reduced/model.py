"""The reduced model of one species at one resolution, for all requests with the same needs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._resources import require_memory
from subcutis.laplace._reduced.band import band
from subcutis.laplace._reduced.drives import Drive
from subcutis.laplace._reduced.inputs import Inputs
from subcutis.laplace._reduced.membranes import Membranes
from subcutis.laplace._reduced.modes import REMEDY, indicators
from subcutis.laplace._reduced.pilot import fitted_modes
from subcutis.laplace._reduced.reader import Reader, Values
from subcutis.laplace._reduced.scales import Needs, Scene
from subcutis.laplace._reduced.steady import Rest, Steady
from subcutis.laplace._reduced.stepping import STAGES, Feedback, Step, Stepper
from subcutis.laplace._reduced.transfer import Outputs, Sampler
from subcutis.laplace._resolvent import Resolvent

_ABSORBING = 1e4
"""rate × size / D of an active body that absorbs. The flux is then short by one part in this many."""
_SHORTEST = 20.0
"""Over the highest sampled frequency. Over so long a step the model is good to a few per cent."""
_KEPT_RESTS = 8


@dataclass(frozen=True)
class Accuracy:
    """Each is relative."""

    band: float
    modes: float
    steps: float
    is_for_map: bool = False


class Model:
    def __init__(self, resolvent: Resolvent, scene: Scene, needs: Needs, accuracy: Accuracy) -> None:
        self.scene, self._accuracy, transport = scene, accuracy, scene.transport
        self.modes = modes = fitted_modes(resolvent, scene, needs, accuracy.modes, accuracy.is_for_map)
        self.sampler = Sampler(resolvent, scene, modes, band(scene.slowest, needs.knee, accuracy.band))
        self._poles, count = self.sampler.poles, len(modes.bodies)
        needed = 8 * count**2 * (6 * len(self._poles.rates) + 5 * STAGES**2)
        require_memory(needed, f"The reduced model with {count} functions on the membranes", REMEDY)
        absorbing = _ABSORBING * transport.diffusion / scene.sizes
        self._strengths = np.where(np.isinf(needs.strengths), absorbing, needs.strengths)
        self._membranes = Membranes(transport.conditions, modes.point_bodies, absorbing)
        self._bodies = Reader(
            self.sampler, Outputs(transport.probes, indicators(scene.triangles, len(scene.areas)))
        )
        self._steady = Steady(scene, modes, self._membranes, self._bodies.steady_gains)
        self._rests: dict[bytes, Rest] = {}

    def values(self, inputs: Inputs) -> Values:
        drives = self.drives(inputs)
        return self._bodies.values(inputs.request, self.rest(inputs), drives, self.steps(inputs, drives))

    def rest(self, inputs: Inputs) -> Rest:
        zero = np.zeros(1)
        blood, openness = inputs.blood(zero), inputs.openness(zero)[0] * self._membranes.is_graded
        if (key := blood.tobytes() + openness.tobytes()) not in self._rests:
            if len(self._rests) >= _KEPT_RESTS:
                self._rests.clear()
            self._rests[key] = self._steady.solve(float(blood[0]), openness)
        return self._rests[key]

    def drives(self, inputs: Inputs) -> list[Drive]:
        """The sources, and then the blood."""
        rates = self._poles.rates
        return [
            *(Drive.of_release(r, rates) for r in inputs.releases),
            Drive.of_course(inputs.request.blood, rates),
        ]

    def steps(self, inputs: Inputs, drives: Sequence[Drive]) -> Iterator[Step]:
        # With nothing to disturb it, the flux is the steady one exactly, and not to rounding.
        if not (len(self.modes.bodies) and (inputs.moves_gates or any(drive.parts for drive in drives))):
            return iter(())
        parts = [(drive, *own) for drive, own in zip(drives, self._outer, strict=True) if drive.parts]

        def outer(times: Array) -> Array:
            return sum((drive.states(times - lag) @ gains for drive, lag, gains in parts), np.zeros(1))

        sources = zip(inputs.onsets, self._outer, strict=False)
        onsets = {time + lag: lag for times, (lag, _) in sources for time in times.tolist()}

        def felt(times: Array) -> Array:
            return (
                inputs.blood(times)
                if self._membranes.exchanges
                else (drives[-1].states(times) @ self._felt).T
            )

        given = self._feedback, self._membranes, self.rest(inputs), inputs, outer, onsets, inputs.stops(felt)
        return Stepper(*given, self._accuracy.steps).steps(float(inputs.request.times.max(initial=0)))

    @cached_property
    def _traces(self) -> Array:
        return self._poles.value(self._bodies.residues.traces).weights

    @cached_property
    def _outer(self) -> list[tuple[float, Array]]:
        """For each source and the blood: a lag, and the gains from the states that long ago to the points."""
        modes, sources, found = self.modes, len(self.scene.transport.sources), []
        for load in range(sources + 1):
            lag = float(self.scene.lags(load, modes.clusters).min()) if load < sources else 0.0
            gains = self._traces[:, load] @ modes.at_points.T
            if load < sources and modes.direct.any():
                gains[:-1] += modes.direct * (self._bodies.residues.points[:, load] - gains[:-1])
            found.append((lag, gains * np.exp(-lag * self._poles.rates)[:, None]))
        return found

    @cached_property
    def _felt(self) -> Array:
        """From the blood's states to each piece's mean flux, if every membrane were at its steepest.

        The tissue smooths a noisy table, and the steps need not follow what does not come through.
        """
        modes, own, diffusion = self.modes, self.sampler.band, self.scene.transport.diffusion
        slopes, first = self._strengths[modes.bodies], len(self.scene.transport.sources)
        fluxes = []
        for square in own.squares:
            gains = (
                np.tensordot(1 / (diffusion * square + self._poles.poles), self._traces[:-1, first:], 1)
                * slopes
            )
            fluxes.append(np.linalg.solve(np.eye(len(slopes)) - gains[1:].T, gains[0]) / np.sqrt(modes.areas))
        return np.pad(diffusion * own.residues(np.array(fluxes)[:, modes.integrals > 0]), ((0, 1), (0, 0)))

    @cached_property
    def _feedback(self) -> Feedback:
        diffusion, modes = self.scene.transport.diffusion, self.modes
        shortest = max(
            _SHORTEST / (diffusion * abs(self.sampler.band.squares[-1])),
            1e-12 * self.scene.transport.duration,
        )
        own, slowest = self._traces[:, -len(modes.bodies) :], diffusion * self.scene.slowest
        return Feedback(modes, self._poles.rates, own, slowest, self._strengths[modes.bodies], shortest)
