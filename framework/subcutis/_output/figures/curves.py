"""The figures of `simulate` and `window`."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from subcutis._engine.schedule import merged
from subcutis._jobs.simulate import Run
from subcutis._jobs.window import Window
from subcutis._output.figures import style
from subcutis._output.figures.style import Drawing
from subcutis._output.words import duration, time_unit
from subcutis._units import MILLIMOLAR

NAMED_BODIES = 12
MOST_BODIES = 200


def of_run(run: Run) -> Iterator[Drawing]:
    figure, [axes] = style.panels(1, 1)
    size = style.clock(axes, [run.curve])
    style.draw_curve(axes, run.curve, size, style.literal(run.provenance.solver), style.BLUE)
    if len(run.time_s) <= 60:
        axes.errorbar(
            run.time_s / size, run.glucose_mM, 2 * run.glucose_error_mM, fmt="o", color=style.BLUE, lw=0.8
        )
    draw_events(axes, run, size)
    axes.set_ylim(bottom=0)
    style.glucose_axis(axes)
    axes.legend()
    yield "glucose", figure, "Glucose at the sensor. The band and the bars are twice the error."

    if bodies := list(run.glucose_absorbed):
        figure, both = style.panels(1, 2)
        order = np.argsort(run.time_s)
        for axes, species in zip(both, ("glucose", "insulin"), strict=True):
            size = style.clock(axes, [run.curve])
            _draw_uptake(axes, run, species, run.time_s[order] / size, order)
            axes.set(ylabel=f"{species.capitalize()} taken up (molecules)", ylim=(0, None))
        if len(bodies) <= NAMED_BODIES:
            figure.legend(both[0].lines, map(style.literal, bodies), loc="outside right center")
        which = "each body" if len(bodies) <= MOST_BODIES else f"the {MOST_BODIES} bodies that take most"
        yield "uptake", figure, f"Cumulative uptake of {which}, at the output times."


def draw_events(axes: Axes, run: Run, size: float) -> None:
    """The threshold, the injection and the time that any cell is open."""
    if (threshold := run.provenance.scenario.window.threshold) is not None:
        style.draw_threshold(axes, threshold / MILLIMOLAR)
    if run.injection_s is not None:
        label = f"injection at {duration(run.injection_s)}"
        axes.axvline(run.injection_s / size, color=style.RED, lw=0.9, ls=":", label=label)
    for number, (on, off) in enumerate(merged(pair for pairs in run.open_s.values() for pair in pairs)):
        end = min(off, run.curve.times[-1])
        axes.axvspan(
            on / size,
            end / size,
            color=style.ORANGE,
            alpha=0.15,
            lw=0,
            label=None if number else "cells open",
        )


def _draw_uptake(axes: Axes, run: Run, species: str, times: np.ndarray, order: np.ndarray) -> None:
    uptake, errors = getattr(run, f"{species}_absorbed"), getattr(run, f"{species}_absorbed_error")
    if len(uptake) > NAMED_BODIES:
        rows = np.array(sorted(uptake.values(), key=lambda row: -row.max())[:MOST_BODIES])
        axes.plot(times, rows[:, order].T, color=style.BLUE, lw=0.6, alpha=0.4)
        return
    for number, body in enumerate(uptake):
        values, band, shade = uptake[body][order], 2 * errors[body][order], style.colour(number)
        marker = "o" if len(times) <= 30 else None
        axes.plot(
            times, values, style.DASHES[number // len(style.COLOURS)], color=shade, marker=marker, ms=2, lw=1
        )
        axes.fill_between(times, values - band, values + band, color=shade, alpha=0.2, lw=0)


def of_window(window: Window) -> Iterator[Drawing]:
    figure, (left, right) = style.panels(1, 2, 3.3)
    _draw_curves(left, window)
    size = draw_peaks(right, window, style.BLUE, "peak")
    right.axhline(window.peak_without_insulin_mM, color=style.GREY, lw=1, label="no insulin")
    style.draw_threshold(right, window.threshold_mM, None)
    for number, (edges, errors) in enumerate(zip(window.intervals_s, window.intervals_error_s, strict=True)):
        start, end = np.divide(edges, size)
        right.axvspan(start, end, color=style.GREEN, alpha=0.15, lw=0, label=None if number else "window")
        bars = 2 * np.divide(errors, size)
        right.errorbar(
            [start, end], [window.threshold_mM] * 2, xerr=bars, fmt="none", color=style.GREEN, lw=2
        )
    style.glucose_axis(right, "Peak glucose rise")
    right.set_ylim(0, left.get_ylim()[1])
    right.legend(loc="lower center", ncols=3, columnspacing=1, handlelength=1.4)
    left.set_title("(a) Glucose at the sensor")
    right.set_title(
        "(b) "
        + {"window": "The window", "none": "No safe time", "not-needed": "No insulin needed"}[window.status]
    )
    caption = (
        "(a) Without insulin, at the window's edges and at the best time; bars mark when cells are open. "
        "(b) The peak at each injection time that was tried. Bands and error bars are twice the error."
    )
    yield "window", figure, caption


def _draw_curves(axes: Axes, window: Window) -> None:
    tried = {time: curve for time, curve in window.curves.items() if time is not None}
    shown = set()
    if tried:
        edges = [*window.intervals_s[0][:1], *window.intervals_s[-1][1:]] if window.intervals_s else []
        shown = {min(tried, key=lambda time: abs(time - edge)) for edge in edges}
        shown.add(min(tried, key=lambda time: tried[time].peak))
    baseline = window.curves[None]
    size = style.clock(axes, [baseline])
    top = 1.08 * max(window.threshold_mM, baseline.peak, *(tried[time].peak for time in shown))
    style.draw_curve(axes, baseline, size, "no insulin", style.GREY)
    for number, time in enumerate(sorted(shown)):
        shade = (style.BLUE, style.PINK, style.RED)[number]
        style.draw_curve(axes, tried[time], size, f"inject at {duration(time)}".replace("-", "−"), shade)
        for on, off in window.open_after_injection_s or ():
            period = np.clip([time + on, time + off], 0, baseline.times[-1]) / size
            axes.plot(period, [-0.03 * top * (number + 1)] * 2, color=shade, lw=3, solid_capstyle="butt")
    if shown and window.open_after_injection_s:
        axes.plot([], [], color=style.GREY, lw=3, solid_capstyle="butt", label="cells open")
    style.draw_threshold(axes, window.threshold_mM)
    axes.set(ylim=(-0.03 * top * (len(shown) + 1) * bool(shown), top), ylabel="Glucose rise (mM)")
    style.legend(axes)


def draw_peaks(axes: Axes, window: Window, shade: str, label: str, dashes: str = "-") -> float:
    """The peak against the injection time. Returns the time unit in s."""
    first, last = window.provenance.scenario.window.range()
    times = sorted(time for time in window.curves if time is not None)
    if window.status == "window" and times:
        # A search range of hours must not squeeze a window of minutes.
        seen = [*times, *np.ravel(window.intervals_s)]
        margin = 0.2 * (max(seen) - min(seen)) or np.inf
        first, last = max(first, min(seen) - margin), min(last, max(seen) + margin)
    unit, size = time_unit(max(abs(first), abs(last)) / 2)
    if times:
        peaks, errors = np.array([(window.curves[t].peak, window.curves[t].peak_error) for t in times]).T
        line = dashes if len(times) > 5 else "none"
        axes.errorbar(
            np.divide(times, size), peaks, 2 * errors, fmt="o", ls=line, color=shade, lw=0.8, label=label
        )
    else:
        axes.text(
            0.5,
            0.45,
            "Settled without trying an injection",
            color=style.GREY,
            ha="center",
            transform=axes.transAxes,
        )
    if first < last:
        axes.set_xlim(first / size, last / size)
    axes.set_xlabel(f"Injection time ({unit})")
    return size
