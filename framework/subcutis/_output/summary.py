"""A result in words and tables, for the terminal and the report alike."""

import collections
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from subcutis._jobs.compare import SERIES, Comparison
from subcutis._jobs.provenance import Provenance
from subcutis._jobs.reproduce import Reproduction
from subcutis._jobs.simulate import Run
from subcutis._jobs.snapshot import AXES, Maps
from subcutis._jobs.sweep.job import Sweep
from subcutis._jobs.window import Window
from subcutis._output import words
from subcutis._output.origin import scale_note
from subcutis._output.words import duration, glucose, measured, span
from subcutis._units import MG_DL_PER_MM, MILLIMOLAR

ROWS = 40
"""Longer tables are cut on the terminal."""


@dataclass(frozen=True)
class Summary:
    headline: str
    facts: list[tuple[str, str]]
    tables: dict[str, list[list[str]]] = field(default_factory=dict)
    """By caption. The first row is the header."""
    notes: list[str] = field(default_factory=list)

    def text(self) -> str:
        blocks = [self.headline, words.table(self.facts)]
        for caption, rows in self.tables.items():
            hidden = len(rows) - 1 - ROWS
            more = f"\n... and {hidden} more rows, in --json and --out" if hidden > 0 else ""
            blocks.append(f"{caption}\n{words.table(rows[: ROWS + 1])}{more}")
        return "\n\n".join(block for block in [*blocks, "\n".join(self.notes)] if block)


@functools.singledispatch
def summary(result: Any) -> Summary:
    raise TypeError(f"expected the result of a subcutis job, not {type(result).__name__}")


@summary.register
def _window(window: Window) -> Summary:
    spans = _safe_times(vars(window))
    headline = {
        "window": f"Injection window: {spans}, counted from the start of the meal.",
        "not-needed": "No injection is needed (not-needed).",
        "none": "There is no safe injection time (none).",
    }[window.status]
    peak = glucose(window.peak_without_insulin_mM, window.peak_without_insulin_error_mM)
    facts = [
        ("Threshold", glucose(window.threshold_mM)),
        ("Peak without insulin", f"{peak} at {duration(window.peak_without_insulin_s)}"),
        ("Times searched", f"{span(window.provenance.scenario.window.range())}, by {window.optimizer}"),
    ]
    if opened := window.open_after_injection_s:
        facts.append(("Cells open", f"{' and '.join(map(span, opened))} after the injection"))
    return Summary(
        f"{headline}\n{window.reason}".strip(),
        facts + _origin(window.provenance),
        {},
        _notes(window.provenance),
    )


@summary.register
def _run(run: Run) -> Summary:
    curve, scenario = run.curve, run.provenance.scenario
    headline = f"Glucose peaks at {glucose(curve.peak, curve.peak_error)} after {duration(curve.peak_time)}."
    facts = [("Injection", "none" if run.injection_s is None else f"at {duration(run.injection_s)}")]
    if scenario.window.threshold is not None:
        facts.append(("Threshold", glucose(scenario.window.threshold / MILLIMOLAR)))
    shown = np.arange(len(run.time_s))
    if scenario.output.times is None:
        shown = np.unique(np.linspace(0, shown[-1], 13).round().astype(int)[1:])
    readings = [["time", "glucose (mM)", "glucose (mg/dL)"]] + [
        [duration(t), measured(value, error), measured(value * MG_DL_PER_MM, error * MG_DL_PER_MM)]
        for t, value, error in zip(
            *(a[shown] for a in (run.time_s, run.glucose_mM, run.glucose_error_mM)), strict=True
        )
    ]
    last = int(np.argmax(run.time_s))
    bodies = [["body", "glucose taken up", "insulin taken up", "activation τ₁", "open"]]
    for name in run.glucose_absorbed:
        lag = run.activation_s.get(name)
        activation = "-" if lag is None else duration(lag, run.activation_error_s[name] or 0.0)
        bodies.append(
            [
                name,
                measured(run.glucose_absorbed[name][last], run.glucose_absorbed_error[name][last]),
                measured(run.insulin_absorbed[name][last], run.insulin_absorbed_error[name][last]),
                activation,
                ", ".join(map(span, run.open_s[name])) or "never" if name in run.open_s else "-",
            ]
        )
    tables, notes = {"Sensor": readings}, _notes(run.provenance)
    if len(bodies) > 1:
        tables["Bodies"] = bodies
        notes.insert(0, f"Uptake is in molecules, by {duration(run.time_s[last])}.")
    return Summary(headline, facts + _origin(run.provenance), tables, notes)


@summary.register
def _comparison(comparison: Comparison) -> Summary:
    names, scenario = ", ".join(comparison.runs), comparison.scenario
    headline = f"The solvers agree within their errors: {names}."
    if faults := [f"{c.quantity} ({' and '.join(c.solvers)})" for c in comparison.checks if not c.agree]:
        headline = f"The solvers DISAGREE beyond their errors in {'; '.join(faults)}."
    elif not comparison.checks:
        headline = "One solver, so only the partial sums are compared."
    reference = comparison.runs[comparison.reference]
    solvers = [["solver", "peak (mM)", "peak (mg/dL)", f"from {comparison.reference}", "window", "run time"]]
    notes = []
    for name, run in comparison.runs.items():
        peak, error, window = run.curve.peak, run.curve.peak_error, comparison.windows.get(name)
        gap = np.abs(run.glucose_mM - reference.glucose_mM).max() / (reference.curve.peak or 1.0)
        solvers.append(
            [
                name,
                measured(peak, error),
                measured(peak * MG_DL_PER_MM, error * MG_DL_PER_MM),
                "-" if run is reference else _percent(gap),
                _safe_times(vars(window)) if window else "-",
                f"{comparison.run_time_s[name]:.1f} s",
            ]
        )
        if run.glucose_error_mM.max() > 0.05 * peak > 0:
            notes.append(f"The error of {name} is over 5 % of the peak, so agreement with it says little.")
    tables = {"Solvers": solvers}
    if comparison.checks:
        tables["Checks"] = [["quantity", "solvers", "difference", "allowed", "worst at", "verdict"]] + [
            [
                c.quantity,
                ", ".join(c.solvers),
                f"{c.difference:.3g} {c.unit}",
                f"{c.allowed:.3g}",
                c.where,
                "agree" if c.agree else "DISAGREE",
            ]
            for c in sorted(comparison.checks, key=lambda check: check.agree)
        ]
    if comparison.orders:
        keys = ("glucose", "glucose_uptake", "insulin_uptake")
        tables[f"Partial sums of {SERIES}: distance from {series_target(comparison)}"] = [
            ["order", *(key.replace("_", " ") for key in keys)]
        ] + [
            [str(p.order), *("failed" if p.failure else _percent(p.distance.get(key)) for key in keys)]
            for p in comparison.orders
        ]
    if comparison.series_closes_in is not None:
        last, verb = comparison.orders[-1], "closes" if comparison.series_closes_in else "does NOT close"
        state = "has no finite sum" if last.failure else f"is {_percent(last.worst)} away"
        headline += f"\nThe series {verb} in on {series_target(comparison)}; order {last.order} {state}."
    injection = "none" if reference.injection_s is None else f"at {duration(reference.injection_s)}"
    notes += [
        "Percentages are the largest difference, as a share of the peak. Run times include cached solves.",
        "± is the estimated error; for a stochastic solver, one standard error.",
    ]
    facts = [("Scenario", scenario.title), ("Injection", injection)]
    return Summary(headline, facts, tables, [*notes, *scale_note(scenario), words.DISCLAIMER])


@summary.register
def _sweep(sweep: Sweep) -> Summary:
    counts = collections.Counter(point["status"] for point in sweep.points)
    headline = f"{len(sweep.points)} points: {', '.join(f'{n} {status}' for status, n in counts.items())}."
    facts = [
        ("Scenario", sweep.scenario.title),
        ("Solver", f"{sweep.solver}, by {sweep.optimizer}, {sweep.run_time_s:.1f} s"),
    ]
    if sweep.resumed:
        facts.append(("Resumed", f"{sweep.resumed} points were finished before"))
    rows = [[*sweep.vary, "peak without insulin", "window"]]
    for point in sweep.points:
        values = [str(value) for value in point["values"].values()]
        if point["failure"]:
            rows.append([*values, "-", f"failed: {point['failure'].splitlines()[0]:.70}"])
        else:
            peak = glucose(point["peak_without_insulin_mM"], point["peak_without_insulin_error_mM"])
            rows.append([*values, peak, _safe_times(point)])
    notes = ["± is the estimated error.", *scale_note(sweep.scenario), words.DISCLAIMER]
    return Summary(headline, facts, {"Points": rows}, notes)


@summary.register
def _maps(maps: Maps) -> Summary:
    sizes = " × ".join(str(len(axis)) for axis in maps.axes_um)
    ranges = [
        f"{name} = {a[0]:.4g}" + f" to {a[-1]:.4g}" * (len(a) > 1)
        for name, a in zip(AXES, maps.axes_um, strict=True)
    ]
    rows = [["time", "lowest (mM)", "highest (mM)", "taken up (molecules)"]]
    for n, (time, values) in enumerate(zip(maps.time_s, maps.concentration_mM, strict=True)):
        taken = sum(uptake[n].sum() for uptake in maps.uptake_per_triangle.values())
        rows.append([duration(time), *(f"{x:.4g}" for x in (np.nanmin(values), np.nanmax(values), taken))])
    notes = ["Maps carry no error estimate.", *scale_note(maps.provenance.scenario), words.DISCLAIMER]
    facts = [("Region", f"{', '.join(ranges)} µm"), *_origin(maps.provenance)]
    return Summary(f"{maps.species.capitalize()} on {sizes} points.", facts, {"Times": rows}, notes)


@summary.register
def _reproduction(reproduction: Reproduction) -> Summary:
    def hours(row: dict[str, Any], name: str) -> str:
        value, error = row[f"{name}_h"], row.get(f"{name}_error_h")
        return (
            "-"
            if value is None
            else f"{value:.3f}" + (f" ± {math.ceil(error * 1e3) / 1e3:.3f}" if error else "")
        )

    columns = {
        "paper_simulated": "paper: sim.",
        "paper_method": "paper: method",
        "particles": "particles",
        "peak_rule": "peak rule",
        "method": "method",
        "true": "true maximum",
    }
    third = [["case", "cells", *columns.values()]] + [
        [row["case"], str(row["cells"]), *(hours(row, name) for name in columns)]
        for row in reproduction.tables["table3"]
    ]
    others = [["study", "case", "optimizer", "status", "earliest", "latest"]] + [
        [
            row["study"],
            row["case"],
            row["optimizer"],
            row["status"],
            hours(row, "earliest"),
            hours(row, "latest"),
        ]
        for row in reproduction.tables["windows"]
        if row["study"] != "cases" or row["optimizer"].startswith("closed-form")
    ]
    printed = reproduction.as_printed
    headline = (
        "The paper's results (arXiv:2502.03269), on its tissue made 400 times larger. Nothing is fitted.\n"
        f"With the parameters as printed, the answer is {printed.status!r}. {printed.reason}"
    )
    notes = [
        "The method is the first-order closed form for the special case (no vessel), and else gda.",
        "Particles and peak rule assume, as the paper does, that glucose falls once cells open.",
        "The paper's effect of the vessel does not reproduce: at the printed rate it absorbs almost nothing.",
        words.SCALE_NOTE,
        words.DISCLAIMER,
    ]
    tables = {"Table III: the latest injection time (h)": third, "Windows (h)": others}
    return Summary(headline, [("Run time", f"{reproduction.run_time_s:.0f} s")], tables, notes)


def series_target(comparison: Comparison) -> str:
    return "the full sum" if comparison.reference == SERIES else comparison.reference


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.3g} %"


def _safe_times(window: Mapping[str, Any]) -> str:
    if window["status"] != "window":
        return window["status"]
    return " and ".join(map(span, window["intervals_s"], window["intervals_error_s"]))


def _origin(provenance: Provenance) -> list[tuple[str, str]]:
    solver = f"{provenance.solver}, tolerance {provenance.options['tolerance']:g}, {provenance.seconds:.1f} s"
    return [("Scenario", provenance.scenario.title), ("Solver", solver)]


def _notes(provenance: Provenance) -> list[str]:
    errors = "one standard error" if provenance.stochastic else "the estimated numerical error"
    return [
        f"± is {errors}. Concentrations are rises above the basal level.",
        *scale_note(provenance.scenario),
        words.DISCLAIMER,
    ]
