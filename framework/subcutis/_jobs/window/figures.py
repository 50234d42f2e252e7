"""The figure of `window`."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from subcutis._engine.arrays import Array
from subcutis._jobs.simulate.figures import draw_limits, glucose_words, meal_axis
from subcutis._output import curves, style

_TITLES = {"window": "The window", "none": "No safe time", "not-needed": "No insulin needed"}
_JOINED = 6
"""Fewer injections than this say too little of what lies between them for a line."""


def views(data: xr.Dataset) -> dict[str, style.View]:
    found = [("window", partial(_draw_peaks, data=data)), ("glucose", partial(_draw_curves, data=data))]
    return dict(found if data.sizes["trial"] > 1 else found[::-1])


def draw(data: xr.Dataset) -> Iterator[style.Drawing]:
    figure = style.side_by_side([views(data)[kind] for kind in ("glucose", "window")], 3.0)
    left, right = figure.axes
    right.set_ylim(left.get_ylim())
    left.child_axes[0].remove()  # type: ignore[attr-defined]  # one scale in mg/dL serves both
    bars = "; bars mark when cells are open" * bool(len(_pairs(data["open_after_injection_s"])))
    caption = (
        f"(a) Without insulin, at the window's edges and at the best time{bars}. (b) The peak"
        f"{' and the lowest value' * ('lowest_mM' in data)} at each injection time that was tried. Bands and "
        "error bars are twice the error."
    )
    yield "window", figure, caption


def _pairs(variable: xr.DataArray) -> Array:
    return variable.dropna(variable.dims[0]).to_numpy()


def _shown(data: xr.Dataset) -> list[int]:
    """The trials nearest to the outer edges, and the best. Trial 0 has no injection."""
    times, intervals = data["injection_s"].to_numpy()[1:], _pairs(data["intervals_s"])
    if not len(times):
        return []
    edges = [intervals[0, 0], intervals[-1, 1]] if len(intervals) else []
    best = data.get("safest_injection_s", times[data["peak_mM"].to_numpy()[1:].argmin()])
    return sorted({1 + int(np.abs(times - wanted).argmin()) for wanted in [*edges, float(best)]})


def _draw_curves(axes: Axes, data: xr.Dataset) -> None:
    baseline, *shown = (data.isel(trial=number) for number in [0, *_shown(data)])
    size, opened = meal_axis(axes, baseline), _pairs(data["open_after_injection_s"])
    top = max(data["threshold_mM"].item(), *(trial["peak_mM"].item() for trial in [baseline, *shown]))
    curves.draw_curve(axes, baseline, "glucose_mM", size, style.GREY, label="no insulin")
    style.start_at_zero(axes)
    for number, trial in enumerate(shown):
        shade, time = (style.BLUE, style.PINK, style.RED)[number], trial["injection_s"].item()
        curves.draw_curve(axes, trial, "glucose_mM", size, shade, label=f"inject at {style.when(time)}")
        for period in np.clip(time + opened, trial["time_s"].min().item(), trial["time_s"].max().item()):
            axes.plot(
                period / size, [-0.03 * top * (number + 1)] * 2, color=shade, lw=3, solid_capstyle="butt"
            )
    if shown and len(opened):
        axes.plot([], [], color=style.GREY, lw=3, solid_capstyle="butt", label="cells open")
    draw_limits(axes, data)
    style.glucose_axis(axes, glucose_words(data))
    axes.set_title("Glucose at the sensor")
    style.legend(axes)


def _draw_peaks(axes: Axes, data: xr.Dataset) -> None:
    """The peak against the injection time."""
    searched, tried = curves.scenario_of(data)["window"], data.isel(trial=slice(1, None))
    times = tried["injection_s"].to_numpy()
    first, last = data.get(
        "searched_s", [curves.number_in(searched.get(key, "0")) for key in ("earliest", "latest")]
    )
    if data["status"] == "window" and len(times):
        # A search range of hours must not squeeze a window of minutes.
        seen = np.array([*times, *_pairs(data["intervals_s"]).ravel()])
        margin = 0.2 * np.ptp(seen) or np.inf
        first, last = max(first, seen.min() - margin), min(last, seen.max() + margin)
    span = np.array([first, last], dtype=float)
    size = style.time_label(axes, "Injection time", np.abs(span).max() / 2)
    axes.update_datalim(np.column_stack([span / size, [0, 0]]))
    axes.set_xmargin(0.01)
    _draw_figures(axes, tried, times / size)
    axes.axhline(data["peak_mM"][0].item(), color=style.GREY, lw=1, label="no insulin")
    style.start_at_zero(axes)
    draw_limits(axes, data)
    _draw_intervals(axes, data, size)
    style.glucose_axis(axes, glucose_words(data))
    axes.set_title(_TITLES[data["status"].item()] + ", with no injection tried" * (not len(times)))
    style.legend(axes)


def _draw_figures(axes: Axes, tried: xr.Dataset, places: Array) -> None:
    for name in ("peak", "lowest") if len(places) else ():
        if f"{name}_mM" in tried:
            values, bars = tried[f"{name}_mM"], 2 * tried[f"{name}_error_mM"]
            shade = style.colour(curves.colours_used(axes))
            axes.plot(places, values, "o", ms=3, color=shade, label=name)
            if len(places) >= _JOINED:
                axes.plot(places, values, lw=0.7, alpha=0.4, color=shade)
            axes.vlines(places, values - bars, values + bars, color=shade, lw=0.8)
        if f"blood_{name}_mM" in tried:
            axes.plot(places, tried[f"blood_{name}_mM"], ":", color=style.GREY, lw=1, label="blood")


def _draw_intervals(axes: Axes, data: xr.Dataset, size: float) -> None:
    intervals = zip(_pairs(data["intervals_s"]), _pairs(data["intervals_error_s"]), strict=True)
    for number, (edges, errors) in enumerate(intervals):
        axes.axvspan(*edges / size, color=style.GREEN, alpha=0.15, lw=0, label="window")
        limits = data["limits"][number].to_numpy() if "limits" in data else ["threshold"] * 2
        levels = [data[f"{limit or 'threshold'}_mM"].item() for limit in limits]
        axes.hlines(levels, (edges - 2 * errors) / size, (edges + 2 * errors) / size, color=style.GREEN, lw=2)
    if "safest_injection_s" in data:
        is_safe = data["safest_margin_mM"] >= 0
        shade, label = (style.GREEN, "widest margin") if is_safe else (style.PINK, "nearest to safe")
        axes.axvline(data["safest_injection_s"].item() / size, color=shade, lw=1, label=label)
