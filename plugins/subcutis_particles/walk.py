"""The Brownian walk: exact jumps across empty spheres, and mirrored Gaussian steps near surfaces.

A molecule is never removed by a wall. It loses weight, and each contact is logged with the share
lost if the body is closed and if it is open, so that one walk serves every schedule.
"""

import math
from typing import NamedTuple

import numpy as np

from subcutis.plugin import Array
from subcutis_particles.membranes import (
    Membranes,
    Switches,
    held_for,
    lingering,
    switches_before,
    taken,
    vigilance,
)
from subcutis_particles.terrain import Terrain, locate, under_dome
from subcutis_particles.threads import kernel
from subcutis_particles.triangles import Triangles, first_hit, height, local_distance

# Columns of a molecule. RELEASED is when it entered the fluid, and AGE counts from then.
X, Y, Z, AGE, WEIGHT, RELEASED = range(6)
# Columns of a logged contact: the ages at the first touch, the last touch and the end of the step, the
# weight before it, and the shares lost if closed and if open. From RADII on,
# each probe has two: the log of its distance from where the
# step would have ended without walls, and from where it did end.
TOUCHED, PARTED, ENDED, CARRIED, LOST, RADII = 0, 1, 2, 3, 4, 6
# Columns of its links. PREVIOUS is the same molecule's last contact, or −1.
MOLECULE, BODY, PREVIOUS = range(3)

Place = tuple[float, float, float]

_BOUNCES = 60
_SCORE_RANGE = 8.0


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


def exit_times() -> Array:
    """Times to leave a unit sphere from its centre, with D = 1, at evenly spaced normal scores."""
    from scipy.special import ndtri

    t, n = np.geomspace(0.005, 4.0, 4000), np.arange(1, 30)[:, None]
    left = 2 / np.sqrt(np.pi * t) * np.exp(-((n - 0.5) ** 2) / t).sum(axis=0)
    stayed = -2 * ((-1.0) ** n * np.exp(-(n**2) * np.pi**2 * t)).sum(axis=0)
    scores = np.where(t < 0.15, ndtri(left), -ndtri(stayed))
    return np.interp(np.linspace(-_SCORE_RANGE, _SCORE_RANGE, 2049), scores, t)


def workspace() -> tuple[Array, Array]:
    """Room for one step's contacts, and for the copies of one molecule that wait their turn."""
    return np.empty((_BOUNCES + 2, 3)), np.empty((1024, 6))


@kernel
def _distance(landmarks: Array, which: int, x: float, y: float, z: float) -> float:
    dx, dy, dz = x - landmarks[which, 0], y - landmarks[which, 1], z - landmarks[which, 2]
    return math.sqrt(dx * dx + dy * dy + dz * dz)


@kernel
def _surroundings(rules: Rules, x: float, y: float, z: float, age: float) -> tuple[float, float]:
    """The longest step that resolves the source and the probes, and how many copies a molecule merits."""
    closest, copies = math.inf, 1.0
    for which in range(len(rules.landmarks)):
        distance = max(_distance(rules.landmarks, which, x, y, z), rules.landmarks[which, 3])
        closest = min(closest, distance)
        span = 0.75 * rules.landmarks[which, 4]
        if distance < span:
            # The chance of coming this close falls as the distance does, and a contact's effect rises.
            # Long after the peak, it matters less.
            late = min(1.0, span * span / (2 * rules.diffusion * age + 1e-300))
            copies = max(copies, span / distance * min(span / distance, 3.0) * late)
    return min(rules.longest, rules.fineness * closest), copies


@kernel
def _reflect(
    mesh: Triangles,
    domes: Array,
    x: float,
    y: float,
    z: float,
    dx: float,
    dy: float,
    dz: float,
    contacts: Array,
) -> tuple[float, float, float, int]:
    """Follow a step through its reflections. Each contact: body, share of the step, d₀ + d₁."""
    left = 1.0
    for count in range(_BOUNCES):
        t, share = first_hit(mesh, x, y, z, left * dx, left * dy, left * dz, 1.0)
        if t < 0:
            return x + left * dx, y + left * dy, z + left * dz, count
        run = left * share * (1 - 1e-9)  # stop short, on ground known to be fluid
        x, y, z, left = x + run * dx, y + run * dy, z + run * dz, left - run
        nx, ny, nz = mesh.planes[t, 0], mesh.planes[t, 1], mesh.planes[t, 2]
        fall = -(nx * dx + ny * dy + nz * dz)
        dx, dy, dz = dx + 2 * fall * nx, dy + 2 * fall * ny, dz + 2 * fall * nz
        contacts[count, 0], contacts[count, 1], contacts[count, 2] = mesh.body[t], 1 - left, fall
        ex, ey, ez = x + left * dx, y + left * dy, z + left * dz
        if min(under_dome(domes, t, x, y, z) + 2e3 * mesh.skin, under_dome(domes, t, ex, ey, ez)) > 0:
            return ex, ey, ez, count + 1
    return x, y, z, _BOUNCES


@kernel
def _graze(
    mesh: Triangles, triangle: int, start: Place, end: Place, product: float, contacts: Array, count: int
) -> int:
    """Add a contact if d₀ d₁ < `product`. A path touches a wall within a step with chance exp(−d₀d₁/DΔt)."""
    # Heights above the triangle's plane rule most steps out at little cost.
    if max(height(mesh, triangle, *start), 0.0) * max(height(mesh, triangle, *end), 0.0) >= 1.2 * product:
        return count
    for contact in range(count):
        if contacts[contact, 0] == mesh.body[triangle]:
            return count
    before, after = local_distance(mesh, triangle, *start), local_distance(mesh, triangle, *end)
    if before * after >= product:
        return count
    contacts[count, 0], contacts[count, 2] = mesh.body[triangle], before + after
    contacts[count, 1] = before / (before + after + 1e-300)
    return count + 1


@kernel
def _exit_time(table: Array, score: float) -> float:
    place = (score / _SCORE_RANGE + 1) * (len(table) // 2)
    row = min(max(int(place), 0), len(table) - 2)
    return table[row] + (place - row) * (table[row + 1] - table[row])


@kernel
def walk(
    mesh: Triangles,
    terrain: Terrain,
    membranes: Membranes,
    rules: Rules,
    switches: Switches,
    scheduled: bool,
    branching: bool,
    molecules: Array,
    until: float,
    random: np.random.Generator,
    log: Array,
    links: Array,
    contacts: Array,
    waiting: Array,
) -> tuple[int, int]:
    """Move each molecule on to the age `until`. Returns the contacts logged (−1 if full) and the steps.

    `scheduled`: bodies follow `switches`; otherwise both states are logged.
    `branching`: molecules split near probes and play roulette when light; their last states mean nothing.
    """
    diffusion, fixed = rules.diffusion, rules.time_step > 0
    probes = (log.shape[1] - RADII) // 2
    logged = steps = 0
    for molecule in range(len(molecules)):
        for column in range(5):
            waiting[0, column] = molecules[molecule, column]
        waiting[0, 5], depth, released = -1, 1, molecules[molecule, RELEASED]
        while depth:
            depth -= 1
            x, y, z = waiting[depth, X], waiting[depth, Y], waiting[depth, Z]
            age, weight, previous = waiting[depth, AGE], waiting[depth, WEIGHT], int(waiting[depth, 5])
            while age < until and weight > 0:
                steps += 1
                step, copies = _surroundings(rules, x, y, z, age)
                if branching and weight * copies < 0.4:
                    if random.random() >= weight * copies:
                        break
                    weight = 1 / copies
                elif branching and weight * copies >= 2 and depth + 8 < len(waiting):
                    parts = min(int(weight * copies), 8)
                    weight /= parts
                    for _ in range(parts - 1):
                        waiting[depth, X], waiting[depth, Y], waiting[depth, Z] = x, y, z
                        waiting[depth, AGE], waiting[depth, WEIGHT], waiting[depth, 5] = age, weight, previous
                        depth += 1

                cell, clear = locate(terrain, mesh.boxes, x, y, z)
                facing = terrain.walls[cell, 0]
                sheltered = under_dome(terrain.domes, facing, x, y, z)
                clear = max(clear, sheltered)
                own = terrain.lengths[cell, 1]
                resolved = rules.fineness * membranes.reach[mesh.body[facing]]
                step = min(step, own, max(resolved, own / 6))
                dx, dy, dz = random.standard_normal(), random.standard_normal(), random.standard_normal()
                length = math.sqrt(dx * dx + dy * dy + dz * dz)
                safe = max(clear, 0.0) ** 2 / (60 * diffusion)  # a step this short all but never arrives
                if fixed:  # far from all surfaces, several fixed steps are drawn as one
                    dt = rules.time_step * max(1.0, np.floor(min(safe, until - age) / rules.time_step))
                elif until - age < safe:
                    dt = until - age
                elif clear > 2 * step:
                    radius = clear - 0.2 * step
                    dt = _exit_time(rules.exit_times, random.standard_normal()) * radius * radius / diffusion
                    x, y, z = x + dx * radius / length, y + dy * radius / length, z + dz * radius / length
                    age += dt
                    if rules.degradation:
                        weight *= math.exp(-rules.degradation * dt)
                    continue
                else:
                    dt = min(step * step / (2 * diffusion), until - age)

                root = math.sqrt(diffusion * dt)
                step = math.sqrt(2) * root
                dx, dy, dz, length = dx * step, dy * step, dz * step, length * step
                x0, y0, z0 = x, y, z
                if (
                    length < clear
                    or min(sheltered, under_dome(terrain.domes, facing, x + dx, y + dy, z + dz)) > 0
                ):
                    x, y, z, crossings = x + dx, y + dy, z + dz, 0
                else:
                    x, y, z, crossings = _reflect(mesh, terrain.domes, x, y, z, dx, dy, dz, contacts)

                count = crossings
                for wall in range(0 if fixed else 2):
                    triangle = terrain.walls[cell, wall]
                    looked = vigilance(membranes.strongest[mesh.body[triangle]] * root)
                    if triangle >= 0 and (looked == 1 or (looked > 0 and random.random() < looked)):
                        product = random.standard_exponential() * root * root
                        count = _graze(mesh, triangle, (x0, y0, z0), (x, y, z), product, contacts, count)

                if logged + count * (1 + 2 * membranes.sites.shape[2]) > len(log):
                    return -1, steps
                spent = 0.0
                for contact in range(count):
                    body, share = int(contacts[contact, 0]), contacts[contact, 1]
                    u, crossed = contacts[contact, 2] / (2 * root), contact < crossings
                    if rules.degradation:
                        weight *= math.exp(-rules.degradation * dt * (share - spent))
                        spent = share
                    passed = switches_before(switches, body, released + age + share * dt)
                    state, looked = passed & 1, vigilance(membranes.strongest[body] * root)
                    closed = opened = taken(membranes.rates[body, state] * root, u, crossed, looked, fixed)
                    if not scheduled and membranes.rates[body, 1] != membranes.rates[body, 0]:
                        opened = taken(membranes.rates[body, 1] * root, u, crossed, looked, fixed)
                    # The contact itself, then for each site a binding and a release that are logged at
                    # their expected size, whether or not this molecule is the one to be held.
                    held = stay = 0.0
                    for part in range(1 + 2 * membranes.sites.shape[2]):
                        delay = 0.0
                        if part & 1:
                            b = membranes.sites[body, state, part // 2, 0] * root
                            closed = opened = held = taken(b, u, crossed, looked, fixed)
                        elif part and held:
                            b = membranes.sites[body, state, part // 2 - 1, 0] * root
                            bend = contacts[contact, 2] / membranes.radii[body]
                            stay = (
                                random.standard_exponential()
                                if fixed
                                else held_for(b, u, crossed, looked, bend, random)
                            )
                            stay /= membranes.sites[body, state, part // 2 - 1, 1]
                            if switches_before(switches, body, released + age + share * dt + stay) > passed:
                                stay = math.inf
                            closed, opened, delay = -held, -held, stay
                        moved = probes > 0 and part == 0 and contact == 0 and crossed
                        if (closed or opened or moved) and age + delay < 1e30:
                            between = 0.0 if fixed else lingering(u, max(abs(closed), abs(opened)))
                            log[logged, TOUCHED] = age + delay + share * (1 - between) * dt
                            log[logged, PARTED] = log[logged, TOUCHED] + between * dt
                            log[logged, ENDED] = age + delay + dt
                            log[logged, CARRIED], log[logged, LOST], log[logged, LOST + 1] = (
                                weight,
                                closed,
                                opened,
                            )
                            for probe in range(probes):
                                real = free = math.log(_distance(rules.landmarks, 1 + probe, x, y, z))
                                if moved:
                                    free = math.log(
                                        _distance(rules.landmarks, 1 + probe, x0 + dx, y0 + dy, z0 + dz)
                                    )
                                log[logged, RADII + 2 * probe], log[logged, RADII + 2 * probe + 1] = (
                                    free,
                                    real,
                                )
                            links[logged, MOLECULE], links[logged, BODY] = molecule, body
                            links[logged, PREVIOUS], previous = previous, logged
                            logged += 1
                        if part == 0:
                            weight *= 1 - min(closed, opened)
                        elif not part & 1 and held and random.random() < held:
                            age += stay
                if rules.degradation:
                    weight *= math.exp(-rules.degradation * dt * (1 - spent))
                age += dt
        molecules[molecule, X], molecules[molecule, Y], molecules[molecule, Z] = x, y, z
        molecules[molecule, AGE], molecules[molecule, WEIGHT] = age, weight
    return logged, steps
