"""The figures of `compare`."""

import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from subcutis._jobs.compare.agreement import explained_by
from subcutis._jobs.simulate.figures import draw_events, glucose_words, meal_axis
from subcutis._jobs.solve.figures import QUANTITIES
from subcutis._output import curves, style

_VARIABLES = {"glucose": "glucose_mM"} | {k: QUANTITIES[k][0] for k in ("concentration", "uptake-rate")}


def views(data: xr.Dataset) -> dict[str, style.View]:
    found: dict[str, style.View] = {}
    for kind, name in _VARIABLES.items():
        if name in data and data[name].size:
            highest, differences = _where_highest(data, name), f"{kind}-difference" if found else "difference"
            found[kind] = partial(_draw_curves, data=highest, kind=kind)
            if data.sizes["solver"] > 1:
                found[differences] = partial(_draw_differences, data=highest, kind=kind)
    if "status" in data:
        found["window"] = partial(_draw_windows, data=data)
    if data.sizes["check"]:
        found["checks"] = partial(_draw_checks, data=data)
    found["run-time"] = partial(_draw_times, data=data)
    if "order" in data.dims:
        if (kind := next(iter(found))) in _VARIABLES and f"order_{_VARIABLES[kind]}" in data:
            found["orders"] = partial(_draw_sums, data=_where_highest(data, _VARIABLES[kind]), kind=kind)
        found["order-distance"] = partial(_draw_distances, data=data)
    return found


def draw(data: xr.Dataset) -> Iterator[style.Drawing]:
    found = views(data)
    orders = [found.pop(kind) for kind in ("orders", "order-distance") if kind in found]
    if "window" in found:
        found.pop("checks", None)
    caption = (
        "The solvers side by side. Around the differences, each band is what the two solvers' errors allow. "
        "Other bands and bars are twice the error."
    )
    yield "comparison", style.side_by_side(list(found.values()), 2.6), caption
    if orders:
        yield (
            "orders",
            style.side_by_side(orders),
            "The series cut off after each order, against the reference.",
        )


def _reference(data: xr.Dataset) -> xr.Dataset:
    return data.sel(solver=data.attrs["reference"])


def _where_highest(data: xr.Dataset, name: str) -> xr.Dataset:
    """At the one probe or body where the quantity is highest."""
    if not (places := _reference(data)[name].dims[:-1]):
        return data
    return data.isel({places[0]: int(curves.samples(_reference(data), name)[1].max(axis=1).argmax())})


def _tolerances(data: xr.Dataset) -> dict[str, float]:
    return {name: options["tolerance"] for name, options in json.loads(data.attrs["solvers"]).items()}


def _set_up(axes: Axes, data: xr.Dataset, kind: str) -> float:
    """The axes for a quantity over time. Returns the time unit in s."""
    if kind == "glucose":
        style.y_label(axes, f"{glucose_words(data)} (mM)")
        axes.set_title("Glucose at the sensor")
        return meal_axis(axes, _reference(data))
    name, words, unit = QUANTITIES[kind]
    place, word = ("probe", "at") if kind == "concentration" else ("body", "of")
    style.y_label(axes, f"{words} ({unit})")
    axes.set_title(style.named(f"{words} {word}", data[place].item()))
    return style.time_axis(axes, *curves.samples(_reference(data), name)[:2])


def _draw_curves(axes: Axes, data: xr.Dataset, kind: str) -> None:
    size = _set_up(axes, data, kind)
    for number, solver in enumerate(data["solver"].to_numpy()):
        line = {"label": style.literal(solver), "ls": style.DASHES[number % 4]}
        curves.draw_curve(
            axes, data.isel(solver=number), _VARIABLES[kind], size, style.colour(number), False, **line
        )
    style.start_at_zero(axes)
    if kind == "glucose":
        draw_events(axes, _reference(data), size, style.GREY)
    style.legend(axes)


def _draw_differences(axes: Axes, data: xr.Dataset, kind: str) -> None:
    size, solvers = _set_up(axes, data, kind), data["solver"].to_numpy().tolist()
    times, values, errors = curves.samples(data, _VARIABLES[kind])
    first, seeds = solvers.index(data.attrs["reference"]), json.loads(data.attrs["seed"])
    noisy = np.asarray(data.get("stochastic", [solver in seeds for solver in solvers]))
    peak, count = np.abs(values[first]).max() or 1.0, max(data.sizes["check"], 1) * len(times)
    line: Any = {} if curves.is_resolved(data, _VARIABLES[kind]) else {"marker": "o", "ls": "none"}
    for number, solver in enumerate(solvers):
        if number != first:
            pair, shade = [first, number], style.colour(number)
            tolerance = max(_tolerances(data)[solvers[each]] for each in pair)
            band = 100 * explained_by(errors[pair], noisy[pair], tolerance * peak, count) / peak
            axes.fill_between(times / size, -band, band, color=shade, alpha=0.15, lw=0)
            change = 100 * (values[number] - values[first]) / peak
            axes.plot(times / size, change, color=shade, lw=1, label=style.literal(solver), **line)
    axes.axhline(0, color=style.ink(), lw=0.6)
    style.y_label(axes, "Difference (% of the peak)")
    axes.set_title(f"Difference from {style.literal(solvers[first])}")
    style.legend(axes)


def _name_rows(axes: Axes, names: list[str]) -> None:
    axes.set_yticks(range(len(names)), map(style.literal, names))
    axes.set_ylim(len(names) - 0.4, -0.6)


def _draw_times(axes: Axes, data: xr.Dataset) -> None:
    for number, seconds in enumerate(data["run_time_s"].to_numpy()):
        axes.bar_label(axes.barh(number, seconds, 0.5, color=style.colour(number)), fmt="%.1f", padding=2)
    axes.set(xlabel="Run time (s)", xmargin=0.15)
    axes.set_title("Run time")
    _name_rows(axes, list(data["solver"].to_numpy()))


def _draw_windows(axes: Axes, data: xr.Dataset) -> None:
    found = data[["intervals_s", "intervals_error_s"]].where(data["status"] == "window")
    edges, errors = (variable.to_numpy() for variable in found.values())
    size = style.time_label(axes, "Injection time", np.nanmax(np.abs(edges), initial=0) or 60)
    for number, status in enumerate(data["status"].to_numpy()):
        if status != "window":
            axes.text(0.5, number, status, ha="center", va="center", transform=axes.get_yaxis_transform())
        for (start, end), error in zip(edges[number] / size, errors[number] / size, strict=True):
            if not np.isnan(start):
                axes.barh(number, end - start, 0.35, start, color=style.colour(number), alpha=0.6)
                bars = {"fmt": "none", "color": style.ink(), "capsize": 2, "lw": 0.8}
                axes.errorbar([start, end], [number] * 2, xerr=2 * error, **bars)
                for edge in (start, end):
                    axes.text(
                        edge,
                        number - 0.2,
                        f"{edge:z.2f}".replace("-", "−"),
                        ha="center",
                        va="bottom",
                        size="small",
                    )
    axes.use_sticky_edges = False
    axes.set_xmargin(0.12)
    axes.set_title("Safe injection times")
    _name_rows(axes, list(data["solver"].to_numpy()))


def _draw_checks(axes: Axes, data: xr.Dataset) -> None:
    shares: dict[str, float] = {}
    checks = (data[f"check_{key}"].to_numpy() for key in ("quantity", "difference", "allowed"))
    for quantity, difference, allowed in zip(*checks, strict=True):
        shares[quantity] = max(shares.get(quantity, 0.0), difference / allowed if allowed else 2.0)
    shades = [style.RED if share > 1 else style.GREEN for share in shares.values()]
    axes.barh(range(len(shares)), list(shares.values()), 0.5, color=shades)
    axes.axvline(1, color=style.ink(), lw=0.8)
    axes.set_xlabel("Difference / allowed")
    axes.set_title("Worst pair of solvers")
    _name_rows(axes, list(shares))


def _draw_sums(axes: Axes, data: xr.Dataset, kind: str) -> None:
    size, name = _set_up(axes, data, kind), _VARIABLES[kind]
    label = style.literal(data.attrs["reference"])
    curves.draw_curve(axes, _reference(data), name, size, style.ink(), False, lw=2, label=label)
    shades = colormaps["viridis"](np.linspace(0.15, 0.9, data.sizes["order"]))
    for order, shade in zip(data["order"].to_numpy(), shades, strict=True):
        curves.draw_curve(
            axes, data.sel(order=order), f"order_{name}", size, shade, False, lw=1, label=f"order {order}"
        )
    # A diverging sum leaves the page rather than flattening the others.
    (low, high), peak = axes.get_ylim(), curves.samples(_reference(data), name)[1].max()
    if peak > 0:
        axes.set_ylim(max(low, -0.5 * peak), min(high, 2 * peak))
    axes.set_title("Partial sums of the series")
    style.legend(axes)


def _draw_distances(axes: Axes, data: xr.Dataset) -> None:
    orders, reference = data["order"].to_numpy(), data.attrs["reference"]
    names = [str(name) for name in data if str(name).startswith("order_distance_")]
    for number, (name, marker) in enumerate(zip(names, "os^", strict=True)):
        if data[name].notnull().any():
            label = name.removeprefix("order_distance_").replace("_", " ")
            percent = np.maximum(100 * data[name], 1e-6)
            axes.semilogy(orders, percent, marker=marker, ms=4, color=style.colour(number), label=label)
    axes.axhline(100 * _tolerances(data)[reference], color=style.ink(), lw=0.8, ls=":", label="tolerance")
    axes.set(xticks=orders, xlabel="Order", ylabel="Largest difference (% of the peak)")
    axes.set_title(f"Distance from {style.literal(reference)}")
    style.legend(axes)
