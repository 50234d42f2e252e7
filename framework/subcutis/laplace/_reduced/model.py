"""The reduced model of one species at one resolution, for all requests with the same needs."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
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
from subcutis.laplace._reduced.scales import Needs, Scene
from subcutis.laplace._reduced.steady import Rest, Steady
from subcutis.laplace._reduced.stepping import STAGES, Feedback, Step, Stepper, add_steps
from subcutis.laplace._reduced.transfer import Gains, Outputs, Poles, Readout, sample
from subcutis.laplace._resolvent import Resolvent

_ABSORBING = 1e4
"""rate × size / D of an active body that absorbs. The flux is then short by one part in this many."""
_STEADY = {False: 1e-5, True: 1e-4}
"""The wavenumber that stands for zero, times the scene's size. In a closed box only its square matters."""
_SHORTEST = 20.0
"""Times the inverse of the highest sampled frequency. The model is good to a few per cent in a step so
long."""
_KEPT_RESTS = 8


@dataclass(frozen=True)
class Accuracy:
    """Each is relative."""

    band: float
    modes: float
    steps: float


@dataclass(frozen=True, eq=False)
class Values:
    """Rows over time. Those of the bodies are integrals against the tests."""

    concentration: Array
    uptake: Array
    uptake_rate: Array
    integrals: Array
    content: Array
    degraded: Array


class Model:
    def __init__(self, resolvent: Resolvent, scene: Scene, needs: Needs, accuracy: Accuracy) -> None:
        self.resolvent, self.scene, self._accuracy = resolvent, scene, accuracy
        transport = scene.transport
        self.band = band(scene.slowest, needs.knee, accuracy.band)
        self.poles = Poles(transport.diffusion * self.band.poles, transport.degradation)
        screening = math.sqrt(transport.degradation / transport.diffusion)
        zero = _STEADY[transport.walls.is_closed] / scene.extent
        self._steady_wavenumber = max(screening, zero)
        # A species that degrades within the horizon has its steady state inside the band.
        self.rests_in_band = screening**2 >= scene.slowest
        # The pilot uses the steady state's operators, or those of a species that does not degrade.
        slow = zero if self.rests_in_band and screening * scene.extent < 1 else self._steady_wavenumber
        slow = slow if transport.basal is not None else max(slow, math.sqrt(scene.slowest))
        self.modes = fitted_modes(resolvent, scene, needs, slow, accuracy.modes)
        absorbing = _ABSORBING * transport.diffusion / scene.sizes
        self._strengths = np.where(np.isinf(needs.strengths), absorbing, needs.strengths)
        self._membranes = Membranes(transport.conditions, self.modes.point_bodies, absorbing)
        count, triangles = self.modes.shapes.shape
        needed = 8 * count**2 * (6 * len(self.band.poles) + 5 * STAGES**2)
        require_memory(needed, f"The reduced model with {count} functions on the membranes", REMEDY)
        self.bodies = Reader(self, Outputs(transport.probes, indicators(scene.triangles, triangles)))
        self.steady = Steady(scene, self.modes, self._membranes, self.bodies.steady_gains)
        self._rests: dict[bytes, Rest] = {}

    def rest(self, inputs: Inputs) -> Rest:
        zero = np.zeros(1)
        blood, openness = inputs.blood(zero), inputs.openness(zero)[0] * self._membranes.is_graded
        if (key := blood.tobytes() + openness.tobytes()) not in self._rests:
            if len(self._rests) >= _KEPT_RESTS:
                self._rests.clear()
            self._rests[key] = self.steady.solve(float(blood[0]), openness)
        return self._rests[key]

    def drives(self, inputs: Inputs) -> list[Drive]:
        """The sources, and then the blood."""
        rates = self.poles.rates
        return [
            *(Drive.of_release(r, rates) for r in inputs.releases),
            Drive.of_course(inputs.request.blood, rates),
        ]

    def steps(self, inputs: Inputs, drives: Sequence[Drive]) -> Iterator[Step]:
        if not len(self.modes.bodies):
            return iter(())
        parts = [(drive, *own) for drive, own in zip(drives, self._outer, strict=True) if drive.parts]

        def outer(times: Array) -> Array:
            return sum((drive.states(times - lag) @ gains for drive, lag, gains in parts), np.zeros(1))

        sources = zip(inputs.onsets, self._outer, strict=False)
        onsets = {time + lag: lag for times, (lag, _) in sources for time in times.tolist()}
        given = self._feedback, self._membranes, self.rest(inputs), inputs, outer, onsets
        return Stepper(*given, self._accuracy.steps).steps(float(inputs.request.times.max(initial=0)))

    def steady_sample(self, outputs: Outputs, resting: Array) -> Gains:
        at = np.array([self._steady_wavenumber])
        return sample(self.resolvent, self.scene, self.modes, outputs, at, resting)[0].map(
            lambda part: part[0].real
        )

    @cached_property
    def _traces(self) -> Array:
        return self.poles.value(self.bodies.residues.traces).weights

    @cached_property
    def _outer(self) -> list[tuple[float, Array]]:
        """For each source and the blood: a lag, and the gains from the states that long ago to the points."""
        modes, sources, found = self.modes, len(self.scene.transport.sources), []
        for load in range(sources + 1):
            lag = float(self.scene.lags(load, modes.clusters).min()) if load < sources else 0.0
            gains = self._traces[:, load] @ modes.at_points.T
            if load < sources and modes.direct.any():
                gains[:-1] += modes.direct * (self.bodies.residues.points[:, load] - gains[:-1])
            found.append((lag, gains * np.exp(-lag * self.poles.rates)[:, None]))
        return found

    @cached_property
    def _feedback(self) -> Feedback:
        diffusion, modes = self.scene.transport.diffusion, self.modes
        shortest = max(
            _SHORTEST / (diffusion * abs(self.band.squares[-1])), 1e-12 * self.scene.transport.duration
        )
        own, slowest = self._traces[:, -len(modes.bodies) :], diffusion * self.scene.slowest
        return Feedback(modes, self.poles.rates, own, slowest, self._strengths[modes.bodies], shortest)


class Reader:
    """One set of outputs of a model."""

    def __init__(self, model: Model, outputs: Outputs) -> None:
        self._model, self.outputs, scene = model, outputs, model.scene
        areas = np.concatenate([surface.areas for surface in scene.surfaces])
        owners = np.repeat(np.arange(len(scene.surfaces)), [len(s.triangles) for s in scene.surfaces])
        self._bodies, self._areas = (
            owners[outputs.tests.indices[outputs.tests.indptr[:-1]]],
            outputs.tests @ areas,
        )
        # An active body takes up its own load. Only those with a constant rate need the solver's flux.
        self._own = (model.modes.shapes * areas @ outputs.tests.T).toarray()
        self._is_passive = scene.rates[self._bodies] > 0
        self._steady: dict[bytes, Gains] = {}
        self._readouts: dict[tuple[bool, bool], tuple[Readout, Array]] = {}

    @property
    def residues(self) -> Gains:
        """Those of the fluxes are of flux / p, so that a small net flux keeps its digits, and mass
        balances."""
        return self._sampled[0]

    @property
    def notes(self) -> Mapping[str, float]:
        return self._sampled[1]

    def steady_gains(self, resting: Array) -> tuple[Gains, Array]:
        """See `Steady.gains`."""
        model, sources = self._model, len(self._model.scene.transport.sources)
        if model.rests_in_band:
            gains = self.residues.map(lambda part: model.poles.steady(part)[sources:])
            gains = replace(gains, fluxes=gains.fluxes * model.poles.degradation)
            return gains.map(lambda part: np.vstack([0 * part[:1], part])), 0 * resting
        if (key := resting.tobytes()) not in self._steady:
            self._steady = {key: model.steady_sample(self.outputs, resting)}
        return self._steady[key], resting

    def values(
        self, inputs: Inputs, drives: Sequence[Drive], steps: Iterator[Step] | Sequence[Step]
    ) -> Values:
        request, rates = inputs.request, self._model.poles.rates
        times, (readout, lags) = request.times, self._readout(request.rates, request.surface_means)
        found = np.zeros((len(times), readout.direct.shape[1]))
        for load, drive in enumerate(drives):
            for lag in np.unique(lags[load]) if drive.parts else ():
                own = lags[load] == lag
                found[:, own] += drive.states(times - lag) @ readout.weights[:, load, own]
                found[:, own] += np.outer(drive.values(times - lag), readout.direct[load, own])
        own = Readout(readout.weights[:, len(drives) :], readout.direct[len(drives) :])
        add_steps(found, times, steps, rates, own)
        return self._with_rest(found.T, inputs)

    def _with_rest(self, changes: Array, inputs: Inputs) -> Values:
        model, request, rest = self._model, inputs.request, self._model.rest(inputs)
        gains = None if rest.resting is None else self.steady_gains(rest.resting)[0]
        start = model.steady.readings(rest, gains, len(self.outputs.probes), self._areas)
        flux = (start.fluxes * self._is_passive + rest.flux @ self._own)[:, None]
        counts = [len(start.probes), *(len(flux) * n for n in (1, request.rates, request.surface_means)), 1]
        probes, uptake, rate, integrals, content, degraded = np.split(changes, np.cumsum(counts))
        return Values(
            probes + start.probes[:, None],
            uptake + flux * request.times,
            rate + flux[: len(rate)],
            integrals + start.integrals[: len(integrals), None],
            content[0],
            degraded[0] + model.poles.degradation * start.content * request.times,
        )

    @cached_property
    def _sampled(self) -> tuple[Gains, Mapping[str, float]]:
        model, diffusion = self._model, self._model.scene.transport.diffusion
        squares = model.band.squares
        gains, notes = sample(model.resolvent, model.scene, model.modes, self.outputs, np.sqrt(squares))
        gains = replace(gains, fluxes=gains.fluxes * self._is_passive / (diffusion * squares[:, None, None]))
        return gains.map(lambda part: diffusion * model.band.residues(part)), notes

    def _readout(self, rates: bool, means: bool) -> tuple[Readout, Array]:
        """Also each output's lag behind each source and the blood.

        Within its lag a source's response is the model's noise, and is left out.
        """
        if (rates, means) not in self._readouts:
            scene, poles, residues = self._model.scene, self._model.poles, self.residues
            sources = range(len(scene.transport.sources))
            to_probes = np.array(
                [*(scene.probe_lags(s, self.outputs.probes) for s in sources), 0 * residues.probes[0, 0]]
            )
            to_tests = np.array([*(scene.lags(s, self.outputs.tests) for s in sources), 0 * self._areas])

            def later(part: Array, lags: Array) -> Array:
                kept = np.exp(-poles.rates[:-1, None, None] * lags)
                return np.concatenate([part[:, : len(lags)] * kept, part[:, len(lags) :]], axis=1)

            fluxes = later(residues.fluxes, to_tests)
            uptake = poles.value(fluxes) + poles.degraded(fluxes)
            uptake.weights[-1, len(to_tests) :] += self._own
            parts = [poles.value(later(residues.probes, to_probes)), uptake]
            if rates:
                parts.append(poles.times_p(fluxes))
                parts[-1].direct[len(to_tests) :] += self._own
            if means:
                parts.append(poles.value(later(residues.integrals, to_tests)))
            parts += [poles.value(residues.content), poles.degraded(residues.content)]
            lags = np.hstack([to_probes, *[to_tests] * (1 + rates + means), np.zeros((len(to_tests), 2))])
            self._readouts[rates, means] = Readout.joined(parts), lags
        return self._readouts[rates, means]
