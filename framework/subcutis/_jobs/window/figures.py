"""The figure of `window`."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from subcutis._engine.arrays import Array
from subcutis._output import style
from subcutis._output.words import duration, time_unit
from subcutis._therapy.limits import Trial

_TITLES = {"window": "The window", "none": "No safe time", "not-needed": "No insulin needed"}
_TIGHT: dict[str, Any] = {"columnspacing": 1, "handlelength": 1.4}


def draw(data: xr.Dataset, tried: Mapping[float | None, Trial]) -> Iterator[style.Drawing]:
    is_absolute = "lowest_mM" in data
    figure, (left, right) = style.panels(1, 2, 3.3 + 0.6 * is_absolute)
    _draw_curves(left, data, tried)
    size = _draw_peaks(right, data)
    right.axhline(tried[None].curve.peak, color=style.GREY, lw=1, label="no insulin")
    _draw_limits(right, data, named=False)
    _draw_intervals(right, data, size)
    left.set_ylabel(f"{style.glucose_words(is_absolute)} (mM)")
    style.glucose_axis(right, "Peak and lowest glucose" if is_absolute else "Peak glucose rise")
    right.set_ylim(0, left.get_ylim()[1])
    if is_absolute:  # these curves leave no part of the axes free
        for axes, columns in ((left, 2), (right, 3)):
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=columns, **_TIGHT)
    else:
        right.legend(loc="lower center", ncols=3, **_TIGHT)
        style.legend(left)
    left.set_title("(a) Glucose at the sensor")
    right.set_title(f"(b) {_TITLES[data['status'].item()]}")
    bars = "; bars mark when cells are open" * bool(len(_pairs(data["open_after_injection_s"])))
    caption = (
        f"(a) Without insulin, at the window's edges and at the best time{bars}. (b) The peak"
        f"{' and the lowest value' * is_absolute} at each injection time that was tried. Bands and error "
        "bars are twice the error."
    )
    yield "window", figure, caption


def _pairs(variable: xr.DataArray) -> Array:
    return variable.dropna(variable.dims[0]).to_numpy()


def _draw_limits(axes: Axes, data: xr.Dataset, named: bool) -> None:
    floor = data["floor_mM"].item()
    label = "threshold" if np.isnan(floor) else "threshold and floor"
    style.draw_threshold(axes, data["threshold_mM"].item(), label if named else None)
    if not np.isnan(floor):
        style.draw_threshold(axes, floor, None)


def _draw_intervals(axes: Axes, data: xr.Dataset, size: float) -> None:
    intervals = zip(_pairs(data["intervals_s"]), _pairs(data["intervals_error_s"]), strict=True)
    for number, (edges, errors) in enumerate(intervals):
        start, end = np.divide(edges, size)
        axes.axvspan(start, end, color=style.GREEN, alpha=0.15, lw=0, label=None if number else "window")
        levels = np.where(data["limits"][number] == "floor", data["floor_mM"], data["threshold_mM"])
        axes.errorbar([start, end], levels, xerr=2 * errors / size, fmt="none", color=style.GREEN, lw=2)
    if "safest_injection_s" in data:
        is_safe = data["safest_margin_mM"] >= 0
        shade, label = (style.GREEN, "widest margin") if is_safe else (style.PINK, "nearest to safe")
        axes.axvline(data["safest_injection_s"].item() / size, color=shade, lw=1, label=label)


def _shown(data: xr.Dataset, tried: Mapping[float | None, Trial]) -> list[float]:
    """The injection times nearest to the outer edges, and the best."""
    times, intervals = [time for time in tried if time is not None], _pairs(data["intervals_s"])
    if not times:
        return []
    edges = [intervals[0, 0], intervals[-1, 1]] if len(intervals) else []
    best = data.get("safest_injection_s", min(times, key=lambda time: tried[time].curve.peak))
    return sorted({min(times, key=lambda time: abs(time - wanted)) for wanted in [*edges, float(best)]})


def _draw_curves(axes: Axes, data: xr.Dataset, tried: Mapping[float | None, Trial]) -> None:
    shown, opened = _shown(data, tried), _pairs(data["open_after_injection_s"])
    baseline, *curves = (tried[time].whole for time in [None, *shown])
    size = style.time_axis(axes, [baseline, *(curve for curve in curves if curve.times[0] < 0)])
    top = 1.08 * max(data["threshold_mM"].item(), *(curve.peak for curve in [baseline, *curves]))
    style.draw_curve(axes, baseline, size, "no insulin", style.GREY)
    for number, (time, curve) in enumerate(zip(shown, curves, strict=True)):
        shade = (style.BLUE, style.PINK, style.RED)[number]
        style.draw_curve(axes, curve, size, f"inject at {duration(time)}".replace("-", "−"), shade)
        for on, off in opened:
            period = np.clip([time + on, time + off], curve.times[0], curve.times[-1]) / size
            axes.plot(period, [-0.03 * top * (number + 1)] * 2, color=shade, lw=3, solid_capstyle="butt")
    if has_bars := bool(shown and len(opened)):
        axes.plot([], [], color=style.GREY, lw=3, solid_capstyle="butt", label="cells open")
    _draw_limits(axes, data, named=True)
    axes.set_ylim(-0.03 * top * (len(shown) + 1) * has_bars, top)


def _draw_peaks(axes: Axes, data: xr.Dataset) -> float:
    """The peak against the injection time. Returns the time unit in s."""
    first, last = data["searched_s"].to_numpy()
    tried = data.isel(trial=data["injection_s"].notnull())
    times = tried["injection_s"].to_numpy().tolist()
    if data["status"] == "window" and times:
        # A search range of hours must not squeeze a window of minutes.
        seen = [*times, *_pairs(data["intervals_s"]).ravel()]
        margin = 0.2 * (max(seen) - min(seen)) or np.inf
        first, last = max(first, min(seen) - margin), min(last, max(seen) + margin)
    unit, size = time_unit(max(abs(first), abs(last)) / 2)
    if times:
        _draw_figures(axes, tried, np.divide(times, size))
    else:
        words = "Settled without trying an injection"
        axes.text(0.5, 0.45, words, color=style.GREY, ha="center", transform=axes.transAxes)
    if first < last:
        axes.set_xlim(first / size, last / size)
    axes.set_xlabel(f"Injection time ({unit})")
    return size


def _draw_figures(axes: Axes, tried: xr.Dataset, places: Array) -> None:
    line = "-" if len(places) > 5 else "none"
    for name, shade in (("peak", style.BLUE), ("lowest", style.RED)):
        if f"{name}_mM" in tried:
            values, bars = tried[f"{name}_mM"], 2 * tried[f"{name}_error_mM"]
            axes.errorbar(places, values, bars, fmt="o", ls=line, lw=0.8, color=shade, label=name)
        if f"blood_{name}_mM" in tried:
            label = "in the blood" if name == "peak" else None
            axes.plot(places, tried[f"blood_{name}_mM"], ":", color=style.GREY, lw=1, label=label)
