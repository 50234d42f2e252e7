"""Transfer functions from the sources, the blood and the modes, and what they give in time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.surface import Ball
from subcutis.laplace._reduced.modes import Modes, indicators
from subcutis.laplace._reduced.scales import Scene
from subcutis.laplace._resolvent import Ports, Resolvent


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

    def map(self, function: Any) -> "Gains":
        return Gains(*(function(part) for part in vars(self).values()))


def sample(
    resolvent: Resolvent,
    scene: Scene,
    modes: Modes,
    outputs: Outputs,
    wavenumbers: Array,
    resting: Array | None = None,
) -> tuple[Gains, Mapping[str, float]]:
    """The loads are each source's rate, the blood's level, and each mode's flux.

    For a steady state, `resting` has h on the active bodies. The sources then give way to one load: a level
    of one in the fluid, which the other bodies take up.
    """
    from scipy import sparse

    diffusion, rates, whole = scene.transport.diffusion, scene.rates, scene.triangles
    sources, vessels = scene.transport.sources if resting is None else (), scene.vessels
    bodies = vessels if resting is None else np.flatnonzero(rates).tolist()
    data = np.where(np.isinf(rates), -1.0, rates)[bodies]
    loads = indicators([whole[body] for body in bodies], modes.shapes.shape[1], data)
    clusters = modes.clusters[: len(modes.direct) * (resting is None and bool(modes.direct.any()))]
    tests = sparse.vstack([modes.shapes, clusters, outputs.tests], format="csr")
    ports = Ports(sparse.vstack([loads, modes.shapes], format="csr"), tests, sources, outputs.probes)
    transfer = resolvent.transfer(wavenumbers, rates if resting is None else rates + resting, ports)
    count, is_vessel = len(modes.bodies), np.isin(bodies, vessels)

    def combined(part: Array) -> Array:
        first, levels, own = np.split(
            part.astype(complex), [len(sources), len(sources) + len(bodies)], axis=1
        )
        first = first / diffusion if resting is None else levels.sum(axis=1, keepdims=True)
        return np.concatenate(
            [first, -levels[:, is_vessel].sum(axis=1, keepdims=True), own / diffusion], axis=1
        )

    traces, points, integrals = np.split(transfer.values, [count, count + clusters.shape[0]], axis=2)
    fluxes = diffusion * transfer.slopes[..., count + clusters.shape[0] :]
    content = np.zeros(traces.shape[:2]) if transfer.content is None else transfer.content
    gains = Gains(traces, points, transfer.probes, integrals, fluxes, content[..., None])
    return gains.map(combined), transfer.notes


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
