"""The running totals of `Blood` for one request, and the means and errors that follow from them.

Each estimate is a ratio: a sum over the records at which paths are read, over the exposure of those records.
How often the paths happened to meet a body then cancels.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from subcutis.plugin import Array, Request
from subcutis_particles._histories import Histories
from subcutis_particles._levels import Starts, Supply, Sweep, by_cell, by_lag, by_time
from subcutis_particles._sampling import GROUPS, Mean, mean_of_groups, with_total
from subcutis_particles._supply import resolving_grid
from subcutis_particles._walker import Walker

_LAGS = np.append(0.0, np.geomspace(1e-7, 1, 400))
"""As shares of the run. They are 4 % apart, and sharing a weight between two blurs it by about 10⁻⁴."""
_SWEEP_WORK = 3e6
"""Records passed in one batch's sweep, which then takes less time than its walk."""
_FEWEST_IN_CELL = 4
"""Paths of a batch. With fewer to spare, each serves all cells, and what it takes up stays taken."""
_MARGIN = 1e-9
"""Of the run: the length of a cell before the first time and after the last, which give the level then."""
_SURFACE_READS = 16
"""For the surfaces' means while gates move, a batch is read at so many records for each body."""


class Traces(NamedTuple):
    """One batch of paths."""

    cloud: Histories
    """From points that are spread evenly in the fluid round the bodies."""
    window: float
    probes: Histories | None
    """Equally many from each probe in turn."""

    def kinds(self) -> tuple[Array, Array, Array]:
        """Which of the cloud's records are in the window: ordinary ones, excesses, and marks in the fluid."""
        records = self.cloud.records
        inside, is_excess = records["age"] <= self.window, records["skip"] > np.arange(len(records))
        is_mark = (records["body"] < 0) & (records["bare"] > 0)
        return inside & (records["body"] >= 0) & ~is_excess, inside & is_excess, is_mark


class Ratio(NamedTuple):
    sums: Array
    """By row, by uptake or exposure, and by column."""
    exposures: Array
    """For each row."""


def sampled(wanted: Array, owners: Array, most: float, random: np.random.Generator) -> Starts:
    """At most so many of the wanted records, each standing for those that are left out."""
    rows = np.flatnonzero(wanted)
    stride = max(len(rows) / most, 1.0)
    rows = rows[np.arange(random.random() * stride, len(rows), stride).astype(int)]
    return Starts(rows, owners[rows].astype(np.int64), np.full(len(rows), stride))


def read_by_time(histories: Histories, supply: Supply, starts: Starts, owners: int, times: Array) -> Ratio:
    sums = np.zeros((owners, 2, len(times)))
    by_time(histories, supply, starts, times, sums)
    return Ratio(sums, _exposures(histories, starts, owners))


def _exposures(histories: Histories, starts: Starts, owners: int) -> Array:
    return np.bincount(starts.owners, starts.weights * histories.records["bare"][starts.rows], owners).astype(
        float
    )


class BloodTotals(ABC):
    is_empty = False

    def __init__(self, walker: Walker, volume: float, supply: Supply, request: Request) -> None:
        self._transport, self._supply, self._request = walker.transport, supply, request
        self._times = np.ascontiguousarray(request.times, dtype=float)
        self._grid = resolving_grid(walker, supply, request)
        self._bodies, self._probes = len(walker.transport.conditions), len(walker.transport.probes)
        self._scales = walker.transport.diffusion * walker.bodies.areas
        """From a ratio to a body's rate of uptake."""
        self._volume = volume
        self.size = 32 * GROUPS * (self._bodies + self._probes + 1) * max(len(self._grid), len(_LAGS))
        self._groups: dict[str, Ratio] = {}

    @abstractmethod
    def weigh(self, traces: Traces, random: np.random.Generator) -> dict[str, Ratio]: ...

    @abstractmethod
    def means(self) -> dict[str, Mean]: ...

    def add(self, group: int, estimate: dict[str, Ratio]) -> None:
        for name, ratio in estimate.items():
            if name not in self._groups:
                self._groups[name] = Ratio(*(np.zeros((GROUPS, *part.shape)) for part in ratio))
            for total, part in zip(self._groups[name], ratio, strict=True):
                total[group] += part

    def _probe_starts(self, probes: Histories) -> Starts:
        rows = np.append(0, probes.last[:-1] + 1)
        return Starts(rows, np.arange(len(rows)) // (len(rows) // self._probes), np.ones(len(rows)))

    def _estimates(self, name: str, channel: int) -> Array:
        """By row, group and column. Their mean is the totals' ratio, and their scatter gives its error."""
        if name not in self._groups:
            return np.zeros((0, GROUPS, 0))
        sums, exposures = self._groups[name].sums[:, :, channel], self._groups[name].exposures[..., None]
        usual = np.where(exposures.any(axis=0), exposures.mean(axis=0), np.inf)
        ratio = sums.mean(axis=0) / usual
        return (ratio + (sums - ratio * exposures) / usual).swapaxes(0, 1)

    def _readings(self, mean: Mean) -> Mean:
        """An absolute reading is judged by its swing, as far as that is not a small part of it."""
        return mean._replace(peak=np.maximum(np.ptp(mean.value, axis=1), mean.peak / 2))

    def _by_body(self, name: str, mean: Mean) -> Mean:
        """A total is judged by the largest body, since the vessels give about what the cells take.

        A body that no path has met is uncertain by as much as the largest.
        """
        largest, is_unmet = mean.peak.max(), ~self._groups[name].exposures.any(axis=0)
        mean.variance[np.flatnonzero(is_unmet)] = largest**2
        mean.peak[self._bodies :] = largest
        return mean


class FixedGateTotals(BloodTotals):
    """While no gate moves, every output is the blood at earlier times, with a factor for each lag."""

    def weigh(self, traces: Traces, random: np.random.Generator) -> dict[str, Ratio]:
        (ordinary, _, marks), cloud = traces.kinds(), traces.cloud
        starts = sampled(ordinary | marks, cloud.records["body"] % (self._bodies + 1), math.inf, random)
        sums, exposures = self._read(cloud, starts, self._bodies + 1)
        found = {"bodies": Ratio(sums[:-1], exposures[:-1]), "fluid": Ratio(sums[-1:], exposures[-1:])}
        if traces.probes:
            found["probes"] = self._read(traces.probes, self._probe_starts(traces.probes), self._probes)
        return found

    def means(self) -> dict[str, Mean]:
        times, request = self._times, self._request
        levels, integrals = self._blood(times)

        def curves(estimates: Array, matrix: Array) -> Mean:
            return mean_of_groups((row @ matrix for row in estimates), times)

        fluxes = with_total(self._scales[:, None, None] * self._estimates("bodies", 0))
        found = {
            "concentration": self._readings(curves(self._estimates("probes", 1), levels)),
            "uptake": self._by_body("bodies", curves(fluxes, integrals)),
        }
        if request.rates:
            found["uptake_rate"] = self._by_body("bodies", curves(fluxes, levels))
        if request.surface_means:
            found["surface_mean"] = self._by_body("bodies", curves(self._estimates("bodies", 1), levels))
        if math.isfinite(self._volume):
            held = self._volume * self._estimates("fluid", 1)
            found["content"] = curves(held, levels - self._blood(np.zeros(1))[0])
            found["degraded"] = curves(self._transport.degradation * held, integrals)
        return found

    def _read(self, histories: Histories, starts: Starts, owners: int) -> Ratio:
        sums, room = np.zeros((owners, 2, len(_LAGS) + 1)), np.empty((len(histories.records), 2))
        by_lag(histories, self._supply.gates, starts, _LAGS * self._transport.duration, room, sums)
        return Ratio(sums, _exposures(histories, starts, owners))

    def _blood(self, times: Array) -> tuple[Array, Array]:
        """By column of `by_lag` and by time: the level, and its integral from time zero."""
        samples, blood, resting = self._supply.times.samples, self._supply.blood, self._supply.resting
        then = np.maximum(times - _LAGS[:, None] * self._transport.duration, 0)
        levels, before = np.interp(then, samples, blood), np.searchsorted(samples, then, side="right") - 1
        areas = np.append(0.0, np.cumsum(np.diff(samples) * (blood[1:] + blood[:-1]) / 2))
        integrals = areas[before] + (then - samples[before]) * (blood[before] + levels) / 2
        integrals += blood[0] * (times - then)
        return np.vstack([levels, np.full(len(times), resting)]), np.vstack([integrals, resting * times])


class MovingGateTotals(BloodTotals):
    """The paths are read anew at each time. The rate of uptake is left to the engine."""

    def weigh(self, traces: Traces, random: np.random.Generator) -> dict[str, Ratio]:
        (ordinary, excesses, _), cloud, supply = traces.kinds(), traces.cloud, self._supply
        found = self._sweep(traces, ordinary, random)
        if traces.probes:
            starts = self._probe_starts(traces.probes)
            found["probes"] = read_by_time(traces.probes, supply, starts, self._probes, self._times)
        if self._request.surface_means:
            bodies, most = cloud.records["body"], _SURFACE_READS * self._bodies
            kinds = [sampled(kind, bodies, most, random) for kind in (ordinary, excesses)]
            starts = Starts(*map(np.concatenate, zip(*kinds, strict=True)))
            found["bodies"] = read_by_time(cloud, supply, starts, self._bodies, self._times)
        return found

    def means(self) -> dict[str, Mean]:
        times, asked = self._times, np.searchsorted(self._grid, self._times)
        uptake = with_total(self._scales[:, None, None] * self._estimates("uptake", 0))
        found = {
            "concentration": self._readings(mean_of_groups(self._estimates("probes", 1), times)),
            "uptake": self._by_body("uptake", mean_of_groups(uptake[..., asked], times)),
        }
        if self._request.surface_means:
            found["surface_mean"] = self._by_body(
                "bodies", mean_of_groups(self._estimates("bodies", 1), times)
            )
        if math.isfinite(self._volume):
            held = self._volume * self._estimates("fluid", 0)
            found["content"] = mean_of_groups(held[..., asked] - held[..., :1], times)
            degraded = self._transport.degradation * integrated(held, self._grid)
            found["degraded"] = mean_of_groups(degraded[..., asked], times)
        return found

    def _sweep(self, traces: Traces, ordinary: Array, random: np.random.Generator) -> dict[str, Ratio]:
        """At the times of the grid: each body's uptake so far, and the cloud's mean level."""
        (records, last, *_), window, grid = traces.cloud, traces.window, self._grid
        margin = _MARGIN * self._transport.duration
        edges, stride = np.concatenate([[-margin], grid, [grid[-1] + margin]]), 1
        widths = np.diff(edges)
        if len(records) * np.minimum(2 * widths / window, 1).sum() > _SWEEP_WORK:
            stride = int(
                np.clip(len(records) * len(grid) / _SWEEP_WORK, 1, max(len(last) / _FEWEST_IN_CELL, 1))
            )
        uptake, (levels, paths) = np.zeros((self._bodies, len(widths))), np.zeros((2, len(widths)))
        sweep = Sweep(edges, window, float(self._transport.degradation), stride, uptake, levels, paths)
        by_cell(traces.cloud, self._supply, sweep, random)
        uptake[:, 0], paths = 0, np.maximum(paths, 1)
        uptake = np.cumsum(uptake * (len(last) / paths), axis=1)[:, None, :-1]
        exposures = np.bincount(records["body"][ordinary], records["bare"][ordinary], self._bodies) / window
        levels = np.interp(grid, edges[1:] - np.maximum(widths - window, 0) / 2, levels / paths)
        return {"uptake": Ratio(uptake, exposures), "fluid": Ratio(levels[None, None], np.ones(1))}


def integrated(values: Array, times: Array) -> Array:
    """From the first time to each, along the last axis."""
    areas = (values[..., 1:] + values[..., :-1]) * np.diff(times) / 2
    return np.concatenate([np.zeros_like(values[..., :1]), np.cumsum(areas, axis=-1)], axis=-1)
