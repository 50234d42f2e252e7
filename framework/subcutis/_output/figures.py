"""Writing a result's figures, as PNG for a look and PDF for print."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import matplotlib.style

from subcutis._output.style import GREY, STYLE, Drawing


@dataclass(frozen=True)
class Picture:
    path: Path
    caption: str


def write_figures(drawings: Iterator[Drawing], notices: Sequence[str], folder: Path) -> list[Picture]:
    """`drawings` must draw as it is read, so that the style applies."""
    pictures = []
    with matplotlib.style.context(["default", STYLE]):
        for name, figure, caption in drawings:
            if notices:
                figure.supxlabel(" ".join(notices), fontsize=6.5, color=GREY)
            figure.savefig(folder / f"{name}.png")
            # The layout is settled, and solving it again would take as long as drawing.
            figure.set_layout_engine("none")
            figure.savefig(folder / f"{name}.pdf")
            pictures.append(Picture(folder / f"{name}.png", caption))
    return pictures
