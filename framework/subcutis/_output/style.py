"""What all figures share: colours, axes and legends. A report's are 7.2 inches wide, as a journal's page."""

import functools
import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.legend import Legend
from matplotlib.rcsetup import cycler
from matplotlib.ticker import ScalarFormatter
from matplotlib.transforms import Bbox

from subcutis._display import printable
from subcutis._engine.arrays import Array
from subcutis._output.words import duration, time_unit
from subcutis._units import MG_DL_PER_MM

Drawing = tuple[str, Figure, str]
"""The file's name, the figure and its caption."""
View = Callable[[Axes], Any]
"""Draws one panel with its labels and its legend, into our axes or a user's."""

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, RED, GREEN, PINK, ORANGE, SKY = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
GREY = "#666666"
DASHES = ("-", "--", "-.", ":")
_LONGEST_NAME = 32
_SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_ROOM = "subcutis legend"

STYLE: dict[Any, Any] = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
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
"""For the files that we write. `plot` keeps to the user's settings."""


def panels(
    rows: int, columns: int, height: float = 3.2, width: float = 7.2, **options: Any
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width, height), layout="constrained")
    # About where the layout will put them, since a legend is fitted to their width before that.
    grid = {"left": 0.08, "right": 0.96}
    return figure, list(figure.subplots(rows, columns, squeeze=False, gridspec_kw=grid, **options).flat)


def side_by_side(views: Sequence[View], height: float = 3.0) -> Figure:
    """Two to a row, each with a letter if there are several. `height` is a row's inches, less its legend."""
    rows = math.ceil(len(views) / 2)
    figure, places = panels(rows, min(len(views), 2), rows * height)
    for letter, view, axes in zip("abcdefgh", views, places, strict=False):
        view(axes)
        if len(views) > 1:
            axes.set_title(f"({letter}) {axes.get_title('left')}")
    for axes in places[len(views) :]:
        axes.set_visible(False)
    for first in range(0, len(places), 2):
        figure.set_figheight(figure.get_figheight() + _level_legends(places[first : first + 2], rows == 1))
    return figure


def _level_legends(row: Sequence[Axes], may_share: bool) -> float:
    """Give a row's titles one height, and its panels one legend if theirs are alike. Returns inches."""
    if not (keys := [key for axes in row if (key := axes.get_legend())]):
        return 0.0
    figure: Any = row[0].figure
    labels = [[text.get_text() for text in key.get_texts()] for key in keys]
    if may_share and len(keys) == 2 and labels[0] == labels[1]:
        handles = list(keys[0].legend_handles)
        for key in keys:
            key.remove()
        for axes in row:
            _room(axes).remove()
        tallest = _fitted(figure, handles, 0.98 * figure.bbox.width, loc="outside upper center")
    else:
        tallest = max(keys, key=lambda key: key.get_window_extent().height)
        for axes in row:
            _room(axes).set_axes_locator(functools.partial(_place_of, tallest))
    return tallest.get_window_extent().height / figure.dpi


def literal(text: object) -> str:
    """Users' text, which must neither be read as mathtext nor push the axes off the page."""
    words, half = printable(str(text)), _LONGEST_NAME // 2
    words = words if words.isascii() else _legible(words)
    # Long names tend to differ at their ends, and a legend leaves out what starts with an underscore.
    words = words if len(words) <= _LONGEST_NAME else f"{words[: half - 1]}…{words[-half:]}"
    return " " * words.startswith("_") + words.replace("$", r"\$")


def _legible(words: str) -> str:
    """A letter that no font in use has is written as its code, since empty boxes would all look alike."""
    fonts = [get_font(findfont(FontProperties(family=[family]))) for family in rcParams["font.family"]]
    return "".join(c if any(f.get_char_index(ord(c)) for f in fonts) else ascii(c)[1:-1] for c in words)


def named(words: str, name: object) -> str:
    """A title that ends in a user's name, on a line of its own if both would not fit over a panel."""
    return (" " if len(words + literal(name)) < _LONGEST_NAME else "\n").join([words, literal(name)])


def when(seconds: float) -> str:
    return duration(seconds).replace("-", "−")


def spread(count: int, most: int) -> Array:
    """Up to `most` of the numbers below `count`, evenly spread."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def ink() -> Any:
    """Black, unless the user's theme is dark."""
    return rcParams["text.color"]


def time_label(axes: Axes, label: str, typical: float) -> float:
    """Label the x axis, and return its unit in s. Axes that hold another result keep their unit."""
    used = re.search(r"\((ms|s|min)\)$", axes.get_xlabel())
    unit = used[1] if used else time_unit(typical)[0]
    axes.set_xlabel(f"{label} ({unit})")
    return _SECONDS[unit]


def time_axis(axes: Axes, times: Array, values: Array, label: str = "Time") -> float:
    """Set up the time axis, logarithmic if the peaks would be lost at its left end. Returns the unit in s.

    `values` has a row for each curve, and `times` is increasing.
    """
    values = np.nan_to_num(np.atleast_2d(values))
    # A curve that starts from a level of its own may have its highest point anywhere, and yet no peak.
    peaked = values[values.max(axis=1) - values[:, 0] > np.ptp(values, axis=1) / 2]
    peak = times[peaked.argmax(axis=1)].max(initial=0.0)
    start, end = min(0.0, times[0]), times[-1]
    early, was_empty = start == 0 and 0 < peak < end / 100, not axes.has_data()
    size = time_label(axes, label, 1.0 if early else end / 5)
    if early and was_empty:
        axes.set_xscale("log")
        axes.set_xlim(peak / 20 / size, end / size)
    elif axes.get_xscale() == "linear":
        axes.update_datalim([(start / size, 0), (end / size, 0)], updatey=False)
    # An injection before zero would hide behind the axis, and so would half of the last dot.
    axes.set_xmargin(0.01)
    return size


def start_at_zero(axes: Axes) -> None:
    """Take zero into the y axis. Unlike a fixed limit, this lets it grow with whatever is drawn later."""
    axes.update_datalim([(1, 0)], updatex=False)
    axes.lines[-1].sticky_edges.y.append(0)
    axes.autoscale_view()


def y_label(axes: Axes, label: str) -> None:
    axes.set_ylabel(label)
    if axes.get_yscale() != "log":
        axes.yaxis.set_major_formatter(_Powers())


class _Powers(ScalarFormatter):
    """Writes a power of ten at each tick, since the place above the axes is the legend's."""

    def __init__(self) -> None:
        super().__init__(useOffset=False)
        self.set_scientific(False)

    def format_ticks(self, values: list[float]) -> list[str]:
        power = math.floor(math.log10(max(map(abs, values[1:-1]), default=0) or 1))
        if -3 <= power < 5:
            return super().format_ticks(values)
        scale = "×10" + str(power).translate(_RAISED)
        numbers = (round(value / 10.0**power, 9) for value in values)
        return [f"{number:.9g}{scale}".replace("-", "−") if number else "0" for number in numbers]


def glucose_axis(axes: Axes, label: str) -> None:
    """In mM, and on the right in mg/dL."""
    y_label(axes, f"{label} (mM)")
    if not any(child.get_ylabel() == "mg/dL" for child in axes.child_axes):  # type: ignore[attr-defined]
        scales = tuple(functools.partial(np.multiply, f) for f in (MG_DL_PER_MM, 1 / MG_DL_PER_MM))
        y_label(axes.secondary_yaxis("right", functions=scales), "mg/dL")  # type: ignore[arg-type]


def draw_threshold(axes: Axes, level: float, label: str | None = "threshold") -> None:
    axes.axhline(level, color=ink(), lw=0.8, ls=(0, (4, 2)), label=label, zorder=1.5)


def legend(axes: Axes, handles: Sequence[Artist] = (), title: str | None = None) -> None:
    """Between the axes and their title, where it can hide no data. It has `handles` and all with a label."""
    every = [*axes.get_legend_handles_labels()[0], *handles]
    looks = {(h.get_label(), _colour_of(h)): h for h in every}
    if not (shown := list(looks.values())):
        return
    key = _fitted(
        axes, shown, axes.bbox.width, title=title, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0
    )
    _room(axes).set_axes_locator(functools.partial(_place_of, key))


def _fitted(parent: Any, handles: Sequence[Any], width: float, **options: Any) -> Legend:
    """A legend with as few rows as fit into `width` pixels."""
    size, count = 0.88 * rcParams["font.size"], len(handles)
    options |= {"fontsize": size, "title_fontsize": size, "frameon": False, "alignment": "left"}
    options |= {"columnspacing": 1.0, "handlelength": 1.5, "handletextpad": 0.5, "labelspacing": 0.3}
    for columns in sorted({math.ceil(count / rows) for rows in range(1, count + 1)}, reverse=True):
        key = parent.legend(handles=handles, ncols=columns, **options)
        if columns == 1 or key.get_window_extent().width <= width:
            break
        key.remove()
    return key


def _room(axes: Any) -> Axes:
    """Matplotlib lifts a title clear of child axes but not of a legend, so empty ones stand in its place."""
    for child in axes.child_axes:
        if child.get_label() == _ROOM:
            return child
    return axes.inset_axes((0, 1, 1, 0.1), label=_ROOM, navigate=False, in_layout=False, visible=False)


def _colour_of(handle: Any) -> str:
    """Two results in one axes have the same labels in different colours."""
    return str(
        next((getattr(handle, get)() for get in ("get_color", "get_facecolor") if hasattr(handle, get)), "")
    )


def _place_of(key: Legend, axes: Axes, _: Any) -> Bbox:
    return key.get_window_extent().transformed(axes.figure.transSubfigure.inverted())
