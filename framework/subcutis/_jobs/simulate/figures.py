"""The figures of `simulate`."""

import json
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from subcutis._engine.schedule import merged
from subcutis._output import curves, style
from subcutis._output.words import duration


def views(data: xr.Dataset) -> dict[str, style.View]:
    found: dict[str, style.View] = {"glucose": partial(_glucose, data=data)}
    if data.sizes["body"]:
        for kind, species in (("uptake", "glucose"), ("insulin-uptake", "insulin")):
            found[kind] = partial(_uptake, data=data, species=species)
    if "blood_insulin_pM" in data:
        found["insulin"] = partial(_insulin, data=data)
    if "openness" in data and data["openness"].notnull().any():
        found["openness"] = partial(_openness, data=data)
    return found


def draw(data: xr.Dataset) -> Iterator[style.Drawing]:
    found, caption = views(data), f"Glucose at the sensor. {curves.CAPTION}"
    if np.isfinite(data.get("delay_s", np.nan)):
        caption += " The delay is the shift of the blood's curve that correlates best with the reading."
    yield "glucose", style.side_by_side([found["glucose"]]), caption
    if "openness" in found:
        figure = style.side_by_side([found[kind] for kind in ("insulin", "openness") if kind in found])
        yield "openness", figure, "How far insulin has opened each gated body, from 0 to 1."
    if "uptake" in found:
        figure = style.side_by_side([found["uptake"], found["insulin-uptake"]])
        yield "uptake", figure, f"What each body has taken up so far. {curves.CAPTION}"


def meal_axis(axes: Axes, data: xr.Dataset) -> float:
    """Returns the time unit in s."""
    return style.time_axis(axes, *curves.samples(data, "glucose_mM")[:2], "Time since the meal")


def glucose_words(data: xr.Dataset) -> str:
    return "Glucose" if "Concentrations are absolute" in data.attrs["notice"] else "Glucose rise"


def _glucose(axes: Axes, data: xr.Dataset) -> None:
    size, shade = meal_axis(axes, data), style.colour(curves.colours_used(axes))
    [solver] = json.loads(data.attrs["solvers"])
    curves.draw_curve(axes, data, "glucose_mM", size, shade, label=f"sensor ({style.literal(solver)})")
    if "blood_glucose_mM" in data:
        curves.draw_curve(axes, data, "blood_glucose_mM", size, shade, False, label="blood", lw=1, ls="-.")
    style.start_at_zero(axes)
    draw_events(axes, data, size, shade)
    style.glucose_axis(axes, glucose_words(data))
    title = "Glucose at the sensor"
    if np.isfinite(data.get("delay_s", np.nan)):
        delay = duration(data["delay_s"].item(), data["delay_error_s"].item())
        title = f"The sensor follows the blood by {delay}"
    axes.set_title(title)
    style.legend(axes)


def _by_body(axes: Axes, data: xr.Dataset, name: str, title: str, label: str) -> None:
    curves.draw_places(axes, data, name, meal_axis(axes, data))
    style.start_at_zero(axes)
    style.y_label(axes, label)
    axes.set_title(title)
    style.legend(axes)


def _uptake(axes: Axes, data: xr.Dataset, species: str) -> None:
    _by_body(axes, data, f"{species}_absorbed", f"{species.capitalize()} taken up", "Uptake (molecules)")


def _openness(axes: Axes, data: xr.Dataset) -> None:
    _by_body(axes, data, "openness", "Openness of the gates", "Openness")
    axes.set_ylim(0, 1.02)


def _insulin(axes: Axes, data: xr.Dataset) -> None:
    shade = style.colour(curves.colours_used(axes))
    curves.draw_curve(axes, data, "blood_insulin_pM", meal_axis(axes, data), shade)
    style.start_at_zero(axes)
    style.y_label(axes, "Insulin (pM)")
    axes.set_title("Insulin in the blood")


def draw_limits(axes: Axes, data: xr.Dataset) -> None:
    levels = {name: float(data.get(f"{name}_mM", np.nan)) for name in ("threshold", "floor")}
    levels = {name: level for name, level in levels.items() if np.isfinite(level)}
    for level in levels.values():
        style.draw_threshold(axes, level, "limits" if len(levels) > 1 else next(iter(levels)))


def draw_events(axes: Axes, data: xr.Dataset, size: float, shade: str) -> None:
    """The limits, the injection and the time that any cell is open."""
    draw_limits(axes, data)
    end = curves.samples(data, "glucose_mM")[0][-1]
    if np.isfinite(injection := data["injection_s"].item()):
        axes.axvline(
            injection / size, color=shade, lw=1, ls=":", label=f"injection at {style.when(injection)}"
        )
    pairs = data["open_s"].to_numpy().reshape(-1, 2)
    for on, off in merged(map(tuple, pairs[pairs[:, 0] < end])):
        axes.axvspan(on / size, min(off, end) / size, color=shade, alpha=0.1, lw=0, label="cells open")
