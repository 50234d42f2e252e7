"""The tables of docs/paper.md and docs/optimizers.md. `tables.py` prints them."""

import functools
import math

import numpy as np
import pandas
from test_reference import ANSWERS

import subcutis
from subcutis._jobs.reproduce.job import reproduce


def optimizers():
    def edges(optimizer, changes=None):
        window = subcutis.find_window(subcutis.load("paper-scaled", changes), optimizer=optimizer)
        return [f"{edge / 60:.1f}" for edge in window.intervals_s[-1]]

    yield "optimizer", "earliest (min)", "latest (min)"
    [true] = ANSWERS["paper-scaled"]["window"]["intervals_s"]
    yield "an independent solution", *(f"{edge / 60:.1f}" for edge in true)
    for name in ("bracket", "gda"):
        yield f"`{name}`", *edges(name)
    yield "`peak-rule`", "", edges("peak-rule")[1]
    for formula in ("first-order", "lambert", "polynomial"):
        yield (
            f"`closed-form`, `{formula}`",
            "",
            edges("closed-form", {"optimizer.closed-form.formula": formula})[1],
        )
    yield "`robust`, with the example's illustrative ranges", *edges("robust")


@functools.cache
def _tables():
    return {name: pandas.DataFrame(rows) for name, rows in reproduce().tables.items()}


def _column(table, name, **labels):
    frame = _tables()[table]
    return frame[(frame[list(labels)] == pandas.Series(labels)).all(axis=1)][name].to_numpy()


def _order_2(table, name, **labels):
    """Its largest distance from the full sum, in per cent of the peak."""
    short, full = (_column(table, name, method=method, **labels) for method in ("order 2", "converged"))
    return f"{100 * np.abs(short - full).max() / full.max():.2g} %"


def findings():
    """The verdicts are our reading of the figures. Read them again if a figure moves."""

    def latest(name, case="special", cells=10):
        return _column("table3", f"{name}_h", case=case, cells=cells).item()

    yield "the paper finds", "verdict", "what we find"
    no = "**does not reproduce**"
    found = f"It is off by {_order_2('series', 'insulin_absorbed')}."
    yield "Order 2 is enough for the uptake of insulin.", "reproduces", found
    closed, opened = (_order_2("states", "glucose_mM", state=state) for state in ("S0", "S1"))
    found = f"It is off by {closed} of the peak with closed cells, and by {opened} with open ones."
    yield "Order 2 is enough for glucose.", "only for closed cells", found
    closed, opened = (
        _column("states", "glucose_mM", state=s, method="converged").max() for s in ("S0", "S1")
    )
    found = f"The peaks are {closed:.2f} and {opened:.2f} mM."
    yield "The sensor reads more with closed cells than with open ones.", "reproduces", found
    rule, true = (latest(name) - latest(name, cells=2) for name in ("peak_rule", "true"))
    found = f"The shift is {rule:+.2f} h under that rule, and {true:+.2f} h with the true maximum."
    yield "Ten cells allow an injection 0.02 h later than two.", "reproduces under its peak rule", found
    found = f"The shift is {latest('true', 'general') - latest('true'):+.2f} h."
    yield "The vessel allows an injection 0.2 h later.", no, found
    two, ten = _column("windows", "latest_h", optimizer="closed-form: polynomial")
    yield (
        "The polynomial formulas are within 11 %.",
        no,
        f"They give {two:.2f} h for two cells and {ten:.2f} h for ten.",
    )
    earliest = _column("windows", "earliest_h", case="general, 10 cells", optimizer="bracket").item()
    yield (
        "Every time before the latest is safe.",
        no,
        f"Before {earliest:.2f} h, the cells close again too soon.",
    )


def table3():
    yield (
        "case",
        "cells",
        "paper: simulated",
        "paper: its method",
        "particles",
        "peak rule",
        "method",
        "true maximum",
    )
    for row in _tables()["table3"].to_dict("records"):
        printed = (f"{row[f'paper_{name}_h']:.3f}" for name in ("simulated", "method"))
        ours = (
            f"{row[f'{name}_h']:.3f} ± {math.ceil(1e3 * row[f'{name}_error_h']) / 1e3:.3f}"
            for name in ("particles", "peak_rule", "method", "true")
        )
        yield row["case"], str(row["cells"]), *printed, *ours
