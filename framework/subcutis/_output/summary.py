"""A result in words and tables, for the terminal and the report alike."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from subcutis._jobs.provenance import Provenance
from subcutis._jobs.simulate import Run
from subcutis._jobs.window import Window
from subcutis._output import words
from subcutis._output.words import duration, glucose, measured, span
from subcutis._scenario.schema import Scenario
from subcutis._units import MG_DL_PER_MM, MILLIMOLAR

ROWS = 16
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
        for rows in self.tables.values():
            hidden = len(rows) - 1 - ROWS
            more = f"\n... and {hidden} more rows, in --json and --out" if hidden > 0 else ""
            blocks.append(words.table(rows[: ROWS + 1]) + more)
        return "\n\n".join(block for block in [*blocks, "\n".join(self.notes)] if block)


def scale_note(scenario: Scenario) -> list[str]:
    return [words.SCALE_NOTE] if scenario.title.startswith("paper-scaled") else []


@functools.singledispatch
def summary(result: Any) -> Summary:
    raise TypeError(f"expected the result of a subcutis job, not {type(result).__name__}")


@summary.register
def _window(window: Window) -> Summary:
    spans = " and ".join(map(span, window.intervals_s, window.intervals_error_s))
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
