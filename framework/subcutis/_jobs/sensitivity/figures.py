"""The figure of `sensitivity`."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from subcutis._output import style
from subcutis._output.words import DISCLAIMER

_MOST_PARAMETERS = 30
_FILLED = 0.8
"""The share of a parameter's row that its bars take."""


def views(data: xr.Dataset) -> dict[str, style.View]:
    return {"shifts": partial(_draw_shifts, shown=data.isel(parameter=slice(_MOST_PARAMETERS)))}


def draw(data: xr.Dataset) -> Iterator[style.Drawing]:
    count = min(data.sizes["parameter"], _MOST_PARAMETERS)
    height = 1.5 + count * (0.14 + 0.1 * min(data.sizes["edge"], 4))
    cut = f" Only the first {count} are drawn." * (count < data.sizes["parameter"])
    caption = f"How far each edge of the window moves. Bars are twice the error.{cut}"
    yield "sensitivity", style.side_by_side(list(views(data).values()), height), caption


def _draw_shifts(axes: Axes, shown: xr.Dataset) -> None:
    count, edges = shown.sizes["parameter"], shown.sizes["edge"]
    for number in range(edges):
        edge = shown.isel(edge=number)
        axes.barh(
            np.arange(count) + _FILLED * ((number + 0.5) / edges - 0.5),
            edge["shift_per_percent_s"],
            _FILLED / edges,
            xerr=2 * edge["shift_per_percent_error_s"],
            color=style.colour(number),
            error_kw={"lw": 0.8, "capsize": 1.5},
            label=f"{edge['edge'].item()}, at {style.when(edge['edge_s'].item())}, set by the "
            f"{edge['limit'].item()}",
        )
    axes.axvline(0, color=style.ink(), lw=0.7)
    axes.set_yticks(np.arange(count), map(style.literal, shown["parameter"].to_numpy()))
    axes.use_sticky_edges = False
    axes.set(ylim=(count - 0.5, -0.5), title=DISCLAIMER)
    axes.set_xlabel("Shift of the edge for a rise of 1 % (s); positive is later")
    style.legend(axes)
