"""Boundary conditions as chances per contact.

Take a step of variance 2DΔt that starts d₀ and ends d₁ from a flat wall of rate k. If the path
touched the wall, it was taken up with probability

    A = √π b erfcx(u + b),    b = k √(Δt/D),    u = (d₀ + d₁)/√(4DΔt).

For given ends, touching paths are equally often ones whose chord crosses the wall and ones that only
graze it in between. Giving the first 2A − A² and the second A² is therefore exact too, and it is better
on real shapes. Weak uptake then rests on crossings alone, and a uniform concentration crosses every
surface at the same rate per area, however curved or crowded it is. For stronger uptake, curvature
biases the two kinds in opposite directions, and they nearly cancel.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from subcutis.plugin import Array, Linear, Memory, Schedule, Surface, Switched, Transport, form_of
from subcutis_particles.threads import kernel


class Membranes(NamedTuple):
    """The first two axes are the body and its state: closed, open. Rates are divided by D."""

    rates: Array
    """Uptake for good: the direct rate, and binding that will end in internalisation."""
    sites: Array
    """For each site, the rate of binding that will end in release, and the inverse of the mean stay."""
    strongest: Array
    """Each body's largest rate."""
    reach: Array
    """For each body, the length over which two kinds of uptake compete. Steps must resolve it."""


class Switches(NamedTuple):
    """Body b changes state at `times[first[b] : first[b + 1]]`, starting from closed."""

    times: Array
    first: Array


def membranes_of(transport: Transport, surfaces: Sequence[Surface]) -> Membranes:
    forms = [[form_of(condition, is_open) for is_open in (False, True)] for condition in transport.conditions]
    most = max((len(form.sites) for pair in forms for form in pair if isinstance(form, Memory)), default=0)
    rates, sites = np.zeros((len(forms), 2)), np.zeros((len(forms), 2, most, 2))
    for body, (pair, surface) in enumerate(zip(forms, surfaces, strict=True)):
        scale = surface.area_ratio / transport.diffusion
        for state, form in enumerate(pair):
            if not isinstance(form, Linear | Memory):
                raise TypeError(f"solver 'particles' does not take the form {form!r}")
            rates[body, state] = form.rate * scale
            for number, site in enumerate(form.sites if isinstance(form, Memory) else ()):
                returning = site.off / (site.off + site.internalise) if site.off else 0.0
                rates[body, state] += site.on * scale * (1 - returning)
                sites[body, state, number] = site.on * scale * returning, site.off + site.internalise
    ranked = np.sort(np.dstack([np.zeros_like(rates), rates, sites[..., 0]]), axis=2)
    return Membranes(rates, sites, ranked[..., -1].max(axis=1), 1 / (ranked[..., -2].max(axis=1) + 1e-300))


def switches_of(transport: Transport, schedule: Schedule) -> Switches:
    edges = [
        [edge for interval in intervals for edge in interval] if isinstance(condition, Switched) else []
        for condition, intervals in zip(transport.conditions, schedule.open, strict=True)
    ]
    times = np.array([edge for body in edges for edge in body], dtype=float)
    # A schedule that is cut off at the end of the run does not close there.
    times[times >= transport.duration] = np.inf
    return Switches(times, np.cumsum([0, *map(len, edges)]))


@kernel
def switches_before(switches: Switches, body: int, time: float) -> int:
    """Odd while the body is open."""
    count = 0
    for i in range(switches.first[body], switches.first[body + 1]):
        count += switches.times[i] <= time
    return count


@kernel
def erfcx(x: float) -> float:
    if x < 20:
        return math.exp(x * x) * math.erfc(x)
    return (1 - 0.5 / x**2 + 0.75 / x**4) / (x * math.sqrt(math.pi))


@kernel
def vigilance(b: float) -> float:
    """The share of steps in which to look for a grazing contact. At a weak wall it takes little."""
    return 0.0 if b < 0.01 else min(1.0, math.sqrt(math.pi) * b)


@kernel
def taken(b: float, u: float, crossed: bool, looked: float, fixed: bool) -> float:
    """The share of a molecule that a contact takes up. `looked` is the body's vigilance.

    `fixed` is the paper's rule, k √(πΔt/D).
    """
    if b == 0:
        return 0.0
    if fixed:
        return min(1.0, math.sqrt(math.pi) * b)
    share = 1.0 if b > 1e8 else math.sqrt(math.pi) * b * erfcx(u + b)
    if not crossed:
        return share * share / looked
    return share * (2 - share) if looked else 2 * share


@kernel
def bindings(b: float, u: float, crossed: bool, looked: float, fixed: bool) -> float:
    """The mean number of bindings in a step that has any, so that the bound share comes out right."""
    if not crossed:
        return 1.0
    mean = math.sqrt(math.pi) * b * (1.0 if fixed else 2 * erfcx(u))
    grazing = looked * taken(b, u, not crossed, looked, fixed) if looked and not fixed else 0.0
    return (mean - grazing) / taken(b, u, crossed, looked, fixed)
