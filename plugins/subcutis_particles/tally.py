"""Weighing a walk's contacts for one release and one schedule."""

import numpy as np

from subcutis.plugin import Array
from subcutis_particles.membranes import Switches, switches_before
from subcutis_particles.threads import kernel
from subcutis_particles.walk import BODY, CARRIED, ENDED, LOST, MOLECULE, PARTED, PREVIOUS, RADII, TOUCHED


@kernel
def _slot(edges: Array, time: float, guess: int) -> int:
    """How many edges lie before `time`. Contacts come in bursts, so the last answer is often right."""
    if 0 < guess < len(edges) and edges[guess - 1] < time <= edges[guess]:
        return guess
    low, size = 0, len(edges)
    while size > 1:
        half = size // 2
        low += half if edges[low + half] < time else 0
        size -= half
    return low + (edges[low] < time)


@kernel
def tally(
    log: Array,
    links: Array,
    released: Array,
    amounts: Array,
    switches: Switches,
    degradation: float,
    times: Array,
    uptake: Array,
    edges: Array,
    innermost: Array,
    spacing: float,
    sources: Array,
    left: Array,
) -> None:
    """Add to `uptake[body, i]` what is taken up in (times[i − 1], times[i]], and fill `sources`.

    A contact removes a molecule from where free diffusion would have put it, and puts what is left of
    it where it really went. `sources[probe, cell of edges, shell, layer]` sums those changes, by the
    log of their distance from the probe. A second layer, if there is one, has every body closed.

    The walk has taken off the smaller of each contact's two losses. `left` is room for what the
    schedule leaves of the rest, by contact and layer.
    """
    slot = cell = 0
    for contact in range(len(log)):
        molecule, body, previous = links[contact, MOLECULE], links[contact, BODY], links[contact, PREVIOUS]
        alive, control = (left[previous, 0], left[previous, 1]) if previous >= 0 else (1.0, 1.0)
        time = released[molecule] + log[contact, TOUCHED]
        lost = closed = np.float64(log[contact, LOST])
        opened = np.float64(log[contact, LOST + 1])
        left[contact, 0], left[contact, 1] = alive, control
        if closed != opened:
            if switches_before(switches, body, time) & 1:
                lost = opened
            parted = released[molecule] + log[contact, PARTED]
            if lost < max(closed, opened) and (switches_before(switches, body, parted) & 1) == (
                opened > closed
            ):
                lost, time = max(closed, opened), parted
            kept = 1 / max(1 - min(closed, opened), 1e-300)
            left[contact, 0], left[contact, 1] = alive * (1 - lost) * kept, control * (1 - closed) * kept
        carried = amounts[molecule] * log[contact, CARRIED]
        if lost * alive != 0:
            slot = _slot(times, time, slot)
            if slot < len(times):
                uptake[body, slot] += carried * alive * lost
        if len(sources) == 0:
            continue
        cell = _slot(edges, released[molecule] + log[contact, ENDED], cell)
        if not 0 < cell < len(edges):
            continue
        if degradation:
            carried *= np.exp(-degradation * (log[contact, ENDED] - log[contact, TOUCHED]))
        for probe in range(len(sources)):
            for end in range(2):
                place = (log[contact, RADII + 2 * probe + end] - innermost[probe]) * (1 / spacing)
                place = min(max(place, 0.0), sources.shape[2] - 1.001)
                shell = int(place)
                outer = carried * (place - shell)
                change = alive * (1 - lost if end else -1.0)
                sources[probe, cell - 1, shell, 0] += change * (carried - outer)
                sources[probe, cell - 1, shell + 1, 0] += change * outer
                if sources.shape[3] > 1:
                    change = control * (1 - closed if end else -1.0)
                    sources[probe, cell - 1, shell, 1] += change * (carried - outer)
                    sources[probe, cell - 1, shell + 1, 1] += change * outer
