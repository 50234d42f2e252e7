"""Weighing a walk's contacts for one release and one schedule."""

import math
from typing import NamedTuple

from subcutis.plugin import Array
from subcutis_particles._kernel import Record, inline, kernel, slot_of
from subcutis_particles._membranes import Switches, switches_before
from subcutis_particles._walker import Paths


class Sums(NamedTuple):
    times: Array
    uptake: Array
    """`uptake[body, i]` is what is taken up in (times[i − 1], times[i]]."""
    edges: Array
    sources: Array
    """By probe, cell of `edges`, shell and layer. A second layer, if there is one, has every body closed.

    A contact removes a molecule from where free diffusion would have put it, and puts what is left of it
    where it really went. These are the sums of those changes, by their distance from the probe.
    """
    innermost: Array
    """The logarithm of the radius of each probe's first shell."""
    spacing: float
    degradation: float


@kernel
def tally(paths: Paths, released: Array, amounts: Array, switches: Switches, sums: Sums, left: Array) -> None:
    """Add the contacts to `sums`. Each molecule has a time of release, and an amount that it stands for.

    The walk has taken off the smaller of each contact's two losses. `left` is room for what the
    schedule leaves of the rest, by entry and layer.
    """
    slot = cell = 0
    for row in range(len(paths.entries)):
        entry = paths.entries[row]
        alive, control = (
            (left[entry.previous, 0], left[entry.previous, 1]) if entry.previous >= 0 else (1.0, 1.0)
        )
        lost, time = loss_of(entry, released[entry.molecule], switches)
        left[row, 0], left[row, 1] = alive, control
        if entry.closed != entry.opened:
            kept = 1 / max(1.0 - min(entry.closed, entry.opened), 1e-300)
            left[row, 0], left[row, 1] = alive * (1 - lost) * kept, control * (1.0 - entry.closed) * kept
        carried = amounts[entry.molecule] * entry.carried
        if lost * alive != 0:
            slot = slot_of(sums.times, time, slot)
            if slot < len(sums.times):
                sums.uptake[entry.body, slot] += carried * alive * lost
        if len(sums.sources):
            cell = slot_of(sums.edges, released[entry.molecule] + entry.ended, cell)
        if 0 < cell < len(sums.edges):
            if sums.degradation:
                carried *= math.exp(-sums.degradation * (entry.ended - entry.touched))
            alive, control = carried * alive, carried * control
            for probe in range(len(sums.sources)):
                _deposit(sums, probe, cell - 1, paths.radii[row, probe, 0], (-alive, -control))
                remains = alive * (1 - lost), control * (1.0 - entry.closed)
                _deposit(sums, probe, cell - 1, paths.radii[row, probe, 1], remains)


@inline
def loss_of(entry: Record, released: float, switches: Switches) -> tuple[float, float]:
    """The share lost and when. Where the body switches between the two touches, the stronger state counts."""
    time = released + entry.touched
    if entry.closed == entry.opened:
        return entry.closed, time
    lost = entry.opened if switches_before(switches, entry.body, time) & 1 else entry.closed
    if lost < max(entry.closed, entry.opened):
        parted = released + entry.parted
        if switches_before(switches, entry.body, parted) & 1 == (entry.opened > entry.closed):
            return max(entry.closed, entry.opened), parted
    return lost, time


@inline
def _deposit(sums: Sums, probe: int, cell: int, radius: float, amounts: tuple[float, float]) -> None:
    """Share each layer's amount between the two shells on either side of a logarithmic radius."""
    place = min(max((radius - sums.innermost[probe]) * (1 / sums.spacing), 0.0), sums.sources.shape[2] - 1.0)
    shell = min(int(place), sums.sources.shape[2] - 2)
    for layer in range(2):
        if layer < sums.sources.shape[3]:
            outer = amounts[layer] * (place - shell)
            sums.sources[probe, cell, shell, layer] += amounts[layer] - outer
            sums.sources[probe, cell, shell + 1, layer] += outer
