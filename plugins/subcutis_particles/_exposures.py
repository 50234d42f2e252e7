"""Weighing the contacts of molecules from a source, for uptake and for the concentration on the surfaces."""

import math
from typing import NamedTuple

import numpy as np

from subcutis.plugin import Array
from subcutis_particles._gates import Gates, between, openness_at, rate_at
from subcutis_particles._kernel import Record, inline, kernel, slot_of
from subcutis_particles._tally import loss_of


class Trail(NamedTuple):
    """A batch's log. An entry with the body −1 changes a molecule's weight without a contact."""

    entries: Array
    touches: Array
    places: Array
    """Empty unless they are needed."""


class Exposures(NamedTuple):
    """Along `times`, column i is for (times[i − 1], times[i]]. Along `edges`, columns are their cells."""

    times: Array
    owners: Array
    """For each triangle, its row of `uptake`."""
    uptake: Array
    jumps: Array
    """The changes in what the molecules carry, and what degradation leaves of them by the column's time."""
    degradation: float
    edges: Array
    by_body: Array
    rows: Array
    """For each node, its row of `by_node`, or −1."""
    by_node: Array
    """By layer, row and cell. A second layer, if there is one, has every on/off gate closed."""


@kernel
def expose(trail: Trail, released: Array, amounts: Array, gates: Gates, sums: Exposures, left: Array) -> None:
    """Add the log to `sums`. Each molecule has a time of release, and an amount that it stands for.

    The walk has taken off the smaller of each contact's two losses. `left` is room for what the gates
    leave of the rest, by molecule and layer.
    """
    slot = cell = 0
    for molecule in range(len(released)):
        left[molecule, 0] = left[molecule, 1] = amounts[molecule]
        slot = _jump(sums, released[molecule], amounts[molecule], slot)
    for row in range(len(trail.entries)):
        entry, touch = trail.entries[row], trail.touches[row]
        if released[entry.molecule] + entry.touched > sums.edges[-1]:
            continue
        alive, control = entry.carried * left[entry.molecule, 0], entry.carried * left[entry.molecule, 1]
        lost, exposure, time = _outcome(entry, touch, released[entry.molecule], gates)
        if entry.closed != entry.opened:
            kept = 1 / max(1.0 - min(entry.closed, entry.opened), 1e-300)
            left[entry.molecule, 0] *= (1 - lost) * kept
            left[entry.molecule, 1] *= (1.0 - entry.closed) * kept
        if lost * alive != 0:
            slot = _jump(sums, time, -lost * alive, slot)
            if entry.body >= 0 and slot < len(sums.times):
                sums.uptake[sums.owners[touch.triangle], slot] += lost * alive
        cell = slot_of(sums.edges, time, cell)
        if entry.body < 0 or not 0 < cell < len(sums.edges):
            continue
        sums.by_body[entry.body, cell - 1] += alive * exposure
        if len(sums.by_node):
            _spread(sums, trail.places[row], cell - 1, (alive * exposure, control * touch.closed))


@inline
def _spread(sums: Exposures, place: Record, cell: int, amounts: tuple[float, float]) -> None:
    for k in range(3):
        row = sums.rows[place.nodes[k]]
        if row >= 0:
            for layer in range(len(sums.by_node)):
                sums.by_node[layer, row, cell] += place.shares[k] * amounts[layer]


@inline
def _outcome(entry: Record, touch: Record, released: float, gates: Gates) -> tuple[float, float, float]:
    """The share lost, the exposure, and the time."""
    time = released + entry.touched
    if entry.body < 0:
        return entry.closed, 0.0, time
    openness = openness_at(gates, entry.body, time)
    exposure = between(np.float64(touch.closed), np.float64(touch.opened), openness)
    if gates.is_graded[entry.body]:
        return min(rate_at(gates, entry.body, openness) * exposure, 1.0), exposure, time
    lost, time = loss_of(entry, released, gates.switches)
    return lost, exposure, time


@inline
def _jump(sums: Exposures, time: float, amount: float, guess: int) -> int:
    slot = slot_of(sums.times, time, guess)
    if slot < len(sums.times):
        sums.jumps[0, slot] += amount
        decay = math.exp(sums.degradation * (time - sums.times[slot])) if sums.degradation else 1.0
        sums.jumps[1, slot] += amount * decay
    return slot
