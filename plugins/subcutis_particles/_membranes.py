"""Boundary conditions as chances per contact.

Take a step of variance 2DΔt that starts d₀ and ends d₁ from a flat wall of rate k. If the path
touched the wall, it was taken up with probability

    A = √π b erfcx(u + b),    b = k √(Δt/D),    u = (d₀ + d₁)/√(4DΔt).

For given ends, touching paths are equally often ones whose chord crosses the wall and ones that only
graze it in between. Any two shares that add up to 2A are therefore exact too. Crossings get as much as
they can, min(2A, 1), because a uniform concentration crosses every surface at the same rate per area,
however curved or crowded it is. Grazing contacts get the rest, which is nothing at a weak wall.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from subcutis.plugin import (
    Array,
    Exchange,
    Graded,
    Linear,
    Memory,
    Schedule,
    Surface,
    Switched,
    Transport,
    form_of,
)
from subcutis_particles._kernel import inline, kernel

GRAZING_FROM = 0.43
"""Below this b, A is under 1/2 for every u, and grazing contacts take nothing."""
_ABSORBING = 1e8
"""Above this b, A is 1 to eight digits."""
_ASYMPTOTIC = 20
"""From here three terms of erfcx's series are good to 3·10⁻⁸, and soon exp(x²) would overflow."""
_STRONGEST_GRADED = 0.15
"""Steps are shortened to this b at a graded body. Its share is then quadratic in the openness to 0.3 %."""
_WEAK = 0.1
"""Up to this b, two contacts in one step hardly bear on each other, since that is of the order b²."""
_MANY_STAYS = 40
"""A sum of more exponential stays is drawn as a normal one."""


class Membranes(NamedTuple):
    """The first two axes are the body and its state: closed, open. Rates are divided by D."""

    rates: Array
    """Uptake for good: the direct rate, and binding that will end in internalisation."""
    sites: Array
    """For each site, the rate of binding that will end in release, and the inverse of the mean stay."""
    strongest: Array
    """Each body's largest rate."""
    binding_lengths: Array
    """For each body, 2D over its largest rate of reversible binding. Steps should resolve this length."""
    radii: Array
    longest_steps: Array
    """For each body, the longest step that its graded gate allows."""
    weak_steps: Array
    """For each body, the longest step to which its membrane is weak."""


class Switches(NamedTuple):
    """Body b changes state at `times[first[b] : first[b + 1]]`, starting from closed."""

    times: Array
    first: Array


class Encounter(NamedTuple):
    """One contact, as a membrane sees it."""

    body: int
    share: float
    """How far through the step it falls."""
    u: float
    crossed: bool
    fixed: bool
    """Whether the paper's rule for a fixed step holds: a crossing is taken up with the chance k √(πΔt/D)."""


def membranes_of(transport: Transport, surfaces: Sequence[Surface]) -> Membranes:
    forms = [[form_of(condition, is_open) for is_open in (False, True)] for condition in transport.conditions]
    most = max((len(form.sites) for pair in forms for form in pair if isinstance(form, Memory)), default=0)
    rates, sites = np.zeros((len(forms), 2)), np.zeros((len(forms), 2, most, 2))
    for body, (pair, surface) in enumerate(zip(forms, surfaces, strict=True)):
        scale = surface.area_ratio / transport.diffusion
        for state, form in enumerate(pair):
            if not isinstance(form, Linear | Memory | Exchange):
                raise TypeError(f"solver 'particles' does not take the form {form!r}")
            rates[body, state] = form.rate * scale
            for number, site in enumerate(form.sites if isinstance(form, Memory) else ()):
                returning = site.off / (site.off + site.internalise) if site.off else 0.0
                rates[body, state] += site.on * scale * (1 - returning)
                sites[body, state, number] = site.on * scale * returning, site.off + site.internalise
    binding = sites[..., 0].max(axis=(1, 2), initial=0)
    radii = np.array([surface.thickness for surface in surfaces])
    strongest = np.maximum(rates.max(axis=1), binding)
    graded = np.where([isinstance(condition, Graded) for condition in transport.conditions], strongest, 0)
    longest = math.sqrt(2) * _STRONGEST_GRADED / (graded + 1e-300)
    weak = math.sqrt(2) * _WEAK / (strongest + 1e-300)
    return Membranes(rates, sites, strongest, 2 / (binding + 1e-300), radii, longest, weak)


def holds_and_switches(transport: Transport) -> bool:
    """A molecule that is held for a while moves on later, so such paths depend on the schedule."""
    return any(
        isinstance(c, Switched) and (isinstance(c.closed, Memory) or isinstance(c.open, Memory))
        for c in transport.conditions
    )


def switches_of(transport: Transport, schedule: Schedule) -> Switches:
    edges = [
        [edge for interval in intervals for edge in interval]
        if isinstance(condition, Switched) and not isinstance(condition, Graded)
        else []
        for condition, intervals in zip(transport.conditions, schedule.open, strict=True)
    ]
    times = np.array([edge for body in edges for edge in body], dtype=float)
    # A schedule that is cut off at the end of the run does not close there.
    times[times >= transport.duration] = np.inf
    return Switches(times, np.cumsum([0, *map(len, edges)]))


@inline
def switches_before(switches: Switches, body: int, time: float) -> int:
    """Odd while the body is open."""
    count = 0
    for i in range(switches.first[body], switches.first[body + 1]):
        count += switches.times[i] <= time
    return count


@kernel
def _erfcx(x: float) -> float:
    if x < _ASYMPTOTIC:
        return math.exp(x * x) * math.erfc(x)
    return (1 - 0.5 / x**2 + 0.75 / x**4) / (x * math.sqrt(math.pi))


@kernel
def share_taken(b: float, met: Encounter) -> float:
    """The share of a molecule that a contact takes up."""
    if b == 0 or met.fixed:
        return min(1.0, math.sqrt(math.pi) * b)
    share = 1.0 if b > _ABSORBING else math.sqrt(math.pi) * b * _erfcx(met.u + b)
    return min(2 * share, 1.0) if met.crossed else max(2 * share - 1, 0.0)


@kernel
def bare_exposure(spread: float, met: Encounter) -> float:
    """A contact's share over the rate, as that goes to zero: D times its time per depth at the surface.

    Summed over the molecules, an exposure is D ∫∫ c dA dt.
    """
    return 2 * math.sqrt(math.pi) * spread * _erfcx(met.u) if met.crossed else 0.0


@inline
def exposure_of(share: float, rate: float, bare: float) -> float:
    return share / rate if rate else bare


@kernel
def time_bound(b: float, met: Encounter, curvature: float, random: np.random.Generator) -> float:
    """How long a molecule that binds is held, in mean stays. `curvature` is √(4DΔt) / radius.

    It may bind again within the step: a Poisson number of times over its time at the wall, with a mean
    that makes the bound share right.
    """
    if met.fixed:
        return random.standard_exponential()
    u = met.u
    share, mean = math.sqrt(math.pi) * b * _erfcx(u + b), math.sqrt(math.pi) * b * _erfcx(u)
    grazing = 1 + (mean - share)
    if met.crossed:
        more = (2 * mean - grazing * max(2 * share - 1, 0.0)) / min(2 * share, 1.0) - 1
    else:  # a round body is grazed more often than a flat one
        more = (grazing - 1) / (1 + u * curvature)
    at_wall = (math.sqrt(u * u + random.standard_exponential()) - u) / (math.sqrt(math.pi) / 2 * _erfcx(u))
    more = max(more, 0.0) * at_wall
    if more > _MANY_STAYS:
        return max(1 + more + math.sqrt(1 + 2 * more) * random.standard_normal(), 0.0)
    total = 0.0
    while more >= 0:
        total += random.standard_exponential()
        more -= random.standard_exponential()
    return total


@inline
def touching_span(met: Encounter, lost: float) -> float:
    """The share of a step between a path's first and last touch, as far as uptake feels it.

    A strong wall takes the molecule at the first touch, and a weak one at any time in between.
    """
    u = met.u
    return 0.0 if met.fixed else min(lost, 1.0) * (1 - 2 * u / (u + math.sqrt(u * u + 4 / math.pi)))
