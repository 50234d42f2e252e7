"""Each job's numbers as an xarray dataset. docs/results.md lists the variables."""

import functools
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from subcutis._engine.arrays import Array
from subcutis._jobs.compare import Comparison
from subcutis._jobs.reproduce import Reproduction
from subcutis._jobs.simulate import Run
from subcutis._jobs.snapshot import AXES, Maps
from subcutis._jobs.sweep.job import Sweep
from subcutis._jobs.window import Window
from subcutis._output.origin import Origin, Result
from subcutis._units import MILLIMOLAR

_UNITS = {
    "_s": "s",
    "_h": "h",
    "_mM": "mM",
    "_um": "um",
    "_absorbed": "molecule",
    "_absorbed_error": "molecule",
}
_EDGES = ["from", "to"]


def dataset(result: Result) -> xr.Dataset:
    """NetCDF attributes hold no tables, so those are JSON text."""
    data = _variables(result)
    for name, variable in data.variables.items():
        for ending, unit in _UNITS.items():
            if str(name).endswith(ending):
                variable.attrs.setdefault("units", unit)
    for key, value in Origin.of(result).as_dict().items():
        data.attrs[key] = value if isinstance(value, str | int) else json.dumps(value)
    return data


@functools.singledispatch
def _variables(result: Any) -> xr.Dataset:
    raise TypeError(f"expected the result of a subcutis job, not {type(result).__name__}")


def _texts(values: Any) -> Array:
    return np.array(list(values), dtype=str)


def _numbers(values: Any) -> Array:
    """None becomes NaN."""
    return np.array(values, dtype=float)


def _padded(rows: Sequence[Sequence[Sequence[float]]]) -> Array:
    """Lists of intervals as one array of shape (rows, most intervals, 2), filled up with NaN."""
    array = np.full((len(rows), max([1, *map(len, rows)]), 2), np.nan)
    for row, intervals in zip(array, rows, strict=True):
        row[: len(intervals)] = np.reshape(intervals, (-1, 2))
    return array


@_variables.register
def _run(run: Run) -> xr.Dataset:
    bodies, threshold = list(run.glucose_absorbed), run.provenance.scenario.window.threshold
    variables: dict[str, Any] = {
        "injection_s": _numbers(run.injection_s),
        "threshold_mM": _numbers(threshold) / MILLIMOLAR,
        "peak_mM": run.curve.peak,
        "peak_error_mM": run.curve.peak_error,
        "peak_s": run.curve.peak_time,
        "glucose_mM": ("time_s", run.glucose_mM),
        "glucose_error_mM": ("time_s", run.glucose_error_mM),
        "curve_mM": ("curve_time_s", run.curve.values),
        "curve_error_mM": ("curve_time_s", run.curve.errors),
        "open_s": (("body", "opening", "edge"), _padded([run.open_s.get(body, []) for body in bodies])),
    }
    for name in ("glucose_absorbed", "glucose_absorbed_error", "insulin_absorbed", "insulin_absorbed_error"):
        values = np.reshape([getattr(run, name)[body] for body in bodies], (len(bodies), len(run.time_s)))
        variables[name] = (("body", "time_s"), values)
    for name in ("activation_s", "activation_error_s"):
        variables[name] = ("body", _numbers([getattr(run, name).get(body) for body in bodies]))
    coordinates = {
        "time_s": run.time_s,
        "curve_time_s": run.curve.times,
        "body": _texts(bodies),
        "edge": _EDGES,
    }
    return xr.Dataset(variables, coordinates)


def _answers(windows: Sequence[Mapping[str, Any]], along: str) -> dict[str, Any]:
    """The variables that every window has, for several of them."""
    variables: dict[str, Any] = {
        key: (along, _texts(w[key] for w in windows)) for key in ("status", "reason")
    }
    for key in ("intervals_s", "intervals_error_s"):
        variables[key] = ((along, "interval", "edge"), _padded([window[key] for window in windows]))
    for key in ("threshold_mM", *(f"peak_without_insulin_{end}" for end in ("mM", "error_mM", "s"))):
        variables[key] = (along, _numbers([window[key] for window in windows]))
    return variables


@_variables.register
def _window(window: Window) -> xr.Dataset:
    data = xr.Dataset(_answers([vars(window)], "one"), {"edge": _EDGES}).isel(one=0)
    times = sorted(window.curves, key=lambda time: -math.inf if time is None else time)
    curves = [window.curves[time] for time in times]
    data.coords["injection_s"] = ("trial", _numbers(times))
    data["peak_mM"] = ("trial", [curve.peak for curve in curves])
    data["peak_error_mM"] = ("trial", [curve.peak_error for curve in curves])
    data["peak_s"] = ("trial", [curve.peak_time for curve in curves])
    # Each curve has its own times, dense after its own switches.
    for name, field in (("time_s", "times"), ("glucose_mM", "values"), ("glucose_error_mM", "errors")):
        array = np.full((len(curves), max(len(curve.times) for curve in curves)), np.nan)
        for row, curve in zip(array, curves, strict=True):
            row[: len(curve.times)] = getattr(curve, field)
        data[name] = (("trial", "sample"), array)
    data["open_after_injection_s"] = (("opening", "edge"), _padded([window.open_after_injection_s or []])[0])
    return data.assign_attrs(
        optimizer=window.optimizer, optimizer_details=json.dumps(window.optimizer_details)
    )


@_variables.register
def _comparison(comparison: Comparison) -> xr.Dataset:
    runs = [_run(run).drop_dims("curve_time_s") for run in comparison.runs.values()]
    most = max(run.sizes["opening"] for run in runs)
    runs = [run.pad(opening=(0, most - run.sizes["opening"])) for run in runs]
    data = xr.concat(runs, "solver", data_vars="all", join="exact")
    data = data.assign_coords(solver=_texts(comparison.runs))
    data["injection_s"] = data["injection_s"].isel(solver=0, drop=True)
    data["run_time_s"] = ("solver", [comparison.run_time_s[name] for name in comparison.runs])
    if comparison.windows:
        data.update(_answers([vars(window) for window in comparison.windows.values()], "solver"))
    data["agree"] = comparison.agree
    data["check_solvers"] = ("check", _texts(", ".join(check.solvers) for check in comparison.checks))
    for key in ("quantity", "where", "difference", "allowed", "unit", "agree"):
        data[f"check_{key}"] = ("check", [getattr(check, key) for check in comparison.checks])
    if partials := comparison.orders:
        missing = np.full(data.sizes["time_s"], np.nan)
        data.coords["order"] = [partial.order for partial in partials]
        data["order_glucose_mM"] = (
            ("order", "time_s"),
            [p.run.glucose_mM if p.run else missing for p in partials],
        )
        for key in ("glucose", "glucose_uptake", "insulin_uptake"):
            distances = _numbers([partial.distance.get(key) for partial in partials])
            data[f"order_distance_{key}"] = ("order", distances, {"units": "1"})
    return data.assign_attrs(reference=comparison.reference)


@_variables.register
def _sweep(sweep: Sweep) -> xr.Dataset:
    points = sweep.points
    variables = _answers(points, "point")
    for name, place, edge in (("earliest", 0, 0), ("latest", -1, 1)):
        for key, source in ((f"{name}_s", "intervals_s"), (f"{name}_error_s", "intervals_error_s")):
            variables[key] = (
                "point",
                _numbers([p[source][place][edge] if p[source] else None for p in points]),
            )
    variables["failure"] = ("point", _texts(point["failure"] or "" for point in points))
    variables["warnings"] = ("point", _texts(" ".join(point["warnings"]) for point in points))
    # NetCDF reads a slash in a name as a group.
    axes = {key.replace("/", "_"): values for key, values in sweep.vary.items()}
    shape = [len(values) for values in axes.values()]
    data = xr.Dataset(coords={key: (key, *_axis(values)) for key, values in axes.items()} | {"edge": _EDGES})
    for name, (dimensions, array) in variables.items():
        inner = () if isinstance(dimensions, str) else dimensions[1:]
        data[name] = ((*axes, *inner), array.reshape(*shape, *array.shape[1:]))
    return data.assign_attrs(optimizer=sweep.optimizer)


def _axis(values: Sequence[Any]) -> tuple[Array, dict[str, str]]:
    """Numbers if all are written in one unit, and otherwise the values as written."""
    texts = [value if isinstance(value, str) else json.dumps(value) for value in values]
    parts = [re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", t) for t in texts]
    numbers, units = [float(p[1]) for p in parts if p], {p[2] for p in parts if p}
    if len(set(numbers)) == len(values) and len(units) == 1:
        return np.array(numbers), {"units": units.pop()} if any(units) else {}
    return _texts(texts), {}


@_variables.register
def _maps(maps: Maps) -> xr.Dataset:
    axes = {f"{name}_um": values for name, values in zip(AXES, maps.axes_um, strict=True)}
    data = xr.Dataset(
        {
            "concentration_mM": (("time_s", *axes), maps.concentration_mM),
            "injection_s": _numbers(maps.injection_s),
        },
        {"time_s": maps.time_s, **axes},
        {"species": maps.species},
    )
    if surfaces := maps.surfaces:
        data.coords["triangle_body"] = ("triangle", _texts(s.name for s in surfaces for _ in s.triangles))
        for name, values in zip(AXES, np.concatenate([s.centroids for s in surfaces]).T, strict=True):
            data.coords[f"triangle_{name}_um"] = ("triangle", values)
        data.coords["triangle_area_um2"] = (
            "triangle",
            np.concatenate([s.areas for s in surfaces]),
            {"units": "um^2"},
        )
        uptake = np.concatenate(list(maps.uptake_per_triangle.values()), axis=1)
        data["triangle_absorbed"] = (("time_s", "triangle"), uptake)
    return data


@_variables.register
def _reproduction(reproduction: Reproduction) -> xr.Dataset:
    """Each table's rows are a dimension, and its columns the variables TABLE_COLUMN."""
    variables = {}
    for name, rows in reproduction.tables.items():
        for column in rows[0]:
            values = [row[column] for row in rows]
            variables[f"{name}_{column}"] = (
                name,
                _numbers(values) if None in values else np.array(values),
            )
    return xr.Dataset(variables)
