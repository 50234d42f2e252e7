"""The concentration that a backward path stands for (the Feynman-Kac formula).

Each contact replaces its share of the level: by the blood's at a vessel, and by nothing elsewhere. The mean
of that level over all paths through a point is the concentration there. Over the contacts with one body, it
gives the body's flux and the concentration on its surface.
"""

import math
from typing import NamedTuple

import numpy as np

from subcutis.plugin import Array
from subcutis_particles._gates import Gates, Timeline, between, locate_time, openness_at, rate_at
from subcutis_particles._histories import Histories
from subcutis_particles._kernel import Record, bracket, inline, kernel
from subcutis_particles._membranes import exposure_of

_NEGLIGIBLE, _NEGLIGIBLE_IN_FLUX = 1e-4, 1e-9
"""Weights at which to stop reading a path. A vessel's net flux is a small difference, and needs more."""
_SMALL_HAZARD = 0.2
"""Below this, Padé's approximant of the share is good to 3·10⁻⁶ of it, and far quicker."""


class Supply(NamedTuple):
    gates: Gates
    opened: Array
    """The intervals in which any on/off gate is open."""
    times: Timeline
    blood: Array
    resting: float
    """The level of fluid that nothing has touched."""
    is_settled: bool
    """Whether the steady start is that level everywhere."""


class Starts(NamedTuple):
    """The records at which paths are read."""

    rows: Array
    owners: Array
    """The row of the sums to which each adds."""
    weights: Array


@inline
def _membrane(gates: Gates, record: Record, time: float) -> tuple[float, float, float]:
    """The share that a record replaces, its exposure, and the part of that share that is blood."""
    body = record.body
    if body < 0:
        return 0.0, record.bare, 0.0
    openness = openness_at(gates, body, time)
    rate, closed, opened = rate_at(gates, body, openness), gates.rates[body, 0], gates.rates[body, 1]
    if 0 < openness < 1 and rate:
        exposures = (
            exposure_of(record.closed, closed, record.bare),
            exposure_of(record.opened, opened, record.bare),
        )
        hazard = rate * between(exposures[0], exposures[1], openness)
        fed = between(closed * gates.is_vessel[body, 0], opened * gates.is_vessel[body, 1], openness) / rate
    else:
        hazard, fed = (
            between(record.closed, record.opened, openness),
            1.0 * gates.is_vessel[body, int(openness)],
        )
    share = hazard / (1 + hazard * (0.5 + hazard / 12)) if hazard < _SMALL_HAZARD else -math.expm1(-hazard)
    return share, exposure_of(share, rate, record.bare), fed


@inline
def _blood(supply: Supply, time: float) -> float:
    before, after, later = locate_time(supply.times, time)
    return supply.blood[before] + later * (supply.blood[after] - supply.blood[before])


@inline
def _oldest(histories: Histories, supply: Supply, path: int, time: float) -> float:
    return supply.resting if histories.rests[path] else histories.fed[path] * _blood(supply, time)


@inline
def _is_any_open(supply: Supply, early: float, late: float) -> bool:
    for row in range(len(supply.opened)):
        if supply.opened[row, 0] <= late and early < supply.opened[row, 1]:
            return True
    return False


@inline
def _level(histories: Histories, supply: Supply, start: int, time: float) -> float:
    """Just before the record `start`, if that is at `time`."""
    records, origin = histories.records, histories.records[start]
    last, present = histories.last[origin.path], time + origin.age
    level, weight, row = 0.0, 1 / origin.decay, start + 1
    while row < last:
        record = records[row]
        if record.skip > row and not _is_any_open(
            supply, present - records[record.skip].age, present - record.age
        ):
            row = record.skip
            continue
        share, _, fed = _membrane(supply.gates, record, present - record.age)
        if fed:
            level += weight * record.decay * share * fed * _blood(supply, present - record.age)
        weight, row = weight * (1 - share), row + 1
        if weight * record.decay < _NEGLIGIBLE:
            return level
    oldest = _oldest(histories, supply, origin.path, present - records[last].age)
    return level + weight * records[last].decay * oldest


@kernel
def by_time(histories: Histories, supply: Supply, starts: Starts, times: Array, sums: Array) -> None:
    """Add to `sums[owner, 0]` what each start takes up at each time, and to `[owner, 1]` its exposure."""
    for number in range(len(starts.rows)):
        row, owner, weight = starts.rows[number], starts.owners[number], starts.weights[number]
        record = histories.records[row]
        for column in range(len(times)):
            share, exposure, fed = _membrane(supply.gates, record, times[column])
            blood = fed * _blood(supply, times[column]) if fed else 0.0
            excess = _level(histories, supply, row, times[column]) - blood if share or exposure else 0.0
            sums[owner, 0, column] += weight * share * excess
            sums[owner, 1, column] += weight * (exposure * excess + record.bare * blood)


@kernel
def by_lag(histories: Histories, gates: Gates, starts: Starts, lags: Array, room: Array, sums: Array) -> None:
    """Like `by_time`, while no gate moves. The columns are factors of the blood at each lag, and then of the
    resting level. `room` has two columns for each record."""
    records = histories.records
    for row in range(len(records)):
        room[row, 0], _, room[row, 1] = _membrane(gates, records[row], -1.0)
    for number in range(len(starts.rows)):
        start, owner, after = starts.rows[number], starts.owners[number], 0
        origin, (share, exposure, fed) = records[start], _membrane(gates, records[start], -1.0)
        sums[owner, 0, 0] -= share * fed
        sums[owner, 1, 0] += (origin.bare - exposure) * fed
        row, last, weight = start, histories.last[origin.path], 1 / origin.decay
        while row < last and weight > _NEGLIGIBLE_IN_FLUX:
            row = records[row + 1].skip
            gain = weight * records[row].decay
            if row == last and histories.rests[origin.path]:
                sums[owner, 0, -1] += share * gain
                sums[owner, 1, -1] += exposure * gain
            gain *= histories.fed[origin.path] if row == last else room[row, 0] * room[row, 1]
            weight *= 1 - room[row, 0]
            if gain:
                before, after, later = bracket(lags, records[row].age - origin.age, after)
                for column, part in ((before, gain * (1 - later)), (after, gain * later)):
                    sums[owner, 0, column] += share * part
                    sums[owner, 1, column] += exposure * part


class Sweep(NamedTuple):
    """How paths are laid along the run, and the sums for each cell of time."""

    edges: Array
    window: float
    degradation: float
    stride: int
    """Each path serves every so many cells."""
    uptake: Array
    """By body and cell."""
    levels: Array
    """At the end of the time that a path covers in the cell."""
    paths: Array


@kernel
def by_cell(histories: Histories, supply: Supply, sweep: Sweep, random: np.random.Generator) -> None:
    """Fill in the sums, from paths that start evenly in the fluid.

    Such a path is a molecule that carries its level forwards, from the old end of the window to the young.
    It begins at a random age, since paths take their steps nearly in unison. It goes on from cell to cell,
    and is laid anew when the window runs out. In a cell that is longer than the window, it is laid at a
    random time and counts for the whole.
    """
    edges, window, records = sweep.edges, sweep.window, histories.records
    for path in range(len(histories.last)):
        age, present, level, row = window * (1 - random.random()), 0.0, 0.0, -1
        for cell in range(path % sweep.stride, len(edges) - 1, sweep.stride):
            width, time, taken = edges[cell + 1] - edges[cell], edges[cell], sweep.uptake[:, cell]
            left = span = min(width, window)
            if width > window:
                age, time = 0.0, time + random.random() * (width - window)
            while left > 0:
                if age <= 0:
                    age, row = window, -1
                if row < 0:
                    row, present = histories.last[path], time + age
                    level = _oldest(histories, supply, path, present - records[row].age)
                    row, level = _carry(histories, supply, sweep, row, level, present, age, taken, 0.0)
                piece = min(left, age)
                left, age, time = left - piece, age - piece, time + piece
                row, level = _carry(histories, supply, sweep, row, level, present, age, taken, width / span)
            sweep.levels[cell] += level * math.exp(sweep.degradation * (age - records[row].age))
            sweep.paths[cell] += 1
            if width > window or sweep.stride > 1:
                age, row = window * (1 - random.random()), -1


@inline
def _carry(
    histories: Histories,
    supply: Supply,
    sweep: Sweep,
    row: int,
    level: float,
    present: float,
    age: float,
    taken: Array,
    weight: float,
) -> tuple[int, float]:
    """From the level just after the record `row`, through all that are older than `age`."""
    records = histories.records
    while row > 0 and records[row - 1].path == records[row].path and records[row - 1].age > age:
        row -= 1
        record = records[row]
        if sweep.degradation:
            level *= math.exp(sweep.degradation * (record.age - records[row + 1].age))
        share, _, fed = _membrane(supply.gates, record, present - record.age)
        if share:
            lost = share * (level - fed * _blood(supply, present - record.age) if fed else level)
            taken[record.body] += weight * lost
            level -= lost
    return row, level
