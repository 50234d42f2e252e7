"""The figure of error against time."""

import json

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from benchmarks.checkouts import ROOT
from benchmarks.tables import duration

KEPT = ROOT / "docs" / "figures" / "peers.json"
_LOOKS = {
    "adomian": ("#0072B2", "o", "-"),
    "bem": ("#D55E00", "s", "-"),
    "fem": ("#009E73", "^", "-"),
    "particles": ("#CC79A7", "D", "-"),
    "plain bempp": ("#222222", "s", "--"),
    "Smoldyn": ("#888888", "D", "--"),
}


def draw(data):
    """The picture goes beside the file of data."""
    figure = Figure(figsize=(8, 4.4), layout="constrained")
    axes = figure.subplots()
    for record in json.loads(data.read_text()):
        colour, marker, dashes = _LOOKS[record["name"]]
        column = {key: np.array([each[key] for each in record["points"]]) for key in record["points"][0]}
        label = f"{record['name']} (starts in {duration(record['first_answer_s'])})"
        axes.plot(
            column["seconds"],
            100 * column["error"],
            color=colour,
            marker=marker,
            ms=4,
            ls=dashes,
            label=label,
        )
        if "standard_error" in column:
            axes.vlines(column["seconds"], 100 * column["least"], 100 * column["most"], color=colour, lw=1)
            axes.plot(column["seconds"], 100 * column["standard_error"], color=colour, ls=":", lw=1.2)
    keys = [
        Line2D([], [], color="black", ls="", marker="|", markersize=12, label="range over the seeds"),
        Line2D([], [], color="black", ls=":", lw=1.2, label="standard error alone"),
    ]
    figure.legend(
        handles=[*axes.get_legend_handles_labels()[0], *keys], loc="outside right upper", frameon=False
    )
    axes.set(xscale="log", yscale="log", xlabel="Time for one solve (s)", ylabel="Error of the uptake (%)")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 3)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(data.with_suffix(".png"), dpi=150)
