"""Redraws every picture in docs/figures that is not a benchmark's. `make figures` runs it.

Name some of them to draw only those, as in `python tests/validation/draw_figures.py map cross-check`.
"""

import sys

import clinic
import fat_picture
import matplotlib.style
from fat_picture import save

import subcutis
from subcutis._output import style


def window():
    found = subcutis.find_window("fat")
    figure, (left, right) = style.panels(1, 2, 3.4)
    found.plot(left, kind="glucose")
    found.plot(right)
    save(figure, "window")


def concentration_map():
    figure, (left, right) = style.panels(1, 2, 2.9, 7.8)
    subcutis.snapshot("fat", ["30 min"], points=401).plot(left)
    subcutis.snapshot("channel", ["0.3 s"], points=251).plot(right)
    save(figure, "map")


def dose_map():
    figure, [axes] = style.panels(1, 1, 4.0, 6.4)
    subcutis.region("fat").plot(axes)
    save(figure, "dose-map")


def cross_check():
    comparison = subcutis.compare("channel", solvers=["adomian", "fem", "particles"])
    figure, panels = style.panels(1, 2)
    for axes, kind in zip(panels, ("uptake-rate", "uptake-rate-difference"), strict=True):
        comparison.plot(axes, kind=kind)
    save(figure, "cross-check")


def paper():
    result = subcutis.reproduce()
    for name, figure, _ in result._drawing().draw(result.dataset):
        save(figure, f"paper-{name}")


PICTURES = {
    "fat": fat_picture.main,
    "window": window,
    "map": concentration_map,
    "dose-map": dose_map,
    "cross-check": cross_check,
    "paper": paper,
    "clinic": clinic.main,
}


def main(names):
    if unknown := set(names) - set(PICTURES):
        sys.exit(f"There is no picture {', '.join(sorted(unknown))}. Choose from: {', '.join(PICTURES)}")
    with matplotlib.style.context(["default", style.STYLE]):
        for name in names or PICTURES:
            PICTURES[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
