"""What a molecule loses in a step, to the membranes and by degradation, and its entries in the log.

A molecule is never removed by a wall. It loses weight, and each contact is logged with the share lost if the
body is closed and if it is open, so that one walk serves every schedule.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from subcutis_particles._contacts import Step
from subcutis_particles._kernel import (
    Record,
    distance,
    inline,
    vector,
)
from subcutis_particles._membranes import (
    Encounter,
    bare_exposure,
    exposure_of,
    share_taken,
    switches_before,
    time_bound,
    touching_span,
)
from subcutis_particles._records import Log, Rules, Walk

_NEVER = 1e30
"""A later age would not fit the log's single precision."""
_SAME_PLACE = 1e-6
"""In steps. Two bounces off one plane cancel to within rounding, and such a step needs no entry."""


@inline
def degrade(rules: Rules, molecule: Record, duration: float) -> None:
    if rules.degradation:
        molecule.weight *= math.exp(-rules.degradation * duration)


@inline
def exchange(walk: Walk, molecule: Record, step: Step, count: int, random: Generator) -> None:
    """Apply and log what the membranes take at each of a step's contacts, and what degrades meanwhile."""
    rules, membranes, spent = walk.rules, walk.membranes, 0.0
    # The probes must hear once of how the walls moved the molecule, whether or not anything is taken.
    moved = walk.log.radii.shape[1] > 0 and distance(step.free_end, step.end) > _SAME_PLACE * step.spread
    if moved and not count:
        _log(walk, molecule, step, Encounter(0, 0.0, 0.0, False, False), (0.0, 0.0), 0.0, moved)
    for number in range(count):
        contact = walk.scratch.contacts[number]
        body: Any = np.int64(contact.body)  # as above, so that `_log` is compiled once
        across = contact.before + contact.after
        share, u = contact.before / (across + 1e-300), across / (2 * step.spread)
        met = Encounter(body, share, u, contact.crossed, rules.time_step > 0)
        degrade(rules, molecule, (share - spent) * step.duration)
        spent = share
        passed = switches_before(
            walk.switches, body, molecule.released + molecule.age + share * step.duration
        )
        closed = opened = share_taken(membranes.rates[body, passed & 1] * step.spread, met)
        if not rules.scheduled and membranes.rates[body, 1] != membranes.rates[body, 0]:
            opened = share_taken(membranes.rates[body, 1] * step.spread, met)
        bare = bare_exposure(step.spread, met) if len(walk.log.touches) else 0.0
        if closed or opened or moved or bare:
            if len(walk.log.touches):
                first = last = exposure_of(closed, membranes.rates[body, passed & 1], bare)
                if not rules.scheduled:
                    last = exposure_of(opened, membranes.rates[body, 1], bare)
                _touch(walk.log, contact, bare, first, last)
            _log(walk, molecule, step, met, (closed, opened), 0.0, moved)
        molecule.weight *= 1 - min(closed, opened)
        moved = False
        for site in range(membranes.sites.shape[2]):
            _bind(walk, molecule, step, contact, met, site, passed, random)
    degrade(rules, molecule, (1 - spent) * step.duration)


@inline
def _bind(
    walk: Walk,
    molecule: Record,
    step: Step,
    contact: Record,
    met: Encounter,
    site: int,
    passed: int,
    random: Generator,
) -> None:
    """Log a binding and its release at their expected size, and hold this molecule with that chance."""
    membranes, state = walk.membranes, passed & 1
    b = membranes.sites[met.body, state, site, 0] * step.spread
    held = share_taken(b, met)
    if not held:
        return
    stay = time_bound(b, met, 2 * step.spread / membranes.radii[met.body], random)
    stay /= membranes.sites[met.body, state, site, 1]
    freed = molecule.released + molecule.age + met.share * step.duration + stay
    if switches_before(walk.switches, met.body, freed) > passed:
        stay = math.inf
    for share, delay in ((held, 0.0), (-held, stay)):
        if molecule.age + delay < _NEVER:
            if len(walk.log.touches):  # the exposure that follows the binding waits for the release
                later = (bare_exposure(step.spread, met) - held * step.spread / b) * share / held
                _touch(walk.log, contact, 0.0, -later, -later)
            _log(
                walk, molecule, step, met, (share, share), delay, np.bool_(False)
            )  # a literal would compile anew
    if random.random() < held:
        molecule.age += stay


@inline
def _touch(log: Log, contact: Record, bare: float, closed: float, opened: float) -> None:
    """For the entry that is logged next."""
    touch = log.touches[log.size[0]]
    touch.triangle, touch.bare, touch.closed, touch.opened = contact.triangle, bare, closed, opened
    for axis in range(3):
        touch.point[axis] = contact.point[axis]


@inline
def _log(
    walk: Walk,
    molecule: Record,
    step: Step,
    met: Encounter,
    lost: tuple[float, float],
    delay: float,
    moved: bool,
) -> None:
    log, row, age = walk.log, walk.log.size[0], molecule.age + delay
    entry, span = log.entries[row], touching_span(met, max(abs(lost[0]), abs(lost[1])))
    entry.touched = age + met.share * (1 - span) * step.duration
    entry.parted, entry.ended = entry.touched + span * step.duration, age + step.duration
    entry.carried, (entry.closed, entry.opened) = molecule.weight, lost
    entry.molecule, entry.previous, entry.body = molecule.links[0], molecule.links[1], met.body
    for probe in range(log.radii.shape[1]):
        centre = vector(walk.rules.landmarks, 1 + probe)
        real = math.log(distance(centre, step.end))
        log.radii[row, probe, 0] = math.log(distance(centre, step.free_end)) if moved else real
        log.radii[row, probe, 1] = real
    molecule.links[1], log.size[0] = row, row + 1
