"""The figures of `reproduce`, in the paper's order and in its unit, the hour."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from subcutis._defaults import DEFAULT_SOLVER
from subcutis._engine.arrays import Array
from subcutis._jobs.reproduce import PARTICLES
from subcutis._output import style
from subcutis._output.style import Drawing

Row = dict[str, Any]

_DOTS: dict[str, Any] = {"fmt": "o", "mfc": "white", "ms": 3.5, "lw": 0.8, "zorder": 3}
_PARTICLE_KEY = Line2D([], [], color=style.GREY, marker="o", mfc="white", ls="none", label=PARTICLES)


def draw(tables: dict[str, list[Row]], threshold: float) -> Iterator[Drawing]:
    yield _series(tables["series"])
    yield _states(tables["states"])
    yield _injections(tables["injections"], threshold)
    captions = {
        "cases": "The special case has no vessel, and the general case has one.",
        "insulin": "Insulin's diffusion coefficient and degradation rate.",
        "meals": "The same glucose released at once, over half an hour and over one hour.",
    }
    for study, caption in captions.items():
        yield _objective(tables, study, threshold, caption)


def _select(rows: Sequence[Row], **wanted: Any) -> list[Row]:
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def _columns(rows: Sequence[Row], names: str, **wanted: Any) -> list[Array]:
    return [np.array([row[name] for row in _select(rows, **wanted)], dtype=float) for name in names.split()]


def _series(rows: Sequence[Row]) -> Drawing:
    figure, (left, right) = style.panels(1, 2)
    names = "time_h insulin_absorbed insulin_absorbed_error"
    times, exact, _ = _columns(rows, names, method="converged")
    left.plot(times, exact / 1e6, color="black", lw=2, label="converged")
    for order in range(4):
        _, values, _ = _columns(rows, names, method=f"order {order}")
        left.plot(
            times, values / 1e6, style.DASHES[order], color=style.colour(order), lw=1.1, label=f"n = {order}"
        )
        right.plot(times, 100 * (values - exact) / exact[-1], style.DASHES[order], color=style.colour(order))
    sampled, counts, errors = _columns(rows, names, method=PARTICLES)
    left.errorbar(sampled, counts / 1e6, 2 * errors / 1e6, color=style.GREY, label=PARTICLES, **_DOTS)
    change = counts - np.interp(sampled, times, exact)
    right.errorbar(sampled, 100 * change / exact[-1], 200 * errors / exact[-1], color=style.GREY, **_DOTS)
    right.axhline(0, color="black", lw=0.6)
    left.set(title="(a) Insulin taken up by the nearest cell", ylabel="Millions of molecules", ylim=(0, None))
    right.set(title="(b) Difference from the converged sum", ylabel="% of the count at 2 h")
    for axes in (left, right):
        axes.set(xlabel="Time since the injection (h)", xlim=(0, 2.05))
    left.legend()
    return "series", figure, "The paper's series up to order n, against particles (± two standard errors)."


def _meal_axes(axes: Axes) -> None:
    axes.set(xlabel="Time since the meal (h)", xlim=(0, 2.02))
    style.glucose_axis(axes)


def _states(rows: Sequence[Row]) -> Drawing:
    figure, [axes] = style.panels(1, 1)
    names = "time_h glucose_mM glucose_error_mM"
    for state, label, shade in (
        ("S0", "S₀, cells reflect", style.BLUE),
        ("S1", "S₁, cells absorb", style.RED),
    ):
        axes.plot(*_columns(rows, names, state=state, method="converged")[:2], color=shade, label=label)
        axes.plot(*_columns(rows, names, state=state, method="order 2")[:2], "--", color=shade, lw=0.9)
        times, values, errors = _columns(rows, names, state=state, method=PARTICLES)
        axes.errorbar(times, values, 2 * errors, color=shade, **_DOTS)
    peak = _columns(rows, "glucose_mM", method="converged")[0].max()
    low, high = axes.get_ylim()
    axes.set_ylim(max(low, -0.5 * peak), min(high, 1.6 * peak))
    _meal_axes(axes)
    truncated = Line2D([], [], color=style.GREY, ls="--", lw=0.9, label="the paper's series, n = 2")
    axes.legend(handles=[*axes.get_legend_handles_labels()[0], truncated, _PARTICLE_KEY])
    return "states", figure, "Glucose at the sensor with the cells always closed (S₀) and always open (S₁)."


def _injections(rows: Sequence[Row], threshold: float) -> Drawing:
    figure, [axes] = style.panels(1, 1)
    names = "time_h glucose_mM glucose_error_mM"
    for number, hour in enumerate(dict.fromkeys(row["injection_h"] for row in rows)):
        shade = style.colour(number - 1) if number else "black"
        label = "no insulin" if hour is None else f"inject at {hour:g} h"
        axes.plot(
            *_columns(rows, names, solver=DEFAULT_SOLVER, injection_h=hour)[:2],
            color=shade,
            label=label,
            zorder=2.5 - number / 10,
        )
        times, values, errors = _columns(rows, names, solver=PARTICLES, injection_h=hour)
        axes.errorbar(times, values, 2 * errors, color=shade, **_DOTS)
    style.draw_threshold(axes, threshold)
    axes.set_ylim(0, None)
    _meal_axes(axes)
    figure.legend(handles=[*axes.get_legend_handles_labels()[0], _PARTICLE_KEY], loc="outside right center")
    return "injections", figure, "Glucose at the sensor for several injection times."


def _objective(tables: dict[str, list[Row]], study: str, threshold: float, caption: str) -> Drawing:
    rows, windows = (_select(tables[name], study=study) for name in ("objective", "windows"))
    figure, (left, right) = style.panels(1, 2, 3.3)
    cases = list(dict.fromkeys(row["case"] for row in rows))
    for number, case in enumerate(cases):
        shade, label = style.colour(number), case.replace("um^2", "µm²").replace(" 1/h", "/h")
        names = "injection_h peak_mM peak_error_mM"
        hours, peaks, _ = _columns(rows, names, case=case, solver=DEFAULT_SOLVER)
        [window] = _select(windows, case=case, optimizer="bracket")
        latest = window["latest_h"]
        if latest is not None and hours[0] < latest < hours[-1]:
            # The objective has a corner at the edge, which no fixed grid would hit.
            place = np.searchsorted(hours, latest)
            hours, peaks = np.insert(hours, place, latest), np.insert(peaks, place, threshold)
            left.axvline(latest, color=shade, lw=0.7, ls=":")
        left.plot(hours, np.abs(peaks - threshold), style.DASHES[number % 4], color=shade, label=label)
        hours, peaks, errors = _columns(rows, names, case=case, solver=PARTICLES)
        left.errorbar(hours, np.abs(peaks - threshold), 2 * errors, color=shade, **_DOTS)
        if latest is None:
            words = window["status"].replace("not-needed", "no insulin needed")
            right.text(
                0.5,
                number,
                words,
                color=shade,
                ha="center",
                va="center",
                transform=right.get_yaxis_transform(),
            )
            continue
        right.barh(number, latest - window["earliest_h"], 0.4, window["earliest_h"], color=shade, alpha=0.6)
        right.text(window["earliest_h"], number, f" {label}", va="center", fontsize=7)
        right.text(latest, number - 0.22, f"{latest:.3f}", ha="center", va="bottom", fontsize=7)
    key = left.get_legend_handles_labels()[0]
    if study == "cases":
        printed = [row["paper_simulated_h"] for row in tables["table3"]]
        right.plot(printed, range(len(printed)), "D", color="black", ms=4, label="Table III")
        key += [_PARTICLE_KEY, right.lines[-1]]
    figure.legend(handles=key, loc="outside upper center", ncols=3 if len(key) > 4 else len(key))
    left.set(title="(a) The paper's objective", ylabel="|peak − threshold| (mM)", ylim=(0, None), xmargin=0)
    right.use_sticky_edges = False
    right.set(title="(b) Safe injection times", yticks=[], ylim=(len(cases) - 0.4, -0.7), xmargin=0.1)
    right.spines["left"].set_visible(False)
    for axes in (left, right):
        axes.set_xlabel("Injection time (h)")
    return study, figure, f"{caption} Dotted lines mark the latest safe time."
