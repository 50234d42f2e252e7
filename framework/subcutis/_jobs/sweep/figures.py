"""The figure of `sweep`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

import subcutis._output.figures.style as style
from subcutis._jobs.sweep.job import Sweep
from subcutis._output.figures.style import Drawing
from subcutis._output.words import time_unit

MOST_PANELS = 12
MOST_LINES = 10
# status → marker, and its height as a share of the axes
_MARKS = {"not-needed": ("^", 0.97), "none": ("v", 0.03), "failed": ("x", 0.5)}


def of_sweep(sweep: Sweep) -> Iterator[Drawing]:
    """The first key runs along the x axis, the second gives the colour, and the others the panel."""
    data = sweep.dataset
    along, *others = map(str, data["status"].dims)
    series, rest = others[:1], others[1:]
    places = list(np.ndindex(*(data.sizes[key] for key in rest)))
    shown = places[:MOST_PANELS]
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    rows = -(-len(shown) // columns)
    figure, panels = style.panels(rows, columns, 0.9 + 2.3 * rows, sharey=True)
    edges = data["intervals_s"].where(data["status"] == "window").to_numpy()
    unit, size = time_unit(np.nanmax(np.abs(edges)) if np.isfinite(edges).any() else 60)

    count = data.sizes[series[0]] if series else 1
    lines = np.unique(np.linspace(0, count - 1, min(count, MOST_LINES)).round().astype(int))
    shades = list(colormaps["viridis"](np.linspace(0, 0.85, len(lines)))) if count > 1 else [style.BLUE]
    for axes, place in zip(panels, shown, strict=False):
        part = data.isel(dict(zip(rest, place, strict=True)))
        for rank, (line, shade) in enumerate(zip(lines, shades, strict=True)):
            _draw_line(axes, part.isel(dict.fromkeys(series, line)), along, size, shade, rank, count == 1)
        axes.set_title("\n".join(f"{style.literal(key)} = {_value(part[key])}" for key in rest), fontsize=8)
        units = data[along].attrs.get("units")
        axes.set_xlabel(style.literal(along) + (f" ({style.literal(units)})" if units else ""))
    for axes in panels[len(shown) :]:
        axes.set_visible(False)
    for axes in panels[::columns]:
        axes.set_ylabel(f"Safe injection times ({unit})")

    key = [
        Line2D([], [], color=style.GREY, marker="o", label="latest"),
        Line2D([], [], color=style.GREY, marker="o", mfc="white", ls="--", label="earliest"),
    ]
    key += [
        Line2D([], [], color=style.GREY, marker=mark, ms=5, ls="none", label=status)
        for status, (mark, _) in _MARKS.items()
        if (data["status"] == status).any()
    ]
    figure.legend(handles=key, loc="outside upper center", ncols=len(key))
    if series:
        handles = [Line2D([], [], color=shade) for shade in shades]
        labels = [_value(data[series[0]][line]) for line in lines]
        figure.legend(handles, labels, title=style.literal(series[0]), loc="outside right center")
    caption = "The window's edges at each point, with bars of twice their error."
    if len(shown) < len(places) or len(lines) < count:
        caption += " Only some of the values fit; the data files have them all."
    yield "sweep", figure, caption


def _value(coordinate: xr.DataArray) -> str:
    value = coordinate.item()
    return style.literal(
        value if isinstance(value, str) else f"{value:g} {coordinate.attrs.get('units', '')}".strip()
    )


def _draw_line(
    axes: Axes, line: xr.Dataset, along: str, size: float, shade: Any, rank: int, fill: bool
) -> None:
    if line[along].dtype.kind == "f":
        line = line.sortby(along)
        x = line[along].to_numpy()
        if len(x) > 2 and x[0] > 0 and x[-1] > 30 * x[0] and x[len(x) // 2] < x[-1] / 4:
            axes.set_xscale("log")
    else:
        x = np.arange(line.sizes[along])
        axes.set_xticks(x, map(_value, line[along]), rotation=30, ha="right")
    safe = line["status"] == "window"
    edges, errors = (
        line[name].where(safe).to_numpy() / size for name in ("intervals_s", "intervals_error_s")
    )
    for interval in range(edges.shape[1]):
        (start, end), (early, late) = edges[:, interval].T, 2 * errors[:, interval].T
        axes.errorbar(x, end, late, fmt="o-", color=shade, lw=1)
        axes.errorbar(x, start, early, fmt="o--", color=shade, mfc="white", lw=1)
        if fill:
            axes.fill_between(x, start, end, color=shade, alpha=0.12, lw=0)
    for status, (mark, height) in _MARKS.items():
        if (found := x[line["status"].to_numpy() == status]).size:
            level = np.full(len(found), height + 0.02 * rank * (1 if height < 0.5 else -1))
            axes.plot(
                found, level, mark, color=shade, ms=4, transform=axes.get_xaxis_transform(), scaley=False
            )
            axes.update_datalim(np.column_stack([found, level]), updatey=False)
    axes.set_ymargin(0.15)
