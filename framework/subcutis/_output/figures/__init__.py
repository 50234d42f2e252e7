"""Each job's figures, as PNG for a look and PDF for print."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import matplotlib.style

from subcutis._jobs.compare import Comparison
from subcutis._jobs.simulate import Run
from subcutis._jobs.snapshot import Maps
from subcutis._jobs.sweep import figures as grid
from subcutis._jobs.sweep.job import Sweep
from subcutis._jobs.window import Window
from subcutis._output.figures import comparison, curves, maps, paper
from subcutis._output.figures.style import GREY, STYLE, Drawing
from subcutis._output.origin import Origin, Result, scale_note


@dataclass(frozen=True)
class Picture:
    path: Path
    caption: str


def write_figures(result: Result, folder: Path) -> list[Picture]:
    pictures = []
    with matplotlib.style.context(["default", STYLE]):
        for name, figure, caption in _drawings(result):
            for note in scale_note(Origin.of(result).scenario):
                figure.supxlabel(note, fontsize=6.5, color=GREY)
            figure.savefig(folder / f"{name}.png")
            # The layout is settled, and solving it again would take as long as drawing.
            figure.set_layout_engine("none")
            figure.savefig(folder / f"{name}.pdf")
            pictures.append(Picture(folder / f"{name}.png", caption))
    return pictures


def _drawings(result: Result) -> Iterator[Drawing]:
    match result:
        case Run():
            return curves.of_run(result)
        case Window():
            return curves.of_window(result)
        case Comparison():
            return comparison.of_comparison(result)
        case Sweep():
            return grid.of_sweep(result)
        case Maps():
            return maps.of_maps(result)
    return paper.of_reproduction(result)
