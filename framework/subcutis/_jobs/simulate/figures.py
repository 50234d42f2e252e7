"""The figures of `simulate`."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from subcutis._engine.curve import Curve
from subcutis._engine.readings import Readings
from subcutis._engine.schedule import merged
from subcutis._engine.time_course import TimeCourse
from subcutis._jobs.simulate.perfusion import Perfusion
from subcutis._output import style
from subcutis._output.provenance import Provenance
from subcutis._output.words import duration

_MOST_BARS = 60


def glucose(data: xr.Dataset, curve: Curve, perfusion: Perfusion, provenance: Provenance) -> style.Drawing:
    figure, [axes] = style.panels(1, 1)
    size, blood = style.time_axis(axes, [curve]), perfusion.glucose_mM
    label = (
        style.literal(provenance.solver) if blood is None else f"sensor ({style.literal(provenance.solver)})"
    )
    style.draw_curve(axes, curve, size, label, style.BLUE)
    if data.sizes["time_s"] <= _MOST_BARS:
        bars = 2 * data["glucose_error_mM"]
        axes.errorbar(data["time_s"] / size, data["glucose_mM"], bars, fmt="o", color=style.BLUE, lw=0.8)
    caption = "Glucose at the sensor. The band and the bars are twice the error."
    if blood is not None:
        style.draw_blood(axes, blood, size)
        if np.isfinite(delay := data["delay_s"].item()):
            axes.set_title(f"The sensor follows the blood by {duration(delay, data['delay_error_s'].item())}")
            caption += " The delay is the shift of the blood's curve that correlates best with the reading."
    draw_events(axes, data, size)
    axes.set_ylim(bottom=0)
    words = style.glucose_words(provenance.scenario.absolute)
    style.glucose_axis(axes, words if blood is not None else f"{words} at the sensor")
    figure.legend(loc="outside upper right", ncols=5)
    return "glucose", figure, caption


def openness(curve: Curve, course: TimeCourse, bodies: Sequence[str], perfusion: Perfusion) -> style.Drawing:
    figure, panels = style.panels(1, 1 + (perfusion.insulin_pM is not None))
    sizes = [style.time_axis(axes, [curve]) for axes in panels]
    if perfusion.insulin_pM is not None:
        style.draw_blood(panels[0], perfusion.insulin_pM, sizes[0])
        panels[0].set(ylabel="Insulin in the blood (pM)", ylim=(0, None))
    readings = Readings("openness", "", bodies, course.times, course.values, np.zeros_like(course.values))
    style.draw_readings(panels[-1], readings, sizes[-1], np.zeros(0))
    panels[-1].set(ylabel="Openness", ylim=(0, 1))
    cut = style.name_places(figure, panels[-1], bodies)
    return "openness", figure, f"How far insulin has opened each gated body, from 0 to 1.{cut}"


def uptake(curve: Curve, uptakes: Sequence[Readings]) -> style.Drawing:
    figure, both = style.panels(1, 2)
    for axes, readings in zip(both, uptakes, strict=True):
        style.draw_readings(axes, readings, style.time_axis(axes, [curve]), readings.times)
    cut = style.name_places(figure, both[0], uptakes[0].places)
    return "uptake", figure, f"Cumulative uptake of each body, at the output times.{cut}"


def draw_events(axes: Axes, data: xr.Dataset, size: float) -> None:
    """The limits, the injection and the time that any cell is open."""
    if np.isfinite(threshold := data["threshold_mM"].item()):
        style.draw_threshold(axes, threshold, "limits" if "floor_mM" in data else "threshold")
    if "floor_mM" in data:
        style.draw_threshold(axes, data["floor_mM"].item(), None)
    if np.isfinite(injection := data["injection_s"].item()):
        axes.axvline(
            injection / size, color=style.RED, lw=0.9, ls=":", label=f"injection at {duration(injection)}"
        )
    pairs, end = data["open_s"].to_numpy().reshape(-1, 2), data["curve_time_s"].max().item()
    for number, (on, off) in enumerate(merged(map(tuple, pairs[~np.isnan(pairs[:, 0])]))):
        label = None if number else "cells open"
        axes.axvspan(on / size, min(off, end) / size, color=style.ORANGE, alpha=0.15, lw=0, label=label)
