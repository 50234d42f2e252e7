"""The figures of `snapshot`."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection, QuadMesh
from matplotlib.colors import LogNorm, Normalize, TwoSlopeNorm

from subcutis._engine.arrays import Array
from subcutis._errors import InputError
from subcutis._jobs.snapshot import AXES
from subcutis._output import curves, style

MOST_PANELS = 12
_NOTABLE = 0.1
"""Of the highest uptake. A negative one that is smaller may be noise."""
_LEVEL = 0.5
"""A map whose lowest value is over this share of its highest would be one colour on a logarithmic scale."""
_MOST_OUTLINED = 20_000
"""Triangles. Their edges show the shape of bodies that take up evenly, until they hide the colours."""
_NAMES = [f"{axis}_um" for axis in AXES]


def views(data: xr.Dataset) -> dict[str, style.View]:
    """Each shows the last time."""
    found: dict[str, style.View] = {
        "concentration": partial(_draw_last, plane=_plane(data).isel(time_s=[-1]))
    }
    if "triangle_corners_um" in data:
        found["uptake"] = partial(_draw_front, plane=_plane(data))
    return found


def draw(data: xr.Dataset) -> Iterator[style.Drawing]:
    plane = _plane(data)
    yield _concentration(plane.isel(time_s=style.spread(plane.sizes["time_s"], MOST_PANELS)))
    if "triangle_corners_um" in data:
        yield _uptake(plane)


def _plane(data: xr.Dataset) -> xr.Dataset:
    """The plane that was chosen for `plot`, or else for the job. The axis across it becomes a scalar."""
    flat = [name for name in _NAMES if data.sizes[name] == 1]
    if len(flat) > 1:
        raise InputError(
            f"{' and '.join(flat)} have one value each, which leaves no plane to draw. Choose one"
        )
    name, place = (flat[0], 0) if flat else data.attrs.get("plane", f"z_um {data.sizes['z_um'] // 2}").split()
    return data.isel({name: min(int(place), data.sizes[name] - 1)})


def _axes_of(plane: xr.Dataset) -> tuple[int, int, int]:
    """The two in the plane, and the one across it."""
    u, v, across = sorted(range(3), key=lambda axis: not plane[_NAMES[axis]].dims)
    return u, v, across


def _label(plane: xr.Dataset) -> str:
    across = _axes_of(plane)[2]
    level = f"{AXES[across]} = {plane[_NAMES[across]].item():.4g} µm"
    return f"{plane.attrs['species'].capitalize()} at {level} (mM)"


def _shared_scale(values: Array) -> LogNorm | None:
    """None if each time needs a linear scale of its own."""
    if all(np.nanmin(field, initial=np.inf) > _LEVEL * np.nanmax(field, initial=0) for field in values):
        return None
    positive = values[values > 0]
    top = positive.max() if positive.size else 1.0
    return LogNorm(min(max(positive.min() if positive.size else 0, top * 1e-3), top / 2), top)


def _draw_last(axes: Axes, plane: xr.Dataset) -> None:
    scale = _shared_scale(plane["concentration_mM"].to_numpy())
    image = _draw_map(axes, plane.isel(time_s=0), scale)
    axes.figure.colorbar(image, ax=axes, label=_label(plane), extend="min" if scale else "neither")
    style.legend(axes)


def _concentration(plane: xr.Dataset) -> style.Drawing:
    count, label, scale = (
        plane.sizes["time_s"],
        _label(plane),
        _shared_scale(plane["concentration_mM"].to_numpy()),
    )
    columns = 2 if count == 4 else min(count, 3)
    rows, width = -(-count // columns), 7.2 if columns > 1 else 5.0
    wide, high = (np.ptp(plane[_NAMES[axis]].to_numpy()) for axis in _axes_of(plane)[:2])
    height = 0.7 + rows * (0.3 + np.clip(high / wide, 0.3, 1.5) * (width - 1.6) / columns)
    figure, panels = style.panels(rows, columns, height, width, sharex=True, sharey=True)
    for number, axes in enumerate(panels[:count]):
        image = _draw_map(axes, plane.isel(time_s=number), scale)
        axes.label_outer()
        if scale is None:
            figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
    for axes in panels[count:]:
        axes.set_visible(False)
    if scale is None:
        figure.suptitle(label + ", each time on its own scale" * (count > 1), fontsize=9)
    else:
        figure.colorbar(image, ax=panels, label=label, extend="min", shrink=0.9)
    caption = (
        f"{label}, with the bodies that the plane cuts in grey. Stars are sources and squares are probes, "
        "all projected onto the plane."
    )
    return "concentration", figure, caption


def _draw_map(axes: Axes, plane: xr.Dataset, scale: LogNorm | None) -> QuadMesh:
    """At one time."""
    u, v, across = _axes_of(plane)
    x, y, field = (plane[name].to_numpy() for name in (_NAMES[u], _NAMES[v], "concentration_mM"))
    shown = field.T if scale is None else np.maximum(field.T, scale.vmin or 0.0)
    shades = colormaps["viridis"].with_extremes(bad="#dddddd")
    image = axes.pcolormesh(x, y, shown, norm=scale, cmap=shades, rasterized=True)
    if "triangle_corners_um" in plane:
        outline = _section(plane["triangle_corners_um"].to_numpy(), across, plane[_NAMES[across]].item())
        axes.add_collection(
            LineCollection(list(outline[:, :, [u, v]]), colors="black", lw=0.5), autolim=False
        )
    mark: dict[str, Any] = {"mfc": "white", "mec": "black", "mew": 0.6, "ls": "none"}
    for (label, places), marker, size in zip(_marks(plane).items(), "*s", (8, 4), strict=True):
        if len(places):
            axes.plot(places[:, u], places[:, v], marker=marker, ms=size, label=label, **mark)
    axes.set(title=style.when(plane["time_s"].item()), xlabel=f"{AXES[u]} (µm)", ylabel=f"{AXES[v]} (µm)")
    axes.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()), aspect="equal")
    axes.locator_params(nbins=4)
    return image


def _marks(data: xr.Dataset) -> dict[str, Array]:
    """The places of this species' sources, and of the probes."""
    scenario = curves.scenario_of(data)
    if "field" in scenario:
        tables = {name: scenario.get(name, []) for name in ("source", "probe")}
    else:
        tables = {"source": [scenario[data.attrs["species"]]], "sensor": [scenario["sensor"]]}
    return {
        name: np.reshape([curves.number_in(x) for table in each for x in table.get("position", ())], (-1, 3))
        for name, each in tables.items()
    }


def _section(corners: Array, axis: int, level: float) -> Array:
    """The segments in which a plane cuts triangles, shape (segments, 2, 3)."""
    ends = np.roll(corners, -1, axis=1)
    # A body that an upper wall cuts has its rim on that wall, and nothing above it.
    above = corners[:, :, axis] > level if level < corners[:, :, axis].max() else corners[:, :, axis] >= level
    crossed = above != np.roll(above, -1, axis=1)
    a, b = corners[crossed], ends[crossed]
    share = (level - a[:, axis]) / (b[:, axis] - a[:, axis])
    return (a + share[:, None] * (b - a)).reshape(-1, 2, 3)


def _uptake(plane: xr.Dataset) -> style.Drawing:
    """Seen from both sides, since the side that faces the source takes most."""
    wide, high = (np.ptp(plane["triangle_corners_um"].to_numpy()[:, :, axis]) for axis in _axes_of(plane)[:2])
    figure, panels = style.panels(1, 2, 1.1 + 2.8 * np.clip(high / wide, 0.3, 1.3), sharex=True, sharey=True)
    for axes, side in zip(panels, (1, -1), strict=True):
        triangles = _draw_triangles(axes, plane, side)
        axes.label_outer()
    _uptake_bar(triangles, panels)
    return "uptake", figure, f"What each triangle has taken up by {style.when(plane['time_s'][-1].item())}."


def _draw_front(axes: Axes, plane: xr.Dataset) -> None:
    _uptake_bar(_draw_triangles(axes, plane, 1), [axes])


def _draw_triangles(axes: Axes, plane: xr.Dataset, side: int) -> PolyCollection:
    """Those that face one way along the axis across the plane."""
    (u, v, across), corners = _axes_of(plane), plane["triangle_corners_um"].to_numpy()
    density = (plane["triangle_absorbed"][-1] / plane["triangle_area_um2"]).to_numpy()
    scale = Normalize(min(density.min(), 0.0), density.max() or 1.0)
    # A vessel gives far more for its area than any cell takes, so each sign gets half of the colours.
    if gives := density.min() < -_NOTABLE * density.max() and density.max() > 0:
        scale = TwoSlopeNorm(0.0, density.min(), density.max())
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    facing = np.flatnonzero(side * normals[:, across] > 0)
    facing = facing[np.argsort(side * corners[facing, :, across].mean(axis=1))]
    triangles = PolyCollection(
        list(corners[facing][:, :, [u, v]]),
        array=density[facing],
        norm=scale,
        cmap="RdYlBu_r" if gives else "plasma",
        edgecolors=(1, 1, 1, 0.3) if len(facing) < _MOST_OUTLINED else "face",
        linewidths=0.2,
        rasterized=True,
    )
    axes.add_collection(triangles)
    axes.autoscale_view()
    axes.locator_params(nbins=4)
    time = style.when(plane["time_s"][-1].item())
    axes.set_title(f"Faces towards {'+' if side > 0 else '−'}{AXES[across]}, by {time}")
    axes.set(aspect="equal", xlabel=f"{AXES[u]} (µm)", ylabel=f"{AXES[v]} (µm)")
    return triangles


def _uptake_bar(triangles: PolyCollection, panels: list[Axes]) -> None:
    bar = panels[0].figure.colorbar(triangles, ax=panels, label="Uptake (molecules/µm²)", shrink=0.9)
    if isinstance(scale := triangles.norm, TwoSlopeNorm):
        ticks = [scale.vmin or 0.0, 0.0, scale.vmax or 0.0]
        bar.set_ticks(ticks, labels=[f"{tick:.2g}".replace("-", "−") for tick in ticks])
