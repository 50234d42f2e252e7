"""Where a result's figures go: into a user's axes, or into files, as PNG for a look and PDF for print."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.font_manager import fontManager

from subcutis._errors import InputError, suggest
from subcutis._output.style import GREY, STYLE, Drawing, View

_WIDER_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Arial Unicode MS")
"""For names in scripts that Matplotlib's own font lacks. Most machines that need one have one."""


def chosen(data: xr.Dataset, where: Mapping[str, Any], choices: Sequence[str]) -> xr.Dataset:
    """The part of a dataset that the keywords of `plot` ask for. It keeps all its dimensions."""
    for name, wanted in where.items():
        if name not in choices:
            raise InputError(f"plot has no option {name!r}. {suggest(name, ['ax', 'kind', *choices])}")
        values = data[name].to_numpy()
        wanted = (
            _magnitude(name, wanted, data[name].attrs.get("units")) if hasattr(wanted, "m_as") else wanted
        )
        if not np.size(wanted):
            raise InputError(f"{name} = {wanted!r}: choose one or more, as in {name}={values[0].item()!r}")
        data = data.isel({name: [_place(name, values, one) for one in np.ravel(wanted).tolist()]})
    return data


def _magnitude(name: str, quantity: Any, unit: str | None) -> Any:
    try:
        return quantity.m_as(unit)
    except (TypeError, AttributeError, ValueError):  # pint's errors derive from these
        raise InputError(
            f"{name} = {quantity}: expected {f'a value in {unit}' if unit else 'text'}"
        ) from None


def _place(name: str, values: Any, wanted: Any) -> int:
    if values.dtype.kind == "f" and isinstance(wanted, int | float):
        # The message below rounds, and what it lists must be found.
        gaps = np.abs(values - wanted)
        if gaps.min() <= 1e-5 * abs(wanted) + 1e-12 * np.abs(values).max():
            return int(gaps.argmin())
    elif wanted in values.tolist():
        return values.tolist().index(wanted)
    listed = ", ".join(f"{v:g}" if isinstance(v, float) else repr(v) for v in values.tolist())
    raise InputError(f"{name} = {wanted!r} is not in this result. Choose from: {listed:.600}")


def plot(views: Mapping[str, View], kind: str | None, axes: Axes | None) -> Axes:
    """The first view is the usual one. No setting of Matplotlib's is touched."""
    if not views:
        raise InputError(
            "this result has no curve to draw. It needs a probe or a body, and a point that was solved"
        )
    if kind is not None and kind not in views:
        raise InputError(f"kind = {kind!r}: this result has no such view. {suggest(str(kind), views)}")
    if axes is None:
        # A notebook shows each of pyplot's figures once, and a script shows them with `pyplot.show()`.
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    elif not isinstance(axes, Axes):
        raise InputError(f"ax = {axes!r:.60}: expected one Matplotlib Axes. To name a view, write kind=...")
    views[kind or next(iter(views))](axes)
    return axes


@dataclass(frozen=True)
class Picture:
    path: Path
    caption: str


def write_figures(drawings: Iterator[Drawing], notices: Sequence[str], folder: Path) -> list[Picture]:
    """`drawings` must draw as it is read, so that the style applies."""
    pictures = []
    installed = fontManager.get_font_names()
    fonts = {"font.family": ["sans-serif", *(name for name in _WIDER_FONTS if name in installed)]}
    with matplotlib.style.context(["default", STYLE, fonts]):
        for name, figure, caption in drawings:
            if notices:
                figure.supxlabel(" ".join(notices), fontsize=6.5, color=GREY)
            figure.savefig(folder / f"{name}.png")
            # The layout is settled, and solving it again would take as long as drawing.
            figure.set_layout_engine("none")
            figure.savefig(folder / f"{name}.pdf")
            pictures.append(Picture(folder / f"{name}.png", caption))
    return pictures
