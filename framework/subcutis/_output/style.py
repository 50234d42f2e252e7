"""One look for all figures: 7.2 inches wide, as two columns of a journal page."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from subcutis._engine.arrays import Array
from subcutis._engine.curve import Curve
from subcutis._engine.readings import Readings
from subcutis._engine.time_course import TimeCourse
from subcutis._output.words import time_unit
from subcutis._units import MG_DL_PER_MM

Drawing = tuple[str, Figure, str]
"""The file's name, the figure and its caption."""

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, RED, GREEN, PINK, ORANGE, SKY = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
GREY = "#555555"
DASHES = ("-", "--", "-.", ":")
_NAMED_PLACES = 12
_MOST_PLACES = 200
_MOST_DOTS = 30

STYLE: dict[Any, Any] = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.7,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-3, 5),
    "lines.linewidth": 1.3,
    "lines.markersize": 3,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
}


def panels(
    rows: int, columns: int, height: float = 3.0, width: float = 7.2, **options: Any
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).flat)


def literal(text: object) -> str:
    """Users' text, which must neither be read as mathtext nor push the axes off the page."""
    words = str(text)
    return (words if len(words) <= 36 else words[:35] + "…").replace("$", r"\$")


def spread(count: int, most: int) -> Array:
    """Up to `most` of the numbers below `count`, evenly spread."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def time_axis(axes: Axes, curves: Sequence[Curve], label: str = "Time since the meal") -> float:
    """Set up the time axis, logarithmic if the peak would be lost at its left end. Returns the unit in s."""
    start, end = min(0.0, *(c.times[0] for c in curves)), max(c.times[-1] for c in curves)
    # A curve that starts from a level of its own may have its highest point anywhere, and yet no peak.
    peak = max((c.peak_time for c in curves if c.peak - c.values[0] > np.ptp(c.values) / 2), default=0.0)
    early = start == 0 and 0 < peak < end / 100
    unit, size = ("s", 1.0) if early else time_unit(end / 5)
    if early:
        axes.set_xscale("log")
    # A start before zero is an injection, whose line would hide behind the axis.
    first = peak / 20 if early else start - (start < 0) * end / 100
    axes.set(xlim=(first / size, end / size), xlabel=f"{label} ({unit})")
    return size


def glucose_words(absolute: bool) -> str:
    return "Glucose" if absolute else "Glucose rise"


def glucose_axis(axes: Axes, label: str = "Glucose rise at the sensor") -> None:
    axes.set_ylabel(f"{label} (mM)")
    scales = (lambda mM: np.multiply(mM, MG_DL_PER_MM), lambda mg: np.divide(mg, MG_DL_PER_MM))
    axes.secondary_yaxis("right", functions=scales).set_ylabel("mg/dL")


def draw_curve(axes: Axes, curve: Curve, size: float, label: str, shade: str, **line: Any) -> None:
    """With a band of twice its error."""
    times = curve.times / size
    axes.plot(times, curve.values, color=shade, label=label, **line)
    axes.fill_between(
        times, curve.values - 2 * curve.errors, curve.values + 2 * curve.errors, color=shade, alpha=0.25, lw=0
    )


def draw_blood(axes: Axes, blood: TimeCourse, size: float, shade: str = RED) -> None:
    """Its end values hold across the time axis."""
    times = np.union1d(blood.times, np.multiply(axes.get_xlim(), size))
    axes.plot(times / size, blood.at(times), color=shade, lw=1.0, label="blood", scalex=False)


def draw_readings(axes: Axes, readings: Readings, size: float, asked: Array) -> None:
    """One line for each place, with a band of twice its error and dots at the times that were asked for."""
    order = np.argsort(readings.times)
    times, values, errors = readings.times[order], readings.values[:, order], readings.errors[:, order]
    if len(values) > _NAMED_PLACES:
        largest = np.argsort(-values.max(axis=1))[:_MOST_PLACES]
        axes.plot(times / size, values[largest].T, color=BLUE, lw=0.6, alpha=0.4)
    else:
        dots = np.isin(times, asked).tolist() if len(asked) <= _MOST_DOTS else []
        for number, (row, error) in enumerate(zip(values, errors, strict=True)):
            line = {
                "ls": DASHES[number // len(COLOURS)],
                "marker": "o" if any(dots) else None,
                "markevery": dots,
            }
            draw_curve(axes, Curve(times, row, error), size, "", colour(number), **line)
    axes.set_ylabel(f"{readings.quantity.capitalize()} ({readings.unit})")
    if values.min() >= 0:
        axes.set_ylim(bottom=0)


def name_places(figure: Figure, axes: Axes, places: Sequence[str]) -> str:
    """The legend for `draw_readings`. Returns what the caption must add."""
    if len(places) <= _NAMED_PLACES:
        figure.legend(axes.lines[: len(places)], map(literal, places), loc="outside right center")
    return f" Only the {_MOST_PLACES} highest are drawn." * (len(places) > _MOST_PLACES)


def draw_threshold(axes: Axes, level: float, label: str | None = "threshold") -> None:
    axes.axhline(level, color="black", lw=0.8, ls=(0, (4, 2)), label=label, zorder=1.5)


def legend(axes: Axes) -> None:
    """Where it hides least, but for the top, where the threshold runs."""
    axes.legend(loc="best", bbox_to_anchor=(0, 0.1, 1.02, 0.76))
