"""The Brownian walk: exact jumps across empty spheres, and reflected Gaussian steps near surfaces."""

import functools
import math

import numpy as np
from numpy.random import Generator

from subcutis.plugin import Array
from subcutis_particles._contacts import DETOUR, MOST_CONTACTS, Step, graze, reflect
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
from subcutis_particles._lengths import step_length
from subcutis_particles._losses import degrade, exchange
from subcutis_particles._membranes import GRAZING_FROM
from subcutis_particles._records import Rules, Walk
from subcutis_particles._scene import half_ball_clearances, locate
from subcutis_particles._walls import fold

_SCORE_RANGE = 8.0
"""Normal scores beyond this have a chance of 10⁻¹⁵."""
_UNREACHED = 60
"""A step with DΔt = d²/60 goes as far as d with a chance of about 10⁻⁶."""
_JUMP_FROM, _JUMP_SHORT = 1.6, 0.2
"""In steps. A jump of √3 steps lasts as long as a Gaussian step and costs about half as much, so it pays
from a little less. It lands just off the surface. Landing closer lowers the uptake by a weak sphere from a
source nearby, by up to 0.5 %."""

# The following bear on the variance and the speed, and leave every mean as it is.
_ROULETTE_BELOW, _SPLIT_FROM, _MOST_COPIES = 0.4, 2.0, 8
"""The window for weight × importance. It is over twice as wide as a split, so the two do not alternate."""
_IMPORTANT_WITHIN, _STEEPEST = 0.75, 3.0
"""Importance starts to rise at this share of a probe's distance from the source. It rises as 1/r², like the
effect of a reflection, for a factor of 3 in r. Then it rises as 1/r, as the chance to get there falls."""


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
    clearance = max(clearance, min(half_ball_clearances(scene, scene.nearby[cell, 0], start)), 0.0)
    length = step_length(walk, molecule, cell, length)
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
    exchange(walk, molecule, step, count, random)
    _place(molecule, step.end)
    molecule.age += duration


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
    degrade(rules, molecule, duration)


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
