"""The Brownian walk: exact jumps across empty spheres, and reflected Gaussian steps near surfaces.

A molecule is never removed by a wall. It loses weight, and each contact is logged with the share
lost if the body is closed and if it is open, so that one walk serves every schedule.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from subcutis.plugin import Array
from subcutis_particles._contacts import DETOUR, MOST_CONTACTS, Scratch, Step, graze, reflect
from subcutis_particles._kernel import (
    Record,
    Vector,
    along,
    distance,
    dot,
    gaussian,
    inline,
    kernel,
    scaled,
    vector,
)
from subcutis_particles._membranes import (
    GRAZING_FROM,
    Encounter,
    Membranes,
    Switches,
    bare_exposure,
    exposure_of,
    share_taken,
    switches_before,
    time_bound,
    touching_span,
)
from subcutis_particles._scene import Scene, half_ball_clearances, locate
from subcutis_particles._walls import Box, fold

MOLECULE = np.dtype(
    [("position", "f8", 3), ("age", "f8"), ("weight", "f8"), ("released", "f8"), ("links", "i4", 2)]
)
"""`age` counts from `released`. `links` are its number in the batch and its last entry in the log, or −1."""
ENTRY = np.dtype(
    [(name, "f4") for name in ("touched", "parted", "ended", "carried", "closed", "opened")]
    + [(name, "i4") for name in ("molecule", "previous", "body")]
)
"""The ages at the first touch, the last touch and the end of the step; the weight before it; the shares lost
if the body is closed and if it is open; and the molecule's `links` and the body."""
TOUCH = np.dtype([("point", "f4", 3), ("triangle", "i4"), ("bare", "f4"), ("closed", "f4"), ("opened", "f4")])
"""Where an entry's contact is, and its exposure: with no membrane, closed and open."""

_SCORE_RANGE = 8.0
"""Normal scores beyond this have a chance of 10⁻¹⁵."""
_UNREACHED = 60
"""A step with DΔt = d²/60 goes as far as d with a chance of about 10⁻⁶."""
_SHORTEST_BINDING_STEP = 1 / 6
"""Fast reversible binding shortens the step to no less than this share. It bounds the cost."""
_NEVER = 1e30
"""A later age would not fit the log's single precision."""
_SAME_PLACE = 1e-6
"""In steps. Two bounces off one plane cancel to within rounding, and such a step needs no entry."""

# The following bear on the variance and the speed, and leave every mean as it is.
_JUMP_FROM, _JUMP_SHORT = 1.6, 0.2
"""In steps. A jump of √3 steps lasts as long as a Gaussian step and costs about half as much, so it pays
from a little less. It lands just off the surface."""
_ROULETTE_BELOW, _SPLIT_FROM, _MOST_COPIES = 0.4, 2.0, 8
"""The window for weight × importance. It is over twice as wide as a split, so the two do not alternate."""
_IMPORTANT_WITHIN, _STEEPEST = 0.75, 3.0
"""Importance starts to rise at this share of a probe's distance from the source. It rises as 1/r², like the
effect of a reflection, for a factor of 3 in r. Then it rises as 1/r, as the chance to get there falls."""


class Rules(NamedTuple):
    diffusion: float
    degradation: float
    fineness: float
    """A step as a share of any length that it must resolve."""
    longest: float
    time_step: float
    """Zero for adaptive steps."""
    landmarks: Array
    """The source, then each probe: its position, its clearance, and its distance from the source."""
    exit_times: Array
    box: Box
    scheduled: bool = False
    """Whether bodies follow the switches. If not, the losses for both states are logged."""
    branching: bool = False
    """Whether molecules split near probes and play roulette when light. Their last states mean nothing."""
    lasting: bool = False
    """Whether molecules keep their whole weight, whatever the log says that they lose."""
    spent: float = 0.0
    """A molecule stops at this weight."""
    shortening: float = 1.0
    """A factor on the steps that the bodies' shapes ask for, where the log has touches."""


class Log(NamedTuple):
    entries: Array
    radii: Array
    """By entry and probe: the logarithm of its distance from the step's `free_end`, and from its `end`."""
    touches: Array
    """One for each entry, or none at all. With them, contacts that take nothing are logged too."""
    size: Array
    """One number: how many entries are filled."""


class Walk(NamedTuple):
    """All that a step reads and writes, apart from its molecule."""

    scene: Scene
    membranes: Membranes
    switches: Switches
    rules: Rules
    log: Log
    scratch: Scratch
    copies: Array
    """A stack of the copies of one molecule that wait their turn."""


@functools.cache
def exit_time_table() -> Array:
    """Times to leave a unit sphere from its centre, with D = 1, at evenly spaced normal scores."""
    from scipy.special import ndtri

    t, n = np.geomspace(0.005, 4.0, 4000), np.arange(1, 30)[:, None]
    # Each series is used in the tail where it keeps its digits. They meet near the median.
    left = 2 / np.sqrt(np.pi * t) * np.exp(-((n - 0.5) ** 2) / t).sum(axis=0)
    stayed = -2 * ((-1.0) ** n * np.exp(-(n**2) * np.pi**2 * t)).sum(axis=0)
    scores = np.where(t < 0.15, ndtri(left), -ndtri(stayed))
    return np.interp(np.linspace(-_SCORE_RANGE, _SCORE_RANGE, 2049), scores, t)


@kernel
def advance(walk: Walk, molecules: Array, until: float, random: Generator) -> int:
    """Move each molecule on to the age `until`. Returns the steps taken, or −1 if the log is full."""
    steps, room = 0, len(walk.log.entries) - MOST_CONTACTS * (1 + 2 * walk.membranes.sites.shape[2])
    for number in range(len(molecules)):
        molecule, waiting = molecules[number], 0
        molecule.links[0], molecule.links[1] = number, -1
        while True:
            while molecule.age < until and molecule.weight > walk.rules.spent:
                if walk.log.size[0] > room:
                    return -1
                length, importance = _resolution(walk.rules, molecule)
                if walk.rules.branching:
                    waiting = _split_or_roulette(molecule, importance, walk.copies, waiting, random)
                if molecule.weight > 0:
                    _move(walk, molecule, length, until - molecule.age, random)
                if walk.rules.lasting:
                    molecule.weight = 1.0
                steps += 1
            if not waiting:
                break
            waiting -= 1
            molecules[number] = walk.copies[waiting]
    return steps


@inline
def _position(molecule: Record) -> Vector:
    return molecule.position[0], molecule.position[1], molecule.position[2]


@inline
def _place(molecule: Record, point: Vector) -> None:
    molecule.position[0], molecule.position[1], molecule.position[2] = point


@inline
def _degrade(rules: Rules, molecule: Record, duration: float) -> None:
    if rules.degradation:
        molecule.weight *= math.exp(-rules.degradation * duration)


@inline
def _resolution(rules: Rules, molecule: Record) -> tuple[float, float]:
    """The longest step that resolves the source and the probes, and how many copies the molecule merits."""
    closest, importance = math.inf, 1.0
    for k in range(len(rules.landmarks)):
        gap = max(distance(vector(rules.landmarks, k), _position(molecule)), rules.landmarks[k, 3])
        closest, span = min(closest, gap), _IMPORTANT_WITHIN * rules.landmarks[k, 4]
        if gap < span:
            late = min(1.0, span * span / (2 * rules.diffusion * molecule.age + 1e-300))  # past the peak
            importance = max(importance, span / gap * min(span / gap, _STEEPEST) * late)
    return min(rules.longest, rules.fineness * closest), importance


@inline
def _split_or_roulette(
    molecule: Record, importance: float, copies: Array, waiting: int, random: Generator
) -> int:
    """Bring the weight near 1/`importance`. Returns how many copies then wait."""
    worth = molecule.weight * importance
    if worth < _ROULETTE_BELOW:
        molecule.weight = 1 / importance if random.random() < worth else 0.0
    elif worth >= _SPLIT_FROM and waiting + _MOST_COPIES < len(copies):
        parts = min(int(worth), _MOST_COPIES)
        molecule.weight /= parts
        for _ in range(parts - 1):
            copies[waiting] = molecule
            waiting += 1
    return waiting


@inline
def _move(walk: Walk, molecule: Record, length: float, time_left: float, random: Generator) -> None:
    """One jump, or one Gaussian step of at most `length`."""
    scene, rules, start = walk.scene, walk.rules, _position(molecule)
    cell, clearance = locate(scene, start)
    near, own = scene.nearby[cell, 0], scene.lengths[cell, 1]
    clearance = max(clearance, min(half_ball_clearances(scene, near, start)), 0.0)
    binding = rules.fineness * walk.membranes.binding_lengths[scene.tree.body[near]]
    length = min(length, own, max(binding, _SHORTEST_BINDING_STEP * own))
    if len(walk.log.touches):
        length = min(length, rules.shortening * own, _graded_limit(walk, cell))
    unreached = clearance * clearance / (_UNREACHED * rules.diffusion)
    if rules.time_step:  # far from all surfaces, several fixed steps are drawn as one
        duration = rules.time_step * max(1.0, np.floor(min(unreached, time_left) / rules.time_step))
    elif time_left < unreached:
        duration = time_left
    elif clearance > _JUMP_FROM * length:
        _jump(rules, molecule, clearance - _JUMP_SHORT * length, random)
        return
    else:
        duration = min(length * length / (2 * rules.diffusion), time_left)
    step, count = _trace(walk, start, cell, clearance, duration, random)
    _exchange(walk, molecule, step, count, random)
    _place(molecule, step.end)
    molecule.age += duration


@inline
def _graded_limit(walk: Walk, cell: int) -> float:
    nearby, body, longest = walk.scene.nearby, walk.scene.tree.body, walk.membranes.longest_steps
    return min(longest[body[nearby[cell, 0]]], longest[body[nearby[cell, 1 if nearby[cell, 1] >= 0 else 0]]])


@inline
def _jump(rules: Rules, molecule: Record, radius: float, random: Generator) -> None:
    """To a random point on an empty sphere, after the time that it takes to get there."""
    direction, table = gaussian(random), rules.exit_times
    place = (random.standard_normal() / _SCORE_RANGE + 1) * (len(table) // 2)
    row = min(max(int(place), 0), len(table) - 2)
    duration = (
        (table[row] + (place - row) * (table[row + 1] - table[row])) * radius * radius / rules.diffusion
    )
    end = along(_position(molecule), radius / math.sqrt(dot(direction, direction)), direction)
    _place(molecule, fold(rules.box, end))
    molecule.age += duration
    _degrade(rules, molecule, duration)


@inline
def _trace(
    walk: Walk, start: Vector, cell: int, clearance: float, duration: float, random: Generator
) -> tuple[Step, int]:
    """Draw a Gaussian step and note its contacts. Returns it and their number."""
    scene, adaptive = walk.scene, not walk.rules.time_step
    spread = math.sqrt(walk.rules.diffusion * duration)
    move = scaled(math.sqrt(2) * spread, gaussian(random))
    first = scaled(0.5, move)
    if adaptive:
        first = along(first, DETOUR * math.sqrt(2) * spread, gaussian(random))
    end = free_end = along(start, 1.0, move)
    count = 0
    if max(dot(move, move), dot(first, first)) >= clearance * clearance:
        for k in range(2):
            if scene.nearby[cell, k] >= 0:
                walk.scratch.recent[scene.tree.body[scene.nearby[cell, k]]] = scene.nearby[cell, k]
        legs = first, along(move, -1.0, first)
        end, count = reflect(scene, walk.rules.box, scene.nearby[cell, 0], start, legs, walk.scratch)
    else:
        end = fold(walk.rules.box, end)
    step = Step(start, free_end, end, duration, spread)
    for k in range(2 if adaptive else 0):
        triangle = scene.nearby[cell, k]
        if triangle >= 0 and walk.membranes.strongest[scene.tree.body[triangle]] * spread > GRAZING_FROM:
            product = random.standard_exponential() * spread * spread
            count = graze(scene, triangle, step, product, walk.scratch.contacts, count)
    return step, count


@inline
def _exchange(walk: Walk, molecule: Record, step: Step, count: int, random: Generator) -> None:
    """Apply and log what the membranes take at each of a step's contacts, and what degrades meanwhile."""
    rules, membranes, spent = walk.rules, walk.membranes, 0.0
    # The probes must hear once of how the walls moved the molecule, whether or not anything is taken.
    moved = walk.log.radii.shape[1] > 0 and distance(step.free_end, step.end) > _SAME_PLACE * step.spread
    if moved and not count:
        _log(walk, molecule, step, Encounter(0, 0.0, 0.0, False, False), (0.0, 0.0), 0.0, True)
    for number in range(count):
        contact = walk.scratch.contacts[number]
        body, across = contact.body, contact.before + contact.after
        share, u = contact.before / (across + 1e-300), across / (2 * step.spread)
        met = Encounter(body, share, u, contact.crossed, rules.time_step > 0)
        _degrade(rules, molecule, (share - spent) * step.duration)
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
    _degrade(rules, molecule, (1 - spent) * step.duration)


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
            _log(walk, molecule, step, met, (share, share), delay, False)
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
