"""The figure of `region`."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from subcutis._engine.arrays import Array
from subcutis._output import style
from subcutis._output.words import DISCLAIMER

_LIMITS = (("threshold", "peak", "black", "-"), ("floor", "lowest", style.BLUE, "--"))
_FINE = 301
"""Points along each axis of the shading."""


def views(data: xr.Dataset) -> dict[str, style.View]:
    return {"margin": partial(_draw_map, data=data)}


def draw(data: xr.Dataset) -> Iterator[style.Drawing]:
    caption = (
        "How far the reading stays inside the nearer limit: green is safe. The dots were solved. The "
        "band around each limit's contour is twice the error of the solver and of interpolating between them."
    )
    yield "region", style.side_by_side(list(views(data).values()), 4.2), caption


def _draw_map(axes: Axes, data: xr.Dataset) -> None:
    size = style.time_label(axes, "Injection time", float(np.abs(data["injection_s"]).max()) / 2)
    # The margin has a ridge where its limit changes. Each limit alone is smooth enough to interpolate.
    names = [f"{limit[1]}_{end}" for limit in _LIMITS for end in ("mM", "error_mM")]
    places = {
        axis: np.linspace(data[axis][0].item(), data[axis][-1].item(), _FINE)
        for axis in ("dose_U", "injection_s")
    }
    maps = data[names]
    for _, name, _, _ in _LIMITS:
        maps[f"{name}_error_mM"] = maps[f"{name}_error_mM"] + _interpolation_error(
            maps[f"{name}_mM"].to_numpy()
        )
    fine = maps.interp(places)
    x, y = places["injection_s"] / size, places["dose_U"]
    margin = np.fmin(data["threshold_mM"] - fine["peak_mM"], fine["lowest_mM"] - data["floor_mM"])
    _shade(axes, x, y, np.asarray(margin))
    levels = {limit: data[f"{limit[0]}_mM"].item() for limit in _LIMITS}
    handles = [_draw_limit(axes, x, y, fine, at, limit) for limit, at in levels.items() if np.isfinite(at)]
    time, dose = data["safest_injection_s"].item(), data["safest_dose_U"].item()
    lead = "safest" if data["safest_margin_mM"] >= 0 else "nearest to safe"
    label = f"{lead}: {dose:.3g} U at {style.when(time)}"
    axes.plot(time / size, dose, "*", ms=11, mfc="white", mec="black", label=label, clip_on=False)
    axes.plot(*np.meshgrid(data["injection_s"] / size, data["dose_U"]), ".", color=style.GREY, ms=1.6, mew=0)
    axes.set(ylabel="Dose (U)", title=DISCLAIMER)
    style.legend(axes, handles)


def _interpolation_error(values: Array) -> Array:
    """A chord misses a parabola by an eighth of the second difference, and a kink by up to half."""
    errors = np.zeros_like(values)
    for axis in np.flatnonzero(np.array(values.shape) > 2).tolist():
        ends = [(1, 1) if each == axis else (0, 0) for each in range(values.ndim)]
        errors += np.pad(np.abs(np.diff(values, 2, axis=axis)), ends, mode="edge") / 4
    return errors


def _shade(axes: Axes, x: Array, y: Array, margin: Array) -> None:
    reach = float(np.abs(margin).max()) or 1.0
    low, high = min(margin.min(), -0.02 * reach), max(margin.max(), 0.02 * reach)
    # Each side has its own steps, so that a narrow safe region has shades too.
    unsafe, safe = (np.array(MaxNLocator(4).tick_values(*ends)) for ends in ((low, 0), (0, high)))
    levels = np.unique([*unsafe[unsafe < 0], 0, *safe[safe > 0]])
    norm = TwoSlopeNorm(0, 1.4 * levels[0], 1.4 * levels[-1])
    shading = axes.contourf(x, y, margin, levels, cmap="PiYG", norm=norm)
    axes.figure.colorbar(
        shading, ax=axes, ticks=levels, format="{x:g}", label="Margin to the nearer limit (mM)"
    )


def _draw_limit(
    axes: Axes, x: Array, y: Array, fine: xr.Dataset, level: float, limit: tuple[str, str, str, str]
) -> Artist:
    name, figure, shade, dashes = limit
    values, errors = (fine[f"{figure}_{end}"].to_numpy() for end in ("mM", "error_mM"))
    if is_met := values.min() < level < values.max():
        axes.contour(x, y, values, [level], colors=shade, linestyles=dashes, linewidths=1.3)
        scores = (values - level) / np.maximum(errors, 1e-12 * level)
        axes.contourf(x, y, scores, [-2, 2], colors=shade, alpha=0.25)
    label = f"{name}, {level:.4g} mM" + " (off the map)" * (not is_met)
    return Line2D([], [], color=shade, ls=dashes, label=label)
