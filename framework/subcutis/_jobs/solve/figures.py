"""The figures of `solve`."""

from collections.abc import Iterator, Sequence

from subcutis._engine.arrays import Array
from subcutis._engine.readings import Readings
from subcutis._engine.time_course import TimeCourse
from subcutis._output import style

_MOST_MARKED = 20
"""Sources whose starts are drawn."""


def draw(
    resolved: Sequence[Readings], asked: Array, starts: Sequence[float], blood: TimeCourse | None
) -> Iterator[style.Drawing]:
    concentration, uptake, rate = resolved
    curves = [*concentration.curves().values(), *rate.curves().values()]
    for name, shown, what in (
        ("concentration", [concentration], "The concentration at each probe"),
        ("uptake", [rate, uptake], "Each body's rate of uptake, and its uptake so far"),
    ):
        if not shown[0].places:
            continue
        figure, panels = style.panels(1, len(shown))
        for axes, readings in zip(panels, shown, strict=True):
            size = style.time_axis(axes, curves, "Time")
            style.draw_readings(axes, readings, size, asked)
            for start in set(starts) - {0.0} if len(starts) <= _MOST_MARKED else ():
                axes.axvline(start / size, color=style.GREY, lw=0.7, ls=":")
        cut = style.name_places(figure, panels[0], shown[0].places)
        if blood is not None and name == "concentration":
            style.draw_blood(panels[0], blood, size, "black")
            panels[0].set_ylim(0, max(panels[0].get_ylim()[1], 1.05 * blood.values.max()))
            cut += " The black line is the blood."
        yield name, figure, f"{what}. Bands are twice the error, and dotted lines mark later sources.{cut}"
