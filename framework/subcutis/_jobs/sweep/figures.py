"""The figures of `sweep`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from subcutis._output import style
from subcutis._output.style import Drawing
from subcutis._output.words import DISCLAIMER, time_unit

MOST_PANELS = 12
MOST_LINES = 10
# status → marker, and its height as a share of the axes
_MARKS = {"not-needed": ("^", 0.97), "none": ("v", 0.03), "failed": ("x", 0.5)}
_SOLUTION_ROWS = (
    ("probe", "concentration_mM", "Concentration (mM)", "Peak (mM)"),
    ("body", "uptake_per_s", "Uptake rate (molecules/s)", "Taken up in the end (molecules)"),
)


def of_windows(data: xr.Dataset, names_doses: bool) -> Iterator[Drawing]:
    """The first key runs along the x axis, the second gives the colour, and the others the panel."""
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
    lines = style.spread(count, MOST_LINES)
    shades = _shades(len(lines))
    for axes, place in zip(panels, shown, strict=False):
        part = data.isel(dict(zip(rest, place, strict=True)))
        for rank, (line, shade) in enumerate(zip(lines, shades, strict=True)):
            _draw_line(axes, part.isel(dict.fromkeys(series, line)), along, size, shade, rank, count == 1)
        axes.set_title("\n".join(f"{style.literal(key)} = {_value(part[key])}" for key in rest), fontsize=8)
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
    if names_doses:
        figure.text(0.995, 0.995, DISCLAIMER, fontsize=6.5, color=style.GREY, ha="right", va="top")
    caption = "The window's edges at each point, with bars of twice their error."
    if len(shown) < len(places) or len(lines) < count:
        caption += " Only some of the values fit; the data files have them all."
    yield "sweep", figure, caption


def of_solutions(data: xr.Dataset) -> Iterator[Drawing]:
    """For the first probe and the first body: its curves, and one figure against the first key."""
    keys = list(map(str, data["status"].dims))
    rows = [row for row in _SOLUTION_ROWS if data.sizes[row[0]]]
    if not rows:
        return
    figure, panels = style.panels(len(rows), 2, 0.4 + 2.6 * len(rows))
    unit, size = time_unit(data["time_s"].max().item() / 5)
    places, lines = (_some(data, varied) for varied in (keys, keys[1:]))
    for (kind, curves, curve_label, label), left, right in zip(rows, panels[::2], panels[1::2], strict=True):
        first = data.isel({kind: 0})
        for place, shade in zip(places, _shades(len(places)), strict=True):
            point = first.isel(place)
            order = np.argsort(point["time_s"].to_numpy())
            name = ", ".join(_value(point[key]) for key in keys)
            dots = "o" if len(order) <= MOST_PANELS else None
            left.plot(
                point["time_s"][order] / size, point[curves][order], color=shade, marker=dots, label=name
            )
        for place, shade in zip(lines, _shades(len(lines)), strict=True):
            line, x = _along(right, first.isel(place), keys[0])
            values, errors = _figure_of_merit(line, kind)
            name = ", ".join(_value(line[key]) for key in keys[1:])
            right.errorbar(x, values, 2 * errors, fmt="o-", color=shade, lw=1, label=name)
        left.set(
            title=style.literal(f"{kind} {first[kind].item()}"), xlabel=f"Time ({unit})", ylabel=curve_label
        )
        right.set_ylabel(label)
    title = ",\n".join(map(style.literal, keys))
    figure.legend(handles=panels[0].lines, title=title, loc="outside right center")
    if keys[1:]:
        panels[1].legend(title=style.literal(", ".join(keys[1:])))
    cut = " Only some of the values fit; the data files have them all." * (len(places) < data["status"].size)
    yield "sweep", figure, f"The first probe and the first body at each point. Bars are twice the error.{cut}"


def _figure_of_merit(line: xr.Dataset, kind: str) -> tuple[xr.DataArray, xr.DataArray]:
    if kind == "probe":
        return line["peak_mM"], line["peak_error_mM"]
    last = line.isel(sample=line["time_s"].fillna(-1).argmax("sample"))
    return last["absorbed"], last["absorbed_error"]


def _some(data: xr.Dataset, keys: list[str]) -> list[dict[str, int]]:
    """At most `MOST_LINES` combinations of the keys' values, evenly spread."""
    places = list(np.ndindex(*(data.sizes[key] for key in keys)))
    return [dict(zip(keys, places[number], strict=True)) for number in style.spread(len(places), MOST_LINES)]


def _shades(count: int) -> list[Any]:
    return list(colormaps["viridis"](np.linspace(0, 0.85, count))) if count > 1 else [style.BLUE]


def _along(axes: Axes, line: xr.Dataset, along: str) -> tuple[xr.Dataset, Any]:
    """Set up the x axis for a key. Returns the line in order, and its places on that axis."""
    units = line[along].attrs.get("units")
    axes.set_xlabel(style.literal(along) + (f" ({style.literal(units)})" if units else ""))
    if line[along].dtype.kind != "f":
        axes.set_xticks(x := np.arange(line.sizes[along]), map(_value, line[along]), rotation=30, ha="right")
        return line, x
    line = line.sortby(along)
    x = line[along].to_numpy()
    if len(x) > 2 and x[0] > 0 and x[-1] > 30 * x[0] and x[len(x) // 2] < x[-1] / 4:
        axes.set_xscale("log")
    return line, x


def _value(coordinate: xr.DataArray) -> str:
    value = coordinate.item()
    return style.literal(
        value if isinstance(value, str) else f"{value:g} {coordinate.attrs.get('units', '')}".strip()
    )


def _draw_line(
    axes: Axes, line: xr.Dataset, along: str, size: float, shade: Any, rank: int, fill: bool
) -> None:
    line, x = _along(axes, line, along)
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
