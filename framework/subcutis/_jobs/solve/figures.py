"""The figures of `solve`."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from subcutis._output import curves, style

QUANTITIES = {
    "concentration": ("concentration_mM", "Concentration", "mM"),
    "uptake-rate": ("uptake_per_s", "Uptake rate", "molecules/s"),
    "uptake": ("absorbed", "Uptake", "molecules"),
}
"""By the view's name: the variable, what it is, and its unit."""
_MOST_MARKED = 20
"""Sources whose starts are drawn."""


def views(data: xr.Dataset) -> dict[str, style.View]:
    return {kind: partial(_draw, data=data, kind=kind) for kind, q in QUANTITIES.items() if data[q[0]].size}


def draw(data: xr.Dataset) -> Iterator[style.Drawing]:
    found, marks = views(data), curves.CAPTION
    if "concentration" in found:
        figure = style.side_by_side([found["concentration"]])
        yield "concentration", figure, f"The concentration at each probe. {marks}"
    if "uptake" in found:
        figure = style.side_by_side([found["uptake-rate"], found["uptake"]])
        yield "uptake", figure, f"Each body's rate of uptake, and its uptake so far. {marks}"


def _draw(axes: Axes, data: xr.Dataset, kind: str) -> None:
    name, words, unit = QUANTITIES[kind]
    # The uptake so far has no peak, so it takes the time axis of its rate.
    times, values, _ = curves.samples(data, "uptake_per_s" if kind == "uptake" else name)
    size = style.time_axis(axes, times, values)
    curves.draw_places(axes, data, name, size)
    if kind == "concentration" and "blood_mM" in data:
        curves.draw_curve(axes, data, "blood_mM", size, style.ink(), False, label="blood", lw=1, ls="-.")
    style.start_at_zero(axes)
    starts = np.unique([curves.number_in(s["time"]) for s in curves.scenario_of(data).get("source", ())])
    for start in starts[(starts > 0) & (starts < times[-1])] if len(starts) <= _MOST_MARKED else ():
        axes.axvline(start / size, color=style.GREY, lw=0.7, ls=":", label="a source starts")
    style.y_label(axes, f"{words} ({unit})")
    axes.set_title(words)
    style.legend(axes)
