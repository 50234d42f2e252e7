"""Transfer functions from the sources, the blood and the modes, and what they give in time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.surface import Ball
from subcutis.laplace._reduced.band import Band
from subcutis.laplace._reduced.modes import Modes, indicators
from subcutis.laplace._reduced.scales import Scene
from subcutis.laplace._resolvent import Ports, Resolvent, Transfer
from subcutis.laplace._states import largest


@dataclass(frozen=True, eq=False)
class Outputs:
    """What is read besides the modes: probes, and functions on the triangles, each on one body."""

    probes: tuple[Ball, ...]
    tests: Any


@dataclass(frozen=True, eq=False)
class Gains:
    """Outputs on the last axis, for loads or for wavenumbers and loads."""

    traces: Array
    """The concentration's coefficients in the modes."""
    points: Array
    """Its means at the points. There are none unless some are read directly."""
    probes: Array
    integrals: Array
    """∮ test · c."""
    fluxes: Array
    """∮ test · flux."""
    content: Array
    """One output, which is zero unless the box is closed."""

    def map(self, function: Callable[[Array], Array]) -> "Gains":
        return Gains(*(function(part) for part in vars(self).values()))


@dataclass(eq=False)
class Sampler:
    """Asks the solver. The loads are each source's rate, the blood's level, and each mode's flux."""

    resolvent: Resolvent
    scene: Scene
    modes: Modes
    band: Band
    notes: dict[str, float] = field(default_factory=dict)

    @cached_property
    def poles(self) -> "Poles":
        return Poles(self.scene.transport.diffusion * self.band.poles, self.scene.transport.degradation)

    @property
    def rests_in_band(self) -> bool:
        """A species that degrades within the horizon needs no solve of its own for the steady state."""
        return self.scene.screening**2 >= self.scene.slowest

    def in_band(self, outputs: Outputs) -> Gains:
        return self._sample(outputs, np.sqrt(self.band.squares), None)

    def at_rest(self, outputs: Outputs, resting: Array) -> Gains:
        """With these h on the active bodies. One load replaces the sources: a level of one in the fluid."""
        wavenumbers = np.array([max(self.scene.screening, self.scene.least_wavenumber)])
        return self._sample(outputs, wavenumbers, resting).map(lambda part: part[0].real)

    def _sample(self, outputs: Outputs, wavenumbers: Array, resting: Array | None) -> Gains:
        from scipy import sparse

        scene, modes, diffusion = self.scene, self.modes, self.scene.transport.diffusion
        if resting is None:
            sources, bodies, rates = scene.transport.sources, scene.vessels, scene.rates
        else:
            sources, bodies, rates = (), np.flatnonzero(scene.rates).tolist(), scene.rates + resting
        data = np.where(np.isinf(rates), -1.0, rates)[bodies]
        loads = [indicators([scene.triangles[body] for body in bodies], len(scene.areas), data), modes.shapes]
        tests = [
            modes.shapes,
            modes.clusters[: len(modes.direct) if sources and modes.direct.any() else 0],
            outputs.tests,
        ]
        ports = Ports(
            sparse.vstack(loads, format="csr"), sparse.vstack(tests, format="csr"), sources, outputs.probes
        )
        transfer = self._transfer(wavenumbers, rates, ports)
        self.notes = largest([self.notes, dict(transfer.notes)])

        def combined(part: Array) -> Array:
            first, levels, own = np.split(
                part.astype(complex), np.cumsum([len(sources), len(bodies)]), axis=1
            )
            first = first / diffusion if resting is None else levels.sum(axis=1, keepdims=True)
            blood = -levels[:, np.isin(bodies, scene.vessels)].sum(axis=1, keepdims=True)
            return np.concatenate([first, blood, own / diffusion], axis=1)

        ends = np.cumsum([part.shape[0] for part in tests[:2]])
        traces, points, integrals = np.split(transfer.values, ends, axis=2)
        fluxes = diffusion * transfer.slopes[..., ends[-1] :]
        content = np.zeros(traces.shape[:2]) if transfer.content is None else transfer.content
        return Gains(traces, points, transfer.probes, integrals, fluxes, content[..., None]).map(combined)

    def _transfer(self, wavenumbers: Array, rates: Array, ports: Ports) -> Transfer:
        if ports.sources or ports.loads.shape[0]:
            return self.resolvent.transfer(wavenumbers, rates, ports)
        tested, probed = (
            np.zeros((len(wavenumbers), 0, size)) for size in (ports.tests.shape[0], len(ports.probes))
        )
        return Transfer(tested, tested, probed)


@dataclass(frozen=True, eq=False)
class Readout:
    """outputs = Σ states · weights + inputs · direct. The last state is the input's integral."""

    weights: Array
    """Shape (states, loads, outputs)."""
    direct: Array
    """Shape (loads, outputs)."""

    @staticmethod
    def joined(parts: Sequence["Readout"]) -> "Readout":
        weights = np.concatenate([part.weights for part in parts], axis=-1)
        return Readout(weights, np.concatenate([part.direct for part in parts], axis=-1))

    def __add__(self, other: "Readout") -> "Readout":
        return Readout(self.weights + other.weights, self.direct + other.direct)


@dataclass(frozen=True, eq=False)
class Poles:
    """Residues are those of Σ residue / (p + pole), with p = s + degradation."""

    poles: Array
    degradation: float

    @property
    def rates(self) -> Array:
        """At which the states decay."""
        return np.append(self.poles + self.degradation, 0.0)

    def steady(self, residues: Array) -> Array:
        return np.tensordot(1 / self.rates[:-1], residues, 1)

    def value(self, residues: Array) -> Readout:
        return Readout(np.concatenate([residues, 0 * residues[:1]]), 0 * residues[0])

    def degraded(self, residues: Array) -> Readout:
        """The degradation times the value's integral."""
        shares = self.degradation / self.rates[:-1] if self.degradation else 0 * self.poles
        parts = residues * shares[:, None, None]
        return Readout(np.concatenate([-parts, parts.sum(axis=0, keepdims=True)]), 0 * residues[0])

    def times_p(self, residues: Array) -> Readout:
        return Readout(self.value(-residues * self.poles[:, None, None]).weights, residues.sum(axis=0))
