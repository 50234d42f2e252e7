"""One sphere in a radial field, by finite volumes. It shares no code with any solver.

The source is a shell at `distance` from the centre. For linear forms, with or without memory, that
gives exactly the total uptake from a point source at the same distance, since only the spherical mean
of the field enters. For non-linear forms the two differ by a share of order (radius / distance)², times
a large factor while the field is still rising, so put the source far away: 60 radii will do.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from subcutis.plugin import Linear, Memory, form_of


@dataclass(frozen=True)
class Radial:
    uptake: np.ndarray
    """Net molecules taken up by each time."""
    surface: np.ndarray
    """The mean concentration on the sphere."""
    fluid: np.ndarray
    """Molecules in the fluid."""


def solve_radial(
    condition, *, radius, distance, diffusion, release, times, degradation=0.0, opened=(), cells=300
):
    """`opened` holds the [on, off) intervals of a `Switched` condition. The error falls as cells⁻²."""
    times = np.asarray(times, dtype=float)
    r, source = _nodes(radius, distance, distance + 8 * math.sqrt(diffusion * times[-1]), cells)
    faces = np.concatenate([r[:1], (r[1:] + r[:-1]) / 2, r[-1:]])
    volumes = 4 / 3 * math.pi * np.diff(faces**3)
    links = 4 * math.pi * diffusion * r[1:] * r[:-1] / np.diff(r)
    area = 4 * math.pi * radius**2
    amount = float(release.released(times[-1:])[0])

    # Unknowns: molecules in each shell, molecules taken up, and the form's states times the area.
    def change(time, y, form, last):
        c, states = y[: len(r)] / volumes, y[len(r) + 1 :] / area
        flow = links * np.diff(c)
        gain = np.append(flow, 0) - np.append(0, flow) - degradation * y[: len(r)]
        gain[source] += release.rate(min(time, last))
        flux, rates = (gain[0] / area, []) if form == Linear(math.inf) else _law(form, c[0], states)
        gain[0] -= area * flux
        return np.concatenate([gain, [area * flux], area * np.asarray(rates)])

    events = {0.0, times[-1], *release.starts, *(edge for pair in opened for edge in pair)}
    y, form = np.zeros(len(r) + 1), None
    history = np.zeros((len(r) + 1, len(times)))
    for start, end in itertools.pairwise(sorted(t for t in events if 0 <= t <= times[-1])):
        now = form_of(condition, any(on <= start < off for on, off in opened))
        if now != form:
            form = now
            states = len(form.sites) if isinstance(form, Memory) else int(not isinstance(form, Linear))
            y = np.concatenate([y[: len(r) + 1], np.zeros(states)])
        if form == Linear(math.inf):
            y[len(r)], y[0] = y[len(r)] + y[0], 0.0
        y[source] += sum(p.weight for p in release.pulses if p.order == 0 and p.start == start)
        solution = solve_ivp(
            change,
            (start, end),
            y,
            method="BDF",
            args=(form, np.nextafter(end, 0)),
            jac_sparsity=_pattern(len(r), len(y)),
            dense_output=True,
            rtol=1e-6,
            atol=1e-14 * amount,
        )
        assert solution.success, solution.message
        y = solution.y[:, -1].copy()
        if (inside := (times > start) & (times <= end)).any():
            history[:, inside] = solution.sol(times[inside])[: len(r) + 1]
    return Radial(history[-1], history[0] / volumes[0], history[:-1].sum(axis=0))


def _law(form, c, states):
    """The flux and the states' rates of change."""
    if isinstance(form, Linear):
        return form.rate * c, []
    if isinstance(form, Memory):
        pools = list(zip(form.sites, states, strict=True))
        binding = sum(site.on * c - site.off * b for site, b in pools)
        return form.rate * c + binding, [s.on * c - (s.off + s.internalise) * b for s, b in pools]
    return form.flux(np.array([c]), states)[0], form.change(np.array([c]), states)


def _nodes(radius, distance, outer, cells):
    """Radii that crowd towards the sphere, and the index of the one at `distance`."""
    scale = min(radius, distance - radius) / 4
    span = math.log1p((distance - radius) / scale)
    count = math.ceil(cells * math.log1p((outer - radius) / scale) / span)
    return radius + scale * np.expm1(span * np.arange(count + 1) / cells), cells


def _pattern(shells, size):
    pattern = sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], shape=(size, size)).tolil()
    surface = [0, 1, *range(shells, size)]
    pattern[np.ix_(surface, surface)] = 1
    return pattern
