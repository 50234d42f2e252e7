"""The results of `sweep`: a window at each point for a scenario, and a solution for a problem."""

import collections
import contextlib
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from subcutis._engine.arrays import Array
from subcutis._engine.document import geometry_of
from subcutis._engine.overrides import value_at
from subcutis._engine.surface import Surface
from subcutis._errors import InputError
from subcutis._jobs.solve.result import CURVES, PEAKS
from subcutis._jobs.window.result import answer_variables, safe_times
from subcutis._output.origin import Origin, once
from subcutis._output.result import EDGES, RESOLVED, Result, numbers, padded, plain, resolved_name, texts
from subcutis._output.summary import Summary, first_few
from subcutis._output.words import DISCLAIMER, glucose, measured

if TYPE_CHECKING:
    import xarray

Record = dict[str, Any]
"""A point's answer as JSON values: the keys of `_unanswered`, with `status`, `warnings` and `failure`."""
_ROW = (
    "status earliest_s earliest_error_s latest_s latest_error_s threshold_mM peak_without_insulin_mM "
    "peak_without_insulin_error_mM peak_without_insulin_s"
)
_MORE = "floor_mM safest_injection_s safest_margin_mM safest_margin_error_mM relative_defect"
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Result):
    """The result of `sweep`: a window, or a problem's solution, for each combination of the varied values.

    Its dataset has one dimension for each varied key.
    """

    vary: dict[str, list[Any]]
    """The values of each dotted key, with their units as they were given."""
    points: list[Record]
    """The answer for each combination, with the last key changing fastest. Each name ends in its unit."""
    resumed: int
    """How many points an earlier run had finished."""
    scenario: Any
    """The `Scenario` or the `Problem`."""
    solver: str
    """The solver's name."""
    solver_options: dict[str, Any]
    """Its options, with their defaults filled in."""
    optimizer: str
    """The optimizer's name; empty for a problem."""
    run_time_s: float
    """How long the sweep took, in s."""

    _job: ClassVar = "sweep"
    _sheets: ClassVar = {
        "sweep": f"{_ROW} reason warnings failure | {_ROW} {_MORE} reason warnings failure notice",
        "intervals": "intervals_s intervals_error_s | notice limits intervals_s intervals_error_s",
    }
    _rows: ClassVar = "status"
    _figures: ClassVar = ("sweep",)
    _unanswered: ClassVar[Record] = {
        "intervals_s": [],
        "intervals_error_s": [],
        "limits": [],
        "reason": "",
        "threshold_mM": None,
        "floor_mM": None,
        "peak_without_insulin_mM": None,
        "peak_without_insulin_error_mM": None,
        "peak_without_insulin_s": None,
        "safest": None,
        "mass_balance": {},
    }
    """The keys that a point keeps of its job's JSON, with their values where it failed."""

    @property
    def failed(self) -> int:
        """How many points have no answer. Each has its reason as `failure`."""
        return sum(point["status"] == "failed" for point in self.points)

    def as_dict(self) -> dict[str, Any]:
        keys = ("vary", "points", "failed", "resumed", "solver", "solver_options", "optimizer", "run_time_s")
        about = {
            "warnings": self._origin().warnings,
            "absolute": self.scenario.absolute,
            "notice": DISCLAIMER,
        }
        points = [{key: point[key] for key in point if key != "curves"} for point in self.points]
        return {key: plain(points if key == "points" else getattr(self, key)) for key in keys} | about

    @classmethod
    def _choices(cls, data: "xarray.Dataset") -> Sequence[Any]:
        return [*data["status"].dims, *super()._choices(data)]

    def _origin(self) -> Origin:
        messages = once([message for point in self.points for message in point["warnings"]])
        return Origin(self._job, self.scenario, {self.solver: self.solver_options}, messages, [])

    def _surfaces(self) -> Sequence[Surface]:
        try:
            return geometry_of(self.scenario).surfaces()
        except InputError:  # only the varied geometries need be valid
            return ()

    def _summary(self) -> Summary:
        counts = collections.Counter(point["status"] for point in self.points)
        headline = f"{len(self.points)} points: {', '.join(f'{n} {status}' for status, n in counts.items())}."
        method = self.solver + f", by {self.optimizer}" * bool(self.optimizer)
        facts = [
            (type(self.scenario).__name__, self.scenario.title),
            ("Solver", f"{method}, {self.run_time_s:.1f} s"),
        ]
        if defects := [defect for point in self.points if (defect := _defect(point)) is not None]:
            facts.append(("Mass balance", f"the largest defect is {100 * max(defects):.1g} %"))
        if self.resumed:
            facts.append(("Resumed", f"{self.resumed} points were finished before"))
        rows = [[*self.vary, *self._columns]]
        for point in self.points:
            failure = point["failure"] and f"failed: {point['failure'].splitlines()[0]:.70}"
            rows.append(
                [*map(str, point["values"].values()), *(("-", failure) if failure else self._cells(point))]
            )
        notes = ["± is the estimated error.", *self.scenario._notices(), DISCLAIMER]
        count = len(self.vary)
        found = [(", ".join(row[:count]), self._highlight(*row[count:])) for row in rows[1:]]
        highlights = [("Varied", ", ".join(self.vary)), *first_few(found, "points")]
        return Summary(headline, facts, {"Points": rows}, notes, highlights)

    def _highlight(self, peak: str, answer: str) -> str:
        return answer

    _columns: ClassVar = ("peak without insulin", "window")

    def _cells(self, point: Record) -> tuple[str, str]:
        return glucose(point["peak_without_insulin_mM"], point["peak_without_insulin_error_mM"]), safe_times(
            point
        )

    def _by_point(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The variables with the points as their first dimension, and the coordinates of the others."""
        variables = answer_variables(self.points, "point")
        for name, place, edge in (("earliest", 0, 0), ("latest", -1, 1)):
            for key, source in ((f"{name}_s", "intervals_s"), (f"{name}_error_s", "intervals_error_s")):
                edges = [point[source][place][edge] if point[source] else None for point in self.points]
                variables[key] = ("point", numbers(edges))
        for key in ("injection_s", "margin_mM", "margin_error_mM"):
            found = [point["safest"] and point["safest"][key] for point in self.points]
            variables[f"safest_{key}"] = ("point", numbers(found))
        return variables, {"edge": EDGES}

    @property
    def _names_doses(self) -> bool:
        return any(key.split(".")[0] == "insulin" for key in self.vary)

    def _variables(self) -> "xarray.Dataset":
        import xarray

        variables, coordinates = self._by_point()
        variables["relative_defect"] = ("point", numbers([_defect(point) for point in self.points]))
        variables["failure"] = ("point", texts(point["failure"] or "" for point in self.points))
        variables["warnings"] = ("point", texts(" ".join(point["warnings"]) for point in self.points))
        # NetCDF reads a slash in a name as a group, and a key may be a whole table such as `body`.
        axes = {
            key.replace("/", "_") + "_" * (key in coordinates): values for key, values in self.vary.items()
        }
        shape = [len(values) for values in axes.values()]
        data = xarray.Dataset(
            coords={name: (name, *self._axis(key)) for name, key in zip(axes, self.vary, strict=True)}
            | coordinates
        )
        for name, (dimensions, array) in variables.items():
            inner = () if isinstance(dimensions, str) else dimensions[1:]
            data[name] = ((*axes, *inner), array.reshape(*shape, *array.shape[1:]))
        if self._names_doses or self.scenario.absolute:
            data["notice"] = " ".join([DISCLAIMER, *self.scenario._notices()])
        return data.assign_attrs(optimizer=self.optimizer)

    def _axis(self, key: str) -> tuple[Array, dict[str, str]]:
        """Numbers if all values are written in one unit, and otherwise the values as written."""
        written = [value if isinstance(value, str) else json.dumps(value) for value in self.vary[key]]
        parts = [_QUANTITY.fullmatch(text) for text in written]
        sizes, units = [float(p[1]) for p in parts if p], {p[2] for p in parts if p}
        if len(set(sizes)) < len(written) or len(units) > 1:
            return texts(written), {}
        unit = _for_pint(given) if (given := units.pop()) else self._unit_of_numbers(key)
        return np.array(sizes), {"units": unit} | ({} if unit == given else {"written_units": given})

    def _unit_of_numbers(self, key: str) -> str:
        """Only lengths and counts of molecules may be written without their unit."""
        for value in self.vary[key]:
            with contextlib.suppress(InputError):
                held = str(value_at(self.scenario.with_values({key: value}).resolved(), key))
                return {"um": _for_pint(self.scenario.length_unit), "molecule": "molecule"}.get(
                    held.split()[-1], "1"
                )
        return "1"


class ProblemSweep(Sweep):
    _sheets: ClassVar = {
        "sweep": "status warnings failure",
        "concentration": " ".join(["time_s", *CURVES["probe"]]),
        "uptake": " ".join(["time_s", *CURVES["body"]]),
        "peaks": " ".join(PEAKS["probe"]),
        "uptake-peaks": " ".join(PEAKS["body"]),
    }
    _unanswered: ClassVar[Record] = {"time_s": [], "mass_balance": {}, "curves": {}} | {
        key: {} for keys in (*CURVES.values(), *PEAKS.values()) for key in keys
    }
    _columns: ClassVar = ("highest peak at a probe (mM)", "taken up by all bodies")
    _drawn_only: ClassVar = ("curve_sample",)

    def _highlight(self, peak: str, answer: str) -> str:
        said = [f"highest peak {peak} mM"] * (peak != "-") + [f"uptake {answer} molecules"] * (answer != "-")
        return answer if answer.startswith("failed") else ", ".join(said)

    def _cells(self, point: Record) -> tuple[str, str]:
        peaks = [
            (peak, point["peak_error_mM"][name])
            for name, peak in point["peak_mM"].items()
            if peak is not None
        ]
        last = int(np.argmax(point["time_s"]))
        taken = [sum(row[last] for row in point[key].values()) for key in ("absorbed", "absorbed_error")]
        return measured(*max(peaks)) if peaks else "-", measured(*taken) if point["absorbed"] else "-"

    def _by_point(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Points may differ in their times, probes and bodies. What a point lacks is NaN."""
        points, times = self.points, padded([point["time_s"] for point in self.points])
        variables = {
            "status": ("point", texts(p["status"] for p in points)),
            "time_s": (("point", "sample"), times),
        }
        names = {place: once([name for p in points for name in p[keys[0]]]) for place, keys in CURVES.items()}
        for place, rows in names.items():
            for key in CURVES[place]:
                variables[key] = (("point", place, "sample"), _curves(points, key, rows, times.shape[1]))
            for key in PEAKS[place]:
                variables[key] = (
                    ("point", place),
                    numbers([[p[key].get(name) for name in rows] for p in points]),
                )
        if any(sketches := [point["curves"] for point in points]):
            times = padded([sketch.get("time_s", []) for sketch in sketches])
            variables[RESOLVED] = (("point", "curve_sample"), times)
            for place, key in (("probe", "concentration_mM"), ("body", "uptake_per_s")):
                found = _curves(sketches, key, names[place], times.shape[1])
                variables[resolved_name(key)] = (("point", place, "curve_sample"), found)
        return variables, {place: texts(rows) for place, rows in names.items()}


def _curves(points: Sequence[Record], key: str, places: Sequence[str], samples: int) -> Array:
    """Shape (points, places, samples)."""
    rows = [point.get(key, {}).get(place, []) for point in points for place in places]
    return padded([np.zeros(samples), *rows])[1:].reshape(len(points), len(places), samples)


def _defect(point: Record) -> float | None:
    """The largest of a closed box's mass balances."""
    return max((balance["relative_defect"] for balance in point["mass_balance"].values()), default=None)


def _for_pint(unit: str) -> str:
    """A scenario takes a few spellings that pint does not, such as "/h", "um2/s" and "IU"."""
    unit = re.sub(r"(?<=m)([23])\b", r"^\1", "1" * unit.startswith("/") + unit.replace("−", "-"))
    return re.sub(r"\b(mc|[kmunpµμ]|milli|micro)?(?i:iu|units?)\b", r"\1U", unit)
