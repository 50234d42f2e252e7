"""The figures of `compare`."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from subcutis._engine.curve import Curve
from subcutis._jobs.compare.agreement import Check, Solved, curve_allowance, leading
from subcutis._jobs.simulate.figures import draw_events
from subcutis._jobs.simulate.result import Run
from subcutis._jobs.window.result import Window
from subcutis._output import style
from subcutis._output.words import time_unit

_MOST_DOTS = 30


def side_by_side(
    runs: Mapping[str, Solved],
    reference: str,
    windows: Mapping[str, Window],
    checks: Sequence[Check],
    seconds: Mapping[str, float],
) -> style.Drawing:
    first = runs[reference]
    shown = [n for n, readings in enumerate(first._readings()) if readings.places and not readings.cumulative]
    figure, panels = style.panels(len(shown) + 1, 2, 2.8 * (len(shown) + 1))
    for quantity, curves, differences in zip(shown, panels[::2], panels[1::2], strict=False):
        _draw_quantity(curves, differences, runs, reference, quantity, len(checks))
    verdicts, times = panels[-2:]
    _draw_windows(verdicts, windows) if windows else _draw_checks(verdicts, checks)
    for number, name in enumerate(runs):
        times.bar_label(
            times.barh(number, seconds[name], 0.5, color=style.colour(number)), fmt="%.1f", padding=2
        )
    times.set(title="Run time", xlabel="Seconds", xmargin=0.12)
    _name_rows(times, list(runs))
    for letter, axes in zip("abcdef", panels, strict=False):
        axes.set_title(f"({letter}) {axes.get_title('left')}")
    caption = (
        "The solvers side by side. Around the differences, each band is what the two solvers' errors allow. "
        "Other bands and bars are twice the error."
    )
    return "comparison", figure, caption


def _curve(result: Solved, quantity: int, row: int) -> Curve:
    """On a grid that resolves it."""
    return (
        result.curve if isinstance(result, Run) else list(result._resolved[quantity].curves().values())[row]
    )


def _time_axis(axes: Axes, result: Solved, curve: Curve) -> float:
    return (
        style.time_axis(axes, [curve]) if isinstance(result, Run) else style.time_axis(axes, [curve], "Time")
    )


def _draw_quantity(
    curves: Axes, differences: Axes, runs: Mapping[str, Solved], reference: str, quantity: int, checks: int
) -> None:
    """At the probe or body where it is highest."""
    first = runs[reference]
    wanted = first._readings()[quantity]
    row, order = int(wanted.values.max(axis=1).argmax()), np.argsort(wanted.times)
    curve = _curve(first, quantity, row)
    size, peak = _time_axis(curves, first, curve), curve.peak or 1.0
    times, dots = (
        wanted.times[order] / _time_axis(differences, first, curve),
        "o" * (len(order) <= _MOST_DOTS),
    )
    for number, (name, run) in enumerate(runs.items()):
        shade, label = style.colour(number), style.literal(name)
        style.draw_curve(curves, _curve(run, quantity, row), size, label, shade, ls=style.DASHES[number % 4])
        if run is not first:
            band = 100 * curve_allowance([first, run], quantity, checks or 1)[row, order] / peak
            change = 100 * (run._readings()[quantity].values - wanted.values)[row, order] / peak
            differences.fill_between(times, -band, band, color=shade, alpha=0.15, lw=0)
            differences.plot(times, change, f"{dots}-", color=shade, lw=1, label=label)
    if isinstance(first, Run):
        draw_events(curves, first._variables(), size)
        curves.set(
            title="Glucose at the sensor",
            ylabel=f"{style.glucose_words(first.provenance.scenario.absolute)} (mM)",
        )
    else:
        name = wanted.quantity.capitalize()
        curves.set(title=f"{name} at {style.literal(wanted.places[row])}", ylabel=f"{name} ({wanted.unit})")
    curves.set_ylim(bottom=0 if curve.values.min() >= 0 else None)
    has_floor = isinstance(first, Run) and first.provenance.scenario.window.floor is not None
    curves.legend(loc="lower center", ncols=2) if has_floor else style.legend(curves)
    differences.axhline(0, color="black", lw=0.6)
    differences.set(title=f"Difference from {style.literal(reference)}", ylabel="% of the peak")
    if len(runs) > 1:
        differences.legend()


def _name_rows(axes: Axes, names: list[str]) -> None:
    axes.set_yticks(range(len(names)), map(style.literal, names))
    axes.set_ylim(len(names) - 0.4, -0.6)


def _draw_windows(axes: Axes, by_solver: Mapping[str, Window]) -> None:
    windows = by_solver.values()
    unit, size = time_unit(max((np.abs(w.intervals_s).max() for w in windows if w.intervals_s), default=60))
    for number, window in enumerate(windows):
        if window.status != "window":
            axes.text(
                0.5, number, window.status, ha="center", va="center", transform=axes.get_yaxis_transform()
            )
            continue
        for pair, errors in zip(window.intervals_s, window.intervals_error_s, strict=True):
            start, end = np.divide(pair, size)
            axes.barh(number, end - start, 0.35, start, color=style.colour(number), alpha=0.6)
            axes.errorbar(
                [start, end],
                [number] * 2,
                xerr=2 * np.divide(errors, size),
                fmt="none",
                color="black",
                capsize=2,
                lw=0.8,
            )
            for edge in (start, end):
                axes.text(
                    edge, number - 0.2, f"{edge:.2f}".replace("-", "−"), ha="center", va="bottom", fontsize=7
                )
    axes.use_sticky_edges = False
    axes.set(title="Safe injection times", xlabel=f"Injection time ({unit})", xmargin=0.12)
    _name_rows(axes, list(by_solver))


def _draw_checks(axes: Axes, checks: Sequence[Check]) -> None:
    shares: dict[str, float] = {}
    for check in checks:
        share = check.difference / check.allowed if check.allowed else 2.0
        shares[check.quantity] = max(shares.get(check.quantity, 0.0), share)
    axes.barh(
        range(len(shares)),
        list(shares.values()),
        0.5,
        color=[style.RED if s > 1 else style.GREEN for s in shares.values()],
    )
    axes.axvline(1, color="black", lw=0.8)
    axes.set(title="Worst pair of solvers", xlabel="Difference / allowed")
    _name_rows(axes, list(shares))


def partial_sums(
    sums: Mapping[int, tuple[Solved, Mapping[str, float]]], reference: Solved, series: str, target: str
) -> style.Drawing:
    """`sums` has each order's result, and its distances from `target`."""
    figure, (left, right) = style.panels(1, 2)
    wanted, name = leading(reference), style.literal(target)
    if wanted.places:
        quantity = [readings.key for readings in reference._readings()].index(wanted.key)
        row = int(wanted.values.max(axis=1).argmax())
        curve = _curve(reference, quantity, row)
        size, peak = _time_axis(left, reference, curve), curve.peak or 1.0
        left.plot(curve.times / size, curve.values, color="black", lw=2, label=name)
        shades = colormaps["viridis"](np.linspace(0.15, 0.9, len(sums)))
        for (order, (run, _)), shade in zip(sums.items(), shades, strict=True):
            curve = _curve(run, quantity, row)
            left.plot(curve.times / size, curve.values, color=shade, lw=1, label=f"order {order}")
        # A diverging sum leaves the page rather than flattening the others.
        low, high = left.get_ylim()
        label = f"{wanted.quantity.capitalize()} ({wanted.unit})"
        left.set(ylim=(max(low, -0.5 * peak), min(high, 2 * peak)), ylabel=label)
        left.legend()
    left.set_title(f"(a) Partial sums of {style.literal(series)}")
    for readings, marker in zip(reference._readings(), "os^", strict=True):
        if sums and readings.values.any():
            distances = [max(100 * distance[readings.key], 1e-6) for _, distance in sums.values()]
            right.semilogy(list(sums), distances, marker=marker, ms=4, label=readings.quantity)
    tolerance = reference.provenance.options["tolerance"]
    right.axhline(100 * tolerance, color="black", lw=0.8, ls=":", label="tolerance")
    right.set_xticks(list(sums))
    right.set(title=f"(b) Distance from {name}", xlabel="Order", ylabel="Largest difference (% of the peak)")
    right.legend()
    return "orders", figure, "The series cut off after each order, against the reference solver."
