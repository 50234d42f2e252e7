"""The figures of `reproduce`, in the paper's order and in its unit, the hour."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from subcutis._defaults import DEFAULT_SOLVER
from subcutis._engine.arrays import Array
from subcutis._jobs.reproduce import PARTICLES
from subcutis._output import curves, style
from subcutis._units import MILLIMOLAR

_DOTS: dict[str, Any] = {"fmt": "o", "mfc": "white", "ms": 3.5, "lw": 0.8, "zorder": 3}
_GLUCOSE = "time_h glucose_mM glucose_error_mM"
_STUDIES = {
    "cases": "The special case has no vessel, and the general case has one.",
    "insulin": "Insulin's diffusion coefficient and degradation rate.",
    "meals": "The same glucose released at once, over half an hour and over one hour.",
}


def views(data: xr.Dataset) -> dict[str, style.View]:
    drawn = {
        "injections": _injections,
        "series": _series,
        "series-difference": _differences,
        "states": _states,
    }
    found: dict[str, style.View] = {kind: partial(view, data=data) for kind, view in drawn.items()}
    for study in _STUDIES:
        found[study] = partial(_objective, data=data, study=study)
        found[f"{study}-windows"] = partial(_windows, data=data, study=study)
    return found


def draw(data: xr.Dataset) -> Iterator[style.Drawing]:
    captions = {
        "series": "The paper's series up to order n, against particles (± two standard errors).",
        "states": "Glucose at the sensor with the cells always closed (S₀) and always open (S₁).",
        "injections": "Glucose at the sensor for several injection times.",
    } | {study: f"{caption} Dotted lines mark the latest safe time." for study, caption in _STUDIES.items()}
    found = views(data)
    for name, caption in captions.items():
        panels = [view for kind, view in found.items() if kind.split("-")[0] == name]
        yield name, style.side_by_side(panels), caption


def _columns(data: xr.Dataset, table: str, names: str, **wanted: Any) -> list[Array]:
    """Of the rows that have the `wanted` values. NaN matches NaN."""
    kept = np.ones(data.sizes[table], dtype=bool)
    for key, value in wanted.items():
        kept &= data[f"{table}_{key}"].to_index().isin([value])
    return [data[f"{table}_{name}"].to_numpy()[kept] for name in names.split()]


def _threshold(data: xr.Dataset) -> float:
    return curves.number_in(curves.scenario_of(data)["window"]["threshold"]) / MILLIMOLAR


def _particle_key() -> Line2D:
    return Line2D([], [], color=style.GREY, marker="o", ms=3.5, mfc="white", ls="none", label=PARTICLES)


def _uptake(data: xr.Dataset, method: str) -> list[Array]:
    return _columns(data, "series", "time_h insulin_absorbed insulin_absorbed_error", method=method)


def _series(axes: Axes, data: xr.Dataset) -> None:
    times, exact, _ = _uptake(data, "converged")
    axes.plot(times, exact / 1e6, color=style.ink(), lw=2, label="converged")
    for order in range(4):
        values = _uptake(data, f"order {order}")[1]
        axes.plot(
            times, values / 1e6, style.DASHES[order], color=style.colour(order), lw=1.1, label=f"n = {order}"
        )
    sampled, counts, errors = _uptake(data, PARTICLES)
    axes.errorbar(sampled, counts / 1e6, 2 * errors / 1e6, color=style.GREY, **_DOTS)
    axes.set(title="Insulin taken up by the nearest cell", ylabel="Millions of molecules", ylim=(0, None))
    axes.set(xlabel="Time since the injection (h)", xlim=(0, 2.05))
    style.legend(axes, [_particle_key()])


def _differences(axes: Axes, data: xr.Dataset) -> None:
    times, exact, _ = _uptake(data, "converged")
    for order in range(4):
        change = 100 * (_uptake(data, f"order {order}")[1] - exact) / exact[-1]
        axes.plot(times, change, style.DASHES[order], color=style.colour(order), label=f"n = {order}")
    sampled, counts, errors = _uptake(data, PARTICLES)
    change = counts - np.interp(sampled, times, exact)
    axes.errorbar(sampled, 100 * change / exact[-1], 200 * errors / exact[-1], color=style.GREY, **_DOTS)
    axes.axhline(0, color=style.ink(), lw=0.6)
    axes.set(title="Difference from the converged sum", ylabel="% of the count at 2 h")
    axes.set(xlabel="Time since the injection (h)", xlim=(0, 2.05))
    style.legend(axes, [_particle_key()])


def _meal_axes(axes: Axes) -> None:
    axes.set(xlabel="Time since the meal (h)", xlim=(0, 2.02))
    style.glucose_axis(axes, "Glucose rise at the sensor")


def _states(axes: Axes, data: xr.Dataset) -> None:
    columns = partial(_columns, data, "states", _GLUCOSE)
    for state, label, shade in (
        ("S0", "S₀, cells reflect", style.BLUE),
        ("S1", "S₁, cells absorb", style.RED),
    ):
        axes.plot(*columns(state=state, method="converged")[:2], color=shade, label=label)
        axes.plot(*columns(state=state, method="order 2")[:2], "--", color=shade, lw=0.9)
        times, values, errors = columns(state=state, method=PARTICLES)
        axes.errorbar(times, values, 2 * errors, color=shade, **_DOTS)
    (low, high), peak = axes.get_ylim(), columns(method="converged")[1].max()
    axes.set_ylim(max(low, -0.5 * peak), min(high, 1.6 * peak))
    _meal_axes(axes)
    truncated = Line2D([], [], color=style.GREY, ls="--", lw=0.9, label="the paper's series, n = 2")
    style.legend(axes, [truncated, _particle_key()])


def _injections(axes: Axes, data: xr.Dataset) -> None:
    for number, hour in enumerate(data["injections_injection_h"].to_index().unique()):
        shade = style.colour(number - 1) if number else style.ink()
        label = "no insulin" if np.isnan(hour) else f"inject at {hour:g} h"
        columns = partial(_columns, data, "injections", _GLUCOSE, injection_h=hour)
        axes.plot(*columns(solver=DEFAULT_SOLVER)[:2], color=shade, label=label, zorder=2.5 - number / 10)
        times, values, errors = columns(solver=PARTICLES)
        axes.errorbar(times, values, 2 * errors, color=shade, **_DOTS)
    style.draw_threshold(axes, _threshold(data))
    axes.set_ylim(0, None)
    _meal_axes(axes)
    style.legend(axes, [_particle_key()])


def _cases(data: xr.Dataset, study: str) -> Iterator[tuple[str, str, str, float, float]]:
    """Each with its label, and its window's status and edges."""
    found = _columns(data, "windows", "case status earliest_h latest_h", study=study, optimizer="bracket")
    for case, status, earliest, latest in zip(*found, strict=True):
        yield case, case.replace("um^2", "µm²").replace(" 1/h", "/h"), status, earliest, latest


def _objective(axes: Axes, data: xr.Dataset, study: str) -> None:
    threshold = _threshold(data)
    for number, (case, label, _, _, latest) in enumerate(_cases(data, study)):
        shade = style.colour(number)
        columns = partial(
            _columns, data, "objective", "injection_h peak_mM peak_error_mM", study=study, case=case
        )
        hours, peaks, _ = columns(solver=DEFAULT_SOLVER)
        if hours[0] < latest < hours[-1]:
            # The objective has a corner at the edge, which no fixed grid would hit.
            place = np.searchsorted(hours, latest)
            hours, peaks = np.insert(hours, place, latest), np.insert(peaks, place, threshold)
            axes.axvline(latest, color=shade, lw=0.7, ls=":")
        axes.plot(hours, np.abs(peaks - threshold), style.DASHES[number % 4], color=shade, label=label)
        hours, peaks, errors = columns(solver=PARTICLES)
        axes.errorbar(hours, np.abs(peaks - threshold), 2 * errors, color=shade, **_DOTS)
    axes.set(title="The paper's objective", ylabel="|peak − threshold| (mM)", ylim=(0, None), xmargin=0)
    axes.set_xlabel("Injection time (h)")
    style.legend(axes, [_particle_key()] * (study == "cases"))


def _windows(axes: Axes, data: xr.Dataset, study: str) -> None:
    cases = list(_cases(data, study))
    for number, (_, label, status, earliest, latest) in enumerate(cases):
        if np.isnan(latest):
            words = f"{label}: {status.replace('not-needed', 'no insulin needed')}"
            place: dict[str, Any] = {"ha": "center", "va": "center", "transform": axes.get_yaxis_transform()}
            axes.text(0.5, number, words, color=style.colour(number), **place)
            continue
        axes.barh(number, latest - earliest, 0.4, earliest, color=style.colour(number), alpha=0.6)
        axes.text(earliest, number, f" {label}", va="center", size="small")
        axes.text(latest, number - 0.22, f"{latest:.3f}", ha="center", va="bottom", size="small")
    if study == "cases":
        printed = data["table3_paper_simulated_h"].to_numpy()
        axes.plot(
            printed, range(len(printed)), "D", color=style.ink(), ms=4, label="the latest time in Table III"
        )
    axes.use_sticky_edges = False
    axes.set(title="Safe injection times", yticks=[], ylim=(len(cases) - 0.4, -0.7), xmargin=0.1)
    axes.set_xlabel("Injection time (h)")
    axes.spines["left"].set_visible(False)
    style.legend(axes)
