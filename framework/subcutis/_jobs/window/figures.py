"""The figure of `window`."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from subcutis._engine.arrays import Array
from subcutis._engine.curve import Curve
from subcutis._output import style
from subcutis._output.words import duration, time_unit

_TITLES = {"window": "The window", "none": "No safe time", "not-needed": "No insulin needed"}


def draw(data: xr.Dataset, curves: Mapping[float | None, Curve]) -> Iterator[style.Drawing]:
    figure, (left, right) = style.panels(1, 2, 3.3)
    _draw_curves(left, data, curves)
    size, threshold = _draw_peaks(right, data), data["threshold_mM"].item()
    right.axhline(curves[None].peak, color=style.GREY, lw=1, label="no insulin")
    style.draw_threshold(right, threshold, None)
    intervals = zip(_pairs(data["intervals_s"]), _pairs(data["intervals_error_s"]), strict=True)
    for number, (edges, errors) in enumerate(intervals):
        start, end = np.divide(edges, size)
        right.axvspan(start, end, color=style.GREEN, alpha=0.15, lw=0, label=None if number else "window")
        bars = 2 * np.divide(errors, size)
        right.errorbar([start, end], [threshold] * 2, xerr=bars, fmt="none", color=style.GREEN, lw=2)
    style.glucose_axis(right, "Peak glucose rise")
    right.set_ylim(0, left.get_ylim()[1])
    right.legend(loc="lower center", ncols=3, columnspacing=1, handlelength=1.4)
    left.set_title("(a) Glucose at the sensor")
    right.set_title(f"(b) {_TITLES[data['status'].item()]}")
    caption = (
        "(a) Without insulin, at the window's edges and at the best time; bars mark when cells are open. "
        "(b) The peak at each injection time that was tried. Bands and error bars are twice the error."
    )
    yield "window", figure, caption


def _pairs(variable: xr.DataArray) -> Array:
    return variable.dropna(variable.dims[0]).to_numpy()


def _draw_curves(axes: Axes, data: xr.Dataset, curves: Mapping[float | None, Curve]) -> None:
    tried = {time: curve for time, curve in curves.items() if time is not None}
    threshold, opened = data["threshold_mM"].item(), _pairs(data["open_after_injection_s"])
    shown = set()
    if tried:
        intervals = _pairs(data["intervals_s"])
        edges = [intervals[0, 0], intervals[-1, 1]] if len(intervals) else []
        shown = {min(tried, key=lambda time: abs(time - edge)) for edge in edges}
        shown.add(min(tried, key=lambda time: tried[time].peak))
    baseline = curves[None]
    size = style.time_axis(axes, [baseline])
    top = 1.08 * max(threshold, baseline.peak, *(tried[time].peak for time in shown))
    style.draw_curve(axes, baseline, size, "no insulin", style.GREY)
    for number, time in enumerate(sorted(shown)):
        shade = (style.BLUE, style.PINK, style.RED)[number]
        style.draw_curve(axes, tried[time], size, f"inject at {duration(time)}".replace("-", "−"), shade)
        for on, off in opened:
            period = np.clip([time + on, time + off], 0, baseline.times[-1]) / size
            axes.plot(period, [-0.03 * top * (number + 1)] * 2, color=shade, lw=3, solid_capstyle="butt")
    if shown and len(opened):
        axes.plot([], [], color=style.GREY, lw=3, solid_capstyle="butt", label="cells open")
    style.draw_threshold(axes, threshold)
    axes.set(ylim=(-0.03 * top * (len(shown) + 1) * bool(shown), top), ylabel="Glucose rise (mM)")
    style.legend(axes)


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
        line, bars = "-" if len(times) > 5 else "none", 2 * tried["peak_error_mM"]
        axes.errorbar(np.divide(times, size), tried["peak_mM"], bars, fmt="o", ls=line, lw=0.8, label="peak")
    else:
        axes.text(
            0.5,
            0.45,
            "Settled without trying an injection",
            color=style.GREY,
            ha="center",
            transform=axes.transAxes,
        )
    if first < last:
        axes.set_xlim(first / size, last / size)
    axes.set_xlabel(f"Injection time ({unit})")
    return size
