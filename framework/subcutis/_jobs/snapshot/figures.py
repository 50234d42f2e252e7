"""The figures of `snapshot`."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm, Normalize, TwoSlopeNorm

from subcutis._engine.arrays import Array
from subcutis._engine.surface import Surface
from subcutis._jobs.snapshot import AXES
from subcutis._output import style
from subcutis._output.style import Drawing
from subcutis._output.words import duration

MOST_PANELS = 12
_NOTABLE = 0.1
"""Of the highest uptake. A negative one that is smaller may be noise."""
_LEVEL = 0.5
"""A map whose lowest value is over this share of its highest would be one colour on a logarithmic scale."""


def draw(
    data: xr.Dataset, plane: tuple[int, int], surfaces: Sequence[Surface], marks: Sequence[Sequence[Array]]
) -> Iterator[Drawing]:
    """`marks` has the places of the sources, and of the probes."""
    yield _concentration(data, plane, surfaces, marks)
    if surfaces:
        yield _uptake(data, plane[0], surfaces)


def _concentration(
    data: xr.Dataset, plane: tuple[int, int], surfaces: Sequence[Surface], marks: Sequence[Sequence[Array]]
) -> Drawing:
    (across, place), times = plane, data["time_s"].to_numpy()
    grid = [data[f"{name}_um"].to_numpy() for name in AXES]
    level, (u, v) = grid[across][place], (axis for axis in range(3) if axis != across)
    shown = style.spread(len(times), MOST_PANELS)
    values = data["concentration_mM"].to_numpy().take(place, axis=1 + across)[shown]
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    rows, width = -(-len(shown) // columns), 7.2 if columns > 1 else 5.0
    aspect = np.clip(np.ptp(grid[v]) / np.ptp(grid[u]), 0.3, 1.5)
    height = 0.7 + rows * (0.3 + aspect * (width - 1.6) / columns)
    figure, panels = style.panels(rows, columns, height, width, sharex=True, sharey=True)
    positive = values[values > 0]
    top = positive.max() if positive.size else 1.0
    bottom = min(max(positive.min() if positive.size else 0, top * 1e-3), top / 2)
    sections = (_section((s.whole or s).corners, across, level) for s in surfaces)
    outline = np.concatenate([np.empty((0, 2, 3)), *sections])
    label = f"{data.attrs['species'].capitalize()} at {AXES[across]} = {level:.4g} µm (mM)"
    own_scales = all(
        np.nanmin(field, initial=np.inf) > _LEVEL * np.nanmax(field, initial=0) for field in values
    )
    for axes, time, field in zip(panels, times[shown], values, strict=False):
        image = axes.pcolormesh(
            grid[u],
            grid[v],
            field.T if own_scales else np.maximum(field.T, bottom),
            norm=None if own_scales else LogNorm(bottom, top),
            cmap=colormaps["viridis"].with_extremes(bad="#dddddd"),
            rasterized=True,
        )
        axes.add_collection(
            LineCollection(list(outline[:, :, [u, v]]), colors="black", linewidths=0.6), autolim=False
        )
        for places, marker, width in zip(marks, "*s", (7, 4), strict=True):
            x, y = np.reshape(places, (-1, 3))[:, [u, v]].T
            axes.plot(x, y, marker, ms=width, mfc="white", mec="black", mew=0.6, scalex=False, scaley=False)
        axes.set(title=duration(time), aspect="equal", xlabel=f"{AXES[u]} (µm)", ylabel=f"{AXES[v]} (µm)")
        axes.locator_params(nbins=4)
        axes.label_outer()
        axes.set(xlim=grid[u][[0, -1]], ylim=grid[v][[0, -1]])
        if own_scales:
            figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
    for axes in panels[len(shown) :]:
        axes.set_visible(False)
    if own_scales:
        figure.suptitle(f"{label}, each time on its own scale", fontsize=9)
    else:
        figure.colorbar(image, ax=panels, label=label, extend="min", shrink=0.9)
    caption = (
        f"{label}, with the bodies that the plane cuts in grey. Stars are sources and squares are probes, "
        "all projected onto the plane."
    )
    return "concentration", figure, caption


def _section(corners: Array, axis: int, level: float) -> Array:
    """The segments in which a plane cuts triangles, shape (segments, 2, 3)."""
    ends = np.roll(corners, -1, axis=1)
    crossed = (corners[:, :, axis] > level) != (ends[:, :, axis] > level)
    a, b = corners[crossed], ends[crossed]
    share = (level - a[:, axis]) / (b[:, axis] - a[:, axis])
    return (a + share[:, None] * (b - a)).reshape(-1, 2, 3)


def _uptake(data: xr.Dataset, across: int, surfaces: Sequence[Surface]) -> Drawing:
    """Seen from both sides, since the side that faces the source takes most."""
    u, v = (axis for axis in range(3) if axis != across)
    corners, normals, areas = (
        np.concatenate([getattr(s, key) for s in surfaces]) for key in ("corners", "normals", "areas")
    )
    density = data["triangle_absorbed"][-1].to_numpy() / areas
    aspect = np.clip(np.ptp(corners[:, :, v]) / np.ptp(corners[:, :, u]), 0.3, 1.3)
    figure, panels = style.panels(1, 2, 1.1 + 2.8 * aspect, sharex=True, sharey=True)
    scale = Normalize(min(density.min(), 0.0), density.max() or 1.0)
    # A vessel gives far more for its area than any cell takes, so each sign gets half of the colours.
    if gives := density.min() < -_NOTABLE * density.max() and density.max() > 0:
        scale = TwoSlopeNorm(0.0, density.min(), density.max())
    for axes, side, word in zip(panels, (1, -1), ("+", "−"), strict=True):
        facing = np.flatnonzero(side * normals[:, across] > 0)
        facing = facing[np.argsort(side * corners[facing, :, across].mean(axis=1))]
        triangles = PolyCollection(
            list(corners[facing][:, :, [u, v]]),
            array=density[facing],
            norm=scale,
            cmap="RdYlBu_r" if gives else "plasma",
            edgecolors="face",
            linewidths=0.2,
            rasterized=True,
        )
        axes.add_collection(triangles)
        axes.autoscale_view()
        axes.locator_params(nbins=4)
        axes.set(title=f"Faces towards {word}{AXES[across]}", aspect="equal", xlabel=f"{AXES[u]} (µm)")
    panels[0].set_ylabel(f"{AXES[v]} (µm)")
    bar = figure.colorbar(triangles, ax=panels, label="Uptake (molecules/µm²)", shrink=0.9)
    if gives:
        bar.set_ticks(
            [density.min(), 0.0, density.max()], labels=[f"{density.min():.2g}", "0", f"{density.max():.2g}"]
        )
    return "uptake", figure, f"What each triangle has taken up by {duration(data['time_s'][-1].item())}."
