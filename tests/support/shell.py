"""A sphere inside a concentric reflecting shell: its exact resolvent, and finite volumes that share no code
with it.

Every field is radial. A source stands for a thin shell through its place, and a probe for its distance.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import odeint

from subcutis._cache import Cache
from subcutis.laplace import ReducedField, Resolvent, Transfer
from subcutis.plugin import Domain, Exchange, Graded, Linear, Memory, Nonlinear, Surface, Walls, form_of

BOX = Walls((-1e3,) * 3, (1e3,) * 3)
"""Says that the fluid is closed. The shell stands in for it."""


@dataclass(frozen=True)
class Saturating(Nonlinear):
    capacity: float
    half: float

    def flux(self, concentration, state):
        return self.capacity * concentration / (self.half + np.abs(concentration))


@dataclass(frozen=True)
class Binding(Nonlinear):
    density: float
    on: float
    off: float
    internalise: float

    def flux(self, concentration, state):
        return self.on * concentration * (self.density - state) - self.off * state

    def change(self, concentration, state):
        return self.flux(concentration, state) - self.internalise * state


def octahedron(radius):
    """With the sphere's area."""
    triangles = [[0, 1, 2], [1, 3, 2], [3, 4, 2], [4, 0, 2], [1, 0, 5], [3, 1, 5], [4, 3, 5], [0, 4, 5]]
    unit = Surface(np.vstack([np.eye(3), -np.eye(3)]), np.array(triangles))
    return replace(unit, vertices=unit.vertices * radius * math.sqrt(4 * math.pi / unit.area))


class Shell(Resolvent):
    """The first body is the sphere. If there is a second, it is the shell itself, which may
    take up."""

    def __init__(self, inner, outer=math.inf, lined=False, noise=0.0):
        self.inner, self.outer, self.noise, self.calls = inner, outer, noise, []
        self.radii = [inner, outer][: 1 + lined]
        self.surfaces = [octahedron(radius) for radius in self.radii]

    def transfer(self, wavenumbers, rates, ports):
        self.calls.append(wavenumbers)
        count = len(self.radii)
        loads, tests = (
            part.toarray().reshape(-1, count, 8).mean(axis=2) for part in (ports.loads, ports.tests)
        )
        places = [
            np.linalg.norm(point) for point in (*ports.sources, *(probe.center for probe in ports.probes))
        ]
        sources, probes = places[: len(ports.sources)], places[len(ports.sources) :]
        data = np.zeros((len(sources) + len(loads), 2))
        data[len(sources) :, :count] = loads
        parts = [self._solve(complex(k), [*rates, 0.0][:2], sources, data, probes) for k in wavenumbers]
        values, slopes, readings, content = map(np.array, zip(*parts, strict=True))
        weights = (tests * 4 * math.pi * np.square(self.radii)).T
        found = [values[..., :count] @ weights, slopes[..., :count] @ weights, readings, content]
        noise = np.random.default_rng(0).normal
        found = [part * (1 + self.noise * noise(size=part.shape)) for part in found]
        return Transfer(*found[:3], found[3] if math.isfinite(self.outer) else None)

    def _solve(self, k, rates, sources, data, probes):
        """In extended precision, since the two solutions are nearly alike at a small wavenumber."""
        k, a, b = np.clongdouble(k), self.inner, min(self.outer, 1e300)

        def basis(r):
            """r·u of both homogeneous solutions and of each load's source, with the derivatives."""
            own = np.zeros((2, len(data)), dtype=np.clongdouble)
            for load, place in enumerate(sources):
                own[:, load] = np.exp(-k * abs(r - place)) / (8 * math.pi * k * place)
                own[1, load] *= -k * np.sign(r - place)
            falling, rising = np.exp(-k * (r - a)), np.exp(-k * (b - r))
            both = np.column_stack([[falling, -k * falling], [rising, k * rising], own])
            return both[0] / r, (both[1] - both[0] / r) / r

        ends = [basis(a), basis(b)]
        ends[1] = ends[1][0], -ends[1][1]
        rows = [u if math.isinf(h) else slope - h * u for (u, slope), h in zip(ends, rates, strict=True)]
        if math.isinf(self.outer):
            rows[1] = np.eye(2 + len(data))[1]
        (p, q, *_), (r, s, *_) = rows
        right = data.T - np.array(rows)[:, 2:]
        weights = np.vstack([np.array([[s, -q], [-r, p]]) @ right / (p * s - q * r), np.eye(len(data))])
        values, slopes = (np.array([end[i] @ weights for end in ends]).T for i in range(2))
        readings = np.array([basis(place)[0] @ weights for place in probes]).reshape(-1, len(data)).T
        content = np.zeros(len(data))
        if math.isfinite(self.outer):
            fluxes = 4 * math.pi * slopes @ np.square([a, b])
            content = ((np.arange(len(data)) < len(sources)) - fluxes) / k**2
        return [np.asarray(part, dtype=complex) for part in (values, slopes, readings, content)]


def shell_field(transport, *shape, tolerance=0.005, **options):
    """The sphere's radius, and the shell's if there is one."""
    pair = [Shell(*shape, lined=len(transport.conditions) == 2, **options) for _ in range(2)]
    transport = replace(transport, walls=BOX) if len(shape) == 2 else transport
    domain = Domain(None, tolerance, transport.diffusion * transport.duration, Cache())
    return ReducedField(transport, domain, pair)


@dataclass(frozen=True)
class Volumes:
    concentration: np.ndarray
    uptake: np.ndarray
    uptake_rate: np.ndarray
    surface_mean: np.ndarray
    content: np.ndarray
    degraded: np.ndarray


def finite_volumes(transport, request, inner, outer, cells=40):
    """Sources and probes must lie on the grid, which is even. The error falls as cells⁻²."""
    r = np.linspace(inner, outer, cells + 1)
    volumes = 4 / 3 * math.pi * np.diff(np.r_[r[0], (r[1:] + r[:-1]) / 2, r[-1]] ** 3)
    links = 4 * math.pi * transport.diffusion * r[1:] * r[:-1] / np.diff(r)
    nodes, areas, bodies = [0, cells], 4 * math.pi * r[[0, -1]] ** 2, len(transport.conditions)
    releases = (request.release, *request.others)
    sources = [(_node(r, place), own) for place, own in zip(transport.sources, releases, strict=False)]

    # After the concentrations come both bodies' states when closed and open, their uptake, and what degraded.
    def change(y, age, start, opened, last):
        time, c, states = min(start + age, last), y[: cells + 1], y[cells + 1 : cells + 5].reshape(2, 2)
        flow, gain = links * (c[1:] - c[:-1]), -transport.degradation * volumes * c
        gain[:-1] += flow
        gain[1:] -= flow
        for node, release in sources:
            gain[node] += release.rate(time)
        blood = np.interp(time, request.blood.times, request.blood.values) if request.blood else 0.0
        moves, taken = np.zeros((2, 2)), np.zeros(2)
        for body, condition in enumerate(transport.conditions):
            share = request.openness.at(time)[body] if isinstance(condition, Graded) else float(opened[body])
            for side, weight in enumerate((1 - share, share)):
                form = form_of(condition, side)
                flux, moves[body, side] = _law(form, c[nodes[body]], states[body, side], blood)
                taken[body] += areas[body] * weight * flux
            gain[nodes[body]] -= taken[body]
        return np.concatenate([gain / volumes, moves.ravel(), taken, [transport.degradation * volumes @ c]])

    def advance(y, ages, *given):
        allowed = np.r_[np.full(cells + 5, 1e-4), np.full(3, 1e3)]
        return odeint(change, y, np.r_[0, ages], given, rtol=1e-6, atol=allowed, mxstep=50_000)[1:]

    y, closed, times = np.zeros(cells + 8), (False,) * bodies, request.times
    if transport.basal is not None:
        y[: cells + 1] = transport.basal
        [y] = advance(y, 1e3 * transport.duration, 0.0, closed, -1.0)
        y[-3:] = 0
    held, before = volumes @ y[: cells + 1], closed
    rows, rates = (np.tile(part[:, None], len(times)) for part in (y, change(y, 0.0, 0.0, closed, -1.0)))
    events = [0, times[-1], *request.schedule.switches(times[-1]), *(t for r in releases for t in r.starts)]
    events = np.union1d(events, request.blood.corners if request.blood else [])
    for start, end in itertools.pairwise(events[events <= times[-1]]):
        opened, last = request.schedule.state(start), np.nextafter(end, 0)
        for body in np.flatnonzero(np.not_equal(opened, before)):
            y[cells + 1 + 2 * body : cells + 3 + 2 * body] = 0
        for node, release in sources:
            y[node] += (
                sum(p.weight for p in release.pulses if (p.order, p.start) == (0, start)) / volumes[node]
            )
        inside, before = np.flatnonzero((times > start) & (times <= end)), opened
        *found, y = advance(y, np.r_[times[inside], end] - start, start, opened, last)
        for index, row in zip(inside, found, strict=True):
            rows[:, index], rates[:, index] = row, change(row, 0.0, times[index], opened, last)
    probes = [_node(r, probe.center) for probe in transport.probes]
    own, content = slice(-3, bodies - 3), volumes @ rows[: cells + 1] - held
    return Volumes(rows[probes], rows[own], rates[own], rows[nodes[:bodies]], content, rows[-1])


def _node(radii, point):
    [[node]] = np.nonzero(np.isclose(radii, np.linalg.norm(point)))
    return node


def _law(form, c, state, blood):
    """The flux and the state's rate of change."""
    if isinstance(form, Linear | Exchange):
        return min(form.rate, 1e8) * (c - blood * isinstance(form, Exchange)), 0.0
    if isinstance(form, Memory):
        [site] = form.sites
        binding = site.on * c - site.off * state
        return form.rate * c + binding, binding - site.internalise * state
    return (law(np.array([c]), np.array([state]))[0] for law in (form.flux, form.change))
