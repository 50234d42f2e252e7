"""Drawing a dataset's quantities over time: the resolved curve as a line, and the output times as dots."""

import json
import re
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from subcutis._engine.arrays import Array
from subcutis._output import style
from subcutis._output.result import RESOLVED, resolved_name

CAPTION = "Bands are twice the error, and any dots are the output times."
_NAMED_PLACES = 12
_MOST_PLACES = 200
_MOST_DOTS = 40
"""More would merge into a line. Fewer samples than this do not resolve a curve, and are never joined."""


def scenario_of(data: xr.Dataset) -> dict[str, Any]:
    """As it was resolved. It is read without its plugins, and each quantity is text in µm and s."""
    return json.loads(data.attrs["scenario"])


def number_in(quantity: str) -> float:
    return float(quantity.split()[0])


def error_name(name: str) -> str:
    return re.sub(r"(_mM|_pM|_per_s)?$", r"_error\1", name, count=1)


def samples(data: xr.Dataset, name: str, resolved: bool = True) -> tuple[Array, Array, Array]:
    """Increasing times, with the values and their errors. The times are on the last axis.

    A dataset has no resolved curve if the output times are that curve, or if an earlier release saved it.
    """
    names, along = [name, error_name(name)], "time_s"
    if resolved and _has_curve(data, name):
        names, along = list(map(resolved_name, names)), RESOLVED
    times, values = data[along].to_numpy(), data[names[0]].to_numpy()
    errors = data[names[1]].to_numpy() if names[1] in data else np.zeros_like(values)
    order = np.argsort(times)[: np.isfinite(times).sum()]
    return times[order], values[..., order], errors[..., order]


def _has_curve(data: xr.Dataset, name: str) -> bool:
    return resolved_name(name) in data and bool(data[resolved_name(name)].notnull().any())


def is_resolved(data: xr.Dataset, name: str) -> bool:
    """Whether `samples` are close enough to be joined by a line."""
    return _has_curve(data, name) or int(data["time_s"].count()) > _MOST_DOTS


def draw_band(axes: Axes, x: Array, values: Array, errors: Array, shade: Any, **line: Any) -> None:
    """A line, in a band of twice its error."""
    axes.plot(x, values, color=shade, **line)
    if errors.any():
        axes.fill_between(x, values - 2 * errors, values + 2 * errors, color=shade, alpha=0.25, lw=0)


def draw_curve(
    axes: Axes, data: xr.Dataset, name: str, size: float, shade: Any, dots: bool = True, **line: Any
) -> None:
    """One quantity at one place. `size` is the time axis's unit in s."""
    times, values, errors = samples(data, name)
    mark: dict[str, Any] = {"color": shade, "marker": "o", "ms": 3, "ls": "none"}
    if not is_resolved(data, name):
        axes.plot(times / size, values, label=line.get("label"), **mark)
        axes.vlines(times / size, values - 2 * errors, values + 2 * errors, color=shade, lw=0.8)
        return
    draw_band(axes, times / size, values, errors, shade, **line)
    times, values, _ = samples(data, name, resolved=False)
    if dots and len(times) <= _MOST_DOTS:
        axes.plot(times / size, values, **mark)


def draw_places(axes: Axes, data: xr.Dataset, name: str, size: float) -> None:
    """A curve for each probe or body."""
    place = str(data[name].dims[0])
    times, values, _ = samples(data, name)
    rows, first = np.flatnonzero(np.isfinite(values).any(axis=1)), colours_used(axes)
    if len(rows) <= _NAMED_PLACES:
        for number, row in enumerate(rows, first):
            one, dashes = data.isel({place: row}), style.DASHES[number // len(style.COLOURS) % 4]
            label = style.literal(one[place].item())
            draw_curve(axes, one, name, size, style.colour(number), len(rows) <= 4, label=label, ls=dashes)
        return
    rows = rows[np.argsort(-np.abs(values[rows]).max(axis=1))[:_MOST_PLACES]]
    look: Any = {} if is_resolved(data, name) else {"marker": ".", "ls": "none"}
    lines = axes.plot(times / size, values[rows].T, color=style.colour(first), lw=0.6, alpha=0.5, **look)
    which = "each of" if len(rows) < _MOST_PLACES else "the highest"
    lines[0].set_label(f"{which} {len(rows)} {'probes' if place == 'probe' else 'bodies'}")


def colours_used(axes: Axes) -> int:
    """How many colours the axes' curves have taken, so that a second result gets others."""
    return len({c for line in axes.lines if (c := str(line.get_color())) in style.COLOURS})
