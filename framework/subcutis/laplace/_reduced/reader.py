"""From a model's transfer functions to its outputs in time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.solver import Request
from subcutis.laplace._reduced.drives import Drive
from subcutis.laplace._reduced.steady import Rest
from subcutis.laplace._reduced.stepping import Step, add_steps
from subcutis.laplace._reduced.transfer import Gains, Outputs, Readout, Sampler


@dataclass(frozen=True, eq=False)
class Values:
    """Rows over time. Uptakes and means have one for each test, and none unless they were asked for."""

    concentration: Array
    uptake: Array
    uptake_rate: Array
    means: Array
    content: Array
    degraded: Array


class Reader:
    """One set of outputs."""

    def __init__(self, sampler: Sampler, outputs: Outputs) -> None:
        self._sampler, self._outputs, scene = sampler, outputs, sampler.scene
        self.areas = outputs.tests @ scene.areas
        # An active body takes up its own load. Only those with a constant rate need the solver's flux.
        self._own = (sampler.modes.shapes * scene.areas @ outputs.tests.T).toarray()
        self._is_passive = outputs.tests @ np.repeat(scene.rates > 0, list(map(len, scene.triangles))) > 0
        self._steady: dict[bytes, Gains] = {}
        self._readouts: dict[tuple[bool, bool], tuple[Readout, Array]] = {}

    @cached_property
    def residues(self) -> Gains:
        return self._sampled.map(self._fitted)

    @cached_property
    def _summed(self) -> Array:
        """The residues of flux / p, for the uptake. In these a small net flux keeps its digits."""
        paces = self._sampler.scene.transport.diffusion * self._sampler.band.squares
        return self._fitted(self._sampled.fluxes / paces[:, None, None])

    @cached_property
    def _sampled(self) -> Gains:
        gains = self._sampler.in_band(self._outputs)
        return replace(gains, fluxes=gains.fluxes * self._is_passive)

    def _fitted(self, samples: Array) -> Array:
        return self._sampler.scene.transport.diffusion * self._sampler.band.residues(samples)

    def steady_gains(self, resting: Array) -> tuple[Gains, Array]:
        """See `Steady.gains`."""
        sampler, poles = self._sampler, self._sampler.poles
        if sampler.rests_in_band:
            gains = replace(self.residues, fluxes=self._summed * poles.degradation)
            gains = gains.map(lambda part: poles.steady(part)[len(sampler.scene.transport.sources) :])
            return gains.map(lambda part: np.pad(part, ((1, 0), (0, 0)))), 0 * resting
        if (key := resting.tobytes()) not in self._steady:
            self._steady = {key: sampler.at_rest(self._outputs, resting)}
        return self._steady[key], resting

    def values(self, request: Request, rest: Rest, drives: Sequence[Drive], steps: Iterable[Step]) -> Values:
        times, (readout, lags) = request.times, self._readout(request.rates, request.surface_means)
        found = np.zeros((len(times), readout.direct.shape[1]))
        for load, drive in enumerate(drives):
            for lag in np.unique(lags[load]) if drive.parts else ():
                own = lags[load] == lag
                found[:, own] += drive.states(times - lag) @ readout.weights[:, load, own]
                found[:, own] += np.outer(drive.values(times - lag), readout.direct[load, own])
        of_modes = Readout(readout.weights[:, len(drives) :], readout.direct[len(drives) :])
        add_steps(found, times, steps, self._sampler.poles.rates, of_modes)
        return self._with_rest(found.T, request, rest)

    def _with_rest(self, changes: Array, request: Request, rest: Rest) -> Values:
        tests, count = len(self.areas), len(self._outputs.probes)
        probes, integrals = np.full(count, rest.level), rest.level * self.areas
        flux, held = rest.flux @ self._own, np.zeros(1)
        if (solved := rest.solved) is not None:
            gains = self.steady_gains(solved.resting)[0]
            probes, integrals = solved.read(gains.probes, 1.0), solved.read(gains.integrals, self.areas)
            flux, held = flux + solved.loads @ gains.fluxes * self._is_passive, solved.loads @ gains.content
        ends = np.cumsum([count, tests, tests * request.rates, tests * request.surface_means])
        readings, uptake, rate, sums, (content, degraded) = np.split(changes, ends)
        return Values(
            readings + probes[:, None],
            uptake + np.outer(flux, request.times),
            rate + flux[: len(rate), None],
            (sums + integrals[: len(sums), None]) / self.areas[: len(sums), None],
            content,
            degraded + self._sampler.poles.degradation * held * request.times,
        )

    def _readout(self, rates: bool, means: bool) -> tuple[Readout, Array]:
        """Also each output's lag behind each source and the blood.

        Within its lag a source's response is the model's noise, and is left out.
        """
        if (rates, means) not in self._readouts:
            scene, poles, residues = self._sampler.scene, self._sampler.poles, self.residues
            sources = range(len(scene.transport.sources))
            to_probes = np.array(
                [*(scene.probe_lags(s, self._outputs.probes) for s in sources), 0 * residues.probes[0, 0]]
            )
            to_tests = np.array([*(scene.lags(s, self._outputs.tests) for s in sources), 0 * self.areas])

            def later(part: Array, lags: Array) -> Array:
                kept = np.exp(-poles.rates[:-1, None, None] * lags)
                return np.concatenate([part[:, : len(lags)] * kept, part[:, len(lags) :]], axis=1)

            fluxes = later(self._summed, to_tests)
            uptake = poles.value(fluxes) + poles.degraded(fluxes)
            uptake.weights[-1, len(to_tests) :] += self._own
            parts = [poles.value(later(residues.probes, to_probes)), uptake]
            if rates:
                # A derivative would sharpen the model's noise after an impulse or a switch. The blood has
                # neither, and its vessels' net flux is small.
                rate, of_blood = poles.value(later(residues.fluxes, to_tests)), poles.times_p(fluxes)
                blood = len(sources)
                rate.weights[:, blood], rate.direct[blood] = (
                    of_blood.weights[:, blood],
                    of_blood.direct[blood],
                )
                rate.direct[blood + 1 :] += self._own
                parts.append(rate)
            if means:
                parts.append(poles.value(later(residues.integrals, to_tests)))
            parts += [poles.value(residues.content), poles.degraded(residues.content)]
            lags = np.hstack([to_probes, *[to_tests] * (1 + rates + means), np.zeros((len(to_tests), 2))])
            self._readouts[rates, means] = Readout.joined(parts), lags
        return self._readouts[rates, means]
