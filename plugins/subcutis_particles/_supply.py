"""What a request asks of the blood and the gates, and the steady state in which it starts."""

import numpy as np

from subcutis.plugin import Array, Request, TimeCourse, graded_times
from subcutis_particles._gates import gates_of, is_grading, timeline_of
from subcutis_particles._levels import Supply
from subcutis_particles._walker import Walker

_GROWTH, _FEWEST_STEPS, _MOST_TIMES = 0.25, 60, 400
"""Straight lines on such a grid follow a diffusive response to some 10⁻³, and their errors alternate."""
_BEND_DELAY, _SWITCH_DELAY = 2e-3, 0.02
"""The first is a share of the run, and the second of the time to diffuse across a body's thickness."""


def supply_of(walker: Walker, request: Request) -> Supply:
    transport, gates = walker.transport, gates_of(walker, request)
    basal, openness = transport.basal or 0.0, gates.openness[:, :1]
    blood = (request.blood or TimeCourse.constant(basal)).within(transport.duration)
    opened = gates.switches.times.reshape(-1, 2)
    opened = np.unique(opened[(opened[:, 0] < transport.duration) & (opened[:, 1] > 0)], axis=0)

    acts = (np.hstack([1 - openness, openness]) > 0) & (gates.rates > 0)
    is_fed, is_drained = (acts & gates.is_vessel).any(), (acts & ~gates.is_vessel).any()
    if is_drained and not is_fed and transport.walls.open_axes < 3:
        basal = 0.0
    is_settled = (blood.values[0] == basal or not is_fed) and not (is_drained and basal)
    return Supply(gates, opened, timeline_of(blood), blood.values, float(basal), bool(is_settled))


def gates_move(supply: Supply) -> bool:
    return bool(len(supply.opened)) or is_grading(supply.gates)


def stays_at_rest(supply: Supply) -> bool:
    is_unchanged = not supply.gates.is_vessel.any() or (supply.blood == supply.resting).all()
    return supply.is_settled and is_unchanged and not (gates_move(supply) and supply.resting)


def resolving_grid(walker: Walker, supply: Supply, request: Request) -> Array:
    """Times from zero to the last that is asked for, which follow the field and hold those asked for."""
    until = walker.transport.duration
    times = np.append(0.0, request.times)
    if gates_move(supply) or np.ptp(supply.blood):
        corners = [course.within(until).corners for course in (request.blood, request.openness) if course]
        switches = np.maximum(supply.opened[supply.opened < until], 0)
        delay = _SWITCH_DELAY * walker.membranes.radii.min() ** 2 / walker.transport.diffusion
        events = [(time, _BEND_DELAY * until) for time in np.unique(np.concatenate([[0.0], *corners]))]
        events += [(time, delay) for time in np.unique(switches)]
        graded = graded_times(events, until, _GROWTH, until / _FEWEST_STEPS, _MOST_TIMES)
        # A surface's values jump at a switch, so the moment before it is needed too.
        times = np.concatenate([times, graded, switches, np.maximum(switches - delay * _GROWTH**4, 0)])
    return np.unique(times[times <= np.max(request.times, initial=0)])
