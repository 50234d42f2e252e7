"""The data of the paper's figures and of its table.

All of it is computed on `paper-scaled`, since the parameters as printed give no window. Nothing is fitted.
"""

import re
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from subcutis._defaults import DEFAULT_SOLVER
from subcutis._engine.arrays import Array
from subcutis._engine.document import configured
from subcutis._engine.store import Store
from subcutis._errors import SubcutisWarning
from subcutis._jobs.common import Folder, job, saving
from subcutis._jobs.reproduce import PARTICLES
from subcutis._jobs.reproduce.result import Reproduction, Row
from subcutis._jobs.window.job import search
from subcutis._loading import EXAMPLES, load_scenario
from subcutis._output.provenance import Provenance
from subcutis._progress import progress
from subcutis._therapy.experiment import Experiment
from subcutis._therapy.scenario import Scenario

HOUR = 3600.0

TABLE_III = {
    (2, False): (0.163, 0.164),
    (10, False): (0.183, 0.164),
    (2, True): (0.366, 0.367),
    (10, True): (0.400, 0.401),
}
"""(cells, vessel) → the paper's latest injection time in hours: simulated, and by its own method."""

# The paper's text gives none of these, so they are our choice.
_INJECTIONS_H = (0.0, 0.1, 0.2, 0.4)
_INSULINS = (
    ("150 um^2/s", "0.6 1/h"),
    ("50 um^2/s", "0.6 1/h"),
    ("15 um^2/s", "0.6 1/h"),
    ("150 um^2/s", "6 1/h"),
)

_MEALS = {"high GI": "paper-scaled", "medium GI": "paper-scaled-medium-gi", "low GI": "paper-scaled-low-gi"}

_EXPECTED = "At this window's (first|last) time|The cubic and the quadratic"
"""The paper's methods warn that they miss the true window. Here that is the finding, and is tabulated."""


@dataclass
class _Study:
    base: Scenario
    store: Store
    tables: dict[str, list[Row]] = field(default_factory=dict)
    sources: list[Provenance] = field(default_factory=list)

    def add(self, table: str, labels: Row, columns: Mapping[str, Array]) -> None:
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        self.tables.setdefault(table, []).extend(
            labels | dict(zip(columns, row, strict=True)) for row in rows
        )

    def experiment(self, scenario: Scenario, solver: str = DEFAULT_SOLVER) -> Experiment:
        return Experiment(scenario, solver, self.store)

    def note(self, experiment: Experiment) -> None:
        self.sources.append(Provenance.of(experiment, 0.0))

    def curves(
        self,
        table: str,
        labels: Sequence[Row],
        experiment: Experiment,
        injections: Sequence[float | None],
        times: Array,
    ) -> None:
        for label, outcome in zip(labels, experiment.outcomes(injections, times), strict=True):
            curve = outcome.curve
            rows = np.searchsorted(curve.times, times)
            self.add(
                table,
                label,
                {
                    "time_h": times / HOUR,
                    "glucose_mM": curve.values[rows],
                    "glucose_error_mM": curve.errors[rows],
                },
            )
        self.note(experiment)

    def window(
        self, study: str, case: str, scenario: Scenario, optimizer: str, solver: str = DEFAULT_SOLVER
    ) -> Row:
        """`optimizer` may name a formula too, as in "closed-form: lambert"."""
        name, _, formula = optimizer.partition(": ")
        if formula:
            scenario = scenario.with_values({f"optimizer.{name}.formula": formula})
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", _EXPECTED, SubcutisWarning)
            window = search(self.experiment(scenario, solver), name)
        others = tuple(text for text in window.provenance.warnings if not re.match(_EXPECTED, text))
        self.sources.append(replace(window.provenance, warnings=others))
        edges: list[float | None] = [None] * 3
        if window.status == "window":
            found = window.intervals_s[0][0], window.intervals_s[-1][1], window.intervals_error_s[-1][1]
            edges = [seconds / HOUR for seconds in found]
        row: Row = {
            "study": study,
            "case": case,
            "solver": solver,
            "optimizer": optimizer,
            "status": window.status,
        }
        row |= dict(zip(("earliest_h", "latest_h", "latest_error_h"), edges, strict=True))
        self.tables.setdefault("windows", []).append(row)
        return row

    def objective(
        self, study: str, case: str, scenario: Scenario, hours: Array, solver: str = DEFAULT_SOLVER
    ) -> None:
        """The peak against the injection time. The paper's objective is its distance from the threshold."""
        experiment = self.experiment(scenario, solver)
        curves = [outcome.curve for outcome in experiment.outcomes((hours * HOUR).tolist())]
        peaks, errors = np.array([(curve.peak, curve.peak_error) for curve in curves]).T
        labels = {"study": study, "case": case, "solver": solver}
        self.add("objective", labels, {"injection_h": hours, "peak_mM": peaks, "peak_error_mM": errors})
        self.note(experiment)


@job("Reproducing the paper")
def reproduce(
    *,
    out: Folder | None = None,
    overwrite: bool = False,
    cache: bool = True,
) -> Reproduction:
    """Compute the data of the paper's figures and of its Table III, in hours and mM."""
    started, saved = time.perf_counter(), saving(Reproduction, out, overwrite)
    study = _Study(_example("paper-scaled"), Store.open(cache))
    for optimizer in ("gda", "peak-rule", "closed-form"):
        configured(study.base, "optimizer", optimizer)
    for solver in (DEFAULT_SOLVER, PARTICLES):
        study.note(study.experiment(study.base, solver))
    parts = (_injections, _meals, _cases, _insulins, _series, _states)
    with progress("The paper's figures", len(parts)) as advance:
        for part in parts:
            part(study)
            advance()
    as_printed = search(study.experiment(_example("paper")), "bracket")
    surfaces = study.experiment(study.base).surfaces
    result = Reproduction(
        study.tables, as_printed, study.base, surfaces, study.sources, time.perf_counter() - started
    )
    return saved(result)


def _example(name: str) -> Scenario:
    """By its path, so that a file of that name in the working folder cannot stand in for it."""
    # This tolerance leaves the particles' glucose peak a standard error of about 0.3 %.
    return load_scenario(EXAMPLES / f"{name}.toml").with_values({f"solver.{PARTICLES}.tolerance": 0.02})


def _truncated(scenario: Scenario, order: int) -> Scenario:
    """The series as the paper expands it."""
    return scenario.with_values({f"solver.{DEFAULT_SOLVER}": {"expansion": "surface", "order": order}})


def _series(study: _Study) -> None:
    fine, coarse = np.linspace(0, 2 * HOUR, 101), np.linspace(0, 2 * HOUR, 11)[1:]
    methods = {f"order {n}": study.experiment(_truncated(study.base, n)) for n in range(4)}
    # One cell takes up under 1 % of the insulin, so its count needs more particles.
    precise = study.base.with_values({f"solver.{PARTICLES}.tolerance": 0.005})
    methods |= {"converged": study.experiment(study.base), PARTICLES: study.experiment(precise, PARTICLES)}
    for method, experiment in methods.items():
        times = coarse if method == PARTICLES else fine
        uptake, error = experiment.insulin_uptake(0.0, times)
        # cell1 is the paper's cell at [0, 2, 0] µm.
        cell = [surface.name for surface in experiment.surfaces].index("cell1")
        columns = {
            "time_h": times / HOUR,
            "insulin_absorbed": uptake[cell],
            "insulin_absorbed_error": error[cell],
        }
        study.add("series", {"method": method}, columns)
        study.note(experiment)


def _states(study: _Study) -> None:
    fine, coarse = np.linspace(0, 2 * HOUR, 161), np.linspace(0, 2 * HOUR, 17)[1:]
    opened = study.base.with_values({"boundary.cell.glucose": {"type": "absorbing"}})
    for state, scenario in (("S0", study.base), ("S1", opened)):
        for method, experiment, times in (
            ("converged", study.experiment(scenario), fine),
            ("order 2", study.experiment(_truncated(scenario, 2)), fine),
            (PARTICLES, study.experiment(scenario, PARTICLES), coarse),
        ):
            study.curves("states", [{"state": state, "method": method}], experiment, [None], times)


def _injections(study: _Study) -> None:
    fine, coarse = np.linspace(0, 2 * HOUR, 241), np.linspace(0, 2 * HOUR, 17)[1:]
    hours = [None, *_INJECTIONS_H]
    for solver, times in ((DEFAULT_SOLVER, fine), (PARTICLES, coarse)):
        labels = [{"solver": solver, "injection_h": hour} for hour in hours]
        injections = [None if hour is None else hour * HOUR for hour in hours]
        study.curves("injections", labels, study.experiment(study.base, solver), injections, times)


def _cases(study: _Study) -> None:
    """The special case has no vessel. Two cells are the first two that the paper lists."""
    for (cells, vessel), (simulated, derived) in TABLE_III.items():
        names = [body.name for body in study.base.body]
        dropped = [f"cell{n + 1}" for n in range(cells, 10)] + ["vessel"] * (not vessel)
        scenario = study.base.with_values({f"body.{name}": None for name in dropped if name in names})
        kind = "general" if vessel else "special"
        case = f"{kind}, {cells} cells"
        study.objective("cases", case, scenario, np.linspace(-0.1, 0.45, 45))
        precise = scenario.with_values({f"solver.{PARTICLES}.tolerance": 0.01})
        for formula in () if vessel else ("lambert", "polynomial"):
            study.window("cases", case, scenario, f"closed-form: {formula}")
        rows = {
            "true": study.window("cases", case, scenario, "bracket"),
            "method": study.window("cases", case, scenario, "gda" if vessel else "closed-form: first-order"),
            "peak_rule": study.window("cases", case, scenario, "peak-rule"),
            "particles": study.window("cases", case, precise, "peak-rule", PARTICLES),
        }
        if cells == 10:
            study.objective("cases", case, scenario, np.linspace(-0.05, 0.35, 5), PARTICLES)
        row: Row = {"case": kind, "cells": cells, "paper_simulated_h": simulated, "paper_method_h": derived}
        for name, found in rows.items():
            row |= {f"{name}_h": found["latest_h"], f"{name}_error_h": found["latest_error_h"]}
        study.tables.setdefault("table3", []).append(row)


def _insulins(study: _Study) -> None:
    for diffusion, degradation in _INSULINS:
        scenario = study.base.with_values(
            {"insulin.diffusion": diffusion, "insulin.degradation": degradation}
        )
        case = f"{diffusion}, {degradation}"
        study.objective("insulin", case, scenario, np.linspace(-0.2, 0.4, 49))
        for optimizer in ("bracket", "gda"):
            study.window("insulin", case, scenario, optimizer)


def _meals(study: _Study) -> None:
    for case, name in _MEALS.items():
        study.objective("meals", case, _example(name), np.linspace(-0.2, 1.3, 76))
        for optimizer in ("bracket", "gda"):
            study.window("meals", case, _example(name), optimizer)
