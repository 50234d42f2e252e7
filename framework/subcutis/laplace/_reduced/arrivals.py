"""The far tail with non-linear membranes, from their linear form while the first few molecules arrive."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.forms import Exchange, Form, Linear, Memory, Nonlinear, Site, form_of
from subcutis._engine.free_space import FreeSpace
from subcutis._engine.release import Release
from subcutis._engine.schedule import Schedule
from subcutis._engine.solver import Field, Request, Transport
from subcutis._engine.surface import Ball
from subcutis._engine.uptake import Estimate
from subcutis.laplace._reduced.scales import Scene

_TRACE = 1e-12
"""Of the highest concentration: so little that any form is linear in it."""
_ROUNDING = 1e-6
_NEARLY_LINEAR = 0.1
"""Past this departure, that the linear form never reaches a count says nothing of the true one."""
_LEAST_STEEPNESS = 0.5
"""A count grows as e^(−d²/4Dt) in the tail, and later at least as this power of the time."""
_AGES = np.geomspace(1e-6, 1, 120)
"""Shares of the time to an arrival, at which the concentration up to it is looked at."""


def linear_arrivals(
    scene: Scene,
    linear: Callable[[Transport], Field],
    release: Release,
    groups: Sequence[Sequence[int]],
    count: float,
    until: float,
) -> list[Estimate]:
    """Their errors include how far the membranes can have left their linear form by then."""
    transport = scene.transport
    closed = [form_of(condition, False) for condition in transport.conditions]
    trace = _TRACE * scene.level(_request(release, np.array([until])))
    forms = [_linearised(form, trace, transport.duration) for form in closed]
    found = linear(replace(transport, conditions=tuple(forms), others=())).arrivals(
        release, groups, count, until
    )
    widened = []
    for group, estimate in zip(groups, found, strict=True):
        departures = _departures(scene, closed, forms, release, min(estimate.value, until))
        # Another body matters only as far as it shields the group.
        shielding = np.array([_rate(form) for form in forms]) * scene.sizes / transport.diffusion
        shares = np.minimum(shielding, 1.0)
        shares[list(group)] = 1.0
        departure = float((departures * shares).max())
        if math.isinf(estimate.value):
            widened.append(Estimate(math.inf, math.inf if departure > _NEARLY_LINEAR else estimate.error))
        else:
            age = estimate.value - min(release.starts)
            gap = min(scene.surfaces[body].clearance(transport.sources[0]) for body in group)
            steepness = max(gap**2 / (4 * transport.diffusion * age), _LEAST_STEEPNESS)
            slower = -math.log1p(-departure) if departure < 1 else math.inf
            widened.append(Estimate(estimate.value, estimate.error + min(age * slower / steepness, until)))
    return widened


def _request(release: Release, times: Array) -> Request:
    return Request(release, Schedule(()), times)


def _linearised(form: Form, trace: float, duration: float) -> Linear | Memory:
    """A state that no pool of bound molecules matches is left out, and then counts as a departure."""
    if not isinstance(form, Nonlinear):
        return Linear(form.rate) if isinstance(form, Exchange) else form
    level, zero = np.array([trace]), np.zeros(1)
    on, fills = (float(law(level, zero)[0]) / trace for law in (form.flux, form.change))
    if not (on > 0 and fills):
        return Linear(max(on, 0.0))
    state = level * fills * duration
    returns, empties = (-float(law(zero, state)[0] / state[0]) for law in (form.flux, form.change))
    off = returns * fills / on
    if not 0 <= off <= empties * (1 + _ROUNDING):
        return Linear(on)
    return Memory((Site(on, off, max(empties - off, 0.0)),))


def _rate(form: Linear | Memory) -> float:
    return form.rate + sum(site.on for site in getattr(form, "sites", ()))


def _departures(
    scene: Scene, forms: Sequence[Form], linear: Sequence[Linear | Memory], release: Release, until: float
) -> Array:
    """For each body, a bound on the share by which its flux has differed from the linear one."""
    transport, source = scene.transport, scene.transport.sources[0]
    bodies = [body for body, form in enumerate(forms) if isinstance(form, Nonlinear) and _rate(linear[body])]
    vertices = [scene.surfaces[body].vertices for body in bodies]
    nearest = [
        Ball(tuple(some[np.linalg.norm(some - source, axis=1).argmin()].tolist())) for some in vertices
    ]
    start = min(min(release.starts), until)
    times = start + (until - start) * _AGES
    free = FreeSpace(replace(transport, probes=tuple(nearest), others=(), conditions=()))
    # A surface at most doubles what falls on it.
    levels = 2 * free.respond(_request(release, times)).concentration
    departures = np.zeros(len(forms))
    for body, course in zip(bodies, levels, strict=True):
        form, own, level, zero = forms[body], linear[body], course.max(keepdims=True), np.zeros(1)
        assert isinstance(form, Nonlinear)
        if level[0] > 0:
            # The state if nothing ever left it, and the flux that it would give back if it were linear.
            state = form.change(level, zero) * np.trapezoid(course, times) / level
            back = form.flux(zero, state * _TRACE) / _TRACE * isinstance(own, Memory)
            departures[body] = abs((form.flux(level, state) - back)[0] / (_rate(own) * level[0]) - 1)
    return departures
