"""The figures of `compare`."""

from collections.abc import Iterator

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from subcutis._jobs.agreement import curve_allowance
from subcutis._jobs.compare import SERIES, Comparison
from subcutis._output.figures import curves, style
from subcutis._output.figures.style import Drawing
from subcutis._output.summary import series_target
from subcutis._output.words import time_unit


def of_comparison(comparison: Comparison) -> Iterator[Drawing]:
    figure, (top, differences, edges, times) = style.panels(2, 2, 5.6)
    reference = comparison.runs[comparison.reference]
    size, peak = style.clock(top, [reference.curve]), reference.curve.peak or 1.0
    style.clock(differences, [reference.curve])
    for number, (name, run) in enumerate(comparison.runs.items()):
        shade, label = style.colour(number), style.literal(name)
        style.draw_curve(top, run.curve, size, label, shade, ls=style.DASHES[number % 4])
        if run is not reference:
            band = 100 * curve_allowance(reference, run, len(comparison.checks)) / peak
            differences.fill_between(run.time_s / size, -band, band, color=shade, alpha=0.15, lw=0)
            change = 100 * (run.glucose_mM - reference.glucose_mM) / peak
            differences.plot(run.time_s / size, change, color=shade, lw=1, label=label)
        times.bar_label(
            times.barh(number, comparison.run_time_s[name], 0.5, color=shade), fmt="%.1f", padding=2
        )
    curves.draw_events(top, reference, size)
    top.set(title="(a) Glucose at the sensor", ylabel="Glucose rise (mM)", ylim=(0, None))
    style.legend(top)
    differences.axhline(0, color="black", lw=0.6)
    differences.set(
        title=f"(b) Difference from {style.literal(comparison.reference)}", ylabel="% of the peak"
    )
    if len(comparison.runs) > 1:
        differences.legend()
    _draw_windows(edges, comparison) if comparison.windows else _draw_checks(edges, comparison)
    times.set(title="(d) Run time", xlabel="Seconds", xmargin=0.12)
    _name_rows(times, list(comparison.runs))
    caption = (
        "The solvers side by side. In (b) each band is the difference that the two solvers' errors allow. "
        "Other bands and bars are twice the error."
    )
    yield "comparison", figure, caption
    if comparison.orders:
        yield _orders(comparison)


def _name_rows(axes: Axes, names: list[str]) -> None:
    axes.set_yticks(range(len(names)), map(style.literal, names))
    axes.set_ylim(len(names) - 0.4, -0.6)


def _draw_windows(axes: Axes, comparison: Comparison) -> None:
    windows = comparison.windows.values()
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
    axes.set(title="(c) Safe injection times", xlabel=f"Injection time ({unit})", xmargin=0.12)
    _name_rows(axes, list(comparison.windows))


def _draw_checks(axes: Axes, comparison: Comparison) -> None:
    shares: dict[str, float] = {}
    for check in comparison.checks:
        share = check.difference / check.allowed if check.allowed else 2.0
        shares[check.quantity] = max(shares.get(check.quantity, 0.0), share)
    axes.barh(
        range(len(shares)),
        list(shares.values()),
        0.5,
        color=[style.RED if s > 1 else style.GREEN for s in shares.values()],
    )
    axes.axvline(1, color="black", lw=0.8)
    axes.set(title="(c) Worst pair of solvers", xlabel="Difference / allowed")
    _name_rows(axes, list(shares))


def _orders(comparison: Comparison) -> Drawing:
    figure, (left, right) = style.panels(1, 2)
    reference, name = comparison.runs[comparison.reference], style.literal(series_target(comparison))
    size = style.clock(left, [reference.curve])
    partials = [partial for partial in comparison.orders if partial.run]
    left.plot(reference.time_s / size, reference.glucose_mM, color="black", lw=2, label=name)
    for partial, shade in zip(
        partials, colormaps["viridis"](np.linspace(0.15, 0.9, len(partials))), strict=True
    ):
        assert partial.run
        left.plot(
            partial.run.time_s / size,
            partial.run.glucose_mM,
            color=shade,
            lw=1,
            label=f"order {partial.order}",
        )
    # A diverging sum leaves the page rather than flattening the others.
    low, high = left.get_ylim()
    peak = reference.curve.peak or 1.0
    left.set(ylim=(max(low, -0.5 * peak), min(high, 2 * peak)), ylabel="Glucose rise (mM)")
    left.set_title(f"(a) Partial sums of {SERIES}")
    left.legend()
    for key, marker in zip(partials[0].distance if partials else (), "os^", strict=False):
        distances = [max(100 * partial.distance[key], 1e-6) for partial in partials]
        right.semilogy(
            [p.order for p in partials], distances, marker=marker, ms=4, label=key.replace("_", " ")
        )
    right.axhline(
        100 * reference.provenance.options["tolerance"], color="black", lw=0.8, ls=":", label="tolerance"
    )
    right.set_xticks([partial.order for partial in comparison.orders])
    right.set(title=f"(b) Distance from {name}", xlabel="Order", ylabel="Largest difference (% of the peak)")
    right.legend()
    return "orders", figure, "The series cut off after each order, against the reference solver."
