"""The figures of `sweep`."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from subcutis._jobs.solve.figures import QUANTITIES
from subcutis._output import curves, style
from subcutis._output.words import DISCLAIMER, time_unit

MOST_PANELS = 12
MOST_LINES = 10
# status → marker, and its height as a share of the axes
_MARKS = {"not-needed": ("^", 0.97), "none": ("v", 0.03), "failed": ("x", 0.5)}
_SOLUTION_VIEWS = {"probe": ("concentration", "peak"), "body": ("uptake-rate", "uptake")}
_CUT = " Only some of the values fit; the data files have them all."


def views(data: xr.Dataset) -> dict[str, style.View]:
    keys = _keys(data)
    if "probe" not in data.dims:
        return {"window": partial(_draw_windows, data=data.isel(dict.fromkeys(keys[2:], 0)), whole=data)}
    found: dict[str, style.View] = {}
    for place, (over_time, over_key) in _SOLUTION_VIEWS.items():
        if data.sizes[place]:
            found[over_time] = partial(_draw_curves, data=data.isel({place: 0}), place=place)
            found[over_key] = partial(_draw_trend, data=data.isel({place: 0}), place=place)
    return found


def draw(data: xr.Dataset) -> Iterator[style.Drawing]:
    if "probe" not in data.dims:
        yield _of_windows(data)
    elif found := views(data):
        caption = "The first probe and the first body at each point. Bars are twice the error."
        figure = style.side_by_side(list(found.values()))
        yield "sweep", figure, caption + _CUT * (data["status"].size > MOST_LINES)


def _keys(data: xr.Dataset) -> list[str]:
    return list(map(str, data["status"].dims))


def _names_doses(data: xr.Dataset) -> bool:
    return any(key.split(".")[0] == "insulin" for key in _keys(data))


def _of_windows(data: xr.Dataset) -> style.Drawing:
    """The first key runs along the x axis, the second gives the colour, and the others the panel."""
    rest = _keys(data)[2:]
    places = list(np.ndindex(*(data.sizes[key] for key in rest)))
    shown = places[:MOST_PANELS]
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    rows = -(-len(shown) // columns)
    figure, panels = style.panels(rows, columns, 1.2 + 2.3 * rows, sharey=True)
    for number, (axes, place) in enumerate(zip(panels, shown, strict=False)):
        handles = _draw_edges(axes, data.isel(dict(zip(rest, place, strict=True))), data)
        if number % columns:
            axes.set_ylabel("")
    for axes in panels[len(shown) :]:
        axes.set_visible(False)
    if len(_keys(data)) > 1:
        figure.legend(handles=handles, title=_series_title(data), loc="outside right center")
    else:
        style.legend(panels[0], handles)
    if _names_doses(data):
        figure.suptitle(DISCLAIMER, fontsize="medium")
    is_cut = len(shown) < len(places) or any(data.sizes[key] > MOST_LINES for key in _keys(data)[1:2])
    return (
        "sweep",
        figure,
        f"The window's edges at each point, with bars of twice their error.{_CUT * is_cut}",
    )


def _series_title(data: xr.Dataset) -> str:
    return "".join(map(style.literal, _keys(data)[1:2]))


def _draw_windows(axes: Axes, data: xr.Dataset, whole: xr.Dataset) -> None:
    handles = _draw_edges(axes, data, whole)
    if _names_doses(whole):
        axes.set_title(f"{DISCLAIMER}\n{_panel_title(data, whole)}".strip())
    style.legend(axes, handles, _series_title(whole) or None)


def _panel_title(data: xr.Dataset, whole: xr.Dataset) -> str:
    return "\n".join(f"{style.literal(key)} = {_value(data[key])}" for key in _keys(whole)[2:])


def _draw_edges(axes: Axes, data: xr.Dataset, whole: xr.Dataset) -> list[Line2D]:
    """One panel, in the time unit of the `whole` sweep. Returns what its legend shows."""
    along, *series = _keys(data)
    edges = whole["intervals_s"].where(whole["status"] == "window").to_numpy()
    unit, size = time_unit(np.nanmax(np.abs(edges), initial=0) or 60)
    places, handles = _some(data, series), []
    for rank, (place, shade) in enumerate(zip(places, _shades(len(places)), strict=True)):
        _draw_line(axes, line := data.isel(place), along, size, shade, rank, len(places) == 1)
        handles += [Line2D([], [], color=shade, label=_value(line[key])) for key in series]
    axes.set_ylabel(f"Safe injection times ({unit})")
    axes.set_title(_panel_title(data, whole), fontsize="medium")
    key = partial(Line2D, [], [], color=style.GREY, ms=4)
    handles += [key(marker="o", label="latest"), key(marker="o", mfc="white", ls="--", label="earliest")]
    present = [status for status in _MARKS if (whole["status"] == status).any()]
    return handles + [key(marker=_MARKS[status][0], ls="none", label=status) for status in present]


def _draw_curves(axes: Axes, data: xr.Dataset, place: str) -> None:
    """The curve of one probe or body at each point."""
    keys, (name, words, unit) = _keys(data), QUANTITIES[_SOLUTION_VIEWS[place][0]]
    points = [point for point in map(data.isel, _some(data, keys)) if point[name].notnull().any()]
    size = style.time_axis(axes, *curves.samples(points[0], name)[:2]) if points else 1.0
    for point, shade in zip(points, _shades(len(points)), strict=False):
        curves.draw_curve(axes, point, name, size, shade, label=", ".join(_value(point[key]) for key in keys))
    style.y_label(axes, f"{words} ({unit})")
    axes.set_title(style.named(place.capitalize(), data[place].item()))
    style.legend(axes, title=",\n".join(map(style.literal, keys)))


def _draw_trend(axes: Axes, data: xr.Dataset, place: str) -> None:
    """A probe's peak or a body's final uptake, against the first key."""
    along, *others = _keys(data)
    lines = _some(data, others)
    for chosen, shade in zip(lines, _shades(len(lines)), strict=True):
        line, x = _along(axes, data.isel(chosen), along)
        values, errors = _figure_of_merit(line, place)
        axes.plot(
            x, values, "o-", ms=3, color=shade, lw=1, label=", ".join(_value(line[key]) for key in others)
        )
        axes.vlines(x, values - 2 * errors, values + 2 * errors, color=shade, lw=1)
    style.y_label(axes, "Peak (mM)" if place == "probe" else "Taken up in the end (molecules)")
    axes.set_title(style.named(place.capitalize(), data[place].item()))
    style.legend(axes, title=",\n".join(map(style.literal, others)))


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
    units = _unit(line[along])
    axes.set_xlabel(style.literal(along) + (f" ({style.literal(units)})" if units else ""))
    if line[along].dtype.kind != "f":
        axes.set_xticks(x := np.arange(line.sizes[along]), map(_value, line[along]), rotation=30, ha="right")
        return line, x
    line = line.sortby(along)
    x = line[along].to_numpy()
    if len(x) > 2 and x[0] > 0 and x[-1] > 30 * x[0] and x[len(x) // 2] < x[-1] / 4:
        axes.set_xscale("log")
    return line, x


def _unit(coordinate: xr.DataArray) -> str:
    unit = coordinate.attrs.get("written_units") or coordinate.attrs.get("units", "")
    return "" if unit in ("1", "molecule") else unit.replace("um", "µm").replace("^2", "²").replace("^3", "³")


def _value(coordinate: xr.DataArray) -> str:
    value = coordinate.item()
    return style.literal(value if isinstance(value, str) else f"{value:g} {_unit(coordinate)}".strip())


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
        axes.errorbar(x, end, late, fmt="o-", ms=3, color=shade, lw=1)
        axes.errorbar(x, start, early, fmt="o--", ms=3, color=shade, mfc="white", lw=1)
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
