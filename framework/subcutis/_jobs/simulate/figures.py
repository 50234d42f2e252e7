"""The figures of `simulate`."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from subcutis._engine.curve import Curve
from subcutis._engine.readings import Readings
from subcutis._engine.schedule import merged
from subcutis._output import style
from subcutis._output.words import duration

_MOST_BARS = 60


def draw(data: xr.Dataset, curve: Curve, uptakes: Sequence[Readings], solver: str) -> Iterator[style.Drawing]:
    figure, [axes] = style.panels(1, 1)
    size = style.time_axis(axes, [curve])
    style.draw_curve(axes, curve, size, style.literal(solver), style.BLUE)
    if data.sizes["time_s"] <= _MOST_BARS:
        bars = 2 * data["glucose_error_mM"]
        axes.errorbar(data["time_s"] / size, data["glucose_mM"], bars, fmt="o", color=style.BLUE, lw=0.8)
    draw_events(axes, data, size)
    axes.set_ylim(bottom=0)
    style.glucose_axis(axes)
    axes.legend()
    yield "glucose", figure, "Glucose at the sensor. The band and the bars are twice the error."

    if bodies := uptakes[0].places:
        figure, both = style.panels(1, 2)
        for axes, readings in zip(both, uptakes, strict=True):
            style.draw_readings(axes, readings, style.time_axis(axes, [curve]), readings.times)
        cut = style.name_places(figure, both[0], bodies)
        yield "uptake", figure, f"Cumulative uptake of each body, at the output times.{cut}"


def draw_events(axes: Axes, data: xr.Dataset, size: float) -> None:
    """The threshold, the injection and the time that any cell is open."""
    if np.isfinite(threshold := data["threshold_mM"].item()):
        style.draw_threshold(axes, threshold)
    if np.isfinite(injection := data["injection_s"].item()):
        axes.axvline(
            injection / size, color=style.RED, lw=0.9, ls=":", label=f"injection at {duration(injection)}"
        )
    pairs, end = data["open_s"].to_numpy().reshape(-1, 2), data["curve_time_s"].max().item()
    for number, (on, off) in enumerate(merged(map(tuple, pairs[~np.isnan(pairs[:, 0])]))):
        label = None if number else "cells open"
        axes.axvspan(on / size, min(off, end) / size, color=style.ORANGE, alpha=0.15, lw=0, label=label)
