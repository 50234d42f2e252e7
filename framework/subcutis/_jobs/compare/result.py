"""The result of `compare`."""

import functools
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.surface import Surface
from subcutis._jobs.compare.agreement import Check, Solved, leading
from subcutis._jobs.simulate.result import Run
from subcutis._jobs.solve.result import Solution
from subcutis._jobs.window.result import ANSWER, Window, answer_variables, safe_times
from subcutis._output.origin import Origin
from subcutis._output.provenance import BALANCE
from subcutis._output.result import RESOLVED, Result, numbers, plain, resolved_name, texts
from subcutis._output.summary import Summary
from subcutis._output.words import DISCLAIMER, duration, measured
from subcutis._units import MG_DL_PER_MM

if TYPE_CHECKING:
    import xarray

_TELLING_ERROR = 0.05
"""As a share of the peak. A solver that is less sure than this agrees with almost anything."""
_DETAILS = ("solver", "peak (mg/dL)", "mass defect", "run time")
"""The columns of the solvers' table that a `repr` leaves out."""
_DRAWN = "glucose_mM glucose_error_mM concentration_mM concentration_error_mM uptake_per_s uptake_error_per_s"


@dataclass(frozen=True, eq=False)
class PartialSum:
    order: int
    run: Solved | None
    """None if the sum gave no finite answer."""
    distance: dict[str, float]
    """The largest difference from the reference in each quantity, as a share of the reference's peak."""
    failure: str = ""

    @property
    def worst(self) -> float:
        return max(self.distance.values(), default=np.inf)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """The result of `compare`: one file's answers from several solvers, and whether they agree."""

    agree: bool
    """Whether every check holds. Partial sums play no part in it."""
    checks: list[Check]
    """For each quantity and pair of solvers: the `difference`, what is `allowed`, and their `unit`."""
    reference: str
    """The solver from which differences are drawn. The checks treat all solvers alike."""
    runs: dict[str, Any]
    """By solver, all on the same times: a `Run` for a scenario, and a `Solution` for a problem."""
    windows: dict[str, Window]
    """Each solver's `Window`; empty if there is no threshold."""
    run_time_s: dict[str, float]
    """How long each solver took, in s."""
    orders: list[PartialSum]
    """The series cut off after each `order`, with its `run` and its `distance` as a share of the peak."""
    series_closes_in: bool | None
    """Whether each order is nearer than the one before; None with fewer than two orders."""
    scenario: Any
    """The `Scenario` or the `Problem`."""
    _series: str = ""
    """The solver that gave the partial sums."""
    _resolved: dict[str, Any] = field(default_factory=dict, repr=False)
    """The runs on one grid that resolves their curves, whatever `output.times` is. The checks use these."""

    _job: ClassVar = "compare"
    _sheets: ClassVar = {
        "glucose": Run._sheets["glucose"],
        "concentration": Solution._sheets["concentration"],
        "uptake": f"{Run._sheets['uptake']} | {Solution._sheets['uptake']}",
        "window": f"{ANSWER} run_time_s",
        "checks": "check_quantity check_solvers check_where check_difference check_allowed "
        "check_unit check_agree",
        "orders": "order_distance_insulin_uptake order_distance_glucose_uptake order_distance_glucose"
        " | order_distance_concentration order_distance_uptake_rate order_distance_uptake",
        **BALANCE,
    }
    _rows: ClassVar = "time_s"
    _drawn_only: ClassVar = (RESOLVED,)
    _figures: ClassVar = ("comparison", "orders")

    @property
    def _first(self) -> Solved:
        return self._resolved[self.reference]

    @property
    def _curve_key(self) -> str:
        return "glucose_mM" if isinstance(self._first, Run) else "concentration_mM"

    @property
    def _target(self) -> str:
        return "the full sum" if self.reference == self._series else self.reference

    def as_dict(self) -> dict[str, Any]:
        solvers = {
            name: {
                result._job: result.as_dict(),
                "window": self.windows[name].as_dict() if self.windows else None,
                "run_time_s": self.run_time_s[name],
            }
            for name, result in self.runs.items()
        }
        orders = [
            {
                "order": partial.order,
                "distance": partial.distance,
                self._curve_key: getattr(partial.run, self._curve_key, None),
                "failure": partial.failure or None,
            }
            for partial in self.orders
        ]
        return {
            "agree": self.agree,
            "checks": plain([asdict(check) for check in self.checks]),
            "reference": self.reference,
            "solvers": solvers,
            "orders": plain(orders),
            "series_closes_in": self.series_closes_in,
            "warnings": self._origin().warnings,
            "absolute": self.scenario.absolute,
        }

    def _origin(self) -> Origin:
        results = [*self.runs.values(), *(p.run for p in self.orders if p.run), *self.windows.values()]
        return Origin.of(self._job, [result.provenance for result in results], self.scenario)

    def _surfaces(self) -> Sequence[Surface]:
        return self._first.surfaces

    def _summary(self) -> Summary:
        tables, facts = (
            {"Solvers": self._solvers_table()},
            [(type(self.scenario).__name__, self.scenario.title)],
        )
        if self.checks:
            tables["Checks"] = [["quantity", "solvers", "difference", "allowed", "worst at", "verdict"]] + [
                [
                    c.quantity,
                    ", ".join(c.solvers),
                    f"{c.difference:.3g} {c.unit}",
                    f"{c.allowed:.3g}",
                    c.where,
                    "agree" if c.agree else "DISAGREE",
                ]
                for c in sorted(self.checks, key=lambda check: check.agree)
            ]
        if self.orders:
            quantities = self._first._readings()
            tables[f"Partial sums of {self._series}: distance from {self._target}"] = [
                ["order", *(readings.quantity for readings in quantities)]
            ] + [
                [
                    str(p.order),
                    *("failed" if p.failure else _percent(p.distance.get(r.key)) for r in quantities),
                ]
                for p in self.orders
            ]
        if isinstance(run := self._first, Run):
            facts.append(
                ("Injection", "none" if run.injection_s is None else f"at {duration(run.injection_s)}")
            )
        notes = [
            f"The error of {name} is over 5 % of the peak, so agreement with it says little."
            for name, main in zip(self.runs, map(leading, self._resolved.values()), strict=True)
            if main.errors.max(initial=0) > _TELLING_ERROR * main.values.max(initial=0) > 0
        ]
        header, *rows = tables["Solvers"]
        cells = (
            [
                _phrase(key, cell)
                for key, cell in zip(header, row, strict=True)
                if key not in _DETAILS and cell != "-"
            ]
            for row in rows
        )
        highlights = [(name, ", ".join(said)) for name, said in zip(self.runs, cells, strict=True)]
        highlights += [("Caution", note) for note in notes]
        notes += [
            "Percentages are the largest difference, as a share of the peak.",
            "Run times include cached solves.",
            "± is the estimated error; for a stochastic solver, one standard error.",
        ]
        return Summary(
            self._headline(), facts, tables, [*notes, *self.scenario._notices(), DISCLAIMER], highlights
        )

    def _headline(self) -> str:
        headline = f"The solvers agree within their errors: {', '.join(self.runs)}."
        if faults := [f"{c.quantity} ({' and '.join(c.solvers)})" for c in self.checks if not c.agree]:
            headline = f"The solvers DISAGREE beyond their errors in {'; '.join(faults)}."
        elif len(self.runs) == 1:
            headline = "One solver, so only the partial sums are compared."
        if self.series_closes_in is not None:
            last, verb = self.orders[-1], "closes" if self.series_closes_in else "does NOT close"
            state = "has no finite sum" if last.failure else f"is {_percent(last.worst)} away"
            headline += f"\nThe series {verb} in on {self._target}; order {last.order} {state}."
        return headline

    def _solvers_table(self) -> list[list[str]]:
        wanted, rows = leading(self._first), []
        for name, result in self._resolved.items():
            found, row = leading(result), {"solver": name}
            if isinstance(result, Run):
                peak, error = result.curve.peak, result.curve.peak_error
                row["peak (mM)"] = measured(peak, error)
                row["peak (mg/dL)"] = measured(peak * MG_DL_PER_MM, error * MG_DL_PER_MM)
            elif found.places:
                top = np.argmax(wanted.values)
                row[f"highest {found.quantity} ({found.unit})"] = measured(
                    found.values.flat[top], found.errors.flat[top]
                )
            gap = np.abs(found.values - wanted.values).max(initial=0) / (wanted.values.max(initial=0) or 1.0)
            row[f"from {self.reference}"] = "-" if name == self.reference else _percent(gap)
            if balances := result.provenance.balances.values():
                row["mass defect"] = f"{100 * max(balance.relative_defect for balance in balances):.1g} %"
            if self.windows:
                row["window"] = safe_times(vars(self.windows[name]))
            rows.append(row | {"run time": f"{self.run_time_s[name]:.1f} s"})
        return [list(rows[0]), *(list(row.values()) for row in rows)]

    @functools.cached_property
    def _shared_times(self) -> Array:
        """Those at which every curve was solved, so that no difference between them is interpolated."""
        runs = [*self.runs.values(), *(partial.run for partial in self.orders if partial.run)]
        grids = (run.curve.times if isinstance(run, Run) else run._resolved[0].times for run in runs)
        return functools.reduce(np.intersect1d, grids)

    def _variables_of(self, run: Solved) -> "xarray.Dataset":
        data, drawn = run._variables(), list(map(resolved_name, _DRAWN.split()))
        others = [name for name, variable in data.items() if RESOLVED in variable.dims and name not in drawn]
        return data.drop_vars(others).sel({RESOLVED: self._shared_times})

    def _variables(self) -> "xarray.Dataset":
        import xarray

        each = [self._variables_of(run) for run in self.runs.values()]
        if most := max(data.sizes.get("opening", 0) for data in each):
            each = [data.pad(opening=(0, most - data.sizes["opening"])) for data in each]
        data = xarray.concat(each, "solver", data_vars="all", join="exact").assign_coords(
            solver=texts(self.runs)
        )
        if "injection_s" in data:
            data["injection_s"] = data["injection_s"].isel(solver=0, drop=True)
        data["stochastic"] = ("solver", [run.provenance.stochastic for run in self.runs.values()])
        data["run_time_s"] = ("solver", [self.run_time_s[name] for name in self.runs])
        if self.windows:
            data.update(answer_variables([vars(window) for window in self.windows.values()], "solver"))
        data["agree"] = self.agree
        data["check_solvers"] = ("check", texts(", ".join(check.solvers) for check in self.checks))
        for key in ("quantity", "where", "difference", "allowed", "unit", "agree"):
            data[f"check_{key}"] = ("check", [getattr(check, key) for check in self.checks])
        if self.orders:
            data.coords["order"] = ("order", [partial.order for partial in self.orders], {"units": "1"})
            sums = [self._variables_of(p.run) if p.run else None for p in self.orders]
            name = f"order_{self._curve_key}"
            for source, target in ((self._curve_key, name), map(resolved_name, (self._curve_key, name))):
                like = each[0][source]
                data[target] = (
                    ("order", *like.dims),
                    np.array([like * np.nan if s is None else s[source] for s in sums]),
                )
            for readings in self._first._readings():
                distances = numbers([partial.distance.get(readings.key) for partial in self.orders])
                data[f"order_distance_{readings.key}"] = ("order", distances, {"units": "1"})
        return data.assign_attrs(reference=self.reference)


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.3g} %"


def _phrase(heading: str, cell: str) -> str:
    """A table's cell in words, as in "peak 3.6 mM" or "0.2 % from fem"."""
    words, _, unit = heading.removesuffix(")").partition(" (")
    return f"{cell} {heading}" if heading.startswith("from ") else f"{words} {cell} {unit}".strip()
