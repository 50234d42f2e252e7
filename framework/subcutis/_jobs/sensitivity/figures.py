"""The figure of `sensitivity`."""

import numpy as np
import xarray as xr

from subcutis._output import style
from subcutis._output.words import DISCLAIMER, duration

_MOST_PARAMETERS = 30
_FILLED = 0.8
"""The share of a parameter's row that its bars take."""


def draw(data: xr.Dataset) -> style.Drawing:
    shown = data.isel(parameter=slice(_MOST_PARAMETERS))
    count, edges = shown.sizes["parameter"], shown.sizes["edge"]
    figure, [axes] = style.panels(1, 1, 1.5 + count * (0.14 + 0.1 * min(edges, 4)))
    for number in range(edges):
        edge = shown.isel(edge=number)
        axes.barh(
            np.arange(count) + _FILLED * ((number + 0.5) / edges - 0.5),
            edge["shift_per_percent_s"],
            _FILLED / edges,
            xerr=2 * edge["shift_per_percent_error_s"],
            color=style.colour(number),
            error_kw={"lw": 0.8, "capsize": 1.5},
            label=f"{edge['edge'].item()}, at {duration(edge['edge_s'].item())}, set by the "
            f"{edge['limit'].item()}".replace(" -", " −"),
        )
    axes.axvline(0, color="black", lw=0.7)
    axes.set_yticks(np.arange(count), map(style.literal, shown["parameter"].to_numpy()))
    axes.use_sticky_edges = False
    axes.set(ylim=(count - 0.5, -0.5), title=DISCLAIMER)
    axes.set_xlabel("Shift of the edge for a rise of 1 % (s); positive is later")
    figure.legend(loc="outside upper center", ncols=2)
    cut = f" Only the first {_MOST_PARAMETERS} are drawn." * (count < data.sizes["parameter"])
    return "sensitivity", figure, f"How far each edge of the window moves. Bars are twice the error.{cut}"
