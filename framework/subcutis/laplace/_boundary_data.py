"""What a field lacks of the new conditions after a switch, as samples in time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from subcutis._engine.arrays import Array
from subcutis.laplace._exponentials import envelope, sample_times, transforms
from subcutis.laplace._states import State, States, combined, principal

_KEPT = 0.01
"""Of the basis's accuracy: what samples may lose while they wait for their state to be solved."""


@dataclass(frozen=True)
class BoundaryData:
    """The data's transform is the sum, over a few parts, of `factors` times the transform of the part."""

    rows: Array
    """The coefficients of the bodies that switch. The data is zero on all others."""
    times: Array
    scale: Array
    """The data's envelope at those times."""
    factors: Array
    """Shape (parts, nodes)."""
    samples: Array
    """Relative to the envelope. Shape (parts × times, rows), unless `mixing` leads to that."""
    mixing: Array | None = None

    def coordinates(self, basis: Array) -> Array:
        """The samples in an orthonormal basis. Shape (parts × times, basis vectors)."""
        found = self.samples @ basis[:, self.rows].T
        return found if self.mixing is None else self.mixing @ found

    def fits(self, coordinates: Array, accuracy: float) -> bool:
        """Whether every sample lies that near to its projection."""
        left = np.einsum("ij,ij->i", self.samples, self.samples) - np.sum(coordinates**2, axis=1)
        return bool(left.max() <= accuracy**2)

    def compact(self, accuracy: float) -> tuple["BoundaryData", Array]:
        """The same in little memory, and the few rows that hold each sample to `accuracy`."""
        directions, left_out = principal(self.samples)
        kept = directions[:, left_out > (_KEPT * accuracy) ** 2]
        samples = kept.T @ self.samples
        return replace(self, samples=samples, mixing=kept), samples[: np.sum(left_out > accuracy**2)]

    def loads(self, coordinates: Array, nodes: Array) -> Array:
        """The transforms of the coordinates. Shape (nodes, basis vectors)."""
        parts = coordinates.reshape(len(self.factors), len(self.times), -1)
        found = transforms(self.times, self.scale, np.hstack(list(parts)), nodes)
        return np.einsum("pk,kpb->kb", self.factors, found.reshape(len(nodes), len(parts), -1))


def boundary_data(
    states: States, field: Mapping[State, Array], before: State, after: State, span: float
) -> BoundaryData | None:
    """It is −u on absorbing bodies, and h u − ∂u/∂n on others. `field` has each state's loads."""
    contour, counts = states.contour, np.diff(states.layers.offsets)
    changed = np.not_equal(before, after)
    rows = np.flatnonzero(np.repeat(changed, counts))
    if not rows.size:
        return None
    values, slopes = np.zeros((2, len(contour.nodes), len(rows)), dtype=complex)
    for state, loads in field.items():
        solved = states.solved(state)
        values += combined(loads, solved.values, rows)
        slopes += combined(loads, solved.slopes, rows)
    times = sample_times(contour.first, max(span, 10 * contour.first))
    kernel = contour.kernel(times)
    kernel = np.hstack([kernel.real, -kernel.imag])

    def sampled(transform: Array) -> Array:
        return kernel @ np.vstack([transform.real, transform.imag])

    rates = states.rates(after)[:, changed]
    absorbs = np.isinf(rates[0])
    rates = np.where(absorbs, -1, rates)
    steady, counts = rates[-1].real, counts[changed]
    parts = [sampled(np.repeat(steady, counts) * values - np.repeat(~absorbs, counts) * slopes)]
    factors = [np.ones(len(rates))]
    # A rate that depends on s multiplies the values' transform, so the basis must hold the values too.
    memory = rates - steady
    for pattern in np.unique(memory.T, axis=0) if memory.any() else ():
        if size := np.abs(pattern).max():
            parts.append(sampled(size * values * np.repeat((pattern == memory.T).all(axis=1), counts)))
            factors.append(pattern / size)
    scale = envelope(np.sqrt(sum(np.einsum("ij,ij->i", part, part) for part in parts)))
    return BoundaryData(rows, times, scale, np.array(factors), np.vstack([p / scale[:, None] for p in parts]))
